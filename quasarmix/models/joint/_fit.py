"""From one object's curves and options to a finished joint fit."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from quasarmix.core.arguments import replaced, taken_from
from quasarmix.core.chains import DEFAULT_MAX_SWEEPS, random_stream, run_until_converged
from quasarmix.core.exceptions import QuasarmixError, TooFewEpochsError, naming
from quasarmix.core.interrupt import deferred_interrupt
from quasarmix.core.records import Job, Rejected, first_columns
from quasarmix.lightcurve import LightCurve, check_epoch_count
from quasarmix.mixture import OutlierPrior
from quasarmix.photometry import ReadOptions, combined, entries_of_one_object, matching
from ..drw._evidence import weigh_evidence
from ..drw._fit import by_epoch, check_curve, check_nights, with_warning
from ..drw._flags import flags_of
from ..drw._moon import remarks_on_moon
from ..drw._noise import corrected
from ..drw._priors import Prior
from ..drw._problem import OutOfRangeError, gaps_of
from ..drw._summary import fitted_row, sampled_columns
from ._data import JointData, with_reference
from ._evidence import evidence_and_pull, visit_times
from ._lags import remarks_on_lags
from ._model import job_of
from ._problem import standardise
from ._result import JointFit
from ._sampler import JointSampler
from ._settings import JointSettings
from ._summary import as_one_curve, blank_row, own_columns


def fit_joint(
    curves: Any,
    *,
    reference_band: str | None = None,
    bands: str | Sequence[str] | None = None,
    offset_scale: float | str = 0.1,
    amplitude_spread: float = 0.5,
    recipe: str | None = None,
    errors: str = "mixture",
    prior: str | Prior | None = None,
    outlier_prior: OutlierPrior | None = None,
    jitter: bool | None = None,
    nightly: bool | None = None,
    latent_errors: bool | None = None,
    chains: int = 4,
    draws: int = 1000,
    warmup: int | None = None,
    thin: int | None = None,
    max_sweeps: int = DEFAULT_MAX_SWEEPS,
    min_epochs: int = 10,
    seed: int | None = None,
    object_id: str | int | None = None,
    instrument_column: str | int | None = None,
    time_column: str | int | None = None,
    value_column: str | int | None = None,
    error_column: str | int | None = None,
    band_column: str | int | None = None,
    id_column: str | int | None = None,
    time_unit: str | None = None,
    table: str | None = None,
    flux: bool = False,
    quality_cuts: bool = True,
) -> JointFit:
    """Fit one damped random walk, with one τ, to all of an object's bands and instruments.

    Each band has its own mean and amplitude. In each band, every instrument has its own jitter,
    and all but the first have an offset and, in flux, a scale. The curves are taken to be
    simultaneous: there is a warning if they lag one another, or are named as lensed images are.

    Parameters
    ----------
    curves
        A path, a table or a `LightCurve`; a list of these, of one object; or a dict of them, whose
        keys name the instruments. Where nothing else names the instruments, each source is one.
    reference_band
        The band of ``mu``, ``sigma`` and ``sf_inf``. By default g, else r, else the fullest.
    bands
        The bands to fit. By default all.
    offset_scale
        The scale in magnitudes of the Cauchy prior of each offset about 0, or ``"free"``.
    amplitude_spread
        The prior standard deviation of each band's ln σ about the mean of all bands.
    errors, prior, outlier_prior, jitter, chains, draws, warmup, thin, max_sweeps, min_epochs, seed
        As for `fit_drw`, but with the survey prior and a jitter by default. `prior` applies to
        the geometric mean of the amplitudes, and `min_epochs` to all bands together.
    recipe, nightly, latent_errors
        As for `fit_drw`, applied to each band of each instrument.
    instrument_column
        The column that names each row's instrument: by default one called ``survey``,
        ``telescope`` or the like. ``"blocks"`` takes the blocks of rows in a text file, and
        ``"none"`` ignores both.
    object_id, time_column, value_column, error_column, band_column, id_column, time_unit, table, \
flux, quality_cuts
        As for `read_light_curve`.

    Raises
    ------
    QuasarmixError
        If an option is invalid, a source cannot be read or holds several objects, the reference
        band is missing, or there are too few epochs.

    Examples
    --------
    >>> import quasarmix as qm
    >>> times = {("g", "A"): np.arange(0, 3000, 20), ("g", "B"): np.arange(5, 3000, 20)}
    >>> curves = qm.simulate_joint(times, offset={"B": 0.3}, seed=1)
    >>> fit = qm.fit_joint(curves, seed=1)
    >>> round(fit.summary()["offset_B"], 1)
    0.3
    """
    given = locals() | {"joint": True}
    settings = JointSettings.of(given)
    job = job_of(entries_of_one_object(curves, taken_from(given, ReadOptions)), settings)
    if isinstance(job, Rejected):
        raise (TooFewEpochsError if job.too_few else QuasarmixError)(job.message)
    return with_warning(fit_job(job, settings, random_stream(settings.seed)))


def fit_job(job: Job, settings: JointSettings, rng: np.random.Generator) -> JointFit:
    """Fit the curves of one object as they were read."""
    with naming(job.source or job.object_id or "the light curves"):
        curves, remarks = combined(job.curves, settings.bands)
    for each in job.left_out:
        if not (settings.bands and each.band) or matching(each.band, list(settings.bands), {}):
            remarks.append(f"left out{f' band {each.band}' * bool(each.band)}: {each.message}")
    return fit_combined(curves, remarks, settings, rng)


def fit_combined(
    curves: Sequence[LightCurve],
    remarks: Sequence[str],
    settings: JointSettings,
    rng: np.random.Generator,
) -> JointFit:
    """Fit curves that `combined` has readied, drawing all random numbers from `rng`."""
    with naming(curves[0].origin.source or curves[0].object_id or "the light curves"):
        check_epoch_count(sum(map(len, curves)))
        data = JointData.of(curves, settings)
    check_curve(replaced(_whole(data), band=""), settings.min_epochs)
    if settings.nightly:
        remarks = [*remarks, *remarks_on_moon(curves)]
    if not settings.corrects:
        fit = _sampled(data, remarks, settings, rng)
    else:
        own = [corrected(lc, settings) for lc in curves]
        nights = JointData.of([each.curve for each in own], with_reference(settings, data))
        check_nights(_whole(nights), settings)
        try:
            basis = _sampled(nights, remarks, settings.uncorrected, rng)
        except OutOfRangeError:
            standardise(data, settings)  # names the rows themselves, and not their nights
            raise
        place, stray = np.empty(len(data.time), np.int64), np.empty(len(data.time))
        for number, each in enumerate(own):
            place[data.in_curve == number] = np.flatnonzero(nights.in_curve == number)[each.place]
            stray[data.in_curve == number] = each.stray
        probability, row = by_epoch(basis, place, stray, _whole(data))
        fit = JointFit(data, settings, basis.posterior, probability, row, (basis, place))
    fit._summary |= fit.departures()
    # A lag comes first, since a batch shortens a long message.
    messages = [*remarks_on_lags(curves), fit._summary["message"]]
    fit._summary["message"] = "; ".join(filter(None, messages))
    return fit


def _whole(data: JointData) -> LightCurve:
    band = data.bands[data.reference]
    whole = as_one_curve(data.curves, data.time, data.value, data.error)
    return replaced(whole, band=band.name, unit=band.unit)


def _sampled(
    data: JointData, remarks: Sequence[str], settings: JointSettings, rng: np.random.Generator
) -> JointFit:
    whole, curves = _whole(data), data.curves
    problem, visits = standardise(data, settings), visit_times(data)
    first_look = weigh_evidence(problem.curve._replace(gap=gaps_of(visits)))
    with deferred_interrupt():
        sampler = JointSampler(problem, settings, first_look, rng)
        run = run_until_converged(
            sampler.sample, _monitored(data, settings), settings, sampler.doubled
        )
    probability = sampler.outlier_probability()
    row = first_columns("", "") | blank_row(settings, curves)
    row |= fitted_row(whole, settings, sampled_columns(run, probability))
    row["message"] = "; ".join([*remarks, *whole.origin.warnings])
    evidence, pull = evidence_and_pull(problem, settings, visits, run.posterior, sampler.trace)
    row |= evidence
    row["flags"] = ",".join(flags_of(replaced(whole, time=visits), run.converged, row, pull))
    return JointFit(
        data, settings, run.posterior, probability, row | own_columns(data, run.posterior)
    )


def _monitored(data: JointData, settings: JointSettings) -> list[str]:
    """τ, and each amplitude, offset and gain; the means too, if bounds may hold them fast."""
    names = [band.names.sigma for band in data.bands]
    names += [band.names.mu for band in data.bands if settings.prior.mu_bounds]
    names += [series.names.offset for series in data.series]
    names += [series.names.gain for series in data.series if data.has_gains]
    return ["tau", *(each[0] for each in names if each)]
