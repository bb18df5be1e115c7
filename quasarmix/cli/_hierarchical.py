"""``quasarmix hierarchical``: the two-level model on a table, or across an archive."""

from pathlib import Path
from typing import Any

import click

import quasarmix as qm
from ._figures import check_plot_kind, plot_options, save_plot
from ._json import echo_json
from ._kinds import FIGURE, effects_table, saved_fits
from ._options import PATH, hierarchical_options, json_option, option
from ._outputs import check_outputs, overwrite_option, replacing

_TABLE_OPTIONS = ("y", "error", "variance", "label")
_ARCHIVE_OPTIONS = ("parameter", "catalog", "band", "allow_flag")


@click.command(short_help="Fit a population's mean, slopes and scatter.")
@click.argument("file", type=click.Path(exists=True, path_type=Path))
@option("--y", str, "Table: the measurements.  [default: y]", metavar="COLUMN")
@option("--error", str, "Table: their standard errors.  [default: error]", metavar="COLUMN")
@option("--variance", str, "Table: their variances, in place of --error.", metavar="COLUMN")
@option(
    "--label", str, "Table: their names.  [default: the first, if it has IDs]", metavar="COLUMN"
)
@option(
    "--parameter",
    click.Choice(["sigma", "tau", "sf_inf", "sigma_rest", "tau_rest"]),
    "Archive: fit the natural logarithm of this.  [default: sigma]",
)
@option("--catalog", PATH, "Archive: a table of object_id and covariates.")
@option("--band", str, "Archive: the band, where it has several.")
@option("--allow-flag", str, "Archive: keep objects with this flag.", multiple=True, metavar="FLAG")
@option("--covariate covariates", str, "Fit a slope. Repeatable.", multiple=True, metavar="COLUMN")
@hierarchical_options
@json_option
@option("-o --output", PATH, "Save the fit as an HDF5 archive.")
@option("--effects", PATH, "Write each random effect to a .ecsv, .csv, .fits or .parquet.")
@plot_options
@overwrite_option
def hierarchical(
    file: Path,
    covariates: tuple[str, ...],
    fitting: dict[str, Any],
    as_json: bool,
    output: Path | None,
    effects: Path | None,
    plot_path: Path | None,
    plot_kind: str | None,
    overwrite: bool,
    **reading: Any,
) -> None:
    """Fit a population's mean and scatter, robustly.

    FILE is a table of measurements and their errors (CSV, ECSV, FITS or Parquet), or the archive
    of a batch, whose fits are then the measurements.

    \b
    quasarmix hierarchical hospitals.csv --y y_out
    quasarmix hierarchical run.h5 --catalog masses.csv --covariate log_mass
    """
    import h5py

    from quasarmix.population import fit_table
    from quasarmix.tables import write_table

    check_outputs(
        (output, saved_fits(of_curves=False)),
        (effects, effects_table(covariates)),
        (plot_path, FIGURE),
        inputs=[file, reading["catalog"]],
        overwrite=overwrite,
    )
    check_plot_kind(plot_kind, "hierarchical fit")
    if file.is_dir() or h5py.is_hdf5(file):
        given = _given(reading, _ARCHIVE_OPTIONS, f"{file} is an archive")
        flags = given.pop("allow_flag", ())
        fit = qm.fit_population(file, covariates=covariates, allow_flags=flags, **given, **fitting)
    else:
        given = _given(reading, _TABLE_OPTIONS, f"{file} is not an archive")
        if "error" in given and "variance" in given:
            raise click.UsageError("give --error or --variance, not both")
        fit = fit_table(file, given, covariates, fitting)
    if as_json:
        echo_json(fit.summary())
    else:
        click.echo(fit)
    if output:
        with replacing(output, overwrite=overwrite) as path:
            fit.save(path)
        click.echo(f"Wrote {output}", err=True)
    if effects:
        write_table(fit.table(), effects)
        click.echo(f"Wrote {effects}", err=True)
    if plot_path:
        save_plot(fit, plot_kind, plot_path)


def _given(reading: dict[str, Any], valid: tuple[str, ...], reason: str) -> dict[str, Any]:
    given = {name: value for name, value in reading.items() if value not in (None, ())}
    for name in given:
        if name not in valid:
            raise click.UsageError(f"--{name.replace('_', '-')} does not apply: {reason}")
    return given
