"""A light curve and its residuals against time."""

from functools import partial
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.figure import Figure
from scipy import stats

from quasarmix.core.arrays import Floats
from quasarmix.core.diagnostics import autocorrelation
from quasarmix.core.fit import outliers_of
from quasarmix.inference import CurveFit, Residuals, as_sampled
from .bands import draw_bands
from .canvas import finished, one_panel, panels, stacked_panels
from .latent import brightness_label, draw_latent, frame_epochs, mark_flare
from .points import OUTLIER, dot_style, error_bars, fit_heights
from .style import (
    BLUE,
    GREY,
    LITERAL,
    ORANGE,
    SKY,
    TIME,
    LegendEntry,
    caption,
    label_axes,
    legend_above,
    plain_ticks,
)
from .subject import bands_of, require_curve_fit, title_of

_MOST_LAGS = 30
# These colours grow steadily lighter, so that their order survives in greyscale.
_PROBABILITY_COLOURS = ListedColormap(colormaps["inferno"](np.linspace(0.1, 0.85, 128)))


def light_curve(fit: CurveFit, *, paths: int = 0, ax: Axes | None = None) -> Figure:
    """Draw the epochs, coloured by outlier probability, over the latent curve and its 68% band.

    Magnitudes run downwards. Outliers are diamonds, and epochs too far out to show without
    flattening the rest are triangles at the edge. A joint fit has a panel for each band, in which
    the epochs are coloured by instrument and have their offsets removed.

    Parameters
    ----------
    fit
        From `fit_drw`, `fit_carma`, `fit_joint` or an archive.
    paths
        How many sample paths of the latent curve to add.
    ax
        Where to draw; by default a new figure.

    Examples
    --------
    >>> import quasarmix as qm
    >>> fit = qm.fit_drw(qm.simulate_drw(range(0, 3000, 30), outliers=[40], seed=1), seed=1)
    >>> print(qm.plots.light_curve(fit, paths=2).axes[0].yaxis_inverted())
    True
    """
    require_curve_fit(fit)
    band_count = len(bands_of(fit))
    if band_count:
        axes = stacked_panels(ax, (9, 2.3 + 1.4 * band_count), title_of(fit), band_count)
        draw_bands(axes, fit, paths=paths)
    else:
        axes = [one_panel(ax, (9, 4), title_of(fit))]
        _draw_one_curve(axes[0], fit, paths)
    return finished(axes[0])


def _draw_one_curve(ax: Axes, fit: CurveFit, paths: int) -> None:
    lc = fit.light_curve
    latent, entries = draw_latent(ax, lc, partial(fit.predict, paths=paths))
    error_bars(ax, lc.time, lc.value, lc.error)
    entries += _draw_coloured_epochs(ax, fit)
    entries += frame_epochs(ax, lc, latent)
    entries += mark_flare(ax, fit)
    label_axes(ax, TIME, brightness_label(lc))
    legend_above(ax, entries)


def _draw_coloured_epochs(ax: Axes, fit: CurveFit) -> list[LegendEntry]:
    """Draw the epochs in the colours of their outlier probabilities, with a colour bar."""
    lc = fit.light_curve
    style = dot_style(len(lc), gid="epochs")
    if "theta" not in fit.posterior:  # every epoch has the same probability, by definition
        dots = ax.scatter(lc.time, lc.value, color="0.1", **style)
        return [(dots, "epochs")]

    probability = fit.outlier_probability
    outliers = outliers_of(fit)
    colours: dict[str, Any] = {"cmap": _PROBABILITY_COLOURS, "norm": Normalize(0, 1)}
    dots = ax.scatter(lc.time[~outliers], lc.value[~outliers], c=probability[~outliers], **style)
    dots.set(**colours)
    bar = ax.figure.colorbar(dots, cax=ax.inset_axes((1.012, 0, 0.018, 1)))
    bar.set_label("outlier probability", **LITERAL)
    entries: list[LegendEntry] = [(dots, "epochs")]

    if outliers.any():
        diamonds = ax.scatter(
            lc.time[outliers],
            lc.value[outliers],
            c=probability[outliers],
            zorder=4,
            gid="outliers",
            **OUTLIER,
            **colours,
        )
        entries.append((diamonds, f"outliers ({outliers.sum():,})"))
    for points, _ in entries:
        points.update_scalarmappable()  # or the legend would not have their colour
    return entries


def residuals(fit: CurveFit, *, ax: Axes | None = None) -> Figure:
    """Draw the standardised one-step residuals, their normal quantiles and their autocorrelation.

    If the model holds they are white and, but for outliers, standard normal.

    Parameters
    ----------
    fit
        From `fit_drw`, `fit_carma`, `fit_joint` or an archive.
    ax
        The subplot to divide into three panels; by default a new figure.

    Examples
    --------
    >>> import quasarmix as qm
    >>> fit = qm.fit_drw(qm.simulate_drw(range(0, 3000, 30), seed=1), seed=1)
    >>> len(qm.plots.residuals(fit).axes)
    3
    """
    require_curve_fit(fit)
    one_step = fit.residuals()
    cells = [np.s_[0, :], (1, 0), (1, 1)]
    time_panel, quantile_panel, lag_panel = panels(
        ax, (8, 6), title_of(fit), shape=(2, 2), cells=cells
    )
    draw_residual_series(time_panel, fit, one_step)

    count = len(one_step.standardised)
    normal_scores = stats.norm.ppf(stats.rankdata(one_step.standardised) / (count + 1))
    quantile_panel.axline((0, 0), slope=1, color=GREY, lw=0.8, ls="dashed")
    _draw_residual_points(quantile_panel, fit, normal_scores, one_step.standardised)
    label_axes(quantile_panel, "standard normal quantile", "residual (sd)")

    lag = np.arange(1, min(_MOST_LAGS, count - 1) + 1)
    white_noise_bound = 1.96 / np.sqrt(count)
    lag_panel.axhspan(-white_noise_bound, white_noise_bound, color=SKY, alpha=0.3, lw=0)
    lag_panel.bar(lag, autocorrelation(normal_scores)[lag], color=BLUE, width=0.5)
    label_axes(lag_panel, "lag (epochs)", "autocorrelation")
    caption(lag_panel, f"Ljung-Box p = {one_step.p_value:.2g}; shaded: 95% of white noise")
    return finished(time_panel)


def draw_residual_series(ax: Axes, fit: CurveFit, one_step: Residuals) -> None:
    """Draw the residuals against time, the same way up as the light curve."""
    band = ax.axhspan(-2, 2, color=SKY, alpha=0.3, lw=0)
    ax.axhline(0, color=GREY, lw=0.8)
    inverted = not fit.light_curve.is_flux
    entries = _draw_residual_points(
        ax, fit, one_step.time, one_step.standardised, inverted=inverted
    )
    legend_above(ax, [(band, "±2 sd"), *entries])
    plain_ticks(ax.xaxis)
    label_axes(ax, TIME, "residual (sd)")


def _draw_residual_points(
    ax: Axes, fit: CurveFit, x: Floats, y: Floats, *, inverted: bool = False
) -> list[LegendEntry]:
    outliers = outliers_of(as_sampled(fit))
    ax.scatter(x[~outliers], y[~outliers], color="0.1", **dot_style(len(y), gid="residuals"))
    entries: list[LegendEntry] = []
    if outliers.any():
        diamonds = ax.scatter(x[outliers], y[outliers], color=ORANGE, zorder=4, **OUTLIER)
        is_by_night = len(y) < len(fit.light_curve)
        entries.append((diamonds, "outlying nights" if is_by_night else "outliers"))

    core = np.append(np.quantile(y, [0.1, 0.9]), [-3, 3])
    return entries + fit_heights(ax, x, y, core, inverted=inverted)
