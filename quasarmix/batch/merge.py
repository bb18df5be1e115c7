"""Several archives written as one."""

from collections import defaultdict
from collections.abc import Sequence
from contextlib import closing
from dataclasses import replace

import numpy as np

from quasarmix.archive import (
    Archive,
    Header,
    Listing,
    Sources,
    opened,
    paths_of,
    reading_differences,
    refuse_differences,
    setting_differences,
    shards_in,
    union_of,
)
from quasarmix.core.exceptions import QuasarmixError
from quasarmix.core.files import PathLike
from quasarmix.core.interrupt import deferred_interrupt
from .output.destination import Output
from .output.identity import MADE_BY, Identity
from .planning.inputs import Described, input_table, inputs_in
from .planning.shard import Shard

_SAVED_FITS = Described("saved fits", 0, "")


def merge_archives(
    archives: Sources, output: PathLike, *, overwrite: bool = False, progress: bool = True
) -> Archive:
    """Write the rows of several archives as one, and return it open.

    Nothing is fitted, and the draws are copied a few at a time. A row that several archives have
    alike is written once.

    Parameters
    ----------
    archives
        A list of files or folders, such as the shards of a batch.
    output
        An HDF5 file, or a folder (``"all/"``) of parts.
    overwrite
        Replace an output that exists. It stays until the new one is whole.
    progress
        Whether to report on stderr.

    Raises
    ------
    QuasarmixError
        If the archives differ in their seed or in any option but `band` and `shard`, have
        different rows for one object and band, or have not finished.

    Examples
    --------
    >>> import quasarmix as qm
    >>> folder, survey = getfixture("tmp_path"), qm.example_path("survey.csv")
    >>> for number in (1, 2):
    ...     qm.fit_batch(survey, folder / f"{number}.h5", shard=(number, 2), method="map").close()
    >>> with merge_archives([folder / "1.h5", folder / "2.h5"], folder / "all.h5") as archive:
    ...     len(archive)
    120
    """
    listings = list(map(Listing.of, paths_of(archives)))
    _check_alike(listings)
    target = Output(output)
    with target.held(), closing(union_of(listings)) as union:
        if target.is_taken() and not overwrite:
            raise QuasarmixError(
                f"{target.path} exists; choose another output, or add --overwrite (overwrite=True)"
            )
        finished, unfinished = target.earlier_runs(overwrite=overwrite)
        if not overwrite:
            target.refuse_to_lose(unfinished, finished)
        inputs = input_table(_inputs_of(listings))
        target.begin_replacing(Identity(_header_of(listings), inputs), None)
        try:
            target.expect([], union.keeping(np.ones(union.rows, dtype=bool)) or union.members[:1])
            with deferred_interrupt():
                target.finish(0, inputs, shown=progress)
        except BaseException:
            target.clear_pending()  # there is nothing to resume
            raise
        return Archive(target.path)


def _check_alike(archives: Sequence[Listing]) -> None:
    first = archives[0]
    for other in archives:
        if not other.is_finished:
            raise QuasarmixError(f"the batch in {other.path} has not finished; run it again first")
        reading = [d for d in reading_differences(first.header, other.header) if d.name != "band"]
        refuse_differences(first, other, setting_differences(first.header, other.header) + reading)
    with opened(first.path):  # which refuses all but fits of light curves
        pass


def _header_of(archives: Sequence[Listing]) -> Header:
    first = archives[0].header
    reading = first.of_batch("reading", {}) | ({} if _have_one_band(archives) else {"band": None})
    batch = {"reading": reading, "version": first.of_batch("version"), MADE_BY: "merge"}
    shards = {"shards": found} if (found := shards_in(archives)) else {}
    return replace(first, batch=batch | shards)


def _have_one_band(archives: Sequence[Listing]) -> bool:
    return len({each.header.of_batch("reading", {}).get("band") for each in archives}) == 1


def _inputs_of(archives: Sequence[Listing]) -> list[Described]:
    """Return every input, with its stamps only if the archives hold all of it in one state.

    An update reads any input that lacks them, and so fits what a missing shard would have.
    """
    states: dict[str, set[Described]] = defaultdict(set)
    shards: dict[str, set[Shard]] = defaultdict(set)
    for each in archives:
        shard = Shard.of(each.header.of_batch("shard"))
        for described in [_SAVED_FITS] if each.header.batch is None else inputs_in(each.inputs()):
            states[described.name].add(described)
            shards[described.name].add(shard)
    is_one_band, found = _have_one_band(archives), []
    for name, seen in states.items():
        is_covered = {len(shards[name])} == {shard.total for shard in shards[name]}
        is_known = is_one_band and is_covered and len(seen) == 1
        found.append(min(seen) if is_known else min(seen)._replace(stamp="", changed=0))
    return found
