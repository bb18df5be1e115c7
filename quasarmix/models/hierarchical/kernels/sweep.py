"""The sweeps of one chain, and the running sums that summarise each datum."""

import math
from typing import NamedTuple

from numpy.random import Generator

from quasarmix.core.arrays import Floats
from quasarmix.core.compiled.jit import kernel, part
from quasarmix.mixture import ErrorLaw
from .jump import jump
from .state import LOG_A, ChainState, Modes, Regression, set_residuals
from .steps import draw_coefficients, shift_nu, update_errors, update_log_a


class SweepTuning(NamedTuple):
    """What the pilot runs settle, and scratch space."""

    #: The step of the slice sampler of ln A.
    slice_width: float
    #: The share of sweeps that try a `jump`, and the modes that it jumps to.
    jump_rate: float
    modes: Modes
    #: Scratch space for proposals, and for the regression of `draw_coefficients`.
    trial: ChainState
    triangle: Floats


class EffectSums(NamedTuple):
    """Sums over the kept draws, one per datum, so that no draws × data array is needed."""

    outlier: Floats
    shrinkage: Floats
    #: The random effect and its square, both measured from `origin`.
    effect: Floats
    squared_effect: Floats
    #: The effect in the first draw. About zero, the variance could be lost to rounding.
    origin: Floats


@part
def _add_draw(regression: Regression, state: ChainState, sums: EffectSums) -> None:
    """Add the moments of each random effect given this draw, μᵢ ~ N(yᵢ − Bᵢrᵢ, BᵢA).

    The shrinkage is Bᵢ = αᶻVᵢ / (αᶻVᵢ + A).
    """
    a = math.exp(state.point[LOG_A])
    for i in range(len(regression.y)):
        variance = state.inflation[i] * regression.variance[i]
        shrinkage = variance / (variance + a)
        effect = regression.y[i] - shrinkage * state.residual[i]
        is_first_draw = sums.shrinkage[i] == 0.0
        if is_first_draw:
            sums.origin[i] = effect
        effect -= sums.origin[i]

        sums.outlier[i] += state.inflation[i] != 1.0
        sums.shrinkage[i] += shrinkage
        sums.effect[i] += effect
        sums.squared_effect[i] += effect * effect + shrinkage * a


@kernel
def run_chain(
    rng: Generator,
    regression: Regression,
    law: ErrorLaw,
    tuning: SweepTuning,
    state: ChainState,
    thin: int,
    points: Floats,
    sums: EffectSums,
) -> None:
    """Advance `state`, keeping every `thin`-th point in the rows of `points`."""
    set_residuals(regression, state)
    for draw in range(len(points)):
        for _ in range(thin):
            if law.has_outliers:
                if rng.random() < tuning.jump_rate:
                    jump(rng, regression, law, tuning.modes, state, tuning.trial)
                update_errors(rng, regression, law, state)
                if law.has_nu:
                    shift_nu(rng, regression, law, state, tuning.trial.inflation)
            draw_coefficients(rng, regression, state, tuning.triangle)
            update_log_a(rng, regression, state, tuning.slice_width)

        for j in range(len(state.point)):
            points[draw, j] = state.point[j]
        _add_draw(regression, state, sums)
