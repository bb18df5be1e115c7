"""The outlier probability of each datum, for any kind of fit."""

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from quasarmix.core.fit import Fit, checked_fit, outlier_threshold_of, outliers_of
from .canvas import finished, one_panel
from .points import MOST_NAMED, OUTLIER, in_order
from .style import BLUE, CROWD, GREY, ORANGE, TIME, caption, label_axes, legend_above, plain_ticks
from .subject import title_of


def outlier_probability(fit: Fit, *, ax: Axes | None = None) -> Figure:
    """Draw each epoch's or measurement's outlier probability as a bar.

    Parameters
    ----------
    fit
        A fit of a light curve, or a hierarchical fit.
    ax
        Where to draw; by default a new figure.

    Examples
    --------
    >>> import quasarmix as qm
    >>> fit = qm.fit_drw(qm.simulate_drw(range(0, 3000, 30), outliers=[40], seed=1), seed=1)
    >>> qm.plots.outlier_probability(fit).axes[0].get_ylabel()
    'P(outlier)'
    """
    ax = one_panel(ax, (9, 3.2), title_of(checked_fit(fit)))
    time = fit._observations.time
    if time is not None:
        x = time
        x_label = TIME
        plain_ticks(ax.xaxis)
    else:
        x, x_label = in_order(ax, fit)

    probability = fit.outlier_probability
    outliers = outliers_of(fit)
    width = 4 if len(x) <= MOST_NAMED else 1.2
    ax.vlines(x, 0, probability, color=BLUE, lw=width, rasterized=len(x) > CROWD, gid="bars")
    if "theta" in fit.posterior:
        threshold = outlier_threshold_of(fit)
        line = ax.axhline(threshold, color=GREY, lw=0.8, ls="dashed", gid="threshold")
        diamonds = ax.scatter(x[outliers], probability[outliers], color=ORANGE, zorder=3, **OUTLIER)
        legend_above(ax, [(line, "threshold"), (diamonds, f"outliers ({outliers.sum():,})")])
    else:
        caption(ax, f"Under {fit.settings.errors} errors it is {probability[0]:g} by definition")

    ax.set_ylim(0, 1.08)
    label_axes(ax, x_label, "P(outlier)")
    return finished(ax)
