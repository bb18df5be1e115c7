"""Updates of z, α, θ and ν for any Gaussian model, with the model's latent value integrated out.

A datum's residual r is N(0, s + αᶻV): V is its stated variance and s is the variance of the
model's prediction from everything else. All functions take r² and s in units of V. A datum's state
is its inflation αᶻ, which is exactly 1 where z = 0, so α exists only for outliers.
"""

import math
from typing import NamedTuple

from numpy.random import Generator

from quasarmix.core.arrays import Floats
from quasarmix.core.compiled.jit import inlined, part
from .prior import ErrorLaw

# A proposal may treat a larger χ² as this one, whose exponential does not overflow.
_LARGEST_CHI_SQUARE = 1000.0
_NEAR_CHI_SQUARE = 5.0
_FAR_CHI_SQUARE = 16.0


class Tail(NamedTuple):
    """What a sweep over the data needs of θ and ν."""

    odds: float  # θ / (1 − θ)
    nu: float
    log_t_height: float  # `log_t_height(nu)`


class _Datum(NamedTuple):
    squared_residual: float
    prediction_variance: float
    outlier_ratio: float  # the mass of `_draw_alpha`'s proposal over the density at z = 0


@part
def log_t_height(nu: float) -> float:
    """ln of the peak of Student's t density over the peak of the standard normal."""
    return math.lgamma(0.5 * (nu + 1.0)) - math.lgamma(0.5 * nu) - 0.5 * math.log(0.5 * nu)


@inlined
def _describe(
    law: ErrorLaw, squared_residual: float, prediction_variance: float, tail: Tail
) -> _Datum:
    total = prediction_variance + 1.0
    if law.is_laplace:
        log_tail = 0.5 * math.log(math.pi / law.alpha) - math.sqrt(2 * squared_residual / law.alpha)
    else:
        log_tail = 0.5 * (tail.nu + 1.0) * math.log(1.0 + squared_residual / tail.nu)
        log_tail = tail.log_t_height - log_tail
    over_normal = math.exp(log_tail + 0.5 * squared_residual / total) * math.sqrt(total)
    return _Datum(squared_residual, prediction_variance, prediction_variance / total + over_normal)


@part
def _draw_inverse_gamma(rng: Generator, twice_shape: float, twice_scale: float) -> float:
    return 0.5 * twice_scale / max(rng.standard_gamma(0.5 * twice_shape), 1e-30)


@inlined
def _draw_prior_alpha(rng: Generator, law: ErrorLaw, nu: float) -> float:
    if law.is_laplace:
        return law.alpha * rng.standard_exponential() + 1e-30
    return _draw_inverse_gamma(rng, nu, nu)


@part
def _draw_laplace_alpha(rng: Generator, mean: float, squared_error: float) -> float:
    """Given the error, 1/α is inverse Gaussian: the method of Michael, Schucany & Haas (1976)."""
    centre, spread = math.sqrt(0.5 * mean * squared_error), 0.25 * mean * rng.standard_normal() ** 2
    root = centre + spread + math.sqrt(spread * (spread + 2.0 * centre)) + 1e-30
    return root if rng.random() * (root + centre) < root else centre * centre / root


@part
def _draw_alpha(rng: Generator, law: ErrorLaw, datum: _Datum, nu: float) -> float:
    """Propose α ∝ p(α) [κ N(r; s + 1) + N(r; α)], with κ = s / (s + 1).

    The first term is the prior, which is right where s hides the error; the second is the
    paper's conditional, which is right where the error dominates.
    """
    kappa = datum.prediction_variance / (datum.prediction_variance + 1.0)
    if not rng.random() * datum.outlier_ratio >= kappa:
        return _draw_prior_alpha(rng, law, nu)
    if law.is_laplace:
        return _draw_laplace_alpha(rng, law.alpha, datum.squared_residual)
    return _draw_inverse_gamma(rng, nu + 1.0, nu + datum.squared_residual)


@inlined
def _proposal_excess(alpha: float, datum: _Datum) -> float:
    """[κ N(r; s + 1) + N(r; α)] / N(r; s + α): the proposal over the target, unnormalised."""
    half_square, rest = 0.5 * datum.squared_residual, datum.prediction_variance
    exponent = half_square / (rest + alpha)
    from_prior = math.exp(exponent - half_square / (rest + 1.0)) * rest / (rest + 1.0)
    from_tail = math.exp(exponent - half_square / alpha)
    return from_prior * math.sqrt((rest + alpha) / (rest + 1.0)) + from_tail * math.sqrt(
        (rest + alpha) / alpha
    )


@part
def _walk_alpha(rng: Generator, law: ErrorLaw, alpha: float, datum: _Datum, nu: float) -> float:
    """A Metropolis step in ln α, since `_draw_alpha` cannot leave one that is far too small."""
    step, rest = 2.0 * rng.standard_normal(), datum.prediction_variance
    if law.is_laplace:  # whose conditional narrows as the error grows
        step *= (law.alpha / (law.alpha + datum.squared_residual)) ** 0.25
    proposed = alpha * math.exp(step)
    change = datum.squared_residual * (1.0 / (rest + proposed) - 1.0 / (rest + alpha))
    change += math.log((rest + proposed) / (rest + alpha))
    if law.is_laplace:
        change += 2.0 * ((proposed - alpha) / law.alpha - step)
    else:
        change += nu * (step + 1.0 / proposed - 1.0 / alpha)
    return proposed if rng.standard_exponential() > 0.5 * change else alpha


@inlined
def _inflated_over_normal(alpha: float, half_square: float, rest: float) -> float:
    """N(r; s + α) / N(r; s + 1)."""
    exponent = half_square / (rest + 1.0) - half_square / (rest + alpha)
    return math.exp(exponent) * math.sqrt((rest + 1.0) / (rest + alpha))


@inlined
def _flip(
    rng: Generator, alpha: float, inflation: float, half_square: float, rest: float, odds: float
) -> float:
    """A Metropolis-Hastings flip between an inflation of 1 and of `alpha`."""
    odds *= _inflated_over_normal(alpha, half_square, rest)
    if inflation == 1.0:
        return alpha if rng.random() < odds else 1.0
    return 1.0 if rng.random() * odds < 1.0 else alpha


@part
def update_inflation(
    rng: Generator,
    law: ErrorLaw,
    tail: Tail,
    inflation: float,
    squared_residual: float,
    prediction_variance: float,
    attempt: float,
) -> float:
    """Return a datum's next inflation: a Metropolis-Hastings flip of z, then perhaps a fresh α.

    Call it always for an outlier, and with probability `attempt` for any other datum. `attempt`
    may depend on anything but this datum's own inflation; the acceptance ratio corrects for it.
    """
    if not law.has_outliers:
        return 1.0
    odds = tail.odds / attempt
    half_square, rest = 0.5 * squared_residual, prediction_variance
    if law.has_fixed_alpha:
        return _flip(rng, law.alpha, inflation, half_square, rest, odds)
    if law.has_theta and squared_residual < _NEAR_CHI_SQUARE * (rest + 1.0):
        # Most calls end here. The prior is a good proposal of α, and frequent flips renew it.
        alpha = _draw_prior_alpha(rng, law, tail.nu) if inflation == 1.0 else inflation
        return _flip(rng, alpha, inflation, half_square, rest, odds)
    datum = _describe(law, squared_residual, prediction_variance, tail)
    alpha = _draw_alpha(rng, law, datum, tail.nu) if inflation == 1.0 else inflation
    excess = _proposal_excess(alpha, datum)
    if law.has_theta:
        odds *= datum.outlier_ratio
        if inflation == 1.0:
            if not rng.random() * excess < odds:
                return 1.0
        elif rng.random() * odds < excess:
            return 1.0
    is_far = squared_residual > _FAR_CHI_SQUARE * (prediction_variance + 1.0)
    if is_far and rng.random() < 0.25:
        return _walk_alpha(rng, law, alpha, datum, tail.nu)
    proposed = _draw_alpha(rng, law, datum, tail.nu)
    return proposed if rng.random() * _proposal_excess(proposed, datum) < excess else alpha


@part
def propose_inflation(
    rng: Generator,
    law: ErrorLaw,
    tail: Tail,
    inflation: float,
    squared_residual: float,
    prediction_variance: float,
) -> tuple[float, float]:
    """Return an inflation and ln (its prior / its proposal), for proposals that redraw them all.

    An `inflation` of 0 is drawn from close to its conditional; any other is only evaluated.
    """
    squared_residual = min(squared_residual, _LARGEST_CHI_SQUARE * (prediction_variance + 1.0))
    datum = _describe(law, squared_residual, prediction_variance, tail)
    ratio = datum.outlier_ratio
    if law.has_fixed_alpha:
        ratio = _inflated_over_normal(law.alpha, 0.5 * squared_residual, prediction_variance)
    theta = 1.0 if law.all_outliers else tail.odds / (1.0 + tail.odds)
    mass = 1.0 - theta + theta * ratio
    if inflation == 0.0:
        inflation = 1.0
        if rng.random() * mass < theta * ratio:
            inflation = law.alpha if law.has_fixed_alpha else _draw_alpha(rng, law, datum, tail.nu)
    if inflation != 1.0:
        mass /= _inflated_over_normal(inflation, 0.5 * squared_residual, prediction_variance)
        if not law.has_fixed_alpha:
            mass /= _proposal_excess(inflation, datum)
    return inflation, math.log(mass)


@part
def draw_theta(rng: Generator, law: ErrorLaw, outliers: float, count: int) -> float:
    """θ | z ~ Beta(a + outliers, b + count − outliers); 0 or 1 where the model fixes z."""
    if not law.has_theta:
        return 1.0 if law.all_outliers else 0.0
    flagged = rng.standard_gamma(law.theta_a + outliers) + 1e-300
    clean = rng.standard_gamma(law.theta_b + count - outliers)
    return min(flagged / (flagged + clean), 1.0 - 1e-15)


@part
def log_alpha_density(nu: float, outliers: float, alpha_statistic: float) -> float:
    """ln p(ln α of the outliers | ν), given the statistic Σ (ln α + 1/α)."""
    half = 0.5 * nu
    return outliers * (half * math.log(half) - math.lgamma(half)) - half * alpha_statistic


@part
def update_nu(
    rng: Generator, law: ErrorLaw, nu: float, outliers: float, alpha_statistic: float
) -> float:
    """Return the next ν given the outliers' α alone, through the statistic Σ (ln α + 1/α).

    The paper conditions on an α for every datum; those of the other data are only prior draws,
    and pin ν to its last value.
    """
    if outliers == 0:
        return law.nu_lower + (law.nu_upper - law.nu_lower) * rng.random()
    # By Stirling's formula the conditional is close to this gamma distribution, whose tails are
    # widened here. Gross outliers press it against the lower bound, where it is exponential.
    shape, rate = 0.4 * outliers + 1.0, 0.4 * max(alpha_statistic - outliers, 1e-12)
    is_independent = shape / rate < law.nu_upper and rng.random() < 0.5
    if is_independent and shape / rate > law.nu_lower:
        proposed = rng.standard_gamma(shape) / rate
        correction = (shape - 1.0) * math.log(nu / proposed) - rate * (nu - proposed)
    elif is_independent:
        slope = rate - (shape - 1.0) / law.nu_lower
        proposed = law.nu_lower + rng.standard_exponential() / slope
        correction = slope * (proposed - nu)
    else:
        correction = rng.standard_normal() * 2.0 / math.sqrt(1.0 + outliers)
        proposed = nu * math.exp(correction)
    if not law.nu_lower < proposed < law.nu_upper:
        return nu
    change = log_alpha_density(proposed, outliers, alpha_statistic) - log_alpha_density(
        nu, outliers, alpha_statistic
    )
    return proposed if -rng.standard_exponential() < change + correction else nu


@part
def write_alpha_nodes(
    law: ErrorLaw, nu: float, farthest: float, alpha: Floats, mass: Floats
) -> None:
    """Write rising nodes of an outlier's α and their masses, for squared residuals to `farthest`.

    The nodes do not depend on ν. They are closest near α = 1, where most data are decided.
    """
    last = len(alpha) - 1
    if law.has_fixed_alpha:
        alpha[:], mass[:], mass[last] = law.alpha, 0.0, 1.0
        return
    widest = (
        10.0 * farthest if law.has_nu else max(8.0 * law.alpha, math.sqrt(farthest * law.alpha))
    )
    growth, total = max(math.log(widest) - 0.6 * (last - 3), 0.0) / (last - 5) ** 2, 0.0
    for node in range(last + 1):
        ln_alpha = 0.6 * (node - 3) + growth * max(node - 5, 0) ** 2
        alpha[node] = math.exp(ln_alpha)
        if law.has_nu:
            log_density = 0.5 * nu * (1.0 - ln_alpha - 1.0 / alpha[node])
        else:
            log_density = ln_alpha - alpha[node] / law.alpha
        mass[node] = math.exp(log_density) * (0.6 + 2.0 * growth * max(node - 5, 0))
        total += mass[node]
    for node in range(last + 1):
        mass[node] = max(mass[node] / total, 1e-60)
