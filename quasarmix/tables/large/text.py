"""CSV and other delimited text."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any

from quasarmix.core.arrays import Ints
from quasarmix.core.exceptions import QuasarmixError
from .._cells import Labels
from .._columns import Columns
from .._content import text_of, uncompressed
from .._sought import Sought
from ..text.rows import read_text
from .table import gathered


@dataclass(frozen=True)
class TextTable:
    """Delimited text, whose lines are passed on under a copy of everything above them."""

    source: str
    heading: bytes
    sought: Sought

    @classmethod
    def of(cls, path: str, sought: Sought) -> "TextTable":
        lines = list(islice(_lines(path), 1000))
        rows = [number for number, line in enumerate(lines) if _is_row(line)]
        heading_rows = len(rows) - read_text(text_of(b"".join(lines)), sought).n_rows
        return cls(path, b"".join(lines[: rows[heading_rows]]), sought)

    def has_column(self, name: str) -> bool:
        return True

    def ids(self, name: str | None) -> Iterator[Labels | int]:
        for lines in self._chunks():
            columns = self._parsed(lines)
            yield columns.labels(columns.names.index(name))

    def cargo(self) -> Iterator[Any]:
        import pyarrow as pa

        return gathered(
            pa.table({"line": pa.array(lines, pa.binary())}) for lines in self._chunks()
        )

    def seekable(self) -> bool:
        return False

    def within(self, start: int, stop: int) -> "TextTable":
        return self

    def rows(self, start: int, stop: int) -> Columns:
        return self._parsed(list(islice(self._rows(), start, stop)))

    def unpacked(self, cargo: Any, rows: Ints) -> Columns:
        return self._parsed(cargo["line"].to_pylist())

    def _rows(self) -> Iterator[bytes]:
        heading = {line.strip() for line in self.heading.splitlines()}  # again, in joined files
        lines = filter(_is_row, _lines(self.source))
        return (line for line in lines if line.strip() not in heading)

    def _chunks(self) -> Iterator[list[bytes]]:
        rows = self._rows()
        while lines := list(islice(rows, 20_000)):
            yield lines

    def _parsed(self, lines: list[bytes]) -> Columns:
        columns = read_text(text_of(self.heading + b"".join(lines)), self.sought)
        if columns.n_rows != len(lines):
            raise QuasarmixError("not every line below the header is a row")
        return columns


def _lines(path: str) -> Iterator[bytes]:
    with Path(path).open("rb") as raw:
        yield from uncompressed(raw)


def _is_row(line: bytes) -> bool:
    return line.lstrip(b' \t\r\n,;|"-=+\xef\xbb\xbf')[:1] not in b"#%!\\"
