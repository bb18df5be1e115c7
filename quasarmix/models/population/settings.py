"""The settings of a population fit."""

from dataclasses import dataclass

from quasarmix.models.hierarchical import HierarchicalSettings


@dataclass(frozen=True, kw_only=True)
class PopulationSettings(HierarchicalSettings):
    """The options are those of `fit_hierarchical`. The class tells the two models apart."""
