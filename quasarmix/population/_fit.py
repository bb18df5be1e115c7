"""A hierarchical fit of one DRW parameter across the objects of an archive."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from astropy.table import Table

from quasarmix.archive import Archive, Source, opened
from quasarmix.core.arguments import one_of
from quasarmix.core.arrays import Bools, Floats, as_floats
from quasarmix.core.exceptions import QuasarmixError, warn
from quasarmix.lightcurve import describe_dropped, is_redshift, without_faults
from quasarmix.models.drw import EXPLANATIONS, rest_frame
from quasarmix.models.hierarchical import HierarchicalFit, fit_hierarchical, with_origin
from quasarmix.tables import read_keyed_table, rows_in

_PARAMETERS = ("sigma", "tau", "sf_inf", "sigma_rest", "tau_rest")


def fit_population(
    archive: Source,
    parameter: str = "sigma",
    *,
    covariates: str | Iterable[str] = (),
    catalog: Any = None,
    band: str | None = None,
    allow_flags: str | Iterable[str] = (),
    **options: Any,
) -> HierarchicalFit:
    """Fit the natural logarithm of σ or τ across an archive, robustly, against covariates.

    Each object's posterior stands in for a Gaussian measurement: ln of its median, with half the
    width of its 68% interval as the error. That assumes it is close to log-normal and owes little
    to its prior, which holds far better for σ than for τ. Covariates are taken as exact.

    Parameters
    ----------
    archive
        What `fit_batch` wrote: its path, or the open `Archive`.
    parameter
        ``"sigma"``, ``"tau"``, ``"sf_inf"``, or ``"sigma_rest"`` or ``"tau_rest"``, which need a
        ``redshift`` column in the catalogue or the archive.
    covariates
        Names of columns of `catalog`, or else of the archive's summary, such as ``"log_mass"``.
    catalog
        A file, Table or DataFrame with an ``object_id`` column. Only objects in it are used.
    band
        The band to use, where the archive has several.
    allow_flags
        Flags that do not exclude an object. By default any flag does, and a warning says when
        one excludes over half of them. σ is still good under ``"tau_unconstrained"``.
    **options
        `fit_hierarchical`'s ``errors``, priors, sampling options and ``seed``.

    Returns
    -------
    HierarchicalFit
        Its ``labels`` are the IDs of the objects used. Printing it, or ``summary()["dropped"]``,
        tells how many were left out and why.

    Examples
    --------
    >>> import quasarmix as qm
    >>> path = getfixture("tmp_path") / "run.h5"
    >>> qm.fit_batch(qm.example_path("survey.csv"), path, workers=1, seed=1).close()
    >>> truth = qm.example_path("survey_truth.csv")
    >>> fit = fit_population(path, "sigma_rest", covariates="log_mass", catalog=truth, seed=1)
    >>> list(fit.posterior)
    ['beta', 'beta_log_mass', 'A', 'theta', 'nu']
    """
    one_of("parameter", parameter, _PARAMETERS)
    allowed = {
        one_of("allow_flags", flag, EXPLANATIONS) for flag in _names("allow_flags", allow_flags)
    }
    names, observed = _names("covariates", covariates), parameter.removesuffix("_rest")
    needed = names + ["redshift"] * (observed != parameter)
    estimates = [f"{observed}_lo", observed, f"{observed}_hi"]
    table = None if catalog is None else read_keyed_table(catalog, numbers=needed)
    with opened(archive) as fits:
        source = fits.path
        summary = _summary_of_band(fits, band, estimates + _archived(fits, table, needed))
    columns, exclusions = _joined(summary, table, needed)
    exclusions = _unusable(summary, allowed) | exclusions
    lower, middle, upper = (as_floats(name, summary[name]) for name in estimates)
    exclusions["no interval"] = ~((lower > 0) & (lower < upper) & (upper < np.inf))
    used, dropped = without_faults(exclusions)
    if used.sum() < len(names) + 3:
        raise QuasarmixError(
            f"{source}: only {used.sum()} of {len(used)} objects can be used, too few to fit"
            + (f" (left out: {describe_dropped(dropped)})" if dropped else "")
        )
    if len(units := np.unique(summary["unit"][used]).tolist()) > 1 and observed != "tau":
        raise QuasarmixError(f"{source} has {observed} in different units: {', '.join(units)}")
    _warn_of_selection(dropped, len(used))
    value = middle[used]
    if observed != parameter:
        value = rest_frame({"sigma": value, "tau": value}, columns["redshift"][used])[parameter]
    fit = fit_hierarchical(
        np.log(value),
        np.log(upper[used] / lower[used]) / 2,
        covariates={name: columns[name][used] for name in names},
        labels=summary["object_id"][used],
        **options,
    )
    return with_origin(fit, f"y=ln {parameter}", dropped)


def _names(option: str, given: Any) -> list[str]:
    names = [given] if isinstance(given, str) or not np.iterable(given) else list(given)
    if isinstance(given, dict) or not all(isinstance(name, str) for name in names):
        raise QuasarmixError(f"{option} must be a name or a list of names, not {given!r}")
    return list(dict.fromkeys(names))


def _archived(archive: Archive, catalog: Table | None, needed: list[str]) -> list[str]:
    """Return which of the needed columns must come from the archive's summary."""
    listed = [] if catalog is None else catalog.colnames
    stored = archive.read_summary(rows=slice(0)).colnames
    for name in needed:
        if name not in listed + stored:
            advice = f"the catalogue has {', '.join(listed)}" if listed else "give a catalogue"
            raise QuasarmixError(f"no column {name!r} in {archive.path} or a catalogue; {advice}")
    return [name for name in needed if name not in listed]


def _summary_of_band(archive: Archive, band: str | None, extra: list[str]) -> Table:
    """Return one band's rows, and those of files that could not be read as far as a band."""
    names = dict.fromkeys(["object_id", "band", "status", "flags", "unit", *extra])
    summary = archive.read_summary(list(names))
    fitted = summary["status"] == "ok"
    bands = np.unique(summary["band"][fitted]).tolist()
    if len(bands) > 1 if band is None else band not in bands:
        raise QuasarmixError(
            f"{archive.path} has fits in the bands {', '.join(map(repr, bands))}; "
            "choose one of them (band, --band)"
        )
    chosen = bands if band is None else [band]
    return summary[
        np.isin(summary["band"], chosen) | (~fitted & ((summary["band"] == "") | (not bands)))
    ]


def _joined(
    summary: Table, catalog: Table | None, needed: list[str]
) -> tuple[dict[str, Floats], dict[str, Bools]]:
    """Return the needed columns in the summary's order, and the rows that lack them by reason."""
    columns, exclusions = {}, {}
    if catalog is not None:
        rows = rows_in(catalog, summary["object_id"])
        exclusions["not in the catalogue"] = rows < 0
    for name in needed:
        if catalog is not None and name in catalog.colnames:
            column = np.append(as_floats(f"the column {name}", catalog[name]), np.nan)[rows]
        else:
            column = as_floats(f"the column {name}", summary[name])
        columns[name] = column
        exclusions[f"no {name}"] = ~(is_redshift if name == "redshift" else np.isfinite)(column)
    return columns, exclusions


def _unusable(summary: Table, allowed: set[str]) -> dict[str, Bools]:
    flags = np.asarray(summary["flags"])
    flagged = {
        flag: np.strings.find(flags, flag) >= 0 for flag in EXPLANATIONS if flag not in allowed
    }
    return {"not fitted": np.asarray(summary["status"] != "ok")} | flagged


def _warn_of_selection(dropped: dict[str, int], count: int) -> None:
    for flag in EXPLANATIONS:
        if 2 * dropped.get(flag, 0) > count:
            warn(
                f"{dropped[flag]} of {count} objects are left out for the flag {flag}, so the rest "
                "may not be typical; compare a fit that keeps them (allow_flags, --allow-flag)"
            )
