"""One series of a table as numbers, and one light curve from some of its rows."""

from dataclasses import replace

import numpy as np

from quasarmix.core.arguments import replaced, spelled
from quasarmix.core.arrays import JD_OF_MJD_ZERO, Bools, Floats, Ints, read_only
from quasarmix.core.exceptions import QuasarmixError
from quasarmix.lightcurve import LightCurve, Origin, check_epoch_count, warn_if_coarse
from quasarmix.tables import Columns, converted, days_per, split_unit
from .._flux import (
    ab_zero_point,
    flux_of,
    is_linear,
    is_well_detected,
    magnitudes_of,
    magnitudes_per,
)
from .._options import ReadOptions
from ..roles.layout import Series
from ..roles.usual_names import time_unit_in

_NO_DATA_MARKS = np.array(
    [-99.0, -99.9, -99.99, -99.999, -999.0, -999.9, -999.99, -9999.0, -99999.0]
)
# MJD 15020 is the year 1900, and JD 10 million the year 22666.
_EARLIEST_MJD = 15_020
_NEAR_ZERO = 10
_LATEST_DAY = 1e7


class Epochs:
    """The columns of one series, parsed once for all the objects in the table."""

    def __init__(self, table: Columns, series: Series, options: ReadOptions) -> None:
        self._table, self._series, self._options = table, series, options
        self._input_rows = table.input_rows()
        self._parsed = {
            column: table.numbers(column) for column in (series.time, series.value, series.error)
        }
        self._notes = [series.measure.note] if series.measure.note else []
        self._time = self._days()
        self._value, self._error = self._measurements()
        self._faults = self._cuts()

    def _unit(self, column: int) -> str:
        unit = self._table.units.get(column) or split_unit(self._table.names[column])[1]
        return "" if unit.lower() in ("none", "null", "-", "--", "---") else unit

    def _days(self) -> Floats:
        column, system = self._series.time, self._series.time_system
        name, parsed = self._table.names[column], self._parsed[column]
        self._float32_scale = None
        if parsed.are_dates:
            return parsed.values
        unit = self._options.time_unit or self._unit(column) or time_unit_in(name)
        scale = days_per(unit)
        if scale is None:
            raise QuasarmixError(
                f"{name} is in {unit!r}, which is not a unit of time; set "
                f"{spelled('time_unit')} or {spelled('time_column')}"
            )
        if scale != 1:
            self._notes.append(f"time converted from {unit} to days")
        elif system and system.lower() != name.lower():
            self._notes.append(f"time is {unit if 'JD' in unit else system}")
        if self._table.is_single_precision(column):
            self._float32_scale = scale
        return parsed.values * scale

    def _measurements(self) -> tuple[Floats, Floats]:
        """Return values and errors in one unit, and settle whether they are magnitudes."""
        series, measure = self._series, self._series.measure
        value, error = self._parsed[series.value].values, self._parsed[series.error].values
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

    def _units(self) -> tuple[str, str]:
        """Return the units of the value and the error, filling in those that are not stated."""
        unit, error_unit = self._unit(self._series.value), self._unit(self._series.error)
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

    def _cuts(self) -> dict[str, Bools]:
        table, faults = self._table, {}
        if (limits := self._parsed[self._series.value].limits) is not None:
            faults["upper limit"] = limits
        for column, cut in self._series.cuts:
            if cut.on_text:
                labels = table.labels(column)
                rejected = cut.rejects(np.array(labels.names))[labels.codes]
            else:
                rejected = cut.rejects(table.flags(column))
            faults[f"{table.names[column]} {cut.fault}"] = rejected
        return faults

    def curve(self, rows: Ints, object_id: str, band: str, origin: Origin) -> LightCurve:
        """Return the light curve in `rows`, with every row that is left out counted."""
        check_epoch_count(len(rows))
        dropped: dict[str, int] = {}

        def without(reason: str, faulty: Bools) -> Ints:
            if count := int(np.count_nonzero(faulty)):
                dropped[reason] = count
                return rows[~faulty]
            return rows

        for reason, faulty in self._faults.items():
            rows = without(reason, faulty[rows])
        self._refuse_unreadable(rows)
        rows = without("no-data time", _is_no_data_time(self._time[rows]))
        notes = [*origin.notes, *self._notes]
        if self._kind != "mag":
            rows = without("no-data flux", _is_no_data_mark(self._value[rows]))
        lc = LightCurve(
            self._time[rows],
            self._value[rows],
            self._error[rows],
            unit="mag" if self._kind == "mag" else self._flux_unit or "flux",
            object_id=object_id,
            band=band,
        )
        if len(lc):
            self._check_times(lc.time)
            lc = self._in_fitted_unit(lc, notes)
        return replaced(
            lc,
            rows=read_only(self._input_rows[rows[lc.rows]]),
            dropped=dropped | lc.dropped,
            origin=replace(origin, notes=tuple(notes)),
        )

    def _refuse_unreadable(self, rows: Ints) -> None:
        for column, parsed in self._parsed.items():
            name, is_time = self._table.names[column], column == self._series.time
            if parsed.are_dates and not is_time:
                raise QuasarmixError(f"{name} holds dates, not measurements")
            if parsed.unreadable is not None and len(bad := rows[parsed.unreadable[rows]]):
                cell = self._table.cell(column, bad[0])
                wanted = "a number or a date like 2020-01-31T12:00" if is_time else "a number"
                fix = "correct or empty that cell, or choose another column"
                if cell.strip("+-−").replace(",", "").replace(".", "").isdecimal():
                    fix = "write numbers with one kind of decimal mark and no thousands separator"
                raise QuasarmixError(
                    f"{name} has {cell[:40]!r} in data row {self._input_rows[bad[0]] + 1}, where "
                    f"{wanted} is needed; {fix}"
                )

    def _check_times(self, days: Floats) -> None:
        name = self._table.names[self._series.time]
        if self._options.time_unit is None:
            if days[-1] > _LATEST_DAY:
                raise QuasarmixError(
                    f"{name} reaches {days[-1]:.10g}, which is no number of days; set "
                    f"{spelled('time_unit')}, or write dates as 2020-01-31"
                )
            if days[-1] > JD_OF_MJD_ZERO and np.diff(days).max(initial=0) > 0.9 * JD_OF_MJD_ZERO:
                raise QuasarmixError(
                    f"{name} mixes full Julian dates ({days[-1]:.1f}) with shortened ones "
                    f"({days[0]:.1f}); put all times on one scale"
                )
        if self._float32_scale:
            warn_if_coarse(days, self._float32_scale)

    def _in_fitted_unit(self, lc: LightCurve, notes: list[str]) -> LightCurve:
        """Turn well-detected total flux into magnitudes, or magnitudes into flux if asked."""
        if self._kind == "difference":
            notes.append("difference flux, fitted as flux")
        elif self._kind == "mag" and self._options.flux:
            notes.append("magnitudes converted to flux relative to the median")
            value, error = flux_of(lc.value, lc.error, float(np.median(lc.value)))
            return replaced(lc, value=read_only(value), error=read_only(error), unit="flux")
        elif self._kind == "flux" and not self._options.flux:
            if is_well_detected(lc.value, lc.error):
                return _as_magnitudes(lc, notes)
            notes.append("flux near zero, fitted as flux")
        return lc


def _as_magnitudes(lc: LightCurve, notes: list[str]) -> LightCurve:
    positive = lc.value > 0
    median = 2.5 * float(np.log10(np.median(lc.value)))
    zero_point = ab_zero_point(lc.unit)
    # AB magnitudes near 30 would be taken for marks of missing data.
    if zero_point is None or abs(zero_point - median) > 28:
        zero_point = median
        notes.append("flux converted to magnitudes relative to the median")
    else:
        notes.append(f"flux in {lc.unit} converted to AB magnitudes")
    value, error = magnitudes_of(lc.value[positive], lc.error[positive], zero_point)
    inner = LightCurve(lc.time[positive], value, error, object_id=lc.object_id, band=lc.band)
    lost = {} if positive.all() else {"flux not positive": int(np.count_nonzero(~positive))}
    return replaced(
        inner, rows=lc.rows[positive][inner.rows], dropped=lc.dropped | lost | inner.dropped
    )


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
