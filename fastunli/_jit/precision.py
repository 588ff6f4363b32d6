"""Define the floating-point formats that a kernel can be traced in."""

import contextlib
import contextvars
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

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
