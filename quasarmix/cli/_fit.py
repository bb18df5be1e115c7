"""``quasarmix fit``."""

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from quasarmix.core.arguments import real_number
from quasarmix.core.exceptions import QuasarmixError
from quasarmix.core.files import as_path
from ._figures import check_plot_kind, plot_options, save_plot
from ._json import echo_json
from ._kinds import FIGURE, saved_fits
from ._names import figure_paths
from ._options import PATH, fit_options, json_option, option, read_options
from ._outputs import check_outputs, overwrite_option, replacing

if TYPE_CHECKING:
    from quasarmix.core.fit import Fit
    from quasarmix.core.records import Entry, Row

_MANY_CURVES = 20


@click.command(short_help="Fit the light curves in one file.")
@click.argument("file", type=PATH)
@read_options
@fit_options
@option("--redshift", float, "Also report rest-frame values.")
@json_option
@option("-o --output", PATH, "Save the chains in this HDF5 archive.")
@plot_options
@overwrite_option
def fit(
    file: Path,
    reading: dict[str, Any],
    fitting: dict[str, Any],
    redshift: float | None,
    as_json: bool,
    output: Path | None,
    plot_path: Path | None,
    plot_kind: str | None,
    overwrite: bool,
) -> None:
    """Fit a damped random walk to each band in FILE, or to the one that --band names.

    The survey and its columns are recognised from the file. Bands are never merged.
    """
    from quasarmix.core.records import Job
    from quasarmix.lightcurve import LightCurve
    from quasarmix.models import DEFAULT_MODEL
    from quasarmix.photometry import ReadOptions, curves_from_file

    settings = DEFAULT_MODEL.settings_type(**fitting)
    if redshift is not None:
        real_number("--redshift", redshift, above=-1)
    check_plot_kind(plot_kind, DEFAULT_MODEL.subject)
    curves = curves_from_file(file, ReadOptions(**reading))
    if len(curves) > _MANY_CURVES:
        click.echo(f"{file} has {len(curves):,} curves; `quasarmix batch` uses all cores", err=True)
    for curve in curves:
        if redshift is not None and isinstance(curve, LightCurve):
            curve.redshift = redshift

    jobs = list(DEFAULT_MODEL.jobs(curves))
    every = [(job.object_id, job.band) for job in jobs]

    def checked_plots(fitted: list[tuple[str, str]]) -> list[Path]:
        plots = _plot_paths(plot_path, fitted, every) if plot_path else []
        outputs = [(output, saved_fits(of_curves=True)), *((path, FIGURE) for path in plots)]
        check_outputs(*outputs, inputs=[file], overwrite=overwrite)
        return plots

    # The figures' names depend on which fits succeed, so they are foreseen now and checked again.
    checked_plots(
        [
            (job.object_id, job.band)
            for job in jobs
            if isinstance(job, Job) and sum(map(len, job.curves)) >= settings.min_epochs
        ]
    )
    fits: list[Fit] = []
    for result in fits_or_rows(curves, settings):
        row = result if isinstance(result, dict) else result.summary()
        if isinstance(result, dict) and len(curves) == 1:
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
        raise QuasarmixError(f"none of the {len(curves)} light curves in {file} could be fitted")
    plots = checked_plots([(row["object_id"], row["band"]) for row in (f.summary() for f in fits)])
    if output:
        from quasarmix.archive import save_fits

        with replacing(output, overwrite=overwrite) as path:
            save_fits(fits, path)
        click.echo(f"Wrote {output}", err=True)
    if plot_path:
        for result, path in zip(fits, plots, strict=True):
            save_plot(result, plot_kind, path)


def fits_or_rows(curves: "list[Entry]", settings: Any) -> "Iterator[Fit | Row]":
    """Fit a file's curves in turn, each with the random numbers that it would have alone."""
    from quasarmix.core.chains import random_stream
    from quasarmix.models import model_of

    model = model_of(settings)
    for job in model.jobs(curves):
        yield model.fit_or_row(job, settings, random_stream(settings.seed))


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
