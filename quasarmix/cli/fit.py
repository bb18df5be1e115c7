"""``quasarmix fit``."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from quasarmix.core.arguments import real_number
from quasarmix.core.exceptions import QuasarmixError
from quasarmix.core.files import as_path
from .curves import fits_or_rows, jobs_of, named, read_curves
from .figures import check_plot_kind, plot_options, save_plot
from .json import echo_json
from .kinds import FIGURE, INTERCALIBRATED, saved_fits
from .models import FittingCommand
from .names import figure_paths
from .options import PATH, fit_options, json_option, method_option, option, read_options
from .outputs import check_outputs, overwrite_option, replacing

if TYPE_CHECKING:
    from quasarmix.core.fit import Fit

_MANY_CURVES = 20


@click.command(
    cls=FittingCommand, short_help="Fit one quasar, from one file or from several surveys."
)
@click.argument("files", metavar="FILE...", type=PATH, nargs=-1, required=True)
@read_options
@fit_options
@method_option
@option("--redshift", float, "Also report rest-frame values.")
@json_option
@option("-o --output", PATH, "Save the fits in this HDF5 archive.")
@option("--export", PATH, "Write the epochs of a joint fit, with the offsets removed, as a table.")
@plot_options
@overwrite_option
def fit(
    files: tuple[Path, ...],
    reading: dict[str, Any],
    fitting: dict[str, Any],
    method: str,
    redshift: float | None,
    as_json: bool,
    output: Path | None,
    export: Path | None,
    plot_path: Path | None,
    plot_kind: str | None,
    overwrite: bool,
) -> None:
    """Fit a damped random walk to each band in FILE, or to the one that --band names.

    The survey and its columns are recognised from the file. Bands are never merged. With --joint
    they are fitted together, and so are several files of one object.
    """
    from quasarmix.core.choice import choose, flags_choosing
    from quasarmix.core.records import Job
    from quasarmix.lightcurve import LightCurve

    choice = choose(fitting | {"method": method})
    settings = choice.settings
    file = named(files)
    if export and not choice.model.intercalibrates:
        raise click.UsageError(f"--export needs {flags_choosing('intercalibrates')}")
    if redshift is not None:
        real_number("--redshift", redshift, above=-1)
    check_plot_kind(plot_kind, choice.model.subject)
    curves = read_curves(files, reading, choice)
    for curve in curves:
        if redshift is not None and isinstance(curve, LightCurve):
            curve.redshift = redshift

    jobs = jobs_of(curves, settings)
    if len(jobs) > _MANY_CURVES:
        click.echo(f"{file} has {len(curves):,} curves; `quasarmix batch` uses all cores", err=True)
    every = [(job.object_id, job.band) for job in jobs]

    def checked_plots(fitted: list[tuple[str, str]]) -> list[Path]:
        plots = _plot_paths(plot_path, fitted, every) if plot_path else []
        outputs = [(output, saved_fits(of_curves=True)), (export, INTERCALIBRATED)]
        outputs += [(path, FIGURE) for path in plots]
        check_outputs(*outputs, inputs=files, overwrite=overwrite)
        return plots

    min_epochs = getattr(settings, "min_epochs", 0)
    # The figures' names depend on which fits succeed, so they are foreseen now and checked again.
    checked_plots(
        [
            (job.object_id, job.band)
            for job in jobs
            if isinstance(job, Job) and sum(map(len, job.curves)) >= min_epochs
        ]
    )
    fits: list[Fit] = []
    for result in fits_or_rows(jobs, settings):
        row = result if isinstance(result, dict) else result.summary()
        if isinstance(result, dict) and len(jobs) == 1:
            raise QuasarmixError(row["message"])
        if as_json:
            echo_json(row)
        if isinstance(result, dict):
            click.echo(f"Not fitted ({row['object_id']} {row['band']}): {row['message']}", err=True)
            continue
        if not as_json:
            click.echo("\n" * bool(fits) + repr(result))
        fits.append(result)
    if not fits:
        raise QuasarmixError(f"none of the {len(jobs)} light curves in {file} could be fitted")
    plots = checked_plots([(row["object_id"], row["band"]) for row in (f.summary() for f in fits)])
    if output:
        from quasarmix.archive import save_fits

        with replacing(output, overwrite=overwrite) as path:
            save_fits(fits, path)
        click.echo(f"Wrote {output}", err=True)
    if export:
        _export(fits, export)
    if plot_path:
        for result, path in zip(fits, plots, strict=True):
            save_plot(result, plot_kind, path)


def _export(fits: list[Any], path: Path) -> None:
    from astropy.table import vstack

    from quasarmix.tables import write_table

    tables = [each.intercalibrated() for each in fits]
    if len({(*table.colnames, table.columns[3].unit) for table in tables}) > 1:
        raise QuasarmixError(f"{path} cannot hold objects in different units; give --object-id")
    for table, each in zip(tables, fits, strict=True):
        table.add_column(each.light_curve.object_id, name="object_id", index=0)
    write_table(vstack(tables), path)
    click.echo(f"Wrote {path}", err=True)


def _plot_paths(
    path: Path, fitted: list[tuple[str, str]], every: list[tuple[str, str]]
) -> list[Path]:
    """Return `path` for one fit; for several, names that add the band and, if need be, the ID."""
    if len(fitted) <= 1:
        return [path]
    path = as_path("the plot", path)
    FIGURE.check_name(path)
    if len({object_id for object_id, _ in fitted}) > 1:
        return figure_paths(path, "_", fitted, every)
    return figure_paths(path, "_", [("", band) for _, band in fitted])
