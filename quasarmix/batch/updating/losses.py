"""Whether a row's next job lacks epochs that the row has."""

from contextlib import suppress

import numpy as np

from quasarmix.archive import Parts
from quasarmix.core.arguments import replaced
from quasarmix.core.arrays import Floats
from quasarmix.core.exceptions import QuasarmixError
from quasarmix.core.records import Job, JobCurves, Rejected
from quasarmix.lightcurve import Origin
from quasarmix.photometry import on_one_axis
from ..planning.pieces import epochs_of
from ..provenance import digest_of_first_epochs
from .held import Held


def loss_of(archive: Parts, held: Held, job: Job | Rejected, *, is_whole: bool) -> str | None:
    """Return a word for how the job lacks some of the row's epochs, or None if it has them all.

    `is_whole` says whether the epochs of every earlier input could be had, from the input or from
    the archive. If not, missing epochs are "lost". Otherwise the inputs themselves have changed,
    and the word is "shrunk" if the job has fewer epochs, or "dropped" if others took their place.
    """
    if epochs_of(job) < held.n_used:
        return "shrunk" if is_whole else "lost"
    if not held.n_used or isinstance(job, Rejected):
        return None
    if held.digest and held.digest.startswith(digest_of_first_epochs(job, held.n_used)):
        return None  # the job only adds later epochs

    if held.has_epochs:
        has_all = _has_times(job, _stored_times(archive, held))
    elif held.span:
        has_all = _covers(job, held.span, held.n_used)
    else:
        has_all = is_whole
    if has_all:
        return None
    return "dropped" if is_whole else "lost"


def _stored_times(archive: Parts, held: Held) -> Floats:
    number = archive.number_of(held.row)
    row = held.row - archive.starts[number]
    return archive.part(number).ragged("data", row, row + 1).arrays["time"]


def _has_times(job: Job, time: Floats) -> bool:
    """Whether a job has all these times, though one of the two may count them as Julian dates."""
    curves = [lc for lc in job.curves if len(lc)]
    stored = replaced(curves[0], time=time, origin=Origin())
    if _are_among(time, curves):
        return True
    with suppress(QuasarmixError):
        *curves, stored = on_one_axis([*curves, stored])
    return _are_among(stored.time, curves)


def _are_among(time: Floats, curves: JobCurves) -> bool:
    return bool(np.isin(time, np.concatenate([lc.time for lc in curves])).all())


def _covers(job: Job, span: list[float], count: int) -> bool:
    """Whether a job has the two ends of a span, and at least `count` epochs within it."""
    time = np.concatenate([lc.time for lc in job.curves])
    first, last = span
    within = np.count_nonzero((time >= first) & (time <= last))
    return bool(np.isin(span, time).all() and within >= count)
