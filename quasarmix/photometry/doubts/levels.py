"""Whether groups of a curve's epochs lie at levels that its own variability cannot explain.

A quasar wanders, so the groups' means differ whenever they cover different times. Only epochs of
different groups that are close in time can show an offset.
"""

import numpy as np

from quasarmix.core.arrays import Floats, Ints
from quasarmix.lightcurve import LightCurve

_MOST_GROUPS = 40
_FEWEST_IN_GROUP = 3
# With fewer changes to and from a group, their scatter is unknown and each is judged alone.
_FEWEST_CHANGES = 8
# Standard deviations. On real quasars with made-up groups, these raise under 1% false alarms.
_SIGNIFICANCE, _STEP_SIGNIFICANCE = 5.0, 4.5
# In units of the typical error: a smaller offset hardly changes a fit.
_SMALLEST_OFFSET = 1.5
_MOST_IN_BIN = 12
_SD_PER_MAD = 1.4826


def offset_group(lc: LightCurve, codes: Ints) -> tuple[int, float] | None:
    """Return the code of a group that is clearly offset from the others, and its offset."""
    if (codes == codes[0]).all():
        return None
    distinct, groups, sizes = np.unique(codes, return_inverse=True, return_counts=True)
    if len(distinct) > min(_MOST_GROUPS, len(codes) / _FEWEST_IN_GROUP):
        return None
    changes = np.flatnonzero(groups[1:] != groups[:-1])
    jumps, error = lc.value[changes + 1] - lc.value[changes], float(np.median(lc.error))
    before, after = groups[changes], groups[changes + 1]
    for group in np.argsort(sizes, kind="stable")[: 1 if len(sizes) == 2 else None]:
        if not _FEWEST_IN_GROUP <= sizes[group] <= len(codes) - _FEWEST_IN_GROUP:
            continue
        own = np.concatenate([jumps[after == group], -jumps[before == group]])
        if len(own) >= _FEWEST_CHANGES:
            offset = _interleaved_offset(own, error)
        else:
            places = changes[(before == group) | (after == group)]
            offset = max((_step(lc, groups, group, at, error) for at in places), key=abs)
        if offset:
            return int(distinct[group]), offset
    return None


def _interleaved_offset(jumps: Floats, error: float) -> float:
    """Return the median of the jumps into a group, or 0 if chance could give it."""
    offset = float(np.median(jumps))
    robust = _SD_PER_MAD * float(np.median(np.abs(jumps - offset)))
    scatter = max(min(robust, float(jumps.std(ddof=1))), 2**0.5 * error)
    # A median's error is 1.25 times a mean's, and neighbouring jumps share an epoch.
    uncertainty = 1.25 * scatter * (1.5 / len(jumps)) ** 0.5
    return offset * (abs(offset) > max(_SIGNIFICANCE * uncertainty, _SMALLEST_OFFSET * error))


def _step(lc: LightCurve, groups: Ints, group: int, change: int, error: float) -> float:
    """Return a group's offset at one change, or 0 if the curve moves as much within groups."""
    inside, outside = np.flatnonzero(groups == group), np.flatnonzero(groups != group)
    per_bin = int(np.clip(min(len(inside), len(outside)) // 8, 1, _MOST_IN_BIN))
    near = [
        side[np.argsort(np.abs(side - change - 0.5))[: max(per_bin, _FEWEST_IN_GROUP)]]
        for side in (inside, outside)
    ]
    step = float(np.median(lc.value[near[0]]) - np.median(lc.value[near[1]]))
    if abs(step) < _SMALLEST_OFFSET * error:
        return 0.0
    lag = float(np.abs(lc.time[near[0], None] - lc.time[near[1]]).mean())
    usual = max(_change_within(lc, groups, per_bin, lag), error * (2 / per_bin) ** 0.5)
    return step * (abs(step) > _STEP_SIGNIFICANCE * usual)


def _change_within(lc: LightCurve, groups: Ints, per_bin: int, lag: float) -> float:
    """Return the rms change of binned values over `lag`; for shorter groups, a random walk's."""
    squares = []
    for group in range(groups.max() + 1):
        rows = np.flatnonzero(groups == group)
        bins = rows[: len(rows) // per_bin * per_bin].reshape(-1, per_bin)
        if len(bins) < 2:
            continue
        time, value = np.median(lc.time[bins], axis=1), np.median(lc.value[bins], axis=1)
        reach = min(lag, (time[-1] - time[0]) / 2)
        later = np.searchsorted(time, time + reach, side="right")
        first = np.flatnonzero(later < len(time))
        spans = time[later[first]] - time[first]
        squares.append((value[later[first]] - value[first]) ** 2 * np.maximum(lag / spans, 1))
    pooled = np.concatenate(squares) if squares else ()
    return float(np.sqrt(np.mean(pooled))) if len(pooled) >= _FEWEST_IN_GROUP else np.inf
