"""The population model as archives see it: a hierarchical fit that keeps more."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from quasarmix.core.arrays import Array, Floats
from quasarmix.core.model import GENERAL_PLOTS, Model, StoredAs
from quasarmix.core.records import Record
from quasarmix.core.units import Meaning
from quasarmix.models.hierarchical import HierarchicalModel, stored_effects, stored_measurements
from .publication import population_meaning
from .result import PopulationFit
from .sample import CurveArrays, ObjectPosteriors, PopulationSample
from .settings import PopulationSettings

if TYPE_CHECKING:
    from .clustering import Narrowing


class PopulationModel(Model):
    name = "population"
    subject = "population fit"
    settings_type = PopulationSettings
    plots = ("population", "ensemble-structure-function", "shrinkage", *GENERAL_PLOTS)
    # Programs may test `Archive.model`, which has always been "hierarchical" for these fits.
    stored_as = StoredAs(HierarchicalModel.name, column="n_objects")

    def own_meaning(self, name: str) -> Meaning | None:
        return population_meaning(name)

    def to_record(self, fit: PopulationFit) -> Record:
        record = HierarchicalModel().to_record(fit)
        sample = fit._sample
        data = dict(record.data)
        for name, array in sample.curves._asdict().items():
            if array.size:
                data[name] = array
        data["quantiles"] = fit._quantiles
        levels: dict[str, list[str] | None] = {}
        if sample.columns:
            data["columns"], levels = _as_numbers(sample.columns)
        details = {
            **record.details,
            "parameter": sample.parameter,
            "bands": sample.bands,
            "misfit": fit.misfit,
            "star_shares": sample.star_shares,
            "pivot": dict(sample.given_pivot),
            "columns": levels,
            "archives": sample.archives,
        }
        if fit._narrowing:
            details["narrowing"] = fit._narrowing._asdict()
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
            given_pivot=record.details.get("pivot", {}),
            columns=_stored_columns(record),
            archives=tuple(record.details.get("archives", ())),
        )
        return PopulationFit(
            sample=sample,
            settings=settings,
            posterior=dict(record.posterior),
            objects=ObjectPosteriors(stored_effects(record), record.data["quantiles"]),
            misfit=record.details["misfit"],
            summary=dict(record.summary),
            narrowing=_stored_narrowing(record),
        )


def _as_numbers(columns: Mapping[str, Array]) -> tuple[Floats, dict[str, list[str] | None]]:
    """Return the columns side by side, and the distinct texts of each, or None if it has numbers.

    A text is stored as its position among the distinct ones.
    """
    numbers = []
    levels: dict[str, list[str] | None] = {}
    for name, column in columns.items():
        if column.dtype.kind == "U":
            texts, positions = np.unique(column, return_inverse=True)
            levels[name] = texts.tolist()
            numbers.append(positions)
        else:
            levels[name] = None
            numbers.append(column)
    return np.column_stack(numbers).astype(np.float64), levels


def _stored_columns(record: Record) -> dict[str, Array]:
    """Reverse `_as_numbers`. A file from before the columns were kept has none."""
    columns = {}
    for position, (name, texts) in enumerate(record.details.get("columns", {}).items()):
        numbers = record.data["columns"][:, position]
        columns[name] = numbers if texts is None else np.array(texts, str)[numbers.astype(int)]
    return columns


def _stored_narrowing(record: Record) -> "Narrowing | None":
    from .clustering import Narrowing

    stored = record.details.get("narrowing")
    return Narrowing(np.array(stored["centre"]), np.array(stored["matrix"])) if stored else None
