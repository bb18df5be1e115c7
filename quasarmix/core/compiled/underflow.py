"""What kernels need to keep within the range of single precision, and to keep it fast."""

from typing import Any

from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from .elementary import binary_exponent, power_of_two
from .jit import inlined
from .lanes import Lanes

_IS_X86 = binding.get_process_triple().startswith("x86_64")
# The bits of x86's control register that turn subnormal results and operands into 0.
_FLUSH_BITS = 0x8040


@inlined
def rescaled(product: Lanes, exponent: Lanes) -> tuple[Lanes, Lanes]:
    """Move the powers of two of a running product into its `exponent`.

    That is exact, and so is the sum of the exponents, unlike a sum of logarithms.
    """
    shift = binary_exponent(product)
    return product * power_of_two(-shift), exponent + shift


def _access_control_register(builder: Any, instruction: str, slot: Any) -> None:
    """Emit x86's ``stmxcsr`` or ``ldmxcsr``, which copy the register to or from `slot`."""
    pointer = builder.bitcast(slot, cgutils.voidptr_t)
    kind = ir.FunctionType(ir.VoidType(), [pointer.type])
    function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.x86.sse.{instruction}")
    builder.call(function, [pointer])


@intrinsic
def flush_subnormals(typing: Any) -> Any:
    """``mode = flush_subnormals()``: treat them as 0 in this thread, until `restore_subnormals`.

    Intel's processors take a hundred times as long over a subnormal number. ARM's do not.
    """

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        if not _IS_X86:
            return cgutils.int32_t(0)
        slot = cgutils.alloca_once(builder, cgutils.int32_t)
        _access_control_register(builder, "stmxcsr", slot)
        mode = builder.load(slot)
        builder.store(builder.or_(mode, mode.type(_FLUSH_BITS)), slot)
        _access_control_register(builder, "ldmxcsr", slot)
        return mode

    return types.int32(), lower


@intrinsic
def restore_subnormals(typing: Any, mode: Any) -> Any:
    """``restore_subnormals(mode)``: undo `flush_subnormals`."""

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        if _IS_X86:
            slot = cgutils.alloca_once_value(builder, arguments[0])
            _access_control_register(builder, "ldmxcsr", slot)
        return context.get_dummy_value()

    return types.none(types.int32), lower
