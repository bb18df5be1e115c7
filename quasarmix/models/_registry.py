"""The models, by the name that an archive stores and by their settings."""

from typing import Any, TypeAlias

from quasarmix.core.exceptions import QuasarmixError
from quasarmix.core.model import CurveModel, Model
from quasarmix.models.drw import DRWModel, Prior
from quasarmix.models.hierarchical import HierarchicalModel

#: What commands and batches fit to light curves, and what its option `prior` takes.
DEFAULT_MODEL: CurveModel = DRWModel()
PriorOption: TypeAlias = str | Prior
MODELS: dict[str, Model] = {}


def register_model(model: Model) -> None:
    """Let archives, batches and plots use a model."""
    for other in MODELS.values():
        if model.name == other.name or model.settings_type is other.settings_type:
            raise QuasarmixError(f"{model.name} has the name or the settings of {other.name}")
    MODELS[model.name] = model


def model_of(settings: object) -> Any:
    """Return the model that these are the settings of."""
    for model in MODELS.values():
        if type(settings) is model.settings_type:
            return model
    raise QuasarmixError(f"no registered model takes {type(settings).__name__}")


register_model(DEFAULT_MODEL)
register_model(HierarchicalModel())
