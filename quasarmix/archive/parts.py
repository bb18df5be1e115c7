"""Several files, or chosen rows of them, read as if they were one."""

from bisect import bisect_right
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cached_property, partial
from itertools import accumulate
from pathlib import Path
from typing import NamedTuple

import numpy as np

from quasarmix.core.arrays import Array, Arrays, Bools, Ints
from quasarmix.core.exceptions import QuasarmixError
from quasarmix.core.registry import registered_models
from .blocks import Block, Header, Ragged, blank, common_columns
from .read import BLOCK_BYTES, ArchiveFile

# Chosen rows are read with their neighbours, which is faster than one by one, but only so many.
_WINDOW = 256


class ChosenRows(ArchiveFile):
    """A file that shows only the rows `chosen`, which are in ascending order."""

    def __init__(self, path: Path, chosen: Ints) -> None:
        super().__init__(path)
        self.chosen, self.rows = chosen, len(chosen)

    def summary(self, names: Sequence[str], start: int, stop: int) -> Arrays:
        read = partial(ArchiveFile.summary, self, names)
        pieces = [
            {name: column[rows] for name, column in read(*span).items()}
            for span, rows in self._windows(start, stop)
        ]
        return {name: np.concatenate([each[name] for each in pieces]) for name in pieces[0]}

    def posterior(self, name: str, start: int, stop: int) -> Array:
        draws, done = np.empty((stop - start, *self.draw_shapes[name])), 0
        for span, rows in self._windows(start, stop):
            # "clip" spares numpy a buffer.
            super().posterior(name, *span).take(rows, 0, draws[done : done + len(rows)], "clip")
            done += len(rows)
        return draws

    def ragged(self, group: str, start: int, stop: int) -> Ragged:
        read = partial(ArchiveFile.ragged, self, group)
        return Ragged.joined([read(*span).take(rows) for span, rows in self._windows(start, stop)])

    def _windows(self, start: int, stop: int) -> Iterator[tuple[tuple[int, int], Ints]]:
        """Yield ranges of the file's own rows, each with the places in it that are wanted."""
        wanted = self.chosen[start:stop]
        for rows in np.split(wanted, np.flatnonzero(np.diff(wanted // _WINDOW)) + 1):
            first, last = (int(rows[0]), int(rows[-1]) + 1) if len(rows) else (0, 0)
            yield (first, last), rows - first


class Member(NamedTuple):
    """One of the files of `Parts`."""

    path: Path
    #: The rows to show, or None for all.
    chosen: Ints | None = None
    view: Callable[[Path, Ints], ArchiveFile] = ChosenRows
    #: The file's size and time of modification when its rows were counted, if it may be replaced.
    stamp: tuple[int, int] | None = None

    @classmethod
    def as_it_is(cls, path: Path) -> "Member":
        """Return a member that refuses to open once another file has taken its name."""
        return cls(path.absolute(), stamp=_stamp_of(path))

    def open(self) -> ArchiveFile:
        file = ArchiveFile(self.path) if self.chosen is None else self.view(self.path, self.chosen)
        if self.stamp is not None and self.stamp != _stamp_of(self.path):
            file.close()
            raise QuasarmixError(f"{self.path} has changed since it was opened; open it again")
        return file


def _stamp_of(path: Path) -> tuple[int, int] | None:
    try:
        status = path.stat()
    except OSError:  # opening it says why
        return None
    return status.st_size, status.st_mtime_ns


class Parts:
    """Files with the same model and settings. At most one is open at a time."""

    def __init__(
        self,
        path: Path,
        header: Header,
        members: Sequence[Member],
        sizes: Iterable[int] | None = None,
    ) -> None:
        self.path, self.header, self.members = path, header, members
        self._open: tuple[int, ArchiveFile] | None = None
        sizes = [rows for rows, _ in self._tables] if sizes is None else sizes
        self.starts = [0, *accumulate(sizes)]
        self.rows = self.starts[-1]

    def keeping(self, is_kept: Bools) -> list[Member]:
        """Return the members that show only these rows. Those left with none are left out."""
        members = []
        for number, member in enumerate(self.members):
            own = is_kept[self.starts[number] : self.starts[number + 1]]
            rows = np.arange(len(own)) if member.chosen is None else member.chosen
            if own.any():
                members.append(member if own.all() else member._replace(chosen=rows[own]))
        return members

    @cached_property
    def columns(self) -> dict[str, np.dtype]:
        always = dict.fromkeys(("object_id", "band", "status", "message", "flags"), np.dtype("S1"))
        # A file without rows would only make blanks seem to be needed.
        tables = [columns for rows, columns in self._tables if rows or not self.rows]
        return common_columns(tables) or always

    @cached_property
    def draw_shapes(self) -> dict[str, tuple[int, ...]]:
        shapes = (self.part(number).draw_shapes for number in range(len(self.members)))
        model = registered_models().get(self.header.model)
        if getattr(model, "own_prefixes", ()):  # which differ by part
            return {name: shape for each in shapes for name, shape in each.items()}
        return next(filter(None, shapes), {})

    def rows_of(self, object_id: bytes) -> list[int]:
        return np.flatnonzero(self.object_ids == object_id).tolist()

    def summary(self, names: Sequence[str], start: int, stop: int) -> Arrays:
        spans = [
            (part.summary(names, first, last), last - first)
            for part, first, last in self._spans(start, stop)
        ]
        if not spans:
            return {name: blank(self.columns[name], 0) for name in names}
        types = common_columns([{n: c.dtype for n, c in found.items()} for found, _ in spans])
        joined = {}
        for name in names:
            dtype = types[name] if name in types else self.columns[name]
            joined[name] = np.concatenate(
                [found[name] if name in found else blank(dtype, rows) for found, rows in spans]
            )
        return joined

    def posterior(self, name: str, start: int, stop: int) -> Array:
        draws = np.full((stop - start, *self.draw_shapes[name]), np.nan)
        row = 0
        for part, first, last in self._spans(start, stop):
            if name in part.draw_shapes:  # a part has only the draws of its own fits
                draws[row : row + last - first] = part.posterior(name, first, last)
            row += last - first
        return draws

    def block(self, start: int, stop: int) -> Block:
        """Return rows that lie within one part."""
        ((part, first, last),) = self._spans(start, stop)
        return part.block(first, last)

    def blocks(self, size: int = BLOCK_BYTES) -> Iterator[Block]:
        for number in range(len(self.members)):
            with self._opened(number) as part:
                yield from part.blocks(size)

    def cross_check(self) -> None:
        return None

    def number_of(self, row: int) -> int:
        """Return which part holds a row."""
        return bisect_right(self.starts, row) - 1

    def part(self, number: int) -> ArchiveFile:
        if self._open is None or self._open[0] != number:
            self.close()
            self._open = number, self._opened(number)
        return self._open[1]

    def close(self) -> None:
        if self._open is not None:
            self._open[1].close()
            self._open = None

    @cached_property
    def keys(self) -> Arrays:
        """The ID and band of each row, from one pass over the parts."""
        return self.summary(["object_id", "band"], 0, self.rows)

    @property
    def object_ids(self) -> Array:
        return self.keys["object_id"]

    @cached_property
    def _tables(self) -> list[tuple[int, dict[str, np.dtype]]]:
        """The rows and columns of each part's summary."""
        return [(part.rows, part.columns) for part in map(self.part, range(len(self.members)))]

    def _opened(self, number: int) -> ArchiveFile:
        return self.members[number].open()

    def _spans(self, start: int, stop: int) -> Iterator[tuple[ArchiveFile, int, int]]:
        """Yield each part that holds some of the rows, with its own range of them."""
        while start < stop:
            number = self.number_of(start)
            origin, end = self.starts[number], min(self.starts[number + 1], stop)
            yield self.part(number), start - origin, end - origin
            start = end
