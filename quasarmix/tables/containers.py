"""Read a file into `Columns`, with the reader that its container (its format) calls for."""

import io
import warnings
import zipfile
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from quasarmix.core.display import listed
from quasarmix.core.exceptions import QuasarmixError, QuasarmixWarning, warn
from quasarmix.lightcurve import MAX_EPOCHS
from .columns import Columns
from .content import HEAD_BYTES, as_stream, container_in, content_of, head_of, reading_as, text_of
from .fits_files import open_fits, pick_hdu, table_of_hdu
from .frames import columns_of
from .limits import check_expansion, too_large
from .numpy_files import read_npy, read_npz
from .sheets import read_workbook
from .sought import Sought, pick_numbered_table, pick_table
from .text.qdp import read_qdp
from .text.table import read_text

_WHY_UNREADABLE = {
    "html": "this is a web page or XML, not a table; the download may have failed",
    "json": "this is JSON; load it as a dict of columns or a DataFrame, or save it as CSV",
    "xls": "this is an Excel file of the old format, or has a password; save it as .xlsx or CSV",
    "avro": "this is an Avro file; load it as a DataFrame, or save it as Parquet",
    "pickle": "this is a pickle, which can run code and is never opened; save it as Parquet or CSV",
    "binary": "this is not {}: it is neither text nor FITS, HDF5, Parquet, NumPy or .xlsx",
}
_ASTROPY_TEXT_FORMATS = ("ecsv", "ipac", "cds")
_MOST_PARQUET_ROWS = 20 * MAX_EPOCHS
# The memory that a Parquet value is taken to need, once it is decoded.
_BYTES_PER_VALUE = 4
# Counting these gives the number of rows in a text or a VOTable before it is parsed.
_LINE_ENDINGS = (b"\n", b"\r")
_VOTABLE_ROW = b"<TR>"


def read_file(path: Path, sought: Sought) -> Columns:
    """Return the table that is sought in a file of any format."""
    head, is_compressed = head_of(path)
    container = container_in(head)
    if container in _WHY_UNREADABLE:
        raise QuasarmixError(_WHY_UNREADABLE[container].format(sought.subject))

    def whole_content(row_marks: Sequence[bytes]) -> bytes:
        if len(head) < HEAD_BYTES:
            return head
        return content_of(path, row_marks, is_limited=sought.has_epochs)

    if container == "text":
        return read_text(text_of(whole_content(_LINE_ENDINGS)), sought)
    if container == "qdp":
        return read_qdp(text_of(whole_content(_LINE_ENDINGS)), sought)

    source: Any = path
    if container in _ASTROPY_TEXT_FORMATS:
        source = whole_content(_LINE_ENDINGS)
    elif container == "votable":
        source = io.BytesIO(whole_content([_VOTABLE_ROW]))
    elif is_compressed:
        source = io.BytesIO(whole_content([]))

    with reading_as(container), warnings.catch_warnings(record=True) as caught:
        # Keep only our warnings. The libraries' are about units and keywords that are not standard.
        warnings.simplefilter("ignore")
        warnings.simplefilter("always", QuasarmixWarning)
        if container in _ASTROPY_TEXT_FORMATS:
            table = _read_ascii(text_of(source), container)
        else:
            table = _READERS[container](source, sought, path.stat().st_size)
    for warning in caught:
        warn(f"{path}: {warning.message}")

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


def _read_ascii(text: str, container: str) -> Any:
    from astropy.io import ascii

    return ascii.read(text.lstrip().splitlines(), format=container, guess=False)


def _read_fits(source: Any, sought: Sought, file_bytes: int) -> Any:
    with open_fits(source) as hdus:
        hdu = hdus[pick_hdu(hdus, sought)]
        sought.check_length(hdu.header["NAXIS2"], hdu.columns.names)
        return table_of_hdu(hdus, hdu)


def _read_votable(source: Any, sought: Sought, file_bytes: int) -> Any:
    from astropy.io import votable

    document = votable.parse(source, verify="ignore")
    tables = dict(enumerate(document.iter_tables(), 1))
    titles = {}
    column_names = {}
    for number, table in tables.items():
        titles[number] = table.name or table.ID
        column_names[number] = [field.name for field in table.fields]
    chosen = tables[pick_numbered_table(titles, column_names, sought)]
    return chosen.to_table(use_names_over_ids=True)


def _read_hdf5(source: Any, sought: Sought, file_bytes: int) -> Any:
    import h5py
    from astropy.table import Table

    with open_hdf5(source) as file:
        if "format_version" in file.attrs and "posterior" in file:
            raise QuasarmixError(
                f"this is an archive of fits, not {sought.subject}; see `quasarmix summary`"
            )
        tables = _hdf5_tables(file)
        path = pick_table(tables, sought)
        item = file[path]
        names = tables[path]

        if isinstance(item, h5py.Group):
            datasets = {name: item[name] for name in names}
            sought.check_length(max(map(len, datasets.values())), names)
            _check_hdf5_size(list(datasets.values()), file_bytes)
            return {name: dataset[()] for name, dataset in datasets.items()}

        sought.check_length(len(item), names)
        _check_hdf5_size([item], file_bytes)
        return Table.read(file, path=path, format="hdf5")


def _hdf5_tables(file: Any) -> dict[str, Sequence[str]]:
    """Return the column names of each table in an HDF5 file, by the table's path.

    A table is a group with a dataset for each column, or one dataset with named fields.
    """
    import h5py

    tables: dict[str, Sequence[str]] = {}

    def visit(path: str, item: Any) -> None:
        if isinstance(item, h5py.Group):
            names = [name for name in item if _is_hdf5_column(item.get(name), name)]
        else:
            dtype = getattr(item, "dtype", None)
            fields = getattr(dtype, "names", None) or ()
            # astropy stores a Time in two fields, "name.jd1" and "name.jd2".
            names = [field.removesuffix(".jd1") for field in fields]
        if names:
            tables[path] = names

    visit("/", file)
    file.visititems(visit)
    return tables


def _is_hdf5_column(item: Any, name: str) -> bool:
    """Whether a member of a group is a dataset with one plain value for each row."""
    shape = getattr(item, "shape", None) or ()
    is_vector = len(shape) == 1 or shape[1:] == (1,)
    return is_vector and not item.dtype.names and not name.endswith("__table_column_meta__")


def _check_hdf5_size(datasets: Sequence[Any], file_bytes: int) -> None:
    """Refuse datasets far larger than their file, where unwritten values take no room."""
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
        _check_parquet_size(file.metadata, file_bytes)
        return file.read(use_threads=False)


def _check_parquet_size(metadata: Any, file_bytes: int) -> None:
    """Refuse a table far larger than its file, where a run of equal values takes a few bytes."""
    # The sizes of single columns are not asked for: pyarrow aborts if their statistics are damaged.
    groups = map(metadata.row_group, range(metadata.num_row_groups))
    declared_bytes = sum(group.total_byte_size for group in groups)
    n_values = metadata.num_rows * metadata.num_columns
    size = max(declared_bytes, _BYTES_PER_VALUE * n_values)
    what = f"its {metadata.num_rows:,} rows"
    check_expansion(what, size, file_bytes, "if they are real, save the table as FITS")


def _read_npy(source: Any, sought: Sought, file_bytes: int) -> Columns:
    with as_stream(source) as stream:
        return read_npy(stream, sought)


def _read_zip(source: Any, sought: Sought, file_bytes: int) -> Columns:
    """Read an Excel workbook or an ``.npz`` file, both of which are zip archives."""
    with as_stream(source) as stream:
        with zipfile.ZipFile(stream) as archive:
            members = archive.namelist()
        if "xl/workbook.xml" in members:
            return read_workbook(stream, sought, file_bytes)
        if all(member.endswith(".npy") for member in members):
            return read_npz(stream, sought, file_bytes)
    if "content.xml" in members:
        raise QuasarmixError("this is an OpenDocument file; save the sheet as .xlsx or CSV")
    raise QuasarmixError(f"this is a zip archive of {listed(members)}; unpack it")


# Each takes a path or a stream, what is sought, and the size of the file on disk.
_READERS: Mapping[str, Callable[[Any, Sought, int], Any]] = {
    "fits": _read_fits,
    "votable": _read_votable,
    "hdf5": _read_hdf5,
    "parquet": _read_parquet,
    "npy": _read_npy,
    "zip": _read_zip,
}
