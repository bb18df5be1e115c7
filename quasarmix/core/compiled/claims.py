"""One process compiles a kernel, while any others that need it wait and then load it."""

import errno
import os
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from ..files import lock_file
from ..interrupt import checkpoint

_SECONDS_BETWEEN_TRIES = 0.05
# The holder may have been suspended. No kernel takes nearly so long to compile.
_LONGEST_WAIT = 300.0


@contextmanager
def claimed(path: Path, is_compiled: Callable[[], bool]) -> Iterator[None]:
    """Lock the file at `path`, unless the kernel that it stands for is compiled meanwhile.

    The system drops the lock however its holder ends. Where there are no locks, this goes on
    without one, at the cost of compiling a kernel twice.
    """
    descriptor = _acquire(path, is_compiled)
    try:
        yield
    finally:
        if descriptor is not None:
            os.close(descriptor)
            with suppress(OSError):
                path.unlink()


def _acquire(path: Path, is_compiled: Callable[[], bool]) -> int | None:
    deadline = time.monotonic() + _LONGEST_WAIT
    while not is_compiled() and time.monotonic() < deadline:
        try:
            descriptor = os.open(path, os.O_RDWR | os.O_CREAT, 0o666)
        except OSError:
            return None
        try:
            lock_file(descriptor)
        except OSError as error:
            if error.errno in (errno.EAGAIN, errno.EACCES):  # another process has it
                os.close(descriptor)
                checkpoint()
                time.sleep(_SECONDS_BETWEEN_TRIES)
                continue
        return descriptor
    return None
