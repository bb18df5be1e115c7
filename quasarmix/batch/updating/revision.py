"""For one object, which rows stay and which jobs replace the others."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from quasarmix.archive import Parts
from quasarmix.core.exceptions import QuasarmixError
from quasarmix.core.records import Entry, Job, Rejected
from quasarmix.lightcurve import LightCurve, label
from quasarmix.mixture import RobustSettings
from quasarmix.models import model_of
from quasarmix.photometry import doubt_of_later_epochs, with_later_epochs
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
    is_joint: bool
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
        return [s for s in slots if s.entries or (s.held and self._was_read(s.held))]

    def needed_sources(self, held: Held | None) -> list[str]:
        """Return the unchanged inputs that must be read too, as the stored epochs will not do."""
        if held is None or not (held.n_used or self.is_joint):
            return []
        others = self._unread(held)
        is_appended_to = held.has_epochs and len(others) == len(held.sources)
        return [] if is_appended_to and not self.is_joint else others

    def jobs(self, slots: Sequence[Slot], unchanged: Sequence[Entry]) -> Iterator[Job | Rejected]:
        """Yield what must be fitted, given what the `needed_sources` have of this object."""
        for slot in slots:
            held, entries, is_whole = slot.held, slot.entries, True
            if held is not None:
                if not entries and not self._unread(held) and held.n_used:
                    self.notable["absent"].append(_name(held))
                    continue
                entries, is_whole = self._with_earlier(held, entries, unchanged)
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

    def _slot_for(self, entry: Entry, slots: Sequence[Slot]) -> Slot | None:
        if self.is_joint:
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

    def _with_earlier(
        self, held: Held, entries: list[Entry], unchanged: Sequence[Entry]
    ) -> tuple[list[Entry], bool]:
        """Add the epochs of the row's other inputs, read again or as stored. Say if that is all."""
        needed = self.needed_sources(held)
        again = [
            each
            for each in unchanged
            if source_of(each) in needed and (self.is_joint or each.band == held.band)
        ]
        found = {source_of(each) for each in again if not _is_unreadable(each)}
        entries = sorted(
            [*(each for each in again if source_of(each) in found), *entries],
            key=lambda each: self.order.get(source_of(each), len(self.order)),
        )
        if not (lacking := set(self._unread(held)) - found) or not held.n_used:
            return entries, True
        if not held.has_epochs:
            return entries, False
        record = self.archive.block(held.row, held.row + 1).record(0)
        stored = model_of(self.settings).stored_curves(record, self.settings)
        if self.is_joint:
            stored = [c for c in stored if c.origin.source in lacking and not _is_among(c, entries)]
        return [*stored, *entries], True

    def _jobs_of(self, entries: Sequence[Entry]) -> Iterator[Job | Rejected]:
        joined = entries if self.is_joint else self._joined(entries)
        return model_of(self.settings).jobs(joined, self.settings)

    def _joined(self, entries: Sequence[Entry]) -> Sequence[Entry]:
        """Return one curve of all the epochs, followed by any input that does not fit with it."""
        curves = [each for each in entries if isinstance(each, LightCurve)]
        if not curves:
            return entries[:1]
        whole, apart = curves[0], []
        for later in curves[1:]:
            try:
                whole = with_later_epochs(whole, later)
            except QuasarmixError as error:
                source = later.origin.source
                message = (
                    f"{source or label(later)}: cannot be joined to the earlier epochs: {error}"
                )
                apart.append(Rejected(later.object_id, later.band, "unreadable", message, source))
        if len(curves) > 1 and not apart and (doubt := doubt_of_later_epochs(whole, curves[-1])):
            self.pass_on([doubt])
        return [whole, *apart]

    def _stays(self, held: Held, job: Job | Rejected) -> bool:
        """Whether a row is that of this job. If so, note where its epochs are now."""
        provenance = provenance_of(job, is_joint=self.is_joint)
        if held.digest is None or not provenance["digest"].startswith(held.digest):
            return False
        input_rows = None
        if isinstance(job, Job):
            catalog, redshift = self.kept.catalog, job.curves[0].redshift
            if redshift not in (None, held.redshift) and not (catalog and catalog.has_redshift):
                return False
            if held.has_epochs:
                input_rows = model_of(self.settings).input_rows(job, self.settings)
        is_as_stored = (provenance["digest"], job.sources) == (held.digest, held.sources)
        self.kept.relocate(held.row, {} if is_as_stored else provenance, input_rows)
        return True


def _name(held: Held) -> str:
    return f"{held.object_id} ({held.band})" if held.band else held.object_id


def _is_unreadable(each: LightCurve | Rejected | Held) -> bool:
    return not isinstance(each, LightCurve) and each.status == "unreadable"


def _is_among(stored: LightCurve, entries: Sequence[Entry]) -> bool:
    """Whether an input now has all the epochs of a stored curve, as after its file was moved."""
    curves = (each for each in entries if isinstance(each, LightCurve))
    return any(
        np.isin(stored.time, lc.time).all() and np.isin(stored.value, lc.value).any()
        for lc in curves
    )
