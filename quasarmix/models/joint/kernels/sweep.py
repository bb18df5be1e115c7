"""The sweep of a joint fit: that of a single curve, then the bands' and instruments' own steps."""

from numpy.random import Generator

from quasarmix.core.arrays import Floats
from quasarmix.core.compiled.jit import kernel
from quasarmix.core.compiled.lanes import load, store
from quasarmix.mixture import ErrorLaw
from quasarmix.processes.drw.kernels.kalman import write_damping
from quasarmix.processes.drw.kernels.metropolis import position_of
from quasarmix.processes.drw.kernels.proposal import Proposal
from quasarmix.processes.drw.kernels.state import LN_SIGMA, STEP_SIZES, Chains, Hyperprior, point_at
from quasarmix.processes.drw.kernels.sweep import Moves, draw_mu, record, update_walk_and_errors
from .design import Design, Work, tabulate, with_mu_bounds, write_reduced
from .levels import draw_levels
from .walks import walk_each


@kernel
def run_sweeps(
    rng: Generator,
    design: Design,
    prior: Hyperprior,
    law: ErrorLaw,
    proposal: Proposal,
    chains: Chains,
    work: Work,
    outlier_counts: Floats,
    trace: Floats,
    sweep: int,
    thin: int,
    moves: Moves,
) -> None:
    """Like `drw`'s, but each draw in `trace` goes on with the rows of `work.own`."""
    state, own, curve = chains.state, work.own, work.reduced
    point = point_at(state, LN_SIGMA)
    write_damping(curve, point.ln_tau, chains.damping)
    density, bounded = tabulate(design, own, work.table), with_mu_bounds(design, prior, own)
    write_reduced(design, work)
    current = position_of(curve, bounded, chains, point)
    draw_mu(rng, bounded, current, state)
    for first_row in range(0, len(trace), STEP_SIZES + len(own)):
        for _ in range(thin):
            current = update_walk_and_errors(
                rng, curve, bounded, law, proposal, chains, outlier_counts, current, sweep, moves
            )
            rate = moves.tuning_rate
            current = walk_each(rng, design, prior, chains, work, current, density, rate)
            if len(design.band) > 1:
                current = draw_levels(rng, design, prior, chains, work, current)
            density, bounded = tabulate(design, own, work.table), with_mu_bounds(design, prior, own)
            write_reduced(design, work)
            if not law.has_outliers:
                current = position_of(curve, bounded, chains, current.point)
            draw_mu(rng, bounded, current, state)
            sweep += 1
        record(current.point, state, trace, first_row)
        for row in range(len(own)):
            store(trace, first_row + STEP_SIZES + row, load(own, row))
