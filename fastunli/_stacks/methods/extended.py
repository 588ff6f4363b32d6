"""Do arithmetic to 32 digits, on a number or a pack held as (head, tail), after Dekker and Knuth.

Each error is about 1e-32 of the operands, which is what backward stability asks for.
"""

from typing import NamedTuple, TypeAlias

from ..._jit.compiler import helper, inlined
from ..._jit.packs import Vector, fused, load, multiply_add, store
from .storage import Reals

Extended: TypeAlias = tuple[Vector, Vector]  # or a pair of numbers

LANES = 8


class Table(NamedTuple):
    """A matrix of numbers held to 32 digits.

    Each row holds `width` heads, then as many tails. The width is a multiple of LANES.
    """

    cells: Reals
    width: int


@helper
def subtract(x: Extended, y: Extended) -> Extended:
    rounded = x[0] - y[0]
    taken = x[0] - rounded
    tail = ((x[0] - (rounded + taken)) + (taken - y[0])) + (x[1] - y[1])
    head = rounded + tail
    return head, tail - (head - rounded)


@helper
def multiply(x: Extended, y: Extended) -> Extended:
    head = x[0] * y[0]
    return head, multiply_add(x[0], y[1], multiply_add(x[1], y[0], fused(x[0], y[0], head * -1.0)))


@helper
def reciprocal(x: tuple[float, float]) -> tuple[float, float]:
    head = 1 / x[0]
    return head, (fused(-head, x[0], 1.0) - head * x[1]) * head


@inlined
def entry(table: Table, row: int, column: int) -> tuple[float, float]:
    at = 2 * row * table.width + column
    return table.cells[at], table.cells[at + table.width]


@inlined
def put(table: Table, row: int, column: int, value: tuple[float, float]) -> None:
    at = 2 * row * table.width + column
    table.cells[at], table.cells[at + table.width] = value


@inlined
def entries(table: Table, row: int, column: int) -> Extended:
    """Load a pack of entries, from this column on."""
    at = 2 * row * table.width + column
    return load(table.cells, at, LANES), load(table.cells, at + table.width, LANES)


@inlined
def put_all(table: Table, row: int, column: int, value: Extended) -> None:
    at = 2 * row * table.width + column
    store(table.cells, at, value[0])
    store(table.cells, at + table.width, value[1])
