"""Manage the memory that the methods work in.

It is raw: numba's arrays take far longer to compile.
"""

import math
from typing import Any, NamedTuple, Protocol, TypeAlias, TypeVar

from numba import types

from ..._jit.compiler import helper, inlined
from ..._jit.memory import address_of, call_python, pointer

Item = TypeVar("Item")


class Pointer(Protocol[Item]):
    def __getitem__(self, index: int, /) -> Item: ...

    def __setitem__(self, index: int, value: Item, /) -> None: ...


Reals: TypeAlias = Pointer[float]
Wholes: TypeAlias = Pointer[int]
# A block that serves one problem after another: its address, its size, and the bytes taken.
Arena: TypeAlias = Pointer[int]
_ADDRESS, _SIZE, _TAKEN = range(3)
ARENA_WORDS = 3
_ALIGNMENT = 64


class Stack(NamedTuple):
    """The arguments of a routine for stacks; see `routines.py`."""

    means: int
    mean_step: int
    spreads: int
    spread_step: int
    size: int
    values: int
    shares: int


@inlined
def _at(address: int, offset: int) -> Any:
    return pointer(address + 8 * offset if address else 0, types.float64)


@inlined
def problem_of(stack: Stack, i: int) -> tuple[Reals, Reals, Reals, Reals]:
    """Return one problem's mean and spread; and where its value and shares go, or null."""
    given = _at(stack.means, i * stack.mean_step), _at(stack.spreads, i * stack.spread_step)
    return given[0], given[1], _at(stack.values, i), _at(stack.shares, i * stack.size)


@inlined
def is_wanted(target: Reals) -> bool:
    return bool(address_of(target))


@inlined
def is_solved(value: Reals, shares: Reals) -> bool:
    """Say whether `in_blocks` left a full result: not NaN, nor a small EVPI with a minus sign."""
    return (value[0] if is_wanted(value) else shares[0]) >= 0


@helper
def give_nan(value: Reals, shares: Reals, size: int) -> None:
    if is_wanted(value):
        value[0] = math.nan
    for i in range(size if is_wanted(shares) else 0):
        shares[i] = math.nan


@inlined
def open_arena(arena: Arena) -> None:
    arena[_ADDRESS] = arena[_SIZE] = 0


@inlined
def second_arena(arenas: Arena) -> Any:
    """Return the second of two arenas: a routine's, beside that of the methods that it calls."""
    return pointer(address_of(arenas) + 8 * ARENA_WORDS, types.int64)


@inlined
def close_arena(arena: Arena) -> None:
    call_python("PyMem_RawFree", (arena[_ADDRESS],))


@helper
def reserve(arena: Arena, words: int) -> bool:
    """Forget what was taken, and make room for so many words, in up to 32 pieces."""
    needed = 8 * words + 33 * _ALIGNMENT
    if needed > arena[_SIZE]:
        close_arena(arena)
        arena[_ADDRESS] = call_python("PyMem_RawMalloc", (needed,))
        arena[_SIZE] = needed if arena[_ADDRESS] else 0
    arena[_TAKEN] = -arena[_ADDRESS] % _ALIGNMENT
    return arena[_ADDRESS] != 0


@inlined
def _take(arena: Arena, words: int) -> int:
    address = arena[_ADDRESS] + arena[_TAKEN]
    arena[_TAKEN] += (8 * words + _ALIGNMENT - 1) & -_ALIGNMENT
    return address


@inlined
def reals(arena: Arena, count: int) -> Any:
    return pointer(_take(arena, count), types.float64)


@inlined
def singles(arena: Arena, count: int) -> Any:
    return pointer(_take(arena, (count + 1) // 2), types.float32)


@inlined
def wholes(arena: Arena, count: int) -> Any:
    return pointer(_take(arena, count), types.int64)
