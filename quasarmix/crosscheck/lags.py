"""The posterior of a fit of lags, with the latent variables integrated out.

Curve c is white noise that has passed through the filter

    H_c(s) = a_c σ W_c(s) A(s) / ((s + 1/τ) (1 + s τ_short)),

where W = 1/((1 − s rise) (1 + s fall)) is its window. A window reaches into the future. The factor
A(s) = Π (1 − s rise)/(1 + s rise), over all windows, takes that away, and changes no covariance,
since all curves have it and |A| = 1. The partial fractions of H are then the curve's loadings on
states that only decay, and whose covariances are 1/(aⱼ + aₖ).
"""

import math
from typing import NamedTuple

import numpy as np

from quasarmix.core.arrays import Floats
from quasarmix.core.chains import Posterior
from quasarmix.models.lags import LEVEL_SD, Standard
from quasarmix.processes.carma import LARGEST_RMS_IN_ERRORS
from .lag_kernels import Delayed, delayed_log_likelihoods
from .proposal import StudentMixture
from .target import ErrorArguments, ErrorCoordinates

# Partial fractions need distinct poles, so a symmetric window falls this much slower than it rises.
_ASYMMETRY = 1.002
# The prior is taken to end this many of its standard deviations out.
_LARGEST_DEVIATION = 12.0
_LEAP_COMPONENTS = 8


class _Window(NamedTuple):
    rise: Floats
    fall: Floats


class _Inputs(NamedTuple):
    delayed: Delayed

    def log_likelihoods(self, errors: ErrorArguments) -> Floats:
        return delayed_log_likelihoods(self.delayed, *errors)


class LagTarget:
    """A `Target` whose coordinates are the fit's, with the lags first, and the error model's."""

    def __init__(self, epochs: Standard) -> None:
        design = epochs.design
        self._epochs = epochs
        self._design = design
        count = len(epochs.time)
        self._errors = ErrorCoordinates(design.settings.law(count), count)
        is_not_lag = [each.quantity != "lag" for each in design.coordinates]
        self._row_of_axis = np.argsort(is_not_lag, kind="stable")

        lags = len(design.echoes)
        self.leap_axes = slice(lags)
        lowest, highest = design.lag_range
        width = (highest - lowest) / _LEAP_COMPONENTS
        centres = lowest + width * (np.arange(_LEAP_COMPONENTS) + 0.5)
        self.leaps = StudentMixture.uncorrelated(
            np.repeat(centres[:, None], lags, axis=1), np.full((_LEAP_COMPONENTS, lags), width)
        )

    def coordinates(self, draws: Posterior) -> Floats:
        own = self._design.to_points(draws)[self._row_of_axis]
        return np.column_stack([*own, *self._errors.coordinates(draws)])

    def _by_row(self, points: Floats) -> Floats:
        return points.T[np.argsort(self._row_of_axis)]

    def parameters(self, points: Floats) -> Posterior:
        return self._design.to_posterior(self._by_row(points)) | self._errors.parameters(points)

    def log_prior(self, points: Floats) -> Floats:
        design = self._design
        draws = self.parameters(points)
        rms = draws["sigma"] * np.sqrt(draws["tau"] / 2) / design.curves[0].scale
        median_error = np.median([each.median_error / each.scale for each in design.series])
        allowed = rms < LARGEST_RMS_IN_ERRORS * median_error
        allowed &= draws.get("tau_short", 0.0) < draws["tau"]

        density = self._errors.log_prior(points)
        for each, values in zip(design.coordinates, self._by_row(points), strict=True):
            lag = draws.get(f"lag_{design.curves[each.curve].suffix}", np.zeros(1))
            if each.quantity == "lag":
                allowed &= (design.lag_range[0] < lag) & (lag < design.lag_range[1])
                continue
            if each.quantity == "sigma":
                values = np.log(rms)
            elif each.quantity in ("rise", "fall"):
                values = values - np.log(np.hypot(lag, design.cadence))
            deviation = (values - each.prior.mean) / each.prior.sd
            allowed &= np.abs(deviation) < _LARGEST_DEVIATION
            density -= 0.5 * deviation**2
        return np.where(allowed, density, -math.inf)

    def log_likelihood(self, points: Floats, fineness: float) -> Floats:
        return self._errors.log_likelihood(points, self._inputs, fineness)

    def _inputs(self, points: Floats) -> _Inputs:
        epochs = self._epochs
        design = self._design
        draws = self.parameters(points)
        zero = np.zeros(len(points))

        windows = self._windows(draws)
        shifts = np.column_stack([_peak(draws, curve.suffix) for curve in design.curves])
        times = epochs.time - shifts[:, epochs.curve]
        order = np.argsort(times, axis=1, kind="stable")
        times = np.take_along_axis(times, order, axis=1)
        jitters = [draws.get(f"jitter_{each.suffix}", zero) / each.scale for each in design.series]
        noises = epochs.variance + np.column_stack(jitters)[:, epochs.series] ** 2

        time_scales = [draws["tau"], *([draws["tau_short"]] if "tau_short" in draws else [])]
        time_scales += [time for window in windows.values() for time in window]
        rates = 1 / np.column_stack(time_scales)
        decaying = rates.shape[1]
        states = decaying + len(design.series)
        covariances = np.tile(LEVEL_SD**2 * np.eye(states), (len(points), 1, 1))
        covariances[:, :decaying, :decaying] = 1 / (rates[:, :, None] + rates[:, None])
        diffusions = np.zeros((len(points), states))
        for number, curve in enumerate(design.curves):
            drift = draws.get(f"drift_{curve.suffix}", zero) / curve.scale
            diffusions[:, decaying + number] = drift**2

        delayed = Delayed(
            values=epochs.value[order],
            noises=np.take_along_axis(noises, order, axis=1),
            gaps=np.diff(times, axis=1, prepend=times[:, :1]),
            series=epochs.series[order],
            rates=np.pad(rates, [(0, 0), (0, len(design.series))]),
            diffusions=diffusions,
            covariances=covariances,
            loadings=self._loadings(draws, rates, windows),
        )
        return _Inputs(Delayed._make(map(np.ascontiguousarray, delayed)))

    def _windows(self, draws: Posterior) -> dict[int, _Window]:
        """Return each window by its curve's number. One that all curves share has the number 0."""
        if "smoothing" in draws:
            root = math.sqrt(_ASYMMETRY)
            return {0: _Window(draws["smoothing"] / root, draws["smoothing"] * root)}
        return {
            number: _Window(draws[f"rise_{curve.suffix}"], draws[f"fall_{curve.suffix}"])
            for number, curve in enumerate(self._design.curves)
            if f"rise_{curve.suffix}" in draws
        }

    def _loadings(self, draws: Posterior, rates: Floats, windows: dict[int, _Window]) -> Floats:
        """Return each series' loadings on the decaying states, and then on the levels."""
        design = self._design
        decaying = rates.shape[1]
        loadings = np.zeros((len(rates), len(design.series), decaying + len(design.series)))
        for number, series in enumerate(design.series):
            curve = design.curves[series.curve]
            # These take the curve's unit to the series', and the reference's to the curve's.
            gain = draws.get(f"scale_{series.suffix}", series.scale / curve.scale)
            gain = gain * curve.scale / series.scale
            amplitude = draws.get(f"amplitude_{curve.suffix}", curve.scale / design.curves[0].scale)
            size = gain * amplitude * draws["sigma"] / curve.scale
            residues = self._residues(draws, rates, windows, series.curve)
            loadings[:, number, :decaying] = size[:, None] * residues

            if not design.settings.drift:  # the reference's level is the source's mean
                loadings[:, number, decaying] = size / draws["sigma"] * design.curves[0].scale
            loadings[:, number, decaying + series.curve] = gain
            loadings[:, number, decaying + number] = 1.0
        return loadings

    def _residues(
        self, draws: Posterior, rates: Floats, windows: dict[int, _Window], curve: int
    ) -> Floats:
        """Return those of H/(aσ) at each pole s = −aⱼ, over the denominator Π (s + aₖ)."""
        s = -rates
        numerator = np.ones(s.shape)
        if "tau_short" in draws:
            numerator /= draws["tau_short"][:, None]
        for number, window in windows.items():
            rise = window.rise[:, None]
            fall = window.fall[:, None]
            share = draws.get(f"smoothed_share_{self._design.curves[curve].suffix}")
            smoothed = float(number == curve) if share is None else share[:, None]
            sharp = (1 - smoothed) * (1 - s * rise) * (1 + s * fall)
            numerator *= (smoothed + sharp) / (rise * fall)
        differences = s[:, :, None] + rates[:, None] + np.eye(rates.shape[1])
        return numerator / differences.prod(axis=2)


def _peak(draws: Posterior, suffix: str) -> Floats:
    """Return the delay at which a curve's window peaks. Its lag is the window's centroid."""
    lag = draws.get(f"lag_{suffix}", np.zeros_like(draws["tau"]))
    return lag + draws.get(f"rise_{suffix}", 0.0) - draws.get(f"fall_{suffix}", 0.0)
