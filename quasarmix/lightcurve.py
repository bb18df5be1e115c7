"""The `LightCurve` class, which checks and cleans epochs, and the functions that work on one.

Units and masks end here: all later code sees plain float64 arrays.
"""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from quasarmix.core.arguments import real_number, replaced
from quasarmix.core.arrays import (
    Bools,
    Floats,
    Ints,
    as_days,
    as_floats,
    check_same_order,
    read_only,
)
from quasarmix.core.exceptions import QuasarmixError, warn
from quasarmix.origin import Origin as Origin

__all__ = ["LightCurve"]

MAX_EPOCHS = 5_000_000
_MAGNITUDE_NAME = re.compile(r"(ab|st|vega|m)? ?mag(s|nitudes?)?( ?\(.*\))?|ab|vega", re.IGNORECASE)
# No photometry is this precise in magnitudes, but flux in cgs units often is.
_SMALLEST_MAGNITUDE_ERROR = 1e-9
# Surveys mark "no data" with values such as -99, 99.99 and 9.999.
MAGNITUDE_LIMIT = 30.0
MAGNITUDE_ERROR_LIMIT = 9.0
# A survey has a handful of such marks; more distinct values than this are measurements.
_MOST_DISTINCT_MARKS = 5
_MARK_SCATTER = 3.0
# The share of the epochs that may be exact copies, or out of range, before it is suspicious.
_MOST_ODD_SHARE = 0.1
# From a star that approaches at 3,000 km/s to beyond the farthest galaxy known.
_REDSHIFT_RANGE = (-0.01, 20.0)


class LightCurve:
    """One band of one object, cleaned and sorted by time.

    Rows are dropped, and counted in `dropped`, where a number is masked or not finite, where the
    error is not positive, and where a magnitude is outside (-30, 30) or its error is 9 or more,
    which is how surveys mark missing data. Exact copies of an epoch are kept, with a warning if
    there are many.

    Parameters
    ----------
    time
        Days, a `~astropy.units.Quantity`, or a `~astropy.time.Time` or datetimes (kept as MJD).
    value, error
        The measurements and their standard errors. `error` may be one number for all epochs.
    unit
        ``"mag"``, or anything else (``"flux"``, ``"uJy"``) to fit the values as flux. By default
        the unit of `value` if it has one, otherwise ``"mag"``.
    object_id, band
        Names to carry into summaries and archives.
    redshift
        Adds rest-frame values to the results. A placeholder such as 99 is ignored, with a warning.
    instrument
        The survey or telescope, for `fit_joint`: one name, or one for each epoch.

    Attributes
    ----------
    time, value, error : numpy.ndarray
        The kept epochs: float64, read-only, time in days.
    rows : numpy.ndarray
        Each kept epoch's 0-based row in the input.
    dropped : dict
        The number of rows dropped, by reason.
    origin
        The ``source`` file, ``survey``, ``columns``, ``notes`` and ``warnings`` of a curve that
        was read.

    Raises
    ------
    QuasarmixError
        If the lengths differ, the units do not match, the values are not numbers, or pandas Series
        have their indexes in different orders.

    Examples
    --------
    >>> lc = LightCurve([3.0, 1.0, 2.0], [19.2, 19.0, -99.0], 0.05)
    >>> lc.time.tolist(), lc.rows.tolist(), lc.n_dropped
    ([1.0, 3.0], [1, 0], 1)
    """

    time: Floats
    value: Floats
    error: Floats
    rows: Ints
    dropped: dict[str, int]
    instrument: Any = ""
    #: The epochs before any `Origin.conversion`. The reader keeps them only during an update.
    _measured: "LightCurve | None" = None

    def __init__(
        self,
        time: Any,
        value: Any,
        error: Any,
        *,
        unit: str | None = None,
        object_id: str = "",
        band: str = "",
        redshift: float | None = None,
        instrument: Any = "",
    ) -> None:
        self.object_id = object_id
        self.band = band
        self.redshift = redshift
        self.origin = Origin()

        check_same_order({"time": time, "value": value, "error": error, "instrument": instrument})
        days = as_days("time", time)
        values, errors, self.unit = in_one_unit(value, error, unit)
        if not len(days) == len(values) == len(errors):
            raise QuasarmixError(
                "time, value and error must have the same length, "
                f"not {len(days)}, {len(values)} and {len(errors)}"
            )
        check_epoch_count(len(days))

        kept, self.dropped = _usable_rows(days, values, errors, is_flux=self.is_flux)
        self.rows = read_only(kept[np.argsort(days[kept], kind="stable")])
        self.time = read_only(days[self.rows])
        self.value = read_only(values[self.rows])
        self.error = read_only(errors[self.rows])
        self.instrument = _instruments(instrument, len(days), self.rows)

        if _is_single_precision(time) and (doubt := float32_doubt(self.time)):
            warn(doubt)
        copies, _ = copies_among(self.time, self.value, self.error)
        if len(copies) > _MOST_ODD_SHARE * len(self):
            warn(
                f"{len(copies)} of {len(self)} epochs are exact copies of others, which raises σ "
                "and shortens τ; read_light_curve drops them from a table"
            )

    def __setattr__(self, name: str, value: Any) -> None:
        if name == "redshift" and value is not None:
            value = real_number("redshift", value, above=-1)
            if not is_redshift(value):
                warn(f"{value:g} is a placeholder, not a redshift; there are no rest-frame values")
                value = None
        elif name in ("object_id", "band"):
            value = str(value)
        super().__setattr__(name, value)

    @property
    def is_flux(self) -> bool:
        """Whether the values are linear in brightness rather than magnitudes."""
        return self.unit != "mag"

    @property
    def n_dropped(self) -> int:
        """The number of input rows that were not kept."""
        return sum(self.dropped.values())

    @property
    def baseline(self) -> float:
        """Days from the first epoch to the last."""
        return float(self.time[-1] - self.time[0]) if len(self) else 0.0

    def __len__(self) -> int:
        return len(self.time)

    def __repr__(self) -> str:
        dropped = f", {self.n_dropped} dropped" if self.dropped else ""
        return (
            f"<LightCurve {label(self)}: {len(self)} epochs over {self.baseline:.4g} d, "
            f"in {self.unit}{dropped}>"
        )


def _is_single_precision(array: Any) -> bool:
    dtype = getattr(array, "dtype", None)
    return getattr(dtype, "kind", "") == "f" and getattr(dtype, "itemsize", 8) <= 4


def _instruments(given: Any, count: int, kept: Ints) -> Any:
    """Return one instrument's name, or an array with the name of each kept epoch."""
    if isinstance(given, str) or np.ndim(given) == 0:
        return "" if given is None else str(given)
    if np.shape(given) != (count,):
        raise QuasarmixError(f"instrument must be one name, or one for each of the {count} epochs")
    return read_only(np.asarray(given).astype(str)[kept])


def some_epochs(lc: LightCurve, chosen: Any) -> LightCurve:
    """Return a copy that has only the epochs that a mask or an array of positions selects."""
    names = ["time", "value", "error", "rows"]
    if np.ndim(lc.instrument) > 0:
        names.append("instrument")
    arrays = {name: read_only(getattr(lc, name)[chosen]) for name in names}
    some = replaced(lc, **arrays)
    if lc.origin.joined:
        some.origin = from_inputs(lc.origin, inputs_of(lc), input_of_each_epoch(lc)[chosen])
    return some


def inputs_of(lc: LightCurve) -> list[str]:
    """Return the inputs whose epochs make up a curve."""
    return [lc.origin.source, *lc.origin.joined]


def input_of_each_epoch(lc: LightCurve) -> Ints:
    """Return each epoch's place in `inputs_of`."""
    runs = lc.origin.runs or [(0, len(lc))]
    places, lengths = np.array(runs, dtype=np.int64).T
    return np.repeat(places, lengths)


def from_inputs(origin: Origin, inputs: Sequence[str], places: Ints) -> Origin:
    """Return an origin whose epochs came from `inputs`. `places` gives each epoch's input."""
    if len(inputs) == 1:
        return replace(origin, joined=(), runs=())
    starts = np.flatnonzero(np.diff(places, prepend=-1))
    lengths = np.diff(starts, append=len(places))
    runs = tuple(zip(places[starts].tolist(), lengths.tolist(), strict=True))
    return replace(origin, joined=tuple(inputs[1:]), runs=runs)


def copies_among(time: Floats, value: Floats, error: Floats) -> tuple[Ints, Ints]:
    """Return the epochs that equal an earlier one in all three numbers, and those earlier ones."""
    if (time[1:] > time[:-1]).all():
        return np.empty(0, np.int64), np.empty(0, np.int64)
    order = np.lexsort((error, value, time))
    epochs = np.stack([time, value, error])[:, order]
    is_copy = (epochs[:, 1:] == epochs[:, :-1]).all(axis=0)
    return order[1:][is_copy], order[:-1][is_copy]


def is_redshift(z: Any) -> Any:
    """Whether `z`, or each of an array, is a redshift and no placeholder such as 9.999 or 99."""
    is_nines = (np.abs(z - 9.99) < 1e-5) | (np.abs(z - 9.9) < 1e-5) | ((z > 9.998) & (z < 10))
    lowest, highest = _REDSHIFT_RANGE
    return (z > lowest) & (z < highest) & np.logical_not(is_nines)


def label(lc: LightCurve) -> str:
    """Name a light curve in a title or message."""
    name = lc.object_id or "unnamed"
    return f"{name}, band {lc.band}" if lc.band else name


def describe_dropped(dropped: Mapping[str, int]) -> str:
    """Write counts of dropped rows as one line."""
    return "; ".join(f"{reason}: {count}" for reason, count in dropped.items())


def with_epochs(
    lc: LightCurve, like: Any, time: Floats, value: Floats, error: Floats
) -> LightCurve:
    """Return a curve of new epochs, with the rows and instruments of the epochs `like` of `lc`."""
    labelled = some_epochs(lc, like)
    return replaced(labelled, time=read_only(time), value=read_only(value), error=read_only(error))


def without_faults(faults: Mapping[str, Bools]) -> tuple[Bools, dict[str, int]]:
    """Return a mask of the rows without a fault, and count each other row under its first."""
    n_rows = len(next(iter(faults.values())))
    keep = np.ones(n_rows, dtype=bool)
    dropped = {}
    for reason, faulty in faults.items():
        if count := int(np.count_nonzero(faulty & keep)):
            dropped[reason] = count
            keep &= ~faulty
    return keep, dropped


def check_epoch_count(count: int) -> None:
    """Refuse a curve that is too long, before any work is spent on it."""
    if count > MAX_EPOCHS:
        raise QuasarmixError(
            f"{count:,} epochs is above the limit of {MAX_EPOCHS:,} per light curve; "
            "bin or split the curve"
        )


def _magnitudes_per_unit(unit: Any) -> float | None:
    """Return 1 for mag and ABmag, 0.001 for mmag, and None for a linear unit."""
    try:
        return float(getattr(unit, "function_unit", unit).to("mag"))
    except (TypeError, ValueError):
        return None


def _unit_of(data: Any) -> Any:
    unit = getattr(data, "unit", None)
    return None if unit is None or str(unit) == "" else unit


def in_one_unit(value: Any, error: Any, name: str | None) -> tuple[Floats, Floats, str]:
    """Return values and errors as plain numbers in one unit, and the name of that unit.

    `name` is the unit that the user gave, if any. Where only one of `value` and `error` has a unit,
    it holds for both. Where nothing gives one, it is mag.
    """
    values = as_floats("value", value)
    if np.isscalar(error) or getattr(error, "ndim", 1) == 0:
        errors = np.repeat(as_floats("error", np.ravel(error)), len(values))
    else:
        errors = as_floats("error", error)

    if name is not None:
        name = str(name).strip()
    units_per_mag = 1000 if name == "mmag" else 1
    if name and _MAGNITUDE_NAME.fullmatch(name):
        name = "mag"

    value_unit = _unit_of(value)
    error_unit = _unit_of(error)
    if value_unit is None and error_unit is None:
        return values / units_per_mag, errors / units_per_mag, name or "mag"
    if value_unit is None:
        value_unit = error_unit
        # Errors in mmag do not put the values in mmag.
        values = values / (_magnitudes_per_unit(error_unit) or 1)
    if error_unit is None:
        error_unit = value_unit

    values, errors, unit = _in_common_unit(values, errors, value_unit, error_unit)
    is_flux_as_stated = name == "flux" and unit != "mag"
    if name not in (None, unit) and not is_flux_as_stated:
        raise QuasarmixError(f"unit={name!r} contradicts the values' own unit, {value_unit}")
    return values, errors, unit


def _in_common_unit(
    values: Floats, errors: Floats, value_unit: Any, error_unit: Any
) -> tuple[Floats, Floats, str]:
    """Convert both to mag if they are magnitudes, or else the errors to the unit of the values."""
    value_to_mag = _magnitudes_per_unit(value_unit)
    error_to_mag = _magnitudes_per_unit(error_unit)
    if value_to_mag and error_to_mag:
        return values * value_to_mag, errors * error_to_mag, "mag"
    try:
        return values, errors * float(error_unit.to(value_unit)), str(value_unit)
    except (TypeError, ValueError) as cause:
        raise QuasarmixError(f"value is in {value_unit} but error is in {error_unit}") from cause


def _usable_rows(
    time: Floats, value: Floats, error: Floats, *, is_flux: bool
) -> tuple[Ints, dict[str, int]]:
    """Return the rows to keep, and the others counted under the first reason that applies."""
    faults: dict[str, Bools] = {
        "missing or not finite": ~(np.isfinite(time) & np.isfinite(value) & np.isfinite(error))
    }
    if not is_flux:
        out_of_range = np.abs(value) >= MAGNITUDE_LIMIT
        _refuse_flux_as_magnitudes(value, error, out_of_range)
        faults["no-data magnitude or error"] = out_of_range | (error >= MAGNITUDE_ERROR_LIMIT)
    faults["error not positive"] = error <= 0
    keep, dropped = without_faults(faults)
    return np.flatnonzero(keep), dropped


def _refuse_flux_as_magnitudes(value: Floats, error: Floats, out_of_range: Bools) -> None:
    advice = "If they are flux, say so: unit='flux' for arrays, flux=True or --flux for a file"
    is_tiny = (error > 0) & (error < _SMALLEST_MAGNITUDE_ERROR)
    if 2 * np.count_nonzero(is_tiny) > len(error):
        raise QuasarmixError(
            f"the values are not magnitudes: most errors are below {_SMALLEST_MAGNITUDE_ERROR:g}. "
            + advice
        )

    if np.count_nonzero(out_of_range) <= max(_MOST_DISTINCT_MARKS, _MOST_ODD_SHARE * len(value)):
        return
    # Marks such as -99.99 scatter where an extinction correction was applied to them too.
    near_100 = np.abs(np.abs(value) - 100) < _MARK_SCATTER
    outside = np.unique(value[out_of_range & np.isfinite(value) & ~near_100])
    if len(outside) > _MOST_DISTINCT_MARKS:
        raise QuasarmixError(
            f"the values are not magnitudes: {np.count_nonzero(out_of_range)} of {len(value)} lie "
            f"outside ±{MAGNITUDE_LIMIT:g} (from {outside[0]:g} to {outside[-1]:g}). {advice}"
        )


def float32_doubt(days: Floats, days_per_unit: float = 1.0) -> str:
    """Return a warning if float32 rounds the times by over a tenth of a short gap, else ""."""
    if len(days) < 2:
        return ""
    largest_stored = np.float32(np.abs(days).max() / days_per_unit)
    resolution = days_per_unit * float(np.spacing(largest_stored))
    short_gap = float(np.quantile(np.diff(days), 0.25))
    if resolution <= 0.1 * short_gap:
        return ""
    return (
        f"the times are float32, which rounds them to {resolution:.2g} d, while a quarter of "
        f"the gaps are {short_gap:.2g} d or less; use float64 times from the source"
    )
