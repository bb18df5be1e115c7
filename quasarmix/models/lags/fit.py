"""`fit_lags`: the delays between bands, behind emission lines, or between lensed images."""

from collections.abc import Mapping, Sequence
from typing import Any, cast

from quasarmix.core.arguments import real_number, replaced, true_or_false
from quasarmix.core.chains import random_stream
from quasarmix.core.compiled.ahead import compiling_for
from quasarmix.core.exceptions import QuasarmixError, TooFewEpochsError
from quasarmix.core.progress import progress_within_fits
from quasarmix.core.records import Rejected
from quasarmix.inference import with_warning
from quasarmix.mixture import OutlierPrior
from quasarmix.models.joint import job_of
from quasarmix.photometry import ReadOptions
from quasarmix.processes.drw import SurveyPrior
from .model import LagModel
from .names import entries_of
from .result import LagFit
from .settings import DEFAULT_DRAWS, DEFAULT_MAX_SWEEPS, LagSettings


def fit_lags(
    curves: Any,
    *,
    kind: str = "continuum",
    lag_range: Any = None,
    reference: str | None = None,
    redshift: float | None = None,
    bands: str | Sequence[str] | None = None,
    wavelengths: Mapping[str, float] | None = None,
    transfer: str | None = None,
    drift: bool | None = None,
    recipe: str | None = None,
    errors: str = "mixture",
    prior: str | SurveyPrior | None = None,
    outlier_prior: OutlierPrior | None = None,
    jitter: bool | None = None,
    nightly: bool | None = None,
    latent_errors: bool | None = None,
    chains: int = 4,
    draws: int = DEFAULT_DRAWS,
    warmup: int | None = None,
    thin: int | None = None,
    max_sweeps: int = DEFAULT_MAX_SWEEPS,
    min_epochs: int = 10,
    seed: int | None = None,
    progress: bool = True,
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
) -> LagFit:
    """Measure by how many days each of an object's curves follows the reference.

    The whole range of lags is searched, so no starting value is needed. A lag is positive if its
    curve is late. The result is flagged ``lag_ambiguous`` or ``no_echo`` if a lag is in doubt.

    Parameters
    ----------
    curves
        Whatever `fit_joint` takes, in flux or in magnitudes. The keys of a dict name the curves,
        and a value may be a list with a source for each instrument. Otherwise the curves are the
        bands or, if there is only one band, the sources.
    kind
        ``"continuum"`` for bands, ``"line"`` for emission lines, or ``"lens"`` for lensed images.
    lag_range
        The lowest and the highest lag to search, in days in the observed frame. By default they
        depend on the kind and on the baseline.
    reference
        The curve that the others follow. By default the first or, among the bands of one table,
        the bluest.
    redshift
        Also report lags in the rest frame. By default that of any curve that has one.
    wavelengths
        Those of the curves in nm, by name, for the power law of continuum lags. Names such as
        ``g``, ``UVW2`` or ``5100`` (in Å) need none.
    transfer, drift
        Override the kind. The transfer functions are ``"sharp"``, ``"symmetric"`` or ``"skewed"``,
        and a `drift` is a slow variation of a curve's own, such as microlensing.
    recipe, errors, prior, outlier_prior, jitter, nightly, latent_errors, chains, draws, warmup, \
thin, max_sweeps, seed
        As for `fit_joint`. The prior must be the survey prior, and `warmup` follows the search.
    min_epochs
        The fewest usable epochs that each curve must have.
    progress
        Show a progress bar on standard error if the fit is slow.
    bands, object_id, instrument_column, time_column, value_column, error_column, band_column, \
id_column, time_unit, table, flux, quality_cuts
        As for `fit_joint`.

    Raises
    ------
    QuasarmixError
        If an option is invalid, a source cannot be read, there are fewer than two curves, or a
        curve is too short or does not overlap the reference at any lag in the range.

    Examples
    --------
    >>> import numpy as np
    >>> import quasarmix as qm
    >>> nights = np.arange(0, 300, 2)
    >>> curves = qm.simulate_lags({"A": nights, "B": nights}, lag=25, error=0.01, seed=1)
    >>> lags = qm.fit_lags(curves, kind="lens", seed=1)
    >>> round(lags.summary()["lag_B"]), lags.flags
    (25, ())
    """
    settings = LagSettings.of(
        kind=kind,
        lag_range=lag_range,
        reference=reference,
        bands=bands,
        wavelengths=wavelengths,
        transfer=transfer,
        drift=drift,
        recipe=recipe,
        errors=errors,
        prior=prior,
        outlier_prior=outlier_prior,
        jitter=jitter,
        nightly=nightly,
        latent_errors=latent_errors,
        chains=chains,
        draws=draws,
        warmup=warmup,
        thin=thin,
        max_sweeps=max_sweeps,
        min_epochs=min_epochs,
        seed=seed,
    )
    reading = ReadOptions(
        keeps_instruments=True,
        object_id=object_id,
        instrument_column=instrument_column,
        time_column=time_column,
        value_column=value_column,
        error_column=error_column,
        band_column=band_column,
        id_column=id_column,
        time_unit=time_unit,
        table=table,
        flux=flux,
        quality_cuts=quality_cuts,
    )
    shown = true_or_false("progress", progress)
    job = job_of(entries_of(curves, reading), settings)
    if isinstance(job, Rejected):
        error_type = TooFewEpochsError if job.too_few else QuasarmixError
        raise error_type(job.message)
    names = [lc.band for lc in job.curves]
    if reference is None and isinstance(curves, Mapping) and str(next(iter(curves))) in names:
        settings = replaced(settings, reference=str(next(iter(curves))))
    if redshift is not None:
        redshift = real_number("redshift", redshift, above=-1)
        job = job._replace(curves=[replaced(lc, redshift=redshift) for lc in job.curves])
    with compiling_for(settings), progress_within_fits(shown=shown):
        fit = LagModel().fit(job, settings, random_stream(settings.seed))
    return cast(LagFit, with_warning(fit))
