"""Rows that are told by the header above them, since they may have no numbers."""

import re
from collections.abc import Iterator, Sequence
from itertools import islice
from typing import NamedTuple

from quasarmix.core.exceptions import QuasarmixError
from ..names import is_unit
from ..sought import Sought
from .header import Found, Header
from .lines import COMMENT_MARKS, DELIMITERS, FILLER, SUMMARY_ROW, count_numbers, is_comment, split

_MOST_LINES_SEARCHED = 2000
_SAMPLED_ROWS = 50
_MARKED_ID = re.compile(rf"[ \t\"]*[{re.escape(COMMENT_MARKS)}]\S")


class Heading(NamedTuple):
    """A line that may be the header, split in one way."""

    number: int
    names: list[str]
    delimiter: str | None

    def is_marked_row(self, line: str) -> bool:
        """Whether a line that starts as a comment does is a row whose ID starts so."""
        return bool(_MARKED_ID.match(line)) and len(split(line, self.delimiter)) == len(self.names)


def headings(lines: Sequence[str]) -> Iterator[Heading]:
    """Yield each way to read each of the first lines as names."""
    for number, line in enumerate(lines[:_MOST_LINES_SEARCHED]):
        if line.strip(FILLER):
            bare = line.lstrip(" ").lstrip(COMMENT_MARKS) if is_comment(line) else line
            for delimiter in (*(each for each in DELIMITERS if each in bare), None):
                if names := split(bare, delimiter):
                    yield Heading(number, names, delimiter)


def rows_below_header(lines: Sequence[str], sought: Sought) -> Found:
    """Find the table among `lines` by the names that are sought."""
    heading = _best_heading(lines, sought)
    number, names, delimiter = heading
    has_ids = sought.starts_with_id(names)
    rows, ignored = [], []
    for line in islice(lines, number + 1, None):
        bare = line.strip(FILLER)
        if not bare or line == lines[number]:  # again, in joined files
            continue
        is_plain = bare[0] not in COMMENT_MARKS or not is_comment(line)
        if is_plain or (has_ids and heading.is_marked_row(line)):
            rows.append(line)
        elif delimiter and len(split(line, delimiter)) == len(names) > 1:
            ignored.append(line)
    units: list[str] = []
    if rows and _are_units(cells := split(rows[0], delimiter)):
        units, rows = cells, rows[1:]
    while len(rows) > 1 and _is_footer(rows[-1], heading):
        ignored.append(rows.pop())
    sample = [split(line, delimiter) for line in rows[:_SAMPLED_ROWS]]
    if _are_numbered(sample, len(names)):
        names = ["", *names]
    header = Header(names, {at: unit.strip("()[] ") for at, unit in enumerate(units)}, 0, 0)
    return Found(rows, delimiter, len(names), header, lines[:number], ignored, sample)


def _best_heading(lines: Sequence[str], sought: Sought) -> Heading:
    """Prefer a line that has the names sought; without them, one whose names an error can list."""
    every = list(headings(lines))
    if not every:
        raise QuasarmixError("the file is empty")
    telling = [each for each in every if sought.is_header(each.names, commented=False)]
    plain = [each for each in every if not is_comment(lines[each.number])] or every

    def merit(heading: Heading) -> tuple[bool, ...]:
        below = (line for line in islice(lines, heading.number + 1, None) if line.strip(FILLER))
        rows = [line for line in islice(below, _SAMPLED_ROWS) if not is_comment(line)]
        cells = [split(line, heading.delimiter) for line in rows]
        width = len(heading.names)
        fitting = sum(len(row) == width or (len(row) > width and not row[width]) for row in cells)
        return (
            2 * fitting >= len(rows) or _are_numbered(cells, width),
            heading.delimiter is not None,
            not is_comment(lines[heading.number]),
            all(heading.names[1:]),  # a spreadsheet pads a title to the width of the table
        )

    return max(telling or plain[:_SAMPLED_ROWS], key=merit)


def _are_numbered(rows: Sequence[Sequence[str]], n_names: int) -> bool:
    """Whether each row starts with a number that has no name, as R writes them."""
    return bool(rows) and all(
        len(cells) == n_names + 1 and cells[0] == str(number) and cells[-1]
        for number, cells in enumerate(rows, 1)
    )


def _are_units(cells: Sequence[str]) -> bool:
    is_lone_letter = len(cells[0]) == 1 and cells[0].isalpha()  # an ID, more likely than a day
    return all(map(is_unit, cells)) and not is_lone_letter


def _is_footer(line: str, heading: Heading) -> bool:
    cells = split(line, heading.delimiter)
    is_remark = (
        len(cells) == 1 < len(heading.names) and " " in cells[0] and not count_numbers(cells)
    )
    return bool(SUMMARY_ROW.fullmatch(f"{cells[0].rstrip(':')} ")) or is_remark
