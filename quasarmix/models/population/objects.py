"""Each curve's σ and τ, given the population."""

import numpy as np

from quasarmix.core.arrays import Floats
from quasarmix.models.hierarchical import Effects
from .kernels.layout import COVARIANCE_ENTRIES, FIRST_MOMENTS, MASS, MEANS, SECOND_MOMENTS, TINY
from .marginal import Components, MarginalLikelihood
from .sample import LEVELS, POWERS, ObjectPosteriors

_DRAWS_PER_CURVE = 1500


def given_population(
    marginal: MarginalLikelihood, points: Floats, rng: np.random.Generator
) -> ObjectPosteriors:
    """Summarise each curve's posterior, averaged over some points of the population's."""
    count = len(marginal.sample)
    powers = np.array(list(POWERS.values()))
    effects = np.empty((len(Effects._fields), count))
    quantiles = np.empty((count, len(POWERS), len(LEVELS)))
    for components in marginal.all_components(points):
        draws = marginal.draws(components, _DRAWS_PER_CURVE // len(points), rng)
        quantities = draws.reshape(len(draws), -1, 2) @ powers.T
        by_level = np.quantile(quantities, list(LEVELS.values()), axis=1)
        quantiles[components.rows] = np.moveaxis(by_level, 0, -1)
        effects[:, components.rows] = _effects(marginal, components)
    return ObjectPosteriors(Effects._make(effects), quantiles)


def _effects(marginal: MarginalLikelihood, components: Components) -> Effects:
    """Return the summaries of a block of curves, for the quantity that was asked for."""
    sample = marginal.sample
    members = slice(len(marginal.space.member_scales))

    # The quantity is p ln σ + q ln τ, so its second moments are p² a² + 2pq ab + q² b².
    p, q = POWERS[sample.quantity]
    linear = np.array([p, q])
    quadratic = [p * p, 2 * p * q, q * q]

    # These have the shape (curve, point, component). Moments are about the component's centre.
    moments = components.moments / components.likelihood[..., None, None]
    probability = moments[..., MASS]
    first = moments[..., FIRST_MOMENTS] @ linear
    second = moments[..., SECOND_MOMENTS] @ quadratic
    frame_shift = sample.curves.frame_shift[components.rows, None, None]
    centre = (components.normals[..., MEANS] - frame_shift) @ linear

    mean = _combined(probability * centre + first)
    offset = centre - mean[:, None, None]
    variance = _combined(probability * offset**2 + 2 * offset * first + second)

    # For normal errors, the shrinkage V/(V + A) is the posterior's variance over the population's.
    weighted_variance = second - first**2 / np.maximum(probability, TINY)
    population_variance = components.normals[..., COVARIANCE_ENTRIES] @ quadratic
    shrinkage = _combined((weighted_variance / population_variance)[..., members]).clip(0, 1)

    law = marginal.space.law
    if law.has_theta:
        outlier_probability = (1 - _combined(probability[..., members])).clip(0, 1)
    else:
        outlier_probability = np.full(len(mean), 1.0 if law.all_outliers else 0.0)
    return Effects(outlier_probability, mean, np.sqrt(variance), shrinkage)


def _combined(terms: Floats) -> Floats:
    """Sum over the components and average over the points, which leaves a value for each curve."""
    return terms.sum(axis=-1).mean(axis=1)
