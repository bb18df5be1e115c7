"""The partially collapsed Gibbs sweep. The latent curve is never drawn."""

from numpy.random import Generator

from quasarmix.core.arrays import Floats
from quasarmix.core.compiled.jit import kernel, part
from quasarmix.core.compiled.lanes import WIDTH, load, store
from quasarmix.mixture import ErrorLaw
from .kalman import filter_curve, write_damping
from .leap import leap
from .metropolis import Position, jump, position_at, stretch_alphas, walk
from .model import LN_SIGMA, MU, STEP_SIZES, Chains, Curve, Hyperprior, point_at, process_at
from .outliers import update_outliers, update_theta_and_nu
from .proposal import Proposal
from .truncated_normal import truncated_normal


@part
def _draw_mu(rng: Generator, prior: Hyperprior, current: Position, state: Floats) -> None:
    for lane in range(WIDTH):
        mean, sd = current.mu_mean[lane], current.mu_sd[lane]
        lower, upper = (prior.mu_bounds[0] - mean) / sd, (prior.mu_bounds[1] - mean) / sd
        state[MU, lane] = mean + sd * truncated_normal(rng, lower, upper)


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
    walks: int,
    leap_interval: int,
    tuning_rate: float,
) -> None:
    """Fill `trace`, `STEP_SIZES` rows to a draw, with every `thin`-th sweep of four chains.

    A sweep updates z and α; θ and ν; σ, τ and the jitter by one jump and `walks` steps of a
    random walk; then μ. Every `leap_interval`-th sweep, if that is not 0, also tries a `leap`.
    Step sizes adapt at `tuning_rate`, which must be 0 for draws that are kept. `sweep` is the
    number of the first sweep.
    """
    state, point = chains.state, point_at(chains.state, LN_SIGMA)
    write_damping(curve, point.ln_tau, chains.damping)
    process = process_at(point, prior.has_jitter)
    current = position_at(
        prior, point, filter_curve(curve, process, chains.damping, chains.inflation)
    )
    _draw_mu(rng, prior, current, state)
    for first_row in range(0, len(trace), STEP_SIZES):
        for _ in range(thin):
            if law.has_outliers:
                process = process_at(current.point, prior.has_jitter)
                likelihood, outliers, statistic = update_outliers(
                    rng, curve, law, process, chains, outlier_counts
                )
                current = position_at(prior, current.point, likelihood)
                update_theta_and_nu(rng, law, state, len(curve.value), outliers, statistic)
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
            _draw_mu(rng, prior, current, state)
            sweep += 1
        for row in range(3):
            store(state, LN_SIGMA + row, current.point[row])
        for row in range(STEP_SIZES):
            store(trace, first_row + row, load(state, row))
