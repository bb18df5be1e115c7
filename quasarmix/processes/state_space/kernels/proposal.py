"""Draws from a mixture of multivariate t densities, and that mixture's density.

A point is an array with a row of lanes for each coordinate.
"""

from typing import NamedTuple

from quasarmix.core.arrays import Floats
from quasarmix.core.compiled.elementary import exp, log
from quasarmix.core.compiled.jit import part
from quasarmix.core.compiled.lanes import Lanes, filled, load_wide, sqrt, store, where
from quasarmix.core.compiled.random import Streams, normal, uniform

#: The degrees of freedom of each component. `draw_deviation` needs an even number.
FREEDOM = 6


class Proposal(NamedTuple):
    """The first axis of each array is that of the components."""

    weight: Floats
    centre: Floats
    #: The lower Cholesky factor L of the scale matrix, and its inverse.
    factor: Floats
    inverse_factor: Floats
    #: weight / det L.
    height: Floats


@part
def log_proposal_density(proposal: Proposal, point: Floats) -> Lanes:
    """ln Σ height · (1 + |L⁻¹ (point − centre)|²/f)^(−(f + d)/2), in d dimensions."""
    dimension = len(point)
    zero = filled(load_wide(point, 0), 0.0)
    total = zero
    for component in range(len(proposal.weight)):
        squared_distance = zero
        for row in range(dimension):
            standard = zero
            for column in range(row + 1):
                deviation = load_wide(point, column) - proposal.centre[component, column]
                standard += proposal.inverse_factor[component, row, column] * deviation
            squared_distance += standard * standard
        log_density = -0.5 * (FREEDOM + dimension) * log(1.0 + squared_distance / FREEDOM)
        total += proposal.height[component] * exp(log_density)
    return log(total)


@part
def draw_deviation(
    streams: Streams, proposal: Proposal, normals: Floats, centre: Floats, deviation: Floats
) -> None:
    """Choose a component in each lane, and store its centre and a `deviation` L z √(f/χ²) from it.

    `normals` is working space for z.
    """
    dimension = len(deviation)
    for row in range(dimension):
        store(normals, row, normal(streams))
    remaining = uniform(streams)
    product = filled(remaining, 1.0)
    for _ in range(FREEDOM // 2):
        product *= uniform(streams)
    spread = sqrt(FREEDOM / (-2.0 * log(product)))

    for component in range(len(proposal.weight)):
        # A later component overwrites this one wherever the uniform number reaches that far.
        reaches = remaining > 0.0
        for row in range(dimension):
            total = filled(spread, 0.0)
            for column in range(row + 1):
                total += proposal.factor[component, row, column] * load_wide(normals, column)
            own_centre = proposal.centre[component, row]
            store(centre, row, where(reaches, own_centre, load_wide(centre, row)))
            store(deviation, row, where(reaches, total * spread, load_wide(deviation, row)))
        remaining -= proposal.weight[component]
