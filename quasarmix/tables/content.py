"""The bytes of a file: its format, its compression, its encoding, and failures to read it.

A file's format, such as FITS or delimited text, is called its container here. It is known by the
content, never by the file's name.
"""

import bz2
import codecs
import errno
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
from .limits import GIB, MIB, check_expansion, too_large

MAX_BYTES = GIB
#: How much of the start of a file is used to recognise its container.
HEAD_BYTES = 2**16
_BLOCK_BYTES = MIB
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
    b"\x80\x02": "pickle",
    b"\x80\x03": "pickle",
    b"\x80\x04": "pickle",
    b"\x80\x05": "pickle",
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
# Bytes that are not UTF-8 are taken as Windows-1252, the commonest legacy code page. Digits are
# the same in all of them. Python's "surrogateescape" decodes such a byte as U+DC00 plus its value.
_CP1252_OF_ESCAPED_BYTE = {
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
    """Return the container of a file that starts with these bytes.

    It is one of those in `_SIGNATURES`, or "votable", "ecsv", "ipac", "cds", "qdp", "text", "html",
    "json" or "binary".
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
    if text.startswith(("\\", "|")) and _IPAC_HEADER.match(text):
        return "ipac"
    return "text"


def head_of(path: PathLike) -> tuple[bytes, bool]:
    """Return the first bytes of the content, and whether the file is compressed."""
    with _reading_bytes(), Path(path).open("rb") as raw:
        stream = _uncompressed(raw)
        return stream.read(HEAD_BYTES), stream is not raw


def content_of(path: PathLike, row_marks: Sequence[bytes], *, is_limited: bool) -> bytes:
    """Return the whole content of a file, uncompressed.

    If it `is_limited`, stop as soon as it has too many bytes or rows. Rows are counted by the
    commonest of `row_marks`, such as a newline.
    """
    content = io.BytesIO()
    n_rows = 0
    for block in blocks_in(path):
        content.write(block)
        if is_limited:
            if content.tell() > MAX_BYTES:
                raise too_large(f"{MAX_BYTES / GIB:g} GiB")
            # A file of one block is far too short to need counting.
            if content.tell() >= _BLOCK_BYTES:
                n_rows += max(map(block.count, row_marks), default=0)
            if n_rows > _MOST_LINES:
                raise too_large(f"{MAX_EPOCHS:,} rows")
    return content.getvalue()


def blocks_in(path: PathLike) -> Iterator[bytes]:
    """Yield the uncompressed content block by block, and refuse it if it expands too much."""
    with _reading_bytes(), Path(path).open("rb") as raw:
        stream = _uncompressed(raw)
        file_bytes = os.fstat(raw.fileno()).st_size
        unpacked_bytes = 0
        while block := stream.read(_BLOCK_BYTES):
            unpacked_bytes += len(block)
            if stream is not raw:
                advice = "if it is a table, uncompress it first"
                check_expansion("it", unpacked_bytes, file_bytes, advice)
            yield block


def as_stream(source: Any) -> IO[bytes]:
    """Open a `Path` for reading, and return a stream as it is."""
    return source.open("rb") if isinstance(source, Path) else source


def _uncompressed(raw: Any) -> IO[bytes]:
    """Return a stream that uncompresses `raw`, or `raw` itself if it is not compressed."""
    start = raw.peek(6)
    for signature, opener in _OPENERS.items():
        if start.startswith(signature):
            return opener(raw)
    return raw


@contextmanager
def reading_as(container: str) -> Iterator[None]:
    """Turn any failure in this block into a `QuasarmixError`.

    Every exception is caught, because the libraries fail on damaged files in too many ways to list.
    """
    try:
        yield
    except QuasarmixError:
        raise
    except MemoryError as error:
        raise QuasarmixError(
            f"cannot be read as {container.upper()}: the table that it declares does not fit in "
            "memory, so it may be damaged or need splitting"
        ) from error
    except Exception as error:
        # EINVAL is not the system's fault: it comes of seeking to an offset that is damaged.
        if isinstance(error, OSError) and error.strerror and error.errno != errno.EINVAL:
            raise QuasarmixError(f"cannot be read: {error.strerror.lower()}") from error
        cause = str(error).strip().partition("\n")[0][:200] or type(error).__name__
        raise QuasarmixError(
            f"cannot be read as {container.upper()}; it may be damaged or cut short ({cause})"
        ) from error


@contextmanager
def _reading_bytes() -> Iterator[None]:
    """Turn a failure to open or uncompress a file into a `QuasarmixError`."""
    try:
        yield
    except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
        if reason := getattr(error, "strerror", None):
            raise QuasarmixError(f"cannot be opened: {reason.lower()}") from error
        raise QuasarmixError(f"the compressed data are damaged or cut short ({error})") from error


def text_of(data: bytes) -> str:
    """Decode bytes in any common encoding, and end every line with a plain newline."""
    encoding = _utf16_or_32(data)
    if encoding:
        text = data.decode(encoding, errors="replace")
    else:
        try:
            text = data.decode()
        except UnicodeDecodeError:
            text = data.decode(errors="surrogateescape").translate(_CP1252_OF_ESCAPED_BYTE)

    text = text.replace("\ufeff", "")  # byte-order marks
    return re.sub(r"\r+\n?", "\n", text) if "\r" in text else text


def _utf16_or_32(data: bytes) -> str | None:
    """Return the encoding if it is UTF-16 or UTF-32, and otherwise None."""
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if data.startswith(mark):
            return encoding

    # Without a mark, UTF-16 is known by the zero byte in each ASCII character.
    start = data[:200]
    if 3 * start.count(0) <= len(start):
        return None
    zeros_come_second = start[1::2].count(0) > start[::2].count(0)
    return "utf-16-le" if zeros_come_second else "utf-16-be"
