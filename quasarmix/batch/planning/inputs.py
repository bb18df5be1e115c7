"""What the user gave, as files and spooled curves, with a record by which to know it again."""

import glob
import hashlib
import os
import stat
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import partial
from itertools import groupby
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from quasarmix.archive import MANIFEST, is_readable
from quasarmix.core.arguments import replaced
from quasarmix.core.arrays import Array, encoded, utf8
from quasarmix.core.exceptions import QuasarmixError
from quasarmix.core.files import as_path
from quasarmix.core.records import Entry, Rejected
from quasarmix.lightcurve import LightCurve
from quasarmix.photometry import ReadOptions, curves_from_table
from .hats import Catalogues
from .pieces import Packer, Planned, entries_of

_LIST_MARK = "@"
_LIST_SUFFIXES = (".txt", ".lst", ".lis", ".list", "")
# What writers of Parquet data sets leave beside the partitions.
_BOOKKEEPING = {"_SUCCESS", "_metadata", "_common_metadata"}
_OF_REJECTED = ("object_id", "band", "status", "message", "source")
_IN_MEMORY, CATALOGUE = "the data in memory", "the catalogue"


class Described(NamedTuple):
    """What an archive records of one input."""

    name: str
    size: int
    #: A file's time of modification, or else a digest of content.
    stamp: str
    #: When the system last saw the file change, which no program can set; 0 if it is not known.
    changed: int = 0


def input_table(inputs: Sequence[Described]) -> Array:
    """Return the rows as an archive holds them."""
    names, sizes, stamps, changes = zip(*inputs, strict=True)
    columns = [
        encoded(names),
        np.array(sizes, np.int64),
        encoded(stamps),
        np.array(changes, np.int64),
    ]
    dtype = np.dtype({"names": Described._fields, "formats": [each.dtype for each in columns]})
    return np.asarray(np.rec.fromarrays(columns, dtype=dtype))


def inputs_in(table: Array) -> list[Described]:
    """Reverse `input_table`. Not every archive has the column ``changed``."""
    return [
        Described(name.decode(), size, stamp.decode(), *rest[:1])
        for name, size, stamp, *rest in table.tolist()
    ]


class InputFile(NamedTuple):
    path: str
    #: -1 for a file that is listed but cannot be found.
    size: int
    modified: int
    #: The folder that was given, if the file was found in one.
    folder: str
    changed: int = 0

    def described(self) -> Described:
        # As the name comes back from an archive.
        return Described(utf8(self.path).decode(), self.size, str(self.modified), self.changed)


class Inputs:
    """The inputs in order: files, and pieces of curves that came from memory."""

    def __init__(
        self, given: Any, options: ReadOptions, packer: Packer, *, output: Path, skipped: list[Any]
    ) -> None:
        self._options, self._shard = options, packer.shard
        self._output = _inode(output.stat()) if output.exists() else None
        self._skipped = {_inode(as_path("a file", path).stat()) for path in skipped}
        self._seen: set[str] = set()
        self._digest = hashlib.sha256()
        self._has_curves = False
        self._catalogues = Catalogues()
        #: Partitions of margin caches, which are inputs only if nothing else is.
        self._copies: list[InputFile] = []
        self.items: list[InputFile | Planned] = []
        for are_paths, group in groupby(_each(given), _is_path):
            if are_paths:
                self.items += [file for path in group for file in self._files(path)]
            else:
                self.items += packer.spool(e for each in group for e in self._entries(each))
        self.items = self.items or [*self._copies]
        if not (self.items or self._has_curves):
            band = f" in band {options.band}" if options.band else ""
            raise QuasarmixError(f"there are no light curves{band} to fit")

    @property
    def files(self) -> list[InputFile]:
        return [item for item in self.items if isinstance(item, InputFile)]

    def described(self, catalog_digest: str | None) -> list[Described]:
        rows = [file.described() for file in self.files]
        if self._has_curves:
            curves = sum(item.count for item in self.items if isinstance(item, Planned))
            curves *= self._shard.is_whole  # all shards of a batch describe their inputs alike
            rows.append(Described(_IN_MEMORY, curves, self._digest.hexdigest()[:16]))
        if catalog_digest:
            rows.append(Described(CATALOGUE, 0, catalog_digest))
        return rows

    def _files(self, given: Any) -> Iterator[InputFile]:
        path = as_path("an input", given)
        if str(path).startswith(_LIST_MARK) and not path.exists():
            paths = _listed(as_path("the list", str(path).removeprefix(_LIST_MARK)))
        else:
            paths = _listed(path) if _looks_like_list(path) else _matches(path)
        if not paths:
            raise QuasarmixError(f"there is no file or folder {given}")
        for each in paths:
            name = os.path.abspath(each)  # noqa: PTH100 (a link keeps its own name, which is its ID)
            if not Path(name).is_dir():
                yield from self._new(name, "", is_found=each != path)
                continue
            found = sorted(_walk(name, set()))
            if not found and paths == [path]:
                raise QuasarmixError(f"the folder {given} has no files")
            for file in found:
                yield from self._new(file, name, is_found=True)

    def _new(self, path: str, folder: str, *, is_found: bool) -> Iterator[InputFile]:
        """Yield the file, unless it was given already, or a search found the run's own."""
        role = self._catalogues.role(path)
        if path in self._seen or (role == "about" and is_found):
            return
        if is_found and not self._shard.is_whole and _is_of_an_archive(Path(path)):
            return  # another shard's output
        self._seen.add(path)
        try:
            status = os.stat(path)  # noqa: PTH116 (there may be millions)
        except OSError:
            yield InputFile(path, -1, 0, folder)
            return
        if not stat.S_ISREG(status.st_mode):
            raise QuasarmixError(f"{path} is a pipe or device; a batch needs regular files")
        if is_found and _inode(status) in self._skipped:
            return
        if _inode(status) == self._output:
            raise QuasarmixError(f"{path} is both an input and the output; choose another output")
        file = InputFile(path, status.st_size, status.st_mtime_ns, folder, status.st_ctime_ns)
        if role == "copy":
            self._copies.append(file)
        else:
            yield file

    def _entries(self, given: Any) -> Iterator[Entry]:
        band = self._options.band
        if isinstance(given, LightCurve):
            named = replaced(given, band=band) if band and not given.band else given
            entries: list[Entry] = [named] if band in (None, "", named.band) else []
        elif _is_table(given):
            source = "a table in memory"
            reader = partial(curves_from_table, given, self._options, source=source, default_id="")
            entries = entries_of(reader, partial(Rejected, "", band or "", source=source))
        else:
            raise QuasarmixError(
                f"an input must be a path, a table or a LightCurve, not {type(given).__name__}"
            )
        for entry in entries:
            self._has_curves = True
            self._digest.update(_content(entry, is_whole_object=self._options.keeps_instruments))
            yield entry


def _is_of_an_archive(path: Path) -> bool:
    if path.name != MANIFEST and path.suffix != ".h5":
        return False
    return path.parent.suffix == ".parts" or path.with_name(MANIFEST).exists() or is_readable(path)


def _inode(status: os.stat_result) -> tuple[int, int]:
    return status.st_dev, status.st_ino


def _content(entry: Entry, *, is_whole_object: bool) -> bytes:
    if isinstance(entry, Rejected):
        # Archives hold digests of this very text, so it must not follow the fields of the class.
        cells = (f"{name}={getattr(entry, name)!r}" for name in _OF_REJECTED)
        return utf8(f"Rejected({', '.join(cells)})")
    names = utf8(repr((entry.object_id, entry.band, entry.unit, entry.redshift, len(entry))))
    names += utf8("\0".join(np.ravel(entry.instrument).tolist())) if is_whole_object else b""
    return names + b"".join(a.tobytes() for a in (entry.time, entry.value, entry.error, entry.rows))


def _is_path(given: Any) -> bool:
    return isinstance(given, str | os.PathLike)


def _is_table(given: Any) -> bool:
    if isinstance(given, Mapping):
        return not any(isinstance(value, LightCurve) for value in given.values())
    return hasattr(given, "columns") or bool(getattr(getattr(given, "dtype", None), "names", None))


def _each(given: Any) -> Iterable[Any]:
    if _is_path(given) or _is_table(given) or not isinstance(given, Iterable):
        return [given]
    if isinstance(given, Mapping):
        raise QuasarmixError("give a dict's values(), each light curve with its own object_id")
    return given


def _matches(path: Path) -> list[Path]:
    if os.path.lexists(path):
        return [path]
    return [Path(name) for name in sorted(glob.glob(str(path), recursive=True))]  # noqa: PTH207


def _looks_like_list(path: Path) -> bool:
    """Whether this is a text file whose first line is the path of another file."""
    if path.suffix.lower() not in _LIST_SUFFIXES or not path.is_file():
        return False
    try:
        with path.open("rb") as stream:
            first = next(_lines(stream.read(8192)), None)
        return first is not None and (first.exists() or (path.parent / first).exists())
    except (OSError, ValueError):
        return False


def _lines(content: bytes) -> Iterator[Path]:
    lines = (line.strip() for line in os.fsdecode(content).removeprefix("\ufeff").splitlines())
    return (as_path("a line", line) for line in lines if line and not line.startswith("#"))


def _listed(path: Path) -> list[Path]:
    """Return a list file's paths, taken from its own folder or else from the working one."""
    try:
        content = path.read_bytes()
    except OSError as error:
        raise QuasarmixError(f"cannot read the list {path}: {error.strerror}") from error
    if b"\0" in content or not (lines := list(_lines(content))):
        raise QuasarmixError(f"{path} is not a list of paths, one on each line")
    return [
        match
        for line in lines
        for match in _matches(path.parent / line) or _matches(line) or [path.parent / line]
    ]


def _walk(folder: str, visited: set[str]) -> Iterator[str]:
    """Yield the files below a folder, less hidden ones. Links are followed, each folder once."""
    if (real := os.path.realpath(folder)) in visited:
        return
    visited.add(real)
    try:
        with os.scandir(folder) as listing:
            entries = sorted(listing, key=lambda entry: entry.name)
    except OSError as error:
        raise QuasarmixError(f"cannot list the folder {folder}: {error.strerror}") from error
    for entry in entries:
        if entry.name.startswith(".") or entry.name in _BOOKKEEPING:
            continue
        if entry.is_dir():
            yield from _walk(entry.path, visited)
        else:
            yield entry.path
