"""The posterior of a damped random walk's parameters alone."""

import math

import numpy as np

from quasarmix.core.arrays import Floats
from quasarmix.core.chains import Posterior
from quasarmix.inference import CurveSettings
from quasarmix.lightcurve import LightCurve
from quasarmix.processes import centre_and_scatter
from quasarmix.processes.drw import Tak2019Prior, in_data_units
from .proposal import StudentMixture
from .target import LARGEST_LOG, ErrorCoordinates, Series

_LN10 = math.log(10.0)


class DRWTarget:
    """A `Target` in standardised μ, ln σ, ln τ and any ln jitter, then the error model's own.

    μ is measured in units of roughly its width given the rest. That width grows with τ, and would
    otherwise make a funnel.
    """

    def __init__(self, lc: LightCurve, settings: CurveSettings) -> None:
        self._errors = ErrorCoordinates(settings.law(len(lc)))
        self._prior = in_data_units(settings.prior, lc)
        self._logged = ("sigma", "tau", "jitter") if settings.jitter else ("sigma", "tau")
        self._mu_bounds = self._prior.mu_bounds or (-math.inf, math.inf)
        centre, scatter = centre_and_scatter(lc)
        self._centre = float(np.clip(centre, *self._mu_bounds))
        # The likelihood is computed in units of the median error, whatever the size of a flux.
        self._unit = float(np.median(lc.error))
        self._value = (lc.value - self._centre) / self._unit
        self._noise = np.square(lc.error / self._unit)
        self._gaps = np.diff(lc.time, prepend=-math.inf)
        self._baseline = lc.baseline
        self.leap_axes = slice(1, 1 + len(self._logged))
        self.leaps = self._prior_and_signal(scatter)

    def _prior_and_signal(self, scatter: float) -> StudentMixture:
        """Cover the prior's bulk, and walks as large as the scatter that are slow or fast."""
        prior = self._prior
        if isinstance(prior, Tak2019Prior):
            log_sigma = 0.5 * math.log(prior.sigma2_scale / prior.sigma2_shape)
            centres = [[log_sigma, math.log(prior.tau_scale / prior.tau_shape)]]
            widths = [[0.6 / math.sqrt(prior.sigma2_shape), 1.2 / math.sqrt(prior.tau_shape)]]
        else:
            log_tau, tau_width = _LN10 * prior.log10_tau_mean, _LN10 * prior.log10_tau_sd
            centres = [[_LN10 * prior.log10_rms_mean - (log_tau - math.log(2)) / 2, log_tau]]
            widths = [[math.hypot(_LN10 * prior.log10_rms_sd, tau_width / 2), tau_width]]
        for tau in (self._baseline / 3, self._baseline / len(self._gaps)):
            centres.append([math.log(0.5 * scatter * math.sqrt(2 / tau)), math.log(tau)])
            widths.append([1.0, 1.5])
        if "jitter" in self._logged:
            log_jitter = math.log(self._unit) + _LN10 * prior.log10_jitter_mean
            jitters = [(log_jitter, _LN10 * prior.log10_jitter_sd), (math.log(scatter), 0.5)]
            centres = [[*row, centre] for row in centres for centre, _ in jitters]
            widths = [[*row, width] for row in widths for _, width in jitters]
        return StudentMixture.uncorrelated(centres, widths)

    def _mu_width(self, draws: Posterior) -> Floats:
        independent_spans = 1 + self._baseline / (2 * draws["tau"])
        from_walk = draws["sigma"] ** 2 * draws["tau"] / 2
        from_walk /= np.minimum(independent_spans, len(self._gaps))
        jitter = draws["jitter"] if "jitter" in self._logged else 0.0
        from_noise = (self._unit**2 + jitter**2) / len(self._gaps)
        return np.minimum(np.sqrt(from_walk + from_noise), np.ptp(self._mu_bounds))

    def coordinates(self, draws: Posterior) -> Floats:
        mu = (np.clip(draws["mu"], *self._mu_bounds) - self._centre) / self._mu_width(draws)
        logs = [np.log(draws[name]) for name in self._logged]
        return np.column_stack([mu, *logs, *self._errors.coordinates(draws)])

    def parameters(self, points: Floats) -> Posterior:
        draws = dict(zip(self._logged, np.exp(points[:, self.leap_axes].T), strict=True))
        mu = self._centre + points[:, 0] * self._mu_width(draws)
        return {"mu": mu, **draws, **self._errors.parameters(points)}

    def _log_sigma_of_prior(self, points: Floats) -> Floats:
        return points[:, 1]

    def log_prior(self, points: Floats) -> Floats:
        prior, draws = self._prior, self.parameters(points)
        log_sigma, log_tau = self._log_sigma_of_prior(points), points[:, 2]
        density = self._errors.log_prior(points) + np.log(self._mu_width(draws))
        if isinstance(prior, Tak2019Prior):
            density -= (
                2 * prior.sigma2_shape * log_sigma + prior.sigma2_scale / np.exp(log_sigma) ** 2
            )
            density -= prior.tau_shape * log_tau + prior.tau_scale / draws["tau"]
        else:
            log_rms = log_sigma + 0.5 * (log_tau - math.log(2))
            density += log10_normal(log_rms, prior.log10_rms_mean, prior.log10_rms_sd)
            density += log10_normal(log_tau, prior.log10_tau_mean, prior.log10_tau_sd)
        if "jitter" in self._logged:
            relative = points[:, 3] - math.log(self._unit)
            density += log10_normal(relative, prior.log10_jitter_mean, prior.log10_jitter_sd)
        lower, upper = self._mu_bounds
        allowed = (lower <= draws["mu"]) & (draws["mu"] <= upper)
        allowed &= (np.abs(points[:, self.leap_axes]) < LARGEST_LOG).all(axis=1)
        return np.where(allowed, density, -math.inf)

    def log_likelihood(self, points: Floats, fineness: float) -> Floats:
        draws = self.parameters(points)
        jitter = draws.get("jitter", np.zeros(len(points)))
        series = map(self._series, draws["mu"], draws["sigma"], draws["tau"], jitter)
        return self._errors.log_likelihood(points, series, fineness)

    def _series(self, mu: float, sigma: float, tau: float, jitter: float) -> Series:
        stationary_variance = (sigma / self._unit) ** 2 * tau / 2
        return Series(
            residual=self._value - (mu - self._centre) / self._unit,
            noise=self._noise + (jitter / self._unit) ** 2,
            decay=np.exp(self._gaps / -tau),
            step_variance=-stationary_variance * np.expm1(self._gaps * (-2 / tau)),
        )


def log10_normal(natural_log: Floats, mean: float, sd: float) -> Floats:
    """Return the ln density, up to a constant, of a number whose log10 is normal."""
    return -0.5 * np.square((natural_log / _LN10 - mean) / sd)
