"""Updates of z, α, θ and ν in every lane at once, with no branch on the data.

The terms are those of `kernels`: a datum's residual r is N(0, s + αᶻV), with r² and s in units of
V, and its state is the inflation αᶻ. An outlier's u = ln α is proposed from a density q, which is
Student's t₂ about its conditional mode. Every decision then rests on the weight

    W(α) = θ p(u | ν) N(r; s + α) / [(1 − θ) q(u) N(r; s + 1)],

whose mean under q is the datum's posterior odds of being an outlier.
"""

import math
from typing import NamedTuple

from quasarmix.core.compiled.elementary import exp, log, rough_log
from quasarmix.core.compiled.jit import inlined, part
from quasarmix.core.compiled.lanes import Lanes, Mask, filled, maximum, minimum, sqrt, where
from quasarmix.core.compiled.random import (
    Streams,
    exponential,
    log_gamma_variate,
    student_t2,
    uniform,
)
from .prior import ErrorLaw
from .quadrature import log_alpha_prior

# The width of q over that of a normal with the conditional's curvature. The conditional of u falls
# off far faster below its mode than above it, so q has a narrower lower side.
_UPPER_WIDTH = 0.95
_LOWER_WIDTH = 0.55
# Where s is large the conditional has a mode near the prior's and one near r². The far one is
# proposed if χ² is above a random threshold in this range.
_NEAR_CHI_SQUARE = 3.0
_FAR_CHI_SQUARE = 25.0
# No weight is worth counting further than this from the mode in u, where α would overflow.
_LONGEST_STEP = 25.0
# logit θ stays within these, so that θ rounds neither to 0 nor to 1.
_SMALLEST_LOG_ODDS = -60.0
_LARGEST_LOG_ODDS = 15.0
_STIRLING_SHIFT = 4

_log_alpha_prior = inlined(log_alpha_prior)


class Tail(NamedTuple):
    """What a pass over the data needs of θ and ν."""

    nu: Lanes
    #: ln of θ/(1 − θ) times the constant factor of p(u | ν). Without a θ, only of the latter.
    log_height: Lanes


class Site(NamedTuple):
    """One datum as the others predict it, with the proposal q of its ln α."""

    squared_residual: Lanes
    prediction_variance: Lanes
    centre: Lanes
    width: Lanes
    #: The part of ln W that does not depend on α.
    offset: Lanes


class Weight(NamedTuple):
    """W = exp(exponent + `Site.offset`) × factor, in parts since W itself may overflow."""

    exponent: Lanes
    factor: Lanes


class Outliers(NamedTuple):
    """All that θ and ν depend on."""

    count: Lanes
    #: Σ (ln α + 1/α − 1).
    alpha_statistic: Lanes


@part
def log_alpha_height(nu: Lanes) -> Lanes:
    """c = h ln h − h − ln Γ(h) with h = ν/2, so that ln p(u | ν) = c − h (u + e⁻ᵘ − 1).

    Stirling's series gives c at h + 4, and Γ(h + 1) = h Γ(h) leads back from there.
    """
    half = 0.5 * nu
    shifted = half + _STIRLING_SHIFT
    inverse = 1.0 / shifted
    square = inverse * inverse
    series = inverse * (1 / 12 - square * (1 / 360 - square * (1 / 1260 - square / 1680)))
    product = sqrt(shifted / math.tau)
    for term in range(_STIRLING_SHIFT):
        product *= (half + term) * inverse
    return log(product) - series + _STIRLING_SHIFT + half * log(half * inverse)


@inlined
def logit(theta: Lanes) -> Lanes:
    """ln θ/(1 − θ)."""
    return log(theta / (1.0 - theta))


@inlined
def inverse_logit(log_odds: Lanes) -> Lanes:
    """Reverse `logit`."""
    return 1.0 / (1.0 + exp(-log_odds))


@part
def tail_of(law: ErrorLaw, log_odds: Lanes, nu: Lanes) -> Tail:
    """Return the `Tail` of logit θ and ν."""
    log_height = log_odds if law.has_theta else filled(nu, 0.0)
    if law.has_nu:
        log_height += log_alpha_height(nu)
    elif law.is_laplace:
        log_height -= math.log(law.alpha)
    return Tail(nu, log_height)


@inlined
def site_of(
    law: ErrorLaw, tail: Tail, squared_residual: Lanes, prediction_variance: Lanes, choice: Lanes
) -> Site:
    """Describe a datum. `choice` is a uniform number, which picks one of α's two modes.

    With f = α/(s + α), the mode under Student's t is at α = (ν + f²r²)/(ν + f), where the
    curvature is (ν + f)/2. The near mode has f ≈ 1/(s + 1), and the far one f ≈ 1.
    """
    share = 1.0 / (prediction_variance + 1.0)
    chi_square = squared_residual * share
    if law.is_laplace:
        mode = 0.25 * law.alpha * (1.0 + sqrt(1.0 + (8.0 / law.alpha) * squared_residual))
        curvature = mode * (2.0 / law.alpha) - 0.25
        width = 1.0 / sqrt(curvature)
    else:
        is_far = chi_square > _NEAR_CHI_SQUARE + (_FAR_CHI_SQUARE - _NEAR_CHI_SQUARE) * choice
        half_variance = 1.0 / (tail.nu + where(is_far, 1.0, share))
        mode = (tail.nu + where(is_far, squared_residual, share * chi_square)) * half_variance
        width = sqrt(2.0 * half_variance)
    offset = tail.log_height + 0.5 * chi_square
    return Site(squared_residual, prediction_variance, rough_log(mode), width, offset)


@inlined
def _side_width(law: ErrorLaw, site: Site, side: Lanes) -> Lanes:
    """The width of q on the side of its centre that has the sign of `side`."""
    if law.is_laplace:
        return 0.75 * site.width
    return site.width * where(side > 0.0, _UPPER_WIDTH, _LOWER_WIDTH)


@inlined
def variate_of(law: ErrorLaw, site: Site, ln_alpha: Lanes) -> Lanes:
    """Return the t₂ variate from which `alpha_at` would give this ln α."""
    step = ln_alpha - site.centre
    return step / _side_width(law, site, step)


@inlined
def prior_over_proposal(
    law: ErrorLaw, tail: Tail, site: Site, alpha: Lanes, ln_alpha: Lanes, t: Lanes
) -> Weight:
    """Return p(u | ν) / q(u), but for `Tail.log_height`, of an α whose t₂ variate is `t`."""
    if law.has_fixed_alpha:
        return Weight(filled(t, 0.0), filled(t, 1.0))
    exponent = _log_alpha_prior(law, tail.nu, ln_alpha, alpha, 0.0, True)
    base = 2.0 + t * t
    return Weight(exponent, base * sqrt(base) * _side_width(law, site, t))


@inlined
def with_likelihood(weight: Weight, site: Site, alpha: Lanes) -> Weight:
    """Turn the result of `prior_over_proposal` into W."""
    precision = 1.0 / (site.prediction_variance + alpha)
    exponent = weight.exponent - 0.5 * site.squared_residual * precision
    return Weight(exponent, weight.factor * sqrt((site.prediction_variance + 1.0) * precision))


@inlined
def alpha_at(law: ErrorLaw, site: Site, t: Lanes) -> tuple[Lanes, Lanes]:
    """Turn a t₂ variate into a draw of α from q. Return its logarithm too."""
    if law.has_fixed_alpha:
        return filled(t, law.alpha), filled(t, 0.0)  # no update needs that logarithm
    step = t * _side_width(law, site, t)
    ln_alpha = site.centre + minimum(maximum(step, -_LONGEST_STEP), _LONGEST_STEP)
    return exp(ln_alpha), ln_alpha


@inlined
def is_outlying(law: ErrorLaw, inflation: Lanes) -> Mask:
    """Whether z = 1. If every datum is an outlier, even an inflation of 1 is an α."""
    return inflation != (0.0 if law.all_outliers else 1.0)


@inlined
def tallied(law: ErrorLaw, outliers: Outliers, inflation: Lanes, ln_alpha: Lanes) -> Outliers:
    """Return `outliers` with one more datum taken into account."""
    count = outliers.count + where(is_outlying(law, inflation), 1.0, 0.0)
    alpha_statistic = outliers.alpha_statistic + (ln_alpha + (1.0 / inflation - 1.0))
    return Outliers(count, alpha_statistic)


@inlined
def update_inflation(
    streams: Streams,
    law: ErrorLaw,
    tail: Tail,
    inflation: Lanes,
    squared_residual: Lanes,
    prediction_variance: Lanes,
) -> tuple[Lanes, Lanes, Lanes]:
    """Return a datum's next inflation, its logarithm, and its probability of being an outlier.

    A fresh α′ is drawn from q. A good datum takes it with probability W(α′). An outlier becomes
    good with probability 1/W(α), and otherwise takes α′ with the probability of a delayed
    rejection, (W(α′) − 1)/(W(α) − 1). One uniform number decides all three.

    The probability is W/(1 + W), for the α of an outlier and the α′ of a good datum. Its mean is
    that of z, and it is far less noisy.
    """
    site = site_of(law, tail, squared_residual, prediction_variance, uniform(streams))
    t = student_t2(streams)
    new_alpha, new_ln_alpha = alpha_at(law, site, t)
    new = prior_over_proposal(law, tail, site, new_alpha, new_ln_alpha, t)
    new = with_likelihood(new, site, new_alpha)
    ln_alpha = log(inflation)
    old = prior_over_proposal(law, tail, site, inflation, ln_alpha, variate_of(law, site, ln_alpha))
    old = with_likelihood(old, site, inflation)

    # The weight of the present state, which is 1 for a good datum.
    is_outlier = is_outlying(law, inflation)
    exponent = where(is_outlier, old.exponent, -site.offset)
    inverse_factor = 1.0 / where(is_outlier, old.factor, 1.0)
    to_new = exp(new.exponent - exponent) * (new.factor * inverse_factor)
    to_good = exp(-site.offset - exponent) * inverse_factor * (0.0 if law.all_outliers else 1.0)

    threshold = uniform(streams)
    takes_new = threshold < to_new
    becomes_good = is_outlier & (threshold < to_good)
    inflation = where(becomes_good, 1.0, where(takes_new, new_alpha, inflation))
    ln_alpha = where(becomes_good, 0.0, where(takes_new, new_ln_alpha, ln_alpha))
    share = 1.0 / (1.0 + where(is_outlier, to_good, to_new))
    return inflation, ln_alpha, where(is_outlier, share, 1.0 - share)


@part
def log_theta_density(log_odds: Lanes, a: Lanes, b: Lanes) -> Lanes:
    """ln of the density of logit θ, up to a constant, where θ ~ Beta(a, b)."""
    size = maximum(log_odds, -log_odds)
    softplus = maximum(log_odds, 0.0) + log(1.0 + exp(-size))
    is_out_of_range = (log_odds < _SMALLEST_LOG_ODDS) | (log_odds > _LARGEST_LOG_ODDS)
    return where(is_out_of_range, -math.inf, a * log_odds - (a + b) * softplus)


@part
def draw_log_odds(streams: Streams, law: ErrorLaw, outliers: Lanes, count: int) -> Lanes:
    """Draw logit θ, where θ | z ~ Beta(a + outliers, b + count − outliers)."""
    log_odds = log_gamma_variate(streams, law.theta_a + outliers)
    log_odds -= log_gamma_variate(streams, (law.theta_b + count) - outliers)
    return minimum(maximum(log_odds, _SMALLEST_LOG_ODDS + 1.0), _LARGEST_LOG_ODDS - 1.0)


@part
def reflect_log_odds(
    streams: Streams, law: ErrorLaw, log_odds: Lanes, outliers: Lanes, count: int
) -> Lanes:
    """Try the mirror image of logit θ about its conditional mode: overrelaxation (Adler 1981).

    Where the data hardly tell outliers from the rest, fresh draws would make θ diffuse in steps
    of 1/√n. With the flips of z, which are nearly antithetic, this keeps it moving one way.
    """
    a = law.theta_a + outliers
    b = (law.theta_b + count) - outliers
    proposed = 2.0 * log(a / b) - log_odds
    change = log_theta_density(proposed, a, b) - log_theta_density(log_odds, a, b)
    return where(change > -exponential(streams), proposed, log_odds)


@inlined
def folded_nu(law: ErrorLaw, nu: Lanes) -> Lanes:
    """Mirror ln ν at a bound that it has passed, which keeps a random walk symmetric."""
    below = (law.nu_lower * law.nu_lower) / nu
    above = (law.nu_upper * law.nu_upper) / nu
    return where(nu < law.nu_lower, below, where(nu > law.nu_upper, above, nu))


@inlined
def log_nu_prior(law: ErrorLaw, nu: Lanes) -> Lanes:
    """ln of the density of ln ν, up to a constant, where ν is uniform within its bounds."""
    return where((nu < law.nu_lower) | (nu > law.nu_upper), -math.inf, log(nu))


@part
def update_nu(
    streams: Streams, law: ErrorLaw, nu: Lanes, outliers: Lanes, alpha_statistic: Lanes
) -> Lanes:
    """Return the next ν, given K outliers with T = Σ (ln α + 1/α − 1).

    ln p(ν | α) = K c(ν) − νT/2. The first Metropolis step in ln ν has that density's width, about
    √(2/K). Gross outliers press ν against its lower bound, so the second has the width 2/(νT).
    """
    height = outliers * log_alpha_height(nu) - 0.5 * nu * alpha_statistic + log_nu_prior(law, nu)
    width = 1.5 / sqrt(1.0 + outliers)
    for _ in range(2):
        proposed = folded_nu(law, nu * exp(width * student_t2(streams)))
        new_height = outliers * log_alpha_height(proposed) - 0.5 * proposed * alpha_statistic
        new_height += log_nu_prior(law, proposed)
        accepted = new_height - height > -exponential(streams)
        nu = where(accepted, proposed, nu)
        height = where(accepted, new_height, height)
        width = minimum(
            width, 2.0 / (1e-3 + law.nu_lower * maximum(alpha_statistic - outliers, 0.0))
        )
    return nu


@part
def update_theta_and_nu(
    streams: Streams,
    law: ErrorLaw,
    theta: Lanes,
    nu: Lanes,
    data_count: int,
    outliers: Outliers,
    reflects: bool,
) -> tuple[Lanes, Lanes]:
    """Return the next θ, from a fresh draw or a reflection, and the next ν."""
    if law.has_theta:
        if reflects:
            log_odds = reflect_log_odds(streams, law, logit(theta), outliers.count, data_count)
        else:
            log_odds = draw_log_odds(streams, law, outliers.count, data_count)
        theta = inverse_logit(log_odds)
    if law.has_nu:
        nu = update_nu(streams, law, nu, outliers.count, outliers.alpha_statistic)
    return theta, nu
