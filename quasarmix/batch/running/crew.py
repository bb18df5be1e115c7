"""The workers of one run: started when first needed, and kept from its reading to its fitting."""

import multiprocessing
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from quasarmix.core.exceptions import QuasarmixError
from quasarmix.core.interrupt import interruptible
from quasarmix.core.progress import Progress
from quasarmix.core.records import Entry
from quasarmix.core.version import __version__
from quasarmix.photometry import ReadOptions
from ..planning.pieces import Curves, Planned, read_quietly
from .dispatch import awaited, run_alone
from .engines import DaskCluster, Engine, InProcess, LocalWorkers, WorkerLostError
from .fitter import Fitter

# For fewer files or objects, starting workers and sending curves back costs more than it gains.
_FEWEST_READ_BY_WORKERS = 20_000


@dataclass(kw_only=True)
class Crew:
    workers: int | None
    scheduler: Any
    scratch: Path
    #: Files that a cluster's workers must be able to read.
    shared_paths: Callable[[], list[str]]
    shown: bool
    _engine: Engine | None = None

    def ready_to_fit(self, fitter: Fitter, pieces: int, work: float) -> Engine:
        """Return the engine for so many pieces, which amount to `work` full ones."""
        # Less than one full piece is done before workers would have started.
        engine = self._started(pieces, is_much=work > 1)
        if isinstance(engine, DaskCluster):
            self._check_cluster(engine, fitter)
        else:
            for _ in range(engine.capacity() // 2 - 1):  # the others start up meanwhile
                engine.submit(fitter.model.load)
            # In a worker, to spare this process the loading of numba. Deaths are judged later.
            with suppress(WorkerLostError):
                run_alone(engine, fitter.compile)
        return engine

    def read(
        self, pieces: Sequence[Planned], fitter: Fitter, pass_on: Callable[[list[str]], None]
    ) -> Iterator[Entry]:
        """Yield the entries of all pieces in order, for this process to regroup.

        `pass_on` takes the reader's warnings.
        """
        total = sum(piece.count for piece in pieces)
        is_much = total >= _FEWEST_READ_BY_WORKERS
        engine = self._started(len(pieces), is_much=True) if is_much else InProcess()
        if isinstance(engine, DaskCluster):
            self._check_cluster(engine, fitter)
        with Progress("Reading", total, shown=self.shown) as progress:
            for planned, (entries, messages) in zip(
                pieces, _read(engine, pieces, fitter.reading), strict=True
            ):
                pass_on(messages)
                yield from entries
                progress.advance(planned.count)

    def close(self) -> None:
        engine, self._engine = self._engine, None
        if engine is not None:
            engine.close()

    def _started(self, pieces: int, *, is_much: bool) -> Engine:
        if self._engine is None and self.scheduler is not None:
            self._engine = DaskCluster(self.scheduler, shown=self.shown)
        if self._engine is None:
            workers = min(self._local_workers(), pieces) if is_much or self.workers else 1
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
    """Yield what each piece gives. This process reads any that is in memory, or lost its worker."""
    flying: deque[tuple[Any, Any]] = deque()

    def first() -> tuple[list[Entry], list[str]]:
        piece, future = flying.popleft()
        if future is not None:
            with suppress(WorkerLostError):
                return awaited(engine, future)
        return read_quietly(piece, options)

    for planned in interruptible(pieces):
        piece = planned.load()
        is_read = isinstance(piece, Curves)
        flying.append((piece, None if is_read else engine.submit(read_quietly, piece, options)))
        while flying and len(flying) >= engine.capacity():
            yield first()
    while flying:
        yield first()
