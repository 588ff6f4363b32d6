"""Hold a formula on `Lanes`, with the scalar and vector machine code made from it."""

import functools
import math
import operator
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from . import entry
from .blocks import Block
from .codegen import Graph, Shortcut, emit_scalar
from .compiler import register_bytes
from .lanes import ALONE, DOUBLE, Fork, Lanes, Precision, tracing, where
from .memory import INT64, load_all, store_all
from .routine import Routine
from .spans import Span
from .walks import DENSE, MOST_OPERANDS, STRIDED

_DOUBLES = types.CPointer(types.float64)
_INTEGERS = types.CPointer(types.int64)


class Domain(NamedTuple):
    """The closed interval that an argument must lie in, and how to say so."""

    low: float
    high: float
    requirement: str


REAL = Domain(-math.inf, math.inf, "a real number")


# Compiled code refers to a formula by its name, which numba can take as a literal.
FORMULAS: dict[str, "Formula"] = {}


class Formula:
    """An elementwise function.

    Where an input is NaN or outside its domain, it gives NaN.
    """

    def __init__(
        self,
        name: str,
        compute: Callable[..., Any],
        domains: dict[str, Domain],
        *,
        outputs: int = 1,
        nanoseconds: float,
        precision: Precision = DOUBLE,
    ) -> None:
        name += precision.suffix
        self.name, self.compute, self.domains, self.outputs = name, compute, domains, outputs
        self.inputs = len(domains)
        self.precision = precision
        if self.inputs + outputs > MOST_OPERANDS:
            raise ValueError(f"{name} has more than the walk's {MOST_OPERANDS} operands")
        self.nanoseconds = nanoseconds  # a rough cost of one element, for sharing out work
        FORMULAS[name] = self

        def scalar(inputs: Any, outputs: Any) -> Any:
            return _evaluate_in_memory(name, inputs, outputs)

        def vector(addresses: Any, upcoming: Any, count: int, uniform: int) -> Any:
            return _evaluate_span(name, addresses, upcoming, count, uniform)

        # In either precision, this takes and gives doubles.
        self.scalar = Routine(f"{name}_scalar", scalar, types.int64(_DOUBLES, _DOUBLES))
        # Only the walks call this. It returns whether any input was outside its domain.
        signature = types.int64(_INTEGERS, _INTEGERS, types.int64, types.int64)
        self.vector = Routine(f"{name}_vector", vector, signature)
        self.dense, self.strided = DENSE[precision.dtype], STRIDED[precision.dtype]
        self.enter: Callable[[tuple[Any, ...]], Any] = self._enter_when_due

    def __reduce__(self) -> tuple[Any, ...]:
        return _named, (self.name,)

    def _enter_when_due(self, arguments: tuple[Any, ...]) -> Any:
        if not entry.is_due(arguments, self.nanoseconds):
            return None
        self.enter = self.new_entry()
        return self.enter(arguments)

    def new_entry(self) -> Callable[[tuple[Any, ...]], Any]:
        routines = self.scalar, self.vector, self.dense, self.strided
        return entry.make(self.precision, self.outputs, self.nanoseconds, routines)

    @property
    def result_type(self) -> Any:
        real = self.precision.numba
        return real if self.outputs == 1 else types.UniTuple(real, self.outputs)

    def trace(self, *, alone: bool = False) -> Graph:
        inputs = [Lanes("input") for _ in self.domains]
        token = ALONE.set(alone)
        try:
            with tracing(self.precision):
                results = self.compute(*inputs)
        finally:
            ALONE.reset(token)
        inside, outside = [], []
        for x, (low, high, _) in zip(inputs, self.domains.values(), strict=True):
            if (low, high) == REAL[:2]:
                inside.append(x.equals(x))
                continue
            high = min(high, self.precision.largest)
            inside.append((x >= low) & (x <= high))
            outside.append((x < low) | (x > high))
        usable = functools.reduce(operator.and_, inside)
        refused = functools.reduce(operator.or_, outside, inputs[0] < -math.inf)
        shortcut = None
        if isinstance(results, Fork):
            applies, quick, results = results
            shortcut = Shortcut(applies & usable, applies.serial, _listed(quick))
        outputs = [where(usable, result, math.nan) for result in _listed(results)]
        return Graph(self.precision, inputs, outputs, usable, refused, shortcut)


def _listed(results: Lanes | Sequence[Lanes]) -> list[Lanes]:
    return [results] if isinstance(results, Lanes) else list(results)


def _named(name: str) -> Formula:
    return FORMULAS[name]


def pack(builder: ir.IRBuilder, results: list[ir.Value]) -> ir.Value:
    return results[0] if len(results) == 1 else cgutils.pack_array(builder, results)


@intrinsic(prefer_literal=True)
def evaluate(typing_context: Any, name: Any, arguments: Any) -> Any:
    """Evaluate the named formula on a tuple of numbers, or on a pointer to an array.

    The formula is inlined, so this is not for users' compiled code.
    """
    formula = FORMULAS[name.literal_value]

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        if isinstance(arguments, types.CPointer):
            inputs = load_all(builder, values[1], formula.inputs)
        else:
            inputs = cgutils.unpack_tuple(builder, values[1])
        return pack(builder, emit_scalar(builder, formula.trace(alone=True), inputs))

    return formula.result_type(name, arguments), generate


@intrinsic(prefer_literal=True)
def _evaluate_in_memory(typing_context: Any, name: Any, inputs: Any, outputs: Any) -> Any:
    formula = FORMULAS[name.literal_value]

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        loaded = load_all(builder, values[1], formula.inputs)
        rounded = [formula.precision.emit_rounding(builder, x) for x in loaded]
        results = emit_scalar(builder, formula.trace(alone=True), rounded)
        store_all(builder, values[2], [builder.fpext(x, DOUBLE.llvm) for x in results])
        return INT64(0)

    return types.int64(name, inputs, outputs), generate


@intrinsic(prefer_literal=True)
def _evaluate_span(
    typing_context: Any, name: Any, addresses: Any, upcoming: Any, count: Any, uniform: Any
) -> Any:
    """Emit the hot loops. `upcoming` has the address and stride with which each operand goes on."""
    formula = FORMULAS[name.literal_value]

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        starts = load_all(builder, values[1], formula.inputs + formula.outputs)
        hints = load_all(builder, values[2], 2 * len(starts))
        block = Block(builder, formula.trace(), register_bytes())
        onward = list(zip(hints[::2], hints[1::2], strict=True))
        span = Span(block, values[3], values[4], starts, onward)
        return builder.zext(span.emit(), INT64)

    return types.int64(name, addresses, upcoming, count, uniform), generate
