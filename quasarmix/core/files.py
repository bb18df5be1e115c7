"""Files that appear under their final name only when they are whole."""

import errno
import os
import secrets
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TypeAlias

from .exceptions import QuasarmixError
from .open_files import replace_file

PathLike: TypeAlias = str | os.PathLike[str]

#: Matches what a killed process leaves of `atomic_write`.
UNFINISHED = ".quasarmix-*.tmp"


class WriteError(QuasarmixError):
    """The system refused a write, as on a full disk."""


def is_out_of_room(error: BaseException) -> bool:
    """Whether a disk or a quota is full."""
    return getattr(error, "errno", None) in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


def as_path(name: str, path: object) -> Path:
    """Return the option `name` as a path, with ``~`` expanded."""
    if not isinstance(path, str | os.PathLike) or not os.fspath(path):
        raise QuasarmixError(f"{name} must be the path of a file, not {path!r}")
    return Path(os.path.expanduser(path))  # noqa: PTH111 (pathlib's raises on a name like "~a.h5")


def check_writable(path: Path) -> None:
    """Refuse a path at which no file can be put."""
    if path.is_dir():
        raise QuasarmixError(f"cannot write {path}: it is a folder")
    if path.exists() and not path.is_file():
        raise QuasarmixError(f"cannot write {path}: it is not a regular file")
    if not path.parent.is_dir():
        raise QuasarmixError(f"cannot write {path}: there is no folder {path.parent}")
    if path.is_symlink():
        target = Path(os.path.realpath(path))
        if target.is_symlink() or not target.parent.is_dir():
            raise QuasarmixError(f"cannot write {path}: it is a link that leads to no folder")


@contextmanager
def atomic_write(path: PathLike, *, scratch: Path | None = None) -> Iterator[Path]:
    """Yield a temporary path to write, then sync it and rename it to `path`.

    It lies beside `path`, or in the folder `scratch` on the same file system. On any failure it
    is removed and an earlier file at `path` stays as it was.
    """
    path = as_path("the output", path)
    check_writable(path)
    target = path.resolve()  # write through a link rather than replace it
    temporary = (scratch or target.parent) / UNFINISHED.replace("*", secrets.token_hex(8))
    try:
        yield temporary
        _sync(temporary, os.O_RDWR)
        replace_file(temporary, target)
        with suppress(OSError):  # not every system can sync a folder
            _sync(target.parent, os.O_RDONLY)
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno else error
        if isinstance(error, PermissionError) and hasattr(error, "winerror"):
            cause = f"{cause}; close any other program that has it open"
        raise WriteError(f"cannot write {path}: {cause}") from error
    finally:
        with suppress(OSError):
            temporary.unlink()


def _sync(path: Path, mode: int) -> None:
    descriptor = os.open(path, mode)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def lock_file(descriptor: int) -> None:
    """Lock an open file until it is closed. If another has the lock, raise EAGAIN or EACCES."""
    if sys.platform == "win32":
        import msvcrt

        msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
    else:
        import fcntl

        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
