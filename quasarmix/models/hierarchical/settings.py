"""The prior, and everything else that decides a hierarchical fit.

The true value of measurement i is normal about xᵢᵀβ, for covariates x and coefficients β. A is the
variance of the true values about that relation.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from quasarmix.core.arguments import real_number
from quasarmix.core.exceptions import QuasarmixError
from quasarmix.mixture import RobustSettings
from .data import Measurements

# The paper's prior variance of β, and its scale of A, for data of order one.
_DIFFUSE_VARIANCE = 1e5


@dataclass(frozen=True, kw_only=True)
class HierarchicalPrior:
    """Independent normal priors of the coefficients, and p(A) ∝ (`A_scale` + A)⁻².

    Numbers that you give are in the data's own units. The others are the paper's, β ~ N(0, 10⁵)
    and `A_scale` = 10⁵, applied to the data centred and scaled, so that a change of unit changes
    nothing else. ``fit.prior`` has every number as it was applied.

    Parameters
    ----------
    beta_mean, beta_variance
        The prior of the population mean, which with covariates is the intercept.
    slope_variance
        The variance of each slope's prior, whose mean is 0: one number, or one per covariate.
    A_scale
        The prior median of A. The prior is flat well below it.

    Examples
    --------
    The paper's numbers, whatever the scale of the data:

    >>> HierarchicalPrior(beta_mean=0, beta_variance=1e5, A_scale=1e5).A_scale
    100000.0
    """

    beta_mean: float | None = None
    beta_variance: float | None = None
    slope_variance: float | tuple[float, ...] | None = None
    A_scale: float | None = None

    def __post_init__(self) -> None:
        lower_bounds = {"beta_mean": -math.inf, "beta_variance": 0, "A_scale": 0}
        for name, bound in lower_bounds.items():
            value = getattr(self, name)
            if value is not None:
                object.__setattr__(self, name, real_number(name, value, above=bound))

        slopes: Any = self.slope_variance
        if isinstance(slopes, list | tuple | np.ndarray):
            slopes = tuple(real_number("slope_variance", value, above=0) for value in slopes)
        elif slopes is not None:
            slopes = real_number("slope_variance", slopes, above=0)
        object.__setattr__(self, "slope_variance", slopes)


def in_data_units(prior: HierarchicalPrior, data: Measurements) -> HierarchicalPrior:
    """Return the prior with every number filled in, and one slope variance per covariate."""
    # The plain variance includes the outliers, so the prior is diffuse under Gaussian errors too.
    y_variance = max(float(data.y.var()), float(np.median(data.error)) ** 2)
    diffuse = _DIFFUSE_VARIANCE * y_variance

    x_variance = data.covariates.var(axis=0)
    slopes = diffuse / x_variance if prior.slope_variance is None else prior.slope_variance
    if isinstance(slopes, tuple) and len(slopes) != len(x_variance):
        raise QuasarmixError(
            f"slope_variance has {len(slopes)} numbers for {len(x_variance)} covariates"
        )

    # The intercept lies at x = 0, which may be far from the data.
    leverage = 1 + float(np.sum(data.covariates.mean(axis=0) ** 2 / x_variance))
    return HierarchicalPrior(
        beta_mean=float(np.median(data.y)) if prior.beta_mean is None else prior.beta_mean,
        beta_variance=prior.beta_variance or diffuse * leverage,
        slope_variance=tuple(np.broadcast_to(slopes, x_variance.shape)),
        A_scale=prior.A_scale or diffuse,
    )


def coefficient_prior(prior: HierarchicalPrior) -> tuple[Any, Any]:
    """Return the means and variances of the intercept and slopes, under a filled-in prior."""
    variance = np.append(prior.beta_variance, prior.slope_variance)  # type: ignore[arg-type]
    mean = np.zeros(len(variance))
    mean[0] = prior.beta_mean
    return mean, variance


@dataclass(frozen=True, kw_only=True)
class HierarchicalSettings(RobustSettings):
    """The options of `fit_hierarchical`. A seed of None is drawn."""

    prior: HierarchicalPrior = field(default_factory=HierarchicalPrior)

    def __post_init__(self) -> None:
        super().__post_init__()
        prior = HierarchicalPrior() if self.prior is None else self.prior
        if not isinstance(prior, HierarchicalPrior):
            raise QuasarmixError(f"prior must be a quasarmix.HierarchicalPrior, not {prior!r}")
        object.__setattr__(self, "prior", prior)

    @classmethod
    def from_dict(cls, plain: Mapping[str, Any]) -> Self:
        return super().from_dict({**plain, "prior": HierarchicalPrior(**plain["prior"])})
