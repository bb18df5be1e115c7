"""The options that every model with outlier-prone errors has."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Self

from quasarmix.core.chains import ChainSettings
from quasarmix.core.fit import Parameter
from .error_models import error_model_named
from .prior import ErrorLaw, OutlierPrior, checked_outlier_prior, error_law
from .wording import errors_in_words

#: The parameters of the error models, which a fit lists after those of its model.
ERROR_PARAMETERS = (
    Parameter(
        "theta", "θ", "outlier share", is_log=False, meaning="share of outliers", is_noise=True
    ),
    Parameter("nu", "ν", "d.o.f.", is_log=True, meaning="degrees of freedom of t", is_noise=True),
)


@dataclass(frozen=True, kw_only=True)
class RobustSettings(ChainSettings):
    """The base of a model's settings, which are everything that decides a fit but the data."""

    errors: str = "mixture"
    prior: Any = None
    outlier_prior: OutlierPrior = field(default_factory=OutlierPrior)

    def __post_init__(self) -> None:
        super().__post_init__()
        error_model_named(self.errors)
        object.__setattr__(self, "outlier_prior", checked_outlier_prior(self.outlier_prior))

    @property
    def parameters(self) -> tuple[str, ...]:
        """The names in the posterior, as far as the settings decide them."""
        return error_model_named(self.errors).parameters

    @property
    def noise(self) -> str:
        """The errors in words."""
        return f"{self.errors} errors"

    @property
    def assumptions(self) -> str:
        """The errors and whatever else a title should name."""
        return self.noise

    def errors_in_words(self, noun: str) -> str:
        """Return a paper's sentences on the errors. `noun` is the word for one datum."""
        return errors_in_words(error_model_named(self.errors), self.outlier_prior, noun)

    def law(self, count: int) -> ErrorLaw:
        """Return the error model as kernels take it, for `count` data."""
        return error_law(error_model_named(self.errors), self.outlier_prior, count)

    @classmethod
    def from_dict(cls, plain: Mapping[str, Any]) -> Self:
        outlier_prior = OutlierPrior(**plain["outlier_prior"])
        return super().from_dict({**plain, "outlier_prior": outlier_prior})
