"""Densities of a p-dimensional error with α integrated out, relative to its stated covariance.

Each takes the squared Mahalanobis distance and leaves out the factor |2πV|^(−1/2), so that the
Gaussian's logarithm is just −square / 2.
"""

import math

import numpy as np

from quasarmix.core.arrays import Floats
from ._error_models import ErrorModel


def log_outlier_density(
    model: ErrorModel, square: Floats, nu: float, alpha: float, dimensions: int = 1
) -> Floats:
    """ln of the density of N(0, αV) if α is fixed, else of V^(1/2) t with ν degrees of freedom."""
    if model.has_fixed_alpha:
        return -0.5 * (square / alpha + dimensions * math.log(alpha))
    shape = 0.5 * (nu + dimensions)
    height = math.lgamma(shape) - math.lgamma(0.5 * nu) - 0.5 * dimensions * math.log(0.5 * nu)
    return height - shape * np.log1p(square / nu)


def log_mixture(square: Floats, log_outlier: Floats, theta: float) -> Floats:
    """ln of (1 − θ) times the Gaussian plus θ times the outliers' density."""
    if theta in (0, 1):
        return log_outlier if theta else -0.5 * square
    return np.logaddexp(math.log1p(-theta) - 0.5 * square, math.log(theta) + log_outlier)
