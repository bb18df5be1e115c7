"""A model that fits a process through the pipeline, as batches and archives see it."""

from collections.abc import Collection, Mapping, Sequence
from functools import partial
from importlib import import_module
from typing import Any, ClassVar

import numpy as np

from quasarmix.core.citation import Method
from quasarmix.core.compiled.ahead import Rehearsal
from quasarmix.core.model import GENERAL_PLOTS, CurveModel
from quasarmix.core.records import Job, JobCurves, Record, Row
from quasarmix.core.units import Meaning
from quasarmix.lightcurve import LightCurve
from .dataset import Dataset, OneCurve
from .flags import EXPLANATIONS
from .meanings import curve_meanings
from .method import curve_method
from .record import record_of, restored_fit
from .rehearsals import (
    WITHOUT_CHAINS,
    brief,
    rehearse_diagnostics,
    rehearse_fit,
    rehearse_sampler,
    tiny_curve,
)
from .result import CurveFit
from .summary import rest_frame

#: The kinds of plot that any `CurveFit` has, beyond those of every fit.
CURVE_PLOTS = (
    "overview",
    "light-curve",
    "residuals",
    "structure-function",
    "power-spectrum",
    "folded",
    "periodogram",
)


_MAIN_COLUMNS = (
    "object_id",
    "band",
    "status",
    "n_used",
    "sigma",
    "tau",
    "tau_short",
    "sf_inf",
    "n_outliers",
    "flags",
)


class ProcessModel(CurveModel):
    """A subclass needs only a name, a subject, and settings that name its process."""

    plots: ClassVar[tuple[str, ...]] = (*CURVE_PLOTS, *GENERAL_PLOTS)
    flags: ClassVar[tuple[str, ...]] = tuple(EXPLANATIONS)
    #: The class of its results, and the way in which it combines the curves of a job.
    fit_type: ClassVar[type[CurveFit]] = CurveFit
    dataset_type: ClassVar[type[Dataset]] = OneCurve

    def fit(self, job: Job, settings: Any, rng: np.random.Generator) -> CurveFit:
        from .pipeline import fit_dataset

        dataset = self.dataset_type.of(job.curves, settings)
        return fit_dataset(self.fit_type, dataset, settings, rng)

    def blank_row(self, settings: Any, curves: JobCurves) -> Row:
        return self.dataset_type.blank_row(settings, curves)

    def main_columns(self, names: Sequence[str]) -> list[str]:
        return [name for name in _MAIN_COLUMNS if name in names]

    def own_meaning(self, name: str) -> Meaning | None:
        return curve_meanings(self.settings_type.process).get(name)

    def method(self, settings: Any, data_units: Collection[str]) -> Method:
        return curve_method(settings, data_units)

    def rest_frame(self, row: Mapping[str, Any], redshift: Any) -> Row:
        return rest_frame(row, redshift)

    def load(self) -> None:
        import_module(".pipeline", __package__)

    def rehearsals(self, settings: Any) -> list[Rehearsal]:
        return self._rehearsals_on([tiny_curve()], settings, "the sampler")

    def _rehearsals_on(self, curves: JobCurves, settings: Any, sampler: str) -> list[Rehearsal]:
        """Return the rehearsals of a fit with chains. `sampler` is the subject of the first."""
        settings = brief(settings.with_chains)
        return [
            Rehearsal(sampler, partial(rehearse_sampler, self.dataset_type, curves, settings)),
            *WITHOUT_CHAINS,
            Rehearsal("the diagnostics", rehearse_diagnostics),
            Rehearsal("the rest of the fit", partial(rehearse_fit, curves, settings)),
        ]

    def to_record(self, fit: Any) -> Record:
        return record_of(fit)

    def stored_curves(self, record: Record, settings: Any) -> list[LightCurve]:
        return self.dataset_type.restored_curves(record)

    def from_record(self, record: Record, settings: Any) -> CurveFit:
        dataset = self.dataset_type.restored(record, settings)
        return restored_fit(self.fit_type, dataset, settings, record)
