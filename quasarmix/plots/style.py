"""Colours, text and scales. Series differ in line or marker too, so they read without colour."""

import math
from collections.abc import Sequence
from functools import partial
from typing import Any, TypeAlias

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.collections import PathCollection

#: An artist, or a tuple of artists drawn over each other, and its text in a legend.
LegendEntry: TypeAlias = tuple[Any, str]

# From Okabe and Ito's palette for the colour-blind.
BLUE = "#0072B2"
VERMILION = "#D55E00"
GREEN = "#009E73"
ORANGE = "#E69F00"
PURPLE = "#CC79A7"
SKY = "#56B4E9"
GREY = "#777777"
_COLOURS = (BLUE, VERMILION, GREEN, "black", ORANGE, PURPLE, SKY)
_DASHES = ("solid", "dashed", "dashdot", "dotted", (0, (6, 1, 1, 1, 1, 1)), (0, (8, 3)))
_MARKERS = "o^sxDv+P*<"

#: Text properties under which `$` and `_` in a user's names are shown as they are.
LITERAL: dict[str, Any] = {"parse_math": False, "usetex": False}
#: With more points than this, markers shrink and vector files hold them as an image.
CROWD = 2000
TIME = "time (days)"

_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


def line_style(index: int) -> dict[str, Any]:
    """Return the colour and dashes of a plot's `index`-th series."""
    return {"color": _COLOURS[index % len(_COLOURS)], "linestyle": _DASHES[index % len(_DASHES)]}


def marker_of(index: int) -> str:
    """Return the marker that goes with `line_style`."""
    return _MARKERS[index % len(_MARKERS)]


def marker_size(count: int) -> float:
    """Return a diameter in points at which `count` markers stay apart."""
    return float(np.clip(14 / max(count, 1) ** 0.25, 1.0, 5.0))


def counted(count: int, noun: str) -> str:
    """Return a text such as "1 outlier" or "1,200 outliers"."""
    return f"{count:,} {noun}s" if count > 1 else f"{count:,} {noun}"


def label_axes(ax: Axes, x: str = "", y: str = "") -> None:
    """Name both axes."""
    ax.set_xlabel(x, **LITERAL)
    ax.set_ylabel(y, **LITERAL)


def caption(ax: Axes, text: str, *, side: Any = "left") -> None:
    """Put a line of small text above a panel."""
    ax.set_title(text, loc=side, fontsize="small", **LITERAL)


def legend(ax: Axes, entries: Sequence[LegendEntry], **options: Any) -> None:
    """Add a legend of (artist, text) pairs."""
    # The texts go in afterwards, since matplotlib hides those that start with an underscore.
    handles = [handle for handle, _ in entries]
    box = ax.legend(handles, [" "] * len(entries), fontsize="small", frameon=False, **options)
    for text, (_, words) in zip(box.get_texts(), entries, strict=True):
        text.set(text=words, **LITERAL)

    # The markers of a crowded plot are too small and faint for a legend.
    for key in box.findobj(PathCollection):
        key.set(sizes=np.maximum(key.get_sizes(), 16), alpha=1)


def legend_above(ax: Axes, entries: Sequence[LegendEntry], *, columns: int = 5) -> None:
    """Add a legend where it hides no data."""
    spacing = {"borderaxespad": 0, "columnspacing": 1.2, "handletextpad": 0.5}
    legend(ax, entries, loc="lower left", bbox_to_anchor=(0, 1), ncols=columns, **spacing)


def plain_ticks(axis: Axis) -> None:
    """Write whole values, such as dates and magnitudes, rather than offsets from one."""
    formatter = ticker.ScalarFormatter(useOffset=False)
    formatter.set_powerlimits((-4, 8))
    axis.set_major_formatter(formatter)
    # This keeps a common power of ten clear of the legend.
    axis.get_offset_text().set_horizontalalignment("right")


def log_scale(ax: Axes, which: str) -> None:
    """Make the axes named in `which` ("x", "y" or "xy") logarithmic, with plain numbers."""
    for name in which:
        ax.set(**{f"{name}scale": "log"})
        axis = getattr(ax, f"{name}axis")
        axis.set_major_locator(_RoundLogLocator())
        axis.set_major_formatter(ticker.FuncFormatter(partial(_tick_text, axis)))
        axis.set_minor_formatter(ticker.NullFormatter())


class _RoundLogLocator(ticker.LogLocator):
    """A few round ticks, also where a posterior spans a small part of a decade."""

    def tick_values(self, vmin: float, vmax: float) -> Any:
        decades = abs(math.log10(vmax / vmin))
        if decades < 0.7:
            ticks = np.asarray(ticker.MaxNLocator(4, steps=[1, 2, 5, 10]).tick_values(vmin, vmax))
            return ticks[ticks > 0]
        if decades < 2.2:
            subs = (1, 2, 5) if decades < 1.4 else (1, 3)
            return ticker.LogLocator(subs=subs, numticks=9).tick_values(vmin, vmax)
        return ticker.LogLocator(numticks=7).tick_values(vmin, vmax)


def _tick_text(axis: Axis, value: float, _position: int | None) -> str:
    """Write a tick as 0.02 or, on an axis with very large or small values, as 2×10⁻⁶."""
    low, high = sorted(axis.get_view_interval())
    if low > 1e-4 and high < 1e5:
        return f"{value:g}"
    mantissa, exponent = f"{value:.4e}".split("e")
    power = "10" + str(int(exponent)).translate(_SUPERSCRIPTS)
    return power if float(mantissa) == 1 else f"{float(mantissa):g}×{power}"
