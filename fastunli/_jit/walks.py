"""Define the *walks*: loops that feed arrays to a vector routine, block by block.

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
from .compiler import helper, inlined
from .lanes import DOUBLE, SINGLE, Precision
from .memory import address_of, call, item_size, pointer, stack
from .routine import Routine

AXES = 2  # the column where shape and strides begin
MOST_OPERANDS = 30
DOUBLES = 8
SINGLES = 4
INTEGERS = -8
MASK = 1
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
    """Copy an element. Return whether a double fell outside the buffer's range, and is NaN."""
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
    """Declare a walk's routine in each precision, by dtype.

    `loop` takes a zero of that precision, which tells numba the type, and then a walk's arguments.
    """

    def routine(precision: Precision) -> Routine:
        real = precision.dtype.type
        signature = types.int64(*[types.int64] * 5)

        def walk(vector: int, layout: int, columns: int, start: int, stop: int) -> int:
            return loop(real(0), vector, pointer(layout, types.int64), columns, start, stop)

        return Routine(name + precision.suffix, walk, signature, vectorise=True)

    return {precision.dtype: routine(precision) for precision in (DOUBLE, SINGLE)}


@helper
def is_dense(layout: Any, columns: int, size: int) -> bool:
    """Say whether there is one axis, on which each operand is one number or is contiguous.

    A contiguous one must have the routine's precision.
    """
    dense = columns == AXES + 1
    for operand in range(layout[0] + layout[1]):
        kind, stride = layout[(operand + 1) * columns + 1], layout[(operand + 1) * columns + AXES]
        single = stride == 0 and (operand < layout[0] or layout[AXES] == 1)
        dense &= kind != MASK and (single or stride == kind == size)
    return dense


@helper
def _dense_walk(real: Any, routine: int, layout: Any, columns: int, start: int, stop: int) -> int:
    """Feed dense arrays to a vector routine: all the whole blocks at once, and then the rest.

    Only single numbers, and a last block that needs padding, go through the buffers.
    """
    inputs = layout[0]
    operands = layout[0] + layout[1]
    staging = stack(PITCH * operands, real)
    addresses, upcoming = stack(operands, types.int64), stack(2 * operands, types.int64)
    size = item_size(staging)
    suspect = 0
    uniform = 0
    position = start
    while position < stop:
        count = stop - position
        if count > BLOCK:
            count -= count % BLOCK
        whole = padded(count, size)
        for operand in range(operands):
            row = (operand + 1) * columns
            stride = layout[row + AXES]
            buffer = address_of(staging) + size * PITCH * operand
            address = layout[row] + position * stride
            upcoming[2 * operand], upcoming[2 * operand + 1] = address + count * stride, stride
            addresses[operand] = address if stride and count == whole else buffer
            if operand < inputs and (count < whole if stride else position == start):
                staged = pointer(buffer, staging)
                uniform = uniform | (stride == 0) << operand
                suspect |= read(layout[row + 1], address, staged, 0)
                filler = staged[0]
                taken = count if stride else 0
                for i in range(taken):
                    staged[i] = pointer(address, staging)[i]
                for i in range(taken, whole if whole < BLOCK else BLOCK):
                    staged[i] = filler
        suspect |= call(routine, (addresses, upcoming, whole, uniform))
        for operand in range(inputs, operands if count < whole else 0):
            output = pointer(layout[(operand + 1) * columns] + position * size, staging)
            for i in range(count):
                output[i] = staging[PITCH * operand + i]
        position += count
    return suspect


DENSE = walks("dense_sweep", _dense_walk)


@helper
def _locate(layout: Any, columns: int, row: int, position: int) -> Any:
    """Find the address of an operand's element at a flat position."""
    address = layout[row]
    for axis in range(columns - 1, AXES, -1):
        address += position % layout[axis] * layout[row + axis]
        position //= layout[axis]
    return address + position * layout[row + AXES]


@helper
def _is_flat(layout: Any, columns: int, row: int) -> bool:
    """Say whether the last stride alone leads through the whole operand."""
    flat = True
    expected = layout[row + columns - 1]
    for axis in range(columns - 1, AXES - 1, -1):
        flat &= layout[axis] == 1 or layout[row + axis] == expected
        expected *= layout[axis]
    return flat


@inlined
def _write_line(address: int, stride: int, count: int, buffer: Any, mask: int) -> None:
    if mask:
        for i in range(count):
            if pointer(mask, buffer)[i]:
                pointer(address + i * stride, buffer)[0] = buffer[i]
    else:
        for i in range(count):
            pointer(address + i * stride, buffer)[0] = buffer[i]


@helper
def _transfer(
    layout: Any, columns: int, row: int, position: int, count: int, buffer: Any, mask: Any
) -> Any:
    """Copy an input to a dense buffer, or the buffer to an output where `mask`, if any, is set."""
    last = columns - 1
    size = item_size(buffer)
    kind = layout[row + 1]
    length = layout[last]
    stride = layout[row + last]
    inward = row <= layout[0] * columns
    if _is_flat(layout, columns, row):
        length = position + count
    done, lost = 0, False
    while done < count:
        # Walk the last two axes by addition; divide only on leaving that plane.
        address = _locate(layout, columns, row, position + done)
        column = (position + done) % length
        lines = 1
        hop = 0
        if last > AXES:
            lines = layout[last - 1] - (position + done) // length % layout[last - 1]
            hop = layout[row + last - 1] - length * stride
        while lines and done < count:
            run = min(length - column, count - done)
            part = pointer(address_of(buffer) + size * done, buffer)
            if inward:
                for i in range(run):
                    lost |= read(kind, address + i * stride, part, i)
            else:
                _write_line(address, stride, run, part, mask + size * done if mask else 0)
            address += run * stride + hop
            done = done + run
            column = 0
            lines -= 1
    return lost


@helper
def _gather_chosen(buffer: Any, mask: Any, count: int) -> None:
    kept = 0
    for i in range(count):
        buffer[kept] = buffer[i]
        kept += mask[i] != 0


@helper
def _spread_chosen(buffer: Any, mask: Any, count: int, chosen: int) -> None:
    for i in range(count - 1, -1, -1):
        chosen -= mask[i] != 0
        buffer[i] = buffer[chosen]


@helper
def _strided_walk(real: Any, routine: int, layout: Any, columns: int, start: int, stop: int) -> int:
    inputs = layout[0]
    operands = layout[0] + layout[1]
    length = layout[columns - 1]
    masked = int(layout[columns + 1] == MASK)
    staging = stack(PITCH * operands, real)
    size = item_size(staging)
    mask = address_of(staging) if masked else 0
    addresses, upcoming = stack(operands, types.int64), stack(2 * operands, types.int64)
    # For an input that repeats one element, where the element now in its buffer came from.
    repeated = stack(operands, types.int64)
    for operand in range(operands):
        repeated[operand] = 0

    suspect = 0
    for position in range(start, stop, BLOCK):
        count = chosen = min(BLOCK, stop - position)
        if masked:
            _transfer(layout, columns, columns, position, count, staging, 0)
            for i in range(count):
                chosen -= staging[i] == 0
            if not chosen:
                continue
        whole = padded(chosen, size)
        in_one_line = position % length + count <= length
        uniform = 0
        for operand in range(masked, operands):
            row, slot = (operand + 1) * columns, operand - masked
            address = _locate(layout, columns, row, position)
            stride = layout[row + columns - 1]
            upcoming[2 * slot], upcoming[2 * slot + 1] = address + count * stride, stride
            regular = in_one_line or _is_flat(layout, columns, row)
            if regular and stride == size == layout[row + 1] and count == chosen == whole:
                addresses[slot] = address
                continue
            addresses[slot] = address_of(staging) + size * PITCH * operand
            source = address if regular and stride == 0 else 0
            uniform |= (source != 0) << slot
            if operand < inputs and not (source and source == repeated[operand]):
                buffer = pointer(addresses[slot], staging)
                taken = 1 if source else count
                suspect |= _transfer(layout, columns, row, position, taken, buffer, 0)
                if chosen < taken:
                    _gather_chosen(buffer, staging, count)
                filler = buffer[0]
                for spare in range(min(taken, chosen), padded(count, size)):
                    buffer[spare] = filler
                repeated[operand] = source

        suspect |= call(routine, (addresses, upcoming, whole, uniform))

        for operand in range(inputs, operands):
            if addresses[operand - masked] == address_of(staging) + size * PITCH * operand:
                buffer = pointer(addresses[operand - masked], staging)
                if chosen < count:
                    _spread_chosen(buffer, staging, count, chosen)
                _transfer(layout, columns, (operand + 1) * columns, position, count, buffer, mask)
    return suspect


# Users' caches know this routine by its first name, "sweep".
STRIDED = walks("sweep", _strided_walk)
