"""One look at many curves together, which spares most of them the checks of a single curve.

On a short curve, numpy's overhead for each call costs far more than the arithmetic. A screen
therefore asks of all the curves at once whether a check could find anything. It may say yes in
vain, but must never say no in error. Only the checks themselves drop rows or word a warning.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from quasarmix.core.arrays import Bools, Floats, Ints
from quasarmix.lightcurve import MAGNITUDE_ERROR_LIMIT, MAGNITUDE_LIMIT
from ..doubts.merged import MergedCurveChecks
from ..doubts.quantity import QuantityChecks
from ..doubts.rows import may_have_collapsed
from .missing import equals_a_mark, may_have_no_data_times
from .stack import Extremes, Stack
from .times import Times

#: About so many rows are screened together, which bounds the memory. A longer curve is not
#: screened, since the overhead of checking it is slight.
ROWS_AT_ONCE = 65_536
#: The screen costs as much as checking a few curves, so fewer than this are not screened.
FEWEST_CURVES = 4
# `LightCurve` asks whether magnitudes are really flux only at errors far below this.
_SMALL_MAGNITUDE_ERROR = 1e-6


class Verdict(NamedTuple):
    """Which checks a curve still needs. By default it needs them all."""

    #: If its rows need no cleaning, their positions in order of time.
    order: Ints | None = None
    may_have_odd_values: bool = True
    may_be_merged: bool = True


class Screen(NamedTuple):
    """The screen for the curves of one series. Its arrays have an element for each table row."""

    times: Times
    value: Floats
    error: Floats
    #: The rows with a cell that could not be parsed.
    unreadable: Bools
    are_magnitudes: bool
    quantity: QuantityChecks
    merged: MergedCurveChecks

    def verdicts(self, rows_of_curves: Sequence[Ints]) -> list[Verdict]:
        """Return a verdict on each curve, given its rows in ascending order."""
        verdicts = [Verdict()] * len(rows_of_curves)
        screened = {
            place: rows
            for place, rows in enumerate(rows_of_curves)
            if 0 < len(rows) <= ROWS_AT_ONCE
        }
        if len(screened) >= FEWEST_CURVES:
            with np.errstate(all="ignore"):  # the rows are not cleaned yet
                found = self._verdicts(list(screened.values()))
            for place, verdict in zip(screened, found, strict=True):
                verdicts[place] = verdict
        return verdicts

    def _verdicts(self, rows_of_curves: Sequence[Ints]) -> list[Verdict]:
        stack = Stack(rows_of_curves)
        orders = [self.times.days[rows].argsort(kind="stable") for rows in rows_of_curves]
        by_time = stack.rows[np.concatenate(orders) + stack.starts.repeat(stack.lengths)]
        days = self.times.days[by_time]
        value = self.value[by_time]
        error = self.error[by_time]
        values = stack.extremes(value)
        errors = stack.extremes(error)

        is_faulty = ~(np.isfinite(days) & np.isfinite(value) & np.isfinite(error))
        is_faulty |= self.unreadable[by_time]
        is_faulty |= _may_be_copies(stack, days, value)
        if not self.are_magnitudes:
            is_faulty |= equals_a_mark(value)
        needs_cleaning = stack.any(is_faulty)
        needs_cleaning |= may_have_no_data_times(stack.extremes(days))
        needs_cleaning |= self._are_out_of_range(values, errors)

        are_odd = self.quantity.suspects(values, errors) | may_have_collapsed(errors)
        zero = self.times.zero
        are_merged = self.merged.suspects(stack, self.times.days[stack.rows] + zero, days + zero)

        verdicts = list(map(Verdict, orders, are_odd.tolist(), are_merged.tolist()))
        # What holds of a curve's rows need not hold of those that cleaning leaves.
        for place in needs_cleaning.nonzero()[0]:
            verdicts[place] = Verdict()
        return verdicts

    def _are_out_of_range(self, values: Extremes, errors: Extremes) -> Bools:
        """Return the curves with a value or an error that `LightCurve` may drop or refuse."""
        if not self.are_magnitudes:
            return errors.least <= 0
        return (
            (values.least <= -MAGNITUDE_LIMIT)
            | (values.greatest >= MAGNITUDE_LIMIT)
            | (errors.least < _SMALL_MAGNITUDE_ERROR)
            | (errors.greatest >= MAGNITUDE_ERROR_LIMIT)
        )


def _may_be_copies(stack: Stack, days: Floats, value: Floats) -> Bools:
    """Mark some row of each curve that could have exact copies. Curves are in order of time."""
    is_repeat = stack.within_curves(days[1:] == days[:-1])
    has_same_value = value[1:] == value[:-1]
    # Among three epochs at one time, the copies need not be neighbours.
    is_repeat[1:] &= has_same_value | is_repeat[:-1]
    return is_repeat
