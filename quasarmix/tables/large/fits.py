"""Tables in FITS files.

astropy copies whole columns when rows are picked from a memory map. So the wanted rows are cut
out as bytes, and astropy reads them as a small file of their own.
"""

import io
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np

from quasarmix.core.arrays import Ints
from quasarmix.core.exceptions import QuasarmixError
from ..cells import Labels
from ..columns import Columns
from ..containers import INHERITED_KEYWORDS, open_fits, pick_hdu, table_of_hdu
from ..damage import FITS_BLOCK_BYTES, reading_as
from ..frames import columns_of
from ..sought import Sought
from .table import labels_of, rows_per_chunk


class _ArrayColumn(NamedTuple):
    """A column of varying length, whose cells are a count and a place in the table's heap."""

    offset: int
    #: The type of those two numbers.
    dtype: str
    item_bytes: int


@dataclass(frozen=True)
class FitsTable:
    """A table in an uncompressed FITS file, where any row can be read by its number."""

    source: str
    names: Sequence[str]
    #: What the primary header says of the object, and the table's own header.
    primary: bytes
    header: Any
    data_start: int
    arrays: Sequence[_ArrayColumn]
    sought: Sought

    @classmethod
    def of(cls, path: str, sought: Sought) -> "FitsTable":
        from astropy.io import fits

        with reading_as("fits"), _quiet(), open_fits(Path(path)) as hdus:
            hdu, primary = hdus[pick_hdu(hdus, sought)], fits.PrimaryHDU().header
            said = hdus[0].header
            primary.update({name: said[name] for name in INHERITED_KEYWORDS if name in said})
            fields = hdu.columns.dtype.fields
            arrays = [
                _ArrayColumn(
                    fields[column.name][1],
                    ">i4" if column.format.format == "P" else ">i8",
                    np.dtype(column.format.recformat.dtype).itemsize or 1,
                )
                for column in hdu.columns
                if column.format.format in ("P", "Q")
            ]
            names, start = hdu.columns.names, hdu.fileinfo()["datLoc"]
            n_rows = hdu.header["NAXIS2"]
            if start + n_rows * max(hdu.header["NAXIS1"], 1) > Path(path).stat().st_size:
                raise QuasarmixError(f"it should have {n_rows:,} rows, but the file is cut short")
            return cls(path, names, _bytes_of(primary), hdu.header, start, arrays, sought)

    def has_column(self, name: str) -> bool:
        return name in self.names

    def ids(self, name: str | None) -> Iterator[Labels | int]:
        for rows in self._chunks():
            with reading_as("fits"):
                ids = (
                    len(rows) if name is None else labels_of(self._read(rows)[[name]], self.sought)
                )
            yield ids

    def cargo(self) -> Iterator[Any]:
        import pyarrow as pa

        return (pa.table({"": pa.nulls(len(rows))}) for rows in self._chunks())

    def seekable(self) -> bool:
        return True

    def within(self, start: int, stop: int) -> "FitsTable":
        return self

    def rows(self, start: int, stop: int) -> Columns:
        return self.unpacked(None, np.arange(start, min(stop, self.header["NAXIS2"])))

    def unpacked(self, cargo: Any, rows: Ints) -> Columns:
        with reading_as("fits"):
            return columns_of(self._read(rows), self.sought)

    def _chunks(self) -> Iterator[Ints]:
        length = self.header["NAXIS2"]
        step = rows_per_chunk(self.header["NAXIS1"] + self.header.get("PCOUNT", 0) / max(length, 1))
        return (np.arange(start, min(start + step, length)) for start in range(0, length, step))

    def _read(self, rows: Ints) -> Any:
        from astropy.io import fits

        width, header = self.header["NAXIS1"], self.header.copy()
        heap_start = self.data_start + header.pop("THEAP", width * header["NAXIS2"])
        heap = bytearray()
        with Path(self.source).open("rb") as stream:
            data = _spans(stream, self.data_start + width * rows, np.full(len(rows), width))
            for column in self.arrays:
                cells = np.frombuffer(data, np.uint8).reshape(-1, width)[:, column.offset :]
                count, place = cells[:, : 2 * np.dtype(column.dtype).itemsize].view(column.dtype).T
                sizes = count.astype(np.int64) * column.item_bytes
                heap += _spans(stream, heap_start + place.astype(np.int64), sizes)
                place[:] = len(heap) - sizes.sum() + np.cumsum(sizes) - sizes
        header.update(NAXIS2=len(rows), PCOUNT=len(heap))
        padding = bytes(-(len(data) + len(heap)) % FITS_BLOCK_BYTES)
        content = io.BytesIO(b"".join([self.primary, _bytes_of(header), data, heap, padding]))
        with _quiet(), fits.open(content) as hdus:
            return table_of_hdu(hdus, hdus[1])


def _spans(stream: IO[bytes], starts: Ints, sizes: Ints) -> bytearray:
    """Return ranges of a file end to end, reading those that adjoin in one go."""
    file_bytes = stream.seek(0, io.SEEK_END)
    if np.any((sizes < 0) | (sizes > file_bytes - starts)):
        raise EOFError("its rows reach beyond the end of the file")
    firsts = np.flatnonzero(np.r_[True, starts[1:] != starts[:-1] + sizes[:-1]])
    content = bytearray()
    runs = zip(starts[firsts].tolist(), np.add.reduceat(sizes, firsts).tolist(), strict=True)
    for start, size in runs:
        stream.seek(start)
        content += stream.read(size)
    return content


def _bytes_of(header: Any) -> bytes:
    return header.tostring().encode("ascii", "replace")


def _quiet() -> Any:
    """astropy remarks on units and keywords that are not to the standard."""
    return warnings.catch_warnings(action="ignore")
