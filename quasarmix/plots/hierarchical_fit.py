"""A hierarchical fit's measurements, and the random effects that they shrink to."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from quasarmix.core.arrays import Floats
from quasarmix.models.hierarchical import HierarchicalFit
from .canvas import finished, one_panel
from .points import MOST_NAMED, OUTLIER, error_bars, fit_heights, in_order
from .style import BLUE, CROWD, ORANGE, SKY, label_axes, legend_above, marker_size, plain_ticks
from .subject import outliers_of, require, title_of


def shrinkage(fit: HierarchicalFit, *, ax: Axes | None = None) -> Figure:
    """Draw the measurements, the random effects that they shrink to, and the population's mean.

    They stand in their own order or, with one covariate, against it. With several covariates
    they stand against the mean that those predict.

    Parameters
    ----------
    fit
        From `fit_hierarchical`, `fit_population` or an archive.
    ax
        Where to draw; by default a new figure.

    Examples
    --------
    >>> import quasarmix as qm
    >>> fit = qm.fit_hierarchical([0.1, -0.4, 0.3, 9.0, 0.2, -0.1], [0.3] * 6, seed=1)
    >>> qm.plots.shrinkage(fit).axes[0].get_xlabel()
    'measurement'
    """
    require(fit, HierarchicalFit)
    ax = one_panel(ax, (9, 4.6), title_of(fit))
    x, x_label, population = _population(ax, fit)
    y, effects, outliers = fit.y, fit.random_effects, outliers_of(fit)
    # Side by side where there is room, so that neither error bar hides the other.
    step = 0.15 if len(y) <= MOST_NAMED and not fit.covariate_names else 0
    size = marker_size(len(y)) ** 2
    dots: dict[str, Any] = {"s": size, "zorder": 3, "rasterized": len(y) > CROWD}
    error_bars(ax, x - step, y, fit.error)
    if step:
        error_bars(ax, x + step, effects, fit.random_effects_sd, color=BLUE)
    hollow: dict[str, Any] = {"facecolors": "white", "edgecolors": "0.3", "linewidths": 0.6}
    measured = ax.scatter(x - step, y, gid="measured", **hollow, **dots)
    shrunk = ax.scatter(x + step, effects, marker="s", color=BLUE, lw=0, gid="effects", **dots)
    entries = [(measured, "measured"), (shrunk, "random effect"), population]
    if outliers.any():
        style: dict[str, Any] = OUTLIER | {"color": ORANGE, "zorder": 4, "gid": "outliers"}
        marked = ax.scatter(x[outliers] - step, y[outliers], **style)
        entries.append((marked, f"outliers ({outliers.sum():,})"))
    bulk = np.quantile(y, [0.1, 0.9]) + np.median(fit.error) * np.array([-1, 1])
    reach = 3 if len(y) <= MOST_NAMED else 1  # a few points stay legible in less room
    entries += fit_heights(ax, x - step, y, np.concatenate([effects, bulk]), reach=reach)
    plain_ticks(ax.yaxis)
    label_axes(ax, x_label, _measured_quantity(fit))
    legend_above(ax, entries)
    return finished(ax)


def _population(ax: Axes, fit: HierarchicalFit) -> tuple[Floats, str, tuple[Any, str]]:
    """Draw the mean and scatter; return the measurements' positions, their label and an entry."""
    intercept = np.median(fit.posterior["beta"])
    slopes = np.array([np.median(fit.posterior[f"beta_{name}"]) for name in fit.covariate_names])
    if len(slopes) == 1:
        x, x_label = fit.covariates[:, 0], fit.covariate_names[0]
    elif len(slopes):
        x = intercept + fit.covariates @ slopes
        x_label = f"mean predicted from {', '.join(fit.covariate_names)}"
    else:
        x, x_label = in_order(ax, fit)
    ends = np.array([x.min(), x.max()]) + 0.03 * np.ptp(x) * np.array([-1, 1])
    mean = ends if len(slopes) > 1 else intercept + slopes.sum() * ends
    scatter = np.median(fit.derived["scatter"])
    band = ax.fill_between(ends, mean - scatter, mean + scatter, color=SKY, alpha=0.3, lw=0)
    (line,) = ax.plot(ends, mean, color="black", lw=1, ls="dashed", zorder=3.5, gid="mean")
    ax.margins(x=0)
    return x, x_label, ((band, line), "population mean ± √A")


def _measured_quantity(fit: HierarchicalFit) -> str:
    """Return the name of the column that was read as y, if one was."""
    roles = dict(role.partition("=")[::2] for role in fit.summary()["columns"].split(", "))
    return roles.get("y", "y")
