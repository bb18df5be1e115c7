"""Parse the time, value and error columns of a table, and build light curves from its rows.

A series is one such set of columns. A table with a magnitude column for each band has several.
"""

from dataclasses import replace

import numpy as np

from quasarmix.core.arguments import replaced, spelled
from quasarmix.core.arrays import Bools, Floats, Ints, read_only
from quasarmix.core.exceptions import QuasarmixError, naming
from quasarmix.lightcurve import LightCurve, check_epoch_count, copies_among, describe_dropped
from quasarmix.origin import Origin
from quasarmix.tables import Columns, converted, unreadable_cell
from ..doubts.quantity import quantity_doubts
from ..doubts.rows import collapsed_errors
from ..flux import is_linear, magnitudes_per
from ..options import ReadOptions
from ..roles.error_columns import power_of_error, side_of
from ..roles.layout import Layout, SeriesColumns
from .cuts import Cuts, KeptRows
from .limits import Limits
from .times import Times
from .units import in_fitted_unit

_NO_DATA_MARKS = np.array(
    [-99.0, -99.9, -99.99, -99.999, -999.0, -999.9, -999.99, -9999.0, -99999.0]
)
# All of those marks lie below this.
_MARKS_BELOW = -98
# The year 1900.
_EARLIEST_MJD = 15_020
# Among dates, a time below this many days stands for a missing one.
_NEAR_ZERO = 10
# Up to this share of a curve's rows may equal others by chance.
_MOST_CHANCE_COPIES = 0.02


class Epochs:
    """The columns of one series, parsed once for all the objects in the table."""

    def __init__(
        self,
        table: Columns,
        layout: Layout,
        series: SeriesColumns,
        options: ReadOptions,
        limits: Limits,
    ) -> None:
        self._table = table
        self._layout = layout
        self._series = series
        self._options = options
        self._input_rows = table.input_rows()

        self._times = Times(table, series, options, layout.names[series.time])
        self._parsed = {series.time: self._times.parsed}
        for column in (series.value, series.error, series.other_error):
            if column is not None:
                self._parsed[column] = table.numbers(column)

        self._notes = [note for note in (series.measure.note, self._times.note) if note]
        #: The power of the standard error that the column holds: 2 for a variance, −2 for a weight.
        self._error_power = power_of_error(layout.names[series.error])
        self._kind = series.measure.kind
        self._flux_unit = series.measure.unit
        self._value, self._error = self._measurements()
        self._cuts = Cuts(
            table,
            series,
            limits,
            self._value,
            self._error,
            written_limits=self._written_limits(),
            as_written=self._parsed[series.value].values,
            are_magnitudes=self._kind == "mag",
        )

    def _measurements(self) -> tuple[Floats, Floats]:
        """Return values and errors in one unit, and settle whether they are magnitudes."""
        series = self._series
        measure = series.measure
        value = self._parsed[series.value].values
        error = self._standard_errors()
        if measure.convert:
            further_columns = [self._table.flags(column) for column in series.needs]
            with np.errstate(all="ignore"):
                return measure.convert(value, error, *further_columns)

        unit, error_unit = self._units()
        to_mag = magnitudes_per(unit)
        error_to_mag = magnitudes_per(error_unit)
        if to_mag and error_to_mag:
            self._kind = "mag"
            return value * to_mag, error * error_to_mag

        scale = 1.0 if error_unit == unit else converted(error_unit, unit)
        if scale is None:
            names = self._table.names
            raise QuasarmixError(
                f"{names[series.value]} is in {unit} but {names[series.error]} is in {error_unit}; "
                f"choose with {spelled('value_column')} and {spelled('error_column')}"
            )
        self._kind = "difference" if measure.kind == "difference" else "flux"
        self._flux_unit = unit or measure.unit
        return value, error * scale

    def _standard_errors(self) -> Floats:
        """Return the errors, which the table may give as two sides or as a variance."""
        series = self._series
        name = self._table.names[series.error]
        error = self._parsed[series.error].values
        if series.other_error is not None:
            other = self._parsed[series.other_error].values
            other_name = self._table.names[series.other_error]
            self._notes.append(f"the error is the mean size of {name} and {other_name}")
            # One side may have a minus sign, but on both it marks missing data.
            return np.where((error < 0) & (other < 0), error, (np.abs(error) + np.abs(other)) / 2)
        side, _ = side_of(self._layout.names[series.error])
        if side == "lower" and not (error > 0).any():
            self._notes.append(f"the error is {name} without its sign")
            return np.where(_is_no_data_mark(error), error, -error)
        if self._error_power != 1:
            quantity = "a variance" if self._error_power > 0 else "an inverse variance"
            self._notes.append(f"{name} is read as {quantity}")
            with np.errstate(all="ignore"):
                return np.where(error > 0, error ** (1 / self._error_power), error)
        return error

    def _units(self) -> tuple[str, str]:
        """Return the units of the value and the error, filling in those that are not stated."""
        unit = self._table.unit(self._series.value)
        error_unit = self._table.unit(self._series.error)
        if self._error_power != 1:
            error_unit = ""  # a power of the value's
        kind = self._series.measure.kind
        if kind == "mag" or (kind == "unknown" and not self._options.flux):
            unit = _unless_remark(unit)
            error_unit = _unless_remark(error_unit)
            if not unit:
                has_flux_errors = kind == "unknown" and is_linear(error_unit)
                unit = error_unit if has_flux_errors else "mag"
        elif not unit and (magnitudes_per(error_unit) or error_unit == "%"):
            unit = "flux"
        return unit or error_unit, error_unit or unit

    def _written_limits(self) -> Bools:
        """Return the rows whose value or error is written as a limit, such as ">21.5"."""
        marked = np.zeros(self._table.n_rows, dtype=bool)
        for column, parsed in self._parsed.items():
            if column != self._series.time and parsed.limits is not None:
                marked |= parsed.limits
        return marked

    def why_empty(self, dropped: dict[str, int]) -> str:
        """Say that a curve lost all of its rows, with the columns that were read."""
        time = self._table.names[self._series.time]
        value = self._table.names[self._series.value]
        error = self._table.names[self._series.error]
        return (
            f"there are no usable epochs ({describe_dropped(dropped)}) with {time} as the time, "
            f"{value} as the value and {error} as the error{self._cuts.advice(dropped)}"
        )

    def curve(
        self, rows: Ints, object_id: str, band: str, origin: Origin
    ) -> tuple[LightCurve, Ints]:
        """Return the light curve in some rows of the table, and the row of each of its epochs."""
        check_epoch_count(len(rows))
        rows, dropped, doubts = self._usable_rows(rows)
        measured = self._as_measured(rows, object_id, band)
        measured.origin = replace(
            origin,
            notes=(*origin.notes, *self._notes),
            zero_in_time_column=self._times.zero_in_column,
            zeros_in_time_system=self._times.zeros_in_system,
        )

        fitted = measured
        if len(measured):
            doubts += self._doubts(measured, self._input_rows[rows[measured.rows]])
            fitted = in_fitted_unit(measured, self._kind, as_flux=self._options.flux)
        origin = replace(fitted.origin, warnings=tuple(doubts))

        def finished(curve: LightCurve) -> LightCurve:
            """Add the zero of the times, and count rows as the whole input does."""
            return replaced(
                curve,
                time=read_only(curve.time + self._times.zero),
                rows=read_only(self._input_rows[rows[curve.rows]]),
                dropped=dropped | curve.dropped,
                origin=origin,
            )

        lc = finished(fitted)
        if origin.conversion and self._options.keeps_measured():
            lc._measured = finished(measured)
        return lc, rows[fitted.rows]

    def _usable_rows(self, rows: Ints) -> KeptRows:
        """Apply the cuts, and then drop marks for missing data and exact copies."""
        rows, dropped, doubts = self._cuts.select(rows)

        def without(reason: str, faulty: Bools) -> Ints:
            if count := int(np.count_nonzero(faulty)):
                dropped[reason] = count
                return rows[~faulty]
            return rows

        self._refuse_unreadable(rows)
        rows = without("no-data time", _is_no_data_time(self._times.days[rows]))
        if self._kind != "mag":
            rows = without("no-data flux", _is_no_data_mark(self._value[rows]))
        rows = without("exact copy", self._are_copies(rows))
        return KeptRows(rows, dropped, doubts)

    def _as_measured(self, rows: Ints, object_id: str, band: str) -> LightCurve:
        """Return the curve in the table's own unit. Its `rows` are positions in `rows`."""
        column = self._series.value
        column_name = self._table.names[column] if self._table.has_header else column + 1
        with naming(f"column {column_name}"):
            return LightCurve(
                self._times.days[rows],
                self._value[rows],
                self._error[rows],
                unit="mag" if self._kind == "mag" else self._flux_unit or "flux",
                object_id=object_id,
                band=band,
            )

    def _doubts(self, lc: LightCurve, input_rows: Ints) -> list[str]:
        """Return the warnings about a curve's times, values and errors."""
        doubts = list(self._times.doubts(lc.time, input_rows))
        doubts += quantity_doubts(lc, self._table, self._layout, self._series, self._options)
        doubts += collapsed_errors(lc, input_rows)
        return doubts

    def _are_copies(self, rows: Ints) -> Bools:
        time = self._times.days[rows]
        value = self._value[rows]
        error = self._error[rows]
        copies, originals = copies_among(time, value, error)
        # Rounded numbers of two cameras can agree by chance. When many rows agree, they are of two
        # downloads, even if a column such as the row's number differs.
        if 0 < len(copies) < _MOST_CHANCE_COPIES * len(rows):
            copies = copies[self._table.rows_agree(rows[copies], rows[originals])]
        are_copies = np.zeros(len(rows), dtype=bool)
        are_copies[copies] = True
        return are_copies

    def _refuse_unreadable(self, rows: Ints) -> None:
        for column, parsed in self._parsed.items():
            name = self._table.names[column]
            is_time = column == self._series.time
            if parsed.are_dates and not is_time:
                option = "value_column" if column == self._series.value else "error_column"
                raise QuasarmixError(
                    f"{name} holds dates, not measurements; choose another with {spelled(option)}"
                )
            if parsed.unreadable is None:
                continue
            bad_rows = rows[parsed.unreadable[rows]]
            if len(bad_rows):
                row = bad_rows[0]
                cell = self._table.cell(column, row)
                wanted = "a number or a date like 2020-01-31T12:00" if is_time else "a number"
                raise QuasarmixError(unreadable_cell(name, cell, self._input_rows[row], wanted))


def _unless_remark(unit: str) -> str:
    """Return a unit of magnitude or flux as it is, and "" for a remark such as "Johnson"."""
    return unit if magnitudes_per(unit) or is_linear(unit) else ""


def _is_no_data_mark(values: Floats) -> Bools:
    """Find marks such as -99, unless other numbers are near enough for them to be real."""
    none = np.zeros(len(values), dtype=bool)
    if not (values < _MARKS_BELOW).any():
        return none

    marked = np.isclose(values[:, None], _NO_DATA_MARKS, rtol=1e-7).any(axis=1)
    others = values[~marked & np.isfinite(values)]
    if not len(others):
        return marked
    gap = others.min() - values[marked].max(initial=-np.inf)
    return marked if gap > min(np.ptp(others), abs(_MARKS_BELOW)) else none


def _is_no_data_time(days: Floats) -> Bools:
    """Find times near 0, or marks such as -99, among dates."""
    is_early = days < _NEAR_ZERO
    if not is_early.any():
        return is_early

    later = days[days >= _NEAR_ZERO]
    are_dates = len(later) and later.min() > max(_EARLIEST_MJD, np.ptp(later))
    if are_dates:
        return is_early
    if np.all(days[days < 0] < _MARKS_BELOW):
        return _is_no_data_mark(days)
    return np.zeros(len(days), dtype=bool)
