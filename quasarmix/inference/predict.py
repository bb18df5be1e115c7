"""The latent curve at any times, averaged over the posterior."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from quasarmix.core.arguments import check_memory, seed_or_fresh, whole_number
from quasarmix.core.arrays import Floats, as_days, holds_dates
from quasarmix.core.chains import random_stream
from quasarmix.core.exceptions import QuasarmixError
from quasarmix.lightcurve import LightCurve
from quasarmix.processes import LatentRequest
from quasarmix.signals import from_mjd, on_axis_of, warn_if_far
from .result import CurveFit


@dataclass(frozen=True, eq=False)
class Prediction:
    """The latent curve, free of measurement error, in the light curve's unit.

    Attributes
    ----------
    time : numpy.ndarray
        The requested times in days, in the caller's order and from the caller's zero. Dates are
        put on the light curve's axis.
    mean, sd : numpy.ndarray
        The posterior mean and standard deviation at each time.
    paths : numpy.ndarray
        Sample paths, of shape (path, time), each from its own posterior draw.
    """

    time: Floats
    mean: Floats
    sd: Floats
    paths: Floats

    @property
    def lower(self) -> Floats:
        """The lower edge of the 68% band, ``mean - sd``."""
        return self.mean - self.sd

    @property
    def upper(self) -> Floats:
        """The upper edge of the 68% band, ``mean + sd``."""
        return self.mean + self.sd


def prediction_of(
    fit: CurveFit, times: Any, *, draws: int, paths: int, seed: int | None, band: int = 0
) -> Prediction:
    """Do the work of `CurveFit.predict`. `band` is the place of one, in a fit of several."""
    days, on_axis = _requested_days(times, fit._dataset.curves)
    paths = whole_number("paths", paths, minimum=0, below=10**9)
    draws = whole_number("draws", draws, minimum=1)
    # Each path also has its draw of the parameters.
    check_memory(f"{paths:,} paths", 8 * paths * (len(days) + len(fit.posterior)))
    rng = random_stream(seed_or_fresh(seed), "prediction")
    request = LatentRequest(fit.light_curve.time, on_axis, draws, paths, band)
    problem = fit._dataset.problem(fit.settings)
    latent = problem.latent_curve(fit.posterior, fit.outlier_probability, request, rng)
    return Prediction(days, latent.mean, latent.sd, latent.paths)


def _requested_days(times: Any, curves: Sequence[LightCurve]) -> tuple[Floats, Floats]:
    """Return the times as `Prediction` reports them, and on the axis of the curves."""
    if not isinstance(times, list | tuple) and np.ndim(times) == 0:
        times = np.ravel(times)
    days = as_days("times", times)
    if not np.isfinite(days).all():
        raise QuasarmixError(
            f"times to predict at must all be finite; see position {np.isfinite(days).argmin()}"
        )
    if holds_dates(times):
        days = on_axis = from_mjd(days, curves)
    else:
        on_axis = on_axis_of(days, curves)
    warn_if_far(on_axis, curves)
    return days, on_axis


def latent_curves(fit: CurveFit) -> list[tuple[str, str]]:
    """Return the band and the unit of each curve that `prediction_of` can give, in its order."""
    return fit._latent_curves
