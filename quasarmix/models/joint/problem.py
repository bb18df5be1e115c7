"""A joint fit in the kernels' units, which `kernels.design` defines, and the way back."""

import math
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
from .data import JointData
from .kernels.design import BLOCKS, GAIN, JITTER, LEVEL, RATIO, Design
from .sampler import JointSampler
from .settings import JointSettings

_SHARED = ("tau", "theta", "nu")
# An offset whose prior is narrower than this share of the scatter stays put as amplitudes change.
_TIGHT_OFFSET = 0.2


@dataclass(frozen=True, eq=False)
class JointProblem(DRWProblem):
    """`curve` has each series about its own median, for a first look at the data.

    `centre` and `scale` are the reference band's. A series is divided by its rough gain first.
    """

    data: JointData
    design: Design

    def sampler(self, settings: Any, peak: Peak, rng: np.random.Generator) -> JointSampler:
        return JointSampler(self, settings, peak, rng)

    def own_rows(self, draws: Floats) -> Floats:
        """Return a view of the rows that a joint fit adds, of shape (block, series, ...)."""
        return draws[STEP_SIZES:].reshape(BLOCKS, len(self.data.series), *draws.shape[1:])

    def to_posterior(self, draws: Floats, names: tuple[str, ...]) -> Posterior:
        data, own = self.data, self.own_rows(draws)
        posterior = super().to_posterior(draws, tuple(name for name in names if name in _SHARED))
        for number, band in enumerate(data.bands):
            centre, scale = self.latent_unit(draws, number)
            posterior |= dict.fromkeys(band.names.mu, centre + scale * draws[MU])
            posterior |= dict.fromkeys(band.names.sigma, scale * np.exp(draws[LN_SIGMA]))
        for number, series in enumerate(data.series):
            unit = series.rough_gain * data.bands[series.band].scale
            posterior |= dict.fromkeys(series.names.offset, unit * own[LEVEL, number])
            if data.has_gains:
                gain = series.rough_gain * np.exp(own[GAIN, number])
                posterior |= dict.fromkeys(series.names.gain, gain)
            if self.design.has_jitter:
                posterior |= dict.fromkeys(series.names.jitter, unit * np.exp(own[JITTER, number]))
        return {name: posterior[name] for name in names} | posterior

    def from_posterior(self, posterior: Posterior) -> Floats:
        """μ is made the reference band's mean, so that each row's median means something."""
        data, flat = self.data, {name: values.ravel() for name, values in posterior.items()}
        draws = np.zeros((STEP_SIZES + BLOCKS * len(data.series), len(flat["tau"])))
        shared = {name: values for name, values in posterior.items() if name != "jitter"}
        draws[:STEP_SIZES], own = super().from_posterior(shared), self.own_rows(draws)
        ln_sigma = np.log([flat[band.names.sigma[0]] / band.scale for band in data.bands])
        draws[LN_SIGMA] = ln_sigma.mean(axis=0)
        own[RATIO, : len(data.bands)] = ln_sigma - draws[LN_SIGMA]
        draws[MU] /= np.exp(own[RATIO, data.reference])
        for number, band in enumerate(data.bands):
            mean = (flat[band.names.mu[0]] - band.centre) / band.scale
            own[LEVEL, number] = mean - np.exp(own[RATIO, number]) * draws[MU]
        for number, series in enumerate(data.series):
            unit = series.rough_gain * data.bands[series.band].scale
            if series.names.offset:
                own[LEVEL, number] = flat[series.names.offset[0]] / unit
            if series.names.gain and data.has_gains:
                own[GAIN, number] = np.log(flat[series.names.gain[0]] / series.rough_gain)
            if self.design.has_jitter:
                own[JITTER, number] = np.log(flat[series.names.jitter[0]] / unit)
        return draws

    def curve_of(self, draws: Floats) -> Curve:
        design, own, raw = self.design, self.own_rows(draws), self.design.curve
        is_standard = np.arange(len(design.band)) == design.band
        gain, offset = np.exp(own[GAIN]), np.where(is_standard[:, None], 0.0, own[LEVEL])
        intercept = offset + (gain - 1) * design.zero[:, None] + gain * own[LEVEL, design.band]
        stretch = self._stretch(draws)[design.series]
        jitter_variance = design.has_jitter * np.exp(2 * own[JITTER])
        value = (raw.value[:, None] - intercept[design.series]) / stretch
        variance = (raw.variance[:, None] + jitter_variance[design.series]) / stretch**2
        return Curve(raw.gap, np.ascontiguousarray(value), np.ascontiguousarray(variance))

    def epoch_scales(self, draws: Floats) -> Any:
        units = [each.rough_gain * self.data.bands[each.band].scale for each in self.data.series]
        return (np.array(units)[:, None] * self._stretch(draws))[self.design.series]

    def latent_unit(self, draws: Floats, band: int) -> tuple[Any, Any]:
        own, described = self.own_rows(draws), self.data.bands[band]
        centre = described.centre + described.scale * own[LEVEL, band]
        return centre, described.scale * np.exp(own[RATIO, band])

    def _stretch(self, draws: Floats) -> Floats:
        own = self.own_rows(draws)
        return np.exp(own[GAIN] + own[RATIO, self.design.band])


def standardise(data: JointData, settings: JointSettings) -> JointProblem:
    """Restate the model in the kernels' units, which leaves its posterior as it is."""
    design, reference = _design(data, settings), data.bands[data.reference]
    curve = design.curve._replace(value=design.curve.value - design.pivot[design.series])
    prior, law = latent_prior(data, settings), settings.law(len(data.time))
    return JointProblem(curve, reference.centre, reference.scale, prior, law, data, design)


def latent_prior(data: JointData, settings: JointSettings, scale: float = 1.0) -> Hyperprior:
    """Return the prior of the single curve, once that is divided by `scale`."""
    centre, scatter = centre_and_scatter(data.anchor)
    return hyperprior(data.anchor, replace(settings, jitter=False), centre, scatter * scale)


def _design(data: JointData, settings: JointSettings) -> Design:
    def of_series(name: str) -> Any:
        return np.array([getattr(series, name) for series in data.series])

    band, rough_gain, epochs = of_series("band"), of_series("rough_gain"), data.in_series
    centres, scales = np.array([(each.centre, each.scale) for each in data.bands]).T
    zero, unit = (centres / scales)[band], rough_gain * scales[band]
    value = (data.value / rough_gain[epochs] - centres[band][epochs]) / scales[band][epochs]
    error = data.error / unit[epochs]
    if (is_faulty := is_out_of_range(value, error)).any():
        number = data.in_curve[is_faulty.argmax()]
        refuse_out_of_range(data.curves[number], np.flatnonzero(is_faulty[data.in_curve == number]))
    offset_scale = of_series("offset_scale") / unit
    follows = (offset_scale > _TIGHT_OFFSET) & (np.arange(len(band)) >= len(data.bands))
    staying = np.where(follows, -1, band)[epochs]
    prior = in_data_units(settings.prior, data.anchor)
    lowest, highest = prior.mu_bounds or (-math.inf, math.inf)
    ln_error = np.log(of_series("median_error") / unit)
    return Design(
        Curve(gaps_of(data.time), value, error * error),
        epochs,
        band,
        size=of_series("size").astype(float),
        zero=zero,
        pivot=(of_series("median") / rough_gain - centres[band]) / scales[band],
        follows=follows,
        offset_scale=offset_scale,
        ln_gain_centre=of_series("ln_gain")[:, 0] - np.log(rough_gain),
        ln_gain_scale=of_series("ln_gain")[:, 1].copy(),
        ln_jitter_mean=math.log(10.0) * prior.log10_jitter_mean + ln_error,
        band_pivot=np.array([median(value[staying == each]) for each in range(len(data.bands))]),
        lowest_mean=(lowest - centres) / scales,
        highest_mean=(highest - centres) / scales,
        has_gains=data.has_gains,
        has_jitter=settings.jitter,
        ln_jitter_sd=math.log(10.0) * prior.log10_jitter_sd,
        amplitude_spread=settings.amplitude_spread,
    )
