"""Several posteriors over each other: the error models, and Gibbs against emcee."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from quasarmix.archive import StoredCheck
from quasarmix.core.exceptions import QuasarmixError
from quasarmix.core.fit import Fit, Parameter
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
    compared = list(fits.values() if isinstance(fits, Mapping) else fits)
    parameters_by_fit = _comparable_parameters(compared)
    if isinstance(fits, Mapping):
        names = [str(name) for name in fits]
    else:
        names = [fit.settings.noise for fit in compared]
    if len(set(names)) < len(names):
        raise QuasarmixError("some fits have the same error model; name them in a dict")

    # Flags that all fits have go in the title, and the others in the legend.
    shared_flags = [
        flag for flag in compared[0].flags if all(flag in fit.flags for fit in compared)
    ]
    title = "; ".join(dict.fromkeys(fit._observations.name for fit in compared))
    if shared_flags:
        title += f"\nFlags of all: {', '.join(shared_flags)}"
    texts = []
    for name, fit in zip(names, compared, strict=True):
        other_flags = [flag for flag in fit.flags if flag not in shared_flags]
        texts.append("\n  ".join([name, *other_flags]))

    styles = _line_styles(compared)
    count = len(parameters_by_fit[0])
    axes = panels(ax, (max(3.3 * count, 8), 3.6), title, shape=(1, count), cells=range(count))
    for column, panel in enumerate(axes):
        overlaid = [of_fit[column] for of_fit in parameters_by_fit]
        lines = [
            draw_density(panel, parameter, **style)
            for parameter, style in zip(overlaid, styles, strict=True)
        ]
        density_axes(panel, overlaid[0])
    legend(axes[-1], list(zip(lines, texts, strict=True)), loc="upper left", bbox_to_anchor=(1, 1))
    return finished(axes[0])


def _comparable_parameters(fits: Sequence[Fit]) -> list[list[Parameter]]:
    """Return each fit's parameters, except those of its noise. They must be the same for all."""
    parameters_by_fit = []
    label_rows = set()
    for fit in fits:
        shown = [parameter for parameter in parameters(fit).values() if not parameter.is_noise]
        parameters_by_fit.append(shown)
        label_rows.add(tuple(parameter.label for parameter in shown))
    if len(label_rows) != 1:
        listed = " and ".join(", ".join(labels) for labels in sorted(label_rows)) or "no fits"
        raise QuasarmixError(f"the fits must have the same parameters and units; found {listed}")
    return parameters_by_fit


def _line_styles(fits: Sequence[Fit]) -> list[dict[str, Any]]:
    """Give an error model the same line in every figure, unless two of these fits share one."""
    numbers = [default_first().index(fit.settings.errors) for fit in fits]
    if len(set(numbers)) < len(numbers):
        numbers = list(range(len(fits)))
    return [line_style(number) for number in numbers]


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
    gibbs = parameters(fit, with_details=True)
    summary = check.summary()
    missing = [name for name in check.posterior if name not in gibbs]
    if missing:
        raise QuasarmixError(f"this is not the fit that was checked: it has no {missing[0]}")

    names = [name for name in gibbs if name in check.posterior]
    title = f"{title_of(fit)}\nGibbs against emcee: {summary['verdict']}"
    axes = wrapped_panels(ax, len(names), title)
    comparisons = summary["parameters"]
    for panel, name in zip(axes, names, strict=True):
        emcee = gibbs[name]._replace(draws=check.posterior[name])
        gibbs_line = draw_density(panel, gibbs[name], **line_style(0))
        emcee_line = draw_density(panel, emcee, **line_style(1))
        density_axes(panel, emcee)
        compared_as = name if name in comparisons else f"ln_{name}"
        if not comparisons[compared_as]["agrees"]:
            caption(panel, "differs", side="right")
    legend_above(axes[0], [(gibbs_line, "Gibbs"), (emcee_line, "emcee")])
    return finished(axes[0])
