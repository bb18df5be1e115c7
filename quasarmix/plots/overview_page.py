"""One page on one fit."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from quasarmix.core.chains import posterior_interval
from quasarmix.core.display import with_interval
from quasarmix.core.fit import Parameter, has_chains
from quasarmix.inference import CurveFit
from quasarmix.models.joint import JointFit
from .bands import amplitudes, draw_bands
from .canvas import finished, panels
from .chains import draw_trace
from .epochs import draw_residual_series, light_curve
from .style import BLUE, GREY, label_axes, legend_above, log_scale
from .subject import parameters, require_curve_fit, title_of
from .variability import structure_function


def overview(fit: CurveFit, *, ax: Axes | None = None) -> Figure:
    """Draw one page: the light curve, residuals, σ and τ, the structure function and the chains.

    This is what ``fit.plot()`` returns. With several bands, their amplitudes take the place of the
    structure function.

    Parameters
    ----------
    fit
        From `fit_drw`, `fit_joint` or an archive.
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
    sigma, tau = shown["sigma"], shown["tau"]
    title = f"{title_of(fit)}\n{_estimate(sigma)};   {_estimate(tau)}"
    bands = len(fit.bands) if isinstance(fit, JointFit) else 1
    cells: list[Any] = [np.s_[row, :] for row in range(bands + 1)]
    heights = [*[1 + 2 / bands] * bands, 1.2, 2.6, *[1] * has_chains(fit)]
    cells += [(row, column) for row in range(bands + 1, len(heights)) for column in (0, 1)]
    size = (9.5, 7.9 + 1.1 * bands + 1.5 * has_chains(fit))
    axes = panels(ax, size, title, (len(heights), 2), cells, height_ratios=heights)
    curve, residuals, joint, structure, *traces = axes[bands - 1 :]
    if isinstance(fit, JointFit):
        draw_bands(axes[:bands], fit, 0)
    else:
        light_curve(fit, ax=curve)
    draw_residual_series(residuals, fit, fit.residuals())
    residuals.set_xlim(curve.get_xlim())
    residuals.sharex(curve)
    curve.set_xlabel("")
    _joint_posterior(joint, sigma, tau, fit.light_curve.baseline)
    if isinstance(fit, JointFit) and bands > 1:
        amplitudes(fit, ax=structure)
    else:
        structure_function(fit, ax=structure)
    for panel, parameter in zip(traces, (sigma, tau), strict=False):
        draw_trace(panel, parameter)
    return finished(curve)


def _estimate(parameter: Parameter) -> str:
    middle, interval = with_interval(*posterior_interval("", parameter.draws).values())
    return f"{parameter.symbol} = {middle} ({interval}) {parameter.unit}"


def _joint_posterior(ax: Axes, sigma: Parameter, tau: Parameter, baseline: float) -> None:
    log_scale(ax, "xy")
    alpha = float(np.clip(1000 / tau.draws.size, 0.02, 1))
    dots = ax.scatter(tau.draws, sigma.draws, s=4, color=BLUE, alpha=alpha, lw=0, rasterized=True)
    (x, *x_ends), (y, *y_ends) = (posterior_interval("", p.draws).values() for p in (tau, sigma))
    x_bar, y_bar = np.abs(np.subtract([x_ends, y_ends], [[x], [y]]))[..., np.newaxis]
    cross = ax.errorbar(x, y, y_bar, x_bar, fmt="o", color="black", mfc="white", ms=4, lw=1.2)
    entries = [(dots, "posterior draws"), (cross, "median, 68%")]
    if tau.draws.max() > baseline:
        entries.append((ax.axvline(baseline, color=GREY, ls="dotted"), "baseline"))
    label_axes(ax, tau.label, sigma.label)
    legend_above(ax, entries)
