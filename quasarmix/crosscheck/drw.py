"""The posterior of a damped random walk's parameters, with the latent variables integrated out."""

import math

import numpy as np

from quasarmix.core.arrays import Bools, Floats
from quasarmix.core.chains import Posterior
from quasarmix.inference import CurveSettings
from quasarmix.lightcurve import LightCurve
from quasarmix.processes import centre_and_scatter
from quasarmix.processes.drw import Tak2019Prior, in_data_units
from .proposal import StudentMixture
from .target import LARGEST_LOG, ErrorCoordinates, FilterInputs

_LN10 = math.log(10.0)

# The first coordinates of a point.
_MU_AXIS = 0
SIGMA_AXIS = 1
TAU_AXIS = 2
_JITTER_AXIS = 3


class DRWTarget:
    """A `Target` whose coordinates are μ, ln σ, ln τ, any ln jitter, and then the error model's.

    μ is measured in units of roughly its posterior width given the other parameters. That width
    grows with τ, and would otherwise give the posterior the shape of a funnel.
    """

    def __init__(self, lc: LightCurve, settings: CurveSettings) -> None:
        self._errors = ErrorCoordinates(settings.law(len(lc)), len(lc))
        self._prior = in_data_units(settings.prior, lc)
        self._has_jitter = settings.jitter
        self._log_parameters = ("sigma", "tau", "jitter") if settings.jitter else ("sigma", "tau")
        self._mu_bounds = self._prior.mu_bounds or (-math.inf, math.inf)

        centre, scatter = centre_and_scatter(lc)
        self._centre = float(np.clip(centre, *self._mu_bounds))
        # The likelihood is computed in units of the median error, whatever the size of a flux.
        self._unit = float(np.median(lc.error))
        self._value = (lc.value - self._centre) / self._unit
        self._noise = np.square(lc.error / self._unit)
        self._gaps = np.diff(lc.time, append=math.inf)
        self._baseline = lc.baseline

        self.leap_axes = slice(SIGMA_AXIS, SIGMA_AXIS + len(self._log_parameters))
        self.leaps = self._leap_density(scatter)

    def _leap_density(self, scatter: float) -> StudentMixture:
        """Return a density of ln σ, ln τ and any ln jitter that covers every likely mode.

        One component covers the prior. Two more cover a slow and a fast walk that are about as
        large as the data's scatter.
        """
        prior_centre, prior_width = self._bulk_of_prior()
        centres = [prior_centre]
        widths = [prior_width]
        slow_tau = self._baseline / 3
        fast_tau = self._baseline / len(self._gaps)
        for tau in (slow_tau, fast_tau):
            sigma = 0.5 * scatter * math.sqrt(2 / tau)
            centres.append([math.log(sigma), math.log(tau)])
            widths.append([1.0, 1.5])
        if not self._has_jitter:
            return StudentMixture.uncorrelated(centres, widths)

        # Each component comes twice: with the prior's jitter, and with one as large as the scatter.
        prior_log_jitter = math.log(self._unit) + _LN10 * self._prior.log10_jitter_mean
        jitter_centres = (prior_log_jitter, math.log(scatter))
        jitter_widths = (_LN10 * self._prior.log10_jitter_sd, 0.5)
        centres = [[*row, centre] for row in centres for centre in jitter_centres]
        widths = [[*row, width] for row in widths for width in jitter_widths]
        return StudentMixture.uncorrelated(centres, widths)

    def _bulk_of_prior(self) -> tuple[list[float], list[float]]:
        """Return the rough centres of the prior in ln σ and ln τ, and its rough widths."""
        prior = self._prior
        if isinstance(prior, Tak2019Prior):
            log_sigma = 0.5 * math.log(prior.sigma2_scale / prior.sigma2_shape)
            log_tau = math.log(prior.tau_scale / prior.tau_shape)
            sigma_width = 0.6 / math.sqrt(prior.sigma2_shape)
            tau_width = 1.2 / math.sqrt(prior.tau_shape)
        else:
            log_tau = _LN10 * prior.log10_tau_mean
            log_sigma = _LN10 * prior.log10_rms_mean - (log_tau - math.log(2)) / 2
            tau_width = _LN10 * prior.log10_tau_sd
            sigma_width = math.hypot(_LN10 * prior.log10_rms_sd, tau_width / 2)
        return [log_sigma, log_tau], [sigma_width, tau_width]

    def _mu_width(self, draws: Posterior) -> Floats:
        """Return the rough standard deviation of μ given the other parameters."""
        epochs = len(self._gaps)
        independent_spans = 1 + self._baseline / (2 * draws["tau"])
        walk_variance = draws["sigma"] ** 2 * draws["tau"] / 2
        from_walk = walk_variance / np.minimum(independent_spans, epochs)

        jitter = draws["jitter"] if self._has_jitter else 0.0
        from_noise = (self._unit**2 + jitter**2) / epochs
        lower, upper = self._mu_bounds
        return np.minimum(np.sqrt(from_walk + from_noise), upper - lower)

    def coordinates(self, draws: Posterior) -> Floats:
        mu = (np.clip(draws["mu"], *self._mu_bounds) - self._centre) / self._mu_width(draws)
        logs = [np.log(draws[name]) for name in self._log_parameters]
        return np.column_stack([mu, *logs, *self._errors.coordinates(draws)])

    def parameters(self, points: Floats) -> Posterior:
        return self._walk_parameters(points) | self._errors.parameters(points)

    def _walk_parameters(self, points: Floats) -> Posterior:
        """Return μ, σ, τ and any jitter."""
        values = np.exp(points[:, self.leap_axes].T)
        draws = dict(zip(self._log_parameters, values, strict=True))
        mu = self._centre + points[:, _MU_AXIS] * self._mu_width(draws)
        return {"mu": mu, **draws}

    def _log_sigma_of_prior(self, points: Floats) -> Floats:
        """Return the ln σ to which the prior applies. A joint fit has another."""
        return points[:, SIGMA_AXIS]

    def _is_within_mu_bounds(self, mu: Floats) -> Bools:
        lower, upper = self._mu_bounds
        return (lower <= mu) & (mu <= upper)

    def log_prior(self, points: Floats) -> Floats:
        prior = self._prior
        draws = self._walk_parameters(points)
        log_sigma = self._log_sigma_of_prior(points)
        log_tau = points[:, TAU_AXIS]

        # The prior of μ is flat, which leaves only the Jacobian of its coordinate.
        density = self._errors.log_prior(points) + np.log(self._mu_width(draws))
        if isinstance(prior, Tak2019Prior):
            # σ² and τ are inverse gamma.
            sigma_squared = np.exp(log_sigma) ** 2
            density -= 2 * prior.sigma2_shape * log_sigma + prior.sigma2_scale / sigma_squared
            density -= prior.tau_shape * log_tau + prior.tau_scale / draws["tau"]
        else:
            log_rms = log_sigma + 0.5 * (log_tau - math.log(2))
            density += log10_normal(log_rms, prior.log10_rms_mean, prior.log10_rms_sd)
            density += log10_normal(log_tau, prior.log10_tau_mean, prior.log10_tau_sd)
        if self._has_jitter:
            relative = points[:, _JITTER_AXIS] - math.log(self._unit)
            density += log10_normal(relative, prior.log10_jitter_mean, prior.log10_jitter_sd)

        is_representable = (np.abs(points[:, self.leap_axes]) < LARGEST_LOG).all(axis=1)
        allowed = self._is_within_mu_bounds(draws["mu"]) & is_representable
        return np.where(allowed, density, -math.inf)

    def log_likelihood(self, points: Floats, fineness: float) -> Floats:
        return self._errors.log_likelihood(points, self._filter_inputs, fineness)

    def _filter_inputs(self, points: Floats) -> FilterInputs:
        draws = self._walk_parameters(points)
        jitter = draws.get("jitter", np.zeros(len(points)))
        residuals = self._value - (draws["mu"][:, None] - self._centre) / self._unit
        noises = self._noise + (jitter[:, None] / self._unit) ** 2
        return self._with_walk(residuals, noises, draws)

    def _with_walk(self, residuals: Floats, noises: Floats, draws: Posterior) -> FilterInputs:
        """Add the walk to data that are in units of the median error."""
        walk_variances = (draws["sigma"] / self._unit) ** 2 * draws["tau"] / 2
        return FilterInputs(residuals, noises, self._gaps, draws["tau"], walk_variances)


def log10_normal(natural_log: Floats, mean: float, sd: float) -> Floats:
    """Return the ln density, up to a constant, of a number whose log10 is normal."""
    return -0.5 * np.square((natural_log / _LN10 - mean) / sd)
