"""Read tables that are not photometry, such as catalogues and labels, as astropy Tables."""

import os
import re
from collections.abc import Collection, Sequence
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
from .columns import Columns, is_astropy_time
from .containers import read_file
from .frames import columns_of
from .names import key
from .sought import Sought

if TYPE_CHECKING:
    from astropy.table import Table

#: The column that names the objects.
KEY = "object_id"
_LONG_CELL = 1000
_MOST_CHARACTERS = 100_000_000
_WHOLE_NUMBER = re.compile(r"[-+]?\d+")
# In a column of words, "none" may be the name of a class.
_MISSING_WORDS = MISSING - {"none"}


class _SoughtTable(Sought):
    """A table that is known by one column: the first of `texts`, or else of `numbers`."""

    has_epochs = False
    table = None

    def __init__(self, what: str, numbers: Sequence[str], texts: Sequence[str]) -> None:
        self.subject = f"a {what}"
        self.known_names = [*texts, *numbers]
        self._number_keys = set(map(key, numbers))

    def fault(self, names: Sequence[str]) -> str:
        if self.is_header(names, commented=False) or not self.known_names:
            return ""
        return f"there is no column {self.known_names[0]} among {listed(names)}"

    def is_preferred(self, title: str) -> bool:
        return False

    def is_header(self, names: Sequence[str], *, commented: bool) -> bool:
        if not self.known_names:
            return False
        return key(self.known_names[0]) in map(key, names)

    def is_surely_header(self, names: Sequence[str]) -> bool:
        return False

    def starts_with_id(self, names: Sequence[str]) -> bool:
        return key(names[0]) not in self._number_keys

    def leading_column(self, names: Sequence[str]) -> int:
        return 0

    def check_length(self, n_rows: int, names: Sequence[str]) -> None:
        """Allow any length, since there is a row for each object of a survey."""


def name_of(source: Any, what: str) -> str:
    """Return what messages call a table."""
    return f"the {what} {source}" if isinstance(source, str | os.PathLike) else f"the {what}"


def read_table(
    source: Any, *, what: str, texts: Sequence[str] = (), numbers: Sequence[str] = ()
) -> "Table":
    """Return a file or a table in memory as a Table whose missing cells are masked.

    `what` is what messages call the table, such as "catalogue". `texts` and `numbers` name the
    columns that the caller will use. They are found in any letter case, and renamed to the caller's
    spelling. Those in `numbers` must hold numbers. In a text file, the header is the line that has
    the first of these names.
    """
    from astropy.table import Table
    from astropy.units import Unit

    sought = _SoughtTable(what, numbers, texts)
    title = name_of(source, what)
    arrays: dict[str, Array] = {}
    units = {}
    with naming(f"cannot read {title}"):
        if isinstance(source, str | os.PathLike):
            columns = read_file(as_path(what, source), sought)
        else:
            columns = columns_of(source, sought)

        for position, name in enumerate(_respelled(columns.names, sought.known_names)):
            if not name and (not columns.n_rows or columns.is_empty(position)):
                continue
            name = name or f"col{position}"
            if name in arrays:
                raise QuasarmixError(f"two columns are named {name}")
            if is_astropy_time(columns.fetch(position)):
                warn(f"{title}: the column {name} is not plain text or numbers; left out")
                continue

            _check_cell_lengths(columns, position)
            if name == KEY:
                arrays[name] = _read_ids(columns, position)
            elif name in numbers:
                arrays[name] = _read_numbers(columns, position)
            else:
                arrays[name] = _read_any(columns, position)

            unit = columns.units.get(position, "").strip("-= ")
            if unit:
                units[name] = Unit(unit, parse_strict="silent")

    table = Table(arrays)
    for name in units:
        table[name].unit = units[name]
    for note in columns.notes:
        warn(f"{title}: {note}")
    return table


def _check_cell_lengths(table: Columns, column: int) -> None:
    """Refuse a very long cell in a long table.

    NumPy gives every row the room of the longest cell, so that one cell can fill the memory.
    """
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
    """Return `names`, with each other spelling of a `wanted` name replaced by that name."""
    names = list(names)
    for wanted_name in wanted:
        if wanted_name in names:
            continue
        matches = [name for name in names if key(name) == key(wanted_name) and name not in wanted]
        if len(matches) > 1:
            either = " or ".join(matches)
            raise QuasarmixError(f"{wanted_name} could be {either}; rename one of them")
        if matches:
            names[names.index(matches[0])] = wanted_name
    return names


def _read_ids(table: Columns, column: int) -> Array:
    """Return a column of IDs as text, and refuse floats, which may have lost digits."""
    cells = table.fetch(column)
    labels = table.labels(column)
    refuse_rounded_ids(KEY, labels.names)

    is_text = isinstance(cells, list | Labels) or not labels.names
    if not is_text and any(map(_has_fraction, set(cells.tolist()))):
        raise QuasarmixError(
            f"{KEY} holds floating-point numbers, which do not hold such IDs exactly; "
            "store them as text or whole numbers"
        )
    ids = np.array(labels.names, dtype=np.str_)[labels.codes]
    return _masked(ids, ids == "")


def _has_fraction(cell: Any) -> bool:
    return isinstance(cell, float) and cell % 1 > 0


def _read_numbers(table: Columns, column: int) -> Array:
    """Return a column as numbers, or refuse it and name the first cell that is not one."""
    cells = table.fetch(column)
    if _is_numeric_array(cells):
        return _read_any(table, column)
    texts = _texts_of(cells)
    values = _narrowest_type(texts, table)
    if values.dtype.kind != "U":
        return values

    parsed = parse_numbers(texts, decimal_comma=_has_decimal_comma(texts, table))
    faults = [mask for mask in (parsed.unreadable, parsed.limits) if mask is not None]
    row = int(np.argmax(np.any(faults, axis=0))) if faults else 0
    raise QuasarmixError(unreadable_cell(table.names[column], texts[row], row))


def _read_any(table: Columns, column: int) -> Array:
    """Return a column in the type that it was stored with, or else in the type its cells show."""
    cells = table.fetch(column)
    if _is_numeric_array(cells):
        values = np.asarray(cells)
        return _masked(values, np.ma.getmaskarray(cells) | np.isnan(values))

    texts = _texts_of(cells)
    is_from_text_file = isinstance(cells, list)
    holds_objects = getattr(cells, "dtype", None) == np.dtype(object)
    if is_from_text_file or (holds_objects and not any(isinstance(cell, str) for cell in cells)):
        return _narrowest_type(texts, table)
    return _words(texts)


def _is_numeric_array(cells: Any) -> bool:
    return isinstance(cells, np.ndarray) and cells.dtype.kind in "biuf"


def _texts_of(cells: Any) -> list[str]:
    """Return any column's cells as text, without outer spaces."""
    if isinstance(cells, Labels):
        return [cells.names[code].strip() for code in cells.codes.tolist()]
    if isinstance(cells, list):
        return [cell.strip() for cell in cells]

    if cells.dtype.kind in "mM":  # dates and durations
        cells = cells.astype(np.str_)
    texts = []
    for cell in cells.tolist():
        if cell is None:
            texts.append("")
        elif isinstance(cell, bytes):
            texts.append(cell.decode(errors="replace").strip())
        else:
            texts.append(str(cell).strip())
    return texts


def _narrowest_type(texts: list[str], table: Columns) -> Array:
    """Return texts as whole numbers, booleans or floats if they all are such, and else as text."""
    # Most of a catalogue is plain decimals, which need none of the slower tests below.
    with suppress(ValueError):
        values = np.array([float(text or "nan") for text in texts])
        has_fractions = np.any(values[np.isfinite(values)] % 1)
        # `float` reads 1_000 as a number, but in a catalogue it is a name.
        if has_fractions and "_" not in "".join(texts):
            return _masked(values, np.isnan(values))

    filled = {text for text in set(texts) if text.lower() not in MISSING}
    missing = np.fromiter((text not in filled for text in texts), bool, len(texts))
    if filled and all(map(_WHOLE_NUMBER.fullmatch, filled)):
        try:
            whole_numbers = [int(text) if text in filled else 0 for text in texts]
            return _masked(np.array(whole_numbers, dtype=np.int64), missing)
        except (OverflowError, ValueError):  # too long for 64 bits, or even for `int`
            return _words(texts)

    if filled and all(text.lower() in ("true", "false") for text in filled):
        return _masked(np.array([text.lower() == "true" for text in texts]), missing)

    # One word settles it, which spares a long column of names the slow way of reading numbers.
    if any(map(_is_surely_word, filled)):
        return _words(texts)

    with_nan = [text if text in filled else "nan" for text in texts]
    parsed = parse_numbers(with_nan, decimal_comma=_has_decimal_comma(filled, table))
    if parsed.unreadable is None and parsed.limits is None and not parsed.are_dates:
        return _masked(parsed.values, missing)
    return _words(texts)


def _is_surely_word(text: str) -> bool:
    return "_" in text or (text[:2].isalpha() and text.lower() != "inf")


def _has_decimal_comma(texts: Collection[str], table: Columns) -> bool:
    if shows_decimal_comma(texts):
        return True
    return table.decimal_comma and any("," in text for text in texts)


def _words(texts: list[str]) -> Array:
    missing = np.array([text.lower() in _MISSING_WORDS for text in texts], dtype=bool)
    return _masked(np.where(missing, "", np.array(texts, dtype=np.str_)), missing)


def _masked(values: Array, missing: Any) -> Array:
    return np.ma.array(values, mask=missing) if missing.any() else values
