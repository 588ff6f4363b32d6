"""Define the walk for the commonest layout, which compiles far sooner than the general one."""

from typing import Any

from numba import types

from .blocks import BLOCK
from .compiler import helper
from .layout import AXES, MASK, PITCH, padded, read, walks
from .memory import address_of, call, item_size, pointer, stack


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
def _walk(real: Any, routine: int, layout: Any, columns: int, start: int, stop: int) -> int:
    """Feed dense arrays to a vector routine: all the whole blocks at once, and then the rest.

    Only single numbers, and a last block that needs padding, go through the buffers.
    """
    inputs, operands = layout[0], layout[0] + layout[1]
    staging = stack(PITCH * operands, real)
    addresses, upcoming = stack(operands, types.int64), stack(2 * operands, types.int64)
    size, suspect, uniform = item_size(staging), 0, 0
    position = start
    while position < stop:
        count = stop - position
        if count > BLOCK:
            count -= count % BLOCK
        whole = padded(count, size)
        for operand in range(operands):
            row = (operand + 1) * columns
            stride, buffer = layout[row + AXES], address_of(staging) + size * PITCH * operand
            address = layout[row] + position * stride
            upcoming[2 * operand], upcoming[2 * operand + 1] = address + count * stride, stride
            addresses[operand] = address if stride and count == whole else buffer
            if operand < inputs and (count < whole if stride else position == start):
                staged, uniform = pointer(buffer, staging), uniform | (stride == 0) << operand
                suspect |= read(layout[row + 1], address, staged, 0)
                filler, taken = staged[0], count if stride else 0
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


DENSE = walks("dense_sweep", _walk)
