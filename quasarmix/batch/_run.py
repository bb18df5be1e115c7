"""A batch from start to end."""

import hashlib
import multiprocessing
import os
import warnings
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from dataclasses import asdict, fields, replace
from typing import Any

from .._chains import DEFAULT_MAX_SWEEPS
from .._exceptions import QuasarmixError, QuasarmixWarning
from .._interrupt import deferred_interrupt
from .._validate import whole_number
from .._version import __version__
from ..archive import Archive
from ..archive._atomic import PathLike, WriteError, is_out_of_room
from ..archive._records import Block, Header
from ..archive._write import archive_bytes
from ..drw._priors import Prior
from ..drw._settings import DRWSettings
from ..drw._summary import rest_frame, unfitted_row
from ..mixture._prior import OutlierPrior
from ..photometry._options import ReadOptions
from ._catalog import Catalog
from ._dispatch import outcomes, run_alone
from ._engines import DaskCluster, Engine, InProcess, LocalWorkers, WorkerLostError
from ._identity import Identity
from ._inputs import Inputs
from ._output import Output
from ._pieces import Packer, Planned
from ._plan import plan
from ._progress import Progress, say
from ._work import BATCH_DRAWS, Job, import_sampler

_SLOW_TO_PLAN_BYTES = 100_000_000
_MOST_WARNINGS = 10


def fit_batch(
    inputs: Any,
    output: PathLike,
    *,
    band: str | None = None,
    errors: str = "mixture",
    prior: str | Prior = "tak2019",
    outlier_prior: OutlierPrior | None = None,
    jitter: bool = False,
    chains: int = 4,
    draws: int = BATCH_DRAWS,
    warmup: int | None = None,
    thin: int | None = None,
    max_sweeps: int = DEFAULT_MAX_SWEEPS,
    min_epochs: int = 10,
    seed: int | None = None,
    time_column: str | int | None = None,
    value_column: str | int | None = None,
    error_column: str | int | None = None,
    band_column: str | int | None = None,
    id_column: str | int | None = None,
    time_unit: str | None = None,
    table: str | None = None,
    flux: bool = False,
    quality_cuts: bool = True,
    catalog: Any = None,
    workers: int | None = None,
    scheduler: Any = None,
    overwrite: bool = False,
    progress: bool = True,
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
    band
        The band to fit. By default each band of each object gets its own row.
    errors, prior, outlier_prior, jitter, chains, draws, warmup, thin, max_sweeps, min_epochs
        As for `fit_drw`, but for fewer `draws`: each takes 8 bytes per parameter and chain.
    seed
        By default that of the run being resumed, or else a new one.
    time_column, value_column, error_column, band_column, id_column, time_unit, table, flux, \
quality_cuts
        As for `read_light_curve`.
    catalog
        A file or table whose columns are joined to the summary by ``object_id``. A column
        ``redshift`` adds the rest-frame values.
    workers
        The number of local processes. By default one for each core that this process may use.
    scheduler
        The address of a Dask scheduler, or a ``dask.distributed.Client``, to run there instead.
    overwrite
        Replace an output that has finished or that differs from this run. An archive stays until
        the new one is whole.
    progress
        Whether to report on stderr.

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
    given: dict[str, Any] = {**locals(), "object_id": None}
    job = Job(
        DRWSettings(**{field.name: given[field.name] for field in fields(DRWSettings)}),
        ReadOptions(**{field.name: given[field.name] for field in fields(ReadOptions)}),
    )
    if workers is not None:
        workers = whole_number("workers", workers, minimum=1)
        if scheduler is not None:
            raise QuasarmixError("give workers or a scheduler, not both: a cluster has its own")
    run = _Run(job, Output(output), catalog, shown=progress)
    with run.explaining_stops(), run.output.held():
        if run.begin(inputs, overwrite=overwrite, any_seed=seed is None):
            run.complete(workers, scheduler)
        else:
            say(f"{run.output.path} is complete; nothing is left to fit", shown=progress)
        return Archive(run.output.path)


class _Run:
    def __init__(self, job: Job, output: Output, catalog: Any, *, shown: bool) -> None:
        self.output, self._job, self._shown = output, job, shown
        row = unfitted_row(job.settings, "", "", object_id="", band="")
        self._catalog = None if catalog is None else Catalog(catalog, row | rest_frame(row, 0))
        self._catalog_file = [catalog] if isinstance(catalog, str | os.PathLike) else []
        self._is_resumable = False

    def begin(self, given: Any, *, overwrite: bool, any_seed: bool) -> bool:
        """List the inputs, and hold them against the output. Return whether there is work."""
        job = self._job
        self._packer = Packer(job.settings, self.output.scratch)
        self._inputs = Inputs(
            given,
            job.reading,
            self._packer,
            output=self.output.path,
            skipped=[*self.output.own_files(), *self._catalog_file],
        )
        self._described = self._inputs.described(self._catalog.digest() if self._catalog else None)
        batch = {"reading": asdict(job.reading), "version": __version__}
        wanted = Identity(Header("drw", job.settings.to_dict(), batch), self._described, any_seed)
        return self.output.begin(wanted, overwrite=overwrite)

    def complete(self, workers: int | None, scheduler: Any) -> None:
        output = self.output
        header = output.manifest.header
        settings = replace(self._job.settings, seed=header.settings["seed"])
        # A catalogue may be too large to copy to the workers, so its parts are finished here.
        self._job = Job(settings, self._job.reading, None if self._catalog else header)
        if (size := sum(file.size for file in self._inputs.files)) > _SLOW_TO_PLAN_BYTES:
            say(f"Dividing {size / 1e6:,.0f} MB of input into pieces", shown=self._shown)
        pieces = plan(self._inputs.items, self._job.reading, self._packer)
        counts = [piece.count for piece in pieces]
        output.settle(hashlib.sha256(repr(counts).encode()).hexdigest()[:16])
        output.expect(counts)
        try:
            self._fit_the_rest(pieces, workers, scheduler)
        except (OSError, WriteError) as error:
            # A quota shows only when a write fails, and the fits matter more than an early merge.
            cause = error.__cause__ if isinstance(error, WriteError) else error
            if not (cause and is_out_of_room(cause) and output.make_room()):
                raise
            self._fit_the_rest(pieces, workers, scheduler)
        self._is_resumable = True
        with deferred_interrupt():
            object_ids = output.finish(len(pieces), self._described, shown=self._shown)
        if self._catalog:
            self._catalog.warn_of_unmatched(object_ids)

    @contextmanager
    def explaining_stops(self) -> Iterator[None]:
        """Say, of whatever stops the run, what has become of the work done."""
        try:
            yield
        except KeyboardInterrupt as interrupt:
            if self._is_resumable:
                interrupt.add_note(self._how_to_resume().strip())
            raise
        except QuasarmixError as error:
            error.args = (f"{error}{'.' * self._is_resumable}{self._how_to_resume()}",)
            raise
        except OSError as error:
            if not error.errno or not self._is_ours(error):
                raise
            cause = f"cannot write in {self.output.folder}: {os.strerror(error.errno)}"
            raise WriteError(f"{cause}.{self._how_to_resume()}") from error

    def _is_ours(self, error: OSError) -> bool:
        """Whether writing failed, rather than the caller's own iterable of inputs."""
        return is_out_of_room(error) or self.output.folder.name in str(error.filename)

    def _how_to_resume(self) -> str:
        if not self._is_resumable:
            return ""
        return f" The fits so far are kept in {self.output.folder}; run the same again to resume."

    def _fit_the_rest(self, pieces: Sequence[Planned], workers: int | None, scheduler: Any) -> None:
        if left := {n: piece for n, piece in enumerate(pieces) if not self.output.has_part(n)}:
            with closing(self._engine(workers, scheduler, len(left))) as engine:
                self._fit(engine, pieces, left)

    def _engine(self, workers: int | None, scheduler: Any, pieces: int) -> Engine:
        if scheduler is not None:
            return DaskCluster(scheduler, shown=self._shown)
        if workers is None:
            from loky import cpu_count  # heeds CPU affinity and the limits of containers

            # Less than one full piece is done before workers would have started.
            workers = cpu_count() if self._packer.work > 1 else 1
        # A worker of another pool may not have children.
        workers = 1 if multiprocessing.current_process().daemon else min(workers, pieces)
        return LocalWorkers(workers, self.output.scratch) if workers > 1 else InProcess()

    def _prepare(self, engine: Engine) -> None:
        if isinstance(engine, DaskCluster):
            paths = [file.path for file in self._inputs.files[:1] if os.access(file.path, os.R_OK)]
            paths += self._packer.scratch_files
            try:
                run_alone(engine, self._job.prepare_cluster, __version__, paths)
            except (WorkerLostError, ImportError) as error:
                raise QuasarmixError(f"the Dask workers cannot run quasarmix: {error}") from error
        else:
            for _ in range(engine.capacity() // 2 - 1):  # the others start up meanwhile
                engine.submit(import_sampler)
            # In a worker, to spare this process the loading of numba. Deaths are judged later.
            with suppress(WorkerLostError):
                run_alone(engine, self._job.compile)

    def _finished(self, part: Block | bytes) -> bytes:
        if isinstance(part, bytes):
            return part
        summary = self._catalog.joined(part.summary) if self._catalog else part.summary
        return archive_bytes(self.output.manifest.header, part._replace(summary=summary))

    def _fit(self, engine: Engine, pieces: Sequence[Planned], left: dict[int, Planned]) -> None:
        total = sum(piece.count for piece in pieces)
        done = total - sum(piece.count for piece in left.values())
        if done:
            self._is_resumable = True
            say(f"Resuming: {done:,} of {total:,} objects are done", shown=self._shown)
        self._prepare(engine)
        warned = 0
        with (
            deferred_interrupt(),
            Progress("Fitting", total, done=done, shown=self._shown) as progress,
        ):
            finished = outcomes(engine, self._job, left, when_idle=self.output.work_ahead)
            for number, (part, statuses, messages) in finished:
                self.output.write_part(number, self._finished(part))
                self._is_resumable = True
                for message in messages[: max(_MOST_WARNINGS - warned, 0)]:
                    warnings.warn(message, QuasarmixWarning, stacklevel=4)
                warned += len(messages)
                progress.advance(left[number].count, statuses)
        if warned > _MOST_WARNINGS:
            message = f"{warned - _MOST_WARNINGS:,} more warnings about the inputs are not shown"
            warnings.warn(message, QuasarmixWarning, stacklevel=4)
