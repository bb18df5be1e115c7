"""How kernels are compiled and cached.

There is no fast-math beyond fused multiply-adds, so NaN and infinity behave as IEEE 754 says.
"""

import hashlib
import inspect
import sys
from collections.abc import Callable, Iterator
from numbers import Number
from pathlib import Path
from typing import Any, TypeVar

import numba
import numpy as np
from numba.core import event

from .cache import use_cache
from .notices import notify

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS = {"error_model": "numpy", "fastmath": {"contract"}, "no_cfunc_wrapper": True}


def kernel(function: Function) -> Function:
    """Compile a function that Python calls. It releases the GIL and is cached on disk."""
    package = function.__module__.partition(".")[0]
    package_folder = Path(inspect.getfile(sys.modules[package])).parent

    # The cache is never compiled in, so it counts as seen and its own imports are not followed.
    seen = {package, use_cache.__module__}
    sources = _compiled_sources(sys.modules[function.__module__], package, seen)
    digest = hashlib.sha256(b"".join(sources)).hexdigest()

    dispatcher = numba.njit(nogil=True, **_OPTIONS)(function)
    use_cache(dispatcher, digest, package_folder)
    return dispatcher


def part(function: Function) -> Function:
    """Compile a function that only kernels call. It cannot allocate, and counts no references."""
    return numba.njit(no_cpython_wrapper=True, _nrt=False, **_OPTIONS)(function)


def inlined(function: Function) -> Function:
    """Compile a small `part` into its callers' loops."""
    return numba.njit(no_cpython_wrapper=True, _nrt=False, forceinline=True, **_OPTIONS)(function)


def _compiled_sources(value: object, package: str, seen: set[str]) -> Iterator[bytes]:
    """Yield all that may be compiled into a kernel that uses `value`, for the cache's digest.

    That is the source of every module of `package` that can be reached from `value`, and the
    global numbers of those modules. The numbers are needed because numba freezes them into the
    code, and an imported number does not say which module defined it. `seen` collects the names
    of the modules that have been visited.
    """
    if inspect.ismodule(value):
        module_name = value.__name__
    else:
        module_name = getattr(value, "__module__", None) or ""

    if isinstance(value, Number | np.ndarray):
        yield repr(np.asarray(value).tolist()).encode()
    elif isinstance(value, tuple):
        for item in value:
            yield from _compiled_sources(item, package, seen)
    elif module_name.partition(".")[0] == package and module_name not in seen:
        seen.add(module_name)
        module = sys.modules[module_name]
        yield Path(inspect.getfile(module)).read_bytes()
        for item in vars(module).values():
            yield from _compiled_sources(item, package, seen)


class _CompileNotice(event.Listener):
    """Explains the pause of a first run. A kernel loaded from the cache raises no event."""

    def on_start(self, compilation: Any) -> None:
        module = compilation.data["dispatcher"].py_func.__module__ or ""
        if module.startswith("quasarmix."):
            notify("compiling", "compiling for this machine; later runs skip this")

    def on_end(self, compilation: Any) -> None:
        pass


event.register("numba:compile", _CompileNotice())
