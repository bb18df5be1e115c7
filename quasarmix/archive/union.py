"""Several archives as one, with each object and band once."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from contextlib import closing
from pathlib import Path
from typing import NamedTuple

import numpy as np

from quasarmix.core.arrays import Array, Arrays, Ints
from quasarmix.core.display import listed
from quasarmix.core.exceptions import QuasarmixError, warn
from .blocks import Header, checksum_of
from .folder import MANIFEST, ArchiveFolder, parts_folder
from .parts import Member, Parts, split_by_window
from .read import ArchiveFile
from .settings import Difference, setting_differences

_ROWS_AT_ONCE = 4096


def open_store(path: Path) -> ArchiveFile | ArchiveFolder:
    """Open a file, or a folder of parts."""
    if path.is_dir():
        return ArchiveFolder(path)
    if not path.exists() and (parts_folder(path) / MANIFEST).exists():
        raise QuasarmixError(
            f"{path} does not exist yet, as its batch has not finished. Open {parts_folder(path)} "
            "for the rows so far; if the batch has stopped, run it again to resume"
        )
    return ArchiveFile(path)


class Listing(NamedTuple):
    """What an archive is made of. It keeps no file open, as there may be thousands."""

    path: Path
    header: Header
    members: Sequence[Member]
    #: The number of rows of each member.
    sizes: list[int]
    is_finished: bool

    @classmethod
    def of(cls, path: Path) -> "Listing":
        member = Member.as_it_is(path)  # first, in case it is replaced while we read it
        with closing(open_store(path)) as store:
            if isinstance(store, ArchiveFile):
                return cls(path, store.header, [member], [store.rows], is_finished=True)
            sizes = np.diff(store.starts).tolist()
            is_finished = store.manifest.parts is not None
            return cls(path, store.header, store.members, sizes, is_finished)

    def parts(self) -> Parts:
        return Parts(self.path, self.header, self.members, self.sizes)

    def inputs(self) -> Array:
        with closing(open_store(self.path)) as store:
            return store.inputs()


def refuse_differences(one: Listing, other: Listing, differences: Iterable[Difference]) -> None:
    """Raise an error that lists the differences between two archives, if there are any."""
    phrases = [
        f"{name} is {in_first} in the first and {in_second} in the second"
        for name, in_first, in_second in differences
    ]
    if phrases:
        raise QuasarmixError(
            f"{one.path} and {other.path} cannot be joined, as their settings differ: "
            + "; ".join(phrases)
        )


def union_of(archives: Sequence[Listing]) -> Parts:
    """Return the rows of archives whose fits differ at most in their seed.

    A row that several have is shown once. Different rows of one ID and band are refused.
    """
    first = archives[0]
    for other in archives[1:]:
        differences = setting_differences(first.header, other.header)
        beyond_seed = [difference for difference in differences if difference.name != "seed"]
        refuse_differences(first, other, beyond_seed)
    _warn_of_missing_shards(archives)
    _warn_of_different_inputs(archives)

    members = [member for archive in archives for member in archive.members]
    sizes = [size for archive in archives for size in archive.sizes]
    with closing(Parts(first.path, first.header, members, sizes)) as all_rows:
        repeats, originals = repeats_in(all_rows.keys)
        if not len(repeats):
            return all_rows
        _refuse_conflicts(archives, all_rows, repeats, originals)
        is_kept = np.ones(all_rows.rows, dtype=bool)
        is_kept[repeats] = False
        return Parts(first.path, first.header, all_rows.keeping(is_kept))


def repeats_in(keys: Arrays) -> tuple[Ints, Ints]:
    """Return the rows that repeat an earlier ID and band, and for each the row that it repeats."""
    separator = b"\xff"  # which never occurs in UTF-8
    joined = np.strings.add(np.strings.add(keys["object_id"], separator), keys["band"])
    _, first_of_group, group_of_row = np.unique(joined, return_index=True, return_inverse=True)
    originals = first_of_group[group_of_row]
    repeats = np.flatnonzero(originals != np.arange(len(joined)))
    return repeats, originals[repeats]


def shards_in(archives: Sequence[Listing]) -> list[str]:
    """Return the shards, as I/N, that these archives are or were merged from."""
    shards = []
    for archive in archives:
        header = archive.header
        # A merged archive lists its "shards", and any other has at most one "shard".
        shards += header.of_batch("shards", [header.of_batch("shard")])
    return list(dict.fromkeys(filter(None, shards)))


def _warn_of_missing_shards(archives: Sequence[Listing]) -> None:
    given = shards_in(archives)
    totals = sorted({int(shard.partition("/")[2]) for shard in given})
    expected = (f"{number}/{total}" for total in totals for number in range(1, total + 1))
    missing = [shard for shard in expected if shard not in given]
    if missing:
        warn(f"these archives are not the whole batch: they lack shard {listed(missing)}")


def _warn_of_different_inputs(archives: Sequence[Listing]) -> None:
    """Warn if the shards had different inputs, as when the update of one was killed."""
    paths_by_inputs: dict[int, list[str]] = defaultdict(list)
    for archive in archives:
        if archive.header.of_batch("shard"):
            inputs = archive.inputs()[["name", "size", "stamp"]]
            paths_by_inputs[checksum_of(inputs.tolist())].append(str(archive.path))
    if len(paths_by_inputs) <= 1:
        return

    fewest, others, *_ = sorted(paths_by_inputs.values(), key=len)
    names = fewest[0]
    if len(fewest) > 1:
        names += f" and {len(fewest) - 1:,} more"
    warn(
        f"the shards were not all made from the same inputs: those of {names} differ from those "
        f"of {others[0]}. Update every shard, or the merged archive"
    )


def _refuse_conflicts(
    archives: Sequence[Listing], all_rows: Parts, repeats: Ints, originals: Ints
) -> None:
    """Refuse any repeated row that differs from its original.

    Rows that agree in every digit of their quantiles and diagnostics are the same fit.
    """
    rows = np.union1d(repeats, originals)
    checksums = _row_checksums(all_rows, rows)
    of_repeats = checksums[np.searchsorted(rows, repeats)]
    of_originals = checksums[np.searchsorted(rows, originals)]
    differs = of_repeats != of_originals
    if not differs.any():
        return

    conflicts = repeats[differs]
    ends = np.cumsum([sum(archive.sizes) for archive in archives])
    one = archives[np.searchsorted(ends, originals[differs][0], side="right")]
    other = archives[np.searchsorted(ends, conflicts[0], side="right")]

    ids = all_rows.keys["object_id"][conflicts].tolist()
    bands = all_rows.keys["band"][conflicts].tolist()
    names = list(map(_row_name, ids, bands))
    message = f"{one.path} and {other.path} have different rows for {names[0]}"
    if len(names) > 1:
        message += f", and {len(names):,} objects conflict in all: {listed(names)}"
    raise QuasarmixError(
        f"{message}. To join the epochs of one object, use `quasarmix batch --update`"
    )


def _row_name(object_id: bytes, band: bytes) -> str:
    return f"{object_id.decode()} ({band.decode()})" if band else object_id.decode()


def _row_checksums(parts: Parts, rows: Ints) -> Array:
    """Return a checksum of the summary of each of the sorted `rows`."""
    checksums = []
    for window in split_by_window(rows, _ROWS_AT_ONCE):
        first = window[0]
        summary = parts.summary(list(parts.columns), first, window[-1] + 1)
        # The common types make equal rows of different parts print alike.
        columns = [
            summary[name][window - first].astype(dtype).tolist()
            for name, dtype in parts.columns.items()
        ]
        checksums += [checksum_of(*cells) for cells in zip(*columns, strict=True)]
    return np.array(checksums)
