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

# Rough figures by which to guess a file's work from its size.
_BYTES_PER_EPOCH = 40
_COMPRESSION_RATIO = 4
_COMPRESSED = (".gz", ".bz2", ".xz")
_PARQUET = (".parquet", ".parq", ".pq")
# A smaller file goes to one worker whole; among many, looking inside each would gain nothing.
_SMALL_BYTES = 64_000
_SMALL_BYTES_AMONG_MANY = 1_000_000
_MANY_FILES = 64
# A larger text table is read in chunks, and a smaller one whole.
_STREAMED_TEXT_BYTES = 8_000_000


def plan(
    items: Sequence[InputFile | Planned], options: ReadOptions, packer: Packer
) -> list[Planned]:
    """Return the pieces in the order of the inputs."""
    named_folders = set() if packer.shard.is_whole else _folders_of_named_files(items, options)
    files_and_pieces: Iterator[Any] = _with_tables_split(items, options, packer)

    pieces: list[Planned] = []
    for kind, group in groupby(files_and_pieces, type):
        if kind is Planned:
            pieces += group
        else:
            for are_named_by_id, files in groupby(
                group, lambda file: _parent(file) in named_folders
            ):
                pieces += _whole_files(files, packer, are_named_by_id=are_named_by_id)
    return pieces


def _whole_files(
    files: Iterable[InputFile], packer: Packer, *, are_named_by_id: bool
) -> list[Planned]:
    """Return pieces of files that are each read whole.

    If the files are named after their objects, a shard picks its own by name. Otherwise it must
    read them all, and keep only its own objects.
    """
    shard = packer.shard
    if are_named_by_id:
        files = (file for file in files if packer.shard.has(id_from_path(file.path)))
        shard = WHOLE

    pieces = []
    for pack in packer.pack(files, _guessed_epochs, share_fitted=1 / shard.total):
        paths = [file.path for file in pack]
        pieces.append(Planned.of(len(paths), Files(paths, shard)))
    return pieces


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
    """Guess the size of a file's content once it is decompressed."""
    is_compressed = file.path.lower().endswith(_COMPRESSED + _PARQUET)
    return file.size * _COMPRESSION_RATIO if is_compressed else file.size


def _guessed_epochs(file: InputFile) -> float:
    return _content_bytes(file) / _BYTES_PER_EPOCH


def _with_tables_split(
    items: Sequence[InputFile | Planned], options: ReadOptions, packer: Packer
) -> Iterator[InputFile | Planned]:
    """Yield the items, with each table of many objects replaced by its pieces."""
    small_bytes = _SMALL_BYTES_AMONG_MANY if len(items) > _MANY_FILES else _SMALL_BYTES
    tables = _partitioned_tables(items)
    split_partitions: set[str] = set()
    for item in items:
        if isinstance(item, Planned):
            yield item
            continue

        partitions = tables.get(item.path)
        if partitions:
            with _unless_unreadable():
                table = ParquetTable.of(item.folder, partitions, SoughtPhotometry(options))
                pieces = split(table, options, packer)
                if pieces is not None:
                    split_partitions.update(partition.path for partition in partitions)
                    yield from pieces
        # A table that could not be split falls through, and its files are then read one by one.
        if item.path in split_partitions:
            continue

        is_small = _content_bytes(item) <= small_bytes
        pieces = None if is_small else _pieces_of(item, options, packer)
        if pieces is None:
            yield item
        else:
            yield from pieces


def may_be_partition(file: InputFile) -> bool:
    """Whether a file may be read with others as one table, whose source is then their folder."""
    return bool(file.folder) and is_parquet(file.path)


def is_parquet(path: str) -> bool:
    return path.lower().endswith(_PARQUET)


def _partitioned_tables(items: Sequence[InputFile | Planned]) -> dict[str, list[Partition]]:
    """Return the partitions of each partitioned table, under the path of its first partition.

    The Parquet files of one folder that have the same columns count as one table.
    """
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
    path = file.path
    sought = SoughtPhotometry(options)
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

    # A compressed file, another format, a small text table or one that failed to stream was not
    # split. So this process reads all of it and divides the curves.
    def read_whole() -> list[Entry]:
        try:
            return curves_from_file(path, options)
        except TooLargeError as error:
            if causes:
                raise QuasarmixError(f"{path}: cannot be read in pieces: {causes[0]}") from error
            raise

    rejected = partial(Files([path]).rejected, options=options)
    return packer.spool(entries_of(read_whole, rejected))


@contextmanager
def _unless_unreadable() -> Iterator[list[Exception]]:
    """Suppress the failure to stream a table, and add it to the list that is yielded.

    The caller then reads the table whole, which says better what is wrong with it.
    """
    causes: list[Exception] = []
    try:
        yield causes
    except Exception as error:  # each library has its own many ways to fail on a damaged file
        if is_out_of_room(error):
            raise
        causes.append(error)
