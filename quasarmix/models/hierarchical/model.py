"""The hierarchical model as archives see it."""

from typing import ClassVar

import numpy as np

from quasarmix.core.arrays import read_only
from quasarmix.core.model import GENERAL_PLOTS, Model
from quasarmix.core.records import Record
from quasarmix.core.units import Meaning
from .data import Measurements
from .publication import MEANINGS
from .result import HierarchicalFit
from .settings import HierarchicalSettings
from .summary import Effects


class HierarchicalModel(Model):
    name = "hierarchical"
    subject = "hierarchical fit"
    settings_type = HierarchicalSettings
    plots: ClassVar[tuple[str, ...]] = ("shrinkage", *GENERAL_PLOTS)

    def own_meaning(self, name: str) -> Meaning | None:
        if name.startswith("beta_"):
            return Meaning(f"slope on {name.removeprefix('beta_')}")
        return MEANINGS.get(name)

    def to_record(self, fit: HierarchicalFit) -> Record:
        data = {"y": fit.y, "error": fit.error, **fit._effects._asdict()}
        if fit.covariate_names:
            data["covariates"] = fit.covariates
        details = {"covariate_names": fit.covariate_names, "labels": fit.labels}
        return Record(fit.summary(), fit.posterior, data, details)

    def from_record(self, record: Record, settings: HierarchicalSettings) -> HierarchicalFit:
        return HierarchicalFit(
            data=stored_measurements(record),
            settings=settings,
            posterior=dict(record.posterior),
            effects=stored_effects(record),
            summary=dict(record.summary),
        )


def stored_measurements(record: Record) -> Measurements:
    """Return the measurements that `HierarchicalModel.to_record` stored."""
    y = record.data["y"]
    no_covariates = np.empty((len(y), 0))
    return Measurements(
        y=read_only(y),
        error=read_only(record.data["error"]),
        covariates=read_only(record.data.get("covariates", no_covariates)),
        covariate_names=tuple(record.details["covariate_names"]),
        labels=read_only(np.array(record.details["labels"], dtype=np.str_)),
        unit=record.summary.get("unit", ""),
    )


def stored_effects(record: Record) -> Effects:
    """Return the summaries of each measurement that `HierarchicalModel.to_record` stored."""
    return Effects._make(record.data[name] for name in Effects._fields)
