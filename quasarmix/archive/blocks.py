"""What an archive holds, whatever the model: a header, and records in blocks of columns."""

import json
import re
import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import chain, pairwise
from typing import Any, NamedTuple

import numpy as np

from quasarmix.core.arrays import Array, Arrays, Bools, Ints, encoded
from quasarmix.core.bounded_json import parse_object
from quasarmix.core.citation import OR_EARLIER
from quasarmix.core.exceptions import QuasarmixError
from quasarmix.core.records import Record, Row

FORMAT = "quasarmix"
FORMAT_VERSION = 2
#: The attributes of a file that its own `checksum` covers, in order. Saved fits have no batch.
CHECKED_ATTRIBUTES = ("quasarmix_version", "model", "settings", "batch")
#: The key of a header's `batch` that says "update" or "merge", if either made the archive.
MADE_BY = "made_by"
_ENCODER = json.JSONEncoder(separators=(",", ":"), default=lambda value: value.tolist())


@dataclass(frozen=True)
class Header:
    """What applies to a whole archive."""

    #: The name of a `Model`.
    model: str
    #: Plain data, with the ``seed``.
    settings: dict[str, Any]
    #: The inputs and reading options of a batch; None for saved fits.
    batch: dict[str, Any] | None = None
    #: The release that wrote the file, if this header was read from one.
    version: str = field(default="", compare=False)

    def of_batch(self, key: str, default: Any = None) -> Any:
        """Return an item of `batch`, which saved fits and older archives may lack."""
        return (self.batch or {}).get(key, default)


def release_of(headers: Sequence[Header]) -> str:
    """Name the release that made the fits of some archives."""
    versions = {str(header.version or header.of_batch("version")) for header in headers}
    latest = max(versions, key=lambda text: [int(digits) for digits in re.findall(r"\d+", text)])
    # An update or a merge keeps the fits that it was given.
    is_mixed = len(versions) > 1 or any(header.of_batch(MADE_BY) for header in headers)
    return latest + OR_EARLIER if is_mixed else latest


@dataclass(frozen=True)
class StoredCheck:
    """A cross-check as it was saved: emcee's draws, of shape (walker, step), and its summary."""

    posterior: Arrays = field(repr=False)
    _summary: dict[str, Any]

    def summary(self) -> dict[str, Any]:
        """Return what `CrossCheck.summary` returned."""
        return dict(self._summary)


class Ragged(NamedTuple):
    """Rows of different lengths, stored end to end.

    Row i has the elements ``offset[i]:offset[i + 1]`` of each of the `arrays`.
    """

    offset: Ints
    arrays: Arrays

    @classmethod
    def of(cls, rows: Sequence[Mapping[str, Array]]) -> "Ragged":
        """Join rows that each have the same arrays, or no arrays at all."""
        lengths = [len(next(iter(row.values()), ())) for row in rows]
        filled = [row for row in rows if row]
        names = filled[0] if filled else ()
        arrays = {name: np.concatenate([row[name] for row in filled]) for name in names}
        return cls(np.cumsum([0, *lengths], dtype=np.int64), arrays)

    def row(self, row: int) -> Arrays:
        start, stop = self.offset[row : row + 2]
        return {name: array[start:stop].copy() for name, array in self.arrays.items()}

    def take(self, rows: Ints) -> "Ragged":
        """Return only these rows."""
        lengths = np.diff(self.offset)[rows]
        offset = np.concatenate([[0], np.cumsum(lengths)])
        # All the elements of a row move by the same distance.
        shifts = self.offset[rows] - offset[:-1]
        elements = np.repeat(shifts, lengths) + np.arange(offset[-1])
        return Ragged(offset, {name: array[elements] for name, array in self.arrays.items()})

    @classmethod
    def joined(cls, pieces: Sequence["Ragged"]) -> "Ragged":
        """Join one or more pieces that have the same arrays."""
        lengths = np.concatenate([[0], *(np.diff(piece.offset) for piece in pieces)])
        arrays = {
            name: np.concatenate([piece.arrays[name] for piece in pieces])
            for name in pieces[0].arrays
        }
        return cls(np.cumsum(lengths), arrays)

    @classmethod
    def of_texts(cls, texts: Sequence[bytes]) -> "Ragged":
        """Return a row for each text, with its bytes in the one array ``json``."""
        offset = np.cumsum([0, *map(len, texts)], dtype=np.int64)
        return cls(offset, {"json": np.frombuffer(b"".join(texts), np.uint8)})

    def texts(self) -> list[bytes]:
        """Reverse `of_texts`."""
        whole = self.arrays["json"].tobytes()
        return [whole[start:stop] for start, stop in pairwise(self.offset.tolist())]


class Block(NamedTuple):
    """Consecutive records as columns, the form in which they travel, are written and are read."""

    #: Text columns are UTF-8 bytes.
    summary: Arrays
    #: Of shape (row, chain, draw, ...); NaN in the rows that have no draws.
    posterior: Arrays
    #: The epochs of each row.
    data: Ragged
    #: The JSON text of each row.
    details: Ragged

    @classmethod
    def of(cls, records: Sequence[Record]) -> "Block":
        rows = [record.summary for record in records]
        names = dict.fromkeys(chain.from_iterable(rows))
        cells_of_rows = [tuple(map(row.get, names)) for row in rows]
        columns = map(_column, zip(*cells_of_rows, strict=True))
        summary = dict(zip(names, columns, strict=True))

        posterior: Arrays = {}
        for row, record in enumerate(records):
            for name, draws in record.posterior.items():
                if name not in posterior:
                    posterior[name] = np.full((len(records), *draws.shape), np.nan)
                posterior[name][row] = draws

        texts = [to_json(record.details).encode() if record.details else b"" for record in records]
        data = Ragged.of([record.data for record in records])
        return cls(summary, posterior, data, Ragged.of_texts(texts))

    @classmethod
    def empty(cls, like: Row) -> "Block":
        """Return no rows, with the columns of `like`."""
        summary = {name: _column([cell])[:0] for name, cell in like.items()}
        return cls(summary, {}, Ragged.of([]), Ragged.of([]))

    @property
    def fitted(self) -> Bools:
        return self.summary["status"] == b"ok"

    def record(self, row: int) -> Record:
        """Return one row. If it was not fitted, the record has only its summary."""
        summary = {}
        for name, column in self.summary.items():
            cell = column[row].item()
            summary[name] = cell.decode() if isinstance(cell, bytes) else cell
        if summary["status"] != "ok":
            return Record(summary)
        posterior = {name: draws[row].copy() for name, draws in self.posterior.items()}
        details = parse_object(self.details.row(row)["json"].tobytes() or b"{}")
        return Record(summary, posterior, self.data.row(row), details)


def to_json(data: Any) -> str:
    """Write plain data, in which numpy's numbers and arrays may stand, without spaces."""
    return _ENCODER.encode(data)


def checksum_of(*values: Any) -> int:
    """Return the CRC-32 of values written as text, a line each, for what HDF5 leaves unchecked."""
    return zlib.crc32("\n".join(map(str, values)).encode(errors="replace"))


def column_types(summary: Arrays) -> dict[str, np.dtype]:
    return {name: column.dtype for name, column in summary.items()}


def common_columns(tables: Sequence[Mapping[str, np.dtype]]) -> dict[str, np.dtype]:
    """Return, for each column of any of the `tables`, a type that holds its values in all of them.

    A numeric column that some table lacks becomes a float, so that its blanks can be NaN.
    """
    common: dict[str, np.dtype] = {}
    for table in tables:
        for name, dtype in table.items():
            common[name] = np.promote_types(common.get(name, dtype), dtype)
    for name, dtype in common.items():
        if dtype.kind != "S" and not all(name in table for table in tables):
            common[name] = np.promote_types(dtype, np.float64)
    return common


def blank(dtype: np.dtype, length: int) -> Array:
    """Return a column of missing values: empty text, or NaN."""
    return np.full(length, np.nan, dtype) if dtype.kind == "f" else np.zeros(length, dtype)


def _column(cells: Sequence[Any]) -> Array:
    """Return cells as an array of UTF-8 text or of numbers. None stands for a missing cell."""
    first_value = next((cell for cell in cells if cell is not None), None)
    if isinstance(first_value, str):
        return encoded(cell or "" for cell in cells)
    column = np.array(cells)
    if column.dtype.kind == "O":
        column = np.array([np.nan if cell is None else cell for cell in cells])
    if column.dtype.kind not in "biuf" or column.ndim != 1:
        raise QuasarmixError(f"a summary holds text and numbers, not {cells[0]!r}")
    return column
