"""Order statistics and the tops of grids, for other kernels to use."""

import math

import numpy as np

from quasarmix.core.arrays import Floats
from quasarmix.core.compiled.jit import kernel, part


@part
def _select(values: Floats, rank: int) -> None:
    """Put the value of that rank in its place, with none larger before it: Hoare's selection.

    numba's own takes seconds to compile.
    """
    low, high = 0, len(values) - 1
    while low < high:
        pivot, left, right = values[rank], low, high
        while left <= right:
            while values[left] < pivot:
                left += 1
            while pivot < values[right]:
                right -= 1
            if left <= right:
                values[left], values[right] = values[right], values[left]
                left, right = left + 1, right - 1
        low, high = left if right < rank else low, right if rank < left else high


@kernel
def ranked(values: Floats, rank: int) -> float:
    """Return what `rank` values are below."""
    copy = np.empty(len(values))
    for at in range(len(values)):
        copy[at] = values[at]
    _select(copy, rank)
    return copy[rank]


@kernel
def median(values: Floats) -> float:
    upper = ranked(values, len(values) // 2)
    return upper if len(values) % 2 else (ranked(values, len(values) // 2 - 1) + upper) / 2


@kernel
def parabola_top(left: float, middle: float, right: float) -> float:
    """The highest value between its ends of the parabola through three evenly spaced values."""
    slope, bend = (right - left) / 2, 2 * middle - left - right
    offset = slope / max(bend, abs(slope), 1e-300)
    return middle + offset * (slope - 0.5 * bend * offset)


@part
def _top(values: Floats) -> tuple[float, int]:
    best, height = 0, -math.inf
    for at in range(len(values)):
        if values[at] > height:
            best, height = at, values[at]
    middle = min(max(best, 1), len(values) - 2)
    return parabola_top(values[middle - 1], values[middle], values[middle + 1]), best


@kernel
def grid_top(values: Floats) -> tuple[float, int, int]:
    """Return a grid's highest value, between its nodes too, and the node nearest to that."""
    profile = np.empty(len(values))
    for row in range(len(values)):
        profile[row] = _top(values[row])[0]
    between, row = _top(profile)
    return max(between, profile[row]), row, _top(values[row])[1]
