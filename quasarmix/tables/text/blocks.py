"""Rows that stand in blocks, as in the files of JAVELIN, MICA and PyCALI."""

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
# A word or two that say whose the rows below are, rather than when they were taken.
_TITLE = re.compile(
    r"#+\s*(?:(?:telescope|instrument|survey|observatory|band|filter)\s*[:=]\s*)?"
    r"(?!season|year|night|run|block|part|epoch|campaign|sector|quarter|\d+\b)(\w\S*(?: \S+)?)",
    re.IGNORECASE,
)


def with_counts_as_comments(text: str) -> str:
    """Mark the lines of a JAVELIN file that are no rows."""
    return _LONE_COUNT.sub(r"# \1", text) if _JAVELIN.match(text) else text


def blocks_of(lines: Sequence[str], rows: Sequence[str]) -> tuple[Labels | None, bool]:
    """Return the block of each of `rows`, if there are several, and whether they are counted.

    Blocks are named by their titles if each has one, and otherwise by number.
    """
    start = lines.index(rows[0])
    if lines[start : start + len(rows)] == rows:
        return None, False
    sizes: list[int] = []
    titles, title, done, is_new = [], "", 0, True
    for line in lines:
        if done < len(rows) and line == rows[done]:
            if is_new:
                sizes.append(0)
                titles.append(title)
            sizes[-1], done, title, is_new = sizes[-1] + 1, done + 1, "", False
        else:
            title, is_new = line.strip(FILLER) or title, True
    names = _counted_names(titles, sizes, lines[:start])
    codes = np.repeat(np.arange(len(sizes)), sizes)
    titled = [found[1] for title in titles if (found := _TITLE.fullmatch(title))]
    if not names and len(titled) == len(sizes) and len(set(titled)) > 1:
        return tidy_labels(codes, titled), False
    return Labels(codes, names or _numbers(len(sizes))), bool(names)


def _numbers(count: int) -> list[str]:
    return [str(number + 1) for number in range(count)]


def _counted_names(titles: list[str], sizes: list[int], above: Sequence[str]) -> list[str]:
    """Return the blocks' names if the file states their lengths."""
    mica = [line for line in above if _MICA.fullmatch(line.strip())]
    counted = [found for title in titles if (found := _COUNTED.fullmatch(title))]
    names = [found["name"] for found in counted]
    if mica:
        stated = [int(count) for line in mica for count in re.findall(r"\d+", line)]
    elif len(counted) == len(sizes):
        stated = [int(found["count"]) for found in counted]
    else:
        return []
    if stated == sizes:
        return names if all(names) and len(set(names)) == len(sizes) else _numbers(len(sizes))
    # "# season 2" states no length, but a file with only its last block short was cut.
    if stated[: len(sizes) - 1] == sizes[:-1] and sum(stated) > sum(sizes) and min(stated) > 2:
        raise QuasarmixError(
            f"its blocks should have {stated} rows but have {sizes}; the file may be cut short"
        )
    return []
