"""The maximum-likelihood variance inflation α of Gaussian-mixture errors."""

import math

import numpy as np

from quasarmix.core.arrays import Floats
from .kernels.state import Regression

# α = 1 would mark an outlier as clean. Data with no excess of large residuals end at this bound.
SMALLEST_ALPHA = 1.001
# The mixture must beat plain Gaussian errors by this much in ln L.
_LEAST_GAIN = 1e-4
_LARGEST_LOG_A = 150.0
_LARGEST_LOGIT = 30.0
# The likelihood has a local maximum for each group of outliers of a like size, so the search has
# several starts. Each gives ln α as a share of ln of the largest r²/V, and then logit θ.
_STARTS = ((1, -3), (0.6, -2), (0.3, -1))


def likeliest_alpha(regression: Regression, robust_coefficients: Floats) -> float:
    """Maximise Π [θ N(yᵢ; xᵢᵀβ, A + αVᵢ) + (1 − θ) N(yᵢ; xᵢᵀβ, A + Vᵢ)] over β, A, θ and α."""
    from scipy.optimize import minimize

    squared_residuals = (regression.y - robust_coefficients @ regression.design) ** 2
    largest_chi_square = float(np.max(squared_residuals / regression.variance))
    log_largest = math.log(max(largest_chi_square, 10.0))
    log_a = math.log(np.median(squared_residuals) + np.median(regression.variance))

    def search(log_alpha: float, logit_theta: float, most_log_alpha: float) -> tuple[float, float]:
        """Return −ln L and α at the local maximum that this start leads to."""
        unbounded = [(None, None)] * len(robust_coefficients)
        bounds = [
            *unbounded,
            (-_LARGEST_LOG_A, _LARGEST_LOG_A),
            (-_LARGEST_LOGIT, _LARGEST_LOGIT),
            (math.log(SMALLEST_ALPHA), most_log_alpha),
        ]
        result = minimize(
            _cost,
            [*robust_coefficients, log_a, logit_theta, log_alpha],
            args=(regression,),
            jac=True,
            method="L-BFGS-B",
            bounds=bounds,
            options={"ftol": 1e-13, "gtol": 1e-7},
        )
        return result.fun, math.exp(result.x[-1])

    optima = [search(log_largest * share, logit, log_largest + 5) for share, logit in _STARTS]
    cost, alpha = min(optima)

    # Where θ → 0 is best, α is left wherever the search stopped, and means nothing.
    gaussian_cost, _ = search(0.0, -_LARGEST_LOGIT, math.log(SMALLEST_ALPHA))
    return alpha if cost < gaussian_cost - _LEAST_GAIN else SMALLEST_ALPHA


def _cost(point: Floats, regression: Regression) -> tuple[float, Floats]:
    """Return −ln L and its gradient, at a point of the coefficients, ln A, logit θ and ln α."""
    coefficients = point[:-3]
    log_a, logit_theta, log_alpha = point[-3:]
    a = math.exp(log_a)
    alpha = math.exp(log_alpha)
    residual = regression.y - coefficients @ regression.design

    # These arrays have a row for the clean component, then one for the outliers.
    log_shares = -np.logaddexp(0.0, [[logit_theta], [-logit_theta]])
    total_variance = a + np.outer([1.0, alpha], regression.variance)
    chi_square = residual**2 / total_variance
    log_terms = log_shares - 0.5 * (np.log(total_variance) + chi_square)
    log_density = np.logaddexp(*log_terms)
    membership = np.exp(log_terms - log_density)

    outlying = 1
    by_variance = 0.5 * membership * (chi_square - 1.0) / total_variance
    by_coefficients = regression.design @ (residual * (membership / total_variance).sum(axis=0))
    by_log_a = a * by_variance.sum()
    by_logit_theta = np.sum(membership[outlying] - np.exp(log_shares[outlying]))
    by_log_alpha = alpha * by_variance[outlying] @ regression.variance
    gradient = np.array([*by_coefficients, by_log_a, by_logit_theta, by_log_alpha])
    return -float(log_density.sum()), -gradient
