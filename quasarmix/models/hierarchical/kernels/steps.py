"""The local updates: ln A, the coefficients, each datum's inflation, θ and ν."""

import math

from numpy.random import Generator

from quasarmix.core.arrays import Floats
from quasarmix.core.compiled.jit import part
from quasarmix.mixture import ErrorLaw
from quasarmix.mixture.kernels import (
    Tail,
    draw_theta,
    log_alpha_density,
    log_t_height,
    update_inflation,
    update_nu,
)
from .state import (
    FAR,
    LOG_A,
    NU,
    THETA,
    ChainState,
    Regression,
    log_a_prior,
    log_normal,
    set_residuals,
)

_MOST_SLICE_STEPS = 50
_NARROWEST_SLICE = 1e-12


@part
def _log_a_density(regression: Regression, state: ChainState, log_a: float) -> float:
    """Return ln p(ln A | coefficients, inflations), up to a constant.

    It is ln p(ln A) − ½ Σ (rᵢ² / Tᵢ + ln Tᵢ), where Tᵢ = A + αᶻVᵢ.
    """
    a = math.exp(log_a)
    deviance = 0.0
    # The variances are multiplied until they near overflow, so that one logarithm serves many.
    product = 1.0
    for i in range(len(regression.y)):
        total_variance = a + state.inflation[i] * regression.variance[i]
        deviance += state.residual[i] ** 2 / total_variance
        product *= total_variance
        if not 1e-100 < product < 1e100:
            deviance += math.log(product)
            product = 1.0
    return log_a_prior(regression, log_a) - 0.5 * (deviance + math.log(product))


@part
def update_log_a(rng: Generator, regression: Regression, state: ChainState, width: float) -> None:
    """Slice-sample ln A (Neal 2003), with the random effects integrated out.

    The paper draws A given the random effects, which mixes slowly.
    """
    current = state.point[LOG_A]
    level = _log_a_density(regression, state, current) - rng.standard_exponential()

    # Step out until both ends are below the level.
    lower = current - width * rng.random()
    upper = lower + width
    steps_down = int(_MOST_SLICE_STEPS * rng.random())
    for _ in range(steps_down):
        if not _log_a_density(regression, state, lower) > level:
            break
        lower -= width
    for _ in range(_MOST_SLICE_STEPS - 1 - steps_down):
        if not _log_a_density(regression, state, upper) > level:
            break
        upper += width

    # Shrink the interval until a draw from it is above the level.
    while upper - lower > _NARROWEST_SLICE:
        proposed = lower + (upper - lower) * rng.random()
        if _log_a_density(regression, state, proposed) >= level:
            state.point[LOG_A] = proposed
            return
        if proposed < current:
            lower = proposed
        else:
            upper = proposed


@part
def _absorb_row(triangle: Floats, weight: float) -> None:
    """Add the equation in the last row, with its weight, to the least-squares system above it.

    The system is XᵀWX = UᵀDU with U unit upper triangular, and its solution obeys U c = t. Row j
    holds Dⱼ on the diagonal, then the rest of U's row, then tⱼ. The update is by Gentleman's
    rotations, which survive very unequal weights where the normal equations would not.
    """
    size = len(triangle) - 1
    for j in range(size):
        leading = triangle[size, j]
        precision = triangle[j, j] + weight * leading * leading
        if precision == 0.0:
            continue
        old_share = triangle[j, j] / precision
        gain = weight * leading / precision
        triangle[j, j] = precision
        weight *= old_share
        for k in range(j + 1, size + 1):
            entry = triangle[size, k]
            triangle[size, k] = entry - leading * triangle[j, k]
            triangle[j, k] = old_share * triangle[j, k] + gain * entry


@part
def draw_coefficients(
    rng: Generator, regression: Regression, state: ChainState, triangle: Floats
) -> None:
    """Draw the coefficients c from their normal conditional, a regression with weights 1/(A + αᶻV).

    In the terms of `_absorb_row`, the draw solves U c = t + ε / √D for standard normal ε.
    """
    size = len(regression.design)
    a = math.exp(state.point[LOG_A])
    for j in range(size):
        for k in range(size + 1):
            triangle[j, k] = 0.0

    for i in range(len(regression.y)):
        for j in range(size):
            triangle[size, j] = regression.design[j, i]
        triangle[size, size] = regression.y[i]
        _absorb_row(triangle, 1.0 / (a + state.inflation[i] * regression.variance[i]))

    for i in range(size):
        for j in range(size):
            triangle[size, j] = regression.prior_rows[i, j]
        triangle[size, size] = regression.prior_targets[i]
        _absorb_row(triangle, 1.0)

    for j in range(size - 1, -1, -1):
        coefficient = triangle[j, size] + rng.standard_normal() / math.sqrt(triangle[j, j])
        for k in range(j + 1, size):
            coefficient -= triangle[j, k] * state.point[k]
        state.point[j] = coefficient
    set_residuals(regression, state)


@part
def update_errors(rng: Generator, regression: Regression, law: ErrorLaw, state: ChainState) -> None:
    """Update each datum's z and α given rᵢ ~ N(0, A + αᶻVᵢ), and then θ and ν given those."""
    a = math.exp(state.point[LOG_A])
    theta = state.point[THETA]
    nu = state.point[NU]
    tail = Tail(theta / (1.0 - theta), nu, log_t_height(nu))
    # A datum near the line is an outlier with a probability of about θ, so it is seldom tried.
    attempt_if_near = min(0.01 + 2.0 * tail.odds, 1.0)

    outliers = 0.0
    alpha_statistic = 0.0  # Σ (ln α + 1/α) over the outliers
    for i in range(len(regression.y)):
        squared_residual = state.residual[i] ** 2
        variance = regression.variance[i]
        inflation = state.inflation[i]
        attempt = 1.0 if squared_residual > FAR * (a + variance) else attempt_if_near
        if inflation != 1.0 or rng.random() < attempt:
            inflation = update_inflation(
                rng, law, tail, inflation, squared_residual / variance, a / variance, attempt
            )
            state.inflation[i] = inflation
        if inflation != 1.0 or law.all_outliers:
            outliers += 1.0
            alpha_statistic += math.log(inflation) + 1.0 / inflation

    state.point[THETA] = draw_theta(rng, law, outliers, len(regression.y))
    if law.has_nu:
        # These cost little beside the loop above, and near a bound of ν most are rejected.
        for _ in range(1 + int(math.sqrt(outliers))):
            nu = update_nu(rng, law, nu, outliers, alpha_statistic)
        state.point[NU] = nu


@part
def shift_nu(
    rng: Generator, regression: Regression, law: ErrorLaw, state: ChainState, new_alpha: Floats
) -> None:
    """Move ν together with the α that the data say little about. `new_alpha` is scratch space.

    Thousands of such α would pin ν to its last value. By Wilson and Hilferty's approximation,
    α^(−1/3) is N(1 − 2/9ν, 2/9ν). So each α nearly keeps its quantile of the prior under

        α′^(−1/3) = 1 − 2/9ν′ + (α^(−1/3) − 1 + 2/9ν) √(ν/ν′).
    """
    a = math.exp(state.point[LOG_A])
    nu = state.point[NU]
    log_step = math.exp(-3.0 * rng.random()) * rng.standard_normal()
    # A gross outlier fixes its own α, so moving that would get the proposal rejected. Residuals
    # that are only far do not, and half of the proposals move their α too.
    farthest_moved = FAR if rng.random() < 0.5 else 6.0 * FAR
    new_nu = nu * math.exp(log_step)
    stretch = math.exp(-0.5 * log_step)
    if not law.nu_lower < new_nu < law.nu_upper:
        return

    log_ratio = log_step  # the Jacobian of a step in ln ν
    outliers = 0.0
    statistic = 0.0
    new_statistic = 0.0
    for i in range(len(regression.y)):
        alpha = state.inflation[i]
        new_alpha[i] = alpha
        if alpha == 1.0:
            continue
        squared_residual = state.residual[i] ** 2
        variance = regression.variance[i]
        log_alpha = math.log(alpha)
        log_new_alpha = log_alpha
        if squared_residual <= farthest_moved * (a + variance):
            root = math.exp(-log_alpha / 3.0)
            new_root = 1.0 - 2.0 / (9.0 * new_nu) + (root - 1.0 + 2.0 / (9.0 * nu)) * stretch
            if new_root <= 0.0:
                return
            new_alpha[i] = 1.0 / new_root**3
            log_new_alpha = -3.0 * math.log(new_root)
            log_ratio += math.log(stretch * root / new_root)  # the Jacobian in ln α
            log_ratio += log_normal(squared_residual, a + new_alpha[i] * variance)
            log_ratio -= log_normal(squared_residual, a + alpha * variance)
        outliers += 1.0
        statistic += log_alpha + 1.0 / alpha
        new_statistic += log_new_alpha + 1.0 / new_alpha[i]
    log_ratio += log_alpha_density(new_nu, outliers, new_statistic)
    log_ratio -= log_alpha_density(nu, outliers, statistic)

    if -rng.standard_exponential() < log_ratio:
        state.point[NU] = new_nu
        for i in range(len(regression.y)):
            state.inflation[i] = new_alpha[i]
