"""A model that fits a process through the pipeline, as batches and archives see it."""

from collections.abc import Mapping
from dataclasses import replace
from importlib import import_module
from typing import Any, ClassVar

import numpy as np

from quasarmix.core.chains import random_stream
from quasarmix.core.model import GENERAL_PLOTS, CurveModel
from quasarmix.core.records import Job, JobCurves, Record, Row
from quasarmix.lightcurve import LightCurve
from .dataset import Dataset, OneCurve
from .record import record_of, restored_fit
from .result import CurveFit
from .summary import rest_frame

#: The kinds of plot that any `CurveFit` has, beyond those of every fit.
CURVE_PLOTS = ("overview", "light-curve", "residuals", "structure-function", "power-spectrum")


class ProcessModel(CurveModel):
    """A subclass needs only a name, a subject, and settings that name its process."""

    plots: ClassVar[tuple[str, ...]] = (*CURVE_PLOTS, *GENERAL_PLOTS)
    #: The class of its results, and the way in which it combines the curves of a job.
    fit_type: ClassVar[type[CurveFit]] = CurveFit
    dataset_type: ClassVar[type[Dataset]] = OneCurve

    def fit(self, job: Job, settings: Any, rng: np.random.Generator) -> CurveFit:
        from .pipeline import fit_dataset

        dataset = self.dataset_type.of(job.curves, settings)
        return fit_dataset(self.fit_type, dataset, settings, rng)

    def blank_row(self, settings: Any, curves: JobCurves) -> Row:
        return self.dataset_type.blank_row(settings, curves)

    def rest_frame(self, row: Mapping[str, Any], redshift: Any) -> Row:
        return rest_frame(row, redshift)

    def load(self) -> None:
        import_module(".pipeline", __package__)

    def compile(self, settings: Any) -> None:
        from quasarmix.processes.drw import simulate_drw

        lc = simulate_drw(np.arange(40) * 30, seed=0)
        self._fit_briefly([lc], settings)

    def _fit_briefly(self, curves: JobCurves, settings: Any) -> None:
        """Run every kernel that these settings need, for as short a time as possible."""
        brief = replace(settings, chains=4, draws=50, thin=1, warmup=None, min_epochs=2)
        self.fit(Job("", "", curves), brief, random_stream(0))

    def to_record(self, fit: Any) -> Record:
        return record_of(fit)

    def stored_curves(self, record: Record, settings: Any) -> list[LightCurve]:
        return self.dataset_type.restored_curves(record)

    def from_record(self, record: Record, settings: Any) -> CurveFit:
        dataset = self.dataset_type.restored(record, settings)
        return restored_fit(self.fit_type, dataset, settings, record)
