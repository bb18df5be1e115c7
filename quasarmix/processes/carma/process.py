"""The second-order processes as the rest of the package sees them."""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from quasarmix.core.arrays import Floats
from quasarmix.core.chains import Posterior
from quasarmix.core.citation import normal
from quasarmix.core.fit import Parameter
from quasarmix.lightcurve import LightCurve
from quasarmix.processes import Process, ProcessSettings
from quasarmix.processes.drw import DRW, log_normal_priors
from .oscillator import oscillator_of
from .priors import CARMAPrior

if TYPE_CHECKING:
    from .problem import CARMAProblem


class SmoothedWalk(Process):
    """CARMA(2,0): a damped random walk that is smoothed over ``tau_short``."""

    label = "CARMA(2,0)"
    priors: ClassVar[Mapping[str, type]] = {"survey": CARMAPrior}

    def parameters(self, unit: str) -> list[Parameter]:
        mu, sigma, tau = DRW.parameters(unit)
        return [
            mu,
            sigma._replace(meaning="variability at lags beyond tau_short"),
            tau,
            Parameter("tau_short", "short τ", "days", True, "timescale of smoothing"),
        ]

    def derived_parameters(self, unit: str) -> list[Parameter]:
        peak = Parameter("response_peak", "peak", "days", True, "time for a disturbance to peak")
        units = {
            "eztao_a1": "1/day",
            "eztao_a2": "1/day²",
            "eztao_b0": f"{unit}/day^1.5",
            "eztao_b1": f"{unit}/√day",
            "celerite_S0": f"{unit}² day",
            "celerite_w0": "1/day",
            "celerite_Q": "",
        }
        of_peers = [
            Parameter(name, name, own_unit, True, "another package's parameter", is_detail=True)
            for name, own_unit in units.items()
        ]
        return [peak, *of_peers]

    def derived(self, draws: Posterior) -> Posterior:
        oscillator = oscillator_of(draws)
        natural_frequency = np.sqrt(oscillator.a2)
        return {
            "sf_inf": math.sqrt(2) * oscillator.rms,
            "rms": oscillator.rms,
            "response_peak": oscillator.response_peak,
            "eztao_a1": oscillator.a1,
            "eztao_a2": oscillator.a2,
            "eztao_b0": oscillator.b0,
            "eztao_b1": oscillator.b0 * oscillator.tau_perturb,
            # celerite2's SHOTerm has the variance S0 w0 Q, which is that of x.
            "celerite_S0": (oscillator.b0 / oscillator.a2) ** 2 / 2,
            "celerite_w0": natural_frequency,
            "celerite_Q": natural_frequency / oscillator.a1,
        }

    def priors_in_words(self, prior: CARMAPrior, *, is_flux: bool) -> list[str]:
        return [
            *log_normal_priors(prior),
            "a broad normal prior on μ",
            f"log10(τ/τ_short) ~ |{normal(0, prior.log10_ratio_sd)}|",
        ]

    def structure_function(self, draws: Posterior, lag: Floats) -> Floats:
        return oscillator_of(draws).structure_function(lag)

    def power_spectrum(self, draws: Posterior, frequency: Floats) -> Floats:
        return oscillator_of(draws).power_spectrum(frequency)

    def path(self, draw: Mapping[str, float], days: Floats, rng: np.random.Generator) -> Floats:
        return oscillator_of(draw).path(days, rng)

    def problem(self, lc: LightCurve, settings: ProcessSettings) -> "CARMAProblem":
        from .problem import standardise

        return standardise(lc, settings)


class DampedHarmonicOscillator(SmoothedWalk):
    """CARMA(2,1), which may also oscillate, or turn rough again at the shortest lags."""

    label = "CARMA(2,1)"

    def parameters(self, unit: str) -> list[Parameter]:
        return [
            *super().parameters(unit),
            Parameter("tau_perturb", "perturbation τ", "days", True, "below it, rough again"),
            Parameter("quality", "Q", "quality factor", True, "above 0.5 it oscillates"),
        ]

    def priors_in_words(self, prior: CARMAPrior, *, is_flux: bool) -> list[str]:
        perturbation = normal(prior.log10_perturb_mean, prior.log10_perturb_sd)
        return [
            *super().priors_in_words(prior, is_flux=is_flux),
            f"log10(τ_perturb/shortest timescale) ~ {perturbation}",
            f"arcosh(2Q)/ln 10 ~ |{normal(0, prior.log10_quality_sd)}| for an oscillation",
        ]


CARMA20 = SmoothedWalk()
CARMA21 = DampedHarmonicOscillator()
