"""Delimited text, with whatever people put above, between and below the rows.

This is on a batch's path for every object, where astropy's reader would cost more than the fit.
"""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from itertools import chain, islice
from statistics import median_high

import numpy as np

from quasarmix.core.exceptions import QuasarmixError, TooFewEpochsError
from quasarmix.lightcurve import MAX_EPOCHS
from .._cells import MISSING, is_number_like, shows_decimal_comma
from .._columns import Columns
from .._content import too_large
from .._sought import Sought
from .header import find_header
from .lines import (
    COMMENT_MARKS,
    DELIMITERS,
    FILLER,
    count_numbers,
    is_comment,
    needs_care,
    split,
    split_all,
)

_SAMPLED_LINES = 5
_MOST_LINES_SAMPLED = 500
_LINES_PER_CHUNK = 50_000
_FEWEST_ROWS_OF_FIXED_FORMAT = 10
_SUMMARY_ROW = re.compile(r"\W*(?:totals?|sum|mean|average|median)\W", re.IGNORECASE)
_CELL_OF_SEVERAL_LINES = re.compile(r'(?<![^,;\t\n])"(?:[^"]|"")*"(?![^,;\t\n])')


def read_text(text: str, sought: Sought) -> Columns:
    """Return the table in `text`."""
    lines = _lines_of(text)
    body = [
        line
        for line in lines
        if (bare := line.strip(FILLER)) and (bare[0] not in COMMENT_MARKS or not is_comment(line))
    ]
    rows = _Rows(body, lines, sought)
    first = next(number for number, line in enumerate(body) if rows.is_whole(line))
    if len(body) - first > MAX_EPOCHS:
        raise too_large(f"{MAX_EPOCHS:,} rows")
    above = _lines_above(lines, first)
    counts = [split(line, rows.delimiter)[0] for line in body[first : first + 2]]
    header = find_header(
        above,
        rows.delimiter,
        rows.width,
        sought=sought,
        rows_are_numbered=counts in (["0", "1"], ["1", "2"]),
        rows_end_empty=not any(cells[-1] for cells in rows.sample),
    )
    # Rows with gaps or faults may come before the first whole one.
    below_header = [line for line in above[header.end if header else 0 :] if not is_comment(line)]
    early = [line for line in below_header if rows.is_data(line, least=1 if header else 2)]
    ignored = [line for line in below_header if header and line not in early]
    last = next(number for number in range(len(body), 0, -1) if rows.is_data(body[number - 1]))
    while last - 1 > first and _SUMMARY_ROW.match(body[last - 1]):
        last -= 1
    data = early + body[first:last]
    if header:
        names = header.names
        if repeated := set(above[: header.end]).intersection(data):  # files joined end to end
            data = [line for line in data if line not in repeated]
    else:
        names = [f"col{column + 1}" for column in range(rows.width)]
        if split(data[0], rows.delimiter) == [str(column) for column in range(rows.width)]:
            ignored.append(data.pop(0))  # pandas' names for unnamed columns
    fetch = _cells(data, rows.delimiter, len(names), lines)
    return Columns(
        tuple(names),
        len(data),
        _refusing_cut_number(fetch, len(names) - 1) if data[-1:] == lines[-1:] else fetch,
        header.units if header else {},
        has_header=header is not None,
        decimal_comma=shows_decimal_comma(chain.from_iterable(rows.sample)),
        preamble=tuple(above[: header.start] if header else above),
        notes=tuple(
            f"ignored the line {line.strip()[:40]!r}" for line in (ignored + body[last:])[:3]
        ),
    )


def _lines_of(text: str) -> list[str]:
    if "VARLIST:" in text:  # SNANA, where all other lines are keywords
        text = re.sub(r"(?m)^(?!OBS:|VARLIST:)", "#", text)
    if '"' in text and any(line.count('"') % 2 for line in text.split("\n")):
        text = _CELL_OF_SEVERAL_LINES.sub(lambda cell: cell[0].replace("\n", " "), text)
    if " # " in text or "\t# " in text:
        text = re.sub(r"(?<=[\w.])[ \t]+# .*", "", text)
    return text.split("\n")


class _Rows:
    """What a row of data looks like, from a sample of the lines."""

    def __init__(self, body: list[str], lines: Sequence[str], sought: Sought) -> None:
        for size in (_SAMPLED_LINES, _MOST_LINES_SAMPLED):
            # From the end, since titles are at the top.
            sample = body[:: -max(1, len(body) // size)][:size]
            self.delimiter = _delimiter(sample)
            rows = [split(line, self.delimiter) for line in sample]
            rows = [cells for cells in rows if _has_numbers(cells, 2)]
            if 2 * len(rows) > size:
                break
        if not rows:
            raise _no_rows(lines, body, sought)
        widths = Counter(map(len, rows))
        self.width = max(widths, key=lambda width: (widths[width], width))
        self.sample = [cells for cells in rows if len(cells) == self.width]
        self._numeric = [
            column
            for column, cells in enumerate(zip(*self.sample, strict=True))
            if any(map(is_number_like, cells))
        ]

    def is_whole(self, line: str) -> bool:
        """Whether a line is certainly a row."""
        return len(split(line, self.delimiter)) == self.width and self.is_data(line, least=2)

    def is_data(self, line: str, *, least: int = 1) -> bool:
        """Whether a line has `least` numbers, and few words where the rows have numbers."""
        cells = split(line, self.delimiter)
        if cells in self.sample:
            return True
        filled = [
            cells[at]
            for at in self._numeric
            if at < len(cells) and cells[at].lower() not in MISSING
        ]
        if not filled:  # all its numbers are missing, unless it is a title padded to the width
            is_title = 0 not in self._numeric and not any(cells[1:])
            return least == 1 and len(cells) == self.width and not is_title
        numbers = count_numbers(filled)
        return numbers >= least and 2 * numbers > len(filled)


def _has_numbers(cells: Sequence[str], least: int) -> bool:
    return len(list(islice(filter(is_number_like, cells), least))) == least


def _delimiter(sample: Sequence[str]) -> str | None:
    """Return the first delimiter that gives three numbers a row, else the one that gives most."""
    joined = "".join(sample)
    candidates = [delimiter for delimiter in DELIMITERS if delimiter in joined]
    if not candidates:
        return None
    scores: dict[str | None, tuple[int, int]] = {}
    for delimiter in (*candidates, None):
        rows = [split(line, delimiter) for line in sample]
        if delimiter == "\t" and _tabs_only_align(rows):
            continue
        counts = list(map(count_numbers, rows))
        if median_high(counts) >= 3:
            return delimiter
        scores[delimiter] = median_high(counts), max(counts)
    return max(scores, key=scores.__getitem__)


def _tabs_only_align(rows: Sequence[Sequence[str]]) -> bool:
    """Whether the rows differ in their number of tabs, but not in their number of cells."""
    filled = {sum(map(bool, cells)) for cells in rows}
    return len(filled) == 1 and len(set(map(len, rows))) > 1


def _lines_above(lines: Sequence[str], first: int) -> list[str]:
    """Return the lines, comments included, that come before the body's line number `first`."""
    above: list[str] = []
    for line in lines:
        if line.strip(FILLER):
            first -= not is_comment(line)
            if first < 0:
                break
            above.append(line)
    return above


def _no_rows(lines: Sequence[str], body: Sequence[str], sought: Sought) -> QuasarmixError:
    if not any(line.strip(FILLER) for line in lines):
        return TooFewEpochsError("the file is empty")
    words = re.split(r"[\s,;|]+", " ".join(body[-2:]))
    if not body or (len(body) <= 4 and len(words) > 2 and sought.is_header(words, commented=False)):
        return TooFewEpochsError("there is a header but no rows of data")
    return QuasarmixError(
        "this is not photometry: it has no rows of time, value and error "
        f"(it starts {body[0].strip()[:60]!r})"
    )


def _cells(
    data: Sequence[str], delimiter: str | None, width: int, lines: Sequence[str]
) -> Callable[[int], list[str]]:
    """Split all rows, and return a function that gives one column."""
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
            raise QuasarmixError(
                f"line {lines.index(line) + 1} has {len(cells)} cells where the table has {width} "
                f"columns ({line.strip()[:60]!r}); "
                + ("the file is cut short" if is_cut else "complete or remove that line")
            )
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
