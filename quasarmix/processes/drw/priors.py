"""Priors of μ, σ, τ and the jitter."""

import math
from dataclasses import dataclass, fields
from typing import Any, ClassVar, TypeAlias

from quasarmix.core.arguments import interval, real_number, replaced
from quasarmix.core.citation import normal
from quasarmix.lightcurve import MAGNITUDE_LIMIT, LightCurve
from quasarmix.processes import centre_and_scatter

# Flux is scaled to this scatter, that of a typical quasar in magnitudes, so the priors carry over.
FLUX_SCATTER_IN_MAGNITUDES = 0.1
# The range of each number of a prior, by the last word of its name. Beyond these ranges, the prior
# would lie where the kernels overflow.
_RANGES = {"mean": (-20, 20), "sd": (1e-6, 100), "shape": (1e-6, 1e12), "scale": (1e-30, 1e30)}


def check_numbers(prior: Any) -> None:
    """Check each single number of a prior, and make it a float."""
    for field in fields(prior):
        last_word = field.name.split("_")[-1]
        if last_word in _RANGES:
            lowest, highest = _RANGES[last_word]
            value = real_number(field.name, getattr(prior, field.name), above=lowest, below=highest)
            object.__setattr__(prior, field.name, value)


@dataclass(frozen=True, kw_only=True)
class _SharedPrior:
    """The priors of μ and the jitter, and the check of every number that a subclass adds."""

    mu_bounds: tuple[float, float] | None = None
    log10_jitter_mean: float = -0.5
    log10_jitter_sd: float = 1.0

    def __post_init__(self) -> None:
        if self.mu_bounds is not None:
            object.__setattr__(self, "mu_bounds", interval("mu_bounds", self.mu_bounds))
        check_numbers(self)


@dataclass(frozen=True, kw_only=True)
class Tak2019Prior(_SharedPrior):
    """The paper's prior: σ² ~ IG(1, 10⁻⁷), τ ~ IG(1, 1) and μ ~ U(−30, 30).

    Parameters
    ----------
    sigma2_shape, sigma2_scale
        The inverse-gamma prior of σ², in mag²/day.
    tau_shape, tau_scale
        The inverse-gamma prior of τ, in days.
    mu_bounds
        The range of μ in the data's unit. By default ±30 for magnitudes, unbounded for flux.
    log10_jitter_mean, log10_jitter_sd
        With ``jitter=True``, the normal prior of log10(jitter / median error).

    Examples
    --------
    >>> Tak2019Prior(tau_scale=100).tau_scale
    100.0
    """

    name: ClassVar[str] = "tak2019"
    sigma2_shape: float = 1.0
    sigma2_scale: float = 1e-7
    tau_shape: float = 1.0
    tau_scale: float = 1.0


@dataclass(frozen=True, kw_only=True)
class SurveyPrior(_SharedPrior):
    """A broad prior round known quasars: log10 rms ~ N(−1, 1²), log10 τ ~ N(log10 300, 1.5²).

    Parameters
    ----------
    log10_rms_mean, log10_rms_sd
        The normal prior of log10 rms, where rms = σ√(τ/2) is in magnitudes.
    log10_tau_mean, log10_tau_sd
        The normal prior of log10 τ, with τ in days.
    mu_bounds, log10_jitter_mean, log10_jitter_sd
        As for `Tak2019Prior`.

    Examples
    --------
    >>> SurveyPrior(log10_tau_sd=0.5).log10_tau_sd
    0.5
    """

    name: ClassVar[str] = "survey"
    log10_rms_mean: float = -1.0
    log10_rms_sd: float = 1.0
    log10_tau_mean: float = math.log10(300.0)
    log10_tau_sd: float = 1.5


Prior: TypeAlias = Tak2019Prior | SurveyPrior
PRIORS: dict[str, type[Prior]] = {"tak2019": Tak2019Prior, "survey": SurveyPrior}


def log_normal_priors(prior: Any) -> list[str]:
    """Write the survey prior of the rms and of τ for a paper."""
    return [
        f"log10(rms/mag) ~ {normal(prior.log10_rms_mean, prior.log10_rms_sd)}",
        f"log10(τ/day) ~ {normal(prior.log10_tau_mean, prior.log10_tau_sd)}",
    ]


def in_data_units(prior: Prior, lc: LightCurve) -> Prior:
    """Return the prior as it applies to `lc`'s values; `mu_bounds` of None is then unbounded."""
    if not lc.is_flux:
        return replaced(prior, mu_bounds=prior.mu_bounds or (-MAGNITUDE_LIMIT, MAGNITUDE_LIMIT))
    _, scatter = centre_and_scatter(lc)
    flux_per_magnitude = scatter / FLUX_SCATTER_IN_MAGNITUDES
    # `replaced` skips the check of ranges, which are for magnitudes; flux can have any size.
    if isinstance(prior, Tak2019Prior):
        return replaced(prior, sigma2_scale=prior.sigma2_scale * flux_per_magnitude**2)
    return replaced(prior, log10_rms_mean=prior.log10_rms_mean + math.log10(flux_per_magnitude))
