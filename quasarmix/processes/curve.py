"""A light curve as kernels take it: plain arrays, centred, with a scatter of about one."""

import math
from typing import NamedTuple, NoReturn

import numpy as np

from quasarmix.core.arrays import Bools, Floats, Ints, median
from quasarmix.core.exceptions import QuasarmixError
from quasarmix.lightcurve import LightCurve, input_of_each_epoch, inputs_of, label

#: Beyond this ratio to the scatter, float64 cannot hold a value or an error beside the others.
WIDEST_RATIO = 1e15
#: The standard deviation of a normal distribution over its median absolute deviation.
SD_PER_MAD = 1.4826
#: A time to predict at joins a curve as an epoch of this variance, which weighs nothing.
UNOBSERVED = 1e30
_MOST_EPOCHS_NAMED = 5


class OutOfRangeError(QuasarmixError):
    """Some epochs are too large or too small to be computed with beside the others."""


class Curve(NamedTuple):
    """The epochs in the kernels' units.

    `value` and `variance` may have a column for each chain, as they do in a joint fit.
    """

    #: Days since the last epoch. The first is infinite, which makes the process start stationary.
    gap: Floats
    value: Floats
    #: The square of the stated error.
    variance: Floats


def centre_and_scatter(lc: LightCurve) -> tuple[float, float]:
    """Return the median, and the larger of the robust standard deviation and the median error."""
    centre = median(lc.value)
    robust_sd = SD_PER_MAD * median(np.abs(lc.value - centre))
    return centre, max(robust_sd, median(lc.error))


def standard_curve(lc: LightCurve, centre: float, scale: float) -> Curve:
    """Return the epochs as (value − centre) / scale, or raise `OutOfRangeError`."""
    value = (lc.value - centre) / scale
    error = lc.error / scale
    is_faulty = is_out_of_range(value, error)
    if is_faulty.any():
        refuse_out_of_range(lc, np.flatnonzero(is_faulty))
    return Curve(gaps_of(lc.time), value, error * error)


def gaps_of(time: Floats) -> Floats:
    """Return the `Curve.gap` of times that are in order."""
    gap = np.empty(len(time))
    gap[0] = math.inf
    gap[1:] = time[1:] - time[:-1]
    return gap


def interleaved(epochs: Floats, days: Floats) -> tuple[Floats, Ints, Ints]:
    """Return the gaps of both sets of times together, and the positions of each set among them."""
    times = np.concatenate([epochs, days])
    order = np.argsort(times, kind="stable")
    position = np.empty_like(order)
    position[order] = np.arange(len(order))
    return gaps_of(times[order]), position[: len(epochs)], position[len(epochs) :]


def is_out_of_range(value: Floats, error: Floats) -> Bools:
    """Mark the standardised epochs that the kernels cannot hold."""
    return (np.maximum(np.abs(value), error) > WIDEST_RATIO) | (error < 1 / WIDEST_RATIO)


def refuse_out_of_range(lc: LightCurve, faulty: Ints) -> NoReturn:
    """Name the epochs of `lc` that `is_out_of_range` marked."""
    in_input_order = faulty[np.argsort(lc.rows[faulty])]
    named = [describe_epoch(lc, epoch) for epoch in in_input_order[:_MOST_EPOCHS_NAMED]]
    if len(faulty) > len(named):
        named.append(f"and {len(faulty) - len(named):,} more")
    raise OutOfRangeError(
        f"{lc.origin.source or label(lc)}: the values and errors span more than 15 orders of "
        f"magnitude because of {', '.join(named)}. Such numbers usually mark missing data or a "
        "failed measurement; remove those rows"
    )


def describe_epoch(lc: LightCurve, epoch: int) -> str:
    """Say where to find an epoch in the input, whose data rows are counted from 1."""
    numbers = f"t = {lc.time[epoch]:.10g}, {lc.value[epoch]:.3g} ± {lc.error[epoch]:.3g}"
    place = f"data row {lc.rows[epoch] + 1}"
    if lc.origin.joined:
        place += f" of {inputs_of(lc)[input_of_each_epoch(lc)[epoch]]}"
    return f"{place} ({numbers})"
