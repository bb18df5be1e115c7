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


def with_stars(
    sample: PopulationSample, settings: PopulationSettings
) -> tuple[MarginalLikelihood, Floats]:
    """Return the likelihood, with the likeliest shares of stars, and a point near its mode.

    Without normals of their own, the stars would swell the broad component. That would then
    expect too many outsiders among the members, and take the members' tails for them.
    """
    without_stars = space_of(replace(sample, star_shares=()), settings)
    if "theta" not in settings.parameters:
        return MarginalLikelihood(without_stars), without_stars.start()

    trial = MarginalLikelihood(space_of(replace(sample, star_shares=_TRIAL_STAR_SHARES), settings))
    mode = nearest_mode(Surrogate(trial), len(sample), trial.space.start())

    # Expectation-maximisation of the number of objects in each group.
    likelihoods = _likelihoods_by_group(trial, mode)
    counts = np.ones(len(_PRIOR_COUNTS))
    for _ in range(_EM_ROUNDS):
        totals = likelihoods @ counts
        counts = counts * ((sample.weight / totals) @ likelihoods) + _PRIOR_COUNTS

    if counts[_STARS].sum() < _FEWEST_STARS:
        return MarginalLikelihood(without_stars, like=trial), mode
    shares = counts[_STARS] / counts[_OUTSIDERS].sum()
    space = space_of(replace(sample, star_shares=tuple(shares.tolist())), settings)
    return MarginalLikelihood(space, like=trial), mode


def _likelihoods_by_group(marginal: MarginalLikelihood, mode: Floats) -> Floats:
    """Return p(curve | group) at the mode for the trial shares, of shape (curve, group)."""
    blocks = [block.moments[:, 0, :, MASS] for block in marginal.all_components(mode[None])]
    terms = np.concatenate(blocks) + TINY
    stellar_count = len(STELLAR_NORMALS)
    members = terms[:, 0]  # with θ in the model, the members have one component
    broad = terms[:, 1:-stellar_count].sum(axis=1)
    stars = terms[:, -stellar_count:]

    # Each term includes its group's share, which is divided out.
    population = marginal.space.population(mode[None])
    among_outsiders = np.array([1 - sum(_TRIAL_STAR_SHARES), *_TRIAL_STAR_SHARES])
    outsider_shares = population.outsider_shares.sum() * among_outsiders
    shares = np.append(population.member_shares, outsider_shares)
    return np.column_stack([members, broad, stars]) / shares


def nearest_mode(surrogate: Surrogate, curve_count: int, start: Floats) -> Floats:
    """Return the mode that is nearest to `start`."""

    def loss(point: Floats) -> tuple[float, Floats]:
        """Return minus the log density per curve, and its gradient."""
        with np.errstate(all="ignore"):
            density, gradient = surrogate(point[None])
        if not np.isfinite(gradient).all():
            return 1e10, np.zeros_like(point)
        return -density[0] / curve_count, -gradient[0] / curve_count

    bounds = list(zip(start - _SEARCH_RADIUS, start + _SEARCH_RADIUS, strict=True))
    options = {"gtol": 0.01 / curve_count, "ftol": 0.001 / curve_count / 100}
    return minimize(loss, start, jac=True, bounds=bounds, options=options).x


def covariance_root(surrogate: Surrogate, mode: Floats) -> Floats:
    """Return a square root of the inverse of the curvature at the mode."""
    differences = []
    for step in _DIFFERENCE_STEP * np.eye(len(mode)):
        with np.errstate(all="ignore"):
            _, (below, above) = surrogate(np.array([mode - step, mode + step]))
        differences.append(below - above)
    curvature = np.nan_to_num(differences, posinf=0, neginf=0) / (2 * _DIFFERENCE_STEP)

    precisions, axes = np.linalg.eigh((curvature + curvature.T) / 2)
    return axes / np.sqrt(np.maximum(np.abs(precisions), _LEAST_PRECISION))
