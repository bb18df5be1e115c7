"""Single lines of delimited text: their cells, and whether they are blank or comments.

Throughout this package, a delimiter of None stands for any white space.
"""

import csv
import re
from collections.abc import Sequence
from contextlib import suppress

from ..cells import SPREADSHEET_ERRORS, is_number_like

COMMENT_MARKS = "#%!\\"
DELIMITERS = "\t;|,"
# Every character that `str.split` takes for white space. The last of them is U+3000.
_SPACES = "".join(filter(str.isspace, map(chr, range(0x3001))))
#: A line that has only these characters is blank, or a rule such as "-----".
FILLER = ',;|"-=+:`\x1a' + _SPACES
SUMMARY_ROW = re.compile(r"\W*(?:totals?|sum|mean|average|median)\W", re.IGNORECASE)
# A cell between spaces is a text in quotes, a date with its clock time, or one word.
_SPACED_CELL = re.compile(r""""([^"]*)"|'([^']*)'|(\d{4}-\d\d-\d\d \d\d:\S+|\S+)""")


def needs_careful_split(text: str, delimiter: str | None) -> bool:
    """Whether `str.split` could cut within a cell: inside quotes, or before a clock time."""
    return '"' in text or "'" in text or (delimiter is None and ":" in text)


def split(line: str, delimiter: str | None) -> list[str]:
    """Return a line's cells, without the spaces or quotes around them."""
    if delimiter is None:
        if needs_careful_split(line, None):
            return ["".join(groups) for groups in _SPACED_CELL.findall(line)]
        return line.split()

    if '"' in line and len(line) < csv.field_size_limit():
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    else:
        cells = line.split(delimiter)
    cells = [cell.strip() for cell in cells]
    if "'" in line:
        return [cell[1:-1] if cell[:1] == cell[-1:] == "'" else cell for cell in cells]
    return cells


def split_all(lines: Sequence[str], delimiter: str | None, joined: str) -> list[list[str]]:
    """Split many lines that need a careful split. `joined` is all of them as one text.

    If they have no single quotes, the `csv` module splits them all in one pass.
    """
    if delimiter and "'" not in joined:
        with suppress(csv.Error):
            rows = list(csv.reader(lines, delimiter=delimiter, skipinitialspace=True))
            if len(rows) == len(lines):  # an unclosed quote would join lines
                return rows
    return [split(line, delimiter) for line in lines]


def count_numbers(cells: Sequence[str]) -> int:
    """Count the cells that look like data: numbers, limits and dates."""
    return sum(map(is_number_like, cells))


def is_comment(line: str) -> bool:
    """Whether a line, which must not be blank, is a comment.

    A line that starts with #N/A is not: that is how a spreadsheet writes a missing cell.
    """
    bare = line.strip(FILLER)
    return bare[0] in COMMENT_MARKS and not bare.startswith(SPREADSHEET_ERRORS)


def without_comment_mark(line: str) -> str:
    """Return a comment without the marks that start it, and any other line as it is."""
    if is_comment(line):
        return line.lstrip(" ").lstrip(COMMENT_MARKS)
    return line
