"""Metropolis-Hastings steps in σ, τ and the jitter, with μ and the latent curve integrated out."""

import math
from typing import NamedTuple

from numpy.random import Generator

from quasarmix.core.arrays import Floats
from quasarmix.core.compiled.elementary import exp, log
from quasarmix.core.compiled.jit import part
from quasarmix.core.compiled.lanes import (
    WIDTH,
    Lanes,
    Mask,
    any_lane,
    load,
    splat,
    sqrt,
    store,
    where,
    with_lane,
)
from quasarmix.mixture import ErrorLaw
from quasarmix.mixture.kernels import log_alpha_density
from quasarmix.processes import Curve
from .kalman import Likelihood, filter_curve, write_damping
from .proposal import Proposal, draw_proposal, hastings_correction
from .state import (
    ALONG_FIXED_RMS,
    ALONG_JITTER,
    ALONG_NU,
    ALONG_SIGMA,
    ALONG_TAU,
    NU,
    STEP_SIZES,
    Chains,
    Hyperprior,
    Point,
    log_prior,
    process_at,
)
from .truncated_normal import NEGLIGIBLE_TAIL, log_normal_mass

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
    rng: Generator, current: Position, proposed: Position, correction: Lanes
) -> tuple[Position, Mask]:
    """Accept or reject in each lane. NaN is rejected."""
    threshold = splat(0.0)
    for lane in range(WIDTH):
        threshold = with_lane(threshold, lane, -rng.standard_exponential())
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
            store(kept, epoch, where(accepted, load(proposed, epoch), load(kept, epoch)))


@part
def _try_point(
    rng: Generator,
    curve: Curve,
    prior: Hyperprior,
    chains: Chains,
    current: Position,
    point: Point,
    correction: Lanes,
) -> tuple[Position, Mask]:
    moves_tau = any_lane(point.ln_tau != current.point.ln_tau)
    damping = chains.scratch if moves_tau else chains.damping
    if moves_tau:
        write_damping(curve, point.ln_tau, damping)
    likelihood = filter_curve(curve, process_at(point, prior.has_jitter), damping, chains.inflation)
    current, accepted = decide(rng, current, position_at(prior, point, likelihood), correction)
    if moves_tau:
        adopt(accepted, damping, chains.damping)
    return current, accepted


@part
def jump(
    rng: Generator,
    curve: Curve,
    prior: Hyperprior,
    chains: Chains,
    current: Position,
    proposal: Proposal,
) -> Position:
    """An independence step, which can land anywhere, in either mode."""
    point = draw_proposal(rng, proposal)
    correction = hastings_correction(proposal, current.point, point)
    return _try_point(rng, curve, prior, chains, current, point, correction)[0]


@part
def reflect(
    rng: Generator,
    curve: Curve,
    prior: Hyperprior,
    chains: Chains,
    current: Position,
    proposal: Proposal,
) -> Position:
    """Try the mirror image of ln σ about its conditional mode: overrelaxation (Adler 1981).

    σ follows the doubtful outliers, and this undoes the correlation that they give its draws. The
    mode is that of a parabola through fixed points, so that the move is its own inverse.
    """
    ln_sigma, ln_tau, ln_jitter = current.point
    centre = 0.5 * (proposal.centre[1, 0] + proposal.centre[2, 0])
    width = proposal.factor[1, 0, 0] + proposal.factor[2, 0, 0]
    slope = bend = splat(0.0)
    for side in range(-1, 2):
        point = Point(splat(centre + side * width), ln_tau, ln_jitter)
        height = position_of(curve, prior, chains, point).log_posterior
        slope, bend = slope + side * height, bend + (2 - 3 * side * side) * height
    point = Point(2 * centre + width * slope / bend - ln_sigma, ln_tau, ln_jitter)
    return _try_point(rng, curve, prior, chains, current, point, splat(0.0))[0]


@part
def draw_step(rng: Generator, state: Floats, direction: int) -> Lanes:
    """A symmetric step with heavy tails, since one size cannot suit two modes."""
    step = splat(0.0)
    for lane in range(WIDTH):
        step = with_lane(step, lane, rng.standard_normal() / math.sqrt(1.0 - rng.random()))
    return step * load(state, STEP_SIZES + direction)


@part
def tune(state: Floats, direction: int, accepted: Mask, rate: float) -> None:
    if rate > 0.0:
        change = exp(rate * (where(accepted, 1.0, 0.0) - _TARGET_ACCEPTANCE))
        store(state, STEP_SIZES + direction, change * load(state, STEP_SIZES + direction))


@part
def walk(
    rng: Generator,
    curve: Curve,
    prior: Hyperprior,
    chains: Chains,
    current: Position,
    direction: int,
    tuning_rate: float,
) -> Position:
    """A random-walk step. The posterior's ridges run at fixed σ and at fixed rms."""
    step = draw_step(rng, chains.state, direction)
    ln_sigma, ln_tau, ln_jitter = current.point
    if direction == ALONG_SIGMA:
        ln_sigma += step
    elif direction == ALONG_TAU:
        ln_tau += step
    elif direction == ALONG_FIXED_RMS:
        ln_sigma, ln_tau = ln_sigma - 0.5 * step, ln_tau + step
    elif direction == ALONG_JITTER:
        ln_jitter += step
    point = Point(ln_sigma, ln_tau, ln_jitter)
    current, accepted = _try_point(rng, curve, prior, chains, current, point, splat(0.0))
    tune(chains.state, direction, accepted, tuning_rate)
    return current


@part
def stretch_alphas(
    rng: Generator,
    curve: Curve,
    prior: Hyperprior,
    law: ErrorLaw,
    chains: Chains,
    current: Position,
    alpha_statistic: Lanes,
    tuning_rate: float,
) -> Position:
    """Move ν and scale every ln α by √(ν/ν′) with it, under Student's t errors.

    Given all n of the α, ν can move by only √(2/n) of itself, however little the data say of it.
    """
    count, nu = len(curve.value), load(chains.state, NU)
    step = draw_step(rng, chains.state, ALONG_NU)
    new_nu, stretch, new_statistic = nu * exp(step), exp(-0.5 * step), splat(0.0)
    for epoch in range(count):
        ln_alpha = stretch * log(load(chains.inflation, epoch))
        alpha = exp(ln_alpha)
        store(chains.scratch, epoch, alpha)
        new_statistic += ln_alpha + 1.0 / alpha
    correction = step * (1.0 - 0.5 * count)  # the Jacobians of ν and of the ln α
    for lane in range(WIDTH):
        change = -math.inf
        if law.nu_lower < new_nu[lane] < law.nu_upper:
            change = log_alpha_density(new_nu[lane], float(count), new_statistic[lane])
            change -= log_alpha_density(nu[lane], float(count), alpha_statistic[lane])
        correction = with_lane(correction, lane, correction[lane] + change)
    process = process_at(current.point, prior.has_jitter)
    likelihood = filter_curve(curve, process, chains.damping, chains.scratch)
    proposed = position_at(prior, current.point, likelihood)
    current, accepted = decide(rng, current, proposed, correction)
    adopt(accepted, chains.scratch, chains.inflation)
    store(chains.state, NU, where(accepted, new_nu, nu))
    tune(chains.state, ALONG_NU, accepted, tuning_rate)
    return current
