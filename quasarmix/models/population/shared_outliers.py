"""The share and the tails of the outliers that many light curves have in common.

A prior on θ and ν that is wrong for a survey biases every σ and τ a little, in the same direction.
One curve cannot show that, but the epochs of a few hundred can.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from quasarmix.core.arrays import Floats
from quasarmix.core.chains import random_stream
from quasarmix.inference import CurveFit, dataset_of
from quasarmix.mixture import OutlierPrior
from quasarmix.processes.drw import completed_draws
from quasarmix.processes.drw.kernels.latent import predict_epochs, write_log_density
from quasarmix.processes.drw.kernels.state import LN_JITTER, NU, THETA
from .surface import briefly_refitted

_LENIENT = {"errors": "mixture", "outlier_prior": OutlierPrior(k=20, m=0.05, nu_bounds=(1, 3))}
# One range of ν for each lane.
_NU_RANGES = np.array([[1.0, 1.3], [1.3, 2.2], [2.2, 4.0], [4.0, 10.0]])
# Outliers that are all of about one size are better served by a wide normal, with one of these α.
_ALPHAS = np.array([30.0, 100.0, 300.0, 1000.0])
_THETAS = np.geomspace(0.001, 0.9, 40)
# A curve's own θ may stray from the shared one, as if that rested on this many epochs.
_WEIGHT = 100.0
_ODDS_OF_T = 100.0


def outlier_log_likelihood(fit: CurveFit, seed: int | None) -> Floats:
    """Return Σ ln p(epoch | the others) for each law and θ, at one draw of the rest."""
    if "theta" not in fit.posterior:
        return np.zeros((len(_NU_RANGES) + len(_ALPHAS), len(_THETAS)))
    rng = random_stream(seed, fit.light_curve.object_id, fit.light_curve.band, "outliers")
    fit = briefly_refitted(fit, _LENIENT, rng)
    problem = dataset_of(fit).problem(fit.settings)
    draw = problem.from_posterior(fit.posterior)[:, -1:]
    _, _, curve, chains = next(completed_draws(problem, draw, fit.outlier_probability, rng))
    chains.inflation[:] = chains.inflation[:, :1]
    chains.state[THETA], chains.state[NU] = 1.0, _NU_RANGES.mean(axis=1)
    has_jitter = problem.prior.has_jitter
    predict_epochs(curve, has_jitter, chains, True)
    stated = curve.variance.reshape(len(curve.gap), -1)[:, 0] + has_jitter * np.exp(
        2 * draw[LN_JITTER]
    )
    variance = chains.more_scratch[:, 0] + np.append(1.0, _ALPHAS)[:, None] * stated
    clean, *wide = -0.5 * (chains.scratch[:, 0] ** 2 / variance + np.log(2 * np.pi * variance))
    write_log_density(curve, problem.law, has_jitter, chains)
    outlying = np.vstack([chains.scratch.T, *wide])
    # A gross outlier has no normal density to speak of, and tells only between the laws.
    ratios = np.exp(outlying - np.maximum(clean, outlying.max(axis=0) - 100.0))
    return np.transpose([np.log1p(theta * (ratios - 1)).sum(axis=1) for theta in _THETAS])


def shared_outliers(log_likelihoods: Sequence[Floats]) -> dict[str, Any]:
    """Return the likeliest law as options of a fit, with θ about its posterior mean."""
    total = np.sum(log_likelihoods, axis=0)
    weights = np.exp(total - total.max())
    # The normal's light tails are a risk for the curves that were not seen, so t has the odds.
    odds = np.where(np.arange(len(total)) < len(_NU_RANGES), _ODDS_OF_T, 1.0)
    best = int((odds * weights.sum(axis=1)).argmax())
    share = float(np.exp(np.average(np.log(_THETAS), weights=weights[best])))
    prior = OutlierPrior(k=_WEIGHT, m=share)
    if best < len(_NU_RANGES):
        return {
            "errors": "mixture",
            "outlier_prior": replace(prior, nu_bounds=tuple(_NU_RANGES[best])),
        }
    alpha = float(_ALPHAS[best - len(_NU_RANGES)])
    return {"errors": "gaussian-mixture", "outlier_prior": replace(prior, alpha=alpha)}
