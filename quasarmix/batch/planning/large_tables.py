"""Divides a large table into pieces that each hold whole objects.

A first pass over the IDs finds where each object's rows are. If every piece is then a run of
consecutive rows, workers read their ranges from the table itself. Otherwise a second pass writes a
copy of the table that is sorted by piece.
"""

import tempfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np

from quasarmix.core.arrays import Ints, read_only
from quasarmix.core.exceptions import QuasarmixError, naming
from quasarmix.core.records import Entry, Rejected
from quasarmix.photometry import ReadOptions, curves_of, object_id_column, recognised
from quasarmix.tables import (
    SAMPLED_ROWS,
    Columns,
    Labels,
    LargeTable,
    id_from_path,
    joined,
    runs_in,
)
from .pieces import Files, Packer, Planned, entries_of
from .shard import id_hash

# The columns that a sorted copy adds: each row's piece, and its number in the table.
_PIECE = "quasarmix piece"
_ROW = "quasarmix row"
# A key is an ID's `id_hash` read as an integer. This is the key of rows that have no ID.
_NO_ID = 0
_KEY_BYTES = 8
# The piece number of the objects that this shard leaves to the others.
_OF_ANOTHER_SHARD = -1


class SortedCopy(NamedTuple):
    """A scratch file of Arrow streams, one for each chunk of a table and sorted by piece."""

    path: str
    offsets: Sequence[int]

    def rows_of(self, piece: int) -> Any:
        """Return the rows of one piece, from all the chunks, as an Arrow table."""
        import pyarrow as pa

        selections = []
        with pa.memory_map(self.path) as file:
            for offset in self.offsets:
                file.seek(offset)
                chunk = pa.Table.from_batches([pa.ipc.open_stream(file).read_next_batch()])
                bounds = np.array([piece, piece + 1], dtype=np.int64)
                start, stop = np.searchsorted(chunk[_PIECE].to_numpy(), bounds)
                if stop > start:
                    selections.append(chunk.take(np.arange(start, stop)))
        return joined(selections)


class SortedPiece(NamedTuple):
    """One piece of a sorted copy."""

    copy: SortedCopy
    number: int


@dataclass
class _Excerpt(Columns):
    """Some rows of a table that remember their numbers in it."""

    numbers_in_table: Ints | None = None

    def input_rows(self) -> Ints:
        if self.lengths is not None or self.numbers_in_table is None:
            return super().input_rows()
        return self.numbers_in_table


@dataclass(frozen=True)
class TablePiece:
    """The rows of some objects: a range of the table, or else one piece of its sorted copy."""

    table: LargeTable
    id_column: str | None
    where: range | SortedPiece

    def read(self, options: ReadOptions) -> list[Entry]:
        return entries_of(partial(self._curves, options), partial(self.rejected, options=options))

    def halves(self) -> list["TablePiece"]:
        return []

    def rejected(self, status: str, message: str, options: ReadOptions) -> Rejected:
        source = self.table.source
        if isinstance(self.where, range):
            place = f"rows {self.where[0]}-{self.where[-1]}"
        else:
            place = f"piece {self.where.number}"
        name = f"{id_from_path(source)} {place}"
        return Rejected(name, options.band or "", status, f"{source}: {message}", source)

    def _curves(self, options: ReadOptions) -> list[Entry]:
        source = self.table.source
        name = id_from_path(source)
        with naming(source):
            columns, rows = self._columns()
            if self.id_column is None:
                columns = _numbered(columns, [f"{name}_{row}" for row in rows])
            elif options.id_column is None:  # what was settled for the table holds for each piece
                options = replace(options, id_column=self.id_column)
            excerpt = _Excerpt(**vars(replace(columns)), numbers_in_table=read_only(rows))
            return curves_of(excerpt, options, source, name)

    def _columns(self) -> tuple[Columns, Ints]:
        """Return the piece's columns, and the number of each of its rows in the table."""
        if isinstance(self.where, range):
            start = self.where.start
            stop = self.where.stop
            return self.table.rows(start, stop), np.arange(start, stop)

        copied = self.where.copy.rows_of(self.where.number)
        rows = np.array(copied[_ROW])
        return self.table.unpack(copied.drop_columns([_PIECE, _ROW]), rows), rows


def _numbered(columns: Columns, names: list[str]) -> Columns:
    """Add the IDs that the reader would give to the rows of the whole nested table."""
    labels = Labels(np.repeat(np.arange(len(names)), columns.lengths), names)  # type: ignore[arg-type]
    fetch = columns.fetch
    id_position = len(columns.names)
    return replace(
        columns,
        names=(*columns.names, "object_id"),
        fetch=lambda position: labels if position == id_position else fetch(position),
    )


class ObjectRows(NamedTuple):
    """Where the rows of each object are in a table. Each array has one element per object."""

    key: Ints
    first_row: Ints
    last_row: Ints
    row_count: Ints

    @classmethod
    def merged(cls, groups: Sequence["ObjectRows"]) -> "ObjectRows":
        """Combine all elements that have the same key, and return them sorted by key."""
        stacked = cls(*(np.concatenate(arrays) for arrays in zip(*groups, strict=True)))
        order = np.argsort(stacked.key, kind="stable")
        key, starts = np.unique(stacked.key[order], return_index=True)
        return cls(
            key=key,
            first_row=np.minimum.reduceat(stacked.first_row[order], starts),
            last_row=np.maximum.reduceat(stacked.last_row[order], starts),
            row_count=np.add.reduceat(stacked.row_count[order], starts),
        )


def has_many_objects(sample: Columns, options: ReadOptions) -> bool:
    """Whether the first rows of a table show that it may hold more than one object."""
    if object_id_column(sample.names, options) is not None:
        return True
    # Without IDs, each row of a nested table is an object.
    has_many_nested_rows = sample.lengths is not None and len(sample.lengths) == SAMPLED_ROWS
    return has_many_nested_rows and options.id_column is None


def split(table: LargeTable, options: ReadOptions, packer: Packer) -> list[Planned] | None:
    """Return the pieces of a table, or None if it is one object and best read whole."""
    sample = table.rows(0, SAMPLED_ROWS)
    if not has_many_objects(sample, options):
        return None
    try:
        recognised(sample, options, table.source)
    except QuasarmixError as error:  # one row says it for the table, rather than one per piece
        return packer.spool([Files([table.source]).rejected("unreadable", str(error), options)])
    id_column = object_id_column(sample.names, options)
    if id_column is not None and not table.has_column(id_column):
        raise QuasarmixError("the IDs are inside the lists")

    with tempfile.TemporaryFile(dir=packer.scratch) as key_file:
        objects = _locate_objects(_keys(table, id_column), key_file)
        order = np.argsort(objects.first_row)
        order = order[objects.key[order] != _NO_ID]
        if len(order) < 2:
            return None
        if sample.lengths is None and objects.row_count[order].max() == 1:
            return None  # every ID has one row, so the column may number the epochs

        epochs_per_row = 1 if sample.lengths is None else sample.lengths.mean()
        piece_of, counts = _assign_pieces(objects, order, epochs_per_row, packer)
        ranges = _row_ranges(objects, piece_of)
        if table.seekable() and ranges is not None and packer.shard.is_whole:
            pieces = [
                TablePiece(table.within(rows.start, rows.stop), id_column, rows) for rows in ranges
            ]
        else:
            key_file.seek(0)
            next_pieces = partial(_next_pieces, key_file, objects, piece_of)
            copy = _sorted_copy(table.packed_rows(), next_pieces, packer.new_scratch_file())
            empty_table = table.within(0, 0)
            pieces = [
                TablePiece(empty_table, id_column, SortedPiece(copy, number))
                for number in range(len(counts))
            ]
    return list(map(Planned.of, counts, pieces))


def _assign_pieces(
    objects: ObjectRows, order: Ints, epochs_per_row: float, packer: Packer
) -> tuple[Ints, list[int]]:
    """Return the piece of each object, and the number of objects in each piece.

    `order` lists the objects that have an ID, in order of first appearance.
    """
    is_in_shard = packer.shard.has_key(objects.key[order])
    # Rows without an ID go with the first object, since alone they would pass for an object.
    piece_without_id = 0 if is_in_shard[0] else _OF_ANOTHER_SHARD
    piece_of = np.full(len(objects.key), piece_without_id)
    piece_of[order] = _OF_ANOTHER_SHARD

    in_shard = order[is_in_shard]
    epochs = objects.row_count[in_shard] * epochs_per_row
    counts = [len(pack) for pack in packer.pack(epochs, float)]
    piece_of[in_shard] = np.repeat(np.arange(len(counts)), counts)
    return piece_of, counts


def _row_ranges(objects: ObjectRows, piece_of: Ints) -> list[range] | None:
    """Return the rows of each piece, or None if those of some piece are not consecutive."""
    pieces = ObjectRows.merged([objects._replace(key=piece_of)])
    stops = pieces.last_row + 1
    if not np.array_equal(stops - pieces.first_row, pieces.row_count):
        return None
    return list(map(range, pieces.first_row.tolist(), stops.tolist()))


def _next_pieces(key_file: IO[bytes], objects: ObjectRows, piece_of: Ints, rows: int) -> Ints:
    """Return the piece of each of the table's next `rows` rows, by reading on in their keys."""
    keys = np.frombuffer(key_file.read(_KEY_BYTES * rows), np.int64)
    return piece_of[np.searchsorted(objects.key, keys)]


def _keys(table: LargeTable, id_column: str | None) -> Iterator[Ints]:
    """Yield each row's key, chunk by chunk. Keys take far less memory than IDs as strings."""
    next_key = _NO_ID + 1
    for ids in table.ids(id_column):
        if isinstance(ids, int):  # a number of rows, each of which is an object
            yield np.arange(next_key, next_key + ids)
            next_key += ids
        else:
            distinct_keys = np.frombuffer(b"".join(map(id_hash, ids.names)), "<i8")
            yield distinct_keys[ids.codes]


def _locate_objects(chunks: Iterable[Ints], key_file: IO[bytes]) -> ObjectRows:
    """Find each object's rows. The keys are saved in `key_file`, in case the rows need sorting."""
    groups = []
    start = 0
    for keys in chunks:
        key_file.write(keys.tobytes())
        starts, lengths = runs_in(keys)
        first_rows = start + starts
        runs = ObjectRows(keys[starts], first_rows, first_rows + lengths - 1, lengths)
        groups.append(ObjectRows.merged([runs]))
        start += len(keys)

        # Merging only when the new groups outgrow the merged one bounds both time and memory.
        if sum(len(group.key) for group in groups[1:]) > len(groups[0].key):
            groups = [ObjectRows.merged(groups)]
    return ObjectRows.merged(groups)


def _sorted_copy(
    chunks: Iterable[Any], next_pieces: Callable[[int], Ints], path: Path
) -> SortedCopy:
    """Write this shard's rows of each Arrow chunk to `path`, sorted by piece."""
    import pyarrow as pa

    offsets = []
    rows_seen = 0
    with path.open("wb") as stream:
        for chunk in chunks:
            first_row = rows_seen
            rows_seen += len(chunk)
            pieces = next_pieces(len(chunk))
            order = np.argsort(pieces, kind="stable")
            order = order[pieces[order] != _OF_ANOTHER_SHARD]
            if not len(order):
                continue

            chunk = chunk.take(order).append_column(_PIECE, [pieces[order]])
            chunk = chunk.append_column(_ROW, [first_row + order]).combine_chunks()
            offsets.append(stream.tell())
            with pa.ipc.new_stream(stream, chunk.schema) as writer:
                writer.write_table(chunk)
    return SortedCopy(str(path), offsets)
