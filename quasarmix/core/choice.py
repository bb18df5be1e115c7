"""From the options of a command or a batch to the model that they choose, and its settings."""

from collections.abc import Mapping
from dataclasses import fields
from typing import Any, NamedTuple

from .arguments import command_line, one_of, spelled, spelled_with
from .exceptions import QuasarmixError
from .model import CurveModel
from .registry import curve_models, default_model


class Choice(NamedTuple):
    """A model, with the user's options divided between fitting and reading."""

    model: CurveModel
    settings: Any
    #: The model's own options that are not fields of its settings. They go to the reader.
    reading: dict[str, Any]


def choose(options: Mapping[str, Any]) -> Choice:
    """Apply options of fitting, among which may be ``model`` or a model's switch.

    An option that is None takes its default. One that the chosen model lacks is refused.
    """
    model = chosen_model(options)
    of_settings = {field.name for field in fields(model.settings_type)}
    declared = {option.name for option in model.options}
    choosing = _options_that_choose()
    fitting = {}
    reading = {}
    for name, value in options.items():
        if value is None or name in choosing:
            continue
        if name in of_settings:
            fitting[name] = value
        elif name in declared:
            reading[name] = value
        else:
            _refuse_unless_default(name, value, model)
    return Choice(model, model.settings_type.of(**fitting), reading)


def chosen_model(options: Mapping[str, Any]) -> CurveModel:
    """Return the model that ``model`` or a switch names, or else the default one."""
    models = curve_models()
    chosen = None
    if options.get("model") is not None:
        chosen = models[one_of("model", options["model"], models)]
    for model in models.values():
        if model.switch is None or not _is_on(model.switch.name, options):
            continue
        if chosen not in (None, model):
            raise QuasarmixError(
                f"{spelled_with(**options_choosing(model))} and {spelled_with(model=chosen.name)} "
                "choose different models; give one of them"
            )
        chosen = model
    return chosen or default_model()


def options_choosing(model: CurveModel) -> dict[str, Any]:
    """Return the shortest options that choose a model, for a message to show."""
    return {model.switch.name: True} if model.switch else {"model": model.name}


def flags_choosing(trait: str) -> str:
    """Return the flags that choose the first model for which the attribute `trait` is true."""
    model = next(each for each in curve_models().values() if getattr(each, trait))
    return command_line(**options_choosing(model))


def fitting_options() -> set[str]:
    """Return the name of every option that `choose` takes for some model."""
    names = _options_that_choose()
    for model in curve_models().values():
        names.update(field.name for field in fields(model.settings_type))
        names.update(option.name for option in model.options)
    return names


def _options_that_choose() -> set[str]:
    switches = {model.switch.name for model in curve_models().values() if model.switch}
    return {"model", *switches}


def _is_on(switch: str, options: Mapping[str, Any]) -> bool:
    value = options.get(switch)
    if value not in (None, True, False):
        raise QuasarmixError(f"{switch} must be True or False, not {value!r}")
    return bool(value)


def _refuse_unless_default(name: str, value: object, model: CurveModel) -> None:
    """Refuse an option that `model` lacks, unless it is a default that `fit_batch` passed on."""
    for other in curve_models().values():
        if any(option.name == name for option in other.options):
            if model is default_model():
                how = spelled_with(**options_choosing(other))
                raise QuasarmixError(f"{spelled(name)} is for a {other.subject}; add {how}")
            raise QuasarmixError(
                f"{spelled(name)} is for a {other.subject}, not for a {model.subject}"
            )
    defaults = {field.name: field.default for field in fields(default_model().settings_type)}
    if name not in defaults or value != defaults[name]:
        raise QuasarmixError(f"the {model.name} model has no option {spelled(name)}")
