"""Two sets of lanes side by side, for a recursion that mostly waits for its own last step."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from quasarmix.core.compiled.lanes import LanesType


def _positions(start: int, stop: int) -> Any:
    return ir.VectorType(ir.IntType(32), stop - start)(list(range(start, stop)))


@intrinsic
def joined(typing: Any, first: Any, second: Any) -> Any:
    """``joined(first, second)``: the lanes of one, followed by those of the other."""
    if first != second:
        return None
    both = LanesType(2 * first.width, first.number)

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.shuffle_vector(*arguments, _positions(0, both.width))

    return both(first, second), lower


@intrinsic
def halves(typing: Any, both: Any) -> Any:
    """``first, second = halves(both)``: the reverse of `joined`."""
    half = LanesType(both.width // 2, both.number)

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        (vector,) = arguments
        first = builder.shuffle_vector(vector, vector, _positions(0, half.width))
        second = builder.shuffle_vector(vector, vector, _positions(half.width, both.width))
        return context.make_tuple(builder, signature.return_type, [first, second])

    return types.UniTuple(half, 2)(both), lower
