"""What the kernels pass round, and the densities that they share."""

import math
from typing import NamedTuple

from quasarmix.core.arrays import Floats, Ints
from quasarmix.core.compiled.jit import inlined, part

#: A point is the coefficients followed by these three.
LOG_A, THETA, NU = -3, -2, -1
#: A residual is far if its square exceeds this many times A + V.
FAR = 4.0


class Model(NamedTuple):
    """yᵢ ~ N(c · design[:, i], A + inflationᵢ varianceᵢ), with the priors of c and A.

    The prior of c is that of pseudo-data: prior_targets ~ N(prior_rows @ c, I).
    """

    y: Floats
    variance: Floats
    design: Floats
    prior_rows: Floats
    prior_targets: Floats
    a_scale: float


class State(NamedTuple):
    """A point, each datum's αᶻ, and each datum's residual from the point's regression line."""

    point: Floats
    inflation: Floats
    residual: Floats


class Modes(NamedTuple):
    """An equal mixture, one component a row, of products of logistic densities.

    It covers the `free` coordinates of a point, with θ as its logit and ν as its logarithm.
    """

    centre: Floats
    width: Floats
    free: Ints


@part
def set_residuals(model: Model, state: State) -> None:
    for i in range(len(model.y)):
        state.residual[i] = model.y[i]
    for j in range(len(model.design)):
        coefficient = state.point[j]
        for i in range(len(model.y)):
            state.residual[i] -= coefficient * model.design[j, i]


@inlined
def log_normal(square: float, variance: float) -> float:
    """ln N(r; 0, variance) + ½ ln 2π, given r²."""
    return -0.5 * (math.log(variance) + square / variance)


@inlined
def log_add(first: float, second: float) -> float:
    """ln(e^first + e^second)."""
    return max(first, second) + math.log1p(math.exp(-abs(first - second)))


@inlined
def log_a_prior(model: Model, log_a: float) -> float:
    """The uniform shrinkage prior as a density of ln A."""
    return log_a - 2.0 * math.log1p(math.exp(log_a) / model.a_scale)
