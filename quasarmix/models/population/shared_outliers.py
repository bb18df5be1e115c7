"""The share and the tails of the outlying epochs that many light curves have in common.

A prior on θ and ν that is wrong for a survey biases every σ and τ a little, in the same direction.
One curve cannot show that, but the epochs of a few hundred can. Here θ is the share of epochs.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from quasarmix.core.arrays import Floats
from quasarmix.core.chains import random_stream
from quasarmix.core.compiled.lanes import WIDTH
from quasarmix.mixture import OutlierPrior, log_predictive_density
from quasarmix.processes.drw import empty_chains
from quasarmix.processes.drw.kernels.latent import predict_epochs
from quasarmix.processes.drw.kernels.state import LN_JITTER, STEP_SIZES
from .resampling import Resampled, StoredCurve, resampled

# The laws are compared on a fit with these options, which accept outliers readily.
_LENIENT = {"errors": "mixture", "outlier_prior": OutlierPrior(k=20, m=0.05, nu_bounds=(1, 3))}
# The first laws are Student's t, with one range of ν for each lane of the kernel.
_NU_RANGES = np.array([[1.0, 1.3], [1.3, 2.2], [2.2, 4.0], [4.0, 10.0]])
# The others are wide normals with these α, which suit outliers that are all of about one size.
_ALPHAS = np.array([30.0, 100.0, 300.0, 1000.0])
_THETAS = np.geomspace(0.001, 0.9, 40)
# A curve's own θ may differ from the shared one, as if that rested on this many epochs.
_PRIOR_EPOCHS = 100.0
# A normal's light tails are a risk for the curves that were not examined, so t has these odds.
_PRIOR_ODDS_OF_T = 100.0
# A gross outlier has almost no density as a clean epoch. With the log ratio capped at this, it
# still tells the laws apart, and nothing overflows.
_LARGEST_LOG_RATIO = 100.0


def outlier_log_likelihood(curve: StoredCurve, seed: int | None) -> Floats:
    """Return Σ ln p(epoch | the others) up to a constant, of shape (law, θ)."""
    if not curve.has_mixture_errors:
        return np.zeros((len(_NU_RANGES) + len(_ALPHAS), len(_THETAS)))
    epochs = curve.dataset.whole
    rng = random_stream(seed, epochs.object_id, epochs.band, "outliers")
    if_clean, if_outlier = _log_densities(resampled(curve, _LENIENT, 1, rng))

    if_clean = np.maximum(if_clean, if_outlier.max(axis=0) - _LARGEST_LOG_RATIO)
    excess = np.expm1(if_outlier - if_clean)
    return np.log1p(_THETAS[:, None] * excess[:, None]).sum(axis=-1)


def _log_densities(draws: Resampled) -> tuple[Floats, Floats]:
    """Return each epoch's ln density given the others, at the first of the draws.

    The first array holds if the epoch is clean. The second has a row for each law of outliers.
    """
    problem = draws.problem
    has_jitter = problem.prior.has_jitter
    snapshot = draws.snapshots[0]
    # Prediction takes four lanes of double precision, of which only the first is read.
    curve = problem.curve_of(snapshot.draws[:, :WIDTH])
    chains = empty_chains(len(curve.gap))
    chains.state[:STEP_SIZES] = snapshot.draws[:STEP_SIZES, :WIDTH]
    chains.inflation[:] = snapshot.chains.inflation[:, :WIDTH]

    predict_epochs(curve, has_jitter, chains, True)
    residual = chains.scratch[:, 0]
    latent_variance = chains.more_scratch[:, 0]

    noise_variance = curve.variance.reshape(len(curve.gap), -1)[:, 0]
    if has_jitter:
        noise_variance = noise_variance + np.exp(2 * snapshot.draws[LN_JITTER, 0])
    inflations = np.append(1.0, _ALPHAS)
    variance = latent_variance + inflations[:, None] * noise_variance
    log_normals = -0.5 * (residual**2 / variance + np.log(2 * np.pi * variance))

    # With θ = 1 the predictive density is that of an outlier.
    laws = {"theta": np.ones(len(_NU_RANGES)), "nu": _NU_RANGES.mean(axis=1)}
    columns = np.array([residual, latent_variance, noise_variance])
    for_each_law = columns[..., None].repeat(len(_NU_RANGES), axis=2)
    log_student_t = log_predictive_density(problem.law, laws, *for_each_law).T
    return log_normals[0], np.vstack([log_student_t, log_normals[1:]])


def shared_outliers(log_likelihoods: Sequence[Floats]) -> dict[str, Any]:
    """Return the likeliest law as options of a fit, with θ about its posterior's geometric mean."""
    total = np.sum(log_likelihoods, axis=0)
    weights = np.exp(total - total.max())
    is_student_t = np.arange(len(total)) < len(_NU_RANGES)
    prior_odds = np.where(is_student_t, _PRIOR_ODDS_OF_T, 1.0)
    best = int((prior_odds * weights.sum(axis=1)).argmax())

    theta = float(np.exp(np.average(np.log(_THETAS), weights=weights[best])))
    prior = OutlierPrior(k=_PRIOR_EPOCHS, m=theta)
    if is_student_t[best]:
        nu_bounds = tuple(_NU_RANGES[best])
        return {"errors": "mixture", "outlier_prior": replace(prior, nu_bounds=nu_bounds)}
    alpha = float(_ALPHAS[best - len(_NU_RANGES)])
    return {"errors": "gaussian-mixture", "outlier_prior": replace(prior, alpha=alpha)}
