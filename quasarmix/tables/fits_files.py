"""Tables in FITS files. An HDU, or header and data unit, is one extension of such a file."""

import io
import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO, Any

import numpy as np

from quasarmix.core.arrays import JD_OF_MJD_ZERO
from quasarmix.core.exceptions import QuasarmixError
from .content import as_stream
from .sought import Sought, pick_numbered_table

FITS_BLOCK_BYTES = 2880
#: The keywords that a table takes from the primary header, unless it has them itself.
INHERITED_KEYWORDS = (
    "OBJECT",
    "FILTER",
    "TELESCOP",
    "SURVEY",
    "TIMEUNIT",
    "TIMEZERO",
    "TIMEZERI",
    "TIMEZERF",
    "TIMEOFFS",
    "MJDREF",
    "MJDREFI",
    "MJDREFF",
    "JDREF",
    "JDREFI",
    "JDREFF",
)
# The FITS standard allows no more axes or columns.
_MOST_FITS_FIELDS = 999


@contextmanager
def open_fits(source: Any) -> Iterator[Any]:
    """Open a FITS file, given as a `Path` or a stream, after checking the sizes in its headers."""
    from astropy.io import fits

    with as_stream(source) as stream:
        _check_sizes(stream)
        with fits.open(stream, memmap=False) as hdus:
            yield hdus


def pick_hdu(hdus: Any, sought: Sought) -> int:
    """Return the number of the extension that is sought."""
    from astropy.io import fits

    titles = {}
    column_names = {}
    for number, hdu in enumerate(hdus):
        if isinstance(hdu, fits.BinTableHDU | fits.TableHDU):
            titles[number] = hdu.name
            column_names[number] = list(hdu.columns.names)
            if _has_implicit_times(hdu):
                column_names[number].append("TIME")
    return pick_numbered_table(titles, column_names, sought)


def table_of_hdu(hdus: Any, hdu: Any) -> Any:
    """Return an extension as an astropy Table, with the keywords that it inherits."""
    from astropy.table import Table

    table = Table.read(hdu, unit_parse_strict="silent")
    for column in hdu.columns:
        # astropy stores a Time as two numbers, whose sum is the Julian date.
        if column.coord_type and table[column.name].shape[1:] == (2,):
            whole, fraction = np.asarray(table[column.name]).T
            table[column.name] = whole - JD_OF_MJD_ZERO + fraction
    if _has_implicit_times(hdu):
        table["TIME"] = np.arange(len(table)) * hdu.header["TIMEDEL"]

    primary = hdus[0].header
    for keyword in INHERITED_KEYWORDS:
        if keyword in primary:
            table.meta.setdefault(keyword, primary[keyword])
    return table


def _has_implicit_times(hdu: Any) -> bool:
    """Whether this is an X-ray light curve that gives the width of its bins and not their times."""
    names = set(map(str.upper, hdu.columns.names))
    return "TIMEDEL" in hdu.header and "TIME" not in names and bool(names & {"RATE", "COUNTS"})


def _check_sizes(stream: IO[bytes]) -> None:
    """Refuse a header with an impossible size, on which astropy would loop without end."""
    from astropy.io import fits

    file_bytes = stream.seek(0, io.SEEK_END)
    start = 0
    number = 0
    while start < file_bytes:
        stream.seek(start)
        try:
            header = fits.Header.fromfile(stream)
        except (OSError, ValueError, EOFError):
            break  # astropy decides whether these are spare bytes or a fault
        n_blocks = math.ceil(_data_bytes(header, number) / FITS_BLOCK_BYTES)
        start = stream.tell() + n_blocks * FITS_BLOCK_BYTES
        number += 1
    stream.seek(0)


def _data_bytes(header: Any, number: int) -> int:
    """Return the size of the data below the header of extension `number`."""

    def count(keyword: str, default: int = 0, most: float = math.inf) -> int:
        """Return a keyword's value, after checking every card that has this keyword."""
        values = [card.value for card in header.cards if card.keyword == keyword] or [default]
        for value in values:
            if not isinstance(value, int) or not 0 <= value <= most:
                raise QuasarmixError(
                    f"the header of extension {number} is damaged: {keyword} cannot be {value!r}"
                )
        return int(values[0])

    count("TFIELDS", most=_MOST_FITS_FIELDS)  # only checked, since the size does not need it
    n_axes = count("NAXIS", most=_MOST_FITS_FIELDS)
    axes = [count(f"NAXIS{axis}") for axis in range(1, n_axes + 1)]
    if not axes:
        return 0
    if header.get("GROUPS") is True:  # random groups have a first axis of 0
        del axes[0]
    n_values = count("GCOUNT", default=1) * (count("PCOUNT") + math.prod(axes))
    bits_per_value = abs(int(header.get("BITPIX", 8)))
    return n_values * bits_per_value // 8
