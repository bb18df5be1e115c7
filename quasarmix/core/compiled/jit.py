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
from numba.extending import overload

from .cache import use_cache
from .linking import LinkingCompiler

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS = {
    "error_model": "numpy",
    "fastmath": {"contract"},
    "no_cfunc_wrapper": True,
    "pipeline_class": LinkingCompiler,
}


def kernel(function: Function) -> Function:
    """Compile a function that Python calls. It releases the GIL and is cached on disk."""
    package = function.__module__.partition(".")[0]
    package_folder = Path(inspect.getfile(sys.modules[package])).parent

    # The cache is never compiled in, so it counts as seen and its own imports are not followed.
    seen = {package, use_cache.__module__}
    sources = _compiled_sources(sys.modules[function.__module__], package, seen)
    digest = hashlib.sha256(b"".join(sources)).hexdigest()

    dispatcher = numba.njit(nogil=True, **_OPTIONS)(function)
    if dispatcher is function:  # under NUMBA_DISABLE_JIT
        return function
    use_cache(dispatcher, digest, package_folder)

    # Another kernel that calls this one needs neither its wrapper for Python nor its machine code.
    for_kernels = numba.njit(no_cpython_wrapper=True, **_OPTIONS)(function)
    dispatcher.get_call_template = for_kernels.get_call_template
    dispatcher.get_overload = for_kernels.get_overload
    return dispatcher


def part(function: Function) -> Function:
    """Compile a function that only kernels call. It cannot allocate, and counts no references."""
    return numba.njit(no_cpython_wrapper=True, _nrt=False, **_OPTIONS)(function)


def inlined(function: Function) -> Function:
    """Compile a small `part` into its callers' loops."""
    return numba.njit(no_cpython_wrapper=True, _nrt=False, forceinline=True, **_OPTIONS)(function)


def implements(general: Callable[..., Any], kind: type) -> Callable[[Function], Function]:
    """Let kernels call a function in place of `general` if the first argument is a `kind`.

    `kind` is a class of named tuples. The choice is made while compiling, and the function is
    `inlined`. A `kernel` that relies on it must be in a module that imports it, or the cache
    would not see it change.
    """

    def register(function: Function) -> Function:
        options = {"_nrt": False, "forceinline": True, **_OPTIONS}

        @overload(general, jit_options=options, strict=False)
        def chosen(first: Any, *others: Any) -> Any:
            return function if getattr(first, "instance_class", None) is kind else None

        return function

    return register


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
