"""Keeps an engine busy with a bounded number of pieces, and carries on when workers die."""

from collections import Counter, deque
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from queue import Empty, SimpleQueue
from typing import Any

from quasarmix.core.compiled.ahead import Rehearsal, Tally, rehearse
from quasarmix.core.compiled.notices import compiling_shown
from quasarmix.core.exceptions import QuasarmixError
from quasarmix.core.interrupt import checkpoint
from quasarmix.core.records import Job, Record, Rejected
from ..planning.pieces import LoadedJobs, Piece, Planned
from .engines import TASKS_PER_WORKER, Engine, WorkerLostError
from .fitter import Fitter, Outcome

_DEATH_MESSAGE = "the worker process died each time it had this, perhaps for lack of memory"
_SECONDS_BETWEEN_CHECKS = 0.2


def outcomes(
    engine: Engine,
    fitter: Fitter,
    pieces: Mapping[int, Planned],
    when_idle: Callable[[], None] = lambda: None,
) -> Iterator[tuple[int, Outcome]]:
    """Yield each piece's number and outcome as it finishes.

    A worker's death may be no fault of its piece, so the piece is tried again. After a second
    death it is a suspect, and is run alone once all the others are done.

    `when_idle` is called after an outcome unless another is waiting, so that its brief work never
    holds up a cluster that keeps this process busy.
    """
    waiting = deque(pieces)
    suspects = []
    in_flight: dict[Any, int] = {}
    deaths: Counter[int] = Counter()
    finished: SimpleQueue[Any] = SimpleQueue()

    while waiting or in_flight:
        while waiting and len(in_flight) < engine.capacity():
            number = waiting.popleft()
            future = engine.submit(fitter.fit, pieces[number].load())
            in_flight[future] = number
            future.add_done_callback(finished.put)

        future = _next_finished(engine, finished)
        number = in_flight.pop(future)
        try:
            yield number, engine.result(future)
        except WorkerLostError:
            deaths[number] += 1
            if deaths[number] == 1:
                waiting.appendleft(number)
            else:
                suspects.append(number)
        if finished.empty():
            when_idle()

    for number in suspects:
        records = _records_despite_deaths(engine, fitter, pieces[number].load())
        yield number, fitter.outcome(records, messages=[])


def compile_on_workers(engine: Engine, fitter: Fitter, *, shown: bool) -> None:
    """Divide the model's rehearsals among the workers, so this process need not load numba."""
    rehearsals = fitter.rehearsals()
    tally = Tally(len(rehearsals))
    in_flight = {}
    finished: SimpleQueue[Any] = SimpleQueue()
    for rehearsal in rehearsals:
        future = engine.submit(_rehearse, rehearsal, shown)
        in_flight[future] = rehearsal
        future.add_done_callback(finished.put)

    # Any other workers start up meanwhile.
    for _ in range(engine.capacity() // TASKS_PER_WORKER - len(rehearsals)):
        engine.submit(fitter.model.load)

    while in_flight:
        future = _next_finished(engine, finished)
        tally.add(in_flight.pop(future), engine.result(future))


def _rehearse(rehearsal: Rehearsal, shown: bool) -> bool:
    with suppress(Exception), compiling_shown(shown):
        return rehearse(rehearsal)
    return False


def fit_alone(engine: Engine, fitter: Fitter, job: Job | Rejected) -> Record:
    """Fit one job and wait for its row, which says so if it kills its worker."""
    (record,) = _records_despite_deaths(engine, fitter, LoadedJobs([job]))
    return record


def run_alone(engine: Engine, function: Callable[..., Any], *arguments: Any) -> Any:
    """Run one task and wait for it, with a second try if its worker dies."""
    with suppress(WorkerLostError):
        return _run_once(engine, function, *arguments)
    return _run_once(engine, function, *arguments)


def _run_once(engine: Engine, function: Callable[..., Any], *arguments: Any) -> Any:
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
            return finished.get(timeout=_SECONDS_BETWEEN_CHECKS)
        engine.capacity()  # notices a cluster that has gone


def _records_despite_deaths(engine: Engine, fitter: Fitter, piece: Piece) -> list[Record]:
    """Fit a piece that may kill workers, in ever smaller halves, so that only the culprit fails."""
    halves = piece.halves()
    if halves:
        with suppress(WorkerLostError):
            return _run_once(engine, fitter.records, piece)
        records = []
        for half in halves:
            records += _records_despite_deaths(engine, fitter, half)
        return records

    with suppress(WorkerLostError):
        return run_alone(engine, fitter.records, piece)

    # One file, or a piece of a table, can be halved further once it has been read into jobs.
    if not isinstance(piece, LoadedJobs):
        with suppress(WorkerLostError):
            jobs = run_alone(engine, fitter.jobs, piece)
            return _records_despite_deaths(engine, fitter, LoadedJobs(jobs))

    # Blame the piece only if a worker can live without it.
    try:
        run_alone(engine, fitter.model.load)
    except WorkerLostError as error:
        raise QuasarmixError(
            f"the worker processes die even with nothing to do: {error}"
        ) from error
    failure = piece.rejected("failed", _DEATH_MESSAGE, fitter.reading)
    return fitter.records(LoadedJobs([failure]))
