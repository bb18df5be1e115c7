"""The one way from light curves to a result: check, correct, sample and judge."""

from collections.abc import Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np

from quasarmix.core.chains import excess_probability, outlier_mask, run_until_converged
from quasarmix.core.exceptions import TooFewEpochsError, warn
from quasarmix.core.interrupt import deferred_interrupt
from quasarmix.core.records import Row, first_columns
from quasarmix.core.registry import model_of
from quasarmix.lightcurve import LightCurve, label
from quasarmix.processes import OutOfRangeError, gaps_of
from quasarmix.signals import Evidence, remarks_on_moon, weigh_evidence
from .corrections import CorrectedDataset, corrected_dataset
from .dataset import Dataset
from .result import CurveFit
from .settings import CurveSettings
from .summary import remarks_of

Result = TypeVar("Result", bound=CurveFit)


class Prepared(NamedTuple):
    """All that comes before the chains or an estimate. Where a curve gets both, they share it."""

    #: The epochs and the settings as the user gave them, and any correction that those ask for.
    given_dataset: Dataset
    given_settings: CurveSettings
    correction: CorrectedDataset | None
    #: What is to be fitted, after the correction.
    dataset: Dataset
    settings: Any
    problem: Any
    #: The evidence of the problem's curve, without any jitter.
    first_look: Evidence


def fit_dataset(
    fit_type: type[Result],
    dataset: Dataset,
    settings: CurveSettings,
    rng: np.random.Generator,
    remarks: Sequence[str] = (),
) -> Result:
    """Fit with chains, drawing all random numbers from `rng`. `remarks` join the row's message."""
    prepared = prepare(dataset, settings)
    return finished(sampled(fit_type, prepared, rng), prepared, remarks)


def prepare(dataset: Dataset, settings: CurveSettings) -> Prepared:
    """Check the dataset, make the corrections that the settings ask for, and weigh the evidence."""
    dataset.check(settings.min_epochs)
    correction = None
    to_fit = dataset
    if settings.corrects:
        correction = corrected_dataset(dataset, settings)
        to_fit = correction.dataset
        _check_nights(to_fit.whole, settings.min_epochs)

    uncorrected = settings.uncorrected
    try:
        problem = to_fit.problem(uncorrected)
    except OutOfRangeError:
        if correction:
            dataset.problem(settings)  # raises it again, naming the input's rows and not nights
        raise
    first_look = weigh_evidence(problem.curve._replace(gap=gaps_of(to_fit.visits.time)))
    return Prepared(dataset, settings, correction, to_fit, uncorrected, problem, first_look)


def finished(fit: Result, prepared: Prepared, remarks: Sequence[str] = ()) -> Result:
    """Restate a fit of the `prepared` dataset for the epochs that were given, and complete its row.

    The row gains the tests for departures from the model, its verdicts and its message.
    """
    if prepared.correction:
        fit = _of_original_epochs(
            fit, prepared.given_dataset, prepared.given_settings, prepared.correction
        )
    dataset = fit._dataset
    # The dataset's own doubts come first, since a batch shortens a long message.
    messages = [*dataset.remarks(), *remarks]
    if fit.settings.nightly:
        messages += remarks_on_moon(dataset.curves)
    messages += dataset.whole.origin.warnings
    fit._summary["message"] = "; ".join(messages)

    fit._summary |= fit._departures(prepared.first_look, fit.settings.period_range)
    if fit.settings.reports_excess:
        fit.outlier_probability = excess_probability(fit._error_draws, fit.outlier_probability)
        fit._has_excess_probability = True
    return fit


def with_warning(fit: Result) -> Result:
    """Warn of what the fit's message adds to the warnings that the reader has given already."""
    remarks = remarks_of(fit.light_curve, fit._summary)
    if remarks:
        warn(remarks)
    return fit


def fitted_row(dataset: Dataset, settings: CurveSettings, results: Row) -> Row:
    """Return the row of a fit that has these results, but no evidence, flags or message yet."""
    whole = dataset.whole
    row = first_columns(whole.object_id, whole.band)
    row |= dataset.blank_row(settings, dataset.curves)
    row["unit"] = whole.unit
    row |= results
    if whole.redshift is not None:
        row |= model_of(settings).rest_frame(row, whole.redshift)
    return row


def sampled(fit_type: type[Result], prepared: Prepared, rng: np.random.Generator) -> Result:
    """Run chains until they converge, and judge the result."""
    dataset = prepared.dataset
    settings = prepared.settings
    problem = prepared.problem
    first_look = prepared.first_look

    with deferred_interrupt():
        sampler = problem.sampler(settings, first_look.peak, rng)
        monitored = dataset.monitored(settings)
        run = run_until_converged(
            sampler.sample, monitored, settings, sampler.doubled, sampler.lanes_per_chain
        )
    probability = sampler.outlier_probability()

    row = fitted_row(dataset, settings, dataset.sampled_columns(settings, run, probability))
    row = dataset.judged(problem, settings, first_look, sampler, run, row)
    return fit_type(dataset, settings, run.posterior, probability, row)


def _check_nights(nights: LightCurve, min_epochs: int) -> None:
    """Refuse a curve that averaging by night has left too short."""
    if len(nights) < min_epochs or not nights.baseline:
        raise TooFewEpochsError(
            f"{nights.origin.source or label(nights)}: the epochs make only {len(nights)} nightly "
            f"means, fewer than the {min_epochs} required; lower min_epochs "
            "(--min-epochs), or fit with nightly=False (--no-nightly)"
        )


def _of_original_epochs(
    inner: Result, dataset: Dataset, settings: CurveSettings, correction: CorrectedDataset
) -> Result:
    """Restate the fit of the corrected epochs as a fit of those that the user gave."""
    error_draws = inner._error_draws
    probability = inner.outlier_probability[correction.place]
    if "theta" in error_draws:
        # An epoch is an outlier if its night is one, or if it is one within its night.
        probability = 1 - (1 - probability) * (1 - correction.outlier_within_night)

    row = inner.summary()
    row["n_used"] = len(dataset.whole)
    row["baseline"] = dataset.whole.baseline
    row["n_outliers"] = int(outlier_mask(error_draws, probability).sum())
    return inner._restated(dataset, settings, probability, row, correction.place)
