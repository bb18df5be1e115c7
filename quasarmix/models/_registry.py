"""The models, by the name that an archive stores and by their settings."""

from collections.abc import Mapping
from typing import Any, TypeAlias

from quasarmix.core.arguments import spelled
from quasarmix.core.exceptions import QuasarmixError
from quasarmix.core.model import CurveModel, Model
from quasarmix.models.drw import DRWModel, Prior
from quasarmix.models.joint import JointModel
from quasarmix.models.population import PopulationModel

#: What commands and batches fit to light curves, and what its option `prior` takes.
DEFAULT_MODEL: CurveModel = DRWModel()
JOINT_MODEL: CurveModel = JointModel()
PriorOption: TypeAlias = str | Prior
MODELS: dict[str, Model] = {}
_JOINT_ONLY = ("bands", "reference_band", "offset_scale", "amplitude_spread", "instrument_column")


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


def curve_settings(options: Mapping[str, Any]) -> Any:
    """Return the settings that a command's or a batch's options give. None takes the default."""
    model = JOINT_MODEL if options.get("joint") else DEFAULT_MODEL
    given = {name: value for name, value in options.items() if value is not None}
    if model is not JOINT_MODEL and (misplaced := [n for n in _JOINT_ONLY if n in given]):
        raise QuasarmixError(
            f"{spelled(misplaced[0])} is for a joint fit; add joint=True (--joint)"
        )
    return model.settings_type.of(given)


register_model(DEFAULT_MODEL)
register_model(JOINT_MODEL)
register_model(PopulationModel())
