"""The update of every z and α with the latent curve integrated out, and of θ and ν given them."""

import math

from numpy.random import Generator

from quasarmix.core.arrays import Floats
from quasarmix.core.compiled.jit import inlined, part
from quasarmix.core.compiled.lanes import (
    WIDTH,
    Lanes,
    any_lane,
    entry,
    load,
    splat,
    where,
    with_lane,
)
from quasarmix.mixture import ErrorLaw
from quasarmix.mixture.kernels import Tail, draw_theta, log_t_height, update_inflation, update_nu
from quasarmix.processes import Curve
from .kalman import (
    Likelihood,
    advance,
    before_first_epoch,
    integrate_mu,
    leave_one_out,
    observe,
    write_future,
)
from .state import MU, NU, THETA, Chains, Process, stated_variance


@inlined
def _attempt_probability(odds: Lanes, chi_square: Lanes) -> Lanes:
    """How often to propose z = 1: roughly its posterior odds, at the cost of no exp or log."""
    rise = 0.04 * chi_square * chi_square
    probability = odds + odds * rise * rise
    return where(probability < 1.0, probability, 1.0)


@part
def update_outliers(
    rng: Generator,
    curve: Curve,
    law: ErrorLaw,
    process: Process,
    chains: Chains,
    outlier_counts: Floats,
) -> tuple[Likelihood, Lanes, Lanes]:
    """Update each epoch's inflation from its leave-one-out prediction, first to last.

    Return the new likelihood, the number of outliers and Σ (ln α + 1/α) over them. Each outlier
    also adds one to its epoch's `outlier_counts`.
    """
    state, inflations, damping, precisions, informations = chains
    mu, theta, nu = load(state, MU), load(state, THETA), load(state, NU)
    write_future(curve, process, mu, damping, inflations, precisions, informations)
    odds = theta / (1.0 - theta)
    outliers = alpha_statistic = t_height = clock = splat(0.0)
    for lane in range(WIDTH):
        t_height = with_lane(t_height, lane, log_t_height(nu[lane]))
        clock = with_lane(clock, lane, 1.0 / (1.0 - rng.random()))
    belief, sums = before_first_epoch(process.stationary_variance)
    for epoch in range(len(curve.value)):
        value, stated = entry(curve.value, epoch), stated_variance(curve, process, epoch)
        belief = advance(belief, load(damping, epoch), process.stationary_variance)
        residual, variance = leave_one_out(
            belief, mu, value, load(precisions, epoch), load(informations, epoch)
        )
        attempt = _attempt_probability(odds, residual * residual / (variance + stated))
        # One uniform number serves until the chance of no attempt so far falls below it.
        inflation = load(inflations, epoch)
        clock *= where(inflation != 1.0, 1.0, 1.0 - attempt)
        due = (inflation != 1.0) | (clock < 1.0)
        if any_lane(due):
            squared_residual, variance = residual * residual / stated, variance / stated
            for lane in range(WIDTH):
                if not due[lane]:
                    continue
                if clock[lane] < 1.0:
                    clock = with_lane(clock, lane, 1.0 / (1.0 - rng.random()))
                tail = Tail(odds[lane], nu[lane], t_height[lane])
                datum = (inflation[lane], squared_residual[lane], variance[lane], attempt[lane])
                alpha = inflations[epoch, lane] = update_inflation(rng, law, tail, *datum)
                inflation = with_lane(inflation, lane, alpha)
                if alpha != 1.0:
                    outlier_counts[epoch] += 1.0
                    outliers += with_lane(splat(0.0), lane, 1.0)
                    alpha_statistic += with_lane(splat(0.0), lane, math.log(alpha) + 1.0 / alpha)
        belief, sums = observe(belief, sums, epoch, value, inflation * stated)
    return integrate_mu(belief, sums), outliers, alpha_statistic


@part
def update_theta_and_nu(
    rng: Generator, law: ErrorLaw, state: Floats, count: int, outliers: Lanes, statistic: Lanes
) -> None:
    """Update θ and ν from what `update_outliers` returned for `count` epochs."""
    for lane in range(WIDTH):
        state[THETA, lane] = draw_theta(rng, law, outliers[lane], count)
        if law.has_nu:
            state[NU, lane] = update_nu(rng, law, state[NU, lane], outliers[lane], statistic[lane])
