"""A fit of lags: the curves shifted onto each other, and each lag over the whole range."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from quasarmix.core.arguments import replaced
from quasarmix.core.arrays import Floats
from quasarmix.core.chains import posterior_interval
from quasarmix.core.display import with_interval
from quasarmix.core.fit import outliers_of
from quasarmix.inference import dataset_of
from quasarmix.lightcurve import LightCurve, some_epochs
from quasarmix.models.lags import LagFit, echoes_of_law
from quasarmix.signals import cross_correlation
from .canvas import finished, panels, wrapped_shape
from .latent import brightness_label
from .points import OUTLIER, dot_style, error_bars, fit_heights
from .style import (
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    PURPLE,
    VERMILION,
    LegendEntry,
    caption,
    label_axes,
    legend,
    legend_above,
    plain_ticks,
)
from .subject import require, title_of

# Curves avoid the posterior's blue, and the outliers' orange and diamond.
_COLOURS = ("0.1", VERMILION, GREEN, PURPLE, "#5D3A9B", "#8C6D31", GREY)
_MARKERS = "osPX<>"
_TRIAL_LAGS = 301
_BINS = 200


def lags(fit: LagFit, *, ax: Axes | None = None) -> Figure:
    """Draw the curves shifted onto each other, and each lag's posterior over the whole range.

    This is what ``fit.plot()`` returns for a fit of lags. The curves are those of
    `LagFit.intercalibrated`, and outliers are diamonds. Each posterior has the interpolated
    cross-correlation function (CCF) of the epochs, with any drift but without the outliers. A
    continuum with a power law also gets lag against wavelength.

    Parameters
    ----------
    fit
        From `fit_lags` or an archive.
    ax
        The subplot to divide into panels; by default a new figure.

    Examples
    --------
    >>> import quasarmix as qm
    >>> nights = np.arange(0, 200, 2)
    >>> curves = qm.simulate_lags({"g": nights, "i": nights}, lag=6, error=0.01, seed=1)
    >>> qm.plots.lags(qm.fit_lags(curves, seed=1)).axes[1].get_xlabel()
    'lag of i (days)'
    """
    require(fit, LagFit)
    has_law = "power_law_index" in fit.summary()
    count = len(fit.names) - 1 + has_law
    rows, columns = wrapped_shape(count)
    cells: list[Any] = [np.s_[0, :], *range(columns, columns + count)]
    size = (9.5 if columns <= 2 else 11.5, 4.2 + 2.5 * rows)
    heights = [1.7] + [1.0] * rows
    top, *others = panels(
        ax, size, title_of(fit), (1 + rows, columns), cells, height_ratios=heights
    )

    table = fit.intercalibrated()
    _draw_shifted_curves(top, fit, table)
    as_given = _without_outliers(fit, table)
    for echo, panel in enumerate(others[: len(fit.names) - 1], start=1):
        entries = _draw_lag(panel, fit, echo, as_given[0], as_given[echo])
        if echo == 1:
            legend(panel, entries, loc="best")
    if has_law:
        _draw_power_law(others[-1], fit)
    return finished(top)


def _draw_shifted_curves(ax: Axes, fit: LagFit, table: Any) -> None:
    quantity = "flux" if fit.light_curve.is_flux else "mag"
    order = np.argsort(table["shifted_time"], kind="stable")
    shifted = replaced(
        fit.light_curve,
        time=np.asarray(table["shifted_time"])[order],
        value=np.asarray(table[quantity])[order],
        error=np.asarray(table[f"{quantity}_err"])[order],
    )
    names = np.asarray(table["curve"])[order]
    is_outlier = outliers_of(fit)[order]

    entries: list[LegendEntry] = []
    error_bars(ax, shifted.time, shifted.value, shifted.error, color="0.8")
    for number, name in enumerate(fit.names):
        style = dot_style(len(shifted), gid="epochs")
        style["color"] = _COLOURS[number % len(_COLOURS)]
        style["marker"] = _MARKERS[number % len(_MARKERS)]
        chosen = (names == name) & ~is_outlier
        entries.append((ax.scatter(shifted.time[chosen], shifted.value[chosen], **style), name))
    if is_outlier.any():
        places = (shifted.time[is_outlier], shifted.value[is_outlier])
        diamonds = ax.scatter(*places, color=ORANGE, zorder=4, gid="outliers", **OUTLIER)
        entries.append((diamonds, f"outliers ({is_outlier.sum():,})"))
    core = np.quantile(shifted.value, [0.02, 0.98])
    entries += fit_heights(ax, shifted.time, shifted.value, core, inverted=not shifted.is_flux)
    plain_ticks(ax.xaxis)
    plain_ticks(ax.yaxis)
    label_axes(ax, "time less the lag (days)", brightness_label(shifted))
    legend_above(ax, entries, columns=7)


def _without_outliers(fit: LagFit, table: Any) -> list[LightCurve]:
    """Return each curve with its drift, but with its instruments on one scale."""
    lc = fit.light_curve
    levels = lc.value - np.asarray(table["flux" if lc.is_flux else "mag"])
    series = dataset_of(fit).standard.series
    mean_levels = np.bincount(series, levels) / np.bincount(series)
    lc = replaced(lc, value=lc.value - mean_levels[series])
    is_kept = ~outliers_of(fit)
    return [some_epochs(lc, is_kept & (table["curve"] == name)) for name in fit.names]


def _draw_lag(
    ax: Axes, fit: LagFit, echo: int, reference: LightCurve, lc: LightCurve
) -> list[LegendEntry]:
    design = dataset_of(fit).standard.design
    suffix = design.curves[echo].suffix
    draws = fit.posterior[f"lag_{suffix}"].ravel()
    # Bins that are fine enough for a narrow mode would make a wide posterior ragged.
    bins = np.clip(4 * np.ptp(design.lag_range) / max(_half_width(draws), 1e-9), 40, _BINS)
    counts, edges = np.histogram(draws, int(bins), range=design.lag_range)
    posterior = ax.stairs(counts / counts.max(), edges, fill=True, color=BLUE, gid="posterior")

    trials = np.linspace(edges[0], edges[-1], _TRIAL_LAGS)
    correlation = cross_correlation(reference, lc, trials)
    (line,) = ax.plot(trials, correlation, color=VERMILION, lw=1.2, gid="ccf")
    ax.axhline(0, color=GREY, lw=0.6)
    ax.set_xlim(design.lag_range)
    ax.set_ylim(min(np.nanmin(correlation, initial=0.0), 0.0) - 0.05, 1.05)
    label_axes(ax, f"lag of {fit.names[echo]} (days)", "CCF; posterior/peak")

    value, interval = with_interval(*posterior_interval("", draws).values())
    flags = fit.summary()[f"flags_{suffix}"].replace(",", ", ")
    caption(ax, f"{value} ({interval}) days" + (f"\n{flags}" if flags else ""))
    return [(posterior, "posterior"), (line, "CCF")]


def _half_width(draws: Floats) -> float:
    return float(np.ptp(np.quantile(draws, [0.16, 0.84]))) / 2


def _draw_power_law(ax: Axes, fit: LagFit) -> None:
    dataset = dataset_of(fit)
    design = dataset.standard.design
    row = fit.summary()
    used = echoes_of_law(design, dataset.wavelengths, row)
    wavelengths = np.array([dataset.wavelengths[number] for number in [0, *used]])
    names = [f"lag_{design.curves[number].suffix}" for number in used]
    lag = np.array([0.0, *(row[name] for name in names)])
    lower = np.array([0.0, *(row[f"{name}_lo"] for name in names)])
    upper = np.array([0.0, *(row[f"{name}_hi"] for name in names)])
    ax.errorbar(wavelengths, lag, yerr=[lag - lower, upper - lag], fmt="o", color="0.1", ms=3, lw=1)

    grid = np.linspace(wavelengths.min(), wavelengths.max(), 60)
    derived = fit.derived
    scale = derived["power_law_lag"].reshape(-1, 1)
    laws = scale * ((grid / wavelengths[0]) ** derived["power_law_index"].reshape(-1, 1) - 1)
    ax.fill_between(grid, *np.quantile(laws, [0.16, 0.84], axis=0), color=BLUE, alpha=0.25, lw=0)
    ax.plot(grid, np.median(laws, axis=0), color=BLUE, lw=1, gid="power law")
    label_axes(ax, "wavelength (nm)", "lag (days)")
    index, interval = with_interval(*(row[f"power_law_index{end}"] for end in ("", "_lo", "_hi")))
    caption(ax, f"power law: β = {index} ({interval})")
