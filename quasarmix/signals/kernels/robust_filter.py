"""A deterministic likelihood that outliers cannot sway, for weighing the DRW against its limits.

An epoch is Gaussian or, with a fixed small probability, a broad Cauchy outlier that says nothing
of the curve. The filter keeps two beliefs, for a good and a bad last epoch, so a bad epoch is
recognised from the next one. The first level is integrated out and μ follows from it, as in
restricted maximum likelihood: the likelihood then has finite limits at τ = 0 and τ = ∞.
"""

import math
from typing import NamedTuple

import numpy as np

from quasarmix.core.arrays import Floats
from quasarmix.core.compiled.elementary import exp, expm1, log
from quasarmix.core.compiled.jit import inlined, kernel, part
from quasarmix.core.compiled.lanes import WIDE, Lanes, filled, load_wide, sqrt, store, where
from quasarmix.processes.drw.kernels.kalman import step_variance
from .grids import median, parabola_top, ranked

OUTLIER_SHARE = 0.02
OUTLIER_WIDTH = 4.0  # in standard deviations of the prediction
_AMPLITUDES = 7
_UNDAMPED_BASELINES = 1e5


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
    normal = exp(-0.5 * where(chi_square > 400.0, 400.0, chi_square)) * math.tau**-0.5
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


@part
def _log_likelihood(
    gap: Floats, value: Floats, variance: Floats, ln_rms: Lanes, tau: Lanes
) -> Lanes:
    stationary, rate = exp(2.0 * ln_rms), -1.0 / tau
    zero, first = filled(tau, 0.0), _first_level_variance(gap, stationary, rate)
    after_good = after_bad = _Belief(zero, zero, first, first, first + stationary)
    total = 0.5 * log(first)  # so that the width of that prior favours no model
    good_share = bad_share = zero + 0.5
    product = zero + 1.0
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
        scale, product = 1.0 / density, product * density
        good_share, bad_share = (good_good + bad_good) * scale, (good_bad + bad_bad) * scale
        if epoch % 4 == 3:
            total, product = total + log(product), zero + 1.0
    total += log(product)
    return where(total > -1e300, total, -1e300)


@kernel
def robust_log_likelihood(
    gap: Floats, value: Floats, variance: Floats, ln_rms: Floats, tau: Floats
) -> Floats:
    """Return ln L of a `Curve`'s arrays at each of `WIDE` pairs of ln rms and τ."""
    out = np.empty(WIDE)
    store(out, 0, _log_likelihood(gap, value, variance, load_wide(ln_rms, 0), load_wide(tau, 0)))
    return out


@kernel
def profile_amplitude(
    gap: Floats, value: Floats, variance: Floats, taus: Floats, baseline: float, cadence: float
) -> Floats:
    """Return rows of the best ln rms at each of `WIDE` τ, its ln L, and that of a constant."""
    count, tau = len(gap), load_wide(taus, 0)
    # From a drift that is far below the scatter to steps between epochs that are above it.
    lowest = -0.5 * log(-expm1(-baseline / tau)) - 0.25 * math.log(count) - 1.0
    highest = -0.5 * log(-expm1(-cadence / tau)) + 1.0
    # The scatter is a median, which misses a minority of far more precise or more varied epochs.
    ratio = ranked(variance, count // 2) / ranked(variance, count // 10)
    finer = 0.5 * math.log(max(0.1 * ratio, 1.0))
    wider = math.log(max(ranked(np.abs(value), count - 1 - count // 10) / 4, 1.0))
    lowest, highest = lowest - finer, highest + wider
    spacing, centre, top = (highest - lowest) / (_AMPLITUDES - 1), lowest, filled(tau, -math.inf)
    for step in range(_AMPLITUDES):
        height = _log_likelihood(gap, value, variance, lowest + step * spacing, tau)
        centre = where(height > top, lowest + step * spacing, centre)
        top = where(height > top, height, top)
    out = np.empty((3, WIDE))
    # The peak narrows as the curve grows.
    for _ in range(1 + math.ceil(math.log2(count) / 3) + (finer + wider > 1)):
        spacing *= 0.5
        left = _log_likelihood(gap, value, variance, centre - spacing, tau)
        right = _log_likelihood(gap, value, variance, centre + spacing, tau)
        for lane in range(WIDE):
            between = parabola_top(left[lane], top[lane], right[lane])
            out[1, lane] = max(between, left[lane], top[lane], right[lane])
        side = where(right > left, right, left)
        centre = where(top > side, centre, centre + where(right > left, spacing, -spacing))
        top = where(top > side, top, side)
    store(out, 0, centre)
    store(out, 2, _log_likelihood(gap, value, variance, filled(tau, -math.inf), tau))
    return out


@kernel
def profile_timescales(gap: Floats, value: Floats, variance: Floats) -> tuple[Floats, Floats]:
    """Return a grid of τ whose ends are the white and undamped limits, and `profile_amplitude`."""
    gaps, count, baseline, least = np.empty(len(gap)), 0, 0.0, math.inf
    for each in gap[1:]:
        if each > 0.0:
            gaps[count], count = each, count + 1
            baseline, least = baseline + each, min(least, each)
    cadence, tau = median(gaps[:count]), np.empty(WIDE)
    shortest = min(0.3 * cadence, 1e-3 * baseline)
    for lane in range(1, WIDE - 1):
        tau[lane] = shortest * (3 * baseline / shortest) ** ((lane - 1) / (WIDE - 3))
    tau[0], tau[-1] = 1e-3 * least, _UNDAMPED_BASELINES * baseline
    return tau, profile_amplitude(gap, value, variance, tau, baseline, cadence)
