"""Numba types that hold one number for each of several runs of the sampler, or trial values.

A Kalman recursion waits at every epoch for the last epoch's division, so a compiler cannot
vectorise it along time. Several runs side by side cost the same as one. `Lanes` is LLVM's generic
vector, which becomes AVX-512, AVX2, SSE2 or NEON as the CPU allows; with the operators below,
kernels read like scalar code. Scalars broadcast, comparisons give a `Mask`, and ``x[k]`` is one
lane. Grids of trial values use `WIDE` lanes, which keep the CPU busy while each of them waits.

numba needs two things of an operation: its typing, which gives the type of the result or None to
decline, and its lowering, which emits the LLVM instructions. An ``@intrinsic`` returns both, so its
docstring shows how a kernel calls it.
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

#: The chains of a group, and their lanes in double precision.
WIDTH = 4
#: The lanes of a group of chains in single precision, and of a grid of trial values.
WIDE = 16


class LanesType(types.Type):
    """numba's type for `width` floats side by side."""

    def __init__(self, width: int, number: Any = types.float64) -> None:
        self.width = width
        self.number = number
        super().__init__(name=f"Lanes({width}, {number})")

    @property
    def vector(self) -> Any:
        element = ir.DoubleType() if self.number == types.float64 else ir.FloatType()
        return ir.VectorType(element, self.width)


class _MaskType(types.Type):
    """numba's type for the result of comparing lanes, which is one bit for each."""

    def __init__(self, lanes: LanesType) -> None:
        self.lanes = lanes
        super().__init__(name=f"Mask({lanes})")

    @property
    def vector(self) -> Any:
        return ir.VectorType(ir.IntType(1), self.lanes.width)


_FOUR_LANES = LanesType(WIDTH)
# Chains run in sixteen lanes of single precision, or else in four of double.
_LANES_OF_CHAINS = {types.float32: LanesType(WIDE, types.float32), types.float64: _FOUR_LANES}


@register_model(LanesType)
@register_model(_MaskType)
class _VectorModel(models.PrimitiveModel):
    """Tells numba to hold lanes and masks as LLVM vectors."""

    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, kind.vector)


def _broadcast(context: Any, builder: Any, value: Any, kind: Any, lanes: LanesType) -> Any:
    """Return `value` as a vector. A scalar is copied into each of the `lanes`."""
    if isinstance(kind, LanesType | _MaskType):
        return value
    number = context.cast(builder, value, kind, lanes.number)
    in_first_lane = builder.insert_element(lanes.vector(ir.Undefined), number, ir.IntType(32)(0))
    all_zeros = ir.VectorType(ir.IntType(32), lanes.width)(None)
    return builder.shuffle_vector(in_first_lane, in_first_lane, all_zeros)


def _lowering(emit: Callable[..., Any]) -> Callable[..., Any]:
    """Make a lowering of ``emit(builder, *vectors)``, which then accepts scalars too."""

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        result_type = signature.return_type
        lanes = result_type.lanes if isinstance(result_type, _MaskType) else result_type
        vectors = [
            _broadcast(context, builder, value, kind, lanes)
            for value, kind in zip(arguments, signature.args, strict=True)
        ]
        return emit(builder, *vectors)

    return lower


def _define_typing(function: Any, result_type: Callable[..., Any]) -> None:
    """Let kernels call a built-in `function` wherever ``result_type(*types)`` is not None."""
    type_callable(function)(lambda context: result_type)


def _define_operator(function: Any, emit: Callable[..., Any], *, compares: bool = False) -> None:
    """Define a binary operator between two `Lanes` of one type, or `Lanes` and a scalar."""

    def result_type(left: Any, right: Any) -> Any:
        vector_types = {kind for kind in (left, right) if not isinstance(kind, types.Number)}
        if len(vector_types) != 1:
            return None
        lanes = vector_types.pop()
        if not isinstance(lanes, LanesType):
            return None
        return _MaskType(lanes) if compares else lanes

    _define_typing(function, result_type)
    lower_builtin(function, LanesType, LanesType)(_lowering(emit))
    lower_builtin(function, LanesType, types.Number)(_lowering(emit))
    lower_builtin(function, types.Number, LanesType)(_lowering(emit))


def _define_arithmetic(function: Any, in_place: Any, instruction: str) -> None:
    def emit(builder: Any, left: Any, right: Any) -> Any:
        # "contract" lets a multiplication and an addition fuse into one instruction.
        return getattr(builder, instruction)(left, right, flags=["contract"])

    _define_operator(function, emit)
    _define_operator(in_place, emit)


def _define_comparison(function: Any, sign: str) -> None:
    def emit(builder: Any, left: Any, right: Any) -> Any:
        # An ordered comparison is false if either side is NaN.
        return builder.fcmp_ordered(sign, left, right)

    _define_operator(function, emit, compares=True)


_define_arithmetic(operator.add, operator.iadd, "fadd")
_define_arithmetic(operator.sub, operator.isub, "fsub")
_define_arithmetic(operator.mul, operator.imul, "fmul")
_define_arithmetic(operator.truediv, operator.itruediv, "fdiv")
_define_comparison(operator.lt, "<")
_define_comparison(operator.gt, ">")
_define_comparison(operator.ne, "!=")


def _type_of_negation(operand: Any) -> Any:
    return operand if isinstance(operand, LanesType) else None


def _type_of_logic(left: Any, right: Any) -> Any:
    return left if left == right and isinstance(left, _MaskType) else None


def _type_of_length(operand: Any) -> Any:
    return types.intp if isinstance(operand, LanesType) else None


def _type_of_lane(vector: Any, lane: Any) -> Any:
    if isinstance(lane, types.Integer) and isinstance(vector, LanesType | _MaskType):
        return vector.number if isinstance(vector, LanesType) else types.boolean
    return None


_define_typing(operator.neg, _type_of_negation)
_define_typing(operator.or_, _type_of_logic)
_define_typing(operator.and_, _type_of_logic)
_define_typing(len, _type_of_length)
_define_typing(operator.getitem, _type_of_lane)


@lower_builtin(operator.neg, LanesType)
def _lower_negation(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return builder.fneg(arguments[0])


@lower_builtin(operator.or_, _MaskType, _MaskType)
def _lower_or(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    left, right = arguments
    return builder.or_(left, right)


@lower_builtin(operator.and_, _MaskType, _MaskType)
def _lower_and(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    left, right = arguments
    return builder.and_(left, right)


@lower_builtin(len, LanesType)
def _lower_length(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return context.get_constant(types.intp, signature.args[0].width)


@lower_builtin(operator.getitem, LanesType, types.Integer)
@lower_builtin(operator.getitem, _MaskType, types.Integer)
def _lower_lane(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    vector, lane = arguments
    return builder.extract_element(vector, lane)


def _row_pointer(context: Any, builder: Any, signature: Any, arguments: Any, lanes: Any) -> Any:
    """Return the address of a row, for a call whose first arguments are an array and a row."""
    array = context.make_array(signature.args[0])(context, builder, arguments[0])
    row = arguments[1]
    first_number = builder.gep(array.data, [builder.mul(row, row.type(lanes.width))])
    return builder.bitcast(first_number, lanes.vector.as_pointer())


def _holds_rows(array: Any, number: Any = types.float64) -> bool:
    """Whether this is the type of a C-contiguous array of `number`."""
    return isinstance(array, types.Array) and array.dtype == number and array.layout == "C"


def _holds_floats(array: Any) -> bool:
    return _holds_rows(array) or _holds_rows(array, types.float32)


def _load_row(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    pointer = _row_pointer(context, builder, signature, arguments, signature.return_type)
    return builder.load(pointer, align=4)


@intrinsic
def load(typing: Any, array: Any, row: Any) -> Any:
    """``load(array, row)``: a row of a C-contiguous array of chains.

    Its shape is (rows, WIDE) in single precision, and (rows, WIDTH) in double.
    """
    if not _holds_floats(array):
        return None
    return _LANES_OF_CHAINS[array.dtype](array, types.intp), _load_row


@intrinsic
def load_wide(typing: Any, array: Any, row: Any) -> Any:
    """``load_wide(array, row)``: the same for (rows, WIDE), in double or single precision."""
    if not _holds_floats(array):
        return None
    return LanesType(WIDE, array.dtype)(array, types.intp), _load_row


def _load_number(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    return builder.load(builder.gep(data, [arguments[1]]))


@intrinsic
def entry(typing: Any, array: Any, row: Any) -> Any:
    """``entry(array, row)``: like `load`, but a 1-D array gives the number that all lanes share."""
    if not _holds_floats(array):
        return None
    if array.ndim > 1:
        return _LANES_OF_CHAINS[array.dtype](array, types.intp), _load_row
    return array.dtype(array, types.intp), _load_number


@intrinsic
def entry_like(typing: Any, array: Any, row: Any, like: Any) -> Any:
    """``entry_like(array, row, like)``: like `entry`, for rows of as many lanes as `like` has."""
    if not _holds_floats(array):
        return None
    if array.ndim > 1:
        return like(array, types.intp, like), _load_row
    return array.dtype(array, types.intp, like), _load_number


@intrinsic
def store(typing: Any, array: Any, row: Any, value: Any) -> Any:
    """``store(array, row, value)``: the reverse of `load` and `load_wide`."""
    if not (isinstance(value, LanesType) and _holds_rows(array, value.number)):
        return None

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pointer = _row_pointer(context, builder, signature, arguments, value)
        builder.store(arguments[2], pointer, align=4)
        return context.get_dummy_value()

    return types.none(array, types.intp, value), lower


@intrinsic
def splat(typing: Any, number: Any) -> Any:
    """``splat(number)``: the same number in each of four lanes."""
    return _FOUR_LANES(types.float64), _lowering(lambda builder, vector: vector)


@intrinsic
def filled(typing: Any, like: Any, number: Any) -> Any:
    """``filled(like, number)``: the same number in as many lanes as `like` has."""
    return like(like, types.float64), _lowering(lambda builder, like, vector: vector)


@intrinsic
def with_lane(typing: Any, vector: Any, lane: Any, number: Any) -> Any:
    """``with_lane(vector, lane, number)``: a copy with one lane replaced."""

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        old_vector, position, new_number = arguments
        return builder.insert_element(old_vector, new_number, position)

    return vector(vector, types.intp, vector.number), lower


@intrinsic
def where(typing: Any, mask: Any, chosen: Any, otherwise: Any) -> Any:
    """``where(mask, chosen, otherwise)``, as in numpy."""
    signature = mask.lanes(mask, chosen, otherwise)
    return signature, _lowering(lambda builder, *args: builder.select(*args))


@intrinsic
def minimum(typing: Any, vector: Any, other: Any) -> Any:
    """``minimum(vector, other)``, which is NaN wherever `vector` is."""

    def emit(builder: Any, left: Any, right: Any) -> Any:
        return builder.select(builder.fcmp_ordered("<", right, left), right, left)

    return vector(vector, other), _lowering(emit)


@intrinsic
def maximum(typing: Any, vector: Any, other: Any) -> Any:
    """``maximum(vector, other)``, which is NaN wherever `vector` is."""

    def emit(builder: Any, left: Any, right: Any) -> Any:
        return builder.select(builder.fcmp_ordered(">", right, left), right, left)

    return vector(vector, other), _lowering(emit)


@intrinsic
def is_single(typing: Any, vector: Any) -> Any:
    """``is_single(vector)``: whether it has single precision. The compiler knows the answer."""

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return context.get_constant(types.boolean, vector.number == types.float32)

    return types.boolean(vector), lower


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
        # Add the upper half to the lower half until one lane is left.
        while value.type.count > 1:
            half = value.type.count // 2
            positions = ir.VectorType(ir.IntType(32), half)
            lower = builder.shuffle_vector(value, value, positions(list(range(half))))
            upper = builder.shuffle_vector(value, value, positions(list(range(half, 2 * half))))
            value = builder.fadd(lower, upper)
        return builder.extract_element(value, ir.IntType(32)(0))

    return vector.number(vector), _lowering(emit)


def _llvm_function(name: str) -> Callable[..., Any]:
    """Return a lowering that calls one of LLVM's own functions of a vector."""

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
