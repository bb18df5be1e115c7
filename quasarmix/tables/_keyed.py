"""Tables with one row per object, such as catalogues and labels, keyed by the ID as text."""

import gzip
import os
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from quasarmix.core.arrays import Array, Ints, decoded
from quasarmix.core.exceptions import QuasarmixError
from quasarmix.core.files import as_path

if TYPE_CHECKING:
    from astropy.table import Table

KEY = "object_id"


def read_table(source: Any, *, what: str) -> "Table":
    """Return a CSV, ECSV, FITS or Parquet file, a DataFrame or a dict as a Table.

    Missing cells are masked. `what` names the table in messages.
    """
    is_file, name = isinstance(source, str | os.PathLike), _name_of(source, what)
    try:
        table = _read_file(as_path(what, source)) if is_file else _from_memory(source)
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno else error
        raise QuasarmixError(f"cannot read {name}: {cause}") from error
    except (ValueError, TypeError, EOFError) as error:
        raise QuasarmixError(f"cannot read {name}: {str(error).splitlines()[0]}") from error
    table.convert_bytestring_to_unicode()
    return table


def read_keyed_table(source: Any, *, what: str = "catalogue") -> "Table":
    """Return a table sorted by its ``object_id``, which is text and unique.

    Rows that repeat in every column count once.
    """
    table, name = read_table(source, what=what), _name_of(source, what)
    keys = [KEY] if KEY in table.colnames else [n for n in table.colnames if _is_key(n)]
    if not keys:
        raise QuasarmixError(f"{name} has no column {KEY}; it has {', '.join(table.colnames)}")
    table.rename_column(keys[0], KEY)
    table[KEY] = _ids_as_text(table[KEY], name)
    return _without_repeats(table[np.argsort(np.asarray(table[KEY]), kind="stable")], name)


def rows_in(table: "Table", object_ids: Any) -> Ints:
    """Return the row of each ID in a table from `read_keyed_table`, or -1 where it has none."""
    keys, wanted = np.asarray(table[KEY]), decoded(np.asarray(object_ids))
    if not len(keys):
        return np.full(len(wanted), -1)
    # In the keys' own type, or numpy would convert all of them at each call.
    rows = np.minimum(np.searchsorted(keys, wanted.astype(keys.dtype)), len(keys) - 1)
    return np.where(keys[rows] == wanted, rows, -1)


def _name_of(source: Any, what: str) -> str:
    return f"the {what} {source}" if isinstance(source, str | os.PathLike) else f"the {what}"


def _read_file(path: Path) -> "Table":
    from astropy.table import Table
    from astropy.units import UnitsWarning

    with path.open("rb") as stream:
        opener: Any = gzip.open if stream.read(2) == b"\x1f\x8b" else open
    with opener(path, "rb") as stream:
        start = stream.read(8)
    if start.startswith(b"PAR1"):
        from pyarrow import parquet

        return _from_arrow(parquet.read_table(path))
    if start.startswith(b"SIMPLE"):
        with warnings.catch_warnings(action="ignore", category=UnitsWarning):
            return Table.read(path, format="fits")
    if start.startswith(b"# %ECSV"):
        return Table.read(path, format="ascii.ecsv", encoding="utf-8")
    with opener(path, "rb") as stream:
        return _read_delimited(stream)


def _read_delimited(stream: Any) -> "Table":
    """Read text under a header line. Only above that line does # start a comment."""
    import pyarrow as pa
    from pyarrow import csv

    header, first_row = _header_line(stream)
    delimiter = next((mark for mark in ",\t;|" if mark in header), " ")
    body = header.encode() + first_row + stream.read()
    if delimiter == " ":
        body = b"\n".join(b" ".join(line.split()) for line in body.splitlines()) + b"\n"
    as_text = {name: pa.string() for name in header[:-1].replace('"', "").split(delimiter)}
    arrow = csv.read_csv(
        pa.BufferReader(body),
        parse_options=csv.ParseOptions(delimiter=delimiter, newlines_in_values=True),
        convert_options=csv.ConvertOptions(
            column_types={name: kind for name, kind in as_text.items() if _is_key(name)}
        ),
    )
    table = _from_arrow(arrow.rename_columns([name.strip() for name in arrow.column_names]))
    for name, column in table.columns.items():
        if column.dtype.kind == "U":
            text = np.strings.strip(np.asarray(column))
            table[name] = text if (text != "").all() else np.ma.masked_equal(text, "")
    return table


def _header_line(stream: Any) -> tuple[str, bytes]:
    """Return the line of names, and the row that had to be read to know it, if any."""
    comment = ""
    for line in stream:
        text = line.decode("utf-8-sig").strip()
        if text.startswith("#"):
            comment = text.lstrip("# ")
        elif text:
            is_commented = KEY in comment.lower() and KEY not in text.lower()
            return (f"{comment}\n", line) if is_commented else (f"{text}\n", b"")
    raise ValueError("it is empty")


def _is_key(name: str) -> bool:
    return name.strip().lower() == KEY


def _from_memory(source: Any) -> "Table":
    from astropy.table import Table

    if isinstance(source, Table | Mapping):
        return Table(source)
    if hasattr(source, "iloc"):
        import pyarrow as pa

        has_key = KEY in source.index.names and KEY not in source
        return _from_arrow(pa.Table.from_pandas(source, preserve_index=has_key))
    raise TypeError(f"expected a path, a Table or a DataFrame, not {type(source).__name__}")


def _from_arrow(arrow: Any) -> "Table":
    from astropy.table import Table

    return Table([_masked(column) for column in arrow.columns], names=arrow.column_names)


def _masked(column: Any) -> Array:
    """Return an Arrow column with its nulls masked, since NaN would round whole numbers."""
    import pyarrow as pa

    if pa.types.is_dictionary(column.type):
        column = column.cast(column.type.value_type)
    if pa.types.is_null(column.type) or pa.types.is_decimal(column.type):
        column = column.cast(pa.float64())
    missing = column.is_null().to_numpy()
    present = column.drop_null().to_numpy()
    if present.dtype.kind in "OMm" and not pa.types.is_nested(column.type):
        present = np.array(column.drop_null().cast(pa.string()).to_pylist(), dtype=np.str_)
    values = np.zeros(len(column), present.dtype)
    values[~missing] = present
    return np.ma.array(values, mask=missing) if missing.any() else values


def _ids_as_text(column: Any, name: str) -> Array:
    ids = np.asarray(column)
    if np.ma.is_masked(column):
        raise QuasarmixError(f"{name} has no {KEY} in {np.ma.count_masked(column)} of its rows")
    if ids.dtype.kind == "f":
        exact = 2.0 ** (np.finfo(ids.dtype).nmant + 1)
        if not ((ids == np.round(ids)) & (np.abs(ids) < exact)).all():
            raise QuasarmixError(
                f"{name} has {KEY} as floating-point numbers, which do not hold such IDs exactly; "
                "store them as text or whole numbers"
            )
        ids = ids.astype(np.int64)
    return np.array(ids.astype(np.str_).tolist(), dtype=np.str_)


def _without_repeats(table: "Table", name: str) -> "Table":
    ids = np.asarray(table[KEY])
    repeats = np.flatnonzero(ids[1:] == ids[:-1]) + 1
    for row in repeats:
        if any(str(column[row]) != str(column[row - 1]) for column in table.itercols()):
            raise QuasarmixError(f"{name} has different rows for the one {KEY} {str(ids[row])!r}")
    table.remove_rows(repeats)
    return table
