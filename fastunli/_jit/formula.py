"""A formula on `Lanes`, with the scalar and vector machine code made from it."""

import functools
import math
import operator
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from .compiler import compile_for_python, cpu_features
from .lanes import DOUBLE, INT32, INT64, Lanes, Mask, spread, where
from .routine import Routine, emit_address, emit_call

# A vector routine takes a count that is a multiple of this, whatever its own width.
GRANULE = 32

_DOUBLES = types.CPointer(types.float64)
_INTEGERS = types.CPointer(types.int64)


class Domain(NamedTuple):
    """The closed interval an argument must lie in, and how to say so."""

    low: float
    high: float
    requirement: str


REAL = Domain(-math.inf, math.inf, "a real number")


# Compiled closures name their formula, because numba's cache key pickles what they capture.
FORMULAS: dict[str, "Formula"] = {}


class Formula:
    """An elementwise function. Where an input is NaN or outside its domain, it gives NaN."""

    def __init__(
        self,
        name: str,
        compute: Callable[..., Any],
        domains: dict[str, Domain],
        *,
        outputs: int = 1,
        nanoseconds: float,
    ) -> None:
        self.name, self.compute, self.domains, self.outputs = name, compute, domains, outputs
        self.inputs = len(domains)
        self.nanoseconds = nanoseconds  # a rough cost of one element, for sharing out work
        FORMULAS[name] = self

        def scalar(inputs: Any, outputs: Any) -> Any:
            return _evaluate_in_memory(name, inputs, outputs)

        def vector(addresses: Any, strides: Any, count: int) -> Any:
            return _evaluate_run(name, addresses, strides, count)

        # Both return whether any input was outside its domain.
        self.scalar = Routine(f"{name}_scalar", scalar, types.int64(_DOUBLES, _DOUBLES))
        self.vector = Routine(
            f"{name}_vector", vector, types.int64(_INTEGERS, _INTEGERS, types.int64)
        )

    @functools.cached_property
    def on_floats(self) -> Callable[[tuple[Any, ...]], Any]:
        """The scalar code, callable from Python on a tuple of numbers."""
        name = self.name

        def on_floats(arguments: Any) -> Any:
            return evaluate(name, arguments)

        arguments = (types.UniTuple(types.float64, self.inputs),)
        return compile_for_python(on_floats, f"{name}_floats", arguments, nogil=False)

    @property
    def result_type(self) -> Any:
        return types.float64 if self.outputs == 1 else types.UniTuple(types.float64, self.outputs)

    def emit(self, inputs: Sequence[Lanes]) -> tuple[list[Lanes], Mask]:
        """Emit the code. Returns the results, and the lanes with an input out of its domain."""
        pairs = list(zip(inputs, self.domains.values(), strict=True))
        inside = [(x >= domain.low) & (x <= domain.high) for x, domain in pairs]
        outside = [(x < domain.low) | (x > domain.high) for x, domain in pairs]
        usable = functools.reduce(operator.and_, inside)
        refused = functools.reduce(operator.or_, outside)
        results = self.compute(*inputs)
        results = [results] if isinstance(results, Lanes) else results
        return [where(usable, result, math.nan) for result in results], refused


def vector_width() -> int:
    """Lanes in flight: several registers' worth, to hide the latency of Horner's rule."""
    features = cpu_features()
    return 32 if "+avx512f" in features else 16 if "+avx" in features else 8


def _emit_scalar(
    builder: ir.IRBuilder, formula: Formula, inputs: list[ir.Value]
) -> tuple[list[ir.Value], ir.Value]:
    results, refused = formula.emit([spread(builder, value, 1) for value in inputs])
    return [builder.extract_element(result.value, INT32(0)) for result in results], refused.any()


def _load_all(builder: ir.IRBuilder, pointer: ir.Value, count: int) -> list[ir.Value]:
    return [builder.load(builder.gep(pointer, [INT64(i)])) for i in range(count)]


def _store_all(builder: ir.IRBuilder, pointer: ir.Value, values: list[ir.Value]) -> None:
    for i, value in enumerate(values):
        builder.store(value, builder.gep(pointer, [INT64(i)]))


def _pack(builder: ir.IRBuilder, results: list[ir.Value]) -> ir.Value:
    return results[0] if len(results) == 1 else cgutils.pack_array(builder, results)


@intrinsic(prefer_literal=True)
def evaluate(typing_context: Any, name: Any, arguments: Any) -> Any:
    """The named formula on a tuple of doubles, or a pointer to them. Inlined: for our own code."""
    formula = FORMULAS[name.literal_value]

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        if isinstance(arguments, types.CPointer):
            inputs = _load_all(builder, values[1], formula.inputs)
        else:
            inputs = cgutils.unpack_tuple(builder, values[1])
        return _pack(builder, _emit_scalar(builder, formula, inputs)[0])

    return formula.result_type(name, arguments), generate


@intrinsic(prefer_literal=True)
def evaluate_linked(typing_context: Any, name: Any, arguments: Any) -> Any:
    """The named formula on a tuple of real numbers, through its slot. For users' code."""
    formula = FORMULAS[name.literal_value]

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        given = zip(cgutils.unpack_tuple(builder, values[1]), arguments, strict=True)
        inputs = cgutils.alloca_once(builder, DOUBLE, formula.inputs)
        outputs = cgutils.alloca_once(builder, DOUBLE, formula.outputs)
        _store_all(builder, inputs, [context.cast(builder, *each, types.float64) for each in given])
        emit_call(builder, emit_address(context, builder, formula.scalar.name), [inputs, outputs])
        return _pack(builder, _load_all(builder, outputs, formula.outputs))

    return formula.result_type(name, arguments), generate


@intrinsic(prefer_literal=True)
def _evaluate_in_memory(typing_context: Any, name: Any, inputs: Any, outputs: Any) -> Any:
    formula = FORMULAS[name.literal_value]

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        loaded = _load_all(builder, values[1], formula.inputs)
        results, refused = _emit_scalar(builder, formula, loaded)
        _store_all(builder, values[2], results)
        return builder.zext(refused, INT64)

    return types.int64(name, inputs, outputs), generate


class _Stream(NamedTuple):
    """One vector's worth of doubles in memory, a run-time stride apart and perhaps unaligned."""

    builder: ir.IRBuilder
    address: ir.Value
    stride: ir.Value
    kind: ir.VectorType

    def _branches(self) -> Any:
        dense = self.builder.icmp_signed("==", self.stride, INT64(8))
        return self.builder.if_else(dense, likely=True)

    def _whole(self) -> ir.Value:
        return self.builder.inttoptr(self.address, self.kind.as_pointer())

    def _lane(self, lane: int) -> ir.Value:
        address = self.builder.add(self.address, self.builder.mul(self.stride, INT64(lane)))
        return self.builder.inttoptr(address, DOUBLE.as_pointer())

    def load(self) -> Lanes:
        builder = self.builder
        loaded = cgutils.alloca_once(builder, self.kind)
        with self._branches() as (dense, strided):
            with dense:
                builder.store(builder.load(self._whole(), align=1), loaded)
            with strided:
                vector = self.kind(None)
                for lane in range(self.kind.count):
                    element = builder.load(self._lane(lane), align=1)
                    vector = builder.insert_element(vector, element, INT32(lane))
                builder.store(vector, loaded)
        return Lanes(builder, builder.load(loaded))

    def store(self, lanes: Lanes) -> None:
        builder = self.builder
        with self._branches() as (dense, strided):
            with dense:
                builder.store(lanes.value, self._whole(), align=1)
            with strided:
                for lane in range(self.kind.count):
                    element = builder.extract_element(lanes.value, INT32(lane))
                    builder.store(element, self._lane(lane), align=1)


@intrinsic(prefer_literal=True)
def _evaluate_run(typing_context: Any, name: Any, addresses: Any, strides: Any, count: Any) -> Any:
    """The hot loop. Operands, inputs first, are given by their addresses and byte strides."""
    formula = FORMULAS[name.literal_value]

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind = ir.VectorType(DOUBLE, vector_width())
        operands = formula.inputs + formula.outputs
        any_refused = cgutils.alloca_once_value(builder, cgutils.false_bit)
        with cgutils.for_range_slice(builder, INT64(0), values[3], INT64(kind.count)) as (at, _):
            starts, steps = (_load_all(builder, table, operands) for table in values[1:3])
            streams = [
                _Stream(builder, builder.add(start, builder.mul(at, step)), step, kind)
                for start, step in zip(starts, steps, strict=True)
            ]
            results, refused = formula.emit([each.load() for each in streams[: formula.inputs]])
            for stream, result in zip(streams[formula.inputs :], results, strict=True):
                stream.store(result)
            builder.store(builder.or_(builder.load(any_refused), refused.any()), any_refused)
        return builder.zext(builder.load(any_refused), INT64)

    return types.int64(name, addresses, strides, count), generate
