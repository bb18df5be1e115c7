"""Machine code for the functions that Python calls, and for no others.

numba optimises each function and emits its machine code, and then does both again inside every
caller, since it links a copy of the function into each. Only the outermost copy ever runs. Here a
function is only linked, and the rest waits until its address is asked for. That holds for numba's
own helpers too, such as those behind `np.empty`.

`pipeline_class` is numba's supported way in, but the class of a library is one of its internals.
"""

import gc
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler

_OBJECTS_BETWEEN_COLLECTIONS = 50_000


class LinkingCompiler(Compiler):
    """numba's compiler, with a `_LazyLibrary` for a function and for all that it calls."""

    def compile_extra(self, function: Any) -> Any:
        with _lazy_libraries(self.state.targetctx.codegen()), _collecting_seldom():
            return super().compile_extra(function)


@contextmanager
def _collecting_seldom() -> Iterator[None]:
    """Compiling makes millions of objects that live on, and Python would search them repeatedly."""
    thresholds = gc.get_threshold()
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS, *thresholds[1:])
    try:
        yield
    finally:
        gc.set_threshold(*thresholds)


@contextmanager
def _lazy_libraries(codegen: Any) -> Iterator[None]:
    """Change the class of new libraries. numba's global lock keeps other threads out."""
    earlier_class = codegen._library_class
    codegen._library_class = _LazyLibrary
    try:
        yield
    finally:
        codegen._library_class = earlier_class


class _LazyLibrary(JITCodeLibrary):
    """One function and its callees, which are optimised and emitted only if Python calls it."""

    _is_emitted = False

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        if not self._is_emitted:
            if not any(function.name == name for function in self.get_defined_functions()):
                return 0  # as numba does for a function that has no wrapper for Python
            super()._optimize_final_module()
            super()._finalize_final_module()
            self._is_emitted = True
        return super().get_pointer_to_function(name)

    @property
    def codegen(self) -> Any:
        return self._codegen if self._is_emitted else _WithoutEnvironments(self._codegen)


class _WithoutEnvironments:
    """The code generator of a library that has no machine code, and so no globals to set."""

    def __init__(self, codegen: Any) -> None:
        self._codegen = codegen

    def set_env(self, name: str, environment: Any) -> None:
        pass

    def __getattr__(self, name: str) -> Any:
        return getattr(self._codegen, name)
