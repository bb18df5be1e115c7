"""A deterministic likelihood that outliers cannot sway, for weighing the DRW against its limits.

An epoch is good, with a Gaussian error, or with a fixed small probability it is bad: a broad Cauchy
outlier that says nothing of the curve. The filter keeps two beliefs, one for a good and one for a
bad last epoch, so that the next epoch can show the last to have been bad.

The curve's first level is integrated out and its mean μ follows from that level, as in restricted
maximum likelihood. The likelihood then has finite limits at τ = 0 and τ = ∞.

The lanes have the precision of the array of τ, which `precision.is_ordinary` chooses.
"""

import math
from typing import NamedTuple

import numpy as np

from quasarmix.core.arrays import Array, Floats
from quasarmix.core.compiled.elementary import exp, expm1, log
from quasarmix.core.compiled.jit import inlined, kernel, part
from quasarmix.core.compiled.lanes import (
    WIDE,
    Lanes,
    filled,
    load_wide,
    maximum,
    minimum,
    sqrt,
    store,
    where,
)
from quasarmix.core.compiled.underflow import flush_subnormals, rescaled, restore_subnormals
from quasarmix.processes.drw.kernels.kalman import step_variance
from .grids import median_in_place, parabola_maximum, select
from .pairs import halves, joined

#: The prior probability that an epoch is bad.
OUTLIER_SHARE = 0.02
#: The scale of a bad epoch's Cauchy distribution, in standard deviations of the prediction.
OUTLIER_WIDTH = 4.0

# The rows of a profile, which has a column for each τ.
BEST_LN_RMS = 0
BEST_LOG_LIKELIHOOD = 1
CONSTANT_LOG_LIKELIHOOD = 2  # with an rms of 0
_PROFILE_ROWS = 3

# The number of amplitudes in the first, coarse search at each τ. It must be odd.
_AMPLITUDES = 7
# The τ that stands for no damping, in baselines, and that for white noise, in shortest gaps.
_UNDAMPED_BASELINES = 1e5
_WHITE_GAPS = 1e-3
# The damping of this many epochs is computed only once. More would take too much memory.
_REMEMBERED_EPOCHS = 4096
# χ² is capped at this, so that enough good epochs in a row can move the belief however far.
_LARGEST_CHI_SQUARE = 400.0
#: This replaces a ln likelihood of NaN or −∞, so that it loses every comparison.
LOWEST_LOG_LIKELIHOOD = -1e30


class _Epochs(NamedTuple):
    """A curve's arrays, with all that depends on the lanes' τ but not on their amplitudes."""

    gap: Floats
    value: Floats
    variance: Floats
    rate: Lanes  # −1/τ
    #: Rows of lanes that hold `_damping_before` for the first `_REMEMBERED_EPOCHS`.
    damping: Array
    #: 1 − exp(−baseline/τ).
    whole_damping: Lanes


class _Scaled(NamedTuple):
    """The number factor · exp(exponent), which may be too small for single precision."""

    factor: Lanes
    exponent: Lanes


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
def _observe(belief: _Belief, value: float, noise: float) -> tuple[_Belief, _Scaled, Lanes]:
    """Return the Kalman update of the belief for a good epoch, p(value, good) and p(value, bad).

    With the innovation e = value − level, and its variance S = level variance + `noise`,

        p(value, good) = (1 − OUTLIER_SHARE) · Normal(e; variance S),
        p(value, bad) = OUTLIER_SHARE · Cauchy(e; scale OUTLIER_WIDTH · √S).
    """
    precision = 1.0 / (belief.level_variance + noise)
    innovation = value - belief.level
    chi_square = innovation * innovation * precision
    inverse_sd = sqrt(precision)

    capped = minimum(chi_square, _LARGEST_CHI_SQUARE)
    cauchy = (OUTLIER_SHARE * OUTLIER_WIDTH / math.pi) / (OUTLIER_WIDTH**2 + chi_square)

    one_minus_gain = noise * precision
    mu_gain = belief.covariance * precision
    updated = _Belief(
        level=value - one_minus_gain * innovation,
        mu=belief.mu + mu_gain * innovation,
        level_variance=one_minus_gain * belief.level_variance,
        covariance=one_minus_gain * belief.covariance,
        mu_variance=maximum(belief.mu_variance - mu_gain * belief.covariance, 0.0),
    )
    if_good = _Scaled((1.0 - OUTLIER_SHARE) / math.sqrt(math.tau) * inverse_sd, -0.5 * capped)
    if_bad = inverse_sd * cauchy
    return updated, if_good, if_bad


@inlined
def _at_one_scale(first: _Scaled, second: _Scaled) -> tuple[Lanes, Lanes, Lanes]:
    """Return the factors that two numbers have at the higher of their exponents, and that one."""
    difference = first.exponent - second.exponent
    is_first_higher = difference > 0.0
    ratio = exp(where(is_first_higher, -difference, difference))
    return (
        first.factor * where(is_first_higher, 1.0, ratio),
        second.factor * where(is_first_higher, ratio, 1.0),
        where(is_first_higher, first.exponent, second.exponent),
    )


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
def _damping_before(gap: Floats, rate: Lanes, epoch: int) -> Lanes:
    """Return 1 − exp(−gap/τ), which is 0 for the first epoch."""
    return -expm1(rate * (gap[epoch] if epoch else 0.0))


@part
def _write_damping(gap: Floats, rate: Lanes, damping: Array) -> Lanes:
    """Fill in `_Epochs.damping`, which every trial amplitude shares, and return `whole_damping`."""
    for epoch in range(len(damping)):
        store(damping, epoch, _damping_before(gap, rate, epoch))
    baseline = 0.0
    for epoch in range(1, len(gap)):
        baseline += gap[epoch]
    return -expm1(rate * baseline)


@inlined
def _first_level_variance(epochs: _Epochs, stationary_variance: Lanes) -> Lanes:
    """Return the prior variance of the first level about the median of the n values.

        0.1 + 4/n + 4 rms² (1 − exp(−baseline/τ)).

    Its square root is twice as far as the level can be expected to lie from the median. A flat
    prior would let a few bad epochs at the start set the level, and make the rest outliers.
    """
    damping = joined(epochs.whole_damping, epochs.whole_damping)
    return 0.1 + 4.0 / len(epochs.value) + 4.0 * stationary_variance * damping


@part
def _log_likelihoods(
    epochs: _Epochs, one_ln_rms: Lanes, other_ln_rms: Lanes
) -> tuple[Lanes, Lanes]:
    """Return ln L = Σ ln p(value | earlier values) at each lane's τ, for two values of ln rms.

    Two take little longer than one, since each step of the filter must wait for the last.

    Each density is a sum over four cases, since the last epoch and this one can each be good or
    bad. The four resulting beliefs are merged into two, by whether this epoch is good or bad.
    """
    mode = flush_subnormals()
    stationary = exp(2.0 * joined(one_ln_rms, other_ln_rms))
    zero = filled(stationary, 0.0)
    first_variance = _first_level_variance(epochs, stationary)

    # The belief if the last epoch was good or bad, and the probability that it was.
    after_good = _Belief(zero, zero, first_variance, first_variance, first_variance + stationary)
    after_bad = after_good
    good_share = zero + 0.5
    bad_share = good_share
    # A run of good epochs can revive a share of e^−200, so it is also kept in this form.
    scaled_share = _Scaled(good_share, zero)

    # L is product · 2**exponent. It starts so that the width of the first prior favours no model.
    product, exponent = rescaled(sqrt(first_variance), zero)
    for epoch in range(len(epochs.value)):
        if epoch < len(epochs.damping):
            damping_at_tau = load_wide(epochs.damping, epoch)
        else:
            damping_at_tau = _damping_before(epochs.gap, epochs.rate, epoch)
        damping = joined(damping_at_tau, damping_at_tau)
        after_good = _advance(after_good, damping, stationary)
        after_bad = _advance(after_bad, damping, stationary)

        # `good_bad` is the density of a good epoch followed by a bad one, and so on.
        value = epochs.value[epoch]
        noise = epochs.variance[epoch]
        from_good, good_if_good, good_bad = _observe(after_good, value, noise)
        from_bad, good_if_bad, bad_bad = _observe(after_bad, value, noise)
        good_good, bad_good, ln_scale = _at_one_scale(
            _Scaled(
                scaled_share.factor * good_if_good.factor,
                scaled_share.exponent + good_if_good.exponent,
            ),
            _Scaled(bad_share * good_if_bad.factor, good_if_bad.exponent),
        )
        good_bad = good_share * good_bad
        bad_bad = bad_share * bad_bad

        # A bad epoch leaves a belief as it was.
        after_bad = _merge(after_good, good_bad, after_bad, bad_bad)
        after_good = _merge(from_good, good_good, from_bad, bad_good)

        good = (good_good + bad_good) * exp(ln_scale)
        bad = good_bad + bad_bad
        density = good + bad
        scale = 1.0 / density
        good_share = good * scale
        bad_share = bad * scale
        factor, shift = rescaled((good_good + bad_good) * scale, zero)
        scaled_share = _Scaled(factor, ln_scale + shift * math.log(2.0))
        product, exponent = rescaled(product * density, exponent)

    total = log(product) + exponent * math.log(2.0)
    restore_subnormals(mode)
    return halves(where(total > LOWEST_LOG_LIKELIHOOD, total, LOWEST_LOG_LIKELIHOOD))


@kernel
def robust_log_likelihood(
    gap: Floats, value: Floats, variance: Floats, ln_rms: Array, taus: Array
) -> Array:
    """Return ln L of a `Curve`'s arrays at each of `WIDE` pairs of ln rms and τ."""
    damping = np.empty((min(len(gap), _REMEMBERED_EPOCHS), WIDE), taus.dtype)
    rate = -1.0 / load_wide(taus, 0)
    epochs = _Epochs(gap, value, variance, rate, damping, _write_damping(gap, rate, damping))
    out = np.empty(WIDE, taus.dtype)
    log_likelihood, _ = _log_likelihoods(epochs, load_wide(ln_rms, 0), load_wide(ln_rms, 0))
    store(out, 0, log_likelihood)
    return out


@part
def _extra_range(value: Floats, variance: Floats, work: Floats) -> tuple[float, float]:
    """Return how much lower and how much higher than usual to search in ln rms.

    The curve's unit is a median scatter, which misses a minority of epochs that are far more
    precise or far more varied than the rest. So, where they are positive, the two are

        ½ ln(median variance / (10 × its lowest decile))  and  ln(highest decile of |value| / 4).
    """
    count = len(value)
    for epoch in range(count):
        work[epoch] = variance[epoch]
    median_variance = select(work, count // 2)
    variance_ratio = median_variance / select(work[: count // 2 + 1], count // 10)
    lower = 0.5 * math.log(max(0.1 * variance_ratio, 1.0))

    for epoch in range(count):
        work[epoch] = abs(value[epoch])
    large_value = select(work, count - 1 - count // 10)
    higher = math.log(max(large_value / 4, 1.0))
    return lower, higher


@kernel
def profile_amplitude(
    gap: Floats, value: Floats, variance: Floats, taus: Array, baseline: float, cadence: float
) -> Array:
    """Maximise ln L over ln rms at each of `WIDE` values of τ, and return the rows of a profile.

    Over a time t the walk changes by about rms · √(1 − exp(−t/τ)). A coarse grid runs from a change
    over the whole baseline that is far below the scatter, to one between epochs that is above it.
    Its spacing is then halved several times about the best node.
    """
    count = len(gap)
    tau = load_wide(taus, 0)
    damping = np.empty((min(count, _REMEMBERED_EPOCHS), WIDE), taus.dtype)
    rate = -1.0 / tau
    epochs = _Epochs(gap, value, variance, rate, damping, _write_damping(gap, rate, damping))
    lowest = -0.5 * log(-expm1(-baseline / tau)) - 0.25 * math.log(count) - 1.0
    highest = -0.5 * log(-expm1(-cadence / tau)) + 1.0
    extra_below, extra_above = _extra_range(value, variance, np.empty(count))
    lowest = lowest - extra_below
    highest = highest + extra_above

    spacing = (highest - lowest) / (_AMPLITUDES - 1)
    best_ln_rms = lowest
    constant, best = _log_likelihoods(epochs, filled(tau, -math.inf), lowest)
    for node in range(1, _AMPLITUDES, 2):
        pair = (lowest + node * spacing, lowest + (node + 1) * spacing)
        log_likelihoods = _log_likelihoods(epochs, *pair)
        for side in range(2):
            is_better = log_likelihoods[side] > best
            best_ln_rms = where(is_better, pair[side], best_ln_rms)
            best = where(is_better, log_likelihoods[side], best)

    # The peak narrows as the curve grows, and a wider range has made the grid coarser.
    halvings = 1 + math.ceil(math.log2(count) / 3)
    if extra_below + extra_above > 1:
        halvings += 1

    profile = np.empty((_PROFILE_ROWS, WIDE), taus.dtype)
    for _ in range(halvings):
        spacing *= 0.5
        left, right = _log_likelihoods(epochs, best_ln_rms - spacing, best_ln_rms + spacing)
        for lane in range(WIDE):
            nodes = (np.float64(left[lane]), np.float64(best[lane]), np.float64(right[lane]))
            profile[BEST_LOG_LIKELIHOOD, lane] = max(parabola_maximum(*nodes), max(nodes))

        better_side = where(right > left, right, left)
        move = where(right > left, spacing, -spacing)
        best_ln_rms = where(best > better_side, best_ln_rms, best_ln_rms + move)
        best = where(best > better_side, best, better_side)

    store(profile, BEST_LN_RMS, best_ln_rms)
    store(profile, CONSTANT_LOG_LIKELIHOOD, constant)
    return profile


@kernel
def grid_of_timescales(gap: Floats) -> tuple[Floats, float, float]:
    """Return a grid of `WIDE` values of τ, the baseline, and the median gap or cadence.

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
    cadence = median_in_place(positive_gaps[:count])

    tau = np.empty(WIDE)
    shortest_tau = min(0.3 * cadence, 1e-3 * baseline)
    longest_tau = 3 * baseline
    for lane in range(1, WIDE - 1):
        tau[lane] = shortest_tau * (longest_tau / shortest_tau) ** ((lane - 1) / (WIDE - 3))
    tau[0] = _WHITE_GAPS * shortest_gap
    tau[-1] = _UNDAMPED_BASELINES * baseline
    return tau, baseline, cadence
