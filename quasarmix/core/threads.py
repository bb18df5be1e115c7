"""Threads for compiled work that releases Python's lock. No result depends on their number."""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache

# The part of the work that holds the lock leaves no room for more.
_MOST_THREADS = 4


@cache
def thread_count() -> int:
    """Return how many threads to use."""
    from loky import cpu_count  # heeds CPU affinity and the limits of containers

    return min(cpu_count(), _MOST_THREADS)


@cache
def _pool(process: int) -> ThreadPoolExecutor:
    """One for each process, since a forked child has none of its parent's threads."""
    return ThreadPoolExecutor(_MOST_THREADS - 1)


def in_threads(work: Callable[[int, int], object], count: int, fewest: int) -> None:
    """Call ``work(first, stop)`` on shares of ``range(count)`` that have `fewest` or more."""
    shares = max(min(thread_count(), count // fewest), 1)
    ends = [count * share // shares for share in range(shares + 1)]
    others = _pool(os.getpid()).map(work, ends[1:-1], ends[2:])
    work(ends[0], ends[1])  # this thread takes the first share
    list(others)  # waits for the rest, and raises what they raised
