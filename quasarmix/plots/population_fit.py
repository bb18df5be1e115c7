"""A population's relations, with its objects before and after, and the residuals about them."""

from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from quasarmix.core.arrays import Floats
from quasarmix.core.fit import outliers_of
from quasarmix.models.population import (
    LARGEST_MISFIT,
    Binned,
    BinnedResiduals,
    PopulationFit,
    in_order_of_wavelength,
    is_rest_frame,
    ln_estimates,
)
from .canvas import finished, panels
from .points import OUTLIER, fit_heights
from .style import (
    BLUE,
    CROWD,
    LITERAL,
    ORANGE,
    SKY,
    VERMILION,
    LegendEntry,
    caption,
    label_axes,
    legend_above,
    line_style,
    marker_of,
    marker_size,
)
from .subject import require, title_of

_QUANTITIES = ("sigma", "tau")
_MOST_TESTS_SHOWN = 8
_SYMBOLS = {"sigma": "ln σ", "tau": "ln τ"}
_AXIS_LABELS = {"sigma": "ln σ", "tau": "ln τ/days"}


class _Relation(NamedTuple):
    """One quantity against one covariate, with the other covariates held at their means."""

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
    others. Under each relation are the members' offsets from it, in bins and by band, which should
    be zero within their errors. The last column has the worst of the tests in ``misfit``, and any
    that failed is red. If the scatter failed to be constant, it is drawn there too.

    Parameters
    ----------
    fit
        From `fit_population` or an archive.
    ax
        Where to draw; by default a new figure.
    """
    require(fit, PopulationFit)
    count = max(len(fit.covariate_names), 1)
    failed_scatter = _failed_scatter(fit)
    cells: list[Any] = [(row, column) for row in range(4) for column in range(count)]
    cells += [(slice(0, 2), count), (slice(2, 4), count)][: 2 if failed_scatter else 1]
    size = (4.0 * count + 4.6, 9.0)
    ratios = {"width_ratios": [1.7] * count + [1], "height_ratios": [2, 1, 2, 1]}
    axes = panels(ax, size, title_of(fit), (4, count + 1), cells, **ratios)

    residuals = [BinnedResiduals(fit, _covariate(fit, column)[1]) for column in range(count)]
    for column in range(count):
        x_label, _ = _covariate(fit, column)
        offsets = residuals[column].of_means()
        for number, quantity in enumerate(_QUANTITIES):
            above = axes[2 * number * count + column]
            below = axes[(2 * number + 1) * count + column]
            below.sharex(above)
            entries = _draw_relation(above, fit, quantity, column)
            bands = _draw_binned(below, offsets[quantity])
            label_axes(below, x_label, f"offset of {_SYMBOLS[quantity]}")
            if number == 0 and column == 0:
                legend_above(above, entries, columns=2)
                if len(bands) > 1:
                    legend_above(below, bands, columns=6)

    _draw_tests(axes[4 * count], fit.misfit)
    if failed_scatter:
        quantity, column = failed_scatter
        x_label, _ = _covariate(fit, column)
        _draw_binned(axes[-1], residuals[column].of_scatter(quantity))
        label_axes(axes[-1], x_label, f"ln(scatter of {_SYMBOLS[quantity]} / fitted scatter)")
    return finished(axes[0])


def _covariate(fit: PopulationFit, column: int) -> tuple[str, Floats]:
    """Return the name and the values of a covariate, or the curves' order if there is none."""
    if fit.covariate_names:
        return fit.covariate_names[column], fit.covariates[:, column]
    return "light curve (row)", np.arange(len(fit.y), dtype=float)


def _failed_scatter(fit: PopulationFit) -> tuple[str, int] | None:
    """Return the quantity and the covariate of the worst test of a scatter, if that failed."""
    sizes = {}
    for quantity in _QUANTITIES:
        for column, name in enumerate(fit.covariate_names):
            sizes[quantity, column] = abs(fit.misfit[f"scatter of ln {quantity} against {name}"])
    failed = [key for key, size in sizes.items() if size > LARGEST_MISFIT]
    return max(failed, key=sizes.__getitem__, default=None)


def _draw_binned(ax: Axes, by_band: dict[str, Binned]) -> list[LegendEntry]:
    """Draw each band's offsets about zero, and return the entries of a legend."""
    ax.axhline(0.0, color="0.6", lw=1)
    entries: list[LegendEntry] = []
    for number, band in enumerate(in_order_of_wavelength(list(by_band))):
        x, offset, error = by_band[band]
        style: dict[str, Any] = {"color": line_style(number)["color"], "marker": marker_of(number)}
        points = ax.errorbar(x, offset, error, ms=3.5, lw=0.8, **style)
        points.lines[0].set_gid(f"offsets {band}")
        entries.append((points, band))
    if by_band:
        # One bin that is hardly measured must not set the scale.
        _, offset, error = np.hstack(list(by_band.values()))
        typical = np.median(error)
        reach = np.max((np.abs(offset) + error)[error <= 3 * typical]) + typical / 2
        ax.set_ylim(-reach or None, reach or None)
    return entries


def _draw_tests(ax: Axes, misfit: dict[str, float]) -> None:
    """Draw a named bar for each of the worst tests, with the very worst at the top."""
    sizes = {name: abs(z) for name, z in misfit.items() if not np.isnan(z)}
    names = sorted(sizes, key=sizes.__getitem__, reverse=True)[:_MOST_TESTS_SHOWN]
    for position, name in enumerate(names):
        has_failed = sizes[name] > LARGEST_MISFIT
        ax.barh(position, sizes[name], height=0.4, color=VERMILION if has_failed else SKY)
        words = name.replace("ln sigma", "ln σ").replace("ln tau", "ln τ")
        weight = "bold" if has_failed else "normal"
        ax.text(0.1, position - 0.25, words, fontsize="x-small", weight=weight, **LITERAL)
    ax.axvline(LARGEST_MISFIT, color="0.6", ls="dashed", lw=1, zorder=0)
    ax.set_xlim(0, 1.1 * max([LARGEST_MISFIT, *sizes.values()]))
    ax.set_ylim(_MOST_TESTS_SHOWN - 0.5, -0.8)
    ax.set_yticks([])
    label_axes(ax, "misfit (standard deviations)")

    failures = sum(size > LARGEST_MISFIT for size in sizes.values())
    verdict = f"{failures} of {len(sizes)} tests failed" if failures else "no test failed"
    caption(ax, verdict if sizes else "too few objects to test the fit")


def _relation(fit: PopulationFit, quantity: str, column: int) -> _Relation:
    """Return one quantity against one covariate, or in the curves' order if there is none."""
    draws = fit.posterior | fit.derived
    intercept = draws[f"ln_{quantity}_beta"].ravel()
    scatter = float(np.median(draws[f"ln_{quantity}_scatter"]))
    alone, given_population = ln_estimates(fit, quantity)
    names = fit.covariate_names

    _, x = _covariate(fit, column)
    line_x = np.linspace(x.min(), x.max(), 40)
    if not names:
        level = np.tile(intercept, (len(line_x), 1))
        return _Relation(x, alone, given_population, line_x, level, scatter)

    slopes = np.array([draws[f"ln_{quantity}_beta_{name}"].ravel() for name in names])
    means = fit.covariates.mean(axis=0)
    height_at_means = intercept + means @ slopes
    contributions = (fit.covariates - means) * np.median(slopes, axis=1)
    of_other_covariates = np.delete(contributions, column, axis=1).sum(axis=1)
    return _Relation(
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
    label_axes(ax, "", y_label)
    return entries
