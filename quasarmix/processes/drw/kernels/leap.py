"""A joint proposal of σ, τ, the jitter, ν and every z and α.

A short curve can be read as a signal or as a constant source with many outliers. Steps that hold
either the outliers or σ and τ fixed pass between those readings only once in thousands of sweeps.
"""

import math

from numpy.random import Generator

from quasarmix.core.arrays import Floats
from quasarmix.core.compiled.jit import part
from quasarmix.core.compiled.lanes import WIDTH, Lanes, entry, load, splat, store, where, with_lane
from quasarmix.mixture import ErrorLaw
from quasarmix.mixture.kernels import Tail, log_t_height, propose_inflation
from quasarmix.processes import Curve
from .kalman import Likelihood, advance, before_first_epoch, integrate_mu, observe, write_damping
from .metropolis import Position, adopt, decide, position_at
from .proposal import Proposal, draw_proposal, hastings_correction
from .state import NU, THETA, Chains, Hyperprior, Process, process_at, stated_variance

# The proposal alone takes μ to be this near the median, so that it can judge the first epochs.
_MU_VARIANCE = 0.1


@part
def _propose_in_turn(
    rng: Generator,
    curve: Curve,
    law: ErrorLaw,
    process: Process,
    theta: Lanes,
    nu: Lanes,
    damping: Floats,
    inflations: Floats,
) -> tuple[Likelihood, Lanes]:
    """Draw each inflation that is 0 from the epochs before it, with μ integrated out.

    Return the likelihood, and Σ ln (prior / proposal) of all the inflations.
    """
    odds, t_height, total = theta / (1.0 - theta), splat(0.0), splat(0.0)
    for lane in range(WIDTH):
        t_height = with_lane(t_height, lane, log_t_height(nu[lane]))
    mu_precision = 1.0 / (_MU_VARIANCE + process.stationary_variance)
    belief, sums = before_first_epoch(process.stationary_variance)
    for epoch in range(len(curve.value)):
        value, stated = entry(curve.value, epoch), stated_variance(curve, process, epoch)
        belief = advance(belief, load(damping, epoch), process.stationary_variance)
        mu_shift = belief.mu_weight / (sums.constant_constant + mu_precision)
        residual = value - belief.level - mu_shift * sums.data_constant
        variance = (belief.spread / belief.determinant + mu_shift * belief.mu_weight) / stated
        squared_residual = residual * residual / stated
        for lane in range(WIDTH):
            tail = Tail(odds[lane], nu[lane], t_height[lane])
            datum = (inflations[epoch, lane], squared_residual[lane], variance[lane])
            inflations[epoch, lane], log_ratio = propose_inflation(rng, law, tail, *datum)
            total += with_lane(splat(0.0), lane, log_ratio)
        belief, sums = observe(belief, sums, epoch, value, load(inflations, epoch) * stated)
    return integrate_mu(belief, sums), total


@part
def leap(
    rng: Generator,
    curve: Curve,
    prior: Hyperprior,
    law: ErrorLaw,
    chains: Chains,
    current: Position,
    proposal: Proposal,
) -> Position:
    """One Metropolis-Hastings step. ν is proposed uniformly in its logarithm."""
    state, inflation, damping, new_inflation, new_damping = chains
    theta, nu, point = load(state, THETA), load(state, NU), draw_proposal(rng, proposal)
    new_nu, correction = nu, hastings_correction(proposal, current.point, point)
    for lane in range(WIDTH if law.has_nu else 0):
        drawn = law.nu_lower * (law.nu_upper / law.nu_lower) ** rng.random()
        new_nu = with_lane(new_nu, lane, drawn)
        correction += with_lane(splat(0.0), lane, math.log(drawn / nu[lane]))
    for epoch in range(len(curve.value)):
        store(new_inflation, epoch, splat(0.0))
    write_damping(curve, point.ln_tau, new_damping)
    process = process_at(point, prior.has_jitter)
    likelihood, forwards = _propose_in_turn(
        rng, curve, law, process, theta, new_nu, new_damping, new_inflation
    )
    process = process_at(current.point, prior.has_jitter)
    backwards = _propose_in_turn(rng, curve, law, process, theta, nu, damping, inflation)[1]
    proposed = position_at(prior, point, likelihood)
    current, accepted = decide(rng, current, proposed, correction + forwards - backwards)
    adopt(accepted, new_inflation, inflation)
    adopt(accepted, new_damping, damping)
    store(state, NU, where(accepted, new_nu, nu))
    return current
