"""From the inputs to the list of pieces, which is the same each time for the same inputs."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from itertools import groupby
from typing import Any

from quasarmix.core.exceptions import QuasarmixError, TooLargeError
from quasarmix.core.files import is_out_of_room
from quasarmix.core.records import Entry
from quasarmix.photometry import ReadOptions, SoughtPhotometry, curves_from_file
from quasarmix.tables import (
    SAMPLED_ROWS,
    FitsTable,
    ParquetTable,
    Partition,
    TextTable,
    container_in,
    head_of,
)
from .inputs import InputFile
from .large_tables import has_many_objects, split
from .pieces import Files, Packer, Planned, entries_of

_BYTES_PER_EPOCH = 40
_COMPRESSED = (".gz", ".bz2", ".xz")
_PARQUET = (".parquet", ".parq", ".pq")
# A smaller file goes to one worker whole; among many, looking inside each would gain nothing.
_SMALL_BYTES, _SMALL_BYTES_AMONG_MANY, _MANY_FILES = 64_000, 1_000_000, 64
_STREAMED_TEXT_BYTES = 8_000_000


def plan(
    items: Sequence[InputFile | Planned], options: ReadOptions, packer: Packer
) -> list[Planned]:
    """Return the pieces in the order of the inputs."""
    pieces: list[Planned] = []
    opened: Iterator[Any] = _opened(items, options, packer)
    for kind, group in groupby(opened, type):
        if kind is Planned:
            pieces += group
        else:
            packs = packer.pack(group, lambda file: _content_bytes(file) / _BYTES_PER_EPOCH)
            pieces += [Planned.of(len(pack), Files([f.path for f in pack])) for pack in packs]
    return pieces


def _content_bytes(file: InputFile) -> int:
    return file.size * (4 if file.path.lower().endswith(_COMPRESSED + _PARQUET) else 1)


def _opened(
    items: Sequence[InputFile | Planned], options: ReadOptions, packer: Packer
) -> Iterator[InputFile | Planned]:
    """Replace each table of many objects by its pieces."""
    small = _SMALL_BYTES_AMONG_MANY if len(items) > _MANY_FILES else _SMALL_BYTES
    tables = _partitioned_tables(items)
    covered: set[str] = set()
    for item in items:
        if isinstance(item, Planned):
            yield item
            continue
        if partitions := tables.get(item.path):
            with _unless_unreadable():
                table = ParquetTable.of(item.folder, partitions, SoughtPhotometry(options))
                if pieces := split(table, options, packer):
                    covered.update(partition.path for partition in partitions)
                    yield from pieces
        if item.path not in covered:
            pieces = _pieces_of(item, options, packer) if _content_bytes(item) > small else None
            yield from [item] if pieces is None else pieces


def _partitioned_tables(items: Sequence[InputFile | Planned]) -> dict[str, list[Partition]]:
    """Return each folder's Parquet files that have the same columns, by the first one's path."""
    tables = defaultdict(list)
    for item in items:
        if isinstance(item, InputFile) and item.folder and item.path.lower().endswith(_PARQUET):
            with _unless_unreadable():
                partition = Partition.of(item.path, item.folder)
                tables[item.folder, frozenset(partition.names)].append(partition)
    return {
        partitions[0].path: partitions
        for partitions in tables.values()
        if len(partitions) > 1 or partitions[0].keys
    }


def _pieces_of(file: InputFile, options: ReadOptions, packer: Packer) -> list[Planned] | None:
    """Return the pieces of a file, or None to leave all of it to one worker."""
    path, sought = file.path, SoughtPhotometry(options)
    with _unless_unreadable() as causes:
        head, is_compressed = head_of(path)
        container = container_in(head)
        if container == "parquet" and not is_compressed:
            return split(ParquetTable.of(path, [Partition.of(path, "")], sought), options, packer)
        if container == "fits" and not is_compressed:
            return split(FitsTable.of(path, sought), options, packer)
        if container == "text":
            table = TextTable.of(path, sought)
            if not has_many_objects(table.rows(0, SAMPLED_ROWS), options):
                return None
            if _content_bytes(file) > _STREAMED_TEXT_BYTES:
                return split(table, options, packer)

    def whole() -> list[Entry]:
        try:
            return curves_from_file(path, options)
        except TooLargeError as error:
            if causes:
                raise QuasarmixError(f"{path}: cannot be read in pieces: {causes[0]}") from error
            raise

    return packer.spool(entries_of(whole, partial(Files([path]).rejected, options=options)))


@contextmanager
def _unless_unreadable() -> Iterator[list[Exception]]:
    """Give up on a table that cannot be streamed: reading it whole then says what is wrong."""
    causes: list[Exception] = []
    try:
        yield causes
    except Exception as error:  # each library has its own many ways to fail on a damaged file
        if is_out_of_room(error):
            raise
        causes.append(error)
