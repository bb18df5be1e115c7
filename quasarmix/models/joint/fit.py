"""`fit_joint`: one damped random walk, fitted to all of an object's bands and instruments."""

from collections.abc import Sequence
from typing import Any, cast

from quasarmix.core.chains import DEFAULT_MAX_SWEEPS, random_stream
from quasarmix.core.compiled.ahead import compiling_for
from quasarmix.core.exceptions import QuasarmixError, TooFewEpochsError
from quasarmix.core.records import Rejected
from quasarmix.inference import with_warning
from quasarmix.mixture import OutlierPrior
from quasarmix.photometry import ReadOptions, entries_of_one_object
from quasarmix.processes.drw import Prior
from .model import JointModel, job_of
from .result import JointFit
from .settings import JointSettings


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
    period_range: Any = None,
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
    period_range
        As for `fit_drw`. The period is sought in all bands together.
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
    >>> import numpy as np
    >>> import quasarmix as qm
    >>> times = {("g", "A"): np.arange(0, 3000, 20), ("g", "B"): np.arange(5, 3000, 20)}
    >>> curves = qm.simulate_joint(times, offset={"B": 0.3}, seed=1)
    >>> fit = qm.fit_joint(curves, seed=1)
    >>> round(fit.summary()["offset_B"], 1)
    0.3
    """
    settings = JointSettings.of(
        reference_band=reference_band,
        bands=bands,
        offset_scale=offset_scale,
        amplitude_spread=amplitude_spread,
        recipe=recipe,
        errors=errors,
        prior=prior,
        outlier_prior=outlier_prior,
        jitter=jitter,
        nightly=nightly,
        latent_errors=latent_errors,
        period_range=period_range,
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
    job = job_of(entries_of_one_object(curves, reading), settings)
    if isinstance(job, Rejected):
        error_type = TooFewEpochsError if job.too_few else QuasarmixError
        raise error_type(job.message)
    with compiling_for(settings):
        fit = JointModel().fit(job, settings, random_stream(settings.seed))
    return cast(JointFit, with_warning(fit))
