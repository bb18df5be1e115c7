"""The options that several commands share."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import fields, replace
from pathlib import Path
from typing import Any, TypeAlias

import click

import quasarmix as qm
from quasarmix.mixture import default_first
from .models import model_options

Command: TypeAlias = Callable[..., Any]

PATH = click.Path(path_type=Path)
SHARE = click.FloatRange(0, 1, min_open=True, max_open=True)
ERRORS = click.Choice(default_first())


def option(flags: str, kind: Any, meaning: str, **more: Any) -> Any:
    """Declare an option by its space-separated flags, its type and its help. A bool is a switch."""
    typed: Any = {"is_flag": True} if kind is bool else {"type": kind}
    return click.option(*flags.split(), help=meaning, **typed, **more)


def table_option(flags: str, purpose: str, kind: Any = PATH) -> Any:
    """Declare an option that names a table to write. `purpose` begins its help."""
    formats = ".ecsv, .csv, .fits, .parquet, .tex or .mrt"
    return option(flags, kind, f"{purpose}, as {formats}.", metavar="FILE")


class _Periods(click.ParamType):
    name = "LO,HI"

    def convert(self, value: Any, param: Any, ctx: Any) -> list[float]:
        try:
            return [float(period) for period in value.split(",")]
        except ValueError:
            self.fail(f"{value!r} is not LO,HI or one period, in days, such as 0.1,3")


def _column(role: str, meaning: str) -> Any:
    return option(f"--{role}-column", str, meaning, metavar="NAME|N")


archives_argument = click.argument(
    "paths", metavar="ARCHIVE...", type=PATH, nargs=-1, required=True
)
quiet_option = option("-q --quiet", bool, "Show no progress.")
json_option = option("--json as_json", bool, "Print one JSON object per line, and nothing else.")
seed_option = option("--seed", int, "Makes the result repeatable.  [default: a new one]")
_errors_option = option(
    "--errors", ERRORS, "The error model.  [default: mixture, Gaussian + Student's t]"
)
_SAMPLING_OPTIONS = (
    option(
        "--set-prior prior_numbers",
        str,
        "Change a number of the priors, such as m=0.05 or nu_bounds=2,30. Repeatable.",
        multiple=True,
        metavar="NAME=VALUE",
    ),
    seed_option,
    option("--chains", int, "Number of chains.  [default: 4]"),
    option("--draws", int, "Draws kept per chain.  [default: 1000; 500 for lags; 250 in a batch]"),
    option("--warmup", int, "Warm-up sweeps.  [default: automatic]"),
    option("--thin", int, "Sweeps per kept draw.  [default: raised until converged]"),
    option(
        "--max-sweeps",
        int,
        "Sweeps per chain that end the thinning.  [default: 100000; 20000 for lags]",
    ),
)
_recipe_option = option(
    "--recipe",
    click.Choice(["survey"]),
    "Set the priors and the noise that real survey data need. Other options override it.",
)
period_range_option = option(
    "--period-range",
    _Periods(),
    "The periods to search, in days, or one to test.  [default: 3 to 0.4 of the baseline]",
)
_PRIORS = click.Choice(["tak2019", "survey"])
_CURVE_OPTIONS = (
    option(
        "--prior",
        _PRIORS,
        "The prior of sigma and tau.  [default: tak2019, the paper's; survey in other models]",
    ),
    option(
        "--jitter/--no-jitter",
        bool,
        "Fit extra noise beyond the stated errors.  [default: on, unless drw without --nightly]",
        default=None,
    ),
    option(
        "--nightly/--no-nightly",
        bool,
        "Average each night, and fit the error that its epochs share.",
        default=None,
    ),
    option(
        "--latent-errors/--no-latent-errors",
        bool,
        "Evaluate the stated errors at the fitted curve, not at the measured values.",
        default=None,
    ),
    period_range_option,
    option("--min-epochs", int, "Fewest usable epochs to fit.  [default: 10]"),
)


_UNITS = click.Choice(["d", "h", "min", "s", "yr"])
_READING_OPTIONS = (
    option("--band", str, "The band, by its plain name such as g.  [default: each]"),
    option("--object-id", str, "The object, where a table has several."),
    option("--flux", bool, "Fit the values as flux, not as magnitudes.", default=None),
    _column("time", "The time column, by name or by position from 1."),
    _column("value", "The magnitude or flux column."),
    _column("error", "The column of standard errors."),
    _column("band", "The band column, or 'none'."),
    _column("id", "The column that names objects, or 'none'."),
    option("--time-unit", _UNITS, "The unit of the times.  [default: the column's own, else days]"),
    option(
        "--table", str, "The FITS extension, HDF5 path or nested column, where there are several."
    ),
    option(
        "--quality-cuts/--no-quality-cuts",
        bool,
        "Drop the rows that the survey flags as bad.  [default: drop them]",
        default=None,
    ),
)


_SELECTION_OPTIONS = (
    option(
        "--flag flags", str, "Only rows with this flag. Repeatable.", multiple=True, metavar="FLAG"
    ),
    option(
        "--no-flag without_flags",
        str,
        "Only rows without this flag. Repeatable.",
        multiple=True,
        metavar="FLAG",
    ),
    option(
        "--where",
        str,
        "Only rows that pass a cut, such as 'tau > 100' or 'class == quasar'. Repeatable.",
        multiple=True,
        metavar="CUT",
    ),
    option("--id id_list", str, "Only this object. Repeatable.", multiple=True, metavar="ID"),
    option("--ids", PATH, "Only the objects of this table, or list of IDs.", metavar="FILE"),
    option("--band", str, "Only this band."),
    option("--by", str, "Rank the rows by this column, largest first.", metavar="COLUMN"),
    option("--top", click.IntRange(min=1), "Keep so many rows of the ranking.", metavar="N"),
    option("--ascending", bool, "Rank the smallest first.", default=None),
)
catalog_option = option(
    "--catalog", PATH, "A table of object_id and more columns to cut or rank by."
)


def selection_options(command: Command) -> Command:
    """Add the options of `select`; the command gets those given as `selecting`."""

    def finish(given: dict[str, Any]) -> dict[str, Any]:
        given = {name: value for name, value in given.items() if value != ()}
        if "id_list" in given:
            if "ids" in given:
                raise click.UsageError("give the objects with --id or with --ids, not both")
            given["ids"] = given.pop("id_list")
        return given

    return _gathered(command, "selecting", _SELECTION_OPTIONS, finish)


def input_files(selecting: dict[str, Any]) -> list[Path]:
    """Return the files that a selection reads, which no output may replace."""
    return [value for value in selecting.values() if isinstance(value, Path)]


def read_options(command: Command) -> Command:
    """Add the options of `read_light_curve`; the command gets those given as `reading`."""
    return _gathered(command, "reading", _READING_OPTIONS, finish=dict)


def fit_options(command: Command) -> Command:
    """Add the options of fitting to a `FittingCommand`, which gets those given as `fitting`."""

    def finish(given: dict[str, Any]) -> dict[str, Any]:
        from quasarmix.core.choice import choose, chosen_model

        model = chosen_model(given)
        prior_choice = {
            "model": model.name,
            "prior": given.get("prior"),
            "recipe": given.get("recipe"),
        }
        defaults = choose(prior_choice).settings
        model_numbers = [option.name for option in model.options if option.is_of_prior]
        return _with_priors(given, defaults.prior, defaults.outlier_prior, model_numbers)

    options = (_recipe_option, _errors_option, *_CURVE_OPTIONS, *_SAMPLING_OPTIONS)
    return _gathered(command, "fitting", options, finish, with_models=True)


method_option = option(
    "--method",
    click.Choice(["gibbs", "map"]),
    "Run chains, or only find the posterior's mode, which is far faster.  [default: gibbs]",
    default="gibbs",
)


def hierarchical_options(command: Command) -> Command:
    """Add the sampling options of `fit_hierarchical`; the command gets those given as `fitting`."""

    def finish(given: dict[str, Any]) -> dict[str, Any]:
        return _with_priors(given, qm.HierarchicalPrior(), qm.OutlierPrior())

    return _gathered(command, "fitting", (_errors_option, *_SAMPLING_OPTIONS), finish)


def _gathered(
    command: Command,
    argument: str,
    options: Sequence[Any],
    finish: Command,
    *,
    with_models: bool = False,
) -> Command:
    """Add `options` to a command, which then gets their values together as one `argument`.

    Those that the user gave are put in a dict, and the command gets what `finish` makes of it.
    `with_models` gathers the options that `FittingCommand` adds as well.
    """
    option_names = [_parameter_name(add_option) for add_option in options]

    @functools.wraps(command)
    def wrapper(**arguments: Any) -> Any:
        names = [*option_names, *model_options()] if with_models else option_names
        values = {name: arguments.pop(name) for name in names}
        given = {name: value for name, value in values.items() if value is not None}
        arguments[argument] = finish(given)
        return command(**arguments)

    decorated: Command = wrapper
    for add_option in reversed(options):
        decorated = add_option(decorated)
    return decorated


def _parameter_name(add_option: Any) -> str:
    """Return the name that click gives to an option, by adding it to an empty command."""
    (parameter,) = add_option(click.Command(None)).params
    return parameter.name


def _with_priors(
    given: dict[str, Any], prior: Any, outlier_prior: Any, model_numbers: Sequence[str] = ()
) -> dict[str, Any]:
    """Apply each ``--set-prior NAME=VALUE`` to the options `given`, and return them.

    NAME is a field of `prior` or `outlier_prior`, or one of `model_numbers`, which are options
    of the model itself.
    """
    numbers = dict(_parse_assignment(text) for text in given.pop("prior_numbers"))
    for name in model_numbers:
        if name in numbers:
            given[name] = numbers.pop(name)

    known = list(model_numbers)
    for argument, default in (("prior", prior), ("outlier_prior", outlier_prior)):
        names = [field.name for field in fields(default)] if default else []
        known += names
        changes = {name: numbers.pop(name) for name in names if name in numbers}
        if changes:
            given[argument] = replace(default, **changes)

    if numbers:
        raise click.BadParameter(
            f"this prior has no {', '.join(numbers)}; it has {', '.join(known)}",
            param_hint="--set-prior",
        )
    return given


def _parse_assignment(text: str) -> tuple[str, Any]:
    name, _, value = text.partition("=")
    try:
        numbers = [float(number) for number in value.split(",")]
    except ValueError:
        raise click.BadParameter(f"{text!r} is not NAME=NUMBER", param_hint="--set-prior") from None
    if len(numbers) == 1:
        return name.strip(), numbers[0]
    return name.strip(), numbers
