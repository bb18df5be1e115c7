"""Which instrument took each row of a table."""

from collections.abc import Collection
from typing import Any

import numpy as np

from quasarmix.core.arguments import spelled_with
from quasarmix.core.arrays import Ints, read_only
from quasarmix.core.display import listed
from quasarmix.core.exceptions import QuasarmixError
from quasarmix.tables import Columns, Labels
from ..options import BLOCKS, ReadOptions
from ..roles.layout import Layout
from ..roles.undecided import as_option, could_be
from ..roles.usual_names import instrument_columns, is_band


class Instruments:
    """The column that names instruments or, for a joint fit, the blocks that may stand for them.

    Attributes
    ----------
    column
        The position of that column, if there is one.
    blocks_are_bands
        Whether the table's blocks are its bands, if no column names those.
    """

    def __init__(
        self, table: Columns, layout: Layout, options: ReadOptions, unused: Collection[int]
    ) -> None:
        self.column = layout.instrument
        if options.instrument_column is None:
            self.column = _usual_column(
                table, layout, unused, must_choose=options.keeps_instruments
            )
        self._labels = None if self.column is None else table.labels(self.column)
        self._blocks: Labels | None = None
        self.blocks_are_bands = table.blocks_are_counted
        if self.column is None and options.instrument_column == BLOCKS:
            if table.blocks is None:
                raise QuasarmixError(
                    "the rows do not stand in blocks, with a blank line or a comment between them"
                )
            self._labels, self.blocks_are_bands = table.blocks, False
        elif options.keeps_instruments and table.blocks:
            are_named = not table.blocks.names[0].isdecimal()
            if all(map(is_band, table.blocks.names)):
                self.blocks_are_bands = True
            elif self.column is None and options.instrument_column is None:
                if are_named and layout.id is None:
                    self._labels, self.blocks_are_bands = table.blocks, False
                elif not self.blocks_are_bands:
                    self._blocks = table.blocks

    def of(self, rows: Ints) -> tuple[Any, tuple[str, ...]]:
        """Return `LightCurve.instrument` for rows in order of time, and notes on it."""
        labels = self._labels or self._blocks
        if labels is None:
            return "", ()
        codes = labels.codes[rows]
        if (codes == codes[0]).all():
            return labels.names[codes[0]] if self._labels else "", ()
        # Seasons follow one another, while telescopes observe side by side.
        if not self._labels and np.count_nonzero(np.diff(codes)) < len(np.unique(codes)):
            return "", (
                "the blocks of rows do not overlap in time, so they are read as one instrument; "
                f"if they are several, give {spelled_with(instrument_column=BLOCKS)}",
            )
        names = np.array(labels.names)
        note = f"the blocks of rows are read as instruments {listed(names[np.unique(codes)])}"
        return read_only(names[codes]), (note,) * (self.column is None)


def _usual_column(
    table: Columns, layout: Layout, unused: Collection[int], *, must_choose: bool
) -> int | None:
    """Return the column of a usual name that tells the most instruments apart."""
    found = {at: table.labels(at) for at in instrument_columns(layout.names) if at in unused}
    found = {at: labels for at, labels in found.items() if any(labels.names)}
    if len(found) < 2:
        return next(iter(found), None)
    finest = max(found, key=lambda at: len(found[at].names))
    groups = len(np.unique(np.stack([labels.codes for labels in found.values()]), axis=1).T)
    if groups == len(np.unique(found[finest].codes)):
        return finest
    if must_choose:
        cause = could_be("instrument", list(found), table.names)
        example = spelled_with(instrument_column=as_option(table.names, finest))
        raise QuasarmixError(f"{cause}; choose with, for example, {example}")
    return None
