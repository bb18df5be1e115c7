"""Several curves end to end, so that one array operation asks a question of them all."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from quasarmix.core.arrays import Bools, Floats, Ints


class Extremes(NamedTuple):
    """The least and the greatest of some quantity in each curve."""

    least: Floats
    greatest: Floats


class Stack:
    """The rows of one or more curves, none of which is empty.

    Its methods take an array with an element for each of `rows`, and return one for each curve.
    """

    def __init__(self, rows_of_curves: Sequence[Ints]) -> None:
        self.rows = np.concatenate(rows_of_curves)
        self.lengths = np.array([len(rows) for rows in rows_of_curves])
        self.starts = self.lengths.cumsum() - self.lengths

    def any(self, mask: Bools) -> Bools:
        return np.logical_or.reduceat(mask, self.starts)

    def count(self, mask: Bools) -> Ints:
        return np.add.reduceat(mask, self.starts, dtype=np.int64)

    def extremes(self, values: Floats) -> Extremes:
        """Return the range of each curve's values, not counting NaN."""
        least = np.fmin.reduceat(values, self.starts)
        greatest = np.fmax.reduceat(values, self.starts)
        return Extremes(least, greatest)

    def within_curves(self, of_pairs: Bools) -> Bools:
        """Turn a mask of neighbouring pairs, such as ``x[1:] < x[:-1]``, into a mask of rows.

        The later row stands for its pair. A pair that spans two curves does not count.
        """
        mask = np.empty(len(self.rows), dtype=bool)
        mask[1:] = of_pairs
        mask[self.starts] = False
        return mask
