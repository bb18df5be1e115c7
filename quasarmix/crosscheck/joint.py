"""The posterior of a joint fit's parameters, with the latent variables integrated out."""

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
from .drw import SIGMA_AXIS, TAU_AXIS, DRWTarget, log10_normal
from .target import FilterInputs

# The coordinates of the bands and instruments follow μ, ln σ and ln τ.
_FIRST_BAND_AXIS = TAU_AXIS + 1


class JointTarget(DRWTarget):
    """The reference band's `DRWTarget`, with these coordinates inserted after ln τ:

    1. For each other band, ln of its σ over the reference band's, and then its μ less the value
       that the reference band's μ implies.
    2. Each ln gain.
    3. Each offset, measured at the level where the band's epochs lie.
    4. Each ln jitter.

    All these changes of variable have a constant Jacobian. A series is the epochs of one
    instrument in one band. Of a parameter's names, the first is the one used here.
    """

    def __init__(self, fit: CurveFit) -> None:
        data: JointData = dataset_of(fit).data
        settings: Any = fit.settings
        super().__init__(fit.light_curve, replace(settings, jitter=False))
        self._data = data
        self._settings = settings
        self._prior = in_data_units(settings.prior, data.anchor)
        self._reference = data.bands[data.reference]
        self._other_bands = [band for band in data.bands if band is not self._reference]
        # Each band's first instrument comes first, and has neither offset nor gain.
        self._series_with_offset = data.series[len(data.bands) :]
        self._series_with_gain = self._series_with_offset if data.has_gains else ()
        self._series_with_jitter = data.series if settings.jitter else ()
        self._epochs_of_series = np.bincount(data.in_series, minlength=len(data.series))

    def coordinates(self, draws: Posterior) -> Floats:
        columns = []
        for band in self._other_bands:
            ratio = draws[band.names.sigma[0]] / draws["sigma"]
            implied_mu = band.centre + ratio * (draws["mu"] - self._reference.centre)
            columns.append(np.log(ratio))
            columns.append((draws[band.names.mu[0]] - implied_mu) / band.scale)
        for series in self._series_with_gain:
            columns.append(np.log(draws[series.names.gain[0]]))
        for series in self._series_with_offset:
            band = self._data.bands[series.band]
            gain = draws.get(series.names.gain[0], 1.0)
            level = draws[series.names.offset[0]] + gain * band.centre - series.median
            columns.append(level / (band.scale * series.rough_gain))
        for series in self._series_with_jitter:
            columns.append(np.log(draws[series.names.jitter[0]]))

        of_reference = super().coordinates(draws)
        of_walk = of_reference[:, :_FIRST_BAND_AXIS]
        of_errors = of_reference[:, _FIRST_BAND_AXIS:]
        return np.column_stack([of_walk, *columns, of_errors])

    def parameters(self, points: Floats) -> Posterior:
        draws = super().parameters(points)
        columns = iter(points[:, _FIRST_BAND_AXIS:].T)
        for band in self._other_bands:
            ratio = np.exp(next(columns))
            implied_mu = band.centre + ratio * (draws["mu"] - self._reference.centre)
            draws[band.names.mu[0]] = implied_mu + band.scale * next(columns)
            draws[band.names.sigma[0]] = ratio * draws["sigma"]
        for series in self._series_with_gain:
            draws[series.names.gain[0]] = np.exp(next(columns))
        for series in self._series_with_offset:
            band = self._data.bands[series.band]
            gain = draws.get(series.names.gain[0], 1.0)
            level = next(columns) * band.scale * series.rough_gain
            draws[series.names.offset[0]] = level + series.median - gain * band.centre
        for series in self._series_with_jitter:
            draws[series.names.jitter[0]] = np.exp(next(columns))
        return draws

    def _log_amplitudes(self, points: Floats) -> Floats:
        """Return ln(σ / scale) of the reference band, and then of each other band."""
        end_of_bands = _FIRST_BAND_AXIS + 2 * len(self._other_bands)
        log_ratios = points[:, _FIRST_BAND_AXIS:end_of_bands:2]
        log_sigmas = points[:, [SIGMA_AXIS]] + np.column_stack([np.zeros(len(points)), log_ratios])
        scales = [band.scale for band in (self._reference, *self._other_bands)]
        return log_sigmas - np.log(scales)

    def _log_sigma_of_prior(self, points: Floats) -> Floats:
        _, scatter = centre_and_scatter(self._data.anchor)
        return self._log_amplitudes(points).mean(axis=1) + math.log(scatter)

    def log_prior(self, points: Floats) -> Floats:
        return super().log_prior(points) + sum(self._inserted_log_priors(points))

    def _inserted_log_priors(self, points: Floats) -> Iterator[Floats]:
        """Yield the terms of the log prior that belong to the bands and instruments."""
        draws = self.parameters(points)
        prior = self._prior

        # The bands' log amplitudes are normal about their mean.
        amplitudes = self._log_amplitudes(points)
        spread = self._settings.amplitude_spread
        yield -0.5 * amplitudes.shape[1] * amplitudes.var(axis=1) / spread**2
        for band in self._other_bands:
            yield np.where(self._is_within_mu_bounds(draws[band.names.mu[0]]), 0.0, -math.inf)

        # Offsets and ln gains have Cauchy priors.
        for series in self._series_with_offset:
            yield -np.log1p(np.square(draws[series.names.offset[0]] / series.offset_scale))
        for series in self._series_with_gain:
            log_gain = np.log(draws[series.names.gain[0]])
            centre, scale = series.ln_gain
            is_near = np.abs(log_gain - math.log(series.rough_gain)) < WIDEST_LN_GAIN
            yield np.where(is_near, -np.log1p(np.square((log_gain - centre) / scale)), -math.inf)

        for series in self._series_with_jitter:
            relative = np.log(draws[series.names.jitter[0]] / series.median_error)
            yield log10_normal(relative, prior.log10_jitter_mean, prior.log10_jitter_sd)

    def _filter_inputs(self, points: Floats) -> FilterInputs:
        """Put every epoch on the reference band's scale.

        Dividing an epoch by its unit adds that division's Jacobian to ln L, which is −ln unit.
        """
        data = self._data
        draws = self.parameters(points)

        def by_series(names_by_series: list[tuple[str, ...]], default: float) -> Floats:
            """Return a parameter as (point, series), with `default` where a series lacks it."""
            absent = np.full(len(points), default)
            columns = [
                draws.get(names[0], absent) if names else absent for names in names_by_series
            ]
            return np.column_stack(columns)

        band_names = [data.bands[series.band].names for series in data.series]
        mu = by_series([names.mu for names in band_names], math.nan)
        sigma = by_series([names.sigma for names in band_names], math.nan)
        gain = by_series([series.names.gain for series in data.series], 1.0)
        offset = by_series([series.names.offset for series in data.series], 0.0)
        jitter = by_series([series.names.jitter for series in data.series], 0.0)

        mean = offset + gain * mu
        ratio = sigma / draws["sigma"][:, None]
        unit_of_series = gain * ratio * self._unit
        unit = unit_of_series.take(data.in_series, axis=1)
        residuals = (data.value - mean.take(data.in_series, axis=1)) / unit
        added_noise = np.square(jitter / unit_of_series)
        noises = np.square(data.error / unit) + added_noise.take(data.in_series, axis=1)

        log_jacobians = -np.dot(np.log(unit_of_series), self._epochs_of_series)
        return self._with_walk(residuals, noises, draws)._replace(log_jacobians=log_jacobians)
