"""Where a light curve came from, and what was done to it on the way.

An `Origin` says most things twice: in a typed field, which the code reads, and in a note, which
people read. No result may depend on the wording of a note.
"""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal, NamedTuple, TypeAlias

from quasarmix.core.arrays import JD_OF_MJD_ZERO

#: The decisions that are made anew when a curve gains epochs: the unit in which it is fitted, the
#: name of a band that the input did not name, and whether nightly files are of one instrument.
NoteTopic: TypeAlias = Literal["unit", "band", "nights"]

#: The boolean fields of `Origin`. Each is true of joined curves if it is true of any of them.
ORIGIN_FLAGS = (
    "is_relative_to_median",
    "is_difference_flux",
    "is_flux_near_zero",
    "is_flux_from_ab_magnitudes",
    "has_band_named_after_source",
    "has_times_converted_to_mjd",
)

# As in "HJD-2450000", or Gaia's "BJD (TCB) − 2455197.5".
_REDUCED_JD = re.compile(r"JD\D*(24\d{5}(?:\.\d+)?)", re.IGNORECASE)
# As in "MJD-50000".
_REDUCED_MJD = re.compile(r"MJD\D{0,3}([45]\d{4})(?!\d)", re.IGNORECASE)


class TimeZero(NamedTuple):
    """The date that an input says was subtracted from its times, such as JD 2450000."""

    scale: Literal["JD", "MJD"]
    date: float

    @property
    def mjd(self) -> float:
        """The same date as an MJD."""
        return self.date - JD_OF_MJD_ZERO if self.scale == "JD" else self.date


def time_zero_in(name: str) -> TimeZero | None:
    """Return the zero that the name of a column or time system states, as HJD-2450000 does."""
    if match := _REDUCED_JD.search(name):
        return TimeZero("JD", float(match[1]))
    if match := _REDUCED_MJD.search(name):
        return TimeZero("MJD", float(match[1]))
    return None


@dataclass(frozen=True)
class Origin:
    """Where a light curve was read from, and what the reader did to it."""

    source: str = ""
    survey: str = ""
    #: The input's column for each role: time, value, error and, where used, band and id.
    columns: Mapping[str, str] = field(default_factory=dict)
    #: Conversions and conventions that a user should know of, a short phrase each.
    notes: tuple[str, ...] = ()
    #: The notes that say why the curve may not be what it seems.
    warnings: tuple[str, ...] = ()
    #: The further inputs whose epochs were joined to those of `source`, such as later nights.
    joined: tuple[str, ...] = ()
    #: With `joined`: each run of epochs from one input, as that input's place and the run's length.
    runs: tuple[tuple[int, int], ...] = ()
    #: If flux became magnitudes or the reverse: the input's unit, and the magnitude of unit flux.
    conversion: tuple[str, float] | None = None

    #: The values were converted with their own median as the zero point, so each depends on all.
    is_relative_to_median: bool = False
    #: The values are flux minus that of a reference image.
    is_difference_flux: bool = False
    #: The values stay flux because they are too near zero to become magnitudes.
    is_flux_near_zero: bool = False
    #: Magnitudes were taken as AB and became flux, to be fitted jointly with curves in flux.
    is_flux_from_ab_magnitudes: bool = False
    #: The input names no band, so a joint fit named one after the curve's instrument or file.
    has_band_named_after_source: bool = False
    #: The times became MJD, so they no longer count from any zero that the input states.
    has_times_converted_to_mjd: bool = False
    #: The zero that the name of the time column states.
    zero_in_time_column: TimeZero | None = None
    #: The zero that the survey's time system states. Joined curves may have several.
    zeros_in_time_system: tuple[TimeZero, ...] = ()
    #: The topic of each note that is withdrawn when the decision that it reports is made anew.
    note_topics: Mapping[str, NoteTopic] = field(default_factory=dict)

    @property
    def stated_time_zeros(self) -> tuple[TimeZero, ...]:
        """Every zero that the input states for its times, the column's first."""
        if self.zero_in_time_column is None:
            return self.zeros_in_time_system
        return (self.zero_in_time_column, *self.zeros_in_time_system)

    def with_note(self, note: str, topic: NoteTopic | None = None) -> "Origin":
        """Return a copy with one more note. A `topic` lets `without_notes_on` withdraw it."""
        topics = self.note_topics if topic is None else {**self.note_topics, note: topic}
        return replace(self, notes=(*self.notes, note), note_topics=topics)

    def without_notes_on(self, topic: NoteTopic) -> "Origin":
        """Return a copy without the notes and the warnings on a topic."""
        withdrawn = {note for note, about in self.note_topics.items() if about == topic}
        return replace(
            self,
            notes=tuple(note for note in self.notes if note not in withdrawn),
            warnings=tuple(note for note in self.warnings if note not in withdrawn),
            note_topics={note: about for note, about in self.note_topics.items() if about != topic},
        )


def with_facts_of(base: Origin, parts: Sequence[Origin]) -> Origin:
    """Return `base` with the notes, warnings, flags and time systems of all `parts` together."""
    notes = [note for part in parts for note in part.notes]
    warnings = [warning for part in parts for warning in part.warnings]
    zeros = [zero for part in parts for zero in part.zeros_in_time_system]
    topics = {note: topic for part in parts for note, topic in part.note_topics.items()}
    flags: dict[str, Any] = {
        name: any(getattr(part, name) for part in parts) for name in ORIGIN_FLAGS
    }
    return replace(
        base,
        notes=tuple(dict.fromkeys(notes)),
        warnings=tuple(dict.fromkeys(warnings)),
        zeros_in_time_system=tuple(dict.fromkeys(zeros)),
        note_topics=topics,
        **flags,
    )
