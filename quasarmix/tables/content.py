"""Bytes on disk: what container they are, their compression and their encoding."""

import bz2
import codecs
import gzip
import io
import lzma
import os
import re
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

from quasarmix.core.exceptions import QuasarmixError
from quasarmix.core.files import PathLike
from quasarmix.lightcurve import MAX_EPOCHS
from .limits import check_expansion, too_large

MAX_BYTES = 2**30
HEAD_BYTES = 2**16
_BLOCK_BYTES = 2**20
# Room for a header and comments above the most rows that are allowed.
_MOST_LINES = MAX_EPOCHS + 10_000
_OPENERS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open}
_SIGNATURES = {
    b"SIMPLE  =": "fits",
    b"PAR1": "parquet",
    b"\x89HDF\r\n\x1a\n": "hdf5",
    b"PK\x03\x04": "zip",
    b"\x93NUMPY": "npy",
    b"\xd0\xcf\x11\xe0": "xls",
    b"Obj\x01": "avro",
    **{bytes([0x80, protocol]): "pickle" for protocol in range(2, 6)},
}
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_EXTENSIONS = re.compile(
    r"(\.(csv|tsv|tab|txt|text|dat|data|ascii|asc|lc|mjd|rdb|ecsv|fits?|fts|xml|vot|votable|tbl|ipac"
    r"|mrt|cds|qdp|h5|hdf5?|parquet|parq|pq|xlsx|np[yz]))?(\.(gz|bz2|xz))?$",
    re.IGNORECASE,
)
# Bytes that are not UTF-8 are taken as Windows-1252, the commonest legacy code page.
_STRAY_BYTES = {
    0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)
}
_JSON = re.compile(r'[\[\s]*\{\s*"|\[\s*\[')
_CONTROL_CHARACTERS = re.compile(r"[\x00-\x08\x0e-\x19]")
# Names between bars, above a row of types or above rows that have no bars.
_IPAC_HEADER = re.compile(
    r"(?:\\.*\n|[ \t]*\n)*\|.*\|[ \t]*\n"
    r"(?:\|[ -]*(?:double|real|float|int|long|char)|(?:\|.*\n){0,3} )"
)
# The command that declares errors, below any comments and other commands.
_QDP_COMMAND = re.compile(
    r"(?:[ \t]*+(?:[!#@a-z].*+)?\n){0,200}?[ \t]*+read[ \t,]++[st]e\w*+[ \t,]++\d", re.IGNORECASE
)


def id_from_path(path: PathLike) -> str:
    """Return a file's name less a known extension: ``1.4418.1930.dat`` gives ``1.4418.1930``."""
    name = Path(path).name
    return _EXTENSIONS.sub("", name, count=1) or name


def container_in(head: bytes) -> str:
    """Name the container that starts with these bytes.

    One of `_SIGNATURES`, or "votable", "ecsv", "ipac", "cds", "qdp", "text", "html", "json" or
    "binary".
    """
    for signature, container in _SIGNATURES.items():
        if head.startswith(signature):
            return container
    text = text_of(head[:HEAD_BYTES]).lstrip()
    if _CONTROL_CHARACTERS.search(text, 0, 512):
        return "binary"
    if text.startswith("<") and re.match(r"<[?!A-Za-z]", text):
        if "<VOTABLE" in text or ":VOTABLE" in text:
            return "votable"
        if re.search(r"<(!doctype|html|\?xml)", text[:512], re.IGNORECASE):
            return "html"
    if _JSON.match(text):
        return "json"
    if text.startswith("# %ECSV"):
        return "ecsv"
    if _QDP_COMMAND.match(text):
        return "qdp"
    if "Byte-by-byte Description" in text:
        return "cds"
    return "ipac" if text.startswith(("\\", "|")) and _IPAC_HEADER.match(text) else "text"


def head_of(path: PathLike) -> tuple[bytes, bool]:
    """Return the first bytes of the content, and whether the file is compressed."""
    with _plain_failures(), Path(path).open("rb") as raw:
        stream = uncompressed(raw)
        return stream.read(HEAD_BYTES), stream is not raw


def content_of(path: PathLike, row_marks: Sequence[bytes], *, is_limited: bool) -> bytes:
    """Return the whole content; if it `is_limited`, give up as soon as it is too long."""
    content = io.BytesIO()
    rows = 0
    for block in blocks_in(path):
        content.write(block)
        if is_limited:
            if content.tell() > MAX_BYTES:
                raise too_large(f"{MAX_BYTES / 2**30:g} GiB")
            # A file of one block is far too short to need counting.
            if content.tell() >= _BLOCK_BYTES:
                rows += max(map(block.count, row_marks), default=0)
            if rows > _MOST_LINES:
                raise too_large(f"{MAX_EPOCHS:,} rows")
    return content.getvalue()


def blocks_in(path: PathLike) -> Iterator[bytes]:
    """Yield the content block by block, unless it is out of all proportion to the file."""
    with _plain_failures(), Path(path).open("rb") as raw:
        stream = uncompressed(raw)
        file_bytes = os.fstat(raw.fileno()).st_size
        size = 0
        while block := stream.read(_BLOCK_BYTES):
            size += len(block)
            if stream is not raw:
                check_expansion("it", size, file_bytes, "if it is a table, uncompress it first")
            yield block


def uncompressed(raw: Any) -> IO[bytes]:
    start = raw.peek(6)
    opener = next((each for mark, each in _OPENERS.items() if start.startswith(mark)), None)
    return opener(raw) if opener else raw


@contextmanager
def _plain_failures() -> Iterator[None]:
    try:
        yield
    except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
        if reason := getattr(error, "strerror", None):
            raise QuasarmixError(f"cannot be opened: {reason.lower()}") from error
        raise QuasarmixError(f"the compressed data are damaged or cut short ({error})") from error


def text_of(data: bytes) -> str:
    """Return text with plain newlines. Digits are the same in every legacy code page."""
    encoding = next(
        (name for mark, name in _BYTE_ORDER_MARKS.items() if data.startswith(mark)), None
    )
    start = data[:200]
    if encoding is None and 3 * start.count(0) > len(start):  # UTF-16 without its mark
        encoding = "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    if encoding:
        text = data.decode(encoding, errors="replace")
    else:
        try:
            text = data.decode()
        except UnicodeDecodeError:
            text = data.decode(errors="surrogateescape").translate(_STRAY_BYTES)
    text = text.replace("\ufeff", "")
    return re.sub(r"\r+\n?", "\n", text) if "\r" in text else text
