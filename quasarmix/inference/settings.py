"""Everything that decides the fit of a process to light curves, except the data."""

from dataclasses import dataclass
from typing import Any, ClassVar, Self, TypedDict, Unpack

from quasarmix.core.arguments import one_of, replaced, true_or_false, whole_number
from quasarmix.core.exceptions import QuasarmixError
from quasarmix.mixture import OutlierPrior
from quasarmix.processes import ProcessSettings
from quasarmix.signals import PeriodRange, checked_period_range

METHODS = ("gibbs", "map")


class CurveOptions(TypedDict, total=False):
    """The options as a user gives them. None leaves one to the recipe, or else to its default."""

    recipe: str | None
    errors: str | None
    #: A prior of the model's process, or the name of one.
    prior: Any
    outlier_prior: OutlierPrior | None
    jitter: bool | None
    nightly: bool | None
    latent_errors: bool | None
    period_range: Any
    chains: int | None
    draws: int | None
    warmup: int | None
    thin: int | None
    max_sweeps: int | None
    min_epochs: int | None
    seed: int | None
    method: str | None
    screen: bool | None
    keep_epochs: bool | None


#: What each recipe sets, unless the caller does.
RECIPES = {
    "survey": CurveOptions(
        prior="survey",
        outlier_prior=OutlierPrior(k=2.0, m=0.5, nu_bounds=(1.0, 10.0)),
        nightly=True,
        latent_errors=True,
    )
}


@dataclass(frozen=True, kw_only=True)
class CurveSettings(ProcessSettings):
    """The options that every process has, as `fit_drw` and `fit_batch` describe them."""

    #: The message that refuses an estimate in place of chains, or None if the model can make one.
    why_no_estimates: ClassVar[str | None] = (
        "this model needs chains, so it takes neither method='map' (--method map) nor "
        "screen=True (--screen)"
    )

    min_epochs: int = 10
    nightly: bool = False
    latent_errors: bool = False
    period_range: PeriodRange | None = None
    #: A record of where the others came from.
    recipe: str | None = None
    #: These three choose between chains and estimates in commands and batches.
    method: str = "gibbs"
    screen: bool = False
    keep_epochs: bool = True

    @classmethod
    def of(cls, **options: Unpack[CurveOptions]) -> Self:  # type: ignore[override]
        """Return the settings that a user's options give, with any recipe applied."""
        given: dict[str, Any] = {
            name: value for name, value in options.items() if value is not None
        }
        if "recipe" in given:
            recipe = RECIPES[one_of("recipe", given["recipe"], RECIPES)]
            given = {**recipe, **given}
        if true_or_false("nightly", given.get("nightly", False)):
            # The jitter of a night's mean is the error that its epochs share.
            given.setdefault("jitter", True)
        return cls(**given)

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in ("nightly", "latent_errors", "screen", "keep_epochs"):
            object.__setattr__(self, name, true_or_false(name, getattr(self, name)))
        fewest = whole_number("min_epochs", self.min_epochs, minimum=2)
        object.__setattr__(self, "min_epochs", fewest)
        object.__setattr__(self, "period_range", checked_period_range(self.period_range))
        self._check_method()

    def _check_method(self) -> None:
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
        if self.estimates and self.why_no_estimates:
            raise QuasarmixError(self.why_no_estimates)

    @property
    def estimates(self) -> bool:
        """Whether any curve gets an estimate in place of chains."""
        return self.method == "map" or self.screen

    @property
    def with_chains(self) -> Self:
        """The same settings, but with chains for every curve."""
        return replaced(self, method="gibbs", screen=False, keep_epochs=True)

    @property
    def is_random(self) -> bool:
        return self.method != "map"

    @property
    def effort(self) -> float:
        if self.method == "map":
            return 0.25
        return super().effort / 2 if self.screen else super().effort

    @property
    def sampling(self) -> str:
        if self.method == "map":
            return "estimates without chains"
        if self.screen:
            return f"{super().sampling} where the screen is passed"
        return super().sampling

    @property
    def noise(self) -> str:
        words = [super().noise]
        if self.nightly:
            words.append("by night")
        if self.latent_errors:
            words.append("at the latent curve")
        if self.jitter:
            words.append("with jitter")
        return " ".join(words)

    @property
    def corrects(self) -> bool:
        """Whether the curve that is sampled differs from the one that was given."""
        return self.nightly or self.latent_errors

    @property
    def uncorrected(self) -> Self:
        """The settings with which a curve is sampled once it has been corrected."""
        return replaced(self, nightly=False, latent_errors=False) if self.corrects else self

    @property
    def reports_excess(self) -> bool:
        """Whether `outlier_probability` is the `excess_probability`, and not P(z = 1).

        The recipe lets θ be large, and then even a well-behaved epoch has P(z = 1) near θ.
        """
        is_recipe = bool(self.recipe) or self.outlier_prior == RECIPES["survey"]["outlier_prior"]
        return is_recipe and "theta" in self.parameters

    @property
    def assumptions(self) -> str:
        if self._follows_recipe():
            return f"{self.errors} errors, {self.recipe} recipe"
        return f"{self.noise}, {self.prior.name} prior"

    def _follows_recipe(self) -> bool:
        """Whether there is a recipe, and no option has overridden any part of it."""
        if not self.recipe:
            return False
        imposed: dict[str, Any] = {**vars(self), **RECIPES[self.recipe], "jitter": True}
        return self == self.of(**imposed)
