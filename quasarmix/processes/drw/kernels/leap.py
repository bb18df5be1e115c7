"""A joint proposal of σ, τ, the jitter, θ, ν and every z and α.

Steps that hold the outliers fixed move σ and ν only slowly where many epochs are doubtful. And a
short curve can be read as a signal or as a constant with many outliers, between which such steps
pass only once in thousands of sweeps.

So each epoch's state is written as two random numbers whose meaning depends on the parameters: a
t₂ variate that places α under the proposal q of `mixture.lane_kernels`, and a uniform number that
makes it an outlier if it is below W/(1 + W). The leap holds those numbers and changes the
parameters. The epochs then change only as far as they must, and the acceptance ratio is

    [likelihood × prior × Π prior(z, α) / proposal(z, α)] at the new state over the old.
"""

import math
from typing import NamedTuple

from quasarmix.core.arrays import Floats
from quasarmix.core.compiled.elementary import exp, log
from quasarmix.core.compiled.jit import inlined, part
from quasarmix.core.compiled.lanes import (
    Lanes,
    Mask,
    entry,
    filled,
    load,
    maximum,
    minimum,
    store,
    where,
)
from quasarmix.core.compiled.random import Streams, student_t2, uniform
from quasarmix.mixture import ErrorLaw
from quasarmix.mixture.lane_kernels import (
    Site,
    Tail,
    Weight,
    alpha_at,
    folded_nu,
    inverse_logit,
    is_outlying,
    log_nu_prior,
    log_theta_density,
    logit,
    prior_over_proposal,
    site_of,
    tail_of,
    variate_of,
    with_likelihood,
)
from quasarmix.processes import Curve
from .kalman import (
    Belief,
    Likelihood,
    advance,
    before_first_epoch,
    integrate_mu,
    leave_one_out,
    observe,
    write_damping,
    write_future,
)
from .metropolis import Position, adopt, decide, position_at
from .state import NU, THETA, Chains, Hyperprior, Point, Process, process_at, stated_variance

# Odds beyond this would be lost in the rounding of a uniform number.
_LARGEST_ODDS = 1e4


class Leap(NamedTuple):
    """The arrays that only a leap needs. Those of `Chains` serve for the present state."""

    #: A typical inflation of each epoch, with which the later epochs help to predict it.
    usual_inflation: Floats
    #: These have the shape of `Chains.inflation`. The first ends up with the proposed inflations.
    precisions: Floats
    informations: Floats
    damping: Floats
    #: The sizes of the steps in logit θ and in ln ν.
    theta_step: float
    nu_step: float


class _Side(NamedTuple):
    """The parameters before or after a leap, with the arrays that follow from them."""

    process: Process
    tail: Tail
    damping: Floats
    precisions: Floats
    informations: Floats


@inlined
def _site(
    law: ErrorLaw,
    side: _Side,
    belief: Belief,
    epoch: int,
    value: Lanes,
    stated: Lanes,
    choice: Lanes,
) -> Site:
    """Describe an epoch as if μ were 0, the median, which is close enough for a proposal."""
    precision = load(side.precisions, epoch)
    information = load(side.informations, epoch)
    residual, variance = leave_one_out(belief, filled(stated, 0.0), value, precision, information)
    scale = 1.0 / stated
    return site_of(law, side.tail, residual * scale * residual, variance * scale, choice)


@inlined
def _odds(site: Site, prior_weight: Weight, alpha: Lanes) -> Lanes:
    """The odds with which an epoch is proposed as an outlier: W, within limits."""
    weight = with_likelihood(prior_weight, site, alpha)
    odds = exp(weight.exponent + site.offset) * weight.factor
    return minimum(maximum(odds, 1.0 / _LARGEST_ODDS), _LARGEST_ODDS)


@inlined
def _importance(law: ErrorLaw, tail: Tail, is_outlier: Mask, prior: Weight, odds: Lanes) -> Weight:
    """Return prior(z, α) / proposal(z, α) of one epoch, over 1 − θ."""
    exponent = where(is_outlier, prior.exponent + tail.log_height, 0.0)
    if law.all_outliers:
        return Weight(exponent, prior.factor)
    return Weight(exponent, (1.0 + odds) * where(is_outlier, prior.factor / odds, 1.0))


@part
def _carry_outliers(
    streams: Streams, curve: Curve, law: ErrorLaw, inflations: Floats, old: _Side, new: _Side
) -> tuple[Likelihood, Lanes]:
    """Carry each epoch's state over to the new parameters, and put it in ``new.precisions``.

    Return the new likelihood, and Σ ln of the new `_importance` over the old.
    """
    total = filled(old.tail.nu, 0.0)
    belief, sums = before_first_epoch(total)
    new_belief, new_sums = before_first_epoch(total)
    for epoch in range(len(curve.value)):
        value = entry(curve.value, epoch)
        choice = uniform(streams)

        # Recover the two random numbers, drawing what the present state leaves open.
        inflation = load(inflations, epoch)
        stated = stated_variance(curve, old.process, epoch)
        belief = advance(belief, load(old.damping, epoch), old.process.stationary_variance)
        site = _site(law, old, belief, epoch, value, stated, choice)
        is_outlier = is_outlying(law, inflation)
        t = where(is_outlier, variate_of(law, site, log(inflation)), student_t2(streams))
        alpha, ln_alpha = alpha_at(law, site, t)
        prior = prior_over_proposal(law, old.tail, site, alpha, ln_alpha, t)
        odds = _odds(site, prior, alpha)
        before = _importance(law, old.tail, is_outlier, prior, odds)
        threshold = where(is_outlier, odds, 1.0) * uniform(streams) + where(is_outlier, 0.0, odds)
        threshold /= 1.0 + odds
        belief, sums = observe(belief, sums, epoch, value, inflation * stated)

        # Read them under the new parameters.
        stated = stated_variance(curve, new.process, epoch)
        new_belief = advance(new_belief, load(new.damping, epoch), new.process.stationary_variance)
        site = _site(law, new, new_belief, epoch, value, stated, choice)
        alpha, ln_alpha = alpha_at(law, site, t)
        prior = prior_over_proposal(law, new.tail, site, alpha, ln_alpha, t)
        odds = _odds(site, prior, alpha)
        is_outlier = threshold * (1.0 + odds) < (
            filled(odds, math.inf) if law.all_outliers else odds
        )
        after = _importance(law, new.tail, is_outlier, prior, odds)
        inflation = where(is_outlier, alpha, 1.0)
        store(new.precisions, epoch, inflation)
        new_belief, new_sums = observe(new_belief, new_sums, epoch, value, inflation * stated)

        total += (after.exponent - before.exponent) + log(after.factor / before.factor)
    return integrate_mu(new_belief, new_sums), total


@part
def leap(
    streams: Streams,
    curve: Curve,
    prior: Hyperprior,
    law: ErrorLaw,
    chains: Chains,
    current: Position,
    point: Point,
    correction: Lanes,
    work: Leap,
) -> Position:
    """Propose `point`, with Hastings's `correction` for it, and steps in ln ν and logit θ."""
    state = chains.state
    zero = filled(correction, 0.0)
    theta = load(state, THETA)
    nu = load(state, NU)
    log_odds = logit(theta)
    new_log_odds = log_odds
    new_nu = nu
    if law.has_theta:
        new_log_odds += work.theta_step * student_t2(streams)
        # With the factor 1 − θ of each epoch, which `_importance` leaves out.
        a = zero + law.theta_a
        b = zero + (law.theta_b + len(curve.value))
        correction += log_theta_density(new_log_odds, a, b) - log_theta_density(log_odds, a, b)
    if law.has_nu:
        new_nu = folded_nu(law, nu * exp(work.nu_step * student_t2(streams)))
        correction += log_nu_prior(law, new_nu) - log_nu_prior(law, nu)

    old = _Side(
        process_at(current.point, prior.has_jitter),
        tail_of(law, log_odds, nu),
        chains.damping,
        chains.scratch,
        chains.more_scratch,
    )
    new = _Side(
        process_at(point, prior.has_jitter),
        tail_of(law, new_log_odds, new_nu),
        work.damping,
        work.precisions,
        work.informations,
    )
    write_damping(curve, point.ln_tau, new.damping)
    for side in (old, new):
        usual = work.usual_inflation
        write_future(
            curve, side.process, zero, side.damping, usual, side.precisions, side.informations
        )
    likelihood, importance = _carry_outliers(streams, curve, law, chains.inflation, old, new)

    proposed = position_at(prior, point, likelihood)
    current, accepted = decide(streams, current, proposed, correction + importance)
    adopt(accepted, new.precisions, chains.inflation)
    adopt(accepted, new.damping, chains.damping)
    store(state, NU, where(accepted, new_nu, nu))
    if law.has_theta:
        store(state, THETA, where(accepted, inverse_logit(new_log_odds), theta))
    return current
