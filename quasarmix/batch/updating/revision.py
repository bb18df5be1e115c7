"""For one object, which rows stay and which jobs replace the others."""

from collections import Counter
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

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
    """Judges one object after another, and keeps count."""

    assembler: Assembler
    kept: Kept
    pass_on: Callable[[list[str]], None]
    tally: Counter[str] = field(default_factory=Counter)
    #: The rows that get no job though an input no longer gives their epochs, and what befell them.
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
        if assembled.jobs and self._stays(held, assembled):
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
        has_fewer = not assembled.jobs or epochs_of(assembled.jobs[0]) < held.n_used
        if held.is_fit and has_fewer and not assembled.is_whole:
            # This fails as it stands, and so the fit is kept until those epochs are back.
            job = Rejected(held.object_id, held.band, "failed", _NO_EARLIER_EPOCHS, held.sources[0])
            return Revision(job, held, assembled.set_aside)
        loss = loss_of(self.assembler.archive, held, assembled.jobs[0], is_whole=assembled.is_whole)
        return Revision(assembled.jobs[0], held, assembled.set_aside, loss)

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

    def _stays(self, held: Held, assembled: Assembled) -> bool:
        """Whether a row is that of its slot's job. If so, note where its epochs are now."""
        job = assembled.jobs[0]
        fails_again = isinstance(job, Rejected) and job.is_passing
        if (held.retry and not fails_again) or assembled.set_aside != held.set_aside:
            return False
        provenance = provenance_of(job, is_whole_object=self.assembler.model.fits_whole_objects)
        if held.digest is None or not provenance["digest"].startswith(held.digest):
            return False
        is_as_stored = provenance["digest"] == held.digest and held.sources == [job.source]
        if is_as_stored and len(job.sources) == 1:
            provenance = {}
        input_rows = None
        if isinstance(job, Job) and held.has_epochs:
            settings = self.assembler.settings
            input_rows, details = model_of(settings).place_in_inputs(job, settings)
            if provenance:
                provenance |= details
        self.kept.relocate(held.row, provenance, input_rows)
        return True
