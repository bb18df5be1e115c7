"""For one object, which rows stay and which jobs replace the others."""

import os
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from quasarmix.archive import Parts
from quasarmix.core.arguments import replaced
from quasarmix.core.records import Entry, Job, Rejected
from quasarmix.lightcurve import LightCurve, Origin, label
from quasarmix.mixture import RobustSettings
from quasarmix.models import model_of
from quasarmix.photometry import (
    ReadOptions,
    by_source,
    doubt_of_later_epochs,
    is_relative,
    one_curve,
)
from ..planning.pieces import epochs_of
from ..provenance import provenance_of
from .held import Held
from .kept import Kept


def source_of(entry: Entry) -> str:
    return entry.source if isinstance(entry, Rejected) else entry.origin.source


@dataclass
class Slot:
    """What makes one row: the row that is there, if any, and what the changed inputs give."""

    held: Held | None
    entries: list[Entry] = field(default_factory=list)


@dataclass
class Reviser:
    """Judges one object after another, and keeps count."""

    archive: Parts
    kept: Kept
    settings: RobustSettings
    reading: ReadOptions
    #: The inputs that were read anew, and those of them that gave nothing but an error.
    read: set[str]
    unreadable: set[str]
    #: Each input's place in the order of joining.
    order: Mapping[str, int]
    pass_on: Callable[[list[str]], None]
    tally: Counter[str] = field(default_factory=Counter)
    #: The objects of which a warning must speak, by what befell them.
    notable: dict[str, list[str]] = field(default_factory=lambda: defaultdict(list))

    def slots(self, rows: Sequence[Held], entries: Sequence[Entry]) -> list[Slot]:
        """Return the slots that the changed inputs touch. Rows that were kept apart stay apart."""
        slots = [Slot(held) for held in rows]
        for entry in entries:
            if (slot := self._slot_for(entry, slots)) is None:
                slots.append(slot := Slot(None))
            slot.entries.append(entry)
        return [
            s for s in slots if s.entries or (s.held and not self.read.isdisjoint(s.held.sources))
        ]

    def needed_sources(self, slot: Slot) -> list[str]:
        """Return the unchanged inputs that must be read too, as the stored epochs will not do."""
        if slot.held is None or not (slot.held.n_used or self.reading.joint):
            return []
        return [] if self._is_appended_to(slot.held, slot.entries) else self._unread(slot.held)

    def jobs(self, slots: Sequence[Slot], unchanged: Sequence[Entry]) -> Iterator[Job | Rejected]:
        """Yield what must be fitted, given what the `needed_sources` have of this object."""
        for slot in slots:
            held, entries, is_whole = slot.held, slot.entries, True
            if held is not None:
                if self._is_left_alone(held, entries):
                    continue
                entries, is_whole = self._with_earlier(slot, held, unchanged)
            jobs = list(self._jobs_of(entries))
            if held is not None and jobs and self._stays(held, jobs[0]):
                del jobs[0]
            elif held is not None:
                self.kept.is_kept[held.row] = False
                self.tally["changed" if jobs else "removed"] += 1
                if not is_whole or (jobs and epochs_of(jobs[0]) < held.n_used):
                    self.notable["shrunk" if is_whole else "lost"].append(_name(held))
                if jobs:
                    yield jobs.pop(0)
            self.tally["new"] += len(jobs)
            yield from jobs

    def _is_left_alone(self, held: Held, entries: Sequence[Entry]) -> bool:
        """Whether a row's epochs are kept because no input now gives any in their place."""
        if not held.n_used:
            return False
        if not self.unreadable.isdisjoint(held.sources):
            self.notable["spoilt"].append(_name(held))
            return not entries and not self._was_read(held)
        if not entries and not self._unread(held):
            self.notable["absent"].append(_name(held))
            return True
        return False

    def _slot_for(self, entry: Entry, slots: Sequence[Slot]) -> Slot | None:
        if self.reading.joint:
            return next(iter(slots), None)
        alike = [s for s in slots if (s.held or s.entries[0]).band == entry.band]
        # What cannot be read has a row of its own, so that it never takes the place of a fit.
        alike = [
            s for s in alike if _is_unreadable(s.held or s.entries[0]) == _is_unreadable(entry)
        ]
        own = [s for s in alike if s.held and source_of(entry) in s.held.sources]
        own.sort(key=lambda slot: len(slot.entries))  # curves in memory share their source
        return next(iter(own if _is_unreadable(entry) else own or alike), None)

    def _was_read(self, held: Held) -> bool:
        return len(self._unread(held)) < len(held.sources)

    def _unread(self, held: Held) -> list[str]:
        """A file that can no longer be read is treated as gone, so that its fits are not lost."""
        is_at_stake = held.n_used > 0
        return [
            s for s in held.sources if s not in self.read or (is_at_stake and s in self.unreadable)
        ]

    def _is_appended_to(self, held: Held, entries: Sequence[Entry]) -> bool:
        """Whether the entries only add to the stored epochs, and leave their values as they are."""
        curves = (each for each in entries if isinstance(each, LightCurve))
        return (
            held.has_epochs
            and not (self.reading.joint or self._was_read(held))
            and all(lc.unit == held.scale and not is_relative(lc.origin.notes) for lc in curves)
        )

    def _with_earlier(
        self, slot: Slot, held: Held, unchanged: Sequence[Entry]
    ) -> tuple[list[Entry], bool]:
        """Add the epochs of the row's other inputs, read again or as stored. Say if that is all."""
        needed = self.needed_sources(slot)
        awaited = set(needed).difference(map(source_of, slot.entries))
        again = [
            each
            for each in unchanged
            if source_of(each) in awaited and (self.reading.joint or each.band == held.band)
        ]
        found = {source_of(each) for each in again if not _is_unreadable(each)}
        entries = [*(each for each in again if source_of(each) in found), *slot.entries]
        lacking = set(self._unread(held)) - found if held.n_used else set()
        stored = self._stand_ins(held, lacking, slot.entries) if lacking and held.has_epochs else []
        if not needed:
            return [*stored, *self._in_order(entries)], True
        # Epochs that came from memory have no place among the files, and precede them all.
        first = [lc for lc in stored if lc.origin.source not in self.order]
        placed = [lc for lc in stored if lc.origin.source in self.order]
        return [*first, *self._in_order([*placed, *entries])], held.has_epochs or not lacking

    def _stand_ins(
        self, held: Held, lacking: set[str], entries: Sequence[Entry]
    ) -> list[LightCurve]:
        """Return the stored epochs of the unread inputs, but for any that are renewed."""
        record = self.archive.block(held.row, held.row + 1).record(0)
        stored = list(model_of(self.settings).stored_curves(record, self.settings))
        if self.kept.had_catalog:  # whose redshift is not the curve's own
            stored = [replaced(lc, redshift=record.details.get("redshift")) for lc in stored]
        curves = [each for each in entries if isinstance(each, LightCurve)]
        # Most nights end here, which spares the splitting of a curve that has many inputs.
        if lacking == set(held.sources) and not _share_times(stored, curves):
            return stored
        parts = stored if self.reading.joint else list(by_source(stored[0]))
        wanted = [lc for lc in parts if lc.origin.source in lacking]
        wanted = [lc for lc in wanted if not any(_renews(each, lc) for each in curves)]
        return stored if len(wanted) == len(parts) else wanted

    def _in_order(self, entries: Sequence[Entry]) -> list[Entry]:
        return sorted(entries, key=lambda each: self.order.get(source_of(each), len(self.order)))

    def _jobs_of(self, entries: Sequence[Entry]) -> Iterator[Job | Rejected]:
        joined = entries if self.reading.joint else self._joined(entries)
        return model_of(self.settings).jobs(joined, self.settings)

    def _joined(self, entries: Sequence[Entry]) -> Sequence[Entry]:
        """Return one curve of all the epochs, followed by any input that does not fit with it."""
        if not any(isinstance(each, LightCurve) for each in entries) or len(entries) == 1:
            return entries[:1]
        curves = [_as_curve(each) for each in entries]
        whole, misfits = one_curve(curves, as_flux=self.reading.flux)
        if not misfits and len(curves[-1]) and (doubt := doubt_of_later_epochs(whole, curves[-1])):
            self.pass_on([doubt])
        return [whole, *(_not_joined(*each) for each in misfits)]

    def _stays(self, held: Held, job: Job | Rejected) -> bool:
        """Whether a row is that of this job. If so, note where its epochs are now."""
        provenance = provenance_of(job, is_joint=self.reading.joint)
        if held.digest is None or not provenance["digest"].startswith(held.digest):
            return False
        input_rows = None
        if isinstance(job, Job) and held.has_epochs:
            input_rows = model_of(self.settings).input_rows(job, self.settings)
        is_as_stored = (provenance["digest"], [job.source]) == (held.digest, held.sources)
        is_as_stored &= len(job.sources) == 1
        self.kept.relocate(held.row, {} if is_as_stored else provenance, input_rows)
        return True


def _name(held: Held) -> str:
    return f"{held.object_id} ({held.band})" if held.band else held.object_id


def _is_unreadable(each: LightCurve | Rejected | Held) -> bool:
    return not isinstance(each, LightCurve) and each.status == "unreadable"


def _as_curve(entry: Entry) -> LightCurve:
    """An input that has no usable epochs of an object still adds to its dropped rows."""
    if isinstance(entry, LightCurve):
        return entry
    empty = LightCurve([], [], [], object_id=entry.object_id, band=entry.band)
    return replaced(empty, dropped=dict(entry.dropped or {}), origin=Origin(entry.source))


def _not_joined(lc: LightCurve, reason: str) -> Rejected:
    message = f"{lc.origin.source or label(lc)}: cannot be joined to the other epochs: {reason}"
    return Rejected(lc.object_id, lc.band, "unreadable", message, lc.origin.source)


def _share_times(stored: Sequence[LightCurve], curves: Sequence[LightCurve]) -> bool:
    return any(np.isin(lc.time, old.time).any() for old in stored for lc in curves)


def _renews(lc: LightCurve, stored: LightCurve) -> bool:
    """Whether a curve is a new state of a stored one, from memory or from its file after a move."""
    old, new = Path(stored.origin.source), Path(lc.origin.source)
    if old == new:  # a folder whose stored epochs stand in has lost a partition
        is_same_input = not (old.is_absolute() and old.is_dir())
    else:
        is_same_input = old.name == new.name and not os.path.lexists(old)
    return is_same_input and 2 * int(np.isin(stored.time, lc.time).sum()) > len(stored)
