"""A Metropolis-Hastings move of everything at once.

Outliers can be explained by their errors or by a large A. With few data both may be likely, and
one datum at a time the chain seldom crosses between them. This move proposes a point from near
any of the modes that the pilot runs found, and new inflations to suit it.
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
    Model,
    Modes,
    State,
    log_a_prior,
    log_add,
    log_normal,
    set_residuals,
)


@part
def _propose_point(rng: Generator, modes: Modes, point: Floats) -> None:
    mode = int(rng.random() * len(modes.centre))
    for j in modes.free:
        uniform = rng.random()
        value = modes.centre[mode, j] + modes.width[mode, j] * math.log(uniform / (1.0 - uniform))
        if j == THETA:
            value = 1.0 / (1.0 + math.exp(-value))
        point[j] = math.exp(value) if j == NU else value


@part
def _log_proposal(modes: Modes, point: Floats) -> float:
    total = -math.inf
    for mode in range(len(modes.centre)):
        log_density = 0.0
        for j in modes.free:
            value = point[j] / (1.0 - point[j]) if j == THETA else point[j]
            if j in (THETA, NU):
                value = math.log(value)
            distance = abs(value - modes.centre[mode, j]) / modes.width[mode, j]
            log_density -= distance + math.log(
                modes.width[mode, j] * (1.0 + math.exp(-distance)) ** 2
            )
        total = log_add(total, log_density)
    return total


@part
def _log_prior(model: Model, law: ErrorLaw, point: Floats) -> float:
    """The prior in the coordinates of `Modes`."""
    total = log_a_prior(model, point[LOG_A]) + math.log(point[NU])
    if law.has_theta:
        total += law.theta_a * math.log(point[THETA]) + law.theta_b * math.log1p(-point[THETA])
    for i in range(len(model.design)):
        misfit = model.prior_targets[i]
        for j in range(len(model.design)):
            misfit -= model.prior_rows[i, j] * point[j]
        total -= 0.5 * misfit * misfit
    return total


@part
def _log_weight(rng: Generator, model: Model, law: ErrorLaw, state: State, redraw: bool) -> float:
    """ln [p(y, inflations | point) / q(inflations | point)], after drawing from q if `redraw`."""
    a, theta, nu = math.exp(state.point[LOG_A]), state.point[THETA], state.point[NU]
    tail, total = Tail(theta / (1.0 - theta), nu, log_t_height(nu)), 0.0
    for i in range(len(model.y)):
        square, spread = state.residual[i] ** 2 / model.variance[i], a / model.variance[i]
        state.inflation[i], log_ratio = propose_inflation(
            rng, law, tail, 0.0 if redraw else state.inflation[i], square, spread
        )
        total += log_ratio + log_normal(square, spread + state.inflation[i])
    return total


@part
def jump(
    rng: Generator, model: Model, law: ErrorLaw, modes: Modes, state: State, trial: State
) -> None:
    """Propose a new state in `trial`, and copy it to `state` if it is accepted."""
    for j in range(len(state.point)):
        trial.point[j] = state.point[j]
    _propose_point(rng, modes, trial.point)
    theta_is_valid = law.all_outliers or 0.0 < trial.point[THETA] < 1.0
    if not (theta_is_valid and law.nu_lower < trial.point[NU] < law.nu_upper):
        return
    set_residuals(model, trial)
    change = 0.0
    for candidate, sign in ((trial, 1.0), (state, -1.0)):
        change += sign * (
            _log_weight(rng, model, law, candidate, sign > 0.0)
            + _log_prior(model, law, candidate.point)
            - _log_proposal(modes, candidate.point)
        )
    if -rng.standard_exponential() < change:
        for j in range(len(state.point)):
            state.point[j] = trial.point[j]
        for i in range(len(model.y)):
            state.inflation[i], state.residual[i] = trial.inflation[i], trial.residual[i]
