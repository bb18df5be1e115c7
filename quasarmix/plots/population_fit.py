"""A population's relations, with its objects before and after, and a check of its shape."""

from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from quasarmix.core.arrays import Floats
from quasarmix.core.fit import outliers_of
from quasarmix.models.population import PopulationFit, is_rest_frame, ln_estimates, member_residuals
from .canvas import finished, panels
from .points import OUTLIER, fit_heights
from .style import BLUE, CROWD, ORANGE, SKY, label_axes, legend_above, marker_size
from .subject import require, title_of

# The bins of the residuals, in units of the scatter.
_EDGES = np.linspace(-4, 4, 25)
_RESIDUAL_LABELS = {"sigma": "residual of ln σ / scatter", "tau": "residual of ln τ / scatter"}
_AXIS_LABELS = {"sigma": "ln σ", "tau": "ln τ/days"}


class _Relation(NamedTuple):
    """One quantity against one covariate, with the other covariates held at their means."""

    x_label: str
    #: Each curve's position, and its estimates alone and given the population.
    x: Floats
    alone: Floats
    given_population: Floats
    #: The positions along the fitted line, and draws of its height, of shape (position, draw).
    line_x: Floats
    line_draws: Floats
    scatter: float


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
    relation_count = max(len(fit.covariate_names), 1)
    columns = relation_count + 1
    size = (max(3.6 * columns, 9), 6.4)
    ratios = [1.6] * relation_count + [1]
    axes = panels(ax, size, title_of(fit), (2, columns), range(2 * columns), width_ratios=ratios)

    grid = np.linspace(_EDGES[0], _EDGES[-1], 200)
    residuals = member_residuals(fit, grid)
    for row, quantity in enumerate(("sigma", "tau")):
        *relation_panels, check_panel = axes[row * columns : (row + 1) * columns]
        for column, panel in enumerate(relation_panels):
            entries = _draw_relation(panel, fit, quantity, column)
            if row == 0 and column == 0:
                legend_above(panel, entries, columns=3)

        counts, _ = np.histogram(residuals.draws[:, row], _EDGES, weights=residuals.weights)
        density = counts / residuals.weights.sum() / np.diff(_EDGES)
        bars = check_panel.stairs(density, _EDGES, fill=True, color=SKY)
        (curve,) = check_panel.plot(grid, residuals.model_density, color="black", lw=1)
        label_axes(check_panel, _RESIDUAL_LABELS[quantity], "density")
        if row == 0:
            legend_above(check_panel, [(bars, "members"), (curve, "model")], columns=1)
    return finished(axes[0])


def _relation(fit: PopulationFit, quantity: str, column: int) -> _Relation:
    """Return one quantity against one covariate, or in the curves' order if there is none."""
    draws = fit.posterior | fit.derived
    intercept = draws[f"ln_{quantity}_beta"].ravel()
    scatter = float(np.median(draws[f"ln_{quantity}_scatter"]))
    alone, given_population = ln_estimates(fit, quantity)
    names = fit.covariate_names

    x = fit.covariates[:, column] if names else np.arange(len(fit.y), dtype=float)
    line_x = np.linspace(x.min(), x.max(), 40)
    if not names:
        level = np.tile(intercept, (len(line_x), 1))
        return _Relation("light curve (row)", x, alone, given_population, line_x, level, scatter)

    slopes = np.array([draws[f"ln_{quantity}_beta_{name}"].ravel() for name in names])
    means = fit.covariates.mean(axis=0)
    height_at_means = intercept + means @ slopes
    contributions = (fit.covariates - means) * np.median(slopes, axis=1)
    of_other_covariates = np.delete(contributions, column, axis=1).sum(axis=1)
    return _Relation(
        x_label=names[column],
        x=x,
        alone=alone - of_other_covariates,
        given_population=given_population - of_other_covariates,
        line_x=line_x,
        line_draws=height_at_means + np.outer(line_x - means[column], slopes[column]),
        scatter=scatter,
    )


def _draw_relation(
    ax: Axes, fit: PopulationFit, quantity: str, column: int
) -> list[tuple[Any, str]]:
    """Draw a `_relation`, and return the entries of its legend."""
    relation = _relation(fit, quantity, column)
    x = relation.x
    y = relation.given_population
    is_outsider = outliers_of(fit)
    low, mean, high = np.quantile(relation.line_draws, [0.16, 0.5, 0.84], axis=1)
    band_bottom = mean - relation.scatter
    band_top = mean + relation.scatter

    dots: dict[str, Any] = {"s": marker_size(len(x)) ** 2, "lw": 0, "rasterized": len(x) > CROWD}
    band = ax.fill_between(relation.line_x, band_bottom, band_top, color=SKY, alpha=0.3, lw=0)
    alone = ax.scatter(x, relation.alone, color="0.6", gid="alone", **dots)
    members = ax.scatter(
        x[~is_outsider], y[~is_outsider], color=BLUE, marker="s", gid="given", **dots
    )
    interval = ax.fill_between(relation.line_x, low, high, color="black", alpha=0.3, lw=0, zorder=3)
    (line,) = ax.plot(relation.line_x, mean, color="black", lw=1, zorder=3.5, gid="mean")
    entries: list[tuple[Any, str]] = [
        (alone, "alone"),
        (members, "given the population"),
        ((interval, line), "mean, 68%"),
        (band, "± scatter"),
    ]
    if is_outsider.any():
        style: dict[str, Any] = OUTLIER | {"color": ORANGE, "s": 1.5 * dots["s"] + 6}
        outsiders = ax.scatter(x[is_outsider], y[is_outsider], gid="outliers", **style)
        entries.append((outsiders, f"do not belong ({is_outsider.sum():,})"))

    must_show = np.concatenate([band_bottom, band_top, np.quantile(relation.alone, [0.1, 0.9])])
    entries += fit_heights(ax, x, y, must_show, reach=0.7)
    bottom, _ = ax.get_ylim()
    ax.set_ylim(min(bottom, np.quantile(relation.alone, 0.02)), None)

    y_label = _AXIS_LABELS[quantity]
    if is_rest_frame(fit):
        y_label += ", rest frame"
    label_axes(ax, relation.x_label, y_label)
    return entries
