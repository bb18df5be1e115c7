"""From archives and options to the table of an ensemble structure function."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from os import PathLike
from typing import Any, NamedTuple

import numpy as np
from astropy.table import Table, vstack

from quasarmix.archive import Archive
from quasarmix.core.arguments import listed_names
from quasarmix.core.arrays import Floats
from quasarmix.core.exceptions import QuasarmixError
from quasarmix.core.fit import Fit, outliers_of
from quasarmix.core.progress import Progress
from quasarmix.inference import CurveFit, checked_lag_edges, with_units_of_structure_function
from quasarmix.lightcurve import describe_dropped
from ..grouping import groups_of, in_order_of_wavelength
from ..likelihoods import check_epochs, stored_fits
from ..matching import rows_of_fit
from ..result import PopulationFit
from ..selection import (
    ALL_BANDS,
    MissingColumnError,
    RowRequest,
    SelectedRows,
    select_rows,
    summary_columns,
)
from ..sources import EarlierPopulation, PopulationSource, archives_of, opened_sources
from .averages import Ensemble
from .gather import Curves, Plan, gathered

_PURPOSE = "a structure function"
_DEFAULT_EDGES = 10 ** np.arange(-2, 5.01, 0.25)
_FEWEST_OBJECTS = 5


class EnsembleOptions(NamedTuple):
    """The options of `structure_function`."""

    bins: Any
    catalog: Any
    band: Any
    by: str | None
    by_bins: Any
    reference_band: str | None
    rest_frame: bool | None
    population: Any


def ensemble_table(source: Any, options: EnsembleOptions, progress: bool) -> Table:
    """Do the work of `structure_function` for an archive, a list of them or a population fit."""
    if not isinstance(source, str | PathLike | Archive | Fit | list | tuple):
        raise QuasarmixError(
            f"expected a LightCurve, a fit of one or an archive, not {type(source).__name__}"
        )
    if options.by_bins is not None and not options.by:
        raise QuasarmixError("by_bins divides the column that by names, so give both")
    edges = _DEFAULT_EDGES if options.bins is None else checked_lag_edges(options.bins)

    with ExitStack() as stack:
        archives, earlier = _archives_and_population(source, options.population, stack)
        described_by: list[PopulationSource] = [earlier] if earlier else archives
        rows = _selected(described_by, options)
        population = earlier.fit if earlier else None
        if population:
            rows = _members(rows, population)
        groups = groups_of(rows, options.by, options.by_bins) if options.by else {"": None}
        plan = _plan(described_by, rows, options, edges)
        with Progress("structure function", len(rows.summary), shown=progress, unit="fits") as bar:
            curves = gathered(_fits_of(archives, rows, population, bar), plan)

    objects = np.unique(plan.object_ids, return_inverse=True)[1][curves.row]
    pieces = []
    for label, is_chosen in groups.items():
        in_group = np.full(len(objects), True) if is_chosen is None else is_chosen[curves.row]
        ensemble = Ensemble(curves, objects, in_group)
        for band in plan.bands:
            if (in_group & (curves.band == band)).any():
                with np.errstate(invalid="ignore", divide="ignore"):
                    piece = _rows_of_band(ensemble, curves, band, plan)
                    if population:
                        _add_model(piece, ensemble, curves, band, plan, rows, population)
                if options.by:
                    piece.add_column(label, name="group", index=0)
                pieces.append(piece[piece["n_objects"] >= _FEWEST_OBJECTS])

    table = vstack(pieces)
    if not len(table):
        raise QuasarmixError(f"no bin of lag has pairs of epochs from {_FEWEST_OBJECTS} objects")
    table.meta.update(
        unit=str(rows.summary["unit"][0]),
        frame="observed" if options.rest_frame is False else "rest",
        by=options.by or "",
        reference_band=plan.reference_band,
        dropped=describe_dropped(rows.dropped),
    )
    return with_units_of_structure_function(table)


def _archives_and_population(
    source: Any, population: Any, stack: ExitStack
) -> tuple[list[PopulationSource], EarlierPopulation | None]:
    """Open the archives that have the epochs, and any population fit."""
    sources = stack.enter_context(opened_sources(source, _PURPOSE))
    earlier = None
    if population is not None:
        given, *others = stack.enter_context(opened_sources(population, _PURPOSE))
        if others or not isinstance(given, EarlierPopulation):
            raise QuasarmixError("population must be one result of fit_population, or its file")
        earlier = given
    elif len(sources) == 1 and isinstance(sources[0], EarlierPopulation):
        earlier = sources[0]
        advice = "give them as the source, and the fit as population (--population)"
        sources = stack.enter_context(opened_sources(archives_of(earlier.fit, advice), _PURPOSE))

    if any(isinstance(each, EarlierPopulation) for each in sources):
        raise QuasarmixError(f"{_PURPOSE} takes archives of light curves, and one population fit")
    check_epochs(sources, "make it again with its epochs")
    return sources, earlier


def _selected(sources: Sequence[PopulationSource], options: EnsembleOptions) -> SelectedRows:
    """Return the rows that have what is needed, and are in one unit."""
    # A joint fit's row has the name of only one of its bands, so those are chosen later.
    is_joint = any("bands" in summary_columns(source) for source in sources)
    bands = [ALL_BANDS] if options.band is None or is_joint else listed_names("band", options.band)
    parameter = "sigma" if options.rest_frame is False else "sigma_rest"
    try:
        rows = select_rows(
            sources, options.catalog, RowRequest(parameter, [], [], bands, [], options.by)
        )
    except MissingColumnError as error:
        if error.name == "redshift":
            advice = "or ask for the observed frame (rest_frame=False, --observed-frame)"
            raise QuasarmixError(f"{error}, {advice}") from error
        raise

    units = np.unique(rows.summary["unit"]).tolist()
    if len(units) > 1:
        raise QuasarmixError(
            f"{sources[0].path} has curves in the units {', '.join(units)}, which cannot be "
            "averaged; choose a band, or give a catalogue of the objects that share one unit"
        )
    return rows


def _members(rows: SelectedRows, population: PopulationFit) -> SelectedRows:
    """Leave out the population's outsiders, since it predicts nothing for them."""
    is_outsider = outliers_of(population)[rows.summary["_row"]]
    dropped = dict(rows.dropped)
    if is_outsider.any():
        dropped["does not belong to the population"] = int(is_outsider.sum())
    return rows.subset(~is_outsider)._replace(dropped=dropped)


def _plan(
    sources: Sequence[PopulationSource], rows: SelectedRows, options: EnsembleOptions, edges: Floats
) -> Plan:
    summary = rows.summary
    present = set(summary["band"].tolist())
    for number, source in enumerate(sources):
        if "bands" in summary_columns(source):
            joined = source.read_summary(["bands"])["bands"]
            for bands in set(joined[summary["_row"][summary["_archive"] == number]].tolist()):
                present.update(bands.split(",") if bands else ())

    bands = in_order_of_wavelength(list(present))
    chosen = [ALL_BANDS] if options.band is None else listed_names("band", options.band)
    if chosen != [ALL_BANDS]:
        _check_bands("band", chosen, bands)
        bands = [band for band in bands if band in chosen]
    reference = bands[len(bands) // 2] if options.reference_band is None else options.reference_band
    _check_bands("reference_band", [reference], bands)

    dilation = 1 + rows.columns.get("redshift", np.zeros(len(summary)))
    return Plan(np.asarray(summary["object_id"]), dilation, edges, bands, reference)


def _check_bands(option: str, chosen: list[str], present: list[str]) -> None:
    for band in chosen:
        if band not in present:
            raise QuasarmixError(
                f"{option} is {band!r}, but the bands are {', '.join(map(repr, present))}"
            )


def _fits_of(
    archives: Sequence[PopulationSource],
    rows: SelectedRows,
    population: PopulationFit | None,
    bar: Progress,
) -> Iterator[tuple[int, str, CurveFit]]:
    """Yield the position among `rows`, the archive's path and the fit of each of them."""
    located = rows.summary
    positions = np.arange(len(located))
    if population:
        # The rows are then the population's, whose curves must be found in the archives.
        located = rows_of_fit(archives, population)
        located = located[np.isin(located["_position"], rows.summary["_row"])]
        positions = np.searchsorted(rows.summary["_row"], located["_position"])
    for position, (path, fit) in zip(positions, stored_fits(archives, located), strict=True):
        yield int(position), path, fit
        bar.advance(1)


def _rows_of_band(ensemble: Ensemble, curves: Curves, band: str, plan: Plan) -> Table:
    """Return a row for every bin of lag."""
    means = curves.means
    table = Table()
    table["band"] = np.full(len(plan.edges) - 1, band)
    table["lag"] = ensemble.mean(band, means.lag)
    table["lag_min"] = plan.edges[:-1]
    table["lag_max"] = plan.edges[1:]
    table["n_objects"] = ensemble.object_counts(band)
    table["n_pairs"] = ensemble.pair_counts(band)
    table["sf"], table["sf_error"] = ensemble.structure_function(band)
    table["observed"] = np.sqrt(ensemble.mean(band, means.square_difference))
    table["noise"] = ensemble.noise(band)
    if band == plan.reference_band and len(plan.bands) > 1:
        table["ratio"] = 1.0
        table["ratio_error"] = 0.0
    elif len(plan.bands) > 1:
        table["ratio"], table["ratio_error"] = ensemble.ratio(band, plan.reference_band)
    return table


def _add_model(
    table: Table,
    ensemble: Ensemble,
    curves: Curves,
    band: str,
    plan: Plan,
    rows: SelectedRows,
    population: PopulationFit,
) -> None:
    """Add the population's prediction for the same curves, lags and weights."""
    from .prediction import predicted

    own, weights = ensemble.weights(band)
    selected = curves.row[own]
    # A population of joint fits describes only their reference bands.
    weights = weights * (np.asarray(rows.summary["band"])[selected] == band)[:, None]
    lags = curves.means.lag[own] * plan.dilation[selected, None]
    is_used = weights.any(axis=0)
    draws = predicted(
        population,
        np.asarray(rows.summary["_row"])[selected],
        lags[:, is_used],
        weights[:, is_used],
    )
    for ending, level in (("", 0.5), ("_lo", 0.16), ("_hi", 0.84)):
        table[f"model{ending}"] = np.nan
        table[f"model{ending}"][is_used] = np.quantile(draws, level, axis=0)
