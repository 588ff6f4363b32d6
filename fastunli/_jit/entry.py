"""Build a built-in function that takes a small call from Python's objects to a formula.

It reads plain numbers and arrays as a C extension would, so a call costs a fraction of a
microsecond. For all else, and wherever an input may be invalid, it returns None and has
changed nothing: the general path then does the work, or words the error.
"""

import ctypes
import functools
import itertools
import math
import sys
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numba import types

from .compiler import helper
from .lanes import Precision
from .memory import address_of, call, pointer, stack
from .routine import Routine
from .walks import AXES, DOUBLES, INTEGERS, MOST_OPERANDS, SINGLES, is_dense

# In words of 8 bytes past the header.
HEADER = object.__basicsize__
TYPE = -1
LENGTH = 0
ITEMS = (tuple.__basicsize__ - HEADER) // 8
DATA, NDIM, SHAPE, STRIDES, DTYPE = 0, 1, 2, 3, 5
BYTE_ORDER = HEADER + 10  # in bytes, within a dtype
NATIVE = ord("=")


def _read(item: Any, offset: int, kind: Any = ctypes.c_int64) -> Any:
    """Read the value at `offset` bytes into an object; or None, if that is past its end."""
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


# Longer calls may be worth threads, and must hear Ctrl-C.
LONGEST_NS = 300_000
# Shorter calls keep the GIL: getting it back could take far longer than the work.
_BRIEF_NS = 10_000
_MOST_AXES = 6
# So many small calls are a loop. It will go on, or run again, and then finds the entry cached.
_WORTH_COMPILING = 200

_FUNCTIONS = (
    "PyObject_Vectorcall",
    "PyTuple_New",
    "PyLong_FromLongLong",
    "PyLong_AsLongLongAndOverflow",
    "PyFloat_FromDouble",
    "PyEval_SaveThread",
    "PyEval_RestoreThread",
    "Py_IncRef",
    "Py_DecRef",
)
_READABLE = (float, int, np.float64, np.float32, np.int64, np.ndarray)
_OBJECTS = (None, *_READABLE, np.empty)
_DTYPES = tuple(type(np.dtype(kind)) for kind in (np.float64, np.float32, np.int64))
# A formula's table holds the addresses of all those, then what `make` adds.
_CALL, _NEW_TUPLE, _NEW_INT, _AS_INT, _NEW_FLOAT, _UNLOCK, _LOCK, _KEEP, _DROP = range(9)
_NONE, _FLOAT, _INT, _FLOAT64, _FLOAT32, _INT64, _NDARRAY, _EMPTY = range(9, 17)
_OF_DOUBLES, _OF_SINGLES, _OF_INTEGERS = range(17, 20)
_RESULT_TYPE, _RESULT_KIND, _OUTPUTS, _MOST_ELEMENTS, _BRIEF_ELEMENTS = range(20, 25)
# Each is a slot, then the callable that fills it.
_SCALAR, _VECTOR, _DENSE, _STRIDED = range(25, 33, 2)


@helper
def _field(item: int, word: int) -> Any:
    return pointer(item + HEADER, types.int64)[word]


@helper
def _set_item(items: int, i: int, value: int) -> None:
    pointer(items + HEADER, types.int64)[ITEMS + i] = value


@helper
def _ndim(table: Any, item: int) -> int:
    if _field(item, TYPE) != table[_NDARRAY]:
        return 0
    return int(pointer(item + HEADER + 8 * NDIM, types.int32)[0])


@helper
def _declined(table: Any) -> Any:
    call(table[_KEEP], (table[_NONE],))
    return table[_NONE]


@helper
def _load(table: Any, routine: int) -> Any:
    """Return a routine's address, or 0 with an exception set."""
    slot = pointer(table[routine], types.int64)
    if not slot[0]:
        result = call(table[_CALL], (table[routine + 1], 0, 0, 0))
        call(table[_DROP], (result,))
        if not result:
            return 0
    return slot[0]


@helper
def _describe(table: Any, item: int, layout: Any, columns: int, row: int, spare: Any) -> bool:
    """Record an argument's address and strides, and broadcast its shape; False if unreadable."""
    kind = pointer(item + HEADER, types.int64)[TYPE]
    ndim = _ndim(table, item)
    layout[row], layout[row + 1] = item + HEADER, DOUBLES  # a number lies just past the header
    for axis in range(AXES, columns):
        layout[row + axis] = 0
    if kind == table[_FLOAT] or kind == table[_FLOAT64]:
        return True
    if kind == table[_FLOAT32] or kind == table[_INT64]:
        layout[row + 1] = SINGLES if kind == table[_FLOAT32] else INTEGERS
        return True
    if kind == table[_INT]:
        layout[row], layout[row + 1] = address_of(spare), INTEGERS
        value = call(table[_AS_INT], (item, spare))
        overflowed = pointer(layout[row], types.int32)[0]
        spare[0] = value
        return not overflowed
    if kind != table[_NDARRAY]:
        return False

    fields = pointer(item + HEADER, types.int64)
    of = pointer(fields[DTYPE] + HEADER, types.int64)[TYPE]
    if of != table[_OF_DOUBLES]:
        if of != table[_OF_SINGLES] and of != table[_OF_INTEGERS]:
            return False
        layout[row + 1] = SINGLES if of == table[_OF_SINGLES] else INTEGERS
    layout[row] = fields[DATA]
    previous = 1 << 62
    for axis in range(ndim):
        length = pointer(fields[SHAPE], types.int64)[axis]
        column = columns - ndim + axis
        if length != 1:
            stride = pointer(fields[STRIDES], types.int64)[axis]
            # NumPy gives a transposed input a transposed result, and so does the general path.
            if abs(stride) > previous or (layout[column] != 1 and layout[column] != length):
                return False
            layout[column], layout[row + column] = length, stride
            previous = abs(stride) if stride else previous
    return bool(pointer(fields[DTYPE] + BYTE_ORDER, types.uint8)[0] == NATIVE)


@helper
def _unpacked(table: Any, results: int) -> Any:
    """Return the only item of a tuple, or else the tuple."""
    if table[_OUTPUTS] > 1:
        return results
    only = _field(results, ITEMS)
    call(table[_KEEP], (only,))
    call(table[_DROP], (results,))
    return only


@helper
def _on_scalars(table: Any, layout: Any, inputs: int) -> Any:
    values = stack(MOST_OPERANDS, types.float64)
    for i in range(inputs):
        address, kind = layout[(AXES + 1) * (i + 1)], layout[(AXES + 1) * (i + 1) + 1]
        if kind == DOUBLES:
            values[i] = pointer(address, types.float64)[0]
        elif kind == SINGLES:
            values[i] = pointer(address, types.float32)[0]
        else:
            values[i] = pointer(address, types.int64)[0]
    routine = _load(table, _SCALAR)
    if not routine:
        return 0
    call(routine, (values, values))
    if math.isnan(values[0]):
        return _declined(table)

    results = call(table[_NEW_TUPLE], (table[_OUTPUTS],))
    argument = stack(1, types.int64)
    for i in range(table[_OUTPUTS] if results else 0):
        argument[0] = call(table[_NEW_FLOAT], (values[i],))
        result = call(table[_CALL], (table[_RESULT_TYPE], argument, 1, 0)) if argument[0] else 0
        call(table[_DROP], (argument[0],))
        if not result:
            call(table[_DROP], (results,))
            return 0
        _set_item(results, i, result)
    return _unpacked(table, results) if results else 0


@helper
def _new_arrays(table: Any, layout: Any, columns: int) -> Any:
    """Make a tuple of empty results, entered in the layout; or 0 with an exception set."""
    arguments = stack(2, types.int64)
    ndim = columns - AXES
    arguments[0], arguments[1] = call(table[_NEW_TUPLE], (ndim,)), table[_RESULT_TYPE]
    results = call(table[_NEW_TUPLE], (layout[1],))
    made = results if arguments[0] else 0
    for axis in range(ndim):
        if made:
            made = call(table[_NEW_INT], (layout[AXES + axis],))
            _set_item(arguments[0], axis, made)
    for i in range(layout[1]):
        made = call(table[_CALL], (table[_EMPTY], arguments, 2, 0)) if made else 0
        if made:
            _set_item(results, i, made)
            row = (1 + layout[0] + i) * columns
            fields = pointer(made + HEADER, types.int64)
            layout[row], layout[row + 1] = fields[DATA], table[_RESULT_KIND]
            for axis in range(ndim):
                layout[row + AXES + axis] = pointer(fields[STRIDES], types.int64)[axis]
    call(table[_DROP], (arguments[0],))
    if not made:
        call(table[_DROP], (results,))
    return results if made else 0


@helper
def _on_arrays(table: Any, layout: Any, columns: int) -> Any:
    size = 1.0
    for axis in range(AXES, columns):
        size *= layout[axis]
    if not 0 < size <= table[_MOST_ELEMENTS]:
        return _declined(table)
    vector = _load(table, _VECTOR)
    results = _new_arrays(table, layout, columns) if vector else 0
    if not results:
        return 0
    walk = _load(table, _DENSE if is_dense(layout, columns, table[_RESULT_KIND]) else _STRIDED)
    if not walk:
        call(table[_DROP], (results,))
        return 0
    thread = call(table[_UNLOCK], ()) if size > table[_BRIEF_ELEMENTS] else 0
    suspect = call(walk, (vector, layout, columns, 0, int(size)))
    if thread:
        call(table[_LOCK], (thread,))
    if suspect:
        call(table[_DROP], (results,))
        return _declined(table)
    return _unpacked(table, results)


def _enter(owner: int, arguments: int) -> Any:
    table = pointer(pointer(owner + HEADER, types.int64)[DATA], types.int64)
    inputs = pointer(arguments + HEADER, types.int64)[LENGTH]
    ndim = 0
    items = pointer(arguments + HEADER + 8 * ITEMS, types.int64)
    for i in range(inputs):
        ndim = max(ndim, _ndim(table, items[i]))
    if ndim > _MOST_AXES:
        return _declined(table)

    columns = AXES + max(ndim, 1)
    layout = stack((1 + MOST_OPERANDS) * (AXES + _MOST_AXES), types.int64)
    spares = address_of(stack(MOST_OPERANDS, types.int64))
    layout[0], layout[1] = inputs, table[_OUTPUTS]
    for axis in range(AXES, columns):
        layout[axis] = 1
    for i in range(inputs):
        spare = pointer(spares + 8 * i, types.int64)
        if not _describe(table, items[i], layout, columns, (i + 1) * columns, spare):
            return _declined(table)
    return _on_arrays(table, layout, columns) if ndim else _on_scalars(table, layout, inputs)


_ENTER = Routine("enter", _enter, types.int64(types.int64, types.int64))
_METH_O = 8
_KEPT_ALIVE: list[Any] = []
_small_calls = itertools.count()


def is_due(arguments: tuple[Any, ...], nanoseconds: float) -> bool:
    """Say whether enough small calls have come to repay compiling the built-in function."""
    most = LONGEST_NS / nanoseconds
    if not all(type(x) in _READABLE and getattr(x, "size", 1) <= most for x in arguments):
        return False
    earlier = next(_small_calls)
    return earlier >= _WORTH_COMPILING or (_ENTER.is_loaded() if earlier else _ENTER.is_cached())


def decline(arguments: tuple[Any, ...]) -> None:
    """Leave every call to the general path, which gives the same results."""


def make(
    precision: Precision, outputs: int, nanoseconds: float, routines: Sequence[Routine]
) -> Callable[[tuple[Any, ...]], Any]:
    """Make the built-in function that takes a formula's arguments, as one tuple, from Python.

    `routines` are the formula's scalar routine, its vector routine, and the two walks.
    """
    if not are_as_assumed(_FUNCTIONS):
        return decline
    api = ctypes.pythonapi
    loaders = [routine.load for routine in routines]
    table = [ctypes.cast(api[name], ctypes.c_void_p).value for name in _FUNCTIONS]
    table += map(id, (*_OBJECTS, *_DTYPES, precision.dtype.type))
    table += precision.dtype.itemsize, outputs
    table += int(LONGEST_NS / nanoseconds), int(_BRIEF_NS / nanoseconds)
    for routine, loader in zip(routines, loaders, strict=True):
        table += routine.slot, id(loader)

    name = ctypes.create_string_buffer(b"enter")
    method = (ctypes.c_int64 * 4)(ctypes.addressof(name), _ENTER.load(), _METH_O, 0)
    _KEPT_ALIVE.append((loaders, name, method))
    signature = ctypes.PYFUNCTYPE(ctypes.py_object, ctypes.c_void_p, *[ctypes.py_object] * 2)
    new_builtin = signature(("PyCFunction_NewEx", api))
    builtin: Callable[..., Any] = new_builtin(method, np.array(table, np.int64), __name__)
    return builtin
