"""``quasarmix fit``."""

import math
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from quasarmix.core.arguments import real_number
from quasarmix.core.exceptions import QuasarmixError
from quasarmix.core.files import as_path
from .citing import check_citing, cite_option, echo_citation
from .curves import fits_or_rows, input_name, jobs_of, read_curves
from .figures import check_plot_kind, plot_options, save_plot
from .json import echo_json
from .kinds import ESTIMATES, FIGURE, INTERCALIBRATED, saved_fits
from .models import FittingCommand
from .names import NameParts, figure_paths
from .options import (
    PATH,
    fit_options,
    json_option,
    method_option,
    option,
    read_options,
    table_option,
)
from .outputs import check_outputs, overwrite_option, save_output
from .tables import save_table

if TYPE_CHECKING:
    from quasarmix.core.fit import Fit
    from quasarmix.core.records import Job, Rejected

_MANY_CURVES = 20
# The position of mag or flux in a table of intercalibrated epochs.
_VALUE_COLUMN = 3


@click.command(
    cls=FittingCommand, short_help="Fit one quasar, from one file or from several surveys."
)
@click.argument("files", metavar="FILE...", type=PATH, nargs=-1, required=True)
@read_options
@fit_options
@method_option
@option("--redshift", float, "Also report rest-frame values.")
@option(
    "--period-simulations",
    click.IntRange(min=1),
    "Find the chance of the best period from so many simulations.",
    metavar="N",
)
@json_option
@option("-o --output", PATH, "Save the fits in this HDF5 archive.")
@option("--export", PATH, "Write the epochs of a joint fit or of lags, without their offsets.")
@table_option("--results table_path", "Write the numbers that are printed")
@cite_option
@plot_options
@overwrite_option
def fit(
    files: tuple[Path, ...],
    reading: dict[str, Any],
    fitting: dict[str, Any],
    method: str,
    redshift: float | None,
    period_simulations: int | None,
    as_json: bool,
    output: Path | None,
    export: Path | None,
    table_path: Path | None,
    cite: bool,
    plot_path: Path | None,
    plot_kind: str | None,
    overwrite: bool,
) -> None:
    """Fit a damped random walk to each band in FILE, or to the one that --band names.

    The survey and its columns are recognised from the file. Bands are never merged. With --model
    joint (or --joint) they are fitted together, and so are several files of one object. For a curve
    that is flagged smooth, use --model carma20. To measure the delays between bands, lines or
    lensed images, use --model lags.
    """
    from quasarmix.core.choice import choose, flags_choosing
    from quasarmix.core.registry import require_simultaneous
    from quasarmix.lightcurve import LightCurve

    choice = choose(fitting | {"method": method})
    settings = choice.settings
    source = input_name(files)
    if export and not choice.model.intercalibrates:
        raise click.UsageError(f"--export needs {flags_choosing('intercalibrates')}")
    if redshift is not None:
        real_number("--redshift", redshift, above=-1)
    check_citing(cite, as_json)
    check_plot_kind(plot_kind, choice.model.subject)
    if period_simulations:
        require_simultaneous(settings, "--period-simulations")

    curves = read_curves(files, reading, choice)
    for curve in curves:
        if redshift is not None and isinstance(curve, LightCurve):
            curve.redshift = redshift
    jobs = jobs_of(curves, settings)
    if len(jobs) > _MANY_CURVES:
        click.echo(
            f"{source} has {len(curves):,} curves; `quasarmix batch` uses all cores", err=True
        )
    all_names = [(job.object_id, job.band) for job in jobs]

    def check_outputs_of(fitted: list[NameParts]) -> list[Path]:
        """Check the outputs of the fits with these IDs and bands; return the figures' paths."""
        figures = _plot_paths(plot_path, fitted, all_names) if plot_path else []
        outputs = [(output, saved_fits(of_curves=True)), (export, INTERCALIBRATED)]
        outputs.append((table_path, ESTIMATES))
        outputs += [(path, FIGURE) for path in figures]
        check_outputs(*outputs, inputs=files, overwrite=overwrite)
        return figures

    # The figures' names depend on which fits succeed, so they are foreseen now and checked again.
    check_outputs_of(_likely_fitted(jobs, settings))
    fits = _fit_and_print(jobs, settings, period_simulations, as_json=as_json)
    if not fits:
        raise QuasarmixError(f"none of the {len(jobs)} light curves in {source} could be fitted")
    rows = [result.summary() for result in fits]
    figures = check_outputs_of([(row["object_id"], row["band"]) for row in rows])

    if output:
        from quasarmix.archive import save_fits

        save_output(partial(save_fits, fits), output, overwrite=overwrite)
    if export:
        _export(fits, export)
    save_table(fits, table_path)
    if plot_path:
        for result, path in zip(fits, figures, strict=True):
            save_plot(result, plot_kind, path)
    if cite:
        echo_citation(fits)


def _likely_fitted(jobs: "list[Job | Rejected]", settings: Any) -> list[NameParts]:
    """Return the ID and band of each job that has enough epochs."""
    from quasarmix.core.records import Job

    min_epochs = getattr(settings, "min_epochs", 0)
    return [
        (job.object_id, job.band)
        for job in jobs
        if isinstance(job, Job) and sum(map(len, job.curves)) >= min_epochs
    ]


def _fit_and_print(
    jobs: "list[Job | Rejected]", settings: Any, simulations: int | None, *, as_json: bool
) -> "list[Fit]":
    """Print each job's result as it comes, and return the fits that succeeded."""
    fits: list[Fit] = []
    for result in fits_or_rows(jobs, settings):
        if isinstance(result, dict):
            if len(jobs) == 1:
                raise QuasarmixError(result["message"])
            if as_json:
                echo_json(result)
            name = f"{result['object_id']} {result['band']}"
            click.echo(f"Not fitted ({name}): {result['message']}", err=True)
            continue

        row = result.summary()
        is_simulated = bool(simulations) and math.isfinite(row["best_period"])
        if is_simulated:
            row["period_chance"] = result.period_chance(simulations=simulations)  # type: ignore[attr-defined]
        if as_json:
            echo_json(row)
        else:
            if fits:
                click.echo()
            click.echo(repr(result))
            if is_simulated:
                click.echo(
                    f"  By simulation, the chance of a period as good as {row['best_period']:.6g} "
                    f"days is {row['period_chance']:.2g} (from {simulations:,} curves)"
                )
        fits.append(result)
    return fits


def _export(fits: list[Any], path: Path) -> None:
    """Write the intercalibrated epochs of all the fits as one table."""
    from astropy.table import vstack

    tables = [result.intercalibrated() for result in fits]
    layouts = {(tuple(table.colnames), table.columns[_VALUE_COLUMN].unit) for table in tables}
    if len(layouts) > 1:
        raise QuasarmixError(f"{path} cannot hold objects in different units; give --object-id")

    for table, result in zip(tables, fits, strict=True):
        table.add_column(result.light_curve.object_id, name="object_id", index=0)
    save_table(vstack(tables), path)


def _plot_paths(path: Path, fitted: list[NameParts], all_names: Sequence[NameParts]) -> list[Path]:
    """Return `path` for one fit; for several, names that add the band and, if need be, the ID."""
    if len(fitted) <= 1:
        return [path]
    path = as_path("the plot", path)
    FIGURE.check_name(path)
    if len({object_id for object_id, _ in fitted}) > 1:
        return figure_paths(path, "_", fitted, all_names)
    return figure_paths(path, "_", [("", band) for _, band in fitted])
