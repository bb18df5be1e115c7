"""A deterministic likelihood that outliers cannot sway, for weighing the DRW against its limits.

An epoch is good, with a Gaussian error, or with a fixed small probability it is bad: a broad Cauchy
outlier that says nothing of the curve. The filter keeps two beliefs, one for a good and one for a
bad last epoch, so that the next epoch can show the last to have been bad.

The curve's first level is integrated out and its mean μ follows from that level, as in restricted
maximum likelihood. The likelihood then has finite limits at τ = 0 and τ = ∞.
"""

import math
from typing import NamedTuple

import numpy as np

from quasarmix.core.arrays import Floats
from quasarmix.core.compiled.elementary import exp, expm1, log
from quasarmix.core.compiled.jit import inlined, kernel, part
from quasarmix.core.compiled.lanes import WIDE, Lanes, filled, load_wide, sqrt, store, where
from quasarmix.processes.drw.kernels.kalman import step_variance
from .grids import kth_smallest, median, parabola_maximum

#: The prior probability that an epoch is bad.
OUTLIER_SHARE = 0.02
#: The scale of a bad epoch's Cauchy distribution, in standard deviations of the prediction.
OUTLIER_WIDTH = 4.0

# The rows of a profile, which has a column for each τ.
BEST_LN_RMS = 0
BEST_LOG_LIKELIHOOD = 1
CONSTANT_LOG_LIKELIHOOD = 2  # with an rms of 0
_PROFILE_ROWS = 3

# The number of amplitudes in the first, coarse search at each τ.
_AMPLITUDES = 7
# The τ that stands for no damping, in baselines, and that for white noise, in shortest gaps.
_UNDAMPED_BASELINES = 1e5
_WHITE_GAPS = 1e-3
# χ² is capped at this, so that a good epoch's density never underflows to 0.
_LARGEST_CHI_SQUARE = 400.0
# Densities are multiplied for this many epochs between logarithms, which are slow.
_EPOCHS_PER_LOGARITHM = 4
# This replaces a ln likelihood of NaN or −∞, so that it loses every comparison.
_LOWEST_LOG_LIKELIHOOD = -1e300


class _Belief(NamedTuple):
    """A bivariate normal distribution of the curve's level and its mean μ."""

    level: Lanes
    mu: Lanes
    level_variance: Lanes
    covariance: Lanes
    mu_variance: Lanes


@inlined
def _advance(belief: _Belief, damping: Lanes, stationary_variance: Lanes) -> _Belief:
    """Carry a belief across a gap: level → a · level + (1 − a) μ + N(0, q).

    The decay is a = exp(−gap/τ), `damping` is 1 − a, and q is the `step_variance`.
    """
    decay = 1.0 - damping
    covariance = decay * belief.covariance + damping * belief.mu_variance
    carried = decay * (decay * belief.level_variance + damping * belief.covariance)
    variance = carried + damping * covariance + step_variance(damping, stationary_variance)
    level = decay * belief.level + damping * belief.mu
    return _Belief(level, belief.mu, variance, covariance, belief.mu_variance)


@inlined
def _observe(belief: _Belief, value: float, noise: float) -> tuple[_Belief, Lanes, Lanes]:
    """Return the Kalman update of the belief for a good epoch, p(value, good) and p(value, bad).

    With the innovation e = value − level, and its variance S = level variance + `noise`,

        p(value, good) = (1 − OUTLIER_SHARE) · Normal(e; variance S),
        p(value, bad) = OUTLIER_SHARE · Cauchy(e; scale OUTLIER_WIDTH · √S).
    """
    precision = 1.0 / (belief.level_variance + noise)
    innovation = value - belief.level
    chi_square = innovation * innovation * precision
    inverse_sd = sqrt(precision)

    capped = where(chi_square > _LARGEST_CHI_SQUARE, _LARGEST_CHI_SQUARE, chi_square)
    normal = exp(-0.5 * capped) * math.tau**-0.5
    cauchy = (OUTLIER_WIDTH / math.pi) / (OUTLIER_WIDTH * OUTLIER_WIDTH + chi_square)

    mu_variance = belief.mu_variance - belief.covariance * belief.covariance * precision
    updated = _Belief(
        level=value - noise * precision * innovation,
        mu=belief.mu + belief.covariance * precision * innovation,
        level_variance=belief.level_variance * noise * precision,
        covariance=belief.covariance * noise * precision,
        mu_variance=where(mu_variance > 0.0, mu_variance, 0.0),
    )
    if_good = (1.0 - OUTLIER_SHARE) * inverse_sd * normal
    if_bad = OUTLIER_SHARE * inverse_sd * cauchy
    return updated, if_good, if_bad


@inlined
def _merge(first: _Belief, first_weight: Lanes, second: _Belief, second_weight: Lanes) -> _Belief:
    """Return the normal distribution that has the moments of a mixture of two.

    For shares p and q, means m and covariances C,

        m = p m₁ + q m₂,    C = p C₁ + q C₂ + pq (m₁ − m₂)(m₁ − m₂)ᵀ.
    """
    scale = 1.0 / (first_weight + second_weight)
    p = first_weight * scale
    q = second_weight * scale
    level_gap = first.level - second.level
    mu_gap = first.mu - second.mu

    level = p * first.level + q * second.level
    mu = p * first.mu + q * second.mu
    variance = p * first.level_variance + q * second.level_variance + p * q * level_gap * level_gap
    covariance = p * first.covariance + q * second.covariance + p * q * level_gap * mu_gap
    mu_variance = p * first.mu_variance + q * second.mu_variance + p * q * mu_gap * mu_gap
    return _Belief(level, mu, variance, covariance, mu_variance)


@inlined
def _first_level_variance(gap: Floats, stationary_variance: Lanes, rate: Lanes) -> Lanes:
    """Return the prior variance of the first level about the median of the n values.

        0.1 + 4/n + 4 rms² (1 − exp(−baseline/τ)),    with `rate` = −1/τ.

    Its square root is twice as far as the level can be expected to lie from the median. A flat
    prior would let a few bad epochs at the start set the level, and make the rest outliers.
    """
    baseline = 0.0
    for epoch in range(1, len(gap)):
        baseline += gap[epoch]
    return 0.1 + 4.0 / len(gap) - 4.0 * stationary_variance * expm1(rate * baseline)


@part
def _log_likelihood(
    gap: Floats, value: Floats, variance: Floats, ln_rms: Lanes, tau: Lanes
) -> Lanes:
    """Return ln L = Σ ln p(value | earlier values), for a pair of ln rms and τ in each lane.

    Each density is a sum over four cases, since the last epoch and this one can each be good or
    bad. The four resulting beliefs are merged into two, by whether this epoch is good or bad.
    """
    stationary = exp(2.0 * ln_rms)
    rate = -1.0 / tau
    zero = filled(tau, 0.0)
    first_variance = _first_level_variance(gap, stationary, rate)

    # The belief if the last epoch was good or bad, and the probability that it was.
    after_good = _Belief(zero, zero, first_variance, first_variance, first_variance + stationary)
    after_bad = after_good
    good_share = zero + 0.5
    bad_share = good_share

    total = 0.5 * log(first_variance)  # so that the width of that prior favours no model
    product = zero + 1.0
    for epoch in range(len(value)):
        if epoch > 0:
            damping = -expm1(rate * gap[epoch])
            after_good = _advance(after_good, damping, stationary)
            after_bad = _advance(after_bad, damping, stationary)

        # `good_bad` is the density of a good epoch followed by a bad one, and so on.
        from_good, good_good, good_bad = _observe(after_good, value[epoch], variance[epoch])
        from_bad, bad_good, bad_bad = _observe(after_bad, value[epoch], variance[epoch])
        good_good = good_share * good_good
        good_bad = good_share * good_bad
        bad_good = bad_share * bad_good
        bad_bad = bad_share * bad_bad

        # A bad epoch leaves a belief as it was.
        after_bad = _merge(after_good, good_bad, after_bad, bad_bad)
        after_good = _merge(from_good, good_good, from_bad, bad_good)

        density = good_good + bad_good + good_bad + bad_bad
        scale = 1.0 / density
        product = product * density
        good_share = (good_good + bad_good) * scale
        bad_share = (good_bad + bad_bad) * scale
        if epoch % _EPOCHS_PER_LOGARITHM == _EPOCHS_PER_LOGARITHM - 1:
            total = total + log(product)
            product = zero + 1.0

    total += log(product)
    return where(total > _LOWEST_LOG_LIKELIHOOD, total, _LOWEST_LOG_LIKELIHOOD)


@kernel
def robust_log_likelihood(
    gap: Floats, value: Floats, variance: Floats, ln_rms: Floats, tau: Floats
) -> Floats:
    """Return ln L of a `Curve`'s arrays at each of `WIDE` pairs of ln rms and τ."""
    log_likelihood = _log_likelihood(gap, value, variance, load_wide(ln_rms, 0), load_wide(tau, 0))
    out = np.empty(WIDE)
    store(out, 0, log_likelihood)
    return out


@kernel
def _extra_range(value: Floats, variance: Floats) -> tuple[float, float]:
    """Return how much lower and how much higher than usual to search in ln rms.

    The curve's unit is a median scatter, which misses a minority of epochs that are far more
    precise or far more varied than the rest. So, where they are positive, the two are

        ½ ln(median variance / (10 × its lowest decile))  and  ln(highest decile of |value| / 4).
    """
    count = len(value)
    variance_ratio = kth_smallest(variance, count // 2) / kth_smallest(variance, count // 10)
    lower = 0.5 * math.log(max(0.1 * variance_ratio, 1.0))
    large_value = kth_smallest(np.abs(value), count - 1 - count // 10)
    higher = math.log(max(large_value / 4, 1.0))
    return lower, higher


@kernel
def profile_amplitude(
    gap: Floats, value: Floats, variance: Floats, taus: Floats, baseline: float, cadence: float
) -> Floats:
    """Maximise ln L over ln rms at each of `WIDE` values of τ, and return the rows of a profile.

    Over a time t the walk changes by about rms · √(1 − exp(−t/τ)). A coarse grid runs from a change
    over the whole baseline that is far below the scatter, to one between epochs that is above it.
    Its spacing is then halved several times about the best node.
    """
    count = len(gap)
    tau = load_wide(taus, 0)
    lowest = -0.5 * log(-expm1(-baseline / tau)) - 0.25 * math.log(count) - 1.0
    highest = -0.5 * log(-expm1(-cadence / tau)) + 1.0
    extra_below, extra_above = _extra_range(value, variance)
    lowest = lowest - extra_below
    highest = highest + extra_above

    spacing = (highest - lowest) / (_AMPLITUDES - 1)
    best_ln_rms = lowest
    best = filled(tau, -math.inf)
    for node in range(_AMPLITUDES):
        ln_rms = lowest + node * spacing
        log_likelihood = _log_likelihood(gap, value, variance, ln_rms, tau)
        best_ln_rms = where(log_likelihood > best, ln_rms, best_ln_rms)
        best = where(log_likelihood > best, log_likelihood, best)

    # The peak narrows as the curve grows, and a wider range has made the grid coarser.
    halvings = 1 + math.ceil(math.log2(count) / 3)
    if extra_below + extra_above > 1:
        halvings += 1

    profile = np.empty((_PROFILE_ROWS, WIDE))
    for _ in range(halvings):
        spacing *= 0.5
        left = _log_likelihood(gap, value, variance, best_ln_rms - spacing, tau)
        right = _log_likelihood(gap, value, variance, best_ln_rms + spacing, tau)
        for lane in range(WIDE):
            between = parabola_maximum(left[lane], best[lane], right[lane])
            profile[BEST_LOG_LIKELIHOOD, lane] = max(between, left[lane], best[lane], right[lane])

        better_side = where(right > left, right, left)
        move = where(right > left, spacing, -spacing)
        best_ln_rms = where(best > better_side, best_ln_rms, best_ln_rms + move)
        best = where(best > better_side, best, better_side)

    store(profile, BEST_LN_RMS, best_ln_rms)
    constant = _log_likelihood(gap, value, variance, filled(tau, -math.inf), tau)
    store(profile, CONSTANT_LOG_LIKELIHOOD, constant)
    return profile


@kernel
def profile_timescales(gap: Floats, value: Floats, variance: Floats) -> tuple[Floats, Floats]:
    """Return a grid of `WIDE` values of τ, and the result of `profile_amplitude` on it.

    The first τ stands for white noise and the last for no damping. The others are evenly spaced in
    ln τ, from below the cadence to three baselines.
    """
    positive_gaps = np.empty(len(gap))
    count = 0
    baseline = 0.0
    shortest_gap = math.inf
    for days in gap[1:]:
        if days > 0.0:
            positive_gaps[count] = days
            count += 1
            baseline += days
            shortest_gap = min(shortest_gap, days)
    cadence = median(positive_gaps[:count])

    tau = np.empty(WIDE)
    shortest_tau = min(0.3 * cadence, 1e-3 * baseline)
    longest_tau = 3 * baseline
    for lane in range(1, WIDE - 1):
        tau[lane] = shortest_tau * (longest_tau / shortest_tau) ** ((lane - 1) / (WIDE - 3))
    tau[0] = _WHITE_GAPS * shortest_gap
    tau[-1] = _UNDAMPED_BASELINES * baseline
    return tau, profile_amplitude(gap, value, variance, tau, baseline, cadence)
