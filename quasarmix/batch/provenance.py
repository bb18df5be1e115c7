"""What a row records of its input, by which an update knows whether that has changed."""

import hashlib
from collections.abc import Mapping
from pathlib import PurePath
from typing import Any

import numpy as np

from quasarmix.archive import to_json
from quasarmix.core.arrays import Floats, utf8
from quasarmix.core.records import Job, Rejected

PROVENANCE = ("source", "sources", "runs", "redshift", "digest")


def provenance_of(job: Job | Rejected, *, is_joint: bool) -> dict[str, Any]:
    """Return those of the `PROVENANCE` details of a record that this job has."""
    found: dict[str, Any] = {"source": job.source, "digest": _digest(job, is_joint=is_joint)}
    if len(sources := job.sources) > 1:
        found["sources"] = sources
    if isinstance(job, Job):
        # The summary's redshift may be a catalogue's instead.
        own = {"runs": job.curves[0].origin.runs or None, "redshift": job.curves[0].redshift}
        found |= {name: value for name, value in own.items() if value is not None}
    return found


def sources_in(details: Mapping[str, Any]) -> list[str]:
    """Return the inputs of a stored row. A joint fit's curves name theirs in every archive."""
    of_curves = (curve["source"] for curve in details.get("curves", ()))
    return details.get("sources") or list(dict.fromkeys([details.get("source", ""), *of_curves]))


def epochs_digest(time: Floats, value: Floats, error: Floats) -> str:
    """Return how a job's digest begins, which a row without one can give by its epochs."""
    return _hashed(time.tobytes() + value.tobytes() + error.tobytes(), 8)


def _digest(job: Job | Rejected, *, is_joint: bool) -> str:
    """Cover all that shows in the job's row, and nothing else: not the place in a file."""
    if isinstance(job, Rejected):
        return _hashed(utf8(job.status + job.message), 12)
    told: list[Any] = [each.message for each in job.left_out]
    for lc in job.curves:
        told += [lc.unit, lc.redshift, lc.dropped, dict(lc.origin.columns), lc.origin.warnings]
        if is_joint:  # where a file's name may name its instrument
            named_by = PurePath(lc.origin.source).name * (len(job.sources) > 1)
            told += [lc.band, np.ravel(lc.instrument).tolist(), named_by]
    epochs = [
        np.concatenate([getattr(lc, n) for lc in job.curves]) for n in ("time", "value", "error")
    ]
    order = np.argsort(epochs[0], kind="stable")
    return epochs_digest(*(array[order] for array in epochs)) + _hashed(utf8(to_json(told)), 4)


def _hashed(content: bytes, size: int) -> str:
    return hashlib.blake2b(content, digest_size=size).hexdigest()
