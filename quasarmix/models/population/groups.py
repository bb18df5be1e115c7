"""Populations side by side: one for each band, survey or bin, and whether they agree."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from astropy.table import Table

from quasarmix.archive import Source
from quasarmix.core.chains import posterior_interval
from quasarmix.core.display import html_card, text_card, with_interval
from quasarmix.core.exceptions import QuasarmixError
from quasarmix.core.progress import say
from quasarmix.core.registry import model_of
from quasarmix.core.units import described
from quasarmix.lightcurve import describe_dropped
from .dex import note_on_pivot, round_pivot
from .from_archives import check_likelihoods, fit_rows
from .grouping import groups_of
from .request import FitRequest, checked_request
from .result import PopulationFit
from .selection import SelectedRows, select_rows
from .sources import PopulationSource, opened_sources

#: The chance of saying that groups differ in a quantity when they do not.
_FALSE_ALARM = 0.01


class PopulationGroups:
    """The populations of several groups, as `compare_populations` returns them.

    Attributes
    ----------
    fits : dict
        The `PopulationFit` of each group that could be fitted, by its label. All have one pivot.
    p_values : dict
        For each parameter of the relations in dex, the chance that the groups would differ so much
        if they had one value. It allows for the objects that groups share, as bands do.
    agrees : bool
        Whether the groups agree in the level, the slopes and the scatter of the parameter that was
        asked for. Groups of one population fail this once in a hundred times.
    """

    def __init__(
        self,
        by: str,
        results: Mapping[str, PopulationFit | str],
        dropped: Mapping[str, int],
    ) -> None:
        from .agreement import p_values_of

        self._by = by
        self._results = dict(results)
        self._dropped = dict(dropped)
        self.fits = {name: fit for name, fit in results.items() if isinstance(fit, PopulationFit)}
        self._sample = next(iter(self.fits.values()))._sample
        self._quantities = list(dict.fromkeys([self._sample.quantity, "sigma", "tau"]))
        names = [name for quantity in self._quantities for name in self._names_of(quantity)]
        self.p_values = p_values_of(list(self.fits.values()), names)
        self.agrees = not self._differing(self._sample.quantity)

    def table(self) -> Table:
        """Return a row for each group, with its relations in dex and their 68% intervals.

        The columns are named as in a fit's ``derived``. A group that could not be fitted has NaN,
        and the reason in ``message``.
        """
        rows = []
        for label, fit in self._results.items():
            is_fitted = isinstance(fit, PopulationFit)
            summary = fit.summary() if isinstance(fit, PopulationFit) else {}
            row = {"group": label, "n_objects": summary.get("n_objects", 0)}
            for name in self.p_values:
                for column in (name, f"{name}_lo", f"{name}_hi"):
                    row[column] = summary.get(column, math.nan)
            row["smooth_share"] = summary.get("smooth_share", math.nan)
            row["flags"] = summary.get("flags", "")
            row["message"] = "" if is_fitted else fit
            rows.append(row)
        first = next(iter(self.fits.values()))
        meta = {"by": self._by, "parameter": self._sample.parameter, "pivot": first.pivot}
        return described(Table(rows, meta=meta), model_of(first.settings), data_unit="")

    def __repr__(self) -> str:
        return text_card(*self._report())

    def _repr_html_(self) -> str:
        return html_card(*self._report())

    def _names_of(self, quantity: str) -> list[str]:
        covariates = self._sample.measurements.covariate_names
        slopes = [f"log10_{quantity}_slope_{name}" for name in covariates]
        return [f"log10_{quantity}", *slopes, f"log10_{quantity}_scatter"]

    def _differing(self, quantity: str) -> list[str]:
        """Return the parameters of a quantity's relation in which the groups differ."""
        names = self._names_of(quantity)
        return [name for name in names if self.p_values[name] < _FALSE_ALARM / len(names)]

    def _report(self) -> tuple[str, list[list[str]], list[str]]:
        frame = "rest" if self._sample.is_rest_frame else "observed"
        title = (
            f"Populations by {self._by}, in the {frame} frame; medians, and half of the 68% range"
        )
        summaries = [fit.summary() for fit in self.fits.values()]
        rows = [["", *self.fits, "p"]]
        rows.append(["objects", *(f"{row['n_objects']:,}" for row in summaries), ""])
        levels = [_in_days(fit) for fit in self.fits.values()]
        rows.append(
            ["tau at the pivot, days" if summaries[0]["pivot"] else "tau, days", *levels, ""]
        )
        for name, p_value in self.p_values.items():
            rows.append([name, *(_with_error(row, name) for row in summaries), _p_text(p_value)])
        shares = [row["smooth_share"] for row in summaries]
        rows.append(["flagged smooth", *(f"{x:.1%}" if x == x else "unknown" for x in shares), ""])

        notes = []
        for quantity in self._quantities:
            differing = self._differing(quantity)
            verdict = f"differ in {', '.join(differing)}" if differing else "agree"
            notes.append(f"For {quantity}, the groups {verdict}.")
        if pivot := summaries[0]["pivot"]:
            notes.append(note_on_pivot(pivot))
        for label, fit in self._results.items():
            if isinstance(fit, str):
                notes.append(f"NOT FITTED, {label}: {fit}")
            elif fit.flags:
                notes.append(f"Flags of {label}: {', '.join(fit.flags)}")
        if self._dropped:
            notes.append(
                f"Left out {sum(self._dropped.values())} ({describe_dropped(self._dropped)})"
            )
        return title, rows, notes


def _with_error(row: Mapping[str, Any], name: str) -> str:
    """Write a median and half of its interval, to the same digits."""
    half = (row[f"{name}_hi"] - row[f"{name}_lo"]) / 2
    digits = max(1 - math.floor(math.log10(half)), 0)
    return f"{row[name]:.{digits}f} ± {half:.{digits}f}"


def _p_text(p_value: float) -> str:
    """Write a p-value. The test is not accurate far into its tail."""
    return "<0.0001" if p_value < 1e-4 else f"{p_value:.2g}"


def _in_days(fit: PopulationFit) -> str:
    interval = posterior_interval("tau", 10 ** fit.derived["log10_tau"])
    return with_interval(*interval.values())[0]


def compare_populations(
    archive: Source | PopulationFit | Sequence[Source | PopulationFit],
    parameter: str = "sigma",
    *,
    by: str = "band",
    bins: Any = None,
    covariates: str | Iterable[str] = (),
    covariate_errors: Mapping[str, float | str] | None = None,
    catalog: Any = None,
    band: str | Iterable[str] | None = None,
    pivot: Mapping[str, float] | None = None,
    progress: bool = True,
    **options: Any,
) -> PopulationGroups:
    """Fit a population to each band, survey or bin, and say whether the groups agree.

    A result that changes from band to band, or from one survey to another, is not a property of
    the quasars alone. One fit of all the groups would give their average, and hide that.

    Parameters
    ----------
    archive, parameter, covariates, covariate_errors, catalog, band, pivot, progress, **options
        As for `fit_population`.
    by
        ``"band"``, or a column of the catalogue or of the summary. ``"survey"`` makes a group of
        each archive in a list, unless the catalogue has a column of that name.
    bins
        For a column of numbers, the edges of the bins, or how many bins of equal count to make.
        The default is three, or one for each value if there are at most eight.

    Returns
    -------
    PopulationGroups
        Print it for a table and a verdict.

    Raises
    ------
    QuasarmixError
        As `fit_population` does, or if fewer than two of the groups can be fitted.
    """
    if not isinstance(by, str) or not by:
        raise QuasarmixError(f"by must be the name of a column, not {by!r}")
    request = checked_request(parameter, covariates, covariate_errors, band, pivot, options)
    with opened_sources(archive) as sources:
        check_likelihoods(sources)
        rows = select_rows(sources, catalog, request.rows._replace(by=by))
        groups = groups_of(rows, by, bins)
        if len(groups) < 2:
            raise QuasarmixError(
                f"every curve has the same {by}, {next(iter(groups))!r}, so there is nothing "
                "to compare"
            )
        request = request._replace(pivot=_shared_pivot(rows, request))
        results = {}
        for number, (label, is_own) in enumerate(groups.items(), start=1):
            say(f"Group {number} of {len(groups)}: {by} {label}", shown=progress)
            results[label] = _fit_or_reason(sources, rows.subset(is_own), request, progress)

    reasons = [f"{label}: {fit}" for label, fit in results.items() if isinstance(fit, str)]
    if len(results) - len(reasons) < 2:
        raise QuasarmixError(f"fewer than two groups of {by} can be fitted. {'. '.join(reasons)}")
    return PopulationGroups(by, results, rows.dropped)


def _shared_pivot(rows: SelectedRows, request: FitRequest) -> dict[str, float]:
    chosen = {name: round_pivot(rows.columns[name]) for name in request.rows.covariates}
    return chosen | request.pivot


def _fit_or_reason(
    sources: Sequence[PopulationSource], rows: SelectedRows, request: FitRequest, progress: bool
) -> PopulationFit | str:
    """Return a group's fit, or why it has none. The other groups go on."""
    object_count = len(set(rows.summary["object_id"].tolist()))
    if object_count < len(request.rows.covariates) + 3:
        return f"{object_count} objects are too few to fit"
    try:
        return fit_rows(sources, rows, request, progress)
    except QuasarmixError as error:
        return str(error)
