"""Cells as people write them, to numbers, dates and labels."""

import math
import re
import unicodedata
from collections.abc import Iterable, Sequence
from datetime import UTC, datetime, timedelta
from typing import Any, NamedTuple

import numpy as np

from quasarmix.core.arrays import Bools, Floats, Ints
from quasarmix.core.exceptions import QuasarmixError

SPREADSHEET_ERRORS = ("#N/A", "#DIV/0!", "#VALUE!", "#NUM!", "#REF!", "#NAME?", "#NULL!")
MISSING = frozenset(
    [
        *("", "nan", "null", "none", "na", "n/a", "<na>", "nat", "indef", "masked", "\\n"),
        *("-", "--", "---", "...", "…", "–", "—", "?", ".", "*"),
        *map(str.lower, SPREADSHEET_ERRORS),
    ]
)
#: Matches, in lower case, the words with which people mark an upper limit.
LIMIT_WORDS = (
    r"u\.?l\.?|(?:up(?:per)?|lower)?[ _-]?lim(?:it)?s?|upper|(?:non?|un)[ _-]?det(?:ect(?:ion|ed))?"
    r"|not detected|fainter[ _-]?than"
)
_TRUTH = {
    **dict.fromkeys(["true", "t", "yes", "y", "positive", "+"], 1.0),
    **dict.fromkeys(["false", "f", "no", "n", "negative"], 0.0),
}
_SPELLINGS = str.maketrans({"−": "-", "–": "-", "d": "e", "’": "'"})
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([,. '])\d{3}(?:\1\d{3})*(?:(?!\1)[.,]\d*)?")
_DECIMAL_COMMA = re.compile(r"[-+−]?[\d. ]*,\d+(?:[eEdD][-+−]?\d+)?")
_ONE_COMMA_GROUP = re.compile(r"[-+−]?[1-9]\d{0,2},\d{3}")
_NUMBER_OR_DATE = re.compile(
    r"[-+−–<>]?(?:\d[\d.,'\xa0\u202f]*|[.,]\d+)(?:[eEdD][-+−]?\d+)?"
    r"|[-+]?[iI]nf(?:inity)?|\d{1,4}[-/]\w{1,3}[-/]\d{1,4}(?:[ T.][\d:.+\-Z ]+)?"
)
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
    """A column as its distinct texts, and each row's index. Once tidied, "" is missing."""

    codes: Ints
    names: list[str]


def is_number_like(cell: str) -> bool:
    """Whether a cell looks like data (a number, a limit or a date) rather than a name."""
    return _NUMBER_OR_DATE.fullmatch(cell) is not None


def shows_decimal_comma(cells: Iterable[str]) -> bool:
    """Whether some cell has a comma that cannot be a thousands separator."""
    return any(
        _DECIMAL_COMMA.fullmatch(cell) and not _ONE_COMMA_GROUP.fullmatch(cell)
        for cell in cells
        if "," in cell
    )


def parse_numbers(cells: Sequence[Any], *, decimal_comma: bool = False) -> Numbers:
    """Read text or mixed objects as numbers; dates become MJD, and true and false 1 and 0."""
    if not decimal_comma:
        try:
            return Numbers(np.fromiter(map(float, cells), np.float64, len(cells)))
        except (TypeError, ValueError):
            pass
    texts = [_text(cell).lower() for cell in cells]
    decimal_comma = decimal_comma or shows_decimal_comma(texts)
    values = np.full(len(texts), np.nan)
    limits, unreadable, dates = np.zeros((3, len(texts)), dtype=bool)
    for row, text in enumerate(texts):
        if text in MISSING:
            continue
        try:
            values[row] = _number(text, decimal_comma)
        except ValueError:
            if _LIMIT.fullmatch(text):
                limits[row] = True
            elif (mjd := _date(text)) is not None:
                values[row], dates[row] = mjd, True
            else:
                unreadable[row] = True
    if dates.any():  # a bare number among dates is on an unknown scale
        unreadable |= ~dates & np.isfinite(values)
    return Numbers(
        values,
        limits if limits.any() else None,
        unreadable if unreadable.any() else None,
        bool(dates.any()),
    )


def unreadable_cell(column: str, cell: str, row: int, wanted: str = "a number") -> str:
    """Say what is wrong with a cell in a row counted from 0, and how to mend it."""
    fix = "correct or empty that cell, or choose another column"
    if cell.strip("+-−").replace(",", "").replace(".", "").isdecimal():
        fix = "write numbers with one kind of decimal mark and no thousands separator"
    return f"{column} has {cell[:40]!r} in data row {row + 1}, where {wanted} is needed; {fix}"


def parse_flags(labels: Labels) -> Floats:
    """Read a column of flags, which may be spelled as true and false."""
    spelled_out = [_TRUTH.get(name.lower(), name) for name in labels.names]
    return parse_numbers(spelled_out).values[labels.codes]


def _number(text: str, decimal_comma: bool) -> float:
    text = unicodedata.normalize("NFKC", text).translate(_SPELLINGS)
    if grouped := _GROUPED.fullmatch(text):
        mark = grouped[1]
        if mark in " '" or sum(map(text.count, ".,")) > 1:
            return float(text.replace(mark, "").replace(",", "."))
        if decimal_comma != (mark == ","):
            raise ValueError("the mark may be a decimal point or may group thousands")
    return float(text.replace(",", "."))


def _date(text: str) -> float | None:
    """Return the MJD of a date that starts with its year; other orders are ambiguous."""
    if not (parts := _YEAR_FIRST.fullmatch(text.upper())):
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
        distinct, inverse = np.unique(np.asarray(cells)[present], return_inverse=True)
        codes = np.full(len(cells), len(distinct))
        codes[present] = inverse
        return tidy_labels(codes, [*distinct, *[None] * (not present.all())])
    cells = cells.tolist() if isinstance(cells, np.ndarray) else cells
    code_of = {cell: code for code, cell in enumerate(dict.fromkeys(cells))}
    return tidy_labels(np.fromiter(map(code_of.get, cells), np.int64, len(cells)), list(code_of))


def tidy_labels(codes: Ints, distinct: Sequence[Any]) -> Labels:
    """Write each distinct cell as text, and merge those that then agree."""
    code_of: dict[str, int] = {}
    merged = [code_of.setdefault(label_of(cell), len(code_of)) for cell in distinct]
    return Labels(np.array(merged, dtype=np.int64)[codes], list(code_of))


def label_of(cell: Any) -> str:
    """Return a cell as text, "" if it is missing."""
    if type(cell) is str and cell.isascii():
        text = cell.strip()
    elif isinstance(cell, float | np.floating) and math.isfinite(cell) and cell == int(cell):
        # Whole floats that may have lost digits keep their exponent, for `refuse_rounded_ids`.
        return str(int(cell)) if np.abs(np.spacing(cell)) <= 1 else f"{cell:.16e}"
    else:
        text = unicodedata.normalize("NFC", _text(cell))
    return "" if text.lower() in MISSING else text


def refuse_rounded_ids(column: str, names: Iterable[str]) -> None:
    """Stop at IDs that were stored as floats, since neighbours may have become equal."""
    for name in names:
        if "+" in name and _FLOAT_NOTATION.fullmatch(name):
            raise QuasarmixError(
                f"the IDs in {column} were rounded to floats ({name}), which can merge objects; "
                "store them as integers or text"
            )
