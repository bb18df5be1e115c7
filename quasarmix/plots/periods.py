"""A light curve's best period: the periodogram, and the curve folded at it."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from quasarmix.core.arguments import real_number
from quasarmix.core.arrays import Floats
from quasarmix.core.exceptions import QuasarmixError
from quasarmix.core.fit import outliers_of
from quasarmix.core.records import Row
from quasarmix.inference import SAMPLING_FREQUENCIES, CurveFit, searched_fit
from quasarmix.signals import (
    PeriodRange,
    checked_period_range,
    epochs_to_search,
    power_under,
    sinusoids,
)
from .canvas import finished, one_panel
from .latent import brightness_label
from .points import OUTLIER, bulk_of, dot_style, error_bars, fit_heights
from .style import (
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    VERMILION,
    LegendEntry,
    label_axes,
    legend_above,
    log_scale,
    plain_ticks,
)
from .subject import require_curve_fit, title_of

_PHASE_BINS = 12
_FEWEST_IN_BIN = 3
# A periodogram with more frequencies than this is drawn by the highest of each run of them.
_MOST_POINTS = 4000


def folded(fit: CurveFit, *, period: float | None = None, ax: Axes | None = None) -> Figure:
    """Draw the epochs against their phase, over two cycles, with their medians in bins of phase.

    The slow variations are not subtracted, so they widen the band of points.

    Parameters
    ----------
    fit
        From `fit_drw`, `fit_carma`, `fit_joint` or an archive.
    period
        In days. By default the summary's ``best_period``.
    ax
        Where to draw; by default a new figure.

    Examples
    --------
    >>> import quasarmix as qm
    >>> fit = qm.fit_drw(qm.simulate_drw(range(0, 3000, 30), seed=1), seed=1)
    >>> qm.plots.folded(fit, period=250).axes[0].get_xlabel()
    'phase at a period of 250 days'
    """
    require_curve_fit(fit)
    if period is None:
        period = _row_with_period(fit, None)["best_period"]
    period = real_number("period", period, above=0)
    lc = fit.light_curve
    phase = (lc.time - lc.time[0]) / period % 1
    is_outlier = outliers_of(fit)

    ax = one_panel(ax, (6.4, 4.4), title_of(fit))
    x = np.append(phase, phase + 1)
    y = np.tile(lc.value, 2)
    is_marked = np.tile(is_outlier, 2)
    error_bars(ax, x, y, np.tile(lc.error, 2), color="0.8")
    dots = ax.scatter(x[~is_marked], y[~is_marked], color="0.2", **dot_style(len(x), gid="epochs"))
    entries: list[LegendEntry] = [(dots, "epochs")]
    if is_outlier.any():
        diamonds = ax.scatter(x[is_marked], y[is_marked], color=ORANGE, zorder=4, **OUTLIER)
        entries.append((diamonds, "outliers"))

    centres, medians = _binned(phase[~is_outlier], lc.value[~is_outlier])
    (line,) = ax.plot(np.append(centres, centres + 1), np.tile(medians, 2), "s-", color=BLUE, ms=4)
    line.set(gid="medians", zorder=3)
    entries.append((line, "medians"))

    fit_heights(ax, x, y, bulk_of(lc.value, lc.error), inverted=not lc.is_flux)
    ax.set_xlim(0, 2)
    plain_ticks(ax.yaxis)
    label_axes(ax, f"phase at a period of {period:.6g} days", brightness_label(lc))
    legend_above(ax, entries)
    return finished(ax)


def periodogram(fit: CurveFit, *, period_range: Any = None, ax: Axes | None = None) -> Figure:
    """Draw how much of the variance that a random walk leaves is explained by each period.

    Unlike a plain periodogram it is level for a damped random walk, so a peak at a long period
    means as much as one at a short period. The walk is the one that fits best together with the
    best period, which is marked, as are its aliases and the periods of the day, Moon and year.

    Parameters
    ----------
    fit
        From `fit_drw`, `fit_carma`, `fit_joint` or an archive.
    period_range
        The shortest and the longest period, in days. By default those of the fit's own search.
    ax
        Where to draw; by default a new figure.

    Examples
    --------
    >>> import quasarmix as qm
    >>> fit = qm.fit_drw(qm.simulate_drw(range(0, 3000, 30), seed=1), seed=1)
    >>> qm.plots.periodogram(fit, period_range=(100, 1000)).axes[0].get_xlabel()
    'period (days)'
    """
    require_curve_fit(fit)
    asked = checked_period_range(period_range)
    row = _row_with_period(fit, asked)
    shown = asked or fit.settings.period_range
    if shown and shown[0] == shown[1]:  # one period is shown among its neighbours
        shown = (shown[0] / 2, shown[1] * 2)

    epochs = epochs_to_search(searched_fit(fit, shown).light_curve, shown)
    walk = epochs.fitted_with(*sinusoids(1 / row["best_period"], epochs.time))
    frequency, power = _thinned(*power_under(epochs, walk, shown))

    ax = one_panel(ax, (6.4, 4.4), title_of(fit))
    log_scale(ax, "x")
    ax.plot(1 / frequency, power, color="0.15", lw=0.6, gid="power")
    ax.set_xlim(1 / frequency[-1], 1 / frequency[0])
    ax.set_ylim(0, 1.15 * max(power.max(), 1e-3))
    aliases = [float(text) for text in row["period_aliases"].split(",") if text]
    entries = _mark(ax, [row["best_period"]], f"best, {row['best_period']:.4g} d", VERMILION, "v")
    entries += _mark(ax, aliases, "aliases", GREEN, "x")
    sampling = [1 / each for frequencies in SAMPLING_FREQUENCIES.values() for each in frequencies]
    entries += _mark(ax, sampling, "day, Moon, year", GREY, "|")
    label_axes(ax, "period (days)", "share of the variance explained")
    legend_above(ax, entries)
    return finished(ax)


def _row_with_period(fit: CurveFit, period_range: PeriodRange | None) -> Row:
    """Return the summary's columns of the period, which are found anew if the row lacks them."""
    searched_fit(fit, period_range)  # refuses a curve with too few nights
    row = fit.summary()
    if period_range or not np.isfinite(row.get("period_amplitude", np.nan)):
        row = fit.departures(period_range=period_range)
    if not np.isfinite(row["best_period"]):
        raise QuasarmixError(f"{fit._observations.name} has no period to draw")
    return row


def _binned(phase: Floats, value: Floats) -> tuple[Floats, Floats]:
    """Return the median phase and value of each bin that has enough epochs."""
    bins = (phase * _PHASE_BINS).astype(int)
    filled = np.flatnonzero(np.bincount(bins, minlength=1) >= _FEWEST_IN_BIN)
    centres = [np.median(phase[bins == number]) for number in filled]
    medians = [np.median(value[bins == number]) for number in filled]
    return np.array(centres), np.array(medians)


def _thinned(frequency: Floats, power: Floats) -> tuple[Floats, Floats]:
    """Keep the highest and the lowest point in each of many narrow bins of ln frequency."""
    if len(frequency) <= _MOST_POINTS:
        return frequency, power
    edges = np.geomspace(frequency[0], frequency[-1], _MOST_POINTS // 2)
    kept = []
    for run in np.split(np.arange(len(frequency)), np.unique(frequency.searchsorted(edges[1:-1]))):
        if len(run):
            kept += [run[power[run].argmin()], run[power[run].argmax()]]
    places = np.unique(kept)
    return frequency[places], power[places]


def _mark(
    ax: Axes, periods: list[float], label: str, colour: str, marker: str
) -> list[LegendEntry]:
    """Mark the periods that are on the axis along its top, and return any entry of the legend."""
    lowest, highest = ax.get_xlim()
    shown = [period for period in periods if 0.99 * lowest <= period <= 1.01 * highest]
    if not shown:
        return []
    along_top = ax.get_xaxis_transform()
    (marks,) = ax.plot(
        shown, [0.96] * len(shown), marker, color=colour, transform=along_top, gid=label
    )
    return [(marks, label)]
