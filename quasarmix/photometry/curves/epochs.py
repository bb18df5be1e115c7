"""One series of a table as numbers, and one light curve from some of its rows."""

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
from ..roles.layout import Layout, Series
from .cuts import Cuts
from .limits import Limits
from .times import Times
from .units import in_fitted_unit

_NO_DATA_MARKS = np.array(
    [-99.0, -99.9, -99.99, -99.999, -999.0, -999.9, -999.99, -9999.0, -99999.0]
)
# The year 1900.
_EARLIEST_MJD = 15_020
_NEAR_ZERO = 10
_MOST_CHANCE_COPIES = 0.02


class Epochs:
    """The columns of one series, parsed once for all the objects in the table."""

    def __init__(
        self, table: Columns, layout: Layout, series: Series, options: ReadOptions, limits: Limits
    ) -> None:
        self._table, self._series, self._options = table, series, options
        self._layout = layout
        self._input_rows = table.input_rows()
        self._times = Times(table, series, options, layout.names[series.time])
        self._parsed = {series.time: self._times.parsed} | {
            column: table.numbers(column)
            for column in (series.value, series.error, series.other_error)
            if column is not None
        }
        self._notes = list(filter(None, [series.measure.note, self._times.note]))
        self._power = power_of_error(layout.names[series.error])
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
        series, measure = self._series, self._series.measure
        value = self._parsed[series.value].values
        error = self._standard_errors()
        self._kind, self._flux_unit = measure.kind, measure.unit
        if measure.convert:
            with np.errstate(all="ignore"):
                return measure.convert(value, error, *map(self._table.flags, series.needs))
        unit, error_unit = self._units()
        to_mag, error_to_mag = magnitudes_per(unit), magnitudes_per(error_unit)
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
        if side_of(self._layout.names[series.error])[0] == "lower" and not (error > 0).any():
            self._notes.append(f"the error is {name} without its sign")
            return np.where(_is_no_data_mark(error), error, -error)
        if self._power != 1:
            quantity = "a variance" if self._power > 0 else "an inverse variance"
            self._notes.append(f"{name} is read as {quantity}")
            with np.errstate(all="ignore"):
                return np.where(error > 0, error ** (1 / self._power), error)
        return error

    def _units(self) -> tuple[str, str]:
        """Return the units of the value and the error, filling in those that are not stated."""
        unit, error_unit = map(self._table.unit, (self._series.value, self._series.error))
        if self._power != 1:
            error_unit = ""  # a power of the value's
        kind = self._series.measure.kind
        if kind == "mag" or (kind == "unknown" and not self._options.flux):
            unit, error_unit = (
                each if magnitudes_per(each) or is_linear(each) else ""
                for each in (unit, error_unit)
            )
            unit = unit or (error_unit if kind == "unknown" and is_linear(error_unit) else "mag")
        elif not unit and (magnitudes_per(error_unit) or error_unit == "%"):
            unit = "flux"
        return unit or error_unit, error_unit or unit

    def _written_limits(self) -> Bools:
        marked = np.zeros(self._table.n_rows, dtype=bool)
        for column, parsed in self._parsed.items():
            if column != self._series.time and parsed.limits is not None:
                marked |= parsed.limits
        return marked

    def why_empty(self, dropped: dict[str, int]) -> str:
        """Say that a curve lost all of its rows, with the columns that were read."""
        series = self._series
        time, value, error = (
            self._table.names[column] for column in (series.time, series.value, series.error)
        )
        return (
            f"there are no usable epochs ({describe_dropped(dropped)}) with {time} as the time, "
            f"{value} as the value and {error} as the error{self._cuts.advice(dropped)}"
        )

    def curve(
        self, rows: Ints, object_id: str, band: str, origin: Origin
    ) -> tuple[LightCurve, Ints]:
        """Return the light curve in `rows`, and its epochs' rows. The others are counted."""
        check_epoch_count(len(rows))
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
        value = self._series.value
        with naming(f"column {self._table.names[value] if self._table.has_header else value + 1}"):
            lc = LightCurve(
                self._times.days[rows],
                self._value[rows],
                self._error[rows],
                unit="mag" if self._kind == "mag" else self._flux_unit or "flux",
                object_id=object_id,
                band=band,
            )
        lc.origin = replace(
            origin,
            notes=(*origin.notes, *self._notes),
            zero_in_time_column=self._times.zero_in_column,
            zeros_in_time_system=self._times.zeros_in_system,
        )
        measured = lc
        if len(lc):
            input_rows = self._input_rows[rows[lc.rows]]
            doubts += self._times.doubts(lc.time, input_rows)
            doubts += quantity_doubts(lc, self._table, self._layout, self._series, self._options)
            doubts += collapsed_errors(lc, input_rows)
            lc = in_fitted_unit(lc, self._kind, as_flux=self._options.flux)
        origin = replace(lc.origin, warnings=tuple(doubts))

        def placed(curve: LightCurve) -> LightCurve:
            return replaced(
                curve,
                time=read_only(curve.time + self._times.zero),
                rows=read_only(self._input_rows[rows[curve.rows]]),
                dropped=dropped | curve.dropped,
                origin=origin,
            )

        found = placed(lc)
        if origin.conversion and self._options.keeps_measured():
            found._measured = placed(measured)
        return found, rows[lc.rows]

    def _are_copies(self, rows: Ints) -> Bools:
        time, value, error = self._times.days[rows], self._value[rows], self._error[rows]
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
            name, is_time = self._table.names[column], column == self._series.time
            if parsed.are_dates and not is_time:
                option = "value_column" if column == self._series.value else "error_column"
                raise QuasarmixError(
                    f"{name} holds dates, not measurements; choose another with {spelled(option)}"
                )
            if parsed.unreadable is not None and len(bad := rows[parsed.unreadable[rows]]):
                cell = self._table.cell(column, bad[0])
                wanted = "a number or a date like 2020-01-31T12:00" if is_time else "a number"
                raise QuasarmixError(unreadable_cell(name, cell, self._input_rows[bad[0]], wanted))


def _is_no_data_mark(values: Floats) -> Bools:
    """Find marks such as -99, unless other numbers are near enough for them to be real."""
    negative = values < -98
    if negative.any():
        marked = np.isclose(values[:, None], _NO_DATA_MARKS, rtol=1e-7).any(axis=1)
        others = values[~marked & np.isfinite(values)]
        if not len(others) or others.min() - values[marked].max(initial=-np.inf) > min(
            np.ptp(others), 98
        ):
            return marked
    return np.zeros(len(values), dtype=bool)


def _is_no_data_time(days: Floats) -> Bools:
    """Find times near 0, or marks such as -99, among dates."""
    early = days < _NEAR_ZERO
    if not early.any():
        return early
    dates = days[days >= _NEAR_ZERO]
    if len(dates) and dates.min() > max(_EARLIEST_MJD, np.ptp(dates)):
        return early
    early = days < 0
    return _is_no_data_mark(days) if np.all(days[early] < -98) else np.zeros(len(days), dtype=bool)
