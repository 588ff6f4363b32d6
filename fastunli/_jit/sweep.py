"""The one loop that walks arrays of any shape and strides, and feeds a vector routine.

Arrays are described by a *layout*, a C-ordered int64 table. Row 0 holds the numbers of
inputs and outputs, then the shape. Each further row is an operand, inputs first: its
address, its item size (8, or 4 for a float32 input), then its byte strides.
"""

from typing import Any

import numba
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from .codegen import BLOCK, GRANULE
from .compiler import helper
from .routine import Routine, call

AXES = 2  # the column where shape and strides begin
MAX_OPERANDS = 24


@intrinsic(prefer_literal=True)
def _stack(typing_context: Any, count: Any) -> Any:
    """Room for a constant number of 8-byte items on the stack."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return cgutils.alloca_once(
            builder, context.get_value_type(types.int64), count.literal_value
        )

    return types.CPointer(types.int64)(count), generate


@intrinsic
def _address(typing_context: Any, pointer: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.ptrtoint(values[0], context.get_value_type(types.int64))

    return types.int64(pointer), generate


@intrinsic
def _pointer(typing_context: Any, address: Any, kind: Any) -> Any:
    pointer = types.CPointer(kind.instance_type)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.inttoptr(values[0], context.get_value_type(pointer))

    return pointer(types.int64, kind), generate


@helper
def _locate(layout: Any, columns: int, row: int, position: int) -> Any:
    """The address of an operand's element at a flat position."""
    address = layout[row]
    for axis in range(columns - 1, AXES, -1):
        address += position % layout[axis] * layout[row + axis]
        position //= layout[axis]
    return address + position * layout[row + AXES]


@helper
def _is_flat(layout: Any, columns: int, row: int) -> bool:
    """Whether the last stride alone leads through the whole operand."""
    flat, expected = True, layout[row + columns - 1]
    for axis in range(columns - 1, AXES - 1, -1):
        flat &= layout[axis] == 1 or layout[row + axis] == expected
        expected *= layout[axis]
    return flat


@helper
def _transfer(
    layout: Any, columns: int, row: int, position: int, count: int, buffer: Any, inward: bool
) -> None:
    """Copy elements between an operand and a dense buffer."""
    last = columns - 1
    length, stride, single = layout[last], layout[row + last], layout[row + 1] == 4
    done = 0
    while done < count:
        # Walk the last two axes by addition; divide only on leaving that plane.
        address = _locate(layout, columns, row, position + done)
        column, lines, hop = (position + done) % length, 1, 0
        if last > AXES:
            lines = layout[last - 1] - (position + done) // length % layout[last - 1]
            hop = layout[row + last - 1] - length * stride
        while lines and done < count:
            stop = min(done + length - column, count)
            if single:
                for i in range(stop - done):
                    buffer[done + i] = _pointer(address + i * stride, types.float32)[0]
            elif inward:
                for i in range(stop - done):
                    buffer[done + i] = _pointer(address + i * stride, types.float64)[0]
            else:
                for i in range(stop - done):
                    _pointer(address + i * stride, types.float64)[0] = buffer[done + i]
            address += (stop - done) * stride + hop
            done, column = stop, 0
            lines -= 1


_STAGING, _HINTS = BLOCK * MAX_OPERANDS, 2 * MAX_OPERANDS


def _sweep(routine: int, table: int, columns: int, start: int, stop: int) -> int:
    """Evaluate flat positions start to stop. Returns whether any input was refused."""
    layout = _pointer(table, types.int64)
    inputs, operands, length = layout[0], layout[0] + layout[1], layout[columns - 1]
    addresses, staging = _stack(MAX_OPERANDS), _address(_stack(_STAGING))
    upcoming = _stack(_HINTS)
    # For an input that repeats one element, where the element now in its buffer came from.
    repeated = _stack(MAX_OPERANDS)
    for operand in range(operands):
        repeated[operand] = 0

    refused = 0
    for position in range(start, stop, BLOCK):
        count = min(BLOCK, stop - position)
        padded = (count + GRANULE - 1) // GRANULE * GRANULE
        in_one_line = position % length + count <= length
        for operand in range(operands):
            row = (operand + 1) * columns
            address, stride = _locate(layout, columns, row, position), layout[row + columns - 1]
            upcoming[2 * operand], upcoming[2 * operand + 1] = address + count * stride, stride
            regular = in_one_line or _is_flat(layout, columns, row)
            if regular and stride == 8 and layout[row + 1] == 8 and count == padded:
                addresses[operand] = address
                continue
            addresses[operand] = staging + 8 * BLOCK * operand
            source = address if regular and stride == 0 else 0
            if operand < inputs and not (source and source == repeated[operand]):
                buffer = _pointer(addresses[operand], types.float64)
                _transfer(layout, columns, row, position, count, buffer, operand < inputs)
                for spare in range(count, padded):
                    buffer[spare] = buffer[0]
                repeated[operand] = source

        refused |= call(routine, (addresses, upcoming, padded))

        for operand in range(inputs, operands):
            if addresses[operand] == staging + 8 * BLOCK * operand:
                buffer = _pointer(addresses[operand], types.float64)
                row = (operand + 1) * columns
                _transfer(layout, columns, row, position, count, buffer, operand < inputs)
    return refused


SWEEP = Routine("sweep", _sweep, numba.int64(*[numba.int64] * 5))
