"""The options that decide the posterior of any process."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any, ClassVar, Self

from quasarmix.core.arguments import one_of, true_or_false
from quasarmix.core.exceptions import QuasarmixError
from quasarmix.mixture import RobustSettings
from .interface import Process


@dataclass(frozen=True, kw_only=True)
class ProcessSettings(RobustSettings):
    """A subclass names its `process`, and gives `prior` a default. A prior may be given by name."""

    process: ClassVar[Process]

    #: Whether a fitted variance is added to every stated one.
    jitter: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "jitter", true_or_false("jitter", self.jitter))
        object.__setattr__(self, "prior", self._checked_prior())

    def _checked_prior(self) -> Any:
        priors = self.process.priors
        if isinstance(self.prior, tuple(priors.values())):
            return self.prior
        if not isinstance(self.prior, str):
            kinds = " or ".join(f"a {kind.__name__}" for kind in priors.values())
            raise QuasarmixError(f"prior must be a name, {kinds}, not {self.prior!r}")
        return priors[one_of("prior", self.prior, priors)]()

    @property
    def parameters(self) -> tuple[str, ...]:
        names = self.process.names + super().parameters
        return (*names, "jitter") if self.jitter else names

    def to_dict(self) -> dict[str, Any]:
        prior = asdict(self.prior) | {"name": self.prior.name}
        return super().to_dict() | {"prior": prior}

    @classmethod
    def from_dict(cls, plain: Mapping[str, Any]) -> Self:
        numbers = dict(plain["prior"])
        prior_type = cls.process.priors[numbers.pop("name")]
        return super().from_dict({**plain, "prior": prior_type(**numbers)})
