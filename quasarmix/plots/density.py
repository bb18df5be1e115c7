"""Samples as smooth densities and as contours."""

import warnings
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from scipy.ndimage import gaussian_filter1d

from quasarmix.core.arrays import Floats
from quasarmix.core.fit import Parameter
from .style import label_axes, log_scale, plain_ticks

# The share at either end that is out of view: the tails of τ and μ can be very long.
_TAIL = 0.002
# A linear axis also ends within this many widths of the 68% interval from that interval.
_MOST_WIDTHS = 4
_BINS = 300
# The interquartile range of a standard normal density.
_NORMAL_IQR = 1.34
_FEWEST_FOR_CONTOURS = 5


def extent(values: Floats, is_log: bool) -> tuple[float, float]:
    """Return the range that holds all but the far tails, which is never empty."""
    scaled = np.log10(values) if is_log else values
    low, lower, upper, high = np.quantile(scaled, [_TAIL, 0.16, 0.84, 1 - _TAIL])
    if not is_log and upper > lower:
        reach = _MOST_WIDTHS * (upper - lower)
        low = max(low, lower - reach)
        high = min(high, upper + reach)
    if low == high:
        margin = 0.01 * (abs(low) or 1)
        low -= margin
        high += margin
    return (10**low, 10**high) if is_log else (low, high)


def draw_density(ax: Axes, parameter: Parameter, **style: Any) -> Line2D:
    """Draw a kernel estimate of the posterior density, per dex on a logarithmic axis."""
    values = parameter.draws.ravel()
    limits = np.array(extent(parameter.draws, parameter.is_log))
    if parameter.is_log:
        values = np.log10(values)
        limits = np.log10(limits)

    counts, edges = np.histogram(values, _BINS, tuple(limits))
    bin_width = edges[1] - edges[0]
    x = (edges[1:] + edges[:-1]) / 2

    # Silverman's bandwidth, in bins. Reflection keeps the height at a bound, such as ν = 1.
    interquartile_range = np.ptp(np.quantile(values, [0.25, 0.75]))
    spread = min(values.std(), interquartile_range / _NORMAL_IQR)
    bandwidth = max(0.9 * spread * len(values) ** -0.2 / bin_width, 1)
    density = gaussian_filter1d(counts / (len(values) * bin_width), bandwidth, mode="reflect")

    (line,) = ax.plot(10**x if parameter.is_log else x, density, **style)
    return line


def density_axes(ax: Axes, parameter: Parameter) -> None:
    """Scale and label a panel of densities, once they are drawn."""
    scale_axis(ax, "x", parameter)
    ax.margins(x=0)
    ax.set_ylim(bottom=0)
    ax.set_yticks([])
    label_axes(ax, parameter.label, "posterior density")


def scale_axis(ax: Axes, which: str, parameter: Parameter) -> None:
    """Give the axis "x" or "y" the scale and ticks that suit a parameter."""
    if parameter.is_log:
        log_scale(ax, which)
    else:
        ax.locator_params(axis=which, nbins=4)  # type: ignore[arg-type]
        plain_ticks(getattr(ax, f"{which}axis"))


def draw_contours(
    ax: Axes, x: Floats, y: Floats, is_log: tuple[bool, bool], *, bins: int, **options: Any
) -> None:
    """Draw the contours that hold 68% and 95% of the points; `options` are corner.hist2d's."""
    if min(len(np.unique(x)), len(np.unique(y))) < _FEWEST_FOR_CONTOURS:
        return
    # corner imports ArviZ where it is installed, which announces its next version.
    with warnings.catch_warnings(action="ignore", category=FutureWarning):
        from corner import hist2d

    x_is_log, y_is_log = is_log
    hist2d(
        x,
        y,
        ax=ax,
        bins=bins,
        range=[extent(x, x_is_log), extent(y, y_is_log)],
        axes_scale=["log" if log else "linear" for log in is_log],
        levels=(0.68, 0.95),
        smooth=1.0,
        quiet=True,
        plot_datapoints=False,
        plot_density=False,
        **options,
    )
