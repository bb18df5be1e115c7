"""Turn cells, as people write them, into numbers, dates and labels."""

import math
import re
import unicodedata
from collections.abc import Iterable, Sequence
from datetime import UTC, datetime, timedelta
from typing import Any, NamedTuple

import numpy as np

from quasarmix.core.arrays import Array, Bools, Floats, Ints
from quasarmix.core.exceptions import QuasarmixError

SPREADSHEET_ERRORS = ("#N/A", "#DIV/0!", "#VALUE!", "#NUM!", "#REF!", "#NAME?", "#NULL!")
_MISSING_WORDS = ("", "nan", "null", "none", "na", "n/a", "<na>", "nat", "indef", "masked", "\\n")
_MISSING_SIGNS = ("-", "--", "---", "...", "…", "–", "—", "?", ".", "*")
#: The ways to write that a cell has no value, in lower case.
MISSING = frozenset(cell.lower() for cell in _MISSING_WORDS + _MISSING_SIGNS + SPREADSHEET_ERRORS)
#: Matches, in lower case, the words with which people mark an upper limit.
LIMIT_WORDS = (
    r"u\.?l\.?|(?:up(?:per)?|lower)?[ _-]?lim(?:it)?s?|upper|(?:non?|un)[ _-]?det(?:ect(?:ion|ed))?"
    r"|not detected|fainter[ _-]?than"
)
_TRUE_WORDS = ("true", "t", "yes", "y", "positive", "+")
_FALSE_WORDS = ("false", "f", "no", "n", "negative")
_VALUE_OF_FLAG = dict.fromkeys(_TRUE_WORDS, 1.0) | dict.fromkeys(_FALSE_WORDS, 0.0)
# Typographic minus signs and apostrophes, and Fortran's exponent.
_PLAIN_SPELLINGS = str.maketrans({"−": "-", "–": "-", "d": "e", "’": "'"})
# A number whose thousands may be grouped, as in 1,234.5 or 1 234,5. It captures the group mark.
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([,. '])\d{3}(?:\1\d{3})*(?:(?!\1)[.,]\d*)?")
_DECIMAL_COMMA = re.compile(r"[-+−]?[\d. ]*,\d+(?:[eEdD][-+−]?\d+)?")
# In 1,234 the comma could be either kind of mark.
_AMBIGUOUS_COMMA = re.compile(r"[-+−]?[1-9]\d{0,2},\d{3}")
_NUMBER_OR_DATE = re.compile(
    r"[-+−–<>]?(?:\d[\d.,'\xa0\u202f]*|[.,]\d+)(?:[eEdD][-+−]?\d+)?"
    r"|[-+]?[iI]nf(?:inity)?|\d{1,4}[-/]\w{1,3}[-/]\d{1,4}(?:[ T.][\d:.+\-Z ]+)?"
)
# The year, month and day, then a fraction of the day or a clock time.
_YEAR_FIRST = re.compile(r"(\d{4})[-/](\d\d?)[-/](\d\d?)(\.\d+)?(.*?)(?: ?UTC?)?")
_FLOAT_NOTATION = re.compile(r"\d[.,]\d+[eE]\+\d\d")
_LIMIT = re.compile(rf"[<>≤≥≲≳].*|[-+\d.,e]+ ?(?:[<>]|\(?ul\)?)|{LIMIT_WORDS}")
_MJD_ZERO = datetime(1858, 11, 17, tzinfo=UTC)


class Numbers(NamedTuple):
    """A column as floats, NaN wherever a cell holds no plain number."""

    values: Floats
    #: Cells such as ">17.2", if there are any.
    limits: Bools | None = None
    #: Cells that are neither a number, a limit nor a mark for "missing", if there are any.
    unreadable: Bools | None = None
    are_dates: bool = False


class Labels(NamedTuple):
    """A column of text, in which row i holds ``names[codes[i]]``.

    After `tidy_labels`, the names are distinct and "" stands for every missing cell.
    """

    codes: Ints
    names: list[str]


def is_number_like(cell: str) -> bool:
    """Whether a cell looks like data (a number, a limit or a date) rather than a name."""
    return _NUMBER_OR_DATE.fullmatch(cell) is not None


def shows_decimal_comma(cells: Iterable[str]) -> bool:
    """Whether some cell has a comma that cannot be a thousands separator."""
    return any(
        _DECIMAL_COMMA.fullmatch(cell) and not _AMBIGUOUS_COMMA.fullmatch(cell)
        for cell in cells
        if "," in cell
    )


def parse_numbers(cells: Sequence[Any], *, decimal_comma: bool = False) -> Numbers:
    """Read text or mixed objects as numbers. Dates become MJD, and True and False 1 and 0."""
    if not decimal_comma:
        # Most columns hold only plain numbers, which need no look at each cell.
        try:
            return Numbers(np.fromiter(map(float, cells), np.float64, len(cells)))
        except (TypeError, ValueError):
            pass

    texts = [_text(cell).lower() for cell in cells]
    decimal_comma = decimal_comma or shows_decimal_comma(texts)
    values = np.full(len(texts), np.nan)
    limits = np.zeros(len(texts), dtype=bool)
    unreadable = np.zeros(len(texts), dtype=bool)
    dates = np.zeros(len(texts), dtype=bool)
    for row, text in enumerate(texts):
        if text in MISSING:
            continue
        try:
            values[row] = _number(text, decimal_comma)
        except ValueError:
            if _LIMIT.fullmatch(text):
                limits[row] = True
            elif (mjd := _date(text)) is not None:
                values[row] = mjd
                dates[row] = True
            else:
                unreadable[row] = True

    are_dates = bool(dates.any())
    if are_dates:  # a bare number among dates is on an unknown scale
        unreadable |= ~dates & np.isfinite(values)
    return Numbers(
        values=values,
        limits=limits if limits.any() else None,
        unreadable=unreadable if unreadable.any() else None,
        are_dates=are_dates,
    )


def unreadable_cell(column: str, cell: str, row: int, wanted: str = "a number") -> str:
    """Say what is wrong with a cell in a row counted from 0, and how to mend it."""
    fix = "correct or empty that cell, or choose another column"
    if cell.strip("+-−").replace(",", "").replace(".", "").isdecimal():
        fix = "write numbers with one kind of decimal mark and no thousands separator"
    return f"{column} has {cell[:40]!r} in data row {row + 1}, where {wanted} is needed; {fix}"


def parse_flags(labels: Labels) -> Floats:
    """Read a column of flags, which may be spelled as true and false."""
    cells = [_VALUE_OF_FLAG.get(name.lower(), name) for name in labels.names]
    return parse_numbers(cells).values[labels.codes]


def _number(text: str, decimal_comma: bool) -> float:
    """Read a number with any usual decimal and thousands marks, or raise ValueError."""
    text = unicodedata.normalize("NFKC", text).translate(_PLAIN_SPELLINGS)
    if grouped := _GROUPED.fullmatch(text):
        mark = grouped[1]
        surely_groups_thousands = mark in " '" or text.count(".") + text.count(",") > 1
        if surely_groups_thousands:
            return float(text.replace(mark, "").replace(",", "."))
        decimal_mark = "," if decimal_comma else "."
        if mark != decimal_mark:
            raise ValueError("the mark may be a decimal point or may group thousands")
    return float(text.replace(",", "."))


def _date(text: str) -> float | None:
    """Return the MJD of a date that starts with its year; other orders are ambiguous."""
    parts = _YEAR_FIRST.fullmatch(text.upper())
    if not parts:
        return None
    year, month, day, fraction, clock = parts.groups()
    try:
        instant = datetime.fromisoformat(f"{year}-{month:0>2}-{day:0>2}{clock}")
    except ValueError:
        return None
    elapsed = instant.replace(tzinfo=instant.tzinfo or UTC) - _MJD_ZERO
    return elapsed / timedelta(days=1) + float(fraction or 0)


def _text(cell: Any) -> str:
    if isinstance(cell, bytes):
        return cell.decode(errors="replace").strip()
    return str(cell).strip()


def parse_labels(cells: Any) -> Labels:
    """Read an array or a list as labels, so that whole numbers keep every digit."""
    if isinstance(cells, np.ndarray) and cells.dtype.kind in "iufb":
        present = ~np.ma.getmaskarray(cells)
        distinct, inverse = _distinct_numbers(np.asarray(cells)[present])
        codes = np.full(len(cells), len(distinct))
        codes[present] = inverse
        distinct_cells = list(distinct)
        if not present.all():
            distinct_cells.append(None)  # the last code, which the masked rows have
        return tidy_labels(codes, distinct_cells)

    cells = cells.tolist() if isinstance(cells, np.ndarray) else cells
    code_of = {cell: code for code, cell in enumerate(dict.fromkeys(cells))}
    codes = np.fromiter(map(code_of.get, cells), np.int64, len(cells))
    return tidy_labels(codes, list(code_of))


def _distinct_numbers(numbers: Array) -> tuple[Array, Ints]:
    """Return the sorted distinct numbers, and the place of each of `numbers` among them."""
    # An object's rows are usually together, so sorting one number from each run is far quicker.
    starts, lengths = runs_in(numbers)
    distinct, places = np.unique(numbers[starts], return_inverse=True)
    return distinct, places.repeat(lengths)


def runs_in(values: Array) -> tuple[Ints, Ints]:
    """Return the start and the length of each run of equal neighbours."""
    is_edge = np.ones(len(values) + 1, dtype=bool)
    is_edge[1:-1] = values[1:] != values[:-1]
    edges = is_edge.nonzero()[0]
    return edges[:-1], edges[1:] - edges[:-1]


def tidy_labels(codes: Ints, distinct: Sequence[Any]) -> Labels:
    """Write each distinct cell as text, and merge those that then agree."""
    code_of: dict[str, int] = {}
    # A text that has not been seen gets the next free code.
    new_codes = [code_of.setdefault(label_of(cell), len(code_of)) for cell in distinct]
    return Labels(np.array(new_codes, dtype=np.int64)[codes], list(code_of))


def label_of(cell: Any) -> str:
    """Return a cell as text, "" if it is missing."""
    if type(cell) is str and cell.isascii():
        text = cell.strip()
    elif isinstance(cell, np.integer):
        return str(cell)
    elif isinstance(cell, float | np.floating) and math.isfinite(cell) and cell == int(cell):
        # A float that may have lost digits keeps its exponent, so `refuse_rounded_ids` sees it.
        has_every_digit = np.abs(np.spacing(cell)) <= 1
        return str(int(cell)) if has_every_digit else f"{cell:.16e}"
    else:
        text = unicodedata.normalize("NFC", _text(cell))
    return "" if text.lower() in MISSING else text


def refuse_rounded_ids(column: str, names: Iterable[str]) -> None:
    """Refuse IDs that were stored as floats, since rounding may have made different ones equal."""
    for name in names:
        if "+" in name and _FLOAT_NOTATION.fullmatch(name):
            raise QuasarmixError(
                f"the IDs in {column} were rounded to floats ({name}), which can merge objects; "
                "store them as integers or text"
            )
