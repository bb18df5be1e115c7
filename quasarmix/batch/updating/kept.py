"""The rows that an update keeps, as they go into the new archive."""

import json
import pickle
from collections.abc import Sequence
from functools import cached_property, partial
from pathlib import Path
from typing import IO, Any

import numpy as np

from quasarmix.archive import ChosenRows, Member, Parts, Ragged, common_columns, to_json
from quasarmix.core.arrays import Arrays, Ints
from ..output.catalog import Catalog

_ROWS_AT_ONCE = 16_384


class Kept:
    """Which rows stay, and where the inputs now have the epochs of those that were read again."""

    def __init__(self, archive: Parts, stream: IO[bytes], catalog: Catalog | None) -> None:
        self._archive, self._stream, self.catalog = archive, stream, catalog
        self.is_kept = np.ones(archive.rows, dtype=bool)
        self._offsets = np.full(archive.rows, -1)

    def relocate(self, row: int, provenance: dict[str, Any], input_rows: Ints | None) -> None:
        self._offsets[row] = self._stream.tell()
        pickle.dump((provenance, input_rows), self._stream, pickle.HIGHEST_PROTOCOL)

    def location_of(self, row: int) -> tuple[dict[str, Any], Ints | None] | None:
        if self._offsets[row] < 0:
            return None
        self._stream.seek(self._offsets[row])
        return pickle.load(self._stream)

    def members(self) -> list[Member]:
        members = []
        starts = self._archive.starts
        for member, start, stop in zip(self._archive.members, starts, starts[1:], strict=False):
            chosen = np.flatnonzero(self.is_kept[start:stop])
            is_revised = self.catalog is not None or (self._offsets[start:stop] >= 0).any()
            if is_revised or len(chosen) < stop - start:
                member = Member(member.path, chosen, partial(_Revised, kept=self, origin=start))
            members += [member] * bool(len(chosen))
        return members


class _Revised(ChosenRows):
    """Kept rows with the present catalogue's columns, and their present places in the inputs."""

    def __init__(self, path: Path, chosen: Ints, *, kept: Kept, origin: int) -> None:
        super().__init__(path, chosen)
        self._kept, self._origin = kept, origin

    @cached_property
    def columns(self) -> dict[str, np.dtype]:
        if self._kept.catalog is None:
            return self._stored_columns
        # Their types depend on which objects the catalogue lacks.
        starts = range(0, self.rows, _ROWS_AT_ONCE)
        pieces = (self._rejoined(at, min(at + _ROWS_AT_ONCE, self.rows)) for at in starts)
        return common_columns([{n: c.dtype for n, c in each.items()} for each in pieces])

    def summary(self, names: Sequence[str], start: int, stop: int) -> Arrays:
        if self._kept.catalog is None or set(names) <= {"object_id", "band"}:
            return super().summary(names, start, stop)
        summary = self._rejoined(start, stop)
        return {name: summary[name] for name in names if name in summary}

    def _rejoined(self, start: int, stop: int) -> Arrays:
        stored, catalog = (
            super().summary(list(self._stored_columns), start, stop),
            self._kept.catalog,
        )
        return stored if catalog is None else catalog.rejoined(stored)

    def ragged(self, group: str, start: int, stop: int) -> Ragged:
        stored = super().ragged(group, start, stop)
        rows = (self._origin + self.chosen[start:stop]).tolist()
        moved = {at: found for at, row in enumerate(rows) if (found := self._kept.location_of(row))}
        if group == "details" and moved:
            texts = stored.texts()
            for at, (provenance, _) in moved.items():
                details = json.loads(texts[at])
                details.pop("sources", None)
                texts[at] = to_json(details | provenance).encode()
            return Ragged.of_texts(texts)
        for at, (_, input_rows) in moved.items():
            if input_rows is not None:
                stored.arrays["row"][stored.offset[at] : stored.offset[at + 1]] = input_rows
        return stored
