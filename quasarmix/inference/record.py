"""The one record of a fit to light curves, however many curves it has."""

from collections.abc import Mapping
from typing import Any, TypeVar

import numpy as np

from quasarmix.core.arrays import Array
from quasarmix.core.fit import has_chains
from quasarmix.core.records import Record, Row
from quasarmix.lightcurve import LightCurve, with_epochs
from .dataset import Dataset
from .result import CorrectedFit, CurveFit
from .settings import CurveSettings
from .stored_curve import epoch_arrays, stored_redshift

Result = TypeVar("Result", bound=CurveFit)

_REST_FRAME = ("redshift", "tau_rest", "sigma_rest", "tau_short_rest")
# The detail of a record whose ``outlier_probability`` is the excess, and not P(z = 1).
_EXCESS = {"outlier_probability": "excess"}


def record_of(fit: CurveFit) -> Record:
    """Return all that restores `fit` but its settings."""
    own = fit._dataset.stored()
    data = epoch_arrays(fit._dataset.whole)
    data["outlier_probability"] = fit.outlier_probability
    data.update(own.arrays)
    if fit._corrected:
        data.update(_corrected_arrays(fit._corrected))
    posterior = fit.posterior if has_chains(fit) else {}
    details = own.details | _EXCESS if fit._has_excess_probability else own.details
    return Record(fit.summary(), posterior, data, details)


def _corrected_arrays(corrected: CorrectedFit) -> dict[str, Array]:
    """Return what was sampled in the place of each epoch. It is kept as the rules may change."""
    sampled = corrected.fit._dataset.whole
    place = corrected.place
    return {
        "fitted_epoch": place,
        "fitted_time": sampled.time[place],
        "fitted_value": sampled.value[place],
        "fitted_error": sampled.error[place],
        "fitted_outlier_probability": corrected.fit.outlier_probability[place],
    }


def restored_fit(
    fit_type: type[Result], dataset: Dataset, settings: CurveSettings, record: Record
) -> Result:
    """Reverse `record_of`, given the record's dataset."""
    row = _without_empty_rest_frame(record.summary)
    posterior = dict(record.posterior)
    data = record.data
    corrected = None
    if settings.corrects:
        curves = []
        for number, lc in enumerate(dataset.curves):
            curves.append(_corrected_curve(lc, data, np.flatnonzero(dataset.in_curve == number)))
        first_epochs = np.unique(data["fitted_epoch"], return_index=True)[1]
        probability = data["fitted_outlier_probability"][first_epochs]
        sampled = dataset.with_curves(curves, settings)
        inner = fit_type(sampled, settings.uncorrected, posterior, probability, row)
        corrected = CorrectedFit(inner, data["fitted_epoch"])
    fit = fit_type(dataset, settings, posterior, data["outlier_probability"], row, corrected)
    fit._has_excess_probability = _EXCESS.items() <= record.details.items()
    return fit


def _corrected_curve(lc: LightCurve, data: Mapping[str, Array], epochs: Array) -> LightCurve:
    """Return the curve that was sampled for `lc`, whose epochs are at these places in `data`."""
    starts_night = np.diff(data["fitted_epoch"][epochs], prepend=-1)
    first = np.flatnonzero(starts_night)
    stored = epochs[first]
    time = data["fitted_time"][stored]
    return with_epochs(lc, first, time, data["fitted_value"][stored], data["fitted_error"][stored])


def _without_empty_rest_frame(row: Mapping[str, Any]) -> Row:
    """Leave out the rest-frame columns, if they are there only for an archive's other rows."""
    if stored_redshift(row) is not None:
        return dict(row)
    return {name: value for name, value in row.items() if name not in _REST_FRAME}
