"""A deterministic likelihood that outliers cannot sway, for weighing the DRW against its limits.

An epoch is Gaussian or, with a fixed small probability, a broad Cauchy outlier that says nothing
of the curve. The filter keeps two beliefs, for a good and a bad last epoch, so a bad epoch is
recognised from the next one. The first level is integrated out and μ follows from it, as in
restricted maximum likelihood: the likelihood then has finite limits at τ = 0 and τ = ∞.
"""

import math
from typing import NamedTuple

from quasarmix.core.arrays import Floats
from quasarmix.core.compiled.elementary import exp, expm1, log
from quasarmix.core.compiled.jit import inlined, kernel
from quasarmix.core.compiled.lanes import Lanes, load, splat, sqrt, store, where
from .kalman import step_variance

OUTLIER_SHARE = 0.02
OUTLIER_WIDTH = 4.0  # in standard deviations of the prediction


class _Belief(NamedTuple):
    """A bivariate normal distribution of the curve's level and its mean μ."""

    level: Lanes
    mu: Lanes
    level_variance: Lanes
    covariance: Lanes
    mu_variance: Lanes


@inlined
def _advance(belief: _Belief, damping: Lanes, stationary_variance: Lanes) -> _Belief:
    decay = 1.0 - damping
    covariance = decay * belief.covariance + damping * belief.mu_variance
    carried = decay * (decay * belief.level_variance + damping * belief.covariance)
    variance = carried + damping * covariance + step_variance(damping, stationary_variance)
    level = decay * belief.level + damping * belief.mu
    return _Belief(level, belief.mu, variance, covariance, belief.mu_variance)


@inlined
def _observe(belief: _Belief, value: float, noise: float) -> tuple[_Belief, Lanes, Lanes]:
    """Return the belief if the epoch is good, and the joint densities of good and bad."""
    precision, innovation = 1.0 / (belief.level_variance + noise), value - belief.level
    chi_square, height = innovation * innovation * precision, sqrt(precision)
    normal = exp(-0.5 * where(chi_square > 400.0, 400.0, chi_square)) / math.sqrt(math.tau)
    cauchy = (OUTLIER_WIDTH / math.pi) / (OUTLIER_WIDTH * OUTLIER_WIDTH + chi_square)
    mu_variance = belief.mu_variance - belief.covariance * belief.covariance * precision
    updated = _Belief(
        value - noise * precision * innovation,
        belief.mu + belief.covariance * precision * innovation,
        belief.level_variance * noise * precision,
        belief.covariance * noise * precision,
        where(mu_variance > 0.0, mu_variance, 0.0),
    )
    return updated, (1.0 - OUTLIER_SHARE) * height * normal, OUTLIER_SHARE * height * cauchy


@inlined
def _merge(first: _Belief, first_weight: Lanes, second: _Belief, second_weight: Lanes) -> _Belief:
    """The normal distribution with the moments of a mixture of two."""
    scale = 1.0 / (first_weight + second_weight)
    p, q = first_weight * scale, second_weight * scale
    level_gap, mu_gap = first.level - second.level, first.mu - second.mu
    return _Belief(
        p * first.level + q * second.level,
        p * first.mu + q * second.mu,
        p * first.level_variance + q * second.level_variance + p * q * level_gap * level_gap,
        p * first.covariance + q * second.covariance + p * q * level_gap * mu_gap,
        p * first.mu_variance + q * second.mu_variance + p * q * mu_gap * mu_gap,
    )


@inlined
def _first_level_variance(gap: Floats, stationary_variance: Lanes, rate: Lanes) -> Lanes:
    """Twice as far as the level can be from the median, squared.

    A flat prior would let a few bad epochs at the start set the level, and make the rest outliers.
    """
    baseline = 0.0
    for epoch in range(1, len(gap)):
        baseline += gap[epoch]
    return 0.1 + 4.0 / len(gap) - 4.0 * stationary_variance * expm1(rate * baseline)


@kernel
def robust_log_likelihood(
    gap: Floats, value: Floats, variance: Floats, rms_squared: Floats, tau: Floats, out: Floats
) -> None:
    """Write ln L of a `Curve`'s arrays for each σ²τ/2 and τ, all of shape (rows, WIDTH)."""
    for row in range(len(out)):
        stationary, rate = load(rms_squared, row), -1.0 / load(tau, row)
        zero, first = splat(0.0), _first_level_variance(gap, stationary, rate)
        after_good = after_bad = _Belief(zero, zero, first, first, first + stationary)
        total = 0.5 * log(first)  # so that the width of that prior favours no model
        good_share = bad_share = splat(0.5)
        for epoch in range(len(value)):
            if epoch:
                damping = -expm1(rate * gap[epoch])
                after_good = _advance(after_good, damping, stationary)
                after_bad = _advance(after_bad, damping, stationary)
            one, good_good, good_bad = _observe(after_good, value[epoch], variance[epoch])
            other, bad_good, bad_bad = _observe(after_bad, value[epoch], variance[epoch])
            good_good, good_bad = good_share * good_good, good_share * good_bad
            bad_good, bad_bad = bad_share * bad_good, bad_share * bad_bad
            after_bad = _merge(after_good, good_bad, after_bad, bad_bad)
            after_good = _merge(one, good_good, other, bad_good)
            density = good_good + bad_good + good_bad + bad_bad
            good_share, bad_share = (good_good + bad_good) / density, (good_bad + bad_bad) / density
            total += log(density)
        store(out, row, total)
