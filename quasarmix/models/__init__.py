"""The models, and how to find one without knowing it by name."""

from ._registry import DEFAULT_MODEL, MODELS, PriorOption, model_of, register_model
