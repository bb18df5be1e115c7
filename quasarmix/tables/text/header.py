"""Find the names and units of the columns among the lines above a text table's rows."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from quasarmix.core.exceptions import QuasarmixError
from ..columns import Columns
from ..names import IN_BRACKETS, is_unit, key
from ..sought import Sought
from .lines import COMMENT_MARKS, DELIMITERS, count_numbers, is_comment, split, without_comment_mark

_MOST_LINES_SEARCHED = 200
# A unit in brackets may hold spaces, and may follow its name with a space or without.
_NAME_WITH_UNIT = re.compile(
    rf""""([^"]*)"|'([^']*)'|((?:{IN_BRACKETS}|\S)++(?:\s++{IN_BRACKETS})?)"""
)
# An RDB file has a row of types below its names: N for a number, and S for a string.
_RDB_TYPE = re.compile(r"\d*[NS]")


class TextHeader(NamedTuple):
    """The line that names the columns, with any rows of units below it."""

    names: list[str]
    units: dict[int, str]
    #: The position of the names among the lines that `find_header` was given.
    start: int = 0
    #: The position of the first line below the names and the units.
    end: int = 0


class TableLines(NamedTuple):
    """The lines of a text, sorted by the part that they play in its table."""

    rows: list[str]
    delimiter: str | None
    width: int
    header: TextHeader | None
    #: The lines above the header.
    preamble: Sequence[str]
    #: The lines below the header that are neither rows nor comments.
    ignored: Sequence[str]
    #: The cells of some rows.
    sample: Sequence[Sequence[str]]


def find_header(
    above: Sequence[str],
    delimiter: str | None,
    width: int,
    *,
    sought: Sought,
    rows_are_numbered: bool,
    rows_end_empty: bool,
) -> TextHeader | None:
    """Return the header among the lines `above` the rows, or None if there is none.

    It is the nearest line that has the names sought. Failing that, it is the nearest line with a
    word for each column that is no comment.
    """
    # By the position of the line, starting with the one nearest to the rows.
    names_at: dict[int, list[str]] = {}
    positions = range(len(above))[-_MOST_LINES_SEARCHED:]
    for position in reversed(positions):
        names = names_in(above[position], delimiter, width)
        if not names and (rows_are_numbered or rows_end_empty):
            # R leaves its row numbers unnamed, and some programs end each row with a delimiter.
            names = names_in(above[position], delimiter, width - 1)
            if names and not rows_end_empty:
                names = ["", *names]
        if names:
            names_at[position] = names

    # "MJD, mag, mag" is a row of units if names stand above it.
    unit_rows = {
        position
        for position, names in names_at.items()
        if position - 1 in names_at and all(map(is_unit, names))
    }
    candidates = [position for position in names_at if position not in unit_rows]

    for position in candidates:
        if _has_sought_names(names_at[position], above[position], sought):
            return _header_at(position, names_at, unit_rows)

    _refuse_header_of_wrong_length(above, delimiter, width, sought)
    for position in candidates:
        if not is_comment(above[position]) and not count_numbers(names_at[position]):
            return _header_at(position, names_at, unit_rows)
    return None


def units_by_column(cells: Sequence[str]) -> dict[int, str]:
    """Return the units in a row of units, without their brackets."""
    return {column: unit.strip("()[] ") for column, unit in enumerate(cells)}


def lack_of_header(table: Columns) -> str:
    """Return the start of the message that refuses a table whose columns have no names.

    If a line stands above the rows, the message says why that line was not taken as the header.
    """
    if not table.preamble:
        return "there is no header"
    line = table.preamble[-1].strip()
    n_words = len(_spaced_names(line.lstrip(COMMENT_MARKS).replace(",", " ")))
    if n_words == len(table.names):
        reason = "does not name a time and an error"
    else:
        reason = f"splits into {n_words} where the rows have {len(table.names)} cells"
    return f"there is no header that can be used (the line {line[:80]!r} {reason})"


def names_in(line: str, delimiter: str | None, width: int) -> list[str] | None:
    """Split a line into names for `width` columns, or return None if that cannot be done.

    The `delimiter` of the rows is tried first, but a header may have a different one.
    """
    bare = without_comment_mark(line)
    for header_delimiter in dict.fromkeys((delimiter, *DELIMITERS, None)):
        if header_delimiter is None:
            names = _spaced_names(bare)
            if any(name.endswith((",", ";")) for name in names):
                continue
        elif header_delimiter in bare:
            names = split(bare, header_delimiter)
        else:
            continue

        if len(names) == width:
            return names
        if len(names) < width:
            continue

        filled_names = [name for name in names if name]
        if names[0] and len(filled_names) == width:
            # Spare tabs may align the names. Other delimiters may be spare only at the end.
            if header_delimiter == "\t" or not any(names[width:]):
                return filled_names
            return None
        if header_delimiter == delimiter == "\t" and not is_comment(line):
            return names  # editors strip the tabs before the empty last cells of the rows
    return None


def _header_at(start: int, names_at: dict[int, list[str]], unit_rows: set[int]) -> TextHeader:
    """Return the header whose names are at `start`, with the first row of units below them."""
    end = start + 1
    while end in unit_rows:
        end += 1

    units = names_at[start + 1] if start + 1 in unit_rows else []
    if all(map(_RDB_TYPE.fullmatch, units)):
        units = []
    return TextHeader(names_at[start], units_by_column(units), start, end)


def _has_sought_names(names: Sequence[str], line: str, sought: Sought) -> bool:
    """Whether these are all the names that the user gave, or else usual names for such a table."""
    known = set(map(key, sought.known_names))
    if known and known <= set(map(key, names)):
        return True
    return sought.is_header(names, commented=is_comment(line))


def _spaced_names(line: str) -> list[str]:
    """Split a line at white space, but keep each name together with its unit."""
    return ["".join(groups) for groups in _NAME_WITH_UNIT.findall(line)]


def _refuse_header_of_wrong_length(
    above: Sequence[str], delimiter: str | None, width: int, sought: Sought
) -> None:
    """Refuse a line that is surely the header, but whose names cannot be matched to the columns."""
    # The header is the last line above the rows, or the last but one if units follow it.
    for line in above[-2:]:
        bare = line.lstrip(COMMENT_MARKS)
        for header_delimiter in (delimiter, None):
            names = split(bare, header_delimiter)
            is_prose = is_comment(line) and len(names) > width + 2
            if sought.is_surely_header(names) and not is_prose:
                n_names = len(names if header_delimiter else _spaced_names(bare))
                raise QuasarmixError(
                    f"the header has {n_names} names ({line.strip()[:80]}) but the rows have "
                    f"{width} cells; name every column, quote names that hold spaces, and do not "
                    "use commas both between and within numbers"
                )
