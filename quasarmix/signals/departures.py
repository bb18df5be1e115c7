"""Tests of a light curve for what a DRW is not: a period, a flare, and misstated errors.

Each statistic is a gain in maximised ln likelihood over the DRW. It depends on the epochs alone.
"""

import math
from collections.abc import Sequence
from typing import TypeAlias

import numpy as np

from quasarmix.core.arrays import Floats
from quasarmix.core.compiled.lanes import WIDE
from quasarmix.core.records import Row
from quasarmix.lightcurve import LightCurve
from quasarmix.processes import Curve, centre_and_scatter, gaps_of
from .columns import DEPARTURE_COLUMNS
from .evidence import weigh_evidence
from .kernels.nights import FEWEST_NIGHTS, is_spike, nights_of, running_median
from .kernels.searches import best_bump, bump, periodogram, trial_bumps
from .red_noise import RedNoise, clean_nights

_SHORTEST_PERIOD, _FEWEST_CYCLES, _OVERSAMPLING, _MOST_FREQUENCIES = 3.0, 2.5, 4, 40_000
_GAIN_TO_CONFIRM = 11.0
_PLAUSIBLE_FACTORS, _SLIGHT_GAIN = (0.75, 1.3), 2.0
# The steps of each filter, with the constant and the values as it whitens them.
_Filters: TypeAlias = list[tuple[Floats, Floats]]


def departures_of(lc: LightCurve, series: Sequence[LightCurve]) -> Row:
    """Return the `DEPARTURE_COLUMNS`. The errors are those of the worst of the `series`."""
    row: Row = dict.fromkeys(DEPARTURE_COLUMNS, math.nan)
    night = nights_of(lc.time)
    if night[-1] >= FEWEST_NIGHTS:
        # The quick grid of walks can misjudge a long curve's gains by as much as a flag needs.
        for fineness in (1, 2):
            signals = best_signals(clean_nights(lc.time, lc.value, lc.error, night, fineness))
            if max(signals["evidence_periodic"], signals["evidence_flare"]) < _GAIN_TO_CONFIRM:
                break
        row |= signals
    tested = [_error_factor(each) for each in series if len(each) > FEWEST_NIGHTS and each.baseline]
    if tested:
        row["evidence_errors"], row["error_factor"] = max(tested)
    return row


def best_signals(nights: RedNoise) -> Row:
    """Return the columns of the period and of the flare."""
    filters = [(steps, nights.whitened(steps)) for steps in map(nights.steps, (nights.walk, None))]
    return _best_period(nights, filters) | _best_flare(nights, filters)


def _best_period(nights: RedNoise, filters: _Filters) -> Row:
    """Find the highest peak against red and against white noise, and refit the walk with each."""
    spacing, time = 1 / (_OVERSAMPLING * nights.baseline), nights.time - nights.time[0]
    first = round(_FEWEST_CYCLES * _OVERSAMPLING) - 1
    count = min(math.ceil(1 / (_SHORTEST_PERIOD * spacing)), _MOST_FREQUENCIES)
    count, peaks = max(count, first + 3) // 4 * 4 + 4, {}  # the classifier's traits rest on this
    for steps, white in filters:
        power = periodogram(time, steps, white, spacing, math.ceil(count / WIDE))[:count]
        peak = first + int(power[first:-1].argmax())
        left, middle, right = power[peak - 1 : peak + 2].tolist()
        shift = 0.5 * (right - left) / max(2 * middle - left - right, abs(right - left), 1e-300)
        peaks[peak] = spacing * (peak + 1 + shift)
    gain, frequency = max(
        (nights.gain(np.cos(math.tau * f * time), np.sin(math.tau * f * time)), f)
        for f in peaks.values()
    )
    return {"evidence_periodic": gain, "best_period": 1 / float(frequency)}


def _best_flare(nights: RedNoise, filters: _Filters) -> Row:
    """Match bumps of many widths about the curve's extremes, and refit the walk with the best."""
    time = nights.time
    trials = trial_bumps(time, running_median(nights.value), min(2 * nights.cadence, 5.0))
    heights = dict(best_bump(time, *each, trials) for each in filters)
    heights.pop(-1, None)
    if not heights:
        return {"evidence_flare": 0.0}
    gain, best = max((nights.gain(bump(time, *trials[:, each])), each) for each in heights)
    centre, rise, fall = trials[:, best].tolist()
    row = {"evidence_flare": gain, "flare_time": centre, "flare_length": rise + fall}
    return row | {"flare_size": nights.unit * heights[best]}


def _error_factor(lc: LightCurve) -> tuple[float, float]:
    """Return the gain from scaling the errors, and the factor."""
    kept = ~is_spike(lc.value, lc.error)
    if not len(time := lc.time[kept]) or time[0] == time[-1]:
        return 0.0, 1.0
    walk = RedNoise(time, lc.value[kept], lc.error[kept]).walk
    factor, gain = max(walk.scale**0.5, 1e-3), max(walk.gain_of_scale, 0.0)
    if gain < _SLIGHT_GAIN or _PLAUSIBLE_FACTORS[0] < factor < _PLAUSIBLE_FACTORS[1]:
        return gain, factor
    # Outliers that are left would pass for large errors, so the robust likelihood decides.
    centre, scatter = centre_and_scatter(lc)
    curve = Curve(gaps_of(lc.time), (lc.value - centre) / scatter, (lc.error / scatter) ** 2)
    tried = [1.0, *(factor * np.array([0.8, 1.0, 1.25])).tolist()]
    heights = [weigh_evidence(curve._replace(variance=f * f * curve.variance)).best for f in tried]
    return max(heights) - heights[0], tried[int(np.argmax(heights))]
