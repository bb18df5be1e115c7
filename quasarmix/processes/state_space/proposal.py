"""The sampler's proposal, a mixture of multivariate t densities that is fitted to the chains.

Most of its weight follows the chains. The rest stays on broad components that cover the places
where a mode may be, so that a chain can reach one that warm-up did not visit.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from quasarmix.core.arrays import Floats
from .kernels.proposal import FREEDOM, Proposal

_LEARNED = 8
_LEARNED_SHARE = 0.93
_ITERATIONS = 6
_MOST_DRAWS = 1500
# There is a learned component for at most this many draws.
_DRAWS_PER_COMPONENT = 80
# Each component is pulled towards the whole sample's covariance by this many pseudo-draws,
_PSEUDO_DRAWS = 3.0
# and keeps at least this weight, since a few draws misjudge a rare mode.
_WEIGHT_FLOOR = 0.02
# A t density is wider than its scale matrix.
_SCALE_PER_COVARIANCE = 0.9
# Keeps a covariance invertible if the lanes have not moved.
_SMALLEST_VARIANCE = 1e-10


class Component(NamedTuple):
    """A broad component, whose coordinates are independent."""

    centre: Floats
    width: Floats


def broad_proposal(components: Sequence[Component]) -> Proposal:
    """Return the mixture of `components`, with equal weights."""
    centres = np.array([each.centre for each in components])
    scales = np.array([np.diag(each.width**2) for each in components])
    return _proposal(np.full(len(components), 1 / len(components)), centres, scales)


def fitted_proposal(
    points: Floats, broad: Proposal, rng: np.random.Generator, most_components: int = _LEARNED
) -> Proposal:
    """Fit `points`, of shape (draw, coordinate), by expectation-maximisation, and add `broad`."""
    points = rng.permutation(points)[:_MOST_DRAWS]
    count = min(math.ceil(len(points) / _DRAWS_PER_COMPONENT), most_components)
    middle = points.mean(axis=0)
    points = points - middle
    identity = np.eye(points.shape[1])
    overall = points.T @ points / len(points) + _SMALLEST_VARIANCE * identity

    # Each component starts with the draws that are nearest to one of the first few.
    learned = _proposal(np.ones(count), points[:count], np.array([overall] * count))
    density = _densities(learned, points)
    shares = (density == density.max(axis=0)).astype(float)
    for _ in range(_ITERATIONS):
        learned = _refitted(points, shares / shares.sum(axis=0), overall)
        shares = _densities(learned, points) + 1e-300

    parts = (
        _weighted(learned._replace(centre=learned.centre + middle), _LEARNED_SHARE),
        _weighted(broad, 1 - _LEARNED_SHARE),
    )
    return Proposal._make(np.concatenate(arrays) for arrays in zip(*parts, strict=True))


def importance_sample(
    proposal: Proposal, count: int, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """Return draws of shape (draw, coordinate), and the ln density of each up to a constant.

    The constant depends on the number of coordinates alone.
    """
    component = rng.choice(len(proposal.weight), count, p=proposal.weight / proposal.weight.sum())
    normals = rng.standard_normal((count, proposal.centre.shape[1]))
    spread = np.sqrt(FREEDOM / rng.chisquare(FREEDOM, (count, 1)))
    deviations = np.einsum("dij,dj->di", proposal.factor[component], normals)
    points = proposal.centre[component] + spread * deviations
    return points, np.log(_densities(proposal, points).sum(axis=0))


def _refitted(points: Floats, shares: Floats, overall: Floats) -> Proposal:
    """The M step, for each component's `shares` of the points, of shape (component, draw)."""
    counts = shares.sum(axis=1) + 1e-9
    centres = shares @ points / counts[:, None]
    second_moments = (points.T * shares[:, None]) @ points
    scatters = second_moments - counts[:, None, None] * centres[:, :, None] * centres[:, None]
    covariances = (scatters + _PSEUDO_DRAWS * overall) / (counts + _PSEUDO_DRAWS)[:, None, None]
    weights = (1 - len(counts) * _WEIGHT_FLOOR) * counts / counts.sum() + _WEIGHT_FLOOR
    return _proposal(weights, centres, _SCALE_PER_COVARIANCE * covariances)


def _densities(proposal: Proposal, points: Floats) -> Floats:
    """Return each component's term of the density, of shape (component, draw)."""
    standard = proposal.inverse_factor @ (points.T - proposal.centre[:, :, None])
    base = 1 + np.einsum("cid,cid->cd", standard, standard) / FREEDOM
    return proposal.height[:, None] * base ** (-(FREEDOM + points.shape[1]) / 2)


def _proposal(weights: Floats, centres: Floats, scales: Floats) -> Proposal:
    factors = np.linalg.cholesky(scales).astype(np.float64)
    inverses = np.linalg.inv(factors).astype(np.float64)
    determinants = np.diagonal(factors, axis1=1, axis2=2).prod(axis=1)
    return Proposal(weights, centres, factors, inverses, weights / determinants)


def _weighted(proposal: Proposal, share: float) -> Proposal:
    return proposal._replace(weight=share * proposal.weight, height=share * proposal.height)
