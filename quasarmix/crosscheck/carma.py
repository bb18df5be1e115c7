"""The posterior of a second-order process, with the latent variables integrated out."""

import math
from typing import NamedTuple

import numpy as np

from quasarmix.core.arrays import Floats
from quasarmix.core.chains import Posterior
from quasarmix.inference import CurveSettings
from quasarmix.lightcurve import LightCurve
from quasarmix.processes import centre_and_scatter
from quasarmix.processes.carma import LARGEST_RMS_IN_ERRORS, MU_SD
from quasarmix.processes.drw import FLUX_SCATTER_IN_MAGNITUDES
from .carma_kernels import second_order_log_likelihoods
from .drw import log10_normal
from .proposal import StudentMixture
from .target import ErrorArguments, ErrorCoordinates

_LN10 = math.log(10.0)
# Beyond this in any coordinate, the product of two rates might overflow.
_LARGEST_COORDINATE = 60.0

# The first coordinates of a point.
_MU_AXIS = 0
_RMS_AXIS = 1
_TAU_AXIS = 2
_SHAPE_AXIS = 3
_PERTURBATION_AXIS = 4


class _Inputs(NamedTuple):
    """The first arguments of `second_order_log_likelihoods`."""

    residuals: Floats
    noises: Floats
    gaps: Floats
    processes: Floats

    def log_likelihoods(self, errors: ErrorArguments) -> Floats:
        return second_order_log_likelihoods(
            self.residuals, self.noises, self.gaps, self.processes, *errors
        )


class _Equation(NamedTuple):
    """The coefficients of x″ + a₁x′ + a₂x, and the τₚ of what is observed, x + τₚx′."""

    a1: Floats
    a2: Floats
    tau_perturb: Floats

    def rms_per_sigma(self, tau: Floats) -> Floats:
        """The noise has the strength b₀ = σ τ a₂, and x the variance b₀²/(2a₁a₂)."""
        return tau * np.sqrt(self.a2 / (2 * self.a1) * (1 + self.a2 * self.tau_perturb**2))


def _equation_of(draws: Posterior) -> _Equation:
    a1 = 1 / draws["tau"] + 1 / draws["tau_short"]
    if "quality" not in draws:
        return _Equation(a1, 1 / (draws["tau"] * draws["tau_short"]), np.zeros_like(a1))
    return _Equation(a1, (a1 * draws["quality"]) ** 2, draws["tau_perturb"])


def _fastest_rate(draws: Posterior) -> Floats:
    """Return the larger modulus of the two roots."""
    return np.maximum(1 / draws["tau_short"], 2 * draws["quality"] / draws["tau"])


class CARMATarget:
    """A `Target` whose coordinates are μ, those of `CARMAPrior`, and then the error model's.

    The prior's are ln rms, ln τ, the shape, any ln r and any ln jitter. The shape is
    ln(τ/``tau_short``), or −arcosh 2Q where the process oscillates. μ is in units of roughly its
    posterior width given the others.
    """

    def __init__(self, lc: LightCurve, settings: CurveSettings) -> None:
        self._errors = ErrorCoordinates(settings.law(len(lc)), len(lc))
        self._prior = settings.prior
        self._can_oscillate = "quality" in settings.parameters
        self._has_jitter = settings.jitter
        self._centre, self._scatter = centre_and_scatter(lc)
        # The likelihood is computed in units of the median error, whatever the size of a flux.
        self._unit = float(np.median(lc.error))
        self._value = (lc.value - self._centre) / self._unit
        self._noise = np.square(lc.error / self._unit)
        self._gaps = np.diff(lc.time, append=lc.time[-1])
        self._baseline = lc.baseline
        self._cadence = float(np.median(self._gaps[self._gaps > 0]))

        self._log10_normals = self._priors_of_axes(lc.is_flux)
        self.leap_axes = slice(_RMS_AXIS, _RMS_AXIS + len(self._log10_normals))
        self._jitter_axis = self.leap_axes.stop - 1
        self.leaps = self._leap_density()

    def _priors_of_axes(self, is_flux: bool) -> list[tuple[float, float]]:
        """Return the mean and the sd of each of the prior's coordinates, over ln 10."""
        prior = self._prior
        per_magnitude = self._scatter / FLUX_SCATTER_IN_MAGNITUDES if is_flux else 1.0
        normals = [
            (prior.log10_rms_mean + math.log10(per_magnitude), prior.log10_rms_sd),
            (prior.log10_tau_mean, prior.log10_tau_sd),
            (0.0, prior.log10_ratio_sd),
        ]
        if self._can_oscillate:
            normals.append((prior.log10_perturb_mean, prior.log10_perturb_sd))
        if self._has_jitter:
            mean = prior.log10_jitter_mean + math.log10(self._unit)
            normals.append((mean, prior.log10_jitter_sd))
        return normals

    def _leap_density(self) -> StudentMixture:
        """Cover the prior, and a slow and a fast process that are as large as the scatter."""
        centre, width = (_LN10 * np.array(self._log10_normals).T).tolist()
        centres = [centre]
        widths = [width]
        for tau in (self._baseline / 3, self._baseline / 30):
            centres.append([math.log(self._scatter), math.log(tau), 2.0, *centre[3:]])
            widths.append([0.7, 1.5, 2.0, *width[3:]])
        return StudentMixture.uncorrelated(centres, widths)

    def _mu_width(self, rms: Floats, tau: Floats) -> Floats:
        epochs = len(self._gaps)
        independent_spans = np.minimum(1 + self._baseline / (2 * tau), epochs)
        width = np.sqrt(rms**2 / independent_spans + self._unit**2 / epochs)
        return np.minimum(width, MU_SD * self._scatter)

    def coordinates(self, draws: Posterior) -> Floats:
        tau = draws["tau"]
        rms = draws["sigma"] * _equation_of(draws).rms_per_sigma(tau)
        shape = np.log(tau / draws["tau_short"])
        others = []
        if self._can_oscillate:
            shape -= np.arccosh(np.maximum(2 * draws["quality"], 1))
            others.append(np.log(draws["tau_perturb"] * _fastest_rate(draws)))
        if self._has_jitter:
            others.append(np.log(draws["jitter"]))
        mu = (draws["mu"] - self._centre) / self._mu_width(rms, tau)
        columns = [mu, np.log(rms), np.log(tau), shape, *others, *self._errors.coordinates(draws)]
        return np.column_stack(columns)

    def parameters(self, points: Floats) -> Posterior:
        return self._process_parameters(points) | self._errors.parameters(points)

    def _process_parameters(self, points: Floats) -> Posterior:
        rms = np.exp(points[:, _RMS_AXIS])
        tau = np.exp(points[:, _TAU_AXIS])
        shape = points[:, _SHAPE_AXIS]
        draws = {"tau": tau, "tau_short": tau / np.exp(np.maximum(shape, 0))}
        if self._can_oscillate:
            if_damped = np.sqrt(tau * draws["tau_short"]) / (tau + draws["tau_short"])
            draws["quality"] = np.where(shape < 0, np.cosh(shape) / 2, if_damped)
            draws["tau_perturb"] = np.exp(points[:, _PERTURBATION_AXIS]) / _fastest_rate(draws)
        if self._has_jitter:
            draws["jitter"] = np.exp(points[:, self._jitter_axis])
        mu = self._centre + points[:, _MU_AXIS] * self._mu_width(rms, tau)
        return {"mu": mu, "sigma": rms / _equation_of(draws).rms_per_sigma(tau), **draws}

    def log_prior(self, points: Floats) -> Floats:
        rms = np.exp(points[:, _RMS_AXIS])
        tau = np.exp(points[:, _TAU_AXIS])
        shape = points[:, _SHAPE_AXIS]
        width = self._mu_width(rms, tau)
        density = self._errors.log_prior(points) + np.log(width)
        density -= 0.5 * (points[:, _MU_AXIS] * width / (MU_SD * self._scatter)) ** 2

        for axis, (mean, sd) in enumerate(self._log10_normals, start=_RMS_AXIS):
            term = log10_normal(points[:, axis], mean, sd)
            if axis == _SHAPE_AXIS:
                if_oscillating = log10_normal(shape, 0.0, self._prior.log10_quality_sd)
                term = np.where(shape < 0, if_oscillating, term)
            density += term

        # The period is at least two median gaps.
        most_radians = math.pi * tau / self._cadence if self._can_oscillate else 0.0
        allowed = (np.sinh(-shape) <= most_radians) & (rms <= LARGEST_RMS_IN_ERRORS * self._unit)
        allowed &= (np.abs(points[:, _TAU_AXIS : _SHAPE_AXIS + 1]) < _LARGEST_COORDINATE).all(
            axis=1
        )
        return np.where(allowed, density, -math.inf)

    def log_likelihood(self, points: Floats, fineness: float) -> Floats:
        return self._errors.log_likelihood(points, self._inputs, fineness)

    def _inputs(self, points: Floats) -> _Inputs:
        draws = self._process_parameters(points)
        equation = _equation_of(draws)
        variance = (np.exp(points[:, _RMS_AXIS]) / self._unit) ** 2
        variance_of_x = variance / (1 + equation.a2 * equation.tau_perturb**2)
        jitter = draws.get("jitter", np.zeros(len(points)))
        return _Inputs(
            residuals=self._value - (draws["mu"][:, None] - self._centre) / self._unit,
            noises=self._noise + (jitter[:, None] / self._unit) ** 2,
            gaps=self._gaps,
            processes=np.column_stack([*equation, variance_of_x]),
        )
