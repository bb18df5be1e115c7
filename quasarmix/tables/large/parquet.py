"""Parquet files and folders of partitions."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import unquote

import numpy as np

from quasarmix.core.arrays import Ints
from quasarmix.core.exceptions import QuasarmixError
from ..cells import Labels
from ..columns import Columns
from ..damage import reading_as
from ..frames import columns_of
from ..sought import Sought
from .table import MOST_ROWS_IN_CHUNK, SAMPLED_ROWS, gathered, joined, labels_of, rows_per_chunk


class Partition(NamedTuple):
    """One Parquet file of a table."""

    path: str
    start: int
    length: int
    #: The columns that folders such as ``band=g`` stand for.
    keys: dict[str, str]
    names: tuple[str, ...]
    longest_group: int

    @classmethod
    def of(cls, path: str, folder: str) -> "Partition":
        with _open_parquet(path) as file:
            names = file.schema_arrow.names
            meta = file.metadata
        folders = Path(path).parent.relative_to(folder).parts if folder else ()
        pairs = (name.split("=", 1) for name in folders if "=" in name)
        keys = {
            name: "" if value == "__HIVE_DEFAULT_PARTITION__" else unquote(value)
            for name, value in pairs
            if name not in names
        }
        groups = (meta.row_group(group).num_rows for group in range(meta.num_row_groups))
        return cls(path, 0, meta.num_rows, keys, (*names, *keys), max(groups, default=0))

    def batches(self, size: int, name: str | None = None, start: int = 0) -> Iterator[Any]:
        """Yield the rows from `start` on as Arrow tables, of all columns or of one."""
        import pyarrow as pa

        with _open_parquet(self.path) as file:
            groups = list(range(file.num_row_groups))
            while groups and start >= (length := file.metadata.row_group(groups[0]).num_rows):
                start -= length
                del groups[0]
            stored = None if name is None or name in self.keys else [name]
            for batch in file.iter_batches(size, groups, stored, use_threads=False):
                table = pa.Table.from_batches([batch]).slice(min(start, len(batch)))
                start = max(start - len(batch), 0)
                for key, value in self.keys.items():
                    table = table.append_column(key, pa.repeat(value, len(table)))
                if len(table):
                    yield table if name is None else table.select([name])


@contextmanager
def _open_parquet(path: str) -> Iterator[Any]:
    from pyarrow import parquet

    with (
        reading_as("parquet"),
        parquet.ParquetFile(path, buffer_size=1 << 20, pre_buffer=False) as file,
    ):
        yield file


@dataclass(frozen=True)
class ParquetTable:
    """One Parquet file, or the partitions in a folder end to end."""

    source: str
    partitions: Sequence[Partition]
    chunk_rows: int
    sought: Sought

    @classmethod
    def of(cls, source: str, partitions: Sequence[Partition], sought: Sought) -> "ParquetTable":
        starts = np.cumsum([0, *(each.length for each in partitions)]).tolist()
        placed = [p._replace(start=s) for p, s in zip(partitions, starts, strict=False) if p.length]
        if not placed:
            raise QuasarmixError("there are no rows")
        sample = next(placed[0].batches(SAMPLED_ROWS), None)
        if sample is None:
            raise QuasarmixError(f"{placed[0].path} is damaged: it lacks the rows that it declares")
        return cls(source, placed, rows_per_chunk(sample.nbytes / len(sample)), sought)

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

    def cargo(self) -> Iterator[Any]:
        return gathered(
            table for each in self.partitions for table in each.batches(self.chunk_rows)
        )

    def seekable(self) -> bool:
        # A row group can only be decoded from its start.
        return max(each.longest_group for each in self.partitions) <= 5 * self.chunk_rows

    def within(self, start: int, stop: int) -> "ParquetTable":
        first = bisect_right(self.partitions, start, key=lambda each: each.start) - 1
        last = bisect_left(self.partitions, stop, key=lambda each: each.start)
        return replace(self, partitions=self.partitions[first:last])

    def rows(self, start: int, stop: int) -> Columns:
        tables, size = [], min(self.chunk_rows, max(stop - start, 1024))
        for partition in self.within(start, stop).partitions:
            for table in partition.batches(size, start=start - partition.start):
                tables.append(table.slice(0, stop - start))
                start += len(tables[-1])
                if start == stop:
                    break
        with reading_as("parquet"):
            return columns_of(joined(tables), self.sought)

    def unpacked(self, cargo: Any, rows: Ints) -> Columns:
        with reading_as("parquet"):
            return columns_of(cargo, self.sought)
