"""A population's relations, with its objects before and after, and a check of its shape."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from quasarmix.models.population import POWERS, PopulationFit
from .canvas import finished, panels
from .points import OUTLIER, fit_heights
from .style import BLUE, CROWD, ORANGE, SKY, label_axes, legend_above, marker_size
from .subject import outliers_of, require, title_of

_EDGES = np.linspace(-4, 4, 25)


def population(fit: PopulationFit, *, ax: Axes | None = None) -> Figure:
    """Draw ln σ and ln τ against each covariate, for each object alone and given the population.

    With several covariates, the objects are moved along the fitted relation to the mean of the
    others. The last column checks the fit: draws of the members' residuals, in units of the
    scatter, should follow the curve.

    Parameters
    ----------
    fit
        From `fit_population` or an archive.
    ax
        Where to draw; by default a new figure.
    """
    require(fit, PopulationFit)
    columns = max(len(fit.covariate_names), 1) + 1
    size, ratios = (max(3.6 * columns, 9), 6.4), [1.6] * (columns - 1) + [1]
    axes = panels(ax, size, title_of(fit), (2, columns), range(2 * columns), width_ratios=ratios)
    grid = np.linspace(_EDGES[0], _EDGES[-1], 200)
    residuals, weights, density = fit._residuals(grid)
    for row, quantity in enumerate(("sigma", "tau")):
        *own, last = axes[row * columns : (row + 1) * columns]
        for column, panel in enumerate(own):
            entries = _relation(panel, fit, quantity, column)
            if row == column == 0:
                legend_above(panel, entries, columns=3)
        heights = np.histogram(residuals[:, row], _EDGES, weights=weights)[0]
        bars = last.stairs(heights / weights.sum() / np.diff(_EDGES), _EDGES, fill=True, color=SKY)
        (curve,) = last.plot(grid, density, color="black", lw=1)
        label_axes(last, f"residual of ln {'στ'[row]} / scatter", "density")
        if not row:
            legend_above(last, [(bars, "members"), (curve, "model")], columns=1)
    return finished(axes[0])


def _relation(ax: Axes, fit: PopulationFit, quantity: str, column: int) -> list[tuple[Any, str]]:
    """Draw one quantity against one covariate, or in the objects' order if there is none."""
    sample, draws, names = fit._sample, fit.posterior | fit.derived, fit.covariate_names
    slopes = np.array([draws[f"ln_{quantity}_beta_{name}"].ravel() for name in names])
    slopes = slopes.reshape(len(names), fit.posterior["A"].size)
    level = draws[f"ln_{quantity}_beta"].ravel() + sample.origin @ slopes
    parts = (fit.covariates - sample.origin) * np.median(slopes, axis=1)
    others = np.delete(parts, column, axis=1).sum(axis=1) if names else 0.0
    x = fit.covariates[:, column] if names else np.arange(len(sample), dtype=float)
    span = np.linspace(x.min(), x.max(), 40)
    tilt = np.outer(span - sample.origin[column], slopes[column]) if names else 0 * span[:, None]
    low, middle, high = np.quantile(level + tilt, [0.16, 0.5, 0.84], axis=1)
    scatter = np.median(draws[f"ln_{quantity}_scatter"])
    before = sample.curves.alone @ POWERS[quantity] - others
    after, outside = fit._quantiles[:, list(POWERS).index(quantity), 0] - others, outliers_of(fit)
    dots: dict[str, Any] = {"s": marker_size(len(x)) ** 2, "lw": 0, "rasterized": len(x) > CROWD}
    band = ax.fill_between(span, middle - scatter, middle + scatter, color=SKY, alpha=0.3, lw=0)
    alone = ax.scatter(x, before, color="0.6", gid="alone", **dots)
    given = ax.scatter(x[~outside], after[~outside], color=BLUE, marker="s", gid="given", **dots)
    doubt = ax.fill_between(span, low, high, color="black", alpha=0.3, lw=0, zorder=3)
    (line,) = ax.plot(span, middle, color="black", lw=1, zorder=3.5, gid="mean")
    entries: list[tuple[Any, str]] = [(alone, "alone"), (given, "given the population")]
    entries += [((doubt, line), "mean, 68%"), (band, "± scatter")]
    if outside.any():
        style: dict[str, Any] = OUTLIER | {"color": ORANGE, "s": 1.5 * dots["s"] + 6}
        marked = ax.scatter(x[outside], after[outside], gid="outliers", **style)
        entries.append((marked, f"do not belong ({outside.sum():,})"))
    core = np.concatenate([middle - scatter, middle + scatter, np.quantile(before, [0.1, 0.9])])
    entries += fit_heights(ax, x, after, core, reach=0.7)
    ax.set_ylim(min(ax.get_ylim()[0], np.quantile(before, 0.02)), None)
    unit = "σ" if quantity == "sigma" else "τ/days"
    frame = ", rest frame" * bool(sample.frame)
    label_axes(ax, names[column] if names else "light curve (row)", f"ln {unit}{frame}")
    return entries
