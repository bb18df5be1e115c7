"""The epochs of all curves in order of time, once each curve is shifted by its lag.

Each lane has its own lags, and so its own order.
"""

import math
from typing import NamedTuple

import numpy as np

from quasarmix.core.arrays import Floats, Ints
from quasarmix.core.compiled.jit import inlined, part
from quasarmix.core.compiled.lanes import WIDE, filled, load_wide, store, where


class Epochs(NamedTuple):
    """The curves laid end to end, each in order of time, in the kernels' units."""

    time: Floats
    value: Floats
    variance: Floats
    #: The number of each epoch's series. It is a float, since lanes hold nothing else.
    series: Floats
    #: Where each curve begins, and where the last one ends.
    bounds: Ints


class Merged(NamedTuple):
    """Each array has a column for each lane."""

    #: For each step of the filter, the epoch's place in `Epochs`, and what the filter needs of it.
    order: Ints
    gap: Floats
    value: Floats
    variance: Floats
    series: Floats
    #: For each curve, the place of its next epoch and that epoch's shifted time.
    next_epoch: Ints
    next_time: Floats


def new_merged(epochs: Epochs) -> Merged:
    by_epoch = (len(epochs.time), WIDE)
    by_curve = (len(epochs.bounds) - 1, WIDE)
    return Merged(
        order=np.zeros(by_epoch, dtype=np.int64),
        gap=np.zeros(by_epoch),
        value=np.zeros(by_epoch),
        variance=np.zeros(by_epoch),
        series=np.zeros(by_epoch),
        next_epoch=np.zeros(by_curve, dtype=np.int64),
        next_time=np.zeros(by_curve),
    )


@inlined
def _move_to(
    epochs: Epochs, shifts: Floats, merged: Merged, curve: int, lane: int, epoch: int
) -> None:
    """Make `epoch` the next of a curve in one lane."""
    merged.next_epoch[curve, lane] = epoch
    if epoch < epochs.bounds[curve + 1]:
        merged.next_time[curve, lane] = epochs.time[epoch] - shifts[curve, lane]
    else:
        merged.next_time[curve, lane] = math.inf


@part
def merge(
    epochs: Epochs, shifts: Floats, inflation: Floats, merged: Merged, merged_inflation: Floats
) -> None:
    """Fill `merged`, and put the inflations in its order. The shifts must all be finite."""
    for curve in range(len(shifts)):
        for lane in range(WIDE):
            _move_to(epochs, shifts, merged, curve, lane, epochs.bounds[curve])

    previous = load_wide(merged.next_time, 0)
    for step in range(len(epochs.time)):
        earliest = load_wide(merged.next_time, 0)
        chosen = filled(earliest, 0.0)
        for curve in range(1, len(shifts)):
            time = load_wide(merged.next_time, curve)
            chosen = where(time < earliest, curve, chosen)
            earliest = where(time < earliest, time, earliest)
        store(merged.gap, step, earliest - (previous if step else earliest))
        previous = earliest

        # The row is borrowed until each lane has read its curve from it.
        store(merged.series, step, chosen)
        for lane in range(WIDE):
            curve = int(merged.series[step, lane])
            epoch = merged.next_epoch[curve, lane]
            merged.order[step, lane] = epoch
            merged.value[step, lane] = epochs.value[epoch]
            merged.variance[step, lane] = epochs.variance[epoch]
            merged.series[step, lane] = epochs.series[epoch]
            merged_inflation[step, lane] = inflation[epoch, lane]
            _move_to(epochs, shifts, merged, curve, lane, epoch + 1)


@part
def unmerge(merged: Merged, by_step: Floats, by_epoch: Floats) -> None:
    """Put an array that follows the filter's steps back in the order of `Epochs`."""
    for step in range(len(by_step)):
        for lane in range(WIDE):
            by_epoch[merged.order[step, lane], lane] = by_step[step, lane]
