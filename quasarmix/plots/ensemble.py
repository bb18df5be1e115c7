"""The structure function of many light curves, and the ratio of their bands."""

from typing import Any

import numpy as np
from astropy.table import Table
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from quasarmix.core.exceptions import QuasarmixError
from quasarmix.inference import CurveFit
from quasarmix.lightcurve import LightCurve
from quasarmix.models.population import structure_function
from .canvas import finished, panels
from .style import LegendEntry, caption, label_axes, legend, line_style, log_scale, marker_of

_COLUMNS = ("band", "lag", "lag_min", "sf", "sf_error", "noise")
# A ratio with a larger error than this would only stretch the axis.
_LARGEST_RATIO_ERROR = 0.3


def ensemble_structure_function(source: Any, *, ax: Axes | None = None) -> Figure:
    """Draw the structure function of an archive's objects together, by band and by group.

    A point is pale if it is under half of the noise, and is not drawn if it is under its own error.
    Lines show a population's prediction, with its 68% range. With several bands, a lower panel
    shows the ratio of each to the reference band, which would be level if all had one τ. It is
    left out where the noise exceeds the reference band's variations, or its error is over 0.3.

    Parameters
    ----------
    source
        The table that `quasarmix.structure_function` gave for an archive. An archive or a
        population fit is first passed to that function.
    ax
        Where to draw; by default a new figure.
    """
    is_of_one_curve = isinstance(source, LightCurve | CurveFit)
    table = source if isinstance(source, Table) or is_of_one_curve else structure_function(source)
    if is_of_one_curve or not set(_COLUMNS) <= set(table.colnames):
        raise QuasarmixError(
            "this plot needs an archive, a population fit, or the structure function of either, "
            f"not this {type(source).__name__}"
        )

    bands = list(dict.fromkeys(table["band"].tolist()))
    groups = _groups_of(table)
    has_ratio = "ratio" in table.colnames
    # The groups of one band share a panel. With several bands, each group has its own column.
    columns = groups if has_ratio else {"": table}
    rows = 2 if has_ratio else 1
    size = (max(3.6 * len(columns), 6.4), 7.0 if has_ratio else 4.8)
    heights = [2, 1][:rows]
    title = "Ensemble structure function"
    axes = panels(
        ax, size, title, (rows, len(columns)), range(rows * len(columns)), height_ratios=heights
    )

    lag_label = {"rest": "rest-frame lag", "observed": "observed lag"}.get(
        table.meta.get("frame"), "lag"
    )
    for number, (label, own) in enumerate(columns.items()):
        series = {band: own[own["band"] == band] for band in bands} if has_ratio else groups
        panel = axes[number]
        entries = _draw_functions(panel, series, bands[0])
        caption(panel, label)
        unit = table.meta.get("unit")
        label_axes(panel, "", f"structure function ({unit})" if unit else "structure function")
        if number:
            panel.sharex(axes[0])
            panel.sharey(axes[0])
        else:
            legend(panel, entries, loc="upper left")
        if has_ratio:
            panel = axes[len(columns) + number]
            log_scale(panel, "x")
            panel.sharex(axes[0])
            if number:
                panel.sharey(axes[len(columns)])
            _draw_ratios(panel, series, table.meta.get("reference_band", "the reference band"))
        panel.set_xlabel(f"{lag_label} (days)")
    return finished(axes[0])


def _groups_of(table: Table) -> dict[str, Table]:
    """Return the rows of each group, by its label."""
    if "group" not in table.colnames:
        return {"": table}
    by = table.meta.get("by", "")
    labels = dict.fromkeys(table["group"].tolist())
    return {f"{by} {label}".strip(): table[table["group"] == label] for label in labels}


def _draw_functions(ax: Axes, series: dict[str, Table], unnamed: str) -> list[LegendEntry]:
    """Draw each series' points and any prediction, and return the legend's entries."""
    log_scale(ax, "xy")
    entries: list[LegendEntry] = []
    has_model = False
    for number, (label, rows) in enumerate(series.items()):
        colour = line_style(number)["color"]
        style: dict[str, Any] = {"color": colour, "marker": marker_of(number), "ms": 4, "lw": 1}
        is_clear = rows["sf"] > rows["noise"] / 2
        faint = rows[~is_clear & (rows["sf"] > rows["sf_error"])]
        ax.errorbar(faint["lag"], faint["sf"], faint["sf_error"], ls="none", alpha=0.25, **style)
        clear = rows[is_clear & (rows["sf"] > rows["sf_error"])]
        points = ax.errorbar(clear["lag"], clear["sf"], clear["sf_error"], ls="none", **style)
        points.lines[0].set_gid(f"data {label}")
        entries.append((points, label or unnamed or "data"))
        if "model" in rows.colnames and np.isfinite(rows["model"]).any():
            has_model = True
            ax.fill_between(
                rows["lag"], rows["model_lo"], rows["model_hi"], color=colour, alpha=0.2, lw=0
            )
            ax.plot(rows["lag"], rows["model"], color=colour, lw=1, gid=f"model {label}")
    if has_model:
        (key,) = ax.plot([], [], color="black", lw=1)
        entries.append((key, "population"))
    return entries


def _draw_ratios(ax: Axes, series: dict[str, Table], reference: str) -> None:
    ax.axhline(1.0, color="0.6", lw=1)
    # Among small variations, the errors that a night's bands share would decide the ratio.
    of_reference = series.get(reference)
    for number, (band, rows) in enumerate(series.items()):
        is_shown = (rows["ratio_error"] > 0) & (rows["ratio_error"] < _LARGEST_RATIO_ERROR)
        if of_reference is not None:
            is_noisy = of_reference["sf"] < of_reference["noise"]
            is_shown &= ~np.isin(rows["lag_min"], of_reference["lag_min"][is_noisy])
        shown = rows[is_shown]
        style: dict[str, Any] = {"color": line_style(number)["color"], "marker": marker_of(number)}
        points = ax.errorbar(
            shown["lag"], shown["ratio"], shown["ratio_error"], ms=4, lw=1, **style
        )
        points.lines[0].set_gid(f"ratio {band}")
    label_axes(ax, "", f"ratio to {reference}")
