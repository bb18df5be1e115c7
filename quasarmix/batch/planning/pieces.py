"""Pieces, the units of work. Each becomes one task for a worker and one part of the archive."""

import pickle
import threading
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import NamedTuple, Protocol, TypeVar

from quasarmix.core.exceptions import (
    QuasarmixError,
    QuasarmixWarning,
    TooFewEpochsError,
    is_transient,
)
from quasarmix.core.interrupt import interruptible
from quasarmix.core.records import Entry, Job, Rejected
from quasarmix.core.registry import model_of
from quasarmix.mixture import RobustSettings
from quasarmix.photometry import ReadOptions, curves_from_file
from quasarmix.tables import id_from_path
from .shard import WHOLE, Shard

Item = TypeVar("Item")

# At the default settings a full piece takes about a second, and its draws 10 MB.
_OBJECTS_PER_PIECE = 256
_EPOCHS_PER_PIECE = 32_000
# The first pieces grow from this share of a full one, so that a small run uses several workers.
_FIRST_SHARE = 1 / 32
_SHARE_GROWTH = 2**0.5
_FILES_SAMPLED = 5
# The warning filters are shared by a process's threads.
_WARNINGS_LOCK = threading.Lock()


class Piece(Protocol):
    """Some input that a worker can read: `Files`, `LoadedJobs` or a `TablePiece`."""

    def read(self, options: ReadOptions) -> list[Entry]:
        """Return the light curves, with a `Rejected` for each that cannot be read."""

    def halves(self) -> Sequence["Piece"]:
        """Return two pieces that together give the same entries, or none if it cannot be halved."""

    def rejected(self, status: str, message: str, options: ReadOptions) -> Rejected:
        """Return the one row that reports the failure of a piece that cannot be halved."""


class Planned(NamedTuple):
    """A piece, which may wait on disk until it is needed."""

    #: How many files, objects of a table or jobs it has.
    count: int  # type: ignore[assignment]
    load: Callable[[], Piece]

    @classmethod
    def of(cls, count: int, piece: Piece) -> "Planned":
        return cls(count, lambda: piece)


def read_quietly(piece: Piece, options: ReadOptions) -> tuple[list[Entry], list[str]]:
    """Return a piece's entries, and what the reader would have warned of."""
    with _WARNINGS_LOCK, warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", QuasarmixWarning)
        entries = piece.read(options)
    messages = [str(warning.message) for warning in caught if warning.category is QuasarmixWarning]
    return entries, messages


def entries_of(
    reader: Callable[[], list[Entry]], rejected: Callable[[str, str], Rejected]
) -> list[Entry]:
    """Return what `reader` reads. If it raises, return one ``rejected(status, message)``."""
    try:
        return reader()
    except QuasarmixError as error:
        status = "too_few_points" if isinstance(error, TooFewEpochsError) else "unreadable"
        # `rejected` would put the source before the message, but the error names it already.
        row = rejected(status, "")
        return [row._replace(message=str(error), is_transient=is_transient(error))]
    except Exception as error:
        row = rejected("unreadable", f"{type(error).__name__}: {error}")
        return [row._replace(is_transient=True)]


@dataclass(frozen=True)
class Files:
    """Files that a worker reads whole."""

    paths: Sequence[str]
    #: Only the objects of this shard are kept.
    shard: Shard = WHOLE

    def read(self, options: ReadOptions) -> list[Entry]:
        entries = []
        for path in interruptible(self.paths):
            reader = partial(curves_from_file, path, options)
            rejected = partial(Files([path]).rejected, options=options)
            entries += entries_of(reader, rejected)
        return [entry for entry in entries if self.shard.has(entry.object_id)]

    def halves(self) -> list["Files"]:
        return [Files(half, self.shard) for half in _halves(self.paths)]

    def rejected(self, status: str, message: str, options: ReadOptions) -> Rejected:
        (path,) = self.paths
        return Rejected(id_from_path(path), options.band or "", status, f"{path}: {message}", path)


def are_named_after_objects(paths: Sequence[str], options: ReadOptions) -> bool:
    """Whether each file holds only the object that it is named after, judging by a few."""
    step = len(paths) // _FILES_SAMPLED + 1
    entries, _ = read_quietly(Files(paths[::step]), options)
    return all(
        isinstance(entry, Rejected) or entry.object_id == id_from_path(entry.origin.source)
        for entry in entries
    )


@dataclass(frozen=True)
class LoadedJobs:
    """Light curves that are in memory. They are held as jobs, so that halving never splits one."""

    jobs: Sequence[Job | Rejected]

    def read(self, options: ReadOptions) -> list[Entry]:
        entries: list[Entry] = []
        for job in self.jobs:
            if isinstance(job, Job):
                entries += job.curves
                entries += job.left_out
            else:
                entries.append(job)
        return entries

    def halves(self) -> list["LoadedJobs"]:
        return [LoadedJobs(half) for half in _halves(self.jobs)]

    def rejected(self, status: str, message: str, options: ReadOptions) -> Rejected:
        (job,) = self.jobs
        row = Rejected(job.object_id, job.band, status, message, job.source)
        return row._replace(other_sources=job.sources)


def _halves(items: Sequence[Item]) -> list[Sequence[Item]]:
    middle = len(items) // 2
    return [items[:middle], items[middle:]] if middle else []


class Packer:
    """Cuts inputs into pieces.

    The cuts do not depend on the workers, so that any machine can resume a run.
    """

    def __init__(self, settings: RobustSettings, scratch: Path, shard: Shard = WHOLE) -> None:
        self.scratch = scratch
        self.shard = shard
        self._settings = settings
        #: Files that workers must be able to read.
        self.scratch_files: list[str] = []
        self._effort = settings.effort
        self._share = _FIRST_SHARE
        #: The work packed so far, in units of one full piece.
        self.work = 0.0

    def pack(
        self, items: Iterable[Item], epochs: Callable[[Item], float], *, share_fitted: float = 1.0
    ) -> Iterator[list[Item]]:
        """Yield consecutive items in lists that are each a piece's worth of work.

        `share_fitted` is the share of them that will be fitted and not only read.
        """
        effort = self._effort * share_fitted
        pack = []
        work_before = self.work
        for item in items:
            pack.append(item)
            self.work += effort * max(1 / _OBJECTS_PER_PIECE, epochs(item) / _EPOCHS_PER_PIECE)
            if self.work - work_before >= self._share:
                self._share = min(self._share * _SHARE_GROWTH, 1.0)
                yield pack
                pack = []
                work_before = self.work
        if pack:
            yield pack

    def new_scratch_file(self) -> Path:
        """Return the path for a new file that workers will read."""
        path = self.scratch / f"table-{len(self.scratch_files)}"
        self.scratch_files.append(str(path))
        return path

    def spool(self, entries: Iterable[Entry]) -> list[Planned]:
        """Make jobs of this shard's entries, and return them as pieces that wait on disk."""
        in_shard = (entry for entry in entries if self.shard.has(entry.object_id))
        jobs = model_of(self._settings).jobs(in_shard, self._settings)
        return self.spool_jobs(jobs)

    def spool_jobs(self, jobs: Iterable[Job | Rejected]) -> list[Planned]:
        """Return pieces that wait on disk, so that memory does not grow with the number of jobs."""
        path = self.scratch / "curves"
        planned = []
        with path.open("ab") as stream:
            for pack in self.pack(jobs, epochs_of):
                load = partial(_unspool, path, stream.tell())
                planned.append(Planned(len(pack), load))
                pickle.dump(pack, stream, pickle.HIGHEST_PROTOCOL)
        return planned


def epochs_of(job: Job | Rejected) -> int:
    return sum(map(len, job.curves)) if isinstance(job, Job) else 0


def _unspool(path: Path, offset: int) -> LoadedJobs:
    with path.open("rb") as stream:
        stream.seek(offset)
        return LoadedJobs(pickle.load(stream))
