"""The fit of a second-order process in the kernels' units, and the way back to the data's."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from quasarmix.core.arrays import Floats, median
from quasarmix.core.chains import Posterior
from quasarmix.core.compiled.lanes import WIDE, WIDTH
from quasarmix.core.exceptions import QuasarmixError
from quasarmix.lightcurve import LightCurve, label
from quasarmix.processes import Curve, Peak, ProcessSettings, centre_and_scatter, standard_curve
from quasarmix.processes.drw import FLUX_SCATTER_IN_MAGNITUDES
from quasarmix.processes.state_space import Component, StateSpaceProblem, StateSpaceSampler
from quasarmix.processes.state_space.kernels.sweep import MEAN, NU, OTHER_ROWS, THETA, Group, Plan
from quasarmix.processes.state_space.kernels.system import Sizes
from .kernels import (
    COUPLED_STATES,
    LN_PERTURBATION,
    LN_RMS,
    LN_TAU,
    SHAPE,
    STATES,
    Model,
    predict_epochs,
    run_sweeps,
)
from .oscillator import CRITICAL_QUALITY, oscillator_of
from .priors import LARGEST_RMS_IN_ERRORS, MU_SD

_LN10 = math.log(10.0)
# In scatters of the curve. This leaves the rms enough room below its limit.
_SMALLEST_MEDIAN_ERROR = 1e-4

# Where each chain starts: its shape, and its offsets from a walk's ln σ and ln τ.
_FIRST_SHAPES = np.array([0.5, 2.0, 3.5, 6.0])
_SIGMA_OFFSETS = np.array([1.0, 0.7, 0.0, -0.3])
_TAU_OFFSETS = np.array([-2.0, -1.0, 1.0, 0.0])
# Offsets from the prior's mean of any further coordinate, in its standard deviations.
_OTHER_OFFSETS = np.array([0.5, -0.5, -0.3, 0.3])


@dataclass(frozen=True, eq=False)
class CARMAProblem(StateSpaceProblem):
    """`kernels` describes the coordinates."""

    sizes = Sizes(COUPLED_STATES, STATES)

    model: Model

    def sampler(self, settings: Any, peak: Peak, rng: np.random.Generator) -> StateSpaceSampler:
        groups = math.ceil(settings.chains / WIDTH)
        starts = np.array([self._starts(peak, rng) for _ in range(groups)])
        return StateSpaceSampler(self, settings, starts, self._likely_places(peak), rng)

    def sweep(self, plan: Plan, group: Group, trace: Floats) -> None:
        run_sweeps(self.model, plan, group, trace)

    def predict(self, curve: Curve, group: Group, sweeps: int, use_future: bool) -> None:
        model = self.model._replace(curve=curve, mu_sd=0.0)
        predict_epochs(model, self.law, group, sweeps, use_future, np.empty(WIDE))

    def log_likelihood(self, group: Group) -> Floats:
        """Return each lane's ln L given its inflations, with μ integrated out, up to a constant."""
        result = np.empty(WIDE)
        # With a column for each lane, the kernel need not be compiled again.
        curve = self.curve._replace(value=self.curve.value[:, None].repeat(WIDE, axis=1))
        predict_epochs(self.model._replace(curve=curve), self.law, group, 0, False, result)
        return result

    def to_posterior(self, rows: Floats) -> Posterior:
        points = rows[:-OTHER_ROWS]
        others = rows[-OTHER_ROWS:]
        shape = points[SHAPE]
        tau = np.exp(points[LN_TAU])
        draws = {
            "mu": self.centre + self.scale * MU_SD * others[MEAN],
            "tau": tau,
            "tau_short": tau * np.exp(-np.maximum(shape, 0.0)),
            "theta": others[THETA].copy(),
            "nu": others[NU].copy(),
        }
        if self.model.has_perturbation:
            twice_quality = np.where(shape < 0, np.cosh(shape), 1 / np.cosh(shape / 2))
            draws["quality"] = CRITICAL_QUALITY * twice_quality
            draws["tau_perturb"] = np.exp(points[LN_PERTURBATION]) * _shortest_timescale(draws)
        if self.model.has_jitter:
            draws["jitter"] = self.scale * np.exp(points[-1])
        rms_per_sigma = oscillator_of(draws | {"sigma": 1.0}).rms
        draws["sigma"] = self.scale * np.exp(points[LN_RMS]) / rms_per_sigma
        return draws

    def coordinates(self, draws: Posterior) -> Floats:
        oscillator = oscillator_of(draws)
        tau = draws["tau"]
        shape = np.log1p(oscillator.splitting * tau) - np.arcsinh(oscillator.frequency * tau)
        rows = [np.log(oscillator.rms / self.scale), np.log(tau), shape]
        if self.model.has_perturbation:
            rows.append(np.log(draws["tau_perturb"] / _shortest_timescale(draws)))
        if self.model.has_jitter:
            rows.append(np.log(draws["jitter"] / self.scale))
        return np.array(rows)

    def log_prior_of_rms_and_tau(self, points: Floats) -> Floats:
        """Return that part of the ln prior density, up to a constant."""
        rows = [LN_RMS, LN_TAU]
        standard = (points[rows].T - self.model.prior_mean[rows]) / self.model.prior_sd[rows]
        return -0.5 * (standard**2).sum(axis=-1)

    def _starts(self, peak: Peak, rng: np.random.Generator) -> Floats:
        """Return four points that range from a very smooth process to the best walk."""
        model = self.model
        stretch = rng.uniform(0.5, 1.5, (len(model.prior_mean), WIDTH))
        widths = np.minimum(model.prior_sd, 2.0)
        points = model.prior_mean[:, None] + widths[:, None] * _OTHER_OFFSETS * stretch
        points[LN_TAU] = peak.ln_tau + _TAU_OFFSETS * stretch[LN_TAU]
        ln_sigma = peak.ln_sigma + _SIGMA_OFFSETS * stretch[LN_RMS]
        points[LN_RMS] = ln_sigma + (points[LN_TAU] - math.log(2)) / 2
        points[SHAPE] = _FIRST_SHAPES * stretch[SHAPE]
        return points

    def _likely_places(self, peak: Peak) -> list[Component]:
        """Cover the prior, a signal as large as the scatter, and a jitter that takes all of it."""
        model = self.model
        at_prior = Component(model.prior_mean.copy(), model.prior_sd.copy())
        at_prior.centre[SHAPE] = 0.6 * model.prior_sd[SHAPE]
        at_prior.width[SHAPE] *= 0.7

        at_signal = Component(at_prior.centre.copy(), at_prior.width.copy())
        at_signal.centre[[LN_RMS, LN_TAU]] = [peak.ln_white_rms, peak.ln_tau - 0.5]
        at_signal.width[[LN_RMS, LN_TAU]] = [0.5, 1.5]
        places = [at_prior, at_signal]

        if model.highest_frequency:
            # A walk's τ is about 1/ω of an oscillation, whose own τ is longer.
            oscillating = Component(at_signal.centre.copy(), at_signal.width.copy())
            oscillating.centre[[LN_TAU, SHAPE]] = [peak.ln_tau + 0.5, -2.0]
            oscillating.width[SHAPE] = 1.2
            places.append(oscillating)
        if model.has_jitter:
            as_noise = Component(at_prior.centre.copy(), at_prior.width.copy())
            as_noise.centre[-1] = peak.ln_white_rms
            as_noise.width[-1] = 0.2
            places.append(as_noise)
        return places


def _shortest_timescale(draws: Posterior) -> Floats:
    """Return one over the size of the faster root: ``tau_short``, or τ/2Q for an oscillation."""
    return draws["tau_short"] / np.maximum(2 * draws["quality"], 1.0)


def standardise(lc: LightCurve, settings: ProcessSettings) -> CARMAProblem:
    """Restate the model in the kernels' units, which leaves its posterior as it is."""
    centre, scale = centre_and_scatter(lc)
    curve = standard_curve(lc, centre, scale)
    median_error = median(lc.error) / scale
    if median_error < _SMALLEST_MEDIAN_ERROR:
        raise QuasarmixError(
            f"{lc.origin.source or label(lc)}: the median error is {median_error:.1g} of the "
            f"values' scatter, and a second-order process needs at least {_SMALLEST_MEDIAN_ERROR:g}"
            " of it; check the errors' unit, or add a floor to them"
        )

    prior = settings.prior
    has_perturbation = "tau_perturb" in settings.process.names
    # Flux is taken to have the scatter of a typical quasar in magnitudes.
    scale_in_magnitudes = FLUX_SCATTER_IN_MAGNITUDES if lc.is_flux else scale
    log10_normals = [
        (prior.log10_rms_mean - math.log10(scale_in_magnitudes), prior.log10_rms_sd),
        (prior.log10_tau_mean, prior.log10_tau_sd),
        (0.0, prior.log10_ratio_sd),
    ]
    if has_perturbation:
        log10_normals.append((prior.log10_perturb_mean, prior.log10_perturb_sd))
    if settings.jitter:
        log10_normals.append(
            (prior.log10_jitter_mean + math.log10(median_error), prior.log10_jitter_sd)
        )
    prior_mean, prior_sd = _LN10 * np.array(log10_normals).T.copy()

    # On evenly spaced epochs, a period under two gaps cannot be told from its aliases.
    gaps = curve.gap[1:]
    nyquist_frequency = math.pi / median(gaps[gaps > 0])
    model = Model(
        curve=curve,
        has_perturbation=has_perturbation,
        has_jitter=settings.jitter,
        prior_mean=prior_mean,
        prior_sd=prior_sd,
        oscillating_sd=_LN10 * prior.log10_quality_sd,
        highest_frequency=nyquist_frequency if has_perturbation else 0.0,
        largest_ln_rms=math.log(LARGEST_RMS_IN_ERRORS * median_error),
        mu_sd=MU_SD,
    )
    return CARMAProblem(curve, centre, scale, settings.law(len(lc)), settings.process, model)
