"""The stream through which HDF5 writes a new file."""

import io
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

_BUFFER_BYTES = 2**20


class _FailingLater(io.FileIO):
    """A file that records a failed write in `failure` instead of raising it.

    HDF5 must not see the failure, since it cannot close the file after one, and may crash.
    """

    failure: OSError | None = None

    def write(self, data: Any) -> int:
        unwritten = memoryview(data).cast("B")
        size = len(unwritten)
        try:
            while unwritten and not self.failure:
                written = super().write(unwritten)
                unwritten = unwritten[written:]
        except OSError as error:
            self.failure = error.with_traceback(None)
        if unwritten:
            self.seek(len(unwritten), os.SEEK_CUR)  # `Sink` expects the position to move
        return size

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self.failure = self.failure or error.with_traceback(None)
            return 0


class Sink(io.BufferedRandom):
    """Gathers small chunks into large writes, which cost the system far less."""

    def __init__(self, path: Path) -> None:
        self._file = _FailingLater(path, "x+")
        super().__init__(self._file, _BUFFER_BYTES)

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        # HDF5 seeks before every write, and any seek empties the buffer.
        is_there = whence == os.SEEK_SET and offset == self.tell()
        return offset if is_there else super().seek(offset, whence)

    def raise_failure(self) -> None:
        if self._file.failure:
            raise self._file.failure


@contextmanager
def new_sink(path: Path) -> Iterator[Sink]:
    """Yield a new file, and raise any failure to write it once it is closed."""
    sink = Sink(path)
    try:
        with sink:
            yield sink
    finally:
        sink.raise_failure()
