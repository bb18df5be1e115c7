"""Signs that a curve which read without error is not what the user wants."""

import re
from collections.abc import Iterator

import numpy as np

from quasarmix.core.arrays import Ints
from quasarmix.core.display import listed
from quasarmix.lightcurve import LightCurve
from quasarmix.tables import Columns, key
from .._options import ReadOptions
from ..roles.layout import Layout, find
from .objects import most_in_one_field

_FEWEST_EPOCHS_TO_SUSPECT = 20
_FEWEST_EPOCHS_PER_OBJECT = 5
_ID_SUFFIX = re.compile(r".*(?:[_ ][iI][dD]|[a-z]I[dD])")
_ID_OF_SOMETHING_ELSE = re.compile(
    r"obs|exp|im|frame|visit|night|run|prog|tel|inst|cam|ccd|chip|det|amp|field|site|survey|filt"
)


class Doubts:
    """Checks each curve of a table. A doubt becomes a warning and one of the curve's notes."""

    def __init__(self, table: Columns, layout: Layout, options: ReadOptions) -> None:
        self._table, self._survey = table, layout.survey
        self._parts = self._varying(*self._survey.partial_ids * bool(self._survey.field_of))
        self._references = self._varying(self._survey.reference_column)
        self._possible_ids = []
        if not self._survey.name and layout.id is None and options.id_column is None:
            self._possible_ids = [
                (name, table.labels(column).codes)
                for column, name in enumerate(table.names)
                if _ID_SUFFIX.fullmatch(name) and not _ID_OF_SOMETHING_ELSE.search(key(name))
            ]

    def _varying(self, *names: str) -> tuple[str, Ints, list[str]] | None:
        column = find(self._table.names, *names)
        if column is None or len((labels := self._table.labels(column)).names) == 1:
            return None
        return self._table.names[column], *labels

    def about(self, lc: LightCurve, rows: Ints) -> Iterator[str]:
        """Yield the doubts about the curve that was made from `rows`."""
        if self._parts:
            column, codes, names = self._parts
            ids = [names[code] for code in np.unique(codes[rows])]
            if most_in_one_field(ids, self._survey) > 1:
                yield (
                    f"{listed(ids)} are read as one source, but IDs in the same field are usually "
                    f"neighbours; to fit each alone use --id-column {column}"
                )
        if self._references:
            column, codes, _ = self._references
            if np.ptp(codes[rows]):
                yield (
                    f"difference flux from more than one {column} may have different baselines; "
                    f"to fit each alone use --id-column {column}"
                )
        for column, codes in self._possible_ids:
            if 1 < (count := len(np.unique(codes[rows]))) <= len(rows) / _FEWEST_EPOCHS_PER_OBJECT:
                yield f"{column} has {count} values; if they are objects use --id-column {column}"
        if not self._survey.name:
            yield from self._about_numbers(lc)

    def _about_numbers(self, lc: LightCurve) -> Iterator[str]:
        repeats = np.count_nonzero((lc.time[1:] == lc.time[:-1]) & (lc.value[1:] != lc.value[:-1]))
        if len(lc) >= _FEWEST_EPOCHS_TO_SUSPECT and repeats >= 0.4 * len(lc):
            yield (
                f"{repeats} of {len(lc)} epochs repeat a time; if they are of several objects or "
                "bands use --id-column or --band-column"
            )
        if not self._table.has_header and not lc.is_flux and lc.error.min() > 1:
            yield (
                "all errors are above 1 mag; if the values are flux use --flux, and if the columns "
                "are in another order use --value-column and --error-column"
            )
