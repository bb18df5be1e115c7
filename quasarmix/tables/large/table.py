"""What a batch needs of a large table, whatever its file format.

If each object's rows are together and the table is `seekable`, a worker reads them with `rows`.
Otherwise the planner writes a copy of the table's `packed_rows`, sorted by object, and a worker
turns its share of that copy into columns with `unpack`.
"""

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
    """A table that is read in chunks. It is sent between processes, so it holds no open file."""

    @property
    def source(self) -> str:
        """The file or folder."""

    def has_column(self, name: str) -> bool:
        """Whether this is a column of the table itself, not a field of its lists."""

    def ids(self, name: str | None) -> Iterator[Labels | int]:
        """Yield the labels of one column chunk by chunk; without a name, the number of rows."""

    def packed_rows(self) -> Iterator[Any]:
        """Yield, chunk by chunk, what `unpack` needs to restore each row, as Arrow tables.

        That is the row itself for Parquet, its line for text, and nothing for FITS, where a row's
        number is enough.
        """

    def seekable(self) -> bool:
        """Whether `rows` is cheap wherever it starts."""

    def within(self, start: int, stop: int) -> "LargeTable":
        """Return as little of the table as `rows` needs for this range."""

    def rows(self, start: int, stop: int) -> Columns:
        """Return a range of rows."""

    def unpack(self, packed: Any, rows: Ints) -> Columns:
        """Return the rows with these numbers, given what `packed_rows` yielded for them."""


def labels_of(table: Any, sought: Sought) -> Labels:
    """Return a table's only column as text, spelled as IDs are when a file is read whole."""
    return columns_of(table, sought).labels(0)


def rows_per_chunk(bytes_per_row: float) -> int:
    """Return how many rows of this size fit in the memory of one chunk."""
    n_rows = _CHUNK_BYTES / max(bytes_per_row, 1)
    return int(min(max(n_rows, 1), MOST_ROWS_IN_CHUNK))


def joined(tables: Sequence[Any]) -> Any:
    """Concatenate Arrow tables, whose columns may differ in order and width."""
    import pyarrow as pa

    return pa.concat_tables(tables, promote_options="permissive")


def joined_into_chunks(tables: Iterable[Any]) -> Iterator[Any]:
    """Join consecutive Arrow tables until each fills the memory of one chunk."""
    waiting = []
    waiting_bytes = 0
    for table in tables:
        waiting.append(table)
        waiting_bytes += table.nbytes
        if waiting_bytes >= _CHUNK_BYTES:
            yield joined(waiting)
            waiting = []
            waiting_bytes = 0
    if waiting:
        yield joined(waiting)
