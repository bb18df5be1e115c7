"""The modes of a lag's posterior, and how far the curves overlap at a lag."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from quasarmix.core.arrays import Floats

# The draws are smoothed over this share of the shortest interval that holds a quarter of them,
# which is half a standard deviation for a normal density.
_SMOOTHING = 0.8
_BINS_PER_SMOOTHING = 3
_MOST_BINS = 100_000
# Two peaks are one mode unless the density between them falls by this share of the lower.
_LEAST_PROMINENCE = 0.75
# A gap of more than this many cadences ends a season.
_CADENCES_IN_A_GAP = 8.0


class Mode(NamedTuple):
    """The median and the 68% interval of the draws in one mode, and their share of all."""

    lag: float
    lag_lo: float
    lag_hi: float
    probability: float


def modes_of(draws: Floats, cadence: float) -> list[Mode]:
    """Return the modes, likeliest first. Peaks within about a cadence of each other are one."""
    from scipy.ndimage import gaussian_filter1d
    from scipy.signal import find_peaks

    ordered = np.sort(draws, axis=None).astype(np.float64)
    quarter = max(len(ordered) // 4, 1)
    width = max(_SMOOTHING * (ordered[quarter:] - ordered[:-quarter]).min(), cadence / 2)
    step = max(width / _BINS_PER_SMOOTHING, np.ptp(ordered) / _MOST_BINS)
    margin = 5 * max(width, step)
    edges = np.arange(ordered[0] - margin, ordered[-1] + margin, step)
    density = gaussian_filter1d(np.histogram(ordered, edges)[0].astype(float), width / step)

    peaks, found = find_peaks(density, prominence=0)
    peaks = peaks[found["prominences"] >= _LEAST_PROMINENCE * density[peaks]]
    valleys = [left + density[left:right].argmin() for left, right in pairwise(peaks)]
    modes = []
    for own in np.split(ordered, ordered.searchsorted(edges[valleys])):
        if len(own):
            quantiles = np.quantile(own, [0.5, 0.16, 0.84]).tolist()
            modes.append(Mode(*quantiles, len(own) / len(ordered)))  # type: ignore[call-arg]
    return sorted(modes, key=lambda mode: -mode.probability)


class Seasons(NamedTuple):
    """The stretches of time in which a curve has no long gap."""

    starts: Floats
    ends: Floats

    @classmethod
    def of(cls, time: Floats, cadence: float) -> "Seasons":
        """Each reaches half a cadence beyond its first and its last epoch."""
        last = np.flatnonzero(np.diff(time) > _CADENCES_IN_A_GAP * cadence)
        starts = np.append(time[0], time[last + 1]) - cadence / 2
        ends = np.append(time[last], time[-1]) + cadence / 2
        return cls(starts, ends)

    def overlap(self, echo_time: Floats, lowest_lag: float, highest_lag: float) -> int:
        """Count the epochs of an echo that some lag between the two would move into a season."""
        begun = self.starts.searchsorted(echo_time - lowest_lag, side="right")
        ended = self.ends.searchsorted(echo_time - highest_lag, side="left")
        return int(np.count_nonzero(begun > ended))
