"""The maximum-likelihood variance inflation of Gaussian-mixture errors."""

import math

import numpy as np

from quasarmix.core.arrays import Floats
from .kernels.state import Model

# α = 1 would mark an outlier as clean. Data with no excess of large residuals end at this bound.
SMALLEST_ALPHA = 1.001
_LEAST_GAIN = 1e-4
_LARGEST_LOGIT = 30.0


def likeliest_alpha(model: Model, robust_coefficients: Floats) -> float:
    """Maximise Π [θ N(yᵢ; xᵢᵀβ, A + αVᵢ) + (1 − θ) N(yᵢ; xᵢᵀβ, A + Vᵢ)] over β, A, θ and α."""
    from scipy.optimize import minimize

    squares = (model.y - robust_coefficients @ model.design) ** 2
    log_largest = math.log(max(float(np.max(squares / model.variance)), 10.0))
    log_scatter = math.log(np.median(squares) + np.median(model.variance))

    def climb(log_alpha: float, logit_theta: float, most_log_alpha: float) -> tuple[float, float]:
        limits = [(-150.0, 150.0), (-_LARGEST_LOGIT, _LARGEST_LOGIT)]
        limits.append((math.log(SMALLEST_ALPHA), most_log_alpha))
        result = minimize(
            _cost,
            [*robust_coefficients, log_scatter, logit_theta, log_alpha],
            args=(model,),
            jac=True,
            method="L-BFGS-B",
            bounds=[(None, None)] * len(robust_coefficients) + limits,
            options={"ftol": 1e-13, "gtol": 1e-7},
        )
        return result.fun, math.exp(result.x[-1])

    # The likelihood has a local maximum for each group of outliers of a like size.
    starts = [(log_largest * share, logit) for share, logit in ((1, -3), (0.6, -2), (0.3, -1))]
    cost, alpha = min(climb(*start, log_largest + 5) for start in starts)
    # Where θ → 0 is best, α is left wherever the search stopped.
    gaussian_cost, _ = climb(0.0, -_LARGEST_LOGIT, math.log(SMALLEST_ALPHA))
    return alpha if cost < gaussian_cost - _LEAST_GAIN else SMALLEST_ALPHA


def _cost(point: Floats, model: Model) -> tuple[float, Floats]:
    """Minus ln L and its gradient at (coefficients, ln A, logit θ, ln α)."""
    a, alpha = math.exp(point[-3]), math.exp(point[-1])
    log_shares = -np.logaddexp(0.0, [[point[-2]], [-point[-2]]])
    residual = model.y - point[:-3] @ model.design
    total = a + np.outer([1.0, alpha], model.variance)
    surprise = residual**2 / total
    log_terms = log_shares - 0.5 * (np.log(total) + surprise)
    log_density = np.logaddexp(*log_terms)
    membership = np.exp(log_terms - log_density)
    by_variance = 0.5 * membership * (surprise - 1.0) / total
    gradient = [
        *model.design @ (residual * (membership / total).sum(axis=0)),
        a * by_variance.sum(),
        np.sum(membership[1] - np.exp(log_shares[1])),
        alpha * by_variance[1] @ model.variance,
    ]
    return -float(log_density.sum()), -np.array(gradient)
