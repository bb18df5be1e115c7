"""Checks of a fit against its data: one-step residuals, and leave-one-out likelihoods."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import stats

from quasarmix.core.arrays import Floats
from quasarmix.core.chains import random_stream
from quasarmix.core.diagnostics import autocorrelation
from quasarmix.core.exceptions import QuasarmixError
from .result import CurveFit

_MOST_LAGS = 10
_MOST_LOG_LIKELIHOODS = 5 * 10**8


@dataclass(frozen=True, eq=False)
class Residuals:
    """Each epoch less its prediction from the earlier ones, at the posterior medians.

    Attributes
    ----------
    time : numpy.ndarray
        The epochs, in days.
    standardised : numpy.ndarray
        The residuals over the spread expected from the DRW, the stated error and any jitter.
        If the model holds they are independent and, but for outliers, standard normal. An
        outlier is down-weighted in the predictions that follow it.
    lags, statistic, p_value
        The Ljung-Box test of whiteness, on the residuals' normal scores so that outliers cannot
        sway it. A small `p_value` means structure that a DRW does not describe.
    """

    time: Floats
    standardised: Floats
    lags: int
    statistic: float
    p_value: float


def residuals_of(fit: CurveFit) -> Residuals:
    """Do the work of `CurveFit.residuals`."""
    problem = fit._dataset.problem(fit.settings)
    rng = random_stream(fit.settings.seed, "residuals")
    standardised = problem.residuals(fit.posterior, fit.outlier_probability, rng)
    lags, statistic, p_value = _ljung_box(standardised)
    return Residuals(fit.light_curve.time, standardised, lags, statistic, p_value)


def _ljung_box(series: Floats) -> tuple[int, float, float]:
    """Return the number of lags, Q = n (n + 2) Σₖ ρₖ² / (n − k), and its χ² probability."""
    count = len(series)
    lag_count = max(min(_MOST_LAGS, count // 5), 1)
    lags = np.arange(1, lag_count + 1)
    normal_scores = stats.norm.ppf(stats.rankdata(series) / (count + 1))
    correlation = autocorrelation(normal_scores)[lags]
    statistic = count * (count + 2) * float(np.sum(correlation**2 / (count - lags)))
    return lag_count, statistic, float(stats.chi2.sf(statistic, lag_count))


def leave_one_out_log_likelihood(fit: CurveFit) -> Floats:
    """Return ln p(yᵢ | all other epochs, their variances, a draw), of shape (chain, draw, epoch).

    Its reciprocal is the importance weight that takes epoch i out of the posterior.
    """
    shape = (*fit.posterior["tau"].shape, len(fit.light_curve))
    if math.prod(shape) > _MOST_LOG_LIKELIHOODS:
        raise QuasarmixError(
            f"log-likelihoods for {shape[0] * shape[1]:,} draws of {shape[2]:,} epochs would take "
            f"{8e-9 * math.prod(shape):.0f} GB; keep fewer draws, or pass log_likelihood=False"
        )
    problem = fit._dataset.problem(fit.settings)
    rng = random_stream(fit.settings.seed, "loo")
    return problem.leave_one_out(fit.posterior, fit.outlier_probability, rng).reshape(shape)
