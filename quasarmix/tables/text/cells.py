"""Split the rows of delimited text into columns of cells."""

from collections.abc import Callable, Sequence
from itertools import chain

import numpy as np

from quasarmix.core.exceptions import QuasarmixError
from ..cells import is_number_like
from .lines import needs_careful_split, split_all

_LINES_PER_CHUNK = 50_000
_FEWEST_ROWS_OF_FIXED_FORMAT = 10
_CELLS_SAMPLED_FOR_FORMAT = 200

#: Takes the position of a column, and returns its cells.
_FetchColumn = Callable[[int], list[str]]


class RaggedRowError(QuasarmixError):
    """A row has too few or too many cells.

    The line number is kept apart from the fault, so that a caller that parsed only an excerpt can
    raise the error again with the line's number in the whole file.
    """

    line_number = 0
    fault = ""

    @classmethod
    def at(cls, line_number: int, fault: str) -> "RaggedRowError":
        """Return the error for the line of this number, counted from 1."""
        error = cls(f"line {line_number} {fault}")
        error.line_number = line_number
        error.fault = fault
        return error


def column_fetcher(
    rows: Sequence[str], delimiter: str | None, width: int, lines: Sequence[str]
) -> _FetchColumn:
    """Split `rows` into `width` columns, and return a function that gives one column.

    `lines` are all the lines of the file, from which a faulty row gets its line number.
    """
    fetch = _split_into_columns(rows, delimiter, width, lines)
    lacks_final_newline = rows[-1:] == lines[-1:]
    if lacks_final_newline:
        return _refusing_cut_number(fetch, last_column=width - 1)
    return fetch


def _split_into_columns(
    rows: Sequence[str], delimiter: str | None, width: int, lines: Sequence[str]
) -> _FetchColumn:
    if len(rows) <= _LINES_PER_CHUNK:
        cells = _flat_cells(rows, delimiter, width, lines)
        return lambda column: cells[column::width]

    # As Python strings, the cells would take four times the memory of NumPy's strings ("T").
    chunks = [
        np.array(_flat_cells(rows[start : start + _LINES_PER_CHUNK], delimiter, width, lines), "T")
        for start in range(0, len(rows), _LINES_PER_CHUNK)
    ]
    return lambda column: [cell for chunk in chunks for cell in chunk[column::width].tolist()]


def _flat_cells(
    rows: Sequence[str], delimiter: str | None, width: int, lines: Sequence[str]
) -> list[str]:
    """Return the cells of all the rows in one list, `width` for each row."""
    joined = (delimiter or " ").join(rows)
    if needs_careful_split(joined, delimiter):
        split_rows = split_all(rows, delimiter, joined)
    elif delimiter and {row.count(delimiter) for row in rows} == {width - 1}:
        return joined.split(delimiter)
    else:
        split_rows = [row.split(delimiter) for row in rows]

    for row, cells in zip(rows, split_rows, strict=True):
        if len(cells) == width:
            continue
        if len(cells) > width and not "".join(cells[width:]).strip():
            del cells[width:]
        elif len(cells) < width and delimiter == "\t" and row is not lines[-1]:
            cells += [""] * (width - len(cells))  # editors strip trailing tabs
        else:
            raise _ragged_row_error(row, len(cells), width, lines)
    return list(chain.from_iterable(split_rows))


def _ragged_row_error(row: str, n_cells: int, width: int, lines: Sequence[str]) -> RaggedRowError:
    is_cut = n_cells < width and row is lines[-1]
    advice = "the file is cut short" if is_cut else "complete or remove that line"
    fault = (
        f"has {n_cells} cells where the table has {width} columns ({row.strip()[:60]!r}); {advice}"
    )
    return RaggedRowError.at(lines.index(row) + 1, fault)


def _refusing_cut_number(fetch: _FetchColumn, last_column: int) -> _FetchColumn:
    """Wrap `fetch` so that it refuses a last column whose last number was cut short."""

    def checked_fetch(column: int) -> list[str]:
        cells = fetch(column)
        if column == last_column and _ends_in_cut_number(cells):
            raise QuasarmixError(
                f"the file is cut short within its last number ({cells[-1].strip()}); if that "
                "number is whole, end its line with a newline"
            )
        return cells

    return checked_fetch


def _ends_in_cut_number(cells: Sequence[str]) -> bool:
    """Whether a column has a fixed number of decimals, and its last number has fewer."""
    if len(cells) <= _FEWEST_ROWS_OF_FIXED_FORMAT:
        return False
    sample = cells[-_CELLS_SAMPLED_FOR_FORMAT:]
    decimals = [len(cell.strip().partition(".")[2]) for cell in sample]
    last_decimals = decimals.pop()

    # Floats that are written in their shortest form vary in length, and never end in a zero.
    is_fixed = len(set(decimals)) == 1 and any(cell.endswith("0") for cell in cells[:-1])
    return is_fixed and last_decimals < decimals[0] and is_number_like(cells[-1].strip())
