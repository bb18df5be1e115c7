"""Epochs into nights, and the values that stand apart from their neighbours."""

import math

import numpy as np

from quasarmix.core.arrays import Bools, Floats, Ints
from quasarmix.core.compiled.jit import kernel
from .grids import median, ranked

#: With fewer nights than this a curve says too little of its own noise.
FEWEST_NIGHTS = 12
# A night ends at a gap this long, or at this age if the observing never stops.
_DAYTIME, _LONGEST_NIGHT = 0.4, 0.6
# The odds that an epoch is bad among those of its night, and a bad one's spread in errors.
_OUTLIER_ODDS, _OUTLIER_WIDTH = 0.02, 4.0
_LARGEST_SPIKE = 4.0


@kernel
def nights_of(time: Floats) -> Ints:
    """Number the nights, from 0."""
    night, start, age = np.zeros(len(time), np.int64), 0, 0.0
    for epoch in range(1, len(time)):
        start = epoch if time[epoch] - time[epoch - 1] > _DAYTIME else start
        last_age, age = age, (time[epoch] - time[start]) // _LONGEST_NIGHT
        night[epoch] = night[epoch - 1] + (start == epoch or age > last_age)
    return night


@kernel
def running_median(value: Floats) -> Floats:
    """Of five neighbours, which passes over one or two bad values in a row."""
    out = np.empty(len(value))
    for epoch in range(len(value)):
        if len(value) < 5:
            out[epoch] = ranked(value, len(value) // 2)
            continue
        at = min(max(epoch - 2, 0), len(value) - 5)
        a, b, c, d = value[at], value[at + 1], value[at + 2], value[at + 3]
        one, other = max(min(a, b), min(c, d)), min(max(a, b), max(c, d))
        out[epoch] = max(min(one, other), min(max(one, other), value[at + 4]))
    return out


@kernel
def is_spike(value: Floats, error: Floats) -> Bools:
    """Mark values that stand apart from their neighbours, judged by the usual step."""
    steps, marks = np.empty(len(value) - 1), np.empty(len(value), np.bool_)
    for at in range(len(steps)):
        steps[at] = abs(value[at + 1] - value[at]) / math.hypot(error[at + 1], error[at])
    limit = _LARGEST_SPIKE * max(median(steps) / 0.6745, 0.2)
    smooth, usual = running_median(value), median(error)
    for at in range(len(value)):
        marks[at] = abs(value[at] - smooth[at]) > limit * max(error[at], usual)
    return marks


@kernel
def _distances(value: Floats, error: Floats, night: Ints) -> Floats:
    """Return how many errors each epoch is from its night's median."""
    (lower, upper, middle), start = np.empty((3, night[-1] + 1)), 0
    for stop in range(1, len(night) + 1):
        if stop == len(night) or night[stop] != night[start]:
            own, size, at = value[start:stop], stop - start, night[start]
            lower[at] = ranked(own, (size - 1) // 2) if size > 2 else min(own[0], own[-1])
            upper[at] = ranked(own, size // 2) if size > 2 else max(own[0], own[-1])
            middle[at], start = (lower[at] + upper[at]) / 2, stop
    # Between two middle values, the neighbouring nights decide.
    smooth, distance = running_median(middle), np.empty(len(value))
    for epoch, at in enumerate(night):
        distance[epoch] = (value[epoch] - min(max(smooth[at], lower[at]), upper[at])) / error[epoch]
    return distance


@kernel
def nightly_means(
    time: Floats, value: Floats, error: Floats, night: Ints
) -> tuple[Floats, Floats, Floats, Floats]:
    """Return each night's time, mean and error, and how likely each epoch is bad in its night.

    An epoch that disagrees with its night's median has its variance raised towards that distance.
    """
    distance, stray, count = _distances(value, error, night), np.empty(len(time)), 0
    for each in distance:
        stray[count], count = abs(each), count + (each != 0.0)
    spread = max(median(stray[:count]) / 0.6745, 1.2) if count >= FEWEST_NIGHTS else 1.2
    (times, means, errors), start = np.empty((3, night[-1] + 1)), 0
    total = later = above = 0.0
    for epoch, at in enumerate(night):
        squared = (distance[epoch] / spread) ** 2
        odds = (
            _OUTLIER_ODDS * math.sqrt(2 / math.pi) * _OUTLIER_WIDTH / (_OUTLIER_WIDTH**2 + squared)
        )
        stray[epoch] = odds / (odds + math.exp(-0.5 * squared)) if distance[epoch] else 0.0
        weight = (error[start] / error[epoch]) ** 2 / (1 + (stray[epoch] * distance[epoch]) ** 2)
        total, later = total + weight, later + weight * (time[epoch] - time[start])
        above += weight * (value[epoch] - value[start])
        if epoch + 1 == len(night) or night[epoch + 1] != at:
            times[at], means[at] = time[start] + later / total, value[start] + above / total
            errors[at], start = error[start] / math.sqrt(total), epoch + 1
            total = later = above = 0.0
    return times, means, errors, stray
