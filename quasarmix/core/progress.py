"""Progress on stderr: a bar on a terminal or in a notebook, else occasional lines."""

import sys
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from typing import Any

from tqdm import tqdm

_SECONDS_BETWEEN_LINES = 30.0
_LINE = (
    "{desc}: {n:,} of {total:,} ({percentage:.0f}%), {rate_noinv_fmt}, {remaining} left{postfix}"
)
_is_wanted = ContextVar("is_progress_wanted", default=False)


@contextmanager
def progress_within_fits(*, shown: bool) -> Iterator[None]:
    """Let a slow fit show its own progress. The fits of a batch never do."""
    token = _is_wanted.set(shown)
    try:
        yield
    finally:
        _is_wanted.reset(token)


def is_progress_wanted() -> bool:
    """Whether the present fit should show its progress."""
    return _is_wanted.get()


def say(message: str, *, shown: bool) -> None:
    """Write one line to stderr, above any bar."""
    if shown and sys.stderr is not None:
        tqdm.write(message, file=sys.stderr)
        sys.stderr.flush()


class Progress(AbstractContextManager["Progress"]):
    """One stage of a run. `done` counts what an earlier run did, and is left out of the rate."""

    def __init__(
        self,
        stage: str,
        total: int,
        *,
        done: int = 0,
        shown: bool,
        unit: str = "objects",
        leave: bool = True,
    ) -> None:
        self._unit = f" {unit}"
        self._stage = stage
        self._total = total
        self._initial = done
        self._done = done
        self._shown = shown and sys.stderr is not None
        self._start = time.monotonic()
        self._last_line = self._start
        self._tally: Counter[str] = Counter()
        self._bar: Any = None
        in_notebook = type(sys.stderr).__module__.startswith("ipykernel")
        if self._shown and (sys.stderr.isatty() or in_notebook):
            self._bar = tqdm(
                desc=stage,
                total=total,
                initial=done,
                unit=self._unit,
                smoothing=0,
                delay=0.5,
                # The stages of one fit give way to its result.
                leave=leave and not is_progress_wanted(),
            )

    def extend_to(self, total: int) -> None:
        """Raise the total, for work whose length is found as it goes."""
        self._total = total
        if self._bar is not None:
            self._bar.total = total

    def advance(self, count: int, statuses: Counter[str] | None = None) -> None:
        """Count `count` more as done, with the statuses of their rows if they have any."""
        self._done += count
        self._tally.update(statuses)
        tally = ", ".join(f"{number:,} {status}" for status, number in self._tally.most_common())
        now = time.monotonic()
        if self._bar is not None:
            self._bar.set_postfix_str(tally, refresh=False)
            self._bar.update(count)
        elif now - self._last_line >= _SECONDS_BETWEEN_LINES:
            self._last_line = now
            line = tqdm.format_meter(
                self._done,
                self._total,
                now - self._start,
                prefix=self._stage,
                unit=self._unit,
                bar_format=_LINE,
                postfix=tally,
                initial=self._initial,
            )
            say(line, shown=self._shown)

    def __exit__(self, *failure: object) -> None:
        if self._bar is not None:
            self._bar.close()
