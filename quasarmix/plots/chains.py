"""A fit's draws: the corner plot, traces and autocorrelation."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from quasarmix.core.chains import posterior_interval
from quasarmix.core.diagnostics import autocorrelation as autocorrelation_of, convergence
from quasarmix.core.display import with_interval
from quasarmix.core.fit import Fit, Parameter, with_chains
from .canvas import finished, panels, stacked_panels, wrapped_panels
from .density import density_axes, draw_contours, draw_density, extent, scale_axis
from .style import BLUE, CROWD, GREY, caption, label_axes, legend, line_style
from .subject import parameters, title_of

_MOST_LAGS = 50
_MOST_CHAINS_IN_LEGEND = 8
# Outside the 95% contour, between the two contours, and inside the 68% one.
_CONTOUR_FILLS = ((0, 0, 0, 0), "#BBE1F6", "#56A4D9")
_CHAIN_SHADES = ("#004A75", "#7DBFE6")


def corner(fit: Fit, *, ax: Axes | None = None) -> Figure:
    """Draw each parameter's posterior, and each pair's contours of 68% and 95%.

    Parameters
    ----------
    fit
        A fit of a light curve, or a hierarchical fit.
    ax
        The subplot to divide into panels; by default a new figure.

    Examples
    --------
    >>> import quasarmix as qm
    >>> lc = qm.simulate_drw(range(0, 3000, 30), seed=1)
    >>> len(qm.plots.corner(qm.fit_drw(lc, errors="gaussian", seed=1)).axes)
    6
    """
    shown = list(parameters(with_chains(fit)).values())
    count = len(shown)
    cells = [(row, column) for row in range(count) for column in range(row + 1)]
    side = max(1.8 * count + 0.8, 6)
    axes = panels(ax, (side, side), title_of(fit), shape=(count, count), cells=cells)

    for panel, (row, column) in zip(axes, cells, strict=True):
        x = shown[column]
        y = shown[row]
        if row == column:
            _draw_marginal(panel, x)
        else:
            _draw_pair(panel, x, y)
        panel.set_xlim(extent(x.draws, x.is_log))

        has_x_label = row == count - 1
        has_y_label = column == 0 and row > 0
        x_label = _two_line_label(x) if has_x_label else ""
        y_label = _two_line_label(y) if has_y_label else ""
        label_axes(panel, x_label, y_label)
        panel.tick_params(labelbottom=has_x_label, labelleft=has_y_label, labelsize="small")
        panel.tick_params(axis="x", labelrotation=45)
    return finished(axes[0])


def _two_line_label(parameter: Parameter) -> str:
    return f"{parameter.symbol}\n({parameter.unit})"


def _draw_marginal(ax: Axes, parameter: Parameter) -> None:
    """Draw one parameter's density, with its 68% interval shaded."""
    median, lower, upper = posterior_interval("", parameter.draws).values()
    line = draw_density(ax, parameter, color=BLUE)
    x, density = np.asarray(line.get_data())
    ax.fill_between(x, density, where=(lower <= x) & (x <= upper), color=BLUE, alpha=0.25, lw=0)
    density_axes(ax, parameter)

    value, interval = with_interval(median, lower, upper)
    caption(ax, f"{parameter.symbol} = {value}\n({interval})")


def _draw_pair(ax: Axes, x: Parameter, y: Parameter) -> None:
    draw_contours(
        ax,
        x.draws.ravel(),
        y.draws.ravel(),
        is_log=(x.is_log, y.is_log),
        bins=24,
        color=BLUE,
        fill_contours=True,
        contourf_kwargs={"colors": list(_CONTOUR_FILLS)},
    )
    scale_axis(ax, "x", x)
    scale_axis(ax, "y", y)
    ax.set_ylim(extent(y.draws, y.is_log))


def trace(fit: Fit, *, ax: Axes | None = None) -> Figure:
    """Draw each parameter's chains end to end, with its R-hat and effective sample size.

    Chains that have converged look alike.

    Parameters
    ----------
    fit
        A fit of a light curve, or a hierarchical fit.
    ax
        The subplot to divide into panels; by default a new figure.

    Examples
    --------
    >>> import quasarmix as qm
    >>> fit = qm.fit_drw(qm.simulate_drw(range(0, 3000, 30), seed=1), seed=1)
    >>> len(qm.plots.trace(fit).axes)
    5
    """
    shown = list(parameters(with_chains(fit)).values())
    count = len(shown)
    axes = stacked_panels(ax, (9, 1.5 * count + 0.8), title_of(fit), count)
    for panel, parameter in zip(axes, shown, strict=True):
        draw_trace(panel, parameter)
    for panel in axes[:-1]:
        panel.set_xlabel("")
        panel.tick_params(labelbottom=False)
    return finished(axes[0])


def draw_trace(ax: Axes, parameter: Parameter) -> None:
    """Draw one parameter's chains end to end, in alternating shades."""
    draws = parameter.draws
    positions = np.arange(draws.size).reshape(draws.shape)
    for chain, (x, y) in enumerate(zip(positions, draws, strict=True)):
        color = _CHAIN_SHADES[chain % 2]
        ax.plot(x, y, color=color, lw=0.4, rasterized=draws.shape[1] > CROWD)
    ax.margins(x=0)
    scale_axis(ax, "y", parameter)

    rhat, *effective_sizes = convergence(draws)
    caption(ax, f"R-hat {rhat:.3f}, ESS {min(effective_sizes):,.0f}")
    label_axes(ax, "draw (chains end to end)", _two_line_label(parameter))


def autocorrelation(fit: Fit, *, ax: Axes | None = None) -> Figure:
    """Draw the autocorrelation of each parameter's kept draws, by chain.

    A parameter that other plots show on a logarithmic axis is taken as its logarithm.

    Parameters
    ----------
    fit
        A fit of a light curve, or a hierarchical fit.
    ax
        The subplot to divide into panels; by default a new figure.

    Examples
    --------
    >>> import quasarmix as qm
    >>> fit = qm.fit_drw(qm.simulate_drw(range(0, 3000, 30), seed=1), seed=1)
    >>> qm.plots.autocorrelation(fit).axes[2].get_ylabel()
    'autocorrelation of ln τ'
    """
    shown = parameters(with_chains(fit))
    axes = wrapped_panels(ax, len(shown), title_of(fit))
    for panel, parameter in zip(axes, shown.values(), strict=True):
        draws = np.log(parameter.draws) if parameter.is_log else parameter.draws
        correlation = autocorrelation_of(draws)
        lines = [
            panel.plot(chain[: _MOST_LAGS + 1], lw=1, **line_style(number))[0]
            for number, chain in enumerate(correlation)
        ]
        panel.axhline(0, color=GREY, lw=0.6)
        panel.margins(x=0)
        label_axes(panel, "lag (draws)", f"autocorrelation of {_short_name(parameter)}")
        if panel is axes[0] and len(lines) <= _MOST_CHAINS_IN_LEGEND:
            entries = [(line, f"chain {number}") for number, line in enumerate(lines)]
            legend(panel, entries, loc="upper right")
    return finished(axes[0])


def _short_name(parameter: Parameter) -> str:
    if parameter.is_log:
        return f"ln {parameter.symbol}"
    # A symbol that is a word, such as "slope", may stand for several parameters.
    return parameter.name if parameter.symbol.isascii() else parameter.symbol
