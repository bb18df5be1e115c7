"""CSV and other delimited text."""

import io
import operator
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from typing import Any

from quasarmix.core.arrays import Ints
from quasarmix.core.exceptions import QuasarmixError
from ..cells import Labels
from ..columns import Columns
from ..content import blocks_in, text_of
from ..limits import MAX_LINE_BYTES, line_too_long
from ..sought import Sought
from ..text.cells import RaggedRowError
from ..text.headed import Heading
from ..text.table import heading_with_ids, is_marked_epoch, read_text
from .table import gathered


@dataclass(frozen=True)
class TextTable:
    """Delimited text, whose lines are passed on under a copy of everything above them."""

    source: str
    heading: bytes
    sought: Sought
    #: The header, if its first column is the ID, which may start as a comment does.
    with_ids: Heading | None

    @classmethod
    def of(cls, path: str, sought: Sought) -> "TextTable":
        lines = list(islice(_lines(path), 1000))
        text = text_of(b"".join(lines))
        with_ids = heading_with_ids(text.split("\n"), sought)
        rows = [number for number, line in enumerate(lines) if _is_row(line, with_ids)]
        heading_rows = len(rows) - read_text(text, sought, is_excerpt=True).n_rows
        if not 0 <= heading_rows < len(rows):
            raise QuasarmixError("its first lines cannot be divided into a header and rows")
        return cls(path, b"".join(lines[: rows[heading_rows]]), sought, with_ids)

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
        lines = (line for line in _lines(self.source) if _is_row(line, self.with_ids))
        return (line for line in lines if line.strip() not in heading)

    def _chunks(self) -> Iterator[list[bytes]]:
        rows = self._rows()
        while lines := list(islice(rows, 20_000)):
            yield lines

    def _parsed(self, lines: list[bytes]) -> Columns:
        text = text_of(self.heading + b"".join(lines))
        try:
            columns = read_text(text, self.sought, is_excerpt=True)
        except RaggedRowError as error:
            row = error.number - 1 - self.heading.count(b"\n")
            if row not in range(len(lines)):
                raise
            number = operator.indexOf(_lines(self.source), lines[row]) + 1
            raise RaggedRowError.at(number, error.fault) from None
        if columns.n_rows != len(lines):
            raise QuasarmixError(
                "; ".join(["not every line below the header is a row", *columns.notes])
            )
        return columns


def _lines(path: str) -> Iterator[bytes]:
    """Yield each line with its newline, and never hold more than a block and a line."""
    unfinished = b""
    n_lines = 0
    for block in blocks_in(path):
        lines = io.BytesIO(unfinished + block).readlines()
        if len(lines[0]) > MAX_LINE_BYTES:
            raise line_too_long(n_lines + 1)
        unfinished = b"" if block.endswith(b"\n") else lines.pop()
        n_lines += len(lines)
        yield from lines
    if unfinished:
        yield unfinished


def _is_row(line: bytes, with_ids: Heading | None) -> bool:
    if line.lstrip(b' \t\r\n,;|"-=+\xef\xbb\xbf')[:1] not in b"#%!\\":
        return True
    if with_ids is None:
        return False
    # A stray carriage return ends the line too, as it does in a file that is read whole.
    return is_marked_epoch(text_of(line).partition("\n")[0], with_ids)
