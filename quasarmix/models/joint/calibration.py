"""Epochs moved onto a band's standard scale, by the fitted offsets, gains and amplitudes."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from quasarmix.core.arrays import Floats, median
from quasarmix.core.chains import Posterior
from .data import JointData

if TYPE_CHECKING:
    from astropy.table import Table


class Moved(NamedTuple):
    """Each epoch on the new scale, at the posterior medians."""

    value: Floats
    error: Floats
    jitter: Floats
    #: The posterior standard deviation of `value`, which the epochs of a series share.
    calibration_sd: Floats


def moved(data: JointData, posterior: Posterior, band: int | None) -> Moved:
    """Put all epochs on the scale of one band or, if that is None, each on that of its own."""
    table = np.empty((len(data.series), 7))
    for number, series in enumerate(data.series):
        own, target = data.bands[series.band], data.bands[series.band if band is None else band]
        offset = _draws(posterior, series.names.offset, 0.0)
        gain = _draws(posterior, series.names.gain, 1.0)
        slope, level = 1 / gain, (series.median - offset) / gain
        if target is not own:
            ratio = posterior[target.names.sigma[0]].ravel() / posterior[own.names.sigma[0]].ravel()
            from_mean = level - posterior[own.names.mu[0]].ravel()
            slope, level = slope * ratio, posterior[target.names.mu[0]].ravel() + ratio * from_mean
        jitter = median(_draws(posterior, series.names.jitter, 0.0))
        covariance = np.mean((level - level.mean()) * (slope - slope.mean()))
        moments = (level.var(), covariance, slope.var())
        table[number] = (series.median, median(level), median(slope), jitter, *moments)
    pivot, level, slope, jitter, level_variance, covariance, slope_variance = table[
        data.in_series
    ].T
    distance = data.value - pivot
    variance = level_variance + distance * (2 * covariance + distance * slope_variance)
    sd = np.sqrt(np.maximum(variance, 0.0))
    return Moved(level + slope * distance, slope * data.error, slope * jitter, sd)


def _draws(posterior: Posterior, names: tuple[str, ...], otherwise: float) -> Floats:
    is_there = names and names[0] in posterior
    return posterior[names[0]].ravel() if is_there else np.full(1, otherwise)


def intercalibrated_table(data: JointData, posterior: Posterior, outlying: Floats) -> "Table":
    """Do the work of `JointFit.intercalibrated`."""
    from astropy.table import Table

    epochs, name = moved(data, posterior, None), "flux" if data.has_gains else "mag"
    table = Table(
        {
            "time": data.time,
            "band": data.by_epoch("band"),
            "instrument": data.by_epoch("instrument"),
            name: epochs.value,
            f"{name}_err": epochs.error,
            "jitter": epochs.jitter,
            "calibration_sd": epochs.calibration_sd,
            "outlier_probability": outlying,
            "input_file": data.input_files(),
            "input_row": data.rows,
        }
    )
    if len(units := {band.unit for band in data.bands}) == 1 and units != {"flux"}:
        for column in (name, f"{name}_err", "jitter", "calibration_sd"):
            table[column].unit = data.bands[0].unit
    return table
