"""Large tables in CSV and other delimited text."""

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
from ..text.by_header import HeaderCandidate
from ..text.cells import RaggedRowError
from ..text.table import header_with_ids, is_marked_epoch, read_text
from .table import joined_into_chunks

_SAMPLED_LINES = 1000
_LINES_PER_CHUNK = 20_000
# These are `FILLER`'s commonest characters and UTF-8's byte-order mark, and `COMMENT_MARKS`. They
# are bytes so that lines need not be decoded.
_FILLER_BYTES = b' \t\r\n,;|"-=+\xef\xbb\xbf'
_COMMENT_BYTES = b"#%!\\"


@dataclass(frozen=True)
class TextTable:
    """A `LargeTable` of text. Any of its rows are parsed below a copy of the top of the file."""

    source: str
    #: Everything above the first row: titles, comments, the header and its units.
    top: bytes
    sought: Sought
    #: The header, if the first column holds IDs. A row may then start with a comment mark.
    id_header: HeaderCandidate | None

    @classmethod
    def of(cls, path: str, sought: Sought) -> "TextTable":
        """Find from a file's first lines where its rows start."""
        lines = list(islice(_lines(path), _SAMPLED_LINES))
        text = text_of(b"".join(lines))
        id_header = header_with_ids(text.split("\n"), sought)

        # Of the lines that could be rows, those that the parser does not count are at the top.
        positions = [position for position, line in enumerate(lines) if _is_row(line, id_header)]
        n_header_lines = len(positions) - read_text(text, sought, is_excerpt=True).n_rows
        if not 0 <= n_header_lines < len(positions):
            raise QuasarmixError("its first lines cannot be divided into a header and rows")
        first_row = positions[n_header_lines]
        return cls(source=path, top=b"".join(lines[:first_row]), sought=sought, id_header=id_header)

    def has_column(self, name: str) -> bool:
        return True

    def ids(self, name: str | None) -> Iterator[Labels | int]:
        for lines in self._chunks():
            columns = self._parsed(lines)
            yield columns.labels(columns.names.index(name))

    def packed_rows(self) -> Iterator[Any]:
        import pyarrow as pa

        tables = (pa.table({"line": pa.array(lines, pa.binary())}) for lines in self._chunks())
        return joined_into_chunks(tables)

    def seekable(self) -> bool:
        return False

    def within(self, start: int, stop: int) -> "TextTable":
        return self

    def rows(self, start: int, stop: int) -> Columns:
        return self._parsed(list(islice(self._rows(), start, stop)))

    def unpack(self, packed: Any, rows: Ints) -> Columns:
        return self._parsed(packed["line"].to_pylist())

    def _rows(self) -> Iterator[bytes]:
        # Files that were joined repeat the header among their rows.
        top_lines = {line.strip() for line in self.top.splitlines()}
        lines = (line for line in _lines(self.source) if _is_row(line, self.id_header))
        return (line for line in lines if line.strip() not in top_lines)

    def _chunks(self) -> Iterator[list[bytes]]:
        rows = self._rows()
        while lines := list(islice(rows, _LINES_PER_CHUNK)):
            yield lines

    def _parsed(self, lines: list[bytes]) -> Columns:
        text = text_of(self.top + b"".join(lines))
        try:
            columns = read_text(text, self.sought, is_excerpt=True)
        except RaggedRowError as error:
            # The error counts the lines of this excerpt, but the user needs the line in the file.
            row = error.line_number - 1 - self.top.count(b"\n")
            if not 0 <= row < len(lines):
                raise
            line_number = operator.indexOf(_lines(self.source), lines[row]) + 1
            raise RaggedRowError.at(line_number, error.fault) from None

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


def _is_row(line: bytes, id_header: HeaderCandidate | None) -> bool:
    """Whether a line could be a row, because it is neither blank nor a comment."""
    # For a blank line this is b"", which is `in` any bytes.
    first_byte = line.lstrip(_FILLER_BYTES)[:1]
    if first_byte not in _COMMENT_BYTES:
        return True
    if id_header is None:
        return False
    # A lone carriage return ends the line too, as it does in a file that is read whole.
    return is_marked_epoch(text_of(line).partition("\n")[0], id_header)
