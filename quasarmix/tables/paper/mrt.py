"""A table in the machine-readable format (MRT) of the AAS journals, which is plain ASCII."""

import io
import math
import re
import textwrap
import unicodedata
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from astropy.table import Column, MaskedColumn, Table
from astropy.units import Unit

from quasarmix.core.exceptions import QuasarmixError
from .mark import write_marked

_SPELLED = {"√": "sqrt ", "∞": "_inf", "₀": "_0", "²": "^2", "±": "+/-", "−": "-"}
_WIDTH = 80
# Every number keeps at least so many digits, and a date so many decimals.
_DIGITS = 5
_FEWEST_DECIMALS = 5
# A column that would need more than this on either side of the point is written with exponents.
_MOST_PLACES = 10


def write_mrt(table: Table, path: Path) -> None:
    """Write the table. Missing values, NaN and infinities are left blank."""
    if not len(table):
        raise QuasarmixError("there are no rows, and a machine-readable table (MRT) needs one")
    plain = Table()
    for column in table.itercols():
        label = re.sub(r"\s", "_", _in_ascii(column.name))
        plain.add_column(_plain_column(column), name=label, rename_duplicate=True)

    stream = io.StringIO()
    plain.write(stream, format="ascii.mrt")
    # The mark stands in for the title, which the author will replace.
    _, _, rest = stream.getvalue().partition("\n")
    if "caption" in table.meta:
        lines = textwrap.wrap(
            f"Table: {_in_ascii(table.meta['caption'])}", _WIDTH, subsequent_indent="    "
        )
        rest = rest.replace("Table:", "\n".join(lines), 1)
    write_marked(path, "Title:", rest)


def _plain_column(column: Any) -> Column:
    """Return the column as the format can hold it, with a description and a fixed width."""
    values = np.asarray(column)
    is_blank = np.ma.getmaskarray(column)
    style = None
    if values.dtype.kind == "f":
        is_blank = is_blank | ~np.isfinite(values)
        values = np.where(is_blank, 0.0, values)
        style = _style_of(values)
    elif values.dtype.kind in "biu":
        values = values.astype(np.int64) if values.dtype.kind == "b" else values
    else:
        # A reader needs every column to be at least one character wide.
        values = np.where(is_blank, " ", [_in_ascii(text) or " " for text in values.tolist()])
        is_blank = np.zeros(len(values), dtype=bool)

    description = _in_ascii(column.description or column.name.replace("_", " "))
    unit = column.unit if _is_readable(column.unit) else None
    if column.unit and unit is None:
        description += f", in {_in_ascii(str(column.unit))}"
    details = {"unit": unit, "description": description, "format": style}
    if is_blank.any():
        return MaskedColumn(values, mask=is_blank, **details)
    return Column(values, **details)


def _style_of(values: Any) -> str:
    sizes = np.abs(values[values != 0])
    if not len(sizes):
        return ".1f"
    decimals = max(_DIGITS - 1 - math.floor(math.log10(sizes.min())), _FEWEST_DECIMALS)
    if decimals > _MOST_PLACES or sizes.max() >= 10**_MOST_PLACES:
        return f".{_MOST_PLACES - 1}e"
    return f".{decimals}f"


def _is_readable(unit: Any) -> bool:
    """Whether the format can write a unit. It has no fractional powers, as in mag/√day."""
    with suppress(AttributeError, ValueError):
        return bool(Unit(unit.to_string("cds"), format="cds"))
    return False


def _in_ascii(text: str) -> str:
    """Spell out Greek letters and a few signs, and escape any other character beyond ASCII."""
    if text.isascii() and text.isprintable():
        return text
    spelled = []
    for character in text:
        name = unicodedata.name(character, "")
        if name.startswith("GREEK SMALL LETTER"):
            spelled.append(name.split()[-1].lower().replace("lamda", "lambda"))
        else:
            spelled.append(_SPELLED.get(character) or character.encode("unicode_escape").decode())
    return "".join(spelled)
