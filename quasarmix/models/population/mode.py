"""The posterior's mode, and what is settled there before any sampling."""

from dataclasses import replace

import numpy as np
from scipy.optimize import minimize

from quasarmix.core.arrays import Floats
from quasarmix.models.hierarchical import HierarchicalSettings
from .marginal import TINY, Marginal
from .sample import Sample
from .space import STELLAR_NORMALS, space_of
from .surrogate import Surrogate

_FEWEST_STARS, _ROUNDS = 4.0, 200


def with_star_shares(sample: Sample, settings: HierarchicalSettings) -> Sample:
    """Give outsiders that gather where stars do their own normals, by maximum likelihood.

    The broad component alone would expect more of them among the members, and take their tails.
    """
    plain = replace(sample, star_shares=())
    if "theta" not in settings.parameters:
        return plain
    space = space_of(replace(sample, star_shares=(0.25, 0.25)), settings)
    marginal, stellar = Marginal(space), len(STELLAR_NORMALS)
    mode = normal_approximation(Surrogate(marginal), len(sample), space.start())[0][None]
    terms = np.concatenate([each.moments[:, 0, :, 0] for each in marginal.all_terms(mode)]) + TINY
    terms = np.column_stack([terms[:, 0], terms[:, 1:-stellar].sum(axis=1), terms[:, -stellar:]])
    population = space.population(mode)
    terms /= np.append(population.members, population.outsiders.sum() * np.array([0.5, 0.25, 0.25]))
    counts = np.ones(terms.shape[1])
    for _ in range(_ROUNDS):  # expectation-maximisation, with one more object in the broad part
        counts = counts * ((sample.weight / (terms @ counts)) @ terms) + [0, 1, 0, 0]
    if counts[2:].sum() < _FEWEST_STARS:
        return plain
    return replace(sample, star_shares=tuple((counts[2:] / counts[1:].sum()).tolist()))


def normal_approximation(surrogate: Surrogate, count: int, start: Floats) -> tuple[Floats, Floats]:
    """Return the nearest mode and a root of the inverse curvature there."""

    def loss(point: Floats) -> tuple[float, Floats]:
        with np.errstate(all="ignore"):
            density, gradient = surrogate(point[None])
        if not np.isfinite(gradient).all():
            return 1e10, np.zeros_like(point)
        return -density[0] / count, -gradient[0] / count

    # The slices are good only near where they were fitted.
    bounds = list(zip(start - 3, start + 3, strict=True))
    options = {"gtol": 0.01 / count, "ftol": 0.001 / count / 100}
    mode = minimize(loss, start, jac=True, bounds=bounds, options=options).x
    steps = 1e-3 * np.eye(len(mode))
    curvature = np.array([loss(mode + s)[1] - loss(mode - s)[1] for s in steps]) * count / 2e-3
    precisions, axes = np.linalg.eigh((curvature + curvature.T) / 2)
    return mode, axes / np.sqrt(np.maximum(np.abs(precisions), 0.5))
