"""Delimited text, with whatever people put above, between and below the rows.

This is on a batch's path for every object, where astropy's reader would cost more than the fit.
"""

import re
from collections.abc import Sequence
from itertools import chain

from ..cells import shows_decimal_comma
from ..columns import Columns
from ..limits import check_column_count, check_line_lengths
from ..sought import Sought
from .blocks import blocks_of, with_counts_as_comments
from .cells import cells_of
from .headed import Heading, headings, rows_below_header
from .lines import COMMENT_MARKS, FILLER, count_numbers, split
from .rows import rows_of_numbers

_MOST_LINES_NOTED = 3
_CELL_OF_SEVERAL_LINES = re.compile(r'(?<![^,;\t\n])"(?:[^"]|"")*"(?![^,;\t\n])')
_LONG_NUMBER = re.compile(r"\d{7,}")
_QDP_SEPARATOR = re.compile(r"(?m)^[ \t]*+NO(?:[ \t]++NO){2,}[ \t]*$")
_MARKED_LINE = re.compile(rf'\n[ \t"]*[{re.escape(COMMENT_MARKS)}]\S')


def read_text(text: str, sought: Sought, *, is_excerpt: bool = False) -> Columns:
    """Return the table in `text`. An excerpt has only the rows of some objects of a table."""
    check_line_lengths(text)
    lines = _lines_of(text, sought)
    marked: set[str] = set()
    unwanted: list[str] = []
    if sought.has_epochs and _MARKED_LINE.search(text):
        marked, unwanted = _marked_rows(lines, sought, is_excerpt=is_excerpt)
    found = (
        rows_of_numbers(lines, marked, sought)
        if sought.has_epochs
        else rows_below_header(lines, sought)
    )
    check_column_count(found.width)
    ignored = [*found.ignored, *unwanted]
    notes = [f"ignored the line {line.strip()[:40]!r}" for line in ignored[:_MOST_LINES_NOTED]]
    if len(ignored) > _MOST_LINES_NOTED:
        notes[-1] += f" and {len(ignored) - _MOST_LINES_NOTED:,} more"
    header = found.header
    blocks, are_counted = blocks_of(lines, found.rows) if sought.has_epochs else (None, False)
    return Columns(
        tuple(header.names if header else (f"col{column + 1}" for column in range(found.width))),
        len(found.rows),
        cells_of(found.rows, found.delimiter, found.width, lines),
        header.units if header else {},
        has_header=header is not None,
        decimal_comma=shows_decimal_comma(chain.from_iterable(found.sample))
        or (found.delimiter == ";" and not sought.has_epochs),
        preamble=tuple(found.preamble),
        notes=tuple(notes),
        blocks=blocks,
        blocks_are_counted=are_counted,
    )


def _lines_of(text: str, sought: Sought) -> list[str]:
    if '"' in text and any(line.count('"') % 2 for line in text.split("\n")):
        text = _CELL_OF_SEVERAL_LINES.sub(lambda cell: cell[0].replace("\n", " "), text)
    if sought.has_epochs:
        if "VARLIST:" in text:  # SNANA, where all other lines are keywords
            text = re.sub(r"(?m)^(?!OBS:|VARLIST:)", "#", text)
        if " # " in text or "\t# " in text:
            text = re.sub(r"(?<=[\w.])[ \t]+# .*", "", text)
        if "NO" in text:
            text = _QDP_SEPARATOR.sub("", text)
        text = with_counts_as_comments(text)
    return text.split("\n")


def heading_with_ids(lines: Sequence[str], sought: Sought) -> Heading | None:
    """Return the header of a table of epochs if its first column names the objects."""
    for heading in headings(lines):
        names = heading.names
        if len(names) > 3 and sought.starts_with_id(names) and not count_numbers(names):
            return heading
        if count_numbers(names) > 2 and lines[heading.number].lstrip()[0] not in COMMENT_MARKS:
            break
    return None


def is_marked_epoch(line: str, heading: Heading) -> bool:
    """Whether a line is an epoch of an object whose ID starts with a comment mark."""
    return heading.is_marked_row(line) and count_numbers(split(line, heading.delimiter)) > 0


def _marked_rows(
    lines: Sequence[str], sought: Sought, *, is_excerpt: bool
) -> tuple[set[str], list[str]]:
    """Return the rows whose ID starts with a comment mark, and those that are commented out.

    A row is commented out if its object has other rows without the mark, or if what follows the
    mark is a survey's long number.
    """
    heading = heading_with_ids(lines, sought)
    if heading is None:
        return set(), []
    marked = {line for line in lines[heading.number + 1 :] if is_marked_epoch(line, heading)}
    if is_excerpt or not marked:
        return marked, []
    first_cells = {line: split(line, heading.delimiter)[0] for line in lines if line.strip(FILLER)}
    ids = {cell for line, cell in first_cells.items() if line not in marked}
    bare = {line: first_cells[line].lstrip(COMMENT_MARKS) for line in marked}
    unwanted = {line for line, name in bare.items() if name in ids or _LONG_NUMBER.fullmatch(name)}
    return marked - unwanted, sorted(unwanted)
