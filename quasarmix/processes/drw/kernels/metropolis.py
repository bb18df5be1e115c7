"""Metropolis-Hastings steps in σ, τ and the jitter, with μ and the latent curve integrated out."""

from typing import NamedTuple

from quasarmix.core.arrays import Floats
from quasarmix.core.compiled.elementary import exp
from quasarmix.core.compiled.jit import part
from quasarmix.core.compiled.lanes import (
    Lanes,
    Mask,
    any_lane,
    filled,
    load,
    sqrt,
    store,
    total_of,
    where,
    with_lane,
)
from quasarmix.core.compiled.random import Streams, exponential, student_t2
from quasarmix.core.compiled.truncated_normal import NEGLIGIBLE_TAIL, log_normal_mass
from quasarmix.processes import Curve
from .kalman import Likelihood, filter_curve, write_damping
from .proposal import Proposal
from .state import (
    ALONG_FIXED_RMS,
    ALONG_JITTER,
    ALONG_SIGMA,
    ALONG_TAU,
    STEP_SIZES,
    Chains,
    Hyperprior,
    Point,
    log_prior,
    process_at,
)

_TARGET_ACCEPTANCE = 0.4


class Position(NamedTuple):
    """A point, with what is known of it under the present error variances."""

    point: Point
    log_posterior: Lanes
    mu_mean: Lanes
    mu_sd: Lanes


@part
def position_at(prior: Hyperprior, point: Point, likelihood: Likelihood) -> Position:
    """Add the prior, and the share of the likelihood's μ that lies within its bounds."""
    mu_sd = 1.0 / sqrt(likelihood.mu_precision)
    lower = (prior.mu_bounds[0] - likelihood.mu_mean) / mu_sd
    upper = (prior.mu_bounds[1] - likelihood.mu_mean) / mu_sd
    total = likelihood.log_integral + log_prior(prior, point)
    bounded = (lower > -NEGLIGIBLE_TAIL) | (upper < NEGLIGIBLE_TAIL)
    for lane in range(len(total) if any_lane(bounded) else 0):
        if bounded[lane]:
            total = with_lane(total, lane, total[lane] + log_normal_mass(lower[lane], upper[lane]))
    return Position(point, total, likelihood.mu_mean, mu_sd)


@part
def position_of(curve: Curve, prior: Hyperprior, chains: Chains, point: Point) -> Position:
    """Evaluate a point whose τ is that of `chains.damping`."""
    process = process_at(point, prior.has_jitter)
    return position_at(prior, point, filter_curve(curve, process, chains.damping, chains.inflation))


@part
def decide(
    streams: Streams, current: Position, proposed: Position, correction: Lanes
) -> tuple[Position, Mask]:
    """Accept or reject in each lane. NaN is rejected."""
    threshold = -exponential(streams)
    accepted = proposed.log_posterior - current.log_posterior + correction > threshold
    point = Point(
        where(accepted, proposed.point.ln_sigma, current.point.ln_sigma),
        where(accepted, proposed.point.ln_tau, current.point.ln_tau),
        where(accepted, proposed.point.ln_jitter, current.point.ln_jitter),
    )
    return Position(
        point,
        where(accepted, proposed.log_posterior, current.log_posterior),
        where(accepted, proposed.mu_mean, current.mu_mean),
        where(accepted, proposed.mu_sd, current.mu_sd),
    ), accepted


@part
def adopt(accepted: Mask, proposed: Floats, kept: Floats) -> None:
    """Copy the accepted lanes of an array."""
    if any_lane(accepted):
        for epoch in range(len(kept)):
            # A single `where` would become a masked store, which is slow on AMD's processors.
            new = where(accepted, load(proposed, epoch), 0.0)
            store(kept, epoch, new + where(accepted, 0.0, load(kept, epoch)))


@part
def try_point(
    streams: Streams,
    curve: Curve,
    prior: Hyperprior,
    chains: Chains,
    current: Position,
    point: Point,
    correction: Lanes,
) -> tuple[Position, Mask]:
    """Propose `point`, with Hastings's `correction`: ln q(current) − ln q(proposed)."""
    moves_tau = any_lane(point.ln_tau != current.point.ln_tau)
    damping = chains.scratch if moves_tau else chains.damping
    if moves_tau:
        write_damping(curve, point.ln_tau, damping)
    likelihood = filter_curve(curve, process_at(point, prior.has_jitter), damping, chains.inflation)
    current, accepted = decide(streams, current, position_at(prior, point, likelihood), correction)
    if moves_tau:
        adopt(accepted, damping, chains.damping)
    return current, accepted


@part
def reflected_point(
    curve: Curve, prior: Hyperprior, chains: Chains, point: Point, proposal: Proposal
) -> Point:
    """Return the mirror image of ln σ about its conditional mode: overrelaxation (Adler 1981).

    σ follows the doubtful outliers, and this undoes the correlation that they give its draws. The
    mode is that of a parabola through fixed points, so that the move is its own inverse.
    """
    ln_sigma, ln_tau, ln_jitter = point
    centre = 0.5 * (proposal.centre[1, 0] + proposal.centre[2, 0])
    width = proposal.factor[1, 0, 0] + proposal.factor[2, 0, 0]
    slope = filled(ln_sigma, 0.0)
    bend = filled(ln_sigma, 0.0)
    for side in range(-1, 2):
        node = Point(filled(ln_sigma, centre + side * width), ln_tau, ln_jitter)
        height = position_of(curve, prior, chains, node).log_posterior
        slope += side * height
        bend += (2 - 3 * side * side) * height
    return Point(2 * centre + width * slope / bend - ln_sigma, ln_tau, ln_jitter)


@part
def draw_step(streams: Streams, state: Floats, direction: int) -> Lanes:
    """A symmetric step with heavy tails, since one size cannot suit two modes."""
    return student_t2(streams) * load(state, STEP_SIZES + direction)


@part
def tune(state: Floats, direction: int, accepted: Mask, rate: float) -> None:
    """Move a step size towards the target acceptance, by the evidence of all lanes together."""
    if rate > 0.0:
        sizes = load(state, STEP_SIZES + direction)
        acceptance = total_of(where(accepted, 1.0, 0.0)) / len(sizes)
        change = exp(filled(sizes, rate * (acceptance - _TARGET_ACCEPTANCE)))
        store(state, STEP_SIZES + direction, change * sizes)


@part
def walk(
    streams: Streams,
    curve: Curve,
    prior: Hyperprior,
    chains: Chains,
    current: Position,
    direction: int,
    tuning_rate: float,
) -> Position:
    """A random-walk step. The posterior's ridges run at fixed σ and at fixed rms."""
    step = draw_step(streams, chains.state, direction)
    ln_sigma, ln_tau, ln_jitter = current.point
    if direction == ALONG_SIGMA:
        ln_sigma += step
    elif direction == ALONG_TAU:
        ln_tau += step
    elif direction == ALONG_FIXED_RMS:
        ln_sigma -= 0.5 * step
        ln_tau += step
    elif direction == ALONG_JITTER:
        ln_jitter += step
    point = Point(ln_sigma, ln_tau, ln_jitter)
    current, accepted = try_point(streams, curve, prior, chains, current, point, filled(step, 0.0))
    tune(chains.state, direction, accepted, tuning_rate)
    return current
