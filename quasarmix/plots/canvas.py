"""Figures and their panels."""

import math
from collections.abc import Sequence
from functools import partial
from typing import Any

from matplotlib import pyplot as plt
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from quasarmix.core.exceptions import QuasarmixError
from .style import LITERAL

_MOST_COLUMNS = 3


def one_panel(ax: Axes | None, size: tuple[float, float], title: str) -> Axes:
    """Return the caller's Axes, or that of a new figure with a title."""
    if ax is None:
        figure, ax = plt.subplots(figsize=size, layout="constrained")
        figure.suptitle(title, fontsize="medium", **LITERAL)
    elif not isinstance(ax, Axes):
        raise QuasarmixError(f"ax must be one matplotlib Axes, not {type(ax).__name__}")
    return ax


def panels(
    ax: Axes | None,
    size: tuple[float, float],
    title: str,
    shape: tuple[int, int],
    cells: Sequence[Any],
    **grid_options: Any,
) -> list[Axes]:
    """Divide the place of `one_panel` into a grid of `shape`; return an Axes for each cell."""
    ax = one_panel(ax, size, title)
    figure = ax.figure
    place = ax.get_subplotspec()
    if place is None:
        raise QuasarmixError("this plot has several panels, so ax must be a subplot to divide")

    ax.remove()
    grid = place.subgridspec(*shape, **grid_options)
    return [figure.add_subplot(grid[cell]) for cell in cells]


def stacked_panels(
    ax: Axes | None, size: tuple[float, float], title: str, count: int
) -> list[Axes]:
    """Return `count` equal panels, one above the other."""
    return panels(ax, size, title, shape=(count, 1), cells=range(count))


def wrapped_shape(count: int) -> tuple[int, int]:
    """Return the rows and the columns of a grid that holds `count` panels."""
    rows = math.ceil(count / _MOST_COLUMNS)
    return rows, math.ceil(count / rows)


def wrapped_panels(ax: Axes | None, count: int, title: str) -> list[Axes]:
    """Return `count` equal panels, in as many rows as they need."""
    rows, columns = wrapped_shape(count)
    size = (max(3.3 * columns, 7.5), 2.6 * rows + 0.6)
    return panels(ax, size, title, shape=(rows, columns), cells=range(count))


def finished(ax: Axes) -> Figure:
    """Return the figure that `ax` is on, which a notebook will show just once."""
    figure = ax.figure.figure  # the whole one, also from within a subfigure
    figure._repr_mimebundle_ = partial(_leave_pyplot, figure)  # type: ignore[attr-defined]
    return figure


def _leave_pyplot(figure: Figure, **_: Any) -> dict[str, Any]:
    """Close a figure that is shown as a cell's value, or it would appear again as an open one."""
    if "inline" in plt.get_backend():
        plt.close(figure)
    return {}
