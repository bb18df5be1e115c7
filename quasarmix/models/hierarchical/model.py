"""The hierarchical model as archives see it."""

from typing import ClassVar

import numpy as np

from quasarmix.core.arrays import read_only
from quasarmix.core.model import GENERAL_PLOTS, Model
from quasarmix.core.records import Record
from .data import Measurements
from .result import HierarchicalFit
from .settings import HierarchicalSettings
from .summary import Effects


class HierarchicalModel(Model):
    name = "hierarchical"
    subject = "hierarchical fit"
    settings_type = HierarchicalSettings
    plots: ClassVar[tuple[str, ...]] = ("shrinkage", *GENERAL_PLOTS)

    def to_record(self, fit: HierarchicalFit) -> Record:
        data = {"y": fit.y, "error": fit.error} | fit._effects._asdict()
        if fit.covariate_names:
            data["covariates"] = fit.covariates
        details = {"covariate_names": fit.covariate_names, "labels": fit.labels}
        return Record(fit.summary(), fit.posterior, data, details)

    def from_record(self, record: Record, settings: HierarchicalSettings) -> HierarchicalFit:
        summary, posterior, stored, details = record
        data = Measurements(
            y=read_only(stored["y"]),
            error=read_only(stored["error"]),
            covariates=read_only(stored.get("covariates", np.empty((len(stored["y"]), 0)))),
            covariate_names=tuple(details["covariate_names"]),
            labels=read_only(np.array(details["labels"], dtype=np.str_)),
        )
        effects = Effects(*(stored[name] for name in Effects._fields))
        return HierarchicalFit(data, settings, dict(posterior), effects, dict(summary))
