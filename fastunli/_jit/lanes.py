"""SIMD values for writing kernels as plain formulas.

A kernel is a Python function of `Lanes`. It runs once, while numba compiles, and each
operation on a `Lanes` emits one LLVM vector instruction. The same source therefore gives
the scalar code (one lane) and the vector code, with the same roundings, and Python loops
over coefficient tables unroll. No instruction carries a fast-math flag.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TypeAlias

from llvmlite import ir
from numba.core import cgutils

DOUBLE = ir.DoubleType()
INT64 = ir.IntType(64)
INT32 = ir.IntType(32)

# Adding this rounds a double to an integer, and leaves that integer in the low bits.
ROUNDER = 1.5 * 2.0**52
_BIAS = 1023
_FRACTION_BITS = 52


@dataclass(frozen=True, eq=False)
class Mask:
    """One truth value in each lane."""

    builder: ir.IRBuilder
    value: ir.Value

    def __and__(self, other: Mask) -> Mask:
        return Mask(self.builder, self.builder.and_(self.value, other.value))

    def __or__(self, other: Mask) -> Mask:
        return Mask(self.builder, self.builder.or_(self.value, other.value))

    def __invert__(self) -> Mask:
        return Mask(self.builder, self.builder.not_(self.value))

    def __bool__(self) -> bool:
        raise TypeError("lanes can disagree: use where() or patch(), not 'if'")

    def any(self) -> ir.Value:
        bits = self.builder.bitcast(self.value, ir.IntType(self.value.type.count))
        return self.builder.icmp_unsigned("!=", bits, bits.type(0))


@dataclass(frozen=True, eq=False)
class Lanes:
    """One double in each lane."""

    builder: ir.IRBuilder
    value: ir.Value

    def like(self, other: Number) -> Lanes:
        """`other`, spread over as many lanes as this value has."""
        return other if isinstance(other, Lanes) else Lanes(self.builder, self._raw(other))

    def _raw(self, other: Number) -> ir.Value:
        return other.value if isinstance(other, Lanes) else self.value.type(float(other))

    def _emit(self, instruction: Callable[..., ir.Value], *operands: Number) -> Lanes:
        return Lanes(self.builder, instruction(*map(self._raw, operands)))

    def _call(self, intrinsic: str, *others: Number) -> Lanes:
        kind = self.value.type
        function = cgutils.get_or_insert_function(
            self.builder.module,
            ir.FunctionType(kind, [kind] * (1 + len(others))),
            f"llvm.{intrinsic}.v{kind.count}f64",
        )
        return self._emit(lambda *values: self.builder.call(function, values), self, *others)

    def _compare(self, relation: str, other: Number) -> Mask:
        return Mask(self.builder, self.builder.fcmp_ordered(relation, self.value, self._raw(other)))

    def __add__(self, other: Number) -> Lanes:
        return self._emit(self.builder.fadd, self, other)

    def __sub__(self, other: Number) -> Lanes:
        return self._emit(self.builder.fsub, self, other)

    def __mul__(self, other: Number) -> Lanes:
        return self._emit(self.builder.fmul, self, other)

    def __truediv__(self, other: Number) -> Lanes:
        return self._emit(self.builder.fdiv, self, other)

    __radd__ = __add__
    __rmul__ = __mul__

    def __rsub__(self, other: float) -> Lanes:
        return self.like(other) - self

    def __rtruediv__(self, other: float) -> Lanes:
        return self.like(other) / self

    def __neg__(self) -> Lanes:
        return self._emit(self.builder.fneg, self)

    def __abs__(self) -> Lanes:
        return self._call("fabs")

    def __lt__(self, other: Number) -> Mask:
        return self._compare("<", other)

    def __le__(self, other: Number) -> Mask:
        return self._compare("<=", other)

    def __gt__(self, other: Number) -> Mask:
        return self._compare(">", other)

    def __ge__(self, other: Number) -> Mask:
        return self._compare(">=", other)

    def equals(self, other: Number) -> Mask:
        return self._compare("==", other)


Number: TypeAlias = Lanes | float


def where(mask: Mask, chosen: Number, otherwise: Number) -> Lanes:
    template = Lanes(mask.builder, ir.VectorType(DOUBLE, mask.value.type.count)(None))
    values = (template.like(chosen).value, template.like(otherwise).value)
    return Lanes(mask.builder, mask.builder.select(mask.value, *values))


def minimum(x: Lanes, limit: Number) -> Lanes:
    """The smaller; `limit` where either is NaN."""
    return where(x < limit, x, limit)


def maximum(x: Lanes, limit: Number) -> Lanes:
    """The larger; `limit` where either is NaN."""
    return where(x > limit, x, limit)


def saturate(x: Lanes, limit: Number) -> Lanes:
    return minimum(maximum(x, -limit), limit)


def sqrt(x: Lanes) -> Lanes:
    return x._call("sqrt")


def copysign(x: Lanes, sign: Lanes) -> Lanes:
    return x._call("copysign", sign)


def multiply_add(x: Lanes, y: Number, z: Number) -> Lanes:
    """x y + z, fused where the processor can."""
    return x._call("fmuladd", y, z)


def fused(x: Lanes, y: Number, z: Number) -> Lanes:
    """x y + z with one rounding, even where that takes a library call."""
    return x._call("fma", y, z)


def polynomial(coefficients: Sequence[float], x: Lanes) -> Lanes:
    """Horner's rule; the constant term comes first."""
    total = x.like(coefficients[-1])
    for coefficient in reversed(coefficients[:-1]):
        total = multiply_add(total, x, coefficient)
    return total


def power_of_two(exponent: Lanes) -> Lanes:
    """2 to a whole power of at most 1023. Zero below the normal range."""
    builder, biased = exponent.builder, maximum(exponent, -_BIAS) + (ROUNDER + _BIAS)
    bits = builder.bitcast(biased.value, ir.VectorType(INT64, biased.value.type.count))
    shifted = builder.shl(bits, bits.type(_FRACTION_BITS))
    return Lanes(builder, builder.bitcast(shifted, biased.value.type))


def binary_exponent(x: Lanes) -> Lanes:
    """floor(log2 |x|), held to where both 2^e and 2^-e are normal."""
    builder = x.builder
    integers = ir.VectorType(INT64, x.value.type.count)
    field = builder.lshr(builder.bitcast(abs(x).value, integers), integers(_FRACTION_BITS))
    planted = builder.or_(field, builder.bitcast(x.like(ROUNDER).value, integers))
    exponent = Lanes(builder, builder.bitcast(planted, x.value.type)) - (ROUNDER + _BIAS)
    return saturate(exponent, _BIAS - 1)


def patch(mask: Mask, rare: Callable[[], Lanes], usual: Lanes) -> Lanes:
    """`where(mask, rare(), usual)`, with `rare` skipped at run time unless a lane needs it."""
    builder = mask.builder
    result = cgutils.alloca_once_value(builder, usual.value)
    with builder.if_then(mask.any(), likely=False):
        builder.store(where(mask, rare(), usual).value, result)
    return Lanes(builder, builder.load(result))


def spread(builder: ir.IRBuilder, scalar: ir.Value, width: int) -> Lanes:
    """One run-time double in every lane."""
    first = builder.insert_element(ir.VectorType(DOUBLE, width)(None), scalar, INT32(0))
    return Lanes(builder, builder.shuffle_vector(first, first, ir.VectorType(INT32, width)(None)))


def quadrature(
    integrand: Callable[[Lanes], Lanes],
    nodes: Sequence[float],
    weights: Sequence[float],
    like: Lanes,
) -> Lanes:
    """The weighted sum of an integrand, as a run-time loop so that its code stands once."""
    builder, width = like.builder, like.value.type.count
    columns = [
        cgutils.global_constant(
            builder, builder.module.get_unique_name("rule"), ir.ArrayType(DOUBLE, len(row))(list(row))
        )
        for row in (nodes, weights)
    ]
    total = cgutils.alloca_once_value(builder, like.like(0).value)
    with cgutils.for_range(builder, INT64(len(nodes))) as loop:
        node, weight = (
            spread(builder, builder.load(builder.gep(column, [INT64(0), loop.index])), width)
            for column in columns
        )
        term = integrand(node)
        builder.store(multiply_add(term, weight, Lanes(builder, builder.load(total))).value, total)
    return Lanes(builder, builder.load(total))
