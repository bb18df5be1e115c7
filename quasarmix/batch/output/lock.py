"""Allows one run at a time in a folder. The system drops the lock however the process ends."""

import errno
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from quasarmix.core.exceptions import QuasarmixError, warn
from quasarmix.core.files import lock_file

LOCK = ".quasarmix-lock"


@contextmanager
def locked(folder: Path, output: Path) -> Iterator[None]:
    """Make `folder` if need be, and lock it for the run that writes `output`.

    Afterwards the folder is removed if it is empty, unless it is an output that was there before.
    """
    path = folder / LOCK
    is_new = not folder.exists()
    descriptor = _acquire(path, output)
    try:
        yield
    finally:
        _release(path, descriptor)
        if is_new or folder != output:
            with suppress(OSError):
                folder.rmdir()


def _acquire(path: Path, output: Path) -> int:
    """Lock the file at `path`, and return its descriptor."""
    while True:
        path.parent.mkdir(exist_ok=True)
        try:
            descriptor = os.open(path, os.O_RDWR | os.O_CREAT, 0o666)
        except FileNotFoundError:  # a run that was just ending took the folder away
            continue
        try:
            lock_file(descriptor)
        except OSError as error:
            if error.errno in (errno.EAGAIN, errno.EACCES):
                os.close(descriptor)
                raise QuasarmixError(
                    f"another run is writing {output}; wait for it, or choose another output"
                ) from None
            warn(f"the file system of {output} has no locks, so start only one run on it")

        # A run that was just ending may have removed the file. Our lock then guards nothing.
        with suppress(FileNotFoundError):
            if os.path.samestat(os.fstat(descriptor), path.stat()):
                return descriptor
        os.close(descriptor)


def _release(path: Path, descriptor: int) -> None:
    """Remove the file while we hold its lock, since afterwards it may be another run's."""
    try:
        path.unlink()
    except OSError:
        os.close(descriptor)
        # Windows removes no open file, so this cannot take the lock from a run that has it.
        with suppress(OSError):
            path.unlink()
    else:
        os.close(descriptor)
