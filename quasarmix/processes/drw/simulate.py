"""Exact simulation of a damped random walk."""

from typing import Any

import numpy as np

from quasarmix.core.arguments import not_negative, real_number, seed_or_fresh
from quasarmix.core.arrays import Floats, as_days, check_same_order
from quasarmix.core.chains import random_stream
from quasarmix.lightcurve import LightCurve
from quasarmix.mixture import Noise, observed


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
        sigma = not_negative("sigma", sigma)
        tau = real_number("tau", tau, above=0)
        path = latent_path(rng, days, sigma, tau)
    noise = Noise(
        error=error,
        errors=errors,
        theta=theta,
        nu=nu,
        alpha=alpha,
        jitter=jitter,
        outliers=outliers,
        outlier_size=outlier_size,
        unit=unit,
    )
    return observed(rng, days, mu, path, noise)


def latent_path(rng: np.random.Generator, days: Floats, sigma: float, tau: float) -> Floats:
    """x₁ ~ N(0, σ²τ/2) and xᵢ ~ N(aᵢxᵢ₋₁, σ²τ(1 − aᵢ²)/2), with aᵢ = exp(−gap/τ)."""
    order = np.argsort(days, kind="stable")
    gaps = np.diff(days[order], prepend=-np.inf)
    decays = np.exp(-gaps / tau)
    step_sd = sigma * np.sqrt(-tau / 2 * np.expm1(-2 * gaps / tau))
    steps = step_sd * rng.standard_normal(len(days))

    # The recursion is much faster on Python's floats than on the elements of an array.
    level = 0.0
    levels = []
    for decay, step in zip(decays.tolist(), steps.tolist(), strict=True):
        level = decay * level + step
        levels.append(level)

    path = np.empty(len(days))
    path[order] = levels
    return path
