"""The options that a joint fit adds to those of a single band."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from numbers import Integral, Real
from typing import Self, Unpack

from quasarmix.core.arguments import real_number
from quasarmix.core.exceptions import QuasarmixError
from quasarmix.inference import CurveOptions, CurveSettings
from quasarmix.processes.drw import DRW, Prior, SurveyPrior

FREE = "free"


class JointOptions(CurveOptions, total=False):
    """The options of a joint fit as a user gives them."""

    bands: str | Sequence[str] | None
    reference_band: str | None
    offset_scale: float | str | None
    amplitude_spread: float | None


@dataclass(frozen=True, kw_only=True)
class JointSettings(CurveSettings):
    """The options of `fit_joint`. Bands may be given as one string, with commas between them."""

    process = DRW
    why_no_estimates = (
        "a joint fit needs chains; estimate or screen one band first (band=, --band), and "
        "fit the objects that pass jointly"
    )

    prior: Prior = field(default_factory=SurveyPrior)
    jitter: bool = True
    bands: tuple[str, ...] | None = None
    reference_band: str | None = None
    offset_scale: float | str = 0.1
    amplitude_spread: float = 0.5

    @classmethod
    def of(cls, **options: Unpack[JointOptions]) -> Self:  # type: ignore[override]
        return super().of(**options)  # type: ignore[misc]  # it passes on those it does not know

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.bands is not None:
            object.__setattr__(self, "bands", band_names(self.bands))
        if self.reference_band is not None:
            names = band_names(self.reference_band, "reference_band")
            name = names[0]
            if len(names) > 1:
                raise QuasarmixError(f"reference_band is one band, not {self.reference_band!r}")
            object.__setattr__(self, "reference_band", name)
            if self.bands and name.lower() not in map(str.lower, self.bands):
                raise QuasarmixError(
                    f"the reference band {name} is not among the bands, {', '.join(self.bands)}"
                )
        object.__setattr__(self, "offset_scale", _offset_scale(self.offset_scale))
        spread = real_number("amplitude_spread", self.amplitude_spread, above=1e-6, below=10)
        object.__setattr__(self, "amplitude_spread", spread)

    @property
    def offset_magnitudes(self) -> float:
        """`offset_scale` as a number: infinite where offsets are free."""
        return math.inf if self.offset_scale == FREE else float(self.offset_scale)


def band_names(given: object, option: str = "bands") -> tuple[str, ...]:
    """Return one band, several, or text with commas between them, as distinct names."""
    names = given.split(",") if isinstance(given, str) else given
    names = list(names) if isinstance(names, Iterable) else [names]
    are_names = all(isinstance(name, str | Integral) and str(name).strip() for name in names)
    if not names or not are_names:
        raise QuasarmixError(f"{option} must name bands, such as 'g', not {given!r}")
    return tuple(dict.fromkeys(str(name).strip() for name in names))


def _offset_scale(given: object) -> float | str:
    if isinstance(given, str | Real) and given in (FREE, math.inf):
        return FREE
    try:
        return real_number("offset_scale", given, above=1e-9, below=1e6)
    except QuasarmixError:
        raise QuasarmixError(
            f"offset_scale must be a positive number of magnitudes or {FREE!r}, not {given!r}"
        ) from None
