"""The priors of an error model's parameters, and the numbers that they give a kernel."""

from dataclasses import dataclass
from typing import NamedTuple

from quasarmix.core.arguments import interval, real_number
from quasarmix.core.exceptions import QuasarmixError
from .error_models import ErrorModel

# With fewer data the paper's informative prior on θ overrules real outliers.
_FEWEST_FOR_INFORMATIVE_PRIOR = 30
_DEFAULT_OUTLIER_SHARE = 0.01
_DEFAULT_ALPHA = 100.0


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
        for name, above, below in (("k", 0, float("inf")), ("m", 0, 1), ("alpha", 1, 1e30)):
            if (value := getattr(self, name)) is not None:
                object.__setattr__(self, name, real_number(name, value, above=above, below=below))
        object.__setattr__(self, "nu_bounds", interval("nu_bounds", self.nu_bounds, above=0))


class ErrorLaw(NamedTuple):
    """An error model with every number settled, as kernels take it. θ ~ Beta(theta_a, theta_b)."""

    has_outliers: bool
    all_outliers: bool
    has_theta: bool
    has_nu: bool
    has_fixed_alpha: bool
    is_laplace: bool
    theta_a: float
    theta_b: float
    nu_lower: float
    nu_upper: float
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
    if prior.k is None and prior.m is None and count < _FEWEST_FOR_INFORMATIVE_PRIOR:
        k, m = 2.0, 0.5
    else:
        k, m = prior.k or float(count), prior.m or _DEFAULT_OUTLIER_SHARE
    outliers = (model.outliers in ("some", "all"), model.outliers == "all")
    traits = (*outliers, model.has_theta, model.has_nu, model.has_fixed_alpha, model.is_laplace)
    return ErrorLaw(*traits, k * m, k * (1 - m), *prior.nu_bounds, prior.alpha or _DEFAULT_ALPHA)
