"""Updates of z, α, θ and ν for any Gaussian model, with the model's latent value integrated out.

A datum's residual r is N(0, s + αᶻV): V is its stated variance and s is the variance of the
model's prediction from everything else. All functions take r² and s in units of V, and N(r; v) is
the density at r of a normal with mean 0 and variance v. A datum's state is its inflation αᶻ, which
is exactly 1 where z = 0, so α exists only for outliers.
"""

import math
from typing import NamedTuple

from numpy.random import Generator

from quasarmix.core.compiled.jit import inlined, part
from .prior import ErrorLaw

# These three are values of χ² = r² / (s + 1). Below the first, α is proposed from its prior.
_NEAR_CHI_SQUARE = 5.0
# Above this one, some updates of α are steps of a random walk.
_FAR_CHI_SQUARE = 16.0
# A proposal may treat a larger χ² as this one, whose exponential does not overflow.
_LARGEST_CHI_SQUARE = 1000.0
_SHARE_OF_WALKS = 0.25
# Keeps a draw that will be divided by away from zero.
_TINY = 1e-30


class Tail(NamedTuple):
    """What a sweep over the data needs of θ and ν."""

    odds: float  # θ / (1 − θ)
    nu: float
    log_t_height: float  # `log_t_height(nu)`


class _Datum(NamedTuple):
    squared_residual: float  # r²
    prediction_variance: float  # s
    outlier_ratio: float  # the mass of `_draw_alpha`'s proposal over the density at z = 0


@part
def log_t_height(nu: float) -> float:
    """ln of the peak of Student's t density over the peak of the standard normal."""
    return math.lgamma(0.5 * (nu + 1.0)) - math.lgamma(0.5 * nu) - 0.5 * math.log(0.5 * nu)


@inlined
def _describe(
    law: ErrorLaw, squared_residual: float, prediction_variance: float, tail: Tail
) -> _Datum:
    """Return a datum with its `outlier_ratio`, which is s / (s + 1) + f(r) / N(r; s + 1).

    f(r) = ∫ N(r; α) p(α) dα is a Laplace density or Student's t.
    """
    clean_variance = prediction_variance + 1.0
    if law.is_laplace:
        log_tail = 0.5 * math.log(math.pi / law.alpha) - math.sqrt(2 * squared_residual / law.alpha)
    else:
        log_drop = 0.5 * (tail.nu + 1.0) * math.log(1.0 + squared_residual / tail.nu)
        log_tail = tail.log_t_height - log_drop
    exponent = log_tail + 0.5 * squared_residual / clean_variance
    tail_over_normal = math.exp(exponent) * math.sqrt(clean_variance)
    outlier_ratio = prediction_variance / clean_variance + tail_over_normal
    return _Datum(squared_residual, prediction_variance, outlier_ratio)


@part
def _draw_inverse_gamma(rng: Generator, twice_shape: float, twice_scale: float) -> float:
    """Draw from IG(twice_shape / 2, twice_scale / 2)."""
    return 0.5 * twice_scale / max(rng.standard_gamma(0.5 * twice_shape), _TINY)


@inlined
def _draw_prior_alpha(rng: Generator, law: ErrorLaw, nu: float) -> float:
    """Draw α from its law, which is exponential or IG(ν/2, ν/2)."""
    if law.is_laplace:
        return law.alpha * rng.standard_exponential() + _TINY
    return _draw_inverse_gamma(rng, nu, nu)


@part
def _draw_laplace_alpha(rng: Generator, mean: float, squared_error: float) -> float:
    """Draw α ∝ exp(−α / mean) N(error; α), for which 1/α is inverse Gaussian.

    The method of Michael, Schucany & Haas (1976) turns a χ² variable into the two roots of a
    quadratic, whose geometric mean is `centre`, and picks one of them.
    """
    centre = math.sqrt(0.5 * mean * squared_error)
    spread = 0.25 * mean * rng.standard_normal() ** 2
    larger_root = centre + spread + math.sqrt(spread * (spread + 2.0 * centre)) + _TINY
    if rng.random() * (larger_root + centre) < larger_root:
        return larger_root
    return centre * centre / larger_root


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
def _proposal_over_target(alpha: float, datum: _Datum) -> float:
    """[κ N(r; s + 1) + N(r; α)] / N(r; s + α): `_draw_alpha` over the target, unnormalised."""
    half_square = 0.5 * datum.squared_residual
    s = datum.prediction_variance
    exponent = half_square / (s + alpha)
    from_prior = math.exp(exponent - half_square / (s + 1.0)) * s / (s + 1.0)
    from_tail = math.exp(exponent - half_square / alpha)
    from_prior *= math.sqrt((s + alpha) / (s + 1.0))
    from_tail *= math.sqrt((s + alpha) / alpha)
    return from_prior + from_tail


@part
def _walk_alpha(rng: Generator, law: ErrorLaw, alpha: float, datum: _Datum, nu: float) -> float:
    """Take a Metropolis step in ln α, whose target is p(ln α) N(r; s + α).

    It is needed because `_draw_alpha` cannot leave an α that is far too small.
    """
    step = 2.0 * rng.standard_normal()
    if law.is_laplace:  # whose conditional narrows as the error grows
        step *= (law.alpha / (law.alpha + datum.squared_residual)) ** 0.25
    proposed = alpha * math.exp(step)

    # The change in −2 ln target, first from the likelihood and then from the prior.
    s = datum.prediction_variance
    change = datum.squared_residual * (1.0 / (s + proposed) - 1.0 / (s + alpha))
    change += math.log((s + proposed) / (s + alpha))
    if law.is_laplace:
        change += 2.0 * ((proposed - alpha) / law.alpha - step)
    else:
        change += nu * (step + 1.0 / proposed - 1.0 / alpha)
    return proposed if rng.standard_exponential() > 0.5 * change else alpha


@inlined
def _inflated_over_normal(alpha: float, half_square: float, s: float) -> float:
    """N(r; s + α) / N(r; s + 1), where `half_square` is r²/2."""
    exponent = half_square / (s + 1.0) - half_square / (s + alpha)
    return math.exp(exponent) * math.sqrt((s + 1.0) / (s + alpha))


@inlined
def _flip(
    rng: Generator, alpha: float, inflation: float, half_square: float, s: float, odds: float
) -> float:
    """Take a Metropolis-Hastings step between an inflation of 1 and one of `alpha`."""
    odds *= _inflated_over_normal(alpha, half_square, s)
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
    is_clean = inflation == 1.0
    odds = tail.odds / attempt
    half_square = 0.5 * squared_residual
    if law.has_fixed_alpha:
        return _flip(rng, law.alpha, inflation, half_square, prediction_variance, odds)
    if law.has_theta and squared_residual < _NEAR_CHI_SQUARE * (prediction_variance + 1.0):
        # Most calls end here. The prior is a good proposal of α, and frequent flips renew it.
        alpha = _draw_prior_alpha(rng, law, tail.nu) if is_clean else inflation
        return _flip(rng, alpha, inflation, half_square, prediction_variance, odds)

    # Flip z, with `_draw_alpha` as the proposal of a new outlier's α.
    datum = _describe(law, squared_residual, prediction_variance, tail)
    alpha = _draw_alpha(rng, law, datum, tail.nu) if is_clean else inflation
    proposal_ratio = _proposal_over_target(alpha, datum)
    if law.has_theta:
        odds *= datum.outlier_ratio
        if is_clean:
            if not rng.random() * proposal_ratio < odds:
                return 1.0
        elif rng.random() * odds < proposal_ratio:
            return 1.0

    # The datum is an outlier now, so update its α.
    is_far = squared_residual > _FAR_CHI_SQUARE * (prediction_variance + 1.0)
    if is_far and rng.random() < _SHARE_OF_WALKS:
        return _walk_alpha(rng, law, alpha, datum, tail.nu)
    proposed = _draw_alpha(rng, law, datum, tail.nu)
    if rng.random() * _proposal_over_target(proposed, datum) < proposal_ratio:
        return proposed
    return alpha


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

    Pass an `inflation` of 0 to draw a new one, from close to its conditional. Any other is
    returned as it is, with its ratio, as the reverse move needs.
    """
    squared_residual = min(squared_residual, _LARGEST_CHI_SQUARE * (prediction_variance + 1.0))
    datum = _describe(law, squared_residual, prediction_variance, tail)
    outlier_ratio = datum.outlier_ratio
    if law.has_fixed_alpha:
        outlier_ratio = _inflated_over_normal(
            law.alpha, 0.5 * squared_residual, prediction_variance
        )
    theta = 1.0 if law.all_outliers else tail.odds / (1.0 + tail.odds)
    # The proposal has z = 0 and z = 1 in the proportion of these two terms.
    mass = 1.0 - theta + theta * outlier_ratio

    if inflation == 0.0:
        inflation = 1.0
        if rng.random() * mass < theta * outlier_ratio:
            inflation = law.alpha if law.has_fixed_alpha else _draw_alpha(rng, law, datum, tail.nu)

    prior_over_proposal = mass
    if inflation != 1.0:
        half_square = 0.5 * squared_residual
        prior_over_proposal /= _inflated_over_normal(inflation, half_square, prediction_variance)
        if not law.has_fixed_alpha:
            prior_over_proposal /= _proposal_over_target(inflation, datum)
    return inflation, math.log(prior_over_proposal)


@part
def draw_theta(rng: Generator, law: ErrorLaw, outliers: float, count: int) -> float:
    """θ | z ~ Beta(a + outliers, b + count − outliers); 0 or 1 where the model fixes z."""
    if not law.has_theta:
        return 1.0 if law.all_outliers else 0.0
    # θ is kept off 0 and 1, so that its odds have a logarithm.
    outlying = rng.standard_gamma(law.theta_a + outliers) + 1e-300
    clean = rng.standard_gamma(law.theta_b + count - outliers)
    return min(outlying / (outlying + clean), 1.0 - 1e-15)


@part
def log_alpha_density(nu: float, outliers: float, alpha_statistic: float) -> float:
    """ln p(ln α of all the outliers | ν), given the sufficient statistic Σ (ln α + 1/α)."""
    half = 0.5 * nu
    return outliers * (half * math.log(half) - math.lgamma(half)) - half * alpha_statistic


@inlined
def _propose_nu(
    rng: Generator, law: ErrorLaw, nu: float, outliers: float, alpha_statistic: float
) -> tuple[float, float]:
    """Return a proposal of ν and its Hastings correction, ln q(ν) − ln q(proposal).

    By Stirling's formula, ν's conditional is close to a gamma distribution with the shape n/2 + 1
    and the rate (Σ (ln α + 1/α) − n)/2, for n outliers. Half the proposals come from that, if its
    mean is below the upper bound. The others are steps of a random walk in ln ν.
    """
    # 0.4 in place of 1/2 widens the tails.
    shape = 0.4 * outliers + 1.0
    rate = 0.4 * max(alpha_statistic - outliers, 1e-12)
    mean = shape / rate
    is_independent = mean < law.nu_upper and rng.random() < 0.5
    if not is_independent:
        step = rng.standard_normal() * 2.0 / math.sqrt(1.0 + outliers)
        return nu * math.exp(step), step
    if mean > law.nu_lower:
        proposed = rng.standard_gamma(shape) / rate
        return proposed, (shape - 1.0) * math.log(nu / proposed) - rate * (nu - proposed)
    # Gross outliers press the conditional against the lower bound, where it is exponential.
    slope = rate - (shape - 1.0) / law.nu_lower
    proposed = law.nu_lower + rng.standard_exponential() / slope
    return proposed, slope * (proposed - nu)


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
    proposed, correction = _propose_nu(rng, law, nu, outliers, alpha_statistic)
    if not law.nu_lower < proposed < law.nu_upper:
        return nu
    log_proposed = log_alpha_density(proposed, outliers, alpha_statistic)
    log_current = log_alpha_density(nu, outliers, alpha_statistic)
    change = log_proposed - log_current
    return proposed if -rng.standard_exponential() < change + correction else nu
