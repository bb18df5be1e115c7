"""Random numbers in every lane at once.

The generator is xoshiro128+ (Blackman & Vigna 2021), with a separate stream
in each lane. Its state is an array of shape (4, lanes), whose type decides that of the numbers:
sixteen lanes of single precision, or four or sixteen of double.
"""

import math
from typing import Any, TypeAlias

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic
from numpy.typing import NDArray

from .elementary import log, sine
from .jit import part
from .lanes import WIDE, WIDTH, Lanes, LanesType, any_lane, filled, sqrt, where

#: The generator's state.
Streams: TypeAlias = NDArray[Any]

_WORDS = 4
# The state is only bits, so its type is free to tell the compiler which lanes to make.
_LANES_OF_STATE = {
    types.uint32: LanesType(WIDE, types.float32),
    types.int32: LanesType(WIDTH, types.float64),
    types.float32: LanesType(WIDE, types.float64),
}


def new_streams(rng: np.random.Generator, lanes: int) -> Streams:
    """Return independent streams for `WIDE` lanes of single precision, or `WIDTH` of double."""
    words = rng.integers(1, 2**32, (_WORDS, lanes), dtype=np.uint32)
    return words if lanes == WIDE else words.view(np.int32)


def new_wide_streams(rng: np.random.Generator) -> Streams:
    """Return independent streams for `WIDE` lanes of double precision."""
    return new_streams(rng, WIDE).view(np.float32)


@intrinsic
def uniform(typing: Any, streams: Any) -> Any:
    """``uniform(streams)``: a number strictly between 0 and 1 in each lane."""
    lanes = _LANES_OF_STATE[streams.dtype]
    # The lowest bits of this generator are its weakest, and single precision has no room for them.
    bits = 23 if lanes.number == types.float32 else 31

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        words = ir.VectorType(ir.IntType(32), lanes.width)
        data = context.make_array(streams)(context, builder, arguments[0]).data
        first = builder.bitcast(data, words.as_pointer())
        places = [builder.gep(first, [ir.IntType(32)(word)]) for word in range(_WORDS)]
        s0, s1, s2, s3 = (builder.load(place, align=4) for place in places)
        result = builder.add(s0, s3)

        shifted = builder.shl(s1, words(9))
        s2 = builder.xor(s2, s0)
        s3 = builder.xor(s3, s1)
        s1 = builder.xor(s1, s2)
        s0 = builder.xor(s0, s3)
        s2 = builder.xor(s2, shifted)
        s3 = builder.or_(builder.shl(s3, words(11)), builder.lshr(s3, words(21)))
        for place, word in zip(places, (s0, s1, s2, s3), strict=True):
            builder.store(word, place, align=4)

        whole = builder.sitofp(builder.lshr(result, words(32 - bits)), lanes.vector)
        return builder.fmul(builder.fadd(whole, lanes.vector(0.5)), lanes.vector(2.0**-bits))

    return lanes(streams), lower


@part
def exponential(streams: Streams) -> Lanes:
    """A standard exponential number, −ln U."""
    return -log(uniform(streams))


@part
def normal(streams: Streams) -> Lanes:
    """A standard normal number, √(−2 ln U) sin(π(V − ½)), by Box and Muller's method."""
    radius = sqrt(2.0 * exponential(streams))
    return radius * sine(math.pi * (uniform(streams) - 0.5))


@part
def student_t2(streams: Streams) -> Lanes:
    """Student's t with two degrees of freedom, whose density is (2 + t²)^(−3/2)."""
    u = uniform(streams)
    return (2.0 * u - 1.0) / sqrt(2.0 * u * (1.0 - u))


@part
def log_gamma_variate(streams: Streams, shape: Lanes) -> Lanes:
    """ln of a standard gamma number, by the method of Marsaglia & Tsang (2000).

    With d = shape + 2/3 and x normal, d (1 + x/√(9d))³ is nearly Gamma(shape + 1), and a rejection
    step makes it exactly so. Times U^(1/shape) it is Gamma(shape), which may be far too small for
    anything but its logarithm to be held.
    """
    d = shape + 2.0 / 3.0
    slope = 1.0 / sqrt(9.0 * d)
    ln_cube = filled(shape, 0.0)
    waiting = filled(shape, 1.0)
    while any_lane(waiting > 0.0):
        x = normal(streams)
        step = slope * x
        trial = 3.0 * log(1.0 + step)
        # d (1 − v + ln v) with v = (1 + step)³. A negative v gives NaN, which is rejected.
        excess = 0.5 * x * x + d * (trial - step * (3.0 + step * (3.0 + step)))
        accepted = (waiting > 0.0) & (excess > -exponential(streams))
        ln_cube = where(accepted, trial, ln_cube)
        waiting = where(accepted, 0.0, waiting)
    return log(d) + ln_cube - exponential(streams) / shape
