"""Whether groups of a curve's epochs lie at levels that its own variability cannot explain.

A quasar wanders, so the groups' means differ whenever they cover different times. Only epochs of
different groups that are close in time can show an offset. So the evidence lies at the changes:
the places where one epoch is of one group and the next is of another.
"""

import numpy as np

from quasarmix.core.arrays import Floats, Ints
from quasarmix.lightcurve import LightCurve

_MOST_GROUPS = 40
_FEWEST_IN_GROUP = 3
# With fewer changes to and from a group, their scatter is unknown and each is judged alone.
_FEWEST_CHANGES = 8
# Standard deviations. On real quasars with made-up groups, these raise under 1% false alarms.
_INTERLEAVED_SIGNIFICANCE = 5.0
_STEP_SIGNIFICANCE = 4.5
# In units of the typical error: a smaller offset hardly changes a fit.
_SMALLEST_OFFSET = 1.5
# At a step, epochs are binned so that the smaller side has about this many bins.
_BINS_PER_SIDE = 8
_MOST_IN_BIN = 12
# A normal distribution's standard deviation over its median absolute deviation.
_SD_PER_MAD = 1.4826
# The standard error of a median over that of a mean.
_MEDIAN_ERROR_RATIO = 1.25
# Neighbouring jumps share an epoch, which raises the variance of their average by this factor.
_SHARED_EPOCH_FACTOR = 1.5


def offset_group(lc: LightCurve, codes: Ints) -> tuple[int, float] | None:
    """Return the code of a group that is clearly offset from the others, and its offset.

    `codes` gives each epoch's group. The smallest groups are tried first.
    """
    if (codes == codes[0]).all():
        return None
    distinct_codes, groups, sizes = np.unique(codes, return_inverse=True, return_counts=True)
    if len(distinct_codes) > min(_MOST_GROUPS, len(codes) / _FEWEST_IN_GROUP):
        return None

    typical_error = float(np.median(lc.error))
    changes = np.flatnonzero(groups[1:] != groups[:-1])
    jumps = lc.value[changes + 1] - lc.value[changes]
    group_before = groups[changes]
    group_after = groups[changes + 1]

    candidates = np.argsort(sizes, kind="stable")
    if len(candidates) == 2:
        # The larger group's offset is only the opposite of the smaller one's.
        candidates = candidates[:1]

    for group in candidates:
        if not _FEWEST_IN_GROUP <= sizes[group] <= len(codes) - _FEWEST_IN_GROUP:
            continue
        enters = group_after == group
        leaves = group_before == group
        jumps_into_group = np.concatenate([jumps[enters], -jumps[leaves]])
        if len(jumps_into_group) >= _FEWEST_CHANGES:
            offset = _interleaved_offset(jumps_into_group, typical_error)
        else:
            steps = [
                _step_offset(lc, groups, group, change, typical_error)
                for change in changes[leaves | enters]
            ]
            offset = max(steps, key=abs)
        if offset:
            return int(distinct_codes[group]), offset
    return None


def _interleaved_offset(jumps: Floats, typical_error: float) -> float:
    """Return the median of the jumps into a group, or 0 if chance could give it."""
    offset = float(np.median(jumps))
    robust_sd = _SD_PER_MAD * float(np.median(np.abs(jumps - offset)))
    scatter = min(robust_sd, float(jumps.std(ddof=1)))
    # A jump is the difference of two epochs, so their errors alone give it this much scatter.
    scatter = max(scatter, 2**0.5 * typical_error)

    uncertainty = _MEDIAN_ERROR_RATIO * scatter * (_SHARED_EPOCH_FACTOR / len(jumps)) ** 0.5
    threshold = max(_INTERLEAVED_SIGNIFICANCE * uncertainty, _SMALLEST_OFFSET * typical_error)
    return offset if abs(offset) > threshold else 0.0


def _step_offset(
    lc: LightCurve, groups: Ints, group: int, change: int, typical_error: float
) -> float:
    """Return a group's offset at one change, or 0 if the curve moves as much within groups."""
    inside = np.flatnonzero(groups == group)
    outside = np.flatnonzero(groups != group)
    smaller_side = min(len(inside), len(outside))
    per_bin = int(np.clip(smaller_side // _BINS_PER_SIDE, 1, _MOST_IN_BIN))

    n_compared = max(per_bin, _FEWEST_IN_GROUP)
    near_inside = _nearest_to_change(inside, change, n_compared)
    near_outside = _nearest_to_change(outside, change, n_compared)
    step = float(np.median(lc.value[near_inside]) - np.median(lc.value[near_outside]))
    if abs(step) < _SMALLEST_OFFSET * typical_error:
        return 0.0

    lag = float(np.abs(lc.time[near_inside, None] - lc.time[near_outside]).mean())
    step_from_noise = typical_error * (2 / per_bin) ** 0.5
    usual_step = max(_rms_step_within_groups(lc, groups, per_bin, lag), step_from_noise)
    return step if abs(step) > _STEP_SIGNIFICANCE * usual_step else 0.0


def _nearest_to_change(epochs: Ints, change: int, count: int) -> Ints:
    """Return the `count` of these epochs that are nearest to the gap after the epoch `change`."""
    distance = np.abs(epochs - change - 0.5)
    return epochs[np.argsort(distance)[:count]]


def _rms_step_within_groups(lc: LightCurve, groups: Ints, per_bin: int, lag: float) -> float:
    """Return the rms difference of binned values that are `lag` apart and in the same group.

    In a group that is too short for this lag, a shorter one is used, and the squared difference
    is scaled up as for a random walk. The result is infinite if there are too few differences.
    """
    squares = []
    for group in range(groups.max() + 1):
        epochs = np.flatnonzero(groups == group)
        n_bins = len(epochs) // per_bin
        if n_bins < 2:
            continue
        bins = epochs[: n_bins * per_bin].reshape(n_bins, per_bin)
        time = np.median(lc.time[bins], axis=1)
        value = np.median(lc.value[bins], axis=1)

        # Pair each bin with the first that is more than the lag after it.
        usable_lag = min(lag, (time[-1] - time[0]) / 2)
        partners = np.searchsorted(time, time + usable_lag, side="right")
        earlier = np.flatnonzero(partners < len(time))
        later = partners[earlier]
        spans = time[later] - time[earlier]
        squares.append((value[later] - value[earlier]) ** 2 * np.maximum(lag / spans, 1))

    if sum(map(len, squares)) < _FEWEST_IN_GROUP:
        return np.inf
    return float(np.sqrt(np.mean(np.concatenate(squares))))
