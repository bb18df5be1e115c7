"""Rows that share an ID and band, which are known only once every input has been read."""

import json
from collections import defaultdict
from itertools import count

import numpy as np

from quasarmix.archive import ArchiveFolder, write_block
from quasarmix.core.arrays import Ints, encoded
from quasarmix.core.exceptions import warn


def tell_apart(parts: ArchiveFolder) -> bool:
    """Rename each later row of one ID and band to ``ID#2``, ``ID#3``..., and say if there was any.

    The parts are rewritten in order, so a run that is killed here comes to the same names.
    """
    ids, bands = parts.object_ids, parts.keys["band"]
    later, first = _repeats(np.strings.add(np.strings.add(ids, b"\xff"), bands))
    if not len(later):
        return False
    renamed = np.flatnonzero(np.strings.find(ids, b"#") >= 0)
    taken = set(zip(ids[renamed].tolist(), bands[renamed].tolist(), strict=True))
    suffixes: dict[int, count[int]] = defaultdict(lambda: count(2))
    sources = _sources(parts, np.union1d(later, first))
    changes: dict[int, dict[int, tuple[str, str]]] = defaultdict(dict)
    for row, original in zip(later.tolist(), first.tolist(), strict=True):
        names = (b"%s#%d" % (ids[row], suffix) for suffix in suffixes[original])
        name = next(name for name in names if (name, bands[row]) not in taken).decode()
        note = f"{sources[row]} repeats the ID and band of {sources[original]}"
        number = parts.number_of(row)
        if not changes:
            warn(
                f"{note}, so its row is named {name!r} ({len(later):,} such in all). Partitions "
                "of one Parquet table are joined only where their folder is the input"
            )
        changes[number][row - parts.starts[number]] = name, note
    for number, rows in changes.items():
        _rewrite(parts, number, rows)
    return True


def _repeats(keys: np.ndarray) -> tuple[Ints, Ints]:
    """Return the rows that repeat an earlier key, and the first row of that key."""
    _, firsts, groups = np.unique(keys, return_index=True, return_inverse=True)
    later = np.flatnonzero(firsts[groups] != np.arange(len(keys)))
    return later, firsts[groups[later]]


def _sources(parts: ArchiveFolder, rows: Ints) -> dict[int, str]:
    sources, loaded = {}, None
    for row in rows.tolist():
        number = parts.number_of(row)
        if number != loaded:
            details, loaded = parts.block(*parts.starts[number : number + 2]).details, number
        text = details.row(row - parts.starts[number])["json"].tobytes()
        sources[row] = json.loads(text)["source"] or f"the light curve of row {row}"
    return sources


def _rewrite(parts: ArchiveFolder, number: int, changes: dict[int, tuple[str, str]]) -> None:
    block = parts.block(*parts.starts[number : number + 2])
    ids, messages = ([c.decode() for c in block.summary[n]] for n in ("object_id", "message"))
    for row, (name, note) in changes.items():
        ids[row], messages[row] = name, "; ".join(filter(None, [messages[row], note]))
    block.summary.update(object_id=encoded(ids), message=encoded(messages))
    parts.close()
    write_block(parts.path / parts.names[number], parts.header, block)
