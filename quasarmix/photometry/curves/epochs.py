"""Parse the time, value and error columns of a table, and build light curves from its rows.

A series is one such set of columns. A table with a magnitude column for each band has several.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from quasarmix.core.arguments import replaced, spelled
from quasarmix.core.arrays import Bools, Floats, Ints, read_only
from quasarmix.core.exceptions import QuasarmixError, naming
from quasarmix.lightcurve import LightCurve, check_epoch_count, copies_among, describe_dropped
from quasarmix.origin import Origin
from quasarmix.tables import Columns, converted, unreadable_cell
from ..doubts.merged import MergedCurveChecks
from ..doubts.quantity import QuantityChecks
from ..doubts.rows import collapsed_errors
from ..flux import is_linear, magnitudes_per
from ..options import ReadOptions
from ..roles.error_columns import power_of_error, side_of
from ..roles.layout import Layout, SeriesColumns
from .cuts import Cuts, KeptRows
from .limits import Limits
from .missing import is_no_data_mark, is_no_data_time
from .screen import Screen, Verdict
from .times import Times
from .units import in_fitted_unit

# Up to this share of a curve's rows may equal others by chance.
_MOST_CHANCE_COPIES = 0.02


class ScreenedRows(NamedTuple):
    """The rows of one curve, ready for `Epochs.curve`."""

    #: How many there were before the cuts.
    n_rows: int
    kept: KeptRows
    verdict: Verdict


class Epochs:
    """The columns of one series, parsed once for all the objects in the table."""

    def __init__(
        self,
        table: Columns,
        layout: Layout,
        series: SeriesColumns,
        options: ReadOptions,
        limits: Limits,
        origin: Origin,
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
        self._unit = "mag" if self._kind == "mag" else self._flux_unit or "flux"
        self._quantity = QuantityChecks(
            table, layout, series, options, is_flux=_blank_curve(self._unit).is_flux
        )
        self._origin = replace(
            origin,
            notes=(*origin.notes, *self._notes),
            zero_in_time_column=self._times.zero_in_column,
            zeros_in_time_system=self._times.zeros_in_system,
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
            return np.where(is_no_data_mark(error), error, -error)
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

    def screened(
        self, rows_of_curves: Sequence[Ints], merged: MergedCurveChecks
    ) -> list[ScreenedRows]:
        """Apply the cuts to the rows of some curves, and find which checks each still needs."""
        kept_of_curves = list(map(self._cuts.select, rows_of_curves))
        verdicts = [Verdict()] * len(kept_of_curves)
        if self._can_screen():
            screen = Screen(
                times=self._times,
                value=self._value,
                error=self._error,
                unreadable=self._unreadable,
                are_magnitudes=self._kind == "mag",
                quantity=self._quantity,
                merged=merged,
            )
            verdicts = screen.verdicts([kept.rows for kept in kept_of_curves])
        return list(map(ScreenedRows, map(len, rows_of_curves), kept_of_curves, verdicts))

    def _can_screen(self) -> bool:
        """Whether faultless rows make a curve as they are, with no refusal or change of unit."""
        for column, parsed in self._parsed.items():
            if parsed.are_dates and column != self._series.time:
                return False
        return self._kind == "mag" or _blank_curve(self._unit).is_flux

    @cached_property
    def _unreadable(self) -> Bools:
        """The rows in which the time, the value or the error could not be parsed."""
        marked = np.zeros(self._table.n_rows, dtype=bool)
        for parsed in self._parsed.values():
            if parsed.unreadable is not None:
                marked |= parsed.unreadable
        return marked

    def curve(self, screened: ScreenedRows, object_id: str, band: str) -> tuple[LightCurve, Ints]:
        """Return the light curve in some rows of the table, and the row of each of its epochs."""
        check_epoch_count(screened.n_rows)
        rows, dropped, doubts = screened.kept
        verdict = screened.verdict
        if verdict.order is None:
            rows, dropped, doubts = self._usable_rows(screened.kept)
            measured = self._cleaned(rows, object_id, band)
        else:
            measured = self._sorted(rows, verdict.order, object_id, band)

        fitted = measured
        if len(measured):
            input_rows = self._input_rows[rows[measured.rows]]
            doubts += self._times.doubts(measured.time, input_rows)
            if verdict.may_have_odd_values:
                doubts += self._quantity.about(measured)
                doubts += collapsed_errors(measured, input_rows)
            fitted = in_fitted_unit(measured, self._kind, as_flux=self._options.flux)
        origin = replace(fitted.origin, warnings=tuple(doubts)) if doubts else fitted.origin

        def finished(curve: LightCurve, table_rows: Ints) -> LightCurve:
            """Add the zero of the times, and count rows as the whole input does."""
            return replaced(
                curve,
                time=read_only(curve.time + self._times.zero),
                rows=read_only(self._input_rows[table_rows]),
                dropped=dropped | curve.dropped,
                origin=origin,
            )

        fitted_rows = rows[fitted.rows]
        lc = finished(fitted, fitted_rows)
        if origin.conversion and self._options.keeps_measured():
            lc._measured = finished(measured, rows[measured.rows])
        return lc, fitted_rows

    def _usable_rows(self, kept: KeptRows) -> KeptRows:
        """Drop marks for missing data, and exact copies, from what the cuts have left."""
        rows, dropped, doubts = kept

        def without(reason: str, faulty: Bools) -> Ints:
            if count := int(np.count_nonzero(faulty)):
                dropped[reason] = count
                return rows[~faulty]
            return rows

        self._refuse_unreadable(rows)
        rows = without("no-data time", is_no_data_time(self._times.days[rows]))
        if self._kind != "mag":
            rows = without("no-data flux", is_no_data_mark(self._value[rows]))
        rows = without("exact copy", self._are_copies(rows))
        return KeptRows(rows, dropped, doubts)

    def _cleaned(self, rows: Ints, object_id: str, band: str) -> LightCurve:
        """Return the curve in the table's own unit. Its `rows` are positions in `rows`."""
        column = self._series.value
        column_name = self._table.names[column] if self._table.has_header else column + 1
        with naming(f"column {column_name}"):
            lc = LightCurve(
                self._times.days[rows],
                self._value[rows],
                self._error[rows],
                unit=self._unit,
                object_id=object_id,
                band=band,
            )
        lc.origin = self._origin
        return lc

    def _sorted(self, rows: Ints, order: Ints, object_id: str, band: str) -> LightCurve:
        """Return what `_cleaned` would, for rows in which the screen has found no fault."""
        by_time = rows[order]
        return replaced(
            _blank_curve(self._unit),
            object_id=str(object_id),
            band=str(band),
            origin=self._origin,
            rows=order,
            time=self._times.days[by_time],
            value=read_only(self._value[by_time]),
            error=read_only(self._error[by_time]),
        )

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


@lru_cache(maxsize=16)
def _blank_curve(unit: str) -> LightCurve:
    """Return a curve without epochs, which is shared and so may only be copied."""
    return LightCurve([], [], [], unit=unit)
