"""Lists the inputs of a batch, and describes each so that a later run can tell if it changed."""

import glob
import hashlib
import os
import stat
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import partial
from itertools import chain, groupby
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
_LIST_HEAD_BYTES = 8192
_HASHED_FIELDS_OF_REJECTED = ("object_id", "band", "status", "message", "source")
# The names under which an archive records the inputs that are not files.
_IN_MEMORY = "the data in memory"
CATALOGUE = "the catalogue"


class Described(NamedTuple):
    """What an archive records of one input."""

    name: str
    size: int
    #: A file's time of modification, or else a digest of content.
    stamp: str
    #: When the system last saw the file change, which no program can set; 0 if it is not known.
    changed: int = 0


def input_table(inputs: Sequence[Described]) -> Array:
    """Return the descriptions as the structured array that an archive holds."""
    names, sizes, stamps, changes = zip(*inputs, strict=True)
    columns = [
        encoded(names),
        np.array(sizes, np.int64),
        encoded(stamps),
        np.array(changes, np.int64),
    ]
    formats = [column.dtype for column in columns]
    dtype = np.dtype({"names": Described._fields, "formats": formats})
    return np.asarray(np.rec.fromarrays(columns, dtype=dtype))


def inputs_in(table: Array) -> list[Described]:
    """Reverse `input_table`."""
    inputs = []
    for name, size, stamp, *later_columns in table.tolist():
        changed = later_columns[0] if later_columns else 0  # not every archive has this column
        inputs.append(Described(name.decode(), size, stamp.decode(), changed))
    return inputs


class InputFile(NamedTuple):
    """A file to read, as it was when the inputs were listed. Its times are in nanoseconds."""

    path: str
    #: -1 for a file that is listed but cannot be found.
    size: int
    modified: int
    #: The folder that was given, if the file was found in one.
    folder: str
    #: As `Described.changed`.
    changed: int = 0

    def described(self) -> Described:
        stored_name = utf8(self.path).decode()  # as it will come back from an archive
        return Described(stored_name, self.size, str(self.modified), self.changed)


class Inputs:
    """The inputs in order, as `items`: files, and pieces of the curves that came from memory.

    Files that are `skipped` are passed over when a search of a folder or a pattern finds them.
    """

    def __init__(
        self, given: Any, options: ReadOptions, packer: Packer, *, output: Path, skipped: list[Any]
    ) -> None:
        self._options = options
        self._shard = packer.shard
        self._output = _inode(output.stat()) if output.exists() else None
        self._skipped = {_inode(as_path("a file", path).stat()) for path in skipped}
        self._seen: set[str] = set()
        self._digest = hashlib.sha256()
        self._has_curves = False
        self._catalogues = Catalogues()
        #: Partitions of margin caches, which are inputs only if nothing else is.
        self._copies: list[InputFile] = []
        self.items: list[InputFile | Planned] = []

        for are_paths, group in groupby(_separate_inputs(given), _is_path):
            if are_paths:
                for path in group:
                    self.items += self._files(path)
            else:
                entries = chain.from_iterable(map(self._entries, group))
                self.items += packer.spool(entries)
        if not self.items:
            self.items += self._copies
        if not (self.items or self._has_curves):
            band = f" in band {options.band}" if options.band else ""
            raise QuasarmixError(f"there are no light curves{band} to fit")

    @property
    def files(self) -> list[InputFile]:
        return [item for item in self.items if isinstance(item, InputFile)]

    def described(self, catalog_digest: str | None) -> list[Described]:
        """Return what the archive is to record of each input, and of the catalogue."""
        rows = [file.described() for file in self.files]
        if self._has_curves:
            # Shards leave the count out, since all of them must describe their inputs alike.
            count = 0
            if self._shard.is_whole:
                count = sum(item.count for item in self.items if isinstance(item, Planned))
            rows.append(Described(_IN_MEMORY, count, self._digest.hexdigest()[:16]))
        if catalog_digest:
            rows.append(Described(CATALOGUE, 0, catalog_digest))
        return rows

    def _files(self, given: Any) -> Iterator[InputFile]:
        """Yield the files that a path, a folder, a pattern or a list file stands for."""
        path = as_path("an input", given)
        matches = _expanded(path)
        if not matches:
            raise QuasarmixError(f"there is no file or folder {given}")

        for match in matches:
            name = os.path.abspath(match)  # noqa: PTH100 (a link keeps its own name, which is its ID)
            if not Path(name).is_dir():
                yield from self._admitted(name, folder="", is_found=match != path)
                continue
            files = sorted(_walk(name, set()))
            if not files and matches == [path]:
                raise QuasarmixError(f"the folder {given} has no files")
            for file in files:
                yield from self._admitted(file, folder=name, is_found=True)

    def _admitted(self, path: str, folder: str, *, is_found: bool) -> Iterator[InputFile]:
        """Yield the file if it is an input that has not been seen yet.

        `is_found` is true if a search or a list led to the file, and false if the user named it.
        A file that was found is passed over if it is an output or a catalogue's metadata.
        """
        role = self._catalogues.role(path)
        if path in self._seen or (role == "metadata" and is_found):
            return
        if is_found and not self._shard.is_whole and _is_of_an_archive(Path(path)):
            return  # another shard's output

        self._seen.add(path)
        try:
            status = os.stat(path)  # noqa: PTH116 (there may be millions)
        except OSError:
            yield InputFile(path, size=-1, modified=0, folder=folder)
            return
        if not stat.S_ISREG(status.st_mode):
            raise QuasarmixError(f"{path} is a pipe or device; a batch needs regular files")
        if is_found and _inode(status) in self._skipped:
            return
        if _inode(status) == self._output:
            raise QuasarmixError(f"{path} is both an input and the output; choose another output")

        file = InputFile(
            path,
            size=status.st_size,
            modified=status.st_mtime_ns,
            folder=folder,
            changed=status.st_ctime_ns,
        )
        if role == "copy":
            self._copies.append(file)
        else:
            yield file

    def _entries(self, given: Any) -> Iterator[Entry]:
        """Yield the entries of a curve or a table in memory, and add them to the digest."""
        band = self._options.band
        if isinstance(given, LightCurve):
            named = replaced(given, band=band) if band and not given.band else given
            entries: list[Entry] = [named] if band in (None, "", named.band) else []
        elif _is_table(given):
            source = "a table in memory"
            reader = partial(curves_from_table, given, self._options, source=source, default_id="")
            rejected = partial(Rejected, "", band or "", source=source)
            entries = entries_of(reader, rejected)
        else:
            raise QuasarmixError(
                f"an input must be a path, a table or a LightCurve, not {type(given).__name__}"
            )

        for entry in entries:
            self._has_curves = True
            self._digest.update(_content(entry, with_instruments=self._options.keeps_instruments))
            yield entry


def _is_of_an_archive(path: Path) -> bool:
    if path.name != MANIFEST and path.suffix != ".h5":
        return False
    return path.parent.suffix == ".parts" or path.with_name(MANIFEST).exists() or is_readable(path)


def _inode(status: os.stat_result) -> tuple[int, int]:
    return status.st_dev, status.st_ino


def _content(entry: Entry, *, with_instruments: bool) -> bytes:
    """Return the bytes that stand for an entry in the digest of the data in memory."""
    if isinstance(entry, Rejected):
        # Archives hold digests of this very text, so it must not follow the fields of the class.
        cells = (f"{name}={getattr(entry, name)!r}" for name in _HASHED_FIELDS_OF_REJECTED)
        return utf8(f"Rejected({', '.join(cells)})")

    labels = utf8(repr((entry.object_id, entry.band, entry.unit, entry.redshift, len(entry))))
    if with_instruments:
        labels += utf8("\0".join(np.ravel(entry.instrument).tolist()))
    arrays = (entry.time, entry.value, entry.error, entry.rows)
    return labels + b"".join(array.tobytes() for array in arrays)


def _is_path(given: Any) -> bool:
    return isinstance(given, str | os.PathLike)


def _is_table(given: Any) -> bool:
    if isinstance(given, Mapping):
        return not any(isinstance(value, LightCurve) for value in given.values())
    if hasattr(given, "columns"):
        return True
    dtype = getattr(given, "dtype", None)
    return bool(getattr(dtype, "names", None))  # a structured array


def _separate_inputs(given: Any) -> Iterable[Any]:
    """Return the inputs one by one, whether one was given or an iterable of them."""
    if _is_path(given) or _is_table(given) or not isinstance(given, Iterable):
        return [given]
    if isinstance(given, Mapping):
        raise QuasarmixError("give a dict's values(), each light curve with its own object_id")
    return given


def _expanded(path: Path) -> list[Path]:
    """Return the paths in a list file, the matches of a pattern, or else the path itself."""
    if str(path).startswith(_LIST_MARK) and not path.exists():
        return _listed(as_path("the list", str(path).removeprefix(_LIST_MARK)))
    if _looks_like_list(path):
        return _listed(path)
    return _matches(path)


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
            first = next(_lines(stream.read(_LIST_HEAD_BYTES)), None)
        return first is not None and (first.exists() or (path.parent / first).exists())
    except (OSError, ValueError):
        return False


def _lines(content: bytes) -> Iterator[Path]:
    """Yield the path on each line of a list file, less blank lines and comments."""
    text = os.fsdecode(content).removeprefix("\ufeff")  # a byte-order mark
    for line in map(str.strip, text.splitlines()):
        if line and not line.startswith("#"):
            yield as_path("a line", line)


def _listed(path: Path) -> list[Path]:
    """Return a list file's paths, taken from its own folder or else from the working one."""
    try:
        content = path.read_bytes()
    except OSError as error:
        raise QuasarmixError(f"cannot read the list {path}: {error.strerror}") from error
    is_binary = b"\0" in content
    lines = [] if is_binary else list(_lines(content))
    if not lines:
        raise QuasarmixError(f"{path} is not a list of paths, one on each line")

    paths = []
    for line in lines:
        beside_list = path.parent / line
        # A path that matches nothing stays, so that it gets a row which says so.
        paths += _matches(beside_list) or _matches(line) or [beside_list]
    return paths


def _walk(folder: str, visited: set[str]) -> Iterator[str]:
    """Yield the files below a folder, less hidden ones. Links are followed, each folder once."""
    real = os.path.realpath(folder)
    if real in visited:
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
