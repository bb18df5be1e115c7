"""Notices about compiling, each given once however many kernels and workers have cause for it."""

import sys
from contextlib import suppress
from pathlib import Path

_given: set[str] = set()
_shared_folder: Path | None = None


def share_notices(folder: Path) -> None:
    """Stay silent on any topic on which another process that shares `folder` has spoken."""
    global _shared_folder
    _shared_folder = folder


def notify(topic: str, message: str) -> None:
    """Write `message` to stderr, unless there has been a notice on `topic` already."""
    if topic in _given:
        return
    _given.add(topic)
    if sys.stderr is not None and _is_first(topic):
        with suppress(OSError):  # a log on a full disk must not stop the fit
            print(f"quasarmix: {message}", file=sys.stderr)


def _is_first(topic: str) -> bool:
    """Claim a topic among the processes that share a folder, by being first to create its file."""
    if _shared_folder is None:
        return True
    try:
        (_shared_folder / f"notice-{topic}").touch(exist_ok=False)
    except OSError as error:
        return not isinstance(error, FileExistsError)
    return True
