"""One page of small light curves. Its figure is used again for each page, which is far quicker."""

import textwrap
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from quasarmix.core.arrays import Floats
from quasarmix.core.display import to_two_digits
from quasarmix.core.fit import outliers_of
from quasarmix.inference import NOT_MEASURED, CurveFit, as_limit, verdict_on
from .latent import mark_flare
from .points import bulk_of, fit_heights
from .style import BLUE, CROWD, GREEN, LITERAL, ORANGE, VERMILION, plain_ticks

_ROWS = 5
_COLUMNS = 3
_A4_LANDSCAPE = (11.7, 8.3)
# The share of a cell's width that a folded curve takes.
_FOLDED_SHARE = 0.3
_GRID_POINTS = 150
_LATENT_DRAWS = 8
_MOST_ERROR_BARS = 300
_LONGEST_LINE = 68
_FOOTER = (
    "Each panel has the brightness against the time in days. σ is in the curve's unit per √day, "
    "and a value in parentheses is not a measurement."
)


class GalleryPage:
    """A grid of cells, each with a light curve and room beside it for the folded curve."""

    size = _ROWS * _COLUMNS

    def __init__(self) -> None:
        self.figure = Figure(figsize=_A4_LANDSCAPE)
        margins = {"left": 0.04, "right": 0.99, "bottom": 0.045, "top": 0.905}
        grid = self.figure.add_gridspec(_ROWS, _COLUMNS, wspace=0.14, hspace=0.68, **margins)
        self._boxes = [grid[cell].get_position(self.figure) for cell in range(self.size)]
        self._curves = [self._new_axes(box.bounds) for box in self._boxes]
        self._folded: list[Axes] = []
        self._title = self.figure.text(0.04, 0.975, "", fontsize=9, va="center", **LITERAL)
        self.figure.text(0.04, 0.008, _FOOTER, fontsize=7)
        self._add_legend()

    def clear(self, title: str) -> None:
        """Begin a new page."""
        self._title.set_text(title)
        for ax in self._curves:
            for artist in [*ax.lines, *ax.collections, *ax.patches, *ax.texts]:
                artist.remove()
            ax.set_visible(False)
        while self._folded:
            self._folded.pop().remove()

    def draw(self, position: int, fit: CurveFit | None, heading: str, remark: str) -> None:
        """Fill one cell. Without a fit it has only the two texts."""
        ax = self._curves[position]
        ax.set_visible(True)
        ax.set_position(self._boxes[position])
        ax.axison = fit is not None
        if fit is None:
            _caption(ax, [heading])
            words = textwrap.fill(remark, _LONGEST_LINE, max_lines=6)
            ax.text(0, 0.9, words, transform=ax.transAxes, fontsize=7, va="top", **LITERAL)
            return

        flags = ", ".join(fit.flags) or "no flags"
        _caption(ax, [heading, ";  ".join(filter(None, [_estimates(fit), remark])), flags])
        _draw_curve(ax, fit)
        if "periodic" in fit.flags:
            left, bottom, width, height = self._boxes[position].bounds
            ax.set_position((left, bottom, (0.98 - _FOLDED_SHARE) * width, height))
            bounds = (left + (1 - _FOLDED_SHARE) * width, bottom, _FOLDED_SHARE * width, height)
            self._folded.append(self._new_axes(bounds))
            _draw_folded(self._folded[-1], fit, ax.get_ylim())

    def _new_axes(self, bounds: tuple[float, float, float, float]) -> Axes:
        ax = self.figure.add_axes(bounds)
        ax.tick_params(labelsize=6, length=2, pad=1)
        for axis in (ax.xaxis, ax.yaxis):
            axis.set_major_locator(MaxNLocator(3, steps=[1, 2, 5, 10]))
            plain_ticks(axis)
            axis.get_offset_text().set_fontsize(6)
        return ax

    def _add_legend(self) -> None:
        keys = {
            "latent curve": Line2D([], [], color=BLUE, lw=1),
            "outlier": Line2D([], [], color=ORANGE, marker="D", ms=4, ls="none"),
            "off scale": Line2D([], [], color=VERMILION, marker="v", ms=4, ls="none"),
            "flare": Patch(color=ORANGE, alpha=0.25, lw=0),
            "ends of the largest change": Line2D([], [], color=GREEN, ls="dotted", lw=1),
        }
        options: dict[str, Any] = {
            "ncols": len(keys),
            "fontsize": 7,
            "frameon": False,
            "loc": "upper right",
        }
        self.figure.legend(list(keys.values()), list(keys), **options)


def _caption(ax: Axes, lines: list[str]) -> None:
    shortened = [
        line if len(line) <= _LONGEST_LINE else f"{line[: _LONGEST_LINE - 1]}…" for line in lines
    ]
    ax.text(
        0, 1.03, "\n".join(shortened), transform=ax.transAxes, fontsize=7, va="bottom", **LITERAL
    )


def _estimates(fit: CurveFit) -> str:
    """Return a text such as "σ = 0.011, τ > 340 d". What is not measured is in parentheses."""
    row = fit.summary()
    texts = []
    for name, symbol in (("sigma", "σ"), ("tau", "τ")):
        value = to_two_digits(row[name])
        if verdict_on(name, row) == NOT_MEASURED:
            value = f"({value})"
        texts.append(f"{symbol} {as_limit(name, row) or f'= {value}'}")
    return f"{', '.join(texts)} d"


def _draw_curve(ax: Axes, fit: CurveFit) -> None:
    lc = fit.light_curve
    is_outlier = outliers_of(fit)
    if len(lc) <= _MOST_ERROR_BARS:
        heights = np.column_stack(
            [lc.value - lc.error, lc.value + lc.error, np.full(len(lc), np.nan)]
        )
        ax.plot(lc.time.repeat(3), heights.ravel(), color="0.75", lw=0.4)
    _dots(ax, lc.time[~is_outlier], lc.value[~is_outlier])
    ax.plot(
        lc.time[is_outlier], lc.value[is_outlier], "D", ms=3, mew=0, color=ORANGE, gid="outliers"
    )

    times = np.linspace(lc.time[0], lc.time[-1], _GRID_POINTS)
    latent = fit.predict(times, draws=_LATENT_DRAWS).mean
    ax.plot(times, latent, color=BLUE, lw=0.8, gid="mean")
    ax.set_xlim(times[0] - 0.02 * lc.baseline, times[-1] + 0.02 * lc.baseline)
    in_view = np.append(latent, bulk_of(lc.value, lc.error))
    fit_heights(ax, lc.time, lc.value, in_view, inverted=not lc.is_flux, reach=1.0)

    mark_flare(ax, fit)
    row = fit.summary()
    for name in ("change_start", "change_end"):
        if np.isfinite(row.get(name, np.nan)):
            ax.axvline(row[name], color=GREEN, ls="dotted", lw=0.8, gid=name)


def _draw_folded(ax: Axes, fit: CurveFit, limits: tuple[float, float]) -> None:
    lc = fit.light_curve
    period = fit.summary()["best_period"]
    is_kept = ~outliers_of(fit)
    _dots(ax, (lc.time[is_kept] - lc.time[0]) / period % 1, lc.value[is_kept])
    ax.set(xlim=(0, 1), ylim=limits, xticks=[], yticks=[])
    ax.set_xlabel(f"folded at {period:.4g} d", fontsize=6, labelpad=2)


def _dots(ax: Axes, x: Floats, y: Floats) -> None:
    size = 2.2 if len(x) < _MOST_ERROR_BARS else 1.4
    ax.plot(x, y, "o", ms=size, mew=0, color="0.15", rasterized=len(x) > CROWD, gid="epochs")
