"""Processes that help to fill the cache of kernels.

A helper is a new interpreter that imports only this package, so a user's script needs no
``__main__`` guard. It reads pickled rehearsals from its standard input, and answers with lines on
its standard output. It ends when its input closes, and so cannot outlive even a killed parent.
"""

import multiprocessing
import os
import pickle
import subprocess
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from queue import SimpleQueue

import numba

from .ahead import Rehearsal, rehearse
from .cache import PACKAGE_FOLDER, cache_folders, writable_folder

# Each takes about 300 MB, and more would only wait for the slowest kernel.
_MOST_HELPERS = 7
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")

# A helper's answers.
_READY = b"quasarmix ready"
_COMPILING = b"quasarmix compiling"
_FINISHED = b"quasarmix finished"


def spare_cores() -> int:
    """Return how many helpers are worth starting, which is none where they would be unsafe."""
    from loky import cpu_count  # heeds CPU affinity and the limits of containers

    if _is_worker() or _is_embedded() or writable_folder(cache_folders(PACKAGE_FOLDER)) is None:
        return 0
    return min(cpu_count() - 1, _MOST_HELPERS)


def _is_worker() -> bool:
    """Whether this is one of a pool of processes or threads, which fills the cores already."""
    is_child = multiprocessing.parent_process() is not None
    return is_child or threading.current_thread() is not threading.main_thread()


def _is_embedded() -> bool:
    """Whether this is a notebook, or a program whose executable is not Python's."""
    is_python = Path(sys.executable or "").name.lower().startswith("python")
    return "ipykernel" in sys.modules or getattr(sys, "frozen", False) or not is_python


class Helper:
    """One helper, as its parent sees it."""

    def __init__(self) -> None:
        # It must find the same code and the same cache, even if a script has changed their paths.
        paths = {
            "PYTHONPATH": os.pathsep.join(str(Path(path).absolute()) for path in sys.path),
            "NUMBA_CACHE_DIR": str(numba.config.CACHE_DIR),
        }
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-c", f"from {__name__} import serve; serve()"],
            env=os.environ | _ONE_THREAD | paths,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,  # the parent repeats what fails, and reports it then
        )

    def is_ready(self) -> bool:
        """Wait for it to start, and return whether it has."""
        return self._next_answer() == _READY

    def rehearse(self, rehearsal: Rehearsal, on_start: Callable[[Rehearsal], None]) -> bool:
        """Do as `ahead.rehearse` does, but in the helper."""
        assert self._process.stdin is not None
        self._process.stdin.write(pickle.dumps(pickle.dumps(rehearsal)))
        self._process.stdin.flush()

        answer = self._next_answer()
        has_compiled = answer == _COMPILING
        if has_compiled:
            on_start(rehearsal)
            answer = self._next_answer()
        if answer != _FINISHED:
            raise ChildProcessError(f"the helper ended while it compiled {rehearsal.subject}")
        return has_compiled

    def kill(self) -> None:
        self._process.kill()

    def end(self, reader: threading.Thread) -> None:
        """Kill it, and close its pipes once the thread that uses them has noticed."""
        self.kill()
        if reader.is_alive():
            reader.join()
        with suppress(OSError):
            self._process.communicate()

    def _next_answer(self) -> bytes | None:
        """Return None if the helper has ended. Skip whatever else it has printed."""
        for line in self._process.stdout or ():
            if line.strip() in (_READY, _COMPILING, _FINISHED):
                return line.strip()
        return None


def serve() -> None:
    """Be a helper."""
    requests: SimpleQueue[bytes] = SimpleQueue()

    def read_requests() -> None:
        # Not `sys.stdin`, whose lock would stop the interpreter from ending after an error.
        with suppress(Exception), os.fdopen(os.dup(0), "rb") as stream:
            while True:
                requests.put(pickle.load(stream))
        os._exit(0)

    threading.Thread(target=read_requests, daemon=True).start()
    _answer(_READY)
    while True:
        rehearse(pickle.loads(requests.get()), lambda rehearsal: _answer(_COMPILING))
        _answer(_FINISHED)


def _answer(line: bytes) -> None:
    os.write(1, b"\n" + line + b"\n")
