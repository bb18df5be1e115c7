"""A light curve and its priors in the kernels' units: centred, and of scatter about one."""

import math
from typing import NamedTuple

import numpy as np

from quasarmix.core.arrays import Floats
from quasarmix.core.chains import Posterior
from quasarmix.core.exceptions import QuasarmixError
from quasarmix.lightcurve import LightCurve, label
from quasarmix.mixture import ErrorLaw
from ._kernels.model import (
    LN_JITTER,
    LN_SIGMA,
    LN_TAU,
    MU,
    NU,
    STEP_SIZES,
    THETA,
    Curve,
    Hyperprior,
)
from ._priors import SurveyPrior, centre_and_scatter, in_data_units, median
from ._settings import DRWSettings

_LN10 = math.log(10.0)
# Beyond this ratio to the scatter, float64 cannot hold a value or an error beside the others.
_WIDEST_RATIO = 1e15


class Problem(NamedTuple):
    """All that the kernels need. A value in the data's unit is ``centre + scale * theirs``."""

    curve: Curve
    prior: Hyperprior
    law: ErrorLaw
    centre: float
    scale: float


def standardise(lc: LightCurve, settings: DRWSettings) -> Problem:
    """Restate the model in the kernels' units, which leaves its posterior as it is."""
    centre, scale = centre_and_scatter(lc)
    value, error = (lc.value - centre) / scale, lc.error / scale
    if max(np.abs(value).max(), error.max(), 1 / error.min()) > _WIDEST_RATIO:
        raise QuasarmixError(
            f"{lc.origin.source or label(lc)}: the values (from {lc.value.min():g} to "
            f"{lc.value.max():g}) and errors (from {lc.error.min():g} to {lc.error.max():g}) span "
            "more than 15 orders of magnitude; remove the rows that mark missing data"
        )
    gap = np.empty(len(lc))
    gap[0], gap[1:] = math.inf, lc.time[1:] - lc.time[:-1]
    prior = _hyperprior(lc, settings, centre, scale)
    return Problem(Curve(gap, value, error * error), prior, settings.law(len(lc)), centre, scale)


def _hyperprior(lc: LightCurve, settings: DRWSettings, centre: float, scale: float) -> Hyperprior:
    prior = in_data_units(settings.prior, lc)
    if isinstance(prior, SurveyPrior):
        amplitude = (_LN10 * prior.log10_rms_mean - math.log(scale), _LN10 * prior.log10_rms_sd)
        tau = (_LN10 * prior.log10_tau_mean, _LN10 * prior.log10_tau_sd)
    else:
        amplitude = (prior.sigma2_shape, prior.sigma2_scale / scale**2)
        tau = (prior.tau_shape, prior.tau_scale)
    ln_jitter = _LN10 * prior.log10_jitter_mean + math.log(median(lc.error) / scale)
    lower, upper = prior.mu_bounds or (-math.inf, math.inf)
    if max(lower - centre, centre - upper) > _WIDEST_RATIO * scale:
        raise QuasarmixError(
            f"mu_bounds of {lower:g} to {upper:g} are too far from the values, near {centre:g}"
        )
    return Hyperprior(
        is_lognormal=isinstance(prior, SurveyPrior),
        amplitude=amplitude,
        tau=tau,
        has_jitter=settings.jitter,
        ln_jitter=(ln_jitter, _LN10 * prior.log10_jitter_sd),
        mu_bounds=((lower - centre) / scale, (upper - centre) / scale),
    )


def to_posterior(problem: Problem, rows: Floats, names: tuple[str, ...]) -> Posterior:
    """Convert draws of the state's first rows, of shape (row, chain, draw), to the data's units."""
    conversions = {
        "mu": lambda: problem.centre + problem.scale * rows[MU],
        "sigma": lambda: problem.scale * np.exp(rows[LN_SIGMA]),
        "tau": lambda: np.exp(rows[LN_TAU]),
        "theta": lambda: rows[THETA].copy(),
        "nu": lambda: rows[NU].copy(),
        "jitter": lambda: problem.scale * np.exp(rows[LN_JITTER]),
    }
    return {name: conversions[name]() for name in names}


def from_posterior(problem: Problem, posterior: Posterior) -> Floats:
    """Reverse `to_posterior`, with the chains end to end: the result has shape (row, draw)."""
    draws = {name: values.ravel() for name, values in posterior.items()}
    rows = np.zeros((STEP_SIZES, len(draws["tau"])))
    rows[MU] = (draws["mu"] - problem.centre) / problem.scale
    rows[LN_SIGMA], rows[LN_TAU] = np.log(draws["sigma"] / problem.scale), np.log(draws["tau"])
    rows[LN_JITTER] = np.log(draws.get("jitter", problem.scale) / problem.scale)
    rows[THETA] = draws.get("theta", float(problem.law.all_outliers))
    rows[NU] = draws.get("nu", problem.law.nu_upper)
    return rows
