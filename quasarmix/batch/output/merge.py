"""Copies the parts of a batch into one file, beginning while later pieces are still fitted."""

import shutil
from collections.abc import Iterator, Sequence
from contextlib import closing, suppress
from itertools import accumulate
from pathlib import Path

from quasarmix.archive import ArchiveFile, Draft, Manifest, Parts
from quasarmix.core.arrays import Array, Arrays
from quasarmix.core.exceptions import QuasarmixError
from quasarmix.core.files import atomic_write
from quasarmix.core.interrupt import interruptible, signals_held
from quasarmix.core.progress import Progress

# More than one, so that a resumed run catches up, but few, since finished fits wait meanwhile.
_PARTS_AT_A_TIME = 4


class Merge:
    """Builds the archive as a draft in `scratch`. A resumed run starts a new draft from the parts.

    The summary waits until the end, since any part can widen its columns or repeat an ID.
    """

    def __init__(
        self, folder: Path, manifest: Manifest, scratch: Path, counts: Sequence[int]
    ) -> None:
        self._folder = folder
        self._manifest = manifest
        #: The number of objects before each part, and then their total. There may be more rows,
        #: as an object has one for each band.
        self._objects_before = [0, *accumulate(counts)]
        self._path = scratch / "merged.h5"
        self._draft: Draft | None = None
        self._works_ahead = True

    def work_ahead(self) -> None:
        """Copy a few parts, if those that come next are written.

        Trouble here must not stop the fitting, so it only leaves the whole merge to `finish`,
        which reports it if it lasts.
        """
        if not self._works_ahead:
            return
        with suppress(QuasarmixError, OSError), signals_held():
            draft = self._started(self._objects_before[-1])
            for _ in range(_PARTS_AT_A_TIME):
                path = self._folder / self._manifest.part_name(draft.parts)
                try:
                    part = ArchiveFile(path)
                except QuasarmixError:  # it is yet to be written
                    break
                with part:
                    draft.append(part)
            if self._leaves_room(draft):
                return
        self.give_way()

    def give_way(self) -> bool:
        """Stop working ahead and free the room that it took. Return whether it took any."""
        had_draft = self._draft is not None
        self._works_ahead = False
        self.close()
        return had_draft

    def finish(self, path: Path, parts: Parts, inputs: Array, *, shown: bool) -> None:
        """Copy what is left of the `parts`, and make the archive appear at `path`."""
        with (
            atomic_write(path, scratch=self._path.parent) as temporary,
            signals_held(),
            closing(self),
        ):
            draft = self._started(parts.rows)
            with Progress("Merging", parts.rows, done=draft.arrays.rows, shown=shown) as progress:
                for number in range(draft.parts, len(parts.members)):
                    part = parts.part(number)
                    draft.append(part)
                    progress.advance(part.rows)
            draft.finish(parts, _summaries(parts, shown=shown), inputs)
            parts.close()  # one of them may be the file that is replaced
            self._path.replace(temporary)

    def close(self) -> None:
        """Drop an unfinished file."""
        draft = self._draft
        self._draft = None
        if draft is not None:
            with signals_held(), suppress(OSError):
                draft.close()
        with suppress(OSError):
            self._path.unlink()

    def _started(self, expected_rows: int) -> Draft:
        if self._draft is None:
            self._draft = Draft(self._path, expected_rows)
        return self._draft

    def _leaves_room(self, draft: Draft) -> bool:
        """Whether the disk can hold the remaining objects twice: as parts, and in the draft."""
        copied = self._objects_before[draft.parts]
        total = self._objects_before[-1]
        remaining_bytes = draft.size * (total - copied) / copied if copied else 0
        return 2 * remaining_bytes <= shutil.disk_usage(self._folder).free


def _summaries(parts: Parts, *, shown: bool) -> Iterator[Arrays]:
    """Yield the summary of each part, with the columns of all the parts."""
    with Progress("Writing the summary", parts.rows, shown=shown) as progress:
        for number in interruptible(range(len(parts.members))):
            start, stop = parts.starts[number : number + 2]
            yield parts.summary(list(parts.columns), start, stop)
            progress.advance(stop - start)
