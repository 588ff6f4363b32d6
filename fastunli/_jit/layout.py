"""Describe arrays to a *walk*: the loop that feeds them to a vector routine, block by block.

A *layout* is a C-ordered int64 table. Row 0 holds the numbers of inputs and outputs, then the
shape. Each further row is an operand, inputs first: its address, its kind (see `KINDS`), then its
byte strides. A first input of kind `MASK` is not passed on, but picks the elements to compute.
Outputs have the precision of the routine.

A walk evaluates flat positions from start to stop, and returns 0 only if every input was valid:

    suspect = walk(vector_routine, layout, columns, start, stop)
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic

from .blocks import BLOCK, GRANULE_BYTES
from .compiler import inlined
from .memory import item_size, pointer
from .precision import DOUBLE, SINGLE, Precision
from .routine import Routine

AXES = 2  # the column where shape and strides begin
MOST_OPERANDS = 24
DOUBLES, SINGLES, INTEGERS, MASK = 8, 4, -8, 1
KINDS = {np.dtype(np.float64): DOUBLES, np.dtype(np.float32): SINGLES, np.dtype(np.int64): INTEGERS}
# Of the buffers for a block. One spare cache line keeps neighbours out of each other's cache sets.
PITCH = BLOCK + 16


@intrinsic
def _rounded(typing_context: Any, value: Any, buffer: Any) -> Any:
    precision = DOUBLE if buffer.dtype == types.float64 else SINGLE

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return precision.emit_rounding(builder, values[0])

    return buffer.dtype(value, buffer), generate


@inlined
def read(kind: int, address: int, buffer: Any, at: int) -> Any:
    """Copy an element. Returns whether it was a double outside the buffer's range, and is NaN."""
    if kind == DOUBLES:
        value = pointer(address, types.float64)[0]
        buffer[at] = rounded = _rounded(value, buffer)
        return item_size(buffer) == SINGLES and math.isnan(rounded) > math.isnan(value)
    if kind == SINGLES:
        buffer[at] = pointer(address, types.float32)[0]
    elif kind == INTEGERS:
        buffer[at] = np.float64(pointer(address, types.int64)[0])
    else:
        buffer[at] = pointer(address, types.uint8)[0]
    return False


@inlined
def padded(count: int, size: int) -> int:
    """Round a count of elements up. The vector routines take whole granules of elements."""
    return (count + GRANULE_BYTES // size - 1) & -(GRANULE_BYTES // size)


def walks(name: str, loop: Callable[..., int]) -> dict[np.dtype[Any], Routine]:
    """Declare a walk in each precision.

    The helper `loop` takes a number of that, then a walk's arguments.
    """

    def routine(precision: Precision) -> Routine:
        real, signature = precision.dtype.type, types.int64(*[types.int64] * 5)

        def walk(vector: int, layout: int, columns: int, start: int, stop: int) -> int:
            return loop(real(0), vector, pointer(layout, types.int64), columns, start, stop)

        return Routine(name + precision.suffix, walk, signature, vectorise=True)

    return {precision.dtype: routine(precision) for precision in (DOUBLE, SINGLE)}
