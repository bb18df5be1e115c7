"""Searches of whitened epochs for the best sinusoid and the best bump.

Both are generalised least squares. They take the `steps` of a walk's Kalman filter, and `white`,
which is what `regression.whitened` makes of a constant and the values. Its rows are

    u, the whitened constant, scaled to length 1, and
    r, the whitened values, less their projection on u.

Each trial signal is whitened by the same filter, after which the least squares are ordinary ones.
"""

import math

import numpy as np

from quasarmix.core.arrays import Array, Floats
from quasarmix.core.compiled.jit import inlined, kernel
from quasarmix.core.compiled.lanes import WIDE, Lanes, filled, load_wide, sqrt, store, where
from quasarmix.processes.drw.kernels.whitening import filter_value
from .regression import CONSTANT, DECAY, GAIN, RESIDUAL, WEIGHT

# The columns of the periodogram's `terms`, which has a row for each epoch.
_COS_ROTATION = 0  # of the angle by which the phase advances from one block to the next
_SIN_ROTATION = 1
_DECAY = 2  # a
_MEMORY = 3  # a (1 − K), the share of the filtered level that outlasts the epoch
_GAIN = 4  # K
_WEIGHT = 5  # 1/√S, over its largest value
_CONSTANT = 6  # u
_RESIDUAL = 7  # r/|r|
_TERMS = 8

# A decay below this is set to 0. It would make subnormal numbers, which are slow.
_SMALLEST_DECAY = 1e-9
# This share of their trace is added to the diagonal of the normal equations. Without it they are
# singular at frequencies where even sampling makes the cosine and the sine proportional.
_RIDGE = 1e-5

# The rows of `trial_bumps`, in days.
CENTRE = 0
RISE = 1
FALL = 2
#: What `best_bump` returns in place of a trial's number if no trial is a flare.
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


@inlined
def _write_first_block(time: Floats, spacing: float, cosines: Array, sines: Array) -> None:
    """Store the cosine and the sine of 2πft at each epoch, for f = 1 to `WIDE` times `spacing`."""
    for epoch in range(len(time)):
        angle = math.tau * spacing * time[epoch]
        rotation = complex(math.cos(angle), math.sin(angle))
        phase = rotation
        for lane in range(WIDE):
            cosines[epoch, lane] = phase.real
            sines[epoch, lane] = phase.imag
            phase *= rotation


@inlined
def _write_terms(steps: Floats, white: Floats, cosines: Array, sines: Array, terms: Array) -> None:
    """Gather what the periodogram needs of each epoch, scaled to suit single precision."""
    largest_weight = 0.0
    chi_square = 1e-300  # never 0, even for a constant curve
    for epoch in range(len(terms)):
        largest_weight = max(largest_weight, steps[WEIGHT, epoch])
        chi_square += white[RESIDUAL, epoch] ** 2

    for epoch in range(len(terms)):
        decay = steps[DECAY, epoch] * (steps[DECAY, epoch] > _SMALLEST_DECAY)
        terms[epoch, _COS_ROTATION] = cosines[epoch, WIDE - 1]
        terms[epoch, _SIN_ROTATION] = sines[epoch, WIDE - 1]
        terms[epoch, _DECAY] = decay
        terms[epoch, _MEMORY] = decay * (1.0 - steps[GAIN, epoch])
        terms[epoch, _GAIN] = steps[GAIN, epoch]
        terms[epoch, _WEIGHT] = steps[WEIGHT, epoch] / largest_weight
        terms[epoch, _CONSTANT] = white[CONSTANT, epoch]
        terms[epoch, _RESIDUAL] = white[RESIDUAL, epoch] / math.sqrt(chi_square)


@inlined
def _power_of_block(terms: Array, cosines: Array, sines: Array) -> Lanes:
    """Return the power at `WIDE` frequencies, and advance `cosines` and `sines` to the next block.

    `periodogram` has the equations.
    """
    zero = filled(load_wide(sines, 0), 0.0)
    cos_level = zero
    sin_level = zero
    # The products of the whitened cosine and sine with each other, with u and with r.
    cos_cos = zero
    cos_sin = zero
    sin_sin = zero
    cos_constant = zero
    sin_constant = zero
    cos_residual = zero
    sin_residual = zero

    for epoch in range(len(terms)):
        cosine = load_wide(cosines, epoch)
        sine = load_wide(sines, epoch)
        cos_rotation = terms[epoch, _COS_ROTATION]
        sin_rotation = terms[epoch, _SIN_ROTATION]
        decay = terms[epoch, _DECAY]
        memory = terms[epoch, _MEMORY]
        gain = terms[epoch, _GAIN]
        weight = terms[epoch, _WEIGHT]
        constant = terms[epoch, _CONSTANT]
        residual = terms[epoch, _RESIDUAL]

        # The angle-sum formulae spare the later blocks any trigonometry.
        store(cosines, epoch, cosine * cos_rotation - sine * sin_rotation)
        store(sines, epoch, sine * cos_rotation + cosine * sin_rotation)

        # This is `filter_value`, rearranged so that a level need not wait for its innovation.
        white_cos = weight * (cosine - decay * cos_level)
        white_sin = weight * (sine - decay * sin_level)
        cos_level = gain * cosine + memory * cos_level
        sin_level = gain * sine + memory * sin_level

        cos_cos += white_cos * white_cos
        cos_sin += white_cos * white_sin
        sin_sin += white_sin * white_sin
        cos_constant += white_cos * constant
        sin_constant += white_sin * constant
        cos_residual += white_cos * residual
        sin_residual += white_sin * residual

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
def periodogram(time: Floats, steps: Floats, white: Floats, spacing: float, blocks: int) -> Array:
    """Return the power, the share of χ² that a sinusoid explains, at evenly spaced frequencies.

    The frequencies f are 1, 2, ... `blocks` × `WIDE` times `spacing`. Let c and s be cos 2πft and
    sin 2πft, whitened. With the constant regressed out, their products are

        CC = c·c − (c·u)²,    CS = c·s − (c·u)(s·u),    SS = s·s − (s·u)².

    The amplitudes A and B of the best sinusoid solve the normal equations

        CC A + CS B = c·r,
        CS A + SS B = s·r,

    and with r scaled to length 1 the power is

        A c·r + B s·r = (SS (c·r)² − 2 CS (c·r)(s·r) + CC (s·r)²) / (CC SS − CS²).

    Single precision is enough to find the peak, which is then fitted anew.
    """
    cosines = np.empty((len(time), WIDE), np.float32)
    sines = np.empty((len(time), WIDE), np.float32)
    terms = np.empty((len(time), _TERMS), np.float32)
    _write_first_block(time, spacing, cosines, sines)
    _write_terms(steps, white, cosines, sines, terms)

    power = np.empty(blocks * WIDE, np.float32)
    for block in range(blocks):
        store(power, block, _power_of_block(terms, cosines, sines))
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
    for trial in range(blocks * WIDE):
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


@kernel
def best_bump(time: Floats, steps: Floats, white: Floats, trials: Floats) -> tuple[int, float]:
    """Return the number of the trial bump that explains the most χ², or `NO_FLARE`, and its height.

    Let b be a trial's `bump`, whitened. With the constant regressed out, the normal equation of its
    height h is

        (b·b − (b·u)²) h = b·r,

    and it explains a χ² of h b·r. A trial that covers too few or too many nights is no flare.
    """
    best = NO_FLARE
    best_height = 0.0
    most_explained = -1.0
    for block in range(trials.shape[1] // WIDE):
        centre = load_wide(trials[CENTRE], block)
        inverse_rise = 1.0 / load_wide(trials[RISE], block)
        inverse_fall = 1.0 / load_wide(trials[FALL], block)
        zero = filled(centre, 0.0)
        nights_above_half = zero
        level = zero
        bump_bump = zero
        bump_constant = zero
        bump_residual = zero

        for epoch in range(len(time)):
            lag = time[epoch] - centre
            x = lag * where(lag < 0.0, inverse_rise, inverse_fall)
            nights_above_half += where(x * x < 1.0, 1.0, 0.0)
            lorentzian = 1.0 / (1.0 + _HALF_WIDTH_FACTOR * x * x)
            value = lorentzian * sqrt(lorentzian)

            innovation, level = filter_value(level, steps[DECAY, epoch], steps[GAIN, epoch], value)
            white_bump = steps[WEIGHT, epoch] * innovation
            bump_bump += white_bump * white_bump
            bump_constant += white_bump * white[CONSTANT, epoch]
            bump_residual += white_bump * white[RESIDUAL, epoch]

        height = bump_residual / (bump_bump - bump_constant * bump_constant)
        for lane in range(WIDE):
            nights = nights_above_half[lane]
            is_flare = _FEWEST_FLARE_NIGHTS <= nights <= _LARGEST_FLARE_SHARE * len(time)
            explained = height[lane] * bump_residual[lane]
            if is_flare and explained > most_explained:
                best = block * WIDE + lane
                best_height = height[lane]
                most_explained = explained
    return best, best_height
