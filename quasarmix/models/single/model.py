"""The damped random walk of one band, which may get an estimate in place of chains."""

import math
from dataclasses import replace
from functools import partial
from importlib import import_module

import numpy as np

from quasarmix.core.compiled.ahead import Rehearsal
from quasarmix.core.records import Job, Record
from quasarmix.inference import (
    WITHOUT_CHAINS,
    CurveFit,
    DRWFit,
    OneCurve,
    ProcessModel,
    brief,
    record_of,
    rehearse_fit,
    restored_fit,
    tiny_curve,
)
from quasarmix.lightcurve import LightCurve
from .approximation import DRWEstimate
from .settings import DRWSettings


class DRWModel(ProcessModel):
    name = "drw"
    subject = "light-curve fit"
    settings_type = DRWSettings
    fit_type = DRWFit

    def fit(self, job: Job, settings: DRWSettings, rng: np.random.Generator) -> CurveFit:
        if not settings.estimates:
            return super().fit(job, settings, rng)
        from .estimate import estimate_curve, screen_curve

        dataset = OneCurve.of(job.curves, settings)
        if settings.screen:
            return screen_curve(dataset, settings, rng)
        return estimate_curve(dataset, settings)

    def load(self) -> None:
        import_module(".estimate", __package__)

    def rehearsals(self, settings: DRWSettings) -> list[Rehearsal]:
        if not settings.estimates:
            return super().rehearsals(settings)
        lc = tiny_curve()
        estimating = replace(brief(settings), method="map", screen=False)
        modes = Rehearsal("the estimate", partial(_rehearse_modes, lc, estimating))
        rest = Rehearsal("the rest of the estimate", partial(rehearse_fit, [lc], estimating))
        if not settings.screen:
            return [modes, *WITHOUT_CHAINS, rest]
        sampler, *others = super().rehearsals(settings)
        return [sampler, modes, *others, rest]

    def to_record(self, fit: DRWFit) -> Record:
        record = record_of(fit)
        if not isinstance(fit, DRWEstimate):
            return record
        details = {**record.details, "estimate": fit._noise}
        if fit.settings.keep_epochs:
            return record._replace(details=details)
        details["traits"] = _stored_traits(fit.light_curve)
        return Record(record.summary, details=details)

    def from_record(self, record: Record, settings: DRWSettings) -> CurveFit:
        if "estimate" not in record.details:
            return super().from_record(record, settings)
        dataset = OneCurve.restored(record, settings)
        with_noise = record._replace(posterior=record.details["estimate"])
        return restored_fit(DRWEstimate, dataset, settings, with_noise)


def _rehearse_modes(lc: LightCurve, settings: DRWSettings) -> None:
    """Climb without the evidence, which an estimate weighs first only to find where to start."""
    from quasarmix.processes.drw import find_modes, standardise

    find_modes(standardise(lc, settings), np.array([[-2.0, 5.0, 0.0]]))


def _stored_traits(lc: LightCurve) -> list[float | None]:
    """Return what a classifier needs of epochs that are not kept. JSON has None for NaN."""
    from quasarmix.signals import traits_of

    return [None if math.isnan(trait) else round(trait, 4) for trait in traits_of(lc).tolist()]
