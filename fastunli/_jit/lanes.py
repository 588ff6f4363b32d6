"""Define the little language that kernels are written in, and the precisions it is traced in.

A kernel is a Python function of `Lanes`. It runs once, and each operation records a node
in a graph, from which both the scalar and the SIMD code are made. The two therefore
round alike. Python loops over coefficient tables unroll, and what no result uses is dropped.
"""

from __future__ import annotations

import contextlib
import contextvars
import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from llvmlite import ir
from numba import types


class Precision(NamedTuple):
    """An IEEE 754 binary format, as NumPy, numba and LLVM name it."""

    suffix: str  # of the routines' names
    dtype: np.dtype[Any]
    numba: Any
    llvm: Any
    fraction_bits: int
    bias: int

    @property
    def rounder(self) -> float:
        """The constant whose addition rounds to an integer, and leaves that in the low bits."""
        return 1.5 * 2.0**self.fraction_bits

    @property
    def least_normal(self) -> float:
        return 2.0 ** (1 - self.bias)

    @property
    def largest(self) -> float:
        return (2 - 2.0**-self.fraction_bits) * 2.0**self.bias

    def emit_rounding(self, builder: ir.IRBuilder, double: ir.Value) -> ir.Value:
        """Emit a double's rounding to this format; or NaN, if it overflows or loses digits.

        Only underflow counts as a loss of digits.
        """
        if double.type == self.llvm:
            return double
        rounded = builder.fptrunc(double, self.llvm)
        size = builder.call(builder.module.declare_intrinsic("llvm.fabs", [self.llvm]), [rounded])
        outside = builder.or_(
            builder.fcmp_ordered("<", size, self.llvm(self.least_normal)),
            builder.fcmp_ordered(">", size, self.llvm(self.largest)),
        )
        changed = builder.fcmp_ordered("!=", builder.fpext(rounded, double.type), double)
        return builder.select(builder.and_(outside, changed), self.llvm(math.nan), rounded)


DOUBLE = Precision("", np.dtype(np.float64), types.float64, ir.DoubleType(), 52, 1023)
SINGLE = Precision("_single", np.dtype(np.float32), types.float32, ir.FloatType(), 23, 127)

_ACTIVE = contextvars.ContextVar("precision", default=DOUBLE)


def active() -> Precision:
    """Return the precision of the trace under way."""
    return _ACTIVE.get()


@contextlib.contextmanager
def tracing(precision: Precision) -> Iterator[None]:
    token = _ACTIVE.set(precision)
    try:
        yield
    finally:
        _ACTIVE.reset(token)


_serials = itertools.count()
# Whether the trace under way is for one element at a time.
ALONE = contextvars.ContextVar("alone", default=False)


class Node:
    """An operation on earlier nodes. Code comes out in the order that nodes were made."""

    def __init__(self, operation: str, *operands: Node | float, detail: Any = None) -> None:
        self.operation, self.detail = operation, detail
        self.operands: list[Node] = [x if isinstance(x, Node) else constant(x) for x in operands]
        self.serial = next(_serials)

    @property
    def usual_operands(self) -> list[Node]:
        """The operands that are always computed: all but a side that a branch may skip."""
        return self.operands[:2] if self.operation in ("patch", "only_if") else self.operands

    def __bool__(self) -> bool:
        raise TypeError("lanes can disagree: use where() or patch(), not 'if'")


class Mask(Node):
    """One truth value for each element."""

    def __and__(self, other: Mask) -> Mask:
        return Mask("and_", self, other)

    def __or__(self, other: Mask) -> Mask:
        return Mask("or_", self, other)

    def __xor__(self, other: Mask) -> Mask:
        return Mask("xor", self, other)

    def __invert__(self) -> Mask:
        return Mask("not_", self)


class Lanes(Node):
    """One number for each element."""

    def __add__(self, other: Number) -> Lanes:
        return Lanes("fadd", self, other)

    def __sub__(self, other: Number) -> Lanes:
        return Lanes("fsub", self, other)

    def __mul__(self, other: Number) -> Lanes:
        return Lanes("fmul", self, other)

    def __truediv__(self, other: Number) -> Lanes:
        return Lanes("fdiv", self, other)

    __radd__ = __add__
    __rmul__ = __mul__

    def __rsub__(self, other: float) -> Lanes:
        return Lanes("fsub", other, self)

    def __rtruediv__(self, other: float) -> Lanes:
        return Lanes("fdiv", other, self)

    def __neg__(self) -> Lanes:
        return Lanes("fneg", self)

    def __abs__(self) -> Lanes:
        return Lanes("intrinsic", self, detail="fabs")

    def __lt__(self, other: Number) -> Mask:
        return Mask("compare", self, other, detail="<")

    def __le__(self, other: Number) -> Mask:
        return Mask("compare", self, other, detail="<=")

    def __gt__(self, other: Number) -> Mask:
        return Mask("compare", self, other, detail=">")

    def __ge__(self, other: Number) -> Mask:
        return Mask("compare", self, other, detail=">=")

    def equals(self, other: Number) -> Mask:
        return Mask("compare", self, other, detail="==")


Number: TypeAlias = Lanes | float


def constant(value: float) -> Lanes:
    return Lanes("constant", detail=float(value))


def where(mask: Mask, chosen: Number, otherwise: Number) -> Lanes:
    return Lanes("select", mask, chosen, otherwise)


def patch(mask: Mask, rare: Lanes, usual: Lanes) -> Lanes:
    """Select as `where` does, but skip the work for `rare` unless some lane needs it.

    Passed straight to `stage`, it collects a block's rare lanes, and works on those alone.
    """
    return Lanes("patch", mask, usual, rare)


def only_if(mask: Mask, values: Sequence[Lanes]) -> list[Lanes]:
    """Give `values` where the mask holds, and 0 elsewhere. Skip them if no lane needs them."""
    nodes = [Lanes("only_if", mask, 0, value) for value in values]
    for node in nodes:
        node.detail = nodes
    return list(nodes)


class Fork(NamedTuple):
    """A kernel's result by two paths, of which each element takes only one.

    Make the mask after at least one stage. Both paths may use the stages before it.
    """

    applies: Mask
    shortcut: Lanes | Sequence[Lanes]  # where the mask holds
    general: Lanes | Sequence[Lanes]


def stage(*values: Lanes, width: int) -> list[Lanes]:
    """Return the same values, computed together in a loop of their own over a block of elements.

    One long loop would spill registers and wait on each link of its dependency chains.
    Short loops, each working on several registers at once, keep the arithmetic units full: on as
    many as hold `width` doubles, from 1 to 4, or with AVX-512 from 2. Results do not depend on the
    stages or their widths.
    """
    group = (next(_serials), width)
    kept = {value: Lanes("stage", value, detail=group) for value in values}  # each only once
    return [kept[value] for value in values]


def packed(values: Sequence[Lanes]) -> list[Lanes]:
    """Return up to four values that will be treated alike. Scalar code joins them in one vector."""
    return [Lanes("pack", *values)] if ALONE.get() else list(values)


def unpacked(values: Sequence[Lanes], count: int) -> list[Lanes]:
    """Undo `packed`: split `values` into `count` results."""
    return [Lanes("lane", *values, detail=i) for i in range(count)] if ALONE.get() else list(values)


def abreast(
    function: Callable[..., Sequence[Lanes]], *cases: Sequence[Lanes]
) -> list[Sequence[Lanes]]:
    """Compute `function(*case)` for each case. They are `packed` in fours."""
    if len(cases) > 4:
        return abreast(function, *cases[:4]) + abreast(function, *cases[4:])
    arguments = list(map(packed, zip(*cases, strict=True)))
    token = ALONE.set(False)  # the lanes are taken, so the function must not pack again
    try:
        results = list(map(function, *arguments))
    finally:
        ALONE.reset(token)
    return list(zip(*(unpacked(x, len(cases)) for x in zip(*results, strict=True)), strict=True))


def minimum(x: Lanes, limit: Number) -> Lanes:
    """Return the smaller; or `limit`, where either is NaN."""
    return where(x < limit, x, limit)


def maximum(x: Lanes, limit: Number) -> Lanes:
    """Return the larger; or `limit`, where either is NaN."""
    return where(x > limit, x, limit)


def saturate(x: Lanes, limit: Number) -> Lanes:
    return minimum(maximum(x, -limit), limit)


def sqrt(x: Lanes) -> Lanes:
    return Lanes("intrinsic", x, detail="sqrt")


def copysign(x: Lanes, sign: Lanes) -> Lanes:
    return Lanes("intrinsic", x, sign, detail="copysign")


def has_plus_sign(x: Lanes) -> Mask:
    """Read the sign bit, which tells the zeros apart. A selection on it needs no comparison."""
    return ~Mask("sign_bit", x)


def multiply_add(x: Number, y: Number, z: Number) -> Lanes:
    """Compute x y + z, fused where the processor can."""
    return Lanes("intrinsic", x, y, z, detail="fmuladd")


def fused(x: Number, y: Number, z: Number) -> Lanes:
    """Compute x y + z with one rounding, even where that takes a library call."""
    return Lanes("intrinsic", x, y, z, detail="fma")


def polynomials(*problems: tuple[Sequence[float], Lanes]) -> list[Lanes]:
    """Apply Horner's rule to each (coefficients, x), in step. The constant term comes first."""
    totals = [constant(coefficients[-1]) for coefficients, _ in problems]
    for power in reversed(range(max(len(coefficients) for coefficients, _ in problems) - 1)):
        for i, (coefficients, x) in enumerate(problems):
            if power < len(coefficients) - 1:
                totals[i] = multiply_add(totals[i], x, coefficients[power])
    return totals


def sum_of_ratios(ratios: Sequence[tuple[Lanes, Lanes]]) -> Lanes:
    """Add ratios over a common denominator, because one division costs a dozen products."""
    (numerator, denominator), *others = ratios
    for above, below in others:
        numerator = multiply_add(numerator, below, above * denominator)
        denominator *= below
    return numerator / denominator


def inverse_root(x: Lanes) -> Lanes:
    """Compute 1 / sqrt(x) without the divider: to 1e-15 in doubles, and 1e-5 in singles.

    x must be a normal number.
    Halving the bits gives a guess y within 3.5%. With e = 1 - x y^2 the answer is y / sqrt(1 - e).
    """
    root = Lanes("guess_inverse_root", x)
    series = (1 / 2, 3 / 8, 5 / 16)
    for terms in (series, series[:2])[: 2 if active().fraction_bits > 23 else 1]:
        miss = multiply_add(-(x * root), root, 1)
        root = multiply_add(root * miss, polynomials((terms, miss))[0], root)
    return root


def from_field(field: Lanes) -> Lanes:
    """Build 2^k from `field`, which is k plus the format's bias and its `rounder`.

    The least field, that of `rounder` alone, gives zero.
    """
    return Lanes("low_bits_to_exponent", field)


def power_of_two(exponent: Lanes) -> Lanes:
    """Raise 2 to a whole power, from -bias, which gives zero, up to +bias."""
    return from_field(exponent + (active().rounder + active().bias))


def binary_exponent(x: Lanes) -> Lanes:
    """Compute floor(log2 x), held to where both 2^e and 2^-e are normal."""
    precision = active()
    held = minimum(maximum(x, precision.least_normal), 1 / precision.least_normal)
    field = Lanes("exponent_to_low_bits", held, precision.rounder)
    return field - (precision.rounder + precision.bias)
