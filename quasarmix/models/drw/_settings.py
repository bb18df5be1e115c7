"""Everything that decides a fit, checked once and convertible to plain data."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from typing import Any, Self

import numpy as np

from quasarmix.core.arguments import one_of, replaced, taken_from, whole_number
from quasarmix.core.exceptions import QuasarmixError
from quasarmix.mixture import OutlierPrior, RobustSettings
from ._priors import PRIORS, Prior, Tak2019Prior, checked_prior

METHODS = ("gibbs", "map")
#: What each recipe sets, unless the caller does.
RECIPES: dict[str, dict[str, Any]] = {
    "survey": {
        "prior": "survey",
        "outlier_prior": OutlierPrior(k=2.0, m=0.5, nu_bounds=(1.0, 10.0)),
        "nightly": True,
        "latent_errors": True,
    }
}


def _true_or_false(name: str, value: object) -> bool:
    """Return Python's own boolean for an option that may be numpy's."""
    if not isinstance(value, bool | np.bool_):
        raise QuasarmixError(f"{name} must be True or False, not {value!r}")
    return bool(value)


@dataclass(frozen=True, kw_only=True)
class DRWSettings(RobustSettings):
    """The options of `fit_drw`. A prior may be given by name, and a seed of None is drawn."""

    prior: Prior = field(default_factory=Tak2019Prior)
    jitter: bool = False
    min_epochs: int = 10
    nightly: bool = False
    latent_errors: bool = False
    #: Only a record of where the others came from.
    recipe: str | None = None
    #: These three choose between chains and estimates in commands and batches.
    method: str = "gibbs"
    screen: bool = False
    keep_epochs: bool = True

    @classmethod
    def of(cls, options: Mapping[str, Any]) -> Self:
        """Take a function's options. Those that are None come from the recipe, or the defaults."""
        given = {name: value for name, value in options.items() if value is not None}
        if "recipe" in given:
            given = RECIPES[one_of("recipe", given["recipe"], RECIPES)] | given
        if _true_or_false("nightly", given.get("nightly", False)):
            # The jitter of a night's mean is the error that its epochs share.
            given.setdefault("jitter", True)
        return taken_from(given, cls)

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in ("jitter", "nightly", "latent_errors", "screen", "keep_epochs"):
            object.__setattr__(self, name, _true_or_false(name, getattr(self, name)))
        object.__setattr__(self, "prior", checked_prior(self.prior))
        fewest = whole_number("min_epochs", self.min_epochs, minimum=2)
        object.__setattr__(self, "min_epochs", fewest)
        if one_of("method", self.method, METHODS) == "map" and self.screen:
            raise QuasarmixError(
                "screen=True (--screen) and method='map' (--method map) cannot be combined. The "
                "first runs chains for the variable curves, and the second for none; choose one"
            )
        if not (self.keep_epochs or self.estimates):
            raise QuasarmixError(
                "only rows without chains can do without their epochs; add "
                "method='map' (--method map) or screen=True (--screen)"
            )

    @property
    def estimates(self) -> bool:
        """Whether any curve gets an estimate in place of chains."""
        return self.method == "map" or self.screen

    @property
    def with_chains(self) -> Self:
        return replaced(self, method="gibbs", screen=False, keep_epochs=True)

    @property
    def is_random(self) -> bool:
        return self.method != "map"

    @property
    def effort(self) -> float:
        return 0.25 if self.method == "map" else super().effort / (1 + self.screen)

    @property
    def sampling(self) -> str:
        chains = super().sampling + " where the screen is passed" * self.screen
        return "estimates without chains" if self.method == "map" else chains

    @property
    def parameters(self) -> tuple[str, ...]:
        return ("mu", "sigma", "tau", *super().parameters, *("jitter",) * self.jitter)

    @property
    def noise(self) -> str:
        how = " by night" * self.nightly + " at the latent curve" * self.latent_errors
        return super().noise + how + " with jitter" * self.jitter

    @property
    def corrects(self) -> bool:
        """Whether the curve that is sampled differs from the one that was given."""
        return self.nightly or self.latent_errors

    @property
    def uncorrected(self) -> Self:
        return replaced(self, nightly=False, latent_errors=False) if self.corrects else self

    @property
    def assumptions(self) -> str:
        if self.recipe and self == self.of(vars(self) | RECIPES[self.recipe] | {"jitter": True}):
            return f"{self.errors} errors, {self.recipe} recipe"
        return f"{self.noise}, {self.prior.name} prior"

    def to_dict(self) -> dict[str, Any]:
        return super().to_dict() | {"prior": asdict(self.prior) | {"name": self.prior.name}}

    @classmethod
    def from_dict(cls, plain: Mapping[str, Any]) -> Self:
        numbers = dict(plain["prior"])
        return super().from_dict({**plain, "prior": PRIORS[numbers.pop("name")](**numbers)})
