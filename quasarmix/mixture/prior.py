"""The priors of an error model's parameters, and the numbers that they give a kernel."""

import math
from dataclasses import dataclass
from typing import NamedTuple

from quasarmix.core.arguments import interval, real_number
from quasarmix.core.exceptions import QuasarmixError
from .error_models import ErrorModel

#: With fewer data the paper's informative prior on θ overrules real outliers.
FEWEST_FOR_INFORMATIVE_PRIOR = 30
_DEFAULT_ALPHA = 100.0
#: The default of m, the prior mean of θ.
DEFAULT_OUTLIER_SHARE = 0.01
#: The k and m for which θ ~ Beta(1, 1).
UNIFORM_K_AND_M = (2.0, 0.5)


@dataclass(frozen=True, kw_only=True)
class OutlierPrior:
    """Priors of the error model: θ ~ Beta(km, k(1 − m)) and ν ~ U(`nu_bounds`).

    Parameters
    ----------
    k, m
        The prior's weight in pseudo-observations and its mean outlier share. By default k is the
        number of data and m is 0.01; if neither is given and there are fewer than 30 data, θ is
        uniform. ``k=2, m=0.5`` is the uniform prior.
    nu_bounds
        The range of the degrees of freedom of Student's t.
    alpha
        The fixed variance inflation of ``"gaussian-mixture"`` errors. By default 100, and its
        maximum-likelihood value in the hierarchical model. Under ``"laplace-mixture"`` errors it
        is the outliers' mean inflation, by default 100 in every model.

    Examples
    --------
    >>> OutlierPrior(m=0.05)
    OutlierPrior(k=None, m=0.05, nu_bounds=(1.0, 40.0), alpha=None)
    """

    k: float | None = None
    m: float | None = None
    nu_bounds: tuple[float, float] = (1.0, 40.0)
    alpha: float | None = None

    def __post_init__(self) -> None:
        ranges = {"k": (0, math.inf), "m": (0, 1), "alpha": (1, 1e30)}
        for name, (above, below) in ranges.items():
            value = getattr(self, name)
            if value is not None:
                object.__setattr__(self, name, real_number(name, value, above=above, below=below))
        object.__setattr__(self, "nu_bounds", interval("nu_bounds", self.nu_bounds, above=0))


class ErrorLaw(NamedTuple):
    """An error model with every number settled, as kernels take it."""

    has_outliers: bool
    all_outliers: bool
    has_theta: bool
    has_nu: bool
    has_fixed_alpha: bool
    is_laplace: bool
    #: θ ~ Beta(theta_a, theta_b).
    theta_a: float
    theta_b: float
    #: ν ~ U(nu_lower, nu_upper).
    nu_lower: float
    nu_upper: float
    #: The fixed α, or the mean of an exponential α.
    alpha: float


def checked_outlier_prior(prior: object) -> OutlierPrior:
    """Return the caller's `outlier_prior` option, or the default."""
    if prior is None:
        return OutlierPrior()
    if not isinstance(prior, OutlierPrior):
        raise QuasarmixError(f"outlier_prior must be a quasarmix.OutlierPrior, not {prior!r}")
    return prior


def error_law(model: ErrorModel, prior: OutlierPrior, count: int) -> ErrorLaw:
    """Settle the prior's defaults for `count` data."""
    if prior.k is None and prior.m is None and count < FEWEST_FOR_INFORMATIVE_PRIOR:
        k, m = UNIFORM_K_AND_M
    else:
        k = prior.k or float(count)
        m = prior.m or DEFAULT_OUTLIER_SHARE
    nu_lower, nu_upper = prior.nu_bounds
    return ErrorLaw(
        has_outliers=model.outliers != "none",
        all_outliers=model.outliers == "all",
        has_theta=model.has_theta,
        has_nu=model.has_nu,
        has_fixed_alpha=model.has_fixed_alpha,
        is_laplace=model.is_laplace,
        theta_a=k * m,
        theta_b=k * (1 - m),
        nu_lower=nu_lower,
        nu_upper=nu_upper,
        alpha=prior.alpha or _DEFAULT_ALPHA,
    )
