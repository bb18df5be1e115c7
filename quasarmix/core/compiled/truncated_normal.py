"""The standard normal distribution on an interval: its mass, and draws from it."""

import math

from .jit import part
from .lanes import Lanes, any_lane, maximum, minimum, where
from .random import Streams, exponential, normal, uniform

#: The mass beyond this many standard deviations is lost in rounding.
NEGLIGIBLE_TAIL = 8.5
# Beyond this many, erfc underflows.
_FAR_TAIL = 35.0
# A try succeeds one time in four at the least, so only bounds that overflow could need this many.
_MOST_TRIES = 200


@part
def log_normal_mass(lower: float, upper: float) -> float:
    """ln [Φ(upper) − Φ(lower)]."""
    # Mirror the interval into the left tail, where Φ is small and keeps its digits.
    if lower + upper > 0.0:
        lower, upper = -upper, -lower
    if upper > -_FAR_TAIL:
        root = math.sqrt(2.0)
        return math.log(0.5 * (math.erfc(-upper / root) - math.erfc(-lower / root)))
    # Mills's ratio: Φ(x) ≈ φ(x) / |x + 1/x|.
    share = 1.0 - math.exp(0.5 * (upper * upper - lower * lower)) * upper / lower
    return math.log(share / (-(upper + 1.0 / upper) * math.sqrt(math.tau))) - 0.5 * upper * upper


@part
def truncated_normal(streams: Streams, lower: Lanes, upper: Lanes) -> Lanes:
    """Draw a standard normal number between the bounds, in each lane.

    It is drawn by rejection from a normal, a uniform or an exponential (Robert 1995), whichever
    suits the lane. A proposal is accepted with probability exp(−penalty).
    """
    result = normal(streams)
    is_outside = (result < lower) | (result > upper)
    if not any_lane(is_outside):
        return result

    # Mirror each interval to the left of zero.
    sign = where(lower + upper > 0.0, -1.0, 1.0)
    left = minimum(sign * lower, sign * upper)
    right = maximum(sign * lower, sign * upper)
    mode = minimum(right, 0.0)
    is_flat = (right - left) * maximum(-mode, 1.0) < 2.0
    is_in_tail = right < -0.5
    result = where(is_outside, lower, result)
    waiting = where(is_outside & (lower < upper), 1.0, 0.0)
    for _ in range(_MOST_TRIES):
        if not any_lane(waiting > 0.0):
            break
        even = left + (right - left) * uniform(streams)
        beyond = exponential(streams) / right
        x = where(is_flat, even, where(is_in_tail, right + beyond, normal(streams)))
        penalty = where(is_in_tail, 0.5 * beyond * beyond, 0.0)
        penalty = where(is_flat, 0.5 * (x - mode) * (x + mode), penalty)
        penalty = where((x < left) | (x > right), math.inf, penalty)
        accepted = (waiting > 0.0) & (penalty < exponential(streams))
        result = where(accepted, sign * x, result)
        waiting = where(accepted, 0.0, waiting)
    return result
