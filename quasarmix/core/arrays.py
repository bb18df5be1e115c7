"""Plain arrays: float64 from callers' sequences of any unit or mask, and text as UTF-8 bytes."""

from collections.abc import Iterable, Mapping
from datetime import UTC, date
from itertools import pairwise
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from .exceptions import QuasarmixError

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.int64]
Bools: TypeAlias = NDArray[np.bool_]
Array: TypeAlias = NDArray[Any]
Arrays: TypeAlias = dict[str, Array]

JD_OF_MJD_ZERO = 2_400_000.5
MJD_RANGE = (15_000, 100_000)  # the years 1900 to 2132


def as_floats(name: str, data: Any) -> Floats:
    """Return a one-dimensional float64 copy of `data` without its unit, NaN where it is masked."""
    try:
        if hasattr(data, "unmasked"):  # astropy's Masked
            data = np.ma.array(np.asarray(data.unmasked), mask=data.mask)
        elif hasattr(data, "iloc"):  # pandas, whose missing value is no float
            data = np.ma.array(data.to_numpy(), mask=data.isna().to_numpy())
        raw = np.asarray(data)
        if raw.dtype.kind in "cmMV":
            raise TypeError(f"its type is {raw.dtype}")
        if np.ma.is_masked(data):
            present = ~np.ma.getmaskarray(data)
            values = np.full(raw.shape, np.nan)
            values[present] = raw[present].astype(np.float64)
        else:
            values = np.array(raw, dtype=np.float64)
    except (TypeError, ValueError, OverflowError) as error:
        raise QuasarmixError(f"{name} must hold real numbers: {error}") from error
    if values.ndim != 1:
        raise QuasarmixError(f"{name} must be one-dimensional, not of shape {values.shape}")
    return values


def as_float_array(name: str, data: Any) -> Floats:
    """Return `data` as float64 in its own shape, NaN where it is masked."""
    if type(data) is np.ndarray and data.dtype == np.float64:  # spares a sampler's loop the copy
        return data
    try:
        shape = np.shape(data)
    except ValueError as error:
        raise QuasarmixError(f"{name} must be a regular array of numbers: {error}") from error
    return as_floats(name, data if len(shape) == 1 else np.ravel(data)).reshape(shape)


def check_same_order(columns: Mapping[str, Any]) -> None:
    """Refuse pandas objects whose indexes pair their rows otherwise than their positions do."""
    indexes = {name: each.index for name, each in columns.items() if hasattr(each, "iloc")}
    for (first, index), (second, other) in pairwise(indexes.items()):
        if len(index) != len(other) or index.equals(other):
            continue
        shared = index.isin(other)
        # A Series made from an array is numbered from 0, which says nothing of the other's labels.
        is_unlabelled = any(each.tolist() == list(range(len(each))) for each in (index, other))
        if shared.all() or (shared.any() and not is_unlabelled):
            raise QuasarmixError(
                f"{first} and {second} are pandas objects whose indexes differ in order or in "
                "labels; align them with reindex(), or pass to_numpy() to pair them by position"
            )


def _holds_datetimes(time: Any) -> bool:
    """Whether `time` is a list or an object array of Python's dates or datetimes."""
    is_objects = getattr(getattr(time, "dtype", None), "kind", "") == "O" and np.ndim(time) == 1
    return (is_objects or isinstance(time, list | tuple)) and isinstance(next(iter(time), 0), date)


def holds_dates(time: Any) -> bool:
    """Whether `as_days` turns `time` into MJD, rather than leaving it on its own axis."""
    kind = getattr(getattr(time, "dtype", None), "kind", "")
    return kind == "M" or _holds_datetimes(time) or (hasattr(time, "jd1") and hasattr(time, "mjd"))


def as_days(name: str, time: Any) -> Floats:
    """Return times in days: MJD for `Time` and datetimes, converted where there is a unit."""
    if hasattr(time, "jd1"):
        is_instant = hasattr(time, "mjd")
        return as_floats(name, time.mjd if is_instant else time.to_value("day"))
    if _holds_datetimes(time):
        in_utc = [
            each.astimezone(UTC).replace(tzinfo=None) if getattr(each, "tzinfo", None) else each
            for each in time
        ]
        try:
            time = np.array(in_utc, dtype="datetime64[us]")
        except (TypeError, ValueError) as error:
            raise QuasarmixError(f"{name} mixes dates with other things: {error}") from error
    kind = getattr(getattr(time, "dtype", None), "kind", "f")
    if kind in "mM":
        stamps = np.asarray(time, dtype="datetime64[us]" if kind == "M" else None)
        elapsed = stamps - np.datetime64("1858-11-17") if kind == "M" else stamps
        return as_floats(name, elapsed / np.timedelta64(1, "D"))
    unit = getattr(time, "unit", None)
    if unit is None or str(unit) == "":
        return as_floats(name, time)
    try:
        days_per_unit = float(unit.to("day"))
    except (TypeError, ValueError) as error:
        raise QuasarmixError(f"{name} is in {unit}, which is not a unit of time") from error
    return as_floats(name, time) * days_per_unit


def read_only(array: NDArray[Any]) -> NDArray[Any]:
    """Lock an array that we own, so that what was validated stays so."""
    array.flags.writeable = False
    return array


def utf8(text: str) -> bytes:
    """Encode text, with escapes for the undecodable bytes that a file's name can have."""
    return text.encode(errors="backslashreplace")


def encoded(texts: Iterable[str]) -> Array:
    """Return text as an archive holds it."""
    return np.array([utf8(text) for text in texts], dtype=np.bytes_)


def decoded(column: Array) -> Array:
    """Return a column with its UTF-8 bytes as text, no wider than it needs to be."""
    if column.dtype.kind != "S":
        return column
    column = narrowed(column)
    try:
        return column.astype(np.str_)
    except UnicodeDecodeError:
        return np.strings.decode(column, "utf-8", "backslashreplace")


def narrowed(column: Array) -> Array:
    """Return a column of bytes without the padding that none of its rows needs."""
    return column.astype(f"S{np.strings.str_len(column).max(initial=1)}")


def median(values: Floats) -> float:
    """Return the median. numpy's own has an overhead that shows in a batch."""
    ordered = np.sort(values)
    return float(ordered[(len(ordered) - 1) // 2] + ordered[len(ordered) // 2]) / 2
