"""exp, log and sine on lanes, good to a few units in the last place. NaN stays NaN.

numba has no vector maths library on most machines, and a call per lane would cost more than the
rest of a Kalman step. These are written straight into LLVM's instructions, so that each serves
both precisions with a series of its own length, and adds nothing to the time that numba takes.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from llvmlite import ir
from numba import types
from numba.extending import intrinsic


class _Precision(NamedTuple):
    """The layout of a float, and how far the functions go in it."""

    bits: int
    mantissa_bits: int
    exponent_bias: int
    #: `exp` takes its argument to be within this, and `log` needs its own within e to this power.
    largest_logarithm: float
    #: The highest powers in the Taylor series.
    exp_order: int
    artanh_order: int
    sine_order: int


_PRECISIONS = {
    types.float32: _Precision(32, 23, 127, 70.0, exp_order=6, artanh_order=7, sine_order=11),
    types.float64: _Precision(64, 52, 1023, 700.0, exp_order=12, artanh_order=21, sine_order=21),
}
# ln 2 in two parts, the first so short that whole multiples of it are exact.
_LN2_HIGH = 0.693145751953125
_LN2_LOW = 1.4286068203094173e-06


class _Vector:
    """Lanes while code is being emitted. Each operation on them emits its instruction."""

    def __init__(self, builder: Any, value: Any, precision: _Precision) -> None:
        self.builder = builder
        self.value = value
        self.precision = precision

    def __add__(self, other: "_Vector | float") -> "_Vector":
        return self._arithmetic("fadd", other)

    def __sub__(self, other: "_Vector | float") -> "_Vector":
        return self._arithmetic("fsub", other)

    def __mul__(self, other: "_Vector | float") -> "_Vector":
        return self._arithmetic("fmul", other)

    def __truediv__(self, other: "_Vector | float") -> "_Vector":
        return self._arithmetic("fdiv", other)

    def replaced(self, sign: str, limit: float, by: "_Vector | float") -> "_Vector":
        """Return `by` in the lanes that compare with `limit` as `sign` says."""
        mask = self.builder.fcmp_ordered(sign, self.value, self._operand(limit))
        return self._like(self.builder.select(mask, self._operand(by), self.value))

    def polynomial(self, coefficients: Sequence[float]) -> "_Vector":
        """Return c₀ + c₁x + c₂x² + …, in pairs of terms so that they need not wait in turn."""
        if len(coefficients) == 1:
            return self._like(self._operand(coefficients[0]))
        lowest_two = self * coefficients[1] + coefficients[0]
        if len(coefficients) == 2:
            return lowest_two
        return self.polynomial(coefficients[2:]) * (self * self) + lowest_two

    def power_of_two(self) -> "_Vector":
        """Return 2**k, of a whole k."""
        # Adding 2**mantissa_bits leaves the biased exponent in the lowest bits.
        shifted = self + (2.0**self.precision.mantissa_bits + self.precision.exponent_bias)
        bits = shifted._bits()
        return self._from_bits(self.builder.shl(bits, bits.type(self.precision.mantissa_bits)))

    def binary_exponent(self) -> "_Vector":
        """Return floor(log₂ x), of a positive and normal x."""
        bits = self._bits()
        biased = self.builder.lshr(bits, bits.type(self.precision.mantissa_bits))
        # In the lowest bits of this power of two, an integer becomes a float without a conversion.
        carrier = 2.0**self.precision.mantissa_bits
        carrier_bits = self._like(self._operand(carrier))._bits()
        carried = self._from_bits(self.builder.or_(biased, carrier_bits))
        return carried - (carrier + self.precision.exponent_bias)

    def rounded(self) -> "_Vector":
        """Return the nearest whole number, by adding and removing one with no bits for the rest."""
        large = 1.5 * 2.0**self.precision.mantissa_bits
        return (self + large) - large

    def _arithmetic(self, instruction: str, other: "_Vector | float") -> "_Vector":
        emit = getattr(self.builder, instruction)
        return self._like(emit(self.value, self._operand(other), flags=["contract"]))

    def _operand(self, other: "_Vector | float") -> Any:
        return other.value if isinstance(other, _Vector) else self.value.type(float(other))

    def _like(self, value: Any) -> "_Vector":
        return _Vector(self.builder, value, self.precision)

    def _bits(self) -> Any:
        integers = ir.VectorType(ir.IntType(self.precision.bits), self.value.type.count)
        return self.builder.bitcast(self.value, integers)

    def _from_bits(self, bits: Any) -> "_Vector":
        return self._like(self.builder.bitcast(bits, self.value.type))


def _of_lanes(formula: Callable[[_Vector], _Vector]) -> Any:
    """Turn a formula into a function that kernels can call on lanes of either precision."""

    def typed(typing: Any, lanes: Any) -> Any:
        def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return formula(_Vector(builder, arguments[0], _PRECISIONS[lanes.number])).value

        return lanes(lanes), lower

    typed.__name__ = formula.__name__
    typed.__doc__ = formula.__doc__
    return intrinsic(typed)


def _reduced_exponential(x: _Vector) -> tuple[_Vector, _Vector]:
    """Return 2**k and e**r − 1, where x = k ln 2 + r and |r| ≤ (ln 2)/2."""
    limit = x.precision.largest_logarithm
    x = x.replaced("<", -limit, by=-limit).replaced(">", limit, by=limit)
    k = (x * (1 / math.log(2.0))).rounded()
    r = x - k * _LN2_HIGH - k * _LN2_LOW
    series = [1 / math.factorial(power) for power in range(2, x.precision.exp_order + 1)]
    return k.power_of_two(), r * r * r.polynomial(series) + r


@_of_lanes
def exp(x: _Vector) -> _Vector:
    """e**x, with x limited to ±700, or to ±70 in single precision."""
    scale, excess = _reduced_exponential(x)
    return scale * excess + scale


@_of_lanes
def expm1(x: _Vector) -> _Vector:
    """e**x − 1, which is accurate near zero. x is limited as for `exp`."""
    scale, excess = _reduced_exponential(x)
    return scale * excess + (scale - 1.0)


@_of_lanes
def log(x: _Vector) -> _Vector:
    """ln x over the range of `exp`, and NaN beyond it, which every Metropolis test rejects.

    With x = m 2**k and m within a factor of √2 of 1, ln x = k ln 2 + 2 artanh((m − 1) / (m + 1)).
    """
    k = (x * math.sqrt(2.0)).binary_exponent()
    largest = math.exp(x.precision.largest_logarithm + 1)
    checked = x.replaced("<", 1 / largest, by=math.nan).replaced(">", largest, by=math.nan)
    mantissa = checked * (k * -1.0).power_of_two()
    ratio = (mantissa - 1.0) / (mantissa + 1.0)
    series = [2 / power for power in range(1, x.precision.artanh_order + 1, 2)]
    return ratio * (ratio * ratio).polynomial(series) + k * math.log(2.0)


@_of_lanes
def rough_log(x: _Vector) -> _Vector:
    """ln x to within 0.06, by straight lines between the powers of two."""
    k = x.binary_exponent()
    return (x * (k * -1.0).power_of_two() + (k - 1.0)) * math.log(2.0)


@_of_lanes
def sine(x: _Vector) -> _Vector:
    """sin x, for x within π/2 of zero."""
    powers = range(1, x.precision.sine_order + 1, 2)
    series = [(-1) ** (power // 2) / math.factorial(power) for power in powers]
    return x * (x * x).polynomial(series)


@_of_lanes
def nearest_whole(x: _Vector) -> _Vector:
    """The whole number that is nearest to x, for x below 2**22, or 2**51 in double precision."""
    return x.rounded()


@_of_lanes
def power_of_two(k: _Vector) -> _Vector:
    """2**k, for a whole k at which that is a normal float."""
    return k.power_of_two()


@_of_lanes
def binary_exponent(x: _Vector) -> _Vector:
    """floor(log₂ x), for a positive and normal x."""
    return x.binary_exponent()
