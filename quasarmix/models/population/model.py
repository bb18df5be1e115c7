"""The population model as archives see it: a hierarchical fit that keeps more."""

import numpy as np

from quasarmix.core.model import GENERAL_PLOTS, Model, StoredAs
from quasarmix.core.records import Record
from quasarmix.models.hierarchical import HierarchicalModel
from .result import PopulationFit
from .sample import Curves, Objects, Sample
from .settings import PopulationSettings


class PopulationModel(Model):
    name = "population"
    subject = "population fit"
    settings_type = PopulationSettings
    plots = ("population", "shrinkage", *GENERAL_PLOTS)
    # Programs may test `Archive.model`, which has always been "hierarchical" for these fits.
    stored_as = StoredAs(HierarchicalModel.name, column="n_objects")

    def to_record(self, fit: PopulationFit) -> Record:
        record = HierarchicalModel().to_record(fit)
        sample = fit._sample
        data = dict(record.data)
        data |= {name: array for name, array in sample.curves._asdict().items() if array.size}
        data["quantiles"] = fit._quantiles
        details = {
            **record.details,
            "parameter": sample.parameter,
            "bands": sample.bands,
            "misfit": fit.misfit,
            "star_shares": sample.star_shares,
        }
        return record._replace(data=data, details=details)

    def from_record(self, record: Record, settings: PopulationSettings) -> PopulationFit:
        fit = HierarchicalModel().from_record(record, settings)
        details = record.details
        # An array is missing only if it has a column for each covariate, and there are none.
        curves = Curves(*(record.data.get(name, fit.covariates) for name in Curves._fields))
        sample = Sample(
            details["parameter"],
            fit._data,
            np.array(details["bands"], str),
            curves,
            tuple(details["star_shares"]),
        )
        objects = Objects(fit._effects, record.data["quantiles"])
        summary = dict(record.summary)
        return PopulationFit(sample, settings, fit.posterior, objects, details["misfit"], summary)
