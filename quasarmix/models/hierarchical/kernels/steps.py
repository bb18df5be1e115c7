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
from .state import FAR, LOG_A, NU, THETA, Model, State, log_a_prior, log_normal, set_residuals

_MOST_SLICE_STEPS = 50


@part
def _log_a_density(model: Model, state: State, log_a: float) -> float:
    """ln p(ln A | coefficients, inflations), up to a constant."""
    a = math.exp(log_a)
    deviance, product = 0.0, 1.0
    for i in range(len(model.y)):
        total = a + state.inflation[i] * model.variance[i]
        deviance += state.residual[i] ** 2 / total
        product *= total
        if not 1e-100 < product < 1e100:  # one logarithm serves many data
            deviance += math.log(product)
            product = 1.0
    return log_a_prior(model, log_a) - 0.5 * (deviance + math.log(product))


@part
def update_log_a(rng: Generator, model: Model, state: State, width: float) -> None:
    """Slice-sample ln A (Neal 2003). Given the random effects, as in the paper, it would crawl."""
    current = state.point[LOG_A]
    level = _log_a_density(model, state, current) - rng.standard_exponential()
    lower = current - width * rng.random()
    upper = lower + width
    steps_down = int(_MOST_SLICE_STEPS * rng.random())
    for _ in range(steps_down):
        if not _log_a_density(model, state, lower) > level:
            break
        lower -= width
    for _ in range(_MOST_SLICE_STEPS - 1 - steps_down):
        if not _log_a_density(model, state, upper) > level:
            break
        upper += width
    while upper - lower > 1e-12:
        proposed = lower + (upper - lower) * rng.random()
        if _log_a_density(model, state, proposed) >= level:
            state.point[LOG_A] = proposed
            return
        lower, upper = (proposed, upper) if proposed < current else (lower, proposed)


@part
def _absorb_row(triangle: Floats, weight: float) -> None:
    """Fold the equation in the last row into the least-squares system of the rows above.

    These are Gentleman's rotations: row j holds a precision on the diagonal, then a unit upper
    triangle and its right-hand side. Unlike normal equations they survive very unequal weights.
    """
    size = len(triangle) - 1
    for j in range(size):
        lead = triangle[size, j]
        precision = triangle[j, j] + weight * lead * lead
        if precision == 0.0:
            continue
        kept, taken = triangle[j, j] / precision, weight * lead / precision
        triangle[j, j] = precision
        weight *= kept
        for k in range(j + 1, size + 1):
            entry = triangle[size, k]
            triangle[size, k] = entry - lead * triangle[j, k]
            triangle[j, k] = kept * triangle[j, k] + taken * entry


@part
def draw_coefficients(rng: Generator, model: Model, state: State, triangle: Floats) -> None:
    """Draw the coefficients from their normal conditional: a weighted regression."""
    size, a = len(model.design), math.exp(state.point[LOG_A])
    for j in range(size):
        for k in range(size + 1):
            triangle[j, k] = 0.0
    for i in range(len(model.y)):
        for j in range(size):
            triangle[size, j] = model.design[j, i]
        triangle[size, size] = model.y[i]
        _absorb_row(triangle, 1.0 / (a + state.inflation[i] * model.variance[i]))
    for i in range(size):
        for j in range(size):
            triangle[size, j] = model.prior_rows[i, j]
        triangle[size, size] = model.prior_targets[i]
        _absorb_row(triangle, 1.0)
    for j in range(size - 1, -1, -1):
        value = triangle[j, size] + rng.standard_normal() / math.sqrt(triangle[j, j])
        for k in range(j + 1, size):
            value -= triangle[j, k] * state.point[k]
        state.point[j] = value
    set_residuals(model, state)


@part
def update_errors(rng: Generator, model: Model, law: ErrorLaw, state: State) -> None:
    """Update each datum's z and α, then θ and ν."""
    a, theta, nu = math.exp(state.point[LOG_A]), state.point[THETA], state.point[NU]
    tail = Tail(theta / (1.0 - theta), nu, log_t_height(nu))
    # A datum near the line has a probability of about θ, so most attempts on it would be wasted.
    rare_attempt = min(0.01 + 2.0 * tail.odds, 1.0)
    outliers, alpha_statistic = 0.0, 0.0
    for i in range(len(model.y)):
        square, variance, inflation = state.residual[i] ** 2, model.variance[i], state.inflation[i]
        attempt = 1.0 if square > FAR * (a + variance) else rare_attempt
        if inflation != 1.0 or rng.random() < attempt:
            inflation = state.inflation[i] = update_inflation(
                rng, law, tail, inflation, square / variance, a / variance, attempt
            )
        if inflation != 1.0 or law.all_outliers:
            outliers += 1.0
            alpha_statistic += math.log(inflation) + 1.0 / inflation
    state.point[THETA] = draw_theta(rng, law, outliers, len(model.y))
    if law.has_nu:
        # These cost little beside the loop above, and against a bound of ν most are refused.
        for _ in range(1 + int(math.sqrt(outliers))):
            nu = update_nu(rng, law, nu, outliers, alpha_statistic)
        state.point[NU] = nu


@part
def shift_nu(rng: Generator, model: Model, law: ErrorLaw, state: State, moved: Floats) -> None:
    """Move ν together with the α that the data say little about.

    Thousands of such α pin ν to its last value. By Wilson and Hilferty's approximation α^(−1/3)
    is N(1 − 2/9ν, 2/9ν), so keeping its standard score nearly keeps its prior quantile.
    """
    a, nu = math.exp(state.point[LOG_A]), state.point[NU]
    change = math.exp(-3.0 * rng.random()) * rng.standard_normal()
    # Gross outliers fix their own α, and would refuse the move; mere far residuals would not.
    reach = FAR if rng.random() < 0.5 else 6.0 * FAR
    proposed, stretch = nu * math.exp(change), math.exp(-0.5 * change)
    if not law.nu_lower < proposed < law.nu_upper:
        return
    outliers, statistic, moved_statistic = 0.0, 0.0, 0.0
    for i in range(len(model.y)):
        alpha = moved[i] = state.inflation[i]
        if alpha == 1.0:
            continue
        square, variance = state.residual[i] ** 2, model.variance[i]
        log_alpha = log_moved = math.log(alpha)
        if square <= reach * (a + variance):
            root = math.exp(-log_alpha / 3.0)
            moved_root = 1.0 - 2.0 / (9.0 * proposed) + (root - 1.0 + 2.0 / (9.0 * nu)) * stretch
            if moved_root <= 0.0:
                return
            moved[i], log_moved = 1.0 / moved_root**3, -3.0 * math.log(moved_root)
            change += math.log(stretch * root / moved_root)  # the Jacobian in ln α
            change += log_normal(square, a + moved[i] * variance)
            change -= log_normal(square, a + alpha * variance)
        outliers += 1.0
        statistic += log_alpha + 1.0 / alpha
        moved_statistic += log_moved + 1.0 / moved[i]
    change += log_alpha_density(proposed, outliers, moved_statistic)
    if -rng.standard_exponential() < change - log_alpha_density(nu, outliers, statistic):
        state.point[NU] = proposed
        for i in range(len(model.y)):
            state.inflation[i] = moved[i]
