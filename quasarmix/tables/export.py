"""Write tables of results to files that other programs read."""

import csv
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from quasarmix.core.exceptions import QuasarmixError, naming
from quasarmix.core.files import PathLike, as_path, atomic_write, check_writable

if TYPE_CHECKING:
    from astropy.table import Table

LATEX = ".tex"
MRT = ".mrt"
#: The endings of the columns that LaTeX shows in the cell of the column without one.
COMPANIONS = ("_lo", "_hi", "_verdict")
#: The verdict on an interval that owes much to the prior.
WEAKLY_MEASURED = "weakly measured"

_FORMULA_STARTS = ("=", "+", "-", "@")
_ROWS_AT_ONCE = 10_000
# NumPy stores text as UTF-32.
_BYTES_PER_CHARACTER = 4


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
    with atomic_write(path) as temporary, naming(f"cannot write {path}"):
        _WRITERS[path.suffix.lower()](table, temporary)


def _write_ecsv(table: "Table", path: Path) -> None:
    with path.open("w", encoding="utf-8", newline="") as stream:
        # astropy writes only the header. In its rows, text would lose its outer spaces, and an ID
        # that starts with # would become a comment.
        table[:0].write(stream, format="ascii.ecsv")
        writer = csv.writer(
            stream, delimiter=" ", quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n"
        )
        _write_rows(writer, table, str)


def _write_csv(table: "Table", path: Path) -> None:
    with path.open("w", encoding="utf-8", newline="") as stream:
        writer = csv.writer(stream)
        writer.writerow(map(_escape_formula, table.colnames))
        _write_rows(writer, table, _escape_formula)


def _write_rows(writer: Any, table: "Table", as_text: Callable[[str], str]) -> None:
    for start in range(0, len(table), _ROWS_AT_ONCE):
        columns = [column[start : start + _ROWS_AT_ONCE].tolist() for column in table.itercols()]
        for row in zip(*columns, strict=True):
            writer.writerow([as_text(cell) if isinstance(cell, str) else cell for cell in row])


def _escape_formula(text: str) -> str:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    is_formula = text.lstrip().startswith(_FORMULA_STARTS) or text.startswith(("\t", "\r"))
    return "'" + text if is_formula else text


def _write_fits(table: "Table", path: Path) -> None:
    from astropy.io import fits

    table = table.copy(copy_data=False)
    for name in table.colnames:
        if table[name].dtype.kind == "U":  # astropy writes only ASCII, but reads UTF-8 bytes
            table[name] = np.strings.encode(np.ma.filled(table[name], ""), "utf-8")
        if not name.isascii():
            table.rename_column(name, name.encode("ascii", "backslashreplace").decode())
    unusual = {}
    for number, column in enumerate(table.itercols(), start=1):
        if column.unit and not _is_unit_of_fits(column.unit):
            # astropy would drop it, though FITS allows any text here.
            unusual[f"TUNIT{number}"] = str(column.unit)
            column.unit = None
    hdu = fits.table_to_hdu(table, character_as_bytes=True)
    hdu.header.update(unusual)
    hdu.writeto(path)


def _is_unit_of_fits(unit: Any) -> bool:
    try:
        unit.to_string("fits")
    except ValueError:
        return False
    return True


def _write_parquet(table: "Table", path: Path) -> None:
    import pyarrow as pa
    from astropy.table import Table, meta
    from pyarrow import parquet

    columns = {
        name: pa.array(np.asarray(column), mask=np.ma.getmaskarray(column))
        for name, column in table.columns.items()
    }
    # astropy reads the units from this.
    header = meta.get_yaml_from_table(Table(list(table[:0].itercols())))
    metadata = {"table_meta_yaml": "\n".join(header)}
    for name, column in table.columns.items():
        if column.dtype.kind == "U":  # astropy warns when it reads text of no stated width
            metadata[f"table::len::{name}"] = str(column.dtype.itemsize // _BYTES_PER_CHARACTER)
    if "origin" in table.meta:
        metadata["origin"] = table.meta["origin"]
    parquet.write_table(pa.table(columns, metadata=metadata), path)


def _write_latex(table: "Table", path: Path) -> None:
    from .paper.latex import write_latex

    write_latex(table, path)


def _write_mrt(table: "Table", path: Path) -> None:
    from .paper.mrt import write_mrt

    write_mrt(table, path)


_WRITERS: dict[str, Callable[["Table", Path], None]] = {
    ".ecsv": _write_ecsv,
    ".csv": _write_csv,
    ".fits": _write_fits,
    ".parquet": _write_parquet,
    LATEX: _write_latex,
    MRT: _write_mrt,
}
TABLE_SUFFIXES = tuple(_WRITERS)
