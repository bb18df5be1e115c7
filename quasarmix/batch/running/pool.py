"""The pool of workers of one run, which reads its inputs and fits its pieces."""

import multiprocessing
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from quasarmix.core.compiled.notices import COMPILING, compiling_shown, withhold_notice
from quasarmix.core.exceptions import QuasarmixError
from quasarmix.core.interrupt import interruptible
from quasarmix.core.progress import Progress
from quasarmix.core.records import Entry
from quasarmix.core.version import __version__
from quasarmix.photometry import ReadOptions
from ..planning.pieces import LoadedJobs, Planned, read_quietly
from .dispatch import awaited, compile_on_workers, run_alone
from .engines import DaskCluster, Engine, InProcess, LocalWorkers, WorkerLostError
from .fitter import Fitter

# For fewer files or objects, starting workers and sending curves back costs more than it gains.
_FEWEST_READ_BY_WORKERS = 20_000


@dataclass(kw_only=True)
class WorkerPool:
    """Chooses an engine, starts it when it is first needed, and keeps it until `close`.

    A run that reads its inputs before it fits them thus starts its workers only once.
    """

    #: The number of local processes, or None to choose it from the cores and the work.
    workers: int | None
    #: A Dask scheduler to use in place of local processes, or None.
    scheduler: Any
    scratch: Path
    #: Returns the files that a cluster's workers must be able to read.
    shared_paths: Callable[[], list[str]]
    #: Whether to report progress.
    shown: bool
    _engine: Engine | None = None

    def ready_to_fit(self, fitter: Fitter, pieces: int, work: float) -> Engine:
        """Return an engine for a number of `pieces`, with the model compiled.

        `work` is the size of all the pieces together, in units of one full piece.
        """
        # Less than one full piece is done before workers would have started.
        engine = self._started(pieces, is_worth_workers=work > 1)
        if isinstance(engine, DaskCluster):
            self._check_cluster(engine, fitter)
            return engine

        with compiling_shown(self.shown):
            if isinstance(engine, InProcess):
                fitter.compile()
                return engine
            if not self.shown:
                withhold_notice(COMPILING, self.scratch)
            # If workers keep dying, or a rehearsal's fault matters, the fitting will report it.
            with suppress(WorkerLostError):
                compile_on_workers(engine, fitter, shown=self.shown)
        return engine

    def read(
        self, pieces: Sequence[Planned], fitter: Fitter, pass_on: Callable[[list[str]], None]
    ) -> Iterator[Entry]:
        """Yield the entries of all pieces in order, for this process to regroup.

        `pass_on` takes the reader's warnings.
        """
        total = sum(piece.count for piece in pieces)
        engine: Engine = InProcess()
        if total >= _FEWEST_READ_BY_WORKERS:
            engine = self._started(len(pieces), is_worth_workers=True)
        if isinstance(engine, DaskCluster):
            self._check_cluster(engine, fitter)

        with Progress("Reading", total, shown=self.shown) as progress:
            results = _read(engine, pieces, fitter.reading)
            for planned, (entries, messages) in zip(pieces, results, strict=True):
                pass_on(messages)
                yield from entries
                progress.advance(planned.count)

    def close(self) -> None:
        engine = self._engine
        self._engine = None
        if engine is not None:
            engine.close()

    def _started(self, pieces: int, *, is_worth_workers: bool) -> Engine:
        """Return the running engine, or start one that suits this number of pieces."""
        if self._engine is not None:
            return self._engine

        if self.scheduler is not None:
            self._engine = DaskCluster(self.scheduler, shown=self.shown)
        else:
            workers = 1
            if is_worth_workers or self.workers:
                workers = min(self._local_workers(), pieces)
            self._engine = LocalWorkers(workers, self.scratch) if workers > 1 else InProcess()
        return self._engine

    def _local_workers(self) -> int:
        if multiprocessing.current_process().daemon:  # such a worker may not have children
            return 1
        if self.workers:
            return self.workers
        from loky import cpu_count  # heeds CPU affinity and the limits of containers

        return cpu_count()

    def _check_cluster(self, engine: Engine, fitter: Fitter) -> None:
        try:
            run_alone(engine, fitter.prepare_cluster, __version__, self.shared_paths())
        except (WorkerLostError, ImportError) as error:
            raise QuasarmixError(f"the Dask workers cannot run quasarmix: {error}") from error


def _read(
    engine: Engine, pieces: Sequence[Planned], options: ReadOptions
) -> Iterator[tuple[list[Entry], list[str]]]:
    """Yield the entries and warnings of each piece, in order.

    This process reads a piece itself if it is in memory already, or if its worker died.
    """
    in_flight: deque[tuple[Any, Any]] = deque()

    def oldest_result() -> tuple[list[Entry], list[str]]:
        piece, future = in_flight.popleft()
        if future is not None:
            with suppress(WorkerLostError):
                return awaited(engine, future)
        return read_quietly(piece, options)

    for planned in interruptible(pieces):
        piece = planned.load()
        is_in_memory = isinstance(piece, LoadedJobs)
        future = None if is_in_memory else engine.submit(read_quietly, piece, options)
        in_flight.append((piece, future))
        while in_flight and len(in_flight) >= engine.capacity():
            yield oldest_result()
    while in_flight:
        yield oldest_result()
