"""The overview: the main plots of a light curve's fit, on one page."""

from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from quasarmix.core.chains import posterior_interval
from quasarmix.core.display import with_interval
from quasarmix.core.fit import Parameter, has_chains
from quasarmix.core.records import Row
from quasarmix.inference import CurveFit, as_limit
from .bands import amplitudes, draw_bands
from .canvas import finished, panels
from .chains import draw_trace
from .epochs import draw_residual_series, light_curve
from .periods import folded, periodogram
from .style import BLUE, GREY, label_axes, legend_above, log_scale
from .subject import bands_of, parameters, require_curve_fit, title_of
from .variability import structure_function

_IN_TITLE = ("sigma", "tau", "tau_short")


class _Page(NamedTuple):
    """The panels of an overview, from the top."""

    curves: list[Axes]
    residuals: Axes
    sigma_tau: Axes
    variability: Axes
    #: The panels of the periodogram and of the folded curve, if a period is flagged.
    period: list[Axes]
    #: The panels of σ's and τ's chains, or none for a fit without chains.
    traces: list[Axes]


def overview(fit: CurveFit, *, ax: Axes | None = None) -> Figure:
    """Draw one page: the light curve, residuals, σ and τ, the structure function and the chains.

    This is what ``fit.plot()`` returns. With several bands, their amplitudes take the place of the
    structure function. A fit that is flagged ``periodic`` also gets its periodogram and its folded
    curve.

    Parameters
    ----------
    fit
        From `fit_drw`, `fit_carma`, `fit_joint` or an archive.
    ax
        The subplot to divide into panels; by default a new figure.

    Examples
    --------
    >>> import quasarmix as qm
    >>> fit = qm.fit_drw(qm.simulate_drw(range(0, 3000, 30), seed=1), seed=1)
    >>> qm.plots.overview(fit).savefig(getfixture("tmp_path") / "fit.png")
    """
    require_curve_fit(fit)
    shown = parameters(fit)
    sigma = shown["sigma"]
    tau = shown["tau"]
    band_count = len(bands_of(fit))
    estimates = [_estimate_text(shown[name], fit.summary()) for name in _IN_TITLE if name in shown]
    is_periodic = "periodic" in fit.flags
    if is_periodic:
        estimates.append(f"period {fit.summary()['best_period']:.4g} days")
    title = f"{title_of(fit)}\n{';   '.join(estimates)}"
    page = _lay_out(
        ax,
        title,
        curve_count=max(band_count, 1),
        with_period=is_periodic,
        with_traces=has_chains(fit),
    )

    if band_count:
        draw_bands(page.curves, fit)
    else:
        light_curve(fit, ax=page.curves[0])
    lowest_curve = page.curves[-1]
    draw_residual_series(page.residuals, fit, fit.residuals())
    page.residuals.set_xlim(lowest_curve.get_xlim())
    page.residuals.sharex(lowest_curve)
    lowest_curve.set_xlabel("")

    _draw_sigma_against_tau(page.sigma_tau, sigma, tau, fit.light_curve.baseline)
    if band_count > 1:
        amplitudes(fit, ax=page.variability)
    else:
        structure_function(fit, ax=page.variability)
    if is_periodic:
        periodogram(fit, ax=page.period[0])
        folded(fit, ax=page.period[1])
    for panel, parameter in zip(page.traces, (sigma, tau), strict=False):
        draw_trace(panel, parameter)
    return finished(lowest_curve)


def _lay_out(
    ax: Axes | None, title: str, *, curve_count: int, with_period: bool, with_traces: bool
) -> _Page:
    """Give each curve and the residuals a whole row, and put the other panels in pairs."""
    whole_rows = curve_count + 1
    row_heights = [1 + 2 / curve_count] * curve_count + [1.2, 2.6]
    page_height = 7.9 + 1.1 * curve_count
    if with_period:
        row_heights.append(2.0)
        page_height += 2.6
    if with_traces:
        row_heights.append(1)
        page_height += 1.5

    cells: list[Any] = [np.s_[row, :] for row in range(whole_rows)]
    for row in range(whole_rows, len(row_heights)):
        cells += [(row, 0), (row, 1)]
    shape = (len(row_heights), 2)
    axes = panels(ax, (9.5, page_height), title, shape, cells, height_ratios=row_heights)
    residuals, sigma_tau, variability, *others = axes[curve_count:]
    period_count = 2 if with_period else 0
    period = others[:period_count]
    return _Page(
        axes[:curve_count], residuals, sigma_tau, variability, period, others[period_count:]
    )


def _estimate_text(parameter: Parameter, row: Row) -> str:
    if limit := as_limit(parameter.name, row):
        return f"{parameter.symbol} {limit} {parameter.unit}"
    median, lower, upper = posterior_interval("", parameter.draws).values()
    value, interval = with_interval(median, lower, upper)
    return f"{parameter.symbol} = {value} ({interval}) {parameter.unit}"


def _draw_sigma_against_tau(ax: Axes, sigma: Parameter, tau: Parameter, baseline: float) -> None:
    log_scale(ax, "xy")
    alpha = float(np.clip(1000 / tau.draws.size, 0.02, 1))
    dots = ax.scatter(tau.draws, sigma.draws, s=4, color=BLUE, alpha=alpha, lw=0, rasterized=True)

    x, x_bar = _median_and_error_bar(tau)
    y, y_bar = _median_and_error_bar(sigma)
    cross = ax.errorbar(
        x, y, xerr=x_bar, yerr=y_bar, fmt="o", color="black", mfc="white", ms=4, lw=1.2
    )

    entries = [(dots, "posterior draws"), (cross, "median, 68%")]
    if tau.draws.max() > baseline:
        line = ax.axvline(baseline, color=GREY, ls="dotted")
        entries.append((line, "baseline"))
    label_axes(ax, tau.label, sigma.label)
    legend_above(ax, entries)


def _median_and_error_bar(parameter: Parameter) -> tuple[float, list[list[float]]]:
    """Return the median, and its distances to the 68% limits as ``errorbar`` takes them."""
    median, lower, upper = posterior_interval("", parameter.draws).values()
    return median, [[abs(lower - median)], [abs(upper - median)]]
