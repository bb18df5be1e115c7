"""When single precision is enough for the grids of likelihoods.

A kernel takes its precision from the type of its grid, so the double form is compiled only when a
curve first needs it.
"""

import math

from quasarmix.core.arrays import Floats
from quasarmix.core.compiled.jit import kernel

# A float32 has seven digits. These limits keep the rounding error of a ln likelihood near or below
# 0.01. First, a sum of n terms of order one is out by about 1e-7 n^1.5.
_MOST_EPOCHS = 3000
# A residual is out by 1e-7 of the value, and the sum of their squares by √n times that.
_LARGEST_VALUE_IN_ERRORS = 1e5
# The variance of the mean is a difference of numbers that are as large as 1/variance times it.
_SMALLEST_VARIANCE = 1e-6
# These keep every variance and rate, and their products, within the range of a float32.
_LARGEST_VARIANCE = 1e8
_SHORTEST_GAP = 1e-9
_LONGEST_GAP = 1e9


@kernel
def is_ordinary(gap: Floats, value: Floats, variance: Floats) -> bool:
    """Whether single precision can hold a centred curve, whose unit is its scatter or its error."""
    largest_value = 1.0
    smallest_variance = math.inf
    for epoch in range(len(value)):
        days = gap[epoch]
        is_extreme_gap = 0.0 < days < _SHORTEST_GAP or _LONGEST_GAP < days < math.inf
        if is_extreme_gap or not _SMALLEST_VARIANCE < variance[epoch] < _LARGEST_VARIANCE:
            return False
        largest_value = max(largest_value, abs(value[epoch]))
        smallest_variance = min(smallest_variance, variance[epoch])

    largest_in_errors = largest_value * math.sqrt(len(value) / smallest_variance)
    return len(value) <= _MOST_EPOCHS and largest_in_errors < _LARGEST_VALUE_IN_ERRORS
