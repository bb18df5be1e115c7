"""Exact simulation of a second-order process."""

from typing import Any

import numpy as np

from quasarmix.core.arguments import not_negative, real_number, seed_or_fresh
from quasarmix.core.arrays import as_days, check_same_order
from quasarmix.core.chains import random_stream
from quasarmix.core.exceptions import QuasarmixError
from quasarmix.lightcurve import LightCurve
from quasarmix.mixture import Noise, observed
from .oscillator import CRITICAL_QUALITY, oscillator_of

_DEFAULT_RATIO = 10.0


def simulate_carma(
    times: Any,
    *,
    mu: float = 19.0,
    sigma: float = 0.02,
    tau: float = 300.0,
    tau_short: float | None = None,
    tau_perturb: float = 0.0,
    quality: float | None = None,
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
    """Simulate a light curve of a second-order process exactly, at any cadence.

    The parameters are those of a `CARMAFit`, so one of its draws can be passed as it is.

    Parameters
    ----------
    times
        Days, a Quantity or a Time, in any order.
    mu, sigma, tau
        The mean, the variability at long lags (unit/√day) and the longer timescale (days).
    tau_short
        The time over which the curve is smooth, in days. It is at most `tau`, and by default a
        tenth of it.
    tau_perturb
        The time below which the curve is rough again, in days. Order (2, 0) has none.
    quality
        A quality factor above 0.5 makes the curve oscillate, with a period of about πτ/Q.
        `tau_short` is then `tau`. For a lower one give `tau_short`, which decides it.
    error, errors, theta, nu, alpha, jitter, outliers, outlier_size, unit, seed
        As for `simulate_drw`.

    Examples
    --------
    >>> lc = simulate_carma(np.arange(0, 3000, 10), tau=150, tau_short=25, error=0.01, seed=1)
    >>> len(lc)
    300
    """
    check_same_order({"times": times, "error": error})
    days = as_days("times", times)
    draw = _timescales(real_number("tau", tau, above=0), tau_short, quality)
    draw["sigma"] = not_negative("sigma", sigma)
    draw["tau_perturb"] = not_negative("tau_perturb", tau_perturb)

    rng = random_stream(seed_or_fresh(seed), "simulation")
    with np.errstate(all="ignore"):
        path = oscillator_of(draw).path(days, rng)
    noise = Noise(error, errors, theta, nu, alpha, jitter, outliers, outlier_size, unit)
    return observed(rng, days, mu, path, noise)


def _timescales(tau: float, tau_short: float | None, quality: float | None) -> dict[str, float]:
    """Return the three, once they are checked against each other."""
    oscillates = quality is not None and real_number("quality", quality, above=0) > CRITICAL_QUALITY
    if tau_short is None:
        if quality is not None and not oscillates:
            raise QuasarmixError(
                f"a quality of {quality:g} gives no oscillation; set tau_short in its place"
            )
        tau_short = tau if oscillates else tau / _DEFAULT_RATIO
    if real_number("tau_short", tau_short, above=0) > tau:
        raise QuasarmixError(f"tau_short must be at most tau, {tau:g}, not {tau_short:g}")
    if oscillates and tau_short != tau:
        raise QuasarmixError("an oscillation has only one decay time, tau; leave out tau_short")
    return {"tau": tau, "tau_short": float(tau_short), "quality": float(quality or 0.0)}
