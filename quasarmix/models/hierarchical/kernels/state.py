"""The data and the state that the kernels share, and the densities that several of them need."""

import math
from typing import NamedTuple

from quasarmix.core.arrays import Floats, Ints
from quasarmix.core.compiled.jit import inlined, part

# A point is an array of the regression's coefficients, followed by ln A, θ and ν.
LOG_A = -3
THETA = -2
NU = -1

#: A residual is far from the line if its square exceeds this many times A + V.
FAR = 4.0


class Regression(NamedTuple):
    """The data and the priors, in standardised units.

        yᵢ ~ N(c · design[:, i], A + inflationᵢ varianceᵢ)

    The prior of the coefficients c is written as pseudo-data, so that it joins the regression as
    further rows: prior_targets ~ N(prior_rows @ c, I). That of A is p(A) ∝ (a_scale + A)⁻².
    """

    y: Floats
    variance: Floats
    #: Of shape (coefficient, datum).
    design: Floats
    prior_rows: Floats
    prior_targets: Floats
    a_scale: float


class ChainState(NamedTuple):
    """Where one chain is."""

    point: Floats
    #: The factor αᶻ on each datum's variance, which is 1 unless the datum is an outlier.
    inflation: Floats
    #: Each datum's distance from the regression line of `point`.
    residual: Floats


class Modes(NamedTuple):
    """A proposal that covers the posterior's modes: an equal mixture, with a row for each mode.

    Each mode is a product of logistic densities, in which θ appears as its logit and ν as its
    logarithm.
    """

    centre: Floats
    width: Floats
    #: The positions in a point of the coordinates that are sampled.
    free: Ints


@part
def set_residuals(regression: Regression, state: ChainState) -> None:
    """Set rᵢ = yᵢ − c · design[:, i], for the coefficients c of the state's point."""
    for i in range(len(regression.y)):
        state.residual[i] = regression.y[i]
    for j in range(len(regression.design)):
        coefficient = state.point[j]
        for i in range(len(regression.y)):
            state.residual[i] -= coefficient * regression.design[j, i]


@inlined
def log_normal(squared_residual: float, variance: float) -> float:
    """Return ln N(r; 0, variance) + ½ ln 2π."""
    return -0.5 * (math.log(variance) + squared_residual / variance)


@inlined
def log_add(first: float, second: float) -> float:
    """Return ln(e^first + e^second)."""
    return max(first, second) + math.log1p(math.exp(-abs(first - second)))


@inlined
def log_a_prior(regression: Regression, log_a: float) -> float:
    """Return the uniform shrinkage prior as a density of ln A: ln A − 2 ln(1 + A / a_scale)."""
    return log_a - 2.0 * math.log1p(math.exp(log_a) / regression.a_scale)
