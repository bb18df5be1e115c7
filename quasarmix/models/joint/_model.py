"""The joint fit as batches and archives see it."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from importlib import import_module
from itertools import count, groupby
from typing import Any

import numpy as np

from quasarmix.core.arguments import replaced
from quasarmix.core.chains import random_stream
from quasarmix.core.model import CurveModel, PlaceInInputs
from quasarmix.core.records import Entry, Job, Record, Rejected
from quasarmix.lightcurve import LightCurve, inputs_of
from quasarmix.photometry import combined
from ..drw._model import (
    EPOCH_ARRAYS,
    corrected_arrays,
    corrected_probability,
    curve_details,
    restored_correction,
    restored_curve,
    without_empty_rest_frame,
)
from ..drw._summary import rest_frame
from ._data import JointData, with_reference
from ._result import JointFit
from ._settings import JointSettings
from ._simulate import simulate_joint
from ._summary import blank_row, own_columns, parameters

_OWN_PREFIXES = ("mu_", "sigma_", "jitter_", "offset_", "scale_")


def job_of(entries: Sequence[Entry], settings: JointSettings) -> Job | Rejected:
    """Return one object's job, or why it has none."""
    curves = [each for each in entries if isinstance(each, LightCurve)]
    faults = [each for each in entries if isinstance(each, Rejected)]
    band = settings.reference_band or ""
    if curves:
        return Job(curves[0].object_id, band, curves, faults)
    worst = min(faults, key=lambda each: each.too_few)
    return worst._replace(
        band=band,
        message="; ".join(dict.fromkeys(each.message for each in faults)),
        other_sources=[source for each in faults for source in each.sources],
        is_passing=any(each.is_passing for each in faults),
    )


def _details_of(curves: Sequence[LightCurve]) -> list[dict[str, Any]]:
    """Return what a record keeps of each curve beside its epochs."""
    found = []
    for lc in curves:
        details = curve_details(lc)
        details |= {"band": lc.band, "instrument": lc.instrument, "unit": lc.unit}
        if lc.origin.joined:
            details |= {"sources": inputs_of(lc), "runs": lc.origin.runs}
        found.append(details)
    return found


class JointModel(CurveModel):
    name, subject, settings_type = "joint", "joint fit", JointSettings
    blank_row, rest_frame = staticmethod(blank_row), staticmethod(rest_frame)
    own_prefixes = _OWN_PREFIXES

    def jobs(self, entries: Iterable[Entry], settings: JointSettings) -> Iterator[Job | Rejected]:
        for _, own in groupby(entries, lambda each: each.object_id):
            yield job_of(list(own), settings)

    def fit(self, job: Job, settings: JointSettings, rng: np.random.Generator) -> JointFit:
        from ._fit import fit_job

        return fit_job(job, settings, rng)

    def load(self) -> None:
        import_module("._fit", __package__)

    def compile(self, settings: JointSettings) -> None:
        brief = replace(settings, chains=4, draws=50, thin=1, warmup=None, min_epochs=2)
        curves = simulate_joint(dict.fromkeys("gr", np.arange(40) * 30), seed=0)
        any_bands = replace(brief, bands=None, reference_band=None)
        self.fit(Job("", "", curves), any_bands, random_stream(0))

    def to_record(self, fit: JointFit) -> Record:
        joint = fit._data
        data = {name: getattr(joint, attribute) for name, attribute in EPOCH_ARRAYS.items()}
        data |= {"outlier_probability": fit.outlier_probability, "curve": joint.in_curve}
        data |= corrected_arrays(fit, lambda each: each._data)
        details = {"source": fit.light_curve.origin.source, "curves": _details_of(fit.curves)}
        return Record(fit.summary(), fit.posterior, data, details)

    def place_in_inputs(self, job: Job, settings: JointSettings) -> PlaceInInputs:
        curves = combined(job.curves, settings.bands).curves
        return PlaceInInputs(JointData.of(curves, settings).rows, {"curves": _details_of(curves)})

    def stored_curves(self, record: Record, settings: JointSettings) -> list[LightCurve]:
        row, curves = without_empty_rest_frame(record.summary), []
        for number, details in enumerate(record.details["curves"]):
            own = record.data["curve"] == number
            lc = restored_curve(
                {name: record.data[name][own] for name in EPOCH_ARRAYS}, details, row
            )
            curves.append(replaced(lc, **{n: details[n] for n in ("band", "instrument", "unit")}))
        return curves

    def from_record(self, record: Record, settings: JointSettings) -> JointFit:
        row, curves = without_empty_rest_frame(record.summary), self.stored_curves(record, settings)
        data = JointData.of(curves, replaced(settings, reference_band=row["band"] or None))
        # An archive gives every object the names that any has, with NaN where it lacks them.
        names = [each.name for each in parameters(data) if each.name in record.posterior]
        posterior = {
            n: record.posterior[n] for n in names if not np.isnan(record.posterior[n]).all()
        }
        kept = {*blank_row(settings, curves), *own_columns(data, posterior)}
        row = {n: row[n] for n in row if n in kept or not n.startswith(_OWN_PREFIXES)}
        stored, corrected = record.data, None
        if settings.corrects:
            own_arrays = (
                {n: x[stored["curve"] == at] for n, x in stored.items()} for at in count()
            )
            nights = list(map(restored_correction, curves, own_arrays))
            fitted = (JointData.of(nights, with_reference(settings, data)), settings.uncorrected)
            basis = JointFit(*fitted, posterior, corrected_probability(stored), row)
            corrected = basis, stored["fitted_epoch"]
        return JointFit(data, settings, posterior, stored["outlier_probability"], row, corrected)
