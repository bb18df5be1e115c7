"""Writes the rows that an update or a merge takes from archives as parts of an output folder."""

from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np

from quasarmix.archive import Manifest, Member, archive_bytes
from quasarmix.core.files import atomic_write
from quasarmix.core.interrupt import interruptible
from quasarmix.core.open_files import remove_file
from quasarmix.core.progress import Progress

_MOST_ROWS_IN_PART = 1024


def in_part_sizes(member: Member) -> list[Member]:
    """Divide a member into members that are each small enough for one part."""
    with member.open() as file:
        rows = np.arange(file.rows) if member.chosen is None else member.chosen
    if len(rows) <= _MOST_ROWS_IN_PART:
        return [member]
    starts = range(0, len(rows), _MOST_ROWS_IN_PART)
    return [member._replace(chosen=rows[start : start + _MOST_ROWS_IN_PART]) for start in starts]


def as_parts(
    taken: Sequence[Member], folder: Path, manifest: Manifest, *, shown: bool
) -> list[Member]:
    """Write the first parts of a run, one for each member."""
    paths = [folder / manifest.part_name(number) for number in range(len(taken))]
    with Progress("Copying", len(paths), unit="parts", shown=shown) as progress:
        for member, path in interruptible(zip(taken, paths, strict=True)):
            if not _linked(member, path):
                with member.open() as part:
                    write_bytes(path, archive_bytes(manifest.header, part.block(0, part.rows)))
            progress.advance(1)
    return list(map(Member, paths))


def write_bytes(path: Path, content: bytes) -> None:
    with atomic_write(path) as temporary:
        temporary.write_bytes(content)


def _linked(member: Member, path: Path) -> bool:
    """Try to make a part by a hard link instead of a copy, and return whether that worked.

    It can only if the member is a whole part of the same folder.
    """
    if member.chosen is not None or member.path.parent != path.absolute().parent:
        return False
    remove_file(path)
    with suppress(OSError):
        path.hardlink_to(member.path)
    return path.exists()
