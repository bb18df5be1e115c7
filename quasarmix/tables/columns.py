"""The one form in which every container hands over its table."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from quasarmix.core.arrays import Bools, Floats, Ints, as_days, as_floats
from .cells import (
    Labels,
    Numbers,
    is_number_like,
    label_of,
    parse_flags,
    parse_labels,
    parse_numbers,
    tidy_labels,
)
from .names import split_unit

_SAMPLED_CELLS = 50
_SAMPLED_FOR_REPEATS = 1000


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
    #: The keywords of a FITS header or a table's ``meta``, by their `key`.
    meta: Mapping[str, Any] = field(default_factory=dict)
    preamble: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    #: For a nested table, the number of epochs in each of its rows.
    lengths: Ints | None = None
    #: For text with comments or blank lines among its rows, the block that each row is in.
    blocks: Labels | None = None
    #: Whether the file states each block's length, as those of reverberation codes do.
    blocks_are_counted: bool = False

    @cached_property
    def _groups(self) -> dict[int, Labels | None]:
        return {}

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
        return tidy_labels(*cells) if isinstance(cells, Labels) else parse_labels(cells)

    def flags(self, column: int) -> Floats:
        """Return a column of flags as floats, with 1 for true."""
        cells = self.fetch(column)
        if _kind(cells) in "iufb":
            return as_floats(self.names[column], cells)
        return parse_flags(self.labels(column))

    def first_cells(self, column: int, count: int = _SAMPLED_CELLS) -> list[str]:
        """Return the start of a column as text, with "" for what is missing."""
        cells = self.fetch(column)
        if isinstance(cells, Labels):
            cells = [cells.names[code] for code in cells.codes[:count]]
        elif hasattr(cells, "jd1"):
            cells = as_days("time", cells[:count])
        start = cells[:count]
        return list(map(label_of, start.tolist() if hasattr(start, "mask") else start))

    def holds_text(self, column: int) -> bool:
        """Whether the first cell that is filled, near the top, is text and no number."""
        cells = self.fetch(column)
        if not isinstance(cells, Labels | list) and _kind(cells) not in "OSUT":
            return False
        first = self.first_cells(column, 1)
        first = first if any(first) else list(filter(None, self.first_cells(column)))[:1]
        return parse_numbers(first).unreadable is not None

    def words(self, column: int) -> Labels | None:
        """Return a column as text, or None if it has only numbers or hardly any repeats."""
        cells = self.fetch(column)
        if not isinstance(cells, Labels | list) and _kind(cells) not in "OSUT":
            return None
        labels = self.groups(column)
        return (
            labels if labels and not all(map(is_number_like, filter(None, labels.names))) else None
        )

    def groups(self, column: int) -> Labels | None:
        """Return a column as text, or None if its cells hardly repeat, as measurements do not."""
        if column not in self._groups:
            cells = self.fetch(column)
            sample = cells.codes if isinstance(cells, Labels) else cells
            sample = [] if hasattr(cells, "jd1") else sample[:_SAMPLED_FOR_REPEATS]
            distinct = set(sample if isinstance(sample, list) else sample.tolist())
            has_repeats = len(distinct) < 0.7 * len(sample) or len(sample) in range(1, 10)
            self._groups[column] = self.labels(column) if has_repeats else None
        return self._groups[column]

    def unit(self, column: int) -> str:
        """Return the unit that the file gives for a column, or that stands in its name."""
        unit = self.units.get(column) or split_unit(self.names[column])[1]
        return "" if unit.lower() in ("none", "null", "-", "--", "---") else unit

    def is_empty(self, column: int) -> bool:
        """Whether there are rows, and this column is missing in all of them."""
        if not self.n_rows or any(self.first_cells(column, 1)) or any(self.first_cells(column)):
            return False
        return not any(self.labels(column).names)

    def is_single_precision(self, column: int) -> bool:
        """Whether a column is stored as float32."""
        cells = self.fetch(column)
        return _kind(cells) == "f" and cells.dtype.itemsize <= 4

    def cell(self, column: int, row: int) -> str:
        """Return one cell as it was written."""
        labels = self.labels(column)
        return labels.names[labels.codes[row]]

    def rows_agree(self, rows: Ints, others: Ints) -> Bools:
        """Return which of a few rows equal their partner among `others` in every column."""
        agree = np.ones(len(rows), dtype=bool)
        for cells in map(self.fetch, range(len(self.names))):
            cells = cells.codes if isinstance(cells, Labels) else cells
            agree &= [str(cells[a]) == str(cells[b]) for a, b in zip(rows, others, strict=True)]
        return agree

    def input_rows(self) -> Ints:
        """Return each row's number in the input; in a nested table, its place in its list."""
        rows = np.arange(self.n_rows)
        if self.lengths is None:
            return rows
        return rows - np.repeat(np.cumsum(self.lengths) - self.lengths, self.lengths)


def _kind(cells: Any) -> str:
    return getattr(getattr(cells, "dtype", None), "kind", "O")
