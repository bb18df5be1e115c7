"""Exact simulation of a damped random walk and its errors."""

import math
from typing import Any, NamedTuple

import numpy as np

from quasarmix.core.arguments import real_number, replaced, seed_or_fresh
from quasarmix.core.arrays import Floats, as_days, check_same_order
from quasarmix.core.chains import random_stream
from quasarmix.core.exceptions import QuasarmixError
from quasarmix.lightcurve import MAGNITUDE_LIMIT, LightCurve, in_one_unit
from quasarmix.mixture import error_model_named


def simulate_drw(
    times: Any,
    *,
    mu: float = 19.0,
    sigma: float = 0.02,
    tau: float = 300.0,
    error: Any = 0.05,
    errors: str = "gaussian",
    theta: float = 0.05,
    nu: float = 4.0,
    alpha: float = 100.0,
    jitter: float = 0.0,
    outliers: Any = (),
    outlier_size: float = 10.0,
    unit: str = "mag",
    seed: int | None = None,
) -> LightCurve:
    """Simulate a light curve from the exact transition density, at any cadence.

    Parameters
    ----------
    times
        Days, a Quantity or a Time, in any order.
    mu, sigma, tau
        The mean, the short-term variability (unit/√day; 0 gives a constant source) and the
        timescale (days).
    error
        The stated standard error: one number, or one per epoch.
    errors
        How the true errors are drawn: ``"gaussian"``, ``"student-t"`` (`nu` degrees of freedom),
        ``"mixture"`` (a share `theta` of them from that t), ``"gaussian-mixture"`` (a share
        `theta` with `alpha` times the variance) or ``"laplace-mixture"`` (the same, from a Laplace
        distribution).
    jitter
        The standard deviation of noise that `error` leaves out.
    outliers, outlier_size
        Positions in `times` to displace by `outlier_size` stated errors, up or down at random.
    unit
        ``"mag"``, or the name of a flux unit.
    seed
        The same seed gives the same curve, with the same latent path whatever the errors.

    Examples
    --------
    >>> lc = simulate_drw(np.arange(0, 3000, 10), sigma=0.02, tau=300, outliers=[7], seed=1)
    >>> len(lc)
    300
    """
    check_same_order({"times": times, "error": error})
    days = as_days("times", times)
    rng = random_stream(seed_or_fresh(seed), "simulation")
    with np.errstate(over="ignore", invalid="ignore"):
        path = latent_path(
            rng, days, not_negative("sigma", sigma), real_number("tau", tau, above=0)
        )
    noise = Noise(error, errors, theta, nu, alpha, jitter, outliers, outlier_size, unit)
    return observed(rng, days, mu, path, noise)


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


def not_negative(name: str, value: float) -> float:
    """Return `value` as a float, if it is finite and at least 0."""
    if real_number(name, value) < 0:
        raise QuasarmixError(f"{name} must not be negative, not {value!r}")
    return float(value)


def latent_path(rng: np.random.Generator, days: Floats, sigma: float, tau: float) -> Floats:
    """x₁ ~ N(0, σ²τ/2) and xᵢ ~ N(aᵢxᵢ₋₁, σ²τ(1 − aᵢ²)/2), with aᵢ = exp(−gap/τ)."""
    order = np.argsort(days, kind="stable")
    gaps = np.diff(days[order], prepend=-np.inf)
    steps = sigma * np.sqrt(-tau / 2 * np.expm1(-2 * gaps / tau)) * rng.standard_normal(len(days))
    path, level = steps.tolist(), 0.0
    for epoch, decay in enumerate(np.exp(-gaps / tau).tolist()):
        path[epoch] = level = decay * level + path[epoch]
    unsorted = np.empty(len(days))
    unsorted[order] = path
    return unsorted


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
