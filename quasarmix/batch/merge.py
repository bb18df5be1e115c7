"""`merge_archives`, which writes the rows of several archives as one."""

from collections import defaultdict
from collections.abc import Sequence
from contextlib import closing
from dataclasses import replace

import numpy as np

from quasarmix.archive import (
    MADE_BY,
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
from .output.identity import Identity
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
        finished, unfinished = target.take_stock(overwrite=overwrite)
        if not overwrite:
            target.refuse_to_lose(unfinished, finished)

        inputs = input_table(_inputs_of(listings))
        target.begin_replacing(Identity(_header_of(listings), inputs), None)
        try:
            with_rows = union.keeping(np.ones(union.rows, dtype=bool))
            # If no member has rows, an empty one still gives the archive its columns.
            target.expect([], with_rows or union.members[:1])
            with deferred_interrupt():
                target.finish(0, inputs, shown=progress)
        except BaseException:
            target.clear_pending()  # there is nothing to resume
            raise
        return Archive(target.path)


def _check_alike(archives: Sequence[Listing]) -> None:
    """Refuse archives that are unfinished, or differ in an option other than the band."""
    first = archives[0]
    for other in archives:
        if not other.is_finished:
            raise QuasarmixError(f"the batch in {other.path} has not finished; run it again first")
        differences = setting_differences(first.header, other.header)
        for difference in reading_differences(first.header, other.header):
            if difference.name != "band":
                differences.append(difference)
        refuse_differences(first, other, differences)

    with opened(first.path):  # which refuses all but fits of light curves
        pass


def _header_of(archives: Sequence[Listing]) -> Header:
    """Return the header of the merged archive."""
    first = archives[0].header
    reading = dict(first.of_batch("reading", {}))
    if not _have_one_band(archives):
        reading["band"] = None

    batch = {"reading": reading, "version": first.of_batch("version"), MADE_BY: "merge"}
    shards = shards_in(archives)
    if shards:
        batch["shards"] = shards
    return replace(first, batch=batch)


def _have_one_band(archives: Sequence[Listing]) -> bool:
    """Whether all the archives were made with the same `band` option."""
    bands = {archive.header.of_batch("reading", {}).get("band") for archive in archives}
    return len(bands) == 1


def _inputs_of(archives: Sequence[Listing]) -> list[Described]:
    """Return the inputs of all the archives, for the merged archive to record.

    An input keeps its stamps only if the archives hold all of its objects, and all saw it in the
    same state. An update reads any input without stamps, and so fits what a missing shard had.
    """
    states: dict[str, set[Described]] = defaultdict(set)
    shards: dict[str, set[Shard]] = defaultdict(set)
    for archive in archives:
        shard = Shard.of(archive.header.of_batch("shard"))
        is_batch = archive.header.batch is not None
        for described in inputs_in(archive.inputs()) if is_batch else [_SAVED_FITS]:
            states[described.name].add(described)
            shards[described.name].add(shard)

    is_one_band = _have_one_band(archives)
    inputs = []
    for name, seen_states in states.items():
        totals = {shard.total for shard in shards[name]}
        has_every_shard = totals == {len(shards[name])}
        described = min(seen_states)
        if not (is_one_band and has_every_shard and len(seen_states) == 1):
            described = described._replace(stamp="", changed=0)
        inputs.append(described)
    return inputs
