"""Find the sets of strategies that can tie, and each one's lead over the others.

A set is a bit mask.
"""

from typing import NamedTuple

from numba import types

from ..._jit.compiler import helper, inlined
from ..._jit.memory import address_of, pointer, trailing_zeros
from ..._jit.packs import root, squared, store
from .extended import LANES, Table, entries, entry, multiply, put_all, reciprocal, subtract
from .storage import Arena, Reals, Wholes, reals, wholes

MOST_CONTENDERS = 62
# A tie this far from the mean, in squared standard deviations, has no weight; nor has any
# larger set's. That is what makes a low rank cheap: larger sets cannot tie.
_REMOTE = 70.0


class Sets(NamedTuple):
    most: int
    width: int
    mask: Wholes
    leads: Reals  # a row of `width` for each set
    first: Wholes  # of the sets of each size, or -1
    next: Wholes  # of the same size, or -1
    lookup: Wholes  # a hash table of positions, or -1, twice as long as `most`


@inlined
def _width(count: int) -> int:
    return (count + LANES - 1) & -LANES


@inlined
def _table_words(count: int) -> int:
    """Count the words of memory that a table needs.

    A table has the rows of a covariance, then one of variances, then one of means.
    """
    return 2 * (count + 2) * _width(count)


@inlined
def words_for_sets(count: int, most: int) -> int:
    """Count the words of memory for `new_sets`, `find_sets` and two tables."""
    return most * (4 + _width(count)) + 4 * count + (count + 2) * _table_words(count)


@helper
def new_table(count: int, arena: Arena) -> Table:
    cells = reals(arena, _table_words(count))
    for at in range(_table_words(count)):
        cells[at] = 0
    return Table(cells, _width(count))


@helper
def new_sets(count: int, most: int, arena: Arena) -> Sets:
    mask, leads = wholes(arena, most), reals(arena, most * _width(count))
    first, lookup = wholes(arena, count), wholes(arena, 2 * most)
    for depth in range(count):
        first[depth] = -1
    for slot in range(2 * most):
        lookup[slot] = -1
    return Sets(most, _width(count), mask, leads, first, wholes(arena, most), lookup)


@inlined
def _slot(sets: Sets, mask: int) -> int:
    """Find where a set is in the lookup, or would go.

    Those of up to 17 strategies never collide.
    """
    wrap = 2 * sets.most - 1
    slot = (mask + ((mask >> 17) * 0x2545F4914F6CDD1D >> 16)) & wrap
    while sets.lookup[slot] >= 0 and sets.mask[sets.lookup[slot]] != mask:
        slot = (slot + 1) & wrap
    return slot


@inlined
def find(sets: Sets, mask: int) -> int:
    """Return a set's position, or -1 if it is out of reach."""
    return sets.lookup[_slot(sets, mask)]


@inlined
def _start_from(moments: Table, count: int, base: int, state: Table) -> None:
    """Find the moments of each strategy's lag behind `base`."""
    own, level = entry(moments, base, base), entry(moments, count + 1, base)
    for at in range(0, count, LANES):
        shared = entries(moments, base, at)
        common = subtract(shared, own)
        put_all(state, count, at, subtract(subtract(entries(moments, count, at), shared), common))
        put_all(state, count + 1, at, subtract(level, entries(moments, count + 1, at)))
        for row in range(base + 1, count):
            apart = subtract(entries(moments, row, at), entry(moments, base, row))
            put_all(state, row, at, subtract(apart, common))


@inlined
def _given_tie(before: Table, count: int, joining: int, later: int, after: Table) -> None:
    """Condition on one more tie. Only the rows in the mask `later` can be needed again."""
    inverse = reciprocal(entry(before, count, joining))
    for at in range(0, count, LANES):
        shared = entries(before, joining, at)
        slope = multiply(shared, inverse)
        put_all(after, count, at, subtract(entries(before, count, at), multiply(slope, shared)))
        lead = multiply(slope, entry(before, count + 1, joining))
        put_all(after, count + 1, at, subtract(entries(before, count + 1, at), lead))
        for row in range(joining + 1, count):
            if later >> row & 1:
                explained = multiply(slope, entry(before, joining, row))
                put_all(after, row, at, subtract(entries(before, row, at), explained))


@inlined
def _within_reach(state: Table, count: int, candidates: int, distance: float) -> int:
    """Find the strategies that can join a tie so far from the mean.

    On the squares, not to wait for the roots.
    """
    near = 0
    while candidates:
        j = trailing_zeros(candidates)
        lag, variance = entry(state, count + 1, j)[0], entry(state, count, j)[0]
        near |= 1 << j if lag * lag < (_REMOTE - distance) * variance else 0
        candidates ^= 1 << j
    return near


@inlined
def _state(states: Reals, count: int, depth: int) -> Table:
    """Return the lags, given the ties of the set at that depth."""
    cells = pointer(address_of(states) + 8 * depth * _table_words(count), types.float64)
    return Table(cells, _width(count))


@helper
def find_sets(moments: Table, count: int, sets: Sets, arena: Arena) -> bool:
    """Record each set within reach, with its leads. Returns False if there are too many.

    Sets grow depth first, in increasing order of members. For each depth, the path holds its
    set, the strategies yet to be tried with it, and its squared distance from the mean.
    """
    states, found = reals(arena, count * _table_words(count)), 0
    parents, untried, distances = wholes(arena, count), wholes(arena, count), reals(arena, count)
    for base in range(count):
        _start_from(moments, count, base, _state(states, count, 0))
        depth, mask, later, distances[0] = 0, 1 << base, (1 << count) - (2 << base), 0.0
        while depth >= 0:
            if found == sets.most:
                return False
            state, sets.lookup[_slot(sets, mask)] = _state(states, count, depth), found
            sets.mask[found], sets.next[found], sets.first[depth] = mask, sets.first[depth], found
            for at in range(0, count, LANES):
                lags, variances = entries(state, count + 1, at)[0], entries(state, count, at)[0]
                store(sets.leads, found * sets.width + at, lags / root(variances))
            untried[depth] = _within_reach(state, count, later, distances[depth])
            parents[depth], found = found, found + 1

            while depth >= 0 and not untried[depth]:
                depth -= 1
            if depth >= 0:
                parent, joining = parents[depth], trailing_zeros(untried[depth])
                untried[depth] = later = untried[depth] ^ 1 << joining
                if depth + 2 < count:  # the set of all has nobody left to lead
                    before, after = _state(states, count, depth), _state(states, count, depth + 1)
                    _given_tie(before, count, joining, later, after)
                lead = sets.leads[parent * sets.width + joining]
                distances[depth + 1] = distances[depth] + squared(lead)
                depth, mask = depth + 1, sets.mask[parent] | 1 << joining
    return True
