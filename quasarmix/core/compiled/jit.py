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
    # The cache is never compiled in, so its own imports are not followed.
    ingredients = _ingredients(sys.modules[function.__module__], {package, use_cache.__module__})
    digest = hashlib.sha256(b"".join(ingredients)).hexdigest()
    dispatcher = numba.njit(nogil=True, **_OPTIONS)(function)
    use_cache(dispatcher, digest, Path(inspect.getfile(sys.modules[package])).parent)
    return dispatcher


def part(function: Function) -> Function:
    """Compile a function that only kernels call. It cannot allocate, and counts no references."""
    return numba.njit(no_cpython_wrapper=True, _nrt=False, **_OPTIONS)(function)


def inlined(function: Function) -> Function:
    """Compile a small `part` into its callers' loops."""
    return numba.njit(no_cpython_wrapper=True, _nrt=False, forceinline=True, **_OPTIONS)(function)


def _ingredients(value: object, seen: set[str]) -> Iterator[bytes]:
    """Yield the source of each module that `value` leads to, and the numbers that those import.

    numba freezes a global number into the code, and a number does not say where it was defined.
    `seen` starts with the name of the package, whose modules are the only ones followed.
    """
    home = value.__name__ if inspect.ismodule(value) else getattr(value, "__module__", None) or ""
    if isinstance(value, Number | np.ndarray):
        yield repr(np.asarray(value).tolist()).encode()
    elif isinstance(value, tuple):
        for item in value:
            yield from _ingredients(item, seen)
    elif home.partition(".")[0] in seen and home not in seen:
        seen.add(home)
        yield Path(inspect.getfile(sys.modules[home])).read_bytes()
        for item in vars(sys.modules[home]).values():
            yield from _ingredients(item, seen)


class _CompileNotice(event.Listener):
    """Explains the pause of a first run. A kernel loaded from the cache raises no event."""

    def on_start(self, compilation: Any) -> None:
        module = compilation.data["dispatcher"].py_func.__module__ or ""
        if module.startswith("quasarmix."):
            notify("compiling", "compiling for this machine; later runs skip this")

    def on_end(self, compilation: Any) -> None:
        pass


event.register("numba:compile", _CompileNotice())
