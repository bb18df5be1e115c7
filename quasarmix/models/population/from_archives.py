"""A population of σ and τ across the objects of archives."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from quasarmix.archive import Archive, Source
from quasarmix.core.arguments import listed_names, one_of, spelled
from quasarmix.core.arrays import Floats, read_only
from quasarmix.core.exceptions import QuasarmixError, warn
from quasarmix.inference import EXPLANATIONS
from quasarmix.models.hierarchical import (
    HierarchicalFit,
    Measurements,
    checked_measurements,
    fit_hierarchical,
    with_origin,
)
from .kernels.layout import LN_SIGMA
from .likelihoods import check_epochs, likelihoods_of
from .remembered import archive_paths, remembered_columns
from .request import FitRequest, checked_request
from .result import PopulationFit
from .sample import POWERS, CurveArrays, PopulationSample, Surface
from .selection import RowRequest, SelectedRows, select_rows
from .sources import EarlierPopulation, PopulationSource, opened_sources, shift_ln_sigma

# The observed σ and τ are those of the rest frame times these powers of 1 + z.
_REDSHIFT_POWERS = (-0.5, 1.0)


def fit_population(
    archive: Source | PopulationFit | Sequence[Source | PopulationFit],
    parameter: str = "sigma",
    *,
    covariates: str | Iterable[str] = (),
    covariate_errors: Mapping[str, float | str] | None = None,
    catalog: Any = None,
    band: str | Iterable[str] | None = None,
    pivot: Mapping[str, float] | None = None,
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
        An earlier population fit, or its file, may stand in its place. That is quicker, since its
        likelihoods are used again. It has only the curves that it fitted, and it remembers their
        summary, their redshifts and the columns of its catalogue that it used.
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
        default is all. The intervals allow for what the light curves of one object share.
    pivot
        The values of covariates at which to give the relations in dex, as in ``{"M_i": -25}``.
        By default they are round numbers near the middle of the sample.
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
    request = checked_request(parameter, covariates, covariate_errors, band, pivot, options)
    by_summary = one_of("method", method, ("likelihood", "summary")) == "summary"
    allowed_flags = listed_names("allow_flags", allow_flags)
    for flag in allowed_flags:
        one_of("allow_flags", flag, EXPLANATIONS)

    with opened_sources(archive) as sources:
        if not by_summary:
            check_likelihoods(sources)
            return fit_rows(sources, select_rows(sources, catalog, request.rows), request, progress)

        _check_summary_method(sources, request)
        other_flags = [flag for flag in EXPLANATIONS if flag not in allowed_flags]
        rows = select_rows(sources, catalog, request.rows._replace(excluding_flags=other_flags))
        _check_one_unit(rows, sources, parameter)
    fit = _fit_summaries(rows, request.rows, options)
    return with_origin(fit, f"y=ln {parameter}", rows.dropped)


def check_likelihoods(sources: Sequence[PopulationSource]) -> None:
    """Refuse an archive from which no likelihood of a damped random walk can be made."""
    advice = "fit these objects' medians and intervals with method='summary' (--method summary)"
    for source in sources:
        process = isinstance(source, Archive) and getattr(source.settings, "process", None)
        if isinstance(source, Archive) and process and not process.is_walk:
            raise QuasarmixError(
                f"{source.path} holds {source.model} fits, and a population's likelihood is that "
                f"of damped random walks; give it an archive of those, or {advice}"
            )
    check_epochs(sources, f"make it again with its epochs, or {advice}")


def _check_summary_method(sources: Sequence[PopulationSource], request: FitRequest) -> None:
    if request.errors:
        raise QuasarmixError("the summary method cannot allow for errors of covariates")
    if request.pivot:
        raise QuasarmixError("the summary method gives no relations in dex, so it takes no pivot")
    if any(isinstance(source, EarlierPopulation) for source in sources):
        raise QuasarmixError("the summary method reads archives, and not an earlier population fit")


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


def fit_rows(
    sources: Sequence[PopulationSource], rows: SelectedRows, request: FitRequest, progress: bool
) -> PopulationFit:
    """Tabulate the likelihoods that are not yet known, and fit the population to the tables."""
    from .fit import fit_sample

    summary = rows.summary
    parameter = request.rows.parameter
    _check_one_unit(rows, sources, parameter)
    measurements = _measurements(rows, request.rows)
    covariate_errors = _error_columns(request.errors, rows, request.rows.covariates)
    frame_shift = _frame_shift(rows, parameter)

    surfaces, outlier_law = likelihoods_of(sources, summary, request.settings.seed, progress)
    observed = np.log(np.column_stack([summary["sigma"], summary["tau"]]))
    observed[:, LN_SIGMA] += _rescale_to_one_unit(surfaces, summary["unit"])
    curves = CurveArrays(
        **surfaces._asdict(),
        alone=observed - frame_shift,
        frame_shift=frame_shift,
        covariate_errors=covariate_errors,
    )
    sample = PopulationSample(
        parameter=parameter,
        measurements=measurements,
        bands=np.asarray(summary["band"]),
        curves=curves,
        given_pivot=request.pivot,
        columns=remembered_columns(sources, rows),
        archives=archive_paths(sources),
    )
    fit = fit_sample(sample, request.settings, progress)
    fit._summary["outlying_epochs"] = outlier_law
    with_origin(fit, f"y=ln {parameter}", rows.dropped)
    return fit


def _measurements(rows: SelectedRows, request: RowRequest) -> Measurements:
    """Return the checked covariates and IDs, with the curves' own estimates."""
    data = _own_estimates(rows, request)
    # The errors are only shown. An older fit's file has those of just the parameter that it named.
    stand_ins = np.where(np.isnan(data["error"]), 1.0, data["error"])
    return checked_measurements(**data | {"error": stand_ins})._replace(
        error=read_only(data["error"])
    )


def _check_one_unit(
    rows: SelectedRows, sources: Sequence[PopulationSource], parameter: str
) -> None:
    units, first_rows = np.unique(rows.summary["unit"], return_index=True)
    if len(units) > 1 and not parameter.startswith("tau"):
        name_of_sources = ", ".join(str(source.path) for source in sources)
        examples = rows.summary["object_id"][first_rows]
        raise QuasarmixError(
            f"{name_of_sources} has sigma in different units: {', '.join(units)} "
            f"(as in the objects {', '.join(examples)}); "
            "give a catalogue of the objects that share one"
        )


def _rescale_to_one_unit(surfaces: Surface, units: Any) -> Floats:
    """Give σ the same median in every unit, in place, and return what was added to each ln σ."""
    names, unit_of_curve, counts = np.unique(units, return_inverse=True, return_counts=True)
    if len(names) <= 1:
        return np.zeros(len(units))
    ln_sigma = surfaces.estimate[:, LN_SIGMA]
    medians = np.array([np.median(ln_sigma[unit_of_curve == unit]) for unit in range(len(names))])
    commonest = counts.argmax()
    shift = (medians[commonest] - medians)[unit_of_curve]
    shift_ln_sigma(surfaces, shift)
    warn(
        f"sigma has the units {', '.join(names)}; each was scaled to the median in "
        f"{names[commonest]}, so use only the results for tau"
    )
    return shift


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
    # Exact values would have infinite weight in a mean of ratios, so if there are any, the total
    # scatter is compared with the total error.
    scale = error if error.all() else np.sqrt(np.mean(error**2))
    if error.any() and np.mean((residual / scale) ** 2) <= 1:
        about = " about the other covariates" if others else ""
        raise QuasarmixError(
            f"{name} scatters by only {residual.std():.2g}{about}, no more than its error of "
            f"{np.median(error[error > 0]):.2g}, so its true slope cannot be measured; leave out a "
            "covariate, or check the error"
        )
