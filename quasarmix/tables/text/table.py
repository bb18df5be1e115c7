"""Read delimited text, with whatever people put above, between and below the rows.

We parse text ourselves because `astropy.io.ascii` must be told how a file is laid out. Left to
guess, it fails on a title above the header and on JAVELIN's lines of counts. Worse, it misreads
other common files without a warning:

- It takes a row of units, a closing row of means, or the header of ZTF's forced photometry for
  data.
- It makes one column of text out of semicolons with decimal commas, and out of a CSV file whose
  last row is cut short.
- It drops the rows of an object whose ID starts with "#", and reads the IDs 012 and 0012 as 12.
- It joins the blocks of a MICA or PyCALI file, which are different curves or telescopes.

This parser works out the layout from the content. It keeps cells as text until their use is
known, and it reports the lines that it ignores and the line of a faulty row. ECSV, IPAC and CDS
files declare their layout, so astropy reads those.
"""

import re
from collections.abc import Sequence
from itertools import chain

from ..cells import shows_decimal_comma
from ..columns import Columns
from ..limits import check_column_count, check_line_lengths
from ..sought import Sought
from .blocks import blocks_of, with_counts_as_comments
from .by_header import HeaderCandidate, find_table_by_header, header_candidates
from .by_numbers import find_table_by_numbers
from .cells import column_fetcher
from .lines import COMMENT_MARKS, FILLER, count_numbers, split

_MOST_LINES_NOTED = 3
_QUOTED_CELL = re.compile(r'(?<![^,;\t\n])"(?:[^"]|"")*"(?![^,;\t\n])')
_SURVEY_ID = re.compile(r"\d{7,}")
_QDP_SEPARATOR = re.compile(r"(?m)^[ \t]*+NO(?:[ \t]++NO){2,}[ \t]*$")
# A comment mark with no space after it, which may be the start of an ID such as "#12".
_MARKED_LINE = re.compile(rf'\n[ \t"]*[{re.escape(COMMENT_MARKS)}]\S')


def read_text(text: str, sought: Sought, *, is_excerpt: bool = False) -> Columns:
    """Return the table in `text`. An excerpt has only the rows of some objects of a table."""
    check_line_lengths(text)
    lines = _lines_of(text, sought)

    marked_rows: set[str] = set()
    commented_out: list[str] = []
    if sought.has_epochs:
        if _MARKED_LINE.search(text):
            marked_rows, commented_out = _sort_marked_lines(lines, sought, is_excerpt=is_excerpt)
        table = find_table_by_numbers(lines, marked_rows, sought)
    else:
        table = find_table_by_header(lines, sought)
    check_column_count(table.width)

    blocks = None
    blocks_are_counted = False
    if sought.has_epochs:
        blocks, blocks_are_counted = blocks_of(lines, table.rows)

    if table.header:
        names = table.header.names
        units = table.header.units
    else:
        names = [f"col{column + 1}" for column in range(table.width)]
        units = {}

    decimal_comma = shows_decimal_comma(chain.from_iterable(table.sample))
    if table.delimiter == ";" and not sought.has_epochs:
        # Spreadsheets separate cells by semicolons where the comma is the decimal mark.
        decimal_comma = True

    return Columns(
        names=tuple(names),
        n_rows=len(table.rows),
        fetch=column_fetcher(table.rows, table.delimiter, table.width, lines),
        units=units,
        has_header=table.header is not None,
        decimal_comma=decimal_comma,
        preamble=tuple(table.preamble),
        notes=_notes_on_ignored([*table.ignored, *commented_out]),
        blocks=blocks,
        blocks_are_counted=blocks_are_counted,
    )


def header_with_ids(lines: Sequence[str], sought: Sought) -> HeaderCandidate | None:
    """Return the header of a table of epochs if its first column names the objects."""
    for candidate in header_candidates(lines):
        names = candidate.names
        n_numbers = count_numbers(names)
        # The least that such a table has is an ID, a time, a value and an error.
        if len(names) >= 4 and sought.starts_with_id(names) and not n_numbers:
            return candidate
        if n_numbers >= 3 and lines[candidate.position].lstrip()[0] not in COMMENT_MARKS:
            break  # the rows have begun
    return None


def is_marked_epoch(line: str, header: HeaderCandidate) -> bool:
    """Whether a line could be an epoch of an object whose ID starts with a comment mark."""
    return header.is_marked_row(line) and count_numbers(split(line, header.delimiter)) > 0


def _lines_of(text: str, sought: Sought) -> list[str]:
    """Split a text into lines, after rewriting what would hide its rows."""
    # A line with an odd number of quotes may open a cell that goes on in the next line.
    if '"' in text and any(line.count('"') % 2 for line in text.split("\n")):
        text = _QUOTED_CELL.sub(lambda cell: cell[0].replace("\n", " "), text)

    if sought.has_epochs:
        if "VARLIST:" in text:  # an SNANA file, in which all other lines are keywords
            text = re.sub(r"(?m)^(?!OBS:|VARLIST:)", "#", text)
        if " # " in text or "\t# " in text:  # comments at the ends of rows
            text = re.sub(r"(?<=[\w.])[ \t]+# .*", "", text)
        if "NO" in text:
            text = _QDP_SEPARATOR.sub("", text)
        text = with_counts_as_comments(text)
    return text.split("\n")


def _sort_marked_lines(
    lines: Sequence[str], sought: Sought, *, is_excerpt: bool
) -> tuple[set[str], list[str]]:
    """Return the rows whose ID starts with a comment mark, and the rows that are commented out.

    A row is commented out if its object has other rows without the mark, or if what follows the
    mark is a survey's long number.
    """
    header = header_with_ids(lines, sought)
    if header is None:
        return set(), []
    marked = {line for line in lines[header.position + 1 :] if is_marked_epoch(line, header)}
    if is_excerpt or not marked:
        return marked, []

    id_of_line = {line: split(line, header.delimiter)[0] for line in lines if line.strip(FILLER)}
    unmarked_ids = {object_id for line, object_id in id_of_line.items() if line not in marked}
    commented_out = set()
    for line in marked:
        object_id = id_of_line[line].lstrip(COMMENT_MARKS)
        if object_id in unmarked_ids or _SURVEY_ID.fullmatch(object_id):
            commented_out.add(line)
    return marked - commented_out, sorted(commented_out)


def _notes_on_ignored(lines: Sequence[str]) -> tuple[str, ...]:
    notes = [f"ignored the line {line.strip()[:40]!r}" for line in lines[:_MOST_LINES_NOTED]]
    if len(lines) > _MOST_LINES_NOTED:
        notes[-1] += f" and {len(lines) - _MOST_LINES_NOTED:,} more"
    return tuple(notes)
