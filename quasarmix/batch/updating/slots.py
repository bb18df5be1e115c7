"""Which of one object's new entries belong to which of its rows."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from quasarmix.core.records import Entry, Rejected
from quasarmix.lightcurve import LightCurve
from .held import Held


def source_of(entry: Entry) -> str:
    return entry.source if isinstance(entry, Rejected) else entry.origin.source


def is_unreadable(each: LightCurve | Rejected | Held) -> bool:
    return not isinstance(each, LightCurve) and each.status == "unreadable"


@dataclass
class Slot:
    """What makes one row: the row that is there, if any, and what the changed inputs give."""

    held: Held | None
    entries: list[Entry] = field(default_factory=list)
    #: The inputs of `held` in which its band of this object has become unreadable.
    faulty: set[str] = field(default_factory=set)


def slots_of(
    rows: Sequence[Held], entries: Sequence[Entry], read: set[str], *, is_whole_object: bool
) -> list[Slot]:
    """Return the slots that the inputs `read` touch. Rows that were kept apart stay apart."""
    slots = [Slot(held) for held in rows]
    for entry in entries:
        slot = next(iter(slots), None) if is_whole_object else _slot_for(entry, slots)
        if slot is None:
            slot = Slot(None)
            slots.append(slot)
        slot.entries.append(entry)
    if not is_whole_object:
        for slot in slots:
            slot.faulty = _faulty_inputs(slot, entries)
    return [slot for slot in slots if slot.entries or (slot.held and slot.held.depends_on(read))]


def _slot_for(entry: Entry, slots: Sequence[Slot]) -> Slot | None:
    alike = [slot for slot in slots if (slot.held or slot.entries[0]).band == entry.band]
    # What cannot be read has a row of its own, so that it never takes the place of a fit.
    alike = [
        slot
        for slot in alike
        if is_unreadable(slot.held or slot.entries[0]) == is_unreadable(entry)
    ]
    own = [slot for slot in alike if slot.held and source_of(entry) in slot.held.sources]
    own.sort(key=lambda slot: len(slot.entries))  # curves in memory share their source
    return next(iter(own if is_unreadable(entry) else own or alike), None)


def _faulty_inputs(slot: Slot, entries: Sequence[Entry]) -> set[str]:
    if slot.held is None:
        return set()
    bands = ("", slot.held.band)
    faulty = {source_of(each) for each in entries if is_unreadable(each) and each.band in bands}
    return faulty.intersection(slot.held.sources).difference(map(source_of, slot.entries))
