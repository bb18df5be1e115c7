"""Which rows of the archives enter a population fit, and their covariates."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from astropy.table import Table, vstack

from quasarmix.archive import Archive
from quasarmix.core.arrays import Bools, Floats, as_floats
from quasarmix.core.exceptions import QuasarmixError, warn
from quasarmix.lightcurve import describe_dropped, is_redshift, without_faults
from quasarmix.photometry import WAVELENGTHS, is_swift_or_wise, wavelength_of
from quasarmix.tables import read_keyed_table, rows_in

#: A covariate that needs no column: ln of the band's rest-frame wavelength over the pivot.
WAVELENGTH = "ln_wavelength"
_PIVOT_NM = 400.0
ALL_BANDS = "all"
# The summary's columns that may tell whether a band W1 is WISE's or Swift's. Only a joint fit has
# the last two.
_ORIGIN_COLUMNS = ("columns", "instruments", "bands")
# A value may stand for missing data if it lies this many median absolute deviations out, in a
# column that has more than a few distinct values.
_FARTHEST_DEVIATIONS = 10.0
_FEW_VALUES = 8


class RowRequest(NamedTuple):
    """What a fit needs of each row."""

    parameter: str
    covariates: list[str]
    #: The columns that hold errors of covariates.
    error_columns: list[str]
    #: None if the user chose no band, in which case the archives must have only one.
    bands: list[str] | None
    excluding_flags: list[str]


class SelectedRows(NamedTuple):
    """The summary rows that are used. Their columns ``_archive`` and ``_row`` locate them."""

    summary: Table
    #: The covariates, their errors and any redshift.
    columns: dict[str, Floats]
    #: How many rows were left out, for each reason.
    dropped: dict[str, int]


def select_rows(archives: Sequence[Archive], catalog: Any, request: RowRequest) -> SelectedRows:
    """Join the archives' rows to the catalogue, and leave out those that cannot be used."""
    source = ", ".join(str(archive.path) for archive in archives)
    needed = request.covariates + request.error_columns
    if request.parameter.endswith("_rest") or WAVELENGTH in request.covariates:
        needed.append("redshift")
    table = None if catalog is None else read_keyed_table(catalog, numbers=needed)
    in_catalog = [] if table is None else table.colnames
    derives_wavelength = WAVELENGTH in request.covariates and WAVELENGTH not in in_catalog
    if derives_wavelength:
        # Only the covariate is derived. An error column of the same name must still be found.
        needed.remove(WAVELENGTH)

    summaries = []
    for number, archive in enumerate(archives):
        extra = _estimate_columns(request) + _needed_from_archive(archive, in_catalog, needed)
        summary = _read_summary(archive, number, extra)
        if derives_wavelength:
            _add_origins(summary, archive)
        summaries.append(summary)
    every_row = vstack(summaries, metadata_conflicts="silent")
    bands = [ALL_BANDS] if derives_wavelength and request.bands is None else request.bands
    summary = _rows_of_bands(every_row, bands, source)

    columns, missing = _joined(summary, table, needed)
    is_used, dropped = without_faults(_exclusions(summary, columns, missing, request))
    object_count = len(set(summary["object_id"][is_used].tolist()))
    if object_count < len(request.covariates) + 3:
        reasons = f" (left out: {describe_dropped(dropped)})" if dropped else ""
        raise QuasarmixError(
            f"{source}: only {is_used.sum()} of {len(is_used)} objects can be used, "
            f"too few to fit{reasons}"
        )
    _warn_of_selection(dropped, len(is_used), request.excluding_flags)

    summary = summary[is_used]
    columns = {name: column[is_used] for name, column in columns.items()}
    for name in request.covariates:
        if name in columns:
            _warn_of_placeholder(name, columns[name])
    if derives_wavelength:
        wavelengths = _wavelengths(summary, np.unique(every_row["band"]).tolist(), source)
        columns[WAVELENGTH] = np.log(wavelengths / (1 + columns["redshift"]))
    return SelectedRows(summary, columns, dropped)


def _estimate_columns(request: RowRequest) -> list[str]:
    """Return the summary's names of the observed quantity's lower end, median and upper end."""
    quantity = request.parameter.removesuffix("_rest")
    return [f"{quantity}_lo", quantity, f"{quantity}_hi"]


def _summary_columns(archive: Archive) -> list[str]:
    return archive.read_summary(rows=slice(0)).colnames


def _needed_from_archive(archive: Archive, in_catalog: list[str], needed: list[str]) -> list[str]:
    """Return which of the needed columns must come from the archive's summary."""
    in_archive = _summary_columns(archive)
    names = [name for name in needed if name not in in_catalog]
    for name in names:
        if name not in in_archive:
            listed = ", ".join(in_catalog)
            advice = f"the catalogue has {listed}" if in_catalog else "give a catalogue"
            raise QuasarmixError(f"no column {name!r} in {archive.path} or a catalogue; {advice}")
    return names


def _read_summary(archive: Archive, number: int, extra: list[str]) -> Table:
    """Read the usual columns and `extra`, and mark each row with where it came from."""
    names = ["object_id", "band", "status", "flags", "unit", "sigma", "tau", *extra]
    summary = archive.read_summary(list(dict.fromkeys(names)))
    summary["_archive"] = np.full(len(summary), number)
    summary["_row"] = np.arange(len(summary))
    return summary


def _add_origins(summary: Table, archive: Archive) -> None:
    in_archive = _summary_columns(archive)
    for name in _ORIGIN_COLUMNS:
        if name in in_archive:
            summary[name] = archive.read_summary([name])[name]
        else:
            summary[name] = np.full(len(summary), "")


def _rows_of_bands(summary: Table, bands: list[str] | None, source: str) -> Table:
    """Return the rows of the bands, and the failed rows that may have been of those bands."""
    is_fitted = summary["status"] == "ok"
    present = np.unique(summary["band"][is_fitted]).tolist()
    if bands == [ALL_BANDS] and ALL_BANDS not in present:
        return summary

    is_ambiguous = bands is None and len(present) > 1
    is_absent = bands is not None and not set(bands) <= set(present)
    if is_ambiguous or is_absent:
        raise QuasarmixError(
            f"{source} has fits in the bands {', '.join(map(repr, present))}; "
            f"choose among them, or {ALL_BANDS!r} (band, --band)"
        )
    if not present:
        return summary  # nothing was fitted, and the caller reports every row as left out

    is_chosen = np.isin(summary["band"], bands or present)
    failed_without_band = ~is_fitted & (summary["band"] == "")
    return summary[is_chosen | failed_without_band]


def _joined(
    summary: Table, catalog: Table | None, needed: list[str]
) -> tuple[dict[str, Floats], dict[str, Bools]]:
    """Return the needed columns in the summary's order, and the rows that lack them by reason."""
    columns = {}
    missing = {}
    if catalog is not None:
        rows = rows_in(catalog, summary["object_id"])
        missing["not in the catalogue"] = rows < 0
    for name in needed:
        if catalog is not None and name in catalog.colnames:
            # An object that the catalogue lacks has the row −1, which picks the added NaN.
            column = np.append(as_floats(f"the column {name}", catalog[name]), np.nan)[rows]
        else:
            column = as_floats(f"the column {name}", summary[name])
        columns[name] = column
        is_valid = is_redshift(column) if name == "redshift" else np.isfinite(column)
        missing[f"no {name}"] = ~is_valid
    return columns, missing


def _exclusions(
    summary: Table, columns: dict[str, Floats], missing: dict[str, Bools], request: RowRequest
) -> dict[str, Bools]:
    """Return each reason to leave out a row, with the rows that it applies to."""
    exclusions = {"not fitted": np.asarray(summary["status"] != "ok")}
    flags = np.asarray(summary["flags"])
    for flag in request.excluding_flags:
        exclusions[flag] = np.strings.find(flags, flag) >= 0

    exclusions.update(missing)
    for name in request.error_columns:
        exclusions[f"no {name}"] |= columns[name] < 0

    lower, _, upper = (as_floats(name, summary[name]) for name in _estimate_columns(request))
    has_interval = (lower > 0) & (lower < upper) & (upper < np.inf)
    exclusions["no interval"] = ~has_interval
    return exclusions


def _wavelengths(summary: Table, all_bands: list[str], source: str) -> Floats:
    """Return each row's wavelength over the pivot."""
    descriptions = [summary[name].tolist() for name in ("band", *_ORIGIN_COLUMNS)]
    rows = list(zip(*descriptions, strict=True))
    wavelengths = {}
    unknown = set()
    guessed = set()
    for row in set(rows):
        band, columns, instruments, joined_bands = row
        origin = f"{columns} {instruments}"
        other_bands = [*all_bands, *joined_bands.split(",")]
        wavelengths[row] = wavelength_of(band, origin, other_bands)
        if wavelengths[row] is None:
            unknown.add(band)
        if is_swift_or_wise(band, origin, other_bands):
            guessed.add(band)

    if unknown:
        raise QuasarmixError(
            f"{source}: the wavelength of band {min(unknown)!r} is not known; "
            f"choose among {', '.join(WAVELENGTHS)}, or give the catalogue a column {WAVELENGTH}"
        )
    if guessed:
        warn(
            f"{source}: nothing says whether {' and '.join(sorted(guessed))} means WISE's infrared "
            "or Swift's ultraviolet, and WISE is assumed. If it is Swift, name the bands UVW1 and "
            f"UVW2, or give the catalogue a column {WAVELENGTH}"
        )
    return np.array([wavelengths[row] for row in rows]) / _PIVOT_NM


def _warn_of_selection(dropped: dict[str, int], count: int, flags: Iterable[str]) -> None:
    """Warn of any flag that excludes more than half of the rows."""
    for flag in flags:
        if 2 * dropped.get(flag, 0) > count:
            warn(
                f"{dropped[flag]} of {count} objects are left out for the flag {flag}, so the rest "
                "may not be typical; compare a fit that keeps them (allow_flags, --allow-flag)"
            )


def _warn_of_placeholder(name: str, column: Floats) -> None:
    """Warn of a lone far value, such as −1 or 0, that may stand for missing data."""
    deviation = np.abs(column - np.median(column))
    typical_deviation = np.median(deviation)
    far = column[deviation > _FARTHEST_DEVIATIONS * typical_deviation]
    is_continuous = typical_deviation > 0 and len(np.unique(column)) > _FEW_VALUES
    if is_continuous and len(np.unique(far)) == 1:
        warn(
            f"{name} is {far[0]:g} in {len(far)} of {len(column)} rows, far from all other values; "
            "if that marks missing data, blank it in the catalogue, or it will decide the slope"
        )
