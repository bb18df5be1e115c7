"""`Columns`, the form in which every reader returns its table."""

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
# A column repeats its cells if fewer than this share of them are distinct.
_MOST_DISTINCT_SHARE = 0.7
# In fewer rows than this, even a column of bands need not repeat.
_FEWEST_ROWS_TO_SHOW_REPEATS = 10

# NumPy's codes for the kinds of dtype.
_TIME_KINDS = "mM"
_NUMBER_KINDS = "iufc"
_FLAG_KINDS = "iufb"
_TEXT_KINDS = "OSUT"


@dataclass
class Columns:
    """A flat table whose columns are fetched, by position, only when they are needed."""

    names: tuple[str, ...]
    n_rows: int
    #: Takes a column's position. Returns a list, an array (perhaps masked), `Labels` or a `Time`.
    fetch: Callable[[int], Any]
    units: dict[int, str] = field(default_factory=dict)
    has_header: bool = True
    decimal_comma: bool = False
    #: The object and the band, if the file names them outside the table.
    object_id: str = ""
    band: str = ""
    #: The keywords of a FITS header or a table's ``meta``, by their `key`.
    meta: Mapping[str, Any] = field(default_factory=dict)
    #: For text, the lines above the header.
    preamble: tuple[str, ...] = ()
    #: Warnings for the user, such as which lines were ignored.
    notes: tuple[str, ...] = ()
    #: For a nested table, the number of epochs in each of its rows.
    lengths: Ints | None = None
    #: For text with comments or blank lines among its rows, the block that each row is in.
    blocks: Labels | None = None
    #: Whether the file states each block's length, as those of reverberation codes do.
    blocks_are_counted: bool = False

    @cached_property
    def _groups(self) -> dict[int, Labels | None]:
        """The results of `groups` so far. It is not a field, so `replace` does not copy it."""
        return {}

    def numbers(self, column: int, rows: Ints | None = None) -> Numbers:
        """Return a column, or some of its rows, as floats."""
        cells = self.fetch(column)
        if isinstance(cells, Labels):
            cells = np.array(cells.names, dtype=object)[cells.codes]
        if rows is not None:
            cells = [cells[row] for row in rows] if isinstance(cells, list) else cells[rows]

        name = f"column {self.names[column]!r}"
        if is_astropy_time(cells) or _kind(cells) in _TIME_KINDS:
            return Numbers(as_days(name, cells), are_dates=True)
        if _kind(cells) in _NUMBER_KINDS:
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
        if _kind(cells) in _FLAG_KINDS:
            return as_floats(self.names[column], cells)
        return parse_flags(self.labels(column))

    def first_cells(self, column: int, count: int = _SAMPLED_CELLS) -> list[str]:
        """Return the start of a column as text, with "" for what is missing."""
        cells = self.fetch(column)
        if isinstance(cells, Labels):
            cells = [cells.names[code] for code in cells.codes[:count]]
        elif is_astropy_time(cells):
            cells = as_days("time", cells[:count])
        start = cells[:count]
        return list(map(label_of, start.tolist() if hasattr(start, "mask") else start))

    def holds_text(self, column: int) -> bool:
        """Whether the first cell that is filled, near the top, is text and no number."""
        if not _may_be_text(self.fetch(column)):
            return False
        first_filled = self.first_cells(column, 1)
        if not any(first_filled):
            first_filled = [cell for cell in self.first_cells(column) if cell][:1]
        return parse_numbers(first_filled).unreadable is not None

    def words(self, column: int) -> Labels | None:
        """Return a column as text, or None if it has only numbers or hardly any repeats."""
        if not _may_be_text(self.fetch(column)):
            return None
        labels = self.groups(column)
        if labels is None or all(is_number_like(name) for name in labels.names if name):
            return None
        return labels

    def groups(self, column: int) -> Labels | None:
        """Return a column as text if its cells repeat, as bands and IDs do, and otherwise None."""
        if column not in self._groups:
            has_repeats = _has_repeats(self.fetch(column))
            self._groups[column] = self.labels(column) if has_repeats else None
        return self._groups[column]

    def unit(self, column: int) -> str:
        """Return the unit that the file gives for a column, or that stands in its name."""
        unit = self.units.get(column)
        if not unit:
            _name, unit = split_unit(self.names[column])
        return "" if unit.lower() in ("none", "null", "-", "--", "---") else unit

    def is_empty(self, column: int) -> bool:
        """Whether there are rows, and this column is missing in all of them."""
        # The first cells nearly always settle it, which spares converting the whole column.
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
        """Return whether ``rows[i]`` equals ``others[i]`` in every column. It is for a few rows."""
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
        list_starts = np.cumsum(self.lengths) - self.lengths
        return rows - np.repeat(list_starts, self.lengths)


def is_astropy_time(cells: Any) -> bool:
    """Whether a column is an astropy `Time`, which is found out without importing astropy."""
    return hasattr(cells, "jd1")


def _kind(cells: Any) -> str:
    """Return NumPy's code for the kind of a column's dtype, or "O" (objects) if it has none."""
    dtype = getattr(cells, "dtype", None)
    return getattr(dtype, "kind", "O")


def _may_be_text(cells: Any) -> bool:
    return isinstance(cells, Labels | list) or _kind(cells) in _TEXT_KINDS


def _has_repeats(cells: Any) -> bool:
    """Whether the first cells of a column repeat, or are too few to tell."""
    if is_astropy_time(cells):
        return False
    if isinstance(cells, Labels):
        cells = cells.codes
    sample = cells[:_SAMPLED_FOR_REPEATS]
    distinct = set(sample if isinstance(sample, list) else sample.tolist())
    are_too_few = 0 < len(sample) < _FEWEST_ROWS_TO_SHOW_REPEATS
    return are_too_few or len(distinct) < _MOST_DISTINCT_SHARE * len(sample)
