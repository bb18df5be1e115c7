"""What a row's details record of its inputs, so that an update can tell whether they changed.

The main record is the job's digest: a hash of its epochs, followed by a hash of everything else
that shows in its row. Archives store digests, so what goes into one must never change.
"""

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

#: The keys of a row's details that `provenance_of` may give.
PROVENANCE = ("source", "sources", "runs", "redshift", "span", "digest")
#: The detail that lists the inputs which an update must read again, as their fault may have passed.
RETRY = "retry"
#: The detail that gives the reason for each input whose epochs an update left out of a fit.
SET_ASIDE = "set_aside"

# The sizes of a digest's two hashes, in bytes. A `Rejected` has one hash as long as both.
_EPOCHS_HASH_BYTES = 8
_METADATA_HASH_BYTES = 4


def provenance_of(job: Job | Rejected, *, is_whole_object: bool) -> dict[str, Any]:
    """Return the details that record where a job came from. Their keys are in `PROVENANCE`."""
    details: dict[str, Any] = {
        "source": job.source,
        "digest": _digest(job, is_whole_object=is_whole_object),
    }
    sources = job.sources
    if len(sources) > 1:
        details["sources"] = sources
    if isinstance(job, Rejected):
        return details

    first = job.curves[0]
    # A model that fits whole objects records the runs of each curve itself.
    if first.origin.runs and not is_whole_object:
        details["runs"] = first.origin.runs
    if first.redshift is not None:  # the summary's may be a catalogue's instead
        details["redshift"] = first.redshift

    end_times = []
    for lc in job.curves:
        if len(lc):
            end_times += [float(lc.time[0]), float(lc.time[-1])]
    if end_times:
        details["span"] = [min(end_times), max(end_times)]
    return details


def retry_of(job: Job | Rejected, status: str, *, has_crashed: bool) -> dict[str, list[str]]:
    """Return the `RETRY` detail of a job's record, if it needs one.

    A faulty row always gets the detail. An empty list then says that the fault will last.
    """
    if isinstance(job, Rejected):
        to_retry = job.sources if job.is_transient or job.status == "failed" else []
    elif has_crashed:
        to_retry = job.sources
    else:
        to_retry = [rejected.source for rejected in job.left_out if rejected.is_transient]

    if to_retry or status in ("failed", "unreadable"):
        return {RETRY: to_retry}
    return {}


def sources_in(details: Mapping[str, Any]) -> list[str]:
    """Return the inputs of a stored row."""
    if details.get("sources"):
        return details["sources"]

    # Not every archive has "sources", but the row of a whole object names those of its curves.
    sources = [details.get("source", "")]
    for curve in details.get("curves", ()):
        sources += curve.get("sources", [curve["source"]])
    return list(dict.fromkeys(sources))


def epochs_digest(time: Floats, value: Floats, error: Floats) -> str:
    """Return the hash of some epochs, with which the digest of their job begins."""
    return _hashed(time.tobytes() + value.tobytes() + error.tobytes(), _EPOCHS_HASH_BYTES)


def digest_of_first_epochs(job: Job, count: int) -> str:
    """Return the `epochs_digest` of a job's earliest `count` epochs."""
    return _digest_of_curves(job.curves, count)


def _digest_of_curves(curves: JobCurves, count: int | None = None) -> str:
    if len(curves) == 1:  # whose epochs are in order already
        (lc,) = curves
        return epochs_digest(lc.time[:count], lc.value[:count], lc.error[:count])

    time = np.concatenate([lc.time for lc in curves])
    value = np.concatenate([lc.value for lc in curves])
    error = np.concatenate([lc.error for lc in curves])
    order = np.argsort(time, kind="stable")[:count]
    return epochs_digest(time[order], value[order], error[order])


def _digest(job: Job | Rejected, *, is_whole_object: bool) -> str:
    """Hash all that shows in the job's row. Where the epochs lie in a file does not count."""
    if isinstance(job, Rejected):
        return _hashed(utf8(job.status + job.message), _EPOCHS_HASH_BYTES + _METADATA_HASH_BYTES)

    curves = job.curves
    has_several_inputs = is_whole_object and len(job.sources) > 1
    if has_several_inputs:
        # The nights may have been read from their files, or have come joined from the archive.
        with suppress(QuasarmixError):
            curves = with_nights_joined(curves)

    metadata: list[Any] = [rejected.message for rejected in job.left_out]
    for lc in curves:
        metadata += [lc.unit, lc.redshift, lc.dropped, dict(lc.origin.columns), lc.origin.warnings]
        if is_whole_object:
            # Among several inputs, a file's name may be what names its instrument.
            file_name = PurePath(lc.origin.source).name if has_several_inputs else ""
            metadata += [lc.band, np.ravel(lc.instrument).tolist(), file_name]
    return _digest_of_curves(curves) + _hashed(utf8(to_json(metadata)), _METADATA_HASH_BYTES)


def _hashed(content: bytes, size: int) -> str:
    return hashlib.blake2b(content, digest_size=size).hexdigest()
