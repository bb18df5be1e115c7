"""Numba types that hold one number for each of four chains, or of sixteen trials.

A Kalman recursion waits at every epoch for the last epoch's division, so a compiler cannot
vectorise it along time. Four chains side by side cost the same as one. `Lanes` is LLVM's generic
vector, which becomes AVX-512, AVX2, SSE2 or NEON as the CPU allows; with the operators below,
kernels read like scalar code. Scalars broadcast, comparisons give a `Mask`, and ``x[k]`` is one
lane. Grids of trial values use `WIDE` lanes, which keep the CPU busy while each of them waits.
"""

import operator
from collections.abc import Callable
from typing import Any, TypeAlias

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

Lanes: TypeAlias = Any
Mask: TypeAlias = Any

WIDTH, WIDE = 4, 16

_MANTISSA_BITS = 52
_EXPONENT_BIAS = 1023


class _LanesType(types.Type):
    def __init__(self, width: int, number: Any = types.float64) -> None:
        self.width, self.number = width, number
        super().__init__(name=f"Lanes({width}, {number})")

    @property
    def vector(self) -> Any:
        element = ir.DoubleType() if self.number == types.float64 else ir.FloatType()
        return ir.VectorType(element, self.width)


class _MaskType(types.Type):
    def __init__(self, lanes: _LanesType) -> None:
        self.lanes = lanes
        super().__init__(name=f"Mask({lanes})")

    @property
    def vector(self) -> Any:
        return ir.VectorType(ir.IntType(1), self.lanes.width)


_lanes = _LanesType(WIDTH)
for _kind in (_LanesType, _MaskType):
    register_model(_kind)(lambda manager, kind: models.PrimitiveModel(manager, kind, kind.vector))


def _broadcast(context: Any, builder: Any, value: Any, kind: Any, lanes: _LanesType) -> Any:
    if isinstance(kind, _LanesType | _MaskType):
        return value
    number = context.cast(builder, value, kind, lanes.number)
    first = builder.insert_element(lanes.vector(ir.Undefined), number, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), lanes.width)(None))


def _lowering(emit: Callable[..., Any]) -> Callable[..., Any]:
    """Wrap ``emit(builder, *vectors)`` so that it may be given scalars."""

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        lanes = getattr(signature.return_type, "lanes", signature.return_type)
        pairs = zip(arguments, signature.args, strict=True)
        return emit(builder, *(_broadcast(context, builder, *pair, lanes) for pair in pairs))

    return lower


def _define_operator(function: Any, emit: Callable[..., Any], *, compares: bool = False) -> None:
    def result_type(left: Any, right: Any) -> Any:
        kinds = {kind for kind in (left, right) if not isinstance(kind, types.Number)}
        if len(kinds) != 1 or not isinstance(lanes := kinds.pop(), _LanesType):
            return None
        return _MaskType(lanes) if compares else lanes

    type_callable(function)(lambda context: result_type)
    for pair in ((_LanesType, _LanesType), (_LanesType, types.Number), (types.Number, _LanesType)):
        lower_builtin(function, *pair)(_lowering(emit))


def _arithmetic(instruction: str) -> Callable[..., Any]:
    return lambda builder, left, right: getattr(builder, instruction)(
        left, right, flags=["contract"]
    )


def _comparison(sign: str) -> Callable[..., Any]:
    return lambda builder, left, right: builder.fcmp_ordered(sign, left, right)


for _name, _instruction in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    _define_operator(getattr(operator, _name), _arithmetic(_instruction))
    _define_operator(getattr(operator, f"i{_name}"), _arithmetic(_instruction))
for _function, _sign in {operator.lt: "<", operator.gt: ">", operator.ne: "!="}.items():
    _define_operator(_function, _comparison(_sign), compares=True)

type_callable(operator.neg)(lambda context: lambda x: x if isinstance(x, _LanesType) else None)
lower_builtin(operator.neg, _LanesType)(_lowering(lambda builder, value: builder.fneg(value)))

type_callable(operator.or_)(
    lambda context: lambda a, b: a if a == b and isinstance(a, _MaskType) else None
)
lower_builtin(operator.or_, _MaskType, _MaskType)(
    _lowering(lambda builder, left, right: builder.or_(left, right))
)


def _element_type(vector: Any, lane: Any) -> Any:
    if isinstance(lane, types.Integer) and isinstance(vector, _LanesType | _MaskType):
        return vector.number if isinstance(vector, _LanesType) else types.boolean
    return None


type_callable(operator.getitem)(lambda context: _element_type)
for _kind in (_LanesType, _MaskType):
    lower_builtin(operator.getitem, _kind, types.Integer)(
        lambda context, builder, signature, arguments: builder.extract_element(*arguments)
    )


type_callable(len)(lambda context: lambda x: types.intp if isinstance(x, _LanesType) else None)
lower_builtin(len, _LanesType)(
    lambda context, builder, signature, _: context.get_constant(types.intp, signature.args[0].width)
)


def _row_pointer(context: Any, builder: Any, signature: Any, arguments: Any, lanes: Any) -> Any:
    array = context.make_array(signature.args[0])(context, builder, arguments[0])
    first = builder.gep(array.data, [builder.mul(arguments[1], arguments[1].type(lanes.width))])
    return builder.bitcast(first, lanes.vector.as_pointer())


def _holds_rows(array: Any, number: Any = types.float64) -> bool:
    return isinstance(array, types.Array) and (array.dtype, array.layout) == (number, "C")


def _load_row(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    pointer = _row_pointer(context, builder, signature, arguments, signature.return_type)
    return builder.load(pointer, align=4)


@intrinsic
def load(typing: Any, array: Any, row: Any) -> Any:
    """``load(array, row)``: a row of a C-contiguous array of shape (rows, WIDTH)."""
    return (_lanes(array, types.intp), _load_row) if _holds_rows(array) else None


@intrinsic
def load_wide(typing: Any, array: Any, row: Any) -> Any:
    """``load_wide(array, row)``: the same for (rows, WIDE), in double or single precision."""
    if not (_holds_rows(array) or _holds_rows(array, types.float32)):
        return None
    return _LanesType(WIDE, array.dtype)(array, types.intp), _load_row


def _load_number(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    return builder.load(builder.gep(data, [arguments[1]]))


@intrinsic
def entry(typing: Any, array: Any, row: Any) -> Any:
    """``entry(array, row)``: like `load`, but a 1-D array gives the number that all lanes share."""
    if not _holds_rows(array):
        return None
    kind, lower = (_lanes, _load_row) if array.ndim > 1 else (types.float64, _load_number)
    return kind(array, types.intp), lower


@intrinsic
def entry_like(typing: Any, array: Any, row: Any, like: Any) -> Any:
    """``entry_like(array, row, like)``: like `entry`, for rows of as many lanes as `like` has."""
    if not _holds_rows(array):
        return None
    kind, lower = (like, _load_row) if array.ndim > 1 else (types.float64, _load_number)
    return kind(array, types.intp, like), lower


@intrinsic
def store(typing: Any, array: Any, row: Any, value: Any) -> Any:
    """``store(array, row, value)``: the reverse of `load` and `load_wide`."""
    if not (isinstance(value, _LanesType) and _holds_rows(array, value.number)):
        return None

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pointer = _row_pointer(context, builder, signature, arguments, value)
        builder.store(arguments[2], pointer, align=4)
        return context.get_dummy_value()

    return types.none(array, types.intp, value), lower


@intrinsic
def splat(typing: Any, number: Any) -> Any:
    """``splat(number)``: the same number in each of four lanes."""
    return _lanes(types.float64), _lowering(lambda builder, vector: vector)


@intrinsic
def filled(typing: Any, like: Any, number: Any) -> Any:
    """``filled(like, number)``: the same number in as many lanes as `like` has."""
    return like(like, types.float64), _lowering(lambda builder, like, vector: vector)


@intrinsic
def with_lane(typing: Any, vector: Any, lane: Any, number: Any) -> Any:
    """``with_lane(vector, lane, number)``: a copy with one lane replaced."""

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.insert_element(arguments[0], arguments[2], arguments[1])

    return vector(vector, types.intp, vector.number), lower


@intrinsic
def where(typing: Any, mask: Any, chosen: Any, otherwise: Any) -> Any:
    """``where(mask, chosen, otherwise)``, as in numpy."""
    signature = mask.lanes(mask, chosen, otherwise)
    return signature, _lowering(lambda builder, *args: builder.select(*args))


@intrinsic
def any_lane(typing: Any, mask: Any) -> Any:
    """``any_lane(mask)``: whether the comparison holds in at least one lane."""

    def emit(builder: Any, bits: Any) -> Any:
        packed = builder.bitcast(bits, ir.IntType(bits.type.count))
        return builder.icmp_unsigned("!=", packed, packed.type(0))

    return types.boolean(mask), _lowering(emit)


@intrinsic
def total_of(typing: Any, vector: Any) -> Any:
    """``total_of(vector)``: the sum of the lanes."""

    def emit(builder: Any, value: Any) -> Any:
        while half := value.type.count // 2:
            places = ir.VectorType(ir.IntType(32), half)
            sides = (places(list(range(first, first + half))) for first in (0, half))
            value = builder.fadd(*(builder.shuffle_vector(value, value, each) for each in sides))
        return builder.extract_element(value, ir.IntType(32)(0))

    return vector.number(vector), _lowering(emit)


def _llvm_function(name: str) -> Callable[..., Any]:
    def emit(builder: Any, vector: Any) -> Any:
        kind = ir.FunctionType(vector.type, [vector.type])
        full_name = f"llvm.{name}.v{vector.type.count}{vector.type.element.intrinsic_name}"
        function = cgutils.get_or_insert_function(builder.module, kind, full_name)
        return builder.call(function, [vector])

    return _lowering(emit)


@intrinsic
def sqrt(typing: Any, vector: Any) -> Any:
    """``sqrt(vector)``."""
    return vector(vector), _llvm_function("sqrt")


@intrinsic
def nearest_integer(typing: Any, vector: Any) -> Any:
    """``nearest_integer(vector)``, still as floats."""
    return vector(vector), _llvm_function("rint")


@intrinsic
def power_of_two(typing: Any, exponent: Any) -> Any:
    """``power_of_two(k)``: 2**k in double precision, for whole k from -1022 to 1023."""

    def emit(builder: Any, vector: Any) -> Any:
        doubles, integers = vector.type, ir.VectorType(ir.IntType(64), vector.type.count)
        # Adding 2**52 leaves the biased exponent in the lowest bits.
        shifted = builder.fadd(vector, doubles(2.0**_MANTISSA_BITS + _EXPONENT_BIAS))
        bits = builder.shl(builder.bitcast(shifted, integers), integers(_MANTISSA_BITS))
        return builder.bitcast(bits, doubles)

    return exponent(exponent), _lowering(emit)


@intrinsic
def binary_exponent(typing: Any, vector: Any) -> Any:
    """``binary_exponent(x)``: floor(log2 x) for positive, normal x of double precision."""

    def emit(builder: Any, value: Any) -> Any:
        doubles, integers = value.type, ir.VectorType(ir.IntType(64), value.type.count)
        biased = builder.lshr(builder.bitcast(value, integers), integers(_MANTISSA_BITS))
        offset = builder.bitcast(doubles(2.0**_MANTISSA_BITS), integers)
        shifted = builder.bitcast(builder.or_(biased, offset), doubles)
        return builder.fsub(shifted, doubles(2.0**_MANTISSA_BITS + _EXPONENT_BIAS))

    return vector(vector), _lowering(emit)
