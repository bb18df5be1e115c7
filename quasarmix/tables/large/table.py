"""What planning and reading need of a large table, whatever its container."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any, Protocol

from quasarmix.core.arrays import Ints
from ..cells import Labels
from ..columns import Columns
from ..frames import columns_of
from ..sought import Sought

# The memory that one chunk of rows may take.
_CHUNK_BYTES = 32_000_000
MOST_ROWS_IN_CHUNK = 250_000
SAMPLED_ROWS = 64


class LargeTable(Protocol):
    """A table that one process plans and others read, so it holds nothing open."""

    @property
    def source(self) -> str:
        """The file or folder."""

    def has_column(self, name: str) -> bool:
        """Whether this is a column of the table itself, not a field of its lists."""

    def ids(self, name: str | None) -> Iterator[Labels | int]:
        """Yield the labels of one column chunk by chunk; without a name, the number of rows."""

    def cargo(self) -> Iterator[Any]:
        """Yield Arrow tables with a row for each row, from which `unpacked` restores any."""

    def seekable(self) -> bool:
        """Whether `rows` is cheap wherever it starts."""

    def within(self, start: int, stop: int) -> "LargeTable":
        """Return as little of the table as `rows` needs for this range."""

    def rows(self, start: int, stop: int) -> Columns:
        """Return a range of rows."""

    def unpacked(self, cargo: Any, rows: Ints) -> Columns:
        """Return the rows with these numbers, given their cargo."""


def labels_of(table: Any, sought: Sought) -> Labels:
    """Return a table's one column as the reader names objects."""
    return columns_of(table, sought).labels(0)


def rows_per_chunk(bytes_per_row: float) -> int:
    return int(min(max(_CHUNK_BYTES / max(bytes_per_row, 1), 1), MOST_ROWS_IN_CHUNK))


def joined(tables: Sequence[Any]) -> Any:
    """Concatenate Arrow tables, whose columns may differ in order and width."""
    import pyarrow as pa

    return pa.concat_tables(tables, promote_options="permissive")


def gathered(tables: Iterable[Any]) -> Iterator[Any]:
    """Join consecutive Arrow tables into chunks."""
    waiting, size = [], 0
    for table in tables:
        waiting.append(table)
        size += table.nbytes
        if size >= _CHUNK_BYTES:
            yield joined(waiting)
            waiting, size = [], 0
    if waiting:
        yield joined(waiting)
