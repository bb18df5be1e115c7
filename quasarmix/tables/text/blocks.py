"""Find the blocks that a file's rows stand in, as in the files of JAVELIN, MICA and PyCALI.

A block is a run of rows with no comment or blank line among them. It often holds one curve or one
telescope's epochs.
"""

import re
from collections.abc import Sequence

import numpy as np

from quasarmix.core.exceptions import QuasarmixError
from ..cells import Labels, tidy_labels
from .lines import FILLER

# JAVELIN: the number of curves, then each curve below its number of rows.
_JAVELIN = re.compile(r"\s*\d+[ \t]*\n\s*\d+[ \t]*\n")
_LONE_COUNT = re.compile(r"(?m)^[ \t]*(\d+)[ \t]*$")
# PyCALI: "# code rows" above each telescope's rows.
_COUNTED = re.compile(r"#\s*(?:(?P<name>\S+)\s+)?(?P<count>\d{1,9})")
# MICA: the number of data sets, then "# rows:rows" for the curves of each.
_MICA = re.compile(r"#\s*\d{1,9}(?::\d{1,9})+")
# A word or two that name the source of the rows below, rather than the time they were taken.
_TITLE = re.compile(
    r"#+\s*(?:(?:telescope|instrument|survey|observatory|band|filter)\s*[:=]\s*)?"
    r"(?!season|year|night|run|block|part|epoch|campaign|sector|quarter|\d+\b)(\w\S*(?: \S+)?)",
    re.IGNORECASE,
)
# A smaller number in a comment is more likely to number a block than to count its rows.
_SHORTEST_STATED_LENGTH = 3


def with_counts_as_comments(text: str) -> str:
    """Turn the lines of a JAVELIN file that count its curves and rows into comments."""
    return _LONE_COUNT.sub(r"# \1", text) if _JAVELIN.match(text) else text


def blocks_of(lines: Sequence[str], rows: Sequence[str]) -> tuple[Labels | None, bool]:
    """Return the block of each of `rows`, and whether the file states the blocks' lengths.

    The blocks are None if the rows are all together. They are named by their titles if each has
    one, and otherwise by number.
    """
    start = lines.index(rows[0])
    if lines[start : start + len(rows)] == rows:
        return None, False

    titles, lengths = _titles_and_lengths(lines, rows)
    block_of_row = np.repeat(np.arange(len(lengths)), lengths)
    counted_names = _names_if_counted(titles, lengths, above=lines[:start])
    if counted_names:
        return Labels(block_of_row, counted_names), True

    matches = map(_TITLE.fullmatch, titles)
    names = [match[1] for match in matches if match]
    if len(names) == len(lengths) and len(set(names)) > 1:
        return tidy_labels(block_of_row, names), False
    return Labels(block_of_row, numbered_names(len(lengths))), False


def numbered_names(count: int) -> list[str]:
    """Return the names "1", "2" and so on, for blocks that have no others."""
    return [str(number + 1) for number in range(count)]


def _titles_and_lengths(lines: Sequence[str], rows: Sequence[str]) -> tuple[list[str], list[int]]:
    """Return each block's title, which is the last text above it, and its number of rows."""
    titles: list[str] = []
    lengths: list[int] = []
    title = ""
    next_row = 0
    is_in_block = False
    for line in lines:
        if next_row < len(rows) and line == rows[next_row]:
            if not is_in_block:
                titles.append(title)
                lengths.append(0)
                title = ""
                is_in_block = True
            lengths[-1] += 1
            next_row += 1
        else:
            title = line.strip(FILLER) or title
            is_in_block = False
    return titles, lengths


def _names_if_counted(titles: list[str], lengths: list[int], above: Sequence[str]) -> list[str]:
    """Return the blocks' names if the file states their lengths, and otherwise an empty list."""
    mica_lines = [line for line in above if _MICA.fullmatch(line.strip())]
    counted_titles = [match for match in map(_COUNTED.fullmatch, titles) if match]
    if mica_lines:
        stated = [int(count) for count in re.findall(r"\d+", " ".join(mica_lines))]
    elif len(counted_titles) == len(lengths):
        stated = [int(title["count"]) for title in counted_titles]
    else:
        return []

    if stated == lengths:
        names = [title["name"] for title in counted_titles]
        if all(names) and len(set(names)) == len(lengths):
            return names
        return numbered_names(len(lengths))

    # Other numbers, as in "# season 2", are not lengths. But if only the end is short, it was cut.
    only_end_is_short = stated[: len(lengths) - 1] == lengths[:-1] and sum(stated) > sum(lengths)
    if only_end_is_short and min(stated) >= _SHORTEST_STATED_LENGTH:
        raise QuasarmixError(
            f"its blocks should have {stated} rows but have {lengths}; the file may be cut short"
        )
    return []
