"""Rows of delimited text to columns of cells."""

from collections.abc import Callable, Sequence
from itertools import chain

import numpy as np

from quasarmix.core.exceptions import QuasarmixError
from ..cells import is_number_like
from .lines import needs_care, split_all

_LINES_PER_CHUNK = 50_000
_FEWEST_ROWS_OF_FIXED_FORMAT = 10


class RaggedRowError(QuasarmixError):
    """A row with too few or too many cells. Whoever parsed an excerpt can renumber it."""

    number = 0
    fault = ""

    @classmethod
    def at(cls, number: int, fault: str) -> "RaggedRowError":
        """Return the error for the line of this number, counted from 1."""
        error = cls(f"line {number} {fault}")
        error.number = number
        error.fault = fault
        return error


def cells_of(
    data: Sequence[str], delimiter: str | None, width: int, lines: Sequence[str]
) -> Callable[[int], list[str]]:
    """Split the rows `data`, which are among `lines`; return a function that gives one column."""
    fetch = _cells(data, delimiter, width, lines)
    return _refusing_cut_number(fetch, width - 1) if data[-1:] == lines[-1:] else fetch


def _cells(
    data: Sequence[str], delimiter: str | None, width: int, lines: Sequence[str]
) -> Callable[[int], list[str]]:
    if len(data) <= _LINES_PER_CHUNK:
        cells = _flat_cells(data, delimiter, width, lines)
        return lambda column: cells[column::width]
    # As Python strings, all the cells together would take four times the memory.
    chunks = [
        np.array(_flat_cells(data[start : start + _LINES_PER_CHUNK], delimiter, width, lines), "T")
        for start in range(0, len(data), _LINES_PER_CHUNK)
    ]
    return lambda column: [cell for chunk in chunks for cell in chunk[column::width].tolist()]


def _flat_cells(
    data: Sequence[str], delimiter: str | None, width: int, lines: Sequence[str]
) -> list[str]:
    joined = (delimiter or " ").join(data)
    if needs_care(joined, delimiter):
        rows = split_all(data, delimiter, joined)
    elif delimiter and {line.count(delimiter) for line in data} == {width - 1}:
        return joined.split(delimiter)
    else:
        rows = [line.split(delimiter) for line in data]
    for line, cells in zip(data, rows, strict=True):
        if len(cells) == width:
            continue
        if len(cells) > width and not "".join(cells[width:]).strip():
            del cells[width:]
        elif len(cells) < width and delimiter == "\t" and line is not lines[-1]:
            cells += [""] * (width - len(cells))  # editors strip trailing tabs
        else:
            is_cut = len(cells) < width and line is lines[-1]
            advice = "the file is cut short" if is_cut else "complete or remove that line"
            fault = (
                f"has {len(cells)} cells where the table has {width} columns "
                f"({line.strip()[:60]!r}); {advice}"
            )
            raise RaggedRowError.at(lines.index(line) + 1, fault)
    return list(chain.from_iterable(rows))


def _refusing_cut_number(
    fetch: Callable[[int], list[str]], last: int
) -> Callable[[int], list[str]]:
    """Guard the last column of a file that has no final newline."""

    def guarded(column: int) -> list[str]:
        cells = fetch(column)
        if column == last and len(cells) > _FEWEST_ROWS_OF_FIXED_FORMAT:
            *others, own = (len(cell.strip().partition(".")[2]) for cell in cells[-200:])
            # Shortest-form floats would end in a zero nowhere, and vary in length.
            is_fixed = len(set(others)) == 1 and any(cell.endswith("0") for cell in cells[:-1])
            if is_fixed and own < others[0] and is_number_like(cells[-1].strip()):
                raise QuasarmixError(
                    f"the file is cut short within its last number ({cells[-1].strip()}); if that "
                    "number is whole, end its line with a newline"
                )
        return cells

    return guarded
