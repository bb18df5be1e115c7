"""The standard normal distribution on an interval, for the bounds of μ."""

import math

from numpy.random import Generator

from quasarmix.core.compiled.jit import part

#: The mass beyond this many standard deviations is lost in rounding.
NEGLIGIBLE_TAIL = 8.5
# Beyond this many, erfc underflows.
_FAR_TAIL = 35.0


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
def truncated_normal(rng: Generator, lower: float, upper: float) -> float:
    """Draw a standard normal number between the bounds.

    It is drawn by rejection from a uniform, a normal or an exponential (Robert 1995). A proposal
    is accepted with probability exp(−penalty).
    """
    if not lower < upper:
        return lower
    sign = 1.0
    if lower + upper > 0.0:
        sign = -1.0
        lower, upper = -upper, -lower

    mode = min(upper, 0.0)
    while True:
        if (upper - lower) * max(-mode, 1.0) < 2.0:  # the density is nearly flat
            x = lower + (upper - lower) * rng.random()
            penalty = 0.5 * (x - mode) * (x + mode)
        elif upper > -0.5:  # the interval holds much of the mass
            x = rng.standard_normal()
            penalty = 0.0
        else:  # it lies in the tail
            x = upper + rng.standard_exponential() / upper
            penalty = 0.5 * (x - upper) * (x - upper)
        if lower <= x <= upper and (penalty == 0.0 or rng.standard_exponential() > penalty):
            return sign * x
