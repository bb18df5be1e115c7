"""The independence proposal: a mixture of multivariate t densities, fitted during warm-up.

Its first `LEARNED` components follow the chains. The others stay on the places where a mode may
be, so that a chain can jump between modes that warm-up did not visit.
"""

import math
from typing import NamedTuple

from quasarmix.core.arrays import Floats
from quasarmix.core.compiled.elementary import log
from quasarmix.core.compiled.jit import inlined, kernel, part
from quasarmix.core.compiled.lanes import Lanes, filled, load, sqrt, store, total_of, where
from quasarmix.core.compiled.random import Streams, normal, uniform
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
    """weight / det(factor) / (f + |factor⁻¹ (point − centre)|²)⁴, for f degrees of freedom."""
    centre = proposal.centre[component]
    factor = proposal.factor[component]
    first = (point[0] - centre[0]) * (1.0 / factor[0, 0])
    second = (point[1] - centre[1] - factor[1, 0] * first) * (1.0 / factor[1, 1])
    third = point[2] - centre[2] - factor[2, 0] * first - factor[2, 1] * second
    third *= 1.0 / factor[2, 2]
    base = (8.0 - proposal.dimension) + first * first + second * second + third * third
    height = proposal.weight[component] / (factor[0, 0] * factor[1, 1] * factor[2, 2])
    return height / ((base * base) * (base * base))


@part
def proposal_density(proposal: Proposal, point: Point, components: int) -> Lanes:
    """The density of the first `components` components, up to a constant factor."""
    total = filled(point.ln_sigma, 0.0)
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
def draw_proposal(streams: Streams, proposal: Proposal) -> Point:
    """Draw centre + factor · z √(f/χ²), for a random component with f degrees of freedom."""
    first = normal(streams)
    second = normal(streams)
    third = normal(streams)
    extra = normal(streams)
    # χ² with five degrees of freedom. In two dimensions the third normal gives it a sixth.
    chi_square = extra * extra - 2.0 * log(uniform(streams) * uniform(streams))
    if proposal.dimension == 2:
        chi_square += third * third
        third = filled(third, 0.0)
    spread = sqrt((8.0 - proposal.dimension) / chi_square)
    first *= spread
    second *= spread
    third *= spread

    ln_sigma = ln_tau = ln_jitter = filled(first, 0.0)
    remaining = uniform(streams)
    for component in range(len(proposal.weight)):
        centre = proposal.centre[component]
        factor = proposal.factor[component]
        # A later component overwrites this one wherever the uniform number reaches that far.
        reaches = remaining > 0.0
        ln_sigma = where(reaches, centre[0] + factor[0, 0] * first, ln_sigma)
        ln_tau = where(reaches, centre[1] + factor[1, 0] * first + factor[1, 1] * second, ln_tau)
        offset = factor[2, 0] * first + factor[2, 1] * second + factor[2, 2] * third
        ln_jitter = where(reaches, centre[2] + offset, ln_jitter)
        remaining -= proposal.weight[component]
    return Point(ln_sigma, ln_tau, ln_jitter)


@part
def _weighted_moments(trace: Floats, weights: Floats, mean: Floats, scatter: Floats) -> float:
    """Write the mean and the lower triangle of Σ w (x − mean)(x − mean)ᵀ; return Σ w."""
    total = filled(load(weights, 0), 1e-30)
    for draw in range(len(weights)):
        total += load(weights, draw)
    for row in range(3):
        moment = filled(total, 0.0)
        for draw in range(len(weights)):
            moment += load(weights, draw) * load(trace, draw * STEP_SIZES + row)
        mean[row] = total_of(moment) / total_of(total)
        for column in range(row + 1):
            moment = filled(total, 0.0)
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
def fit_proposal(proposal: Proposal, trace: Floats, weights: Floats, overall: Floats) -> None:
    """Fit the learned components to a trace, by expectation-maximisation.

    `weights` has the shape (component + 1, draw, lane). It gives the draws' first shares in the
    components, and then ones. `overall` is room for the 3 × 3 scatter matrix of the whole trace.
    """
    _weighted_moments(trace, weights[LEARNED], proposal.centre[0], overall)
    for _ in range(_ITERATIONS):
        for component in range(LEARNED):
            _refit_component(proposal, component, trace, weights[component], overall)
        for draw in range(weights.shape[1]):
            point = point_at(trace, draw * STEP_SIZES)
            # A draw that no component reaches in single precision gets no weight.
            normaliser = 1.0 / (proposal_density(proposal, point, LEARNED) + 1e-35)
            for component in range(LEARNED):
                share = _component_density(proposal, component, point) * normaliser
                store(weights[component], draw, share)
