"""A large table to pieces that each hold whole objects."""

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
from quasarmix.tables import SAMPLED_ROWS, Columns, Labels, LargeTable, id_from_path, joined
from .pieces import Files, Packer, Planned, entries_of
from .shard import id_hash

_PIECE, _ROW = "quasarmix piece", "quasarmix row"
_NO_ID = 0
_OF_ANOTHER_SHARD = -1


class Sorted(NamedTuple):
    """A scratch file of Arrow streams, one for each chunk of a table and sorted by piece."""

    path: str
    offsets: Sequence[int]

    def cargo_of(self, piece: int) -> Any:
        import pyarrow as pa

        found = []
        with pa.memory_map(self.path) as file:
            for offset in self.offsets:
                file.seek(offset)
                chunk = pa.Table.from_batches([pa.ipc.open_stream(file).read_next_batch()])
                bounds = np.array([piece, piece + 1], dtype=np.int64)
                start, stop = np.searchsorted(chunk[_PIECE].to_numpy(), bounds)
                if stop > start:
                    found.append(chunk.take(np.arange(start, stop)))
        return joined(found)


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
    where: range | tuple[Sorted, int]

    def read(self, options: ReadOptions) -> list[Entry]:
        return entries_of(partial(self._curves, options), partial(self.rejected, options=options))

    def halves(self) -> list["TablePiece"]:
        return []

    def rejected(self, status: str, message: str, options: ReadOptions) -> Rejected:
        source, where = self.table.source, self.where
        part = f"rows {where[0]}-{where[-1]}" if isinstance(where, range) else f"piece {where[1]}"
        name = f"{id_from_path(source)} {part}"
        return Rejected(name, options.band or "", status, f"{source}: {message}", source)

    def _curves(self, options: ReadOptions) -> list[Entry]:
        source, name = self.table.source, id_from_path(self.table.source)
        with naming(source):
            columns, rows = self._columns()
            if self.id_column is None:
                columns = _numbered(columns, [f"{name}_{row}" for row in rows])
            elif options.id_column is None:  # what was settled for the table holds for each piece
                options = replace(options, id_column=self.id_column)
            excerpt = _Excerpt(**vars(replace(columns)), numbers_in_table=read_only(rows))
            return curves_of(excerpt, options, source, name)

    def _columns(self) -> tuple[Columns, Ints]:
        if isinstance(self.where, range):
            start, stop = self.where.start, self.where.stop
            return self.table.rows(start, stop), np.arange(start, stop)
        cargo = self.where[0].cargo_of(self.where[1])
        rows = np.array(cargo[_ROW])
        return self.table.unpacked(cargo.drop_columns([_PIECE, _ROW]), rows), rows


def _numbered(columns: Columns, names: list[str]) -> Columns:
    """Add the IDs that the reader would give to the rows of the whole nested table."""
    labels = Labels(np.repeat(np.arange(len(names)), columns.lengths), names)  # type: ignore[arg-type]
    fetch, last = columns.fetch, len(columns.names)
    return replace(
        columns,
        names=(*columns.names, "object_id"),
        fetch=lambda position: labels if position == last else fetch(position),
    )


class Objects(NamedTuple):
    """Where each object's rows are, in the order of `key`, a hash of its ID."""

    key: Ints
    first: Ints
    last: Ints
    rows: Ints

    @classmethod
    def merged(cls, parts: Sequence["Objects"]) -> "Objects":
        key, first, last, rows = (np.concatenate(column) for column in zip(*parts, strict=True))
        order = np.argsort(key, kind="stable")
        key, starts = np.unique(key[order], return_index=True)
        first, last = (
            np.minimum.reduceat(first[order], starts),
            np.maximum.reduceat(last[order], starts),
        )
        return cls(key, first, last, np.add.reduceat(rows[order], starts))


def has_many_objects(sample: Columns, options: ReadOptions) -> bool:
    """Whether the first rows of a table show that it may hold more than one object."""
    if object_id_column(sample.names, options) is not None:
        return True
    is_long_list = sample.lengths is not None and len(sample.lengths) == SAMPLED_ROWS
    return is_long_list and options.id_column is None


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
    with tempfile.TemporaryFile(dir=packer.scratch) as keys:
        objects = _objects(_keys(table, id_column), keys)
        return _pieces(table, id_column, sample, objects, keys, packer)


def _pieces(
    table: LargeTable,
    id_column: str | None,
    sample: Columns,
    objects: Objects,
    keys: IO[bytes],
    packer: Packer,
) -> list[Planned] | None:
    """Cut the objects, in order of first appearance, and sort the rows if they do not follow."""
    order = np.argsort(objects.first)
    order = order[objects.key[order] != _NO_ID]
    if len(order) < 2 or (sample.lengths is None and objects.rows[order].max() == 1):
        return None  # the column may number the epochs
    # Rows without an ID go with the first object, since alone they would pass for an object.
    piece_of = np.full(
        len(objects.key), 0 if packer.shard.has_key(objects.key[order[0]]) else _OF_ANOTHER_SHARD
    )
    piece_of[order] = _OF_ANOTHER_SHARD
    order = order[packer.shard.has_key(objects.key[order])]
    epochs = objects.rows * (1 if sample.lengths is None else sample.lengths.mean())
    counts = [len(pack) for pack in packer.pack(epochs[order], float)]
    piece_of[order] = np.repeat(np.arange(len(counts)), counts)
    spans = Objects.merged([objects._replace(key=piece_of)])
    pieces: list[TablePiece]
    are_runs = np.array_equal(spans.last - spans.first + 1, spans.rows)
    if table.seekable() and are_runs and packer.shard.is_whole:
        ranges = map(range, spans.first.tolist(), (spans.last + 1).tolist())
        pieces = [TablePiece(table.within(r.start, r.stop), id_column, r) for r in ranges]
    else:

        def next_pieces(rows: int) -> Ints:
            return piece_of[
                np.searchsorted(objects.key, np.frombuffer(keys.read(8 * rows), np.int64))
            ]

        keys.seek(0)
        copy = _sorted_copy(table.cargo(), next_pieces, packer.new_scratch_file())
        bare = table.within(0, 0)
        pieces = [TablePiece(bare, id_column, (copy, number)) for number in range(len(counts))]
    return list(map(Planned.of, counts, pieces))


def _keys(table: LargeTable, id_column: str | None) -> Iterator[Ints]:
    """Yield a hash of each row's ID, which takes far less memory than the ID as a string."""
    start = 1
    for ids in table.ids(id_column):
        if isinstance(ids, int):
            yield np.arange(start, start + ids)
            start += ids
        else:
            yield np.frombuffer(b"".join(map(id_hash, ids.names)), "<i8")[ids.codes]


def _objects(chunks: Iterable[Ints], record: IO[bytes]) -> Objects:
    """Sum up the keys by object, and keep them in `record` in case the rows need sorting."""
    parts, start = [], 0
    for keys in chunks:
        record.write(keys.tobytes())
        rows = np.arange(start, start + len(keys))
        parts.append(Objects.merged([Objects(keys, rows, rows, np.ones_like(rows))]))
        start += len(keys)
        if sum(len(part.key) for part in parts[1:]) > len(parts[0].key):
            parts = [Objects.merged(parts)]
    return Objects.merged(parts)


def _sorted_copy(cargo: Iterable[Any], next_pieces: Callable[[int], Ints], path: Path) -> Sorted:
    import pyarrow as pa

    offsets, start = [], 0
    with path.open("wb") as stream:
        for chunk in cargo:
            pieces = next_pieces(len(chunk))
            order = np.argsort(pieces, kind="stable")
            order = order[pieces[order] != _OF_ANOTHER_SHARD]
            first, start = start, start + len(chunk)
            if not len(order):
                continue
            chunk = chunk.take(order).append_column(_PIECE, [pieces[order]])
            chunk = chunk.append_column(_ROW, [first + order]).combine_chunks()
            offsets.append(stream.tell())
            with pa.ipc.new_stream(stream, chunk.schema) as writer:
                writer.write_table(chunk)
    return Sorted(str(path), offsets)
