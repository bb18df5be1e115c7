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
from quasarmix.core.registry import require_simultaneous
from quasarmix.inference import EXPLANATIONS
from quasarmix.models.hierarchical import (
    HierarchicalFit,
    checked_measurements,
    fit_hierarchical,
    with_origin,
)
from .kernels.layout import FIRST_LN_AMPLITUDE, LAST_LN_AMPLITUDE, LN_SIGMA
from .likelihoods import tabulate_likelihoods
from .sample import POWERS, CurveArrays, PopulationSample
from .selection import RowRequest, SelectedRows, select_rows
from .settings import PopulationSettings

_PARAMETERS = ("sigma", "tau", "sf_inf", "sigma_rest", "tau_rest")
# The observed σ and τ are those of the rest frame times these powers of 1 + z.
_REDSHIFT_POWERS = (-0.5, 1.0)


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
    allowed_flags = listed_names("allow_flags", allow_flags)
    for flag in allowed_flags:
        one_of("allow_flags", flag, EXPLANATIONS)
    names = listed_names("covariates", covariates)
    errors = _checked_errors(covariate_errors, names, by_summary)
    # This raises Python's usual TypeError for an option that `fit_hierarchical` does not take.
    inspect.signature(fit_hierarchical).bind(None, None, covariates=None, labels=None, **options)
    settings = PopulationSettings(**options)

    other_flags = [flag for flag in EXPLANATIONS if flag not in allowed_flags]
    request = RowRequest(
        parameter=parameter,
        covariates=names,
        error_columns=[error for error in errors.values() if isinstance(error, str)],
        bands=None if band is None else listed_names("band", band),
        excluding_flags=other_flags if by_summary else [],
    )
    with ExitStack() as stack:
        sources = archive if isinstance(archive, list | tuple) and archive else [archive]
        archives = [stack.enter_context(opened(source)) for source in sources]  # type: ignore[arg-type]
        for each in archives:
            require_simultaneous(each.settings, f"{each.path}: a population")
        if not by_summary:
            _check_walks(archives)
        rows = select_rows(archives, catalog, request)
        if not parameter.startswith("tau"):
            _check_one_unit(rows, archives)
        if by_summary:
            fit = _fit_summaries(rows, request, options)
        else:
            fit = _fit_likelihoods(archives, rows, request, errors, settings, progress)
    return with_origin(fit, f"y=ln {parameter}", rows.dropped)


def _check_walks(archives: Sequence[Archive]) -> None:
    """Refuse fits of another process, since the likelihoods are those of a damped random walk."""
    for archive in archives:
        process = getattr(archive.settings, "process", None)
        if process and not process.is_walk:
            raise QuasarmixError(
                f"{archive.path} holds {archive.model} fits, and a population's likelihood is that "
                "of damped random walks; give it an archive of those, or fit these objects' "
                "medians and intervals with method='summary' (--method summary)"
            )


def _fit_summaries(
    rows: SelectedRows, request: RowRequest, options: dict[str, Any]
) -> HierarchicalFit:
    """Fit each object's median and interval as a Gaussian measurement."""
    data = _own_estimates(rows, request)
    ids, counts = np.unique(data["labels"], return_counts=True)
    if counts.max() > 1:
        raise QuasarmixError(
            "the summary method takes one light curve of each object, but "
            f"{ids[counts.argmax()]} has {counts.max()}; choose one band with {spelled('band')}"
        )
    return fit_hierarchical(**data, **options)


def _fit_likelihoods(
    archives: Sequence[Archive],
    rows: SelectedRows,
    request: RowRequest,
    errors: dict[str, float | str],
    settings: PopulationSettings,
    progress: bool,
) -> HierarchicalFit:
    """Tabulate each curve's likelihood, and fit the population to the tables."""
    from .fit import fit_sample

    summary = rows.summary
    measurements = checked_measurements(**_own_estimates(rows, request))
    covariate_errors = _error_columns(errors, rows, request.covariates)
    frame_shift = _frame_shift(rows, request.parameter)
    observed = np.log(np.column_stack([summary["sigma"], summary["tau"]]))

    surfaces, outlier_law = tabulate_likelihoods(archives, summary, settings.seed, progress)
    curves = CurveArrays(
        **surfaces._asdict(),
        alone=observed - frame_shift,
        frame_shift=frame_shift,
        covariate_errors=covariate_errors,
    )
    _rescale_to_one_unit(curves, summary["unit"])

    sample = PopulationSample(request.parameter, measurements, np.asarray(summary["band"]), curves)
    fit = fit_sample(sample, settings, progress)
    is_mixture = any("theta" in archive.parameters for archive in archives)
    fit._summary["outlying_epochs"] = outlier_law if is_mixture else ""
    return fit


def _checked_errors(given: Any, names: list[str], by_summary: bool) -> dict[str, float | str]:
    """Return the option ``covariate_errors``, for the covariates `names`."""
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


def _check_one_unit(rows: SelectedRows, archives: Sequence[Archive]) -> None:
    units, first_rows = np.unique(rows.summary["unit"], return_index=True)
    if len(units) > 1:
        source = ", ".join(str(archive.path) for archive in archives)
        examples = rows.summary["object_id"][first_rows]
        raise QuasarmixError(
            f"{source} has sigma in different units: {', '.join(units)} "
            f"(as in the objects {', '.join(examples)}); "
            "give a catalogue of the objects that share one"
        )


def _rescale_to_one_unit(curves: CurveArrays, units: Any) -> None:
    """Rescale σ in place so that its median is the same in every unit. τ is not affected."""
    names, unit_of_curve, counts = np.unique(units, return_inverse=True, return_counts=True)
    if len(names) <= 1:
        return
    ln_sigma = curves.estimate[:, LN_SIGMA]
    medians = np.array([np.median(ln_sigma[unit_of_curve == unit]) for unit in range(len(names))])
    commonest = counts.argmax()
    shift = (medians[commonest] - medians)[unit_of_curve]

    curves.box[:, FIRST_LN_AMPLITUDE] += shift
    curves.box[:, LAST_LN_AMPLITUDE] += shift
    curves.estimate[:, LN_SIGMA] += shift
    curves.alone[:, LN_SIGMA] += shift
    warn(
        f"sigma has the units {', '.join(names)}; each was scaled to the median in "
        f"{names[commonest]}, so use only the results for tau"
    )


def _frame_shift(rows: SelectedRows, parameter: str) -> Floats:
    """Return each curve's observed ln σ and ln τ, less those in the frame of the fit."""
    is_rest_frame = parameter.endswith("_rest")
    redshift = rows.columns["redshift"] if is_rest_frame else np.zeros(len(rows.summary))
    return np.outer(np.log1p(redshift), _REDSHIFT_POWERS)


def _own_estimates(rows: SelectedRows, request: RowRequest) -> dict[str, Any]:
    """Return the archives' estimates of the parameter's logarithm, as `fit_hierarchical`'s data."""
    quantity = request.parameter.removesuffix("_rest")
    lower = np.log(np.asarray(rows.summary[f"{quantity}_lo"]))
    median = np.log(np.asarray(rows.summary[quantity]))
    upper = np.log(np.asarray(rows.summary[f"{quantity}_hi"]))
    return {
        "y": median - _frame_shift(rows, request.parameter) @ POWERS[quantity],
        "error": (upper - lower) / 2,
        "covariates": {name: rows.columns[name] for name in request.covariates},
        "labels": rows.summary["object_id"],
    }


def _error_columns(errors: dict[str, float | str], rows: SelectedRows, names: list[str]) -> Floats:
    """Return the errors of the covariates `names`, of shape (curve, covariate)."""
    columns = np.zeros((len(rows.summary), len(names)))
    for name, error in errors.items():
        position = names.index(name)
        columns[:, position] = rows.columns[error] if isinstance(error, str) else error
        others = [rows.columns[other] for other in names if other != name]
        _check_true_scatter(name, rows.columns[name], columns[:, position], others)
    return columns


def _check_true_scatter(name: str, values: Floats, error: Floats, others: list[Floats]) -> None:
    """Refuse a covariate whose errors explain all of its scatter about the other covariates."""
    design = np.column_stack([np.ones(len(values)), *others])
    residual = values - design @ np.linalg.lstsq(design, values)[0]
    if error.all() and np.mean((residual / error) ** 2) <= 1:
        about = " about the other covariates" if others else ""
        raise QuasarmixError(
            f"{name} scatters by only {residual.std():.2g}{about}, no more than its error of "
            f"{np.median(error):.2g}, so its true slope cannot be measured; leave out a "
            "covariate, or check the error"
        )
