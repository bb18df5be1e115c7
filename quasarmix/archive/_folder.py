"""An archive that is a folder of parts, read as if it were one file."""

import json
from bisect import bisect_right
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass
from functools import cached_property
from itertools import accumulate
from pathlib import Path

import numpy as np

from quasarmix.core.arrays import Array, Arrays
from quasarmix.core.exceptions import QuasarmixError
from quasarmix.core.files import atomic_write
from quasarmix.models import MODELS
from ._blocks import FORMAT, FORMAT_VERSION, Block, Header, blank, common_columns
from ._read import BLOCK_BYTES, ArchiveFile, OwnFile, check_format

MANIFEST = "archive.json"


def parts_folder(file: Path) -> Path:
    """Where a batch keeps its parts until it merges them into `file`."""
    return file.with_name(file.name + ".parts")


@dataclass(frozen=True)
class Manifest:
    """Says which files of a folder make up the archive."""

    header: Header
    #: In the name of each file of one run, so that a run can be replaced in a single step.
    run: str
    #: The rows of each part by its name, once the run is complete.
    parts: dict[str, int] | None = None
    #: A digest of how the batch cut its inputs into parts.
    plan: str = ""

    @classmethod
    def read(cls, path: Path) -> "Manifest":
        try:
            plain = json.loads(path.read_bytes())
            check_format(path, plain, "a JSON file")
            header = Header(plain["model"], plain["settings"], plain["batch"])
            return cls(header, plain["run"], plain["parts"], plain["plan"])
        except QuasarmixError:
            raise
        except (OSError, ValueError, KeyError, AttributeError) as error:
            raise QuasarmixError(f"{path} is damaged and cannot be read: {error}") from error

    def write(self, path: Path) -> None:
        plain = {"format": FORMAT, "format_version": FORMAT_VERSION, **asdict(self.header)}
        plain |= {"run": self.run, "plan": self.plan, "parts": self.parts}
        with atomic_write(path) as temporary:
            temporary.write_text(json.dumps(plain, indent=1))

    def part_name(self, number: int) -> str:
        return f"part-{self.run}-{number:08d}.h5"

    @property
    def index_name(self) -> str:
        return f"index-{self.run}.h5"

    @property
    def inputs_name(self) -> str:
        return f"inputs-{self.run}.h5"

    def written(self, folder: Path) -> list[str]:
        """Return the names of the parts that are in `folder` now, in order."""
        return sorted(path.name for path in folder.glob(f"part-{self.run}-*.h5"))


class ArchiveFolder:
    """The parts that a folder held when it was opened. At most one is open at a time."""

    def __init__(self, path: Path, manifest: Manifest | None = None) -> None:
        if manifest is None and not (path / MANIFEST).is_file():
            raise QuasarmixError(f"{path} is a folder with no {MANIFEST}, not a quasarmix archive")
        self.path = path
        self.manifest = manifest or Manifest.read(path / MANIFEST)
        self.header = self.manifest.header
        self._folder = path.absolute()
        self._open: ArchiveFile | None = None
        parts = self.manifest.parts
        self.names = self.manifest.written(path) if parts is None else list(parts)
        sizes = [rows for rows, _ in self._tables] if parts is None else parts.values()
        self.starts = [0, *accumulate(sizes)]
        self.rows = self.starts[-1]

    @cached_property
    def columns(self) -> dict[str, np.dtype]:
        always = dict.fromkeys(("object_id", "band", "status", "message", "flags"), np.dtype("S1"))
        return common_columns([columns for _, columns in self._tables]) or always

    @cached_property
    def draw_shapes(self) -> dict[str, tuple[int, ...]]:
        shapes = (self.part(number).draw_shapes for number in range(len(self.names)))
        if getattr(MODELS.get(self.header.model), "own_prefixes", ()):  # which differ by part
            return {name: shape for each in shapes for name, shape in each.items()}
        return next(filter(None, shapes), {})

    def rows_of(self, object_id: bytes) -> list[int]:
        if self.manifest.parts is None:
            return np.flatnonzero(self.object_ids == object_id).tolist()
        with OwnFile(self._folder / self.manifest.index_name) as index:
            return index.rows_of(object_id)

    def summary(self, names: Sequence[str], start: int, stop: int) -> Arrays:
        spans = [
            (part.summary(names, first, last), last - first)
            for part, first, last in self._spans(start, stop)
        ]
        if not spans:
            return {name: blank(self.columns[name], 0) for name in names}
        types = common_columns([{n: c.dtype for n, c in found.items()} for found, _ in spans])
        joined = {}
        for name in names:
            dtype = types[name] if name in types else self.columns[name]
            joined[name] = np.concatenate(
                [found[name] if name in found else blank(dtype, rows) for found, rows in spans]
            )
        return joined

    def posterior(self, name: str, start: int, stop: int) -> Array:
        draws = np.full((stop - start, *self.draw_shapes[name]), np.nan)
        row = 0
        for part, first, last in self._spans(start, stop):
            if name in part.draw_shapes:  # a part has only the draws of its own fits
                draws[row : row + last - first] = part.posterior(name, first, last)
            row += last - first
        return draws

    def block(self, start: int, stop: int) -> Block:
        """Return rows that lie within one part."""
        ((part, first, last),) = self._spans(start, stop)
        return part.block(first, last)

    def blocks(self, size: int = BLOCK_BYTES) -> Iterator[Block]:
        for number in range(len(self.names)):
            with self._opened(number) as part:
                yield from part.blocks(size)

    def cross_check(self) -> None:
        return None

    def number_of(self, row: int) -> int:
        """Return which part holds a row."""
        return bisect_right(self.starts, row) - 1

    def part(self, number: int) -> ArchiveFile:
        if self._open is None or self._open.path.name != self.names[number]:
            self.close()
            self._open = self._opened(number)
        return self._open

    def close(self) -> None:
        if self._open is not None:
            self._open.close()
            self._open = None

    @cached_property
    def keys(self) -> Arrays:
        """The ID and band of each row, from one pass over the parts."""
        return self.summary(["object_id", "band"], 0, self.rows)

    @property
    def object_ids(self) -> Array:
        return self.keys["object_id"]

    @cached_property
    def _tables(self) -> list[tuple[int, dict[str, np.dtype]]]:
        """The rows and columns of each part's summary."""
        return [(part.rows, part.columns) for part in map(self.part, range(len(self.names)))]

    def _opened(self, number: int) -> ArchiveFile:
        path = self._folder / self.names[number]
        if not path.exists():
            raise QuasarmixError(
                f"{self.path} lacks its part {path.name}. If its batch has just finished, open "
                "the output anew; otherwise run the batch again to restore the part"
            )
        return ArchiveFile(path)

    def _spans(self, start: int, stop: int) -> Iterator[tuple[ArchiveFile, int, int]]:
        """Yield each part that holds some of the rows, with its own range of them."""
        while start < stop:
            number = self.number_of(start)
            origin, end = self.starts[number], min(self.starts[number + 1], stop)
            yield self.part(number), start - origin, end - origin
            start = end
