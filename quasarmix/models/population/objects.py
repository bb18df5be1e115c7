"""Each curve's σ and τ, given the population."""

import numpy as np

from quasarmix.core.arrays import Floats
from quasarmix.models.hierarchical import Effects
from .marginal import Marginal, Terms
from .sample import LEVELS, POWERS, Objects

_DRAWS = 1500


def given_population(marginal: Marginal, points: Floats, rng: np.random.Generator) -> Objects:
    """Average each curve's posterior over some points of the population's."""
    count, powers = len(marginal.sample), np.array(list(POWERS.values()))
    effects, quantiles = np.empty((4, count)), np.empty((count, len(POWERS), len(LEVELS)))
    for terms in marginal.all_terms(points):
        draws = marginal.draws(terms, _DRAWS // len(points), rng).reshape(len(terms.moments), -1, 2)
        levels = np.quantile(draws @ powers.T, list(LEVELS.values()), axis=1)
        quantiles[terms.rows], effects[:, terms.rows] = (
            levels.transpose(1, 2, 0),
            _effects(marginal, terms),
        )
    return Objects(Effects(*effects), quantiles)


def _effects(marginal: Marginal, terms: Terms) -> Floats:
    """Return the rows of `Effects`, for the parameter that was asked for."""
    sample, members = marginal.sample, slice(len(marginal.space.member_scales))
    a, b = powers = np.array(POWERS[sample.lead])
    moments, squares = terms.moments / terms.likelihood[..., None, None], [a * a, 2 * a * b, b * b]
    mass, first, second = moments[..., 0], moments[..., 1:3] @ powers, moments[..., 3:6] @ squares
    centre = (terms.normals[..., :2] - sample.curves.frame_shift[terms.rows, None, None]) @ powers
    mean = (mass * centre + first).sum(axis=-1).mean(axis=1)
    centre -= mean[:, None, None]
    variance = (mass * centre**2 + 2 * centre * first + second).sum(axis=-1).mean(axis=1)
    # For normal errors V/(V + A) is the posterior's variance over the population's.
    kept = (second - first**2 / np.maximum(mass, 1e-300)) / (terms.normals[..., 2:] @ squares)
    shrinkage = kept[..., members].sum(axis=-1).mean(axis=1).clip(0, 1)
    law, inside = marginal.space.law, mass[..., members].sum(axis=-1).mean(axis=1)
    outlying = (1 - inside).clip(0, 1) if law.has_theta else np.full(len(mean), law.all_outliers)
    return np.array([outlying, mean, np.sqrt(variance), shrinkage])
