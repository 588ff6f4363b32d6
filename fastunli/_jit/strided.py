"""Define the walk for any layout: every shape, stride, kind and mask."""

from typing import Any

from numba import types

from .blocks import BLOCK
from .compiler import helper, inlined
from .layout import AXES, MASK, PITCH, padded, read, walks
from .memory import address_of, call, item_size, pointer, stack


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
    flat, expected = True, layout[row + columns - 1]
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
    last, size, kind = columns - 1, item_size(buffer), layout[row + 1]
    length, stride, inward = layout[last], layout[row + last], row <= layout[0] * columns
    if _is_flat(layout, columns, row):
        length = position + count
    done, lost = 0, False
    while done < count:
        # Walk the last two axes by addition; divide only on leaving that plane.
        address = _locate(layout, columns, row, position + done)
        column, lines, hop = (position + done) % length, 1, 0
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
            done, column = done + run, 0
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
def _walk(real: Any, routine: int, layout: Any, columns: int, start: int, stop: int) -> int:
    inputs, operands, length = layout[0], layout[0] + layout[1], layout[columns - 1]
    masked = int(layout[columns + 1] == MASK)
    staging = stack(PITCH * operands, real)
    size, mask = item_size(staging), address_of(staging) if masked else 0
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
        in_one_line, uniform = position % length + count <= length, 0
        for operand in range(masked, operands):
            row, slot = (operand + 1) * columns, operand - masked
            address, stride = _locate(layout, columns, row, position), layout[row + columns - 1]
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
STRIDED = walks("sweep", _walk)
