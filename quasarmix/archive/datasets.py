"""The datasets of an archive, and how each is stored."""

import math
from collections.abc import Iterable, Mapping, Sequence
from functools import lru_cache
from typing import Any

import h5py
import numpy as np

from quasarmix.core.arrays import Array, Arrays, Bools
from quasarmix.core.exceptions import QuasarmixError
from quasarmix.core.version import __version__
from .blocks import CHECKED_ATTRIBUTES, Block, Header, Ragged, checksum_of, to_json

# One object's draws make a chunk, so a look-up reads no others and a row without any takes no room.
_DRAWS: dict[str, Any] = {"chunk_bytes": 8_000, "fillvalue": np.nan}
_COMPRESSED: dict[str, Any] = {"compression": "gzip", "compression_opts": 1}
# A temporary file is read whole, and HDF5 spends more time on a small chunk than on its bytes.
_TEMPORARY_DRAWS: dict[str, Any] = {"chunk_bytes": 128_000}
# In such large chunks, rows without draws take room too. So this share of the rows must have them.
_DENSE_SHARE = 0.9
# HDF5 must describe a row's type within 64 kB.
_LARGEST_TYPE_BYTES = 64_000
_BYTES_PER_COLUMN = 24
# The index has small chunks, since each step of a search reads and checks a whole one.
_INDEX_CHUNK_BYTES = 8_000


class ArrayWriter:
    """Writes the draws, data and details: all of a file but its summary and index.

    It takes one block, or any number if `expected_rows` is given. That is only a guess by which
    to size the chunks. A file that `is_temporary` is stored for speed, not for size or look-ups.
    """

    def __init__(
        self, file: h5py.File, expected_rows: int | None = None, *, is_temporary: bool = False
    ) -> None:
        self.rows = 0
        self._expected_rows = expected_rows
        self._is_temporary = is_temporary
        self._posterior = _Group(file.create_group("posterior", track_order=True), **_DRAWS)
        self._data = _Group(file.create_group("data"))
        self._details = _Group(file.create_group("details"), **_compression(is_temporary))

    def append(self, block: Block) -> None:
        start = self.rows
        count = len(block.details.offset) - 1
        if not count:
            return
        growth = None if self._expected_rows is None else self._expected_rows / count

        for name, draws in block.posterior.items():
            # Rows without draws are not written, so that they take no room.
            has_draws = ~np.isnan(draws.reshape(count, -1)[:, 0])
            is_dense = np.count_nonzero(has_draws) >= _DENSE_SHARE * count
            options = _TEMPORARY_DRAWS if self._is_temporary and is_dense else {}
            dataset = self._posterior.sized(name, start + count, draws, growth, **options)
            for first, last in _runs_of_true(has_draws):
                dataset[start + first : start + last] = draws[first:last]
        self._data.append_ragged(start, block.data, growth)
        self._details.append_ragged(start, block.details, growth)
        self.rows += count

    def finish(self) -> None:
        """Give every dataset its full length, and name the dimensions of the draws."""
        if not self.rows:
            for group in (self._data, self._details):
                group.append_ragged(0, Ragged.of([]), None)
        scales: dict[str, h5py.Dataset] = {}
        for name, dataset in self._posterior.datasets.items():
            if len(dataset) < self.rows:  # the last blocks had no fit
                dataset.resize(self.rows, axis=0)
            _name_dimensions(dataset, name, ("object", "chain", "draw"), scales)


def _compression(is_temporary: bool) -> dict[str, Any]:
    return {} if is_temporary else _COMPRESSED


def _runs_of_true(mask: Bools) -> list[list[int]]:
    """Return the start and stop of each run of consecutive true values."""
    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False))
    return edges.reshape(-1, 2).tolist()


class _Group:
    """Datasets with the same storage options, each made when its first rows arrive."""

    def __init__(self, group: h5py.Group, **options: Any) -> None:
        self.datasets: dict[str, h5py.Dataset] = {}
        self._group = group
        self._options = options
        #: In a ragged group, the length of its arrays so far.
        self._end = 0

    def sized(
        self, name: str, length: int, sample: Array, growth: float | None, **options: Any
    ) -> h5py.Dataset:
        """Make or extend a dataset to `length` rows like those of `sample`, and return it.

        A new dataset expects to end up `growth` times as long as `sample`. With None it is fixed.
        Any `options` take the place of the group's.
        """
        if name in self.datasets:
            self.datasets[name].resize(length, axis=0)
        else:
            expected = None if growth is None else math.ceil(growth * len(sample))
            shape = (length, *sample.shape[1:])
            self.datasets[name] = _chunked(
                self._group, name, shape, sample.dtype, expected=expected, **self._options | options
            )
        return self.datasets[name]

    def append_ragged(self, row: int, ragged: Ragged, growth: float | None) -> None:
        """Write ragged rows, of which the first becomes the archive's row number `row`."""
        offset = self._end + ragged.offset
        offset_dataset = self.sized("offset", row + len(offset), offset, growth)
        offset_dataset[row:] = offset
        for name, array in ragged.arrays.items():
            dataset = self.sized(name, self._end + len(array), array, growth)
            dataset[self._end :] = array
        self._end = int(offset[-1])


def write_header(file: h5py.File, header: Header) -> None:
    texts = [__version__, header.model, to_json(header.settings)]
    if header.batch is not None:
        texts.append(to_json(header.batch))
    file.attrs.update(zip(CHECKED_ATTRIBUTES, texts, strict=False))
    file.attrs.update(seed=header.settings["seed"], checksum=checksum_of(*texts))


def write_summary(
    file: h5py.File,
    rows: int,
    columns: Mapping[str, np.dtype],
    pieces: Iterable[Arrays],
    *,
    is_temporary: bool = False,
) -> None:
    """Write consecutive `pieces` as one table. `columns` has types wide enough for them all."""
    if sum(len(name.encode()) + _BYTES_PER_COLUMN for name in columns) > _LARGEST_TYPE_BYTES:
        raise QuasarmixError(
            f"the summary would have {len(columns):,} columns, such as {[*columns][-1]}, more than "
            "HDF5 holds in one table; give the objects' bands and instruments the same names, or "
            "write to a folder"
        )

    dtype, hdf5_type = _row_types(tuple(columns.items()))
    summary = _chunked(file, "summary", (rows,), dtype, **_compression(is_temporary))
    start = 0
    for piece in pieces:
        table = np.empty(len(piece["object_id"]), dtype)
        for name in columns:
            table[name] = piece[name]
        if len(table):
            # h5py's own slicing would translate the type anew for each piece.
            selection = summary.id.get_space()
            selection.select_hyperslab((start,), table.shape)
            summary.id.write(h5py.h5s.create_simple(table.shape), selection, table, hdf5_type)
        start += len(table)

    # xarray warns unless a scale has the summary's length; attaching it would upset astropy.
    _scale(file, "object", rows)


@lru_cache(maxsize=64)
def _row_types(columns: tuple[tuple[str, np.dtype], ...]) -> tuple[np.dtype, Any]:
    """Return numpy's and HDF5's type for a row. The parts of a batch have few different ones."""
    dtype = np.dtype([(name, _hdf5_type(kind)) for name, kind in columns])
    return dtype, h5py.h5t.py_create(dtype)


def write_index(file: h5py.File, object_ids: Array) -> None:
    """Write the IDs in sorted order with their rows, for a binary search on disk."""
    order = np.argsort(object_ids, kind="stable")
    ids = object_ids[order].view(_hdf5_type(object_ids.dtype))
    _write_array(file, "index/object_id", ids, chunk_bytes=_INDEX_CHUNK_BYTES)
    _write_array(file, "index/row", order.astype(np.int64), chunk_bytes=_INDEX_CHUNK_BYTES)


def write_inputs(file: h5py.File, inputs: Array) -> None:
    """Write the table of a batch's inputs, by which a later run knows whether they changed."""
    dtype = np.dtype([(name, _hdf5_type(inputs.dtype[name])) for name in inputs.dtype.names or ()])
    _write_array(file, "batch/inputs", inputs.view(dtype), **_COMPRESSED)


def write_check(file: h5py.File, check: Any) -> None:
    """Write the summary and the draws of a cross-check."""
    group = file.create_group("crosscheck", track_order=True)
    summary = to_json(check.summary())
    group.attrs.update(summary=summary, checksum=checksum_of(summary))
    scales: dict[str, h5py.Dataset] = {}
    for name, draws in check.posterior.items():
        dataset = group.create_dataset(name, data=draws, fletcher32=True)
        _name_dimensions(dataset, name, ("walker", "step"), scales)


def _hdf5_type(dtype: np.dtype) -> np.dtype:
    """Return the type in which to store a column, which marks any text as UTF-8."""
    return h5py.string_dtype("utf-8", dtype.itemsize) if dtype.kind == "S" else dtype


def _write_array(file: h5py.File, name: str, array: Array, **options: Any) -> None:
    """Write a whole array as a dataset in checksummed chunks."""
    dataset = _chunked(file, name, array.shape, array.dtype, **options)
    dataset[:] = array


def _chunked(
    group: h5py.Group,
    name: str,
    shape: tuple[int, ...],
    dtype: Any,
    *,
    expected: int | None = None,
    chunk_bytes: int = 64_000,
    **options: Any,
) -> h5py.Dataset:
    """Create a dataset in checksummed chunks of whole rows. With `expected` rows it can grow."""
    length = shape[0]
    if expected is not None:
        length = max(expected, 1)
        options["maxshape"] = (None, *shape[1:])
    elif 0 in shape:  # an empty dataset of fixed size cannot have chunks
        return group.create_dataset(name, shape, dtype)
    row_bytes = np.dtype(dtype).itemsize * math.prod(shape[1:])
    most_rows_in_chunk = max(chunk_bytes // row_bytes, 1)
    # The rows are shared out evenly, since even a nearly empty last chunk takes its full room.
    chunk_count = math.ceil(length / most_rows_in_chunk)
    chunks = (math.ceil(length / chunk_count), *shape[1:])
    return group.create_dataset(name, shape, dtype, chunks=chunks, fletcher32=True, **options)


def _name_dimensions(
    dataset: h5py.Dataset, name: str, leading: Sequence[str], scales: dict[str, h5py.Dataset]
) -> None:
    """Attach dimension scales, by which netCDF readers such as xarray name the axes.

    `scales` are those that the dataset's group has so far, and any new ones are added to them.
    """
    trailing = [f"{name}_dim_{axis}" for axis in range(dataset.ndim - len(leading))]
    for axis, dimension in enumerate([*leading, *trailing]):
        if dimension not in scales:
            scales[dimension] = _scale(dataset.parent, dimension, dataset.shape[axis])
        dataset.dims[axis].attach_scale(scales[dimension])


def _scale(group: h5py.Group, name: str, length: int) -> h5py.Dataset:
    """Make a dimension scale that counts from 0."""
    scale = group.create_dataset(name, data=np.arange(length, dtype=np.int64))
    scale.make_scale(name)
    return scale
