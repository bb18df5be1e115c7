"""Decides, for one object of an update, which rows stay and which jobs replace the others."""

from collections import Counter
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from quasarmix.core.records import Entry, Job, Rejected
from quasarmix.core.registry import model_of
from ..planning.pieces import epochs_of
from ..provenance import provenance_of
from .assembly import Assembled, Assembler
from .held import Held
from .kept import Kept
from .losses import loss_of
from .slots import Slot

_NO_EARLIER_EPOCHS = (
    "the epochs of the present fit are neither in the archive nor in an input that can be read "
    "again"
)


class Revision(NamedTuple):
    """A job, with the row that it is to replace, if any."""

    job: Job | Rejected
    held: Held | None = None
    #: As `Assembled.set_aside`.
    set_aside: dict[str, str] | None = None
    #: As `loss_of` returns it.
    loss: str | None = None


@dataclass
class Reviser:
    """Compares the slots of one object after another with their rows, and counts the outcomes."""

    assembler: Assembler
    kept: Kept
    pass_on: Callable[[list[str]], None]
    #: The number of rows that are "new", "changed" and "removed".
    tally: Counter[str] = field(default_factory=Counter)
    #: Rows to warn of, since an input no longer gives their epochs. Each comes after a word for
    #: what happened: "spoilt" (the input now gives an error), "absent" (it no longer has the
    #: object) or "lost" (the row is removed, and its earlier epochs could not be recovered).
    notable: list[tuple[str, Held]] = field(default_factory=list)

    def revisions(self, slots: Sequence[Slot], unchanged: Sequence[Entry]) -> Iterator[Revision]:
        """Yield what must be fitted, given what the unchanged inputs have of this object."""
        for slot in slots:
            held = slot.held
            if held is not None and self._is_left_alone(held, slot):
                continue

            assembled = self.assembler.assembled(slot, unchanged)
            self.pass_on(assembled.warnings)
            new_jobs = assembled.jobs
            if held is not None:
                yield from self._replacement(held, assembled)
                new_jobs = assembled.jobs[1:]
            self.tally["new"] += len(new_jobs)
            yield from map(Revision, new_jobs)

    def without(
        self, held: Held, slot: Slot, unchanged: Sequence[Entry], left_out: Collection[str]
    ) -> Revision:
        """Return what would replace a fit if some of the changed inputs had not been read."""
        return self._revision(held, self.assembler.assembled(slot, unchanged, left_out))

    def _replacement(self, held: Held, assembled: Assembled) -> Iterator[Revision]:
        """Yield the job that replaces a row, unless the row stays or goes without one."""
        if assembled.jobs:
            provenance = self._provenance_if_unchanged(held, assembled)
            if provenance is not None:
                self._relocate(held, assembled.jobs[0], provenance)
                return
        self.kept.is_kept[held.row] = False
        if assembled.jobs or held.is_fit:
            self.tally["changed"] += 1
            yield self._revision(held, assembled)
        else:
            self.tally["removed"] += 1
            if not assembled.is_whole:
                self.notable.append(("lost", held))

    def _revision(self, held: Held, assembled: Assembled) -> Revision:
        has_fewer_epochs = not assembled.jobs or epochs_of(assembled.jobs[0]) < held.n_used
        if held.is_fit and has_fewer_epochs and not assembled.is_whole:
            # The safeguard answers this failure by keeping the fit, until those epochs are back.
            failure = Rejected(
                held.object_id, held.band, "failed", _NO_EARLIER_EPOCHS, held.sources[0]
            )
            return Revision(failure, held, assembled.set_aside)

        job = assembled.jobs[0]
        loss = loss_of(self.assembler.archive, held, job, is_whole=assembled.is_whole)
        return Revision(job, held, assembled.set_aside, loss)

    def _is_left_alone(self, held: Held, slot: Slot) -> bool:
        """Whether a row's epochs are kept because no input now gives any in their place."""
        if not held.n_used:
            return False
        replacing = self.assembler.replacing(slot)
        if self.assembler.spoilt(slot):
            self.notable.append(("spoilt", held))
            return not slot.entries and not replacing
        if not slot.entries and replacing == set(held.sources):
            self.notable.append(("absent", held))
            return True
        return False

    def _provenance_if_unchanged(self, held: Held, assembled: Assembled) -> dict[str, Any] | None:
        """Return the provenance of the slot's job if it would give the same row, else None."""
        job = assembled.jobs[0]
        fails_again = isinstance(job, Rejected) and job.is_transient
        needs_retry = held.retry and not fails_again
        if needs_retry or assembled.set_aside != held.set_aside:
            return None

        provenance = provenance_of(job, is_whole_object=self.assembler.model.fits_whole_objects)
        if held.digest is None or not provenance["digest"].startswith(held.digest):
            return None
        return provenance

    def _relocate(self, held: Held, job: Job | Rejected, provenance: dict[str, Any]) -> None:
        """Note where the inputs now have the epochs of a row that stays."""
        is_as_stored = provenance["digest"] == held.digest and held.sources == [job.source]
        if is_as_stored and len(job.sources) == 1:
            provenance = {}  # the stored details need no change

        input_rows = None
        if isinstance(job, Job) and held.has_epochs:
            settings = self.assembler.settings
            input_rows, details = model_of(settings).place_in_inputs(job, settings)
            if provenance:
                provenance |= details
        self.kept.relocate(held.row, provenance, input_rows)
