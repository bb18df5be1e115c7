"""Tables of results to files that other programs read."""

import csv
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from quasarmix.core.exceptions import QuasarmixError
from quasarmix.core.files import PathLike, as_path, atomic_write, check_writable

if TYPE_CHECKING:
    from astropy.table import Table

_FORMULA_STARTS = ("=", "+", "-", "@")
_ROWS_AT_ONCE = 10_000


def check_table_path(path: PathLike) -> Path:
    """Refuse a path that `write_table` cannot write; call it before any long work."""
    path = as_path("the output", path)
    if path.suffix.lower() not in _WRITERS:
        raise QuasarmixError(f"cannot write {path}: the name must end in {', '.join(_WRITERS)}")
    check_writable(path)
    return path


def write_table(table: "Table", path: PathLike) -> None:
    """Write `table` in the format that its extension names, replacing any earlier file whole."""
    path = check_table_path(path)
    with atomic_write(path) as temporary:
        _WRITERS[path.suffix.lower()](table, temporary)


def _write_ecsv(table: "Table", path: Path) -> None:
    with path.open("w", encoding="utf-8", newline="") as stream:
        # astropy's own rows lose outer spaces, and an ID that starts with # becomes a comment.
        table[:0].write(stream, format="ascii.ecsv")
        writer = csv.writer(
            stream, delimiter=" ", quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n"
        )
        _write_rows(writer, table, str)


def _write_csv(table: "Table", path: Path) -> None:
    with path.open("w", encoding="utf-8", newline="") as stream:
        writer = csv.writer(stream)
        writer.writerow(map(_inert, table.colnames))
        _write_rows(writer, table, _inert)


def _write_rows(writer: Any, table: "Table", as_text: Callable[[str], str]) -> None:
    for start in range(0, len(table), _ROWS_AT_ONCE):
        columns = [column[start : start + _ROWS_AT_ONCE].tolist() for column in table.itercols()]
        writer.writerows(
            [as_text(cell) if isinstance(cell, str) else cell for cell in row]
            for row in zip(*columns, strict=True)
        )


def _inert(text: str) -> str:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    runs = text.lstrip().startswith(_FORMULA_STARTS) or text.startswith(("\t", "\r"))
    return "'" + text if runs else text


def _write_fits(table: "Table", path: Path) -> None:
    table = table.copy(copy_data=False)
    for name in table.colnames:
        if table[name].dtype.kind == "U":  # astropy writes only ASCII, but reads UTF-8 bytes
            table[name] = np.strings.encode(np.ma.filled(table[name], ""), "utf-8")
        if not name.isascii():
            table.rename_column(name, name.encode("ascii", "backslashreplace").decode())
    table.write(path, format="fits")


def _write_parquet(table: "Table", path: Path) -> None:
    import pyarrow as pa
    from pyarrow import parquet

    columns = {
        name: pa.array(np.asarray(column), mask=np.ma.getmaskarray(column))
        for name, column in table.columns.items()
    }
    # Without these astropy reads the text too, but warns.
    widths = {
        f"table::len::{name}": str(column.dtype.itemsize // 4)
        for name, column in table.columns.items()
        if column.dtype.kind == "U"
    }
    origin = {"origin": table.meta["origin"]} if "origin" in table.meta else {}
    parquet.write_table(pa.table(columns, metadata=widths | origin), path)


_WRITERS: dict[str, Callable[["Table", Path], None]] = {
    ".ecsv": _write_ecsv,
    ".csv": _write_csv,
    ".fits": _write_fits,
    ".parquet": _write_parquet,
}
TABLE_SUFFIXES = tuple(_WRITERS)
