"""Variability against timescale: the structure function and the power spectrum."""

import math
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from quasarmix.core.arrays import Bools, Floats
from quasarmix.core.chains import Posterior
from quasarmix.core.fit import outliers_of
from quasarmix.inference import CurveFit, as_sampled, dataset_of
from quasarmix.lightcurve import LightCurve
from quasarmix.signals import cadence
from .canvas import finished, one_panel
from .style import (
    BLUE,
    GREY,
    SKY,
    VERMILION,
    LegendEntry,
    counted,
    label_axes,
    legend_above,
    log_scale,
)
from .subject import require_curve_fit, title_of

_FEWEST_BINS = 3
_MOST_BINS = 20
_MOST_DECADES = 6
_FEWEST_PAIRS = 5
_MOST_DRAWS = 2000
# Student's t errors single out no epoch, so there a residual of this many sd marks an outlier.
_GROSS_RESIDUAL = 5.0
# Pairs have equal weight, so one epoch with a huge error would swamp every bin.
_MOST_MEDIAN_ERRORS = 5.0


class LagBins(NamedTuple):
    """Means over the pairs of epochs in each bin of lag."""

    lag: Floats
    squared_difference: Floats
    noise_variance: Floats


def structure_function(fit: CurveFit, *, ax: Axes | None = None) -> Figure:
    """Draw the rms difference between epochs against their lag, with the model's.

    The model is SF∞ √(1 − exp(−Δt/τ)). The data's points include measurement noise, so compare
    them with the dashed line, which adds it. Outliers, and epochs with over five times the median
    error, are left out. Every other pair counts, in time and memory that are linear in the epochs.

    Parameters
    ----------
    fit
        From `fit_drw`, `fit_joint` or an archive.
    ax
        Where to draw; by default a new figure.

    Examples
    --------
    >>> import quasarmix as qm
    >>> fit = qm.fit_drw(qm.simulate_drw(range(0, 3000, 30), seed=1), seed=1)
    >>> qm.plots.structure_function(fit).axes[0].get_ylabel()
    'structure function (mag)'
    """
    require_curve_fit(fit)
    sampled = as_sampled(fit)
    lc = sampled.light_curve
    outlying = _outlying(sampled)
    variance = _noise_variance(sampled)
    imprecise = ~outlying & (variance > _MOST_MEDIAN_ERRORS**2 * np.median(variance))
    kept = ~(outlying | imprecise)
    bins = binned_pairs(lc.time[kept], lc.value[kept], variance[kept], _lag_edges(lc))

    process = fit.settings.process
    draws = _some_draws(fit)

    def model(lag: Floats) -> Floats:
        return process.structure_function(draws, lag)

    ax = one_panel(ax, (6.4, 4.8), title_of(fit))
    log_scale(ax, "xy")
    shortest_lag = bins.lag.min(initial=lc.baseline / 10)
    lag = np.geomspace(shortest_lag / 1.5, 1.5 * lc.baseline, 100)
    entries = [_draw_median_and_band(ax, lag, model(lag), process.label)]

    expected = np.sqrt(np.median(model(bins.lag), axis=0) ** 2 + bins.noise_variance)
    (dashes,) = ax.plot(bins.lag, expected, color=VERMILION, ls="dashed", gid="with noise")
    entries.append((dashes, "with noise"))

    observed = np.sqrt(bins.squared_difference)
    (dots,) = ax.plot(bins.lag, observed, "o", color="0.1", ms=4, gid="data")
    entries.append((dots, _data_label(outlying, imprecise)))

    ax.set_xlim(lag[0], lag[-1])
    # Lags of minutes would add decades in which there is nothing but the model's straight line.
    lowest = observed.min(initial=np.median(model(lag[-1:])), where=observed > 0)
    bottom, _ = ax.get_ylim()
    ax.set_ylim(bottom=max(bottom, lowest / 10))
    label_axes(ax, "lag (days)", f"structure function ({lc.unit})")
    legend_above(ax, entries)
    return finished(ax)


def _lag_edges(lc: LightCurve) -> Floats:
    """Return the edges of logarithmic bins, from the shortest gap to the baseline."""
    gaps = np.diff(lc.time)
    shortest = max(gaps[gaps > 0].min(), lc.baseline / 10**_MOST_DECADES)
    count = min(max(len(lc) // 2, _FEWEST_BINS), _MOST_BINS)
    return np.geomspace(0.99 * shortest, 1.01 * lc.baseline, count + 1)


def binned_pairs(time: Floats, value: Floats, variance: Floats, edges: Floats) -> LagBins:
    """Average over all pairs with a lag in each [edge, next edge); sparse bins are left out.

    The n partners j that epoch i has in a bin are consecutive, so running totals give their sums:

        Σⱼ (yⱼ − yᵢ)² = Σⱼ yⱼ² − 2 yᵢ Σⱼ yⱼ + n yᵢ²
    """
    fields = len(LagBins._fields)
    if len(time) < 2:
        return LagBins(*np.empty((fields, 0)))
    time = time - time[0]
    value = value - np.median(value)
    terms = np.stack([np.ones_like(time), time, value, value**2, variance])
    totals = np.pad(terms.cumsum(axis=1), ((0, 0), (1, 0)))

    rows = []
    start = np.searchsorted(time, time + edges[0])
    for edge in edges[1:]:
        stop = np.searchsorted(time, time + edge)
        partners, time_sum, value_sum, square_sum, variance_sum = totals[:, stop] - totals[:, start]
        start = stop
        pairs = partners.sum()
        if pairs >= _FEWEST_PAIRS:
            lag = time_sum - partners * time
            squared_difference = square_sum - 2 * value * value_sum + partners * value**2
            noise_variance = variance_sum + partners * variance
            rows.append(np.sum([lag, squared_difference, noise_variance], axis=1) / pairs)

    # Rounding can make a mean square of zero slightly negative.
    means = np.maximum(np.reshape(rows, (-1, fields)), 0)
    return LagBins(*means.T)


def power_spectrum(fit: CurveFit, *, ax: Axes | None = None) -> Figure:
    """Draw the model's one-sided power spectral density, 2σ²τ² / (1 + (2πτf)²), and its 68% band.

    Its integral over frequency is the variance, σ²τ/2. The noise level is that of evenly spaced
    epochs with the median error, and the hatching covers periods longer than the baseline.

    Parameters
    ----------
    fit
        From `fit_drw`, `fit_joint` or an archive.
    ax
        Where to draw; by default a new figure.

    Examples
    --------
    >>> import quasarmix as qm
    >>> fit = qm.fit_drw(qm.simulate_drw(range(0, 3000, 30), seed=1), seed=1)
    >>> qm.plots.power_spectrum(fit).axes[0].get_ylabel()
    'power (mag² day)'
    """
    require_curve_fit(fit)
    lc = fit.light_curve
    process = fit.settings.process
    draws = _some_draws(fit)
    frequency = np.geomspace(0.05 / lc.baseline, 0.5 / cadence(lc), 200)
    power = process.power_spectrum(draws, frequency)
    variance = _noise_variance(as_sampled(fit))
    noise = 2 * lc.baseline / (len(variance) - 1) * float(np.median(variance))

    ax = one_panel(ax, (6.4, 4.8), title_of(fit))
    log_scale(ax, "xy")
    entries = [_draw_median_and_band(ax, frequency, power, process.label)]
    noise_line = ax.axhline(noise, color=VERMILION, ls="dashed", gid="noise")
    entries.append((noise_line, "noise"))

    bend = 1 / (2 * math.pi * float(np.median(draws["tau"])))
    if frequency[0] < bend < frequency[-1]:
        bend_line = ax.axvline(bend, color=GREY, ls="dotted", gid="bend")
        entries.append((bend_line, "1/(2πτ)"))
    hatching = ax.axvspan(frequency[0], 1 / lc.baseline, fc="none", ec="0.8", hatch="//", zorder=0)
    entries.append((hatching, "beyond the baseline"))

    ax.set_xlim(frequency[0], frequency[-1])
    unit = lc.unit if lc.unit.isalpha() else f"({lc.unit})"
    label_axes(ax, "frequency (1/day)", f"power ({unit}² day)")
    legend_above(ax, entries)
    return finished(ax)


def _data_label(outlying: Bools, imprecise: Bools) -> str:
    left_out = int(np.count_nonzero(outlying | imprecise))
    if not left_out:
        return "data"
    # The overview has no room for two counts.
    noun = "poor epoch" if imprecise.any() else "outlier"
    return f"data less {counted(left_out, noun)}"


def _outlying(fit: CurveFit) -> Bools:
    if fit.settings.law(len(fit.light_curve)).all_outliers:
        return np.abs(fit.residuals().standardised) > _GROSS_RESIDUAL
    return outliers_of(fit)


def _noise_variance(fit: CurveFit) -> Floats:
    return dataset_of(fit).noise_variance(fit.posterior)


def _some_draws(fit: CurveFit) -> Posterior:
    """Return a column of each parameter of the process, thinned to as many as a band needs."""
    stride = math.ceil(fit.posterior["tau"].size / _MOST_DRAWS)
    names = fit.settings.process.names
    return {name: fit.posterior[name].reshape(-1, 1)[::stride] for name in names}


def _draw_median_and_band(ax: Axes, x: Floats, curves: Floats, name: str) -> LegendEntry:
    lower, middle, upper = np.quantile(curves, [0.16, 0.5, 0.84], axis=0)
    band = ax.fill_between(x, lower, upper, color=SKY, alpha=0.4, lw=0)
    (line,) = ax.plot(x, middle, color=BLUE, gid="model")
    return (band, line), f"{name}, 68%"
