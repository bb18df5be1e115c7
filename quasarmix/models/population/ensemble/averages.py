"""Weighted means over the curves of an ensemble, with errors from resampling its objects."""

from functools import cached_property

import numpy as np

from quasarmix.core.arrays import Bools, Floats, Ints
from quasarmix.core.chains import random_stream
from .gather import Curves

_RESAMPLINGS = 200
# Where the epochs are too far apart to measure their noise, the stated errors stand. They count as
# a measurement of the true variance to within this share.
_TRUST_IN_ERRORS = 0.5


class Ensemble:
    """The curves of one group of objects.

    Most methods take a band, and return a value for each bin of lag. Those that return two arrays
    give a standard error in the second.
    """

    def __init__(self, curves: Curves, objects: Ints, in_group: Bools) -> None:
        self._curves = curves
        self._in_group = in_group
        # The group's objects are numbered afresh, so that only they are resampled.
        self._objects = np.searchsorted(np.unique(objects[in_group]), objects)

    def object_counts(self, band: str) -> Ints:
        rows = self._rows(band)
        has_pairs = self._curves.means.pairs[rows] > 0
        return np.array([len(np.unique(self._objects[rows][column])) for column in has_pairs.T])

    def pair_counts(self, band: str) -> Ints:
        return self._curves.means.pairs[self._rows(band)].sum(axis=0).astype(int)

    def mean(self, band: str, values: Floats) -> Floats:
        """Return the weighted mean of `values`, which have the shape (curve, bin)."""
        return self._means(self._rows(band), values, self._counts[:1])[0]

    def weights(self, band: str) -> tuple[Ints, Floats]:
        """Return the band's curves, and the weight that each has in each bin's mean."""
        rows = self._rows(band)
        return rows, self._weights(rows, self._curves.means.pairs[rows] > 0)

    def structure_function(self, band: str) -> tuple[Floats, Floats]:
        rows = self._rows(band)
        means = self._curves.means
        squares = self._without_noise(rows, means.square_difference, means.stated_noise, rows)
        square, error = _with_error(squares)
        square = np.maximum(square, 0.0)
        lower = np.sqrt(np.maximum(square - error, 0.0))
        return np.sqrt(square), (np.sqrt(square + error) - lower) / 2

    def noise(self, band: str) -> Floats:
        """Return the part of the rms difference that is due to noise."""
        factor = self._noise_factors(self._rows(band))[0]
        return np.sqrt(factor * self.mean(band, self._curves.means.stated_noise))

    def has_products(self, band: str) -> bool:
        """Whether most of the band's objects were observed in three or more bands at once."""
        products = self._curves.products[self._rows(band), 0]
        return bool(np.isfinite(products).any(axis=1).mean() > 0.5)

    def ratio(self, band: str, reference: str) -> tuple[Floats, Floats]:
        """Return how much more the band changes than the reference, in objects that have both."""
        rows = self._rows(band)
        if self.has_products(band):
            own, of_reference = self._curves.products.swapaxes(0, 1)
            return _with_error(
                self._means(rows, own, self._counts) / self._means(rows, of_reference, self._counts)
            )

        # The two bands of an object must have one weight, or they would be of unlike samples.
        reference_rows = self._rows(reference)
        _, own_places, reference_places = np.intersect1d(
            self._objects[rows], self._objects[reference_rows], return_indices=True
        )
        shared = rows[own_places]
        partners = reference_rows[reference_places]
        means = self._curves.means
        has_both = (means.pairs[shared] > 0) & (means.pairs[partners] > 0)

        squares = []
        for source, of_band in ((shared, rows), (partners, reference_rows)):
            # The values of either band are put in the rows of the first, which set the weights.
            observed, stated = np.full((2, *means.pairs.shape), np.nan)
            observed[shared] = np.where(has_both, means.square_difference[source], np.nan)
            stated[shared] = np.where(has_both, means.stated_noise[source], np.nan)
            squares.append(self._without_noise(shared, observed, stated, of_band))
        return _with_error(np.sqrt(squares[0] / squares[1]))

    @cached_property
    def _counts(self) -> Ints:
        """How often each object is in each resampling. The first is the sample itself."""
        count = self._objects[self._in_group].max() + 1
        rng = random_stream(0, "resampled objects")
        counts = np.ones((_RESAMPLINGS + 1, count), dtype=np.uint8)
        for row in counts[1:]:
            row[:] = np.bincount(rng.integers(count, size=count), minlength=count)
        return counts

    def _rows(self, band: str) -> Ints:
        return np.flatnonzero(self._in_group & (self._curves.band == band))

    def _weights(self, rows: Ints, is_known: Bools) -> Floats:
        """Return a weight of one for a curve, or less if its errors are above the band's median.

        Noise has to be subtracted, so one very noisy curve could otherwise outweigh all the rest.
        """
        if not len(rows):
            return np.zeros(is_known.shape)
        variance = self._curves.stated_variance[rows]
        return np.minimum(np.median(variance) / variance, 1.0)[:, None] ** 2 * is_known

    def _means(self, rows: Ints, values: Floats, counts: Ints) -> Floats:
        """Return the mean over some curves in each resampling, of shape (resampling, bin)."""
        values = values[rows]
        weights = self._weights(rows, (self._curves.means.pairs[rows] > 0) & np.isfinite(values))
        weighted = weights * np.nan_to_num(values)
        objects = self._objects[rows]
        return np.array([(row[objects] @ weighted) / (row[objects] @ weights) for row in counts])

    def _without_noise(self, rows: Ints, observed: Floats, stated: Floats, of_band: Ints) -> Floats:
        """Return each resampling's mean square less its noise, as the curves `of_band` scale it."""
        noise = self._noise_factors(of_band) * self._means(rows, stated, self._counts)
        return self._means(rows, observed, self._counts) - noise

    def _noise_factors(self, rows: Ints) -> Floats:
        """Return the true noise variance over the stated one in each resampling, as a column."""
        sums = self._weights(rows, np.full((len(rows), 1), True)) * self._curves.noise_sums[rows]
        totals = np.array([row[self._objects[rows]] @ sums for row in self._counts])
        totals += _TRUST_IN_ERRORS**-2
        return np.maximum(totals[:, :1] / totals[:, 1:], 0.0)


def _with_error(resampled: Floats) -> tuple[Floats, Floats]:
    """Return the first row, and half of the 68% range of the others."""
    others = np.ma.masked_invalid(resampled[1:])
    error = np.full(others.shape[1], np.nan)
    for number, column in enumerate(others.T):
        if column.count():
            error[number] = np.ptp(np.quantile(column.compressed(), [0.16, 0.84])) / 2
    return resampled[0], error
