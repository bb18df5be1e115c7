"""The terms in which a survey is declared. Column names are matched by `tables.key`."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal, TypeAlias

import numpy as np

from quasarmix.core.arrays import Floats

#: "unknown" is settled by the column's unit, and is "mag" where it has none.
Kind: TypeAlias = Literal["mag", "flux", "difference", "unknown"]


@dataclass(frozen=True)
class Cut:
    """A quality cut, applied where the table has its column."""

    column: str
    #: Completes the reason under which rows are dropped: "catflags" + "not 0".
    fault: str
    #: Takes the column as floats (as text if `on_text`), and is true for the rows to drop.
    rejects: Callable[[Any], Any]
    on_text: bool = False
    #: The cut does not apply to a table that has any of these columns.
    unless: tuple[str, ...] = ()


@dataclass(frozen=True)
class Measure:
    """A pair of value and error columns."""

    value: str
    error: str
    kind: Kind = "mag"
    #: For tables with a pair of columns for each band.
    band: str = ""
    time: str = ""
    cuts: tuple[Cut, ...] = ()
    unit: str = ""
    #: Gives the true value and error from the pair and the columns in `needs`.
    convert: Callable[..., tuple[Floats, Floats]] | None = None
    needs: tuple[str, ...] = ()
    #: What a user should know of the conversion, for the notes of the curve's origin.
    note: str = ""
    #: Why a fit of this measure may mislead, as a warning.
    doubt: str = ""


@dataclass(frozen=True, eq=False)
class Survey:
    """How to recognise and read one survey's tables."""

    name: str
    #: The table is this survey's if it has all the columns of one of these space-separated sets.
    marks: tuple[str, ...] = ()
    #: Time columns in order of preference, each with its time system.
    times: Mapping[str, str] = field(default_factory=dict)
    #: In order of preference. Where the table has none of them, the usual names are tried.
    measures: tuple[Measure, ...] = ()
    #: The unit of flux columns that are not among the measures.
    flux_unit: str = ""
    band_columns: tuple[str, ...] = ()
    #: Plain names for the survey's codes.
    bands: Mapping[str, str] = field(default_factory=dict)
    ids: tuple[str, ...] = ()
    #: Columns that look like an object's ID, of which one source can have several.
    partial_ids: tuple[str, ...] = ()
    #: Arcseconds within which partial IDs are one source.
    match_radius: float = 0.0
    #: Maps a partial ID to its field, in which one source has only one ID.
    field_of: Callable[[str], str] | None = None
    #: Maps a partial ID to its band's code, for tables without a band column.
    band_of: Callable[[str], str] | None = None
    #: Whether people type the IDs, so that "3C 273" and "3c273" are one.
    has_typed_ids: bool = False
    #: The columns whose values have different reference images.
    reference_columns: tuple[str, ...] = ()
    #: The times near which the survey replaced its reference images.
    reference_changes: tuple[float, ...] = ()
    #: The time in the rows that separate objects, in tables without IDs.
    separator: float | None = None
    cuts: tuple[Cut, ...] = ()

    def columns(self) -> Iterator[str]:
        """Yield the name of every column that the declaration mentions."""
        for marks in self.marks:
            yield from marks.split()
        yield from self.times
        yield from self.band_columns
        yield from self.ids
        yield from self.partial_ids
        yield from self.reference_columns
        yield from (cut.column for cut in self.cuts)
        for measure in self.measures:
            yield from (measure.value, measure.error, *measure.needs)
            yield from (cut.column for cut in measure.cuts)


def nonzero(column: str) -> Cut:
    """Drop the rows in which a flag is anything but 0."""
    return Cut(column, "not 0", lambda flag: flag != 0)


def raised(column: str) -> Cut:
    """Drop the rows in which a flag is true."""
    return Cut(column, "set", lambda flag: flag > 0)


def outside(column: str, low: float = -np.inf, high: float = np.inf) -> Cut:
    """Drop the rows in which a number is below `low` or above `high`. A missing one passes."""
    if np.isinf(low):
        fault = f"above {high:g}"
    elif np.isinf(high):
        fault = f"below {low:g}"
    else:
        fault = f"outside {low:g} to {high:g}"
    return Cut(column, fault, lambda number: (number < low) | (number > high))


def any_bit(column: str, bits: int, *, unless: tuple[str, ...] = ()) -> Cut:
    """Drop the rows in which a flag has any of `bits`."""

    def rejects(flags: Floats) -> Any:
        # A flag that is missing, or too large for an integer, has no bits set.
        integers = np.where(np.abs(flags) < 2**63, flags, 0).astype(np.int64)
        return (integers & bits) != 0

    return Cut(column, "has a bad bit", rejects, unless=unless)
