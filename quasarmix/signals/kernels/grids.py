"""Order statistics and the maxima of grids, for other kernels to use."""

import math

import numpy as np

from quasarmix.core.arrays import Floats
from quasarmix.core.compiled.jit import kernel, part


@part
def _quickselect(values: Floats, k: int) -> None:
    """Reorder `values` so that the k-th smallest is at index k, by Hoare's selection.

    numba's own `partition` takes seconds to compile.
    """
    low = 0
    high = len(values) - 1
    while low < high:
        pivot = values[k]
        left = low
        right = high
        while left <= right:
            while values[left] < pivot:
                left += 1
            while pivot < values[right]:
                right -= 1
            if left <= right:
                values[left], values[right] = values[right], values[left]
                left += 1
                right -= 1

        if right < k:
            low = left
        if k < left:
            high = right


@kernel
def kth_smallest(values: Floats, k: int) -> float:
    """Return the k-th smallest value, counting from 0."""
    copy = np.empty(len(values))
    for index in range(len(values)):
        copy[index] = values[index]
    _quickselect(copy, k)
    return copy[k]


@kernel
def median(values: Floats) -> float:
    """Return the middle value, or the mean of the middle two."""
    upper = kth_smallest(values, len(values) // 2)
    if len(values) % 2:
        return upper
    lower = kth_smallest(values, len(values) // 2 - 1)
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


@kernel
def grid_maximum(values: Floats) -> tuple[float, int, int]:
    """Return a 2-D grid's maximum, interpolated between nodes, and the best node's row and column.

    Parabolas give the maximum of each row, and then the maximum of those.
    """
    profile = np.empty(len(values))
    for row in range(len(values)):
        profile[row], _ = _row_maximum(values[row])

    between_rows, row = _row_maximum(profile)
    _, column = _row_maximum(values[row])
    return max(between_rows, profile[row]), row, column
