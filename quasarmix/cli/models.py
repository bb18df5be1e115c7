"""The part of the command line that the registered models declare.

It is built when a command is parsed, and not when it is imported, so that the list of commands
can be shown without loading any model.
"""

from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, Any

import click

if TYPE_CHECKING:
    from quasarmix.core.model import Option

# The options that most users need, which every command's help lists first.
_FIRST_OPTIONS = (
    "--recipe",
    "--band",
    "--object-id",
    "--output",
    "--plot",
    "--json",
    "--catalog",
    "--redshift",
    "--model",
    "--joint",
    "--update",
    "--shard",
)


class LateChoice(click.Choice):
    """A choice among names that are looked up only when they are needed."""

    def __init__(self, names: Callable[[], Iterable[str]]) -> None:
        self._names = names
        self.case_sensitive = True

    @property
    def choices(self) -> tuple[str, ...]:  # type: ignore[override]
        return tuple(self._names())


class FittingCommand(click.Command):
    """A command that has ``--model`` and every model's own options, beside its declared ones."""

    def __init__(self, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        self._model_options: dict[str, click.Option] = {}

    def get_params(self, ctx: click.Context) -> list[click.Parameter]:
        # click tells parameters apart by identity, so each is made only once.
        for name, declared in model_options().items():
            if name not in self._model_options:
                self._model_options[name] = declared

        # The models' options go just before --set-prior.
        parameters = list(super().get_params(ctx))
        place = [parameter.name for parameter in parameters].index("prior_numbers")
        parameters[place:place] = self._model_options.values()
        return sorted(parameters, key=place_in_help)


def model_options() -> dict[str, click.Option]:
    """Return ``--model``, the switches that stand for it, and the models' own options, by name."""
    from quasarmix.core.registry import curve_models, default_model

    meaning = f"The model to fit.  [default: {default_model().name}]"
    options = {"model": click.Option(["--model"], type=LateChoice(curve_models), help=meaning)}
    for model in curve_models().values():
        if model.switch:
            switch = model.switch
            options[switch.name] = click.Option(
                [_flag(switch)], is_flag=True, default=None, help=switch.help
            )
        for option in model.options:
            if not option.is_of_prior:
                options[option.name] = click.Option(
                    [_flag(option)], type=option.parse, help=option.help, metavar=option.metavar
                )
    return options


def place_in_help(parameter: click.Parameter) -> int:
    """Return a key that sorts the options that most users need before the others."""
    for place, flag in enumerate(_FIRST_OPTIONS):
        if flag in parameter.opts:
            return place
    return len(_FIRST_OPTIONS)


def _flag(option: "Option") -> str:
    return "--" + option.name.replace("_", "-")
