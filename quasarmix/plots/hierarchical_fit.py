"""A hierarchical fit's measurements, and the random effects that they shrink to."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from quasarmix.core.arrays import Floats
from quasarmix.core.fit import outliers_of
from quasarmix.models.hierarchical import HierarchicalFit
from .canvas import finished, one_panel
from .points import MOST_NAMED, OUTLIER, bulk_of, error_bars, fit_heights, in_order
from .style import BLUE, CROWD, ORANGE, SKY, label_axes, legend_above, marker_size, plain_ticks
from .subject import require, title_of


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
    x, x_label, population_entry = _draw_population(ax, fit)

    # Side by side where there is room, so that neither error bar hides the other.
    are_few = len(fit.y) <= MOST_NAMED
    is_side_by_side = are_few and not fit.covariate_names
    offset = 0.15 if is_side_by_side else 0
    measured_x = x - offset
    effect_x = x + offset
    error = np.nan_to_num(fit.error)  # a refit of an older population may not know them
    error_bars(ax, measured_x, fit.y, error)
    if is_side_by_side:
        error_bars(ax, effect_x, fit.random_effects, fit.random_effects_sd, color=BLUE)

    count = len(fit.y)
    dots: dict[str, Any] = {"s": marker_size(count) ** 2, "zorder": 3, "rasterized": count > CROWD}
    hollow: dict[str, Any] = {"facecolors": "white", "edgecolors": "0.3", "linewidths": 0.6}
    measured = ax.scatter(measured_x, fit.y, gid="measured", **hollow, **dots)
    effects = ax.scatter(
        effect_x, fit.random_effects, marker="s", color=BLUE, lw=0, gid="effects", **dots
    )
    entries = [(measured, "measured"), (effects, "random effect"), population_entry]

    is_outlier = outliers_of(fit)
    if is_outlier.any():
        style: dict[str, Any] = OUTLIER | {"color": ORANGE, "zorder": 4, "gid": "outliers"}
        outliers = ax.scatter(measured_x[is_outlier], fit.y[is_outlier], **style)
        entries.append((outliers, f"outliers ({is_outlier.sum():,})"))

    bulk = bulk_of(fit.y, error)
    must_show = np.concatenate([fit.random_effects, bulk])
    reach = 3 if are_few else 1  # a few points stay legible in less room
    entries += fit_heights(ax, measured_x, fit.y, must_show, reach=reach)

    plain_ticks(ax.yaxis)
    label_axes(ax, x_label, _measured_quantity(fit))
    legend_above(ax, entries)
    return finished(ax)


def _draw_population(ax: Axes, fit: HierarchicalFit) -> tuple[Floats, str, tuple[Any, str]]:
    """Draw the mean and scatter. Return each measurement's x, the x label and a legend entry."""
    intercept = np.median(fit.posterior["beta"])
    slopes = np.array([np.median(fit.posterior[f"beta_{name}"]) for name in fit.covariate_names])
    if len(slopes) == 0:
        x, x_label = in_order(ax, fit)
        mean = np.full(2, intercept)
    elif len(slopes) == 1:
        x = fit.covariates[:, 0]
        x_label = fit.covariate_names[0]
        mean = intercept + slopes[0] * _padded_range(x)
    else:
        x = intercept + fit.covariates @ slopes
        x_label = f"mean predicted from {', '.join(fit.covariate_names)}"
        mean = _padded_range(x)

    ends = _padded_range(x)
    scatter = np.median(fit.derived["scatter"])
    band = ax.fill_between(ends, mean - scatter, mean + scatter, color=SKY, alpha=0.3, lw=0)
    (line,) = ax.plot(ends, mean, color="black", lw=1, ls="dashed", zorder=3.5, gid="mean")
    ax.margins(x=0)
    return x, x_label, ((band, line), "population mean ± √A")


def _padded_range(x: Floats) -> Floats:
    margin = 0.03 * np.ptp(x)
    return np.array([x.min() - margin, x.max() + margin])


def _measured_quantity(fit: HierarchicalFit) -> str:
    """Return the name of the column that was read as y, if one was."""
    columns = {}
    for assignment in fit.summary()["columns"].split(", "):
        role, _, name = assignment.partition("=")
        columns[role] = name
    return columns.get("y", "y")
