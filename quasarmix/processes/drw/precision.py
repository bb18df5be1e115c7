"""Whether single precision can sample a posterior without changing it.

A float32 has seven digits, and overflows at 3e38. Each limit here keeps the rounding error of the
ln posterior below about 0.01, and every variance within the range of the Kalman filter.
"""

import math

import numpy as np

from quasarmix.mixture import ErrorLaw
from quasarmix.processes import Curve
from .kernels.state import Hyperprior
from .starts import prior_bulk

# A sum of n terms of order one is out by about 1e-7 n^1.5. Beyond this, sixteen lanes would also
# take more memory and a longer warm-up than they are worth.
_MOST_EPOCHS = 3000
# A residual is out by 1e-7 of the value, and the sum of their squares by √n times that.
_LARGEST_VALUE_IN_ERRORS = 1e5
_LARGEST_ERROR = 1e4
# Of ln σ, ln τ and ln jitter, where the prior puts them.
_LARGEST_LOGARITHM = 12.0
_PRIOR_WIDTHS = (0.02, 4.0)
# The terms in θ and ν grow with θ's prior weight, and with ν times the epochs.
_LARGEST_COUNT = 2e5
_SMALLEST_NU = 0.5
_LARGEST_ALPHA = 1e8
_NARROWEST_RANGE_OF_MU = 0.01


def suits_single_precision(curve: Curve, prior: Hyperprior, law: ErrorLaw) -> bool:
    """Whether the curve and the priors are all ordinary. Those of nearly any survey are."""
    count = len(curve.value)
    return _is_ordinary_curve(curve) and _is_ordinary_prior(prior) and _is_ordinary_law(law, count)


def _is_ordinary_curve(curve: Curve) -> bool:
    count = len(curve.value)
    if count > _MOST_EPOCHS or curve.variance.max() > _LARGEST_ERROR**2:
        return False
    largest_value = max(np.abs(curve.value).max(), 1.0)
    smallest_error = math.sqrt(curve.variance.min())
    return bool(math.sqrt(count) * largest_value < _LARGEST_VALUE_IN_ERRORS * smallest_error)


def _is_ordinary_prior(prior: Hyperprior) -> bool:
    bulk = prior_bulk(prior)
    centres = [bulk.ln_sigma, bulk.ln_tau]
    widths = [bulk.ln_sigma_sd, math.hypot(bulk.ln_tau_slope, bulk.ln_tau_sd)]
    if prior.has_jitter:
        centres.append(prior.ln_jitter[0])
        widths.append(prior.ln_jitter[1])
    lowest_mu, highest_mu = prior.mu_bounds
    return (
        max(map(abs, centres)) < _LARGEST_LOGARITHM
        and _PRIOR_WIDTHS[0] < min(widths)
        and max(widths) < _PRIOR_WIDTHS[1]
        and lowest_mu < -_NARROWEST_RANGE_OF_MU
        and highest_mu > _NARROWEST_RANGE_OF_MU
    )


def _is_ordinary_law(law: ErrorLaw, count: int) -> bool:
    return (
        law.theta_a + law.theta_b < _LARGEST_COUNT
        and law.nu_lower >= _SMALLEST_NU
        and law.nu_upper * count < _LARGEST_COUNT
        and law.alpha < _LARGEST_ALPHA
    )
