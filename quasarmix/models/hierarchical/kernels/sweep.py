"""One chain's sweeps."""

import math
from typing import NamedTuple

from numpy.random import Generator

from quasarmix.core.arrays import Floats
from quasarmix.core.compiled.jit import kernel, part
from quasarmix.mixture import ErrorLaw
from .jump import jump
from .state import LOG_A, Model, Modes, State, set_residuals
from .steps import draw_coefficients, shift_nu, update_errors, update_log_a


class Tuning(NamedTuple):
    """What the pilot runs settle, and scratch space."""

    slice_width: float
    jump_rate: float
    modes: Modes
    trial: State
    triangle: Floats


class Totals(NamedTuple):
    """Sums over the kept draws, one per datum, so that no draws × data array is needed.

    Given a draw, a random effect is N(y − B r, B A), with shrinkage B = αᶻV / (αᶻV + A).
    """

    outlier: Floats
    shrinkage: Floats
    effect: Floats  # measured from `origin`, lest the variance be lost to rounding
    effect_square: Floats
    origin: Floats


@part
def _add_draw(model: Model, state: State, totals: Totals) -> None:
    a = math.exp(state.point[LOG_A])
    for i in range(len(model.y)):
        variance = state.inflation[i] * model.variance[i]
        shrinkage = variance / (variance + a)
        effect = model.y[i] - shrinkage * state.residual[i]
        if totals.shrinkage[i] == 0.0:
            totals.origin[i] = effect
        effect -= totals.origin[i]
        totals.outlier[i] += state.inflation[i] != 1.0
        totals.shrinkage[i] += shrinkage
        totals.effect[i] += effect
        totals.effect_square[i] += effect * effect + shrinkage * a


@kernel
def run_chain(
    rng: Generator,
    model: Model,
    law: ErrorLaw,
    tuning: Tuning,
    state: State,
    thin: int,
    points: Floats,
    totals: Totals,
) -> None:
    """Advance `state`, keeping every `thin`-th point in the rows of `points`."""
    set_residuals(model, state)
    for draw in range(len(points)):
        for _ in range(thin):
            if law.has_outliers:
                if rng.random() < tuning.jump_rate:
                    jump(rng, model, law, tuning.modes, state, tuning.trial)
                update_errors(rng, model, law, state)
                if law.has_nu:
                    shift_nu(rng, model, law, state, tuning.trial.inflation)
            draw_coefficients(rng, model, state, tuning.triangle)
            update_log_a(rng, model, state, tuning.slice_width)
        for j in range(len(state.point)):
            points[draw, j] = state.point[j]
        _add_draw(model, state, totals)
