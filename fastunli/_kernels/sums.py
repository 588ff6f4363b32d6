"""Declare the compiled sums over draws. Each compiles when a call first needs it.

Every argument is an int64: a count, or the address of an array that the caller keeps alive.
"""

from typing import Any

import numpy as np
from numba import types
from numpy.typing import NDArray

from .._jit.routine import Routine

# The routines copy a block of draws at a time into scratch rows, which stay in the first cache.
# A row's pitch has one spare cache line, which keeps the rows out of each other's cache sets.
BLOCK = 1024
PITCH = 1024 + 8
# Products need a row for every variable, so theirs are shorter.
SHORT_BLOCK = 256
SHORT_PITCH = 256 + 8
PACK = 8  # how many draws `apply_rules` takes at a time


def _routine(module: str, name: str, arguments: int) -> Routine:
    return Routine(name, f"{__package__}.{module}:{name}", types.void(*[types.int64] * arguments))


SCATTER = _routine("scatter", "sum_products", 11)
DIRECT = _routine("gains", "sum_gains", 9)
ENVELOPE = _routine("gains", "walk_envelopes", 11)
RULES = _routine("gains", "apply_rules", 11)


def addresses(array: NDArray[Any]) -> NDArray[np.int64]:
    """Return the address at which each row begins. A row runs along the last axis."""
    *outer, (rows, step) = zip(array.shape[:-1], array.strides, strict=False)
    start = array.ctypes.data
    found = np.array([start + row * step for row in range(rows)], np.int64)
    for length, stride in reversed(outer):
        found = np.add.outer(np.arange(length, dtype=np.int64) * stride, found)
    return found


def scratch(length: int) -> tuple[NDArray[np.float64], int]:
    """Allocate `length` zeros, and return the array and its first whole cache line's address."""
    room = np.zeros(length + 8)
    return room, -(-room.ctypes.data // 64) * 64
