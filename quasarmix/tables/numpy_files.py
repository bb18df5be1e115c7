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
from .limits import check_column_count, check_expansion
from .sought import Sought, pick_table

# `np.save(path, [time, value, error])` puts each column in a row.
_MOST_COLUMNS_AS_ROWS = 5
_LOOSE = "its separate arrays"
_UNNAMED = re.compile(r"arr_\d+")


class _Header(NamedTuple):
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
    return _table_in({"arr_0": _values(stream, "the array")}, sought)


def read_npz(stream: IO[bytes], sought: Sought, file_bytes: int) -> Columns:
    """Return a structured array, a matrix, or arrays that are each a column."""
    with zipfile.ZipFile(stream) as archive:
        members = {each.filename.removesuffix(".npy"): each for each in archive.infolist()}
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
                arrays[name] = _values(stored, f"the array {name}")
    return _table_in(arrays, sought)


def _checked_header(stream: IO[bytes], what: str, stored_bytes: int) -> _Header:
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
    is_hollow = not needed_bytes and math.prod(filter(None, shape)) > MAX_EPOCHS
    if is_hollow or needed_bytes > data_bytes:
        raise QuasarmixError(
            f"{what} should have the shape {shape} but has only {data_bytes:,} bytes of values; "
            "the file is damaged or cut short"
        )
    return _Header(shape, dtype)


def _values(stream: IO[bytes], what: str) -> Array:
    array = npy_format.read_array(stream, allow_pickle=False)
    _check_text(array, what)
    return array


def _check_text(array: Array, what: str) -> None:
    """NumPy loads any four bytes as a character, and fails only when the text is used."""
    for name in array.dtype.names or ():
        _check_text(array[name], f"the column {name} of {what}")
    if array.dtype.kind == "U" and array.nbytes:
        codes = np.ascontiguousarray(array).view(f"{array.dtype.byteorder}u4")
        if codes.max() > sys.maxunicode:
            raise QuasarmixError(f"{what} holds bytes that are no text; the file is damaged")


def _check_length(headers: dict[str, _Header], sought: Sought) -> None:
    """Refuse a file whose one table is too long. Among several, the longest may not be wanted."""
    tables = [header for header in headers.values() if header.dtype.names]
    loose = {name: each for name, each in headers.items() if each.shape and not each.dtype.names}
    if len(tables) == 1 and not loose:
        sought.check_length(math.prod(tables[0].shape), tables[0].dtype.names or ())
    elif loose and not tables:
        name = max(loose, key=lambda name: max(loose[name].shape))
        with naming(f"the array {name} has the shape {loose[name].shape}"):
            sought.check_length(max(loose[name].shape), list(loose))


def _check_size(members: dict[str, zipfile.ZipInfo], file_bytes: int) -> None:
    if not members:
        return
    size = sum(member.file_size for member in members.values())
    largest = max(members, key=lambda name: members[name].file_size)
    advice = "save only the arrays of the table, or save them without compression, with np.savez"
    check_expansion(f"its arrays, of which {largest} is the largest,", size, file_bytes, advice)
    if size > MAX_BYTES:
        raise QuasarmixError(
            f"its arrays, of which {largest} is the largest, are above the limit of "
            f"{MAX_BYTES / 2**30:g} GiB; save the table as Parquet or FITS"
        )


def _table_in(arrays: Arrays, sought: Sought) -> Columns:
    tables: dict[str, Any] = {name: each for name, each in arrays.items() if each.dtype.names}
    plain = {name: each for name, each in arrays.items() if name not in tables}
    # Beside longer arrays, one of a single value describes the object, as a scalar does.
    has_long_columns = any(each.size > 1 and len(each) > 1 for each in plain.values())
    said = {
        name: each.item()
        for name, each in plain.items()
        if not each.ndim or (each.size == 1 and has_long_columns)
    }
    loose = {name: each for name, each in plain.items() if name not in said}
    if len(loose) == 1 and not tables:
        return _of_matrix(next(iter(loose.values())), sought)
    if loose:
        tables[_LOOSE] = loose
    names = {
        title: list(loose) if title == _LOOSE else each.dtype.names
        for title, each in tables.items()
    }
    title = pick_table(names, sought)
    if title == _LOOSE and all(map(_UNNAMED.fullmatch, loose)):
        return _unnamed([np.atleast_1d(each.squeeze()) for each in loose.values()], sought)
    return columns_of(tables[title], sought, meta=said)


def _of_matrix(matrix: Array, sought: Sought) -> Columns:
    if matrix.ndim > 2 and matrix.squeeze().ndim == 2:  # column or row vectors, stacked
        matrix = matrix.squeeze()
    if matrix.ndim != 2:
        raise QuasarmixError(f"it holds one array of shape {matrix.shape}, which is no table")
    is_by_row = len(matrix) <= _MOST_COLUMNS_AS_ROWS < matrix.shape[1]
    columns = matrix if is_by_row else matrix.T
    check_column_count(len(columns))
    return _unnamed(list(columns), sought)


def _unnamed(arrays: list[Array], sought: Sought) -> Columns:
    table = {f"col{number}": array for number, array in enumerate(arrays, 1)}
    return replace(columns_of(table, sought), has_header=False)
