"""The error models, each declared once.

In all of them the error of datum i is εᵢ ~ N(0, αᵢ^zᵢ Vᵢ). Vᵢ is its stated variance, zᵢ is 1 if it
is an outlier and 0 if not, and αᵢ is the factor that inflates an outlier's variance.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from types import MappingProxyType

from quasarmix.core.arguments import one_of
from quasarmix.core.exceptions import QuasarmixError

# The pairs of traits for which the samplers, the cross-check and the simulation have code.
_IMPLEMENTED = (
    ("none", None),
    ("some", "fixed"),
    ("some", "inverse-gamma"),
    ("some", "exponential"),
    ("all", "inverse-gamma"),
)


@dataclass(frozen=True)
class ErrorModel:
    """The traits that set an error model apart. Other code asks for these, never for a name."""

    #: Which data have z = 1: "none", "all", or "some", a share θ that is sampled.
    outliers: str
    #: The law of an outlier's α: "fixed"; "inverse-gamma", IG(ν/2, ν/2) with ν sampled; or
    #: "exponential" with a fixed mean, which makes its error a Laplace variable.
    alpha_law: str | None

    def __post_init__(self) -> None:
        if (self.outliers, self.alpha_law) not in _IMPLEMENTED:
            raise QuasarmixError(f"no sampler implements {self}; the pairs are {_IMPLEMENTED}")

    @property
    def has_theta(self) -> bool:
        return self.outliers == "some"

    @property
    def has_nu(self) -> bool:
        return self.alpha_law == "inverse-gamma"

    @property
    def has_fixed_alpha(self) -> bool:
        return self.alpha_law == "fixed"

    @property
    def is_laplace(self) -> bool:
        return self.alpha_law == "exponential"

    @property
    def parameters(self) -> tuple[str, ...]:
        """The names that it adds to a posterior."""
        names = []
        if self.has_theta:
            names.append("theta")
        if self.has_nu:
            names.append("nu")
        return tuple(names)

    def share(self, theta: float) -> float:
        """Return the share of outliers: `theta`, unless this model fixes it at 0 or 1."""
        return {"none": 0.0, "some": theta, "all": 1.0}[self.outliers]


_DECLARED: dict[str, ErrorModel] = {}
ERROR_MODELS: Mapping[str, ErrorModel] = MappingProxyType(_DECLARED)


def declare_error_model(name: str, *, outliers: str, alpha_law: str | None) -> None:
    """Add a choice of `errors` to every model, plot and command."""
    if name in _DECLARED:
        raise QuasarmixError(f"the error model {name} is already declared")
    _DECLARED[name] = ErrorModel(outliers, alpha_law)


declare_error_model("gaussian", outliers="none", alpha_law=None)
declare_error_model("student-t", outliers="all", alpha_law="inverse-gamma")
declare_error_model("gaussian-mixture", outliers="some", alpha_law="fixed")
declare_error_model("mixture", outliers="some", alpha_law="inverse-gamma")
declare_error_model("laplace-mixture", outliers="some", alpha_law="exponential")


def error_model_named(errors: object) -> ErrorModel:
    """Return the model that the caller's `errors` option names."""
    return ERROR_MODELS[one_of("errors", errors, ERROR_MODELS)]


def default_first() -> list[str]:
    """Return the names in the order in which they are offered and given line styles."""
    return sorted(ERROR_MODELS, key=lambda name: name != "mixture")
