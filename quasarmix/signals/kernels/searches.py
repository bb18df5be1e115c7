"""Searches of whitened epochs for the best sinusoid and the best bump.

Both take a filter's `steps`, and `white`, which is `whitened` of a constant and the values.
"""

import math

import numpy as np

from quasarmix.core.arrays import Array, Floats
from quasarmix.core.compiled.jit import kernel
from quasarmix.core.compiled.lanes import WIDE, filled, load_wide, sqrt, store, where
from .regression import DECAY, GAIN, WEIGHT

# A flare has at least this many nights above half of its peak, and at most this share of them.
_FEWEST_FLARE_NIGHTS, _LARGEST_FLARE_SHARE = 3, 0.25
_FLARE_WIDTHS = 9
# A flare's rise takes one of these shares of its length. The last is for a dip or an eclipse.
_RISES = (0.5, 0.15, 0.85)
# The wings fall as the cube of the lag, between those of real events.
_NARROWING = 2 ** (2 / 3) - 1


@kernel
def periodogram(time: Floats, steps: Floats, white: Floats, spacing: float, rows: int) -> Array:
    """Return the share of χ² that a sinusoid explains at 1, 2, ... `rows` × `WIDE` times `spacing`.

    Single precision is enough to find the peak, which is then fitted anew.
    """
    cosines = np.empty((len(time), WIDE), np.float32)
    sines = np.empty((len(time), WIDE), np.float32)
    terms, out = np.empty((len(time), 8), np.float32), np.empty(rows * WIDE, np.float32)
    largest, length = 0.0, 1e-300
    for epoch in range(len(time)):
        largest, length = max(largest, steps[WEIGHT, epoch]), length + white[1, epoch] ** 2
    for epoch in range(len(time)):
        angle = math.tau * spacing * time[epoch]
        turn = phase = complex(math.cos(angle), math.sin(angle))
        for lane in range(WIDE):
            cosines[epoch, lane], sines[epoch, lane] = phase.real, phase.imag
            phase *= turn
        # A tiny decay would make subnormal numbers, which are slow.
        decay = steps[DECAY, epoch] * (steps[DECAY, epoch] > 1e-9)
        terms[epoch, 0], terms[epoch, 1] = cosines[epoch, -1], sines[epoch, -1]
        terms[epoch, 2], terms[epoch, 3] = decay, decay * (1.0 - steps[GAIN, epoch])
        terms[epoch, 4], terms[epoch, 5] = steps[GAIN, epoch], steps[WEIGHT, epoch] / largest
        terms[epoch, 6], terms[epoch, 7] = white[0, epoch], white[1, epoch] / math.sqrt(length)
    for row in range(rows):
        c_level = s_level = cc = cs = ss = c1 = s1 = cr = sr = filled(load_wide(sines, 0), 0.0)
        for epoch in range(len(time)):
            cosine, sine = load_wide(cosines, epoch), load_wide(sines, epoch)
            real, imaginary = terms[epoch, 0], terms[epoch, 1]
            decay, kept, gain = terms[epoch, 2], terms[epoch, 3], terms[epoch, 4]
            weight, constant, residual = terms[epoch, 5], terms[epoch, 6], terms[epoch, 7]
            store(cosines, epoch, cosine * real - sine * imaginary)
            store(sines, epoch, sine * real + cosine * imaginary)
            c, s = weight * (cosine - decay * c_level), weight * (sine - decay * s_level)
            c_level, s_level = gain * cosine + kept * c_level, gain * sine + kept * s_level
            cc, cs, ss = cc + c * c, cs + c * s, ss + s * s
            c1, s1, cr, sr = (
                c1 + c * constant,
                s1 + s * constant,
                cr + c * residual,
                sr + s * residual,
            )
        # The ridge is for frequencies at which even sampling makes the two columns one.
        ridge = 1e-5 * (cc + ss)
        cc, cs, ss = cc - c1 * c1 + ridge, cs - c1 * s1, ss - s1 * s1 + ridge
        share = (cr * cr * ss - 2.0 * cr * sr * cs + sr * sr * cc) / (cc * ss - cs * cs)
        store(out, row, where(share > 0.0, share, 0.0))
    return out


@kernel
def trial_bumps(time: Floats, smooth: Floats, narrowest: float) -> Floats:
    """Return rows of the centre, rise and fall of bumps about the extremes of a smoothed curve."""
    count, widest = 6 * _FLARE_WIDTHS * len(_RISES), (time[-1] - time[0]) / 4
    trials = np.empty((3, -(-count // WIDE) * WIDE))
    centres, ends = np.empty(6), (smooth.min(), smooth.max())
    for end in range(2):
        # A running median is level about its extremes.
        places = level = 0.0
        for epoch in range(len(time)):
            if smooth[epoch] == ends[end]:
                places, level = places + epoch, level + 1.0
        for shift in range(3):
            place = min(max(places / level + shift - 1, 0.0), len(time) - 1.0)
            before, after = time[int(place)], time[min(int(place) + 1, len(time) - 1)]
            centres[3 * end + shift] = before + (place - int(place)) * (after - before)
    ratio, per_width = (widest / narrowest) ** (1 / (_FLARE_WIDTHS - 1)), 6 * len(_RISES)
    for at in range(trials.shape[1]):
        width, rise = narrowest * ratio ** (at % count // per_width), _RISES[at % len(_RISES)]
        trials[0, at] = centres[at % per_width // len(_RISES)]
        trials[1, at], trials[2, at] = rise * width, (1 - rise) * width
    return trials


@kernel
def bump(time: Floats, centre: float, rise: float, fall: float) -> Floats:
    """Return a bump of height 1, which is at half of that `rise` before and `fall` after."""
    out = np.empty(len(time))
    for epoch in range(len(time)):
        lag = time[epoch] - centre
        base = 1.0 / (1.0 + _NARROWING * (lag / (rise if lag < 0.0 else fall)) ** 2)
        out[epoch] = base * math.sqrt(base)
    return out


@kernel
def best_bump(time: Floats, steps: Floats, white: Floats, trials: Floats) -> tuple[int, float]:
    """Return which of the `trial_bumps` explains most, or -1 if none is a flare, and its height."""
    best, height, most = -1, 0.0, -1.0
    for row in range(trials.shape[1] // WIDE):
        centre = load_wide(trials[0], row)
        before, after = 1.0 / load_wide(trials[1], row), 1.0 / load_wide(trials[2], row)
        inside = level = square = overlap = product = filled(centre, 0.0)
        for epoch in range(len(time)):
            lag = time[epoch] - centre
            lag *= where(lag < 0.0, before, after)
            inside += where(lag * lag < 1.0, 1.0, 0.0)
            base = 1.0 / (1.0 + _NARROWING * lag * lag)
            innovation = base * sqrt(base) - steps[DECAY, epoch] * level
            level = steps[DECAY, epoch] * level + steps[GAIN, epoch] * innovation
            own = steps[WEIGHT, epoch] * innovation
            square, overlap = square + own * own, overlap + own * white[0, epoch]
            product += own * white[1, epoch]
        size = product / (square - overlap * overlap)
        for lane in range(WIDE):
            is_flare = _FEWEST_FLARE_NIGHTS <= inside[lane] <= _LARGEST_FLARE_SHARE * len(time)
            if is_flare and size[lane] * product[lane] > most:
                best, height, most = row * WIDE + lane, size[lane], size[lane] * product[lane]
    return best, height
