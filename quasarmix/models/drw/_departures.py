"""Tests of a light curve for what a DRW is not: a period, a flare, and misstated errors.

Each statistic is a gain in maximised ln likelihood over the DRW. It depends on the epochs alone.
"""

import math

import numpy as np

from quasarmix.core.arrays import Floats
from quasarmix.core.compiled.lanes import WIDTH
from quasarmix.core.records import Row
from quasarmix.lightcurve import LightCurve
from ._evidence import weigh_evidence
from ._flags import DEPARTURE_COLUMNS
from ._kernels.model import Curve
from ._kernels.regression import write_periodogram
from ._noise import FEWEST_NIGHTS, clean_nights, nights_of
from ._priors import centre_and_scatter
from ._problem import gaps_of
from ._red_noise import RedNoise, is_spike, running_median

_SHORTEST_PERIOD, _FEWEST_CYCLES, _OVERSAMPLING, _MOST_FREQUENCIES = 3.0, 2.5, 4, 40_000
# A flare has at least this many nights above half of its peak, and at most this share of them.
_FEWEST_FLARE_NIGHTS, _LARGEST_FLARE_SHARE = 3, 0.25
_FLARE_WIDTHS = 9
# A flare's rise takes one of these shares of its length. The last is for a dip or an eclipse.
_RISES = np.array([0.5, 0.15, 0.85])
_PLAUSIBLE_FACTORS, _SLIGHT_GAIN = (0.75, 1.3), 2.0


def departures_of(lc: LightCurve, series: list[LightCurve]) -> Row:
    """Return the `DEPARTURE_COLUMNS`. The errors are those of the worst of the `series`."""
    row: Row = dict.fromkeys(DEPARTURE_COLUMNS, math.nan)
    night = nights_of(lc.time)
    if night[-1] >= FEWEST_NIGHTS:
        row |= best_signals(clean_nights(lc.time, lc.value, lc.error, night))
    tested = [_error_factor(each) for each in series if len(each) > FEWEST_NIGHTS and each.baseline]
    if tested:
        row["evidence_errors"], row["error_factor"] = max(tested)
    return row


def best_signals(nights: RedNoise) -> Row:
    """Return the columns of the period and of the flare."""
    filters = [nights.steps(nights.walk), nights.steps(None)]
    return _best_period(nights, filters) | _best_flare(nights, filters)


def _best_period(nights: RedNoise, filters: list[Floats]) -> Row:
    """Find the highest peak against red and against white noise, and refit the walk with each."""
    spacing, time = 1 / (_OVERSAMPLING * nights.baseline), nights.time - nights.time[0]
    first = round(_FEWEST_CYCLES * _OVERSAMPLING) - 1
    count = min(math.ceil(1 / (_SHORTEST_PERIOD * spacing)), _MOST_FREQUENCIES)
    power, peaks = np.empty((max(count, first + 3) // WIDTH + 1, WIDTH)), {}
    for steps in filters:
        constant, residual = np.ascontiguousarray(nights.whitened(steps).T)
        write_periodogram(time, steps, constant, residual, spacing, power)
        peak = first + int(np.nan_to_num(power.ravel()[first:-1]).argmax())
        left, middle, right = power.ravel()[peak - 1 : peak + 2]
        shift = 0.5 * (right - left) / max(2 * middle - left - right, abs(right - left), 1e-300)
        peaks[peak] = spacing * (peak + 1 + shift)
    gain, frequency = max(
        (nights.gain(np.cos(math.tau * f * time), np.sin(math.tau * f * time)), f)
        for f in peaks.values()
    )
    return {"evidence_periodic": gain, "best_period": 1 / float(frequency)}


def _best_flare(nights: RedNoise, filters: list[Floats]) -> Row:
    """Match bumps of many widths about the curve's extremes, and refit the walk with the best."""
    time, smooth = nights.time, running_median(nights.value)
    # A running median is level about its extremes.
    extremes = [np.flatnonzero(smooth == end).mean() for end in (smooth.min(), smooth.max())]
    centres = np.interp(np.add.outer(extremes, [-1, 0, 1]).ravel(), np.arange(len(time)), time)
    widths = np.geomspace(min(2 * nights.cadence, 5.0), nights.baseline / 4, _FLARE_WIDTHS)
    centre, width, rise = (each.ravel() for each in np.meshgrid(centres, widths, _RISES))
    lag = time[:, None] - centre
    # In half-widths at half maximum. The wings fall as the cube, between those of real events.
    lag /= np.where(lag < 0, rise * width, (1 - rise) * width)
    inside = np.count_nonzero(np.abs(lag) < 1, axis=0)
    allowed = np.flatnonzero(
        (inside >= _FEWEST_FLARE_NIGHTS) & (inside <= _LARGEST_FLARE_SHARE * len(time))
    )
    if not len(allowed):
        return {"evidence_flare": 0.0}
    bumps, found = 1 / (1 + (2 ** (2 / 3) - 1) * lag[:, allowed] ** 2), {}
    bumps *= np.sqrt(bumps)
    for steps in filters:
        columns = nights.whitened(steps, bumps)
        product, square = columns[:, 1] @ columns[:, 2:], np.square(columns[:, 2:]).sum(axis=0)
        best = int((product**2 / square).argmax())
        found[best] = nights.unit * float(product[best] / square[best])
    gain, best = max((nights.gain(bumps[:, each]), each) for each in found)
    row = {"flare_time": float(centre[allowed[best]]), "flare_length": float(width[allowed[best]])}
    return {"evidence_flare": gain, **row, "flare_size": found[best]}


def _error_factor(lc: LightCurve) -> tuple[float, float]:
    """Return the gain from scaling the errors, and the factor."""
    kept = ~is_spike(lc.value, lc.error)
    if not np.ptp(lc.time[kept]):
        return 0.0, 1.0
    walk = RedNoise(lc.time[kept], lc.value[kept], lc.error[kept]).walk
    factor, gain = max(walk.scale**0.5, 1e-3), max(walk.gain_of_scale, 0.0)
    if gain < _SLIGHT_GAIN or _PLAUSIBLE_FACTORS[0] < factor < _PLAUSIBLE_FACTORS[1]:
        return gain, factor
    # Outliers that are left would pass for large errors, so the robust likelihood decides.
    centre, scatter = centre_and_scatter(lc)
    curve = Curve(gaps_of(lc.time), (lc.value - centre) / scatter, (lc.error / scatter) ** 2)
    tried = [1.0, *(factor * np.array([0.8, 1.0, 1.25])).tolist()]
    heights = [weigh_evidence(curve._replace(variance=f * f * curve.variance)).best for f in tried]
    return max(heights) - heights[0], tried[int(np.argmax(heights))]
