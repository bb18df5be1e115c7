"""The options of a fit of lags, and the defaults that each kind of lag gives them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self, Unpack

from quasarmix.core.arguments import interval, one_of, real_number, true_or_false
from quasarmix.core.arrays import as_days
from quasarmix.core.exceptions import QuasarmixError
from quasarmix.inference import CurveOptions, CurveSettings
from quasarmix.mixture import error_model_named
from quasarmix.models.joint import band_names
from quasarmix.processes.drw import DRW, SurveyPrior

SHARP = "sharp"
SYMMETRIC = "symmetric"
SKEWED = "skewed"
TRANSFERS = (SHARP, SYMMETRIC, SKEWED)

DEFAULT_DRAWS = 500
# A lag that needs more sweeps than these is seldom one that the data measure.
DEFAULT_MAX_SWEEPS = 20_000
# No lag is as long as this many days.
_LONGEST_LAG = 1e6


class Kind(NamedTuple):
    """A kind of lag."""

    transfer: str
    drift: bool
    #: Whether the curves are images of the source. They then have one amplitude in magnitudes, and
    #: the reference drifts as the others do.
    has_images: bool
    #: The default range of lags as shares of the baseline, which counts up to so many days.
    range_shares: tuple[float, float]
    longest_baseline: float


KINDS = {
    "continuum": Kind(SYMMETRIC, False, False, (-0.25, 0.25), 240.0),
    "line": Kind(SKEWED, True, False, (-0.1, 0.5), 3000.0),
    "lens": Kind(SHARP, True, True, (-0.8, 0.8), 1250.0),
}


class LagOptions(CurveOptions, total=False):
    """The options of a fit of lags as a user gives them."""

    kind: str | None
    lag_range: Any
    reference: str | None
    bands: str | Sequence[str] | None
    transfer: str | None
    drift: bool | None
    wavelengths: Mapping[str, float] | None


@dataclass(frozen=True, kw_only=True)
class LagSettings(CurveSettings):
    """The options of `fit_lags`. The kind fills in a `transfer` or a `drift` that is None."""

    process = DRW
    why_no_estimates = (
        "a lag needs chains, since its posterior may have several modes; leave out "
        "method='map' (--method map) and screen=True (--screen)"
    )

    prior: SurveyPrior = field(default_factory=SurveyPrior)
    jitter: bool = True
    draws: int = DEFAULT_DRAWS
    max_sweeps: int = DEFAULT_MAX_SWEEPS
    kind: str = "continuum"
    lag_range: tuple[float, float] | None = None
    reference: str | None = None
    bands: tuple[str, ...] | None = None
    transfer: str | None = None
    drift: bool | None = None
    #: In nm, as pairs of a curve's name and its wavelength.
    wavelengths: tuple[tuple[str, float], ...] = ()

    @classmethod
    def of(cls, **options: Unpack[LagOptions]) -> Self:  # type: ignore[override]
        return super().of(**options)  # type: ignore[misc]  # it passes on those it does not know

    def __post_init__(self) -> None:
        super().__post_init__()
        if not isinstance(self.prior, SurveyPrior) or self.prior.mu_bounds:
            raise QuasarmixError("a fit of lags takes only the survey prior, without mu_bounds")
        if self.period_range:
            raise QuasarmixError(
                "a fit of lags is not tested for periods, so it takes no period range"
            )
        checked: dict[str, Any] = {"wavelengths": _wavelengths(self.wavelengths)}
        kind = KINDS[one_of("kind", self.kind, KINDS)]
        checked["transfer"] = one_of("transfer", self.transfer or kind.transfer, TRANSFERS)
        checked["drift"] = true_or_false("drift", kind.drift if self.drift is None else self.drift)
        if self.lag_range is not None:
            checked["lag_range"] = _lag_range(self.lag_range)
        if self.bands is not None:
            checked["bands"] = band_names(self.bands)
        if self.reference is not None:
            checked["reference"] = str(self.reference)
        for name, value in checked.items():
            object.__setattr__(self, name, value)

    @property
    def reference_band(self) -> str | None:
        """The band of a row that has no fit, by the name that a joint fit has for it."""
        return self.reference

    @property
    def has_images(self) -> bool:
        return KINDS[self.kind].has_images

    @property
    def parameters(self) -> tuple[str, ...]:
        of_source = ("sigma", "tau", "tau_short") if self.transfer == SHARP else ("sigma", "tau")
        return of_source + error_model_named(self.errors).parameters

    @property
    def effort(self) -> float:
        return 30 * super().effort

    @property
    def assumptions(self) -> str:
        return self.noise if not self._follows_recipe() else super().assumptions

    def range_for(self, baseline: float) -> tuple[float, float]:
        """Return the range of lags to search in curves that are `baseline` days long."""
        if self.lag_range is not None:
            return self.lag_range
        kind = KINDS[self.kind]
        days = min(baseline, kind.longest_baseline)
        lowest, highest = (float(f"{share * days:.2g}") for share in kind.range_shares)
        return lowest, highest


def _lag_range(given: Any) -> tuple[float, float]:
    """Check a range in days, which may be a Quantity."""
    if hasattr(given, "unit"):
        given = as_days("lag_range", given).tolist()
    lowest, highest = interval("lag_range", given)
    if max(-lowest, highest) > _LONGEST_LAG:
        raise QuasarmixError(f"lag_range must be within ±{_LONGEST_LAG:g} days, not {given!r}")
    return lowest, highest


def _wavelengths(given: Any) -> tuple[tuple[str, float], ...]:
    try:
        pairs = dict(given).items()
    except (TypeError, ValueError):
        raise QuasarmixError(
            f"wavelengths must be a dict from a curve's name to its wavelength in nm, not {given!r}"
        ) from None
    return tuple((str(name), real_number("a wavelength", nm, above=0)) for name, nm in pairs)
