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
        #: Blocks of rows that are instruments only if they overlap in time.
        self._undecided_blocks: Labels | None = None
        self.blocks_are_bands = table.blocks_are_counted

        if self.column is None and options.instrument_column == BLOCKS:
            if table.blocks is None:
                raise QuasarmixError(
                    "the rows do not stand in blocks, with a blank line or a comment between them"
                )
            self._take_as_instruments(table.blocks)
        elif options.keeps_instruments and table.blocks:
            self._interpret_blocks(table.blocks, layout, options)

    def _take_as_instruments(self, blocks: Labels) -> None:
        self._labels = blocks
        self.blocks_are_bands = False

    def _interpret_blocks(self, blocks: Labels, layout: Layout, options: ReadOptions) -> None:
        """Decide what blocks of rows stand for in a joint fit, where the user has not said."""
        if all(map(is_band, blocks.names)):
            self.blocks_are_bands = True
            return
        if self.column is not None or options.instrument_column is not None:
            return
        have_titles = not blocks.names[0].isdecimal()
        if have_titles and layout.id is None:
            self._take_as_instruments(blocks)
        elif not self.blocks_are_bands:
            self._undecided_blocks = blocks

    def of(self, rows: Ints) -> tuple[Any, tuple[str, ...]]:
        """Return `LightCurve.instrument` for rows in order of time, and notes on it."""
        labels = self._labels or self._undecided_blocks
        if labels is None:
            return "", ()
        codes = labels.codes[rows]
        if (codes == codes[0]).all():
            name = labels.names[codes[0]] if self._labels else ""
            return name, ()

        # Seasons follow one another, while telescopes observe side by side.
        if not self._labels and np.count_nonzero(np.diff(codes)) < len(np.unique(codes)):
            note = (
                "the blocks of rows do not overlap in time, so they are read as one instrument; "
                f"if they are several, give {spelled_with(instrument_column=BLOCKS)}"
            )
            return "", (note,)

        names = np.array(labels.names)
        instruments = read_only(names[codes])
        if self.column is not None:
            return instruments, ()
        note = f"the blocks of rows are read as instruments {listed(names[np.unique(codes)])}"
        return instruments, (note,)


def _usual_column(
    table: Columns, layout: Layout, unused: Collection[int], *, must_choose: bool
) -> int | None:
    """Return the column of a usual name that tells the most instruments apart."""
    candidates = {}
    for column in instrument_columns(layout.names):
        if column in unused:
            labels = table.labels(column)
            if any(labels.names):
                candidates[column] = labels
    if len(candidates) < 2:
        return next(iter(candidates), None)

    # One column will do if the others divide the rows no further, as a site beside a camera.
    finest = max(candidates, key=lambda column: len(candidates[column].names))
    all_codes = np.stack([labels.codes for labels in candidates.values()])
    _, n_combinations = np.unique(all_codes, axis=1).shape
    if n_combinations == len(np.unique(candidates[finest].codes)):
        return finest
    if must_choose:
        cause = could_be("instrument", list(candidates), table.names)
        example = spelled_with(instrument_column=as_option(table.names, finest))
        raise QuasarmixError(f"{cause}; choose with, for example, {example}")
    return None
