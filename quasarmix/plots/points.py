"""Data points with their errors, among which a gross outlier must not set the scale."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from quasarmix.core.arrays import Floats
from quasarmix.core.fit import Fit
from .style import CROWD, LITERAL, VERMILION

#: With no more data than this, each is named on the axis.
MOST_NAMED = 50
#: How a datum that counts as an outlier is marked in every plot.
OUTLIER: dict[str, Any] = {"marker": "D", "s": 36, "edgecolors": "black", "linewidths": 0.8}


def error_bars(ax: Axes, x: Floats, y: Floats, error: Floats, *, color: str = "0.65") -> None:
    """Draw the bars as one broken line, which is far quicker than a line each."""
    if len(y) > 10 * CROWD:  # they would merge into one blot
        return
    heights = np.column_stack([y - error, y + error, np.full(len(y), np.nan)])
    crowded = len(y) > CROWD
    style: dict[str, Any] = {"color": color, "lw": 0.2 if crowded else 0.7, "zorder": 1.5}
    ax.plot(x.repeat(3), heights.ravel(), rasterized=crowded, gid="errors", **style)


def fit_heights(
    ax: Axes, x: Floats, y: Floats, core: Floats, *, inverted: bool = False, reach: float = 1.5
) -> list[tuple[Any, str]]:
    """Set the limits to hold `core` and the data near it, and point at the rest from the edge.

    Near is within `reach` times the core's height. Returns the legend's entry for the rest, if any.
    """
    low, high = core.min(), core.max()
    near = np.abs(y - (low + high) / 2) <= (0.5 + reach) * (high - low)
    low, high = y.min(initial=low, where=near), y.max(initial=high, where=near)
    margin = 0.07 * (high - low)
    limits = (low - margin, high + margin)
    ax.set_ylim(limits[::-1] if inverted else limits)
    entries = []
    for beyond, edge, marker in (
        (y < low, low - margin / 2, "^" if inverted else "v"),
        (y > high, high + margin / 2, "v" if inverted else "^"),
    ):
        if beyond.any():
            style: dict[str, Any] = OUTLIER | {
                "marker": marker,
                "color": VERMILION,
                "gid": "off scale",
            }
            arrows = ax.scatter(x[beyond], np.full(beyond.sum(), edge), zorder=5, **style)
            entries = [(arrows, f"off scale ({np.count_nonzero(~near):,})")]
    return entries


def in_order(ax: Axes, fit: Fit) -> tuple[Floats, str]:
    """Return a position for each datum and the axis's label, naming the data if they are few."""
    data = fit._observations
    x = np.arange(len(data.labels), dtype=np.float64)
    if len(x) > MOST_NAMED:
        return x, f"{data.noun} (row)"
    names = [str(name) for name in data.labels]
    rotation = 90 if len(names) * max(map(len, names)) > 80 else 0
    ax.set_xticks(x, names, rotation=rotation, fontsize="small", **LITERAL)
    return x, data.noun
