"""exp, expm1 and log on lanes, good to a few units in the last place. NaN stays NaN.

numba has no vector maths library on most machines, and a call per lane would cost more than the
rest of a Kalman step.
"""

import math

from .jit import inlined
from .lanes import Lanes, binary_exponent, filled, nearest_integer, power_of_two, where

# ln 2 in two parts, the first so short that whole multiples of it are exact.
_LN2_HIGH = 0.693145751953125
_LN2_LOW = 1.4286068203094173e-06
_LARGEST_EXPONENT = 700.0
# Taylor coefficients for Horner's rule, highest power first: those of (e**r - 1 - r) / r**2 in r,
# and those of artanh(s) / s in s**2.
_EXPM1_SERIES = tuple(1 / math.factorial(power) for power in range(12, 1, -1))
_ARTANH_SERIES = tuple(1 / power for power in range(21, 0, -2))


@inlined
def _reduced_exponential(x: Lanes) -> tuple[Lanes, Lanes]:
    """Return (2**k, expm1(r)) with x = k ln 2 + r and |r| <= ln(2) / 2."""
    x = where(x < -_LARGEST_EXPONENT, -_LARGEST_EXPONENT, x)
    x = where(x > _LARGEST_EXPONENT, _LARGEST_EXPONENT, x)
    k = nearest_integer(x * (1 / math.log(2.0)))
    r = x - k * _LN2_HIGH - k * _LN2_LOW
    series = filled(x, _EXPM1_SERIES[0])
    for term in range(1, len(_EXPM1_SERIES)):
        series = series * r + _EXPM1_SERIES[term]
    return power_of_two(k), r + r * r * series


@inlined
def exp(x: Lanes) -> Lanes:
    """e**x, with x limited to ±700."""
    scale, excess = _reduced_exponential(x)
    return scale + scale * excess


@inlined
def expm1(x: Lanes) -> Lanes:
    """e**x - 1, accurate near zero, with x limited to ±700."""
    scale, excess = _reduced_exponential(x)
    return scale * excess + (scale - 1.0)


@inlined
def log(x: Lanes) -> Lanes:
    """ln x for x from 1e-300 to 1e300, and NaN beyond, which every Metropolis test rejects.

    With x = m 2**k and m within a factor of √2 of 1, ln x = k ln 2 + 2 artanh((m - 1) / (m + 1)).
    """
    k = binary_exponent(x * math.sqrt(2.0))
    mantissa = x * power_of_two(-k)
    ratio = (mantissa - 1.0) / (mantissa + 1.0)
    series = filled(x, _ARTANH_SERIES[0])
    for term in range(1, len(_ARTANH_SERIES)):
        series = series * (ratio * ratio) + _ARTANH_SERIES[term]
    return where((x < 1e-300) | (x > 1e300), math.nan, k * math.log(2.0) + 2.0 * ratio * series)
