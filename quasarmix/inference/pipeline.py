"""The one way from light curves to a result: check, correct, sample and judge."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, TypeVar

import numpy as np

from quasarmix.core.chains import outlier_mask, run_until_converged
from quasarmix.core.exceptions import TooFewEpochsError, warn
from quasarmix.core.interrupt import deferred_interrupt
from quasarmix.core.records import Row, first_columns
from quasarmix.lightcurve import LightCurve, label
from quasarmix.processes import OutOfRangeError, gaps_of
from quasarmix.signals import remarks_on_moon, weigh_evidence
from .corrections import CorrectedDataset, corrected_dataset
from .dataset import Dataset
from .judge import judged
from .result import CurveFit
from .settings import CurveSettings
from .summary import remarks_of, rest_frame, sampled_columns

Result = TypeVar("Result", bound=CurveFit)


def fit_dataset(
    fit_type: type[Result],
    dataset: Dataset,
    settings: CurveSettings,
    rng: np.random.Generator,
    remarks: Sequence[str] = (),
) -> Result:
    """Fit with chains, drawing all random numbers from `rng`. `remarks` join the row's message."""
    fit = fit_corrected(dataset, settings, partial(_sample, fit_type, rng=rng))
    return finished(fit, remarks)


def fit_corrected(
    dataset: Dataset, settings: CurveSettings, method: Callable[[Any, Any], Result]
) -> Result:
    """Check the dataset, make the corrections that the settings ask for, and apply `method`.

    The method takes a dataset and settings, and returns their fit: by chains, or an estimate.
    """
    dataset.check(settings.min_epochs)
    if not settings.corrects:
        return method(dataset, settings)
    correction = corrected_dataset(dataset, settings)
    _check_nights(correction.dataset.whole, settings.min_epochs)
    try:
        inner = method(correction.dataset, settings.uncorrected)
    except OutOfRangeError:
        dataset.problem(settings)  # raises it again, naming the input's rows and not their nights
        raise
    return _of_original_epochs(inner, dataset, settings, correction)


def finished(fit: Result, remarks: Sequence[str] = ()) -> Result:
    """Complete a fit's row with the tests for departures from the model, and with its message."""
    dataset = fit._dataset
    # The dataset's own doubts come first, since a batch shortens a long message.
    messages = [*dataset.remarks(), *remarks]
    if fit.settings.nightly:
        messages += remarks_on_moon(dataset.curves)
    messages += dataset.whole.origin.warnings
    fit._summary["message"] = "; ".join(messages)
    fit._summary |= fit.departures()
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
        row |= rest_frame(row, whole.redshift)
    return row


def _sample(
    fit_type: type[Result], dataset: Dataset, settings: CurveSettings, rng: np.random.Generator
) -> Result:
    """Run chains until they converge, and judge the result."""
    problem = dataset.problem(settings)
    visits = dataset.visits
    first_look = weigh_evidence(problem.curve._replace(gap=gaps_of(visits.time)))

    with deferred_interrupt():
        sampler = problem.sampler(settings, first_look.peak, rng)
        monitored = dataset.monitored(settings)
        run = run_until_converged(
            sampler.sample, monitored, settings, sampler.doubled, sampler.lanes_per_chain
        )
    probability = sampler.outlier_probability()

    row = fitted_row(dataset, settings, sampled_columns(settings, run, probability))
    weighing = dataset.weigh(problem, settings, first_look, sampler, run.posterior, row)
    row = judged(row, visits, weighing, converged=run.converged)
    row |= dataset.own_columns(run.posterior)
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
