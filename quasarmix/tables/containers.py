"""A file to `Columns`, through the reader that its content calls for."""

import io
import warnings
import zipfile
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

import numpy as np

from quasarmix.core.arrays import JD_OF_MJD_ZERO
from quasarmix.core.display import listed
from quasarmix.core.exceptions import QuasarmixError, QuasarmixWarning, warn
from quasarmix.lightcurve import MAX_EPOCHS
from .columns import Columns
from .content import HEAD_BYTES, container_in, content_of, head_of, text_of
from .damage import check_fits_sizes, reading_as
from .frames import columns_of
from .limits import check_expansion, too_large
from .numpy_files import read_npy, read_npz
from .sheets import read_workbook
from .sought import Sought, pick_table
from .text.qdp import read_qdp
from .text.table import read_text

_UNREADABLE = {
    "html": "this is a web page or XML, not a table; the download may have failed",
    "json": "this is JSON; load it as a dict of columns or a DataFrame, or save it as CSV",
    "xls": "this is an Excel file of the old format, or has a password; save it as .xlsx or CSV",
    "avro": "this is an Avro file; load it as a DataFrame, or save it as Parquet",
    "pickle": "this is a pickle, which can run code and is never opened; save it as Parquet or CSV",
    "binary": "this is not {}: it is neither text nor FITS, HDF5, Parquet, NumPy or .xlsx",
}
_MOST_PARQUET_ROWS = 20 * MAX_EPOCHS
_BYTES_PER_VALUE = 4
#: What a FITS file's primary header may say on behalf of its tables.
INHERITED_KEYWORDS = (
    *("OBJECT", "FILTER", "TELESCOP", "SURVEY"),
    *("TIMEUNIT", "TIMEZERO", "TIMEZERI", "TIMEZERF", "TIMEOFFS"),
    *("MJDREF", "MJDREFI", "MJDREFF", "JDREF", "JDREFI", "JDREFF"),
)


def read_file(path: Path, sought: Sought) -> Columns:
    """Return the table in a file."""
    head, is_compressed = head_of(path)
    container = container_in(head)
    if container in _UNREADABLE:
        raise QuasarmixError(_UNREADABLE[container].format(sought.subject))
    is_lines = container not in _READERS
    row_marks = (b"\n", b"\r") if is_lines else (b"<TR>",) if container == "votable" else ()
    source: Any = path
    if is_lines or is_compressed or container == "votable":
        is_whole = len(head) < HEAD_BYTES
        content = head if is_whole else content_of(path, row_marks, is_limited=sought.has_epochs)
        if container == "text":
            return read_text(text_of(content), sought)
        if container == "qdp":
            return read_qdp(text_of(content), sought)
        source = io.BytesIO(content)
    with reading_as(container), warnings.catch_warnings(record=True) as caught:
        # These readers remark on units and keywords that are not to the standard.
        warnings.simplefilter("ignore")
        warnings.simplefilter("always", QuasarmixWarning)
        if is_lines:
            table = _read_ascii(text_of(content), container)
        else:
            table = _READERS[container](source, sought, path.stat().st_size)
    for each in caught:
        warn(f"{path}: {each.message}")
    if isinstance(table, Columns):
        return table
    with reading_as(container):
        return columns_of(table, sought)


def open_hdf5(source: Any) -> Any:
    """Open an HDF5 file to read, also on a file system that refuses locks, as some clusters' do."""
    import h5py

    try:
        return h5py.File(source, "r")
    except OSError:
        return h5py.File(source, "r", locking=False)


@contextmanager
def open_fits(source: Any) -> Iterator[Any]:
    """Open a FITS file, given as a `Path` or a stream, once its headers are known to be sane."""
    from astropy.io import fits

    with _opened(source) as stream:
        check_fits_sizes(stream)
        with fits.open(stream, memmap=False) as hdus:
            yield hdus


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
    """Return the number of the FITS extension that is sought."""
    from astropy.io import fits

    tables = {
        number: (hdu.name, hdu.columns.names + ["TIME"] * _has_even_bins(hdu))
        for number, hdu in enumerate(hdus)
        if isinstance(hdu, fits.BinTableHDU | fits.TableHDU)
    }
    return _pick_numbered(tables, sought)


def _has_even_bins(hdu: Any) -> bool:
    """Whether this is an X-ray light curve that gives the width of its bins and not their times."""
    names = set(map(str.upper, hdu.columns.names))
    return "TIMEDEL" in hdu.header and "TIME" not in names and bool(names & {"RATE", "COUNTS"})


def table_of_hdu(hdus: Any, hdu: Any) -> Any:
    """Return an extension as a table, with what the primary header says of it."""
    from astropy.table import Table

    table = Table.read(hdu, unit_parse_strict="silent")
    for column in hdu.columns:
        if column.coord_type and table[column.name].shape[1:] == (2,):  # astropy's Time
            whole, fraction = np.asarray(table[column.name]).T
            table[column.name] = whole - JD_OF_MJD_ZERO + fraction
    if _has_even_bins(hdu):
        table["TIME"] = np.arange(len(table)) * hdu.header["TIMEDEL"]
    for keyword in filter(hdus[0].header.__contains__, INHERITED_KEYWORDS):
        table.meta.setdefault(keyword, hdus[0].header[keyword])
    return table


def _read_fits(source: Any, sought: Sought, file_bytes: int) -> Any:
    with open_fits(source) as hdus:
        hdu = hdus[pick_hdu(hdus, sought)]
        sought.check_length(hdu.header["NAXIS2"], hdu.columns.names)
        return table_of_hdu(hdus, hdu)


def _read_votable(source: Any, sought: Sought, file_bytes: int) -> Any:
    from astropy.io import votable

    found = dict(enumerate(votable.parse(source, verify="ignore").iter_tables(), 1))
    tables = {
        number: (each.name or each.ID, [field.name for field in each.fields])
        for number, each in found.items()
    }
    return found[_pick_numbered(tables, sought)].to_table(use_names_over_ids=True)


def _is_column(item: Any, name: str) -> bool:
    shape = getattr(item, "shape", None) or ()
    is_plain = bool(shape) and shape[1:] in ((), (1,)) and not item.dtype.names
    return is_plain and not name.endswith("__table_column_meta__")


def _read_hdf5(source: Any, sought: Sought, file_bytes: int) -> Any:
    import h5py
    from astropy.table import Table

    with open_hdf5(source) as file:
        if "format_version" in file.attrs and "posterior" in file:
            raise QuasarmixError(
                f"this is an archive of fits, not {sought.subject}; see `quasarmix summary`"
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
            _check_datasets([item[own] for own in names], file_bytes)
            return {own: item[own][()] for own in names}
        sought.check_length(len(item), names)
        _check_datasets([item], file_bytes)
        return Table.read(file, path=name, format="hdf5")


def _check_datasets(datasets: Sequence[Any], file_bytes: int) -> None:
    """An HDF5 dataset takes no room on disk until it is written, whatever its shape."""
    largest = max(datasets, key=lambda dataset: dataset.nbytes)
    what = f"the table, in which {largest.name} has the shape {largest.shape},"
    size = sum(dataset.nbytes for dataset in datasets)
    check_expansion(what, size, file_bytes, "if its rows are real, save it without compression")


def _read_parquet(source: Any, sought: Sought, file_bytes: int) -> Any:
    from pyarrow import parquet

    with parquet.ParquetFile(source) as file:
        sought.check_length(file.metadata.num_rows, file.schema_arrow.names)
        if sought.has_epochs and file.metadata.num_rows > _MOST_PARQUET_ROWS:
            raise too_large(f"{_MOST_PARQUET_ROWS:,} rows")
        _check_parquet(file.metadata, file_bytes)
        return file.read(use_threads=False)


def _check_parquet(metadata: Any, file_bytes: int) -> None:
    """Parquet stores a run of equal values in a few bytes, however long it is."""
    # The sizes of single columns are not asked for: pyarrow aborts if their statistics are damaged.
    groups = map(metadata.row_group, range(metadata.num_row_groups))
    n_values = metadata.num_rows * metadata.num_columns
    size = max(sum(group.total_byte_size for group in groups), _BYTES_PER_VALUE * n_values)
    what = f"its {metadata.num_rows:,} rows"
    check_expansion(what, size, file_bytes, "if they are real, save the table as FITS")


def _read_npy(source: Any, sought: Sought, file_bytes: int) -> Columns:
    with _opened(source) as stream:
        return read_npy(stream, sought)


def _read_zip(source: Any, sought: Sought, file_bytes: int) -> Columns:
    with _opened(source) as stream:
        with zipfile.ZipFile(stream) as archive:
            members = archive.namelist()
        if "xl/workbook.xml" in members:
            return read_workbook(stream, sought, file_bytes)
        if all(member.endswith(".npy") for member in members):
            return read_npz(stream, sought, file_bytes)
    if "content.xml" in members:
        raise QuasarmixError("this is an OpenDocument file; save the sheet as .xlsx or CSV")
    raise QuasarmixError(f"this is a zip archive of {listed(members)}; unpack it")


def _opened(source: Any) -> IO[bytes]:
    return source.open("rb") if isinstance(source, Path) else source


# Each takes a path or a stream, what is sought, and the size of the file on disk.
_READERS: Mapping[str, Callable[[Any, Sought, int], Any]] = {
    "fits": _read_fits,
    "votable": _read_votable,
    "hdf5": _read_hdf5,
    "parquet": _read_parquet,
    "npy": _read_npy,
    "zip": _read_zip,
}
