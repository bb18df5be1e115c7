"""Checks of a fit against its data: one-step residuals, and leave-one-out likelihoods."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import stats

from quasarmix.core.arrays import Floats
from quasarmix.core.chains import random_stream
from quasarmix.core.diagnostics import autocorrelation
from quasarmix.core.exceptions import QuasarmixError
from ._kernels.latent import predict_epochs, write_log_density
from ._kernels.model import LN_JITTER
from ._latent import completed_draws
from ._result import DRWFit

_MOST_LAGS = 10
_DRAWS_OF_INFLATION = 32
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


def residuals(fit: DRWFit) -> Residuals:
    """Do the work of `DRWFit.residuals`."""
    problem = fit._problem()
    medians = np.median(problem.from_posterior(fit.posterior), axis=1, keepdims=True)
    repeated = medians.repeat(_DRAWS_OF_INFLATION, axis=1)
    rng, inflations = random_stream(fit.settings.seed, "residuals"), []
    for completed in completed_draws(problem, repeated, fit.outlier_probability, rng):
        inflations.append(completed.chains.inflation.astype(np.float32))
    curve, chains = completed.curve, completed.chains
    chains.inflation[:] = np.median(np.hstack(inflations), axis=1, keepdims=True)
    predict_epochs(curve, problem.prior.has_jitter, chains, False)
    stated = curve.variance.reshape(len(curve.gap), -1)[:, 0]
    stated = stated + problem.prior.has_jitter * np.exp(2 * medians[LN_JITTER])
    standardised = chains.scratch[:, 0] / np.sqrt(chains.more_scratch[:, 0] + stated)
    return Residuals(fit.light_curve.time, standardised, *_ljung_box(standardised))


def _ljung_box(series: Floats) -> tuple[int, float, float]:
    count = len(series)
    lags = np.arange(1, max(min(_MOST_LAGS, count // 5), 1) + 1)
    correlation = autocorrelation(stats.norm.ppf(stats.rankdata(series) / (count + 1)))[lags]
    statistic = count * (count + 2) * float(np.sum(correlation**2 / (count - lags)))
    return len(lags), statistic, float(stats.chi2.sf(statistic, len(lags)))


def leave_one_out_log_likelihood(fit: DRWFit) -> Floats:
    """Return ln p(yᵢ | all other epochs, their variances, a draw), of shape (chain, draw, epoch).

    Its reciprocal is the importance weight that takes epoch i out of the posterior.
    """
    shape = (*fit.posterior["tau"].shape, len(fit.light_curve))
    if math.prod(shape) > _MOST_LOG_LIKELIHOODS:
        raise QuasarmixError(
            f"log-likelihoods for {shape[0] * shape[1]:,} draws of {shape[2]:,} epochs would take "
            f"{8e-9 * math.prod(shape):.0f} GB; keep fewer draws, or pass log_likelihood=False"
        )
    problem = fit._problem()
    draws, has_jitter = problem.from_posterior(fit.posterior), problem.prior.has_jitter
    rng, result = random_stream(fit.settings.seed, "loo"), np.empty((draws.shape[1], shape[2]))
    for span, four, curve, chains in completed_draws(problem, draws, fit.outlier_probability, rng):
        predict_epochs(curve, has_jitter, chains, True)
        write_log_density(curve, problem.law, has_jitter, chains)
        in_data_units = chains.scratch - np.log(problem.epoch_scales(four))
        result[span] = in_data_units[:, : span.stop - span.start].T
    return result.reshape(shape)
