"""Several posteriors over each other: the error models, and Gibbs against emcee."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from quasarmix.archive import StoredCheck
from quasarmix.core.exceptions import QuasarmixError
from quasarmix.core.fit import Fit
from quasarmix.crosscheck import CrossCheck
from quasarmix.mixture import default_first
from .canvas import finished, panels, wrapped_panels
from .density import density_axes, draw_density
from .style import caption, legend, legend_above, line_style
from .subject import parameters, require, title_of


def error_models(fits: Iterable[Fit] | Mapping[str, Fit], *, ax: Axes | None = None) -> Figure:
    """Draw the posteriors of several fits over each other, as Tak, Ellis & Ghosh (2019) do.

    The panels are μ, σ and τ or, for hierarchical fits, the coefficients and A.

    Parameters
    ----------
    fits
        Fits of one kind, named after their error models. To compare anything else, such as
        priors or bands, give a dict from names to fits.
    ax
        The subplot to divide into panels; by default a new figure.

    Examples
    --------
    >>> import quasarmix as qm
    >>> lc = qm.simulate_drw(range(0, 3000, 30), outliers=[40], seed=1)
    >>> fits = [qm.fit_drw(lc, errors=errors, seed=1) for errors in ("gaussian", "mixture")]
    >>> [panel.get_xlabel() for panel in qm.plots.error_models(fits).axes]
    ['μ (mag)', 'σ (mag/√day)', 'τ (days)']
    """
    if not isinstance(fits, Iterable):
        raise QuasarmixError(f"give a list or dict of fits to compare, not {type(fits).__name__}")
    chosen = list(fits.values() if isinstance(fits, Mapping) else fits)
    tables = [[p for p in parameters(fit).values() if not p.is_noise] for fit in chosen]
    labels = {tuple(parameter.label for parameter in table) for table in tables}
    if len(labels) != 1:
        found = " and ".join(", ".join(row) for row in sorted(labels)) or "no fits"
        raise QuasarmixError(f"the fits must have the same parameters and units; found {found}")
    names = [*map(str, fits)] if isinstance(fits, Mapping) else [f.settings.noise for f in chosen]
    if len(set(names)) < len(names):
        raise QuasarmixError("some fits have the same error model; name them in a dict")
    # A model has the same line in every figure, and the default one is solid.
    styles: Sequence[int] = [default_first().index(fit.settings.errors) for fit in chosen]
    if len(set(styles)) < len(styles):
        styles = range(len(styles))

    count, title = (
        len(tables[0]),
        "; ".join(dict.fromkeys(fit._observations.name for fit in chosen)),
    )
    shared = [flag for flag in chosen[0].flags if all(flag in fit.flags for fit in chosen)]
    title += f"\nFlags of all: {', '.join(shared)}" if shared else ""
    axes = panels(ax, (max(3.3 * count, 8), 3.6), title, (1, count), range(count))
    for panel, overlaid in zip(axes, zip(*tables, strict=True), strict=True):
        lines = [
            draw_density(panel, parameter, **line_style(style))
            for parameter, style in zip(overlaid, styles, strict=True)
        ]
        density_axes(panel, overlaid[0])
    flagged = [
        name + "".join(f"\n  {flag}" for flag in fit.flags if flag not in shared)
        for name, fit in zip(names, chosen, strict=True)
    ]
    legend(axes[-1], [*zip(lines, flagged, strict=True)], loc="upper left", bbox_to_anchor=(1, 1))
    return finished(axes[0])


def cross_check(check: Any, *, fit: Fit | None = None, ax: Axes | None = None) -> Figure:
    """Draw the Gibbs sampler's posterior of each parameter over emcee's, with the verdict.

    Parameters
    ----------
    check
        The result of `quasarmix.cross_check`, or an archive's ``cross_check``.
    fit
        The fit that was checked. Needed only with an archive's check, which does not hold it.
    ax
        The subplot to divide into panels; by default a new figure.

    Examples
    --------
    >>> import quasarmix as qm
    >>> lc = qm.simulate_drw(range(0, 3000, 30), seed=1)
    >>> check = qm.cross_check(qm.fit_drw(lc, errors="gaussian", seed=1), seed=1, progress=False)
    >>> len(qm.plots.cross_check(check).axes)
    3
    """
    require(check, CrossCheck, StoredCheck)
    if fit is None and isinstance(check, StoredCheck):
        raise QuasarmixError("a check from an archive does not hold its fit; pass that as fit=")
    fit = fit or check.fit
    gibbs, summary = parameters(fit, with_details=True), check.summary()
    if missing := [name for name in check.posterior if name not in gibbs]:
        raise QuasarmixError(f"this is not the fit that was checked: it has no {missing[0]}")
    names = [name for name in gibbs if name in check.posterior]
    title = f"{title_of(fit)}\nGibbs against emcee: {summary['verdict']}"
    axes = wrapped_panels(ax, len(names), title)
    compared = summary["parameters"]
    for panel, name in zip(axes, names, strict=True):
        emcee = gibbs[name]._replace(draws=check.posterior[name])
        lines = [
            draw_density(panel, parameter, **line_style(style))
            for style, parameter in enumerate((gibbs[name], emcee))
        ]
        density_axes(panel, emcee)
        if not compared[name if name in compared else f"ln_{name}"]["agrees"]:
            caption(panel, "differs", side="right")
    legend_above(axes[0], [*zip(lines, ("Gibbs", "emcee"), strict=True)])
    return finished(axes[0])
