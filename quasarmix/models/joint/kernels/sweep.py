"""The sweep of a joint fit: that of a single curve, then steps for the bands and instruments."""

from quasarmix.core.arrays import Floats
from quasarmix.core.compiled.jit import kernel
from quasarmix.core.compiled.lanes import load, store
from quasarmix.core.compiled.underflow import flush_subnormals, restore_subnormals
from quasarmix.mixture import ErrorLaw
from quasarmix.processes.drw.kernels.kalman import write_damping
from quasarmix.processes.drw.kernels.metropolis import position_of
from quasarmix.processes.drw.kernels.proposal import Proposal
from quasarmix.processes.drw.kernels.state import LN_SIGMA, STEP_SIZES, Hyperprior, point_at
from quasarmix.processes.drw.kernels.sweep import (
    Group,
    Moves,
    draw_mu,
    record,
    update_walk_and_errors,
)
from .design import Design, Work, with_mu_bounds, write_reduced, write_transforms
from .levels import draw_levels
from .walks import walk_parameters


@kernel
def run_sweeps(
    design: Design,
    prior: Hyperprior,
    law: ErrorLaw,
    proposal: Proposal,
    group: Group,
    work: Work,
    trace: Floats,
    sweep: int,
    thin: int,
    moves: Moves,
) -> None:
    """Fill `trace` with draws that are `thin` sweeps apart, from the sweep numbered `sweep`.

    Each sweep updates, in turn,

    1. the outliers, σ and τ, on the reduced curve, as for a single curve;
    2. the amplitude ratios, gains and jitters, by random walks;
    3. the levels and offsets, all together;
    4. μ.

    A draw has the rows of a single curve's draw, followed by those of `work.parameters`.
    """
    mode = flush_subnormals()
    streams = group.streams
    chains = group.chains
    state = chains.state
    parameters = work.parameters
    curve = work.reduced

    point = point_at(state, LN_SIGMA)
    write_damping(curve, point.ln_tau, chains.damping)
    density = write_transforms(design, parameters, work.transforms)
    bounded = with_mu_bounds(design, prior, parameters)
    write_reduced(design, work)
    current = position_of(curve, bounded, chains, point)
    draw_mu(streams, bounded, current, state)

    for first_row in range(0, len(trace), STEP_SIZES + len(parameters)):
        for _ in range(thin):
            current = update_walk_and_errors(
                curve, bounded, law, proposal, group, current, sweep, moves
            )
            current = walk_parameters(
                streams, design, prior, chains, work, current, density, moves.tuning_rate
            )
            if len(design.band) > 1:
                current = draw_levels(streams, design, prior, chains, work, current)

            # The reduced curve and the bounds of μ depend on the parameters that have just moved.
            density = write_transforms(design, parameters, work.transforms)
            bounded = with_mu_bounds(design, prior, parameters)
            write_reduced(design, work)
            # Where there are outliers, their update in the next sweep evaluates the position.
            if not law.has_outliers:
                current = position_of(curve, bounded, chains, current.point)
            draw_mu(streams, bounded, current, state)
            sweep += 1

        record(current.point, state, trace, first_row)
        for row in range(len(parameters)):
            store(trace, first_row + STEP_SIZES + row, load(parameters, row))
    restore_subnormals(mode)
