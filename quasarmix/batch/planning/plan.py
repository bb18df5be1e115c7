"""From the inputs to the list of pieces, which is the same each time for the same inputs."""

import os
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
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
    id_from_path,
)
from .inputs import InputFile
from .large_tables import has_many_objects, split
from .pieces import Files, Packer, Planned, are_named_after_objects, entries_of
from .shard import WHOLE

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
    named = set() if packer.shard.is_whole else _folders_of_named_files(items, options)
    opened: Iterator[Any] = _opened(items, options, packer)
    for kind, group in groupby(opened, type):
        if kind is Planned:
            pieces += group
        else:
            for is_named, files in groupby(group, lambda file: _parent(file) in named):
                pieces += _whole_files(files, packer, is_named=is_named)
    return pieces


def _whole_files(files: Iterable[InputFile], packer: Packer, *, is_named: bool) -> list[Planned]:
    """A shard takes files by their names where those are the IDs, and must read all the others."""
    shard = packer.shard
    if is_named:
        files, shard = (file for file in files if packer.shard.has(id_from_path(file.path))), WHOLE
    packs = packer.pack(
        files, lambda file: _content_bytes(file) / _BYTES_PER_EPOCH, fitted=1 / shard.total
    )
    return [Planned.of(len(pack), Files([file.path for file in pack], shard)) for pack in packs]


def _folders_of_named_files(items: Sequence[InputFile | Planned], options: ReadOptions) -> set[str]:
    """Return the folders that have many small files, each named after its object."""
    folders = defaultdict(list)
    for item in items:
        if isinstance(item, InputFile) and _content_bytes(item) <= _SMALL_BYTES_AMONG_MANY:
            folders[_parent(item)].append(item.path)
    return {
        folder
        for folder, paths in folders.items()
        if len(paths) > _MANY_FILES and are_named_after_objects(paths, options)
    }


def _parent(file: InputFile) -> str:
    return file.path.rpartition(os.sep)[0]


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
                if (pieces := split(table, options, packer)) is not None:
                    covered.update(partition.path for partition in partitions)
                    yield from pieces
        if item.path not in covered:
            pieces = _pieces_of(item, options, packer) if _content_bytes(item) > small else None
            yield from [item] if pieces is None else pieces


def may_be_partition(file: InputFile) -> bool:
    """Whether a file may be read with others as one table, whose source is then their folder."""
    return bool(file.folder) and is_parquet(file.path)


def is_parquet(path: str) -> bool:
    return path.lower().endswith(_PARQUET)


def _partitioned_tables(items: Sequence[InputFile | Planned]) -> dict[str, list[Partition]]:
    """Return each folder's Parquet files that have the same columns, by the first one's path."""
    tables = defaultdict(list)
    for item in items:
        if isinstance(item, InputFile) and may_be_partition(item):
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
