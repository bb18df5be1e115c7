"""Several bands and instruments that see one simulated damped random walk."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from quasarmix.core.arguments import not_negative, real_number, replaced, seed_or_fresh
from quasarmix.core.arrays import as_days
from quasarmix.core.chains import random_stream
from quasarmix.core.exceptions import QuasarmixError
from quasarmix.lightcurve import LightCurve
from quasarmix.mixture import Noise, observed
from quasarmix.processes.drw import latent_path

# What a curve has if a dict of one of these options leaves it out.
_NEUTRAL = {"offset": 0.0, "scale": 1.0, "jitter": 0.0, "outliers": ()}


def simulate_joint(
    times: Mapping[Any, Any],
    *,
    mu: Any = 19.0,
    sigma: Any = 0.02,
    tau: float = 300.0,
    offset: Any = 0.0,
    scale: Any = 1.0,
    error: Any = 0.05,
    errors: str = "gaussian",
    theta: float = 0.05,
    nu: float = 4.0,
    alpha: float = 100.0,
    jitter: Any = 0.0,
    outliers: Any = (),
    outlier_size: float = 10.0,
    unit: str = "mag",
    seed: int | None = None,
) -> list[LightCurve]:
    """Simulate the model of `fit_joint`, and return a light curve for each entry of `times`.

    `mu`, `sigma`, `offset`, `scale`, `error`, `jitter` and `outliers` may each be a dict, whose
    keys are bands, instruments or pairs of both.

    Parameters
    ----------
    times
        The times of each band, or of each pair ``(band, instrument)``.
    offset, scale
        An instrument records ``offset + scale * value``. Those that a dict leaves out have no
        offset, a scale of 1, no jitter and no planted outliers.
    mu, sigma, tau, error, errors, theta, nu, alpha, jitter, outliers, outlier_size, unit, seed
        As for `simulate_drw`.

    Examples
    --------
    >>> nights = np.arange(0, 3000, 10)
    >>> curves = simulate_joint({"g": nights, "r": nights}, sigma={"g": 0.02, "r": 0.015}, seed=1)
    >>> [(lc.band, len(lc)) for lc in curves]
    [('g', 300), ('r', 300)]
    """
    pairs = _pairs(times)
    options = {
        "mu": mu,
        "sigma": sigma,
        "offset": offset,
        "scale": scale,
        "error": error,
        "jitter": jitter,
        "outliers": outliers,
    }
    values = {name: _for_each(name, given, pairs) for name, given in options.items()}
    days = [as_days("times", each) for each in times.values()]

    # One path with σ = 1 is drawn at every time, and each curve stretches its own part of it.
    rng = random_stream(seed_or_fresh(seed), "simulation")
    with np.errstate(over="ignore", invalid="ignore"):
        path = latent_path(rng, np.concatenate(days), 1.0, real_number("tau", tau, above=0))
    paths = np.split(path, np.cumsum([len(each) for each in days[:-1]]))

    curves = []
    for index, (band, instrument) in enumerate(pairs):
        given = {name: values[name][index] for name in values}
        gain = real_number("scale", given["scale"], above=0)
        mean = real_number("offset", given["offset"]) + gain * real_number("mu", given["mu"])
        amplitude = gain * not_negative("sigma", given["sigma"])
        noise = Noise(
            error=given["error"],
            errors=errors,
            theta=theta,
            nu=nu,
            alpha=alpha,
            jitter=given["jitter"],
            outliers=given["outliers"],
            outlier_size=outlier_size,
            unit=unit,
        )
        lc = observed(rng, days[index], mean, amplitude * paths[index], noise)
        curves.append(replaced(lc, band=band, instrument=instrument))
    return curves


def _pairs(times: object) -> list[tuple[str, str]]:
    """Return the band and the instrument of each key of `times`."""
    keys = list(times) if isinstance(times, Mapping) else []
    pairs = [key if isinstance(key, tuple) else (key, "") for key in keys]
    if not pairs or any(len(pair) != 2 for pair in pairs):
        raise QuasarmixError(
            "times must be a dict from each band, or each pair (band, instrument), to its times"
        )
    return [(str(band), str(instrument)) for band, instrument in pairs]


def _for_each(name: str, given: Any, pairs: list[tuple[str, str]]) -> list[Any]:
    """Return an option's value for each pair."""
    if not isinstance(given, Mapping):
        return [given] * len(pairs)
    unknown = [key for key in given if not any(key == pair or key in pair for pair in pairs)]
    if unknown:
        raise QuasarmixError(f"{name} has the key {unknown[0]!r}, which times does not")
    values = []
    for pair in pairs:
        band, instrument = pair
        found = [given[key] for key in (pair, instrument, band) if key in given]
        if not found and name not in _NEUTRAL:
            raise QuasarmixError(f"{name} has no value for {' '.join(pair).strip()}")
        values.append(found[0] if found else _NEUTRAL[name])
    return values
