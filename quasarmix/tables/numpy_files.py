"""The arrays in ``.npy`` and ``.npz`` files. Nothing is ever unpickled."""

import io
import math
import re
import sys
import zipfile
from dataclasses import replace
from typing import IO, Any, NamedTuple

import numpy as np
from numpy.lib import format as npy_format

from quasarmix.core.arrays import Array, Arrays
from quasarmix.core.exceptions import QuasarmixError, naming
from quasarmix.lightcurve import MAX_EPOCHS
from .columns import Columns
from .content import MAX_BYTES
from .frames import columns_of
from .limits import GIB, check_column_count, check_expansion
from .sought import Sought, pick_table

# `np.save(path, [time, value, error])` puts each column in a row.
_MOST_COLUMNS_AS_ROWS = 5
# What messages call the table whose columns are the plain arrays of an ``.npz`` file.
_SEPARATE_ARRAYS = "its separate arrays"
# `np.savez` gives such names to arrays that it gets without a keyword.
_UNNAMED = re.compile(r"arr_\d+")


class _ArrayHeader(NamedTuple):
    """What a file says of an array, ahead of its values."""

    shape: tuple[int, ...]
    dtype: np.dtype[Any]


def read_npy(stream: IO[bytes], sought: Sought) -> Columns:
    """Return a structured array or a matrix."""
    stored_bytes = stream.seek(0, io.SEEK_END)
    stream.seek(0)
    header = _checked_header(stream, "the array", stored_bytes)
    _check_length({"arr_0": header}, sought)
    stream.seek(0)
    return _table_in({"arr_0": _read_array(stream, "the array")}, sought)


def read_npz(stream: IO[bytes], sought: Sought, file_bytes: int) -> Columns:
    """Return a structured array, a matrix, or arrays that are each a column."""
    with zipfile.ZipFile(stream) as archive:
        members = {member.filename.removesuffix(".npy"): member for member in archive.infolist()}
        check_column_count(len(members))

        headers = {}
        for name, member in members.items():
            with archive.open(member) as stored:
                headers[name] = _checked_header(stored, f"the array {name}", member.file_size)
        _check_length(headers, sought)
        _check_size(members, file_bytes)

        arrays = {}
        for name, member in members.items():
            with archive.open(member) as stored:
                arrays[name] = _read_array(stored, f"the array {name}")
    return _table_in(arrays, sought)


def _checked_header(stream: IO[bytes], what: str, stored_bytes: int) -> _ArrayHeader:
    """Read a header, and refuse a shape that the bytes after it cannot fill.

    NumPy would set aside memory for the whole shape before it found out.
    """
    if npy_format.read_magic(stream) == (1, 0):
        shape, _, dtype = npy_format.read_array_header_1_0(stream)
    else:
        shape, _, dtype = npy_format.read_array_header_2_0(stream)
    if dtype.hasobject:
        raise QuasarmixError(
            f"{what} holds Python objects, which need pickle and so could run code; save plain "
            "arrays of numbers and text, as with np.savez(path, mjd=..., mag=..., magerr=...)"
        )

    needed_bytes = math.prod(shape) * dtype.itemsize
    data_bytes = stored_bytes - stream.tell()
    # An array without values needs no bytes, however long its other axes are.
    nonzero_axes = [length for length in shape if length]
    is_empty_but_huge = not needed_bytes and math.prod(nonzero_axes) > MAX_EPOCHS
    if is_empty_but_huge or needed_bytes > data_bytes:
        raise QuasarmixError(
            f"{what} should have the shape {shape} but has only {data_bytes:,} bytes of values; "
            "the file is damaged or cut short"
        )
    return _ArrayHeader(shape, dtype)


def _read_array(stream: IO[bytes], what: str) -> Array:
    array = npy_format.read_array(stream, allow_pickle=False)
    _check_text(array, what)
    return array


def _check_text(array: Array, what: str) -> None:
    """Refuse text that is not Unicode. NumPy would load it, and fail only when it is used."""
    for name in array.dtype.names or ():
        _check_text(array[name], f"the column {name} of {what}")
    if array.dtype.kind == "U" and array.nbytes:
        codes = np.ascontiguousarray(array).view(f"{array.dtype.byteorder}u4")
        if codes.max() > sys.maxunicode:
            raise QuasarmixError(f"{what} holds bytes that are no text; the file is damaged")


def _check_length(headers: dict[str, _ArrayHeader], sought: Sought) -> None:
    """Refuse a file whose one table is too long. Among several, the longest may not be wanted."""
    structured = [header for header in headers.values() if header.dtype.names]
    plain_shapes = {
        name: header.shape
        for name, header in headers.items()
        if header.shape and not header.dtype.names
    }
    if len(structured) == 1 and not plain_shapes:
        shape, dtype = structured[0]
        sought.check_length(math.prod(shape), dtype.names or ())
    elif plain_shapes and not structured:
        longest = max(plain_shapes, key=lambda name: max(plain_shapes[name]))
        shape = plain_shapes[longest]
        with naming(f"the array {longest} has the shape {shape}"):
            sought.check_length(max(shape), list(plain_shapes))


def _check_size(members: dict[str, zipfile.ZipInfo], file_bytes: int) -> None:
    """Refuse an archive by the sizes in its directory, before its values are unpacked."""
    if not members:
        return
    size = sum(member.file_size for member in members.values())
    largest = max(members, key=lambda name: members[name].file_size)
    advice = "save only the arrays of the table, or save them without compression, with np.savez"
    check_expansion(f"its arrays, of which {largest} is the largest,", size, file_bytes, advice)
    if size > MAX_BYTES:
        raise QuasarmixError(
            f"its arrays, of which {largest} is the largest, are above the limit of "
            f"{MAX_BYTES / GIB:g} GiB; save the table as Parquet or FITS"
        )


def _table_in(arrays: Arrays, sought: Sought) -> Columns:
    """Return the table that is sought: a structured array, a matrix, or the plain arrays."""
    tables: dict[str, Any] = {name: array for name, array in arrays.items() if array.dtype.names}
    plain = {name: array for name, array in arrays.items() if name not in tables}
    meta = _single_values(plain)
    separate = {name: array for name, array in plain.items() if name not in meta}
    if len(separate) == 1 and not tables:
        (matrix,) = separate.values()
        return _table_in_matrix(matrix, sought)

    names = {title: array.dtype.names for title, array in tables.items()}
    if separate:
        tables[_SEPARATE_ARRAYS] = separate
        names[_SEPARATE_ARRAYS] = list(separate)
    title = pick_table(names, sought)
    if title == _SEPARATE_ARRAYS and all(map(_UNNAMED.fullmatch, separate)):
        columns = [np.atleast_1d(array.squeeze()) for array in separate.values()]
        return _table_without_names(columns, sought)
    return columns_of(tables[title], sought, meta=meta)


def _single_values(arrays: Arrays) -> dict[str, Any]:
    """Return the values that describe the object, such as its redshift, rather than its epochs.

    They are the scalars, and also the arrays of one value if other arrays are longer.
    """
    has_long_columns = any(array.size > 1 and len(array) > 1 for array in arrays.values())
    return {
        name: array.item()
        for name, array in arrays.items()
        if array.ndim == 0 or (array.size == 1 and has_long_columns)
    }


def _table_in_matrix(matrix: Array, sought: Sought) -> Columns:
    if matrix.ndim > 2 and matrix.squeeze().ndim == 2:  # column or row vectors, stacked
        matrix = matrix.squeeze()
    if matrix.ndim != 2:
        raise QuasarmixError(f"it holds one array of shape {matrix.shape}, which is no table")

    has_columns_as_rows = len(matrix) <= _MOST_COLUMNS_AS_ROWS < matrix.shape[1]
    columns = matrix if has_columns_as_rows else matrix.T
    check_column_count(len(columns))
    return _table_without_names(list(columns), sought)


def _table_without_names(arrays: list[Array], sought: Sought) -> Columns:
    table = {f"col{number}": array for number, array in enumerate(arrays, 1)}
    return replace(columns_of(table, sought), has_header=False)
