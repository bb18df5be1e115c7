"""Tables that are not photometry, such as catalogues and labels, as astropy Tables."""

import os
import re
from collections.abc import Sequence
from contextlib import suppress
from typing import TYPE_CHECKING, Any

import numpy as np

from quasarmix.core.arrays import Array
from quasarmix.core.display import listed
from quasarmix.core.exceptions import QuasarmixError, naming, warn
from quasarmix.core.files import as_path
from .cells import (
    MISSING,
    Labels,
    parse_numbers,
    refuse_rounded_ids,
    shows_decimal_comma,
    unreadable_cell,
)
from .columns import Columns
from .containers import read_file
from .frames import columns_of
from .names import key
from .sought import Sought

if TYPE_CHECKING:
    from astropy.table import Table

KEY = "object_id"
_LONG_CELL = 1000
_MOST_CHARACTERS = 100_000_000
_WHOLE = re.compile(r"[-+]?\d+")
# In a column of words, this may be the name of a class.
_MISSING_WORDS = MISSING - {"none"}


class _SoughtTable(Sought):
    """A table that has the first of `names`, if not all of them."""

    has_epochs, table = False, None

    def __init__(self, what: str, numbers: Sequence[str], texts: Sequence[str]) -> None:
        self.subject, self.known_names = f"a {what}", [*texts, *numbers]
        self._numbers = set(map(key, numbers))

    def fault(self, names: Sequence[str]) -> str:
        if self.is_header(names, commented=False) or not self.known_names:
            return ""
        return f"there is no column {self.known_names[0]} among {listed(names)}"

    def is_preferred(self, title: str) -> bool:
        return False

    def is_header(self, names: Sequence[str], *, commented: bool) -> bool:
        return any(key(name) in map(key, names) for name in self.known_names[:1])

    def is_surely_header(self, names: Sequence[str]) -> bool:
        return False

    def starts_with_id(self, names: Sequence[str]) -> bool:
        return key(names[0]) not in self._numbers

    def leading_column(self, names: Sequence[str]) -> int:
        return 0

    def check_length(self, n_rows: int, names: Sequence[str]) -> None:
        """There is a row for each object, and a survey may have any number."""


def name_of(source: Any, what: str) -> str:
    """Return what messages call a table."""
    return f"the {what} {source}" if isinstance(source, str | os.PathLike) else f"the {what}"


def read_table(
    source: Any, *, what: str, texts: Sequence[str] = (), numbers: Sequence[str] = ()
) -> "Table":
    """Return a file or a table in memory as a Table whose missing cells are masked.

    `what` names it in messages. The columns `texts` and `numbers`, where it has them in any letter
    case, get those names, and the latter must hold numbers. The first of all marks the header.
    """
    from astropy.table import Table
    from astropy.units import Unit

    sought, title = _SoughtTable(what, numbers, texts), name_of(source, what)
    with naming(f"cannot read {title}"):
        is_file = isinstance(source, str | os.PathLike)
        found = read_file(as_path(what, source), sought) if is_file else columns_of(source, sought)
        columns: dict[str, Array] = {}
        units = {}
        for position, name in enumerate(_respelled(found.names, sought.known_names)):
            if not name and (not found.n_rows or found.is_empty(position)):
                continue
            name = name or f"col{position}"
            if name in columns:
                raise QuasarmixError(f"two columns are named {name}")
            if hasattr(found.fetch(position), "jd1"):
                warn(f"{title}: the column {name} is not plain text or numbers; left out")
                continue
            reader = _ids if name == KEY else _numbers if name in numbers else _inferred
            _check_cell_lengths(found, position)
            columns[name] = reader(found, position)
            if unit := found.units.get(position, "").strip("-= "):
                units[name] = Unit(unit, parse_strict="silent")
    table = Table(columns)
    for name in units:
        table[name].unit = units[name]
    for note in found.notes:
        warn(f"{title}: {note}")
    return table


def _check_cell_lengths(table: Columns, column: int) -> None:
    """A column of text gives each row the room of its longest cell, so one can fill the memory."""
    cells = table.fetch(column)
    texts = cells.names if isinstance(cells, Labels) else cells
    if not isinstance(texts, list):
        return
    longest = max(texts, key=len, default="")
    if len(longest) > _LONG_CELL and len(longest) * table.n_rows > _MOST_CHARACTERS:
        row = texts.index(longest)
        if isinstance(cells, Labels):
            row = int(np.argmax(cells.codes == row))
        raise QuasarmixError(
            f"{table.names[column]} has {len(longest):,} characters in data row {row + 1}, more "
            f"than the limit of {_LONG_CELL:,} for a table of this length; shorten that cell, or "
            "close its quotes"
        )


def _respelled(names: Sequence[str], wanted: Sequence[str]) -> list[str]:
    names = list(names)
    for name in wanted:
        alike = [at for at, own in enumerate(names) if key(own) == key(name) and own not in wanted]
        if name not in names and len(alike) > 1:
            either = " or ".join(names[at] for at in alike)
            raise QuasarmixError(f"{name} could be {either}; rename one of them")
        if name not in names and alike:
            names[alike[0]] = name
    return names


def _ids(table: Columns, column: int) -> Array:
    cells, labels = table.fetch(column), table.labels(column)
    refuse_rounded_ids(KEY, labels.names)
    is_text = isinstance(cells, list | Labels) or not labels.names
    if not is_text and any(isinstance(c, float) and c % 1 > 0 for c in set(cells.tolist())):
        raise QuasarmixError(
            f"{KEY} holds floating-point numbers, which do not hold such IDs exactly; "
            "store them as text or whole numbers"
        )
    ids = np.array(labels.names, dtype=np.str_)[labels.codes]
    return _masked(ids, ids == "")


def _numbers(table: Columns, column: int) -> Array:
    cells = table.fetch(column)
    if _is_typed(cells):
        return _inferred(table, column)
    texts = _texts(cells)
    if (values := _parsed(texts, table, column)).dtype.kind != "U":
        return values
    parsed = parse_numbers(texts, decimal_comma=_has_decimal_comma(texts, table))
    faults = [each for each in (parsed.unreadable, parsed.limits) if each is not None]
    row = int(np.argmax(np.any(faults, axis=0))) if faults else 0
    raise QuasarmixError(unreadable_cell(table.names[column], texts[row], row))


def _inferred(table: Columns, column: int) -> Array:
    """Return a column as it was stored; from a text file, as the numbers that it may spell."""
    cells = table.fetch(column)
    if _is_typed(cells):
        values = np.asarray(cells)
        return _masked(values, np.ma.getmaskarray(cells) | np.isnan(values))
    texts = _texts(cells)
    is_objects = getattr(cells, "dtype", None) == np.dtype(object)
    if isinstance(cells, list) or (is_objects and not any(isinstance(c, str) for c in cells)):
        return _parsed(texts, table, column)
    return _words(texts)


def _is_typed(cells: Any) -> bool:
    return isinstance(cells, np.ndarray) and cells.dtype.kind in "biuf"


def _texts(cells: Any) -> list[str]:
    if isinstance(cells, Labels):
        return [cells.names[code].strip() for code in cells.codes.tolist()]
    if isinstance(cells, list):
        return [cell.strip() for cell in cells]
    return [
        cell.decode(errors="replace").strip()
        if isinstance(cell, bytes)
        else ("" if cell is None else str(cell).strip())
        for cell in (cells.astype(np.str_) if cells.dtype.kind in "mM" else cells).tolist()
    ]


def _parsed(texts: list[str], table: Columns, column: int) -> Array:
    """Return whole numbers with every digit, else floats, else true and false, else the text."""
    with suppress(ValueError):  # plain decimals, which are most of a catalogue, need no sorting out
        values = np.array([float(text or "nan") for text in texts])
        if np.any(values[np.isfinite(values)] % 1) and "_" not in "".join(texts):
            return _masked(values, np.isnan(values))
    distinct = {text for text in set(texts) if text.lower() not in MISSING}
    missing = np.fromiter((text not in distinct for text in texts), bool, len(texts))
    if distinct and all(map(_WHOLE.fullmatch, distinct)):
        try:
            whole = [int(text) if text in distinct else 0 for text in texts]
            return _masked(np.array(whole, dtype=np.int64), missing)
        except (OverflowError, ValueError):  # too long for 64 bits, or even for `int`
            return _words(texts)
    if distinct and all(text.lower() in ("true", "false") for text in distinct):
        return _masked(np.array([text.lower() == "true" for text in texts]), missing)
    # One word settles it, which spares a long column of names the slow way of reading numbers.
    if any("_" in text or (text[:2].isalpha() and text.lower() != "inf") for text in distinct):
        return _words(texts)
    plain = [text if text in distinct else "nan" for text in texts]
    parsed = parse_numbers(plain, decimal_comma=_has_decimal_comma(distinct, table))
    if parsed.unreadable is None and parsed.limits is None and not parsed.are_dates:
        return _masked(parsed.values, missing)
    return _words(texts)


def _has_decimal_comma(texts: Any, table: Columns) -> bool:
    return shows_decimal_comma(texts) or (table.decimal_comma and any("," in t for t in texts))


def _words(texts: list[str]) -> Array:
    missing = np.array([text.lower() in _MISSING_WORDS for text in texts], dtype=bool)
    return _masked(np.where(missing, "", np.array(texts, dtype=np.str_)), missing)


def _masked(values: Array, missing: Any) -> Array:
    return np.ma.array(values, mask=missing) if missing.any() else values
