"""The damped random walk as batches and archives see it."""

import math
from collections.abc import Mapping
from dataclasses import replace
from importlib import import_module
from typing import Any

import numpy as np

from quasarmix.core.arguments import replaced
from quasarmix.core.arrays import Array, read_only
from quasarmix.core.chains import random_stream
from quasarmix.core.model import CurveModel
from quasarmix.core.records import Job, Record, Row
from quasarmix.lightcurve import LightCurve, Origin
from ._result import DRWFit
from ._settings import DRWSettings
from ._simulate import simulate_drw
from ._summary import blank_row, rest_frame

EPOCH_ARRAYS = {"time": "time", "value": "value", "error": "error", "row": "rows"}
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
        data = {name: getattr(lc, attribute) for name, attribute in EPOCH_ARRAYS.items()}
        data["outlier_probability"] = fit.outlier_probability
        return Record(fit.summary(), fit.posterior, data, curve_details(lc))

    def from_record(self, record: Record, settings: DRWSettings) -> DRWFit:
        row, data = without_empty_rest_frame(record.summary), record.data
        lc = restored_curve(data, record.details, row)
        return DRWFit(lc, settings, dict(record.posterior), data["outlier_probability"], row)


def curve_details(lc: LightCurve) -> dict[str, Any]:
    """Return what a record keeps of a curve beside its arrays and its row."""
    return vars(lc.origin) | {"columns": dict(lc.origin.columns), "dropped": lc.dropped}


def without_empty_rest_frame(row: Mapping[str, Any]) -> Row:
    """Leave out the rest-frame columns, if they are there only for an archive's other rows."""
    is_empty = math.isnan(row.get("redshift", math.nan))
    return {name: value for name, value in row.items() if not (is_empty and name in _REST_FRAME)}


def restored_curve(data: Mapping[str, Array], details: Mapping[str, Any], row: Row) -> LightCurve:
    """Return a stored curve. It is not cleaned again, so that it never changes with the rules."""
    return replaced(
        LightCurve([], [], [], object_id=row["object_id"], band=row["band"]),
        **{attribute: read_only(data[name]) for name, attribute in EPOCH_ARRAYS.items()},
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
