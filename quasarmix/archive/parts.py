"""Several files, or chosen rows of them, read as if they were one."""

from bisect import bisect_right
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cached_property
from itertools import accumulate
from pathlib import Path
from typing import NamedTuple

import numpy as np

from quasarmix.core.arrays import Array, Arrays, Bools, Ints
from quasarmix.core.exceptions import QuasarmixError
from quasarmix.core.registry import registered_models
from .blocks import Block, Header, Ragged, blank, column_types, common_columns
from .read import BLOCK_BYTES, ArchiveFile

# Chosen rows are read together with their neighbours, which is faster than one by one. This is the
# most that one such read may span.
_WINDOW_ROWS = 256


def split_by_window(rows: Ints, size: int) -> list[Ints]:
    """Split ascending row numbers into groups, one for each window of `size` rows that has any."""
    window_numbers = rows // size
    return np.split(rows, np.flatnonzero(np.diff(window_numbers)) + 1)


class ChosenRows(ArchiveFile):
    """A file that shows only the rows `chosen`, which are in ascending order."""

    def __init__(self, path: Path, chosen: Ints) -> None:
        super().__init__(path)
        self.chosen = chosen
        self.rows = len(chosen)

    def summary(self, names: Sequence[str], start: int, stop: int) -> Arrays:
        pieces = []
        for first, last, wanted in self._windows(start, stop):
            window = super().summary(names, first, last)
            pieces.append({name: column[wanted] for name, column in window.items()})
        return {name: np.concatenate([piece[name] for piece in pieces]) for name in pieces[0]}

    def posterior(self, name: str, start: int, stop: int) -> Array:
        draws = np.empty((stop - start, *self.draw_shapes[name]))
        done = 0
        for first, last, wanted in self._windows(start, stop):
            window = super().posterior(name, first, last)
            # "clip" spares numpy a buffer.
            window.take(wanted, axis=0, out=draws[done : done + len(wanted)], mode="clip")
            done += len(wanted)
        return draws

    def ragged(self, group: str, start: int, stop: int) -> Ragged:
        pieces = []
        for first, last, wanted in self._windows(start, stop):
            pieces.append(super().ragged(group, first, last).take(wanted))
        return Ragged.joined(pieces)

    def _windows(self, start: int, stop: int) -> Iterator[tuple[int, int, Ints]]:
        """Yield the start and stop of each range of stored rows to read, and which to keep."""
        for rows in split_by_window(self.chosen[start:stop], _WINDOW_ROWS):
            if len(rows):
                first = int(rows[0])
                yield first, int(rows[-1]) + 1, rows - first
            else:
                yield 0, 0, rows


class Member(NamedTuple):
    """One of the files of `Parts`."""

    path: Path
    #: The rows to show, or None for all.
    chosen: Ints | None = None
    #: Opens the file if rows are chosen.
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
    """Files with the same model and settings, read as one. At most one is open at a time.

    `sizes` are the numbers of rows of the members. Giving them spares opening each to count.
    """

    def __init__(
        self,
        path: Path,
        header: Header,
        members: Sequence[Member],
        sizes: Iterable[int] | None = None,
    ) -> None:
        self.path = path
        self.header = header
        self.members = members
        self._open_part: ArchiveFile | None = None
        self._open_number = -1

        if sizes is None:
            sizes = [rows for rows, _ in self._tables]
        #: The row at which each part begins, and then the number of rows.
        self.starts = [0, *accumulate(sizes)]
        self.rows = self.starts[-1]

    def keeping(self, is_kept: Bools) -> list[Member]:
        """Return members that show only the rows where `is_kept`. None of them is empty."""
        members = []
        for number, member in enumerate(self.members):
            is_kept_here = is_kept[self.starts[number] : self.starts[number + 1]]
            if not is_kept_here.any():
                continue
            if not is_kept_here.all():
                rows = np.arange(len(is_kept_here)) if member.chosen is None else member.chosen
                member = member._replace(chosen=rows[is_kept_here])
            members.append(member)
        return members

    @cached_property
    def columns(self) -> dict[str, np.dtype]:
        fallback = dict.fromkeys(
            ("object_id", "band", "status", "message", "flags"), np.dtype("S1")
        )
        # A file without rows would only make blanks seem to be needed.
        tables = [columns for rows, columns in self._tables if rows or not self.rows]
        return common_columns(tables) or fallback

    @cached_property
    def draw_shapes(self) -> dict[str, tuple[int, ...]]:
        """The shape of one row's draws, for each parameter."""
        model = registered_models().get(self.header.model)
        parameters_vary = getattr(model, "own_prefixes", ())  # from object to object
        shapes: dict[str, tuple[int, ...]] = {}
        for number in range(len(self.members)):
            shapes.update(self.part(number).draw_shapes)
            if shapes and not parameters_vary:
                break
        return shapes

    def rows_of(self, object_id: bytes) -> list[int]:
        return np.flatnonzero(self.object_ids == object_id).tolist()

    def summary(self, names: Sequence[str], start: int, stop: int) -> Arrays:
        """Return the named columns, with blanks in the rows of any part that lacks one."""
        pieces = []
        lengths = []
        for part, first, last in self._spans(start, stop):
            pieces.append(part.summary(names, first, last))
            lengths.append(last - first)
        if not pieces:
            return {name: blank(self.columns[name], 0) for name in names}

        types = common_columns([column_types(piece) for piece in pieces])
        joined = {}
        for name in names:
            dtype = types[name] if name in types else self.columns[name]
            columns = [
                piece[name] if name in piece else blank(dtype, length)
                for piece, length in zip(pieces, lengths, strict=True)
            ]
            joined[name] = np.concatenate(columns)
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
        """Return an open part. It stays open until another is asked for."""
        if self._open_part is None or self._open_number != number:
            self.close()
            self._open_part = self._opened(number)
            self._open_number = number
        return self._open_part

    def close(self) -> None:
        """Close the open part. Reading can go on afterwards, and opens parts again."""
        if self._open_part is not None:
            self._open_part.close()
            self._open_part = None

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
            part_start = self.starts[number]
            end = min(self.starts[number + 1], stop)
            yield self.part(number), start - part_start, end - part_start
            start = end
