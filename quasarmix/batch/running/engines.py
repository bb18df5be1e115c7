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

_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_SECONDS_BETWEEN_COUNTS = 2.0
_SECONDS_FOR_RESULT = 1.0


class WorkerLostError(Exception):
    """The process that had a task died."""


class Engine(Protocol):
    def capacity(self) -> int:
        """How many tasks to keep in flight."""

    def submit(self, function: Callable[..., Any], *arguments: Any) -> Any:
        """Start a task, and return a future with ``add_done_callback``."""

    def result(self, future: Any) -> Any:
        """Return what a finished task returned, or raise `WorkerLostError`."""

    def close(self) -> None:
        """Drop unfinished tasks, and stop what this engine started."""


class InProcess:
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
    """loky's processes, which need no ``__main__`` guard.

    Tasks and results travel as files in the private folder `scratch`: a worker that is killed
    half way through a long message would leave the other end of the pipe waiting for ever.
    """

    def __init__(self, workers: int, scratch: Path) -> None:
        self._workers, self._scratch, self._numbers = workers, scratch, count()
        self._executor = self._new_executor()

    def capacity(self) -> int:
        return 2 * self._workers

    def submit(self, function: Callable[..., Any], *arguments: Any) -> Future[Path]:
        message = self._scratch / f"task-{next(self._numbers)}"
        _dump((function, arguments), message)
        with children_ignoring_interrupt():
            try:
                return self._executor.submit(_answer, message)
            except BrokenExecutor:
                self.close()
                self._executor = self._new_executor()
                return self._executor.submit(_answer, message)

    def result(self, future: Future[Path]) -> Any:
        try:
            return _take(future.result())
        except BrokenExecutor as error:
            raise WorkerLostError(str(error)) from error

    def close(self) -> None:
        self._executor.shutdown(kill_workers=True)

    def _new_executor(self) -> Any:
        from loky import ProcessPoolExecutor

        _let_loky_kill_workers()
        initargs = (os.getpid(), self._scratch)
        return ProcessPoolExecutor(
            self._workers, initializer=_serve, initargs=initargs, env=_ONE_THREAD
        )


def _let_loky_kill_workers() -> None:
    """Mend loky where it has neither psutil nor pgrep, as in a slim container.

    It needs one of them to find a worker's children, and otherwise fails and leaves the workers
    running. It kills them all when one dies, so doing it ourselves in `close` is not enough.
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


def _serve(parent: int, scratch: Path) -> None:
    """Leave Ctrl-C to the parent, and end when it does, even if it is killed."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    share_notices(scratch)
    if os.name == "posix":
        threading.Thread(target=watch, daemon=True).start()


def _answer(message: Path) -> Path:
    function, arguments = _take(message)
    _dump(function(*arguments), message)
    return message


def _dump(content: Any, path: Path) -> None:
    with path.open("wb") as stream:
        pickle.dump(content, stream, pickle.HIGHEST_PROTOCOL)


def _take(path: Path) -> Any:
    with path.open("rb") as stream:
        content = pickle.load(stream)
    path.unlink()
    return content


class DaskCluster:
    """A dask.distributed scheduler, which itself runs again what a dead worker had."""

    def __init__(self, scheduler: Any, *, shown: bool) -> None:
        self._dask = import_extra("distributed", extra="dask", requirement="dask[distributed]")
        self._shown = shown
        self._futures: set[Any] = set()
        self._threads, self._counted = -1, -_SECONDS_BETWEEN_COUNTS
        self._owns_client = not isinstance(scheduler, self._dask.Client)
        self._client = self._connect(scheduler) if self._owns_client else scheduler
        if self._client.status != "running":
            raise QuasarmixError(f"the Dask client is {self._client.status}")
        self._address = self._client.scheduler.address

    def capacity(self) -> int:
        """Follow the cluster as it grows and shrinks."""
        if time.monotonic() - self._counted >= _SECONDS_BETWEEN_COUNTS:
            threads = sum(self._asking(self._client.nthreads).values())
            if threads == 0 and self._threads != 0:
                say(f"Waiting for workers to join {self._address}", shown=self._shown)
            self._threads, self._counted = threads, time.monotonic()
        return 2 * self._threads + 2

    def submit(self, function: Callable[..., Any], *arguments: Any) -> Any:
        # As bytes, or Dask would search the arguments for its own objects and rebuild them.
        message = pickle.dumps((function, arguments), pickle.HIGHEST_PROTOCOL)
        key = f"quasarmix-{os.urandom(16).hex()}"
        future = self._asking(lambda: self._client.submit(_call, message, key=key))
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
            self.capacity()

    def close(self) -> None:
        if self._owns_client:
            # Closing a client that has lost its scheduler logs a traceback of no use to anyone.
            log = logging.getLogger("distributed.client")
            was_disabled, log.disabled = log.disabled, True
            try:
                self._client.close()
            finally:
                log.disabled = was_disabled
        elif self._client.status == "running":
            with suppress(OSError):
                self._client.cancel(list(self._futures))

    def _connect(self, scheduler: Any) -> Any:
        if not (isinstance(scheduler, str) and scheduler) and not hasattr(
            scheduler, "scheduler_address"
        ):
            raise QuasarmixError(
                f"scheduler must be an address, a Dask Client or a cluster, not {scheduler!r}"
            )
        try:
            return self._dask.Client(scheduler, set_as_default=False)
        except (OSError, ValueError) as error:
            raise QuasarmixError(
                f"cannot reach a Dask scheduler at {scheduler}: {error}"
            ) from error

    def _asking(self, request: Callable[[], Any]) -> Any:
        try:
            return request()
        except Exception as error:  # which kind depends on how far the client is in closing
            raise self._lost_scheduler(error) from error

    def _lost_scheduler(self, error: BaseException) -> QuasarmixError:
        return QuasarmixError(f"lost the Dask scheduler at {self._address} ({error})")


def _call(message: bytes) -> Any:
    function, arguments = pickle.loads(message)
    return function(*arguments)
