"""A Metropolis-Hastings move of everything at once.

Outliers can be explained by their errors or by a large A. With few data both may be likely, and
a chain that changes one datum at a time seldom crosses between the two. This move proposes a point
near any of the modes that the pilot runs found, and new inflations to suit it.
"""

import math

from numpy.random import Generator

from quasarmix.core.arrays import Floats
from quasarmix.core.compiled.jit import part
from quasarmix.mixture import ErrorLaw
from quasarmix.mixture.kernels import Tail, log_t_height, propose_inflation
from .state import (
    LOG_A,
    NU,
    THETA,
    ChainState,
    Modes,
    Regression,
    log_a_prior,
    log_add,
    log_normal,
    set_residuals,
)

# Given this in place of an inflation, `propose_inflation` draws a new one.
_DRAW_ANEW = 0.0


@part
def _propose_point(rng: Generator, modes: Modes, point: Floats) -> None:
    """Choose a mode, and draw each free coordinate as centre + width × logit(uniform)."""
    mode = int(rng.random() * len(modes.centre))
    for j in modes.free:
        uniform = rng.random()
        value = modes.centre[mode, j] + modes.width[mode, j] * math.log(uniform / (1.0 - uniform))
        if j == THETA:
            point[j] = 1.0 / (1.0 + math.exp(-value))
        elif j == NU:
            point[j] = math.exp(value)
        else:
            point[j] = value


@part
def _log_proposal(modes: Modes, point: Floats) -> float:
    """Return ln Σ_modes Π_j e^(−d) / [width (1 + e^(−d))²], where d = |xⱼ − centre| / width."""
    total = -math.inf
    for mode in range(len(modes.centre)):
        log_density = 0.0
        for j in modes.free:
            value = point[j]
            if j == THETA:
                value = math.log(value / (1.0 - value))
            elif j == NU:
                value = math.log(value)
            width = modes.width[mode, j]
            distance = abs(value - modes.centre[mode, j]) / width
            log_density -= distance + math.log(width * (1.0 + math.exp(-distance)) ** 2)
        total = log_add(total, log_density)
    return total


@part
def _log_prior(regression: Regression, law: ErrorLaw, point: Floats) -> float:
    """Return the prior density of the coefficients c, ln A, logit θ and ln ν, up to a constant.

    It is ln p(ln A) + ln ν + a ln θ + b ln(1 − θ) − ½ |prior_targets − prior_rows @ c|².
    """
    total = log_a_prior(regression, point[LOG_A]) + math.log(point[NU])
    if law.has_theta:
        total += law.theta_a * math.log(point[THETA]) + law.theta_b * math.log1p(-point[THETA])
    for i in range(len(regression.design)):
        residual = regression.prior_targets[i]
        for j in range(len(regression.design)):
            residual -= regression.prior_rows[i, j] * point[j]
        total -= 0.5 * residual * residual
    return total


@part
def _log_weight(
    rng: Generator,
    regression: Regression,
    law: ErrorLaw,
    modes: Modes,
    state: ChainState,
    redraw: bool,
) -> float:
    """Return ln [p(y, inflations, point) / q(inflations, point)], where q is the proposal.

    If `redraw` is true, the state's inflations are first drawn from q given its point.
    """
    a = math.exp(state.point[LOG_A])
    theta = state.point[THETA]
    nu = state.point[NU]
    tail = Tail(theta / (1.0 - theta), nu, log_t_height(nu))

    total = 0.0
    for i in range(len(regression.y)):
        # Both are in units of the datum's stated variance.
        squared_residual = state.residual[i] ** 2 / regression.variance[i]
        relative_a = a / regression.variance[i]
        inflation = _DRAW_ANEW if redraw else state.inflation[i]
        inflation, log_ratio = propose_inflation(
            rng, law, tail, inflation, squared_residual, relative_a
        )
        state.inflation[i] = inflation
        total += log_ratio + log_normal(squared_residual, relative_a + inflation)
    return total + _log_prior(regression, law, state.point) - _log_proposal(modes, state.point)


@part
def jump(
    rng: Generator,
    regression: Regression,
    law: ErrorLaw,
    modes: Modes,
    state: ChainState,
    trial: ChainState,
) -> None:
    """Propose a new state in `trial`, and copy it to `state` if it is accepted.

    The proposal ignores the present state, so the acceptance ratio is that of the two weights.
    """
    for j in range(len(state.point)):
        trial.point[j] = state.point[j]
    _propose_point(rng, modes, trial.point)
    theta_is_valid = law.all_outliers or 0.0 < trial.point[THETA] < 1.0
    if not (theta_is_valid and law.nu_lower < trial.point[NU] < law.nu_upper):
        return
    set_residuals(regression, trial)

    trial_weight = _log_weight(rng, regression, law, modes, trial, True)
    present_weight = _log_weight(rng, regression, law, modes, state, False)
    if -rng.standard_exponential() < trial_weight - present_weight:
        for j in range(len(state.point)):
            state.point[j] = trial.point[j]
        for i in range(len(regression.y)):
            state.inflation[i] = trial.inflation[i]
            state.residual[i] = trial.residual[i]
