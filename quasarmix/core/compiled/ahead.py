"""Compiling on every core, by rehearsing the parts of a fit in several processes at once.

A rehearsal is a tiny piece of real work, so it compiles the very signatures that a fit will need.
The processes share their results through the cache on disk. Nothing depends on them for its
correctness: whatever they leave undone is compiled when it is first called. This module does not
import numba, since the process that directs a batch uses it.
"""

import threading
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from contextvars import ContextVar
from queue import Empty, SimpleQueue
from typing import TYPE_CHECKING, Any, NamedTuple

from ..interrupt import checkpoint
from .notices import COMPILING, notify, report

if TYPE_CHECKING:
    from .helpers import Helper

_SECONDS_BETWEEN_CHECKS = 0.1


class Rehearsal(NamedTuple):
    """A little work that calls some kernels. In a list of them, the slowest to compile is first."""

    #: What it compiles, such as "the sampler".
    subject: str
    #: It is sent to other processes, so it must be picklable.
    run: Callable[[], object]


Plan = Callable[[], Sequence[Rehearsal]]

#: What to rehearse if a kernel turns out to be missing.
_plan: ContextVar[Plan | None] = ContextVar("plan", default=None)
#: During a rehearsal, what to call before a kernel is compiled, in whichever thread that is.
_on_compile: Callable[[], None] | None = None


@contextmanager
def compiling_ahead(plan: Plan) -> Iterator[None]:
    """Compile all of `plan` at once if a kernel is missing in this block, and else do nothing.

    Where blocks are nested, the outer plan is taken to cover the inner one.
    """
    token = _plan.set(_plan.get() or plan)
    try:
        yield
    finally:
        _plan.reset(token)


def compiling_for(settings: Any) -> AbstractContextManager[None]:
    """Return `compiling_ahead` for a fit of light curves with these settings."""

    def plan() -> Sequence[Rehearsal]:
        from ..registry import model_of

        return model_of(settings).rehearsals(settings)

    return compiling_ahead(plan)


def follow_plan() -> None:
    """Carry out the plan, if there is one. A kernel calls this when the cache does not have it."""
    plan = _plan.get()
    if plan is None:
        return
    _plan.set(tuple)  # an empty plan, so that the rest of the block does not rehearse again
    with suppress(Exception):  # if it matters, the fit itself will say so
        rehearse_all(plan())


def announce_compiling() -> None:
    """Explain the pause of a first run. A kernel calls this just before it is compiled."""
    on_compile = _on_compile
    if on_compile is None:
        _notify_of_first_run()
    else:
        on_compile()


def _notify_of_first_run() -> None:
    notify(COMPILING, "compiling for this machine; later runs skip this")


def announce(rehearsal: Rehearsal) -> None:
    _notify_of_first_run()
    report(f"compiling {rehearsal.subject}")


def rehearse(rehearsal: Rehearsal, on_start: Callable[[Rehearsal], None] = announce) -> bool:
    """Run a rehearsal, and return whether it compiled anything. `on_start` is called if it does."""
    global _on_compile
    has_compiled = False

    def on_compile() -> None:
        nonlocal has_compiled
        if not has_compiled:
            has_compiled = True
            on_start(rehearsal)

    _on_compile = on_compile
    try:
        rehearsal.run()
    finally:
        _on_compile = None
    return has_compiled


class Tally:
    """Counts finished rehearsals, and reports those that had something to compile."""

    def __init__(self, total: int) -> None:
        self._total = total
        self._finished = 0
        self._start = time.monotonic()
        self._lock = threading.Lock()
        self.has_compiled = False

    def add(self, rehearsal: Rehearsal, has_compiled: bool) -> None:
        with self._lock:
            self._finished += 1
            if has_compiled:
                self.has_compiled = True
                seconds = time.monotonic() - self._start
                count = f"{self._finished} of {self._total}"
                report(f"compiled {rehearsal.subject} ({count}, after {seconds:.0f} s)")


def rehearse_all(rehearsals: Sequence[Rehearsal]) -> bool:
    """Run the rehearsals, and return whether any had something to compile.

    This process takes them in order. Helpers join it once one of them proves to need compiling.
    """
    if _on_compile is not None:  # a rehearsal may be a whole fit or batch, which has its own
        return False
    with ExitStack() as cleanup:
        return _Rehearsals(rehearsals, cleanup).run()


class _Rehearsals:
    """A queue of rehearsals, which this process shares with a thread for each of its helpers."""

    def __init__(self, rehearsals: Sequence[Rehearsal], cleanup: ExitStack) -> None:
        self._waiting = deque(rehearsals)
        self._total = len(rehearsals)
        self._tally = Tally(self._total)
        self._cleanup = cleanup
        self._has_sought_help = False
        #: For each rehearsal that a helper took, None if it was done, or itself if it failed.
        self._returned: SimpleQueue[Rehearsal | None] = SimpleQueue()

    def run(self) -> bool:
        unfinished = self._total
        while unfinished:
            checkpoint()
            try:
                rehearsal = self._next() or self._returned.get(timeout=_SECONDS_BETWEEN_CHECKS)
            except Empty:
                continue
            if rehearsal is not None:
                self._tally.add(rehearsal, rehearse(rehearsal, self._on_start))
            unfinished -= 1
        return self._tally.has_compiled

    def _next(self) -> Rehearsal | None:
        with suppress(IndexError):
            return self._waiting.popleft()
        return None

    def _on_start(self, rehearsal: Rehearsal) -> None:
        from .helpers import Helper, spare_cores

        announce(rehearsal)
        if self._has_sought_help:
            return
        self._has_sought_help = True
        with suppress(OSError):  # there may be a limit on processes
            for _ in range(min(spare_cores(), len(self._waiting))):
                helper = Helper()
                thread = threading.Thread(target=self._keep_busy, args=(helper,), daemon=True)
                self._cleanup.callback(helper.end, thread)
                thread.start()

    def _keep_busy(self, helper: "Helper") -> None:
        """Give a helper one rehearsal after another. If it fails in one, hand that back."""
        if not helper.is_ready():
            return
        while rehearsal := self._next():
            try:
                has_compiled = helper.rehearse(rehearsal, announce)
            except Exception:
                self._returned.put(rehearsal)
                return
            self._tally.add(rehearsal, has_compiled)
            self._returned.put(None)
        helper.kill()  # which frees its memory
