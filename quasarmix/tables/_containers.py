"""A file to `Columns`, through the reader that its content calls for."""

import io
import warnings
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from quasarmix.core.arrays import JD_OF_MJD_ZERO
from quasarmix.core.exceptions import QuasarmixError
from quasarmix.lightcurve import MAX_EPOCHS
from ._columns import Columns
from ._content import HEAD_BYTES, container_in, content_of, head_of, text_of, too_large
from ._frames import columns_of
from ._sought import Sought, pick_table
from .text.rows import read_text

_UNREADABLE = {
    "html": "this is a web page or XML, not a table; the download may have failed",
    "json": "this is JSON; load it as a dict of columns or a DataFrame, or save it as CSV",
    "zip": "this is a zip archive or a spreadsheet; unpack it, or save the sheet as CSV",
    "binary": "this is not photometry: it is neither text nor FITS, HDF5 or Parquet",
}
_MOST_PARQUET_ROWS = 20 * MAX_EPOCHS


def read_file(path: Path, sought: Sought) -> Columns:
    """Return the table in a file."""
    head, is_compressed = head_of(path)
    container = container_in(head)
    if container in _UNREADABLE:
        raise QuasarmixError(_UNREADABLE[container])
    is_lines = container not in _READERS
    row_marks = (b"\n", b"\r") if is_lines else (b"<TR>",) if container == "votable" else ()
    source: Any = path
    if is_lines or is_compressed or container == "votable":
        content = head if len(head) < HEAD_BYTES else content_of(path, row_marks)
        if container == "text":
            return read_text(text_of(content), sought)
        source = io.BytesIO(content)
    try:
        with warnings.catch_warnings():
            # These readers remark on units and keywords that are not to the standard.
            warnings.simplefilter("ignore")
            if is_lines:
                table = _read_ascii(text_of(content), container)
            else:
                table = _READERS[container](source, sought)
    except QuasarmixError:
        raise
    except Exception as error:  # each library has its own many ways to fail on a damaged file
        cause = str(error).strip().partition("\n")[0][:200] or type(error).__name__
        raise QuasarmixError(
            f"cannot be read as {container.upper()}; it may be damaged or cut short ({cause})"
        ) from error
    return columns_of(table, sought)


def _read_ascii(text: str, container: str) -> Any:
    from astropy.io import ascii

    return ascii.read(text.lstrip().splitlines(), format=container, guess=False)


def _pick_numbered(tables: Mapping[int, tuple[str, Sequence[str]]], sought: Sought) -> int:
    """Pick among titled tables; those without a title of their own go by their number."""
    titles = [title for title, _ in tables.values()]
    numbers = {
        title if title and titles.count(title) == 1 else str(number): number
        for number, (title, _) in tables.items()
    }
    return numbers[pick_table({title: tables[at][1] for title, at in numbers.items()}, sought)]


def pick_hdu(hdus: Any, sought: Sought) -> int:
    """Return the number of the FITS extension that holds the photometry."""
    from astropy.io import fits

    tables = {
        number: (hdu.name, hdu.columns.names)
        for number, hdu in enumerate(hdus)
        if isinstance(hdu, fits.BinTableHDU | fits.TableHDU)
    }
    return _pick_numbered(tables, sought)


def table_of_hdu(hdus: Any, hdu: Any) -> Any:
    """Return an extension as a table, with the primary header's object and filter."""
    from astropy.table import Table

    table = Table.read(hdu, unit_parse_strict="silent")
    for column in hdu.columns:
        if column.coord_type and table[column.name].shape[1:] == (2,):  # astropy's Time
            whole, fraction = np.asarray(table[column.name]).T
            table[column.name] = whole - JD_OF_MJD_ZERO + fraction
    for keyword in ("OBJECT", "FILTER"):
        table.meta.setdefault(keyword, hdus[0].header.get(keyword, ""))
    return table


def _read_fits(source: Any, sought: Sought) -> Any:
    from astropy.io import fits

    with fits.open(source, memmap=False) as hdus:
        hdu = hdus[pick_hdu(hdus, sought)]
        sought.check_length(hdu.header["NAXIS2"], hdu.columns.names)
        return table_of_hdu(hdus, hdu)


def _read_votable(source: Any, sought: Sought) -> Any:
    from astropy.io import votable

    found = dict(enumerate(votable.parse(source, verify="ignore").iter_tables(), 1))
    tables = {
        number: (each.name or each.ID, [field.name for field in each.fields])
        for number, each in found.items()
    }
    return found[_pick_numbered(tables, sought)].to_table(use_names_over_ids=True)


def _is_column(item: Any, name: str) -> bool:
    is_plain = getattr(item, "ndim", 0) == 1 and not item.dtype.names
    return is_plain and not name.endswith("__table_column_meta__")


def _read_hdf5(source: Any, sought: Sought) -> Any:
    import h5py
    from astropy.table import Table

    with h5py.File(source, "r") as file:
        if "format_version" in file.attrs and "posterior" in file:
            raise QuasarmixError(
                "this is an archive of fits, not photometry; see `quasarmix summary`"
            )
        tables: dict[str, Sequence[str]] = {}

        def note(name: str, item: Any) -> None:
            if isinstance(item, h5py.Group):  # a dataset for each column
                tables[name] = [own for own in item if _is_column(item.get(own), own)]
            elif getattr(getattr(item, "dtype", None), "names", None):
                tables[name] = [own.removesuffix(".jd1") for own in item.dtype.names]

        note("/", file)
        file.visititems(note)
        name = pick_table({name: names for name, names in tables.items() if names}, sought)
        item, names = file[name], tables[name]
        if isinstance(item, h5py.Group):
            sought.check_length(max(len(item[own]) for own in names), names)
            return {own: item[own][()] for own in names}
        sought.check_length(len(item), names)
        return Table.read(file, path=name, format="hdf5")


def _read_parquet(source: Any, sought: Sought) -> Any:
    from pyarrow import parquet

    with parquet.ParquetFile(source) as file:
        sought.check_length(file.metadata.num_rows, file.schema_arrow.names)
        if file.metadata.num_rows > _MOST_PARQUET_ROWS:
            raise too_large(f"{_MOST_PARQUET_ROWS:,} rows")
        return file.read(use_threads=False)


_READERS: Mapping[str, Callable[[Any, Sought], Any]] = {
    "fits": _read_fits,
    "votable": _read_votable,
    "hdf5": _read_hdf5,
    "parquet": _read_parquet,
}
