"""Where the chains of an error model start."""

import math

import numpy as np

from quasarmix.core.arrays import Floats
from .prior import ErrorLaw

# Where each chain's ν starts, as a share of the way from its lower bound to its upper one.
_NU_SHARES = np.array([0.01, 0.03, 0.1, 0.3])
# Where each chain's logit θ starts, in standard deviations of its prior.
_THETA_OFFSETS = np.array([-1.0, 0.3, -0.3, 1.0])
# A value this many scatters from the median starts as an outlier. Several such values would
# otherwise hide one another, by raising σ until none stands out.
_GROSS_DEVIATION = 7.0


def starting_tails(law: ErrorLaw) -> tuple[Floats, Floats]:
    """Return four values of θ and four of ν, spread over the bulk of their priors."""
    nu = law.nu_lower + (law.nu_upper - law.nu_lower) * _NU_SHARES
    if law.all_outliers:
        return np.ones(len(nu)), nu
    sd_of_logit = min(math.sqrt(1 / law.theta_a + 1 / law.theta_b), 1.5)
    log_odds = math.log(law.theta_a / law.theta_b) + sd_of_logit * _THETA_OFFSETS
    return 1 / (1 + np.exp(-log_odds.clip(-50, 10))), nu


def first_inflation(law: ErrorLaw, value: Floats, variance: Floats) -> Floats:
    """Return αᶻ for values that are centred and scaled. It is 1 except far from the centre."""
    if not law.has_outliers:
        return np.ones(value.shape)
    squared = value * value
    is_gross = squared > _GROSS_DEVIATION**2 * np.maximum(variance, 1.0)
    alpha = law.alpha if law.has_fixed_alpha else squared / variance
    return np.where(is_gross, alpha, 1.0)
