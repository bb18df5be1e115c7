"""The posterior of a joint fit's parameters alone."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from quasarmix.core.arrays import Floats
from quasarmix.core.chains import Posterior
from quasarmix.inference import CurveFit, dataset_of
from quasarmix.models.joint import WIDEST_LN_GAIN, JointData
from quasarmix.processes import centre_and_scatter
from quasarmix.processes.drw import in_data_units
from .drw import DRWTarget, log10_normal

# The coordinates of the bands and instruments follow μ, ln σ and ln τ.
_FIRST = 3


class JointTarget(DRWTarget):
    """The reference band's `DRWTarget`, with the other parameters inserted after ln τ.

    Another band's σ is measured against the reference band's, and its μ against the value that
    the reference band's μ implies. An offset is measured where the band's epochs lie. All these
    changes of variable have a constant Jacobian.
    """

    def __init__(self, fit: CurveFit) -> None:
        data: JointData = dataset_of(fit).data
        settings: Any = fit.settings
        super().__init__(fit.light_curve, replace(settings, jitter=False))
        self._data, self._settings = data, settings
        self._prior = in_data_units(settings.prior, data.anchor)
        self._reference = data.bands[data.reference]
        self._others = [band for band in data.bands if band is not self._reference]
        self._offsets = data.series[len(data.bands) :]
        self._gains = self._offsets if data.has_gains else ()
        self._jitters = data.series if settings.jitter else ()

    def coordinates(self, draws: Posterior) -> Floats:
        columns = []
        for band in self._others:
            ratio = draws[band.names.sigma[0]] / draws["sigma"]
            implied = band.centre + ratio * (draws["mu"] - self._reference.centre)
            columns += [np.log(ratio), (draws[band.names.mu[0]] - implied) / band.scale]
        columns += [np.log(draws[series.names.gain[0]]) for series in self._gains]
        for series in self._offsets:
            band, gain = self._data.bands[series.band], draws.get(series.names.gain[0], 1.0)
            level = draws[series.names.offset[0]] + gain * band.centre - series.median
            columns.append(level / (band.scale * series.rough_gain))
        columns += [np.log(draws[series.names.jitter[0]]) for series in self._jitters]
        own = super().coordinates(draws)
        return np.column_stack([own[:, :_FIRST], *columns, own[:, _FIRST:]])

    def parameters(self, points: Floats) -> Posterior:
        draws, columns = super().parameters(points), iter(points[:, _FIRST:].T)
        for band in self._others:
            ratio = np.exp(next(columns))
            implied = band.centre + ratio * (draws["mu"] - self._reference.centre)
            draws[band.names.mu[0]] = implied + band.scale * next(columns)
            draws[band.names.sigma[0]] = ratio * draws["sigma"]
        draws |= {series.names.gain[0]: np.exp(next(columns)) for series in self._gains}
        for series in self._offsets:
            band, gain = self._data.bands[series.band], draws.get(series.names.gain[0], 1.0)
            level = next(columns) * band.scale * series.rough_gain
            draws[series.names.offset[0]] = level + series.median - gain * band.centre
        return draws | {series.names.jitter[0]: np.exp(next(columns)) for series in self._jitters}

    def _log_amplitudes(self, points: Floats) -> Floats:
        """Return ln(σ / scale) of the reference band, and then of each other."""
        log_ratios = points[:, _FIRST : _FIRST + 2 * len(self._others) : 2]
        log_sigmas = points[:, [1]] + np.column_stack([np.zeros(len(points)), log_ratios])
        return log_sigmas - np.log([band.scale for band in (self._reference, *self._others)])

    def _log_sigma_of_prior(self, points: Floats) -> Floats:
        scatter = centre_and_scatter(self._data.anchor)[1]
        return self._log_amplitudes(points).mean(axis=1) + math.log(scatter)

    def log_prior(self, points: Floats) -> Floats:
        return super().log_prior(points) + sum(self._own_log_priors(points))

    def _own_log_priors(self, points: Floats) -> Iterator[Floats]:
        draws, prior, (lower, upper) = self.parameters(points), self._prior, self._mu_bounds
        amplitudes = self._log_amplitudes(points)
        spread = self._settings.amplitude_spread
        yield -0.5 * amplitudes.shape[1] * amplitudes.var(axis=1) / spread**2
        for band in self._others:
            mu = draws[band.names.mu[0]]
            yield np.where((lower <= mu) & (mu <= upper), 0.0, -math.inf)
        for series in self._offsets:
            yield -np.log1p(np.square(draws[series.names.offset[0]] / series.offset_scale))
        for series in self._gains:
            log_gain, (centre, scale) = np.log(draws[series.names.gain[0]]), series.ln_gain
            is_near = np.abs(log_gain - math.log(series.rough_gain)) < WIDEST_LN_GAIN
            yield np.where(is_near, -np.log1p(np.square((log_gain - centre) / scale)), -math.inf)
        for series in self._jitters:
            relative = np.log(draws[series.names.jitter[0]] / series.median_error)
            yield log10_normal(relative, prior.log10_jitter_mean, prior.log10_jitter_sd)

    def log_likelihood(self, points: Floats, fineness: float) -> Floats:
        """Each epoch is put on the reference band's scale, and pays that stretch's Jacobian."""
        data, draws = self._data, self.parameters(points)

        def by_epoch(names: list[tuple[str, ...]], otherwise: float) -> Floats:
            absent = np.full(len(points), otherwise)
            columns = [draws.get(each[0], absent) if each else absent for each in names]
            return np.column_stack(columns)[:, data.in_series]

        bands = [data.bands[series.band].names for series in data.series]
        own = [series.names for series in data.series]
        gain = by_epoch([names.gain for names in own], 1.0)
        mean = by_epoch([names.offset for names in own], 0.0)
        mean += gain * by_epoch([names.mu for names in bands], math.nan)
        ratio = by_epoch([names.sigma for names in bands], math.nan) / draws["sigma"][:, None]
        unit = gain * ratio * self._unit
        noise = np.hypot(data.error, by_epoch([names.jitter for names in own], 0.0)) / unit
        series = (
            self._series(0.0, sigma, tau, 0.0)._replace(residual=residual, noise=variance)
            for sigma, tau, residual, variance in zip(
                draws["sigma"],
                draws["tau"],
                np.ascontiguousarray((data.value - mean) / unit),
                np.ascontiguousarray(noise**2),
                strict=True,
            )
        )
        return self._errors.log_likelihood(points, series, fineness) - np.log(unit).sum(axis=1)
