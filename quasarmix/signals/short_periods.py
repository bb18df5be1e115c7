"""The search for periods under three days, where most variable stars are. Only classes use it."""

import math
from typing import NamedTuple

import numpy as np

from quasarmix.core.arrays import Floats, Ints, read_only
from quasarmix.lightcurve import LightCurve
from .periods import SHORTEST_PERIOD, power_under
from .red_noise import clean_nights

# From 2.4 hours, which is half of the period of the closest binaries.
_RANGE = (0.1, SHORTEST_PERIOD)
# Epochs within this many days are averaged. They share errors, and would mimic a short period.
_LONGEST_VISIT = 0.025
# The cost grows as visits × baseline, so a long curve is searched only where it is densest.
_MOST_VISITS = 400
_LONGEST_SPAN = 2000.0
_FEWEST_VISITS = 10
# In noise, the highest of n peaks gains about ln n. Real quasars' gain up to this much more.
_MARGIN_OF_CHANCE = 4.0


class ShortPeriod(NamedTuple):
    """The highest peak in the periodogram of the walk's residuals."""

    #: Its gain in ln likelihood, less what the highest peak seldom exceeds in noise.
    excess_gain: float
    visits: int


def best_short_period(lc: LightCurve) -> ShortPeriod:
    """Search the curve's densest stretch."""
    visit = _visits_of(lc.time)
    chosen = _densest(lc.time, visit)
    time, value, error = (read_only(column[chosen]) for column in (lc.time, lc.value, lc.error))
    visit = visit[chosen] - visit[chosen][0]
    if visit[-1] < _FEWEST_VISITS:
        return ShortPeriod(0.0, 1)

    visits = clean_nights(time, value, error, visit)
    frequencies, power = power_under(visits, visits.walk, _RANGE)
    count = len(visits.time)
    gain = visits.shrunk(-0.5 * count * math.log1p(-min(float(power.max()), 0.999)), 2)
    independent_frequencies = (frequencies[-1] - frequencies[0]) * visits.baseline
    return ShortPeriod(gain - math.log1p(independent_frequencies) - _MARGIN_OF_CHANCE, count)


def _visits_of(time: Floats) -> Ints:
    """Number the visits. One ends at a gap, or once it has lasted `_LONGEST_VISIT`."""
    follows_gap = np.diff(time, prepend=-np.inf) > _LONGEST_VISIT
    since_gap = time - np.maximum.accumulate(np.where(follows_gap, time, -np.inf))
    is_cut = np.diff(since_gap // _LONGEST_VISIT, prepend=0.0) > 0
    return np.cumsum(follows_gap | is_cut) - 1


def _densest(time: Floats, visit: Ints) -> slice:
    """Return the epochs of the most visits that the two limits allow, over the shortest time."""
    firsts = np.flatnonzero(np.diff(visit, prepend=-1))
    starts = time[firsts]
    counts = np.minimum(
        starts.searchsorted(starts + _LONGEST_SPAN) - np.arange(len(starts)), _MOST_VISITS
    )
    spans = starts[np.arange(len(starts)) + counts - 1] - starts
    best = np.lexsort((spans, -counts))[0]
    return slice(firsts[best], np.append(firsts, len(time))[best + counts[best]])
