"""Provide raw memory and C calls, for compiled code that works as C would.

An address is an int64.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

INT64 = ir.IntType(64)


def load_all(builder: ir.IRBuilder, pointer: ir.Value, count: int) -> list[ir.Value]:
    return [builder.load(builder.gep(pointer, [INT64(i)])) for i in range(count)]


def store_all(builder: ir.IRBuilder, pointer: ir.Value, values: list[ir.Value]) -> None:
    for i, value in enumerate(values):
        builder.store(value, builder.gep(pointer, [INT64(i)]))


def emit_prefetch(builder: ir.IRBuilder, address: ir.Value, level: int) -> None:
    """Emit a hint to read data into the cache of this level. Any address is safe."""
    int32 = ir.IntType(32)
    place = builder.inttoptr(address, cgutils.voidptr_t)
    kind = ir.FunctionType(ir.VoidType(), [place.type, int32, int32, int32])
    hint = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
    builder.call(hint, [place, int32(0), int32(4 - level), int32(1)])  # LLVM's locality runs 3 to 1


def emit_call(builder: ir.IRBuilder, address: ir.Value, arguments: list[ir.Value]) -> ir.Value:
    """Emit code that calls the C function at an address, which returns an integer or a pointer."""
    kind = ir.FunctionType(INT64, [argument.type for argument in arguments])
    return builder.call(builder.inttoptr(address, kind.as_pointer()), arguments)


@intrinsic
def call(typing_context: Any, address: Any, arguments: Any) -> Any:
    """Call the C function at an address with a tuple of arguments."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return emit_call(builder, values[0], cgutils.unpack_tuple(builder, values[1]))

    return types.int64(types.int64, types.unliteral(arguments)), generate


@intrinsic(prefer_literal=True)
def call_python(typing_context: Any, name: Any, arguments: Any) -> Any:
    """Call a function of Python's C API, by name, with a tuple of integers."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        # Called through its address, since numba may have declared it with types of its own.
        module, symbol = builder.module, name.literal_value
        function = module.globals.get(symbol) or ir.Function(
            module, ir.FunctionType(INT64, []), symbol
        )
        return emit_call(
            builder, builder.ptrtoint(function, INT64), cgutils.unpack_tuple(builder, values[1])
        )

    return types.int64(name, types.unliteral(arguments)), generate


@intrinsic
def prefetch(typing_context: Any, address: Any) -> Any:
    """Start to bring an address into the cache. The address need not be readable."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        emit_prefetch(builder, values[0], level=1)
        return context.get_dummy_value()

    return types.void(types.int64), generate


@intrinsic
def stack(typing_context: Any, count: Any, kind: Any) -> Any:
    """Take room for `count` items on the stack, until the function returns.

    Do not call it in a loop.
    """
    result = types.CPointer(getattr(kind, "instance_type", kind))

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        room = builder.alloca(context.get_data_type(result.dtype), values[0])
        room.align = 64
        return room

    return result(types.int64, kind), generate


@intrinsic
def address_of(typing_context: Any, pointer: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.ptrtoint(values[0], INT64)

    return types.int64(pointer), generate


@intrinsic
def pointer(typing_context: Any, address: Any, kind: Any) -> Any:
    """Treat an address as a pointer to `kind`: a number type, or that of another pointer."""
    result = kind if isinstance(kind, types.CPointer) else types.CPointer(kind.instance_type)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.inttoptr(values[0], context.get_value_type(result))

    return result(types.int64, kind), generate


@intrinsic
def item_size(typing_context: Any, pointer: Any) -> Any:
    return types.int64(pointer), lambda *_: INT64(pointer.dtype.bitwidth // 8)


@intrinsic
def trailing_zeros(typing_context: Any, bits: Any) -> Any:
    """Find the position of the lowest bit that is set. There must be one."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.cttz(values[0], cgutils.true_bit)

    return types.int64(types.int64), generate
