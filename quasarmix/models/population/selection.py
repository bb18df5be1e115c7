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

#: A covariate that needs no column: ln of the band's rest-frame wavelength over 400 nm.
WAVELENGTH, _PIVOT_NM = "ln_wavelength", 400.0
ALL_BANDS = "all"
# The summary's columns that may tell whose band a W1 is. Only a joint fit has the last two.
_OF_ORIGIN = ("columns", "instruments", "bands")
_FARTHEST_DEVIATIONS, _FEWEST_DISTINCT = 10.0, 8


class Request(NamedTuple):
    """What a fit needs of each row."""

    parameter: str
    covariates: list[str]
    #: The columns that hold errors of covariates.
    error_columns: list[str]
    #: None where there must be only one.
    bands: list[str] | None
    excluding_flags: list[str]


class Selection(NamedTuple):
    """The summary rows that are used. Their columns ``_archive`` and ``_row`` locate them."""

    summary: Table
    #: The covariates, their errors and any redshift.
    columns: dict[str, Floats]
    dropped: dict[str, int]


def select(archives: Sequence[Archive], catalog: Any, request: Request) -> Selection:
    """Join the archives' rows to the catalogue, and leave out those that cannot be used."""
    source, observed = (
        ", ".join(str(a.path) for a in archives),
        request.parameter.removesuffix("_rest"),
    )
    needed = request.covariates + request.error_columns
    needed += ["redshift"] * (observed != request.parameter or WAVELENGTH in needed)
    table = None if catalog is None else read_keyed_table(catalog, numbers=needed)
    if is_derived := WAVELENGTH in needed and WAVELENGTH not in getattr(table, "colnames", ()):
        needed.remove(WAVELENGTH)
    estimates = [f"{observed}_lo", observed, f"{observed}_hi"]
    summaries = [
        _summary(archive, number, [*estimates, *_archived(archive, table, needed)])
        for number, archive in enumerate(archives)
    ]
    if is_derived:
        for archive, summary in zip(archives, summaries, strict=True):
            _add_origins(summary, archive)
    bands = [ALL_BANDS] if is_derived and request.bands is None else request.bands
    every_row = vstack(summaries, metadata_conflicts="silent")
    summary = _of_bands(every_row, bands, source)
    columns, exclusions = _joined(summary, table, needed)
    exclusions = _unusable(summary, request.excluding_flags) | exclusions
    for name in request.error_columns:
        exclusions[f"no {name}"] |= columns[name] < 0
    lower, _, upper = (as_floats(name, summary[name]) for name in estimates)
    exclusions["no interval"] = ~((lower > 0) & (lower < upper) & (upper < np.inf))
    used, dropped = without_faults(exclusions)
    if len(set(summary["object_id"][used].tolist())) < len(request.covariates) + 3:
        raise QuasarmixError(
            f"{source}: only {used.sum()} of {len(used)} objects can be used, too few to fit"
            + (f" (left out: {describe_dropped(dropped)})" if dropped else "")
        )
    _warn_of_selection(dropped, len(used), request.excluding_flags)
    summary, columns = summary[used], {name: column[used] for name, column in columns.items()}
    for name in filter(columns.__contains__, request.covariates):
        _warn_of_marks(name, columns[name])
    if is_derived:
        wavelengths = _wavelengths(summary, np.unique(every_row["band"]).tolist(), source)
        columns[WAVELENGTH] = np.log(wavelengths / (1 + columns["redshift"]))
    return Selection(summary, columns, dropped)


def _archived(archive: Archive, catalog: Table | None, needed: list[str]) -> list[str]:
    """Return which of the needed columns must come from the archive's summary."""
    listed = [] if catalog is None else catalog.colnames
    stored = archive.read_summary(rows=slice(0)).colnames
    for name in needed:
        if name not in listed + stored:
            advice = f"the catalogue has {', '.join(listed)}" if listed else "give a catalogue"
            raise QuasarmixError(f"no column {name!r} in {archive.path} or a catalogue; {advice}")
    return [name for name in needed if name not in listed]


def _summary(archive: Archive, number: int, extra: list[str]) -> Table:
    names = ["object_id", "band", "status", "flags", "unit", "sigma", "tau", *extra]
    summary = archive.read_summary(list(dict.fromkeys(names)))
    summary["_archive"], summary["_row"] = np.full(len(summary), number), np.arange(len(summary))
    return summary


def _add_origins(summary: Table, archive: Archive) -> None:
    stored = archive.read_summary(rows=slice(0)).colnames
    for name in _OF_ORIGIN:
        if name in stored:
            summary[name] = archive.read_summary([name])[name]
        else:
            summary[name] = np.full(len(summary), "")


def _of_bands(summary: Table, bands: list[str] | None, source: str) -> Table:
    """Return the bands' rows, and those of files that could not be read as far as a band."""
    fitted = summary["status"] == "ok"
    present = np.unique(summary["band"][fitted]).tolist()
    if bands == [ALL_BANDS] and ALL_BANDS not in present:
        return summary
    if len(present) > 1 if bands is None else not set(bands) <= set(present):
        raise QuasarmixError(
            f"{source} has fits in the bands {', '.join(map(repr, present))}; "
            f"choose among them, or {ALL_BANDS!r} (band, --band)"
        )
    is_chosen = np.isin(summary["band"], bands or present)
    return summary[is_chosen | (~fitted & ((summary["band"] == "") | (not present)))]


def _joined(
    summary: Table, catalog: Table | None, needed: list[str]
) -> tuple[dict[str, Floats], dict[str, Bools]]:
    """Return the needed columns in the summary's order, and the rows that lack them by reason."""
    columns, exclusions = {}, {}
    if catalog is not None:
        rows = rows_in(catalog, summary["object_id"])
        exclusions["not in the catalogue"] = rows < 0
    for name in needed:
        if catalog is not None and name in catalog.colnames:
            column = np.append(as_floats(f"the column {name}", catalog[name]), np.nan)[rows]
        else:
            column = as_floats(f"the column {name}", summary[name])
        columns[name] = column
        exclusions[f"no {name}"] = ~(is_redshift if name == "redshift" else np.isfinite)(column)
    return columns, exclusions


def _unusable(summary: Table, excluding: Iterable[str]) -> dict[str, Bools]:
    flags = np.asarray(summary["flags"])
    flagged = {flag: np.strings.find(flags, flag) >= 0 for flag in excluding}
    return {"not fitted": np.asarray(summary["status"] != "ok")} | flagged


def _wavelengths(summary: Table, all_bands: list[str], source: str) -> Floats:
    """Return each row's wavelength over the pivot."""
    rows = list(zip(*(summary[name].tolist() for name in ("band", *_OF_ORIGIN)), strict=True))
    known = {}
    guessed = set()
    for row in set(rows):
        band, columns, instruments, joined_bands = row
        origin = f"{columns} {instruments}"
        beside = [*all_bands, *joined_bands.split(",")]
        known[row] = wavelength_of(band, origin, beside)
        if is_swift_or_wise(band, origin, beside):
            guessed.add(band)
    if unknown := sorted(row[0] for row in known if known[row] is None):
        raise QuasarmixError(
            f"{source}: the wavelength of band {unknown[0]!r} is not known; "
            f"choose among {', '.join(WAVELENGTHS)}, or give the catalogue a column {WAVELENGTH}"
        )
    if guessed:
        warn(
            f"{source}: nothing says whether {' and '.join(sorted(guessed))} means WISE's infrared "
            "or Swift's ultraviolet, and WISE is assumed. If it is Swift, name the bands UVW1 and "
            f"UVW2, or give the catalogue a column {WAVELENGTH}"
        )
    return np.array([known[row] for row in rows]) / _PIVOT_NM


def _warn_of_selection(dropped: dict[str, int], count: int, flags: Iterable[str]) -> None:
    for flag in flags:
        if 2 * dropped.get(flag, 0) > count:
            warn(
                f"{dropped[flag]} of {count} objects are left out for the flag {flag}, so the rest "
                "may not be typical; compare a fit that keeps them (allow_flags, --allow-flag)"
            )


def _warn_of_marks(name: str, column: Floats) -> None:
    """A catalogue's mark for a missing value, such as −1 or 0, would set the slope by itself."""
    deviation = np.abs(column - np.median(column))
    far = column[deviation > _FARTHEST_DEVIATIONS * np.median(deviation)]
    if (
        np.median(deviation)
        and len(np.unique(far)) == 1
        and len(np.unique(column)) > _FEWEST_DISTINCT
    ):
        warn(
            f"{name} is {far[0]:g} in {len(far)} of {len(column)} rows, far from all other values; "
            "if that marks missing data, blank it in the catalogue, or it will decide the slope"
        )
