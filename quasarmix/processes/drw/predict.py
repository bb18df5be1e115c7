"""What a fitted walk predicts: the latent curve at any times, and each epoch from the others."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from quasarmix.core.arrays import Floats
from quasarmix.core.compiled.lanes import WIDTH
from quasarmix.processes import (
    UNOBSERVED,
    Curve,
    EpochPredictions,
    LatentCurve,
    LatentRequest,
    interleaved,
)
from .kernels.latent import draw_paths, predict_epochs
from .kernels.state import LN_JITTER
from .latent import completed_draws
from .starts import empty_chains

if TYPE_CHECKING:
    from .problem import DRWProblem

_DRAWS_OF_INFLATION = 32


def latent_curve(
    problem: "DRWProblem",
    draws: Floats,
    outlier_probability: Floats,
    request: LatentRequest,
    rng: np.random.Generator,
) -> LatentCurve:
    """Average the Kalman smoother's mean and variance over a random choice of the `draws`."""
    available = draws.shape[1]
    count = max(min(request.draws, available), request.paths)
    chosen = draws[:, np.resize(rng.permutation(available), count)]

    gap, observed, requested = interleaved(request.epochs, request.times)
    # The values have a column for each draw if they depend on the draw, as in a joint fit.
    columns = problem.curve_of(draws[:, [0] * WIDTH]).value.shape[1:]
    shape = (len(gap), *columns)
    curve = Curve(gap, np.zeros(shape), np.full(shape, UNOBSERVED))
    chains = empty_chains(len(gap))
    has_jitter = problem.prior.has_jitter

    # Moments are taken about this level, lest a large mean cost the variance its digits.
    level = np.mean(problem.latent_unit(chosen, request.band)[0])
    first_moment = np.zeros(len(requested))
    second_moment = np.zeros(len(requested))
    paths = np.empty((request.paths, len(requested)))
    for completed in completed_draws(problem, chosen, outlier_probability, rng):
        curve.value[observed] = completed.curve.value
        curve.variance[observed] = completed.curve.variance
        chains.state[:] = completed.chains.state
        chains.inflation[observed] = completed.chains.inflation
        predict_epochs(curve, has_jitter, chains, True)

        centre, scale = problem.latent_unit(completed.draws, request.band)
        lanes = slice(completed.lanes_used)
        # A requested time has the value zero, so its residual is minus the latent mean.
        means = (centre - level - scale * chains.scratch[requested])[:, lanes] / problem.scale
        variances = ((scale / problem.scale) ** 2 * chains.more_scratch[requested])[:, lanes]
        first_moment += means.sum(axis=1) / count
        second_moment += (means**2 + variances).sum(axis=1) / count

        paths_wanted = len(paths[completed.span])
        if paths_wanted:
            values = rng.standard_normal(chains.scratch.shape)
            draw_paths(curve, has_jitter, chains, values)
            paths[completed.span] = (centre + scale * values[requested])[:, :paths_wanted].T

    mean = level + problem.scale * first_moment
    sd = problem.scale * np.sqrt(np.maximum(second_moment - first_moment**2, 0.0))
    return LatentCurve(mean, sd, paths)


def one_step_residuals(
    problem: "DRWProblem", draws: Floats, outlier_probability: Floats, rng: np.random.Generator
) -> Floats:
    """Run the Kalman filter at the medians of the parameters and of each epoch's inflation αᶻ."""
    medians = np.median(draws, axis=1, keepdims=True)
    repeated = medians.repeat(_DRAWS_OF_INFLATION, axis=1)
    inflations = []
    for completed in completed_draws(problem, repeated, outlier_probability, rng):
        inflations.append(completed.chains.inflation.astype(np.float32))

    curve = completed.curve
    chains = completed.chains
    chains.inflation[:] = np.median(np.hstack(inflations), axis=1, keepdims=True)
    predict_epochs(curve, problem.prior.has_jitter, chains, False)
    residual = chains.scratch[:, 0]
    latent_variance = chains.more_scratch[:, 0]

    noise_variance = curve.variance.reshape(len(curve.gap), -1)[:, 0]
    if problem.prior.has_jitter:
        noise_variance = noise_variance + np.exp(2 * medians[LN_JITTER])
    return residual / np.sqrt(latent_variance + noise_variance)


def epoch_predictions(
    problem: "DRWProblem",
    draws: Floats,
    outlier_probability: Floats,
    rng: np.random.Generator,
    use_future: bool,
) -> Iterator[EpochPredictions]:
    """Do the work of `Problem.predictions`."""
    has_jitter = problem.prior.has_jitter
    for completed in completed_draws(problem, draws, outlier_probability, rng):
        curve = completed.curve
        chains = completed.chains
        predict_epochs(curve, has_jitter, chains, use_future)

        jitter_variance = np.exp(2 * completed.draws[LN_JITTER]) if has_jitter else np.zeros(WIDTH)
        stated = curve.variance.reshape(len(curve.gap), -1) + jitter_variance
        scale = np.broadcast_to(problem.epoch_scales(completed.draws), stated.shape)
        arrays = (chains.scratch, chains.more_scratch, stated, scale)
        used = (each[:, : completed.lanes_used].copy() for each in arrays)
        yield EpochPredictions(completed.span, *used)
