"""A joint fit in the kernels' units, which `kernels.design` defines, and the way back."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from quasarmix.core.arrays import Floats, median
from quasarmix.core.chains import Posterior
from quasarmix.processes import (
    Curve,
    Peak,
    centre_and_scatter,
    gaps_of,
    is_out_of_range,
    refuse_out_of_range,
)
from quasarmix.processes.drw import DRWProblem, hyperprior, in_data_units
from quasarmix.processes.drw.kernels.state import LN_SIGMA, MU, STEP_SIZES, Hyperprior
from .data import JointData, Series
from .kernels.design import BLOCKS, GAIN, JITTER, LEVEL, RATIO, Design
from .sampler import JointSampler
from .settings import JointSettings

# The parameters that all bands share, which are converted as for a single curve.
_SHARED = ("tau", "theta", "nu")
# An offset whose prior is narrower than this share of the scatter stays put as amplitudes change.
_TIGHT_OFFSET = 0.2
_LN10 = math.log(10.0)


@dataclass(frozen=True, eq=False)
class JointProblem(DRWProblem):
    """All that the kernels of a joint fit need.

    `curve` has each series about its own median, for a first look at the data. `centre` and `scale`
    are the reference band's. A series is divided by its rough gain before it is standardised, so
    the kernels' gains are relative to the rough ones.
    """

    data: JointData
    design: Design

    def sampler(self, settings: Any, peak: Peak, rng: np.random.Generator) -> JointSampler:
        return JointSampler(self, settings, peak, rng)

    def to_posterior(self, draws: Floats, names: tuple[str, ...]) -> Posterior:
        """Convert draws to the data's units. The parameters in `names` come first."""
        shared_names = tuple(name for name in names if name in _SHARED)
        posterior = super().to_posterior(draws, shared_names)
        parameters = self._series_parameters(draws)

        for number, band in enumerate(self.data.bands):
            centre, scale = self.latent_unit(draws, number)
            _put(posterior, band.names.mu, centre + scale * draws[MU])
            _put(posterior, band.names.sigma, scale * np.exp(draws[LN_SIGMA]))

        for number, series in enumerate(self.data.series):
            unit = self._unit_of(series)
            _put(posterior, series.names.offset, unit * parameters[LEVEL, number])
            if self.data.has_gains:
                gain = series.rough_gain * np.exp(parameters[GAIN, number])
                _put(posterior, series.names.gain, gain)
            if self.design.has_jitter:
                _put(posterior, series.names.jitter, unit * np.exp(parameters[JITTER, number]))

        leading = {name: posterior[name] for name in names}
        return leading | posterior

    def from_posterior(self, posterior: Posterior) -> Floats:
        """Reverse `to_posterior`, with the chains end to end: the result has shape (row, draw).

        The posterior does not hold the redundant μ. It is chosen so that the reference band's level
        is 0, which makes the median of each row meaningful.
        """
        data = self.data
        flat = {name: values.ravel() for name, values in posterior.items()}
        draws = np.zeros((STEP_SIZES + BLOCKS * len(data.series), len(flat["tau"])))
        # The jitters belong to the series, and the reduced curve has none of its own.
        without_jitter = {name: values for name, values in posterior.items() if name != "jitter"}
        draws[:STEP_SIZES] = super().from_posterior(without_jitter)
        parameters = self._series_parameters(draws)

        ln_sigma = np.log([flat[band.names.sigma[0]] / band.scale for band in data.bands])
        draws[LN_SIGMA] = ln_sigma.mean(axis=0)
        parameters[RATIO, : len(data.bands)] = ln_sigma - draws[LN_SIGMA]

        draws[MU] /= np.exp(parameters[RATIO, data.reference])
        for number, band in enumerate(data.bands):
            mean = (flat[band.names.mu[0]] - band.centre) / band.scale
            parameters[LEVEL, number] = mean - np.exp(parameters[RATIO, number]) * draws[MU]

        for number, series in enumerate(data.series):
            unit = self._unit_of(series)
            if series.names.offset:
                parameters[LEVEL, number] = flat[series.names.offset[0]] / unit
            if series.names.gain and data.has_gains:
                parameters[GAIN, number] = np.log(flat[series.names.gain[0]] / series.rough_gain)
            if self.design.has_jitter:
                parameters[JITTER, number] = np.log(flat[series.names.jitter[0]] / unit)
        return draws

    def curve_of(self, draws: Floats) -> Curve:
        """Return the reduced curve, with a column for each draw."""
        design = self.design
        parameters = self._series_parameters(draws)

        is_standard = np.arange(len(design.band)) == design.band
        offset = np.where(is_standard[:, None], 0.0, parameters[LEVEL])
        gain = np.exp(parameters[GAIN])
        band_level = parameters[LEVEL, design.band]
        intercept = offset + (gain - 1) * design.band_centre[:, None] + gain * band_level
        stretch = self._stretch(draws)[design.series]
        value = (design.curve.value[:, None] - intercept[design.series]) / stretch

        variance = design.curve.variance[:, None]
        if design.has_jitter:
            variance = variance + np.exp(2 * parameters[JITTER])[design.series]
        variance = variance / stretch**2
        return Curve(design.curve.gap, np.ascontiguousarray(value), np.ascontiguousarray(variance))

    def epoch_scales(self, draws: Floats) -> Any:
        """Return the size of the reduced curve's unit in the data's, of shape (epoch, draw)."""
        units = np.array([self._unit_of(series) for series in self.data.series])
        series_scales = units[:, None] * self._stretch(draws)
        return series_scales[self.design.series]

    def latent_unit(self, draws: Floats, band: int) -> tuple[Any, Any]:
        """Return each draw's centre and scale that take the reduced curve to a band's."""
        parameters = self._series_parameters(draws)
        standardised_by = self.data.bands[band]
        centre = standardised_by.centre + standardised_by.scale * parameters[LEVEL, band]
        scale = standardised_by.scale * np.exp(parameters[RATIO, band])
        return centre, scale

    def _series_parameters(self, draws: Floats) -> Floats:
        """Return a view of the rows that a joint fit adds, of shape (block, series, ...)."""
        return draws[STEP_SIZES:].reshape(BLOCKS, len(self.data.series), *draws.shape[1:])

    def _unit_of(self, series: Series) -> float:
        """Return what a series' values were divided by, to standardise them."""
        return series.rough_gain * self.data.bands[series.band].scale

    def _stretch(self, draws: Floats) -> Floats:
        """Return each series' gain times its band's amplitude ratio, for each draw."""
        parameters = self._series_parameters(draws)
        return np.exp(parameters[GAIN] + parameters[RATIO, self.design.band])


def _put(posterior: Posterior, names: Iterable[str], draws: Floats) -> None:
    """Store a parameter's draws under each of its names, of which it may have none."""
    for name in names:
        posterior[name] = draws


def standardise(data: JointData, settings: JointSettings) -> JointProblem:
    """Restate the model in the kernels' units, which leaves its posterior as it is."""
    design = _design(data, settings)
    reference = data.bands[data.reference]
    about_medians = design.curve.value - design.pivot[design.series]
    return JointProblem(
        curve=design.curve._replace(value=about_medians),
        centre=reference.centre,
        scale=reference.scale,
        prior=latent_prior(data, settings),
        law=settings.law(len(data.time)),
        data=data,
        design=design,
    )


def latent_prior(data: JointData, settings: JointSettings, scale: float = 1.0) -> Hyperprior:
    """Return the prior of the reduced curve, once that is divided by `scale`."""
    centre, scatter = centre_and_scatter(data.anchor)
    return hyperprior(data.anchor, replace(settings, jitter=False), centre, scatter * scale)


def _design(data: JointData, settings: JointSettings) -> Design:
    """Standardise the epochs and the priors, by each band's centre and scale."""
    band_centres = np.array([band.centre for band in data.bands])
    band_scales = np.array([band.scale for band in data.bands])

    # These have a value for each series.
    band = np.array([series.band for series in data.series])
    rough_gain = np.array([series.rough_gain for series in data.series])
    medians = np.array([series.median for series in data.series])
    median_errors = np.array([series.median_error for series in data.series])
    ln_gain_centre, ln_gain_scale = np.array([series.ln_gain for series in data.series]).T
    centre = band_centres[band]
    scale = band_scales[band]
    unit = rough_gain * scale

    in_series = data.in_series
    value = (data.value / rough_gain[in_series] - centre[in_series]) / scale[in_series]
    error = data.error / unit[in_series]
    _check_range(data, value, error)

    offset_scale = np.array([series.offset_scale for series in data.series]) / unit
    has_offset = np.arange(len(data.series)) >= len(data.bands)
    has_loose_offset = has_offset & (offset_scale > _TIGHT_OFFSET)
    # A series with a loose offset says nothing of where its band lies.
    epoch_band = band[in_series]
    is_tied = ~has_loose_offset[in_series]
    band_pivot = [median(value[is_tied & (epoch_band == b)]) for b in range(len(data.bands))]

    prior = in_data_units(settings.prior, data.anchor)
    lowest_mean, highest_mean = prior.mu_bounds or (-math.inf, math.inf)
    return Design(
        curve=Curve(gaps_of(data.time), value, error * error),
        series=in_series,
        band=band,
        epoch_count=np.array([series.size for series in data.series], dtype=float),
        band_centre=centre / scale,
        pivot=(medians / rough_gain - centre) / scale,
        has_loose_offset=has_loose_offset,
        offset_scale=offset_scale,
        ln_gain_centre=ln_gain_centre - np.log(rough_gain),
        ln_gain_scale=ln_gain_scale.copy(),  # contiguous, as the kernels are compiled for
        ln_jitter_mean=_LN10 * prior.log10_jitter_mean + np.log(median_errors / unit),
        band_pivot=np.array(band_pivot),
        lowest_mean=(lowest_mean - band_centres) / band_scales,
        highest_mean=(highest_mean - band_centres) / band_scales,
        has_gains=data.has_gains,
        has_jitter=settings.jitter,
        ln_jitter_sd=_LN10 * prior.log10_jitter_sd,
        amplitude_spread=settings.amplitude_spread,
    )


def _check_range(data: JointData, value: Floats, error: Floats) -> None:
    """Refuse standardised epochs that the kernels cannot hold, naming the first curve with any."""
    is_faulty = is_out_of_range(value, error)
    if is_faulty.any():
        number = data.in_curve[is_faulty.argmax()]
        faulty_epochs = np.flatnonzero(is_faulty[data.in_curve == number])
        refuse_out_of_range(data.curves[number], faulty_epochs)
