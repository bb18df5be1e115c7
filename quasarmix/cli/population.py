"""``quasarmix population``, also called ``hierarchical``: of a table, or across archives."""

from pathlib import Path
from typing import Any

import click

import quasarmix as qm
from .citing import check_citing, cite_option, echo_citation
from .figures import check_plot_kind, plot_options, save_plot
from .json import echo_json
from .kinds import FIGURE, POPULATION_TABLE, effects_table, saved_fits
from .options import PATH, hierarchical_options, json_option, option, table_option
from .outputs import check_outputs, overwrite_option, save_output
from .tables import echo_table, parsed_bins, save_table

_TABLE_OPTIONS = ("y", "error", "variance", "label")
_ARCHIVE_OPTIONS = (
    "parameter",
    "catalog",
    "band",
    "covariate_error",
    "pivot",
    "method",
    "allow_flag",
)


@click.command(short_help="Fit a population's sigma and tau, against mass and more.")
@click.argument(
    "files",
    metavar="FILE...",
    type=click.Path(exists=True, path_type=Path),
    nargs=-1,
    required=True,
)
@option("--y", str, "Table: the measurements.  [default: y]", metavar="COLUMN")
@option("--error", str, "Table: their standard errors.  [default: error]", metavar="COLUMN")
@option("--variance", str, "Table: their variances, in place of --error.", metavar="COLUMN")
@option(
    "--label", str, "Table: their names.  [default: the first, if it has IDs]", metavar="COLUMN"
)
@option(
    "--parameter",
    click.Choice(["sigma", "tau", "sf_inf", "sigma_rest", "tau_rest"]),
    "Archive: lead with the natural logarithm of this.  [default: sigma]",
)
@option("--catalog", PATH, "Archive: a table of object_id and covariates.")
@option("--band", str, "Archive: the bands, where it has several.", metavar="g|g,r,...|all")
@option(
    "--method",
    click.Choice(["likelihood", "summary"]),
    "Archive: use each object's whole likelihood, or only its median and interval, which biases "
    "tau.  [default: likelihood]",
)
@option(
    "--allow-flag",
    str,
    "Archive: keep objects with this flag in the summary method.",
    multiple=True,
    metavar="FLAG",
)
@option("--covariate covariates", str, "Fit a slope. Repeatable.", multiple=True, metavar="COLUMN")
@option(
    "--covariate-error",
    str,
    "Archive: a covariate's standard error, such as log_mass=0.4. Repeatable.",
    multiple=True,
    metavar="NAME=VALUE|COLUMN",
)
@option(
    "--pivot",
    str,
    "Archive: give the relations in dex about this value, such as M_i=-25. Repeatable.",
    multiple=True,
    metavar="NAME=VALUE",
)
@option(
    "--by",
    str,
    "Archive: fit each group on its own, and say whether they agree. Each archive is a survey.",
    metavar="band|survey|COLUMN",
)
@option(
    "--bins", str, "The bins of --by: how many, or their edges.  [default: 3]", metavar="N|A,B,..."
)
@option(
    "--recovery",
    int,
    "Archive: simulate the fitted population N times, refit it, and give the bias.",
    metavar="N",
)
@table_option(
    "--results --table table_path", "Write the fit's numbers, or those of --by or --recovery"
)
@hierarchical_options
@json_option
@option("-o --output", PATH, "Save the fit as an HDF5 archive.")
@table_option("--effects", "Write each object's results")
@cite_option
@plot_options
@overwrite_option
def population(
    files: tuple[Path, ...],
    covariates: tuple[str, ...],
    by: str | None,
    bins: str | None,
    recovery: int | None,
    table_path: Path | None,
    fitting: dict[str, Any],
    as_json: bool,
    output: Path | None,
    effects: Path | None,
    cite: bool,
    plot_path: Path | None,
    plot_kind: str | None,
    overwrite: bool,
    **reading: Any,
) -> None:
    """Fit a population's mean and scatter, robustly.

    FILE is a table of measurements and their errors (CSV, ECSV, FITS or Parquet), or the archives
    of batches, across whose objects sigma and tau are then fitted together. It may also be a
    population that -o saved, whose likelihoods are then used again. The command is also called
    hierarchical.

    \b
    quasarmix population hospitals.csv --y y_out
    quasarmix population run.h5 --catalog masses.csv --covariate log_mass
    quasarmix population run.h5 --catalog masses.csv --parameter tau_rest --by band
    """
    import h5py

    from quasarmix.core.arguments import whole_number
    from quasarmix.core.registry import registered_models
    from quasarmix.models.hierarchical import fit_table

    check_outputs(
        (output, saved_fits(of_curves=False)),
        (effects, effects_table(covariates)),
        (plot_path, FIGURE),
        (table_path, POPULATION_TABLE),
        inputs=[*files, reading["catalog"]],
        overwrite=overwrite,
    )

    file = files[0]
    is_archive = len(files) > 1 or file.is_dir() or h5py.is_hdf5(file)
    model = registered_models()["population" if is_archive else "hierarchical"]
    check_plot_kind(plot_kind, model.subject)

    if bins and not by:
        raise click.UsageError("--bins divides the column that --by names, so give both")
    check_citing(cite, as_json)

    if is_archive:
        given = _given_options(reading, _ARCHIVE_OPTIONS, reason=f"{file} is an archive")
        options = {"covariates": covariates, **_archive_options(given), **fitting}
        by_summary = given.get("method") == "summary"
        if by_summary:
            _given_options({"by": by, "recovery": recovery}, (), reason="the method is summary")
        if by:
            of_one_fit = {
                "output": output,
                "effects": effects,
                "plot": plot_path,
                "recovery": recovery,
            }
            _given_options(
                of_one_fit, (), reason="--by makes several fits, whose table --results writes"
            )
            groups = _compare_groups(files, by, parsed_bins(bins, "--bins"), options, as_json)
            save_table(groups.table(), table_path)
            if cite:
                echo_citation(list(groups.fits.values()))
            return
        if recovery is not None:
            whole_number("--recovery", recovery, minimum=2)
        fit = qm.fit_population(files, **options)
    else:
        reading |= {"by": by, "recovery": recovery}
        given = _given_options(reading, _TABLE_OPTIONS, reason=f"{file} is not an archive")
        if "error" in given and "variance" in given:
            raise click.UsageError("give --error or --variance, not both")
        fit = fit_table(file, given, covariates, fitting)

    if as_json:
        echo_json(fit.summary())
    else:
        click.echo(fit)
    if output:
        save_output(fit.save, output, overwrite=overwrite)
    if effects:
        save_table(fit.table(), effects)
    if plot_path:
        save_plot(fit, plot_kind, plot_path)
    if recovery and isinstance(fit, qm.PopulationFit):
        table = fit.recovery_test(simulations=recovery)
        if not as_json:
            click.echo(f"\nRecovery in {recovery} simulations\n")
        echo_table(table, as_json)
        save_table(table, table_path)
    else:
        save_table(fit, table_path)
    if cite:
        echo_citation([fit])


def _compare_groups(
    files: tuple[Path, ...],
    by: str,
    bins: Any,
    options: dict[str, Any],
    as_json: bool,
) -> "qm.PopulationGroups":
    # The method can only be the default here, under which no flag leaves an object out.
    options = {
        name: value for name, value in options.items() if name not in ("method", "allow_flags")
    }
    groups = qm.compare_populations(files, by=by, bins=bins, **options)
    if as_json:
        echo_table(groups.table(), as_json)
    else:
        click.echo(groups)
    return groups


def _given_options(
    reading: dict[str, Any], valid: tuple[str, ...], *, reason: str
) -> dict[str, Any]:
    """Return the options that the user gave. Refuse any that is not `valid`, for this `reason`."""
    given = {name: value for name, value in reading.items() if value not in (None, ())}
    for name in given:
        if name not in valid:
            raise click.UsageError(f"--{name.replace('_', '-')} does not apply: {reason}")
    return given


def _archive_options(given: dict[str, Any]) -> dict[str, Any]:
    """Return the options as `fit_population` takes them."""
    options = dict(given)
    options["covariate_errors"] = _assigned(options.pop("covariate_error", ()), "--covariate-error")
    options["pivot"] = _assigned(options.pop("pivot", ()), "--pivot")
    options["allow_flags"] = options.pop("allow_flag", ())
    if "band" in options:
        options["band"] = options["band"].split(",")
    return options


def _assigned(assignments: tuple[str, ...], option_name: str) -> dict[str, float | str]:
    """Parse each NAME=VALUE. A value that is not a number is kept as text."""
    values: dict[str, float | str] = {}
    for text in assignments:
        name, _, value = text.partition("=")
        if not value:
            raise click.BadParameter(f"{text!r} is not NAME=VALUE", param_hint=option_name)
        try:
            values[name] = float(value)
        except ValueError:
            values[name] = value
    return values
