"""The damped random walk as batches and archives see it."""

import math
from dataclasses import replace
from importlib import import_module

import numpy as np

from quasarmix.core.arguments import replaced
from quasarmix.core.arrays import read_only
from quasarmix.core.chains import random_stream
from quasarmix.core.model import CurveModel
from quasarmix.core.records import Job, Record
from quasarmix.lightcurve import LightCurve, Origin
from ._result import DRWFit
from ._settings import DRWSettings
from ._simulate import simulate_drw
from ._summary import blank_row, rest_frame

_EPOCH_ARRAYS = {"time": "time", "value": "value", "error": "error", "row": "rows"}
_REST_FRAME = ("redshift", "tau_rest", "sigma_rest")


class DRWModel(CurveModel):
    name, subject, settings_type = "drw", "light-curve fit", DRWSettings
    blank_row, rest_frame = staticmethod(blank_row), staticmethod(rest_frame)

    def fit(self, job: Job, settings: DRWSettings, rng: np.random.Generator) -> DRWFit:
        from ._fit import fit_curve

        return fit_curve(job.curves[0], settings, rng)

    def load(self) -> None:
        import_module("._fit", __package__)

    def compile(self, settings: DRWSettings) -> None:
        brief = replace(settings, chains=4, draws=50, thin=1, warmup=None, min_epochs=2)
        self.fit(Job("", "", [simulate_drw(np.arange(40) * 30, seed=0)]), brief, random_stream(0))

    def to_record(self, fit: DRWFit) -> Record:
        lc = fit.light_curve
        data = {name: getattr(lc, attribute) for name, attribute in _EPOCH_ARRAYS.items()}
        data["outlier_probability"] = fit.outlier_probability
        details = vars(lc.origin) | {"columns": dict(lc.origin.columns), "dropped": lc.dropped}
        return Record(fit.summary(), fit.posterior, data, details)

    def from_record(self, record: Record, settings: DRWSettings) -> DRWFit:
        row, data, details = dict(record.summary), record.data, record.details
        if math.isnan(row.get("redshift", math.nan)):  # the columns are there for other rows
            row = {name: value for name, value in row.items() if name not in _REST_FRAME}
        # The stored epochs are not cleaned again, so that they never change with the rules.
        lc = replaced(
            LightCurve([], [], [], object_id=row["object_id"], band=row["band"]),
            **{attribute: read_only(data[name]) for name, attribute in _EPOCH_ARRAYS.items()},
            unit=row["unit"],
            redshift=row.get("redshift"),
            dropped=details["dropped"],
            origin=Origin(
                details["source"],
                details["survey"],
                details["columns"],
                tuple(details["notes"]),
                tuple(details.get("warnings", ())),
            ),
        )
        return DRWFit(lc, settings, dict(record.posterior), data["outlier_probability"], row)
