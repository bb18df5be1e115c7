"""Files for the QDP plotting program, in which Swift's XRT light curves come.

The commands ``READ SERR`` and ``READ TERR`` say which quantities are followed by one error or by
two. A row of ``NO`` ends a group of rows, and the comments above a group give its title and names.
astropy's reader stops at any plotting command, and at a column of text such as XRT's ObsID.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from quasarmix.core.arrays import Floats, Ints
from quasarmix.core.exceptions import QuasarmixError, TooFewEpochsError
from ..cells import LIMIT_WORDS, Labels, is_number_like, parse_numbers, tidy_labels
from ..columns import Columns
from ..limits import check_column_count, check_line_lengths
from ..names import key, split_unit
from ..sought import Sought
from .blocks import numbered_names
from .cells import column_fetcher
from .header import names_in
from .lines import FILLER, count_numbers, split

_READ_ERRORS = re.compile(
    r"read[\s,]+(?P<kind>[st])e\w*(?P<numbers>(?:[\s,]+\d{1,4}\b)+)", re.IGNORECASE
)
_END_OF_GROUP = re.compile(r"no(?:[\s,]+no)*", re.IGNORECASE)
_CONTINUED_LINE = re.compile(r"(?m)^([^!\n]*[ \t])-[ \t]*\n")
_LIMITS = re.compile(rf"\b(?:{LIMIT_WORDS})\b", re.IGNORECASE)
# XRT changes between windowed timing and photon counting, and both measure the same count rate.
_XRT_MODE = re.compile(r"\b(?:wt(?:[ _]?(?:slew|settling))?|pc)(?:_incbad)?\b", re.IGNORECASE)
_FILLER_WORD = re.compile(r"\b(?:data|mode)\b", re.IGNORECASE)
# A time, a value and an error.
_FEWEST_NUMBERS_IN_ROW = 3
_UNNAMED_NOTE = "the file does not say whether its values are magnitudes or flux (see --flux)"


@dataclass
class _Group:
    """The rows between two rows of NO."""

    #: The comments above the first row.
    comments: list[str] = field(default_factory=list)
    rows: list[str] = field(default_factory=list)


class _Quantity(NamedTuple):
    """A column, and how many columns of errors follow it.

    A row's first quantity is the time, and its second is the value.
    """

    column: int
    n_errors: int


class _Heading(NamedTuple):
    """What the comments above a group say."""

    #: The names of the columns, or an empty list.
    names: list[str]
    title: str


def read_qdp(text: str, sought: Sought) -> Columns:
    """Return the file's columns in their places, followed by columns that are derived from it.

    The derived columns are the mean size of each two-sided error, ``upper_limit`` if a title says
    that its group holds limits, and ``band`` if the groups measure different things.
    """
    check_line_lengths(text)
    lines = _CONTINUED_LINE.sub(r"\1", text).split("\n")
    bare_lines = [line.partition("!")[0] for line in lines]
    groups = _groups_in(lines, bare_lines)
    rows = [row for group in groups for row in group.rows]
    if not rows:
        raise TooFewEpochsError("there are QDP commands but no rows of data")

    delimiter = _delimiter_of(rows[0])
    width = len(split(rows[0], delimiter))
    check_column_count(width)
    quantities = _quantities(bare_lines, width)
    fetch = column_fetcher(rows, delimiter, width, bare_lines)
    columns: list[Any] = [_with_no_as_missing(fetch(column)) for column in range(width)]

    headings = [_heading_of(group, delimiter, width, sought) for group in groups]
    titles = [heading.title for heading in headings]
    is_xrt = any(map(_XRT_MODE.search, titles))
    names = _column_names(headings[0].names, quantities, sought, is_xrt=is_xrt)
    for column, n_errors in quantities[1:]:
        if n_errors == 2:
            columns.append(_mean_size(columns[column + 1], columns[column + 2]))

    group_of_row = np.repeat(np.arange(len(groups)), [len(group.rows) for group in groups])
    are_limits = np.array([bool(_LIMITS.search(title)) for title in titles])
    if are_limits.any():
        names.append("upper_limit")
        columns.append(are_limits[group_of_row])
    bands = _bands(titles, group_of_row, times=columns[0])
    if len(bands.names) > 1 and "band" not in map(key, names):
        names.append("band")
        columns.append(bands)

    # XRT's time column is named MJD if it is in days.
    is_in_seconds = names[:2] == ["Time", "T_+ve"]
    value_column = quantities[1].column
    return Columns(
        names=tuple(names),
        n_rows=len(rows),
        fetch=columns.__getitem__,
        units={0: "s"} if is_in_seconds else {},
        preamble=tuple(groups[0].comments),
        notes=(_UNNAMED_NOTE,) if names[value_column] == "value" else (),
        blocks=Labels(group_of_row, numbered_names(len(groups))) if len(groups) > 1 else None,
    )


def _delimiter_of(row: str) -> str | None:
    """Return a comma if commas separate this row's cells, rather than mark their decimals."""
    n_numbers = count_numbers(split(row, ","))
    if n_numbers >= _FEWEST_NUMBERS_IN_ROW and n_numbers >= len(row.split()):
        return ","
    return None


def _groups_in(lines: Sequence[str], bare_lines: Sequence[str]) -> list[_Group]:
    """Return the groups that have rows. `bare_lines` are `lines` without their comments."""
    groups = [_Group()]
    comments: list[str] = []
    for line, bare in zip(lines, bare_lines, strict=True):
        content = bare.strip(FILLER)
        rows_so_far = groups[-1].rows
        if not content or content.startswith("#"):
            if line.strip(FILLER + "!#"):
                comments.append(line.strip())
        elif _END_OF_GROUP.fullmatch(content):
            groups.append(_Group())
        elif _is_row(content) or (rows_so_far and _is_row_with_bad_time(content, rows_so_far[0])):
            if rows_so_far and any(map(_starts_group, comments)):
                groups.append(_Group())
            if not groups[-1].rows:
                groups[-1].comments = comments
            groups[-1].rows.append(bare)
            comments = []
        elif not rows_so_far and not _READ_ERRORS.match(content):
            comments.append(content)  # a plotting command, or names without a comment mark
    return [group for group in groups if group.rows]


def _starts_group(comment: str) -> bool:
    """Whether a comment is one of XRT's titles, which do not always follow a row of NO."""
    return _XRT_MODE.match(comment.lstrip("!# \t")) is not None


def _is_row(content: str) -> bool:
    """Tell a row from a command, which starts with a word."""
    first, *others = re.split(r"[\s,]+", content)
    if is_number_like(first) or first.lower() in ("no", "nan") or first[0].isdigit():
        return True
    is_command = first.startswith("@") or first.isalpha()
    return not is_command and 2 * count_numbers(others) > len(others)


def _is_row_with_bad_time(content: str, other_row: str) -> bool:
    """Whether a line is a row with a word for its time, which must not pass for a command."""
    cells = content.split()
    if len(cells) != len(other_row.split()) or len(cells) < _FEWEST_NUMBERS_IN_ROW:
        return False
    return count_numbers(cells) == len(cells) - 1


def _quantities(bare_lines: Sequence[str], width: int) -> list[_Quantity]:
    """Return the quantities in a row of `width` cells, which the commands number from 1."""
    errors_of_quantity: dict[int, int] = {}
    for line in bare_lines:
        if command := _READ_ERRORS.match(line.strip(FILLER)):
            is_two_sided = command["kind"].lower() == "t"
            for number in re.findall(r"\d+", command["numbers"]):
                errors_of_quantity[int(number)] = 2 if is_two_sided else 1

    quantities: list[_Quantity] = []
    column = 0
    while column < width:
        n_errors = errors_of_quantity.get(len(quantities) + 1, 0)
        quantities.append(_Quantity(column, n_errors))
        column += 1 + n_errors
    if column > width or len(quantities) < 2:
        raise QuasarmixError(
            f"its rows have {width} cells, too few for a time, a value and the errors that its "
            "READ commands declare; correct or remove those commands"
        )
    return quantities


def _with_no_as_missing(cells: list[str]) -> list[str]:
    """Empty the cells that say NO, which is how QDP writes a missing value."""
    return ["" if cell.strip().lower() == "no" else cell for cell in cells]


def _heading_of(group: _Group, delimiter: str | None, width: int, sought: Sought) -> _Heading:
    """Return the names in a group's comments, if there are any, and its title.

    The title is the last comment that starts with a mode of XRT, or else the last comment.
    """
    names: list[str] = []
    titles = []
    for comment in group.comments:
        words = names_in(comment, delimiter, width) or []
        if len(words) == width and _are_names(words, sought):
            names = words
        elif comment.startswith(("!", "#")) and not _is_commented_row(comment):
            titles.append(comment.strip(FILLER + "!#"))

    xrt_titles = [title for title in titles if _XRT_MODE.match(title)]
    if xrt_titles:
        return _Heading(names, xrt_titles[-1])
    return _Heading(names, titles[-1] if titles else "")


def _are_names(words: list[str], sought: Sought) -> bool:
    known = set(map(key, sought.known_names))
    return sought.is_header(words, commented=False) or not known.isdisjoint(map(key, words))


def _is_commented_row(comment: str) -> bool:
    return count_numbers(comment.lstrip("!#").split()) >= _FEWEST_NUMBERS_IN_ROW


def _column_names(
    given: list[str], quantities: list[_Quantity], sought: Sought, *, is_xrt: bool
) -> list[str]:
    """Return the names of the file's columns, and then those of the two-sided errors' means.

    `given` are the names in the file's comments, if it has any.
    """
    if given:
        names = list(given)
    else:
        names = _names_by_place(quantities, value_name="rate" if is_xrt else "value")
        user_counts_columns = any(name.startswith("col") for name in sought.known_names)
        if user_counts_columns:
            names = [f"col{number}" for number in range(1, len(names) + 1)]

    for column, n_errors in quantities[1:]:
        if n_errors == 2:
            names.append(_error_name(names[column]))

    # If the names are not recognised, the READ commands still say which columns are errors.
    if sought.fault(names):
        for column, n_errors in quantities[1:]:
            if n_errors == 1:
                names[column + 1] = _error_name(names[column])

    # If that is not enough, do without the file's names.
    if given and sought.fault(names) and not sought.known_names:
        return _column_names([], quantities, sought, is_xrt=is_xrt)
    return names


def _error_name(value_name: str) -> str:
    name, _unit = split_unit(value_name)
    return f"{name}_err"


def _names_by_place(quantities: list[_Quantity], value_name: str) -> list[str]:
    """Name the time, the value and its error by their places, and other columns by number."""
    names = []
    for number, (column, n_errors) in enumerate(quantities):
        if number == 0:
            names.append("time")
        elif number == 1:
            names.append(value_name)
        else:
            names.append(f"col{column + 1}")

        if number == 1 and n_errors == 1:
            names.append(f"{value_name}_err")
        else:
            names += [f"col{column + 2 + error}" for error in range(n_errors)]
    return names


def _mean_size(plus: list[str], minus: list[str]) -> Any:
    """Return the mean size of a two-sided error, but keep a faulty cell so that it is reported."""
    above = parse_numbers(plus)
    below = parse_numbers(minus)
    mean = np.abs(above.values) / 2 + np.abs(below.values) / 2
    if above.unreadable is None and below.unreadable is None:
        return mean

    cells = list(map(str, mean))
    for written, parsed in ((plus, above), (minus, below)):
        if parsed.unreadable is not None:
            for row in np.flatnonzero(parsed.unreadable):
                cells[row] = written[row]
    return cells


def _bands(titles: list[str], group_of_row: Ints, times: list[str]) -> Labels:
    """Return what each row is a measurement of, such as XRT's hard or soft band."""
    bands = [_band_in(title) for title in titles]
    if not any(bands[1:]):  # the first group's comments may be about the whole file
        bands = [""] * len(titles)

    if not any(titles[1:]):
        # Parts of one curve follow each other in time, while different curves start again.
        if _times_start_again(parse_numbers(times).values, group_of_row):
            bands = numbered_names(len(titles))
    elif any(bands):
        bands[0] = bands[0] or "1"
        for group in range(1, len(bands)):
            if bands[group]:
                continue
            # A title that names no band, such as "upper limits", continues the group above it.
            bands[group] = bands[group - 1] if titles[group] else str(group + 1)
    return tidy_labels(group_of_row, bands)


def _band_in(title: str) -> str:
    """Return what is left of a title without the words on limits and modes, such as "hard"."""
    for words in (_LIMITS, _XRT_MODE, _FILLER_WORD):
        title = words.sub("", title)
    return " ".join(title.strip(FILLER).split())


def _times_start_again(times: Floats, group_of_row: Ints) -> bool:
    """Whether some group starts before the one above it has ended."""
    first_rows = np.flatnonzero(np.diff(group_of_row)) + 1
    return bool(np.any(times[first_rows] < times[first_rows - 1]))
