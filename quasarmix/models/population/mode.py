"""The posterior's mode, and what is settled there before any sampling."""

from dataclasses import replace

import numpy as np
from scipy.optimize import minimize

from quasarmix.core.arrays import Floats
from .kernels.layout import MASS, TINY
from .marginal import MarginalLikelihood
from .sample import PopulationSample
from .settings import PopulationSettings
from .space import STELLAR_NORMALS, space_of
from .surrogate import Surrogate

# The stellar normals are used only if they take this many objects between them.
_FEWEST_STARS = 4.0
_TRIAL_STAR_SHARES = (0.25, 0.25)
_EM_ROUNDS = 200
# The groups of objects are the members, the broad outsiders, and one for each stellar normal.
_OUTSIDERS = slice(1, None)
_STARS = slice(2, None)
# One more object among the broad outsiders keeps their share above zero.
_PRIOR_COUNTS = np.array([0, 1, 0, 0])

# The surrogate is good only near where it was matched, so the search stays this close to its start.
_SEARCH_RADIUS = 3
_DIFFERENCE_STEP = 1e-3
_LEAST_PRECISION = 0.5


def with_star_shares(sample: PopulationSample, settings: PopulationSettings) -> PopulationSample:
    """Return the sample with the likeliest shares of its outsiders that lie where stars do.

    Without normals of their own, the stars would swell the broad component. That would then
    expect too many outsiders among the members, and take the members' tails for them.
    """
    without_stars = replace(sample, star_shares=())
    if "theta" not in settings.parameters:
        return without_stars

    # Expectation-maximisation of the number of objects in each group.
    likelihoods = _likelihoods_by_group(sample, settings)
    counts = np.ones(len(_PRIOR_COUNTS))
    for _ in range(_EM_ROUNDS):
        totals = likelihoods @ counts
        counts = counts * ((sample.weight / totals) @ likelihoods) + _PRIOR_COUNTS

    if counts[_STARS].sum() < _FEWEST_STARS:
        return without_stars
    shares = counts[_STARS] / counts[_OUTSIDERS].sum()
    return replace(sample, star_shares=tuple(shares.tolist()))


def _likelihoods_by_group(sample: PopulationSample, settings: PopulationSettings) -> Floats:
    """Return p(curve | group) at the mode for the trial shares, of shape (curve, group)."""
    space = space_of(replace(sample, star_shares=_TRIAL_STAR_SHARES), settings)
    marginal = MarginalLikelihood(space)
    mode, _ = normal_approximation(Surrogate(marginal), len(sample), space.start())

    blocks = [block.moments[:, 0, :, MASS] for block in marginal.all_components(mode[None])]
    terms = np.concatenate(blocks) + TINY
    stellar_count = len(STELLAR_NORMALS)
    members = terms[:, 0]  # with θ in the model, the members have one component
    broad = terms[:, 1:-stellar_count].sum(axis=1)
    stars = terms[:, -stellar_count:]

    # Each term includes its group's share, which is divided out.
    population = space.population(mode[None])
    among_outsiders = np.array([1 - sum(_TRIAL_STAR_SHARES), *_TRIAL_STAR_SHARES])
    outsider_shares = population.outsider_shares.sum() * among_outsiders
    shares = np.append(population.member_shares, outsider_shares)
    return np.column_stack([members, broad, stars]) / shares


def normal_approximation(
    surrogate: Surrogate, curve_count: int, start: Floats
) -> tuple[Floats, Floats]:
    """Return the nearest mode, and a square root of the inverse of the curvature there."""

    def loss(point: Floats) -> tuple[float, Floats]:
        """Return minus the log density per curve, and its gradient."""
        with np.errstate(all="ignore"):
            density, gradient = surrogate(point[None])
        if not np.isfinite(gradient).all():
            return 1e10, np.zeros_like(point)
        return -density[0] / curve_count, -gradient[0] / curve_count

    bounds = list(zip(start - _SEARCH_RADIUS, start + _SEARCH_RADIUS, strict=True))
    options = {"gtol": 0.01 / curve_count, "ftol": 0.001 / curve_count / 100}
    mode = minimize(loss, start, jac=True, bounds=bounds, options=options).x

    differences = []
    for step in _DIFFERENCE_STEP * np.eye(len(mode)):
        _, gradient_above = loss(mode + step)
        _, gradient_below = loss(mode - step)
        differences.append(gradient_above - gradient_below)
    curvature = np.array(differences) * curve_count / (2 * _DIFFERENCE_STEP)

    precisions, axes = np.linalg.eigh((curvature + curvature.T) / 2)
    return mode, axes / np.sqrt(np.maximum(np.abs(precisions), _LEAST_PRECISION))
