"""How the rest of the package finds a model without knowing it: by name, or by its settings."""

from collections.abc import Callable, Collection
from functools import cache
from importlib import import_module
from typing import Any

from .exceptions import QuasarmixError
from .model import CurveModel, Model


@cache
def registered_models() -> dict[str, Model]:
    """Return every model by its name."""
    # The models are loaded as plug-ins are, since they stand on the code that asks for them.
    built_in = import_module("quasarmix.models.built_in").MODELS
    return {model.name: model for model in built_in}


def register_model(model: Model) -> None:
    """Add a model that is not built in, so that commands, batches and archives can use it."""
    models = registered_models()
    for other in models.values():
        if model.name == other.name or model.settings_type is other.settings_type:
            raise QuasarmixError(f"{model.name} has the name or the settings of {other.name}")
    models[model.name] = model


def curve_models() -> dict[str, CurveModel]:
    """Return the models of light curves, which ``--model`` offers."""
    models = registered_models().items()
    return {name: model for name, model in models if isinstance(model, CurveModel)}


def default_model() -> CurveModel:
    """Return the model that commands and batches fit unless they are told otherwise."""
    return next(iter(curve_models().values()))


def model_of(settings: object) -> Any:
    """Return the model that these are the settings of."""
    for model in registered_models().values():
        if type(settings) is model.settings_type:
            return model
    raise QuasarmixError(f"no registered model takes {type(settings).__name__}")


def stored_model(name: str, columns: Callable[[], Collection[str]]) -> Model | None:
    """Return the model of an archive, or None if it is unknown.

    `name` is the one in the archive. `columns` gives those of its summary, and is called only if
    several models share that name.
    """
    models = registered_models()
    for model in models.values():
        if model.stored_as and model.stored_name == name and model.stored_as.column in columns():
            return model
    return models.get(name)


def require_simultaneous(settings: object, purpose: str) -> None:
    """Refuse a `purpose` that takes a fit's epochs for one light curve, if they are not."""
    model = model_of(settings)
    if isinstance(model, CurveModel) and not model.is_simultaneous:
        raise QuasarmixError(
            f"{purpose} needs one light curve, or curves that vary together, and those of a "
            f"{model.subject} do not; fit each curve on its own for that"
        )
