"""Array calls from compiled code: broadcast the arguments, describe them, run the sweep."""

import functools
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.imputils import impl_ret_borrowed
from numba.extending import intrinsic

from .codegen import INT64
from .formula import FORMULAS, REAL, Formula
from .routine import emit_address, emit_call
from .sweep import SWEEP

_ZERO, _ONE = INT64(0), INT64(1)
_COPY = Formula("copy", lambda x: x, {"x": REAL}, nanoseconds=1)


class _Operand(NamedTuple):
    """An array or a scalar in memory, given `ndim` axes. An axis of length 1 has stride 0."""

    address: ir.Value
    itemsize: ir.Value
    shape: list[ir.Value]
    strides: list[ir.Value]


class _Call:
    """Emits one array call."""

    def __init__(self, context: Any, builder: ir.IRBuilder, ndim: int) -> None:
        self.context, self.builder, self.ndim = context, builder, max(ndim, 1)

    def equal(self, left: ir.Value, right: ir.Value) -> ir.Value:
        return self.builder.icmp_signed("==", left, right)

    def require(self, conditions: list[ir.Value], message: str) -> None:
        holds = functools.reduce(self.builder.and_, conditions, cgutils.true_bit)
        with cgutils.if_unlikely(self.builder, self.builder.not_(holds)):
            self.context.call_conv.return_user_exc(self.builder, ValueError, (message,))

    def describe(self, value: ir.Value, kind: Any) -> _Operand:
        builder = self.builder
        if isinstance(kind, types.Array):
            array = self.context.make_array(kind)(self.context, builder, value)
            data, itemsize = array.data, array.itemsize
            shape, strides = (
                cgutils.unpack_tuple(builder, x) for x in (array.shape, array.strides)
            )
        else:
            double = self.context.cast(builder, value, kind, types.float64)
            data, itemsize = cgutils.alloca_once_value(builder, double), INT64(8)
            shape, strides = [], []
        strides = [
            builder.select(self.equal(length, _ONE), _ZERO, stride)
            for length, stride in zip(shape, strides, strict=True)
        ]
        missing = self.ndim - len(shape)
        address = builder.ptrtoint(data, INT64)
        return _Operand(address, itemsize, [_ONE] * missing + shape, [_ZERO] * missing + strides)

    def common_shape(self, operands: list[_Operand]) -> list[ir.Value]:
        shape, fits = [_ONE] * self.ndim, []
        for operand in operands:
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
        low, high = operand.address, builder.add(operand.address, operand.itemsize)
        for length, stride in zip(operand.shape, operand.strides, strict=True):
            reach = builder.mul(builder.sub(length, _ONE), stride)
            backward = builder.icmp_signed("<", reach, _ZERO)
            low = builder.add(low, builder.select(backward, reach, _ZERO))
            high = builder.add(high, builder.select(backward, _ZERO, reach))
        return low, high

    def hazard(self, source: _Operand, target: _Operand) -> ir.Value:
        """Whether writing `target` might change an element of `source` not yet read."""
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
        return self.context.compile_internal(self.builder, _empty, kind(extents), [packed])

    def as_doubles(self, value: ir.Value, kind: Any) -> tuple[ir.Value, Any]:
        copied = types.Array(types.float64, kind.ndim, "F" if kind.layout == "F" else "C")
        return self.context.compile_internal(self.builder, _doubles, copied(kind), [value]), copied

    def sweep(self, formula: Formula, shape: list[ir.Value], operands: list[_Operand]) -> None:
        context, builder = self.context, self.builder
        header = [INT64(formula.inputs), INT64(formula.outputs), *shape]
        rows = [cell for each in operands for cell in (each.address, each.itemsize, *each.strides)]
        layout = cgutils.alloca_once_value(builder, cgutils.pack_array(builder, header + rows))
        routine = emit_address(context, builder, formula.vector.name)
        size = functools.reduce(builder.mul, shape)
        arguments = [routine, builder.ptrtoint(layout, INT64), INT64(len(header)), _ZERO, size]
        emit_call(builder, emit_address(context, builder, SWEEP.name), arguments)


def _empty(shape: Any) -> Any:
    return np.empty(shape)


def _doubles(array: Any) -> Any:
    return array.astype(np.float64)


def _ndim(kinds: Any) -> int:
    return max(getattr(kind, "ndim", 0) for kind in kinds)


@intrinsic(prefer_literal=True)
def evaluate_arrays(typing_context: Any, name: Any, arguments: Any) -> Any:
    """The named formula on a tuple of arrays and scalars, into new arrays."""
    formula = FORMULAS[name.literal_value]
    fresh = types.Array(types.float64, _ndim(arguments), "C")
    result = fresh if formula.outputs == 1 else types.UniTuple(fresh, formula.outputs)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        call = _Call(context, builder, fresh.ndim)
        given = list(zip(cgutils.unpack_tuple(builder, values[1]), arguments, strict=True))
        shape = call.common_shape([call.describe(*each) for each in given])
        arrays = [call.allocate(shape, fresh) for _ in range(formula.outputs)]
        _run(call, formula, shape, given, [call.describe(array, fresh) for array in arrays])
        return arrays[0] if formula.outputs == 1 else context.make_tuple(builder, result, arrays)

    return result(name, arguments), generate


@intrinsic(prefer_literal=True)
def evaluate_into(typing_context: Any, name: Any, arguments: Any, out: Any) -> Any:
    """The named formula into `out`: a float64 array, or a tuple of them."""
    formula = FORMULAS[name.literal_value]
    kinds = [out] if formula.outputs == 1 else list(out)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        call = _Call(context, builder, _ndim([*arguments, *kinds]))
        given = list(zip(cgutils.unpack_tuple(builder, values[1]), arguments, strict=True))
        arrays = [values[2]] if formula.outputs == 1 else cgutils.unpack_tuple(builder, values[2])
        sources = [call.describe(*each) for each in given]
        targets = list(map(call.describe, arrays, kinds))
        shape = call.common_shape(sources + targets)
        call.require(
            [call.equal(*pair) for each in targets for pair in zip(each.shape, shape, strict=True)],
            "out does not have the shape of the result",
        )

        hazards = [call.hazard(source, target) for source in sources for target in targets]
        with builder.if_else(functools.reduce(builder.or_, hazards)) as (overlapping, apart):
            with overlapping:
                fresh = types.Array(types.float64, call.ndim, "C")
                spares = [call.allocate(shape, fresh) for _ in targets]
                staged = [call.describe(spare, fresh) for spare in spares]
                _run(call, formula, shape, given, staged)
                for spare, source, target in zip(spares, staged, targets, strict=True):
                    call.sweep(_COPY, shape, [source, target])
                    context.nrt.decref(builder, fresh, spare)
            with apart:
                _run(call, formula, shape, given, targets)
        return impl_ret_borrowed(context, builder, out, values[2])

    return out(name, arguments, out), generate


def _run(
    call: _Call,
    formula: Formula,
    shape: list[ir.Value],
    given: list[tuple[ir.Value, Any]],
    targets: list[_Operand],
) -> None:
    copies = {
        i: call.as_doubles(value, kind)
        for i, (value, kind) in enumerate(given)
        if isinstance(kind, types.Array) and not isinstance(kind.dtype, types.Float)
    }
    sources = [call.describe(*copies.get(i, each)) for i, each in enumerate(given)]
    call.sweep(formula, shape, sources + targets)
    for value, kind in copies.values():
        call.context.nrt.decref(call.builder, kind, value)
