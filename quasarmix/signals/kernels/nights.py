"""Grouping epochs into nights, and finding the values that stand apart from their neighbours."""

import math

import numpy as np

from quasarmix.core.arrays import Bools, Floats, Ints
from quasarmix.core.compiled.jit import inlined, kernel
from .grids import median_in_place, middle_pair, select

#: With fewer nights than this a curve says too little of its own noise.
FEWEST_NIGHTS = 12
# A gap of more than this many days ends a night.
_DAYTIME = 0.4
# Observing that never pauses is cut into nights of this many days.
_LONGEST_NIGHT = 0.6

# The prior odds that an epoch is an outlier among those of its night.
_OUTLIER_ODDS = 0.02
# The scale of an outlier's Cauchy distribution, in standard deviations of a good epoch.
_OUTLIER_WIDTH = 4.0
# Good epochs are taken to scatter about their night's median by at least this many errors.
_LEAST_SCATTER_IN_NIGHT = 1.2

# A spike is more than this many standard deviations from the running median.
_SPIKE_THRESHOLD = 4.0
# However smooth the curve, that standard deviation is at least this many errors.
_LEAST_SCATTER_OF_STEPS = 0.2
# The median of |z| for a standard normal z.
_MAD_PER_SD = 0.6745


@kernel
def nights_of(time: Floats) -> Ints:
    """Return the number of each epoch's night, counting from 0."""
    night = np.zeros(len(time), np.int64)
    start = 0  # the first epoch after the last daytime
    whole_nights = 0.0  # since `start`
    for epoch in range(1, len(time)):
        follows_daytime = time[epoch] - time[epoch - 1] > _DAYTIME
        if follows_daytime:
            start = epoch

        whole_nights_before = whole_nights
        whole_nights = (time[epoch] - time[start]) // _LONGEST_NIGHT
        begins_night = follows_daytime or whole_nights > whole_nights_before
        night[epoch] = night[epoch - 1] + begins_night
    return night


@inlined
def _median_of_five(values: Floats, first: int) -> float:
    """Return the median of the five values from index `first`, without sorting them."""
    a = values[first]
    b = values[first + 1]
    c = values[first + 2]
    d = values[first + 3]
    # Neither the least nor the greatest of four can be the median of five. These are the others.
    one = max(min(a, b), min(c, d))
    other = min(max(a, b), max(c, d))
    return max(min(one, other), min(max(one, other), values[first + 4]))


@kernel
def running_median(value: Floats) -> Floats:
    """Return the median of the five values about each, which ignores up to two bad ones in a row.

    Near either end the window stops moving. Fewer than five values all get their upper median.
    """
    smooth = value.copy()
    if len(value) < 5:
        smooth[:] = select(smooth, len(value) // 2)
        return smooth
    for epoch in range(len(value)):
        first = min(max(epoch - 2, 0), len(value) - 5)
        smooth[epoch] = _median_of_five(value, first)
    return smooth


@kernel
def is_spike(value: Floats, error: Floats) -> Bools:
    """Mark the values that stand apart from their neighbours.

    A value y with error σ is a spike if

        |y − running median| > 4 s max(σ, median σ),

    where s is the robust standard deviation of the steps (yᵢ₊₁ − yᵢ) / √(σᵢ₊₁² + σᵢ²).
    """
    steps = np.empty(len(value) - 1)
    for epoch in range(len(steps)):
        change = abs(value[epoch + 1] - value[epoch])
        steps[epoch] = change / math.hypot(error[epoch + 1], error[epoch])
    limit = _SPIKE_THRESHOLD * max(median_in_place(steps) / _MAD_PER_SD, _LEAST_SCATTER_OF_STEPS)

    smooth = running_median(value)
    median_error = median_in_place(error.copy())
    marks = np.empty(len(value), np.bool_)
    for epoch in range(len(value)):
        marks[epoch] = abs(value[epoch] - smooth[epoch]) > limit * max(error[epoch], median_error)
    return marks


@kernel
def _residuals_in_night(value: Floats, error: Floats, night: Ints) -> Floats:
    """Return (value − the median of its night) / error, for each epoch.

    A night with an even number of epochs has two middle values, and any number between them is a
    median. The one nearest to the neighbouring nights is used, so that of two epochs that disagree,
    the blame goes to the one that also disagrees with the rest of the curve.
    """
    lower = np.empty(night[-1] + 1)
    upper = np.empty(len(lower))
    middle = np.empty(len(lower))
    reordered = value.copy()
    start = 0
    for stop in range(1, len(night) + 1):
        if stop < len(night) and night[stop] == night[start]:
            continue
        number = night[start]
        if stop - start > 2:
            lower[number], upper[number] = middle_pair(reordered[start:stop])
        else:
            lower[number] = min(value[start], value[stop - 1])
            upper[number] = max(value[start], value[stop - 1])
        middle[number] = (lower[number] + upper[number]) / 2
        start = stop

    smooth = running_median(middle)
    residual = np.empty(len(value))
    for epoch, number in enumerate(night):
        centre = min(max(smooth[number], lower[number]), upper[number])
        residual[epoch] = (value[epoch] - centre) / error[epoch]
    return residual


@kernel
def _scatter_in_night(residual: Floats) -> float:
    """Return the robust standard deviation of the residuals, median |r| / 0.6745.

    A residual of 0 is left out, since that epoch is itself the median of its night.
    """
    sizes = np.empty(len(residual))
    count = 0
    for epoch in range(len(residual)):
        sizes[count] = abs(residual[epoch])
        count += residual[epoch] != 0.0

    if count < FEWEST_NIGHTS:
        return _LEAST_SCATTER_IN_NIGHT
    return max(median_in_place(sizes[:count]) / _MAD_PER_SD, _LEAST_SCATTER_IN_NIGHT)


@inlined
def _outlier_probability(residual: float, scatter: float) -> float:
    """Return the probability that an epoch is an outlier, given z = residual / scatter.

        p = odds · Cauchy(z) / (odds · Cauchy(z) + Normal(z)).

    It is 0 for an epoch that is the median of its night.
    """
    if residual == 0.0:
        return 0.0
    squared = (residual / scatter) ** 2
    # Both densities are multiplied by √(2π).
    bad = _OUTLIER_ODDS * math.sqrt(2 / math.pi) * _OUTLIER_WIDTH / (_OUTLIER_WIDTH**2 + squared)
    good = math.exp(-0.5 * squared)
    return bad / (bad + good)


@kernel
def nightly_means(
    time: Floats, value: Floats, error: Floats, night: Ints
) -> tuple[Floats, Floats, Floats, Floats]:
    """Return each night's time, mean and error, and each epoch's `outlier_within_night`.

    The last is the probability p that the epoch is an outlier among those of its night. An epoch
    with error σ that lies r errors from its night's median has the weight

        w = 1 / (σ² (1 + p²r²)),

    so a sure outlier counts as if its error were its distance from the median. A night's time and
    mean are averages with these weights, and its error is 1/√Σw.

    Give it read-only epochs, as a light curve's are, or it may be compiled a second time.
    """
    residual = _residuals_in_night(value, error, night)
    scatter = _scatter_in_night(residual)
    outlier_within_night = np.empty(len(time))
    times = np.empty(night[-1] + 1)
    means = np.empty(len(times))
    errors = np.empty(len(times))

    # The sums are relative to the night's first epoch, so a lone epoch comes back exactly.
    first = 0
    total_weight = 0.0
    time_sum = 0.0
    value_sum = 0.0
    for epoch, number in enumerate(night):
        probability = _outlier_probability(residual[epoch], scatter)
        outlier_within_night[epoch] = probability
        inflation = 1 + (probability * residual[epoch]) ** 2
        weight = (error[first] / error[epoch]) ** 2 / inflation
        total_weight += weight
        time_sum += weight * (time[epoch] - time[first])
        value_sum += weight * (value[epoch] - value[first])

        ends_night = epoch + 1 == len(night) or night[epoch + 1] != number
        if ends_night:
            times[number] = time[first] + time_sum / total_weight
            means[number] = value[first] + value_sum / total_weight
            errors[number] = error[first] / math.sqrt(total_weight)
            first = epoch + 1
            total_weight = 0.0
            time_sum = 0.0
            value_sum = 0.0
    return times, means, errors, outlier_within_night
