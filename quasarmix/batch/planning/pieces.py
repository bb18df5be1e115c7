"""The units of work. Each becomes one task and one part of the archive."""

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
    is_passing,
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
_FILES_SAMPLED = 5
# The warning filters are shared by a process's threads.
_CATCHING = threading.Lock()


class Piece(Protocol):
    def read(self, options: ReadOptions) -> list[Entry]:
        """Return the light curves, and what stands for those that cannot be read."""

    def halves(self) -> Sequence["Piece"]:
        """Return two pieces that give the same entries, or none if that takes reading."""

    def rejected(self, status: str, message: str, options: ReadOptions) -> Rejected:
        """Return the row for a piece that cannot be halved, and of which nothing is to be had."""


class Planned(NamedTuple):
    """A piece, which may wait on disk until it is needed."""

    #: Its files, or the objects that it has from a table, or its jobs.
    count: int  # type: ignore[assignment]
    load: Callable[[], Piece]

    @classmethod
    def of(cls, count: int, piece: Piece) -> "Planned":
        return cls(count, lambda: piece)


def read_quietly(piece: Piece, options: ReadOptions) -> tuple[list[Entry], list[str]]:
    """Return a piece's entries, and what the reader would have warned of."""
    with _CATCHING, warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", QuasarmixWarning)
        entries = piece.read(options)
    return entries, [str(each.message) for each in caught if each.category is QuasarmixWarning]


def entries_of(
    reader: Callable[[], list[Entry]], whole: Callable[[str, str], Rejected]
) -> list[Entry]:
    """Read without raising. ``whole(status, message)`` is the row of the source as a whole."""
    try:
        return reader()
    except QuasarmixError as error:
        status = "too_few_points" if isinstance(error, TooFewEpochsError) else "unreadable"
        # The error names the source already.
        return [whole(status, "")._replace(message=str(error), is_passing=is_passing(error))]
    except Exception as error:
        return [whole("unreadable", f"{type(error).__name__}: {error}")._replace(is_passing=True)]


@dataclass(frozen=True)
class Files:
    """Files that a worker reads whole."""

    paths: Sequence[str]
    #: Whose objects are wanted of them.
    shard: Shard = WHOLE

    def read(self, options: ReadOptions) -> list[Entry]:
        entries = []
        for path in interruptible(self.paths):
            whole = partial(Files([path]).rejected, options=options)
            entries += entries_of(partial(curves_from_file, path, options), whole)
        return [each for each in entries if self.shard.has(each.object_id)]

    def halves(self) -> list["Files"]:
        return [Files(half, self.shard) for half in _halves(self.paths)]

    def rejected(self, status: str, message: str, options: ReadOptions) -> Rejected:
        (path,) = self.paths
        return Rejected(id_from_path(path), options.band or "", status, f"{path}: {message}", path)


def are_named_after_objects(paths: Sequence[str], options: ReadOptions) -> bool:
    """Whether each of a few of the files holds only the object of its own name."""
    sample = Files(paths[:: len(paths) // _FILES_SAMPLED + 1])
    return all(
        isinstance(each, Rejected) or each.object_id == id_from_path(each.origin.source)
        for each in read_quietly(sample, options)[0]
    )


@dataclass(frozen=True)
class Curves:
    """Light curves that are read already, as jobs so that halving never splits one."""

    jobs: Sequence[Job | Rejected]

    def read(self, options: ReadOptions) -> list[Entry]:
        entries: list[Entry] = []
        for job in self.jobs:
            entries += [*job.curves, *job.left_out] if isinstance(job, Job) else [job]
        return entries

    def halves(self) -> list["Curves"]:
        return [Curves(half) for half in _halves(self.jobs)]

    def rejected(self, status: str, message: str, options: ReadOptions) -> Rejected:
        (job,) = self.jobs
        row = Rejected(job.object_id, job.band, status, message, job.source)
        return row._replace(other_sources=job.sources)


def _halves(items: Sequence[Item]) -> list[Sequence[Item]]:
    middle = len(items) // 2
    return [items[:middle], items[middle:]] if middle else []


class Packer:
    """Cuts inputs into pieces by a rule that knows nothing of the workers, so any can resume."""

    def __init__(self, settings: RobustSettings, scratch: Path, shard: Shard = WHOLE) -> None:
        self.scratch, self.shard, self._settings = scratch, shard, settings
        #: Files that workers must be able to read.
        self.scratch_files: list[str] = []
        self._effort = settings.effort
        self._share = _FIRST_SHARE
        #: All that has been packed, in full pieces.
        self.work = 0.0

    def pack(
        self, items: Iterable[Item], epochs: Callable[[Item], float], *, fitted: float = 1.0
    ) -> Iterator[list[Item]]:
        """Yield consecutive items in lists that are each a piece's worth of work.

        `fitted` is the share of them that will be fitted and not only read.
        """
        pack, start, effort = [], self.work, self._effort * fitted
        for item in items:
            pack.append(item)
            self.work += effort * max(1 / _OBJECTS_PER_PIECE, epochs(item) / _EPOCHS_PER_PIECE)
            if self.work - start >= self._share:
                self._share = min(self._share * 2**0.5, 1.0)
                yield pack
                pack, start = [], self.work
        if pack:
            yield pack

    def new_scratch_file(self) -> Path:
        self.scratch_files.append(str(self.scratch / f"table-{len(self.scratch_files)}"))
        return Path(self.scratch_files[-1])

    def spool(self, entries: Iterable[Entry]) -> list[Planned]:
        """Put curves aside on disk, so that memory does not grow with their number."""
        own = (each for each in entries if self.shard.has(each.object_id))
        return self.spool_jobs(model_of(self._settings).jobs(own, self._settings))

    def spool_jobs(self, jobs: Iterable[Job | Rejected]) -> list[Planned]:
        planned, path = [], self.scratch / "curves"
        with path.open("ab") as stream:
            for pack in self.pack(jobs, epochs_of):
                planned.append(Planned(len(pack), partial(_unspool, path, stream.tell())))
                pickle.dump(pack, stream, pickle.HIGHEST_PROTOCOL)
        return planned


def epochs_of(job: Job | Rejected) -> int:
    return sum(map(len, job.curves)) if isinstance(job, Job) else 0


def _unspool(path: Path, offset: int) -> Curves:
    with path.open("rb") as stream:
        stream.seek(offset)
        return Curves(pickle.load(stream))
