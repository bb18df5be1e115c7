"""The fit of a damped random walk in the kernels' units, and the way back to the data's."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from quasarmix.core.arrays import Floats, median
from quasarmix.core.chains import Posterior
from quasarmix.core.exceptions import QuasarmixError
from quasarmix.lightcurve import LightCurve, label
from quasarmix.mixture import ErrorLaw
from quasarmix.processes import (
    WIDEST_RATIO,
    Curve,
    EpochPredictions,
    LatentCurve,
    LatentRequest,
    Peak,
    Problem,
    ProcessSettings,
    centre_and_scatter,
    standard_curve,
)
from .kernels.state import LN_JITTER, LN_SIGMA, LN_TAU, MU, NU, STEP_SIZES, THETA, Hyperprior
from .predict import epoch_predictions, latent_curve, one_step_residuals
from .priors import SurveyPrior, in_data_units
from .sampler import DRWSampler

_LN10 = math.log(10.0)


@dataclass(frozen=True, eq=False)
class DRWProblem(Problem):
    """All that the walk's kernels need.

    Its methods take draws as an array whose first axis has the rows that `kernels.state` names. A
    subclass may add rows of its own, on which the curve and its units then depend.
    """

    prior: Hyperprior
    law: ErrorLaw

    def sampler(self, settings: Any, peak: Peak, rng: np.random.Generator) -> DRWSampler:
        return DRWSampler(self, settings, peak, rng)

    def latent_curve(
        self,
        posterior: Posterior,
        outlier_probability: Floats,
        request: LatentRequest,
        rng: np.random.Generator,
    ) -> LatentCurve:
        return latent_curve(self, self.from_posterior(posterior), outlier_probability, request, rng)

    def residuals(
        self, posterior: Posterior, outlier_probability: Floats, rng: np.random.Generator
    ) -> Floats:
        return one_step_residuals(self, self.from_posterior(posterior), outlier_probability, rng)

    def predictions(
        self,
        posterior: Posterior,
        outlier_probability: Floats,
        rng: np.random.Generator,
        *,
        use_future: bool,
    ) -> Iterator[EpochPredictions]:
        draws = self.from_posterior(posterior)
        return epoch_predictions(self, draws, outlier_probability, rng, use_future)

    def to_posterior(self, draws: Floats, names: tuple[str, ...]) -> Posterior:
        """Convert draws of shape (row, chain, draw) to the data's units."""
        conversions = {
            "mu": lambda: self.centre + self.scale * draws[MU],
            "sigma": lambda: self.scale * np.exp(draws[LN_SIGMA]),
            "tau": lambda: np.exp(draws[LN_TAU]),
            "theta": lambda: draws[THETA].copy(),
            "nu": lambda: draws[NU].copy(),
            "jitter": lambda: self.scale * np.exp(draws[LN_JITTER]),
        }
        return {name: conversions[name]() for name in names}

    def from_posterior(self, posterior: Posterior) -> Floats:
        """Reverse `to_posterior`, with the chains end to end: the result has shape (row, draw)."""
        flat = {name: values.ravel() for name, values in posterior.items()}
        draws = np.zeros((STEP_SIZES, len(flat["tau"])))
        draws[MU] = (flat["mu"] - self.centre) / self.scale
        draws[LN_SIGMA] = np.log(flat["sigma"] / self.scale)
        draws[LN_TAU] = np.log(flat["tau"])
        # A parameter that the model lacks gets a value that does the kernels no harm.
        draws[LN_JITTER] = np.log(flat.get("jitter", self.scale) / self.scale)
        draws[THETA] = flat.get("theta", 1.0 if self.law.all_outliers else 0.0)
        draws[NU] = flat.get("nu", self.law.nu_upper)
        return draws

    def curve_of(self, draws: Floats) -> Curve:
        """Return the curve as the kernels see it under a draw in each lane."""
        return self.curve

    def epoch_scales(self, draws: Floats) -> Any:
        """Return the size of the kernels' unit, by epoch and draw if it depends on them."""
        return self.scale

    def latent_unit(self, draws: Floats, band: int) -> tuple[Any, Any]:
        """Return the centre and scale that take the kernels' latent curve to a band's."""
        return self.centre, self.scale


def standardise(lc: LightCurve, settings: ProcessSettings) -> DRWProblem:
    """Restate the model in the kernels' units, which leaves its posterior as it is."""
    centre, scale = centre_and_scatter(lc)
    curve = standard_curve(lc, centre, scale)
    prior = hyperprior(lc, settings, centre, scale)
    return DRWProblem(curve, centre, scale, prior, settings.law(len(lc)))


def hyperprior(
    lc: LightCurve, settings: ProcessSettings, centre: float, scale: float
) -> Hyperprior:
    """Return the priors for `lc`'s values, once they are centred and scaled."""
    prior = in_data_units(settings.prior, lc)
    if isinstance(prior, SurveyPrior):
        amplitude = (_LN10 * prior.log10_rms_mean - math.log(scale), _LN10 * prior.log10_rms_sd)
        tau = (_LN10 * prior.log10_tau_mean, _LN10 * prior.log10_tau_sd)
    else:
        amplitude = (prior.sigma2_shape, prior.sigma2_scale / scale**2)
        tau = (prior.tau_shape, prior.tau_scale)
    ln_jitter_mean = _LN10 * prior.log10_jitter_mean + math.log(median(lc.error) / scale)

    lower, upper = prior.mu_bounds or (-math.inf, math.inf)
    if max(lower - centre, centre - upper) > WIDEST_RATIO * scale:
        raise QuasarmixError(
            f"{lc.origin.source or label(lc)}: mu_bounds of {lower:g} to {upper:g} are too far "
            f"from the values, near {centre:g}"
        )
    return Hyperprior(
        is_lognormal=isinstance(prior, SurveyPrior),
        amplitude=amplitude,
        tau=tau,
        has_jitter=settings.jitter,
        ln_jitter=(ln_jitter_mean, _LN10 * prior.log10_jitter_sd),
        mu_bounds=((lower - centre) / scale, (upper - centre) / scale),
    )
