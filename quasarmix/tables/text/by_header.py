"""Find a table in a text by its header.

The rows of a catalogue or a list of labels may have no numbers to be known by. So the header is
found first, by the names that are sought, and the rows are the lines below it.
"""

import re
from collections.abc import Iterator, Sequence
from itertools import islice
from typing import NamedTuple

from quasarmix.core.exceptions import QuasarmixError
from ..cells import is_number_like
from ..names import is_unit
from ..sought import Sought
from .header import TableLines, TextHeader, units_by_column
from .lines import (
    COMMENT_MARKS,
    DELIMITERS,
    FILLER,
    SUMMARY_ROW,
    is_comment,
    split,
    without_comment_mark,
)

_MOST_LINES_SEARCHED = 2000
_MOST_CANDIDATES_WITHOUT_SOUGHT_NAMES = 50
_SAMPLED_ROWS = 50
_MARKED_ID = re.compile(rf"[ \t\"]*[{re.escape(COMMENT_MARKS)}]\S")


class HeaderCandidate(NamedTuple):
    """A line that may be the header, split at one of the possible delimiters."""

    #: The position of the line, counted from 0.
    position: int
    names: list[str]
    delimiter: str | None

    def is_marked_row(self, line: str) -> bool:
        """Whether a line that looks like a comment could be a row with an ID such as "#12"."""
        return bool(_MARKED_ID.match(line)) and len(split(line, self.delimiter)) == len(self.names)


class _Merit(NamedTuple):
    """The signs that a candidate is the header. They are compared in this order."""

    fits_the_rows: bool
    has_delimiter: bool
    is_no_comment: bool
    #: A spreadsheet pads a title with empty cells to the width of the table.
    has_no_empty_names: bool


def header_candidates(lines: Sequence[str]) -> Iterator[HeaderCandidate]:
    """Yield each way to split each of the first lines into names."""
    for position, line in enumerate(lines[:_MOST_LINES_SEARCHED]):
        if not line.strip(FILLER):
            continue
        bare = without_comment_mark(line)
        delimiters = [delimiter for delimiter in DELIMITERS if delimiter in bare]
        for delimiter in (*delimiters, None):
            if names := split(bare, delimiter):
                yield HeaderCandidate(position, names, delimiter)


def find_table_by_header(lines: Sequence[str], sought: Sought) -> TableLines:
    """Find the table among `lines` by the names that are sought."""
    header = _best_candidate(lines, sought)
    delimiter = header.delimiter
    rows, ignored = _rows_below(header, lines, sought)

    units: list[str] = []
    if rows:
        first_cells = split(rows[0], delimiter)
        if _are_units(first_cells):
            units = first_cells
            del rows[0]
    while len(rows) > 1 and _is_footer(rows[-1], header):
        ignored.append(rows.pop())

    names = header.names
    sample = [split(line, delimiter) for line in rows[:_SAMPLED_ROWS]]
    if _are_numbered(sample, len(names)):
        names = ["", *names]
    return TableLines(
        rows=rows,
        delimiter=delimiter,
        width=len(names),
        header=TextHeader(names, units_by_column(units)),
        preamble=lines[: header.position],
        ignored=ignored,
        sample=sample,
    )


def _rows_below(
    header: HeaderCandidate, lines: Sequence[str], sought: Sought
) -> tuple[list[str], list[str]]:
    """Return the rows below the header, and the comments that look like rows."""
    header_line = lines[header.position]
    has_ids = sought.starts_with_id(header.names)
    rows = []
    commented_rows = []
    for line in islice(lines, header.position + 1, None):
        bare = line.strip(FILLER)
        if not bare or line == header_line:  # files that were joined repeat the header
            continue
        # The test of the first character spares most lines a function call.
        is_no_comment = bare[0] not in COMMENT_MARKS or not is_comment(line)
        if is_no_comment or (has_ids and header.is_marked_row(line)):
            rows.append(line)
        elif header.delimiter and len(split(line, header.delimiter)) == len(header.names) > 1:
            commented_rows.append(line)
    return rows, commented_rows


def _best_candidate(lines: Sequence[str], sought: Sought) -> HeaderCandidate:
    """Return the likeliest header among the lines that have the names sought.

    If no line has them, return the likeliest of the first lines, so that an error can list the
    names that the file does have.
    """
    candidates = list(header_candidates(lines))
    if not candidates:
        raise QuasarmixError("the file is empty")

    shortlist = [line for line in candidates if sought.is_header(line.names, commented=False)]
    if not shortlist:
        uncommented = [line for line in candidates if not is_comment(lines[line.position])]
        shortlist = (uncommented or candidates)[:_MOST_CANDIDATES_WITHOUT_SOUGHT_NAMES]
    return max(shortlist, key=lambda candidate: _merit(candidate, lines))


def _merit(candidate: HeaderCandidate, lines: Sequence[str]) -> _Merit:
    below = islice(lines, candidate.position + 1, None)
    not_blank = (line for line in below if line.strip(FILLER))
    sample = islice(not_blank, _SAMPLED_ROWS)
    rows = [split(line, candidate.delimiter) for line in sample if not is_comment(line)]

    width = len(candidate.names)
    n_fitting = sum(_fits_width(cells, width) for cells in rows)
    return _Merit(
        fits_the_rows=2 * n_fitting >= len(rows) or _are_numbered(rows, width),
        has_delimiter=candidate.delimiter is not None,
        is_no_comment=not is_comment(lines[candidate.position]),
        has_no_empty_names=all(candidate.names[1:]),
    )


def _fits_width(cells: Sequence[str], width: int) -> bool:
    """Whether a row has `width` cells, perhaps with a spare delimiter after them."""
    return len(cells) == width or (len(cells) > width and not cells[width])


def _are_numbered(rows: Sequence[Sequence[str]], n_names: int) -> bool:
    """Whether each row starts with its number, in a column that has no name, as R writes them."""
    return bool(rows) and all(
        len(cells) == n_names + 1 and cells[0] == str(number) and cells[-1]
        for number, cells in enumerate(rows, 1)
    )


def _are_units(cells: Sequence[str]) -> bool:
    # A first cell such as "d" is more likely to be an ID than to mean days.
    is_lone_letter = len(cells[0]) == 1 and cells[0].isalpha()
    return all(map(is_unit, cells)) and not is_lone_letter


def _is_footer(line: str, header: HeaderCandidate) -> bool:
    """Whether a last line is a summary such as "Total", or a remark of several words."""
    cells = split(line, header.delimiter)
    first_cell = cells[0]
    # The pattern expects one more character after the word.
    if SUMMARY_ROW.fullmatch(first_cell.rstrip(":") + " "):
        return True
    is_lone_cell = len(cells) == 1 and len(header.names) > 1
    return is_lone_cell and " " in first_cell and not is_number_like(first_cell)
