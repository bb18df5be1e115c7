"""The laws of α, the factor that inflates an outlier's variance, and sums over them.

An outlier's residual r from a prediction of variance s has the density ∫ N(r; s + αV) p(α) dα,
where V is its stated variance. Each rule here replaces that integral by a weighted sum over nodes
in ln α. They all take the law from `log_alpha_prior` and `log_alpha_constant`, and differ only in
where they put the nodes:

- `write_coarse_alpha_nodes` serves estimates, which sum over α for every epoch at every step. Its
  nodes are few enough to fill one vector of lanes, and all values of ν share them.
- `fine_alpha_nodes` serves the hierarchical model, which needs the nodes themselves, to draw α.
- `outlier_density` serves light curves, which need only the sum, for four values of ν at once. It
  adds nodes until the sum has converged, so a gross outlier does not slow down the other epochs.

Seeded results depend on the nodes of all three, and a population's even on the rounding of the
last. Where s = 0 there are closed forms, in `density`.
"""

import math

import numpy as np

from quasarmix.core.arrays import Floats
from quasarmix.core.compiled.elementary import exp
from quasarmix.core.compiled.jit import inlined, part
from quasarmix.core.compiled.lanes import WIDTH, Lanes, any_lane, splat, sqrt, where, with_lane
from .prior import ErrorLaw

# The coarse nodes are evenly spaced in ln α at first, and then ever farther apart.
_COARSE_SPACING = 0.6
_NODE_OF_ALPHA_ONE = 3
_LAST_EVEN_NODE = 5
# Keeps the product of several epochs' densities above zero.
_LEAST_COARSE_MASS = 1e-60

_MOST_FINE_NODES = 2000

# `outlier_density` stops when its terms are below this share of the sum, or about to underflow.
_TOLERANCE = 1e-8
_LEAST_PRIOR_DENSITY = 1e-290


def log_alpha_prior(
    law: ErrorLaw, nu: Lanes, ln_alpha: Lanes, alpha: Lanes, constant: Lanes, lifted: bool
) -> Lanes:
    """Return ln p(ln α), given the `constant` that `log_alpha_constant` returns.

    It uses only arithmetic, so that it serves for numbers, numpy arrays and lanes alike. A caller
    that normalises the weights itself passes a `constant` of 0 and asks for a `lifted` density,
    which lets a law add whatever keeps those weights from underflowing.
    """
    if law.has_nu:  # α ~ IG(ν/2, ν/2)
        lift = 1.0 if lifted else 0.0
        return constant - 0.5 * nu * (ln_alpha - lift + 1.0 / alpha)
    return constant + (ln_alpha - alpha / law.alpha)  # α is exponential


def log_alpha_constant(law: ErrorLaw, nu: float) -> float:
    """Return the term of `log_alpha_prior` that makes p(ln α) integrate to 1."""
    if law.has_nu:
        half = 0.5 * nu
        return half * math.log(half) - math.lgamma(half)
    return -math.log(law.alpha)


_compiled_prior = inlined(log_alpha_prior)
_compiled_constant = inlined(log_alpha_constant)


@part
def write_coarse_alpha_nodes(
    law: ErrorLaw, nu: float, largest_square: float, alpha: Floats, mass: Floats
) -> None:
    """Fill `alpha` with rising nodes, and `mass` with their probabilities.

    The nodes reach far enough for r²/V up to `largest_square`, and do not depend on ν. They are
    closest near α = 1, where most data are decided.
    """
    last = len(alpha) - 1
    if law.has_fixed_alpha:
        alpha[:] = law.alpha
        mass[:] = 0.0
        mass[last] = 1.0
        return

    if law.has_nu:
        largest_alpha = 10.0 * largest_square
    else:
        largest_alpha = max(8.0 * law.alpha, math.sqrt(largest_square * law.alpha))
    # Even spacing would stop short of that, so a quadratic term in ln α makes up the difference.
    shortfall = math.log(largest_alpha) - _COARSE_SPACING * (last - _NODE_OF_ALPHA_ONE)
    growth = max(shortfall, 0.0) / (last - _LAST_EVEN_NODE) ** 2

    total = 0.0
    for node in range(last + 1):
        beyond_even = max(node - _LAST_EVEN_NODE, 0)
        ln_alpha = _COARSE_SPACING * (node - _NODE_OF_ALPHA_ONE) + growth * beyond_even**2
        alpha[node] = math.exp(ln_alpha)
        density = math.exp(_compiled_prior(law, nu, ln_alpha, alpha[node], 0.0, lifted=True))
        spacing = _COARSE_SPACING + 2.0 * growth * beyond_even
        mass[node] = density * spacing
        total += mass[node]
    for node in range(last + 1):
        mass[node] = max(mass[node] / total, _LEAST_COARSE_MASS)


def fine_alpha_nodes(law: ErrorLaw, nu: float, largest_square: float) -> tuple[Floats, Floats]:
    """Return nodes of α and ln of their probabilities, by the trapezoidal rule.

    Sums over them are good to 10⁻⁵ for (r² + s)/V up to `largest_square`. α must not be fixed.
    """
    if law.has_nu:
        alpha, ln_alpha, ln_spacing = _nodes_for_power_tail(nu, largest_square)
    else:
        alpha, ln_alpha, ln_spacing = _nodes_for_exponential_tail(law.alpha, largest_square)
    constant = log_alpha_constant(law, nu)
    log_prior = log_alpha_prior(law, nu, ln_alpha, alpha, constant, lifted=False)
    return alpha, log_prior + ln_spacing


def _nodes_for_power_tail(
    nu: float, largest_square: float
) -> tuple[Floats, Floats, float | Floats]:
    """Return α, ln α and ln of the spacing in ln α, for nodes that are even in ln α."""
    width = math.sqrt(2 / nu)  # about the standard deviation of ln α
    spacing = 0.6 * width / math.hypot(1, 0.7 * width)
    lowest = -math.log1p(6 * width + 40 / nu)
    highest = math.log1p(largest_square / nu) + 6 * min(width, 1) + 30 / (nu + 1)
    ln_alpha = np.arange(lowest, highest, spacing)
    return np.exp(ln_alpha), ln_alpha, math.log(spacing)


def _nodes_for_exponential_tail(
    mean: float, largest_square: float
) -> tuple[Floats, Floats, Floats]:
    """Return the same for nodes that are even in ln α where α is small, and in √α further out.

    They are even in u, where √(2α / mean) = ln(1 + exp(u)).
    """
    highest = (2 * largest_square / mean) ** 0.25 + 6
    step = max(0.5, highest / _MOST_FINE_NODES)
    u = np.arange(-9, highest, step)
    root = np.logaddexp(0, u)
    alpha = mean / 2 * root**2
    # d ln α / du = 2 / (root (1 + exp(−u))), and ln(1 + exp(−u)) = root − u.
    ln_spacing = np.log(2 * step / root) - (root - u)
    return alpha, np.log(alpha), ln_spacing


@part
def outlier_density(
    law: ErrorLaw, nu: Lanes, residual: Lanes, variance: Lanes, stated: Lanes
) -> Lanes:
    """Return ∫ N(residual; variance + α · stated) p(α) dα. α must not be fixed.

    The rule is the trapezoidal one in ln α, summed outwards from α = 1 in both directions.
    """
    log_constant = splat(0.0)
    for lane in range(WIDTH):
        log_constant = with_lane(log_constant, lane, _compiled_constant(law, nu[lane]))
    spacing = sqrt(2.0 / (nu + 6.0))

    total = splat(0.0)
    for direction in (-1.0, 1.0):
        ln_alpha = 0.5 * direction * spacing
        while True:
            alpha = exp(ln_alpha)
            prior = exp(_compiled_prior(law, nu, ln_alpha, alpha, log_constant, lifted=False))
            total_variance = variance + alpha * stated
            total += prior * exp(-0.5 * residual * residual / total_variance) / sqrt(total_variance)

            # The terms to come are below this, and fall off geometrically.
            bound = prior / sqrt(total_variance + residual * residual)
            if not any_lane(where(prior > _LEAST_PRIOR_DENSITY, bound, 0.0) > _TOLERANCE * total):
                break
            ln_alpha += direction * spacing
    return total * spacing / math.sqrt(math.tau)
