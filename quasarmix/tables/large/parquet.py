"""Large tables in a Parquet file, or in a folder of Parquet files called partitions."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from itertools import chain
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import unquote

from quasarmix.core.arrays import Ints
from quasarmix.core.exceptions import QuasarmixError
from ..cells import Labels
from ..columns import Columns
from ..content import reading_as
from ..frames import columns_of
from ..limits import MIB
from ..sought import Sought
from .table import (
    MOST_ROWS_IN_CHUNK,
    SAMPLED_ROWS,
    joined,
    joined_into_chunks,
    labels_of,
    rows_per_chunk,
)

# How a folder's name spells a missing value.
_HIVE_NULL = "__HIVE_DEFAULT_PARTITION__"
_FEWEST_ROWS_IN_BATCH = 1024
_MOST_CHUNKS_IN_SEEKABLE_GROUP = 5


class Partition(NamedTuple):
    """One Parquet file of a table."""

    path: str
    #: The number of its first row in the whole table, which `ParquetTable.of` fills in.
    start: int
    length: int
    #: The columns that folders such as ``band=g`` stand for, with their values.
    keys: dict[str, str]
    names: tuple[str, ...]
    #: The number of rows in its longest row group.
    longest_group: int

    @classmethod
    def of(cls, path: str, folder: str) -> "Partition":
        """Describe a file of the table in `folder`, which is "" if the file is the whole table."""
        with _open_parquet(path) as file:
            names = file.schema_arrow.names
            metadata = file.metadata

        keys = {}
        subfolders = Path(path).parent.relative_to(folder).parts if folder else ()
        for subfolder in subfolders:
            name, equals_sign, value = subfolder.partition("=")
            if equals_sign and name not in names:
                keys[name] = "" if value == _HIVE_NULL else unquote(value)

        groups = map(metadata.row_group, range(metadata.num_row_groups))
        return cls(
            path=path,
            start=0,
            length=metadata.num_rows,
            keys=keys,
            names=(*names, *keys),
            longest_group=max((group.num_rows for group in groups), default=0),
        )

    def batches(self, size: int, name: str | None = None, start: int = 0) -> Iterator[Any]:
        """Yield the rows from `start` on as Arrow tables, of all columns or only of `name`."""
        import pyarrow as pa

        with _open_parquet(self.path) as file:
            # Whole row groups can be skipped without being decoded.
            rows_to_skip = start
            groups = list(range(file.num_row_groups))
            while groups:
                group_length = file.metadata.row_group(groups[0]).num_rows
                if rows_to_skip < group_length:
                    break
                rows_to_skip -= group_length
                del groups[0]

            columns = None if name is None or name in self.keys else [name]
            for batch in file.iter_batches(size, groups, columns, use_threads=False):
                n_skipped = min(rows_to_skip, len(batch))
                rows_to_skip -= n_skipped
                table = pa.Table.from_batches([batch]).slice(n_skipped)
                for key, value in self.keys.items():
                    table = table.append_column(key, pa.repeat(value, len(table)))
                if len(table):
                    yield table if name is None else table.select([name])


@contextmanager
def _open_parquet(path: str) -> Iterator[Any]:
    from pyarrow import parquet

    with (
        reading_as("parquet"),
        parquet.ParquetFile(path, buffer_size=MIB, pre_buffer=False) as file,
    ):
        yield file


@dataclass(frozen=True)
class ParquetTable:
    """A `LargeTable` that is one Parquet file, or the partitions in a folder end to end."""

    source: str
    partitions: Sequence[Partition]
    chunk_rows: int
    sought: Sought

    @classmethod
    def of(cls, source: str, partitions: Sequence[Partition], sought: Sought) -> "ParquetTable":
        """Put the partitions that have rows end to end, and choose the size of a chunk."""
        placed = []
        start = 0
        for partition in partitions:
            if partition.length:
                placed.append(partition._replace(start=start))
            start += partition.length
        if not placed:
            raise QuasarmixError("there are no rows")

        sample = next(placed[0].batches(SAMPLED_ROWS), None)
        if sample is None:
            raise QuasarmixError(f"{placed[0].path} is damaged: it lacks the rows that it declares")
        chunk_rows = rows_per_chunk(sample.nbytes / len(sample))
        return cls(source, placed, chunk_rows, sought)

    def has_column(self, name: str) -> bool:
        return name in self.partitions[0].names

    def ids(self, name: str | None) -> Iterator[Labels | int]:
        for partition in self.partitions:
            if name is None:
                yield partition.length
            else:
                for table in partition.batches(MOST_ROWS_IN_CHUNK, name):
                    with reading_as("parquet"):
                        labels = labels_of(table, self.sought)
                    yield labels

    def packed_rows(self) -> Iterator[Any]:
        batches = (partition.batches(self.chunk_rows) for partition in self.partitions)
        return joined_into_chunks(chain.from_iterable(batches))

    def seekable(self) -> bool:
        # A row group can only be decoded from its start.
        longest_group = max(partition.longest_group for partition in self.partitions)
        return longest_group <= _MOST_CHUNKS_IN_SEEKABLE_GROUP * self.chunk_rows

    def within(self, start: int, stop: int) -> "ParquetTable":
        first = bisect_right(self.partitions, start, key=lambda partition: partition.start) - 1
        last = bisect_left(self.partitions, stop, key=lambda partition: partition.start)
        return replace(self, partitions=self.partitions[first:last])

    def rows(self, start: int, stop: int) -> Columns:
        batch_rows = min(self.chunk_rows, max(stop - start, _FEWEST_ROWS_IN_BATCH))
        tables = []
        next_row = start
        for partition in self.within(start, stop).partitions:
            for batch in partition.batches(batch_rows, start=next_row - partition.start):
                wanted = batch.slice(0, stop - next_row)
                tables.append(wanted)
                next_row += len(wanted)
                if next_row == stop:
                    break
        with reading_as("parquet"):
            return columns_of(joined(tables), self.sought)

    def unpack(self, packed: Any, rows: Ints) -> Columns:
        with reading_as("parquet"):
            return columns_of(packed, self.sought)
