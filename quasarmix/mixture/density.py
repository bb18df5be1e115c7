"""Densities of a p-dimensional error with α integrated out, relative to its stated covariance.

Each takes `square`, the squared Mahalanobis distance rᵀV⁻¹r, and leaves out the factor
|2πV|^(−1/2), so that the Gaussian's logarithm is just −square / 2. These are closed forms. If a
prediction's variance is added to the error's, the integral over α needs `quadrature` instead.
"""

import math

import numpy as np

from quasarmix.core.arrays import Floats
from .error_models import ErrorModel

#: SciPy's Bessel functions serve between these distances, in scales of a Laplace density.
NEAREST_LAPLACE = 1e-6
FARTHEST_LAPLACE = 1e7


def log_outlier_density(
    model: ErrorModel, square: Floats, nu: float, alpha: float, dimensions: int = 1
) -> Floats:
    """ln of an outlier's density: a wide normal, a Laplace whose mean α is `alpha`, or a t."""
    if model.has_fixed_alpha:
        return -0.5 * (square / alpha + dimensions * math.log(alpha))
    if model.is_laplace:
        return _log_laplace_density(square, alpha, dimensions)
    shape = 0.5 * (nu + dimensions)
    height = math.lgamma(shape) - math.lgamma(0.5 * nu) - 0.5 * dimensions * math.log(0.5 * nu)
    return height - shape * np.log1p(square / nu)


def _log_laplace_density(square: Floats, mean: float, dimensions: int) -> Floats:
    """ln of (2 / mean) (mean · d / 2)^k K_k(d), where d = √(2 square / mean) and k = 1 − p/2.

    K is the modified Bessel function of the second kind.
    """
    distance = np.sqrt(2 * square / mean)
    if dimensions == 1:
        return 0.5 * math.log(math.pi / mean) - distance
    from scipy.special import kve

    order = 1 - dimensions / 2
    # The density is infinite at zero.
    distance = np.maximum(distance, NEAREST_LAPLACE)
    # kve is K(d) exp(d), which far out falls as 1/√d.
    capped = np.minimum(distance, FARTHEST_LAPLACE)
    log_bessel = np.log(kve(order, capped)) - 0.5 * np.log(distance / capped) - distance
    return math.log(2 / mean) + order * np.log(mean / 2 * distance) + log_bessel


def log_mixture(square: Floats, log_outlier: Floats, theta: float) -> Floats:
    """ln of (1 − θ) times the Gaussian plus θ times the outliers' density."""
    if theta == 0:
        return -0.5 * square
    if theta == 1:
        return log_outlier
    return np.logaddexp(math.log1p(-theta) - 0.5 * square, math.log(theta) + log_outlier)
