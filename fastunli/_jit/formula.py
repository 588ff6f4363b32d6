"""A formula on `Lanes`, with the scalar and vector machine code made from it."""

import functools
import math
import operator
from collections.abc import Callable
from typing import Any, NamedTuple

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from .codegen import DOUBLE, INT64, Graph, emit_block, emit_scalar
from .compiler import compile_for_python, cpu_features
from .lanes import Lanes, where
from .routine import Routine, emit_address, emit_call
from .sweep import MAX_OPERANDS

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
        if self.inputs + outputs > MAX_OPERANDS:
            raise ValueError(f"{name} has more than the sweep's {MAX_OPERANDS} operands")
        self.nanoseconds = nanoseconds  # a rough cost of one element, for sharing out work
        FORMULAS[name] = self

        def scalar(inputs: Any, outputs: Any) -> Any:
            return _evaluate_in_memory(name, inputs, outputs)

        def vector(addresses: Any, upcoming: Any, count: int) -> Any:
            return _evaluate_block(name, addresses, upcoming, count)

        self.scalar = Routine(f"{name}_scalar", scalar, types.int64(_DOUBLES, _DOUBLES))
        # Returns whether any input was outside its domain.
        self.vector = Routine(
            f"{name}_vector", vector, types.int64(_INTEGERS, _INTEGERS, types.int64)
        )

    def __reduce__(self) -> tuple[Any, ...]:
        return _named, (self.name,)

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

    def trace(self) -> Graph:
        inputs = [Lanes("input") for _ in self.domains]
        results = self.compute(*inputs)
        results = [results] if isinstance(results, Lanes) else results
        pairs = list(zip(inputs, self.domains.values(), strict=True))
        inside = [(x >= domain.low) & (x <= domain.high) for x, domain in pairs]
        outside = [(x < domain.low) | (x > domain.high) for x, domain in pairs]
        usable = functools.reduce(operator.and_, inside)
        outputs = [where(usable, result, math.nan) for result in results]
        return Graph(inputs, outputs, functools.reduce(operator.or_, outside))


def _named(name: str) -> Formula:
    return FORMULAS[name]


def register_width() -> int:
    """How many doubles a vector register of the target holds."""
    features = cpu_features()
    return 8 if "+avx512f" in features else 4 if "+avx" in features else 2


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
        return _pack(builder, emit_scalar(builder, formula.trace(), inputs))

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
        _store_all(builder, values[2], emit_scalar(builder, formula.trace(), loaded))
        return INT64(0)

    return types.int64(name, inputs, outputs), generate


@intrinsic(prefer_literal=True)
def _evaluate_block(
    typing_context: Any, name: Any, addresses: Any, upcoming: Any, count: Any
) -> Any:
    """The hot loops, on dense operands given by address, inputs first.

    `upcoming` holds the address and stride of each operand's next block.
    """
    formula = FORMULAS[name.literal_value]

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        starts = _load_all(builder, values[1], formula.inputs + formula.outputs)
        hints = _load_all(builder, values[2], 2 * len(starts))
        ahead = list(zip(hints[::2], hints[1::2], strict=True))
        refused = emit_block(builder, register_width(), values[3], formula.trace(), starts, ahead)
        return builder.zext(refused, INT64)

    return types.int64(name, addresses, upcoming, count), generate
