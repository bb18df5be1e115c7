"""Searches of whitened epochs for the best sinusoid and the best bump.

Both are generalised least squares. They take the `steps` of a walk's Kalman filter, and `white`,
which is what `regression.whitened` makes of a constant and the values. Its rows are

    u, the whitened constant, scaled to length 1, and
    r, the whitened values, less their projection on u.

Each trial signal is whitened by the same filter, after which the least squares are ordinary ones.
Making the trials costs as much as whitening them, so each search takes a tuple of several filters.
"""

import math

import numpy as np

from quasarmix.core.arrays import Array, Bools, Floats
from quasarmix.core.compiled.jit import inlined, kernel, part
from quasarmix.core.compiled.lanes import WIDE, Lanes, filled, load_wide, sqrt, store, where
from quasarmix.processes.drw.kernels.whitening import filter_value
from .regression import CONSTANT, DECAY, GAIN, RESIDUAL, WEIGHT, apply_transposed_filter

# The columns of the periodogram's `terms`, which has a row for each epoch. The weight is w = 1/√S,
# over its largest value, and a prime marks the next epoch. If p is the weighted prediction of a
# column's value y, then the whitened value is wy − p, and p′ = w′a′K y + w′a′(1 − K)/w · p.
_WEIGHT = 0
_FROM_VALUE = 1
_FROM_PREDICTION = 2
# For the whitening filter W these are Wᵀu and Wᵀr/|r|, whose products with a column that is not
# whitened are those of u and r/|r| with one that is.
_CONSTANT = 3
_RESIDUAL = 4
_TERMS = 5

# A decay below this is set to 0. It would make subnormal numbers, which are slow.
_SMALLEST_DECAY = 1e-9
# This share of their trace is added to the diagonal of the normal equations. Without it they are
# singular at frequencies where even sampling makes the cosine and the sine proportional.
_RIDGE = 1e-5

# The rows of `trial_bumps`, in days.
CENTRE = 0
RISE = 1
FALL = 2
# The columns of `best_bumps`.
_TRIAL, _HEIGHT, _EXPLAINED = range(3)
#: What `best_bumps` returns in place of a trial's number if no trial is a flare.
NO_FLARE = -1

# A flare has at least this many nights above half of its peak, and at most this share of them.
_FEWEST_FLARE_NIGHTS = 3
_LARGEST_FLARE_SHARE = 0.25
# Trial bumps are centred on the curve's minimum and maximum, and one epoch to each side of both.
_CENTRES_PER_EXTREME = 3
_CENTRES = 2 * _CENTRES_PER_EXTREME
_WIDTHS = 9
# A flare's rise takes one of these shares of its width. The last is for a dip or an eclipse.
_RISE_SHARES = (0.5, 0.15, 0.85)
# With this k, (1 + k x²)^(−3/2) is one half at x = 1.
_HALF_WIDTH_FACTOR = 2 ** (2 / 3) - 1


@part
def _write_first_block(
    time: Floats, spacing: float, skipped: int, cosines: Array, sines: Array, rotations: Array
) -> None:
    """Store the cosine and the sine of 2πft at each epoch, for the first `WIDE` frequencies.

    `rotations` gets those of the angle by which the phase advances from one block to the next.
    """
    for epoch in range(len(time)):
        angle = math.tau * spacing * time[epoch]
        step = complex(math.cos(angle), math.sin(angle))
        start = complex(math.cos(skipped * angle), math.sin(skipped * angle)) if skipped else 1 + 0j
        advance = 1 + 0j
        for lane in range(WIDE):
            advance *= step
            phase = start * advance
            cosines[epoch, lane] = phase.real
            sines[epoch, lane] = phase.imag
        rotations[epoch, 0] = advance.real
        rotations[epoch, 1] = advance.imag


@inlined
def _rotate(cosines: Array, sines: Array, rotations: Array) -> None:
    """Advance to the next block by the angle-sum formulae, which need no trigonometry."""
    for epoch in range(len(rotations)):
        cosine = load_wide(cosines, epoch)
        sine = load_wide(sines, epoch)
        cos_rotation = rotations[epoch, 0]
        sin_rotation = rotations[epoch, 1]
        store(cosines, epoch, cosine * cos_rotation - sine * sin_rotation)
        store(sines, epoch, sine * cos_rotation + cosine * sin_rotation)


@part
def _write_terms(steps: Floats, white: Floats, terms: Array) -> bool:
    """Gather what the periodogram needs of each epoch, scaled to suit single precision.

    Return whether the filter is that of white noise. `white` is overwritten.
    """
    largest_weight = 0.0
    chi_square = 1e-300  # never 0, even for a constant curve
    for epoch in range(len(terms)):
        largest_weight = max(largest_weight, steps[WEIGHT, epoch])
        chi_square += white[RESIDUAL, epoch] ** 2
    for row in range(len(white)):
        apply_transposed_filter(steps, white[row])

    is_white = True
    for epoch in range(len(terms)):
        following = min(epoch + 1, len(terms) - 1)
        decay = steps[DECAY, following] * (steps[DECAY, following] > _SMALLEST_DECAY)
        is_white &= decay == 0.0
        carried = steps[WEIGHT, following] * decay
        gain = steps[GAIN, epoch]
        terms[epoch, _WEIGHT] = steps[WEIGHT, epoch] / largest_weight
        terms[epoch, _FROM_VALUE] = carried * gain / largest_weight
        terms[epoch, _FROM_PREDICTION] = carried * (1.0 - gain) / steps[WEIGHT, epoch]
        terms[epoch, _CONSTANT] = white[CONSTANT, epoch] / largest_weight
        terms[epoch, _RESIDUAL] = white[RESIDUAL, epoch] / (largest_weight * math.sqrt(chi_square))
    return is_white


@inlined
def _power_of_block(terms: Array, is_white: bool, cosines: Array, sines: Array) -> Lanes:
    """Return the power at `WIDE` frequencies. `periodogram` has the equations.

    There are two loops so that the sums of each fit in the processor's registers. A filter that
    `is_white` predicts 0 at every epoch.
    """
    zero = filled(load_wide(sines, 0), 0.0)
    cos_predicted = zero
    sin_predicted = zero
    # The products of the whitened cosine and sine with each other.
    cos_cos = zero
    cos_sin = zero
    sin_sin = zero
    for epoch in range(len(terms)):
        cosine = load_wide(cosines, epoch)
        sine = load_wide(sines, epoch)
        weight = terms[epoch, _WEIGHT]
        if is_white:
            white_cos = weight * cosine
            white_sin = weight * sine
        else:
            white_cos = weight * cosine - cos_predicted
            white_sin = weight * sine - sin_predicted
            from_value = terms[epoch, _FROM_VALUE]
            from_prediction = terms[epoch, _FROM_PREDICTION]
            cos_predicted = from_prediction * cos_predicted + from_value * cosine
            sin_predicted = from_prediction * sin_predicted + from_value * sine
        cos_cos += white_cos * white_cos
        cos_sin += white_cos * white_sin
        sin_sin += white_sin * white_sin

    # Their products with u and with r.
    cos_constant = zero
    sin_constant = zero
    cos_residual = zero
    sin_residual = zero
    for epoch in range(len(terms)):
        cosine = load_wide(cosines, epoch)
        sine = load_wide(sines, epoch)
        cos_constant += cosine * terms[epoch, _CONSTANT]
        sin_constant += sine * terms[epoch, _CONSTANT]
        cos_residual += cosine * terms[epoch, _RESIDUAL]
        sin_residual += sine * terms[epoch, _RESIDUAL]

    # Regress out the constant.
    ridge = _RIDGE * (cos_cos + sin_sin)
    cos_cos = cos_cos - cos_constant * cos_constant + ridge
    cos_sin = cos_sin - cos_constant * sin_constant
    sin_sin = sin_sin - sin_constant * sin_constant + ridge

    numerator = (
        cos_residual * cos_residual * sin_sin
        - 2.0 * cos_residual * sin_residual * cos_sin
        + sin_residual * sin_residual * cos_cos
    )
    determinant = cos_cos * sin_sin - cos_sin * cos_sin
    power = numerator / determinant
    return where(power > 0.0, power, 0.0)


@kernel
def periodogram_terms(steps: tuple[Floats, ...], white: tuple[Floats, ...]) -> tuple[Array, Bools]:
    """Return all that `periodogram` needs of each filter: its terms, and whether it is white."""
    terms = np.empty((len(steps), steps[0].shape[1], _TERMS), np.float32)
    is_white = np.empty(len(steps), np.bool_)
    for row in range(len(steps)):
        is_white[row] = _write_terms(steps[row], white[row].copy(), terms[row])
    return terms, is_white


@kernel
def periodogram(
    time: Floats, terms: Array, is_white: Bools, spacing: float, skipped: int, blocks: int
) -> Array:
    """Return the power, the share of χ² that a sinusoid explains, at evenly spaced frequencies.

    There are `blocks` × `WIDE` frequencies f, of which the first is `skipped` + 1 times `spacing`.
    Let c and s be cos 2πft and sin 2πft, whitened. With the constant regressed out, their products
    are

        CC = c·c − (c·u)²,    CS = c·s − (c·u)(s·u),    SS = s·s − (s·u)².

    The amplitudes A and B of the best sinusoid solve the normal equations

        CC A + CS B = c·r,
        CS A + SS B = s·r,

    and with r scaled to length 1 the power is

        A c·r + B s·r = (SS (c·r)² − 2 CS (c·r)(s·r) + CC (s·r)²) / (CC SS − CS²).

    Single precision is enough to find the peak, which is then fitted anew. The result has a row for
    each filter.
    """
    cosines = np.empty((len(time), WIDE), np.float32)
    sines = np.empty((len(time), WIDE), np.float32)
    rotations = np.empty((len(time), 2), np.float32)
    _write_first_block(time, spacing, skipped, cosines, sines, rotations)

    power = np.empty((len(terms), blocks * WIDE), np.float32)
    for block in range(blocks):
        for row in range(len(terms)):
            in_block = _power_of_block(terms[row], is_white[row], cosines, sines)
            store(power, row * blocks + block, in_block)
        _rotate(cosines, sines, rotations)
    return power


@inlined
def _mean_epoch_at(smooth: Floats, extreme: float) -> float:
    """Return the mean index of the epochs at an extreme, since a running median is flat there."""
    total = 0.0
    count = 0.0
    for epoch in range(len(smooth)):
        if smooth[epoch] == extreme:
            total += epoch
            count += 1.0
    return total / count


@inlined
def _time_at(time: Floats, epoch: float) -> float:
    """Interpolate the time at a fractional index, which is first kept within the curve."""
    epoch = min(max(epoch, 0.0), len(time) - 1.0)
    whole = int(epoch)
    before = time[whole]
    after = time[min(whole + 1, len(time) - 1)]
    return before + (epoch - whole) * (after - before)


@kernel
def trial_bumps(time: Floats, smooth: Floats, narrowest: float) -> Floats:
    """Return the rows `CENTRE`, `RISE` and `FALL` of bumps about the extremes of a smoothed curve.

    The trials are all combinations of a width, a centre and a share of the width for the rise. The
    widths are evenly spaced in their logarithm, from `narrowest` to a quarter of the baseline.
    """
    centres = np.empty(_CENTRES)
    extremes = (smooth.min(), smooth.max())
    for side in range(len(extremes)):
        middle = _mean_epoch_at(smooth, extremes[side])
        for shift in range(_CENTRES_PER_EXTREME):
            centres[_CENTRES_PER_EXTREME * side + shift] = _time_at(time, middle + shift - 1)

    widest = (time[-1] - time[0]) / 4
    width_ratio = (widest / narrowest) ** (1 / (_WIDTHS - 1))
    per_centre = len(_RISE_SHARES)
    per_width = _CENTRES * per_centre
    count = _WIDTHS * per_width

    # The first trials are repeated at the end, to fill the last block of lanes.
    blocks = (count + WIDE - 1) // WIDE
    trials = np.empty((3, blocks * WIDE))
    width = narrowest
    for trial in range(blocks * WIDE):
        if trial % per_width == 0:
            width = narrowest * width_ratio ** (trial % count // per_width)
        rise_share = _RISE_SHARES[trial % per_centre]
        trials[CENTRE, trial] = centres[trial % per_width // per_centre]
        trials[RISE, trial] = rise_share * width
        trials[FALL, trial] = (1 - rise_share) * width
    return trials


@kernel
def bump(time: Floats, centre: float, rise: float, fall: float) -> Floats:
    """Return a bump of height 1, which is at half height `rise` days before and `fall` days after.

        bump = (1 + k x²)^(−3/2),    x = (time − centre) / (rise before the centre, fall after it).

    The wings fall as the cube of the lag, which is between the slopes of real events.
    """
    out = np.empty(len(time))
    for epoch in range(len(time)):
        lag = time[epoch] - centre
        half_width = rise if lag < 0.0 else fall
        lorentzian = 1.0 / (1.0 + _HALF_WIDTH_FACTOR * (lag / half_width) ** 2)
        out[epoch] = lorentzian * math.sqrt(lorentzian)
    return out


@inlined
def _write_bumps(time: Floats, trials: Floats, block: int, bumps: Floats) -> Lanes:
    """Store the `bump` of `WIDE` trials, and return the nights above half of each one's peak."""
    centre = load_wide(trials[CENTRE], block)
    inverse_rise = 1.0 / load_wide(trials[RISE], block)
    inverse_fall = 1.0 / load_wide(trials[FALL], block)
    nights_above_half = filled(centre, 0.0)
    for epoch in range(len(time)):
        lag = time[epoch] - centre
        x = lag * where(lag < 0.0, inverse_rise, inverse_fall)
        nights_above_half += where(x * x < 1.0, 1.0, 0.0)
        lorentzian = 1.0 / (1.0 + _HALF_WIDTH_FACTOR * x * x)
        store(bumps, epoch, lorentzian * sqrt(lorentzian))
    return nights_above_half


@inlined
def _fit_bumps(steps: Floats, white: Floats, bumps: Floats) -> tuple[Lanes, Lanes]:
    """Return the height of each of `WIDE` bumps, and the χ² that it explains."""
    zero = filled(load_wide(bumps, 0), 0.0)
    level = zero
    bump_bump = zero
    bump_constant = zero
    bump_residual = zero
    for epoch in range(len(bumps)):
        value = load_wide(bumps, epoch)
        innovation, level = filter_value(level, steps[DECAY, epoch], steps[GAIN, epoch], value)
        white_bump = steps[WEIGHT, epoch] * innovation
        bump_bump += white_bump * white_bump
        bump_constant += white_bump * white[CONSTANT, epoch]
        bump_residual += white_bump * white[RESIDUAL, epoch]

    height = bump_residual / (bump_bump - bump_constant * bump_constant)
    return height, height * bump_residual


@kernel
def best_bumps(
    time: Floats, steps: tuple[Floats, ...], white: tuple[Floats, ...], trials: Floats
) -> Floats:
    """Return a row for each filter: the trial that explains the most χ², its height, and that χ².

    Let b be a trial's `bump`, whitened. With the constant regressed out, the normal equation of its
    height h is

        (b·b − (b·u)²) h = b·r,

    and it explains a χ² of h b·r. A trial that covers too few or too many nights is no flare. If no
    trial is one, the row has `NO_FLARE` in place of a trial's number.
    """
    best = np.empty((len(steps), 3))
    for row in range(len(steps)):
        best[row, _TRIAL] = NO_FLARE
        best[row, _HEIGHT] = 0.0
        best[row, _EXPLAINED] = -1.0

    bumps = np.empty((len(time), WIDE))
    for block in range(trials.shape[1] // WIDE):
        nights_above_half = _write_bumps(time, trials, block, bumps)
        for row in range(len(steps)):
            height, explained = _fit_bumps(steps[row], white[row], bumps)
            for lane in range(WIDE):
                nights = nights_above_half[lane]
                is_flare = _FEWEST_FLARE_NIGHTS <= nights <= _LARGEST_FLARE_SHARE * len(time)
                if is_flare and explained[lane] > best[row, _EXPLAINED]:
                    best[row, _TRIAL] = block * WIDE + lane
                    best[row, _HEIGHT] = height[lane]
                    best[row, _EXPLAINED] = explained[lane]
    return best
