"""Measurement errors and outliers, added to the simulated path of any process."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from quasarmix.core.arguments import not_negative, real_number, replaced
from quasarmix.core.arrays import Floats, Ints
from quasarmix.core.exceptions import QuasarmixError
from quasarmix.lightcurve import MAGNITUDE_LIMIT, LightCurve, in_one_unit
from .density import log_mixture, log_outlier_density
from .error_models import ErrorModel, error_model_named

#: Student's t errors single out no datum, so there an error of this many sd marks an outlier.
GROSS_ERROR = 5.0
_TRIAL_ERRORS = np.linspace(1, 10, 181)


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
    stated = _error_of_each_epoch(stated, days)
    limit = MAGNITUDE_LIMIT if unit == "mag" else math.inf

    with np.errstate(over="ignore", invalid="ignore"):
        value = real_number("mu", mu, above=-limit, below=limit) + path

        sd = np.hypot(stated, not_negative("jitter", noise.jitter))
        normal_errors = sd * rng.standard_normal(len(days))
        value += normal_errors * np.sqrt(_draw_inflation(rng, len(days), noise))

        planted = _positions(noise.outliers, len(days))
        shift = real_number("outlier_size", noise.outlier_size) * stated[planted]
        value[planted] += rng.choice([-1.0, 1.0], len(planted)) * shift
    if not np.isfinite(value).all():
        raise QuasarmixError("the values overflow; lower sigma, error, jitter or outlier_size")

    # Built as flux, so that no extreme draw is dropped as a survey's mark for missing data.
    lc = LightCurve(days, value, stated, unit="flux", object_id="simulated")
    return replaced(lc, unit=unit)


def drawn_errors(
    rng: np.random.Generator, count: int, errors: str, alpha: float, draw: Mapping[str, float]
) -> Floats:
    """Draw errors, in stated ones. `draw` has θ and ν, where the error model does."""
    model = error_model_named(errors)
    inflation = _inflation(rng, count, model, draw.get("theta", 0.0), draw.get("nu", 1.0), alpha)
    return rng.standard_normal(count) * np.sqrt(inflation)


def inlying_errors(
    rng: np.random.Generator, spread: Floats, errors: str, alpha: float, draw: Mapping[str, float]
) -> Floats:
    """Draw errors, in stated ones, as they are once those that count as outliers are left out.

    `spread` is the standard deviation of each datum's residual if it is no outlier, in the same
    unit. `draw` has θ and ν, where the error model does. A datum counts as an outlier where the
    fitted density is twice that of a normal error, since its `excess_probability` is then 0.5.
    """
    model = error_model_named(errors)
    theta = draw.get("theta", 0.0)
    nu = draw.get("nu", 1.0)
    largest = GROSS_ERROR if model.has_nu else math.inf
    if model.has_theta:
        squares = _TRIAL_ERRORS**2
        log_density = log_mixture(squares, log_outlier_density(model, squares, nu, alpha), theta)
        largest = _TRIAL_ERRORS[log_density + squares / 2 > math.log(2)].min(initial=math.inf)

    drawn = np.empty(len(spread))
    waiting = np.arange(len(spread))
    while len(waiting):
        drawn[waiting] = drawn_errors(rng, len(waiting), errors, alpha, draw)
        waiting = waiting[np.abs(drawn[waiting]) > largest * spread[waiting]]
    return drawn


def _stated_errors(error: Any, unit: str) -> tuple[Floats, str]:
    """Return the errors as plain numbers, and the light curve's name for their unit."""
    error = np.ravel(error)
    _, stated, unit = in_one_unit(np.zeros(len(error)), error, unit)
    return stated, unit


def _error_of_each_epoch(stated: Floats, days: Floats) -> Floats:
    """Broadcast the stated errors against the times, and check both."""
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
    return stated


def _draw_inflation(rng: np.random.Generator, count: int, noise: Noise) -> Floats:
    """Draw αᶻ for each of `count` epochs."""
    model = error_model_named(noise.errors)
    if not 0 <= real_number("theta", noise.theta) <= 1:
        raise QuasarmixError(f"theta must be from 0 to 1, not {noise.theta!r}")
    nu = real_number("nu", noise.nu, above=0)
    alpha = real_number("alpha", noise.alpha, above=0)
    return _inflation(rng, count, model, noise.theta, nu, alpha)


def _inflation(
    rng: np.random.Generator, count: int, model: ErrorModel, theta: float, nu: float, alpha: float
) -> Floats:
    is_outlier = rng.random(count) < model.share(theta)
    # Drawn under every model, since the numbers that a seed gives afterwards depend on it.
    inverse_gamma = nu / np.maximum(rng.chisquare(nu, count), 1e-30)
    if model.has_fixed_alpha:
        return np.where(is_outlier, alpha, 1.0)
    if model.is_laplace:
        return np.where(is_outlier, rng.exponential(alpha, count), 1.0)
    return np.where(is_outlier, inverse_gamma, 1.0)


def _positions(outliers: Any, count: int) -> Ints:
    """Return the caller's `outliers` option as indices into `count` epochs."""
    positions = np.asarray(outliers)
    if positions.size:
        is_list_of_integers = positions.dtype.kind in "iu" and positions.ndim == 1
        if not (is_list_of_integers and -count <= positions.min() <= positions.max() < count):
            raise QuasarmixError(f"outliers must be a list of positions among the {count} times")
    return positions.astype(int)
