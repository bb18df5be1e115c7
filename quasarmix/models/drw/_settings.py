"""Everything that decides a fit, checked once and convertible to plain data."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from typing import Any, Self

import numpy as np

from quasarmix.core.arguments import whole_number
from quasarmix.core.exceptions import QuasarmixError
from quasarmix.mixture import RobustSettings
from ._priors import PRIORS, Prior, Tak2019Prior, checked_prior


@dataclass(frozen=True, kw_only=True)
class DRWSettings(RobustSettings):
    """The options of `fit_drw`. A prior may be given by name, and a seed of None is drawn."""

    prior: Prior = field(default_factory=Tak2019Prior)
    jitter: bool = False
    min_epochs: int = 10

    def __post_init__(self) -> None:
        super().__post_init__()
        if not isinstance(self.jitter, bool | np.bool_):
            raise QuasarmixError(f"jitter must be True or False, not {self.jitter!r}")
        object.__setattr__(self, "prior", checked_prior(self.prior))
        object.__setattr__(self, "jitter", bool(self.jitter))
        fewest = whole_number("min_epochs", self.min_epochs, minimum=2)
        object.__setattr__(self, "min_epochs", fewest)

    @property
    def parameters(self) -> tuple[str, ...]:
        return ("mu", "sigma", "tau", *super().parameters, *("jitter",) * self.jitter)

    @property
    def noise(self) -> str:
        return super().noise + " with jitter" * self.jitter

    @property
    def assumptions(self) -> str:
        return f"{self.noise}, {self.prior.name} prior"

    def to_dict(self) -> dict[str, Any]:
        return super().to_dict() | {"prior": asdict(self.prior) | {"name": self.prior.name}}

    @classmethod
    def from_dict(cls, plain: Mapping[str, Any]) -> Self:
        numbers = dict(plain["prior"])
        return super().from_dict({**plain, "prior": PRIORS[numbers.pop("name")](**numbers)})
