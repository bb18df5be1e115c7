"""``quasarmix fit``."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from quasarmix.core.arguments import real_number
from quasarmix.core.exceptions import QuasarmixError
from ._figures import check_plot_kind, plot_options, save_plot
from ._json import echo_json
from ._options import PATH, fit_options, json_option, option, read_options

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
def fit(
    file: Path,
    reading: dict[str, Any],
    fitting: dict[str, Any],
    redshift: float | None,
    as_json: bool,
    output: Path | None,
    plot_path: Path | None,
    plot_kind: str | None,
) -> None:
    """Fit a damped random walk to each band in FILE, or to the one that --band names.

    The survey and its columns are recognised from the file. Bands are never merged.
    """
    from quasarmix.lightcurve import LightCurve
    from quasarmix.models import DEFAULT_MODEL
    from quasarmix.photometry import ReadOptions, curves_from_file

    settings = DEFAULT_MODEL.settings_type(**fitting)
    if redshift is not None:
        real_number("--redshift", redshift, above=-1)
    if output:
        from quasarmix.archive import check_replaceable

        check_replaceable(output)
    check_plot_kind(plot_kind, DEFAULT_MODEL.subject)
    curves = curves_from_file(file, ReadOptions(**reading))
    if len(curves) > _MANY_CURVES:
        click.echo(f"{file} has {len(curves):,} curves; `quasarmix batch` uses all cores", err=True)
    for curve in curves:
        if redshift is not None and isinstance(curve, LightCurve):
            curve.redshift = redshift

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
    if output:
        from quasarmix.archive import save_fits

        save_fits(fits, output)
        click.echo(f"Wrote {output}", err=True)
    if plot_path:
        for result, path in zip(fits, _plot_paths(plot_path, fits), strict=True):
            save_plot(result, plot_kind, path)


def fits_or_rows(curves: "list[Entry]", settings: Any) -> "Iterator[Fit | Row]":
    """Fit a file's curves in turn, each with the random numbers that it would have alone."""
    from quasarmix.core.chains import random_stream
    from quasarmix.models import model_of

    model = model_of(settings)
    for job in model.jobs(curves):
        yield model.fit_or_row(job, settings, random_stream(settings.seed))


def _plot_paths(path: Path, fits: "list[Fit]") -> list[Path]:
    """Return `path` for one fit; for several, names that add the band and, if need be, the ID."""
    if len(fits) == 1:
        return [path]
    rows = [each.summary() for each in fits]
    one_object = len({row["object_id"] for row in rows}) == 1
    tags = [r["band"] if one_object else f"{r['object_id']}_{r['band']}".strip("_") for r in rows]
    tags = [re.sub(r"[^\w.+-]", "_", tag) for tag in tags]
    if len({tag.casefold() for tag in tags}) < len(tags):  # as R and r are, on some disks
        tags = [f"{number}_{tag}" for number, tag in enumerate(tags, start=1)]
    return [path.with_stem(f"{path.stem}_{tag}") for tag in tags]
