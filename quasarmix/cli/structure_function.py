"""``quasarmix structure-function``: how much an archive's objects change, against the lag."""

from pathlib import Path

import click

import quasarmix as qm
from .figures import save_figure
from .kinds import FIGURE, STRUCTURE_FUNCTION
from .options import PATH, json_option, option, table_option
from .outputs import check_outputs, overwrite_option
from .tables import echo_table, parsed_bins, save_table

# The columns that are printed, where the table has them.
_SHOWN = ("group", "band", "lag", "n_objects", "sf", "sf_error", "model", "ratio", "ratio_error")


@click.command(short_help="Measure how much many objects change over each lag, with no model.")
@click.argument(
    "archives",
    metavar="ARCHIVE...",
    type=click.Path(exists=True, path_type=Path),
    nargs=-1,
    required=True,
)
@option("--catalog", PATH, "A table of object_id, redshift and any column for --by.")
@option("--band", str, "The bands to use.  [default: all]", metavar="g|g,r,...")
@option(
    "--reference-band", str, "Compare the other bands with this one.  [default: the middle one]"
)
@option("--by", str, "Divide the objects into groups.", metavar="survey|COLUMN")
@option(
    "--bins", str, "The bins of --by: how many, or their edges.  [default: 3]", metavar="N|A,B,..."
)
@option(
    "--lags",
    str,
    "The edges of the bins of lag, in days.  [default: 4 a decade]",
    metavar="A,B,...",
)
@click.option("--observed-frame", is_flag=True, help="Do not divide the lags by 1 + redshift.")
@option("--population", PATH, "Add the prediction of this saved population fit.", metavar="FILE")
@json_option
@table_option("-o --output", "Write the table")
@option("--plot plot_path", PATH, "Draw it in this .png, .pdf or .svg file.", metavar="FILE")
@overwrite_option
def structure_function(
    archives: tuple[Path, ...],
    catalog: Path | None,
    band: str | None,
    reference_band: str | None,
    by: str | None,
    bins: str | None,
    lags: str | None,
    observed_frame: bool,
    population: Path | None,
    as_json: bool,
    output: Path | None,
    plot_path: Path | None,
    overwrite: bool,
) -> None:
    """Measure the ensemble structure function: the rms change of the objects over each lag.

    Noise and outliers are removed, and the errors come from resampling the objects. ARCHIVE may
    also be a saved population fit, whose members and prediction are then given.

    \b
    quasarmix structure-function run.h5 --catalog redshifts.csv --plot sf.png
    """
    check_outputs(
        (output, STRUCTURE_FUNCTION),
        (plot_path, FIGURE),
        inputs=[*archives, catalog, population],
        overwrite=overwrite,
    )
    if bins and not by:
        raise click.UsageError("--bins divides the column that --by names, so give both")
    table = qm.structure_function(
        archives,
        bins=parsed_bins(lags, "--lags"),
        catalog=catalog,
        band=band.split(",") if band else None,
        by=by,
        by_bins=parsed_bins(bins, "--bins"),
        reference_band=reference_band,
        rest_frame=not observed_frame,
        population=population,
    )

    if as_json:
        echo_table(table, as_json)
    elif not output:
        shown = table[[name for name in _SHOWN if name in table.colnames]]
        for column in shown.itercols():
            if column.dtype.kind == "f":
                column.format = ".4g" if column.name == "lag" else ".4f"
        echo_table(shown, as_json)
    if table.meta["dropped"]:
        click.echo(f"Left out: {table.meta['dropped']}", err=True)
    save_table(table, output)
    if plot_path:
        save_figure("ensemble-structure-function", table, plot_path)
