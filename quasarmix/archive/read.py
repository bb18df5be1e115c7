"""One HDF5 file, read lazily."""

import math
import os
from bisect import bisect_left, bisect_right
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import cached_property, lru_cache
from pathlib import Path
from typing import Any, NamedTuple, Self

import h5py
import numpy as np

from quasarmix.core.arrays import Array, Arrays, narrowed
from quasarmix.core.bounded_json import check_limits, check_size, parse_object
from quasarmix.core.exceptions import QuasarmixError
from quasarmix.core.open_files import register_reader
from quasarmix.tables import open_hdf5
from .blocks import (
    CHECKED_ATTRIBUTES,
    FORMAT,
    FORMAT_VERSION,
    Block,
    Header,
    Ragged,
    StoredCheck,
    checksum_of,
)

BLOCK_BYTES = 32_000_000
_HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_SUMMARY_ROWS_AT_ONCE = 16_384
_IDS_PER_PAGE = 1024
_MOST_ROWS_IN_BLOCK = 1024
_BYTES_PER_DRAW = 8
_AXES = ("object", "chain", "draw")


class DamagedError(QuasarmixError):
    """A file opens, but some of its content is corrupt."""

    path: Path


def damaged(path: Path, cause: object) -> DamagedError:
    damage = DamagedError(f"{path} is damaged and cannot be read: {cause}")
    damage.path = path
    return damage


@lru_cache(maxsize=64)
def _row_types(encoded_type: bytes) -> tuple[np.dtype, Any]:
    """Return numpy's and HDF5's type for a row in memory, given the type in which it is stored.

    This takes longer than opening the file, and the parts of a batch have few different types.
    """
    dtype = h5py.h5t.decode(encoded_type).dtype
    return dtype, h5py.h5t.py_create(dtype)


class _Table:
    """Reads rows of a compound dataset through h5py's low-level interface.

    h5py's own slicing translates the dataset's type anew each time, which takes 0.5 ms.
    """

    def __init__(self, dataset: h5py.Dataset) -> None:
        self.dtype, self._type = _row_types(dataset.id.get_type().encode())
        self.length = len(dataset)
        self._id = dataset.id

    def rows(self, start: int, stop: int) -> Array:
        count = max(min(stop, self.length) - start, 0)
        table = np.zeros(count, self.dtype)
        if len(table):
            selection = self._id.get_space()
            selection.select_hyperslab((start,), table.shape)
            self._id.read(h5py.h5s.create_simple(table.shape), selection, table, self._type)
        return table


class _RaggedGroup(NamedTuple):
    """The datasets that store a `Ragged`."""

    offset: h5py.Dataset
    arrays: dict[str, h5py.Dataset]


class OwnFile:
    """An open HDF5 file in a version of our format that we can read."""

    def __init__(self, path: Path) -> None:
        self.path = path
        #: Whether it was closed because its file had to be replaced or removed.
        self.is_released = False
        self._file = _open_hdf5(path)
        register_reader(self, path)
        try:
            with self._reading():
                check_format(path, self._file.attrs, "an HDF5 file")
        except BaseException:
            self.close()
            raise

    def rows_of(self, object_id: bytes) -> list[int]:
        """Return the rows that have this ID, from a binary search of the index."""
        with self._reading():
            ids, id_rows = self._index
            # A read costs the same for one ID or a page, so only the pages are searched on disk.
            later_pages = range(_IDS_PER_PAGE, len(ids), _IDS_PER_PAGE)
            first_page = bisect_left(later_pages, object_id, key=ids.__getitem__)

            rows: list[int] = []
            for start in range(first_page * _IDS_PER_PAGE, len(ids), _IDS_PER_PAGE):
                page = ids[start : start + _IDS_PER_PAGE].tolist()
                low = bisect_left(page, object_id)
                high = bisect_right(page, object_id)
                if low < high:
                    rows += id_rows[start + low : start + high].tolist()
                if high < len(page):  # otherwise the ID may go on in the next page
                    break
            return rows

    def inputs(self) -> Array:
        """Return the name, size and stamps of each input of a batch."""
        with self._reading():
            if "batch" not in self._file:
                raise QuasarmixError(f"{self.path} is one part of a batch")
            return self._file["batch/inputs"][()]

    def close(self) -> None:
        self._file.close()

    def release(self) -> None:
        """Close the file so that it can be replaced or removed, and remember why."""
        if self._file:
            self.is_released = True
            self.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *failure: object) -> None:
        self.close()

    @cached_property
    def _index(self) -> tuple[h5py.Dataset, h5py.Dataset]:
        return self._file["index/object_id"], self._file["index/row"]

    @contextmanager
    def _reading(self) -> Iterator[None]:
        """Refuse to read a closed file, and report any error of h5py as damage."""
        if self.is_released:
            raise QuasarmixError(
                f"{self.path} was closed so that it could be replaced, which this system does not "
                "allow while a file is open; open the archive again"
            )
        if not self._file:
            raise QuasarmixError(f"the archive {self.path} is closed")
        try:
            yield
        except QuasarmixError:
            raise
        except (OSError, LookupError, RuntimeError, ValueError) as error:
            raise damaged(self.path, error) from error


class ArchiveFile(OwnFile):
    """A whole archive, or one part of a batch."""

    @cached_property
    def header(self) -> Header:
        with self._reading():
            attrs = self._checked(self._file, CHECKED_ATTRIBUTES, "settings")
            batch = parse_object(attrs["batch"]) if "batch" in attrs else None
            version = str(attrs.get("quasarmix_version", ""))
            return Header(attrs["model"], parse_object(attrs["settings"]), batch, version)

    @cached_property
    def rows(self) -> int:
        return self._summary.length

    @cached_property
    def columns(self) -> dict[str, np.dtype]:
        return self._stored_columns

    @cached_property
    def draw_shapes(self) -> dict[str, tuple[int, ...]]:
        with self._reading():
            return {name: dataset.shape[1:] for name, dataset in self._posterior.items()}

    def summary(self, names: Sequence[str], start: int, stop: int) -> Arrays:
        """Return those of the named columns that the file has."""
        pieces: dict[str, list[Array]] = {
            name: [] for name in names if name in self._stored_columns
        }
        with self._reading():
            # Even an empty range is read once, to give the columns their types.
            for first in range(start, max(stop, start + 1), _SUMMARY_ROWS_AT_ONCE):
                table = self._summary.rows(first, min(first + _SUMMARY_ROWS_AT_ONCE, stop))
                for name, column in pieces.items():
                    cells = table[name]
                    column.append(narrowed(cells) if cells.dtype.kind == "S" else cells.copy())
        return {name: np.concatenate(column) for name, column in pieces.items()}

    def posterior(self, name: str, start: int, stop: int) -> Array:
        with self._reading():
            return self._posterior[name][start:stop]

    def ragged(self, group: str, start: int, stop: int) -> Ragged:
        """Return some rows of ``data`` or ``details``."""
        offset = self.stored_offsets(group, start, stop)
        datasets = self._ragged_groups[group].arrays
        with self._reading():
            if group == "details":  # which are compressed, so a small file can hold huge ones
                check_size(np.diff(offset).max(initial=0))
            arrays = {name: dataset[offset[0] : offset[-1]] for name, dataset in datasets.items()}
            ragged = Ragged(offset - offset[0], arrays)
            if group == "details" and arrays:
                for text in ragged.texts():
                    check_limits(text.decode())
        return ragged

    def stored_offsets(self, group: str, start: int, stop: int) -> Array:
        """Return where some stored rows begin in a ragged group, and where the last one ends."""
        offsets = self._ragged_groups[group].offset
        with self._reading():
            return offsets[start : stop + 1]

    def block(self, start: int, stop: int, *, with_summary: bool = True) -> Block:
        summary = self.summary(list(self.columns), start, stop) if with_summary else {}
        posterior = {name: self.posterior(name, start, stop) for name in self._posterior}
        data = self.ragged("data", start, stop)
        details = self.ragged("details", start, stop)
        return Block(summary, posterior, data, details)

    def blocks(self, size: int = BLOCK_BYTES, *, with_summary: bool = True) -> Iterator[Block]:
        """Yield the whole file in blocks of about `size` bytes of draws."""
        row_bytes = _BYTES_PER_DRAW * sum(map(math.prod, self.draw_shapes.values()))
        rows_in_size = size // max(row_bytes, 1)
        step = min(max(rows_in_size, 1), _MOST_ROWS_IN_BLOCK)
        for start in range(0, self.rows, step):
            yield self.block(start, min(start + step, self.rows), with_summary=with_summary)

    def cross_check(self) -> StoredCheck | None:
        with self._reading():
            if "crosscheck" not in self._file:
                return None
            group = self._file["crosscheck"]
            draws = {name: item[()] for name, item in group.items() if item.ndim > 1}
            summary = self._checked(group, ["summary"], "cross-check's results")["summary"]
            return StoredCheck(draws, parse_object(summary))

    def _checked(self, group: h5py.Group, names: Sequence[str], what: str) -> dict[str, str]:
        """Return those of the named text attributes that a group has.

        HDF5 has no checksum for text, so they are compared with ours. `what` names them in errors.
        """
        attrs = group.attrs
        texts = {name: attrs[name] for name in names if name in attrs}
        if not all(isinstance(text, str | bytes) for text in texts.values()):
            raise damaged(self.path, f"its {what} are not text")
        if "checksum" in attrs and attrs["checksum"] != checksum_of(*texts.values()):
            raise damaged(self.path, f"its {what} do not match their checksum")
        return texts

    @cached_property
    def _stored_columns(self) -> dict[str, np.dtype]:
        dtype = self._summary.dtype
        return {name: np.dtype(dtype[name].str) for name in dtype.names or ()}

    @cached_property
    def _summary(self) -> _Table:
        with self._reading():
            return _Table(self._file["summary"])

    @cached_property
    def _posterior(self) -> dict[str, h5py.Dataset]:
        with self._reading():
            group = self._file["posterior"]
            # Datasets of one dimension are scales. Opening takes time, so the usual ones are
            # passed over by name.
            datasets = {name: group[name] for name in group if name not in _AXES}
            return {name: dataset for name, dataset in datasets.items() if dataset.ndim > 1}

    @cached_property
    def _ragged_groups(self) -> dict[str, _RaggedGroup]:
        groups = {}
        with self._reading():
            for name in ("data", "details"):
                group = self._file[name]
                arrays = {member: group[member] for member in group}
                offset = arrays.pop("offset")
                groups[name] = _RaggedGroup(offset, arrays)
        return groups


def check_format(path: Path, attributes: Mapping[str, Any], what: str) -> None:
    """Refuse what another program wrote, or a later quasarmix in a format unknown to this one."""
    name = attributes.get("format")
    version = attributes.get("format_version")
    if not (isinstance(name, str) and name == FORMAT and isinstance(version, int | np.integer)):
        raise QuasarmixError(f"{path} is {what}, but not a quasarmix archive")
    if version > FORMAT_VERSION:
        raise QuasarmixError(
            f"{path} has the newer format version {version}, and this quasarmix reads up to "
            f"version {FORMAT_VERSION}; upgrade quasarmix"
        )


def is_readable(path: Path) -> bool:
    """Whether a file is there, is ours and is not cut short."""
    try:
        OwnFile(path).close()
    except QuasarmixError:
        return False
    return True


def _open_hdf5(path: Path) -> h5py.File:
    """Open a file, or say whether it is missing, empty, of another kind or damaged."""
    try:
        with path.open("rb") as stream:
            start = stream.read(len(_HDF5_SIGNATURE))
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno else error
        raise QuasarmixError(f"cannot open {path}: {cause}") from error

    try:
        return open_hdf5(path)
    except OSError as error:
        failure = error
    if not start:
        raise QuasarmixError(f"{path} is empty, not a quasarmix archive") from failure
    if not _HDF5_SIGNATURE.startswith(start):
        raise QuasarmixError(f"{path} is not an HDF5 file, so not a quasarmix archive") from failure
    raise QuasarmixError(
        f"{path} is truncated or damaged, as by an interrupted copy: {failure}"
    ) from failure
