"""The one form in which every container hands over its table."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from quasarmix.core.arrays import Floats, Ints, as_days, as_floats
from ._cells import Labels, Numbers, parse_flags, parse_labels, parse_numbers


@dataclass
class Columns:
    """A flat table whose columns are fetched, by position, only when they are needed."""

    names: tuple[str, ...]
    n_rows: int
    #: Returns a list, an array (perhaps masked), `Labels` or a `Time`.
    fetch: Callable[[int], Any]
    units: dict[int, str] = field(default_factory=dict)
    has_header: bool = True
    decimal_comma: bool = False
    #: What the file says of itself outside the table.
    object_id: str = ""
    band: str = ""
    preamble: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    #: For a nested table, the number of epochs in each of its rows.
    lengths: Ints | None = None

    def numbers(self, column: int, rows: Ints | None = None) -> Numbers:
        """Return a column, or some of its rows, as floats."""
        cells, name = self.fetch(column), f"column {self.names[column]!r}"
        if isinstance(cells, Labels):
            cells = np.array(cells.names, dtype=object)[cells.codes]
        if rows is not None:
            cells = [cells[row] for row in rows] if isinstance(cells, list) else cells[rows]
        if hasattr(cells, "jd1") or _kind(cells) in "mM":
            return Numbers(as_days(name, cells), are_dates=True)
        if _kind(cells) in "iufc":
            return Numbers(as_floats(name, cells))
        cells = cells if isinstance(cells, list) else cells.tolist()
        return parse_numbers(cells, decimal_comma=self.decimal_comma)

    def labels(self, column: int) -> Labels:
        """Return a column as text."""
        cells = self.fetch(column)
        return cells if isinstance(cells, Labels) else parse_labels(cells)

    def flags(self, column: int) -> Floats:
        """Return a column of flags as floats, with 1 for true."""
        cells = self.fetch(column)
        if _kind(cells) in "iufb":
            return as_floats(self.names[column], cells)
        return parse_flags(self.labels(column))

    def holds_text(self, column: int) -> bool:
        """Whether a column starts with text that is no number."""
        cells = self.fetch(column)
        if not isinstance(cells, Labels | list) and _kind(cells) not in "OSUT":
            return False
        first = cells.names[:1] if isinstance(cells, Labels) else cells[:1]
        return isinstance(first[0], str | bytes) and parse_numbers(first).unreadable is not None

    def is_single_precision(self, column: int) -> bool:
        """Whether a column is stored as float32."""
        cells = self.fetch(column)
        return _kind(cells) == "f" and cells.dtype.itemsize <= 4

    def cell(self, column: int, row: int) -> str:
        """Return one cell as it was written."""
        labels = self.labels(column)
        return labels.names[labels.codes[row]]

    def input_rows(self) -> Ints:
        """Return each row's number in the input; in a nested table, its place in its list."""
        rows = np.arange(self.n_rows)
        if self.lengths is None:
            return rows
        return rows - np.repeat(np.cumsum(self.lengths) - self.lengths, self.lengths)


def _kind(cells: Any) -> str:
    return getattr(getattr(cells, "dtype", None), "kind", "O")
