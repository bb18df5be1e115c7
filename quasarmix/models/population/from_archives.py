"""A population of σ and τ across the objects of archives."""

import inspect
from collections.abc import Iterable, Mapping, Sequence
from contextlib import ExitStack
from typing import Any

import numpy as np

from quasarmix.archive import Archive, Source, opened
from quasarmix.core.arguments import listed_names, one_of, real_number, spelled
from quasarmix.core.arrays import Floats
from quasarmix.core.exceptions import QuasarmixError, warn
from quasarmix.inference import EXPLANATIONS
from quasarmix.models.hierarchical import (
    HierarchicalFit,
    checked_measurements,
    fit_hierarchical,
    with_origin,
)
from .likelihoods import tabulated
from .sample import POWERS, Curves, Sample
from .selection import Request, Selection, select
from .settings import PopulationSettings

_PARAMETERS = ("sigma", "tau", "sf_inf", "sigma_rest", "tau_rest")


def fit_population(
    archive: Source | Sequence[Source],
    parameter: str = "sigma",
    *,
    covariates: str | Iterable[str] = (),
    covariate_errors: Mapping[str, float | str] | None = None,
    catalog: Any = None,
    band: str | Iterable[str] | None = None,
    method: str = "likelihood",
    allow_flags: str | Iterable[str] = (),
    progress: bool = True,
    **options: Any,
) -> HierarchicalFit:
    """Fit the population of ln σ and ln τ across archives, robustly, against covariates.

    Each object enters through its whole likelihood, which is evaluated afresh from the epochs in
    the archive. So the archive's prior does not matter, and neither does it that few objects can
    bound their own τ. Objects that do not belong go to a broad component with heavy tails.

    Parameters
    ----------
    archive
        What `fit_batch` wrote, of single or joint fits: its path, the open `Archive`, or a list.
    parameter
        What the result leads with: ``"sigma"``, ``"tau"``, ``"sf_inf"``, or ``"sigma_rest"`` or
        ``"tau_rest"``. The last two put the fit in the rest frame, and need a ``redshift`` column.
    covariates
        Names of columns of `catalog`, or else of the archive's summary, such as ``"log_mass"``.
        ``"ln_wavelength"`` needs only a redshift: it is ln of the band's rest-frame wavelength
        over 4000 Å.
    covariate_errors
        The standard errors of covariates, each a number or the name of a column, as in
        ``{"log_mass": 0.4}``. Other covariates are taken as exact.
    catalog
        A file, Table or DataFrame with an ``object_id`` column. Only objects in it are used.
    band
        A band, a list of them or ``"all"``, where there are several. With ``"ln_wavelength"`` the
        default is all. Light curves with the same ID share the weight of one object.
    method
        ``"summary"`` fits each object's median and interval as a Gaussian measurement instead.
        It is quick, but biased for τ.
    allow_flags
        Flags that do not exclude an object from the summary method. The default method keeps
        every object that was fitted.
    progress
        Show progress on standard error.
    **options
        `fit_hierarchical`'s ``errors``, priors, sampling options and ``seed``.

    Returns
    -------
    PopulationFit
        Or from the summary method a plain `HierarchicalFit`. Its ``labels`` are the objects' IDs.
        Printing it, or ``summary()["dropped"]``, tells how many were left out and why.

    Examples
    --------
    >>> import quasarmix as qm
    >>> path = getfixture("tmp_path") / "run.h5"
    >>> qm.fit_batch(qm.example_path("survey.csv"), path, workers=1, seed=1).close()
    >>> truth = qm.example_path("survey_truth.csv")
    >>> fit = fit_population(path, "sigma_rest", covariates="log_mass", catalog=truth, seed=1)
    >>> list(fit.posterior)[:6]
    ['beta', 'beta_log_mass', 'A', 'ln_tau_beta', 'ln_tau_beta_log_mass', 'ln_tau_A']
    """
    one_of("parameter", parameter, _PARAMETERS)
    by_summary = one_of("method", method, ("likelihood", "summary")) == "summary"
    allowed = [
        one_of("allow_flags", f, EXPLANATIONS) for f in listed_names("allow_flags", allow_flags)
    ]
    names = listed_names("covariates", covariates)
    errors = _checked_errors(covariate_errors, names, by_summary)
    inspect.signature(fit_hierarchical).bind(None, None, covariates=None, labels=None, **options)
    settings = PopulationSettings(**options)
    request = Request(
        parameter,
        names,
        [error for error in errors.values() if isinstance(error, str)],
        None if band is None else listed_names("band", band),
        [flag for flag in EXPLANATIONS if by_summary and flag not in allowed],
    )
    with ExitStack() as stack:
        sources = archive if isinstance(archive, list | tuple) and archive else [archive]
        archives = [stack.enter_context(opened(source)) for source in sources]  # type: ignore[arg-type]
        chosen = select(archives, catalog, request)
        _check_units(chosen, archives, is_needed=not parameter.startswith("tau"))
        shift, data = _measured(chosen, parameter, names)
        if by_summary:
            ids, counts = np.unique(data["labels"], return_counts=True)
            if counts.max() > 1:
                raise QuasarmixError(
                    "the summary method takes one light curve of each object, but "
                    f"{ids[counts.argmax()]} has {counts.max()}; choose one band with "
                    + spelled("band")
                )
            fit = fit_hierarchical(**data, **options)
        else:
            from .fit import fit_sample

            measurements, summary = checked_measurements(**data), chosen.summary
            noise = _error_columns(errors, chosen, names)
            alone = np.log(np.column_stack([summary["sigma"], summary["tau"]])) - shift
            surfaces, outliers = tabulated(archives, summary, settings.seed, progress)
            curves = _in_one_unit(Curves._make([*surfaces, alone, shift, noise]), summary["unit"])
            sample = Sample(parameter, measurements, np.asarray(summary["band"]), curves)
            fit = fit_sample(sample, settings, progress)
            is_mixture = any("theta" in each.parameters for each in archives)
            fit._summary["outlying_epochs"] = outliers * is_mixture
    return with_origin(fit, f"y=ln {parameter}", chosen.dropped)


def _checked_errors(given: Any, names: list[str], by_summary: bool) -> dict[str, float | str]:
    if given is not None and not isinstance(given, Mapping):
        raise QuasarmixError(f"covariate_errors must map covariates to errors, not {given!r}")
    if given and by_summary:
        raise QuasarmixError("the summary method cannot allow for errors of covariates")
    errors = dict(given or {})
    for name, error in errors.items():
        if name not in names:
            raise QuasarmixError(f"{name!r} is given an error, but is not among the covariates")
        if not isinstance(error, str) and real_number(f"the error of {name}", error) < 0:
            raise QuasarmixError(f"the error of {name} cannot be negative")
    return errors


def _check_units(chosen: Selection, archives: Sequence[Archive], *, is_needed: bool) -> None:
    units, first_rows = np.unique(chosen.summary["unit"], return_index=True)
    if is_needed and len(units) > 1:
        source = ", ".join(str(archive.path) for archive in archives)
        examples = chosen.summary["object_id"][first_rows]
        raise QuasarmixError(
            f"{source} has sigma in different units: {', '.join(units)} "
            f"(as in the objects {', '.join(examples)}); "
            "give a catalogue of the objects that share one"
        )


def _in_one_unit(curves: Curves, units: Any) -> Curves:
    """Rescale σ so that its median is the same in every unit, which leaves τ as it is."""
    names, groups, counts = np.unique(units, return_inverse=True, return_counts=True)
    if len(names) > 1:
        medians = np.array([np.median(curves.estimate[groups == g, 0]) for g in range(len(names))])
        shift = (medians[counts.argmax()] - medians)[groups]
        for column in (*curves.box.T[2:4], curves.estimate[:, 0], curves.alone[:, 0]):
            column += shift
        warn(
            f"sigma has the units {', '.join(names)}; each was scaled to the median in "
            f"{names[counts.argmax()]}, so use only the results for tau"
        )
    return curves


def _measured(chosen: Selection, parameter: str, names: list[str]) -> tuple[Floats, dict[str, Any]]:
    """Return `Curves.frame_shift`, and the objects' own estimates as `fit_hierarchical`'s data."""
    summary, observed = chosen.summary, parameter.removesuffix("_rest")
    redshift = chosen.columns["redshift"] if observed != parameter else np.zeros(len(summary))
    shift = np.outer(np.log1p(redshift), [-0.5, 1.0])
    lower, middle, upper = (
        np.log(np.asarray(summary[observed + end])) for end in ("_lo", "", "_hi")
    )
    return shift, {
        "y": middle - shift @ POWERS[observed],
        "error": (upper - lower) / 2,
        "covariates": {name: chosen.columns[name] for name in names},
        "labels": summary["object_id"],
    }


def _error_columns(errors: dict[str, Any], chosen: Selection, names: list[str]) -> Floats:
    """Return every covariate's errors, if the covariates vary by more than those explain."""
    noise = np.zeros((len(chosen.summary), len(names)))
    for name, error in errors.items():
        noise[:, names.index(name)] = chosen.columns.get(error, error)
    for name in errors:
        others = [chosen.columns[other] for other in names if other != name]
        design = np.column_stack([np.ones(len(noise)), *others])
        left = chosen.columns[name] - design @ np.linalg.lstsq(design, chosen.columns[name])[0]
        error = noise[:, names.index(name)]
        if error.all() and np.mean((left / error) ** 2) <= 1:
            raise QuasarmixError(
                f"{name} scatters by only {left.std():.2g}"
                f"{' about the other covariates' * bool(others)}, no more than its error of "
                f"{np.median(error):.2g}, so its true slope cannot be measured; leave out a "
                "covariate, or check the error"
            )
    return noise
