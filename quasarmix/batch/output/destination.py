"""The output of a batch on disk: what is there already, the parts, and the final archive."""

import hashlib
import os
import shutil
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from dataclasses import replace
from fnmatch import fnmatch
from itertools import pairwise
from pathlib import Path

from quasarmix.archive import (
    MANIFEST,
    ArchiveFile,
    DamagedError,
    Manifest,
    Member,
    OwnFile,
    Parts,
    is_readable,
    new_hdf5,
    parts_folder,
    to_json,
    write_index,
    write_inputs,
)
from quasarmix.core.arrays import Array
from quasarmix.core.exceptions import QuasarmixError, warn
from quasarmix.core.files import UNFINISHED, PathLike, as_path, check_writable
from quasarmix.core.open_files import remove_file
from quasarmix.tables import TABLE_SUFFIXES
from .duplicates import tell_apart
from .identity import AFRESH, MADE_BY, Identity
from .lock import LOCK, locked
from .merge import Merge
from .taken import as_parts, in_part_sizes, write_bytes

# A run that is to replace a folder's finished archive keeps its manifest here until it is whole.
_NEXT_MANIFEST = "archive-next.json"
_SCRATCH = ".quasarmix-scratch-"
_TAG = "[0-9a-f]" * 8
_RUN_FILES = (f"part-{_TAG}-*.h5", f"index-{_TAG}.h5", f"inputs-{_TAG}.h5")
_LEFTOVERS = (UNFINISHED, _SCRATCH + "*")
_HOW_TO_JOIN = (
    ". A run that begins with --update (update=True) joins their epochs instead. Partitions of "
    "one Parquet table are joined wherever their folder is the input"
)


class Output:
    """A file with its folder of parts beside it, or a folder that keeps its parts."""

    #: A private folder that lasts as long as `held`.
    scratch: Path
    #: The run in hand, once `begin` has settled it.
    manifest: Manifest

    def __init__(self, given: PathLike) -> None:
        self.path = as_path("the output", given)
        ends_in_slash = os.fspath(given).endswith(("/", os.sep))
        self.is_folder = (
            ends_in_slash or self.path.is_dir() or not (self.path.suffix or self.path.exists())
        )
        if not self.is_folder and self.path.suffix.lower() in TABLE_SUFFIXES:
            raise QuasarmixError(
                f"a batch writes HDF5, so name the output {self.path.with_suffix('.h5')}; "
                "`quasarmix summary` then exports the table"
            )
        if not self.path.is_dir():
            check_writable(self.path)
        # Beside the file that a link leads to, so that the last rename stays on one file system.
        file = self.path.resolve() if self.path.is_symlink() else self.path
        self.folder = self.path if self.is_folder else parts_folder(file)
        if os.path.lexists(self.folder) and not self.folder.is_dir():
            raise QuasarmixError(f"cannot write parts in {self.folder}: it is not a folder")
        self._manifest_path = self.folder / MANIFEST
        self._merge: Merge | None = None
        #: Rows of other archives, or of the one being replaced, that come before the run's own.
        self._taken: Sequence[Member] = ()

    @contextmanager
    def held(self) -> Iterator[None]:
        """Keep other runs out, and clear away what a killed one left."""
        with locked(self.folder, self.path):
            self._remove(_LEFTOVERS)
            self.scratch = Path(tempfile.mkdtemp(prefix=_SCRATCH, dir=self.folder)).absolute()
            try:
                yield
            finally:
                if self._merge is not None:
                    self._merge.close()
                shutil.rmtree(self.scratch, ignore_errors=True)

    def own_files(self) -> list[Path]:
        """Return our files, which may lie among the inputs."""
        patterns = (*_RUN_FILES, MANIFEST, _NEXT_MANIFEST, LOCK)
        paths = [path for path in self.folder.iterdir() if _matches(path.name, patterns)]
        return [*paths, self.path] if is_readable(self.path) else paths

    def is_taken(self) -> bool:
        """Whether something is there that a new archive would replace."""
        if not self.is_folder:
            return self.path.exists() and self.path.stat().st_size > 0
        with suppress(QuasarmixError):
            return Manifest.read(self.folder / MANIFEST).parts is not None
        return (self.folder / MANIFEST).exists()

    def begin(self, wanted: Identity, *, overwrite: bool) -> bool:
        """Resume the run that `wanted` describes, or start it. Return False if it is complete."""
        finished, unfinished = self.earlier_runs(overwrite=overwrite)
        if finished is not None and not overwrite:
            wanted.refuse_unless_same(finished, f"{self.path} holds a finished run", finished=True)
            if unfinished is not None and not finished.differences(unfinished):
                self.clear_pending()  # it was killed just after its merge
            if not self.is_folder or self._is_whole():
                return False
            if finished.made_by:
                raise QuasarmixError(
                    f"{self.path} lacks files, which a batch cannot restore after the "
                    f"{finished.made_by}; `quasarmix verify` names them. {AFRESH}"
                )
            wanted.refuse_unless_same(finished, f"{self.path} lacks files of its run")
            self._manifest_path = self.folder / MANIFEST
        elif (
            unfinished is None
            or self._has_no_parts()
            or (overwrite and wanted.differences(unfinished))
        ):
            self._start(wanted)
            return True
        else:
            wanted.refuse_unless_same(unfinished, f"{self.folder} holds an unfinished run")
        self.manifest = replace(Manifest.read(self._manifest_path), parts=None)
        return True

    def begin_replacing(self, wanted: Identity, unfinished: Identity | None) -> None:
        """Start an update or a merge. A stopped update resumes if nothing has changed since."""
        if unfinished is None or wanted.differences(unfinished):
            self._start(wanted)
        else:
            self.manifest = Manifest.read(self._manifest_path)

    def refuse_to_lose(self, unfinished: Identity | None, finished: Identity | None) -> None:
        """Refuse to start over the parts of a batch that can still be resumed."""
        is_merged = finished and unfinished and not finished.differences(unfinished)
        if unfinished and not (unfinished.made_by or is_merged or self._has_no_parts()):
            raise QuasarmixError(
                f"{self.folder} holds an unfinished run. Finish it first, with the command that "
                "began it, or choose another output"
            )

    def settle(self, plan: str) -> None:
        """Record how the inputs were cut into pieces. Parts that were cut otherwise are no use."""
        if plan == self.manifest.plan:
            return
        for number, name in enumerate(self.manifest.written(self.folder)):
            if self.manifest.plan and not number:
                warn("a table could not be read as it was before, so the run starts afresh")
            remove_file(self.folder / name)
        self.manifest = replace(self.manifest, plan=plan)
        self.manifest.write(self._manifest_path)

    def expect(self, counts: Sequence[int], taken: Sequence[Member] = ()) -> None:
        """Get ready for parts of so many objects each, which follow the rows that are `taken`."""
        self._taken = [
            piece for each in taken for piece in (in_part_sizes(each) if self.is_folder else [each])
        ]
        if not self.is_folder:
            self._merge = Merge(self.folder, self.manifest, self.scratch, counts)
            if taken:  # copying them would keep the workers waiting
                self._merge.give_way()

    def work_ahead(self) -> None:
        """Use a spare moment on what would otherwise wait for `finish`."""
        if self._merge is not None:
            self._merge.work_ahead()

    def make_room(self) -> bool:
        """Undo `work_ahead` for good, and return whether that freed anything."""
        return self._merge is not None and self._merge.give_way()

    def has_part(self, number: int) -> bool:
        """Whether an earlier run left this part in a state fit to use."""
        return is_readable(self._own_part(number))

    def write_part(self, number: int, content: bytes) -> None:
        write_bytes(self._own_part(number), content)

    def finish(self, count: int, inputs: Array, *, shown: bool) -> Array:
        """Make the archive of all `count` parts appear, and return its IDs."""
        own = [self._own_part(number) for number in range(count)]
        if lost := {path.name for path in own}.difference(self.manifest.written(self.folder)):
            raise QuasarmixError(f"{self.folder / min(lost)} was removed during the run")
        try:
            taken = self._taken
            if self.is_folder:
                taken = as_parts(taken, self.folder, self.manifest, shown=shown)
            with closing(self._distinct([*taken, *map(Member, own)])) as parts:
                object_ids = parts.object_ids
                if self._merge is None:
                    self._seal(parts)
                else:
                    self._merge.finish(self.path, parts, inputs, shown=shown)
                    self.clear_pending()
        except DamagedError as damage:
            if damage.path in own:
                remove_file(damage.path)  # so that the next run fits this part again
            raise
        return object_ids

    def _own_part(self, number: int) -> Path:
        return self.folder / self.manifest.part_name(number + len(self._taken) * self.is_folder)

    def _distinct(self, members: Sequence[Member]) -> Parts:
        """Return the parts, with no two rows of one ID and band."""
        header = self.manifest.header
        advice = "" if header.of_batch(MADE_BY) else _HOW_TO_JOIN
        with closing(Parts(self.folder, header, members)) as parts:
            return Parts(self.folder, header, members) if tell_apart(parts, advice) else parts

    def earlier_runs(self, *, overwrite: bool) -> tuple[Identity | None, Identity | None]:
        """Return the finished and the unfinished run that are there."""
        finished = unfinished = None
        has_archive = not self.is_folder and self.is_taken()
        with _unless_overwriting(overwrite):
            if has_archive:
                with ArchiveFile(self.path) as file:
                    if file.header.batch is None:
                        raise QuasarmixError(f"{self.path} holds saved fits, not a batch")
                    finished = Identity(file.header, file.inputs())
            elif self.is_folder and self._manifest_path.exists():
                self._manifest_path = self.folder / _NEXT_MANIFEST
                if Manifest.read(self.folder / MANIFEST).parts is None:
                    self._manifest_path = self.folder / MANIFEST
                else:
                    finished = self._identity_in(self.folder / MANIFEST)
        with _unless_overwriting(overwrite):
            if self._manifest_path.exists():
                unfinished = self._identity_in(self._manifest_path)
        return finished, unfinished

    def _identity_in(self, path: Path) -> Identity:
        manifest = Manifest.read(path)
        with OwnFile(self.folder / manifest.inputs_name) as file:
            return Identity(manifest.header, file.inputs())

    def _has_no_parts(self) -> bool:
        """Whether the unfinished run has no part, so that nothing is lost by replacing it."""
        return not Manifest.read(self._manifest_path).written(self.folder)

    def _is_whole(self) -> bool:
        self.manifest = Manifest.read(self.folder / MANIFEST)
        has_index = (self.folder / self.manifest.index_name).exists()
        return has_index and all(map(self.has_part, range(len(self.manifest.parts or ()))))

    def _start(self, wanted: Identity) -> None:
        kept = self.clear_pending()
        described = to_json([kept, vars(wanted.header)]).encode() + wanted.inputs.tobytes()
        self.manifest = Manifest(wanted.header, hashlib.sha256(described).hexdigest()[:8])
        with new_hdf5(self.folder / self.manifest.inputs_name) as file:
            write_inputs(file, wanted.inputs)
        self.manifest.write(self._manifest_path)

    def clear_pending(self) -> str:
        """Remove any unfinished run, and return the tag of the finished one that stays."""
        remove_file(self._manifest_path)
        if not (self.folder / MANIFEST).exists():
            self._remove(_RUN_FILES)
            return ""
        with suppress(QuasarmixError):  # under a damaged manifest, any part may be wanted
            kept = Manifest.read(self.folder / MANIFEST).run
            self._remove(_RUN_FILES, keeping=kept)
            return kept
        return ""

    def _seal(self, parts: Parts) -> None:
        with new_hdf5(self.folder / self.manifest.index_name) as file:
            write_index(file, parts.object_ids)
        sizes = (stop - start for start, stop in pairwise(parts.starts))
        rows = {each.path.name: size for each, size in zip(parts.members, sizes, strict=True)}
        replace(self.manifest, parts=rows).write(self.folder / MANIFEST)
        if self._manifest_path.name != MANIFEST:
            self.clear_pending()

    def _remove(self, patterns: tuple[str, ...], *, keeping: str = "") -> None:
        for path in self.folder.iterdir():
            if _matches(path.name, patterns) and not (keeping and f"-{keeping}" in path.name):
                if path.is_dir():
                    shutil.rmtree(path, ignore_errors=True)
                else:
                    # Another program may be reading it on Windows. A later run removes it then.
                    with suppress(PermissionError):
                        remove_file(path)


def _matches(name: str, patterns: tuple[str, ...]) -> bool:
    return any(fnmatch(name, pattern) for pattern in patterns)


@contextmanager
def _unless_overwriting(overwrite: bool) -> Iterator[None]:
    """Refuse an output that cannot be read as a batch, unless it is to be replaced anyway."""
    try:
        yield
    except QuasarmixError as error:
        if not overwrite:
            raise QuasarmixError(
                f"{error}. Choose another output, or replace it with --overwrite (overwrite=True)"
            ) from error
