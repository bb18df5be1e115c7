"""`fit_batch`, the public function that gathers the options of a batch and runs it."""

from collections.abc import Sequence
from typing import Any

from quasarmix.archive import Archive
from quasarmix.core.choice import choose, fitting_options
from quasarmix.core.files import PathLike
from quasarmix.inference import CurveOptions
from quasarmix.mixture import OutlierPrior
from quasarmix.photometry import ReadOptions
from quasarmix.processes.drw import Prior
from .planning.shard import Shard
from .run import Batch
from .running.fitter import BATCH_DRAWS


def fit_batch(
    inputs: Any,
    output: PathLike,
    *,
    model: str | None = None,
    band: str | None = None,
    recipe: str | None = None,
    errors: str = "mixture",
    prior: str | Prior | None = None,
    outlier_prior: OutlierPrior | None = None,
    jitter: bool | None = None,
    nightly: bool | None = None,
    latent_errors: bool | None = None,
    period_range: Any = None,
    chains: int = 4,
    draws: int = BATCH_DRAWS,
    warmup: int | None = None,
    thin: int | None = None,
    max_sweeps: int | None = None,
    min_epochs: int = 10,
    seed: int | None = None,
    method: str = "gibbs",
    screen: bool = False,
    keep_epochs: bool = True,
    time_column: str | int | None = None,
    value_column: str | int | None = None,
    error_column: str | int | None = None,
    band_column: str | int | None = None,
    id_column: str | int | None = None,
    time_unit: str | None = None,
    table: str | None = None,
    flux: bool = False,
    quality_cuts: bool = True,
    joint: bool = False,
    bands: str | Sequence[str] | None = None,
    reference_band: str | None = None,
    offset_scale: float | str | None = None,
    amplitude_spread: float | None = None,
    instrument_column: str | int | None = None,
    catalog: Any = None,
    workers: int | None = None,
    scheduler: Any = None,
    shard: tuple[int, int] | str | None = None,
    update: bool = False,
    overwrite: bool = False,
    progress: bool = True,
    **model_options: Any,
) -> Archive:
    """Fit every light curve of the inputs, and return the open archive.

    An object that cannot be read or fitted gets a row with its status and message. The same call
    resumes a run that was stopped. An object's draws depend on the seed, its ID and its band alone.

    Parameters
    ----------
    inputs
        One of these, or an iterable of them: a file, a folder, a glob pattern, ``"@list.txt"``
        for a file of paths, a table in memory, or a `LightCurve`.
    output
        An HDF5 file, or a folder (``"run/"``) in which to leave the parts unmerged.
    model
        ``"drw"`` (the default) fits each band on its own, as `fit_drw` does. ``"joint"`` fits all
        of an object's bands and instruments together, from every input that has its ID, and gives
        the object one row. ``"carma20"`` and ``"carma21"`` fit each band as `fit_carma` does, with
        order (2, 0) or (2, 1). ``"lags"`` joins curves as ``"joint"`` does, and fits them as
        `fit_lags` does.
    band
        The band to fit. By default each band of each object gets its own row.
    recipe, errors, prior, outlier_prior, jitter, nightly, latent_errors, chains, draws, warmup, \
thin, max_sweeps, min_epochs, period_range
        As for `fit_drw`, but for fewer `draws`: each takes 8 bytes per parameter and chain.
        `prior`, `jitter` and `max_sweeps` default to those of the model's own function.
    seed
        By default that of the run being resumed or updated, 0 for a new shard, or else a new one.
    method
        ``"map"`` gives each curve the estimate of `estimate_drw` in place of chains.
    screen
        Estimate every curve, and run chains only for those that show correlated variability.
    keep_epochs
        False leaves the epochs out of rows without chains, which then take a few hundred bytes.
        They can still be classified, but not plotted or used by `fit_population`'s default method.
    time_column, value_column, error_column, band_column, id_column, time_unit, table, flux, \
quality_cuts
        As for `read_light_curve`.
    joint
        True is another way to say ``model="joint"``.
    bands, reference_band, offset_scale, amplitude_spread, instrument_column
        As for `fit_joint`, and only for the joint model. The first and the last are for lags too.
    catalog
        A file or table whose columns are joined to the summary by ``object_id``. A column
        ``redshift`` adds the rest-frame values.
    workers
        The number of local processes. By default one for each core that this process may use.
    scheduler
        The address of a Dask scheduler, or a ``dask.distributed.Client``, to run there instead.
    shard
        ``(I, N)`` or ``"I/N"``, with I from 1 to N: fit only the I-th of N shares of the objects,
        so that independent jobs can divide a survey. `merge_archives` joins their outputs.
    update
        Keep the fits that `output` has, and fit only the objects that are new or whose epochs
        changed. Epochs of one object and band in several inputs are joined.
    overwrite
        Replace an output that has finished or that differs from this run. An archive stays until
        the new one is whole.
    progress
        Whether to report on stderr.
    **model_options
        Any further options that the chosen model declares. For lags they are `kind`, `lag_range`,
        `reference`, `transfer`, `drift` and `wavelengths`.

    Raises
    ------
    QuasarmixError
        If an option or input is invalid, the output holds another run or is in use, or a write
        fails.

    Examples
    --------
    >>> import quasarmix as qm
    >>> output = getfixture("tmp_path") / "run.h5"
    >>> with fit_batch(qm.example_path("quasar.csv"), output, seed=1) as archive:
    ...     archive.summary["status"].tolist(), archive.posterior("tau").shape
    (['ok'], (1, 4, 250))
    """
    unknown = sorted(set(model_options) - fitting_options())
    if unknown:
        raise TypeError(f"fit_batch() got an unexpected keyword argument {unknown[0]!r}")

    parsed_shard = Shard.of(shard)
    any_seed = seed is None
    if any_seed and shard is not None:
        seed = 0  # shards can be merged only if they have one seed

    fitting = CurveOptions(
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
        method=method,
        screen=screen,
        keep_epochs=keep_epochs,
    )
    model_options.update(
        model=model,
        joint=joint,
        bands=bands,
        reference_band=reference_band,
        offset_scale=offset_scale,
        amplitude_spread=amplitude_spread,
        instrument_column=instrument_column,
    )
    choice = choose({**fitting, **model_options})

    reading = ReadOptions(
        band=band,
        time_column=time_column,
        value_column=value_column,
        error_column=error_column,
        band_column=band_column,
        id_column=id_column,
        time_unit=time_unit,
        table=table,
        flux=flux,
        quality_cuts=quality_cuts,
        keeps_instruments=choice.model.fits_whole_objects,
        **choice.reading,
    )

    batch = Batch(
        settings=choice.settings,
        reading=reading,
        shard=parsed_shard,
        any_seed=any_seed,
        catalog=catalog,
        workers=workers,
        scheduler=scheduler,
        update=update,
        overwrite=overwrite,
        progress=progress,
    )
    return batch.run(inputs, output)
