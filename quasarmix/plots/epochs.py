"""A light curve and its residuals against time."""

from functools import partial
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.figure import Figure
from scipy import stats

from quasarmix.core.diagnostics import autocorrelation
from quasarmix.inference import CurveFit, Residuals, as_sampled
from quasarmix.models.joint import JointFit
from .bands import draw_bands
from .canvas import finished, one_panel, panels
from .latent import brightness, draw_latent, frame_epochs, mark_flare
from .points import OUTLIER, error_bars, fit_heights
from .style import (
    BLUE,
    CROWD,
    GREY,
    LITERAL,
    ORANGE,
    SKY,
    TIME,
    caption,
    label_axes,
    legend_above,
    marker_size,
    plain_ticks,
)
from .subject import outliers_of, require_curve_fit, title_of

_MOST_LAGS = 30
# It grows lighter all the way, so the order survives in greyscale.
_PROBABILITY_COLOURS = ListedColormap(colormaps["inferno"](np.linspace(0.1, 0.85, 128)))


def light_curve(fit: CurveFit, *, paths: int = 0, ax: Axes | None = None) -> Figure:
    """Draw the epochs, coloured by outlier probability, over the latent curve and its 68% band.

    Magnitudes run downwards. Outliers are diamonds, and epochs too far out to show without
    flattening the rest are triangles at the edge. A joint fit has a panel for each band, in which
    the epochs are coloured by instrument and have their offsets removed.

    Parameters
    ----------
    fit
        From `fit_drw`, `fit_joint` or an archive.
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
    if isinstance(fit, JointFit):
        count = len(fit.bands)
        axes = panels(ax, (9, 2.3 + 1.4 * count), title_of(fit), (count, 1), range(count))
        draw_bands(axes, fit, paths)
        return finished(axes[0])
    lc, ax = fit.light_curve, one_panel(ax, (9, 4), title_of(fit))
    latent, entries = draw_latent(ax, lc, partial(fit.predict, paths=paths))
    error_bars(ax, lc.time, lc.value, lc.error)
    entries += _coloured_epochs(ax, fit)
    entries += frame_epochs(ax, lc, latent) + mark_flare(ax, fit)
    label_axes(ax, TIME, brightness(lc))
    legend_above(ax, entries)
    return finished(ax)


def _coloured_epochs(ax: Axes, fit: CurveFit) -> list[tuple[Any, str]]:
    lc, probability, outliers = fit.light_curve, fit.outlier_probability, outliers_of(fit)
    dots: dict[str, Any] = {"s": marker_size(len(lc)) ** 2, "linewidths": 0, "zorder": 2}
    dots |= {"rasterized": len(lc) > CROWD, "gid": "epochs"}
    if "theta" not in fit.posterior:  # every epoch has the same probability, by definition
        return [(ax.scatter(lc.time, lc.value, color="0.1", **dots), "epochs")]
    scale: dict[str, Any] = {"cmap": _PROBABILITY_COLOURS, "norm": Normalize(0, 1)}
    usual = ax.scatter(lc.time[~outliers], lc.value[~outliers], c=probability[~outliers], **dots)
    usual.set(**scale)
    bar = ax.figure.colorbar(usual, cax=ax.inset_axes((1.012, 0, 0.018, 1)))
    bar.set_label("outlier probability", **LITERAL)
    entries: list[tuple[Any, str]] = [(usual, "epochs")]
    if outliers.any():
        style: dict[str, Any] = OUTLIER | scale | {"zorder": 4, "gid": "outliers"}
        marked = ax.scatter(lc.time[outliers], lc.value[outliers], c=probability[outliers], **style)
        marked.update_scalarmappable()  # or the legend would not have its colour
        entries.append((marked, f"outliers ({outliers.sum():,})"))
    usual.update_scalarmappable()
    return entries


def residuals(fit: CurveFit, *, ax: Axes | None = None) -> Figure:
    """Draw the standardised one-step residuals, their normal quantiles and their autocorrelation.

    If the model holds they are white and, but for outliers, standard normal.

    Parameters
    ----------
    fit
        From `fit_drw`, `fit_joint` or an archive.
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
    found = fit.residuals()
    cells = [np.s_[0, :], (1, 0), (1, 1)]
    series, quantiles, lags = panels(ax, (8, 6), title_of(fit), (2, 2), cells)
    draw_residual_series(series, fit, found)

    count = len(found.standardised)
    scores = stats.norm.ppf(stats.rankdata(found.standardised) / (count + 1))
    quantiles.axline((0, 0), slope=1, color=GREY, lw=0.8, ls="dashed")
    _residual_points(quantiles, fit, scores, found)
    label_axes(quantiles, "standard normal quantile", "residual (sd)")

    lag = np.arange(1, min(_MOST_LAGS, count - 1) + 1)
    bound = 1.96 / np.sqrt(count)
    lags.axhspan(-bound, bound, color=SKY, alpha=0.3, lw=0)
    lags.bar(lag, autocorrelation(scores)[lag], color=BLUE, width=0.5)
    label_axes(lags, "lag (epochs)", "autocorrelation")
    caption(lags, f"Ljung-Box p = {found.p_value:.2g}; shaded: 95% of white noise")
    return finished(series)


def draw_residual_series(ax: Axes, fit: CurveFit, found: Residuals) -> None:
    """Draw the residuals against time."""
    band = ax.axhspan(-2, 2, color=SKY, alpha=0.3, lw=0)
    ax.axhline(0, color=GREY, lw=0.8)
    # The same way up as the light curve.
    points = _residual_points(ax, fit, found.time, found, inverted=not fit.light_curve.is_flux)
    legend_above(ax, [(band, "±2 sd"), *points])
    plain_ticks(ax.xaxis)
    label_axes(ax, TIME, "residual (sd)")


def _residual_points(
    ax: Axes, fit: CurveFit, x: Any, found: Residuals, *, inverted: bool = False
) -> list[tuple[Any, str]]:
    y, outliers = found.standardised, outliers_of(as_sampled(fit))
    dots: dict[str, Any] = {"s": marker_size(len(y)) ** 2, "linewidths": 0, "zorder": 2}
    dots |= {"rasterized": len(y) > CROWD, "gid": "residuals"}
    ax.scatter(x[~outliers], y[~outliers], color="0.1", **dots)
    entries: list[tuple[Any, str]] = []
    if outliers.any():
        marked = ax.scatter(x[outliers], y[outliers], color=ORANGE, zorder=4, **OUTLIER)
        entries.append((marked, "outliers"))
    core = np.append(np.quantile(y, [0.1, 0.9]), [-3, 3])
    return entries + fit_heights(ax, x, y, core, inverted=inverted)
