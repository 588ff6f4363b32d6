"""Provide *packs*: SIMD vectors of doubles, as values in numba code that is not elementwise.

A pack takes + - * / with another or with a number. LLVM splits it into the target's registers.
"""

import operator
from collections.abc import Callable
from typing import Any, TypeAlias

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from .codegen import INT32, Emitter, emit_intrinsic
from .lanes import DOUBLE, Lanes, Precision, tracing

Vector: TypeAlias = Any  # a value of the numba type `Pack`, which exists only in compiled code


class Pack(types.Type):  # type: ignore[misc]
    def __init__(self, width: int) -> None:
        self.width = width
        self.llvm = ir.VectorType(DOUBLE.llvm, width)
        super().__init__(f"fastunli_pack{width}")


@register_model(Pack)
class _Model(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: Pack) -> None:
        super().__init__(manager, kind, kind.llvm)


def _widest(*kinds: Any) -> Any:
    return next((kind for kind in kinds if isinstance(kind, Pack)), types.float64)


def _operands(context: Any, builder: ir.IRBuilder, signature: Any, values: Any) -> list[ir.Value]:
    """Cast operands to the result's type. A number is repeated in every lane."""
    result = signature.return_type
    operands = []
    for value, kind in zip(values, signature.args, strict=True):
        if not isinstance(kind, Pack):
            value = context.cast(builder, value, kind, types.float64)
        if isinstance(result, Pack) and not isinstance(kind, Pack):
            first = builder.insert_element(result.llvm(None), value, INT32(0))
            value = builder.shuffle_vector(first, first, ir.VectorType(INT32, result.width)(0))
        operands.append(value)
    return operands


def _define(operation: Callable[..., Any], instruction: str) -> None:
    def typer(left: Any, right: Any) -> Any:
        return _widest(left, right) if isinstance(_widest(left, right), Pack) else None

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return getattr(builder, instruction)(*_operands(context, builder, signature, values))

    type_callable(operation)(lambda context: typer)
    for kinds in ((Pack, Pack), (Pack, types.Number), (types.Number, Pack)):
        lower_builtin(operation, *kinds)(lower)


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
_define(operator.truediv, "fdiv")


def _ternary(name: str, x: Any, y: Any, z: Any) -> Any:
    return _widest(x, y, z)(x, y, z), lambda *given: emit_intrinsic(
        given[1], name, _operands(*given)
    )


@intrinsic
def fused(typing_context: Any, x: Any, y: Any, z: Any) -> Any:
    """Compute x y + z with one rounding, on numbers or packs."""
    return _ternary("fma", x, y, z)


@intrinsic
def multiply_add(typing_context: Any, x: Any, y: Any, z: Any) -> Any:
    """Compute x y + z, fused where the processor can."""
    return _ternary("fmuladd", x, y, z)


@intrinsic
def squared(typing_context: Any, x: Any) -> Any:
    """Square a number. numba would compile a loop for x ** 2."""
    return x(x), lambda context, builder, signature, values: builder.fmul(*values, *values)


@intrinsic
def root(typing_context: Any, x: Any) -> Any:
    return x(x), lambda *given: emit_intrinsic(given[1], "sqrt", _operands(*given))


@intrinsic
def larger(typing_context: Any, x: Any, y: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.select(builder.fcmp_ordered(">", *values), *values)

    return x(x, y), generate


@intrinsic
def if_greater(typing_context: Any, left: Any, right: Any, chosen: Any, otherwise: Any) -> Any:
    """Select `chosen` in the lanes where left > right, and `otherwise` in the rest."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        first, second, *options = _operands(context, builder, signature, values)
        return builder.select(builder.fcmp_ordered(">", first, second), *options)

    return _widest(left, right)(left, right, chosen, otherwise), generate


@intrinsic(prefer_literal=True)
def repeated(typing_context: Any, number: Any, width: Any) -> Any:
    """Make a pack with one number in every lane."""
    return Pack(width.literal_value)(number, width), lambda *given: _operands(*given)[0]


@intrinsic(prefer_literal=True)
def gather(typing_context: Any, address: Any, stride: Any, kind: Any, width: Any) -> Any:
    """Make a pack from numbers of any floating-point `kind` that lie `stride` bytes apart."""
    pack = Pack(width.literal_value)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        item = context.get_value_type(kind.instance_type)
        place, step = values[:2]
        numbers = ir.VectorType(item, pack.width)(None)
        for lane in range(pack.width):
            number = builder.load(builder.inttoptr(place, item.as_pointer()), align=1)
            numbers = builder.insert_element(numbers, number, INT32(lane))
            place = builder.add(place, step)
        return builder.fpext(numbers, pack.llvm)

    return pack(types.int64, types.int64, kind, width), generate


def _cell(context: Any, builder: Any, kind: Any, array: Any, at: Any, pack: Pack) -> ir.Value:
    is_pointer = isinstance(kind, types.CPointer)
    data = array if is_pointer else context.make_array(kind)(context, builder, array).data
    return builder.bitcast(builder.gep(data, [at]), pack.llvm.as_pointer())


@intrinsic(prefer_literal=True)
def load(typing_context: Any, array: Any, at: Any, width: Any) -> Any:
    """Load a pack from a pointer or a contiguous array, at a flat position."""
    pack = Pack(width.literal_value)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_cell(context, builder, array, values[0], values[1], pack), align=8)

    return pack(array, types.int64, width), generate


@intrinsic
def store(typing_context: Any, array: Any, at: Any, pack: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        builder.store(
            values[2], _cell(context, builder, array, values[0], values[1], pack), align=8
        )
        return context.get_dummy_value()

    return types.none(array, types.int64, pack), generate


@intrinsic
def total(typing_context: Any, pack: Any) -> Any:
    """Add up the lanes, by halves."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        value = values[0]
        while (half := value.type.count // 2) >= 1:
            halves = (ir.VectorType(INT32, half)([*range(at, at + half)]) for at in (0, half))
            value = builder.fadd(*(builder.shuffle_vector(value, value, x) for x in halves))
        return builder.extract_element(value, INT32(0))

    return types.float64(pack), generate


def on_packs(
    kernel: Callable[[Lanes], Lanes | tuple[Lanes, ...]], precision: Precision = DOUBLE
) -> Any:
    """Turn a kernel of one argument into a function of a pack.

    The pack holds doubles in any case.
    """

    @intrinsic
    def apply(typing_context: Any, pack: Any) -> Any:
        with tracing(precision):
            results = kernel(x := Lanes("input"))
        outputs = [results] if isinstance(results, Lanes) else list(results)

        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            given = builder.fptrunc(values[0], ir.VectorType(precision.llvm, pack.width))
            emitter = Emitter(builder, precision, (pack.width, 1), {x}, lambda _: [given])
            packs = [builder.fpext(each[0], pack.llvm) for each in emitter.emit(outputs)]
            return packs[0] if len(packs) == 1 else cgutils.pack_array(builder, packs)

        return (pack if len(outputs) == 1 else types.UniTuple(pack, len(outputs)))(pack), generate

    return apply
