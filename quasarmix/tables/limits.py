"""Limits on the memory that reading a file may take. This folder's README.md states them."""

from quasarmix.core.exceptions import QuasarmixError, TooLargeError

MIB = 2**20
GIB = 2**30
#: As many as a sheet of Excel has.
MAX_COLUMNS = 16_384
MAX_LINE_BYTES = MIB
# Measurements seldom compress more than 20-fold, while padding compresses 1,000-fold or more.
_MOST_EXPANSION = 200
_ALWAYS_UNPACKED_BYTES = 32 * MIB


def too_large(limit: str) -> TooLargeError:
    """Return the error for a file that is past a limit."""
    return TooLargeError(
        f"it holds more than the limit of {limit} for a file that is read whole. Bin or split a "
        "single curve; give a table of many objects to `quasarmix batch`, as CSV, FITS or Parquet"
    )


def check_expansion(
    what: str,
    unpacked_bytes: int,
    file_bytes: int,
    advice: str,
    *,
    always_allowed: int = _ALWAYS_UNPACKED_BYTES,
) -> None:
    """Refuse a small file that would fill the memory once unpacked.

    `what` names the part of it that unpacks. Up to `always_allowed` bytes pass for any file.
    """
    limit = max(_MOST_EXPANSION * file_bytes, always_allowed)
    if unpacked_bytes > limit:
        raise QuasarmixError(
            f"{what} would unpack to more than the limit of {limit / MIB:,.0f} MiB for a file of "
            f"{file_bytes:,} bytes; {advice}"
        )


def check_column_count(count: int) -> None:
    """Refuse a table that is too wide, before any work is spent on its columns."""
    if count > MAX_COLUMNS:
        raise QuasarmixError(
            f"it has {count:,} columns, more than the limit of {MAX_COLUMNS:,}; "
            "save it with a column for each quantity and a row for each epoch or object"
        )


def check_line_lengths(text: str) -> None:
    """Refuse a text that has an overlong line.

    To be fast, this jumps from newline to newline in steps of up to the longest line allowed.
    """
    start = 0
    while len(text) - start > MAX_LINE_BYTES:
        end = text.rfind("\n", start, start + MAX_LINE_BYTES + 1)
        if end < 0:
            raise line_too_long(text.count("\n", 0, start) + 1)
        start = end + 1


def line_too_long(number: int) -> QuasarmixError:
    """Return the error for a line, counted from 1, that is longer than any row of a table."""
    return QuasarmixError(
        f"line {number:,} is longer than the limit of {MAX_LINE_BYTES // MIB} MiB; "
        "save the table with a line for each row"
    )
