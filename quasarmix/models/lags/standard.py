"""An object's curves in the kernels' units: their design, and their epochs."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from quasarmix.core.arguments import replaced
from quasarmix.core.arrays import Bools, Floats, Ints, median
from quasarmix.core.exceptions import QuasarmixError
from quasarmix.lightcurve import LightCurve
from quasarmix.models.joint import JointData, column_name
from quasarmix.processes import is_out_of_range, refuse_out_of_range
from quasarmix.processes.drw import FLUX_SCATTER_IN_MAGNITUDES
from quasarmix.signals import cadence
from .design import AMPLITUDE_PRIOR, Curve, Design, Normal, Series
from .settings import LagSettings

# In scatters of the curve. With smaller errors the filter would lose its digits to the levels.
_SMALLEST_MEDIAN_ERROR = 1e-4
# In flux, an image's amplitude follows its mean to about this share, if that is well above zero.
_IMAGE_AMPLITUDE_SD = 0.2
_WELL_ABOVE_ZERO = 2.0
# The width of the prior of ln gain, for instruments that share a unit and for any others.
_GAIN_SD_IN_ONE_UNIT = 0.3
_GAIN_SD = 1.0
# Columns end in these already.
_RESERVED_ENDINGS = ("_lo", "_hi", "_rest")


class Standard(NamedTuple):
    """Each array has a value for every epoch of the fit, in order of time."""

    design: Design
    time: Floats
    value: Floats
    variance: Floats
    series: Ints

    @property
    def curve(self) -> Ints:
        return np.array([each.curve for each in self.design.series])[self.series]

    @property
    def scale(self) -> Floats:
        """The size of the kernels' unit in the data's."""
        return np.array([each.scale for each in self.design.series])[self.series]

    def of_curves(self, numbers: list[int]) -> tuple["Standard", Ints]:
        """Return some of the curves, and the places that their epochs have here."""
        design, kept = self.design.of_curves(numbers)
        new_number = np.full(len(self.design.series), -1)
        new_number[kept] = np.arange(len(kept))
        places = np.flatnonzero(new_number[self.series] >= 0)
        series = new_number[self.series[places]]
        arrays = (self.time[places], self.value[places], self.variance[places], series)
        return Standard(design, *arrays), places


def standardised(data: JointData, whole: LightCurve, settings: LagSettings) -> Standard:
    """Restate the epochs, whose bands are the curves. `whole` has them all, in order of time."""
    # The reference comes first, both among the curves and among their first instruments.
    bands = [data.reference, *(band for band in range(len(data.bands)) if band != data.reference)]
    order = [*bands, *range(len(bands), len(data.series))]
    taken: set[str] = set()
    curves = tuple(_curves(data, whole, bands, settings, taken))
    series = tuple(_series(data, number, bands, curves, taken) for number in order)

    lag_range = settings.range_for(median(np.array([curve.baseline for curve in curves])))
    in_magnitudes = FLUX_SCATTER_IN_MAGNITUDES if data.has_gains else curves[0].scale
    design = Design(settings, curves, series, lag_range, in_magnitudes)

    of_epoch = np.argsort(order)[data.in_series]
    scale = np.array([each.scale for each in series])[of_epoch]
    value = (data.value - np.array([each.centre for each in series])[of_epoch]) / scale
    error = data.error / scale
    is_faulty = is_out_of_range(value, error)
    if is_faulty.any():
        _refuse_epochs(data, is_faulty)
    return Standard(design, data.time, value, error**2, of_epoch)


def _refuse_epochs(data: JointData, is_faulty: Bools) -> None:
    number = data.in_curve[is_faulty.argmax()]
    refuse_out_of_range(data.curves[number], np.flatnonzero(is_faulty[data.in_curve == number]))


def _suffix(taken: set[str], *words: str) -> str:
    """Join words into the end of a parameter's name, with a number if it would mislead."""
    base = column_name(*words) or "unnamed"
    suffix = base
    number = 1
    while suffix in taken or f"_{suffix}".endswith(_RESERVED_ENDINGS):
        number += 1
        suffix = f"{base}_{number}"
    taken.add(suffix)
    return suffix


def _curves(
    data: JointData, whole: LightCurve, bands: list[int], settings: LagSettings, taken: set[str]
) -> Iterator[Curve]:
    band_of_epoch = np.array([series.band for series in data.series])[data.in_series]
    for number in bands:
        band = data.bands[number]
        time = data.time[band_of_epoch == number]
        yield Curve(
            name=band.name,
            suffix=_suffix(taken, band.name),
            unit=band.unit,
            centre=band.centre,
            scale=band.scale,
            baseline=float(time[-1] - time[0]),
            cadence=cadence(replaced(whole, time=time)),
            amplitude=_amplitude_prior(data, number) if settings.has_images else AMPLITUDE_PRIOR,
        )


def _amplitude_prior(data: JointData, image: int) -> Normal | None:
    """Return the prior of an image's amplitude, which is fitted only in flux."""
    if not data.has_gains:
        return None
    # The mean of each over its scatter.
    own, of_reference = (
        data.bands[band].centre / data.bands[band].scale for band in (image, data.reference)
    )
    is_difference = any(lc.origin.is_difference_flux for lc in data.curves)
    if is_difference or min(own, of_reference) < _WELL_ABOVE_ZERO:
        return AMPLITUDE_PRIOR
    return Normal(math.log(own / of_reference), _IMAGE_AMPLITUDE_SD)


def _series(
    data: JointData, number: int, bands: list[int], curves: tuple[Curve, ...], taken: set[str]
) -> Series:
    series = data.series[number]
    place = bands.index(series.band)
    curve = curves[place]
    scale = curve.scale * series.rough_gain
    if series.median_error < _SMALLEST_MEDIAN_ERROR * scale:
        raise QuasarmixError(
            f"the median error of {curve.name} is {series.median_error / scale:.1g} of the values' "
            f"scatter, and a fit of lags needs at least {_SMALLEST_MEDIAN_ERROR:g} of it; check "
            "the errors' unit, or add a floor to them"
        )

    is_only = sum(other.band == series.band for other in data.series) == 1
    suffix = curve.suffix if is_only else _suffix(taken, series.instrument or "unnamed", curve.name)
    gain = None
    if data.has_gains and number >= len(bands):
        ln_gain, width = series.ln_gain
        sd = _GAIN_SD if width >= 1 else _GAIN_SD_IN_ONE_UNIT
        gain = Normal(ln_gain - math.log(series.rough_gain), sd)
    return Series(place, suffix, series.unit, series.median, scale, series.median_error, gain)
