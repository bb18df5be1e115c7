"""Large tables in FITS files.

astropy copies whole columns when rows are picked from a memory map. So the wanted rows are cut
out as bytes, and astropy reads them as a small file of their own.

In a table's header, NAXIS1 is the bytes in a row and NAXIS2 the number of rows. Arrays of varying
length are kept after the rows, in the heap, which has PCOUNT bytes and starts at THEAP.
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
from ..content import reading_as
from ..fits_files import FITS_BLOCK_BYTES, INHERITED_KEYWORDS, open_fits, pick_hdu, table_of_hdu
from ..frames import columns_of
from ..sought import Sought
from .table import labels_of, rows_per_chunk

# The FITS formats of arrays of varying length, and the type of the two numbers in their cells.
_DESCRIPTOR_TYPES = {"P": ">i4", "Q": ">i8"}


class _ArrayColumn(NamedTuple):
    """A column of arrays of varying length.

    Each cell is a descriptor: the number of items in the array, and their place in the heap.
    """

    #: The byte within a row at which the descriptor starts.
    offset: int
    descriptor_type: str
    item_bytes: int


@dataclass(frozen=True)
class FitsTable:
    """A `LargeTable` in an uncompressed FITS file, where any row can be read by its number."""

    source: str
    names: Sequence[str]
    #: A primary header with only the keywords that the table inherits.
    primary: bytes
    #: The table's own header.
    header: Any
    #: The byte of the file at which the first row starts.
    data_start: int
    array_columns: Sequence[_ArrayColumn]
    sought: Sought

    @classmethod
    def of(cls, path: str, sought: Sought) -> "FitsTable":
        """Describe the table that is sought in a file, from the headers alone."""
        with reading_as("fits"), _ignoring_warnings(), open_fits(Path(path)) as hdus:
            hdu = hdus[pick_hdu(hdus, sought)]
            primary = _inherited_header(hdus[0].header)
            array_columns = _array_columns(hdu)

            data_start = hdu.fileinfo()["datLoc"]
            n_rows = hdu.header["NAXIS2"]
            row_bytes = max(hdu.header["NAXIS1"], 1)
            if data_start + n_rows * row_bytes > Path(path).stat().st_size:
                raise QuasarmixError(f"it should have {n_rows:,} rows, but the file is cut short")
            return cls(
                source=path,
                names=hdu.columns.names,
                primary=_bytes_of(primary),
                header=hdu.header,
                data_start=data_start,
                array_columns=array_columns,
                sought=sought,
            )

    def has_column(self, name: str) -> bool:
        return name in self.names

    def ids(self, name: str | None) -> Iterator[Labels | int]:
        for rows in self._chunks():
            if name is None:
                yield len(rows)
            else:
                with reading_as("fits"):
                    labels = labels_of(self._read(rows)[[name]], self.sought)
                yield labels

    def packed_rows(self) -> Iterator[Any]:
        import pyarrow as pa

        return (pa.table({"": pa.nulls(len(rows))}) for rows in self._chunks())

    def seekable(self) -> bool:
        return True

    def within(self, start: int, stop: int) -> "FitsTable":
        return self

    def rows(self, start: int, stop: int) -> Columns:
        return self.unpack(None, np.arange(start, min(stop, self.header["NAXIS2"])))

    def unpack(self, packed: Any, rows: Ints) -> Columns:
        with reading_as("fits"):
            return columns_of(self._read(rows), self.sought)

    def _chunks(self) -> Iterator[Ints]:
        """Yield the numbers of the rows in each chunk."""
        n_rows = self.header["NAXIS2"]
        heap_bytes_per_row = self.header.get("PCOUNT", 0) / max(n_rows, 1)
        step = rows_per_chunk(self.header["NAXIS1"] + heap_bytes_per_row)
        return (np.arange(start, min(start + step, n_rows)) for start in range(0, n_rows, step))

    def _read(self, rows: Ints) -> Any:
        """Return the rows with these numbers as an astropy Table."""
        from astropy.io import fits

        header = self.header.copy()
        row_bytes = header["NAXIS1"]
        heap_start = self.data_start + header.pop("THEAP", row_bytes * header["NAXIS2"])

        heap = bytearray()
        with Path(self.source).open("rb") as stream:
            row_starts = self.data_start + row_bytes * rows
            data = _read_spans(stream, row_starts, np.full(len(rows), row_bytes))
            for column in self.array_columns:
                counts, places = _descriptors(data, row_bytes, column)
                sizes = counts.astype(np.int64) * column.item_bytes
                new_places = len(heap) + np.cumsum(sizes) - sizes
                heap += _read_spans(stream, heap_start + places.astype(np.int64), sizes)
                places[:] = new_places  # this writes into `data`

        header.update(NAXIS2=len(rows), PCOUNT=len(heap))
        padding = bytes(-(len(data) + len(heap)) % FITS_BLOCK_BYTES)
        content = io.BytesIO(b"".join([self.primary, _bytes_of(header), data, heap, padding]))
        with _ignoring_warnings(), fits.open(content) as hdus:
            return table_of_hdu(hdus, hdus[1])


def _inherited_header(primary: Any) -> Any:
    """Return a new primary header with those keywords of `primary` that its tables inherit."""
    from astropy.io import fits

    header = fits.PrimaryHDU().header
    header.update({name: primary[name] for name in INHERITED_KEYWORDS if name in primary})
    return header


def _array_columns(hdu: Any) -> list[_ArrayColumn]:
    fields = hdu.columns.dtype.fields
    array_columns = []
    for column in hdu.columns:
        if column.format.format in _DESCRIPTOR_TYPES:
            _dtype, offset = fields[column.name]
            descriptor_type = _DESCRIPTOR_TYPES[column.format.format]
            item_bytes = np.dtype(column.format.recformat.dtype).itemsize or 1
            array_columns.append(_ArrayColumn(offset, descriptor_type, item_bytes))
    return array_columns


def _descriptors(data: bytearray, row_bytes: int, column: _ArrayColumn) -> tuple[Ints, Ints]:
    """Return the length of each row's array and its place in the heap, as views of `data`."""
    rows = np.frombuffer(data, np.uint8).reshape(-1, row_bytes)
    end = column.offset + 2 * np.dtype(column.descriptor_type).itemsize
    counts, places = rows[:, column.offset : end].view(column.descriptor_type).T
    return counts, places


def _read_spans(stream: IO[bytes], starts: Ints, sizes: Ints) -> bytearray:
    """Return ranges of a file's bytes end to end. Ranges that adjoin are read in one go."""
    file_bytes = stream.seek(0, io.SEEK_END)
    if np.any((sizes < 0) | (sizes > file_bytes - starts)):
        raise EOFError("its rows reach beyond the end of the file")

    follows_gap = starts[1:] != starts[:-1] + sizes[:-1]
    first_of_run = np.flatnonzero(np.r_[True, follows_gap])
    run_starts = starts[first_of_run].tolist()
    run_sizes = np.add.reduceat(sizes, first_of_run).tolist()

    content = bytearray()
    for start, size in zip(run_starts, run_sizes, strict=True):
        stream.seek(start)
        content += stream.read(size)
    return content


def _bytes_of(header: Any) -> bytes:
    return header.tostring().encode("ascii", "replace")


def _ignoring_warnings() -> Any:
    """Silence astropy's remarks on units and keywords that do not follow the standard."""
    return warnings.catch_warnings(action="ignore")
