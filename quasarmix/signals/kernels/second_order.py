"""The best Gaussian CARMA(2,0) process at each of `WIDE` smoothing times, for the flag ``smooth``.

It is kept apart from the general filter, which a fit of a walk must not have to compile. The errors
may have any scale and the mean is integrated out, both as in `regression.fit_walks`, so that the
ln likelihoods of the two can be compared.

The process is a walk of variability σ and timescale τ, smoothed over τ₂. Its states are its level
and its slope, each over its standard deviation. `processes.carma.oscillator` gives their transition
A, and `processes.state_space.kernels.kalman` the filter.
"""

import math
from typing import Any, NamedTuple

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
LN_SIGMA, LN_TAU, LN_TAU_SHORT, LOG_LIKELIHOOD, SCALE, FIT_ROWS = range(6)

_MOST_ROUNDS = 10
# A lane has settled once it gains less than this in a round.
_SLIGHT_GAIN = 0.15
# The walk need only be roughly right while no other lane matters.
_ROUGH_GAIN = 3.0
# The limits of the distance between the points through which a parabola is laid.
_SHORTEST_STEP = 0.03
_LONGEST_STEP = 1.5
_FIRST_STEP = 0.6
# A perfect fit gets this scale, which keeps its ln likelihood finite.
_SMALLEST_SCALE = 1e-12
# Variances are good to 10⁻¹⁶ of the process's, so that may be at most this many times the errors'.
_LARGEST_VARIANCE = 1e12
_LOWEST_LOG_LIKELIHOOD = -1e30


class _Column(NamedTuple):
    """The filtered level and slope of one column, which is the values or a constant."""

    level: Lanes
    slope: Lanes


class _Trial(NamedTuple):
    ln_sigma: Lanes
    ln_tau: Lanes
    log_likelihood: Lanes
    scale: Lanes


@inlined
def _carried(a11: Lanes, a12: Lanes, a22: Lanes, level: Lanes, slope: Lanes) -> _Column:
    """Multiply by A, whose A₂₁ is −A₁₂."""
    return _Column(a11 * level + a12 * slope, a22 * slope - a12 * level)


@part
def _tried(epochs: Floats, ln_tau_short: Lanes, ln_sigma: Lanes, ln_tau: Lanes) -> _Trial:
    """Return ln L at the best scale. `epochs` has the rows gap, value and error variance."""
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
    for epoch in range(epochs.shape[1]):
        gap = epochs[0, epoch] if epoch else 0.0
        decay = exp(-gap * slow_rate)
        fast_damping = -expm1(-gap * splitting)
        response = decay * fast_damping * inverse_splitting
        a11 = decay + slow_rate * response
        a12 = natural_frequency * response
        a22 = decay * (1.0 - fast_damping) - slow_rate * response

        data = _carried(a11, a12, a22, data.level, data.slope)
        constant = _carried(a11, a12, a22, constant.level, constant.slope)
        first = _carried(a11, a12, a22, with_level.level, with_level.slope)
        second = _carried(a11, a12, a22, with_slope.level, with_slope.slope)
        with_level = _carried(a11, a12, a22, first.level, second.level)
        with_slope = _carried(a11, a12, a22, first.slope, second.slope)

        # The states' covariances with the level, and their Kalman gains.
        level_variance = maximum(1.0 - with_level.level, 0.0)
        covariance = -with_level.slope
        precision = 1.0 / (variance * level_variance + epochs[2, epoch])
        level_gain = variance * precision * level_variance
        slope_gain = variance * precision * covariance
        shared = with_level.slope + level_gain * covariance
        with_level = _Column(with_level.level + level_gain * level_variance, shared)
        with_slope = _Column(shared, with_slope.slope + slope_gain * covariance)

        residual = epochs[1, epoch] - data.level
        remainder = 1.0 - constant.level
        data = _Column(data.level + level_gain * residual, data.slope + slope_gain * residual)
        constant = _Column(
            constant.level + level_gain * remainder, constant.slope + slope_gain * remainder
        )
        data_data += residual * precision * residual
        data_constant += residual * precision * remainder
        constant_constant += remainder * precision * remainder
        product, exponent = rescaled(product * precision, exponent)

    freedom = epochs.shape[1] - 1
    chi_square = data_data - data_constant * data_constant / constant_constant
    scale = maximum(chi_square / freedom, _SMALLEST_SCALE)
    log_determinant = log(constant_constant / product) - exponent * math.log(2.0)
    total = -0.5 * (freedom * log(scale) + freedom + log_determinant)
    is_valid = (total > _LOWEST_LOG_LIKELIHOOD) & (variance < _LARGEST_VARIANCE)
    return _Trial(ln_sigma, ln_tau, where(is_valid, total, _LOWEST_LOG_LIKELIHOOD), scale)


@inlined
def _better(one: _Trial, other: _Trial) -> _Trial:
    is_first = one.log_likelihood > other.log_likelihood
    return _Trial(
        where(is_first, one.ln_sigma, other.ln_sigma),
        where(is_first, one.ln_tau, other.ln_tau),
        where(is_first, one.log_likelihood, other.log_likelihood),
        where(is_first, one.scale, other.scale),
    )


@part
def _climb(
    epochs: Floats, ln_tau_short: Lanes, start: _Trial, along_tau: bool, step: Lanes, longest: float
) -> tuple[_Trial, Lanes]:
    """Try a step to each side in ln σ or ln τ, and then the top of a parabola through the three.

    Return the best of these, and the size of the next step. ln τ stays from ln τ₂ to `longest`.
    """
    best = start
    slope = filled(step, 0.0)
    curvature = 2.0 * start.log_likelihood
    for attempt in range(3):
        side = 2 * attempt - 1
        move = side * step
        if attempt == 2:
            # Where there is no top nearby, this goes three steps uphill.
            move = step * slope / (maximum(curvature, maximum(slope, -slope) / 3) + 1e-300)
        ln_sigma = start.ln_sigma if along_tau else start.ln_sigma + move
        ln_tau = start.ln_tau + move if along_tau else start.ln_tau
        ln_tau = minimum(maximum(ln_tau, ln_tau_short), longest)

        trial = _tried(epochs, ln_tau_short, ln_sigma, ln_tau)
        slope += 0.5 * side * trial.log_likelihood
        curvature -= trial.log_likelihood
        best = _better(trial, best)

    moved = (best.ln_sigma - start.ln_sigma) + (best.ln_tau - start.ln_tau)
    next_step = maximum(maximum(moved, -moved), 0.25 * step)
    return best, minimum(maximum(next_step, _SHORTEST_STEP), _LONGEST_STEP)


@kernel
def maximise(
    epochs: Floats, fits: Floats, varies_tau: bool, longest_ln_tau: float, least_gain: float
) -> None:
    """Climb from each lane's ln σ and ln τ, in turn along each, and fill in the rows of `fits`.

    The first lane is the walk. The climb may end early if no other can beat it by `least_gain`.
    """
    mode = flush_subnormals()
    ln_tau_short = load_wide(fits, LN_TAU_SHORT)
    best = _tried(epochs, ln_tau_short, load_wide(fits, LN_SIGMA), load_wide(fits, LN_TAU))
    sigma_step = filled(ln_tau_short, _FIRST_STEP)
    tau_step = 2.0 * sigma_step
    # numba would compile `_climb` again for a literal False.
    along_sigma: Any = np.bool_(False)
    for _ in range(_MOST_ROUNDS):
        before = best.log_likelihood
        best, sigma_step = _climb(
            epochs, ln_tau_short, best, along_sigma, sigma_step, longest_ln_tau
        )
        if varies_tau:
            best, tau_step = _climb(
                epochs, ln_tau_short, best, varies_tau, tau_step, longest_ln_tau
            )

        # A lane matters if half of its last gain again would make it the best.
        to_beat = best.log_likelihood[0] + least_gain
        for lane in range(WIDE):
            to_beat = max(to_beat, best.log_likelihood[lane])
        gain = best.log_likelihood - before
        matters = best.log_likelihood + (0.5 * gain + _SLIGHT_GAIN) > to_beat
        is_walk_unsettled = gain[0] > (_SLIGHT_GAIN if any_lane(matters) else _ROUGH_GAIN)
        if not (is_walk_unsettled or any_lane(matters & (gain > _SLIGHT_GAIN))):
            break

    store(fits, LN_SIGMA, best.ln_sigma)
    store(fits, LN_TAU, best.ln_tau)
    store(fits, LOG_LIKELIHOOD, best.log_likelihood)
    store(fits, SCALE, best.scale)
    restore_subnormals(mode)
