"""The sinusoid that adds most to a damped random walk, and the other periods that fit as well.

Even sampling cannot tell a frequency f from f plus or minus the rate of sampling. Such twins are
aliases, and uneven sampling has them too, though less exactly.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from quasarmix.core.arrays import Array, Bools, Floats
from quasarmix.core.compiled.lanes import WIDE
from quasarmix.core.records import Row
from .kernels.searches import periodogram, periodogram_terms
from .red_noise import RedNoise, Walk
from .summary import PeriodRange

# Periods are sought from this many days, up to that which fits this many cycles in the baseline.
SHORTEST_PERIOD = 3.0
_FEWEST_CYCLES = 2.5
# Trial frequencies are this many times closer than one over the baseline.
_OVERSAMPLING = 4
_MOST_FREQUENCIES = 40_000

# So many of a periodogram's highest peaks are refitted, if they have this share of the top power.
_PEAKS_REFITTED = 4
_LEAST_SHARE_OF_POWER = 0.7
# Two periods fit equally well if their gains in ln likelihood differ by less than this.
_EQUAL_GAINS = 3.0
_MOST_ALIASES = 3
# Changes that are smaller than this share of the noise's variance have no effect on a fit.
_LEAST_SHARE_OF_NOISE = 0.2


class Sinusoid(NamedTuple):
    """One trial period, fitted together with the walk."""

    #: What it adds to the ln likelihood.
    gain: float
    frequency: float
    walk: Walk


class Grid(NamedTuple):
    """Evenly spaced frequencies. The one at index i is (skipped + i + 1) × spacing."""

    spacing: float
    skipped: int
    size: int
    #: The first index that is searched. The last is not, as a peak needs both its neighbours.
    first: int

    @classmethod
    def of(cls, baseline: float, period_range: PeriodRange | None) -> "Grid":
        if period_range is None:
            spacing = 1 / (_OVERSAMPLING * baseline)
            first = round(_FEWEST_CYCLES * _OVERSAMPLING) - 1
            count = min(math.ceil(1 / (SHORTEST_PERIOD * spacing)), _MOST_FREQUENCIES)
            # The classifier's traits depend on this exact rounding, up to the next multiple of 4.
            return cls(spacing, 0, max(count, first + 3) // 4 * 4 + 4, first)

        shortest, longest = period_range
        lowest = 1 / longest
        highest = 1 / shortest
        spacing = min(1 / (_OVERSAMPLING * baseline), (highest - lowest) / 3, lowest / 2)
        skipped = math.ceil(lowest / spacing) - 2
        return cls(spacing, skipped, math.floor(highest / spacing) - skipped + 1, 1)

    def frequency(self, index: Any) -> Any:
        return self.spacing * (self.skipped + index + 1)


class PeriodSearch:
    """The periodograms of some epochs against two kinds of noise: their walk, and white noise.

    A walk that was fitted without a strong signal has absorbed much of it, so both are needed.
    """

    def __init__(
        self, epochs: RedNoise, terms: Array, is_white: Bools, period_range: PeriodRange | None
    ) -> None:
        self._epochs = epochs
        self._time = epochs.time - epochs.time[0]
        self._range = period_range
        self._is_of_one_period = period_range is not None and period_range[0] == period_range[1]
        if not self._is_of_one_period:
            self._grid = Grid.of(epochs.baseline, period_range)
            self._powers = powers_of(self._time, terms, is_white, self._grid)

    def highest_peak(self) -> Sinusoid:
        """Return the better of the two periodograms' highest peaks."""
        if self._is_of_one_period:
            return self._fitted(1 / self._range[0])  # type: ignore[index]
        first = self._grid.first
        # A peak that both filters find is refitted only once.
        frequency_of_peak = {}
        for power in self._powers:
            peak = first + int(power[first:-1].argmax())
            frequency_of_peak[peak] = self._grid.frequency(peak + _vertex_offset(power, peak))
        return max(map(self._fitted, frequency_of_peak.values()))

    def best_and_aliases(self) -> tuple[Sinusoid, list[float]]:
        """Return the best sinusoid, and the other periods that fit equally well.

        Of those that fit equally well, the best is one that the cadence resolves, if any is.
        """
        if self._is_of_one_period:
            return self.highest_peak(), []
        grid = self._grid
        highest_resolved = 0.5 / self._epochs.cadence
        last_resolved = min(int(highest_resolved / grid.spacing) - grid.skipped, grid.size - 1)
        in_range = self._peaks(grid.first, grid.size - 1)
        resolved = self._peaks(grid.first, last_resolved)
        candidates = _distinct([*in_range, *resolved], 2 * grid.spacing)

        equal = [each for each in candidates if each.gain > candidates[0].gain - _EQUAL_GAINS]
        preferred = [each for each in equal if each.frequency < highest_resolved]
        if not preferred and resolved and self._is_alias_of_a_trend(candidates[0]):
            return max(resolved), []
        best = max(preferred or equal)
        aliases = [1 / each.frequency for each in equal if each is not best]
        return best, aliases[:_MOST_ALIASES]

    def columns(self, best: Sinusoid, aliases: list[float]) -> Row:
        """Return the summary's columns of a sinusoid."""
        epochs = self._epochs
        multiples = epochs.regression(best.walk, *sinusoids(best.frequency, self._time))
        amplitude = math.hypot(*multiples)

        # The sinusoid's mean square change, beside that of all else over half of its period.
        walk = best.walk
        lag = max(0.5 / best.frequency, epochs.cadence)
        of_walk = -2 * walk.stationary_variance * math.expm1(-lag / walk.tau)
        of_the_rest = walk.scale * (of_walk + _LEAST_SHARE_OF_NOISE)
        return {
            "evidence_periodic": best.gain,
            "best_period": 1 / float(best.frequency),
            "period_amplitude": epochs.unit * amplitude,
            "period_effect": math.sqrt(1 + amplitude**2 / of_the_rest),
            "period_chance": self.chance(best.gain),
            "period_aliases": ",".join(f"{period:.6g}" for period in aliases),
        }

    def _fitted(self, frequency: float) -> Sinusoid:
        epochs = self._epochs
        walk = epochs.fitted_with(*sinusoids(frequency, self._time))
        gain = epochs.shrunk(walk.log_likelihood - epochs.walk.log_likelihood, 2)
        return Sinusoid(gain, frequency, walk)

    def _peaks(self, first: int, stop: int) -> list[Sinusoid]:
        """Refit the highest peaks of both periodograms among some indices."""
        frequency_of_peak = {}
        for power in self._powers if stop > first else ():
            within = power[first:stop]
            is_peak = (within >= power[first - 1 : stop - 1]) & (
                within >= power[first + 1 : stop + 1]
            )
            is_peak &= within >= _LEAST_SHARE_OF_POWER * within.max()
            is_peak[within.argmax()] = True
            peaks = first + np.flatnonzero(is_peak)
            for peak in peaks[np.argsort(-power[peaks])[:_PEAKS_REFITTED]].tolist():
                frequency_of_peak[peak] = self._grid.frequency(peak + _vertex_offset(power, peak))
        grid = self._grid
        lowest = grid.frequency(grid.first - 0.5)
        highest = grid.frequency(grid.size - 1.5)
        if self._range:
            shortest, longest = self._range
            lowest = 1 / longest
            highest = 1 / shortest
        return [self._refined(each, lowest, highest) for each in frequency_of_peak.values()]

    def _refined(self, frequency: float, lowest: float, highest: float) -> Sinusoid:
        """Move a frequency to the very top of its peak, by Gauss-Newton steps.

        A strong signal's gain depends on it steeply, so aliases could not be compared otherwise.
        """
        time = self._time - self._time.mean()
        frequency = min(max(frequency, lowest), highest)
        found = self._fitted(frequency)
        for _ in range(2):
            cosine, sine = sinusoids(frequency, time)
            a, b = self._epochs.regression(found.walk, cosine, sine)
            by_frequency = math.tau * time * (b * cosine - a * sine)
            _, _, step = self._epochs.regression(found.walk, cosine, sine, by_frequency)
            frequency += min(max(step, -self._grid.spacing), self._grid.spacing)
            frequency = min(max(frequency, lowest), highest)
        return max(found, self._fitted(frequency))

    def _is_alias_of_a_trend(self, sinusoid: Sinusoid) -> bool:
        """Whether a period with too few cycles to be searched fits as well as this one."""
        if self._range:
            return False
        trials = np.arange(1, 2 * self._grid.first + 2) * self._grid.spacing / 2
        trend = self._refined(max(map(self._fitted, trials)).frequency, trials[0], trials[-1])
        return trend.gain > sinusoid.gain - _EQUAL_GAINS

    def chance(self, gain: float) -> float:
        """Return about how often a walk gives so large a gain, anywhere in the range.

        The expected number of such peaks is (1 + W √gain) exp(−gain), where W is the width of the
        range of frequencies times √(4π variance of the times) (Baluev 2008).
        """
        width = 0.0
        if not self._is_of_one_period:
            width = self._grid.spacing * (self._grid.size - self._grid.first)
        trials = width * math.sqrt(4 * math.pi) * float(self._time.std())
        return -math.expm1(-(1 + trials * math.sqrt(gain)) * math.exp(-gain)) if gain else 1.0


def period_search(epochs: RedNoise, period_range: PeriodRange | None) -> PeriodSearch:
    """Return the search of some epochs."""
    return PeriodSearch(epochs, *periodogram_terms(*epochs.filters()), period_range)


def powers_of(time: Floats, terms: Array, is_white: Bools, grid: Grid) -> Array:
    """Return the periodogram under each filter. `time` starts at 0."""
    blocks = math.ceil(grid.size / WIDE)
    return periodogram(time, terms, is_white, grid.spacing, grid.skipped, blocks)[:, : grid.size]


def power_under(
    epochs: RedNoise, walk: Walk, period_range: PeriodRange | None
) -> tuple[Floats, Array]:
    """Return the frequencies of a range, and the periodogram against one walk."""
    grid = Grid.of(epochs.baseline, period_range)
    steps = epochs.steps(walk)
    terms, is_white = periodogram_terms((steps,), (epochs.whitened(steps),))
    (power,) = powers_of(epochs.time - epochs.time[0], terms, is_white, grid)
    searched = np.arange(grid.first, grid.size - 1)
    return grid.frequency(searched), power[searched]


def sinusoids(frequency: float, time: Floats) -> tuple[Floats, Floats]:
    phase = math.tau * frequency * time
    return np.cos(phase), np.sin(phase)


def _vertex_offset(power: Array, peak: int) -> float:
    """Return how far from `peak` a parabola through it and its neighbours is highest, within ±½."""
    left, middle, right = power[peak - 1 : peak + 2].tolist()
    curvature = 2 * middle - left - right
    return 0.5 * (right - left) / max(curvature, abs(right - left), 1e-300)


def _distinct(candidates: list[Sinusoid], resolution: float) -> list[Sinusoid]:
    """Return the sinusoids from best to worst, with only the best of any that are one peak."""
    kept: list[Sinusoid] = []
    for each in sorted(candidates, reverse=True):
        if all(abs(each.frequency - other.frequency) > resolution for other in kept):
            kept.append(each)
    return kept
