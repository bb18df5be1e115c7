"""The independence proposal: a mixture of multivariate t densities, fitted during warm-up.

Its first `LEARNED` components follow the chains. The others stay on the places where a mode may
be, so that a chain can jump between modes that warm-up did not visit.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from quasarmix.core.arrays import Floats
from quasarmix.core.compiled.elementary import log
from quasarmix.core.compiled.jit import inlined, kernel, part
from quasarmix.core.compiled.lanes import WIDTH, Lanes, load, splat, store, total_of, with_lane
from .state import STEP_SIZES, Point, point_at

LEARNED = 4
LEARNED_SHARE = 0.9
_ITERATIONS = 5
# Each component is pulled towards the whole sample's covariance by this many pseudo-draws,
_PSEUDO_DRAWS = 3.0
# and keeps at least this weight, since a few draws misjudge a rare mode.
_WEIGHT_FLOOR = 0.03
# A t density is wider than its scale matrix.
_SCALE_PER_COVARIANCE = 0.85


class Proposal(NamedTuple):
    """The degrees of freedom are 8 − `dimension`, so the density falls as a fourth power."""

    dimension: int
    weight: Floats  # (component,), summing to 1
    centre: Floats  # (component, 3)
    factor: Floats  # (component, 3, 3), the lower Cholesky factor of the scale matrix


@inlined
def _component_density(proposal: Proposal, component: int, point: Point) -> Lanes:
    centre, factor = proposal.centre[component], proposal.factor[component]
    first = (point[0] - centre[0]) * (1.0 / factor[0, 0])
    second = (point[1] - centre[1] - factor[1, 0] * first) * (1.0 / factor[1, 1])
    third = point[2] - centre[2] - factor[2, 0] * first - factor[2, 1] * second
    third *= 1.0 / factor[2, 2]
    base = (8.0 - proposal.dimension) + first * first + second * second + third * third
    height = proposal.weight[component] / (factor[0, 0] * factor[1, 1] * factor[2, 2])
    return height / ((base * base) * (base * base))


@part
def proposal_density(proposal: Proposal, point: Point, components: int) -> Lanes:
    """The density of the first so many components, up to a constant factor."""
    total = splat(0.0)
    for component in range(components):
        total += _component_density(proposal, component, point)
    return total


@part
def hastings_correction(proposal: Proposal, current: Point, proposed: Point) -> Lanes:
    """ln q(current) − ln q(proposed)."""
    count = len(proposal.weight)
    return log(
        proposal_density(proposal, current, count) / proposal_density(proposal, proposed, count)
    )


@part
def draw_proposal(rng: Generator, proposal: Proposal) -> Point:
    ln_sigma = ln_tau = ln_jitter = splat(0.0)
    half_freedom = 0.5 * (8.0 - proposal.dimension)
    for lane in range(WIDTH):
        component, remaining = 0, rng.random() - proposal.weight[0]
        while remaining >= 0.0 and component + 1 < len(proposal.weight):
            component += 1
            remaining -= proposal.weight[component]
        centre, factor = proposal.centre[component], proposal.factor[component]
        spread = math.sqrt(half_freedom / rng.standard_gamma(half_freedom))
        first, second = spread * rng.standard_normal(), spread * rng.standard_normal()
        ln_sigma = with_lane(ln_sigma, lane, centre[0] + factor[0, 0] * first)
        ln_tau = with_lane(ln_tau, lane, centre[1] + factor[1, 0] * first + factor[1, 1] * second)
        if proposal.dimension == 3:
            offset = factor[2, 0] * first + factor[2, 1] * second
            offset += factor[2, 2] * spread * rng.standard_normal()
            ln_jitter = with_lane(ln_jitter, lane, centre[2] + offset)
    return Point(ln_sigma, ln_tau, ln_jitter)


@part
def _weighted_moments(trace: Floats, weights: Floats, mean: Floats, scatter: Floats) -> float:
    """Write the mean and the lower triangle of Σ w (x − mean)(x − mean)ᵀ; return Σ w."""
    total = splat(1e-300)
    for draw in range(len(weights)):
        total += load(weights, draw)
    for row in range(3):
        moment = splat(0.0)
        for draw in range(len(weights)):
            moment += load(weights, draw) * load(trace, draw * STEP_SIZES + row)
        mean[row] = total_of(moment) / total_of(total)
        for column in range(row + 1):
            moment = splat(0.0)
            for draw in range(len(weights)):
                deviation = load(trace, draw * STEP_SIZES + row) - mean[row]
                deviation *= load(trace, draw * STEP_SIZES + column) - mean[column]
                moment += load(weights, draw) * deviation
            scatter[row, column] = total_of(moment)
    return total_of(total)


@part
def _refit_component(
    proposal: Proposal, component: int, trace: Floats, weights: Floats, overall: Floats
) -> None:
    """The M step of expectation-maximisation, with the Cholesky factorisation done in place."""
    factor = proposal.factor[component]
    count = _weighted_moments(trace, weights, proposal.centre[component], factor)
    share = (1.0 - LEARNED * _WEIGHT_FLOOR) * count / weights.size + _WEIGHT_FLOOR
    proposal.weight[component] = LEARNED_SHARE * share
    for row in range(3):
        for column in range(row + 1):
            entry = factor[row, column] + _PSEUDO_DRAWS * overall[row, column] / weights.size
            entry *= _SCALE_PER_COVARIANCE / (count + _PSEUDO_DRAWS)
            for earlier in range(column):
                entry -= factor[row, earlier] * factor[column, earlier]
            if column < row:
                factor[row, column] = entry / factor[column, column]
            else:
                factor[row, row] = math.sqrt(max(entry, 1e-12)) if row < proposal.dimension else 1.0


@kernel
def fit_proposal(proposal: Proposal, trace: Floats, weights: Floats) -> None:
    """Fit the learned components to a trace.

    `weights`, of shape (component, draw, lane), gives the draws' first shares in the components.
    """
    overall, everything = np.empty((3, 3)), np.empty((weights.shape[1], WIDTH))
    for draw in range(len(everything)):
        for lane in range(WIDTH):
            everything[draw, lane] = 1.0
    _weighted_moments(trace, everything, proposal.centre[0], overall)
    for _ in range(_ITERATIONS):
        for component in range(LEARNED):
            _refit_component(proposal, component, trace, weights[component], overall)
        for draw in range(len(everything)):
            point = point_at(trace, draw * STEP_SIZES)
            normaliser = 1.0 / proposal_density(proposal, point, LEARNED)
            for component in range(LEARNED):
                share = _component_density(proposal, component, point) * normaliser
                store(weights[component], draw, share)
