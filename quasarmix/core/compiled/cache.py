"""Compiled kernels on disk, in one checksummed file for each signature and model of CPU.

numba's own cache raises when it cannot save or finds a damaged file, reads only from folders that
it can write, and has paths too long for Windows. None of its settings changes that, so this one
takes its place. It rests on numba's internals, which is why pyproject.toml bounds numba's version.
"""

import hashlib
import os
import pickle
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, nullcontext, suppress
from itertools import islice, product
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np
import platformdirs
from numba.core.compiler import CompileResult
from numba.core.compiler_lock import global_compiler_lock
from numba.core.serialize import dumps

from ..exceptions import QuasarmixError
from ..files import atomic_write
from .ahead import announce_compiling, follow_plan
from .claims import claimed
from .notices import notify

PACKAGE_FOLDER = Path(__file__).parents[2]
#: The folders in which this process has found or saved kernels.
folders_used: set[Path] = set()
#: The files of the kernels that it has compiled, but could not save.
unsaved_kernels: set[str] = set()

_VERSIONS = (sys.implementation.cache_tag, numba.__version__, llvmlite.__version__, np.__version__)
_CHECKSUM_BYTES = hashlib.sha256().digest_size
# Enough for every choice among six arrays.
_MOST_VARIANTS = 64


def use_cache(dispatcher: Any, digest: str, package_folder: Path) -> None:
    """Cache a compiled function under `digest`, which stands for all the source compiled in."""
    cache = KernelCache(dispatcher.py_func, digest, cache_folders(package_folder))
    load_or_compile = dispatcher.compile

    def compile_once(signature: Any) -> Any:
        """Load a kernel, or share the work of compiling it with other processes."""
        codegen = dispatcher.targetctx.codegen()

        def is_compiled() -> bool:
            return signature in dispatcher.overloads or cache.has(signature, codegen)

        def loaded() -> Any:
            if is_compiled():
                return load_or_compile(signature)
            for stricter in _more_read_only(signature):
                if stricter in dispatcher.overloads or cache.has(stricter, codegen):
                    load_or_compile(stricter)
                    return _reused(dispatcher, stricter, signature)
            return None

        entry_point = loaded()
        if entry_point is None:
            follow_plan()
            entry_point = loaded()
        if entry_point is not None:
            return entry_point

        if package_folder == PACKAGE_FOLDER:
            announce_compiling()
        # In this order, or a thread could hold the claim that the one with numba's lock waits for.
        with global_compiler_lock, cache.claim(signature, codegen, is_compiled):
            return load_or_compile(signature)

    dispatcher._cache = cache
    dispatcher.compile = compile_once


def _more_read_only(signature: Any) -> Iterator[tuple[Any, ...]]:
    """Yield each signature that differs only in that more of its arrays are read-only."""
    if not isinstance(signature, tuple):
        return
    choices = []
    for argument in signature:
        is_writable = isinstance(argument, numba.types.Array) and argument.mutable
        choices.append((argument, argument.copy(readonly=True)) if is_writable else (argument,))
    yield from islice(product(*choices), 1, _MOST_VARIANTS)


def _reused(dispatcher: Any, stricter: Any, signature: Any) -> Any:
    """Let the code for read-only arrays serve writable ones too, which numba would compile anew."""
    compiled = dispatcher.overloads[stricter]
    if "readonly" in str(compiled.signature.return_type):  # a view, which must stay writable
        return None
    with global_compiler_lock:
        if signature not in dispatcher.overloads:
            dispatcher.add_overload(
                compiled._replace(signature=compiled.signature.replace(args=signature))
            )
    return compiled.entry_point


def cache_folders(package_folder: Path) -> list[Path]:
    """Return where kernels are sought, in order. They are saved in the first that takes them."""
    if numba.config.CACHE_DIR:
        folders = [Path(numba.config.CACHE_DIR).absolute() / "quasarmix"]
    else:
        folders = [package_folder / "__pycache__" / "kernels"]
    # A container's user may have no home, which gives an error or a path that begins with "~".
    with suppress(RuntimeError, OSError):
        user_folder = platformdirs.user_cache_path("quasarmix", appauthor=False)
        if user_folder.is_absolute():
            folders.append(user_folder)
    return folders


def writable_folder(folders: list[Path]) -> Path | None:
    """Return the first of `folders` in which a file can be made."""
    for folder in folders:
        with suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            with tempfile.TemporaryFile(dir=folder):
                return folder
    return None


class KernelCache:
    """The methods that numba's dispatcher calls on its cache. No fault of the disk escapes them."""

    def __init__(self, function: Callable[..., Any], digest: str, folders: list[Path]) -> None:
        self._function = function
        self._digest = digest
        self._folders = folders
        self._damaged: Path | None = None
        self.cache_path = str(folders[0])

    def has(self, signature: Any, codegen: Any) -> bool:
        """Whether there is a file for `signature`, though it may be damaged."""
        name = self._file_name(signature, codegen)
        # Unlike `Path.exists`, this does not raise for a folder that may not be read.
        return any(os.path.exists(folder / name) for folder in self._folders)  # noqa: PTH110

    def claim(
        self, signature: Any, codegen: Any, is_compiled: Callable[[], bool]
    ) -> AbstractContextManager[None]:
        """Wait for any other process that is compiling `signature`, and make later ones wait."""
        folder = writable_folder(self._folders)
        if folder is None:
            return nullcontext()
        path = folder / self._file_name(signature, codegen)
        return claimed(path.with_suffix(".lock"), is_compiled)

    def load_overload(self, signature: Any, context: Any) -> CompileResult | None:
        """Return the kernel that was compiled for `signature`, or None if it must be compiled."""
        context.refresh()
        self._damaged = None
        name = self._file_name(signature, context.codegen())
        for folder in self._folders:
            try:
                saved_signature, reduced = _read(folder / name)
            except (FileNotFoundError, NotADirectoryError):
                continue
            except Exception:  # unpickling fails in many ways
                self._damaged = folder / name
                continue
            if saved_signature == signature:  # two types may have one name
                folders_used.add(folder)
                return CompileResult._rebuild(context, *reduced)
        return None

    def save_overload(self, signature: Any, compiled: CompileResult) -> None:
        """Keep a newly compiled kernel for later runs, or say why that cannot be done."""
        if compiled.library.has_dynamic_globals:  # addresses that hold only in this process
            return
        name = self._file_name(signature, compiled.codegen)
        content = dumps((signature, compiled._reduce()))
        refusals = []
        for folder in self._folders:
            try:
                _write(folder / name, content)
            except (OSError, QuasarmixError) as error:
                refusals.append(f"{folder} ({_cause_of(error)})")
            else:
                folders_used.add(folder)
                if self._damaged is not None:
                    notify("cache", f"{self._damaged} could not be read, so it was compiled again")
                return
        unsaved_kernels.add(name)
        notify(
            "cache",
            f"cannot save the compiled code in {' or '.join(refusals)}. Fits still work, but each "
            "run will compile again. Set NUMBA_CACHE_DIR to a folder that has room for it",
        )

    def _file_name(self, signature: Any, codegen: Any) -> str:
        """Name a file after all that decides its content, so that no folder can hold stale code.

        The installation's path is not part of that, so a cache survives a move.
        """
        function = self._function
        place = (function.__module__, function.__qualname__, function.__code__.co_firstlineno)
        closure = [dumps(cell.cell_contents) for cell in function.__closure__ or ()]
        key = (self._digest, place, closure, signature, codegen.magic_tuple(), _VERSIONS)
        tag = hashlib.sha256(repr(key).encode()).hexdigest()
        return f"{function.__name__[:16]}-{tag[:16]}.nbc"


def _read(path: Path) -> Any:
    """Return what `_write` stored: a checksum comes first, and then the pickled kernel."""
    stored = path.read_bytes()
    content = stored[_CHECKSUM_BYTES:]
    # Damaged machine code would crash the process, or give wrong numbers.
    if hashlib.sha256(content).digest() != stored[:_CHECKSUM_BYTES]:
        raise ValueError(f"{path} does not match its checksum")
    return pickle.loads(content)


def _write(path: Path, content: bytes) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    with atomic_write(path) as temporary:
        temporary.write_bytes(hashlib.sha256(content).digest() + content)


def _cause_of(error: Exception) -> str:
    return getattr(error.__cause__ or error, "strerror", None) or str(error)
