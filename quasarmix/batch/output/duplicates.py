"""Renames rows that share an ID and band, which show only once every input has been read."""

import json
from collections import defaultdict
from itertools import count, groupby
from typing import NamedTuple

import numpy as np

from quasarmix.archive import Parts, repeats_in, write_block
from quasarmix.core.arrays import Ints, encoded
from quasarmix.core.exceptions import warn

_REPEATS = "repeats the ID and band of"


class _Renaming(NamedTuple):
    new_id: str
    #: What is added to the row's message.
    note: str


def original_id(object_id: str, message: str) -> str:
    """Return the ID that a row's input gave it, before any `tell_apart`."""
    was_renamed = "#" in object_id and _REPEATS in message
    return object_id.rpartition("#")[0] if was_renamed else object_id


def tell_apart(parts: Parts, advice: str) -> bool:
    """Rename each later row of one ID and band to ``ID#2``, ``ID#3``... Return whether any was.

    The parts are rewritten in order, so a run that is killed here comes to the same names.
    `advice` ends the warning.
    """
    ids = parts.object_ids
    bands = parts.keys["band"]
    repeats, originals = repeats_in(parts.keys)
    if not len(repeats):
        return False

    with_suffix = np.flatnonzero(np.strings.find(ids, b"#") >= 0)
    in_use = set(zip(ids[with_suffix].tolist(), bands[with_suffix].tolist(), strict=True))
    suffixes: dict[int, count[int]] = defaultdict(lambda: count(2))
    sources = _sources(parts, np.union1d(repeats, originals))

    # By the number of the part, and then by the row within it.
    renamings: dict[int, dict[int, _Renaming]] = defaultdict(dict)
    for row, original in zip(repeats.tolist(), originals.tolist(), strict=True):
        candidates = (b"%s#%d" % (ids[row], suffix) for suffix in suffixes[original])
        new_id = next(name for name in candidates if (name, bands[row]) not in in_use).decode()
        note = f"{sources[row]} {_REPEATS} {sources[original]}"
        if not renamings:
            warn(f"{note}, so its row is named {new_id!r} ({len(repeats):,} such in all)" + advice)
        number = parts.number_of(row)
        renamings[number][row - parts.starts[number]] = _Renaming(new_id, note)

    for number, renamings_in_part in renamings.items():
        _rewrite(parts, number, renamings_in_part)
    return True


def _sources(parts: Parts, rows: Ints) -> dict[int, str]:
    """Return the input of each of the sorted `rows`, as a message names it."""
    sources = {}
    for number, rows_in_part in groupby(rows.tolist(), parts.number_of):
        part = parts.part(number)
        details = part.ragged("details", 0, part.rows)
        for row in rows_in_part:
            text = details.row(row - parts.starts[number])["json"].tobytes()
            sources[row] = json.loads(text)["source"] or f"the light curve of row {row}"
    return sources


def _rewrite(parts: Parts, number: int, renamings: dict[int, _Renaming]) -> None:
    """Write a part again, with some of its rows renamed."""
    block = parts.block(parts.starts[number], parts.starts[number + 1])
    ids = [cell.decode() for cell in block.summary["object_id"]]
    messages = [cell.decode() for cell in block.summary["message"]]
    for row, (new_id, note) in renamings.items():
        ids[row] = new_id
        messages[row] = f"{messages[row]}; {note}" if messages[row] else note
    block.summary.update(object_id=encoded(ids), message=encoded(messages))

    parts.close()
    write_block(parts.members[number].path, parts.header, block)
