"""The sweep of a fit of lags. It is the general one, but moves a block of coordinates at a time."""

import math
from typing import Any, NamedTuple

import numpy as np

from quasarmix.core.arrays import Floats, Ints
from quasarmix.core.compiled.elementary import exp
from quasarmix.core.compiled.jit import inlined, kernel, part
from quasarmix.core.compiled.lanes import WIDE, Lanes, filled, load_wide, store, where
from quasarmix.core.compiled.random import exponential, uniform
from quasarmix.core.compiled.underflow import flush_subnormals, restore_subnormals
from quasarmix.mixture import ErrorLaw
from quasarmix.processes.state_space.kernels.kalman import filter_curve
from quasarmix.processes.state_space.kernels.proposal import (
    Proposal,
    draw_deviation,
    log_proposal_density,
)
from quasarmix.processes.state_space.kernels.smoother import smooth_curve
from quasarmix.processes.state_space.kernels.sweep import Group, update_errors, update_inflations
from .merge import unmerge
from .system import Model, System, log_prior, set_system

# A draw of a trace has a row for each coordinate of the point, and then these. The height is the
# ln posterior density given the inflations, up to a constant.
THETA, NU, HEIGHT, OTHER_ROWS = range(4)


class Plan(NamedTuple):
    """What a run of sweeps does. The first axis of each array is that of the blocks."""

    law: ErrorLaw
    #: The number of a block's coordinates, which are ``to_block @ point``. A step in them moves the
    #: point by ``step @ directions``. Both matrices have the shape (block coordinate, point's row).
    sizes: Ints
    to_block: Floats
    directions: Floats
    #: The blocks' proposals, padded to one size, and how many components each really has.
    proposals: Proposal
    components: Ints
    #: The independence steps, and the steps of a random walk, that a block takes in a sweep.
    jumps: Ints
    walks: Ints
    #: A walk's step is a deviation of the proposal, shrunk by a random factor of at most this.
    walk_range: float
    first_sweep: int
    thin: int


class State(NamedTuple):
    """All that a sweep of sixteen lanes changes or needs room for."""

    group: Group
    system: System
    #: αᶻ in the order of the model's epochs. The filter has a copy in each lane's own order.
    inflation: Floats
    #: A block's present and proposed coordinates.
    block: Floats
    block_trial: Floats


@part
def _log_likelihood(model: Model, state: State, point: Floats, for_smoother: bool) -> Lanes:
    work = state.group.filter
    set_system(model, point, state.inflation, state.system, work.inflation)
    return filter_curve(state.system, work, for_smoother)


@inlined
def _proposal_of(plan: Plan, block: int) -> Proposal:
    padded = plan.proposals
    count = plan.components[block]
    return Proposal(
        padded.weight[block][:count],
        padded.centre[block],
        padded.factor[block],
        padded.inverse_factor[block],
        padded.height[block],
    )


@part
def _write_trial(plan: Plan, state: State, block: int, is_jump: bool) -> Lanes:
    """Propose a point, and return Hastings's correction, ln q(current) − ln q(proposed)."""
    group = state.group
    proposal = _proposal_of(plan, block)
    size = plan.sizes[block]
    current = state.block[:size]
    proposed = state.block_trial[:size]
    deviation = group.deviation[:size]
    draw_deviation(group.streams, proposal, group.normals, proposed, deviation)

    shrinkage = exp(uniform(group.streams) * (0.0 if is_jump else -math.log(plan.walk_range)))
    origin = proposed if is_jump else current
    for row in range(len(group.point)):
        store(group.trial, row, load_wide(group.point, row))
    for index in range(size):
        coordinate = filled(shrinkage, 0.0)
        for row in range(len(group.point)):
            coordinate += plan.to_block[block, index, row] * load_wide(group.point, row)
        store(current, index, coordinate)
        store(proposed, index, load_wide(origin, index) + shrinkage * load_wide(deviation, index))
        step = load_wide(proposed, index) - coordinate
        for row in range(len(group.point)):
            change = plan.directions[block, index, row] * step
            store(group.trial, row, load_wide(group.trial, row) + change)
    if not is_jump:
        return filled(shrinkage, 0.0)
    return log_proposal_density(proposal, current) - log_proposal_density(proposal, proposed)


@part
def _height_of_trial(model: Model, state: State) -> Lanes:
    """Return the trial's height. Where the prior forbids it, the trial becomes the point."""
    group = state.group
    prior = log_prior(model, group.trial)
    for row in range(len(group.point)):
        safe = where(prior > -math.inf, load_wide(group.trial, row), load_wide(group.point, row))
        store(group.trial, row, safe)
    # numba would compile the filter again for a literal False.
    for_smoother: Any = np.bool_(False)
    height = prior + _log_likelihood(model, state, group.trial, for_smoother)
    return where(height > -math.inf, height, -math.inf)


@inlined
def _update_block(model: Model, plan: Plan, state: State, block: int, height: Lanes) -> Lanes:
    """Take a block's Metropolis steps, and return the new height."""
    group = state.group
    for move in range(plan.jumps[block] + plan.walks[block]):
        correction = _write_trial(plan, state, block, move < plan.jumps[block])
        new_height = _height_of_trial(model, state)
        accepted = new_height - height + correction > -exponential(group.streams)
        height = where(accepted, new_height, height)
        for row in range(len(group.point)):
            kept = where(accepted, load_wide(group.trial, row), load_wide(group.point, row))
            store(group.point, row, kept)
    return height


@inlined
def _tally_outliers(state: State) -> None:
    probabilities = state.group.filter.outlier_probabilities
    order = state.system.merged.order
    for step in range(len(order)):
        for lane in range(WIDE):
            state.group.outlier_totals[order[step, lane]] += probabilities[step, lane]


@kernel
def run_sweeps(model: Model, plan: Plan, state: State, trace: Floats) -> None:
    """Fill `trace` with every `thin`-th sweep. Each updates the errors, and then each block.

    The prior must allow the point of every lane.
    """
    mode = flush_subnormals()
    group = state.group
    dimension = len(group.point)
    for sweep in range(len(trace) * plan.thin):
        height = _log_likelihood(model, state, group.point, plan.law.has_outliers)
        height += log_prior(model, group.point)
        height = where(height > -math.inf, height, -math.inf)
        if plan.law.has_outliers:
            height += update_errors(state.system, plan.law, group, plan.first_sweep + sweep)
            unmerge(state.system.merged, group.filter.inflation, state.inflation)
            _tally_outliers(state)
        for block in range(len(plan.sizes)):
            height = _update_block(model, plan, state, block, height)

        draw = trace[sweep // plan.thin]
        for row in range(dimension):
            store(draw, row, load_wide(group.point, row))
        store(draw, dimension + THETA, load_wide(group.theta, 0))
        store(draw, dimension + NU, load_wide(group.nu, 0))
        store(draw, dimension + HEIGHT, height)
    restore_subnormals(mode)


@kernel
def write_heights(model: Model, state: State, points: Floats, heights: Floats) -> None:
    """Write the height of each set of sixteen points, given the inflations."""
    mode = flush_subnormals()
    for number in range(len(points)):
        for row in range(len(state.group.trial)):
            store(state.group.trial, row, load_wide(points[number], row))
        store(heights, number, _height_of_trial(model, state))
    restore_subnormals(mode)


@kernel
def settle_inflations(model: Model, law: ErrorLaw, state: State, sweeps: int) -> None:
    """Sweep over z and α with the parameters fixed."""
    mode = flush_subnormals()
    for _ in range(sweeps):
        _log_likelihood(model, state, state.group.point, law.has_outliers)
        update_inflations(state.system, law, state.group)
        unmerge(state.system.merged, state.group.filter.inflation, state.inflation)
    restore_subnormals(mode)


@kernel
def arrange_lanes(model: Model, state: State) -> None:
    """Fill the system for each lane's point, for `predict_epochs`."""
    group = state.group
    set_system(model, group.point, state.inflation, state.system, group.filter.inflation)


@kernel
def predict_epochs(state: State, use_future: bool) -> None:
    """Predict each step from the earlier ones or from all others.

    The prediction is left in the filter's residuals and variances.
    """
    mode = flush_subnormals()
    for_smoother: Any = np.bool_(True)
    filter_curve(state.system, state.group.filter, for_smoother)
    if use_future:
        smooth_curve(state.system, state.group.filter)
    restore_subnormals(mode)
