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
    return sum(path.stat().st_size for path in paths if path.exists()) // 10**6


def _folder_faults(folder: Path, *, shown: bool) -> Iterator[str]:
    manifest = Manifest.read(folder / MANIFEST)
    sizes = manifest.parts or dict.fromkeys(manifest.written(folder), -1)
    ids: list[Array | None] = []
    total = _megabytes([folder / name for name in sizes])
    with Progress("Verifying", total, unit="MB", shown=shown) as bar:
        for name, rows in sizes.items():
            part = _Inspection(folder / name, bar)
            yield from part.archive_faults()
            ids.append(part.ids)
            if part.ids is not None and rows not in (-1, len(part.ids)):
                ids[-1] = None
                yield f"{folder / name} has {len(part.ids):,} rows, but {MANIFEST} says {rows:,}"
        yield from _Inspection(folder / manifest.inputs_name, bar).faults(OwnFile.inputs)
        if manifest.parts is None:
            yield f"the batch in {folder} has not finished"
            return
        index = _Inspection(folder / manifest.index_name, bar)
        if ids and all(each is not None for each in ids):
            index.ids = np.concatenate(ids)  # type: ignore[arg-type]
        yield from index.faults(lambda file: None)


class _Inspection:
    """The reading of one file."""

    def __init__(self, path: Path, bar: Progress) -> None:
        self._path, self._bar, self._bytes = path, bar, 0
        #: Each row's ID, if they can be read.
        self.ids: Array | None = None

    def archive_faults(self) -> list[str]:
        def use(file: Any) -> None:
            with suppress(DamagedError):  # the summary's own turn will come
                self.ids = file.summary(["object_id"], 0, file.rows)["object_id"]
            _ = file.header, file.cross_check()

        # The details are parsed last, as a damaged dataset of them is named more exactly above.
        return self.faults(use, ArchiveFile) or self._faults_of_details()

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
        """Return the faults of every dataset, and any that `use` meets."""
        faults = []
        try:
            with closing(kind(self._path)) as file:
                try:
                    use(file)
                except QuasarmixError as error:
                    faults.append(str(error))
                faults += [f"{self._path}: {fault}" for fault in self._within(file._file)]
        except QuasarmixError as error:
            faults.append(str(error))
        return faults

    def _within(self, group: h5py.Group, name: str = "") -> Iterator[str]:
        """Yield the faults of a group's member, or of the group itself."""
        path = f"{group.name}/{name}".strip("/")
        try:
            item = group[name] if name else group
            dict(item.attrs)
            if isinstance(item, h5py.Group):
                for member in list(item):
                    yield from self._within(item, member)
            elif len(rows := self._bad_rows(item)):
                yield f"{path} is damaged{self._where(item, rows)}"
            elif fault := self._inconsistency(item, path):
                yield f"{path} {fault}"
        except _HDF5_ERRORS as error:
            yield f"{path or 'the root group'} cannot be read: {error}"

    def _bad_rows(self, dataset: h5py.Dataset) -> Ints:
        """Return the rows of each chunk that fails its checksum."""
        length, chunk = len(dataset), (dataset.chunks or dataset.shape)[0] or 1
        chunk_bytes = max(dataset.nbytes * chunk // max(length, 1), 1)
        step, bad = chunk * max(_BYTES_AT_ONCE // chunk_bytes, 1), []
        for start in range(0, length, step):
            if not _is_sound(dataset, start, start + step):
                firsts = range(start, min(start + step, length), chunk)
                bad += [at for at in firsts if not _is_sound(dataset, at, at + chunk)]
            before = self._bytes // 10**6
            self._bytes += dataset.id.get_storage_size() * min(step, length - start) // length
            self._bar.advance(self._bytes // 10**6 - before)
        rows = (np.array(bad, dtype=np.int64)[:, None] + np.arange(chunk)).ravel()
        return rows[rows < length]

    def _where(self, dataset: h5py.Dataset, rows: Ints) -> str:
        """Name the objects that have some of these elements."""
        group, name = dataset.parent.name, dataset.name
        with suppress(*_HDF5_ERRORS):
            if group in ("/data", "/details"):
                if not name.endswith("/offset"):
                    rows = np.searchsorted(dataset.parent["offset"][()], rows, side="right") - 1
            elif name != "/summary" and not (group == "/posterior" and dataset.ndim > 1):
                return ""
            ids = _ids_by_index(dataset.file) if self.ids is None else self.ids
            names = decoded(ids[np.unique(rows[rows < len(ids)])]).tolist()
            return f" in {len(names):,} of {len(ids):,} rows: {listed(names)}"
        return ""

    def _inconsistency(self, dataset: h5py.Dataset, path: str) -> str:
        """Check what has no checksum in some files, by what it must hold."""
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
    return dataset.name != "/data/error" or bool(values.any())


def _ids_by_index(file: h5py.File) -> Array:
    return file["index/object_id"][()][np.argsort(file["index/row"][()])]
