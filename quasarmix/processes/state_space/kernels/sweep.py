"""The partially collapsed Gibbs sweep of any process. The latent curve is never drawn."""

import math
from typing import Any, NamedTuple

import numpy as np

from quasarmix.core.arrays import Floats
from quasarmix.core.compiled.elementary import exp
from quasarmix.core.compiled.jit import inlined, part
from quasarmix.core.compiled.lanes import (
    Lanes,
    filled,
    load_wide,
    maximum,
    sqrt,
    store,
    total_of,
    where,
)
from quasarmix.core.compiled.random import Streams, exponential, new_wide_streams, normal, uniform
from quasarmix.core.compiled.underflow import flush_subnormals, restore_subnormals
from quasarmix.mixture import ErrorLaw
from quasarmix.mixture.lane_kernels import Outliers, logit, tail_of, update_theta_and_nu
from .kalman import Filter, filter_curve, new_filter
from .proposal import Proposal, draw_deviation, log_proposal_density
from .smoother import smooth_curve, update_outliers
from .system import Sizes, log_prior, system_at

# A draw of a trace has a row for each coordinate of the point, and then these. The last state of
# a process is its mean, in units of that mean's prior.
THETA, NU, MEAN, OTHER_ROWS = range(4)
# Sweeps per fresh draw of θ. In the others it is mirrored.
_THETA_INTERVAL = 8


class Moves(NamedTuple):
    """How much a sweep tries."""

    #: Independence steps, and steps of a random walk.
    jumps: int
    walks: int
    #: A walk's step is a deviation of the proposal, shrunk by a random factor of at most this.
    walk_range: float


class Plan(NamedTuple):
    """What a run of sweeps does."""

    law: ErrorLaw
    proposal: Proposal
    moves: Moves
    #: The number of the first sweep, and the sweeps for each draw that is kept.
    first_sweep: int
    thin: int


class Group(NamedTuple):
    """All that a sweep of sixteen lanes changes or needs room for."""

    streams: Streams
    point: Floats
    theta: Floats
    nu: Floats
    filter: Filter
    #: Working space, each of the shape of `point`.
    trial: Floats
    deviation: Floats
    normals: Floats
    #: For each epoch, the sum over lanes and sweeps of its probability of being an outlier.
    outlier_totals: Floats


def new_group(
    sizes: Sizes, epochs: int, points: Floats, theta: Floats, nu: Floats, rng: np.random.Generator
) -> Group:
    """Return sixteen lanes without outliers. `points` has a row for each coordinate."""
    return Group(
        streams=new_wide_streams(rng),
        point=points.copy(),
        theta=np.array([theta]),
        nu=np.array([nu]),
        filter=new_filter(sizes, epochs),
        trial=np.zeros(points.shape),
        deviation=np.zeros(points.shape),
        normals=np.zeros(points.shape),
        outlier_totals=np.zeros(epochs),
    )


@part
def update_inflations(system: Any, law: ErrorLaw, group: Group) -> tuple[Lanes, Outliers]:
    """Call `update_outliers`, for which the filter must have been run."""
    tail = tail_of(law, logit(load_wide(group.theta, 0)), load_wide(group.nu, 0))
    return update_outliers(group.streams, system, law, tail, group.filter)


@inlined
def update_errors(system: Any, law: ErrorLaw, group: Group, sweep: int) -> Lanes:
    """Update every z and α, and then θ and ν. Return the change in ln L."""
    change, outliers = update_inflations(system, law, group)
    theta = load_wide(group.theta, 0)
    nu = load_wide(group.nu, 0)
    count = len(group.outlier_totals)
    reflects = sweep % _THETA_INTERVAL > 0
    theta, nu = update_theta_and_nu(group.streams, law, theta, nu, count, outliers, reflects)
    store(group.theta, 0, theta)
    store(group.nu, 0, nu)
    return change


@inlined
def _write_trial(proposal: Proposal, group: Group, is_jump: bool, walk_range: float) -> Lanes:
    """Propose a point, and return Hastings's correction, ln q(current) − ln q(proposed)."""
    draw_deviation(group.streams, proposal, group.normals, group.trial, group.deviation)
    size = exp(uniform(group.streams) * (0.0 if is_jump else -math.log(walk_range)))
    origin = group.trial if is_jump else group.point
    for row in range(len(origin)):
        store(group.trial, row, load_wide(origin, row) + size * load_wide(group.deviation, row))
    if not is_jump:
        return filled(size, 0.0)
    return log_proposal_density(proposal, group.point) - log_proposal_density(proposal, group.trial)


@inlined
def _record(group: Group, trace: Floats, first_row: int) -> None:
    """Put the lanes in a trace, with a draw of the last state. The filter must have just run."""
    dimension = len(group.point)
    for row in range(dimension):
        store(trace, first_row + row, load_wide(group.point, row))
    store(trace, first_row + dimension + THETA, load_wide(group.theta, 0))
    store(trace, first_row + dimension + NU, load_wide(group.nu, 0))

    work = group.filter
    mean = load_wide(work.vector, len(work.vector) - 1)
    variance = maximum(1.0 - load_wide(work.matrix, len(work.matrix) - 1), 0.0)
    store(trace, first_row + dimension + MEAN, mean + sqrt(variance) * normal(group.streams))


@part
def sweep_group(model: Any, plan: Plan, group: Group, trace: Floats) -> None:
    """Fill `trace` with every `thin`-th sweep. Each updates the errors, and then the point."""
    law, proposal, moves, first_sweep, thin = plan
    mode = flush_subnormals()
    # numba would compile the filter again for a literal False.
    for_smoother: Any = np.bool_(False)
    rows = len(group.point) + OTHER_ROWS
    for sweep in range(len(trace) // rows * thin):
        system = system_at(model, group.point)
        height = filter_curve(system, group.filter, law.has_outliers)
        height += log_prior(model, group.point)
        # A lane that starts where the posterior cannot be computed takes any point that can be.
        height = where(height > -math.inf, height, -math.inf)
        if sweep % thin == thin - 1:
            _record(group, trace, sweep // thin * rows)
        if law.has_outliers:
            height += update_errors(system, law, group, first_sweep + sweep)
            for epoch in range(len(group.outlier_totals)):
                probability = load_wide(group.filter.outlier_probabilities, epoch)
                group.outlier_totals[epoch] += total_of(probability)

        for move in range(moves.jumps + moves.walks):
            correction = _write_trial(proposal, group, move < moves.jumps, moves.walk_range)
            new_height = filter_curve(system_at(model, group.trial), group.filter, for_smoother)
            new_height += log_prior(model, group.trial)
            accepted = new_height - height + correction > -exponential(group.streams)
            height = where(accepted, new_height, height)
            for row in range(len(group.point)):
                kept = where(accepted, load_wide(group.trial, row), load_wide(group.point, row))
                store(group.point, row, kept)
    restore_subnormals(mode)


@part
def predict_group(model: Any, law: ErrorLaw, group: Group, sweeps: int, use_future: bool) -> Lanes:
    """Sweep over z and α with the parameters fixed, and then predict each epoch.

    The prediction is from the earlier epochs or from all others, and is left in the filter's
    residuals and variances. Return ln L, given the inflations.
    """
    mode = flush_subnormals()
    system = system_at(model, group.point)
    for _ in range(sweeps):
        filter_curve(system, group.filter, True)
        update_inflations(system, law, group)
    log_likelihood = filter_curve(system, group.filter, True)
    if use_future:
        smooth_curve(system, group.filter)
    restore_subnormals(mode)
    return log_likelihood
