"""Replacing or removing a file that is open, which Windows refuses to do."""

import os
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Protocol
from weakref import WeakKeyDictionary

# Virus scanners and indexers hold a new file for a moment.
_PAUSES_IN_SECONDS = (0.02, 0.1, 0.3, 0.6)


class Reader(Protocol):
    def release(self) -> None:
        """Close the file, and refuse any later reading with the reason."""


_readers: WeakKeyDictionary[Reader, Path] = WeakKeyDictionary()
_readers_lock = threading.Lock()


def register_reader(reader: Reader, path: Path) -> None:
    """Note that `reader` has `path` open, so that it can be asked to let go."""
    with _readers_lock:
        _readers[reader] = path.absolute()


def replace_file(source: Path, target: Path) -> None:
    """Rename `source` to `target`, even if this process is reading an earlier file there."""
    _despite_readers(target, lambda: source.replace(target))


def remove_file(path: Path) -> None:
    """Remove any file at `path`, even if this process is reading it."""
    _despite_readers(path, lambda: path.unlink(missing_ok=True))


def identity_of(path: Path) -> object:
    """Return what is equal for all links to one file and spellings of it, existing or not."""
    with suppress(OSError):
        if (status := path.stat()).st_ino:  # some file systems number no files
            return status.st_dev, status.st_ino
    return os.path.normcase(os.path.realpath(path))


def _despite_readers(path: Path, change: Callable[[], object]) -> None:
    """Make a change to a file. Its readers are disturbed only if the system refuses otherwise."""
    for pause in (0.0, *_PAUSES_IN_SECONDS):
        try:
            change()
        except PermissionError as error:
            _release_readers(path)
            if not hasattr(error, "winerror"):  # elsewhere, waiting does not help
                break
            time.sleep(pause)
        else:
            return
    change()


def _release_readers(path: Path) -> None:
    with _readers_lock:
        readers = list(_readers.items())
    identity = identity_of(path)
    for reader, opened in readers:
        if identity_of(opened) == identity:
            reader.release()
