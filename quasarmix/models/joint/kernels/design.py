"""The bands and instruments as kernels see them, and the curve that is left without them.

In standardised units, an epoch of series s in band b is

    y = δ_s + (c_s − 1) z_b + c_s (h_b + r_b (μ + x)) + ε,

with offset δ, gain c, level h, amplitude ratio r, and z the band's centre over its scale. Given
these, (y − intercept) · slope is μ + x + error, a single curve, to which `drw`'s kernels apply.
The ln r sum to zero, so σ is the bands' geometric mean. μ shifts all levels together along r; it
is redundant, and is there so that it can be integrated out of every step.
"""

import math
from typing import NamedTuple

from quasarmix.core.arrays import Bools, Floats, Ints
from quasarmix.core.compiled.elementary import exp, log
from quasarmix.core.compiled.jit import inlined, part
from quasarmix.core.compiled.lanes import Lanes, load, splat, store, where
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

# `Work.own` has these blocks, each with a row for every series. A band's standard series holds
# its h and ln r; any other holds its δ and ln c.
LEVEL, RATIO, GAIN, JITTER, BLOCKS = range(5)
# The rows that a series has in `Work.table`.
_SLOPE, _INTERCEPT, _SQUARED_SLOPE, _JITTER_VARIANCE, TABLE_ROWS = range(5)
# Variances overflow beyond e to this power of a ratio or a jitter.
_LARGEST_LOGARITHM = 50.0


class Design(NamedTuple):
    """The epochs, and the constants of each series and of each band."""

    curve: Curve
    series: Ints  # of each epoch
    band: Ints  # of each series, as are the next
    size: Floats
    zero: Floats  # z
    pivot: Floats  # the median of y
    follows: Bools  # whether δ is loose enough to move with an amplitude
    offset_scale: Floats
    ln_gain_centre: Floats
    ln_gain_scale: Floats
    ln_jitter_mean: Floats
    band_pivot: Floats  # of each band, as are the next
    lowest_mean: Floats
    highest_mean: Floats
    has_gains: bool
    has_jitter: bool
    ln_jitter_sd: float
    amplitude_spread: float


class Work(NamedTuple):
    """What four chains keep beside their `Chains`. Only `own` outlasts a sweep."""

    own: Floats
    trial: Floats  # a proposed `own`
    table: Floats
    reduced: Curve
    columns: Floats
    gram: Floats


@inlined
def _log_cauchy_density(standard: Lanes) -> Lanes:
    return -log(1.0 + standard * standard)


@inlined
def _within(value: Lanes, limit: float) -> Lanes:
    return where(value * value < limit * limit, 0.0, -math.inf)


@part
def with_mu_bounds(design: Design, prior: Hyperprior, own: Floats) -> Hyperprior:
    """Return the prior with the range of μ that keeps every band's mean within its bounds."""
    lower, upper = splat(-math.inf), splat(math.inf)
    for band in range(len(design.band_pivot)):
        level, slope = load(own, band), exp(-load(own, RATIO * len(design.band) + band))
        low = (design.lowest_mean[band] - level) * slope
        high = (design.highest_mean[band] - level) * slope
        lower, upper = where(low > lower, low, lower), where(high < upper, high, upper)
    bounds = (lower, where(upper < lower, lower, upper))
    return Hyperprior(
        prior.is_lognormal, prior.amplitude, prior.tau, False, prior.ln_jitter, bounds
    )


@part
def tabulate(design: Design, own: Floats, table: Floats) -> Lanes:
    """Fill the table. Return the ln prior of `own`, plus the ln Jacobian from y to the curve."""
    count, total = len(design.band), splat(0.0)
    for series in range(count):
        band = design.band[series]
        ln_stretch, intercept = load(own, RATIO * count + band), load(own, band)
        if series == band:
            standard = ln_stretch / design.amplitude_spread
            total += _within(ln_stretch, _LARGEST_LOGARITHM) - 0.5 * standard * standard
        else:
            if design.has_gains:
                ln_gain = load(own, GAIN * count + series)
                gain, ln_stretch = exp(ln_gain), ln_stretch + ln_gain
                intercept = (gain - 1.0) * design.zero[series] + gain * intercept
                standard = (ln_gain - design.ln_gain_centre[series]) / design.ln_gain_scale[series]
                total += _log_cauchy_density(standard) + _within(ln_gain, WIDEST_LN_GAIN)
            intercept += load(own, series)
            total += _log_cauchy_density(load(own, series) / design.offset_scale[series])
        total -= design.size[series] * ln_stretch
        slope, jitter_variance = exp(-ln_stretch), splat(0.0)
        if design.has_jitter:
            ln_jitter = load(own, JITTER * count + series)
            standard = (ln_jitter - design.ln_jitter_mean[series]) / design.ln_jitter_sd
            total += _within(ln_jitter, 2 * _LARGEST_LOGARITHM) - 0.5 * standard * standard
            jitter_variance = exp(2.0 * (ln_jitter - ln_stretch))
        store(table, TABLE_ROWS * series + _SLOPE, slope)
        store(table, TABLE_ROWS * series + _INTERCEPT, intercept)
        store(table, TABLE_ROWS * series + _SQUARED_SLOPE, slope * slope)
        store(table, TABLE_ROWS * series + _JITTER_VARIANCE, jitter_variance)
    return total


@inlined
def slope_of(table: Floats, series: int) -> Lanes:
    return load(table, TABLE_ROWS * series + _SLOPE)


@inlined
def reduced_epoch(design: Design, table: Floats, epoch: int) -> tuple[Lanes, Lanes]:
    """Return an epoch's value on the single curve, and its variance there, jitter included."""
    row, curve = TABLE_ROWS * design.series[epoch], design.curve
    value = (curve.value[epoch] - load(table, row + _INTERCEPT)) * load(table, row + _SLOPE)
    stated = curve.variance[epoch] * load(table, row + _SQUARED_SLOPE)
    return value, stated + load(table, row + _JITTER_VARIANCE)


@part
def write_reduced(design: Design, work: Work) -> None:
    for epoch in range(len(design.series)):
        value, variance = reduced_epoch(design, work.table, epoch)
        store(work.reduced.value, epoch, value)
        store(work.reduced.variance, epoch, variance)


@part
def filter_series(
    design: Design, table: Floats, stationary_variance: Lanes, chains: Chains
) -> Likelihood:
    """The likelihood of the single curve, without writing that curve out."""
    belief, sums = before_first_epoch(stationary_variance)
    for epoch in range(len(design.series)):
        value, variance = reduced_epoch(design, table, epoch)
        belief = advance(belief, load(chains.damping, epoch), stationary_variance)
        belief, sums = observe(belief, sums, epoch, value, load(chains.inflation, epoch) * variance)
    return integrate_mu(belief, sums)
