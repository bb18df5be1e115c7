"""A numba type that holds one float64 for each of four chains.

A Kalman recursion waits at every epoch for the last epoch's division, so a compiler cannot
vectorise it along time. Four chains side by side cost the same as one. `Lanes` is LLVM's generic
vector, which becomes AVX2, SSE2 or NEON as the CPU allows; with the operators below, kernels
read like scalar code. Scalars broadcast, comparisons give a `Mask`, and ``x[k]`` is one lane.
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

WIDTH = 4

_DOUBLES = ir.VectorType(ir.DoubleType(), WIDTH)
_INTEGERS = ir.VectorType(ir.IntType(64), WIDTH)
_BITS = ir.VectorType(ir.IntType(1), WIDTH)
_MANTISSA_BITS = 52
_EXPONENT_BIAS = 1023


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Lanes")


class _MaskType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Mask")


_lanes, _mask = _LanesType(), _MaskType()
register_model(_LanesType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _DOUBLES))
register_model(_MaskType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _BITS))


def _broadcast(context: Any, builder: Any, value: Any, kind: Any) -> Any:
    if kind in (_lanes, _mask):
        return value
    number = context.cast(builder, value, kind, types.float64)
    first = builder.insert_element(_DOUBLES(ir.Undefined), number, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), WIDTH)(None))


def _lowering(emit: Callable[..., Any]) -> Callable[..., Any]:
    """Wrap ``emit(builder, *vectors)`` so that it may be given scalars."""

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pairs = zip(arguments, signature.args, strict=True)
        return emit(builder, *(_broadcast(context, builder, *pair) for pair in pairs))

    return lower


def _define_operator(function: Any, result: Any, emit: Callable[..., Any]) -> None:
    def result_type(left: Any, right: Any) -> Any:
        operands = (left, right)
        fits = all(isinstance(kind, _LanesType | types.Number) for kind in operands)
        return result if fits and _lanes in operands else None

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
    _define_operator(getattr(operator, _name), _lanes, _arithmetic(_instruction))
    _define_operator(getattr(operator, f"i{_name}"), _lanes, _arithmetic(_instruction))
for _function, _sign in {operator.lt: "<", operator.gt: ">", operator.ne: "!="}.items():
    _define_operator(_function, _mask, _comparison(_sign))

type_callable(operator.neg)(lambda context: lambda value: _lanes if value == _lanes else None)
lower_builtin(operator.neg, _LanesType)(_lowering(lambda builder, value: builder.fneg(value)))

type_callable(operator.or_)(
    lambda context: lambda left, right: _mask if left == right == _mask else None
)
lower_builtin(operator.or_, _MaskType, _MaskType)(
    _lowering(lambda builder, left, right: builder.or_(left, right))
)


def _element_type(vector: Any, lane: Any) -> Any:
    element = {_lanes: types.float64, _mask: types.boolean}.get(vector)
    return element if isinstance(lane, types.Integer) else None


type_callable(operator.getitem)(lambda context: _element_type)
for _kind in (_LanesType, _MaskType):
    lower_builtin(operator.getitem, _kind, types.Integer)(
        lambda context, builder, signature, arguments: builder.extract_element(*arguments)
    )


def _row_pointer(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    array = context.make_array(signature.args[0])(context, builder, arguments[0])
    first = builder.gep(array.data, [builder.mul(arguments[1], arguments[1].type(WIDTH))])
    return builder.bitcast(first, _DOUBLES.as_pointer())


def _holds_rows(array: Any) -> bool:
    return isinstance(array, types.Array) and (array.dtype, array.layout) == (types.float64, "C")


@intrinsic
def load(typing: Any, array: Any, row: Any) -> Any:
    """``load(array, row)``: a row of a C-contiguous array of shape (rows, WIDTH)."""

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_row_pointer(context, builder, signature, arguments), align=8)

    return (_lanes(array, types.intp), lower) if _holds_rows(array) else None


@intrinsic
def entry(typing: Any, array: Any, row: Any) -> Any:
    """``entry(array, row)``: like `load`, but a 1-D array gives the number that all lanes share."""
    if not _holds_rows(array):
        return None

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        if array.ndim > 1:
            return builder.load(_row_pointer(context, builder, signature, arguments), align=8)
        data = context.make_array(array)(context, builder, arguments[0]).data
        return builder.load(builder.gep(data, [arguments[1]]))

    return (_lanes if array.ndim > 1 else types.float64)(array, types.intp), lower


@intrinsic
def store(typing: Any, array: Any, row: Any, value: Any) -> Any:
    """``store(array, row, value)``: the reverse of `load`."""

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[2], _row_pointer(context, builder, signature, arguments), align=8)
        return context.get_dummy_value()

    return (types.none(array, types.intp, _lanes), lower) if _holds_rows(array) else None


@intrinsic
def splat(typing: Any, number: Any) -> Any:
    """``splat(number)``: the same number in every lane."""
    return _lanes(types.float64), _lowering(lambda builder, vector: vector)


@intrinsic
def with_lane(typing: Any, vector: Any, lane: Any, number: Any) -> Any:
    """``with_lane(vector, lane, number)``: a copy with one lane replaced."""

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.insert_element(arguments[0], arguments[2], arguments[1])

    return _lanes(_lanes, types.intp, types.float64), lower


@intrinsic
def where(typing: Any, mask: Any, chosen: Any, otherwise: Any) -> Any:
    """``where(mask, chosen, otherwise)``, as in numpy."""
    return _lanes(_mask, chosen, otherwise), _lowering(lambda builder, *args: builder.select(*args))


@intrinsic
def any_lane(typing: Any, mask: Any) -> Any:
    """``any_lane(mask)``: whether the comparison holds in at least one lane."""

    def emit(builder: Any, bits: Any) -> Any:
        packed = builder.bitcast(bits, ir.IntType(WIDTH))
        return builder.icmp_unsigned("!=", packed, packed.type(0))

    return types.boolean(_mask), _lowering(emit)


def _llvm_function(name: str) -> Callable[..., Any]:
    def emit(builder: Any, vector: Any) -> Any:
        kind = ir.FunctionType(_DOUBLES, [_DOUBLES])
        function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{WIDTH}f64")
        return builder.call(function, [vector])

    return _lowering(emit)


@intrinsic
def sqrt(typing: Any, vector: Any) -> Any:
    """``sqrt(vector)``."""
    return _lanes(_lanes), _llvm_function("sqrt")


@intrinsic
def nearest_integer(typing: Any, vector: Any) -> Any:
    """``nearest_integer(vector)``, still as floats."""
    return _lanes(_lanes), _llvm_function("rint")


@intrinsic
def power_of_two(typing: Any, exponent: Any) -> Any:
    """``power_of_two(k)``: 2**k for whole k from -1022 to 1023."""

    def emit(builder: Any, vector: Any) -> Any:
        # Adding 2**52 leaves the biased exponent in the lowest bits.
        shifted = builder.fadd(vector, _DOUBLES(2.0**_MANTISSA_BITS + _EXPONENT_BIAS))
        bits = builder.shl(builder.bitcast(shifted, _INTEGERS), _INTEGERS(_MANTISSA_BITS))
        return builder.bitcast(bits, _DOUBLES)

    return _lanes(_lanes), _lowering(emit)


@intrinsic
def binary_exponent(typing: Any, vector: Any) -> Any:
    """``binary_exponent(x)``: floor(log2 x) for positive, normal x."""

    def emit(builder: Any, value: Any) -> Any:
        biased = builder.lshr(builder.bitcast(value, _INTEGERS), _INTEGERS(_MANTISSA_BITS))
        offset = builder.bitcast(_DOUBLES(2.0**_MANTISSA_BITS), _INTEGERS)
        shifted = builder.bitcast(builder.or_(biased, offset), _DOUBLES)
        return builder.fsub(shifted, _DOUBLES(2.0**_MANTISSA_BITS + _EXPONENT_BIAS))

    return _lanes(_lanes), _lowering(emit)
