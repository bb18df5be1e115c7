"""What a row records of its input, by which an update knows whether that has changed."""

import hashlib
from collections.abc import Mapping
from contextlib import suppress
from pathlib import PurePath
from typing import Any

import numpy as np

from quasarmix.archive import to_json
from quasarmix.core.arrays import Floats, utf8
from quasarmix.core.exceptions import QuasarmixError
from quasarmix.core.records import Job, JobCurves, Rejected
from quasarmix.photometry import with_nights_joined

PROVENANCE = ("source", "sources", "runs", "redshift", "span", "digest")
#: The detail that lists the inputs which an update must read again, as their fault may have passed.
RETRY = "retry"
#: The detail that gives the reason for each input whose epochs an update left out of a fit.
SET_ASIDE = "set_aside"


def provenance_of(job: Job | Rejected, *, is_whole_object: bool) -> dict[str, Any]:
    """Return those of the `PROVENANCE` details of a record that this job has."""
    found: dict[str, Any] = {
        "source": job.source,
        "digest": _digest(job, is_whole_object=is_whole_object),
    }
    if len(sources := job.sources) > 1:
        found["sources"] = sources
    if isinstance(job, Rejected):
        return found
    first = job.curves[0]
    if first.origin.runs and not is_whole_object:  # a joint fit records them for each of its curves
        found["runs"] = first.origin.runs
    if first.redshift is not None:  # the summary's may be a catalogue's instead
        found["redshift"] = first.redshift
    ends = [float(lc.time[at]) for lc in job.curves if len(lc) for at in (0, -1)]
    if ends:
        found["span"] = [min(ends), max(ends)]
    return found


def retry_of(job: Job | Rejected, status: str, *, has_crashed: bool) -> dict[str, list[str]]:
    """Return the `RETRY` detail of a job's record. It is empty for a fault that will last."""
    if isinstance(job, Rejected):
        passing = job.sources if job.is_passing or job.status == "failed" else []
    elif has_crashed:
        passing = job.sources
    else:
        passing = [each.source for each in job.left_out if each.is_passing]
    return {RETRY: passing} if passing or status in ("failed", "unreadable") else {}


def sources_in(details: Mapping[str, Any]) -> list[str]:
    """Return the inputs of a stored row. A joint fit's curves name theirs in every archive."""
    curves = details.get("curves", ())
    of_curves = (name for curve in curves for name in curve.get("sources", [curve["source"]]))
    return details.get("sources") or list(dict.fromkeys([details.get("source", ""), *of_curves]))


def epochs_digest(time: Floats, value: Floats, error: Floats) -> str:
    """Return how a job's digest begins, which a row without one can give by its epochs."""
    return _hashed(time.tobytes() + value.tobytes() + error.tobytes(), 8)


def digest_of_first_epochs(job: Job, count: int) -> str:
    """Return how the digest of a job begins that has only the earliest of this one's epochs."""
    return _digest_of_curves(job.curves, count)


def _digest_of_curves(curves: JobCurves, count: int | None = None) -> str:
    epochs = [
        np.concatenate([getattr(lc, name) for lc in curves]) for name in ("time", "value", "error")
    ]
    order = np.argsort(epochs[0], kind="stable")[:count]
    return epochs_digest(*(array[order] for array in epochs))


def _digest(job: Job | Rejected, *, is_whole_object: bool) -> str:
    """Cover all that shows in the job's row, and nothing else: not the place in a file."""
    if isinstance(job, Rejected):
        return _hashed(utf8(job.status + job.message), 12)
    curves = job.curves
    has_several_inputs = len(job.sources) > 1
    if is_whole_object and has_several_inputs:
        # The nights may have been read from their files, or have come joined from the archive.
        with suppress(QuasarmixError):
            curves = with_nights_joined(curves)
    told: list[Any] = [each.message for each in job.left_out]
    for lc in curves:
        told += [lc.unit, lc.redshift, lc.dropped, dict(lc.origin.columns), lc.origin.warnings]
        if is_whole_object:  # where a file's name may name its instrument
            named_by = PurePath(lc.origin.source).name if has_several_inputs else ""
            told += [lc.band, np.ravel(lc.instrument).tolist(), named_by]
    return _digest_of_curves(curves) + _hashed(utf8(to_json(told)), 4)


def _hashed(content: bytes, size: int) -> str:
    return hashlib.blake2b(content, digest_size=size).hexdigest()
