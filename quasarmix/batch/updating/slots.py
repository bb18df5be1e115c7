"""Which of one object's new entries belong to which of its rows."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from quasarmix.core.records import Entry, Rejected
from quasarmix.lightcurve import LightCurve
from .held import Held


def source_of(entry: Entry) -> str:
    """Return the input that an entry came from."""
    return entry.source if isinstance(entry, Rejected) else entry.origin.source


def is_unreadable(entry_or_row: LightCurve | Rejected | Held) -> bool:
    """Whether an entry or a held row stands for something that could not be read."""
    return not isinstance(entry_or_row, LightCurve) and entry_or_row.status == "unreadable"


@dataclass
class Slot:
    """What makes one row: the row that is there, if any, and what the changed inputs give."""

    held: Held | None
    entries: list[Entry] = field(default_factory=list)
    #: Those inputs of `held` in which this object and band can no longer be read.
    faulty: set[str] = field(default_factory=set)


def slots_of(
    rows: Sequence[Held], entries: Sequence[Entry], read: set[str], *, is_whole_object: bool
) -> list[Slot]:
    """Sort one object's entries into slots, and return the slots that may change.

    `read` holds the inputs that were read anew. Rows that were kept apart stay apart.
    """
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
    """Return the slot that an entry joins, or None if it needs a new one."""
    alike = [slot for slot in slots if _is_alike(slot, entry)]
    same_input = [slot for slot in alike if slot.held and source_of(entry) in slot.held.sources]
    if same_input:
        # Curves in memory share their source, so several rows may match. They are filled in turn.
        return min(same_input, key=lambda slot: len(slot.entries))
    if alike and not is_unreadable(entry):
        return alike[0]
    return None


def _is_alike(slot: Slot, entry: Entry) -> bool:
    """Whether a slot has the entry's band, and both or neither are unreadable.

    What cannot be read has a row of its own, so that it never takes the place of a fit.
    """
    occupant = slot.held or slot.entries[0]
    return occupant.band == entry.band and is_unreadable(occupant) == is_unreadable(entry)


def _faulty_inputs(slot: Slot, entries: Sequence[Entry]) -> set[str]:
    if slot.held is None:
        return set()
    bands = ("", slot.held.band)  # a fault of a whole input names no band
    faulty = {source_of(entry) for entry in entries if is_unreadable(entry) and entry.band in bands}
    return faulty.intersection(slot.held.sources).difference(map(source_of, slot.entries))
