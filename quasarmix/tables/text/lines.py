"""Single lines of delimited text."""

import csv
import re
from collections.abc import Sequence
from contextlib import suppress

from ..cells import SPREADSHEET_ERRORS, is_number_like

COMMENT_MARKS = "#%!\\"
DELIMITERS = "\t;|,"
# All that `str.split` takes for white space, of which the last is U+3000.
_SPACES = "".join(filter(str.isspace, map(chr, range(0x3001))))
#: A line with nothing else is blank, or a rule.
FILLER = ',;|"-=+:`\x1a' + _SPACES
SUMMARY_ROW = re.compile(r"\W*(?:totals?|sum|mean|average|median)\W", re.IGNORECASE)
_WORD = re.compile(r""""([^"]*)"|'([^']*)'|(\d{4}-\d\d-\d\d \d\d:\S+|\S+)""")


def needs_care(text: str, delimiter: str | None) -> bool:
    """Whether `str.split` could cut within a cell: inside quotes, or before a clock time."""
    return '"' in text or "'" in text or (delimiter is None and ":" in text)


def split(line: str, delimiter: str | None) -> list[str]:
    """Return a line's cells without spaces or quotes. None stands for white space."""
    if delimiter is None:
        if needs_care(line, None):
            return ["".join(groups) for groups in _WORD.findall(line)]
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
    """Split many lines that need care, in one pass where they have only double quotes."""
    if delimiter and "'" not in joined:
        with suppress(csv.Error):
            rows = list(csv.reader(lines, delimiter=delimiter, skipinitialspace=True))
            if len(rows) == len(lines):  # a stray quote would join lines
                return rows
    return [split(line, delimiter) for line in lines]


def count_numbers(cells: Sequence[str]) -> int:
    """Count the cells that look like data."""
    return sum(map(is_number_like, cells))


def is_comment(line: str) -> bool:
    """Whether a line that is not blank is a comment. Spreadsheets write #N/A for missing."""
    bare = line.strip(FILLER)
    return bare[0] in COMMENT_MARKS and not bare.startswith(SPREADSHEET_ERRORS)
