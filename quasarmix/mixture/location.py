"""The posterior of a location under each error model: the paper's opening example."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from quasarmix.core.arguments import real_number
from quasarmix.core.arrays import Floats, as_float_array, as_floats, check_same_order
from quasarmix.core.exceptions import QuasarmixError
from .density import log_mixture, log_outlier_density
from .error_models import error_model_named

_MOST_DATA_AS_KNOTS = 100
_TERMS_AT_ONCE = 1_000_000
# Beyond this the quadrature's outermost panels overflow, and so does Γ(ν).
_LARGEST = 1e290


def location_posterior(
    y: ArrayLike,
    mu: ArrayLike,
    *,
    error: ArrayLike = 1.0,
    errors: str = "mixture",
    theta: float = 0.1,
    nu: float = 4.0,
    alpha: float = 100.0,
) -> Any:
    """Return the posterior density of μ in yᵢ = μ + εᵢ, under a flat prior, by quadrature.

    Parameters
    ----------
    y
        The measurements.
    mu
        Where to evaluate the density, which is normalised over the whole real line.
    error
        The scale of the errors: one number, or one per measurement.
    errors
        ``"mixture"`` (Gaussian + t), ``"gaussian"``, ``"student-t"``, ``"gaussian-mixture"`` or
        ``"laplace-mixture"``.
    theta, nu, alpha
        The share of outliers, the degrees of freedom of t and the variance inflation of
        ``"gaussian-mixture"``, or its mean under ``"laplace-mixture"``. Here they are known.

    Examples
    --------
    >>> y, mu = [-0.5, 0.1, 0.4, 0.0, 10.0], np.linspace(-3, 3, 61)
    >>> for errors in ("gaussian", "mixture"):
    ...     print(errors, mu[location_posterior(y, mu, errors=errors).argmax()].round(1))
    gaussian 2.0
    mixture 0.1
    """
    check_same_order({"y": y, "error": error})
    values, scale = as_floats("y", y), as_float_array("error", error)
    if scale.shape not in ((), values.shape):
        raise QuasarmixError(f"y has {len(values)} values but error has shape {scale.shape}")
    is_valid = np.isfinite(values) & (scale > 0) & (scale < np.inf)
    if not (len(values) and is_valid.all()):
        hint = f"; see position {is_valid.argmin()}" if len(values) else ""
        raise QuasarmixError(
            f"y must hold finite numbers, at least one, and error positive ones{hint}"
        )
    real_number("error", float(scale.max()), below=_LARGEST)
    model = error_model_named(errors)
    if not 0 <= real_number("theta", theta) <= 1:
        raise QuasarmixError(f"theta is a probability, so it cannot be {theta!r}")
    nu = real_number("nu", nu, above=0, below=_LARGEST if model.has_nu else np.inf)
    alpha = real_number("alpha", alpha, above=0)
    centre = np.median(values)

    def log_density(offsets: Floats) -> Floats:
        sums = []
        for block in np.array_split(offsets, offsets.size * len(values) // _TERMS_AT_ONCE + 1):
            square = ((values - centre - block[:, None]) / scale) ** 2
            log_outlier = log_outlier_density(model, square, nu, alpha)
            sums.append(log_mixture(square, log_outlier, model.share(theta)).sum(axis=1))
        return np.concatenate(sums)

    log_total = _log_integral(log_density, values - centre, np.broadcast_to(scale, values.shape))
    where = as_float_array("mu", mu)
    return np.exp(log_density(where.ravel() - centre) - log_total).reshape(where.shape)[()]


def _log_integral(log_density: Callable[[Floats], Floats], values: Floats, scale: Floats) -> float:
    """Gauss-Legendre quadrature on panels that are fine near the data and at the highest mode."""
    from scipy.optimize import minimize_scalar
    from scipy.special import logsumexp

    chosen = np.argsort(values)[:: len(values) // _MOST_DATA_AS_KNOTS + 1]
    steps = np.array([-32, -16, -8, -4, -2, -1, 0, 1, 2, 4, 8, 16, 32])
    knots = np.unique(values[chosen, None] + scale[chosen, None] * steps)
    best = int(log_density(knots).argmax())
    width = scale.min() / np.linalg.norm(scale.min() / scale)
    mode = minimize_scalar(
        lambda offset: -log_density(np.array([offset]))[0],
        bounds=(knots[max(best - 1, 0)], knots[min(best + 1, len(knots) - 1)]),
        options={"xatol": 0.01 * width},
    ).x
    distances = width * 2.0 ** np.arange(-1, np.log2(np.ptp(knots) / width) + 40)
    knots = np.unique([*knots, *(mode - distances), *(mode + distances)])
    nodes, weights = np.polynomial.legendre.leggauss(8)
    half = np.diff(knots)[:, None] / 2
    points = knots[:-1, None] + half * (1 + nodes)
    return float(logsumexp(log_density(points.ravel()), b=(half * weights).ravel()))
