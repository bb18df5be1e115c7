"""One object's likelihood of σ and τ as a table, with every other parameter integrated out.

Given the other parameters η, among them each epoch's outlier variance, the Kalman filter gives
L(σ, τ | η) exactly. With η drawn from the posterior under any prior π of σ and τ, the mean of
L(σ, τ | η) / ∫ L(σ, τ | η) π is proportional to the likelihood, and owes nothing to π.
"""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from quasarmix.core.arguments import replaced
from quasarmix.core.arrays import Array, Floats, median
from quasarmix.core.chains import random_stream
from quasarmix.core.compiled.lanes import WIDTH
from quasarmix.inference import CurveFit, as_sampled, dataset_of
from quasarmix.processes.drw import SurveyPrior, completed_draws
from quasarmix.processes.drw.kernels.surface import add_likelihoods

# Odd, so that every other node makes a coarser table of the same box.
_SHAPE, _SCAN_SHAPE = (33, 21), (25, 25)
_DRAWS, _THIN = 16, 8
# The scan reaches this many posterior standard deviations, and keeps what is above the floor.
_REACH, _FLOOR = 13.0, math.exp(-16.0)
_LEVEL_WITHIN = 2e-3
# The table takes μ as unbounded, so its draws must too.
_NO_BOUNDS = (-1e6, 1e6)


class Surface(NamedTuple):
    """A table with a row for each ln τ and a column for each log swing, both evenly spaced."""

    #: The first and last ln τ, the first and last log swing, and the swing's lag in days.
    box: Floats
    #: ln L less its maximum.
    log_likelihood: Array
    #: What is added to that if only two of the four chains are used.
    half_excess: Array
    #: The medians of ln σ and ln τ under the survey prior.
    estimate: Floats


def briefly_refitted(
    fit: CurveFit, outliers: Mapping[str, Any], rng: np.random.Generator
) -> CurveFit:
    """Return a few draws under the survey prior, whatever the prior of `fit` was."""
    fit, own = as_sampled(fit), fit.settings.prior
    prior = SurveyPrior(
        mu_bounds=None if fit.light_curve.is_flux else _NO_BOUNDS,
        log10_jitter_mean=own.log10_jitter_mean,
        log10_jitter_sd=own.log10_jitter_sd,
    )
    brief: dict[str, Any] = {"chains": WIDTH, "draws": _DRAWS, "thin": _THIN, "warmup": None}
    if "theta" in fit.posterior:
        brief |= outliers
    return fit._refit(prior=prior, seed=int(rng.integers(2**62)), **brief)


def tabulate_likelihood(fit: CurveFit, outliers: Mapping[str, Any], seed: int | None) -> Surface:
    """Return the table for a fit's epochs and jitter.

    If its errors are a mixture, `outliers` has the ``errors`` and ``outlier_prior`` to use.
    """
    lc = fit.light_curve
    rng = random_stream(seed, lc.object_id, lc.band, "likelihood")
    fit = briefly_refitted(fit, outliers, rng)
    # Draw by draw, so that each lane is one chain.
    fit = replaced(fit, posterior={name: draws.T for name, draws in fit.posterior.items()})
    sigma, tau = fit.posterior["sigma"].ravel(), fit.posterior["tau"].ravel()
    box = _first_box(lc.time, sigma, tau)
    box = _trimmed(box, _likelihoods(fit, box, _SCAN_SHAPE, 2, rng).sum(axis=-1))
    is_fixed = not fit.settings.law(len(lc)).has_outliers and len(fit.posterior) == 3
    lanes = _likelihoods(fit, box, _SHAPE, 1 if is_fixed else _DRAWS, rng)
    whole, half = lanes.mean(axis=-1), lanes[..., : WIDTH // 2].mean(axis=-1)
    return Surface(
        box,
        np.log(whole / whole.max()).astype(np.float32),
        np.log(np.maximum(half / whole, 0.01)).astype(np.float16),
        np.log([median(sigma), median(tau)]),
    )


def _likelihoods(
    fit: CurveFit, box: Floats, shape: tuple[int, int], count: int, rng: np.random.Generator
) -> Floats:
    """Return each chain's sum over its last `count` draws, of shape (row, column, chain)."""
    problem, used = dataset_of(fit).problem(fit.settings), slice(-WIDTH * count, None)
    draws = problem.from_posterior(fit.posterior)[:, used]
    ln_unit = np.log(fit.posterior["sigma"].ravel()[used]) - draws[0]
    axes = np.linspace(box[0], box[1], shape[0]), np.linspace(box[2], box[3], shape[1])
    total = np.zeros((2 * math.prod(shape), WIDTH))
    for span, _, curve, chains in completed_draws(problem, draws, fit.outlier_probability, rng):
        add_likelihoods(curve, problem.prior, chains, ln_unit[span], box[4], *axes, total)
    return total[: len(total) // 2].reshape(*shape, WIDTH)


def _first_box(time: Floats, sigma: Floats, tau: Floats) -> Floats:
    """Return a box that is too large, with the lag over which the swing is best measured."""
    gaps, baseline = np.diff(time), time[-1] - time[0]
    lags = np.geomspace(median(gaps[gaps > 0]), baseline, 12)
    swings = np.log(sigma) + 0.5 * np.log(-tau * np.expm1(-lags[:, None] / tau))
    best = swings.std(axis=1).argmin()
    reach = _REACH * np.array([-1.0, 1.0])
    ln_taus = median(np.log(tau)) + np.log(tau).std() * reach
    # Beyond these the curve is white noise, or a random walk without damping.
    limits = np.clip(math.log(gaps[gaps > 0].min()) - 3, -8, -2), max(math.log(baseline) + 6, 12)
    ln_swings = median(swings[best]) + swings[best].std() * reach
    return np.array([*np.clip(ln_taus, *limits), *ln_swings, lags[best]])


def _trimmed(box: Floats, likelihood: Floats) -> Floats:
    """Move each side in, as far as the likelihood stays negligible or stays what it is there."""
    box, likelihood = box.copy(), likelihood / likelihood.max()
    for axis, slices in enumerate((likelihood, likelihood.T)):
        nodes = np.linspace(box[2 * axis], box[2 * axis + 1], len(slices))
        ends = []
        for inwards in (slices, slices[::-1]):
            change = np.abs(inwards - inwards[0]).max(axis=1)
            ends.append(max((change > _FLOOR + _LEVEL_WITHIN * inwards[0].max()).argmax() - 1, 0))
        box[2 * axis : 2 * axis + 2] = nodes[ends[0]], nodes[-1 - ends[1]]
    return box
