"""Which dates a light curve's times stand for, and the same dates counted in other ways."""

from collections.abc import Sequence

import numpy as np

from quasarmix.core.arrays import JD_OF_MJD_ZERO, MJD_RANGE, Bools, Floats
from quasarmix.core.exceptions import QuasarmixError, warn
from quasarmix.lightcurve import LightCurve

# A time is too far from the data for a forecast if it is more than this many baselines away.
# That distance, the reach, is kept between a year and a century.
_BASELINES_IN_REACH = 5
_SHORTEST_REACH = 365.25
_LONGEST_REACH = 36_525.0


def mjd_of_zero(lc: LightCurve) -> float | None:
    """Return the MJD at which the curve's times are 0, or None if they are not known as dates."""
    stated = [] if lc.origin.has_times_converted_to_mjd else _stated_zeros(lc)
    earliest, latest = MJD_RANGE
    for zero in (-JD_OF_MJD_ZERO, *stated, 0.0):
        if earliest < lc.time[0] + zero and lc.time[-1] + zero < latest:
            return zero
    return None


def _stated_zeros(lc: LightCurve) -> list[float]:
    """Return, as MJDs, the zeros that the input stated for its times."""
    return [zero.mjd for zero in lc.origin.stated_time_zeros]


def from_mjd(mjd: Floats, curves: Sequence[LightCurve]) -> Floats:
    """Return dates on the time axis that the curves share."""
    zero = mjd_of_zero(max(curves, key=len))
    if zero is None:
        raise QuasarmixError(
            f"the light curve starts at {curves[0].time[0]:g}, which is neither an MJD nor a JD, "
            "so dates cannot be placed on it; give the times as days on its own axis"
        )
    return mjd - zero


def on_axis_of(days: Floats, curves: Sequence[LightCurve]) -> Floats:
    """Move days onto the curves' time axis, if they plainly count from another zero.

    The other zeros are those of MJD and JD, and any that an input stated, as in HJD-2450000. Days
    that are near the epochs as they stand, or that are ambiguous, are returned unchanged.
    """
    is_far = _is_far(days, curves)
    zero_of_axis = mjd_of_zero(max(curves, key=len))
    if zero_of_axis is None or not is_far.any():
        return days

    zeros = {0.0, -JD_OF_MJD_ZERO}
    for lc in curves:
        zeros.update(_stated_zeros(lc))
    # Each row holds the far days as they would be if they counted from one of the zeros.
    readings = np.array([days[is_far] + (zero - zero_of_axis) for zero in sorted(zeros)])
    distances = _distance(readings, curves)

    # With two reduced zeros, a time may fall among the epochs in either reading.
    first_inside = np.where(distances == 0, readings, np.inf).min(axis=0)
    last_inside = np.where(distances == 0, readings, -np.inf).max(axis=0)
    if (last_inside - first_inside > 1).any():
        return days

    best_reading = distances.argmin(axis=0)
    nearest = readings[best_reading, np.arange(len(best_reading))]
    is_still_far = _is_far(nearest, curves)
    # Beside times that are right as they stand, far ones may just be the end of a long forecast.
    if is_still_far.all() or (is_still_far.any() and not is_far.all()):
        return days

    converted = days.copy()
    converted[is_far] = nearest
    return converted


def warn_if_far(days: Floats, curves: Sequence[LightCurve]) -> None:
    """Warn if no time is near enough to the epochs for them to say anything of it."""
    if len(days) and _is_far(days, curves).all():
        first, last = _span(curves)
        warn(
            f"the times to predict at ({days.min():.10g} to {days.max():.10g}) are all far outside "
            f"the data ({first:.10g} to {last:.10g}), where the prediction is little more than "
            "the long-term mean; give days on the axis of fit.light_curve.time"
        )


def _span(curves: Sequence[LightCurve]) -> tuple[float, float]:
    return min(lc.time[0] for lc in curves), max(lc.time[-1] for lc in curves)


def _distance(days: Floats, curves: Sequence[LightCurve]) -> Floats:
    """Return the days before the first epoch or after the last, and 0 between them."""
    first, last = _span(curves)
    return np.abs(days - days.clip(first, last))


def _is_far(days: Floats, curves: Sequence[LightCurve]) -> Bools:
    first, last = _span(curves)
    reach = np.clip(_BASELINES_IN_REACH * (last - first), _SHORTEST_REACH, _LONGEST_REACH)
    return _distance(days, curves) > reach
