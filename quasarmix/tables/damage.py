"""Damaged files: the libraries' failures as refusals, and checks for what they would not notice."""

import errno
import io
import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO, Any

from quasarmix.core.exceptions import QuasarmixError

FITS_BLOCK_BYTES = 2880
# The FITS standard allows no more axes or columns.
_MOST_FITS_FIELDS = 999


@contextmanager
def reading_as(container: str) -> Iterator[None]:
    """Turn any failure in this block into a refusal. Each library has its own many ways to fail."""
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
        # An invalid argument is no fault of the system, but a seek to a place that is wrong.
        if isinstance(error, OSError) and error.strerror and error.errno != errno.EINVAL:
            raise QuasarmixError(f"cannot be read: {error.strerror.lower()}") from error
        cause = str(error).strip().partition("\n")[0][:200] or type(error).__name__
        raise QuasarmixError(
            f"cannot be read as {container.upper()}; it may be damaged or cut short ({cause})"
        ) from error


def check_fits_sizes(stream: IO[bytes]) -> None:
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
        values = [card.value for card in header.cards if card.keyword == keyword] or [default]
        for value in values:
            if not isinstance(value, int) or not 0 <= value <= most:
                raise QuasarmixError(
                    f"the header of extension {number} is damaged: {keyword} cannot be {value!r}"
                )
        return int(values[0])

    count("TFIELDS", most=_MOST_FITS_FIELDS)
    n_axes = count("NAXIS", most=_MOST_FITS_FIELDS)
    axes = [count(f"NAXIS{axis}") for axis in range(1, n_axes + 1)]
    if not axes:
        return 0
    if header.get("GROUPS") is True:  # random groups have a first axis of 0
        del axes[0]
    n_values = count("GCOUNT", default=1) * (count("PCOUNT") + math.prod(axes))
    return n_values * abs(int(header.get("BITPIX", 8))) // 8
