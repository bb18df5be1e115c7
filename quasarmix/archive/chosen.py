"""Reading some of an archive's rows, wherever they lie, without reading all the others."""

import math
from collections.abc import Collection, Iterator, Sequence
from typing import Any

import numpy as np

from quasarmix.core.arrays import Arrays, utf8
from .blocks import Block
from .parts import Parts, split_by_window
from .read import ArchiveFile

_MOST_BLOCK_BYTES = 2_000_000
_BYTES_PER_DRAW = 8
_MOST_ROWS_IN_WINDOW = 256
_ROWS_SEARCHED_AT_ONCE = 100_000


def summary_at(store: ArchiveFile | Parts, names: Sequence[str], rows: Any) -> Arrays:
    """Return some columns of one or more rows, in the order given."""
    wanted, order = np.unique(np.asarray(rows, dtype=np.int64), return_inverse=True)
    pieces = []
    for group in split_by_window(wanted, _MOST_ROWS_IN_WINDOW):
        stored = store.summary(names, int(group[0]), int(group[-1]) + 1)
        pieces.append({name: column[group - group[0]] for name, column in stored.items()})
    return {name: np.concatenate([piece[name] for piece in pieces])[order] for name in names}


def blocks_at(store: ArchiveFile | Parts, rows: Any) -> Iterator[tuple[Block, int]]:
    """Yield, in the archive's order, a block that holds each row and the row's place in it."""
    row_bytes = _BYTES_PER_DRAW * sum(map(math.prod, store.draw_shapes.values()))
    rows_that_fit = _MOST_BLOCK_BYTES // max(row_bytes, 1)
    window = min(max(rows_that_fit, 1), _MOST_ROWS_IN_WINDOW)
    wanted = np.unique(np.asarray(rows, dtype=np.int64))
    # Rows that lie near each other in one file are read together.
    starts = store.starts if isinstance(store, Parts) else [0]
    for in_part in np.split(wanted, wanted.searchsorted(starts[1:])):
        if not len(in_part):
            continue
        for group in split_by_window(in_part, window):
            first = int(group[0])
            block = store.block(first, int(group[-1]) + 1)
            for row in group.tolist():
                yield block, row - first


def searched_rows(
    store: ArchiveFile | Parts, object_ids: Collection[str]
) -> dict[str, dict[str, int]]:
    """Return the rows of each ID by band, from one pass over the summary."""
    wanted = np.array([utf8(object_id) for object_id in object_ids])
    found: dict[str, dict[str, int]] = {}
    for start in range(0, store.rows, _ROWS_SEARCHED_AT_ONCE):
        stop = min(start + _ROWS_SEARCHED_AT_ONCE, store.rows)
        keys = store.summary(["object_id", "band"], start, stop)
        for row in np.flatnonzero(np.isin(keys["object_id"], wanted)).tolist():
            bands = found.setdefault(keys["object_id"][row].decode(), {})
            bands[keys["band"][row].decode()] = start + row
    return found
