"""The damped random walk as the rest of the package sees it."""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from quasarmix.core.arrays import Floats
from quasarmix.core.chains import Posterior
from quasarmix.core.fit import Parameter
from quasarmix.lightcurve import MAGNITUDE_LIMIT, LightCurve
from quasarmix.processes import Process, ProcessSettings
from .priors import PRIORS, Prior, Tak2019Prior, log_normal_priors
from .simulate import latent_path

if TYPE_CHECKING:
    from .problem import DRWProblem


class DampedRandomWalk(Process):
    """dY = −(Y − μ) dt/τ + σ dB, whose covariance at a lag Δt is (σ²τ/2) exp(−|Δt|/τ)."""

    label = "DRW"
    is_walk = True
    priors = PRIORS
    in_words = "a damped random walk"

    def parameters(self, unit: str) -> list[Parameter]:
        return [
            Parameter("mu", "μ", unit, is_log=False, meaning="long-term mean"),
            Parameter("sigma", "σ", f"{unit}/√day", is_log=True, meaning="short-term variability"),
            Parameter("tau", "τ", "days", is_log=True, meaning="damping timescale"),
        ]

    def priors_in_words(self, prior: Prior, *, is_flux: bool) -> list[str]:
        if isinstance(prior, Tak2019Prior):
            priors = [
                f"σ² ~ IG({prior.sigma2_shape:g}, {prior.sigma2_scale:g}) in mag²/day",
                f"τ ~ IG({prior.tau_shape:g}, {prior.tau_scale:g}) in days",
            ]
        else:
            priors = log_normal_priors(prior)
        bounds = prior.mu_bounds or (None if is_flux else (-MAGNITUDE_LIMIT, MAGNITUDE_LIMIT))
        of_mu = f"μ ~ U({bounds[0]:g}, {bounds[1]:g})" if bounds else "a flat prior on μ"
        return [*priors, of_mu]

    def structure_function(self, draws: Posterior, lag: Floats) -> Floats:
        """SF(Δt) = σ √(τ (1 − exp(−Δt/τ)))."""
        tau = draws["tau"]
        return draws["sigma"] * np.sqrt(-tau * np.expm1(-lag / tau))

    def power_spectrum(self, draws: Posterior, frequency: Floats) -> Floats:
        """P(f) = 2σ²τ² / (1 + (2πτf)²)."""
        tau = draws["tau"]
        return 2 * (draws["sigma"] * tau) ** 2 / (1 + (2 * math.pi * tau * frequency) ** 2)

    def path(self, draw: Mapping[str, float], days: Floats, rng: np.random.Generator) -> Floats:
        return latent_path(rng, days, draw["sigma"], draw["tau"])

    def problem(self, lc: LightCurve, settings: ProcessSettings) -> "DRWProblem":
        from .problem import standardise

        return standardise(lc, settings)


DRW = DampedRandomWalk()
