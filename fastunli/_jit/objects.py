"""Say where CPython's and NumPy's objects keep their fields, and check that they do so here."""

import ctypes
import functools
import sys
from typing import Any

import numpy as np

# In words of 8 bytes past the header.
HEADER = object.__basicsize__
TYPE, LENGTH = -1, 0
ITEMS = (tuple.__basicsize__ - HEADER) // 8
DATA, NDIM, SHAPE, STRIDES, DTYPE = 0, 1, 2, 3, 5
BYTE_ORDER = HEADER + 10  # in bytes, within a dtype
NATIVE = ord("=")


def _read(item: Any, offset: int, kind: Any = ctypes.c_int64) -> Any:
    """Read what lies so many bytes into an object; or None, if that is outside it."""
    size = type(item).__basicsize__ + (8 * len(item) if isinstance(item, tuple) else 0)
    inside = 0 <= offset <= size - ctypes.sizeof(kind)
    return kind.from_address(id(item) + offset).value if inside else None


def _word(item: Any, word: int, kind: Any = ctypes.c_int64) -> Any:
    return _read(item, HEADER + 8 * word, kind)


def _array_is_as_assumed(array: np.ndarray) -> bool:
    found = _word(array, DATA), _word(array, NDIM, ctypes.c_int32), _word(array, DTYPE)
    if found != (array.ctypes.data, array.ndim, id(array.dtype)):
        return False
    if _read(array.dtype, BYTE_ORDER, ctypes.c_uint8) != (
        NATIVE if array.dtype.isnative else ord(array.dtype.byteorder)
    ):
        return False
    # The strides follow the shape in one block. Two words that say so are safe to follow.
    shape, strides = _word(array, SHAPE), _word(array, STRIDES)
    if not shape or strides != shape + 8 * array.ndim:
        return False
    block = (ctypes.c_int64 * (2 * array.ndim)).from_address(shape)
    return tuple(block) == (*array.shape, *array.strides)


@functools.cache
def are_as_assumed(functions: tuple[str, ...]) -> bool:
    """Say whether sample objects have each field where we read it, and Python these functions."""
    if sys.implementation.name != "cpython" or ctypes.sizeof(ctypes.c_void_p) != 8:
        return False
    numbers = [
        (0.1, ctypes.c_double),
        (np.float64(0.2), ctypes.c_double),
        (np.float32(0.3), ctypes.c_float),
        (np.int64(-4 << 40), ctypes.c_int64),
    ]
    kinds = np.float64, np.float32, np.int64, np.dtype(np.float64).newbyteorder()
    arrays = [np.empty((3, 5, 14), kind)[::-1, 1:, ::2] for kind in kinds]
    items = (*(x for x, _ in numbers), *arrays, *(x.dtype for x in arrays), 5)
    return (
        all(hasattr(ctypes.pythonapi, name) for name in functions)
        and all(_word(x, TYPE) == id(type(x)) for x in items)
        and _word(items, LENGTH) == len(items)
        and all(_word(items, ITEMS + i) == id(x) for i, x in enumerate(items))
        and all(_word(x, 0, kind) == x for x, kind in numbers)
        and all(map(_array_is_as_assumed, arrays))
    )
