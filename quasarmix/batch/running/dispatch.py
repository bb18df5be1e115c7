"""Keeps an engine busy with a bounded number of pieces, and outlives its workers."""

from collections import Counter, deque
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from queue import Empty, SimpleQueue
from typing import Any

from quasarmix.core.exceptions import QuasarmixError
from quasarmix.core.interrupt import checkpoint
from quasarmix.core.records import Job, Record, Rejected
from ..planning.pieces import Curves, Piece, Planned
from .engines import Engine, WorkerLostError
from .fitter import Fitter, Outcome

_DEATH = "the worker process died each time it had this, perhaps for lack of memory"


def outcomes(
    engine: Engine,
    fitter: Fitter,
    pieces: Mapping[int, Planned],
    when_idle: Callable[[], None] = lambda: None,
) -> Iterator[tuple[int, Outcome]]:
    """Yield each piece's number and outcome as it finishes.

    `when_idle` is called after an outcome unless another is waiting, so that its brief work never
    holds up a cluster that keeps this process busy.
    """
    waiting, suspects = deque(pieces), []
    flying: dict[Any, int] = {}
    losses: Counter[int] = Counter()
    finished: SimpleQueue[Any] = SimpleQueue()
    while waiting or flying:
        while waiting and len(flying) < engine.capacity():
            number = waiting.popleft()
            future = engine.submit(fitter.fit, pieces[number].load())
            flying[future] = number
            future.add_done_callback(finished.put)
        future = _next_finished(engine, finished)
        number = flying.pop(future)
        try:
            yield number, engine.result(future)
        except WorkerLostError:
            losses[number] += 1
            if losses[number] == 1:
                waiting.appendleft(number)
            else:
                suspects.append(number)
        if finished.empty():
            when_idle()
    for number in suspects:
        yield number, fitter.outcome(_rescued(engine, fitter, pieces[number].load()), [])


def fit_alone(engine: Engine, fitter: Fitter, job: Job | Rejected) -> Record:
    """Fit one job and wait for its row, which says so if it kills its worker."""
    (record,) = _rescued(engine, fitter, Curves([job]))
    return record


def run_alone(engine: Engine, function: Callable[..., Any], *arguments: Any) -> Any:
    """Run one task and wait for it, with a second try if its worker dies."""
    with suppress(WorkerLostError):
        return _run(engine, function, *arguments)
    return _run(engine, function, *arguments)


def _run(engine: Engine, function: Callable[..., Any], *arguments: Any) -> Any:
    return awaited(engine, engine.submit(function, *arguments))


def awaited(engine: Engine, future: Any) -> Any:
    """Return a task's result, heeding Ctrl-C and the loss of a cluster meanwhile."""
    finished: SimpleQueue[Any] = SimpleQueue()
    future.add_done_callback(finished.put)
    return engine.result(_next_finished(engine, finished))


def _next_finished(engine: Engine, finished: "SimpleQueue[Any]") -> Any:
    while True:
        checkpoint()
        with suppress(Empty):
            return finished.get(timeout=0.2)
        engine.capacity()  # notices a cluster that has gone


def _rescued(engine: Engine, fitter: Fitter, piece: Piece) -> list[Record]:
    """Run a piece that killed workers in ever smaller halves, so that only the culprit fails."""
    halves = piece.halves()
    with suppress(WorkerLostError):
        return (_run if halves else run_alone)(engine, fitter.records, piece)
    if halves:
        return [record for half in halves for record in _rescued(engine, fitter, half)]
    if not isinstance(piece, Curves):
        with suppress(WorkerLostError):
            return _rescued(engine, fitter, Curves(run_alone(engine, fitter.jobs, piece)))
    try:
        run_alone(engine, fitter.model.load)
    except WorkerLostError as error:
        raise QuasarmixError(
            f"the worker processes die even with nothing to do: {error}"
        ) from error
    return fitter.records(Curves([piece.rejected("failed", _DEATH, fitter.reading)]))
