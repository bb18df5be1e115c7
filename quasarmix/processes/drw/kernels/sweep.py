"""The partially collapsed Gibbs sweep. The latent curve is never drawn."""

from typing import NamedTuple

from quasarmix.core.arrays import Floats
from quasarmix.core.compiled.jit import inlined, kernel, part
from quasarmix.core.compiled.lanes import filled, load, store
from quasarmix.core.compiled.random import Streams
from quasarmix.core.compiled.truncated_normal import truncated_normal
from quasarmix.core.compiled.underflow import flush_subnormals, restore_subnormals
from quasarmix.mixture import ErrorLaw
from quasarmix.mixture.lane_kernels import update_theta_and_nu
from quasarmix.processes import Curve
from .kalman import write_damping
from .leap import Leap, leap
from .metropolis import Position, position_at, position_of, reflected_point, try_point, walk
from .outliers import update_outliers
from .proposal import Proposal, draw_proposal, hastings_correction
from .state import (
    LN_SIGMA,
    MU,
    NU,
    STEP_SIZES,
    THETA,
    Chains,
    Hyperprior,
    Point,
    point_at,
    process_at,
)


class Moves(NamedTuple):
    """How much a sweep tries."""

    #: Independence steps.
    jumps: int
    #: Steps of the random walk, which are taken in every `walk_interval`-th sweep.
    walks: int
    walk_interval: int
    #: Whether ln σ is mirrored about its mode.
    reflects: bool
    #: Sweeps per fresh draw of θ. In the others it is mirrored.
    theta_interval: int
    #: Sweeps per `leap`, or 0 for none. A leap takes the place of a jump.
    leap_interval: int
    #: How fast step sizes adapt. It must be 0 for draws that are kept.
    tuning_rate: float


class Group(NamedTuple):
    """All that a sweep of one group of lanes changes or needs room for."""

    streams: Streams
    chains: Chains
    leap: Leap
    #: For each epoch, the sum over lanes and sweeps of its probability of being an outlier.
    outlier_totals: Floats


@part
def draw_mu(streams: Streams, prior: Hyperprior, current: Position, state: Floats) -> None:
    """Draw μ, which the other steps integrate out, from its truncated normal conditional."""
    lower = (prior.mu_bounds[0] - current.mu_mean) / current.mu_sd
    upper = (prior.mu_bounds[1] - current.mu_mean) / current.mu_sd
    store(state, MU, current.mu_mean + current.mu_sd * truncated_normal(streams, lower, upper))


@inlined
def update_walk_and_errors(
    curve: Curve,
    prior: Hyperprior,
    law: ErrorLaw,
    proposal: Proposal,
    group: Group,
    current: Position,
    sweep: int,
    moves: Moves,
) -> Position:
    """Update z and α; θ and ν; and then σ, τ and the jitter.

    Where there are outliers to update, only the point of `current` need be up to date.
    """
    streams, chains, work, outlier_totals = group
    leaps = False
    if law.has_outliers:
        process = process_at(current.point, prior.has_jitter)
        likelihood, outliers = update_outliers(streams, curve, law, process, chains, outlier_totals)
        current = position_at(prior, current.point, likelihood)
        reflects_theta = sweep % moves.theta_interval > 0
        state = chains.state
        theta, nu = update_theta_and_nu(
            streams,
            law,
            load(state, THETA),
            load(state, NU),
            len(curve.value),
            outliers,
            reflects_theta,
        )
        store(state, THETA, theta)
        store(state, NU, nu)
        leaps = moves.leap_interval > 0 and sweep % moves.leap_interval == 0

    for jump in range(moves.jumps):
        point = draw_proposal(streams, proposal)
        correction = hastings_correction(proposal, current.point, point)
        if leaps and jump == 0:
            current = leap(streams, curve, prior, law, chains, current, point, correction, work)
        else:
            current = try_point(streams, curve, prior, chains, current, point, correction)[0]

    if sweep % moves.walk_interval == 0:
        first_step = sweep // moves.walk_interval * moves.walks
        for step in range(first_step, first_step + moves.walks):
            direction = step % (proposal.dimension + 1)
            current = walk(streams, curve, prior, chains, current, direction, moves.tuning_rate)
    if moves.reflects:
        point = reflected_point(curve, prior, chains, current.point, proposal)
        no_correction = filled(point.ln_sigma, 0.0)
        current = try_point(streams, curve, prior, chains, current, point, no_correction)[0]
    return current


@inlined
def record(point: Point, state: Floats, trace: Floats, first_row: int) -> None:
    """Put the point in the state, and the state's parameters in a trace."""
    for row in range(3):
        store(state, LN_SIGMA + row, point[row])
    for row in range(STEP_SIZES):
        store(trace, first_row + row, load(state, row))


@kernel
def run_sweeps(
    curve: Curve,
    prior: Hyperprior,
    law: ErrorLaw,
    proposal: Proposal,
    group: Group,
    trace: Floats,
    sweep: int,
    thin: int,
    moves: Moves,
) -> None:
    """Fill `trace`, `STEP_SIZES` rows to a draw, with every `thin`-th sweep of one group.

    `sweep` is the number of the first sweep.
    """
    mode = flush_subnormals()
    chains = group.chains
    point = point_at(chains.state, LN_SIGMA)
    write_damping(curve, point.ln_tau, chains.damping)
    current = position_of(curve, prior, chains, point)
    draw_mu(group.streams, prior, current, chains.state)
    for first_row in range(0, len(trace), STEP_SIZES):
        for _ in range(thin):
            current = update_walk_and_errors(
                curve, prior, law, proposal, group, current, sweep, moves
            )
            draw_mu(group.streams, prior, current, chains.state)
            sweep += 1
        record(current.point, chains.state, trace, first_row)
    restore_subnormals(mode)
