"""From an archive and the present inputs to the pieces that an update must fit."""

import hashlib
import os
import re
import tempfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import IO

from quasarmix.archive import Member, Parts
from quasarmix.core.display import listed
from quasarmix.core.exceptions import warn
from quasarmix.core.interrupt import interruptible
from quasarmix.core.records import Entry, Job, Rejected
from quasarmix.lightcurve import LightCurve
from quasarmix.mixture import RobustSettings
from quasarmix.photometry import ReadOptions
from ..output.catalog import Catalog
from ..output.identity import Identity, refuse_any
from ..planning.by_object import Gathered
from ..planning.inputs import CATALOGUE, Described, InputFile, Inputs, input_table, inputs_in
from ..planning.pieces import Packer, Planned
from ..planning.plan import is_parquet, may_be_partition, plan
from ..provenance import provenance_of
from ..running.crew import Crew
from ..running.fitter import Fitter
from .held import Held, held_rows
from .kept import Kept
from .revision import Reviser, source_of

_WARNINGS = {
    "absent": "{count} no longer in the input that had them, and their rows are kept: {names}",
    "shrunk": "{count} fitted with fewer epochs than before, as their inputs have changed: {names}",
    "spoilt": "{count} from an input that now gives no light curve; their epochs are kept: {names}",
    "lost": (
        "{count} fitted on the epochs given now alone, since their earlier epochs are neither in "
        "the archive nor in an input that can be read again: {names}"
    ),
}
_ROWS_SAMPLED = 1000


def following(finished: Identity, wanted: Identity, path: Path) -> Identity:
    """Return the update of a finished run: with its seed, and its inputs beside the new."""
    earlier, given = inputs_in(finished.inputs), inputs_in(wanted.inputs)
    names = {each.name for each in given}
    differences = wanted.option_differences(finished, finished=True)
    if CATALOGUE not in names and any(each.name == CATALOGUE for each in earlier):
        differences.append("it had a catalogue")
    remedy = "An update needs the options of the run that it adds to"
    refuse_any(differences, f"{path} holds a finished run", remedy)
    latest = {each.name: each for each in (*earlier, *given)}
    order = _in_order([each.name for each in earlier], [each.name for each in given])
    inputs = input_table([latest[name] for name in order])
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
        return not self.joint


@dataclass(kw_only=True)
class Update:
    """Reads the inputs that changed, and holds them against the archive."""

    archive: Parts
    #: The inputs from which the archive was made.
    earlier: Sequence[Described]
    settings: RobustSettings
    reading: ReadOptions
    catalog: Catalog | None
    #: It closes the scratch files, which the `kept` rows need until they are written.
    resources: ExitStack
    #: That of the inputs. The pieces of the update get another.
    packer: Packer
    pass_on: Callable[[list[str]], None]
    crew: Crew

    def pieces(self, inputs: Inputs, packer: Packer) -> list[Planned]:
        """Return the jobs that are new or changed."""
        self._options, self._digest = self._reading_options(), hashlib.sha256()
        had_catalog = any(each.name == CATALOGUE for each in self.earlier)
        self._kept = Kept(self.archive, self._scratch_file(), self.catalog, had_catalog=had_catalog)
        changed, read = self._changed(inputs)
        new, unreadable = self._read(changed)
        # The other partitions of a folder cannot speak for an object's epochs in a spoilt one.
        unreadable |= {
            f.folder for f in inputs.files if f.path in unreadable and may_be_partition(f)
        }
        self._reviser = reviser = Reviser(
            archive=self.archive,
            kept=self._kept,
            settings=self.settings,
            reading=self.reading,
            read=read,
            unreadable=unreadable,
            order=self._order(inputs.files),
            pass_on=self.pass_on,
        )
        held = held_rows(self.archive, new.offsets, read) if changed else {}
        unchanged = self._read_again(held, new)

        def jobs() -> Iterator[Job | Rejected]:
            for object_id in interruptible(dict.fromkeys([*new.offsets, *held])):
                slots = reviser.slots(held.get(object_id, ()), new.of(object_id))
                for job in reviser.jobs(slots, unchanged.of(object_id)):
                    said = provenance_of(job, is_joint=self.reading.joint)
                    self._digest.update(repr((job.object_id, job.band, said)).encode())
                    yield job

        pieces = packer.spool_jobs(jobs())
        for outcome, names in reviser.notable.items():
            count = f"{len(names):,} {'object is' if len(names) == 1 else 'objects are'}"
            warn(_WARNINGS[outcome].format(count=count, names=listed(names)))
        return pieces

    def kept(self) -> list[Member]:
        return self._kept.members()

    def digest(self) -> bytes:
        """Return what is the same only if the same jobs replace the same rows."""
        return self._digest.digest() + self._kept.is_kept.tobytes()

    @property
    def keeps_all(self) -> bool:
        return bool(self._kept.is_kept.all())

    def __str__(self) -> str:
        tally = self._reviser.tally
        counts = {"new": tally["new"], "changed": tally["changed"]}
        counts["unchanged"] = int(self._kept.is_kept.sum())
        counts |= {"removed that had no epochs": tally["removed"]} if tally["removed"] else {}
        return ", ".join(f"{count:,} {kind}" for kind, count in counts.items())

    def _changed(self, inputs: Inputs) -> tuple[list[InputFile | Planned], set[str]]:
        """Return the inputs to read, and the sources whose earlier epochs they replace."""
        known = {each for each in self.earlier if each.changed}
        # A file that is gone has no new content, unless it was never there.
        gone = {each.name for each in self.earlier} & {f.path for f in inputs.files if f.size < 0}
        files = {f for f in inputs.files if f.described() not in known and f.path not in gone}
        # An object may span the partitions of a folder, so they are read together.
        folders = {file.folder for file in files if may_be_partition(file)}
        files |= {
            file for file in inputs.files if may_be_partition(file) and file.folder in folders
        }
        given = {file.path for file in inputs.files}
        lost = [
            each.name for each in self.earlier if is_parquet(each.name) and each.name not in given
        ]
        whole = {f for f in folders if not any(name.startswith(f + os.sep) for name in lost)}
        items = [item for item in inputs.items if isinstance(item, Planned) or item in files]
        return items, {file.path for file in files} | whole

    def _read(self, items: Sequence[InputFile | Planned]) -> tuple[Gathered, set[str]]:
        """Return the entries, and the sources that gave no epochs at all, good or bad."""
        gathered = Gathered(self._scratch_file())
        faulty: set[str] = set()
        sound: set[str] = set()

        def noted(entries: Iterable[Entry]) -> Iterator[Entry]:
            for each in entries:
                has_rows = isinstance(each, LightCurve) or each.dropped
                (sound if has_rows else faulty).add(source_of(each))
                yield each

        gathered.add(noted(self._entries(items, self.pass_on)))
        return gathered, faulty - sound

    def _read_again(self, held: dict[str, list[Held]], new: Gathered) -> Gathered:
        """Return what unchanged inputs have of the objects whose stored epochs will not do."""
        gathered, sources, ids = Gathered(self._scratch_file()), set(), set()
        for object_id, rows in held.items():
            # Unpickling is spared for the usual object, whose only input has just been read.
            if not all(self._reviser.read.issuperset(row.sources) for row in rows):
                for slot in self._reviser.slots(rows, new.of(object_id)):
                    if needed := self._reviser.needed_sources(slot):
                        sources.update(needed)
                        ids.add(object_id)
        if paths := [path for path in map(Path, sorted(sources)) if _has_content(path)]:
            inputs = Inputs(paths, self._options, self.packer, output=self.archive.path, skipped=[])
            entries = self._entries(inputs.items, lambda messages: None)
            gathered.add(each for each in entries if each.object_id in ids)
        return gathered

    def _entries(
        self, items: Sequence[InputFile | Planned], pass_on: Callable[[list[str]], None]
    ) -> Iterator[Entry]:
        pieces = plan(items, self._options, self.packer)
        return self.crew.read(pieces, Fitter(self.settings, self._options), pass_on)

    def _order(self, files: Sequence[InputFile]) -> dict[str, int]:
        """Return each input's place. A folder stands at its first file."""
        given = dict.fromkeys(name for file in files for name in (file.folder, file.path) if name)
        names = _in_order([each.name for each in self.earlier], list(given))
        return {name: place for place, name in enumerate(names)}

    def _reading_options(self) -> ReadOptions:
        rows = min(self.archive.rows, _ROWS_SAMPLED)
        said = set(self.archive.summary(["columns"], 0, rows)["columns"].tolist()) if rows else ()
        names = (name for each in said for name in re.findall(r"\bid=([^,;]+)", each.decode()))
        return _PartialReading(**asdict(self.reading), known_id_columns=frozenset(names))

    def _scratch_file(self) -> IO[bytes]:
        return self.resources.enter_context(tempfile.TemporaryFile(dir=self.packer.scratch))


def _has_content(path: Path) -> bool:
    """Whether a source is a file, or a folder of them, rather than data in memory or gone."""
    return path.is_absolute() and (path.is_file() or any(map(Path.is_file, path.rglob("*"))))


def _in_order(earlier: Sequence[str], given: Sequence[str]) -> list[str]:
    """Return the given inputs, with each other earlier one after the input that it followed."""
    followers: dict[str | None, list[str]] = {None: [], **{name: [name] for name in given}}
    last = None
    for name in earlier:
        if name in followers:
            last = name
        else:
            followers[last].append(name)
    return [name for names in followers.values() for name in names]
