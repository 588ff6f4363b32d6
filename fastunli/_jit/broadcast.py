"""Serve calls from users' compiled code: describe the arguments, and reach a routine by its slot.

It is emitted into the caller. Their cache imports this module by name, so the name must stay.
"""

import functools
import math
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from .formula import FORMULAS, REAL, Formula, pack
from .lanes import DOUBLE, SINGLE
from .memory import INT64, emit_call, load_all, store_all
from .routine import ROUTINES, emit_address
from .walks import DOUBLES, INTEGERS, MASK, SINGLES

_ZERO, _ONE = INT64(0), INT64(1)
_KINDS = {types.float64: DOUBLES, types.float32: SINGLES, types.int64: INTEGERS}
_COPIES = {
    precision.dtype: Formula("copy", lambda x: x, {"x": REAL}, nanoseconds=1, precision=precision)
    for precision in (DOUBLE, SINGLE)
}

Typed = tuple[ir.Value, Any]


class _Operand(NamedTuple):
    """An array or a scalar in memory, given `ndim` axes.

    An axis of length 1 has stride 0.
    """

    address: ir.Value
    kind: int
    shape: list[ir.Value]
    strides: list[ir.Value]
    dense: bool  # by its type: one number, or contiguous in the formula's precision


class _Call:
    """The emitter of one array call. `where` is a boolean, an array of them, or None."""

    def __init__(
        self, context: Any, builder: ir.IRBuilder, formula: Formula, ndim: int, where: Typed
    ) -> None:
        self.context, self.builder, self.formula = context, builder, formula
        self.ndim = max(ndim, 1)
        self.copy = _COPIES[formula.precision.dtype]
        self.masks = [] if where[1] == types.none else [self.describe(*where, mask=True)]

    def equal(self, left: ir.Value, right: ir.Value) -> ir.Value:
        return self.builder.icmp_signed("==", left, right)

    def require(self, conditions: list[ir.Value], message: str) -> None:
        holds = functools.reduce(self.builder.and_, conditions, cgutils.true_bit)
        with cgutils.if_unlikely(self.builder, self.builder.not_(holds)):
            self.context.call_conv.return_user_exc(self.builder, ValueError, (message,))

    def describe(self, value: ir.Value, kind: Any, *, mask: bool = False) -> _Operand:
        builder = self.builder
        if isinstance(kind, types.Array):
            array = self.context.make_array(kind)(self.context, builder, value)
            data, item = array.data, kind.dtype
            shape, strides = (
                cgutils.unpack_tuple(builder, x) for x in (array.shape, array.strides)
            )
        else:
            item = types.uint8 if mask else types.float64
            shape = []
            strides = []
            data = cgutils.alloca_once_value(builder, self.context.cast(builder, value, kind, item))
        strides = [
            builder.select(self.equal(length, _ONE), _ZERO, stride)
            for length, stride in zip(shape, strides, strict=True)
        ]
        missing = self.ndim - len(shape)
        address = builder.ptrtoint(data, INT64)
        code = MASK if mask else _KINDS.get(item, 0)  # other types are copied before they are read
        dense = not mask and (
            not shape or (kind.layout, item) == ("C", self.formula.precision.numba)
        )
        return _Operand(address, code, [_ONE] * missing + shape, [_ZERO] * missing + strides, dense)

    def common_shape(self, operands: list[_Operand]) -> list[ir.Value]:
        shape = [_ONE] * self.ndim
        fits = []
        for operand in operands + self.masks:
            for axis, length in enumerate(operand.shape):
                single = self.equal(length, _ONE)
                shape[axis] = self.builder.select(
                    self.equal(shape[axis], _ONE), length, shape[axis]
                )
                fits.append(self.builder.or_(single, self.equal(length, shape[axis])))
        self.require(fits, "the shapes do not broadcast together")
        return shape

    def bounds(self, operand: _Operand) -> tuple[ir.Value, ir.Value]:
        builder = self.builder
        low = operand.address
        high = builder.add(operand.address, INT64(abs(operand.kind)))
        for length, stride in zip(operand.shape, operand.strides, strict=True):
            reach = builder.mul(builder.sub(length, _ONE), stride)
            backward = builder.icmp_signed("<", reach, _ZERO)
            low = builder.add(low, builder.select(backward, reach, _ZERO))
            high = builder.add(high, builder.select(backward, _ZERO, reach))
        return low, high

    def hazard(self, source: _Operand, target: _Operand) -> ir.Value:
        """Say whether writing `target` might change an element of `source` not yet read."""
        builder = self.builder
        (low, high), (start, stop) = self.bounds(source), self.bounds(target)
        meet = builder.and_(
            builder.icmp_signed("<", low, stop), builder.icmp_signed("<", start, high)
        )
        steps = map(self.equal, source.strides, target.strides)
        same = functools.reduce(builder.and_, steps, self.equal(source.address, target.address))
        return builder.and_(meet, builder.not_(same))

    def allocate(self, shape: list[ir.Value], kind: Any) -> ir.Value:
        extents = types.UniTuple(types.int64, kind.ndim)
        packed = self.context.make_tuple(self.builder, extents, shape[self.ndim - kind.ndim :])
        empty = _empty_doubles if kind.dtype == types.float64 else _empty_singles
        return self.context.compile_internal(self.builder, empty, kind(extents), [packed])

    def as_doubles(self, value: ir.Value, kind: Any) -> Typed:
        copied = types.Array(types.float64, kind.ndim, "F" if kind.layout == "F" else "C")
        return self.context.compile_internal(self.builder, _doubles, copied(kind), [value]), copied

    def walk(self, formula: Formula, shape: list[ir.Value], operands: list[_Operand]) -> None:
        context, builder = self.context, self.builder
        header = [INT64(len(operands) - formula.outputs), INT64(formula.outputs), *shape]
        rows = [cell for x in operands for cell in (x.address, INT64(x.kind), *x.strides)]
        layout = cgutils.alloca_once_value(builder, cgutils.pack_array(builder, header + rows))
        routine = emit_address(context, builder, formula.vector)
        size = functools.reduce(builder.mul, shape)
        arguments = [routine, builder.ptrtoint(layout, INT64), INT64(len(header)), _ZERO, size]
        dense = self.ndim == 1 and all(x.dense for x in operands)
        walk = formula.dense if dense else formula.strided
        emit_call(builder, emit_address(context, builder, walk), arguments)

    def run(self, shape: list[ir.Value], given: list[Typed], targets: list[_Operand]) -> None:
        copies = {
            i: self.as_doubles(value, kind)
            for i, (value, kind) in enumerate(given)
            if isinstance(kind, types.Array) and kind.dtype not in _KINDS
        }
        sources = [self.describe(*copies.get(i, each)) for i, each in enumerate(given)]
        self.walk(self.formula, shape, self.masks + sources + targets)
        for value, kind in copies.values():
            self.context.nrt.decref(self.builder, kind, value)


# numba names a symbol by function and argument types, so those must settle what it does.
def _empty_doubles(shape: Any) -> Any:
    return np.empty(shape, np.float64)


def _empty_singles(shape: Any) -> Any:
    return np.empty(shape, np.float32)


def _doubles(array: Any) -> Any:
    return array.astype(np.float64)


def _ndim(kinds: Any) -> int:
    return max(getattr(kind, "ndim", 0) for kind in kinds)


def _typed(builder: ir.IRBuilder, values: ir.Value, kinds: Any) -> list[Typed]:
    return list(zip(cgutils.unpack_tuple(builder, values), kinds, strict=True))


@intrinsic(prefer_literal=True)
def call_by_name(typing_context: Any, name: Any, arguments: Any) -> Any:
    """Call a routine, loaded on first use, on a tuple of integers and pointers."""
    routine = ROUTINES[name.literal_value]

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address = emit_address(context, builder, routine)
        return emit_call(builder, address, cgutils.unpack_tuple(builder, values[1]))

    return types.int64(name, types.unliteral(arguments)), generate


@intrinsic(prefer_literal=True)
def evaluate_scalars(typing_context: Any, name: Any, arguments: Any, where: Any, out: Any) -> Any:
    """Evaluate the named formula on a tuple of real numbers."""
    formula = FORMULAS[name.literal_value]
    real = DOUBLE.llvm

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        given = _typed(builder, values[1], arguments)
        numbers = [context.cast(builder, *each, types.float64) for each in given]
        if where != types.none:
            wanted = context.cast(builder, values[2], where, types.boolean)
            numbers[0] = builder.select(wanted, numbers[0], real(math.nan))
        inputs = cgutils.alloca_once(builder, real, formula.inputs)
        outputs = cgutils.alloca_once(builder, real, formula.outputs)
        store_all(builder, inputs, numbers)
        emit_call(builder, emit_address(context, builder, formula.scalar), [inputs, outputs])
        results = load_all(builder, outputs, formula.outputs)
        return pack(builder, [builder.fptrunc(x, formula.precision.llvm) for x in results])

    return formula.result_type(name, arguments, where, out), generate


@intrinsic(prefer_literal=True)
def evaluate_arrays(typing_context: Any, name: Any, arguments: Any, where: Any, out: Any) -> Any:
    """Evaluate the named formula on a tuple of arrays and scalars, into new arrays."""
    formula = FORMULAS[name.literal_value]
    fresh = types.Array(formula.precision.numba, _ndim([*arguments, where]), "C")
    result = fresh if formula.outputs == 1 else types.UniTuple(fresh, formula.outputs)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        call = _Call(context, builder, formula, fresh.ndim, (values[2], where))
        given = _typed(builder, values[1], arguments)
        shape = call.common_shape([call.describe(*each) for each in given])
        arrays = [call.allocate(shape, fresh) for _ in range(formula.outputs)]
        targets = [call.describe(array, fresh) for array in arrays]
        if call.masks:
            for target in targets:
                blank = call.describe(DOUBLE.llvm(math.nan), types.float64)
                call.walk(call.copy, shape, [blank, target])
        call.run(shape, given, targets)
        return arrays[0] if formula.outputs == 1 else context.make_tuple(builder, result, arrays)

    return result(name, arguments, where, out), generate


@intrinsic(prefer_literal=True)
def evaluate_into(typing_context: Any, name: Any, arguments: Any, where: Any, out: Any) -> Any:
    """Evaluate the named formula into `out`: one array, or a tuple of arrays."""
    formula = FORMULAS[name.literal_value]
    several = isinstance(out, types.BaseTuple)
    ndim = _ndim([*arguments, where, *(out if several else [out])])

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        call = _Call(context, builder, formula, ndim, (values[2], where))
        given = _typed(builder, values[1], arguments)
        arrays = _typed(builder, values[3], out) if several else [(values[3], out)]
        sources, targets = ([call.describe(*each) for each in x] for x in (given, arrays))
        shape = call.common_shape(sources + targets)
        call.require(
            [call.equal(*pair) for each in targets for pair in zip(each.shape, shape, strict=True)],
            "out does not have the shape of the result",
        )

        hazards = [call.hazard(source, target) for source in sources for target in targets]
        with builder.if_else(functools.reduce(builder.or_, hazards)) as (overlapping, apart):
            with overlapping:
                fresh = types.Array(formula.precision.numba, call.ndim, "C")
                spares = [call.allocate(shape, fresh) for _ in targets]
                staged = [call.describe(spare, fresh) for spare in spares]
                call.run(shape, given, staged)
                for spare, source, target in zip(spares, staged, targets, strict=True):
                    call.walk(call.copy, shape, [*call.masks, source, target])
                    context.nrt.decref(builder, fresh, spare)
            with apart:
                call.run(shape, given, targets)
        context.nrt.incref(builder, out, values[3])
        return values[3]

    return out(name, arguments, where, out), generate
