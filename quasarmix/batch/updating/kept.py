"""The rows that an update keeps, as they go into the new archive."""

import json
import pickle
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property, partial
from itertools import pairwise
from pathlib import Path
from typing import IO, Any

import numpy as np

from quasarmix.archive import (
    ChosenRows,
    Member,
    Parts,
    Ragged,
    column_types,
    common_columns,
    to_json,
)
from quasarmix.core.arrays import Arrays, Ints
from ..output.catalog import Catalog
from ..provenance import PROVENANCE

_ROWS_AT_ONCE = 16_384


class Kept:
    """Records which rows stay, and where the inputs now have their epochs.

    A row can stay although its input changed, as when other objects were added to the file. Its
    epochs may then be in other rows of that input. Such notes wait in the scratch file `stream`.
    """

    def __init__(
        self, archive: Parts, stream: IO[bytes], catalog: Catalog | None, *, had_catalog: bool
    ) -> None:
        self._archive = archive
        self._stream = stream
        self.catalog = catalog
        self.had_catalog = had_catalog
        self.is_kept = np.ones(archive.rows, dtype=bool)
        #: Where each row's note is in the stream, or -1 if it has none.
        self._offsets = np.full(archive.rows, -1)

    def relocate(self, row: int, provenance: dict[str, Any], input_rows: Ints | None) -> None:
        """Note a row's new details, unless they are empty, and its epochs' rows in their input."""
        self._offsets[row] = self._stream.tell()
        rows = b"" if input_rows is None else input_rows.astype(np.int64).tobytes()
        pickle.dump((provenance, rows), self._stream, pickle.HIGHEST_PROTOCOL)

    def locations(self, rows: Ints) -> Iterator[tuple[int, dict[str, Any], Ints]]:
        """Yield the index in `rows` of each relocated row, with its provenance and input rows."""
        for index in np.flatnonzero(self._offsets[rows] >= 0).tolist():
            self._stream.seek(self._offsets[rows[index]])
            provenance, input_rows = pickle.load(self._stream)
            yield index, provenance, np.frombuffer(input_rows, np.int64)

    def without_catalog(self, summary: Arrays, details: Callable[[], list[bytes]]) -> Arrays:
        """Return stored rows ready for the present catalogue. `details` gives their JSON."""
        if self.catalog is None:
            return summary
        curve_redshifts = None
        if self.had_catalog:  # whose redshifts must not pass for the light curves' own
            curve_redshifts = np.array([_redshift_in(text) for text in details()], dtype=float)
        return self.catalog.stripped(summary, curve_redshifts)

    def members(self) -> list[Member]:
        """Return the kept rows, as members for the new archive to copy."""
        members = []
        bounds = pairwise(self._archive.starts)
        for member, (start, stop) in zip(self._archive.members, bounds, strict=False):
            chosen = np.flatnonzero(self.is_kept[start:stop])
            if not len(chosen):
                continue
            is_revised = self.catalog is not None or (self._offsets[start:stop] >= 0).any()
            if is_revised or len(chosen) < stop - start:
                view = partial(_Revised, kept=self, part_start=start)
                member = Member(member.path, chosen, view)
            members.append(member)
        return members


def _redshift_in(details: bytes) -> float:
    """Return the redshift in a row's JSON details, or NaN."""
    if b'"redshift"' not in details:  # which spares the parsing of most rows
        return np.nan
    return json.loads(details).get("redshift", np.nan)


class _Revised(ChosenRows):
    """Kept rows with the present catalogue's columns, and their present places in the inputs."""

    def __init__(self, path: Path, chosen: Ints, *, kept: Kept, part_start: int) -> None:
        super().__init__(path, chosen)
        self._kept = kept
        #: The archive's row at which this file begins.
        self._part_start = part_start

    @cached_property
    def columns(self) -> dict[str, np.dtype]:
        if self._kept.catalog is None:
            return self._stored_columns

        # The types of the catalogue's columns depend on which objects it lacks.
        types = []
        for start in range(0, self.rows, _ROWS_AT_ONCE):
            summary = self._rejoined(start, min(start + _ROWS_AT_ONCE, self.rows))
            types.append(column_types(summary))
        return common_columns(types)

    def summary(self, names: Sequence[str], start: int, stop: int) -> Arrays:
        if self._kept.catalog is None or set(names) <= {"object_id", "band"}:
            return super().summary(names, start, stop)
        summary = self._rejoined(start, stop)
        return {name: summary[name] for name in names if name in summary}

    def _rejoined(self, start: int, stop: int) -> Arrays:
        """Return the summary, with the present catalogue in place of the earlier one."""
        stored = super().summary(list(self._stored_columns), start, stop)
        if self._kept.catalog is None:
            return stored
        bare = self._kept.without_catalog(
            stored, lambda: self.ragged("details", start, stop).texts()
        )
        return self._kept.catalog.joined(bare)

    def ragged(self, group: str, start: int, stop: int) -> Ragged:
        stored = super().ragged(group, start, stop)
        relocated = self._kept.locations(self._part_start + self.chosen[start:stop])
        if group == "data":
            for index, _, input_rows in relocated:
                if len(input_rows):
                    epochs = slice(stored.offset[index], stored.offset[index + 1])
                    stored.arrays["row"][epochs] = input_rows
            return stored

        texts = stored.texts()
        for index, provenance, _ in relocated:
            if provenance:
                details = json.loads(texts[index])
                others = {key: value for key, value in details.items() if key not in PROVENANCE}
                texts[index] = to_json(others | provenance).encode()
        return Ragged.of_texts(texts)
