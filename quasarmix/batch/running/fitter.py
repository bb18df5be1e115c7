"""What a worker does: read a piece, fit each curve, and return the rows. It writes nothing."""

import os
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, NamedTuple

from quasarmix.archive import Block, Header, archive_bytes
from quasarmix.core.chains import random_stream
from quasarmix.core.compiled.ahead import Rehearsal, rehearse_all
from quasarmix.core.exceptions import QuasarmixError
from quasarmix.core.fit import Fit
from quasarmix.core.interrupt import interruptible
from quasarmix.core.model import CurveModel
from quasarmix.core.records import Job, Record, Rejected
from quasarmix.core.registry import model_of
from quasarmix.core.version import __version__
from quasarmix.mixture import RobustSettings
from quasarmix.photometry import ReadOptions
from ..planning.pieces import Piece, read_quietly
from ..provenance import provenance_of, retry_of

BATCH_DRAWS = 250
# The summary's text columns are as wide as their longest cell.
_LONGEST_MESSAGE = 500


class Outcome(NamedTuple):
    """What a worker returns for one piece."""

    #: The rows, or the finished file if the fitter has a header.
    part: Block | bytes
    statuses: Counter[str]
    #: What the reader warned of, for the user's own process to repeat.
    warnings: list[str]


@dataclass(frozen=True)
class Fitter:
    """The options of a run, and the tasks that workers do with them."""

    settings: RobustSettings
    reading: ReadOptions
    #: If given, workers encode their parts as HDF5, so that one process can write for hundreds.
    header: Header | None = None
    #: Whether the parts last only until they have been copied into one file.
    has_temporary_parts: bool = False

    @property
    def model(self) -> CurveModel:
        return model_of(self.settings)

    def fit(self, piece: Piece) -> Outcome:
        """Read a piece and fit all its jobs."""
        entries, messages = read_quietly(piece, self.reading)
        jobs = self.model.jobs(entries, self.settings)
        records = [self.record(job) for job in interruptible(jobs)]
        return self.outcome(records, messages)

    def outcome(self, records: list[Record], messages: list[str]) -> Outcome:
        """Return a piece's records in the form in which they travel back."""
        # A shard may have none of a piece's objects.
        block = Block.of(records) if records else Block.empty(self.model.columns(self.settings))
        part: Block | bytes = block
        if self.header is not None:
            part = archive_bytes(self.header, block, is_temporary=self.has_temporary_parts)
        statuses = Counter(record.summary["status"] for record in records)
        return Outcome(part, statuses, messages)

    def jobs(self, piece: Piece) -> list[Job | Rejected]:
        return list(self.model.jobs(piece.read(self.reading), self.settings))

    def records(self, piece: Piece) -> list[Record]:
        return [self.record(job) for job in self.jobs(piece)]

    def record(self, job: Job | Rejected) -> Record:
        """Fit one job with its own random stream. If that fails, the record says why."""
        model = self.model
        settings = self.settings
        rng: Any = False
        if settings.is_random:  # seeding a generator would be a tenth of an estimate's time
            rng = random_stream(settings.seed, job.object_id, job.band)
        provenance = provenance_of(job, is_whole_object=model.fits_whole_objects)

        has_crashed = False
        try:
            result = model.fit_or_row(job, settings, rng)
            if isinstance(result, Fit):
                record = model.to_record(result)
                summary = {**record.summary, "message": abridged(record.summary["message"])}
                retry = retry_of(job, "ok", has_crashed=False)
                details = {**provenance, **record.details, **retry}
                return record._replace(summary=summary, details=details)
        except Exception as error:  # even a fault of ours must not stop the other objects
            has_crashed = True
            result = model.unfitted_row(settings, job, "failed", f"{type(error).__name__}: {error}")

        summary = result | {"message": abridged(result["message"])}
        retry = retry_of(job, result["status"], has_crashed=has_crashed)
        return Record(summary, details=provenance | retry)

    def rehearsals(self) -> list[Rehearsal]:
        with suppress(Exception):  # if it matters, the rows will say so
            return self.model.rehearsals(self.settings)
        return []

    def compile(self) -> None:
        with suppress(Exception):  # if it matters, the rows will say so
            rehearse_all(self.rehearsals())

    def prepare_cluster(self, version: str, paths: list[str]) -> None:
        """Check that a cluster's worker has our version and can read `paths`, then compile."""
        if version != __version__:
            raise QuasarmixError(f"the workers have quasarmix {__version__}, but this is {version}")
        for path in paths:
            if not os.access(path, os.R_OK):
                raise QuasarmixError(
                    f"a worker cannot read {path}; the workers must see the inputs under the "
                    "same paths, on a shared file system"
                )
        self.compile()


def abridged(message: str) -> str:
    """Return a message on one line, and short enough for the summary."""
    message = message.replace("\n", " ")
    if len(message) <= _LONGEST_MESSAGE:
        return message
    gap = " ... "
    half = (_LONGEST_MESSAGE - len(gap)) // 2
    return message[:half] + gap + message[-half:]
