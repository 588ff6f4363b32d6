"""Arithmetic to 32 digits, on a number or a pack held as (head, tail), after Dekker and Knuth.

Each error is about 1e-32 of the operands, which is what backward stability asks for.
"""

from typing import Any

from .._jit.compiler import helper
from .._jit.packs import fused, multiply_add


@helper
def subtract(x: Any, y: Any) -> Any:
    rounded = x[0] - y[0]
    taken = x[0] - rounded
    tail = ((x[0] - (rounded + taken)) + (taken - y[0])) + (x[1] - y[1])
    head = rounded + tail
    return head, tail - (head - rounded)


@helper
def multiply(x: Any, y: Any) -> Any:
    head = x[0] * y[0]
    return head, multiply_add(x[0], y[1], multiply_add(x[1], y[0], fused(x[0], y[0], head * -1.0)))


@helper
def reciprocal(x: Any) -> Any:
    head = 1 / x[0]
    return head, (fused(-head, x[0], 1.0) - head * x[1]) * head
