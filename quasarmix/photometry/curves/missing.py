"""Numbers that stand for missing data, such as a flux of -99 or a date of 0."""

import numpy as np

from quasarmix.core.arrays import Bools, Floats
from .stack import Extremes

_NO_DATA_MARKS = np.array(
    [-99.0, -99.9, -99.99, -99.999, -999.0, -999.9, -999.99, -9999.0, -99999.0]
)
# All of those marks lie below this.
_MARKS_BELOW = -98
# The year 1900.
_EARLIEST_MJD = 15_020
# Among dates, a time below this many days stands for a missing one.
_NEAR_ZERO = 10


def equals_a_mark(values: Floats) -> Bools:
    """Find the values that may be marks, whatever the other values are."""
    marked = values < _MARKS_BELOW
    if marked.any():
        marked[marked] = np.isclose(values[marked, None], _NO_DATA_MARKS, rtol=1e-7).any(axis=1)
    return marked


def is_no_data_mark(values: Floats) -> Bools:
    """Find marks such as -99, unless other numbers are near enough for them to be real."""
    marked = equals_a_mark(values)
    if not marked.any():
        return marked

    others = values[~marked & np.isfinite(values)]
    if not len(others):
        return marked
    gap = others.min() - values[marked].max()
    if gap > min(np.ptp(others), abs(_MARKS_BELOW)):
        return marked
    return np.zeros(len(values), dtype=bool)


def is_no_data_time(days: Floats) -> Bools:
    """Find times near 0, or marks such as -99, among dates."""
    is_early = days < _NEAR_ZERO
    if not is_early.any():
        return is_early

    later = days[days >= _NEAR_ZERO]
    are_dates = len(later) and later.min() > max(_EARLIEST_MJD, np.ptp(later))
    if are_dates:
        return is_early
    if np.all(days[days < 0] < _MARKS_BELOW):
        return is_no_data_mark(days)
    return np.zeros(len(days), dtype=bool)


def may_have_no_data_times(days: Extremes) -> Bools:
    """Return the curves in which `is_no_data_time` could find anything."""
    has_early_among_dates = (days.least < _NEAR_ZERO) & (days.greatest > _EARLIEST_MJD)
    return has_early_among_dates | (days.least < _MARKS_BELOW)
