"""What Windows does with open files, imitated on Linux."""

import errno
import os
from contextlib import suppress
from pathlib import Path

import pytest

_DESCRIPTORS = Path("/proc/self/fd")


def is_open(path, folder=None):
    """Whether this process has the file open, or any file below it if it is a folder."""
    if folder is not None:
        path = _DESCRIPTORS / str(folder) / path
    with suppress(OSError):
        status = os.lstat(path)
        below = os.path.realpath(path) + os.sep
        for descriptor in _DESCRIPTORS.iterdir():
            with suppress(OSError):
                is_same = os.path.samestat(descriptor.stat(), status)
                if is_same or str(descriptor.readlink()).startswith(below):
                    return True
    return False


def sharing_violation(path):
    error = PermissionError(errno.EACCES, "The file is being used by another process", str(path))
    error.winerror = 32
    return error


def refuse_open_files(monkeypatch):
    """Make renaming and removing fail for open files. Return the files of "another program"."""
    if not _DESCRIPTORS.is_dir():
        pytest.skip("needs /proc to see which files are open")
    held_elsewhere = set()

    def refusing(function):
        def call(*paths, **options):
            for path in paths:
                if Path(path) in held_elsewhere or is_open(path, options.get("dir_fd")):
                    raise sharing_violation(path)
            return function(*paths, **options)

        return call

    # shutil.rmtree and pathlib go through these.
    for name in ("replace", "rename", "unlink", "remove"):
        monkeypatch.setattr(os, name, refusing(getattr(os, name)))
    return held_elsewhere
