"""Reads all of an archive, and says what is damaged."""

from collections.abc import Callable, Iterator
from contextlib import closing, suppress
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from quasarmix.core.arrays import Array, Ints, decoded
from quasarmix.core.bounded_json import parse_object
from quasarmix.core.display import listed
from quasarmix.core.exceptions import QuasarmixError
from quasarmix.core.files import PathLike, as_path
from quasarmix.core.progress import Progress
from .folder import MANIFEST, Manifest
from .read import ArchiveFile, DamagedError, OwnFile
from .union import open_store

_BYTES_AT_ONCE = 16_000_000
_ROWS_AT_ONCE = 4096
_MEGABYTE = 10**6
_HDF5_ERRORS = (OSError, LookupError, RuntimeError, ValueError, TypeError)


def verify_archive(path: PathLike, *, progress: bool = True) -> list[str]:
    """Read every checksum of an archive, and return a sentence on each thing that is damaged.

    A sentence names the file, the dataset and the objects that are affected. The list is empty
    for a sound archive.

    Parameters
    ----------
    path
        An HDF5 file, or a folder of parts.
    progress
        Whether to report on stderr.

    Raises
    ------
    QuasarmixError
        If there is no such file, or the folder is not an archive.

    Examples
    --------
    >>> import quasarmix as qm
    >>> path = getfixture("tmp_path") / "one.h5"
    >>> qm.fit_drw(qm.simulate_drw(range(0, 3000, 30), seed=1), seed=1).save(path)
    >>> verify_archive(path)
    []
    """
    path = as_path("the archive", path)
    is_folder = (path / MANIFEST).is_file()
    if not (is_folder or path.is_file()):
        open_store(path)  # which says what is wrong
    try:
        if is_folder:
            return list(_folder_faults(path, shown=progress))
        with Progress("Verifying", _megabytes([path]), unit="MB", shown=progress) as bar:
            return _Inspection(path, bar).archive_faults()
    except QuasarmixError as error:
        return [str(error)]


def _megabytes(paths: list[Path]) -> int:
    return sum(path.stat().st_size for path in paths if path.exists()) // _MEGABYTE


def _folder_faults(folder: Path, *, shown: bool) -> Iterator[str]:
    """Yield the faults of a folder's parts, of its table of inputs and of its index."""
    manifest = Manifest.read(folder / MANIFEST)
    # The manifest of an unfinished run does not say how many rows its parts have.
    expected_rows = manifest.parts or dict.fromkeys(manifest.written(folder))
    total = _megabytes([folder / name for name in expected_rows])

    with Progress("Verifying", total, unit="MB", shown=shown) as bar:
        sound_ids = []
        for name, rows in expected_rows.items():
            part = _Inspection(folder / name, bar)
            yield from part.archive_faults()
            if part.ids is None:
                continue
            if rows is None or rows == len(part.ids):
                sound_ids.append(part.ids)
            else:
                yield f"{folder / name} has {len(part.ids):,} rows, but {MANIFEST} says {rows:,}"

        yield from _Inspection(folder / manifest.inputs_name, bar).faults(OwnFile.inputs)
        if manifest.parts is None:
            yield f"the batch in {folder} has not finished"
            return

        # The index can be compared with the IDs only if those of every part are known.
        index = _Inspection(folder / manifest.index_name, bar)
        if sound_ids and len(sound_ids) == len(expected_rows):
            index.ids = np.concatenate(sound_ids)
        yield from index.faults(lambda file: None)


class _Inspection:
    """Looks for the faults of one file, and advances a progress bar as it reads."""

    def __init__(self, path: Path, bar: Progress) -> None:
        self._path = path
        self._bar = bar
        self._bytes_read = 0
        #: Each row's ID, if they can be read.
        self.ids: Array | None = None

    def archive_faults(self) -> list[str]:
        """Return the faults of a file that holds rows: a whole archive, or one part."""

        def read_ids_and_attributes(file: Any) -> None:
            with suppress(DamagedError):  # a damaged summary is reported with the other datasets
                self.ids = file.summary(["object_id"], 0, file.rows)["object_id"]
            # Reading these compares them with their checksums.
            _ = file.header
            file.cross_check()

        # The details are parsed last, since `faults` says more exactly where they are damaged.
        return self.faults(read_ids_and_attributes, ArchiveFile) or self._faults_of_details()

    def _faults_of_details(self) -> list[str]:
        try:
            with ArchiveFile(self._path) as file:
                for start in range(0, file.rows, _ROWS_AT_ONCE):
                    details = file.ragged("details", start, min(start + _ROWS_AT_ONCE, file.rows))
                    for text in filter(None, details.texts()):
                        parse_object(text)
        except QuasarmixError as error:
            return [str(error)]
        except ValueError as error:
            return [f"{self._path}: details/json is damaged: {error}"]
        return []

    def faults(self, use: Callable[[Any], object], kind: type[OwnFile] = OwnFile) -> list[str]:
        """Open the file as a `kind`, and return any error of `use` and each dataset's faults."""
        faults = []
        try:
            with closing(kind(self._path)) as file:
                try:
                    use(file)
                except QuasarmixError as error:
                    faults.append(str(error))
                faults += [f"{self._path}: {fault}" for fault in self._faults_within(file._file)]
        except QuasarmixError as error:
            faults.append(str(error))
        return faults

    def _faults_within(self, group: h5py.Group, name: str = "") -> Iterator[str]:
        """Yield the faults of a group's member, or of the group itself."""
        path = f"{group.name}/{name}".strip("/")
        try:
            item = group[name] if name else group
            dict(item.attrs)  # raises if an attribute cannot be read
            if isinstance(item, h5py.Group):
                for member in list(item):
                    yield from self._faults_within(item, member)
                return

            bad_rows = self._bad_rows(item)
            if len(bad_rows):
                yield f"{path} is damaged{self._where(item, bad_rows)}"
            elif fault := self._inconsistency(item, path):
                yield f"{path} {fault}"
        except _HDF5_ERRORS as error:
            yield f"{path or 'the root group'} cannot be read: {error}"

    def _bad_rows(self, dataset: h5py.Dataset) -> Ints:
        """Return the rows of each chunk that fails its checksum."""
        length = len(dataset)
        chunk_rows = (dataset.chunks or dataset.shape)[0] or 1
        chunk_bytes = max(dataset.nbytes * chunk_rows // max(length, 1), 1)
        step = chunk_rows * max(_BYTES_AT_ONCE // chunk_bytes, 1)

        # Many chunks are read at once, and one by one only if that fails.
        bad_starts = []
        for start in range(0, length, step):
            stop = min(start + step, length)
            if not _is_sound(dataset, start, stop):
                for chunk_start in range(start, stop, chunk_rows):
                    if not _is_sound(dataset, chunk_start, chunk_start + chunk_rows):
                        bad_starts.append(chunk_start)
            self._advance(dataset.id.get_storage_size() * (stop - start) // length)

        rows = (np.array(bad_starts, dtype=np.int64)[:, None] + np.arange(chunk_rows)).ravel()
        return rows[rows < length]

    def _advance(self, byte_count: int) -> None:
        megabytes_before = self._bytes_read // _MEGABYTE
        self._bytes_read += byte_count
        self._bar.advance(self._bytes_read // _MEGABYTE - megabytes_before)

    def _where(self, dataset: h5py.Dataset, rows: Ints) -> str:
        """Return a phrase that names the objects in some rows of a dataset, or "" if it cannot."""
        group = dataset.parent.name
        name = dataset.name
        with suppress(*_HDF5_ERRORS):
            is_ragged = group in ("/data", "/details")
            holds_draws = group == "/posterior" and dataset.ndim > 1
            if not (is_ragged or holds_draws or name == "/summary"):
                return ""
            if is_ragged and not name.endswith("/offset"):  # an object has many rows of these
                offsets = dataset.parent["offset"][()]
                rows = np.searchsorted(offsets, rows, side="right") - 1

            ids = _ids_by_index(dataset.file) if self.ids is None else self.ids
            names = decoded(ids[np.unique(rows[rows < len(ids)])]).tolist()
            return f" in {len(names):,} of {len(ids):,} rows: {listed(names)}"
        return ""

    def _inconsistency(self, dataset: h5py.Dataset, path: str) -> str:
        """Check the values of a dimension scale or an index, which may have no checksum."""
        if dataset.is_scale and not np.array_equal(dataset[()], np.arange(len(dataset))):
            return "is damaged: it does not count from 0"
        if self.ids is None or not path.startswith("index/"):
            return ""
        order = np.argsort(self.ids, kind="stable")
        expected = order if path == "index/row" else self.ids[order]
        return "" if np.array_equal(dataset[()], expected) else "does not match the summary"


def _is_sound(dataset: h5py.Dataset, start: int, stop: int) -> bool:
    try:
        values = dataset[start:stop]
    except OSError:
        return False
    # A chunk that a disk has lost reads as zeros, whose checksum is zero too.
    if dataset.parent.name == "/posterior" and values.ndim > 1:
        return bool(values.reshape(len(values), -1).any(axis=1).all())
    if dataset.name == "/data/error":
        return bool(values.any())
    return True


def _ids_by_index(file: h5py.File) -> Array:
    """Return each row's ID from the index, for a file whose summary cannot be read."""
    return file["index/object_id"][()][np.argsort(file["index/row"][()])]
