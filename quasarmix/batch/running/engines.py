"""Where tasks run: in this process, in local worker processes, or on a Dask cluster."""

import logging
import os
import pickle
import shutil
import signal
import threading
import time
from collections.abc import Callable
from concurrent.futures import BrokenExecutor, CancelledError, Future
from contextlib import suppress
from itertools import count
from pathlib import Path
from typing import Any, Protocol

from quasarmix.core.compiled.notices import share_notices
from quasarmix.core.exceptions import QuasarmixError
from quasarmix.core.extras import import_extra
from quasarmix.core.interrupt import checkpoint, children_ignoring_interrupt
from quasarmix.core.progress import say

#: One task runs while the next waits, so that a worker is never idle between them.
TASKS_PER_WORKER = 2

_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_SECONDS_BETWEEN_COUNTS = 2.0
_SECONDS_FOR_RESULT = 1.0
_SECONDS_BETWEEN_PARENT_CHECKS = 0.5


class WorkerLostError(Exception):
    """The process that had a task died."""


class Engine(Protocol):
    """Something that runs tasks, each of which is a function and its arguments."""

    def capacity(self) -> int:
        """How many tasks to keep in flight."""

    def submit(self, function: Callable[..., Any], *arguments: Any) -> Any:
        """Start a task, and return a future with ``add_done_callback``."""

    def result(self, future: Any) -> Any:
        """Return what a finished task returned, or raise `WorkerLostError`."""

    def close(self) -> None:
        """Drop unfinished tasks, and stop what this engine started."""


class InProcess:
    """Runs each task at once, in this process."""

    def capacity(self) -> int:
        return 1

    def submit(self, function: Callable[..., Any], *arguments: Any) -> Future[Any]:
        future: Future[Any] = Future()
        future.set_result(function(*arguments))
        return future

    def result(self, future: Future[Any]) -> Any:
        return future.result()

    def close(self) -> None:
        pass


class LocalWorkers:
    """Runs tasks in loky's worker processes, which need no ``__main__`` guard.

    Tasks and results travel as files in the private folder `scratch`, not through a pipe. A worker
    that is killed half way through a long message would leave the pipe's reader waiting for ever.
    """

    def __init__(self, workers: int, scratch: Path) -> None:
        self._workers = workers
        self._scratch = scratch
        self._task_numbers = count()
        self._executor = self._new_executor()

    def capacity(self) -> int:
        return TASKS_PER_WORKER * self._workers

    def submit(self, function: Callable[..., Any], *arguments: Any) -> Future[Path]:
        task_file = self._scratch / f"task-{next(self._task_numbers)}"
        _dump((function, arguments), task_file)
        with children_ignoring_interrupt():
            try:
                return self._executor.submit(_run_task_file, task_file)
            except BrokenExecutor:  # a worker died, which ends all of them
                self.close()
                self._executor = self._new_executor()
                return self._executor.submit(_run_task_file, task_file)

    def result(self, future: Future[Path]) -> Any:
        try:
            return _load_and_remove(future.result())
        except BrokenExecutor as error:
            raise WorkerLostError(str(error)) from error

    def close(self) -> None:
        self._executor.shutdown(kill_workers=True)

    def _new_executor(self) -> Any:
        from loky import ProcessPoolExecutor

        _let_loky_kill_workers()
        initargs = (os.getpid(), self._scratch)
        return ProcessPoolExecutor(
            self._workers, initializer=_set_up_worker, initargs=initargs, env=_ONE_THREAD
        )


def _let_loky_kill_workers() -> None:
    """Let loky kill workers where there is neither psutil nor pgrep, as in a slim container.

    loky needs one of the two to find a worker's children, and otherwise fails and leaves the
    workers running. It also kills all workers when one dies, so `close` cannot do this for it.
    """
    from loky import process_executor
    from loky.backend import utils

    has_psutil = getattr(utils, "psutil", None) is not None
    if os.name == "posix" and not has_psutil and shutil.which("pgrep") is None:
        process_executor.kill_process_tree = _kill


def _kill(worker: Any) -> None:
    """End a worker. Ours have no children to find."""
    if worker.is_alive():
        with suppress(ProcessLookupError):
            os.kill(worker.pid, signal.SIGKILL)
    worker.join()


def _set_up_worker(parent: int, scratch: Path) -> None:
    """Leave Ctrl-C to the parent, and end when it does, even if it is killed."""

    def watch_parent() -> None:
        while os.getppid() == parent:
            time.sleep(_SECONDS_BETWEEN_PARENT_CHECKS)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    share_notices(scratch)
    if os.name == "posix":
        threading.Thread(target=watch_parent, daemon=True).start()


def _run_task_file(path: Path) -> Path:
    """In a worker, run the task in a file, and leave its result in a file of the same name."""
    function, arguments = _load_and_remove(path)
    _dump(function(*arguments), path)
    return path


def _dump(content: Any, path: Path) -> None:
    with path.open("wb") as stream:
        pickle.dump(content, stream, pickle.HIGHEST_PROTOCOL)


def _load_and_remove(path: Path) -> Any:
    with path.open("rb") as stream:
        content = pickle.load(stream)
    path.unlink()
    return content


class DaskCluster:
    """Runs tasks on a dask.distributed scheduler, which itself repeats those of a dead worker."""

    def __init__(self, scheduler: Any, *, shown: bool) -> None:
        self._dask = import_extra("distributed", extra="dask", requirement="dask[distributed]")
        self._shown = shown
        self._futures: set[Any] = set()
        # The cluster's threads and when they were counted, set so that a count is due at once.
        self._threads = -1
        self._counted_at = -_SECONDS_BETWEEN_COUNTS
        self._owns_client = not isinstance(scheduler, self._dask.Client)
        self._client = self._connect(scheduler) if self._owns_client else scheduler
        if self._client.status != "running":
            raise QuasarmixError(f"the Dask client is {self._client.status}")
        self._address = self._client.scheduler.address

    def capacity(self) -> int:
        """Follow the cluster as it grows and shrinks."""
        if time.monotonic() - self._counted_at >= _SECONDS_BETWEEN_COUNTS:
            threads = sum(self._ask_scheduler(self._client.nthreads).values())
            if threads == 0 and self._threads != 0:
                say(f"Waiting for workers to join {self._address}", shown=self._shown)
            self._threads = threads
            self._counted_at = time.monotonic()
        # One more, so that even a cluster without workers is given tasks.
        return TASKS_PER_WORKER * (self._threads + 1)

    def submit(self, function: Callable[..., Any], *arguments: Any) -> Any:
        # As bytes, or Dask would search the arguments for its own objects and rebuild them.
        message = pickle.dumps((function, arguments), pickle.HIGHEST_PROTOCOL)
        key = f"quasarmix-{os.urandom(16).hex()}"
        future = self._ask_scheduler(
            lambda: self._client.submit(_run_pickled_task, message, key=key)
        )
        self._futures.add(future)
        return future

    def result(self, future: Any) -> Any:
        self._futures.discard(future)
        seconds = _SECONDS_FOR_RESULT
        while True:  # a result that was lost with its worker is being computed again
            has_failed = future.status == "error"
            try:
                return future.result(timeout=seconds)
            except self._dask.KilledWorker as error:
                raise WorkerLostError(str(error)) from error
            except CancelledError as error:
                raise self._lost_scheduler(error) from error
            except TimeoutError:
                if has_failed:  # the task's own error, and not the end of our wait
                    raise
            if future.status == "finished":  # fetching it takes longer than we allowed
                seconds *= 2
            checkpoint()
            self.capacity()  # notices a cluster that has gone

    def close(self) -> None:
        if self._owns_client:
            # Closing a client that has lost its scheduler logs a traceback of no use to anyone.
            log = logging.getLogger("distributed.client")
            was_disabled = log.disabled
            log.disabled = True
            try:
                self._client.close()
            finally:
                log.disabled = was_disabled
        elif self._client.status == "running":
            with suppress(OSError):
                self._client.cancel(list(self._futures))

    def _connect(self, scheduler: Any) -> Any:
        is_address = isinstance(scheduler, str) and scheduler != ""
        is_cluster = hasattr(scheduler, "scheduler_address")
        if not (is_address or is_cluster):
            raise QuasarmixError(
                f"scheduler must be an address, a Dask Client or a cluster, not {scheduler!r}"
            )
        try:
            return self._dask.Client(scheduler, set_as_default=False)
        except (OSError, ValueError) as error:
            raise QuasarmixError(
                f"cannot reach a Dask scheduler at {scheduler}: {error}"
            ) from error

    def _ask_scheduler(self, request: Callable[[], Any]) -> Any:
        try:
            return request()
        except Exception as error:  # which kind depends on how far the client is in closing
            raise self._lost_scheduler(error) from error

    def _lost_scheduler(self, error: BaseException) -> QuasarmixError:
        return QuasarmixError(f"lost the Dask scheduler at {self._address} ({error})")


def _run_pickled_task(message: bytes) -> Any:
    function, arguments = pickle.loads(message)
    return function(*arguments)
