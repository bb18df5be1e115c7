"""The rows of one series that are upper limits, or that the survey advises against."""

from functools import reduce
from operator import or_
from typing import NamedTuple

import numpy as np

from quasarmix.core.arguments import spelled_with
from quasarmix.core.arrays import Bools, Floats, Ints
from quasarmix.core.display import listed
from quasarmix.lightcurve import MAGNITUDE_ERROR_LIMIT, MAGNITUDE_LIMIT
from quasarmix.tables import Columns
from ..doubts.rows import is_large_share, look_ordinary
from ..roles.layout import SeriesColumns
from .limits import Limits

UPPER_LIMIT = "upper limit"
# Bad weather and bad pixels cost a survey fewer of its ordinary rows than this.
_LARGE_SHARE_CUT = 0.4
# A limit seldom looks like a measurement at all.
_LARGE_SHARE_OF_LIMITS = 0.25


class KeptRows(NamedTuple):
    """What the cuts leave of one curve's rows."""

    rows: Ints
    dropped: dict[str, int]
    doubts: list[str]


class Cuts:
    """The cuts of one series, worked out once for all the objects in the table.

    `written_limits` are the rows whose value or error is itself written as a limit, and
    `as_written` are the values before any conversion.
    """

    def __init__(
        self,
        table: Columns,
        series: SeriesColumns,
        limits: Limits,
        value: Floats,
        error: Floats,
        *,
        written_limits: Bools,
        as_written: Floats,
        are_magnitudes: bool,
    ) -> None:
        self._names = table.names
        self._value = value
        self._error = error
        self._are_magnitudes = are_magnitudes
        self._written_limits = written_limits
        self._limits = limits.of(series, as_written, are_magnitudes=are_magnitudes)
        self._may_be_detectors = limits.may_be_detectors
        self._flagged: dict[str, Bools] = {}
        for column, cut in series.cuts:
            if table.is_empty(column):
                continue
            if cut.on_text:
                labels = table.labels(column)
                rejected = np.asarray(cut.rejects(np.array(labels.names)))[labels.codes]
            else:
                rejected = cut.rejects(table.flags(column))
            reason = f"{table.names[column]} {cut.fault}"
            self._flagged[reason] = rejected | self._flagged.get(reason, False)

        marked = reduce(or_, [*self._limits.values(), *self._flagged.values()], written_limits)
        #: The rows that any cut or limit marks, or None if there are none.
        self._marked = marked if marked.any() else None

    def select(self, rows: Ints) -> KeptRows:
        """Apply the cuts to one curve's rows."""
        if self._marked is None or not self._marked[rows].any():
            return KeptRows(rows, {}, [])

        is_limit, doubts = self._limits_among(rows)
        dropped = {}
        if is_limit.any():
            dropped[UPPER_LIMIT] = int(np.count_nonzero(is_limit))
        measured = rows[~is_limit]

        is_cut = np.zeros(len(measured), dtype=bool)
        counts = {}
        for reason, flagged in self._flagged.items():
            if count := int(np.count_nonzero(flagged[measured] & ~is_cut)):
                counts[reason] = count
                is_cut |= flagged[measured]
        kept = measured[~is_cut]

        if self._are_many_and_ordinary(measured[is_cut], kept, _LARGE_SHARE_CUT):
            reasons = listed(sorted(counts, key=counts.__getitem__, reverse=True))
            doubts.append(
                f"the survey's cuts ({reasons}) drop {np.count_nonzero(is_cut)} of {len(rows)} "
                "rows, whose values and errors look like the others'; if the flags are not the "
                f"survey's own, keep the rows with {spelled_with(quality_cuts=False)}"
            )
        return KeptRows(kept, dropped | counts, doubts)

    def advice(self, dropped: dict[str, int]) -> str:
        """Say which columns or option could restore a curve that lost all of its rows."""
        advice = ""
        if UPPER_LIMIT in dropped and self._limits:
            columns = listed(self._names[column] for column in self._limits)
            advice += f"; the limits are marked in {columns}"
        if not self._flagged.keys().isdisjoint(dropped):
            advice += f"; to keep the flagged rows use {spelled_with(quality_cuts=False)}"
        return advice

    def _limits_among(self, rows: Ints) -> tuple[Bools, list[str]]:
        """Return which of the rows are upper limits, and any warnings about that."""
        is_limit = self._written_limits[rows]
        doubts = []
        for column, marked_in_table in self._limits.items():
            marked = marked_in_table[rows]
            if not marked.any():
                continue
            name = self._names[column]
            others = rows[~marked & ~is_limit]
            if column in self._may_be_detectors and self._are_ordinary(rows[marked], others):
                # A limit among them still has no usable value or error, and is dropped for that.
                doubts.append(
                    f"{name} is 0 in {np.count_nonzero(marked)} of {len(rows)} rows that have "
                    "ordinary values and errors, so it is taken for a detector's number and they "
                    "are kept; if they are upper limits, rename the column to detected"
                )
                continue
            if self._are_many_and_ordinary(rows[marked], others, _LARGE_SHARE_OF_LIMITS):
                doubts.append(
                    f"{name} marks {np.count_nonzero(marked)} of {len(rows)} rows as upper limits, "
                    "which are dropped, but their values and errors look like the others'; if "
                    "they are measurements, remove that column"
                )
            is_limit = is_limit | marked
        return is_limit, doubts

    def _usable(self, rows: Ints) -> Ints:
        value = self._value[rows]
        error = self._error[rows]
        is_usable = np.isfinite(value) & np.isfinite(error) & (error > 0)
        if self._are_magnitudes:
            is_usable &= (np.abs(value) < MAGNITUDE_LIMIT) & (error < MAGNITUDE_ERROR_LIMIT)
        return rows[is_usable]

    def _are_ordinary(self, rows: Ints, others: Ints) -> bool:
        """Whether most of `rows` are measurements, and like the `others` if there are any."""
        usable = self._usable(rows)
        others = self._usable(others)
        if 2 * len(usable) <= len(rows):
            return False
        return not len(others) or self._look_alike(usable, others)

    def _are_many_and_ordinary(self, dropped: Ints, kept: Ints, share: float) -> bool:
        """Whether the dropped rows are a large `share`, and look like the kept measurements."""
        if not is_large_share(len(dropped), 0, share):
            return False
        dropped = self._usable(dropped)
        kept = self._usable(kept)
        if not (len(kept) and is_large_share(len(dropped), len(kept), share)):
            return False
        return self._look_alike(dropped, kept)

    def _look_alike(self, rows: Ints, others: Ints) -> bool:
        value = self._value
        error = self._error
        return look_ordinary(value[rows], error[rows], value[others], error[others])
