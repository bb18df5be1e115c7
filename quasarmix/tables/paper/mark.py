"""The first line of a table for a paper, which tells whether anyone has edited the table since."""

import re
import zlib
from pathlib import Path

_MARKED = re.compile(rb"\S+ Written by quasarmix, checksum ([0-9a-f]{8})\n")
_LONGEST_LINE = 200


def write_marked(path: Path, start: str, text: str) -> None:
    """Write `text` below a line that begins with `start`."""
    body = text.encode()
    first_line = f"{start} Written by quasarmix, checksum {zlib.crc32(body):08x}\n"
    path.write_bytes(first_line.encode() + body)


def is_unedited(path: Path) -> bool:
    """Whether a file is just as `write_marked` left it."""
    with path.open("rb") as stream:
        first_line = stream.readline(_LONGEST_LINE)
        match = _MARKED.fullmatch(first_line)
        return match is not None and int(match[1], 16) == zlib.crc32(stream.read())
