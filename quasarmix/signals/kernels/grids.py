"""Order statistics and the maxima of grids, for other kernels to use."""

import math

from quasarmix.core.arrays import Floats
from quasarmix.core.compiled.jit import kernel, part

# Knuth's multiplicative hash, which scatters the pivots so that no order of the values is slow.
_PIVOT_HASH = 2654435761


@part
def select(values: Floats, k: int) -> float:
    """Return the k-th smallest value, and reorder `values` so that the smaller ones are before it.

    numba's own `partition` takes seconds to compile.
    """
    low = 0
    high = len(values)
    attempt = 0
    is_stuck = False
    pivot = 0.0
    while high - low > 1:
        if not is_stuck:
            attempt += 1
            pivot = values[low + attempt * _PIVOT_HASH % (high - low)]

        # Lomuto's partition, which has no branch on the values for a processor to guess wrongly.
        end = low
        for index in range(low, high):
            value = values[index]
            values[index] = values[end]
            values[end] = value
            end += (value < pivot) | (is_stuck & (value == pivot))
        if is_stuck and (k < end or end == low):  # the second happens only for a NaN
            break

        # If nothing is below the pivot, the next round sets aside all that equals it.
        is_stuck = end == low
        if k < end:
            high = end
        else:
            low = end
    return values[k]


@part
def middle_pair(values: Floats) -> tuple[float, float]:
    """Reorder `values`, and return the middle two, which are the same if their number is odd."""
    middle = len(values) // 2
    upper = select(values, middle)
    if len(values) % 2:
        return upper, upper
    lower = values[0]
    for index in range(middle):
        lower = max(lower, values[index])
    return lower, upper


@part
def median_in_place(values: Floats) -> float:
    """Reorder `values`, and return their median."""
    lower, upper = middle_pair(values)
    return (lower + upper) / 2


@kernel
def parabola_maximum(left: float, middle: float, right: float) -> float:
    """Return the maximum, for −1 ≤ x ≤ 1, of the parabola through values at x = −1, 0 and 1.

    The parabola is middle + slope · x − curvature · x²/2. Its vertex is at x = slope / curvature.
    """
    slope = (right - left) / 2
    curvature = 2 * middle - left - right
    # Dividing by at least |slope| gives the higher end if there is no maximum between the ends.
    x = slope / max(curvature, abs(slope), 1e-300)
    return middle + x * (slope - 0.5 * curvature * x)


@part
def _row_maximum(values: Floats) -> tuple[float, int]:
    """Return the maximum of a parabola about the highest of the values, and that value's index."""
    best = 0
    highest = -math.inf
    for index in range(len(values)):
        if values[index] > highest:
            best = index
            highest = values[index]

    middle = min(max(best, 1), len(values) - 2)
    return parabola_maximum(values[middle - 1], values[middle], values[middle + 1]), best


@part
def grid_maximum(values: Floats, profile: Floats) -> tuple[float, int, int]:
    """Return a 2-D grid's maximum, interpolated between nodes, and the best node's row and column.

    Parabolas give the maximum of each row, and then the maximum of those. `profile` is working
    space, with a place for each row.
    """
    for row in range(len(values)):
        profile[row], _ = _row_maximum(values[row])

    between_rows, row = _row_maximum(profile)
    _, column = _row_maximum(values[row])
    return max(between_rows, profile[row]), row, column
