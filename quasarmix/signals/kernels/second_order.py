"""The best Gaussian CARMA(2,0) process at each of `WIDE` smoothing times, for the flag ``smooth``.

It is kept apart from the general filter, which a fit of a walk must not have to compile. The errors
may have any scale and the mean is integrated out, both as in `regression.fit_walks`, so that the
ln likelihoods of the two can be compared. There is a jitter too, without which extra noise at the
most precise epochs would hide the smoothness. With J the jitter's variance over the median error's,
an epoch whose stated variance is V, in the same unit, has the scale times (V + J)/(1 + J).

The process is a walk of variability σ and timescale τ, smoothed over τ₂. Its states are its level
and its slope, each over its standard deviation. `processes.carma.oscillator` gives their transition
A, and `processes.state_space.kernels.kalman` the filter.
"""

import math
from typing import NamedTuple

import numpy as np

from quasarmix.core.arrays import Floats
from quasarmix.core.compiled.elementary import exp, expm1, log
from quasarmix.core.compiled.jit import inlined, kernel, part
from quasarmix.core.compiled.lanes import (
    WIDE,
    Lanes,
    any_lane,
    filled,
    load_wide,
    maximum,
    minimum,
    sqrt,
    store,
    where,
)
from quasarmix.core.compiled.underflow import flush_subnormals, rescaled, restore_subnormals

# The rows of `fits`, which has a lane for each τ₂. σ is in units of the errors, after their scale.
LN_SIGMA, LN_JITTER, LN_TAU, LN_TAU_SHORT, LOG_LIKELIHOOD, SCALE, FIT_ROWS = range(7)

_MOST_ROUNDS = 15
# A lane has settled once it gains less than this in a round.
_SLIGHT_GAIN = 0.15
# The walk need only be roughly right while no other lane matters.
_ROUGH_GAIN = 3.0
# The distance between the points through which a parabola is laid: its limits, and its first value
# along ln σ, ln J and ln τ.
_SHORTEST_STEP = 0.03
_LONGEST_STEP = 2.0
_FIRST_STEPS = (0.6, 2.0, 1.2)
# ln J stays within this of 0. Beyond, it would make no difference.
_LARGEST_LN_JITTER = 7.0
# Transitions cost as much as the rest of the filter. More than this would take too much memory.
_REMEMBERED_EPOCHS = 4096
# A perfect fit gets this scale, which keeps its ln likelihood finite.
_SMALLEST_SCALE = 1e-12
# Variances are good to 10⁻¹⁶ of the process's, so that may be at most this many times the errors'.
_LARGEST_VARIANCE = 1e12
_LOWEST_LOG_LIKELIHOOD = -1e30


class _Column(NamedTuple):
    """The filtered level and slope of one column, which is the values or a constant."""

    level: Lanes
    slope: Lanes


class Search(NamedTuple):
    """What is fitted, and how closely."""

    varies_tau: bool
    longest_ln_tau: float
    is_scale_free: bool
    #: The search may end early if no lane can beat the first, which is the walk, by this much.
    least_gain: float


class _Epochs(NamedTuple):
    """A curve, with each lane's τ₂."""

    #: The gap, the value and the error's variance.
    rows: Floats
    ln_tau_short: Lanes
    #: A₁₁, A₁₂ and A₂₂ of the first `_REMEMBERED_EPOCHS`, at the τ that was last computed.
    transitions: Floats


class _Trial(NamedTuple):
    ln_sigma: Lanes
    ln_jitter: Lanes
    ln_tau: Lanes
    log_likelihood: Lanes
    scale: Lanes


@inlined
def _carried(a11: Lanes, a12: Lanes, a22: Lanes, level: Lanes, slope: Lanes) -> _Column:
    """Multiply by A, whose A₂₁ is −A₁₂."""
    return _Column(a11 * level + a12 * slope, a22 * slope - a12 * level)


@part
def _tried(epochs: _Epochs, search: Search, point: _Trial, is_same_tau: bool) -> _Trial:
    """Fill in a point's ln L and scale. `is_same_tau` says that the last point had its τ."""
    rows, ln_tau_short, transitions = epochs
    ln_sigma, ln_jitter, ln_tau, _, _ = point
    stated_share = 1.0 / (1.0 + exp(ln_jitter))
    slow_rate = exp(-ln_tau)
    splitting = slow_rate * maximum(expm1(ln_tau - ln_tau_short), 1e-30)
    fast_rate = slow_rate + splitting
    natural_frequency = sqrt(slow_rate * fast_rate)
    inverse_splitting = 1.0 / splitting
    variance = exp(2.0 * ln_sigma) * fast_rate / (2.0 * slow_rate * (slow_rate + fast_rate))

    zero = filled(variance, 0.0)
    data = _Column(zero, zero)
    constant = data
    # The two columns of E, the part of the covariance that the epochs so far explain.
    with_level = data
    with_slope = data
    data_data = zero
    data_constant = zero
    constant_constant = zero
    # 1 / det C is product · 2**exponent.
    product = zero + 1.0
    exponent = zero
    for epoch in range(rows.shape[1]):
        first_row = 3 * epoch
        is_remembered = first_row < len(transitions)
        if is_remembered and is_same_tau:
            a11 = load_wide(transitions, first_row)
            a12 = load_wide(transitions, first_row + 1)
            a22 = load_wide(transitions, first_row + 2)
        else:
            gap = rows[0, epoch] if epoch else 0.0
            decay = exp(-gap * slow_rate)
            fast_damping = -expm1(-gap * splitting)
            response = decay * fast_damping * inverse_splitting
            a11 = decay + slow_rate * response
            a12 = natural_frequency * response
            a22 = decay * (1.0 - fast_damping) - slow_rate * response
            if is_remembered:
                store(transitions, first_row, a11)
                store(transitions, first_row + 1, a12)
                store(transitions, first_row + 2, a22)

        data = _carried(a11, a12, a22, data.level, data.slope)
        constant = _carried(a11, a12, a22, constant.level, constant.slope)
        first = _carried(a11, a12, a22, with_level.level, with_level.slope)
        second = _carried(a11, a12, a22, with_slope.level, with_slope.slope)
        with_level = _carried(a11, a12, a22, first.level, second.level)
        with_slope = _carried(a11, a12, a22, first.slope, second.slope)

        # The states' covariances with the level, and their Kalman gains.
        level_variance = maximum(1.0 - with_level.level, 0.0)
        covariance = -with_level.slope
        noise = 1.0 + stated_share * (rows[2, epoch] - 1.0)
        precision = 1.0 / (variance * level_variance + noise)
        level_gain = variance * precision * level_variance
        slope_gain = variance * precision * covariance
        shared = with_level.slope + level_gain * covariance
        with_level = _Column(with_level.level + level_gain * level_variance, shared)
        with_slope = _Column(shared, with_slope.slope + slope_gain * covariance)

        residual = rows[1, epoch] - data.level
        remainder = 1.0 - constant.level
        data = _Column(data.level + level_gain * residual, data.slope + slope_gain * residual)
        constant = _Column(
            constant.level + level_gain * remainder, constant.slope + slope_gain * remainder
        )
        data_data += residual * precision * residual
        data_constant += residual * precision * remainder
        constant_constant += remainder * precision * remainder
        product, exponent = rescaled(product * precision, exponent)

    freedom = rows.shape[1] - 1
    chi_square = data_data - data_constant * data_constant / constant_constant
    scale = maximum(chi_square / freedom, _SMALLEST_SCALE) if search.is_scale_free else zero + 1.0
    log_determinant = log(constant_constant / product) - exponent * math.log(2.0)
    total = -0.5 * (freedom * log(scale) + chi_square / scale + log_determinant)
    is_valid = (total > _LOWEST_LOG_LIKELIHOOD) & (variance < _LARGEST_VARIANCE)
    log_likelihood = where(is_valid, total, _LOWEST_LOG_LIKELIHOOD)
    return _Trial(ln_sigma, ln_jitter, ln_tau, log_likelihood, scale)


@inlined
def _better(one: _Trial, other: _Trial) -> _Trial:
    is_first = one.log_likelihood > other.log_likelihood
    return _Trial(
        where(is_first, one.ln_sigma, other.ln_sigma),
        where(is_first, one.ln_jitter, other.ln_jitter),
        where(is_first, one.ln_tau, other.ln_tau),
        where(is_first, one.log_likelihood, other.log_likelihood),
        where(is_first, one.scale, other.scale),
    )


@inlined
def _moved(search: Search, ln_tau_short: Lanes, start: _Trial, axis: int, move: Lanes) -> _Trial:
    """Move one coordinate, within its limits. τ stays above τ₂."""
    ln_sigma, ln_jitter, ln_tau, log_likelihood, scale = start
    if axis == LN_SIGMA:
        ln_sigma += move
    elif axis == LN_JITTER:
        ln_jitter = minimum(maximum(ln_jitter + move, -_LARGEST_LN_JITTER), _LARGEST_LN_JITTER)
    else:
        ln_tau = minimum(maximum(ln_tau + move, ln_tau_short), search.longest_ln_tau)
    return _Trial(ln_sigma, ln_jitter, ln_tau, log_likelihood, scale)


@inlined
def _climb(
    epochs: _Epochs, search: Search, start: _Trial, axis: int, steps: Floats, is_same_tau: bool
) -> _Trial:
    """Try a step to each side along an axis, and then the top of a parabola through the three.

    Return the best of these, and update that axis's row of `steps`. `is_same_tau` says that the
    last point that was tried had the τ of the `start`.
    """
    step = load_wide(steps, axis)
    best = start
    slope = filled(step, 0.0)
    curvature = 2.0 * start.log_likelihood
    for attempt in range(3):
        side = 2 * attempt - 1
        move = side * step
        if attempt == 2:
            # Where there is no top nearby, this goes three steps uphill.
            move = step * slope / (maximum(curvature, maximum(slope, -slope) / 3) + 1e-300)
        point = _moved(search, epochs.ln_tau_short, start, axis, move)
        trial = _tried(epochs, search, point, axis != LN_TAU and (is_same_tau or attempt > 0))
        slope += 0.5 * side * trial.log_likelihood
        curvature -= trial.log_likelihood
        best = _better(trial, best)

    moved = best[axis] - start[axis]
    next_step = maximum(maximum(moved, -moved), 0.25 * step)
    store(steps, axis, minimum(maximum(next_step, _SHORTEST_STEP), _LONGEST_STEP))
    return best


@kernel
def maximise(rows: Floats, fits: Floats, search: Search) -> None:
    """Climb from each lane's ln σ, ln J and ln τ, along each in turn, and fill in `fits`."""
    mode = flush_subnormals()
    ln_tau_short = load_wide(fits, LN_TAU_SHORT)
    transitions = np.empty((3 * min(rows.shape[1], _REMEMBERED_EPOCHS), WIDE))
    epochs = _Epochs(rows, ln_tau_short, transitions)
    steps = np.empty((len(_FIRST_STEPS), WIDE))
    for axis in range(len(steps)):
        store(steps, axis, filled(ln_tau_short, _FIRST_STEPS[axis]))
    zero = filled(ln_tau_short, 0.0)
    best = _Trial(
        load_wide(fits, LN_SIGMA), load_wide(fits, LN_JITTER), load_wide(fits, LN_TAU), zero, zero
    )
    # numba would compile `_tried` again for a literal False.
    best = _tried(epochs, search, best, bool(np.bool_(False)))

    for number in range(_MOST_ROUNDS):
        before = best.log_likelihood
        for axis in range(LN_TAU + 1 if search.varies_tau else LN_TAU):
            is_same_tau = number == 0 or axis > LN_SIGMA
            best = _climb(epochs, search, best, axis, steps, is_same_tau)

        # A lane matters if half of its last gain again would make it the best.
        to_beat = best.log_likelihood[0] + search.least_gain
        for lane in range(WIDE):
            to_beat = max(to_beat, best.log_likelihood[lane])
        gain = best.log_likelihood - before
        matters = best.log_likelihood + (0.5 * gain + _SLIGHT_GAIN) > to_beat
        is_walk_unsettled = gain[0] > (_SLIGHT_GAIN if any_lane(matters) else _ROUGH_GAIN)
        if not (is_walk_unsettled or any_lane(matters & (gain > _SLIGHT_GAIN))):
            break

    store(fits, LN_SIGMA, best.ln_sigma)
    store(fits, LN_JITTER, best.ln_jitter)
    store(fits, LN_TAU, best.ln_tau)
    store(fits, LOG_LIKELIHOOD, best.log_likelihood)
    store(fits, SCALE, best.scale)
    restore_subnormals(mode)
