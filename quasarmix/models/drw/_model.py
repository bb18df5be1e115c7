"""The damped random walk as batches and archives see it."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from importlib import import_module
from typing import Any

import numpy as np

from quasarmix.core.arguments import replaced
from quasarmix.core.arrays import Array, read_only
from quasarmix.core.chains import random_stream
from quasarmix.core.model import CurveModel
from quasarmix.core.records import Job, Record, Row
from quasarmix.lightcurve import LightCurve, Origin, with_epochs
from ._approximation import DRWEstimate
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
        from ._estimate import estimate_curve, screen_curve
        from ._fit import fit_curve

        if settings.method == "map":
            return estimate_curve(job.curves[0], settings)
        return (screen_curve if settings.screen else fit_curve)(job.curves[0], settings, rng)

    def load(self) -> None:
        import_module("._estimate", __package__)

    def compile(self, settings: DRWSettings) -> None:
        brief = replace(settings, chains=4, draws=50, thin=1, warmup=None, min_epochs=2)
        job = Job("", "", [simulate_drw(np.arange(40) * 30, seed=0)])
        self.fit(job, brief, random_stream(0))

    def to_record(self, fit: DRWFit) -> Record:
        lc, details = fit.light_curve, curve_details(fit.light_curve)
        if isinstance(fit, DRWEstimate):
            details["estimate"] = fit._noise
        if not (fit._has_chains or fit.settings.keep_epochs):
            from ._traits import traits_of

            # JSON has no NaN.
            details["traits"] = [round(x, 4) if x == x else None for x in traits_of(lc).tolist()]
            return Record(fit.summary(), details=details)
        data = {name: getattr(lc, attribute) for name, attribute in EPOCH_ARRAYS.items()}
        data |= {"outlier_probability": fit.outlier_probability} | corrected_arrays(
            fit, lambda f: f.light_curve
        )
        return Record(fit.summary(), fit.posterior if fit._has_chains else {}, data, details)

    def stored_curves(self, record: Record, settings: DRWSettings) -> list[LightCurve]:
        row = without_empty_rest_frame(record.summary)
        return [restored_curve(record.data, record.details, row)]

    def from_record(self, record: Record, settings: DRWSettings) -> DRWFit:
        row, data = without_empty_rest_frame(record.summary), record.data
        lc, corrected = restored_curve(data, record.details, row), None
        kind: Any = DRWEstimate if "estimate" in record.details else DRWFit
        found = dict(record.details.get("estimate", record.posterior))
        if settings.corrects:
            fitted = (restored_correction(lc, data), settings.uncorrected, found)
            corrected = kind(*fitted, corrected_probability(data), row), data["fitted_epoch"]
        return kind(lc, settings, found, data["outlier_probability"], row, corrected)


def corrected_arrays(fit: Any, epochs_of: Callable[[Any], Any]) -> dict[str, Array]:
    """Return, for each epoch, what was sampled in its place, since the rules may change."""
    if not fit._corrected:
        return {}
    basis, place = fit._corrected
    arrays = {name: getattr(epochs_of(basis), name) for name in ("time", "value", "error")}
    arrays["outlier_probability"] = basis.outlier_probability
    return {"fitted_epoch": place} | {f"fitted_{name}": x[place] for name, x in arrays.items()}


def restored_correction(lc: LightCurve, data: Mapping[str, Array]) -> LightCurve:
    """Return the curve that was sampled for `lc`, given `corrected_arrays` at its epochs."""
    first = np.flatnonzero(np.diff(data["fitted_epoch"], prepend=-1))
    return with_epochs(lc, first, *(data[f"fitted_{n}"][first] for n in ("time", "value", "error")))


def corrected_probability(data: Mapping[str, Array]) -> Array:
    first = np.unique(data["fitted_epoch"], return_index=True)[1]
    return data["fitted_outlier_probability"][first]


def curve_details(lc: LightCurve) -> dict[str, Any]:
    """Return what a record keeps of a curve beside its arrays and its row."""
    details = vars(lc.origin) | {"columns": dict(lc.origin.columns), "dropped": lc.dropped}
    # A batch records a row's sources itself, whether or not it is fitted.
    return {n: v for n, v in details.items() if n not in ("joined", "runs") and v is not None}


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
            tuple(details.get("sources", ())[1:]),
            tuple(map(tuple, details.get("runs", ()))),
            tuple(details.get("conversion", ())) or None,
        ),
    )
