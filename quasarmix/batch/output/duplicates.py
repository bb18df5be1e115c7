"""Rows that share an ID and band, which are known only once every input has been read."""

import json
from collections import defaultdict
from itertools import count

import numpy as np

from quasarmix.archive import ArchiveFile, Parts, Ragged, repeats_in, write_block
from quasarmix.core.arrays import Ints, encoded
from quasarmix.core.exceptions import warn

_REPEATS = "repeats the ID and band of"


def own_id(object_id: str, message: str) -> str:
    """Return the ID that a row's input gave it, before any `tell_apart`."""
    return object_id.rpartition("#")[0] if "#" in object_id and _REPEATS in message else object_id


def tell_apart(parts: Parts, advice: str) -> bool:
    """Rename each later row of one ID and band to ``ID#2``, ``ID#3``..., and say if there was any.

    The parts are rewritten in order, so a run that is killed here comes to the same names.
    """
    ids, bands = parts.object_ids, parts.keys["band"]
    later, first = repeats_in(parts.keys)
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
        note = f"{sources[row]} {_REPEATS} {sources[original]}"
        number = parts.number_of(row)
        if not changes:
            warn(f"{note}, so its row is named {name!r} ({len(later):,} such in all)" + advice)
        changes[number][row - parts.starts[number]] = name, note
    for number, rows in changes.items():
        _rewrite(parts, number, rows)
    return True


def _sources(parts: Parts, rows: Ints) -> dict[int, str]:
    sources, loaded = {}, None
    for row in rows.tolist():
        number = parts.number_of(row)
        if number != loaded:
            details, loaded = _details_of(parts.part(number)), number
        text = details.row(row - parts.starts[number])["json"].tobytes()
        sources[row] = json.loads(text)["source"] or f"the light curve of row {row}"
    return sources


def _details_of(part: ArchiveFile) -> Ragged:
    return part.ragged("details", 0, part.rows)


def _rewrite(parts: Parts, number: int, changes: dict[int, tuple[str, str]]) -> None:
    block = parts.block(*parts.starts[number : number + 2])
    ids, messages = ([c.decode() for c in block.summary[n]] for n in ("object_id", "message"))
    for row, (name, note) in changes.items():
        ids[row], messages[row] = name, "; ".join(filter(None, [messages[row], note]))
    block.summary.update(object_id=encoded(ids), message=encoded(messages))
    parts.close()
    write_block(parts.members[number].path, parts.header, block)
