"""The partially collapsed Gibbs sweep. The latent curve is never drawn."""

from typing import NamedTuple

from numpy.random import Generator

from quasarmix.core.arrays import Floats
from quasarmix.core.compiled.jit import inlined, kernel, part
from quasarmix.core.compiled.lanes import WIDTH, load, store
from quasarmix.mixture import ErrorLaw
from quasarmix.processes import Curve
from .kalman import write_damping
from .leap import leap
from .metropolis import Position, jump, position_at, position_of, reflect, stretch_alphas, walk
from .outliers import update_outliers, update_theta_and_nu
from .proposal import Proposal
from .state import LN_SIGMA, MU, STEP_SIZES, Chains, Hyperprior, Point, point_at, process_at
from .truncated_normal import truncated_normal


class Moves(NamedTuple):
    """How much a sweep tries."""

    walks: int  # steps of the random walk
    reflects: bool
    leap_interval: int  # sweeps per `leap`, or 0 for none
    tuning_rate: float  # how fast step sizes adapt; it must be 0 for draws that are kept


@part
def draw_mu(rng: Generator, prior: Hyperprior, current: Position, state: Floats) -> None:
    """Draw μ, which the other steps integrate out, from its truncated normal conditional."""
    lower = (prior.mu_bounds[0] - current.mu_mean) / current.mu_sd
    upper = (prior.mu_bounds[1] - current.mu_mean) / current.mu_sd
    for lane in range(WIDTH):
        standard = truncated_normal(rng, lower[lane], upper[lane])
        state[MU, lane] = current.mu_mean[lane] + current.mu_sd[lane] * standard


@inlined
def update_walk_and_errors(
    rng: Generator,
    curve: Curve,
    prior: Hyperprior,
    law: ErrorLaw,
    proposal: Proposal,
    chains: Chains,
    outlier_counts: Floats,
    current: Position,
    sweep: int,
    moves: Moves,
) -> Position:
    """Update z and α; θ and ν; then σ, τ and the jitter, by a jump, a walk and a reflection.

    Where there are outliers to update, only the point of `current` need be up to date.
    """
    walks, reflects, leap_interval, tuning_rate = moves
    if law.has_outliers:
        process = process_at(current.point, prior.has_jitter)
        likelihood, outliers, statistic = update_outliers(
            rng, curve, law, process, chains, outlier_counts
        )
        current = position_at(prior, current.point, likelihood)
        update_theta_and_nu(rng, law, chains.state, len(curve.value), outliers, statistic)
        if law.all_outliers:
            current = stretch_alphas(
                rng, curve, prior, law, chains, current, statistic, tuning_rate
            )
        if leap_interval > 0 and sweep % leap_interval == 0:
            current = leap(rng, curve, prior, law, chains, current, proposal)
    current = jump(rng, curve, prior, chains, current, proposal)
    for step in range(sweep * walks, (sweep + 1) * walks):
        direction = step % (proposal.dimension + 1)
        current = walk(rng, curve, prior, chains, current, direction, tuning_rate)
    if reflects:
        current = reflect(rng, curve, prior, chains, current, proposal)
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
    rng: Generator,
    curve: Curve,
    prior: Hyperprior,
    law: ErrorLaw,
    proposal: Proposal,
    chains: Chains,
    outlier_counts: Floats,
    trace: Floats,
    sweep: int,
    thin: int,
    moves: Moves,
) -> None:
    """Fill `trace`, `STEP_SIZES` rows to a draw, with every `thin`-th sweep of four chains.

    `sweep` is the number of the first sweep.
    """
    state, point = chains.state, point_at(chains.state, LN_SIGMA)
    write_damping(curve, point.ln_tau, chains.damping)
    current = position_of(curve, prior, chains, point)
    draw_mu(rng, prior, current, state)
    for first_row in range(0, len(trace), STEP_SIZES):
        for _ in range(thin):
            current = update_walk_and_errors(
                rng, curve, prior, law, proposal, chains, outlier_counts, current, sweep, moves
            )
            draw_mu(rng, prior, current, state)
            sweep += 1
        record(current.point, state, trace, first_row)
