"""The names and units of the columns, among the lines above a text table's rows."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from quasarmix.core.exceptions import QuasarmixError
from ..columns import Columns
from ..names import IN_BRACKETS, is_unit, key
from ..sought import Sought
from .lines import COMMENT_MARKS, DELIMITERS, count_numbers, is_comment, split

_MOST_LINES_SEARCHED = 200
# A unit in brackets may hold spaces, and may follow its name with a space or without.
_NAME_WITH_UNIT = re.compile(
    rf""""([^"]*)"|'([^']*)'|((?:{IN_BRACKETS}|\S)++(?:\s++{IN_BRACKETS})?)"""
)
_RDB_TYPE = re.compile(r"\d*[NS]")


class Header(NamedTuple):
    """The line that names the columns."""

    names: list[str]
    units: dict[int, str]
    #: The positions, among the lines given, of the names and of the line after any units.
    start: int
    end: int


class Found(NamedTuple):
    """The lines of a text that are its table."""

    rows: list[str]
    delimiter: str | None
    width: int
    header: Header | None
    preamble: Sequence[str]
    #: Lines below the header that are neither rows nor comments.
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
) -> Header | None:
    """Return the header nearest to the rows."""
    found = {}
    for number in reversed(range(len(above))[-_MOST_LINES_SEARCHED:]):
        if names := names_in(above[number], delimiter, width):
            found[number] = names
        elif (rows_are_numbered or rows_end_empty) and (
            names := names_in(above[number], delimiter, width - 1)
        ):
            # R leaves its row names unnamed; some programs end each row with a delimiter.
            found[number] = names if rows_end_empty else ["", *names]
    # "MJD, mag, mag" is a row of units if names stand above it.
    units = {n for n, names in found.items() if n - 1 in found and all(map(is_unit, names))}
    candidates = [number for number in found if number not in units]
    start = next((n for n in candidates if _is_telling(found[n], above[n], sought)), None)
    if start is None:
        _refuse_misfit(above, delimiter, width, sought)
        plain = [n for n in candidates if not is_comment(above[n]) and not count_numbers(found[n])]
        if not plain:
            return None
        start = plain[0]
    end = start + 1
    while end in units:
        end += 1
    given = found[start + 1] if end > start + 1 else []
    if all(map(_RDB_TYPE.fullmatch, given)):
        given = []
    return Header(
        found[start], {at: unit.strip("()[] ") for at, unit in enumerate(given)}, start, end
    )


def lack_of_header(table: Columns) -> str:
    """Begin a refusal of a table without names, and say why the line above it did not give them."""
    if not table.preamble:
        return "there is no header"
    line = table.preamble[-1].strip()
    n_words = len(_spaced_names(line.lstrip(COMMENT_MARKS).replace(",", " ")))
    reason = "does not name a time and an error"
    if n_words != len(table.names):
        reason = f"splits into {n_words} where the rows have {len(table.names)} cells"
    return f"there is no header that can be used (the line {line[:80]!r} {reason})"


def _is_telling(names: Sequence[str], line: str, sought: Sought) -> bool:
    known = set(map(key, sought.known_names))
    has_known = bool(known) and known <= set(map(key, names))
    return has_known or sought.is_header(names, commented=is_comment(line))


def names_in(line: str, delimiter: str | None, width: int) -> list[str] | None:
    """Split a line into `width` names if it can be, since a header may have its own delimiter."""
    commented = is_comment(line)
    bare = line.lstrip(" ").lstrip(COMMENT_MARKS) if commented else line
    for own in dict.fromkeys((delimiter, *DELIMITERS, None)):
        if own is None:
            names = _spaced_names(bare)
            if any(name.endswith((",", ";")) for name in names):
                continue
        elif own in bare:
            names = split(bare, own)
        else:
            continue
        if len(names) == width:
            return names
        if len(names) > width and names[0] and len(named := list(filter(None, names))) == width:
            return named if own == "\t" or not any(names[width:]) else None
        if len(names) > width and own == delimiter == "\t" and not commented:
            return names  # editors strip the tabs before empty last cells
    return None


def _spaced_names(line: str) -> list[str]:
    return ["".join(groups) for groups in _NAME_WITH_UNIT.findall(line)]


def _refuse_misfit(above: Sequence[str], delimiter: str | None, width: int, sought: Sought) -> None:
    """Stop at a header of the wrong length, whose names cannot be matched to columns."""
    for line in above[-2:]:
        for own in (delimiter, None):
            names = split(line.lstrip(COMMENT_MARKS), own)
            is_prose = is_comment(line) and len(names) > width + 2
            if sought.is_surely_header(names) and not is_prose:
                n_names = len(names if own else _spaced_names(line.lstrip(COMMENT_MARKS)))
                raise QuasarmixError(
                    f"the header has {n_names} names ({line.strip()[:80]}) but the rows have "
                    f"{width} cells; name every column, quote names that hold spaces, and do not "
                    "use commas both between and within numbers"
                )
