"""What an archive holds of the objects that an update touches."""

import json
from collections import defaultdict
from collections.abc import Container, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from quasarmix.archive import ArchiveFile, Parts
from quasarmix.core.interrupt import interruptible
from quasarmix.inference import has_relative_values
from ..output.duplicates import original_id
from ..provenance import RETRY, SET_ASIDE, epochs_digest, sources_in

_COLUMNS = ("object_id", "band", "status", "message", "n_used", "unit")
_ROWS_AT_ONCE = 4096
_FAULTS = ("failed", "unreadable")


class Held(NamedTuple):
    """What an update needs to know of one row that the archive holds."""

    row: int
    #: As the input gave it, without a suffix such as ``#2``.
    object_id: str
    band: str
    status: str
    has_message: bool
    #: The number of epochs that the fit used.
    n_used: int
    #: The unit, or None if the stored values are relative to their median.
    scale: str | None
    sources: list[str]
    #: The start of its job's digest, or None if nothing is known of its content.
    digest: str | None
    #: Whether the archive stores the epochs themselves.
    has_epochs: bool
    #: The first and last time of its job. Not every archive has them.
    span: list[float] | None
    #: The inputs whose present epochs an earlier update left out of the fit, each with the reason.
    set_aside: Mapping[str, str]
    #: The inputs to read again, because their fault may have passed.
    retry: list[str]

    @property
    def is_fit(self) -> bool:
        return self.status == "ok"

    @property
    def name(self) -> str:
        """What a message calls the row."""
        return f"{self.object_id} ({self.band})" if self.band else self.object_id

    def depends_on(self, inputs: set[str]) -> bool:
        """Whether the row may change when these inputs do."""
        return not (inputs.isdisjoint(self.sources) and inputs.isdisjoint(self.set_aside))


def held_rows(archive: Parts, ids: Container[str], sources: set[str]) -> dict[str, list[Held]]:
    """Return, by object, the rows that have one of these IDs or sources."""
    by_object = defaultdict(list)
    for part, start, stop, part_start in _ranges(archive):
        for held in _rows(part, start, stop, part_start):
            if held.object_id in ids or held.depends_on(sources):
                by_object[held.object_id].append(held)
    return by_object


def inputs_to_retry(archive: Parts) -> set[str]:
    """Return the inputs of which something failed for a reason that may have passed."""
    inputs = set()
    retry_key = json.dumps(RETRY).encode()
    for part, start, stop, _ in _ranges(archive):
        statuses = part.summary(["status"], start, stop)["status"].astype(str).tolist()
        texts = part.ragged("details", start, stop).texts()
        for status, text in zip(statuses, texts, strict=True):
            if status in _FAULTS or retry_key in text:  # which spares the parsing of most rows
                inputs.update(_to_retry(status, json.loads(text)))
    return inputs


def _to_retry(status: str, details: Mapping[str, Any]) -> list[str]:
    """Return the inputs of one row that should be read again."""
    if RETRY in details:
        return details[RETRY]
    # A faulty row that does not say whether its fault will last gets one more try.
    return sources_in(details) if status in _FAULTS else []


def _ranges(archive: Parts) -> Iterator[tuple[ArchiveFile, int, int, int]]:
    """Yield each part with a range of its rows, and the archive's row at which the part begins."""
    for number in range(len(archive.members)):
        part = archive.part(number)
        for start in interruptible(range(0, part.rows, _ROWS_AT_ONCE)):
            yield part, start, min(start + _ROWS_AT_ONCE, part.rows), archive.starts[number]


def _rows(part: ArchiveFile, start: int, stop: int, part_start: int) -> Iterator[Held]:
    """Yield a range of the rows of a part, which begins at the archive's row `part_start`."""
    summary = part.summary(_COLUMNS, start, stop)
    summary_rows = zip(*(summary[name].tolist() for name in _COLUMNS), strict=True)
    all_details = list(map(json.loads, part.ragged("details", start, stop).texts()))
    epoch_counts = np.diff(part.stored_offsets("data", start, stop)).tolist()
    # The epochs themselves are needed only for rows that have no digest.
    have_digests = all("digest" in details for details in all_details)
    data = None if have_digests else part.ragged("data", start, stop)

    for index, (object_id, band, status, message, n_used, unit) in enumerate(summary_rows):
        details = all_details[index]
        has_epochs = epoch_counts[index] > 0
        digest = details.get("digest")
        if digest is None and has_epochs and data is not None:
            epochs = data.row(index)
            digest = epochs_digest(epochs["time"], epochs["value"], epochs["error"])

        # The row of a whole object has details for each of its curves.
        curves = details.get("curves", [details])
        is_relative = any(map(has_relative_values, curves))
        yield Held(
            row=part_start + start + index,
            object_id=original_id(object_id.decode(), message.decode()),
            band=band.decode(),
            status=status.decode(),
            has_message=bool(message),
            n_used=n_used,
            scale=None if is_relative else unit.decode(),
            sources=sources_in(details),
            digest=digest,
            has_epochs=has_epochs,
            span=details.get("span"),
            set_aside=details.get(SET_ASIDE, {}),
            retry=_to_retry(status.decode(), details),
        )
