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
from .parts import Member, Parts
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
    sizes: list[int]
    is_finished: bool

    @classmethod
    def of(cls, path: Path) -> "Listing":
        member = Member.as_it_is(path)  # first, in case it is replaced while we read it
        with closing(open_store(path)) as store:
            if isinstance(store, ArchiveFile):
                return cls(path, store.header, [member], [store.rows], True)
            sizes, is_finished = np.diff(store.starts).tolist(), store.manifest.parts is not None
            return cls(path, store.header, store.members, sizes, is_finished)

    def parts(self) -> Parts:
        return Parts(self.path, self.header, self.members, self.sizes)

    def inputs(self) -> Array:
        with closing(open_store(self.path)) as store:
            return store.inputs()


def refuse_differences(one: Listing, other: Listing, differences: Iterable[Difference]) -> None:
    if phrases := [
        f"{d.name} is {d.one} in the first and {d.other} in the second" for d in differences
    ]:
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
        refuse_differences(first, other, (each for each in differences if each.name != "seed"))
    _warn_of_shards(archives)
    members = [member for each in archives for member in each.members]
    sizes = [size for each in archives for size in each.sizes]
    with closing(Parts(first.path, first.header, members, sizes)) as whole:
        later, original = repeats_in(whole.keys)
        if not len(later):
            return whole
        _refuse_conflicts(archives, whole, later, original)
        is_kept = np.ones(whole.rows, dtype=bool)
        is_kept[later] = False
        return Parts(first.path, first.header, whole.keeping(is_kept))


def repeats_in(keys: Arrays) -> tuple[Ints, Ints]:
    """Return the rows that repeat an earlier ID and band, and the first row of each."""
    both = np.strings.add(np.strings.add(keys["object_id"], b"\xff"), keys["band"])
    _, firsts, groups = np.unique(both, return_index=True, return_inverse=True)
    later = np.flatnonzero(firsts[groups] != np.arange(len(both)))
    return later, firsts[groups[later]]


def shards_in(archives: Sequence[Listing]) -> list[str]:
    """Return the shards, as I/N, that these archives are or were merged from."""
    headers = (each.header for each in archives)
    shards = (shard for h in headers for shard in h.of_batch("shards", [h.of_batch("shard")]))
    return list(dict.fromkeys(filter(None, shards)))


def _warn_of_shards(archives: Sequence[Listing]) -> None:
    given = shards_in(archives)
    counts = sorted({int(shard.partition("/")[2]) for shard in given})
    every = (f"{number + 1}/{count}" for count in counts for number in range(count))
    if missing := [shard for shard in every if shard not in given]:
        warn(f"these archives are not the whole batch: they lack shard {listed(missing)}")
    # A job whose update was killed leaves a sound archive of the earlier inputs.
    alike: dict[int, list[str]] = defaultdict(list)
    for each in archives:
        if each.header.of_batch("shard"):
            inputs = each.inputs()[["name", "size", "stamp"]]
            alike[checksum_of(inputs.tolist())].append(str(each.path))
    if len(alike) > 1:
        one, other, *_ = sorted(alike.values(), key=len)
        warn(
            f"the shards were not all made from the same inputs: those of {one[0]}"
            + f" and {len(one) - 1:,} more" * (len(one) > 1)
            + f" differ from those of {other[0]}. Update every shard, or the merged archive"
        )


def _refuse_conflicts(
    archives: Sequence[Listing], whole: Parts, later: Ints, original: Ints
) -> None:
    """Rows that agree in every digit of their quantiles and diagnostics are the same fit."""
    rows = np.union1d(later, original)
    marks = _marks(whole, rows)
    differ = marks[np.searchsorted(rows, later)] != marks[np.searchsorted(rows, original)]
    if not differ.any():
        return
    ends = np.cumsum([sum(each.sizes) for each in archives])
    pair = np.searchsorted(ends, [original[differ][0], later[differ][0]], side="right")
    ids, bands = (whole.keys[name][later[differ]].tolist() for name in ("object_id", "band"))
    names = [
        (b"%s (%s)" % key if key[1] else key[0]).decode() for key in zip(ids, bands, strict=True)
    ]
    raise QuasarmixError(
        f"{archives[pair[0]].path} and {archives[pair[1]].path} have different rows for {names[0]}"
        + f", and {len(names):,} objects conflict in all: {listed(names)}" * (len(names) > 1)
        + ". To join the epochs of one object, use `quasarmix batch --update`"
    )


def _marks(whole: Parts, rows: Ints) -> Array:
    """Return a checksum of each of the sorted rows of the summary."""
    marks = []
    for own in np.split(rows, np.flatnonzero(np.diff(rows // _ROWS_AT_ONCE)) + 1):
        summary = whole.summary(list(whole.columns), own[0], own[-1] + 1)
        cells = (summary[n][own - own[0]].astype(t).tolist() for n, t in whole.columns.items())
        marks += [checksum_of(*row) for row in zip(*cells, strict=True)]
    return np.array(marks)
