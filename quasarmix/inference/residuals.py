"""Checks of a fit against its data: one-step residuals, and leave-one-out likelihoods."""

import math
from dataclasses import dataclass

import numpy as np

from quasarmix.core.arrays import Floats
from quasarmix.core.chains import Posterior, random_stream
from quasarmix.core.exceptions import QuasarmixError
from quasarmix.mixture import ErrorLaw, log_predictive_density
from quasarmix.processes import EpochPredictions
from quasarmix.signals import ljung_box
from .result import CurveFit

_MOST_LOG_LIKELIHOODS = 5 * 10**8


@dataclass(frozen=True, eq=False)
class Residuals:
    """Each epoch less its prediction from the earlier ones, at the posterior medians.

    Attributes
    ----------
    time : numpy.ndarray
        The epochs, in days.
    standardised : numpy.ndarray
        The residuals over the spread expected from the process, the stated error and any jitter.
        If the model holds they are independent and, but for outliers, standard normal. An
        outlier is down-weighted in the predictions that follow it.
    lags, statistic, p_value
        The Ljung-Box test of whiteness, on the residuals' normal scores so that outliers cannot
        sway it. A small `p_value` means structure that the model does not describe.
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
    return Residuals(fit.light_curve.time, standardised, *ljung_box(standardised))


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
    result = np.empty((shape[0] * shape[1], shape[2]))
    for some in problem.predictions(fit.posterior, fit.outlier_probability, rng, use_future=True):
        result[some.span] = log_density(fit.settings.law(shape[2]), fit.posterior, some).T
    return result.reshape(shape)


def log_density(law: ErrorLaw, posterior: Posterior, predicted: EpochPredictions) -> Floats:
    """Return each epoch's ln density in the data's unit, of shape (epoch, draw)."""
    draws = {name: values.ravel()[predicted.span] for name, values in posterior.items()}
    in_kernel_units = log_predictive_density(
        law, draws, predicted.residual, predicted.variance, predicted.stated
    )
    return in_kernel_units - np.log(predicted.scale)
