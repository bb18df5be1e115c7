"""Epochs moved onto a band's standard scale, by the fitted offsets, gains and amplitudes."""

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from quasarmix.core.arrays import Floats, median
from quasarmix.core.chains import Posterior
from quasarmix.core.units import DAYS, set_unit, shared_unit
from .data import JointData, Series

if TYPE_CHECKING:
    from astropy.table import Table


class Moved(NamedTuple):
    """Each epoch on the new scale, at the posterior medians."""

    value: Floats
    error: Floats
    jitter: Floats
    #: The posterior standard deviation of `value`, which the epochs of a series share.
    calibration_sd: Floats


class _Line(NamedTuple):
    """How a series is moved: a value y becomes level + slope (y − pivot)."""

    pivot: Any
    #: The posterior medians.
    level: Any
    slope: Any
    jitter: Any
    #: The posterior variances of the level and of the slope, and their covariance.
    level_variance: Any
    covariance: Any
    slope_variance: Any


def moved(data: JointData, posterior: Posterior, band: int | None) -> Moved:
    """Put all epochs on the scale of one band or, if that is None, each on that of its own."""
    lines = [_line_of(series, data, posterior, band) for series in data.series]
    # The same fields, each with a value for every epoch.
    line = _Line(*np.array(lines)[data.in_series].T)
    distance = data.value - line.pivot
    variance = line.level_variance + distance * (
        2 * line.covariance + distance * line.slope_variance
    )
    return Moved(
        value=line.level + line.slope * distance,
        error=line.slope * data.error,
        jitter=line.slope * line.jitter,
        calibration_sd=np.sqrt(np.maximum(variance, 0.0)),
    )


def _line_of(series: Series, data: JointData, posterior: Posterior, band: int | None) -> _Line:
    """Undo the series' offset and gain, and then stretch its band onto `band` about their means."""
    offset = _draws(posterior, series.names.offset, 0.0)
    gain = _draws(posterior, series.names.gain, 1.0)
    slope = 1 / gain
    level = (series.median - offset) / gain
    if band is not None and band != series.band:
        source = data.bands[series.band].names
        target = data.bands[band].names
        ratio = posterior[target.sigma[0]].ravel() / posterior[source.sigma[0]].ravel()
        from_mean = level - posterior[source.mu[0]].ravel()
        slope = slope * ratio
        level = posterior[target.mu[0]].ravel() + ratio * from_mean
    return _Line(
        pivot=series.median,
        level=median(level),
        slope=median(slope),
        jitter=median(_draws(posterior, series.names.jitter, 0.0)),
        level_variance=level.var(),
        covariance=np.mean((level - level.mean()) * (slope - slope.mean())),
        slope_variance=slope.var(),
    )


def _draws(posterior: Posterior, names: tuple[str, ...], otherwise: float) -> Floats:
    """Return a parameter's draws, or the one value `otherwise` if it was not fitted."""
    is_there = names and names[0] in posterior
    return posterior[names[0]].ravel() if is_there else np.full(1, otherwise)


def intercalibrated_table(
    data: JointData, posterior: Posterior, outlier_probability: Floats
) -> "Table":
    """Do the work of `JointFit.intercalibrated`."""
    from astropy.table import Table

    epochs = moved(data, posterior, None)
    name = "flux" if data.has_gains else "mag"
    table = Table(
        {
            "time": data.time,
            "band": data.by_epoch("band"),
            "instrument": data.by_epoch("instrument"),
            name: epochs.value,
            f"{name}_err": epochs.error,
            "jitter": epochs.jitter,
            "calibration_sd": epochs.calibration_sd,
            "outlier_probability": outlier_probability,
            "input_file": data.input_files(),
            "input_row": data.rows,
        }
    )
    set_unit(table, ["time"], DAYS)
    unit = shared_unit([band.unit for band in data.bands])
    set_unit(table, [name, f"{name}_err", "jitter", "calibration_sd"], unit)
    return table
