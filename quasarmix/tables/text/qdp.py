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
from .cells import cells_of
from .header import names_in
from .lines import FILLER, count_numbers, split

_READ_ERRORS = re.compile(r"read[\s,]+([st])e\w*((?:[\s,]+\d{1,4}\b)+)", re.IGNORECASE)
_END_OF_GROUP = re.compile(r"no(?:[\s,]+no)*", re.IGNORECASE)
_CONTINUED_LINE = re.compile(r"(?m)^([^!\n]*[ \t])-[ \t]*\n")
_LIMITS = re.compile(rf"\b(?:{LIMIT_WORDS})\b", re.IGNORECASE)
# XRT changes between windowed timing and photon counting, and both measure the same count rate.
_XRT_MODE = re.compile(r"\b(?:wt(?:[ _]?(?:slew|settling))?|pc)(?:_incbad)?\b", re.IGNORECASE)
_FILLER_WORD = re.compile(r"\b(?:data|mode)\b", re.IGNORECASE)
_UNNAMED_NOTE = "the file does not say whether its values are magnitudes or flux (see --flux)"


@dataclass
class _Group:
    """The rows between two rows of NO."""

    #: The comments above the first row.
    comments: list[str] = field(default_factory=list)
    rows: list[str] = field(default_factory=list)


class _Quantity(NamedTuple):
    """A column, and how many columns of errors follow it."""

    column: int
    n_errors: int


def read_qdp(text: str, sought: Sought) -> Columns:
    """Return the file's columns in their places, and after them what its commands and titles say.

    Those further columns are the mean size of each two-sided error, ``upper_limit``, and ``band``
    if the groups are of different things.
    """
    check_line_lengths(text)
    lines = _CONTINUED_LINE.sub(r"\1", text).split("\n")
    bare_lines = [line.partition("!")[0] for line in lines]
    groups = _groups_in(lines, bare_lines)
    rows = [row for group in groups for row in group.rows]
    if not rows:
        raise TooFewEpochsError("there are QDP commands but no rows of data")
    has_commas = count_numbers(split(rows[0], ",")) > max(2, len(rows[0].split()) - 1)
    delimiter = "," if has_commas else None
    width = len(split(rows[0], delimiter))
    check_column_count(width)
    quantities = _quantities(bare_lines, width)
    fetch = cells_of(rows, delimiter, width, bare_lines)
    columns: list[Any] = [_without_no(fetch(column)) for column in range(width)]

    headings = [_names_and_title(group, delimiter, width, sought) for group in groups]
    titles = [title for _, title in headings]
    is_xrt = any(map(_XRT_MODE.search, titles))
    names = _column_names(headings[0][0], quantities, sought, is_xrt=is_xrt)
    for column, n_errors in quantities[1:]:
        if n_errors == 2:
            columns.append(_mean_size(columns[column + 1], columns[column + 2]))

    group_of_row = np.repeat(np.arange(len(groups)), [len(group.rows) for group in groups])
    are_limits = np.array([bool(_LIMITS.search(title)) for title in titles])
    if are_limits.any():
        names.append("upper_limit")
        columns.append(are_limits[group_of_row])
    bands = _bands(titles, group_of_row, columns[0])
    if len(bands.names) > 1 and "band" not in map(key, names):
        names.append("band")
        columns.append(bands)

    # XRT's time column is named MJD if it is in days.
    is_in_seconds = names[:2] == ["Time", "T_+ve"]
    numbers = [str(number) for number in range(1, len(groups) + 1)]
    return Columns(
        tuple(names),
        len(rows),
        columns.__getitem__,
        units={0: "s"} if is_in_seconds else {},
        preamble=tuple(groups[0].comments),
        notes=(_UNNAMED_NOTE,) if names[quantities[1].column] == "value" else (),
        blocks=Labels(group_of_row, numbers) if len(groups) > 1 else None,
    )


def _groups_in(lines: Sequence[str], bare_lines: Sequence[str]) -> list[_Group]:
    """Return the groups that have rows. `bare_lines` are `lines` without their comments."""
    groups = [_Group()]
    comments: list[str] = []
    for line, bare in zip(lines, bare_lines, strict=True):
        content = bare.strip(FILLER)
        if not content or content.startswith("#"):
            if line.strip(FILLER + "!#"):
                comments.append(line.strip())
        elif _END_OF_GROUP.fullmatch(content):
            groups.append(_Group())
        elif _is_row(content) or (groups[-1].rows and _is_like(content, groups[-1].rows[0])):
            if groups[-1].rows and any(map(_starts_group, comments)):
                groups.append(_Group())
            if not groups[-1].rows:
                groups[-1].comments = comments
            groups[-1].rows.append(bare)
            comments = []
        elif not groups[-1].rows and not _READ_ERRORS.match(content):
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


def _is_like(content: str, row: str) -> bool:
    """Whether a line is a row with a word for its time, which must not pass for a command."""
    cells = content.split()
    return len(cells) == len(row.split()) and count_numbers(cells) == len(cells) - 1 > 1


def _quantities(bare_lines: Sequence[str], width: int) -> list[_Quantity]:
    """Return the quantities in a row of `width` cells, which the commands number from 1."""
    n_errors: dict[int, int] = {}
    for line in bare_lines:
        if command := _READ_ERRORS.match(line.strip(FILLER)):
            for number in re.findall(r"\d+", command[2]):
                n_errors[int(number)] = 2 if command[1].lower() == "t" else 1
    quantities: list[_Quantity] = []
    column = 0
    while column < width:
        quantities.append(_Quantity(column, n_errors.get(len(quantities) + 1, 0)))
        column += 1 + quantities[-1].n_errors
    if column > width or len(quantities) < 2:
        raise QuasarmixError(
            f"its rows have {width} cells, too few for a time, a value and the errors that its "
            "READ commands declare; correct or remove those commands"
        )
    return quantities


def _without_no(cells: list[str]) -> list[str]:
    return ["" if cell.strip().lower() == "no" else cell for cell in cells]


def _names_and_title(
    group: _Group, delimiter: str | None, width: int, sought: Sought
) -> tuple[list[str], str]:
    """Return the names in a group's comments, if there are any, and its title."""
    names: list[str] = []
    titles = []
    for comment in group.comments:
        found = names_in(comment, delimiter, width) or []
        if len(found) == width and _are_names(found, sought):
            names = found
        elif comment.startswith(("!", "#")) and not _is_row_left_out(comment):
            titles.append(comment.strip(FILLER + "!#"))
    telling = [title for title in titles if _XRT_MODE.match(title)]
    return names, (telling or titles or [""])[-1]


def _are_names(words: list[str], sought: Sought) -> bool:
    known = set(map(key, sought.known_names))
    return sought.is_header(words, commented=False) or not known.isdisjoint(map(key, words))


def _is_row_left_out(comment: str) -> bool:
    return count_numbers(comment.lstrip("!#").split()) > 2


def _column_names(
    given: list[str], quantities: list[_Quantity], sought: Sought, *, is_xrt: bool
) -> list[str]:
    """Return the names of the file's columns, and then those of the two-sided errors' means."""
    names = list(given) or _names_by_place(quantities, "rate" if is_xrt else "value")
    if not given and any(name.startswith("col") for name in sought.known_names):
        names = [f"col{number}" for number in range(1, len(names) + 1)]
    for column, n_errors in quantities[1:]:
        if n_errors == 2:
            names.append(f"{split_unit(names[column])[0]}_err")
    if sought.fault(names):  # the commands tell the errors, whatever they are called
        for column, n_errors in quantities[1:]:
            if n_errors == 1:
                names[column + 1] = f"{split_unit(names[column])[0]}_err"
    if given and sought.fault(names) and not sought.known_names:
        return _column_names([], quantities, sought, is_xrt=is_xrt)
    return names


def _names_by_place(quantities: list[_Quantity], value_name: str) -> list[str]:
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
    subjects = []
    for title in titles:
        for words in (_LIMITS, _XRT_MODE, _FILLER_WORD):
            title = words.sub("", title)
        subjects.append(" ".join(title.strip(FILLER).split()))
    if not any(subjects[1:]):  # the first group's comments may be about the whole file
        subjects = [""] * len(titles)
    if not any(titles[1:]):
        # Parts of one curve follow each other in time, while different curves start again.
        if _start_again(parse_numbers(times).values, group_of_row):
            subjects = [str(number) for number in range(1, len(titles) + 1)]
    elif any(subjects):
        # A title such as "upper limits" continues the group above it.
        subjects[0] = subjects[0] or "1"
        for number in range(1, len(subjects)):
            if not subjects[number]:
                subjects[number] = subjects[number - 1] if titles[number] else str(number + 1)
    return tidy_labels(group_of_row, subjects)


def _start_again(times: Floats, group_of_row: Ints) -> bool:
    """Whether some group starts before the one above it has ended."""
    first_rows = np.flatnonzero(np.diff(group_of_row)) + 1
    return bool(np.any(times[first_rows] < times[first_rows - 1]))
