"""Population fits as archives see them: hierarchical fits that keep more."""

import numpy as np

from quasarmix.core.records import Record
from ..hierarchical._model import HierarchicalModel
from ..hierarchical._result import HierarchicalFit
from ..hierarchical._settings import HierarchicalSettings
from ._result import PopulationFit
from ._sample import Curves, Objects, Sample


class PopulationModel(HierarchicalModel):
    """It keeps the name of the hierarchical model, and stores the fits of both."""

    def to_record(self, fit: HierarchicalFit) -> Record:
        record = super().to_record(fit)
        if not isinstance(fit, PopulationFit):
            return record
        sample = fit._sample
        data = {name: each for name, each in sample.curves._asdict().items() if each.size}
        details = {"parameter": sample.parameter, "bands": sample.bands, "misfit": fit.misfit}
        details["star_shares"] = sample.star_shares
        return record._replace(
            data={**record.data, **data, "quantiles": fit._quantiles},
            details={**record.details, **details},
        )

    def from_record(self, record: Record, settings: HierarchicalSettings) -> HierarchicalFit:
        fit, (summary, _, data, details) = super().from_record(record, settings), record
        if "parameter" not in details:
            return fit
        curves = Curves(*(data.get(name, fit.covariates) for name in Curves._fields))
        sample = Sample(
            details["parameter"],
            fit._data,
            np.array(details["bands"], str),
            curves,
            tuple(details["star_shares"]),
        )
        objects = Objects(fit._effects, data["quantiles"])
        return PopulationFit(
            sample, settings, fit.posterior, objects, details["misfit"], dict(summary)
        )
