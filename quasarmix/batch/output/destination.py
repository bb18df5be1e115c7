"""The output of a batch on disk: what is there already, the parts, and the final archive.

A run first locks the output with `held`. It then calls `begin` (or `begin_replacing`),
`record_plan` and `expect`, then `write_part` for each piece, and at last `finish`.

What `begin` does depends on what is there already:

==========================  ==========================  ==========================================
what is there               if it is the same run       if it is another run
==========================  ==========================  ==========================================
nothing                     start                       start
an unfinished run           resume it                   refuse, unless it has no parts yet
a finished file             do nothing                  refuse
a finished folder           restore any lost parts      refuse
==========================  ==========================  ==========================================

With ``overwrite``, a new run starts wherever the table refuses or finds a finished run. The
finished archive stays until the new one is whole. A folder then has two manifests for a while, and
`_manifest_path` says which belongs to the present run.
"""

import hashlib
import os
import shutil
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from dataclasses import replace
from fnmatch import fnmatch
from itertools import chain, pairwise
from pathlib import Path

from quasarmix.archive import (
    MADE_BY,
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
from .identity import AFRESH, Identity
from .lock import LOCK, locked
from .merge import Merge
from .taken import as_parts, in_part_sizes, write_bytes

# A run that is to replace a folder's finished archive keeps its manifest here until it is whole.
_NEXT_MANIFEST = "archive-next.json"
_SCRATCH = ".quasarmix-scratch-"
# The pattern of a run's tag, which is in the name of each of its files.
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
    #: The manifest of the present run, once `begin` has started or resumed it.
    manifest: Manifest

    def __init__(self, given: PathLike) -> None:
        self.path = as_path("the output", given)
        ends_in_slash = os.fspath(given).endswith(("/", os.sep))
        self.is_folder = ends_in_slash or _is_meant_as_folder(self.path)
        if not self.is_folder and self.path.suffix.lower() in TABLE_SUFFIXES:
            raise QuasarmixError(
                f"a batch writes HDF5, so name the output {self.path.with_suffix('.h5')}; "
                "`quasarmix summary` then exports the table"
            )
        if not self.path.is_dir():
            check_writable(self.path)

        # The parts go beside a link's target, so that the last rename stays on one file system.
        file = self.path.resolve() if self.path.is_symlink() else self.path
        self.folder = self.path if self.is_folder else parts_folder(file)
        if os.path.lexists(self.folder) and not self.folder.is_dir():
            raise QuasarmixError(f"cannot write parts in {self.folder}: it is not a folder")

        #: Where the present run keeps its manifest until it has finished.
        self._manifest_path = self.folder / MANIFEST
        #: None if the output is a folder, whose parts are never merged.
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
        """Return the files of this output, which may lie among the inputs."""
        patterns = (*_RUN_FILES, MANIFEST, _NEXT_MANIFEST, LOCK)
        paths = [path for path in self.folder.iterdir() if _matches(path.name, patterns)]
        if is_readable(self.path):
            paths.append(self.path)
        return paths

    def is_taken(self) -> bool:
        """Whether something is there that a new archive would replace."""
        if not self.is_folder:
            return self.path.exists() and self.path.stat().st_size > 0
        with suppress(QuasarmixError):
            return Manifest.read(self.folder / MANIFEST).parts is not None
        return (self.folder / MANIFEST).exists()

    def begin(self, wanted: Identity, *, overwrite: bool) -> bool:
        """Resume the run that `wanted` describes, or start it. Return False if it is complete."""
        finished, unfinished = self.take_stock(overwrite=overwrite)
        if finished is not None and not overwrite:
            return self._reopen_finished(wanted, finished, unfinished)

        if (
            unfinished is None
            or self._has_no_parts()
            or (overwrite and wanted.differences(unfinished))
        ):
            self._start(wanted)
        else:
            wanted.refuse_unless_same(unfinished, f"{self.folder} holds an unfinished run")
            self._resume()
        return True

    def _reopen_finished(
        self, wanted: Identity, finished: Identity, unfinished: Identity | None
    ) -> bool:
        """Resume a finished run if its folder has lost files, and return whether it has."""
        wanted.refuse_unless_same(finished, f"{self.path} holds a finished run", finished=True)
        if unfinished is not None and not finished.differences(unfinished):
            self.clear_pending()  # it was killed just after its merge
        if not self.is_folder:
            return False
        self.manifest = Manifest.read(self.folder / MANIFEST)
        if self._has_all_files():
            return False

        if finished.made_by:  # an update or a merge, whose parts came from other archives
            raise QuasarmixError(
                f"{self.path} lacks files, which a batch cannot restore after the "
                f"{finished.made_by}; `quasarmix verify` names them. {AFRESH}"
            )
        wanted.refuse_unless_same(finished, f"{self.path} lacks files of its run")
        self._manifest_path = self.folder / MANIFEST
        self._resume()
        return True

    def _resume(self) -> None:
        self.manifest = replace(Manifest.read(self._manifest_path), parts=None)

    def begin_replacing(self, wanted: Identity, unfinished: Identity | None) -> None:
        """Start an update or a merge. A stopped update resumes if nothing has changed since."""
        if unfinished is None or wanted.differences(unfinished):
            self._start(wanted)
        else:
            self.manifest = Manifest.read(self._manifest_path)

    def refuse_to_lose(self, unfinished: Identity | None, finished: Identity | None) -> None:
        """Refuse to start over the parts of a batch that can still be resumed."""
        if unfinished is None:
            return
        is_merged = finished is not None and not finished.differences(unfinished)
        if not (unfinished.made_by or is_merged or self._has_no_parts()):
            raise QuasarmixError(
                f"{self.folder} holds an unfinished run. Finish it first, with the command that "
                "began it, or choose another output"
            )

    def record_plan(self, plan: str) -> None:
        """Record the digest of the plan, and remove any parts that were made by another plan."""
        if plan == self.manifest.plan:
            return

        stale_parts = self.manifest.written(self.folder)
        if stale_parts and self.manifest.plan:
            warn("a table could not be read as it was before, so the run starts afresh")
        for name in stale_parts:
            remove_file(self.folder / name)
        self.manifest = replace(self.manifest, plan=plan)
        self.manifest.write(self._manifest_path)

    def expect(self, counts: Sequence[int], taken: Sequence[Member] = ()) -> None:
        """Get ready for parts with `counts` objects each, which follow the rows of `taken`."""
        if self.is_folder:
            self._taken = list(chain.from_iterable(map(in_part_sizes, taken)))
            return

        self._taken = list(taken)
        self._merge = Merge(self.folder, self.manifest, self.scratch, counts)
        if taken:  # copying them would keep the workers waiting
            self._merge.give_way()

    def work_ahead(self) -> None:
        """Use a spare moment on what would otherwise wait for `finish`."""
        if self._merge is not None:
            self._merge.work_ahead()

    def make_room(self) -> bool:
        """Free disk space by dropping any draft that `work_ahead` began, and say whether it did.

        No new draft is begun before `finish`.
        """
        return self._merge is not None and self._merge.give_way()

    def has_part(self, number: int) -> bool:
        """Whether an earlier run left this part in a state fit to use."""
        return is_readable(self._part_path(number))

    def write_part(self, number: int, content: bytes) -> None:
        write_bytes(self._part_path(number), content)

    def finish(self, count: int, inputs: Array, *, shown: bool) -> Array:
        """Make the archive of all `count` parts appear, and return its IDs."""
        part_paths = [self._part_path(number) for number in range(count)]
        lost = {path.name for path in part_paths}.difference(self.manifest.written(self.folder))
        if lost:
            raise QuasarmixError(f"{self.folder / min(lost)} was removed during the run")

        try:
            taken = self._taken
            if self.is_folder:
                taken = as_parts(taken, self.folder, self.manifest, shown=shown)
            members = [*taken, *map(Member, part_paths)]
            with closing(self._with_distinct_ids(members)) as parts:
                object_ids = parts.object_ids
                if self._merge is None:
                    self._seal(parts)
                else:
                    self._merge.finish(self.path, parts, inputs, shown=shown)
                    self.clear_pending()
        except DamagedError as damage:
            if damage.path in part_paths:
                remove_file(damage.path)  # so that the next run fits this part again
            raise
        return object_ids

    def _part_path(self, number: int) -> Path:
        """Return the file for the part of the piece with this number."""
        if self.is_folder:
            # The rows that are copied from other archives take the first numbers.
            number += len(self._taken)
        return self.folder / self.manifest.part_name(number)

    def _with_distinct_ids(self, members: Sequence[Member]) -> Parts:
        """Return the parts, with no two rows of one ID and band."""
        header = self.manifest.header
        advice = "" if header.of_batch(MADE_BY) else _HOW_TO_JOIN
        with closing(Parts(self.folder, header, members)) as parts:
            if tell_apart(parts, advice):  # `parts` has cached the IDs from before the renaming
                return Parts(self.folder, header, members)
            return parts

    def take_stock(self, *, overwrite: bool) -> tuple[Identity | None, Identity | None]:
        """Return the finished and the unfinished run that are there, with None for one that is not.

        If a folder holds a finished run, this also directs the next run's manifest to another
        name, so that the archive stays whole meanwhile.
        """
        finished = None
        unfinished = None
        has_archive = not self.is_folder and self.is_taken()
        with _unless_overwriting(overwrite):
            if has_archive:
                with ArchiveFile(self.path) as file:
                    if file.header.batch is None:
                        raise QuasarmixError(f"{self.path} holds saved fits, not a batch")
                    finished = Identity(file.header, file.inputs())
            elif self.is_folder and self._manifest_path.exists():
                # This is set first, so that it also holds if the manifest is damaged.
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

    def _has_all_files(self) -> bool:
        """Whether the folder still has the index and every part that `manifest` lists."""
        has_index = (self.folder / self.manifest.index_name).exists()
        return has_index and all(map(self.has_part, range(len(self.manifest.parts or ()))))

    def _start(self, wanted: Identity) -> None:
        """Begin a new run, in place of any unfinished one."""
        finished_tag = self.clear_pending()
        # Hashing the finished run's tag makes ours differ from it, even if the runs are alike.
        described = to_json([finished_tag, vars(wanted.header)]).encode() + wanted.inputs.tobytes()
        tag = hashlib.sha256(described).hexdigest()[:8]
        self.manifest = Manifest(wanted.header, tag)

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
            finished_tag = Manifest.read(self.folder / MANIFEST).run
            self._remove(_RUN_FILES, keeping=finished_tag)
            return finished_tag
        return ""

    def _seal(self, parts: Parts) -> None:
        """Finish a folder: write its index, and then the manifest that lists its parts."""
        with new_hdf5(self.folder / self.manifest.index_name) as file:
            write_index(file, parts.object_ids)
        sizes = (stop - start for start, stop in pairwise(parts.starts))
        rows = {member.path.name: size for member, size in zip(parts.members, sizes, strict=True)}
        replace(self.manifest, parts=rows).write(self.folder / MANIFEST)
        if self._manifest_path.name != MANIFEST:
            self.clear_pending()

    def _remove(self, patterns: tuple[str, ...], *, keeping: str = "") -> None:
        """Remove what matches the patterns, except the files of the run whose tag is `keeping`."""
        for path in self.folder.iterdir():
            is_kept = keeping and f"-{keeping}" in path.name
            if is_kept or not _matches(path.name, patterns):
                continue
            if path.is_dir():
                shutil.rmtree(path, ignore_errors=True)
            else:
                # Another program may be reading it on Windows. A later run removes it then.
                with suppress(PermissionError):
                    remove_file(path)


def _is_meant_as_folder(path: Path) -> bool:
    """Whether a path is a folder, or is new and has no suffix."""
    return path.is_dir() or not (path.suffix or path.exists())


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
