"""The joint fit as batches, archives and commands see it."""

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from importlib import import_module
from itertools import groupby
from typing import Any, ClassVar

import numpy as np

from quasarmix.core.citation import Method
from quasarmix.core.compiled.ahead import Rehearsal
from quasarmix.core.exceptions import naming
from quasarmix.core.model import GENERAL_PLOTS, Option, PlaceInInputs
from quasarmix.core.records import Entry, Job, JobCurves, Record, Rejected
from quasarmix.core.units import CURVE_UNIT, Meaning
from quasarmix.inference import (
    ARRAYS_OF_VALUES,
    CURVE_PLOTS,
    TINY_TIMES,
    CurveFit,
    ProcessModel,
    restored_fit,
)
from quasarmix.lightcurve import LightCurve
from quasarmix.photometry import combined, matching
from .dataset import JointDataset, details_of_curves
from .publication import MEANINGS, MEANINGS_BY_PREFIX, joint_method
from .result import JointFit
from .settings import FREE, JointSettings
from .simulate import simulate_joint
from .summary import parameters

BANDS = Option("bands", "The bands to fit together.  [default: all]", metavar="g,r,...")
INSTRUMENT_COLUMN = Option(
    "instrument_column", "The column that names instruments, 'blocks' or 'none'.", metavar="NAME|N"
)


def _magnitudes_or_free(text: str) -> float | str:
    return text if text == FREE else float(text)


class WholeObjectModel(ProcessModel):
    """A model of all of an object's bands and instruments. Its settings have `bands` to choose."""

    fits_whole_objects = True
    intercalibrates = True
    #: What its own columns mean: by their whole names, and by how the names of a curve's begin.
    meanings: ClassVar[Mapping[str, Meaning]] = {}
    meanings_by_prefix: ClassVar[Mapping[str, Meaning]] = {}

    def own_meaning(self, name: str) -> Meaning | None:
        if name in ARRAYS_OF_VALUES:
            return ARRAYS_OF_VALUES[name]._replace(unit=CURVE_UNIT)
        if whole := self.meanings.get(name) or super().own_meaning(name):
            return whole
        for prefix, meaning in self.meanings_by_prefix.items():
            if name.startswith(f"{prefix}_"):
                curve = name.removeprefix(f"{prefix}_")
                return meaning._replace(description=f"{meaning.description} ({curve})")
        return None

    def jobs(self, entries: Iterable[Entry], settings: Any) -> Iterator[Job | Rejected]:
        for _, own in groupby(entries, lambda each: each.object_id):
            yield job_of(list(own), settings)

    def fit(self, job: Job, settings: Any, rng: np.random.Generator) -> CurveFit:
        from quasarmix.inference import fit_dataset

        with naming(job.source or job.object_id or "the light curves"):
            curves, remarks = combined(job.curves, settings.bands)
        remarks += _remarks_on_left_out(job, settings)
        dataset = self._dataset_of(curves, settings, remarks)
        return fit_dataset(self.fit_type, dataset, settings, rng, remarks)

    def _dataset_of(self, curves: JobCurves, settings: Any, remarks: Sequence[str]) -> JointDataset:
        """`remarks` say what was left out of the job."""
        return JointDataset.of(curves, settings)

    def place_in_inputs(self, job: Job, settings: Any) -> PlaceInInputs:
        curves = combined(job.curves, settings.bands).curves
        rows = self._dataset_of(curves, settings, ()).data.rows
        return PlaceInInputs(rows, {"curves": details_of_curves(curves)})


class JointModel(WholeObjectModel):
    name = "joint"
    subject = "joint fit"
    settings_type = JointSettings
    fit_type = JointFit
    dataset_type = JointDataset
    plots = (*CURVE_PLOTS, "amplitudes", *GENERAL_PLOTS)
    switch = Option("joint", "Fit an object's bands and instruments together, as --model joint.")
    options = (
        BANDS,
        Option("reference_band", "The band of its mu and sigma.  [default: g, else r]"),
        Option(
            "offset_scale",
            "The prior's scale for the offsets between instruments.  [default: 0.1]",
            parse=_magnitudes_or_free,
            metavar="MAG|free",
        ),
        Option("amplitude_spread", "The prior's spread of the bands' ln sigma.", is_of_prior=True),
        INSTRUMENT_COLUMN,
    )
    own_prefixes = ("mu_", "sigma_", "jitter_", "offset_", "scale_")
    meanings = MEANINGS
    meanings_by_prefix = MEANINGS_BY_PREFIX

    def method(self, settings: Any, data_units: Collection[str]) -> Method:
        return joint_method(settings, data_units)

    def load(self) -> None:
        super().load()
        import_module(".evidence", __package__)

    def rehearsals(self, settings: JointSettings) -> list[Rehearsal]:
        curves = simulate_joint(dict.fromkeys("gr", TINY_TIMES), seed=0)
        settings = replace(settings, bands=None, reference_band=None)
        return self._rehearsals_on(curves, settings, "the joint sampler")

    def from_record(self, record: Record, settings: JointSettings) -> JointFit:
        dataset = JointDataset.restored(record, settings)
        # An archive gives every object the names that any has, with NaN where it lacks them.
        posterior = {}
        for parameter in parameters(dataset.data):
            draws = record.posterior.get(parameter.name)
            if draws is not None and not np.isnan(draws).all():
                posterior[parameter.name] = draws
        own_columns = dataset.blank_row(settings, dataset.curves) | dataset.own_columns(posterior)
        row = {
            name: value
            for name, value in record.summary.items()
            if name in own_columns or not name.startswith(self.own_prefixes)
        }
        own = record._replace(summary=row, posterior=posterior)
        return restored_fit(JointFit, dataset, settings, own)


def job_of(entries: Sequence[Entry], settings: Any) -> Job | Rejected:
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
        is_transient=any(each.is_transient for each in faults),
    )


def _remarks_on_left_out(job: Job, settings: JointSettings) -> list[str]:
    """Say what could not be read, unless it is of a band that was not asked for."""
    remarks = []
    for fault in job.left_out:
        if not fault.band:
            remarks.append(f"left out: {fault.message}")
        elif not settings.bands or matching(fault.band, list(settings.bands), {}):
            remarks.append(f"left out band {fault.band}: {fault.message}")
    return remarks
