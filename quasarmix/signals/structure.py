"""The structure function and the power spectrum of some epochs, with no model.

Each estimate is set up once for the times, and then applied to the data and to simulations alike.
"""

import math

import numpy as np

from quasarmix.core.arrays import Floats, Ints

_FEWEST_BINS = 3
_MOST_BINS = 20
_MOST_DECADES = 6
_FEWEST_PAIRS = 5

_FEWEST_SAMPLES = 16
_MOST_SAMPLES = 2**17
_FREQUENCY_BINS_PER_DECADE = 5


def lag_edges(time: Floats) -> Floats:
    """Return the edges of logarithmic bins, from the shortest gap to the baseline."""
    gaps = np.diff(time)
    baseline = time[-1] - time[0]
    shortest = max(gaps[gaps > 0].min(), baseline / 10**_MOST_DECADES)
    count = min(max(len(time) // 2, _FEWEST_BINS), _MOST_BINS)
    return np.geomspace(0.99 * shortest, 1.01 * baseline, count + 1)


class PairBins:
    """All pairs of epochs with a lag in each [edge, next edge). Sparse bins are left out.

    The partners j that an epoch i has in a bin are consecutive, so running totals give their sums,
    in time and memory that are linear in the epochs.
    """

    def __init__(self, time: Floats, edges: Floats, fewest_pairs: int = _FEWEST_PAIRS) -> None:
        time = time - time[:1]
        later = np.arange(1, len(time) + 1)
        # For each edge, each epoch's first partner that is at least so much later.
        self._first = [
            np.maximum(time.searchsorted(time + edge), later).astype(np.int32) for edge in edges
        ]
        pairs = np.diff([first.sum(dtype=np.int64) for first in self._first])
        #: The positions of the bins that have enough pairs.
        self.kept = np.flatnonzero(pairs >= fewest_pairs)
        self.pairs: Ints = pairs[self.kept]
        self.lower = edges[self.kept]
        self.upper = edges[self.kept + 1]
        self.lag = self._mean(time, -time)

    def mean_of_sum(self, terms: Floats) -> Floats:
        """Return the mean of xᵢ + xⱼ in each bin."""
        return self._mean(terms, terms)

    def mean_square_difference(self, value: Floats) -> Floats:
        """Return the mean of (yⱼ − yᵢ)² = yⱼ² + yᵢ² − 2yᵢyⱼ in each bin."""
        value = value - value.sum() / max(len(value), 1)
        totals = np.append(0.0, value.cumsum())
        products = np.diff([value @ totals[first] for first in self._first])[self.kept]
        # Rounding can make a mean square of zero slightly negative.
        return np.maximum(self.mean_of_sum(value**2) - 2 * products / self.pairs, 0.0)

    def mean_product_of_differences(self, x: Floats, y: Floats) -> Floats:
        """Return the mean of (xⱼ − xᵢ)(yⱼ − yᵢ) in each bin."""
        return (self.mean_square_difference(x + y) - self.mean_square_difference(x - y)) / 4

    def _mean(self, of_later: Floats, of_earlier: Floats) -> Floats:
        """Return the mean of `of_later` at j plus `of_earlier` at i."""
        totals = np.append(0.0, of_later.cumsum())
        sums = []
        for number in self.kept:
            first, stop = self._first[number : number + 2]
            sums.append((totals[stop] - totals[first] + (stop - first) * of_earlier).sum())
        return np.array(sums) / self.pairs


class SpectrumBins:
    """A periodogram of the curve after it is interpolated evenly, averaged in bins of ln f.

    A steep spectrum would leak into the high frequencies through the curve's gaps and ends. The
    interpolation and a Hann window prevent that, but they also take some power away.
    """

    def __init__(self, time: Floats, cadence: float) -> None:
        baseline = time[-1] - time[0]
        count = min(max(round(baseline / cadence) + 1, _FEWEST_SAMPLES), _MOST_SAMPLES)
        self._time = time
        self._grid = np.linspace(time[0], time[-1], count)
        step = baseline / (count - 1)
        # With this scale the one-sided density integrates to the variance.
        window = np.hanning(count)
        self._window = window * math.sqrt(2 * step / (window @ window))

        harmonics = np.arange(1, count // 2 + 1)
        bins = np.floor(_FREQUENCY_BINS_PER_DECADE * np.log10(harmonics))
        self._bin = np.unique(bins, return_inverse=True)[1]
        self._counts = np.bincount(self._bin)
        self.frequency = np.exp(self._mean(np.log(harmonics))) / (count * step)

    def power(self, value: Floats) -> Floats:
        even = np.interp(self._grid, self._time, value)
        amplitudes = np.fft.rfft(self._window * (even - even.mean()))
        return self._mean(np.abs(amplitudes[1:]) ** 2)

    def _mean(self, by_harmonic: Floats) -> Floats:
        return np.bincount(self._bin, by_harmonic) / self._counts
