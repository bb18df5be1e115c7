"""Ctrl-C at a safe moment.

Raised just anywhere, KeyboardInterrupt can be swallowed by h5py's callbacks, leave HDF5 unable to
close a file, or crash numba as it unpacks a random generator. So the first Ctrl-C is noted, and
raised at the next `checkpoint`. While HDF5 writes a file, every signal waits.
"""

import signal
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from typing import Any, TypeVar

Item = TypeVar("Item")

_pressed = threading.Event()
_held: list[Callable[[], Any]] = []


@contextmanager
def deferred_interrupt() -> Iterator[None]:
    """Defer the first Ctrl-C, unless the caller handles the signal in a way of its own."""
    if not _in_main_thread() or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield
        return
    signal.signal(signal.SIGINT, _note)
    try:
        yield
        checkpoint()
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)
        _pressed.clear()


@contextmanager
def signals_held() -> Iterator[None]:
    """Run Python's signal handlers only at a `checkpoint` and at the end of this block.

    What a handler raises in one of h5py's callbacks may be swallowed, and the data of that write
    are then missing from a file that looks whole.
    """
    with ExitStack() as restore:
        if _in_main_thread():
            restore.callback(_handle_held)
            for number in signal.valid_signals():
                if callable(handler := signal.getsignal(number)):
                    restore.callback(signal.signal, number, handler)
                    signal.signal(number, partial(_hold, handler))
        yield


def checkpoint() -> None:
    """Raise KeyboardInterrupt if Ctrl-C was pressed."""
    if (_held or _pressed.is_set()) and _in_main_thread():
        _handle_held()
        if _pressed.is_set():
            raise KeyboardInterrupt


def interruptible(items: Iterable[Item]) -> Iterator[Item]:
    """Yield `items` with a checkpoint before each."""
    for item in items:
        checkpoint()
        yield item


@contextmanager
def children_ignoring_interrupt() -> Iterator[None]:
    """Shield the processes started in this block from Ctrl-C, which a terminal sends to all."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    previous = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, previous)


def _note(*signal_and_frame: object) -> None:
    if _pressed.is_set():
        raise KeyboardInterrupt
    _pressed.set()


def _hold(handler: Callable[..., Any], *signal_and_frame: object) -> None:
    _held.append(partial(handler, *signal_and_frame))


def _handle_held() -> None:
    with ExitStack() as handlers:  # in order of arrival, each even if an earlier one raises
        while _held:
            handlers.callback(_held.pop())


def _in_main_thread() -> bool:
    return threading.current_thread() is threading.main_thread()
