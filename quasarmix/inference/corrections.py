"""The corrections that real surveys' errors need, made to a curve before it is sampled.

Each is estimated once from the curve itself, and then held fixed.
"""

import math
from typing import NamedTuple

import numpy as np

from quasarmix.core.arguments import replaced
from quasarmix.core.arrays import Floats, Ints, read_only
from quasarmix.lightcurve import LightCurve, with_epochs
from quasarmix.photometry import MAG_PER_LN_FLUX
from quasarmix.signals import (
    FEWEST_NIGHTS,
    clean_nights,
    excess_moonlight,
    nightly_means,
    nights_of,
)
from .dataset import Dataset
from .settings import CurveSettings


class Corrected(NamedTuple):
    """The curve to sample. The arrays have a value for each of the original epochs."""

    curve: LightCurve
    #: The epoch of `curve` that it went into.
    place: Ints
    #: The probability that it is an outlier among the epochs of its own night.
    outlier_within_night: Floats


class CorrectedDataset(NamedTuple):
    """The dataset to sample. The arrays are those of `Corrected`, for all the curves together."""

    dataset: Dataset
    place: Ints
    outlier_within_night: Floats


def corrected_dataset(dataset: Dataset, settings: CurveSettings) -> CorrectedDataset:
    """Correct each curve on its own, and combine the results as the originals were combined."""
    corrections = [corrected(lc, settings) for lc in dataset.curves]
    new = dataset.with_curves([each.curve for each in corrections], settings)
    if len(corrections) == 1:
        return CorrectedDataset(new, corrections[0].place, corrections[0].outlier_within_night)

    place = np.empty(len(dataset.whole), dtype=np.int64)
    outlier_within_night = np.empty(len(dataset.whole))
    for number, correction in enumerate(corrections):
        is_own = dataset.in_curve == number
        place[is_own] = np.flatnonzero(new.in_curve == number)[correction.place]
        outlier_within_night[is_own] = correction.outlier_within_night
    return CorrectedDataset(new, place, outlier_within_night)


def corrected(lc: LightCurve, settings: CurveSettings) -> Corrected:
    """Apply ``latent_errors`` and ``nightly``, as the settings ask."""
    night = nights_of(lc.time)
    value, error = corrected_epochs(lc, night, settings)
    if not settings.nightly:
        curve = replaced(lc, error=error)
        return Corrected(curve, np.arange(len(lc)), np.zeros(len(lc)))

    time, value, error, outlier_within_night = nightly_means(lc.time, value, error, night)
    first_of_night = night.searchsorted(np.arange(len(time)))
    curve = with_epochs(lc, first_of_night, time, value, error)
    return Corrected(curve, night, outlier_within_night)


def corrected_epochs(lc: LightCurve, night: Ints, settings: CurveSettings) -> tuple[Floats, Floats]:
    """Return each epoch's value and error as they are just before any averaging by night."""
    if night[-1] < FEWEST_NIGHTS:
        return lc.value, lc.error
    error = read_only(_at_latent_curve(lc, night)) if settings.latent_errors else lc.error
    light = excess_moonlight(lc) if settings.nightly else None
    if light is None:
        return lc.value, error
    return _without_moonlight(lc.time, lc.value, error, night, light)


def _at_latent_curve(lc: LightCurve, night: Ints) -> Floats:
    """Return the errors that the epochs would have been given at the latent curve.

    With b the slope of ln error against value, each error is multiplied by exp(b (latent − value)).
    """
    nights = clean_nights(lc.time, lc.value, lc.error, night)
    latent = np.interp(lc.time, nights.time, nights.latent_curve(nights.walk))

    ordered = np.sort(lc.value)
    low = _quantile(ordered, 0.02)
    high = _quantile(ordered, 0.98)
    is_usual = (low <= lc.value) & (lc.value <= high)
    ln_error = np.log(lc.error / nights.unit)[is_usual]
    usual = lc.value[is_usual]
    value = (usual - _mean(usual)) / nights.unit
    slope = float(value @ ln_error) / max(float(value @ value), 1e-300) / nights.unit

    # Photon noise rises with flux, and in magnitudes no faster than one over the flux.
    steepest = math.inf if lc.is_flux else 1 / MAG_PER_LN_FLUX
    slope = min(max(slope, 0.0), steepest)
    ln_factor = (slope * (latent - lc.value)).clip(-1, 1)
    return lc.error * np.exp(ln_factor)


def _without_moonlight(
    time: Floats, value: Floats, error: Floats, night: Ints, light: Floats
) -> tuple[Floats, Floats]:
    """Return the values and errors, corrected for any trend with moonlight that the data show.

    Near its limit a survey detects a source in bright time only when noise makes it brighter, and
    errors that were derived from the magnitude alone do not know of the sky. So the values are
    regressed on moonlight, and then so are the squares of the residuals.
    """
    nights = clean_nights(time, value, error, night)
    nightly_light = np.interp(nights.time, time, light)
    _, residual, whitened_light = nights.whitened(nights.steps(nights.walk), nightly_light)
    bias = _shrunk_slope(whitened_light, residual, nights.walk.scale)

    # A squared normal has variance 2. Those beyond 3 sigma are capped, lest outliers decide.
    squares = np.minimum((residual - bias * whitened_light) ** 2 / nights.walk.scale, 9.0)
    relative_squares = squares / max(_mean(squares), 1e-9)
    growth = _shrunk_slope(nightly_light - _mean(nightly_light), relative_squares, 2.0)
    growth = min(max(growth, 0), 2)
    corrected_value = value - bias * nights.unit * light
    return read_only(corrected_value), read_only(error * np.exp(0.5 * growth * light))


def _shrunk_slope(x: Floats, y: Floats, variance: float) -> float:
    """Return the least-squares slope b, shrunk to b max(1 − 2 s²/b², 0) for its standard error s.

    So a slope within 1.4 standard errors of zero is zero. `variance` is that of each y.
    """
    product = float(x @ y)
    if not product:
        return 0.0
    square = float(x @ x)
    shrinkage = max(1 - 2 * variance * square / product**2, 0.0)
    return shrinkage * product / square


def _quantile(ordered: Floats, share: float) -> float:
    """Return `np.quantile` of sorted values. Its own overhead shows in a batch."""
    index, fraction = divmod(share * (len(ordered) - 1), 1)
    below, above = ordered[int(index) : int(index) + 2].tolist()
    return below + fraction * (above - below)


def _mean(values: Floats) -> float:
    """Return the mean, without the overhead of numpy's own."""
    return float(values.sum()) / len(values)
