"""Data points and their error bars, on axes whose scale no gross outlier can set."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from quasarmix.core.arrays import Floats
from quasarmix.core.fit import Fit
from .style import CROWD, LITERAL, VERMILION, LegendEntry, marker_size

#: With no more data than this, each is named on the axis.
MOST_NAMED = 50
#: How a datum that counts as an outlier is marked in every plot.
OUTLIER: dict[str, Any] = {"marker": "D", "s": 36, "edgecolors": "black", "linewidths": 0.8}

# Names that take more characters than this, side by side, are turned upright.
_CHARACTERS_PER_AXIS = 80


def dot_style(count: int, gid: str) -> dict[str, Any]:
    """Return the options of ``scatter`` for a panel of `count` ordinary data points."""
    return {
        "s": marker_size(count) ** 2,
        "linewidths": 0,
        "zorder": 2,
        "rasterized": count > CROWD,
        "gid": gid,
    }


def error_bars(ax: Axes, x: Floats, y: Floats, error: Floats, *, color: str = "0.65") -> None:
    """Draw the bars as one broken line, which is far quicker than a line each."""
    if len(y) > 10 * CROWD:  # they would merge into one blot
        return
    heights = np.column_stack([y - error, y + error, np.full(len(y), np.nan)])
    is_crowded = len(y) > CROWD
    ax.plot(
        x.repeat(3),
        heights.ravel(),
        color=color,
        lw=0.2 if is_crowded else 0.7,
        zorder=1.5,
        rasterized=is_crowded,
        gid="errors",
    )


def bulk_of(value: Floats, error: Floats) -> Floats:
    """Return the range that holds most of the values, with a typical error to each side."""
    return np.quantile(value, [0.1, 0.9]) + np.median(error) * np.array([-1, 1])


def fit_heights(
    ax: Axes, x: Floats, y: Floats, core: Floats, *, inverted: bool = False, reach: float = 1.5
) -> list[LegendEntry]:
    """Set the y limits to hold the values `core` and the data near them.

    A datum is near if it is within `reach` times the core's height of the core. The others are
    drawn as arrows at the edge. Returns the legend's entry for those, if there are any.
    """
    core_low = core.min()
    core_high = core.max()
    is_near = np.abs(y - (core_low + core_high) / 2) <= (0.5 + reach) * (core_high - core_low)
    low = y.min(initial=core_low, where=is_near)
    high = y.max(initial=core_high, where=is_near)

    margin = 0.07 * (high - low)
    if inverted:
        ax.set_ylim(high + margin, low - margin)
    else:
        ax.set_ylim(low - margin, high + margin)

    arrows = None
    if (y < low).any():
        arrows = _draw_arrows(ax, x[y < low], low - margin / 2, "^" if inverted else "v")
    if (y > high).any():
        arrows = _draw_arrows(ax, x[y > high], high + margin / 2, "v" if inverted else "^")
    if arrows is None:
        return []
    return [(arrows, f"off scale ({np.count_nonzero(~is_near):,})")]


def _draw_arrows(ax: Axes, x: Floats, height: float, marker: str) -> Any:
    style: dict[str, Any] = OUTLIER | {"marker": marker}
    return ax.scatter(
        x, np.full(len(x), height), color=VERMILION, zorder=5, gid="off scale", **style
    )


def in_order(ax: Axes, fit: Fit) -> tuple[Floats, str]:
    """Return a position for each datum and the axis's label, naming the data if they are few."""
    data = fit._observations
    x = np.arange(len(data.labels), dtype=np.float64)
    if len(x) > MOST_NAMED:
        return x, f"{data.noun} (row)"

    names = [str(name) for name in data.labels]
    characters = len(names) * max(map(len, names))
    rotation = 90 if characters > _CHARACTERS_PER_AXIS else 0
    ax.set_xticks(x, names, rotation=rotation, fontsize="small", **LITERAL)
    return x, data.noun
