"""Variability against timescale: the structure function and the power spectrum."""

import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from quasarmix.core.fit import outliers_of
from quasarmix.inference import CurveFit, Estimate, Replicas, UsedEpochs, as_sampled
from quasarmix.signals import PairBins, cadence, lag_edges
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


def structure_function(fit: CurveFit, *, ax: Axes | None = None) -> Figure:
    """Draw the rms difference between epochs against their lag, over what the fit predicts for it.

    The bands hold 68% and 95% of the same estimate from curves that are simulated from the fit, so
    they include the noise and the chance of sampling. The line is the process itself, without
    noise. `quasarmix.structure_function` gives the numbers, and says which epochs are used.

    Parameters
    ----------
    fit
        From `fit_drw`, `fit_carma`, `fit_joint` or an archive.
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
    lc = as_sampled(fit).light_curve
    replicas = Replicas(fit)
    estimate = replicas.structure_function(PairBins(replicas.epochs.time, lag_edges(lc.time)))

    process = fit.settings.process
    shortest_lag = estimate.place.min(initial=lc.baseline / 10)
    lag = np.geomspace(shortest_lag / 1.5, 1.5 * lc.baseline, 100)
    model = replicas.median_of(process.structure_function, lag)

    ax = one_panel(ax, (6.4, 4.8), title_of(fit))
    log_scale(ax, "xy")
    entries = _draw_estimate(ax, estimate, _data_label(fit, replicas.epochs))
    (line,) = ax.plot(lag, model, color=BLUE, gid="model")
    entries.append((line, process.label))

    ax.set_xlim(lag[0], lag[-1])
    _raise_bottom(ax, min(model[-1], _lowest(estimate)) / 4)
    label_axes(ax, "lag (days)", f"structure function ({lc.unit})")
    legend_above(ax, entries)
    return finished(ax)


def power_spectrum(fit: CurveFit, *, ax: Axes | None = None) -> Figure:
    """Draw the data's periodogram, over what the fit predicts for it.

    The periodogram is that of the curve after it is interpolated across its gaps, which takes away
    some power. So compare the points with the bands, which hold 68% and 95% of the same estimate
    from curves that are simulated from the fit. The line is the process's own one-sided spectrum,
    whose integral is its variance. The noise level is that of evenly spaced epochs with the median
    error, and the hatching covers periods longer than the baseline.

    Parameters
    ----------
    fit
        From `fit_drw`, `fit_carma`, `fit_joint` or an archive.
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
    lc = as_sampled(fit).light_curve
    replicas = Replicas(fit)
    estimate = replicas.power_spectrum()

    process = fit.settings.process
    highest = estimate.place.max(initial=0.5 / cadence(lc))
    frequency = np.geomspace(0.05 / lc.baseline, 1.1 * highest, 400)
    model = replicas.median_of(process.power_spectrum, frequency)
    noise = 2 * lc.baseline / (len(lc) - 1) * float(np.median(replicas.epochs.noise_variance))

    ax = one_panel(ax, (6.4, 4.8), title_of(fit))
    log_scale(ax, "xy")
    entries = _draw_estimate(ax, estimate, _data_label(fit, replicas.epochs))
    (line,) = ax.plot(frequency, model, color=BLUE, gid="model")
    entries.append((line, process.label))
    noise_line = ax.axhline(noise, color=VERMILION, ls="dashed", gid="noise")
    entries.append((noise_line, "noise"))

    bend = 1 / (2 * math.pi * float(np.median(fit.posterior["tau"])))
    if frequency[0] < bend < frequency[-1]:
        bend_line = ax.axvline(bend, color=GREY, ls="dotted", gid="bend")
        entries.append((bend_line, "1/(2πτ)"))
    hatching = ax.axvspan(frequency[0], 1 / lc.baseline, fc="none", ec="0.8", hatch="//", zorder=0)
    entries.append((hatching, "beyond the baseline"))

    ax.set_xlim(frequency[0], frequency[-1])
    _raise_bottom(ax, min(noise, model[0], _lowest(estimate)) / 30)
    unit = lc.unit if lc.unit.isalpha() else f"({lc.unit})"
    label_axes(ax, "frequency (1/day)", f"power ({unit}² day)")
    legend_above(ax, entries, columns=3)
    return finished(ax)


def _draw_estimate(ax: Axes, estimate: Estimate, label: str) -> list[LegendEntry]:
    """Draw the data's estimate over the two bands of the replicas'."""
    bands = []
    for tail, alpha in ((0.025, 0.25), (0.16, 0.5)):
        lower, upper = np.quantile(estimate.of_replicas, [tail, 1 - tail], axis=0)
        name = f"expected {1 - 2 * tail:.0%}"
        bands.append(
            ax.fill_between(estimate.place, lower, upper, color=SKY, alpha=alpha, lw=0, gid=name)
        )
    (dots,) = ax.plot(
        estimate.place, estimate.of_data, "o", color="0.1", ms=4, zorder=3, gid="data"
    )
    return [(dots, label), (tuple(bands), "expected")]


def _lowest(estimate: Estimate) -> float:
    return float(estimate.of_data.min(initial=math.inf, where=estimate.of_data > 0))


def _raise_bottom(ax: Axes, lowest: float) -> None:
    """Leave out the decades that have nothing but the model's line."""
    bottom, _ = ax.get_ylim()
    ax.set_ylim(bottom=max(bottom, lowest))


def _data_label(fit: CurveFit, epochs: UsedEpochs) -> str:
    """Say what was left out. They are called outliers only if the light curve marks the same."""
    left_out = int(np.count_nonzero(~epochs.is_used))
    if not left_out:
        return "data"
    if np.array_equal(~epochs.is_used, outliers_of(fit)):
        noun = "outlier"
    else:
        noun = "poor night" if len(epochs.is_used) < len(fit.light_curve) else "poor epoch"
    return f"data less {counted(left_out, noun)}"
