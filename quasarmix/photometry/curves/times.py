"""A table's times in days, and the signs that they are in another unit."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from quasarmix.core.arguments import spelled, spelled_with
from quasarmix.core.arrays import JD_OF_MJD_ZERO, Floats, Ints
from quasarmix.core.exceptions import QuasarmixError
from quasarmix.lightcurve import float32_doubt
from quasarmix.origin import TimeZero, time_zero_in
from quasarmix.tables import Columns, days_per, key
from ..options import ReadOptions
from ..roles.by_content import is_counter
from ..roles.layout import SeriesColumns
from ..roles.usual_names import names_days, time_unit_in

_YEAR = 365.25
# JD 10 million is the year 22666.
_LATEST_DAY = 1e7
# A gap this long lies between shortened Julian dates and full ones.
_GAP_BETWEEN_SCALES = 0.9 * JD_OF_MJD_ZERO
# From the first photographic plates, in 1880, to 2064.
_FIRST_MJD = 7_700
_LAST_MJD = 75_000
_FIRST_YEAR = 1880
_LAST_YEAR = 2064
_LONGEST_BASELINE = 150 * _YEAR
_LONGEST_UNDATED = 40 * _YEAR
_IF_SECONDS = f"if so, set {spelled_with(time_unit='s')}"


class Times:
    """The time column of one series.

    Attributes
    ----------
    days, zero
        The times in days, and what must be added to them, which a FITS header may give.
    note
        What a user should know of the conversion or of the time system, if anything.
    zero_in_column, zeros_in_system
        As `Origin.zero_in_time_column` and `Origin.zeros_in_time_system`.
    """

    def __init__(
        self, table: Columns, series: SeriesColumns, options: ReadOptions, bare_name: str
    ) -> None:
        self._name = table.names[series.time]
        self._bare_name = bare_name
        self._may_count_epochs = key(bare_name).startswith("epoch")
        self._user_gave_unit = options.time_unit is not None
        self._is_unit_known = True
        #: The days in one unit of the column if that is float32, and otherwise 0.
        self._float32_scale = 0.0

        self.parsed = table.numbers(series.time)
        self.days = self.parsed.values
        self.zero = 0.0
        self.note = ""
        self.zero_in_column = time_zero_in(self._name)
        self.zeros_in_system: tuple[TimeZero, ...] = ()
        if not self.parsed.are_dates:
            self._convert_to_days(table, series, options)

    def _convert_to_days(self, table: Columns, series: SeriesColumns, options: ReadOptions) -> None:
        column_unit = table.unit(series.time) or time_unit_in(self._bare_name)
        # The header's keywords are about a plain TIME column, not an MJD beside it.
        is_julian = "jd" in key(self._name) or "JD" in column_unit
        meta = {} if is_julian else table.meta
        unit = options.time_unit or column_unit or str(meta.get("timeunit", ""))
        scale = days_per(unit)
        if scale is None:
            raise QuasarmixError(
                f"{self._name} is in {unit!r}, which is not a unit of time; set "
                f"{spelled('time_unit')} or {spelled('time_column')}"
            )

        self.days = self.days * scale
        self.zero = _zero_in_header(meta, scale)
        is_shortened = "jd24" in key(self._name)  # HJD − 2450000 may well be near 2000
        self._is_unit_known = bool(unit or series.time_system) or is_shortened
        if table.is_single_precision(series.time):
            self._float32_scale = scale

        if scale != 1 or self.zero:
            self.note = f"time converted from {unit or 'd'} to days"
            if self.zero:
                self.note += f", and the header's zero of {self.zero:.10g} d added"
        elif series.time_system.lower() not in ("", self._bare_name.lower()):
            system = unit if "JD" in unit else series.time_system
            self.note = f"time is {system}"
            if stated_zero := time_zero_in(system):
                self.zeros_in_system = (stated_zero,)

    def doubts(self, days: Floats, input_rows: Ints) -> Iterator[str]:
        """Yield the doubts about one curve's sorted `days`; refuse what cannot be days at all."""
        if not self._user_gave_unit:
            self._refuse_impossible(days, input_rows)
            if guess := self._other_unit(days):
                yield (
                    f"{self._name} runs from {days[0]:.7g} to {days[-1]:.7g} and is read as days, "
                    f"but {guess}"
                )
        if self._float32_scale and (doubt := float32_doubt(days, self._float32_scale)):
            yield doubt

    def _other_unit(self, days: Floats) -> str:
        """Say which other unit the times seem to be in, or return "" if days are plausible."""
        first = float(days[0])
        last = float(days[-1])
        if last - first > _LONGEST_BASELINE:
            years = (last - first) / _YEAR
            return f"that is {years:,.0f} years, so it may be in seconds; {_IF_SECONDS}"
        if self._is_unit_known:
            return ""
        if _FIRST_YEAR < first < last < _LAST_YEAR:
            return f"it looks like years; if so, set {spelled_with(time_unit='yr')}"
        if self._may_count_epochs and last > first and is_counter(days):
            return (
                "it looks like a count of epochs, which says nothing of the gaps between them; "
                f"if it is in days, set {spelled_with(time_unit='d')}"
            )

        shift = JD_OF_MJD_ZERO if first > JD_OF_MJD_ZERO else 0.0
        are_dates = first - shift > _FIRST_MJD and last - shift < _LAST_MJD
        is_long = last > _LAST_MJD or last - first > _LONGEST_UNDATED
        if is_long and not are_dates and not names_days(self._bare_name):
            return f"it looks like seconds; {_IF_SECONDS}"
        return ""

    def _refuse_impossible(self, days: Floats, input_rows: Ints) -> None:
        if days[-1] > _LATEST_DAY:
            advice = f"write dates as 2020-01-31 or, for seconds, set {spelled_with(time_unit='s')}"
            median = days[len(days) // 2]
            if median < _LATEST_DAY and names_days(self._bare_name):
                advice = "correct or empty that cell"
            raise QuasarmixError(
                f"{self._name} reaches {days[-1]:.10g} in data row {input_rows[-1] + 1}, which "
                f"is no number of days; {advice}"
            )
        may_mix = days[-1] > JD_OF_MJD_ZERO and days[-1] - days[0] > _GAP_BETWEEN_SCALES
        if may_mix and np.diff(days).max() > _GAP_BETWEEN_SCALES:
            raise QuasarmixError(
                f"{self._name} mixes full Julian dates ({days[-1]:.1f} in data row "
                f"{input_rows[-1] + 1}) with shortened ones ({days[0]:.1f} in data row "
                f"{input_rows[0] + 1}); put all times on one scale"
            )


def _zero_in_header(meta: Mapping[str, Any], column_scale: float) -> float:
    """Return the MJD of time 0, or the days to add if the header has no reference date."""

    def number(whole: str, integer: str = "", fraction: str = "") -> float:
        """Read a keyword, which FITS may split into an integer and a fractional part."""
        names = (integer, fraction) if integer in meta else (whole,)
        try:
            return sum(float(meta.get(name) or 0) for name in names)
        except (TypeError, ValueError) as error:
            raise QuasarmixError(f"the header's {names[0].upper()} is not a number") from error

    reference_jd = number("jdref", "jdrefi", "jdreff")
    reference_mjd = number("mjdref", "mjdrefi", "mjdreff")
    # astropy writes a JDREF of 0 above times that are whole dates already.
    if reference_jd and not reference_mjd:
        reference_mjd = reference_jd - JD_OF_MJD_ZERO

    header_scale = days_per(str(meta["timeunit"])) if meta.get("timeunit") else None
    offset = number("timezero", "timezeri", "timezerf") or number("timeoffs")
    return reference_mjd + offset * (header_scale or column_scale)
