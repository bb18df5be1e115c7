"""Notices about compiling, each given once however many kernels and workers have cause for it."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

#: The topic of the notice that explains the pause of a first run.
COMPILING = "compiling"

_is_compiling_shown = True
_given: set[str] = set()
_shared_folder: Path | None = None


def share_notices(folder: Path) -> None:
    """Stay silent on any topic on which another process that shares `folder` has spoken."""
    global _shared_folder
    _shared_folder = folder


@contextmanager
def compiling_shown(shown: bool) -> Iterator[None]:
    """Say nothing of compiling in this block unless `shown`. Faults of the cache are still told."""
    global _is_compiling_shown
    was_shown = _is_compiling_shown
    _is_compiling_shown = was_shown and shown
    try:
        yield
    finally:
        _is_compiling_shown = was_shown


def withhold_notice(topic: str, folder: Path) -> None:
    """Keep the processes that share `folder` silent on a topic."""
    with suppress(OSError):
        (folder / f"notice-{topic}").touch()


def notify(topic: str, message: str) -> None:
    """Write `message` to stderr, unless there has been a notice on `topic` already."""
    if topic in _given or (topic == COMPILING and not _is_compiling_shown):
        return
    _given.add(topic)
    if sys.stderr is not None and _is_first(topic):
        _write(message)


def report(progress: str) -> None:
    """Write a line on the progress of compiling."""
    if sys.stderr is not None and _is_compiling_shown:
        _write(progress)


def _write(message: str) -> None:
    with suppress(OSError):  # a log on a full disk must not stop the fit
        sys.stderr.write(f"quasarmix: {message}\n")  # in one piece, since others write there too
        sys.stderr.flush()


def _is_first(topic: str) -> bool:
    """Claim a topic among the processes that share a folder, by being first to create its file."""
    if _shared_folder is None:
        return True
    try:
        (_shared_folder / f"notice-{topic}").touch(exist_ok=False)
    except OSError as error:
        return not isinstance(error, FileExistsError)
    return True
