"""Measurement errors and outliers, added to the simulated path of any process."""

import math
from typing import Any, NamedTuple

import numpy as np

from quasarmix.core.arguments import not_negative, real_number, replaced
from quasarmix.core.arrays import Floats
from quasarmix.core.exceptions import QuasarmixError
from quasarmix.lightcurve import MAGNITUDE_LIMIT, LightCurve, in_one_unit
from .error_models import error_model_named


class Noise(NamedTuple):
    """The options of `simulate_drw` that are about the errors."""

    error: Any
    errors: str
    theta: float
    nu: float
    alpha: float
    jitter: float
    outliers: Any
    outlier_size: float
    unit: str


def observed(
    rng: np.random.Generator, days: Floats, mu: float, path: Floats, noise: Noise
) -> LightCurve:
    """Return the light curve of a latent path about `mu`."""
    stated, unit = _stated_errors(noise.error, noise.unit)
    limit = MAGNITUDE_LIMIT if unit == "mag" else math.inf
    if len(stated) not in (1, len(days)):
        raise QuasarmixError(f"there are {len(days)} times but {len(stated)} errors")
    stated = np.broadcast_to(stated, days.shape)
    is_valid = np.isfinite(days) & np.isfinite(stated) & (stated > 0)
    if not is_valid.all():
        first = is_valid.argmin()
        raise QuasarmixError(
            "times must be finite, and errors finite and positive, but at position "
            f"{first} the time is {days[first]:g} and the error {stated[first]:g}"
        )
    with np.errstate(over="ignore", invalid="ignore"):
        value = real_number("mu", mu, above=-limit, below=limit) + path
        sd = np.hypot(stated, not_negative("jitter", noise.jitter))
        value += sd * rng.standard_normal(len(days)) * np.sqrt(_inflation(rng, len(days), noise))
        planted = _positions(noise.outliers, len(days))
        shift = real_number("outlier_size", noise.outlier_size) * stated[planted]
        value[planted] += rng.choice([-1.0, 1.0], len(planted)) * shift
    if not np.isfinite(value).all():
        raise QuasarmixError("the values overflow; lower sigma, error, jitter or outlier_size")
    # Built as flux, so that no extreme draw is dropped as a survey's mark for missing data.
    lc = LightCurve(days, value, stated, unit="flux", object_id="simulated")
    return replaced(lc, unit=unit)


def _stated_errors(error: Any, unit: str) -> tuple[Floats, str]:
    """Return the errors as plain numbers, and the light curve's name for their unit."""
    error = np.ravel(error)
    _, stated, unit = in_one_unit(np.zeros(len(error)), error, unit)
    return stated, unit


def _inflation(rng: np.random.Generator, count: int, noise: Noise) -> Floats:
    model, theta, nu, alpha = error_model_named(noise.errors), noise.theta, noise.nu, noise.alpha
    if not 0 <= real_number("theta", theta) <= 1:
        raise QuasarmixError(f"theta must be from 0 to 1, not {theta!r}")
    nu, alpha = real_number("nu", nu, above=0), real_number("alpha", alpha, above=0)
    is_outlier = rng.random(count) < model.share(theta)
    heavy = nu / np.maximum(rng.chisquare(nu, count), 1e-30)
    if model.is_laplace:
        heavy = rng.exponential(alpha, count)
    return np.where(is_outlier, alpha if model.has_fixed_alpha else heavy, 1.0)


def _positions(outliers: Any, count: int) -> Any:
    positions = np.asarray(outliers)
    if positions.size and (
        positions.dtype.kind not in "iu"
        or positions.ndim != 1
        or not -count <= positions.min() <= positions.max() < count
    ):
        raise QuasarmixError(f"outliers must be a list of positions among the {count} times")
    return positions.astype(int)
