"""Several curves that follow one simulated source, each with its own delay."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from quasarmix.core.arguments import not_negative, real_number, replaced, seed_or_fresh
from quasarmix.core.arrays import Floats, as_days
from quasarmix.core.chains import random_stream
from quasarmix.core.exceptions import QuasarmixError
from quasarmix.lightcurve import LightCurve
from quasarmix.mixture import Noise, observed
from .paths import cascade_path, window_loadings

# What a curve has if a dict of one of these options leaves it out.
_NEUTRAL = {
    "lag": 0.0,
    "rise": 0.0,
    "fall": 0.0,
    "amplitude": 1.0,
    "drift": 0.0,
    "jitter": 0.0,
    "outliers": (),
}


def simulate_lags(
    times: Mapping[str, Any],
    *,
    lag: Any,
    rise: Any = 0.0,
    fall: Any = 0.0,
    amplitude: Any = 1.0,
    drift: Any = 0.0,
    mu: Any = 19.0,
    sigma: float = 0.02,
    tau: float = 300.0,
    tau_short: float = 0.0,
    error: Any = 0.02,
    errors: str = "gaussian",
    theta: float = 0.05,
    nu: float = 4.0,
    alpha: float = 100.0,
    jitter: Any = 0.0,
    outliers: Any = (),
    outlier_size: float = 10.0,
    unit: str = "mag",
    seed: int | None = None,
) -> dict[str, LightCurve]:
    """Simulate delayed curves, and return them in a dict that `fit_lags` takes.

    `lag`, `rise`, `fall`, `amplitude`, `drift`, `mu`, `error`, `jitter` and `outliers` may each be
    a dict by the curves' names. A single `lag`, `rise`, `fall`, `amplitude` or `drift` applies to
    every curve but the first.

    Parameters
    ----------
    times
        The times of each curve, by its name.
    lag
        The centroid of a curve's transfer function, in days.
    rise, fall
        The transfer function rises and then falls exponentially, with these times in days. If both
        are 0, the curve is only shifted.
    amplitude
        The size of a curve's variations over that of the source's.
    drift
        The σ of a curve's own Brownian motion, such as microlensing, in its unit per √day.
    tau_short
        If this is above 0, the source is smooth within so many days, as in `simulate_carma`.
    mu, sigma, tau, error, errors, theta, nu, alpha, jitter, outliers, outlier_size, unit, seed
        As for `simulate_drw`.

    Examples
    --------
    >>> nights = np.arange(0, 200, 2)
    >>> curves = simulate_lags({"cont": nights, "hbeta": nights}, lag=15, fall=5, seed=1)
    >>> [(name, len(lc)) for name, lc in curves.items()]
    [('cont', 100), ('hbeta', 100)]
    """
    if not isinstance(times, Mapping) or not times:
        raise QuasarmixError("times must be a dict from each curve's name to its times")
    names = list(times)
    days = [as_days("times", each) for each in times.values()]
    if not all(len(each) and np.isfinite(each).all() for each in days):
        raise QuasarmixError("each curve needs at least one time, and all must be finite")

    def numbers(option: str, given: Any, check: Any) -> Floats:
        values = _for_each(option, given, names, spares_first=True)
        return np.array([check(option, value) for value in values])

    rises = numbers("rise", rise, not_negative)
    falls = numbers("fall", fall, not_negative)
    shifts = numbers("lag", lag, real_number) - (falls - rises)
    tau = real_number("tau", tau, above=0)
    rms = (
        not_negative("sigma", sigma)
        * math.sqrt(tau / 2)
        * numbers("amplitude", amplitude, real_number)
    )
    drifts = numbers("drift", drift, not_negative)

    rng = random_stream(seed_or_fresh(seed), "simulation")
    rates, loadings = window_loadings(tau, not_negative("tau_short", tau_short), rises, falls)
    shifted = np.concatenate([each - shift for each, shift in zip(days, shifts, strict=True)])
    states = np.split(cascade_path(rates, shifted, rng), np.cumsum([len(each) for each in days]))

    of_errors = {"mu": mu, "error": error, "jitter": jitter, "outliers": outliers}
    values = {name: _for_each(name, given, names) for name, given in of_errors.items()}
    curves = {}
    for number, name in enumerate(names):
        path = rms[number] * states[number] @ loadings[number]
        path += drifts[number] * _brownian_motion(days[number], rng)
        noise = Noise(
            error=values["error"][number],
            errors=errors,
            theta=theta,
            nu=nu,
            alpha=alpha,
            jitter=values["jitter"][number],
            outliers=values["outliers"][number],
            outlier_size=outlier_size,
            unit=unit,
        )
        lc = observed(rng, days[number], values["mu"][number], path, noise)
        curves[name] = replaced(lc, band=str(name))
    return curves


def _for_each(
    option: str, given: Any, names: list[str], *, spares_first: bool = False
) -> list[Any]:
    """Return an option's value for each curve."""
    if not isinstance(given, Mapping):
        given = dict.fromkeys(names[1:] if spares_first else names, given)
    if unknown := [key for key in given if key not in names]:
        raise QuasarmixError(f"{option} has the key {unknown[0]!r}, which times does not")
    if option not in _NEUTRAL and (missing := [name for name in names if name not in given]):
        raise QuasarmixError(f"{option} has no value for {missing[0]}")
    return [given.get(name, _NEUTRAL.get(option)) for name in names]


def _brownian_motion(days: Floats, rng: np.random.Generator) -> Floats:
    """Draw it with σ = 1 at times in any order, about a mean of zero."""
    order = np.argsort(days, kind="stable")
    gaps = np.diff(days[order], prepend=days.min())
    path = np.empty(len(days))
    path[order] = np.cumsum(np.sqrt(gaps) * rng.standard_normal(len(days)))
    return path - path.mean()
