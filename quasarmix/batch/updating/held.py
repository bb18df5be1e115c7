"""What an archive holds of the objects that an update touches."""

import json
from collections import defaultdict
from collections.abc import Container, Iterator
from typing import NamedTuple

import numpy as np

from quasarmix.archive import ArchiveFile, Parts
from quasarmix.core.interrupt import interruptible
from quasarmix.photometry import is_relative
from ..output.duplicates import own_id
from ..provenance import epochs_digest, sources_in

_COLUMNS = ("object_id", "band", "status", "message", "n_used", "unit")
_ROWS_AT_ONCE = 4096


class Held(NamedTuple):
    """One row of the archive."""

    row: int
    #: As the input gave it, without a suffix such as ``#2``.
    object_id: str
    band: str
    status: str
    n_used: int
    #: The unit, or None if the stored values are relative to their median.
    scale: str | None
    sources: list[str]
    #: The start of its job's digest, or None if nothing is known of its content.
    digest: str | None
    has_epochs: bool


def held_rows(archive: Parts, ids: Container[str], sources: set[str]) -> dict[str, list[Held]]:
    """Return, by object, the rows that have one of these IDs or sources."""
    found = defaultdict(list)
    for number in range(len(archive.members)):
        part = archive.part(number)
        for start in interruptible(range(0, part.rows, _ROWS_AT_ONCE)):
            stop = min(start + _ROWS_AT_ONCE, part.rows)
            for held in _rows(part, start, stop, archive.starts[number]):
                if held.object_id in ids or not sources.isdisjoint(held.sources):
                    found[held.object_id].append(held)
    return found


def _rows(part: ArchiveFile, start: int, stop: int, origin: int) -> Iterator[Held]:
    summary = part.summary(_COLUMNS, start, stop)
    cells = zip(*(summary[name].tolist() for name in _COLUMNS), strict=True)
    details = list(map(json.loads, part.ragged("details", start, stop).texts()))
    have_epochs = (np.diff(part.stored_offsets("data", start, stop)) > 0).tolist()
    # The epochs themselves are needed only for rows that have no digest.
    data = None if all("digest" in said for said in details) else part.ragged("data", start, stop)
    for at, (own, said, has_epochs) in enumerate(zip(cells, details, have_epochs, strict=True)):
        object_id, band, status, message, n_used, unit = own
        digest = said.get("digest")
        if digest is None and has_epochs and data is not None:
            epochs = data.row(at)
            digest = epochs_digest(epochs["time"], epochs["value"], epochs["error"])
        names = own_id(object_id.decode(), message.decode()), band.decode(), status.decode()
        scale = None if is_relative(said.get("notes", ())) else unit.decode()
        yield Held(origin + start + at, *names, n_used, scale, sources_in(said), digest, has_epochs)
