"""Densities of a p-dimensional error with α integrated out, relative to its stated covariance.

Each takes the squared Mahalanobis distance and leaves out the factor |2πV|^(−1/2), so that the
Gaussian's logarithm is just −square / 2.
"""

import math

import numpy as np

from quasarmix.core.arrays import Floats
from .error_models import ErrorModel

#: In scales of a Laplace density, the distances between which SciPy's Bessel functions serve.
NEAREST_LAPLACE, FARTHEST_LAPLACE = 1e-6, 1e7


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
    distance = np.sqrt(2 * square / mean)
    if dimensions == 1:
        return 0.5 * math.log(math.pi / mean) - distance
    from scipy.special import kve

    # The density is infinite at zero, and far out the Bessel function falls as a square root.
    order, distance = 1 - dimensions / 2, np.maximum(distance, NEAREST_LAPLACE)
    within = np.minimum(distance, FARTHEST_LAPLACE)
    bessel = np.log(kve(order, within)) - 0.5 * np.log(distance / within) - distance
    return math.log(2 / mean) + order * np.log(mean / 2 * distance) + bessel


def log_mixture(square: Floats, log_outlier: Floats, theta: float) -> Floats:
    """ln of (1 − θ) times the Gaussian plus θ times the outliers' density."""
    if theta in (0, 1):
        return log_outlier if theta else -0.5 * square
    return np.logaddexp(math.log1p(-theta) - 0.5 * square, math.log(theta) + log_outlier)
