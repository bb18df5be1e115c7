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

# The panels of the quadrature meet at knots, which lie this many errors from some of the data.
_KNOT_OFFSETS = np.array([-32, -16, -8, -4, -2, -1, 0, 1, 2, 4, 8, 16, 32])
_MOST_DATA_AS_KNOTS = 100
# The panels double in width this many times beyond the data, to take in the heaviest tails.
_OUTER_DOUBLINGS = 40
_NODES_PER_PANEL = 8
# Limits the memory that one evaluation of the density takes.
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
    values, scale = _checked_data(y, error)
    model = error_model_named(errors)
    if not 0 <= real_number("theta", theta) <= 1:
        raise QuasarmixError(f"theta is a probability, so it cannot be {theta!r}")
    nu = real_number("nu", nu, above=0, below=_LARGEST if model.has_nu else np.inf)
    alpha = real_number("alpha", alpha, above=0)
    share = model.share(theta)

    # Locations are measured from the median, so that a large common offset costs no digits.
    centre = np.median(values)
    centred = values - centre

    def log_density(locations: Floats) -> Floats:
        block_count = locations.size * len(values) // _TERMS_AT_ONCE + 1
        sums = []
        for block in np.array_split(locations, block_count):
            square = ((centred - block[:, None]) / scale) ** 2
            log_outlier = log_outlier_density(model, square, nu, alpha)
            sums.append(log_mixture(square, log_outlier, share).sum(axis=1))
        return np.concatenate(sums)

    knots = _knots(log_density, centred, np.broadcast_to(scale, values.shape))
    log_total = _log_integral(log_density, knots)

    locations = as_float_array("mu", mu)
    density = np.exp(log_density(locations.ravel() - centre) - log_total)
    # The empty index turns an array without axes into a number.
    return density.reshape(locations.shape)[()]


def _checked_data(y: ArrayLike, error: ArrayLike) -> tuple[Floats, Floats]:
    """Return the caller's `y` and `error` as arrays."""
    check_same_order({"y": y, "error": error})
    values = as_floats("y", y)
    scale = as_float_array("error", error)
    if scale.shape not in ((), values.shape):
        raise QuasarmixError(f"y has {len(values)} values but error has shape {scale.shape}")

    requirement = "y must hold finite numbers, at least one, and error positive ones"
    if not len(values):
        raise QuasarmixError(requirement)
    is_valid = np.isfinite(values) & (scale > 0) & (scale < np.inf)
    if not is_valid.all():
        raise QuasarmixError(f"{requirement}; see position {is_valid.argmin()}")
    real_number("error", float(scale.max()), below=_LARGEST)
    return values, scale


def _knots(log_density: Callable[[Floats], Floats], values: Floats, scale: Floats) -> Floats:
    """Return the ends of panels that are narrow near the data and near the highest mode."""
    from scipy.optimize import minimize_scalar

    stride = len(values) // _MOST_DATA_AS_KNOTS + 1
    chosen = np.argsort(values)[::stride]
    knots = np.unique(values[chosen, None] + scale[chosen, None] * _KNOT_OFFSETS)

    # The standard error of the weighted mean, written so that no square overflows.
    width = scale.min() / np.linalg.norm(scale.min() / scale)
    best = int(log_density(knots).argmax())
    mode = minimize_scalar(
        lambda location: -log_density(np.array([location]))[0],
        bounds=(knots[max(best - 1, 0)], knots[min(best + 1, len(knots) - 1)]),
        options={"xatol": 0.01 * width},
    ).x

    doublings = np.log2(np.ptp(knots) / width) + _OUTER_DOUBLINGS
    distances = width * 2.0 ** np.arange(-1, doublings)
    return np.unique(np.concatenate([knots, mode - distances, mode + distances]))


def _log_integral(log_density: Callable[[Floats], Floats], knots: Floats) -> float:
    """Return ln of the density's integral, by Gauss-Legendre quadrature between the knots."""
    from scipy.special import logsumexp

    nodes, weights = np.polynomial.legendre.leggauss(_NODES_PER_PANEL)
    half_width = np.diff(knots)[:, None] / 2
    points = knots[:-1, None] + half_width * (1 + nodes)
    return float(logsumexp(log_density(points.ravel()), b=(half_width * weights).ravel()))
