"""Delayed curves as the general filter takes them.

An epoch of series s, which is one instrument's part of curve c, is

    y = gₛ [a_c (Ψ_c ∗ X)(t) + L_c(t)] + offsetₛ + ε.

X is the source, and Ψ_c is the curve's transfer function, whose centroid is its lag. The states are
those of the `cascade`, and then one for each series: the level L_c for a curve's first series, and
the offset for any other. A level that drifts is a damped random walk whose rms is the width of the
level's prior. Its timescale is then so long that it is Brownian motion.

If no curve drifts, the reference's level is the mean of the source, and so each other curve has a_c
times it in its own. What is left of those levels, and the offsets, may then be coordinates of the
point instead of states. They hardly depend on the amplitudes, and the filter stays small.
"""

import math
from typing import NamedTuple

import numpy as np

from quasarmix.core.arrays import Floats, Ints
from quasarmix.core.compiled.elementary import exp, log
from quasarmix.core.compiled.jit import implements, inlined, part
from quasarmix.core.compiled.lanes import WIDE, Lanes, filled, load_wide, store, where
from quasarmix.processes.state_space.kernels import system as general
from quasarmix.processes.state_space.kernels.system import Sizes, Step
from ..design import ABSENT, LEVEL_SD, LN_SIGMA, LN_TAU, Rows
from .cascade import Cascade, add_filtered, couple, write_transition
from .merge import Epochs, Merged, merge, new_merged

# The cascade needs distinct rates, so the two sides of a symmetric window differ by this factor.
_ASYMMETRY = 1.0001
# The prior ends this many of its standard deviations out, before any rate or variance overflows.
_LARGEST_DEVIATION = 12.0


class Model(NamedTuple):
    """The epochs and the prior, in the kernels' units."""

    epochs: Epochs
    rows: Rows
    curve_of_series: Ints
    #: The normal prior of each coordinate, with that of ln rms in the place of ln σ.
    prior_mean: Floats
    prior_sd: Floats
    lowest_lag: float
    highest_lag: float
    #: The prior ends here, where the filter would begin to lose its digits.
    largest_ln_rms: float
    #: The prior of a skewed window's times is in units of √(lag² + cadence²).
    cadence: float
    #: Days that are added to the shift of each curve but the first, to make it unrelated.
    separation: float


class System(NamedTuple):
    """The model at a point. Each element is a row of lanes."""

    merged: Merged
    cascade: Cascade
    #: For each curve, the days that are taken from its times, and the rate of its level.
    shifts: Floats
    level_rates: Floats
    has_drift: Ints
    #: For each series. The loadings are on the states of the cascade.
    curve_of_series: Ints
    loadings: Floats
    gains: Floats
    jitter_variances: Floats
    #: The loading on the source's mean, and what the point adds to the series' values.
    mean_loadings: Floats
    offsets: Floats
    level_states: int
    #: For each step of the filter, 1. A step that has 0 sees only its level and offset.
    sees_source: Floats


def new_system(model: Model) -> System:
    """Return the arrays that `set_system` fills."""

    def rows(*shape: int) -> Floats:
        return np.zeros((*shape, WIDE))

    coupled = model.rows.coupled_states
    curves = len(model.rows.lag)
    series = len(model.curve_of_series)
    return System(
        merged=new_merged(model.epochs),
        cascade=Cascade(rows(coupled), rows(coupled * coupled), rows(coupled * coupled)),
        shifts=rows(curves),
        level_rates=rows(curves),
        has_drift=(model.rows.drift != ABSENT).astype(np.int64),
        curve_of_series=model.curve_of_series,
        loadings=rows(series, coupled),
        gains=rows(series),
        jitter_variances=rows(series),
        mean_loadings=rows(series),
        offsets=rows(series),
        level_states=model.rows.level_states,
        sees_source=np.ones((len(model.epochs.time), WIDE)),
    )


@inlined
def _coordinate(point: Floats, row: int, otherwise: float) -> Lanes:
    if row == ABSENT:
        return filled(load_wide(point, 0), otherwise)
    return load_wide(point, row)


@inlined
def _ln_rms(point: Floats) -> Lanes:
    return load_wide(point, LN_SIGMA) + 0.5 * (load_wide(point, LN_TAU) - math.log(2.0))


@inlined
def _log_normal(model: Model, row: int, coordinate: Lanes) -> Lanes:
    standard = (coordinate - model.prior_mean[row]) / model.prior_sd[row]
    square = standard * standard
    return where(square < _LARGEST_DEVIATION**2, -0.5 * square, -math.inf)


@inlined
def _log_prior_of_window(model: Model, point: Floats, curve: int) -> Lanes:
    """The centroid is uniform. It is w₂ − w₁ after the peak, for times w₁ ahead and w₂ behind."""
    rows = model.rows
    lag = load_wide(point, rows.lag[curve])
    total = filled(lag, 0.0)
    if rows.rise[curve] != ABSENT:
        ln_rise = load_wide(point, rows.rise[curve])
        ln_fall = load_wide(point, rows.fall[curve])
        lag += exp(ln_fall) - exp(ln_rise)
        ln_unit = 0.5 * log(lag * lag + model.cadence**2)
        total += _log_normal(model, rows.rise[curve], ln_rise - ln_unit)
        total += _log_normal(model, rows.fall[curve], ln_fall - ln_unit)
    return where((lag > model.lowest_lag) & (lag < model.highest_lag), total, -math.inf)


@part
def log_prior(model: Model, point: Floats) -> Lanes:
    """Return the ln prior density up to a constant. It is −∞ wherever a coordinate is NaN."""
    ln_rms = _ln_rms(point)
    total = where(ln_rms < model.largest_ln_rms, _log_normal(model, LN_SIGMA, ln_rms), -math.inf)
    for row in model.rows.independent:
        total += _log_normal(model, row, load_wide(point, row))
    for curve in range(1, len(model.rows.lag)):
        total += _log_prior_of_window(model, point, curve)
    if model.rows.tau_short != ABSENT:
        is_shorter = load_wide(point, model.rows.tau_short) < load_wide(point, LN_TAU)
        total = where(is_shorter, total, -math.inf)
    return total


@inlined
def _set_rates_and_shifts(model: Model, point: Floats, system: System) -> None:
    rows = model.rows
    rates = system.cascade.rates
    source = rows.source_state
    store(rates, source, exp(-load_wide(point, LN_TAU)))
    if rows.tau_short != ABSENT:
        store(rates, source + 1, exp(-load_wide(point, rows.tau_short)))
    if rows.smoothing != ABSENT:
        rate = exp(-load_wide(point, rows.smoothing))
        store(rates, source - 1, rate * math.sqrt(_ASYMMETRY))
        store(rates, source + 1, rate / math.sqrt(_ASYMMETRY))

    for curve in range(len(rows.lag)):
        if rows.rise[curve] != ABSENT:
            store(rates, source - curve, exp(-load_wide(point, rows.rise[curve])))
            store(rates, source + curve, exp(-load_wide(point, rows.fall[curve])))
        shift = _coordinate(point, rows.lag[curve], 0.0)
        store(system.shifts, curve, shift + (model.separation if curve else 0.0))
        drift_variance = exp(2.0 * _coordinate(point, rows.drift[curve], 0.0))
        store(system.level_rates, curve, drift_variance / (2.0 * LEVEL_SD**2))


@inlined
def _add_window(cascade: Cascade, source: int, pair: int, weight: Lanes, loadings: Floats) -> None:
    """Add the two-sided window of the states `pair` places on either side of the source.

    It is continuous at its peak, so each side's share is in proportion to its time.
    """
    ahead = load_wide(cascade.rates, source - pair)
    behind = load_wide(cascade.rates, source + pair)
    add_filtered(cascade, source, source - pair, weight * behind / (ahead + behind), loadings)
    add_filtered(cascade, source, source + pair, weight * ahead / (ahead + behind), loadings)


@inlined
def _set_series(model: Model, point: Floats, system: System, series: int) -> None:
    rows = model.rows
    source = rows.source_state
    curve = model.curve_of_series[series]
    gain = exp(_coordinate(point, rows.gain[series], 0.0))
    store(system.gains, series, gain)
    jitter_variance = exp(2.0 * _coordinate(point, rows.jitter[series], -math.inf))
    store(system.jitter_variances, series, jitter_variance)

    offset = _coordinate(point, rows.offset[series], 0.0)
    if series != curve:
        offset += gain * _coordinate(point, rows.offset[curve], 0.0)
    store(system.offsets, series, offset)
    amplitude = gain * exp(_coordinate(point, rows.amplitude[curve], 0.0))
    sees_mean = curve == 0 or rows.drift[curve] == ABSENT
    store(system.mean_loadings, series, amplitude * (LEVEL_SD if sees_mean else 0.0))

    loadings = system.loadings[series]
    for state in range(len(loadings)):
        store(loadings, state, filled(gain, 0.0))
    rms = amplitude * exp(_ln_rms(point))
    if rows.tau_short != ABSENT:
        add_filtered(system.cascade, source, source + 1, rms, loadings)
    elif rows.smoothing != ABSENT:
        share = 1.0 / (1.0 + exp(-load_wide(point, rows.smoothed_share[curve])))
        store(loadings, source, rms * (1.0 - share))
        _add_window(system.cascade, source, 1, rms * share, loadings)
    elif curve:
        _add_window(system.cascade, source, curve, rms, loadings)
    else:
        store(loadings, source, rms)


@part
def set_system(
    model: Model, point: Floats, inflation: Floats, system: System, merged_inflation: Floats
) -> None:
    """Fill `system` for a point that the prior allows, and merge the epochs' inflations."""
    _set_rates_and_shifts(model, point, system)
    couple(system.cascade)
    for series in range(len(model.curve_of_series)):
        _set_series(model, point, system, series)
    merge(model.epochs, system.shifts, inflation, system.merged, merged_inflation)


@implements(general.sizes_of, System)
def _sizes_of(system: System) -> Sizes:
    coupled = len(system.cascade.rates)
    return Sizes(coupled, coupled + system.level_states)


@inlined
def _of_series(rows: Floats, first: int, stride: int, series_of_lane: Lanes) -> Lanes:
    """Return each lane's element of row ``first + stride * series``."""
    chosen = load_wide(rows, first)
    for series in range(1, len(rows)):
        chosen = where(series_of_lane != series, chosen, load_wide(rows, first + stride * series))
    return chosen


@implements(general.write_step, System)
def _write_step(system: System, epoch: int, step: Step) -> tuple[Lanes, Lanes]:
    """The rows of `step.decay` for the levels that do not drift must already be 1."""
    merged = system.merged
    coupled = len(system.cascade.rates)
    gap = load_wide(merged.gap, epoch)
    write_transition(system.cascade, coupled, gap, step.transition)
    for curve in range(len(system.has_drift)):
        if system.has_drift[curve]:
            store(step.decay, coupled + curve, exp(-gap * load_wide(system.level_rates, curve)))

    # Each lane takes what belongs to the series of its epoch.
    series_of_lane = load_wide(merged.series, epoch)
    jitter_variance = _of_series(system.jitter_variances, 0, 1, series_of_lane)
    value = load_wide(merged.value, epoch) - _of_series(system.offsets, 0, 1, series_of_lane)
    for state in range(coupled):
        loading = _of_series(system.loadings, state, coupled, series_of_lane)
        store(step.loading, state, load_wide(system.sees_source, epoch) * loading)
    store(step.loading, coupled, _of_series(system.mean_loadings, 0, 1, series_of_lane))
    for series in range(1, system.level_states):
        is_other = series_of_lane != series
        store(step.loading, coupled + series, where(is_other, 0.0, LEVEL_SD))
        curve = system.curve_of_series[series]
        if curve:
            own = LEVEL_SD * load_wide(system.gains, series)
            level = load_wide(step.loading, coupled + curve)
            store(step.loading, coupled + curve, where(is_other, level, own))
    return value, load_wide(merged.variance, epoch) + jitter_variance
