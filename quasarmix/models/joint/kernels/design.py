"""The bands and instruments as kernels see them, and the single curve that is left without them.

A series is the epochs of one instrument in one band. Each band has a standard series, and these
come first, so that band b's is series b. In standardised units, an epoch of series s in band b is

    y = δ_s + (c_s − 1) z_b + c_s (h_b + r_b (μ + x)) + ε.

δ is the series' offset and c its gain, which are 0 and 1 for a standard series. h is the band's
level, r its amplitude ratio, and z its centre over its scale. x is the walk and ε the error. With

    intercept = δ + (c − 1) z + c h,    slope = 1 / (c r),

(y − intercept) · slope is μ + x + error. That is the reduced curve, to which `drw`'s kernels apply.

The ln r sum to zero, so σ is the geometric mean of the bands' amplitudes. μ shifts all levels
together along r. It is redundant, and is there so that it can be integrated out of every step.
"""

import math
from typing import NamedTuple

from quasarmix.core.arrays import Bools, Floats, Ints
from quasarmix.core.compiled.elementary import exp, log
from quasarmix.core.compiled.jit import inlined, part
from quasarmix.core.compiled.lanes import Lanes, filled, load, store, where
from quasarmix.processes import Curve
from quasarmix.processes.drw.kernels.kalman import (
    Likelihood,
    advance,
    before_first_epoch,
    integrate_mu,
    observe,
)
from quasarmix.processes.drw.kernels.state import Chains, Hyperprior
from ..data import WIDEST_LN_GAIN

# The blocks of `Work.parameters`. Each has a row for every series, which is 0 if it is not used.
LEVEL = 0  # h for a standard series, and δ for any other
RATIO = 1  # ln r, for a standard series
GAIN = 2  # ln c, for any other
JITTER = 3  # ln of the jitter
BLOCKS = 4

# The rows that each series has in `Work.transforms`.
_SLOPE = 0
_INTERCEPT = 1
_SQUARED_SLOPE = 2
_JITTER_VARIANCE = 3  # on the reduced curve
TRANSFORM_ROWS = 4

# Variances overflow beyond these.
_LARGEST_LN_RATIO = 50.0
_LARGEST_LN_JITTER = 100.0


class Design(NamedTuple):
    """The epochs, and the constants of each series and of each band."""

    curve: Curve
    series: Ints  # of each epoch

    # For each series:
    band: Ints
    epoch_count: Floats
    band_centre: Floats  # z
    pivot: Floats  # the median of y
    has_loose_offset: Bools  # whether δ's prior is wide enough for δ to move with an amplitude
    offset_scale: Floats  # of δ's Cauchy prior
    ln_gain_centre: Floats  # of ln c's Cauchy prior
    ln_gain_scale: Floats
    ln_jitter_mean: Floats  # of its normal prior

    # For each band:
    band_pivot: Floats  # the median of y, without the series whose offsets are loose
    lowest_mean: Floats  # the bounds of the band's mean, h + rμ
    highest_mean: Floats

    has_gains: bool
    has_jitter: bool
    ln_jitter_sd: float
    amplitude_spread: float  # the standard deviation of ln r's normal prior


class Work(NamedTuple):
    """What a group of chains keeps beside its `Chains`. Only `parameters` outlasts a sweep."""

    parameters: Floats  # of the bands and series, in blocks
    trial: Floats  # proposed `parameters`
    transforms: Floats  # from each series to the reduced curve
    reduced: Curve
    # The arrays of `add_to_gram`, for a column for each series and one for the data.
    filtered: Floats
    innovations: Floats
    gram: Floats


@inlined
def row_of(design: Design, block: int, series: int) -> int:
    """Return the row of `Work.parameters` that a series has in a block."""
    return block * len(design.band) + series


@inlined
def parameter(design: Design, parameters: Floats, block: int, series: int) -> Lanes:
    """Return a series' value in one block of `parameters`."""
    return load(parameters, row_of(design, block, series))


@inlined
def reset_trial(work: Work) -> None:
    """Copy the current parameters to `work.trial`, for a proposal to change."""
    for row in range(len(work.trial)):
        store(work.trial, row, load(work.parameters, row))


@inlined
def _log_cauchy_density(standard: Lanes) -> Lanes:
    """Return −ln(1 + x²), the ln density of a standard Cauchy variable up to a constant."""
    return -log(1.0 + standard * standard)


@inlined
def _log_indicator(value: Lanes, limit: float) -> Lanes:
    """Return 0 where |value| < limit, and −∞ elsewhere."""
    return where(value * value < limit * limit, 0.0, -math.inf)


@part
def with_mu_bounds(design: Design, prior: Hyperprior, parameters: Floats) -> Hyperprior:
    """Return the prior with the range of μ that keeps every band's mean within its bounds.

    For every band, (lowest mean − h) / r ≤ μ ≤ (highest mean − h) / r.
    """
    lower = filled(load(parameters, 0), -math.inf)
    upper = filled(lower, math.inf)
    for band in range(len(design.band_pivot)):
        level = parameter(design, parameters, LEVEL, band)
        slope = exp(-parameter(design, parameters, RATIO, band))
        band_lower = (design.lowest_mean[band] - level) * slope
        band_upper = (design.highest_mean[band] - level) * slope
        lower = where(band_lower > lower, band_lower, lower)
        upper = where(band_upper < upper, band_upper, upper)

    # If no μ suits every band, the range has no width, and so no probability.
    upper = where(upper < lower, lower, upper)
    return Hyperprior(
        is_lognormal=prior.is_lognormal,
        amplitude=prior.amplitude,
        tau=prior.tau,
        has_jitter=False,
        ln_jitter=prior.ln_jitter,
        mu_bounds=(lower, upper),
    )


@part
def write_transforms(design: Design, parameters: Floats, transforms: Floats) -> Lanes:
    """Store each series' transform to the reduced curve, and return the parameters' ln density.

    That density is what the reduced curve's posterior lacks. It is the priors of the `parameters`
    and the Jacobian from y to the reduced curve. Up to a constant, for series of n epochs:

        Σ ln Normal(ln r) + Σ [ln Cauchy(δ) + ln Cauchy(ln c) + ln Normal(ln jitter) − n ln(c r)].
    """
    total = filled(load(parameters, 0), 0.0)
    for series in range(len(design.band)):
        band = design.band[series]
        ln_stretch = parameter(design, parameters, RATIO, band)  # becomes ln(c r)
        intercept = parameter(design, parameters, LEVEL, band)

        is_standard = series == band
        if is_standard:
            standard = ln_stretch / design.amplitude_spread
            total += _log_indicator(ln_stretch, _LARGEST_LN_RATIO) - 0.5 * standard * standard
        else:
            if design.has_gains:
                ln_gain = parameter(design, parameters, GAIN, series)
                gain = exp(ln_gain)
                ln_stretch = ln_stretch + ln_gain
                intercept = (gain - 1.0) * design.band_centre[series] + gain * intercept
                standard = (ln_gain - design.ln_gain_centre[series]) / design.ln_gain_scale[series]
                total += _log_cauchy_density(standard) + _log_indicator(ln_gain, WIDEST_LN_GAIN)
            offset = parameter(design, parameters, LEVEL, series)
            intercept += offset
            total += _log_cauchy_density(offset / design.offset_scale[series])

        total -= design.epoch_count[series] * ln_stretch
        slope = exp(-ln_stretch)

        jitter_variance = filled(total, 0.0)
        if design.has_jitter:
            ln_jitter = parameter(design, parameters, JITTER, series)
            standard = (ln_jitter - design.ln_jitter_mean[series]) / design.ln_jitter_sd
            total += _log_indicator(ln_jitter, _LARGEST_LN_JITTER) - 0.5 * standard * standard
            jitter_variance = exp(2.0 * (ln_jitter - ln_stretch))

        first_row = TRANSFORM_ROWS * series
        store(transforms, first_row + _SLOPE, slope)
        store(transforms, first_row + _INTERCEPT, intercept)
        store(transforms, first_row + _SQUARED_SLOPE, slope * slope)
        store(transforms, first_row + _JITTER_VARIANCE, jitter_variance)
    return total


@inlined
def slope_of(transforms: Floats, series: int) -> Lanes:
    """Return a series' slope, 1 / (c r)."""
    return load(transforms, TRANSFORM_ROWS * series + _SLOPE)


@inlined
def reduced_epoch(design: Design, transforms: Floats, epoch: int) -> tuple[Lanes, Lanes]:
    """Return an epoch's value and variance on the reduced curve.

    For a stated variance V they are (y − intercept) · slope and (V + jitter²) · slope².
    """
    first_row = TRANSFORM_ROWS * design.series[epoch]
    centred = design.curve.value[epoch] - load(transforms, first_row + _INTERCEPT)
    value = centred * load(transforms, first_row + _SLOPE)
    stated = design.curve.variance[epoch] * load(transforms, first_row + _SQUARED_SLOPE)
    return value, stated + load(transforms, first_row + _JITTER_VARIANCE)


@part
def write_reduced(design: Design, work: Work) -> None:
    """Store every `reduced_epoch` in `work.reduced`."""
    for epoch in range(len(design.series)):
        value, variance = reduced_epoch(design, work.transforms, epoch)
        store(work.reduced.value, epoch, value)
        store(work.reduced.variance, epoch, variance)


@part
def filter_series(
    design: Design, transforms: Floats, stationary_variance: Lanes, chains: Chains
) -> Likelihood:
    """Return the likelihood of the reduced curve, as `filter_curve` does, without storing it."""
    belief, sums = before_first_epoch(stationary_variance)
    for epoch in range(len(design.series)):
        value, variance = reduced_epoch(design, transforms, epoch)
        belief = advance(belief, load(chains.damping, epoch), stationary_variance)
        noise = load(chains.inflation, epoch) * variance
        belief, sums = observe(belief, sums, epoch, value, noise)
    return integrate_mu(belief, sums)
