"""The rows that an update keeps, as they go into the new archive."""

import json
import pickle
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property, partial
from pathlib import Path
from typing import IO, Any

import numpy as np

from quasarmix.archive import ChosenRows, Member, Parts, Ragged, common_columns, to_json
from quasarmix.core.arrays import Arrays, Ints
from ..output.catalog import Catalog
from ..provenance import PROVENANCE

_ROWS_AT_ONCE = 16_384


class Kept:
    """Which rows stay, and where the inputs now have the epochs of those that were read again."""

    def __init__(
        self, archive: Parts, stream: IO[bytes], catalog: Catalog | None, *, had_catalog: bool
    ) -> None:
        self._archive, self._stream = archive, stream
        self.catalog, self.had_catalog = catalog, had_catalog
        self.is_kept = np.ones(archive.rows, dtype=bool)
        self._offsets = np.full(archive.rows, -1)

    def relocate(self, row: int, provenance: dict[str, Any], input_rows: Ints | None) -> None:
        """Note a row's new details, unless they are empty, and its epochs' rows in their input."""
        self._offsets[row] = self._stream.tell()
        rows = b"" if input_rows is None else input_rows.astype(np.int64).tobytes()
        pickle.dump((provenance, rows), self._stream, pickle.HIGHEST_PROTOCOL)

    def locations(self, rows: Ints) -> Iterator[tuple[int, dict[str, Any], Ints]]:
        """Yield the place in `rows` of each one that was relocated, with what was noted."""
        for at in np.flatnonzero(self._offsets[rows] >= 0).tolist():
            self._stream.seek(self._offsets[rows[at]])
            provenance, input_rows = pickle.load(self._stream)
            yield at, provenance, np.frombuffer(input_rows, np.int64)

    def without_catalog(self, summary: Arrays, details: Callable[[], list[bytes]]) -> Arrays:
        """Return stored rows ready for the present catalogue. `details` gives their JSON."""
        if self.catalog is None:
            return summary
        own = None
        if self.had_catalog:  # whose redshifts must not pass for the light curves' own
            said = (json.loads(text if b'"redshift"' in text else b"{}") for text in details())
            own = np.array([each.get("redshift", np.nan) for each in said], dtype=float)
        return self.catalog.stripped(summary, own)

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
        stored = super().summary(list(self._stored_columns), start, stop)
        if self._kept.catalog is None:
            return stored
        bare = self._kept.without_catalog(
            stored, lambda: self.ragged("details", start, stop).texts()
        )
        return self._kept.catalog.joined(bare)

    def ragged(self, group: str, start: int, stop: int) -> Ragged:
        stored = super().ragged(group, start, stop)
        moved = self._kept.locations(self._origin + self.chosen[start:stop])
        if group == "data":
            for at, _, input_rows in moved:
                if len(input_rows):
                    stored.arrays["row"][stored.offset[at] : stored.offset[at + 1]] = input_rows
            return stored
        texts = stored.texts()
        for at, provenance, _ in moved:
            if provenance:
                details = {n: v for n, v in json.loads(texts[at]).items() if n not in PROVENANCE}
                texts[at] = to_json(details | provenance).encode()
        return Ragged.of_texts(texts)
