"""Which rows of the archives enter a population fit, and their covariates."""

from collections.abc import Iterable, Sequence
from difflib import get_close_matches
from typing import Any, NamedTuple

import numpy as np
from astropy.table import Table, vstack

from quasarmix.core.arrays import Array, Bools, Floats, as_floats, decoded
from quasarmix.core.exceptions import QuasarmixError, warn
from quasarmix.lightcurve import describe_dropped, is_redshift, without_faults
from quasarmix.photometry import WAVELENGTHS, is_swift_or_wise, wavelength_of
from quasarmix.tables import read_keyed_table, rows_in
from .sample import WAVELENGTH
from .sources import EarlierPopulation, PopulationSource

_PIVOT_NM = 400.0
ALL_BANDS = "all"
#: What rows can be grouped by without any column: the archive that each came from.
SURVEY = "survey"
#: The summary's columns that may tell whether a band W1 is WISE's or Swift's. Only a joint fit has
#: the last two.
ORIGIN_COLUMNS = ("columns", "instruments", "bands")
# A value may stand for missing data if it lies this many median absolute deviations out, in a
# column that has more than a few distinct values.
_FARTHEST_DEVIATIONS = 10.0
_FEW_VALUES = 8


class MissingColumnError(QuasarmixError):
    """Neither a source nor the catalogue has a column that is needed."""

    name = ""


class RowRequest(NamedTuple):
    """What a fit needs of each row."""

    parameter: str
    covariates: list[str]
    #: The columns that hold errors of covariates.
    error_columns: list[str]
    #: None if the user chose no band, in which case the archives must have only one.
    bands: list[str] | None
    excluding_flags: list[str]
    #: The column by which the rows will be grouped, if any.
    by: str | None = None


class SelectedRows(NamedTuple):
    """The summary rows that are used. Their columns ``_archive`` and ``_row`` locate them."""

    summary: Table
    #: The covariates, their errors and any redshift.
    columns: dict[str, Floats]
    #: How many rows were left out, for each reason.
    dropped: dict[str, int]
    #: The values of the request's `by`, as numbers or texts.
    grouped_by: Array | None
    #: The columns of `columns` that were read from the catalogue, and any redshift there.
    of_catalog: dict[str, Floats]

    def subset(self, is_chosen: Bools) -> "SelectedRows":
        """Return some of the rows. The others do not count as left out."""
        return SelectedRows(
            summary=self.summary[is_chosen],
            columns={name: column[is_chosen] for name, column in self.columns.items()},
            dropped={},
            grouped_by=None if self.grouped_by is None else self.grouped_by[is_chosen],
            of_catalog={name: column[is_chosen] for name, column in self.of_catalog.items()},
        )


def select_rows(
    sources: Sequence[PopulationSource], catalog: Any, request: RowRequest
) -> SelectedRows:
    """Join the sources' rows to the catalogue, and leave out those that cannot be used."""
    name_of_sources = ", ".join(str(source.path) for source in sources)
    needed = request.covariates + request.error_columns
    table = None if catalog is None else read_keyed_table(catalog, numbers=[*needed, "redshift"])
    in_catalog = [] if table is None else table.colnames
    has_wavelength = WAVELENGTH in request.covariates and WAVELENGTH not in in_catalog
    derives_wavelength = has_wavelength and not all(
        WAVELENGTH in summary_columns(source) for source in sources
    )
    if derives_wavelength:
        # Only the covariate is derived. An error column of the same name must still be found.
        needed.remove(WAVELENGTH)
    if request.parameter.endswith("_rest") or derives_wavelength:
        needed.append("redshift")

    by = [request.by] if request.by else []
    summaries = []
    for number, source in enumerate(sources):
        wanted = needed + [name for name in by if name != SURVEY]
        extra = _estimate_columns(request) + _needed_from_source(source, in_catalog, wanted)
        summary = _read_summary(source, number, extra)
        if derives_wavelength:
            _add_origins(summary, source)
        if request.by == SURVEY:
            summary[SURVEY] = surveys_of(source)
        summaries.append(summary)
    every_row = vstack(summaries, metadata_conflicts="silent")
    wants_all = request.bands is None and (has_wavelength or request.by == "band")
    summary = _rows_of_bands(
        every_row, [ALL_BANDS] if wants_all else request.bands, name_of_sources
    )

    columns, missing = _joined(summary, table, needed)
    grouped_by = None
    if request.by:
        grouped_by, lacks_group = _grouping_column(summary, table, request.by)
        missing[f"no {request.by}"] = missing.get(f"no {request.by}", False) | lacks_group
    is_used, dropped = without_faults(_exclusions(summary, columns, missing, request))
    object_count = len(set(summary["object_id"][is_used].tolist()))
    if object_count < len(request.covariates) + 3:
        reasons = f" (left out: {describe_dropped(dropped)})" if dropped else ""
        raise QuasarmixError(
            f"{name_of_sources}: only {is_used.sum()} of {len(is_used)} objects can be used, "
            f"too few to fit{reasons}"
        )
    _warn_of_selection(dropped, len(is_used), request.excluding_flags)
    earlier = [source.fit.summary() for source in sources if isinstance(source, EarlierPopulation)]
    if count := sum(row["n_dropped"] for row in earlier):
        dropped["not in the earlier fit"] = count

    summary = summary[is_used]
    columns = {name: column[is_used] for name, column in columns.items()}
    for name in request.covariates:
        if name in columns:
            _warn_of_placeholder(name, columns[name])
    remembered = [name for name in dict.fromkeys([*needed, "redshift"]) if name in in_catalog]
    of_catalog, _ = _joined(summary, table, remembered)
    if derives_wavelength:
        wavelengths = _wavelengths(summary, np.unique(every_row["band"]).tolist(), name_of_sources)
        columns[WAVELENGTH] = np.log(wavelengths / (1 + columns["redshift"]))
    grouped_by = None if grouped_by is None else grouped_by[is_used]
    return SelectedRows(summary, columns, dropped, grouped_by, of_catalog)


def summary_columns(source: PopulationSource) -> list[str]:
    """Return the names of a source's columns."""
    return source.read_summary(rows=slice(0)).colnames


def surveys_of(source: PopulationSource) -> Array:
    """Return each row's survey, which is the path of the archive that it first came from."""
    if SURVEY in summary_columns(source):
        return np.asarray(source.read_summary([SURVEY])[SURVEY])
    return np.full(len(source), str(source.path))


def _grouping_column(summary: Table, catalog: Table | None, name: str) -> tuple[Array, Bools]:
    """Return a column of numbers or of texts in the summary's order, and the rows that lack it."""
    if catalog is not None and name in catalog.colnames and name != "band":
        column = catalog[name][rows_in(catalog, summary["object_id"])]
    else:
        column = summary[name]
    if column.dtype.kind in "iuf":
        numbers = as_floats(f"the column {name}", column)
        return numbers, ~np.isfinite(numbers)
    texts = decoded(np.asarray(column)).astype(str)
    is_blank = (texts == "") & (name != "band")
    return texts, np.ma.getmaskarray(column) | is_blank


def _estimate_columns(request: RowRequest) -> list[str]:
    """Return the summary's names of the observed quantity's lower end, median and upper end."""
    quantity = request.parameter.removesuffix("_rest")
    return [f"{quantity}_lo", quantity, f"{quantity}_hi"]


def _needed_from_source(
    source: PopulationSource, in_catalog: list[str], needed: list[str]
) -> list[str]:
    """Return which of the needed columns must come from the source's summary."""
    in_source = summary_columns(source)
    names = [name for name in needed if name not in in_catalog or name == "band"]
    for name in names:
        if name not in in_source:
            listed = ", ".join(in_catalog)
            advice = f"the catalogue has {listed}" if in_catalog else "give a catalogue"
            if near := get_close_matches(name, [*in_source, *in_catalog], n=1):
                advice = f"did you mean {near[0]}? If not, {advice}"
            error = MissingColumnError(
                f"no column {name!r} in {source.path} or a catalogue; {advice}"
            )
            error.name = name
            raise error
    return names


def _read_summary(source: PopulationSource, number: int, extra: list[str]) -> Table:
    """Read the usual columns and `extra`, and mark each row with where it came from."""
    names = ["object_id", "band", "status", "flags", "unit", "sigma", "tau", *extra]
    summary = source.read_summary(list(dict.fromkeys(names)))
    summary["_archive"] = np.full(len(summary), number)
    summary["_row"] = np.arange(len(summary))
    summary["_is_tabulated"] = np.full(len(summary), isinstance(source, EarlierPopulation))
    return summary


def _add_origins(summary: Table, source: PopulationSource) -> None:
    in_source = summary_columns(source)
    for name in ORIGIN_COLUMNS:
        if name in in_source:
            summary[name] = source.read_summary([name])[name]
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
        advice = f"choose among them, or {ALL_BANDS!r} (band, --band)"
        if is_absent and summary["_is_tabulated"].any():
            advice += ". A population fit keeps only its own bands, so start again from the archive"
        raise QuasarmixError(
            f"{source} has fits in the bands {', '.join(map(repr, present))}; {advice}"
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
    exclusions["no interval"] = ~(has_interval | np.asarray(summary["_is_tabulated"]))
    return exclusions


def _wavelengths(summary: Table, all_bands: list[str], source: str) -> Floats:
    """Return each row's wavelength over the pivot."""
    descriptions = [summary[name].tolist() for name in ("band", *ORIGIN_COLUMNS)]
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
