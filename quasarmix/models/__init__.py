"""The models, and how to find one without knowing it by name."""

from ._registry import (
    DEFAULT_MODEL,
    JOINT_MODEL,
    MODELS,
    PriorOption,
    curve_settings,
    model_of,
    register_model,
)
