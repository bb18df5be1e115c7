"""The population model as archives see it: a hierarchical fit that keeps more."""

import numpy as np

from quasarmix.core.model import GENERAL_PLOTS, Model, StoredAs
from quasarmix.core.records import Record
from quasarmix.models.hierarchical import HierarchicalModel, stored_effects, stored_measurements
from .result import PopulationFit
from .sample import CurveArrays, ObjectPosteriors, PopulationSample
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
        for name, array in sample.curves._asdict().items():
            if array.size:
                data[name] = array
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
        measurements = stored_measurements(record)
        # An array is missing only if it has a column for each covariate, and there are none.
        no_columns = measurements.covariates
        curves = CurveArrays._make(
            record.data.get(name, no_columns) for name in CurveArrays._fields
        )
        sample = PopulationSample(
            parameter=record.details["parameter"],
            measurements=measurements,
            bands=np.array(record.details["bands"], str),
            curves=curves,
            star_shares=tuple(record.details["star_shares"]),
        )
        return PopulationFit(
            sample=sample,
            settings=settings,
            posterior=dict(record.posterior),
            objects=ObjectPosteriors(stored_effects(record), record.data["quantiles"]),
            misfit=record.details["misfit"],
            summary=dict(record.summary),
        )
