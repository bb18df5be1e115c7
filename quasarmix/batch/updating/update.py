"""Compare the present inputs with an archive, and plan the fits that an update must run."""

import hashlib
import json
import os
import tempfile
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from contextlib import ExitStack, suppress
from dataclasses import asdict, dataclass, field, replace
from itertools import pairwise
from pathlib import Path
from typing import IO

from quasarmix.archive import Member, Parts
from quasarmix.core.display import listed
from quasarmix.core.exceptions import warn
from quasarmix.core.interrupt import interruptible
from quasarmix.core.model import CurveModel
from quasarmix.core.records import Entry, Job, Rejected
from quasarmix.core.registry import model_of
from quasarmix.inference import stored_id_columns
from quasarmix.lightcurve import LightCurve
from quasarmix.mixture import RobustSettings
from quasarmix.photometry import ReadOptions
from ..output.catalog import Catalog
from ..output.identity import Identity, refuse_any
from ..planning.by_object import EntriesByObject
from ..planning.inputs import CATALOGUE, Described, InputFile, Inputs, input_table, inputs_in
from ..planning.pieces import Packer, Planned
from ..planning.plan import is_parquet, may_be_partition, plan
from ..provenance import provenance_of
from ..running.fitter import Fitter
from ..running.pool import WorkerPool
from .assembly import Assembler
from .held import Held, held_rows, inputs_to_retry
from .kept import Kept
from .revision import Reviser, Revision
from .safeguard import Safeguard
from .slots import Slot, slots_of, source_of

_OWN_NAME = ". A changed file replaces what it gave before, so give each night's file its own name"
# The warning for each outcome in which an update keeps or loses epochs that a user may not expect.
_WARNINGS = {
    "absent": "{count} no longer in the input that had them, and their rows are kept: {names}",
    "spoilt": "{count} from an input that now gives no light curve; their epochs are kept: {names}",
    "shrunk": (
        "{count} fitted with fewer epochs than before, as their inputs have changed: {names}"
        + _OWN_NAME
    ),
    "dropped": (
        "{count} fitted without some earlier epochs, which their inputs no longer have: {names}"
        + _OWN_NAME
    ),
    "lost": (
        "{count} fitted on the epochs given now alone, since their earlier epochs are neither in "
        "the archive nor in an input that can be read again: {names}"
    ),
}
# The rows of an archive that are searched for the names of its ID columns.
_ROWS_SAMPLED = 1000


def following(finished: Identity, wanted: Identity, path: Path) -> Identity:
    """Return the identity of an update: the finished run's seed, and the inputs of both runs."""
    earlier = inputs_in(finished.inputs)
    given = inputs_in(wanted.inputs)
    earlier_names = [described.name for described in earlier]
    given_names = [described.name for described in given]

    differences = wanted.option_differences(finished, finished=True)
    if CATALOGUE in earlier_names and CATALOGUE not in given_names:
        differences.append("it had a catalogue")
    remedy = "An update needs the options of the run that it adds to"
    refuse_any(differences, f"{path} holds a finished run", remedy)

    latest = {described.name: described for described in (*earlier, *given)}
    inputs = input_table([latest[name] for name in _in_order(earlier_names, given_names)])
    settings = wanted.header.settings | {"seed": finished.header.settings["seed"]}
    return Identity(replace(wanted.header, settings=settings), inputs)


@dataclass(frozen=True, kw_only=True)
class _PartialReading(ReadOptions):
    """Options for files that hold only some of each object's epochs."""

    #: In a night's file each object may have one row, so that ``id`` looks like a row number.
    known_id_columns: frozenset[str] = frozenset()

    def names_objects(self, column: str) -> bool:
        return column in self.known_id_columns or super().names_objects(column)

    def keeps_measured(self) -> bool:
        return not self.keeps_instruments


@dataclass(kw_only=True)
class Update:
    """Reads the inputs that changed, and compares their curves with the archive's rows."""

    archive: Parts
    #: The inputs from which the archive was made.
    earlier: Sequence[Described]
    settings: RobustSettings
    reading: ReadOptions
    catalog: Catalog | None
    #: It closes the scratch files, which the `kept` rows need until they are written.
    resources: ExitStack
    #: The packer of the inputs. The pieces of the update get another.
    packer: Packer
    #: Shows the warnings of the readers.
    pass_on: Callable[[list[str]], None]
    pool: WorkerPool
    #: Checks each new fit before it replaces a row. It is made by `pieces`.
    safeguard: Safeguard = field(init=False)

    @property
    def model(self) -> CurveModel:
        return model_of(self.settings)

    def pieces(self, inputs: Inputs, packer: Packer) -> list[Planned]:
        """Return the jobs that are new or changed."""
        self._options = self._reading_options()
        self._digest = hashlib.sha256()
        had_catalog = any(described.name == CATALOGUE for described in self.earlier)
        self._kept = Kept(self.archive, self._scratch_file(), self.catalog, had_catalog=had_catalog)

        changed, read = self._changed(inputs)
        self._new, unreadable = self._read(changed)
        # An object may span the partitions of a folder, so one unreadable partition spoils all.
        unreadable |= {
            file.folder
            for file in inputs.files
            if file.path in unreadable and may_be_partition(file)
        }

        self._assembler = Assembler(
            archive=self.archive,
            settings=self.settings,
            reading=self.reading,
            read=read,
            unreadable=unreadable,
            order=self._order(inputs.files),
            had_catalog=had_catalog,
        )
        self._reviser = Reviser(self._assembler, self._kept, self.pass_on)
        self.safeguard = Safeguard(
            self.archive, self._kept, self._changed_inputs, self._without, self.pass_on
        )

        self._held = held_rows(self.archive, self._new.offsets, read) if changed else {}
        self._unchanged = self._read_again()
        pieces = packer.spool_jobs(self._jobs())
        _warn_of(self._reviser.notable)
        return pieces

    def warn_of_losses(self) -> None:
        """Name the rows that lose epochs. That is known only once no fit can fail any more."""
        _warn_of(self.safeguard.losses.values())

    def kept(self) -> list[Member]:
        return self._kept.members()

    def digest(self) -> bytes:
        """Return bytes that two updates share only if the same jobs replace the same rows."""
        return self._digest.digest() + self._kept.is_kept.tobytes()

    @property
    def keeps_all(self) -> bool:
        return bool(self._kept.is_kept.all())

    def __str__(self) -> str:
        tally = self._reviser.tally
        counts = {
            "new": tally["new"],
            "changed": tally["changed"],
            "unchanged": int(self._kept.is_kept.sum()),
        }
        if tally["removed"]:
            counts["removed that had no epochs"] = tally["removed"]
        return ", ".join(f"{count:,} {kind}" for kind, count in counts.items())

    def _jobs(self) -> Iterator[Job | Rejected]:
        for number, revision in enumerate(self._revisions()):
            job = revision.job
            provenance = provenance_of(job, is_whole_object=self.model.fits_whole_objects)
            self._digest.update(repr((job.object_id, job.band, provenance)).encode())
            self.safeguard.expect(number, revision)
            yield job

    def _revisions(self) -> Iterator[Revision]:
        object_ids = dict.fromkeys([*self._new.offsets, *self._held])
        for object_id in interruptible(object_ids):
            slots = self._slots(object_id)
            yield from self._reviser.revisions(slots, self._unchanged.of(object_id))

    def _slots(self, object_id: str) -> list[Slot]:
        rows = self._held.get(object_id, ())
        entries = self._new.of(object_id)
        return slots_of(
            rows, entries, self._assembler.read, is_whole_object=self.model.fits_whole_objects
        )

    def _slot_of(self, held: Held) -> Slot:
        return next(slot for slot in self._slots(held.object_id) if slot.held is held)

    def _changed_inputs(self, held: Held) -> list[str]:
        """Return the inputs that change a row: those that replace its epochs, then new ones."""
        slot = self._slot_of(held)
        replacing = self._assembler.replacing(slot)
        replaced = [source for source in held.sources if source in replacing]
        return list(dict.fromkeys([*replaced, *map(source_of, slot.entries)]))

    def _without(self, held: Held, left_out: Collection[str]) -> Revision:
        unchanged = self._unchanged.of(held.object_id)
        return self._reviser.without(held, self._slot_of(held), unchanged, left_out)

    def _changed(self, inputs: Inputs) -> tuple[list[InputFile | Planned], set[str]]:
        """Return the inputs to read, and the sources whose earlier epochs they replace."""
        retry = inputs_to_retry(self.archive)
        files = self._changed_files(inputs.files, retry)

        # An object may span the partitions of a folder, so they are read together.
        folders = {file.folder for file in files if may_be_partition(file)}
        for file in inputs.files:
            if may_be_partition(file) and file.folder in folders:
                files.add(file)

        # A folder replaces its earlier epochs only if it still has all of its partitions.
        given = {file.path for file in inputs.files}
        earlier_names = [described.name for described in self.earlier]
        lost = [name for name in earlier_names if is_parquet(name) and name not in given]
        whole_folders = {
            folder
            for folder in folders
            if not any(name.startswith(folder + os.sep) for name in lost)
        }

        not_given = retry - given
        retried = _as_they_were(earlier for earlier in self.earlier if earlier.name in not_given)
        items = [item for item in inputs.items if isinstance(item, Planned) or item in files]
        paths = {file.path for file in (*retried, *files)}
        return [*retried, *items], paths | whole_folders

    def _changed_files(self, files: Sequence[InputFile], retry: set[str]) -> set[InputFile]:
        """Return the files that are new, edited or due for another try."""
        known = {
            earlier for earlier in self.earlier if earlier.changed and earlier.name not in retry
        }
        earlier_names = {described.name for described in self.earlier}
        # A file that is gone has no new content, unless it was never there.
        gone = earlier_names & {file.path for file in files if file.size < 0}
        return {
            file
            for file in files
            if (file.described() not in known or file.folder in retry) and file.path not in gone
        }

    def _read(self, items: Sequence[InputFile | Planned]) -> tuple[EntriesByObject, set[str]]:
        """Return the entries, and the sources that gave no epochs at all, good or bad."""
        gathered = EntriesByObject(self._scratch_file())
        faulty: set[str] = set()
        sound: set[str] = set()

        def noted(entries: Iterable[Entry]) -> Iterator[Entry]:
            for entry in entries:
                if isinstance(entry, LightCurve) or entry.dropped:
                    sound.add(source_of(entry))
                else:
                    faulty.add(source_of(entry))
                yield entry

        gathered.add(noted(self._entries(items, self.pass_on)))
        return gathered, faulty - sound

    def _read_again(self) -> EntriesByObject:
        """Read the unchanged inputs of those objects for which the stored epochs are not enough."""
        sources = set()
        object_ids = set()
        for object_id, rows in self._held.items():
            # The usual object has one input, which has just been read, so it needs no unpickling.
            if all(self._assembler.read.issuperset(row.sources) for row in rows):
                continue
            for slot in self._slots(object_id):
                if needed := self._assembler.needed_sources(slot):
                    sources.update(needed)
                    object_ids.add(object_id)

        gathered = EntriesByObject(self._scratch_file())
        paths = [path for path in map(Path, sorted(sources)) if _has_content(path)]
        if paths:
            inputs = Inputs(paths, self._options, self.packer, output=self.archive.path, skipped=[])
            entries = self._entries(inputs.items, lambda messages: None)
            gathered.add(entry for entry in entries if entry.object_id in object_ids)
        return gathered

    def _entries(
        self, items: Sequence[InputFile | Planned], pass_on: Callable[[list[str]], None]
    ) -> Iterator[Entry]:
        pieces = plan(items, self._options, self.packer)
        return self.pool.read(pieces, Fitter(self.settings, self._options), pass_on)

    def _order(self, files: Sequence[InputFile]) -> dict[str, int]:
        """Return each input's place. A folder stands at its first file."""
        given = dict.fromkeys(name for file in files for name in (file.folder, file.path) if name)
        names = _in_order([described.name for described in self.earlier], list(given))
        return {name: place for place, name in enumerate(names)}

    def _reading_options(self) -> ReadOptions:
        return _PartialReading(**asdict(self.reading), known_id_columns=_id_columns(self.archive))

    def _scratch_file(self) -> IO[bytes]:
        return self.resources.enter_context(tempfile.TemporaryFile(dir=self.packer.scratch))


def _id_columns(archive: Parts) -> frozenset[str]:
    """Return the columns that named the objects of an archive, as its first rows show."""
    rows = min(archive.rows, _ROWS_SAMPLED)
    if not rows:
        return frozenset()

    details_of_rows = []
    for number, (start, stop) in enumerate(pairwise(archive.starts)):
        count = min(stop, rows) - start
        if count > 0:
            details_of_rows += archive.part(number).ragged("details", 0, count).texts()
    columns_of_rows = archive.summary(["columns"], 0, rows)["columns"].tolist()

    names: set[str] = set()
    for details, columns in zip(details_of_rows, columns_of_rows, strict=True):
        names |= stored_id_columns(json.loads(details), columns.decode())
    return frozenset(names)


def _warn_of(rows: Iterable[tuple[str, Held]]) -> None:
    """Give one warning for each of the outcomes in `_WARNINGS` that some rows had."""
    by_outcome = defaultdict(list)
    for outcome, held in rows:
        by_outcome[outcome].append(held.name)
    for outcome, names in by_outcome.items():
        count = "1 object is" if len(names) == 1 else f"{len(names):,} objects are"
        warn(_WARNINGS[outcome].format(count=count, names=listed(names)))


def _as_they_were(earlier: Iterable[Described]) -> list[InputFile]:
    """Return those of an earlier run's files that are still there, and have not been edited."""
    files = []
    for described in earlier:
        with suppress(OSError):
            status = Path(described.name).stat()
            file = InputFile(described.name, status.st_size, status.st_mtime_ns, "")
            was_missing = described.size < 0
            is_unedited = described.size == file.size and described.stamp == str(file.modified)
            if was_missing or is_unedited:
                files.append(file)
    return files


def _has_content(path: Path) -> bool:
    """Whether a source is a file, or a folder of them, rather than data in memory or gone."""
    return path.is_absolute() and (path.is_file() or any(map(Path.is_file, path.rglob("*"))))


def _in_order(earlier: Sequence[str], given: Sequence[str]) -> list[str]:
    """Return the given inputs, with each other earlier one after the input that it followed."""
    leading: list[str] = []
    runs = {name: [name] for name in given}
    run = leading
    for name in earlier:
        if name in runs:
            run = runs[name]
        else:
            run.append(name)
    return leading + [name for names in runs.values() for name in names]
