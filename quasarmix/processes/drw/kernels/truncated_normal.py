"""The standard normal distribution on an interval, for the bounds of μ."""

import math

from numpy.random import Generator

from quasarmix.core.compiled.jit import part

# Beyond these, in standard deviations, a tail is lost in rounding, and erfc underflows.
NEGLIGIBLE_TAIL = 8.5
_FAR_TAIL = 35.0


@part
def log_normal_mass(lower: float, upper: float) -> float:
    """ln [Φ(upper) − Φ(lower)]."""
    if lower + upper > 0.0:
        lower, upper = -upper, -lower
    if upper > -_FAR_TAIL:
        root = math.sqrt(2.0)
        return math.log(0.5 * (math.erfc(-upper / root) - math.erfc(-lower / root)))
    # Mills's ratio: Φ(x) ≈ φ(x) / |x + 1/x|.
    share = 1.0 - math.exp(0.5 * (upper * upper - lower * lower)) * upper / lower
    return math.log(share / (-(upper + 1.0 / upper) * math.sqrt(math.tau))) - 0.5 * upper * upper


@part
def truncated_normal(rng: Generator, lower: float, upper: float) -> float:
    """Draw by rejection from a uniform, normal or exponential (Robert 1995), whichever fits."""
    if not lower < upper:
        return lower
    sign = 1.0
    if lower + upper > 0.0:
        sign, lower, upper = -1.0, -upper, -lower
    mode = min(upper, 0.0)
    while True:
        if (upper - lower) * max(-mode, 1.0) < 2.0:
            x = lower + (upper - lower) * rng.random()
            excess = 0.5 * (x - mode) * (x + mode)
        elif upper > -0.5:
            x, excess = rng.standard_normal(), 0.0
        else:
            x = upper + rng.standard_exponential() / upper
            excess = 0.5 * (x - upper) * (x - upper)
        if lower <= x <= upper and (excess == 0.0 or rng.standard_exponential() > excess):
            return sign * x
