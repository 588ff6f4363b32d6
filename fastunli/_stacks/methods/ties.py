"""Solve any covariance, by a recursion over the sets of strategies that tie.

Strategies *tie* where their net benefits are equal. Multiply the means by t >= 1. Let b(S, j) be
the lead of the set S over strategy j, in standard deviations, given that all of S tie; and q_S(t)
the chance that S then beats all the others. Differentiating in t makes one more strategy tie:

    q_S(t) = [every b(S, j) > 0] - Sum_j Int_t^inf b(S, j) phi(u b(S, j)) q_{S + j}(u) du

The idea of differentiating an orthant probability goes back to Plackett (1954); Koyama and Takemura
(2012) also recurse over all subsets. A set is a bit mask. All sets share one grid, of panels that
are each four times as far out as the last, so that a density on one panel is the 16th power of that
on the one before.

The recursion reaches one tie by many routes, which must agree about every near tie, or their errors
do not cancel. So the geometry is kept to 32 digits, and is made generic by changes far above that
rounding and far below the accuracy that we promise.
"""

import math
from typing import NamedTuple, TypeAlias

import numpy as np
from numba import types

from ..._jit.broadcast import call_by_name
from ..._jit.compiler import helper, inlined
from ..._jit.memory import address_of, pointer, trailing_zeros
from ..._jit.packs import Vector, fused, load, multiply_add, root, squared, store, total
from . import tables
from .contenders import pair_variance
from .gaussian import NODES, bell
from .routines import DECLINED, DONE, FAILED
from .storage import Arena, Reals, Wholes, is_wanted, reals, reserve, wholes
from .tables import REACH

MOST_CONTENDERS = 62
# A tie this far from the mean, in squared standard deviations, has no weight; nor has any
# larger set's. That is what makes a low rank cheap: larger sets cannot tie.
_REMOTE = 70.0

# Arithmetic to 32 digits, on a number or a pack held as (head, tail), after Dekker and Knuth.
# Each error is about 1e-32 of the operands, which is what backward stability asks for.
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
    mask = wholes(arena, most)
    leads = reals(arena, most * _width(count))
    first, lookup = wholes(arena, count), wholes(arena, 2 * most)
    for depth in range(count):
        first[depth] = -1
    for slot in range(2 * most):
        lookup[slot] = -1
    return Sets(most, _width(count), mask, leads, first, wholes(arena, most), lookup)


@inlined
def _slot(sets: Sets, mask: int) -> int:
    """Find where a set is in the lookup, or would go.

    Sets of up to 17 strategies never collide.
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
    variance, level = entry(moments, base, base), entry(moments, count + 1, base)
    for at in range(0, count, LANES):
        shared = entries(moments, base, at)
        common = subtract(shared, variance)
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
    """Return the mask of `candidates` that can join a tie at this squared `distance` from the mean.

    The test is on squares, so as not to wait for square roots.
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
    """Return the table of the strategies' moments, given the first `depth` ties of the search."""
    cells = pointer(address_of(states) + 8 * depth * _table_words(count), types.float64)
    return Table(cells, _width(count))


@helper
def find_sets(moments: Table, count: int, sets: Sets, arena: Arena) -> bool:
    """Record each set within reach, with its leads. Returns False if there are too many.

    Sets grow depth first, in increasing order of members. For each depth, the path holds its
    set, the strategies yet to be tried with it, and its squared distance from the mean.
    """
    states = reals(arena, count * _table_words(count))
    found = 0
    parents = wholes(arena, count)
    untried = wholes(arena, count)
    distances = reals(arena, count)
    for base in range(count):
        _start_from(moments, count, base, _state(states, count, 0))
        depth = 0
        mask = 1 << base
        later = (1 << count) - (2 << base)
        distances[0] = 0.0
        while depth >= 0:
            if found == sets.most:
                return False
            state = _state(states, count, depth)
            sets.lookup[_slot(sets, mask)] = found
            sets.mask[found] = mask
            sets.next[found] = sets.first[depth]
            sets.first[depth] = found
            for at in range(0, count, LANES):
                lags, variances = entries(state, count + 1, at)[0], entries(state, count, at)[0]
                store(sets.leads, found * sets.width + at, lags / root(variances))
            untried[depth] = _within_reach(state, count, later, distances[depth])
            parents[depth] = found
            found = found + 1

            while depth >= 0 and not untried[depth]:
                depth -= 1
            if depth >= 0:
                parent = parents[depth]
                joining = trailing_zeros(untried[depth])
                untried[depth] = later = untried[depth] ^ 1 << joining
                if depth + 2 < count:  # the set of all has nobody left to lead
                    before, after = _state(states, count, depth), _state(states, count, depth + 1)
                    _given_tie(before, count, joining, later, after)
                lead = sets.leads[parent * sets.width + joining]
                distances[depth + 1] = distances[depth] + squared(lead)
                depth, mask = depth + 1, sets.mask[parent] | 1 << joining
    return True


# Each strategy gets this much independent variance, relative to its variance,
_JITTER = 2.0**-71
# and its mean moves by about this much, relative to its least spread against another.
_NUDGE = 2.0**-44
# A residual below each of these in turn is tried as rounding, not variance. The first is that of
# our 32-digit arithmetic. It is for near twins, whose whole difference may lie in the last bits.
_NOISE = (2.0**-80, 2.0**-47, 2.0**-38, 2.0**-28, 2.0**-17)
_NEAR_TWINS = 2.0**-24
_WELL_CONDITIONED = 2.0**-20


@helper
def _is_well_conditioned(moments: Table, count: int, scale: Reals, work: Table) -> bool:
    """Say whether a matrix is far from singular.

    Plain elimination settles this for nearly every matrix of full rank.

    An entry of `work` holds a remainder, and that over its pivot.
    """
    for i in range(count):
        for j in range(i + 1):
            rest = entry(moments, i, j)[0]
            for k in range(j):
                rest -= entry(work, i, k)[0] * entry(work, j, k)[1]
            put(work, i, j, (rest, rest / entry(work, j, j)[0] if j < i else 1.0))
        if not entry(work, i, i)[0] > _WELL_CONDITIONED * scale[i]:
            return False
    return True


@helper
def _residual(moments: Table, count: int, scale: Reals, noise: float, work: Table) -> bool:
    """Eliminate into `work` while a pivot is above `noise`. Return whether only noise is left."""
    for at in range(2 * count * moments.width):
        work.cells[at] = moments.cells[at]
    for _ in range(count):
        best = 0
        largest = -math.inf
        for i in range(count):
            share = entry(work, i, i)[0] / scale[i]
            if share > largest:
                best, largest = i, share
        if largest <= noise:
            break
        inverse = reciprocal(entry(work, best, best))
        for i in range(count):
            ratio = multiply(entry(work, i, best), inverse)
            for j in range(count if i != best else 0):
                put(work, i, j, subtract(entry(work, i, j), multiply(ratio, entry(work, best, j))))
        for j in range(count):
            put(work, best, j, (0.0, 0.0))
            put(work, j, best, (0.0, 0.0))
    for i in range(count):
        for j in range(count):
            if abs(entry(work, i, j)[0]) > 4 * noise * math.sqrt(scale[i]) * math.sqrt(scale[j]):
                return False
    return True


def make_definite(
    cells: Reals, scratch: Reals, scale: Reals, width: int, count: int, twins: int
) -> int:
    """Take a table's rounding noise out, and put the jitter in. Few problems need this routine."""
    moments, work = Table(cells, width), Table(scratch, width)
    for noise in _NOISE:
        if (twins or noise > _NOISE[0]) and _residual(moments, count, scale, noise, work):
            break
    for i in range(count):
        for j in range(count):
            put(moments, i, j, subtract(entry(moments, i, j), entry(work, i, j)))
        put(moments, i, i, subtract(entry(moments, i, i), (-_JITTER * scale[i], 0.0)))
    return DONE


@helper
def generic_moments(
    mean: Reals, cov: Reals, count: int, moments: Table, work: Table, scale: Reals
) -> float:
    """Fill `moments`, and return its unit, which is a power of two; or NaN on failure.

    Its rows are those of the covariance, then the variances, then the means less the best.
    """
    best = -math.inf
    largest = 0.0
    twins = False
    for i in range(count):
        best = max(best, mean[i])
        scale[i] = math.inf
        largest = max(largest, abs(cov[i * (count + 1)]))
        for j in range(i):
            variance = pair_variance(cov, count, i, j)
            scale[i], scale[j] = min(scale[i], variance), min(scale[j], variance)
            largest = max(largest, variance)
    # Multiplying by this is exact. Ordinary sizes need none, which saves the time.
    inverse = 1.0 if 1e-30 < largest < 1e30 else math.ldexp(1.0, -(math.frexp(largest)[1] // 2))

    for i in range(count):
        for j in range(count):
            put(moments, i, j, (cov[i * count + j] * inverse * inverse, 0.0))
        least = scale[i] * inverse * inverse
        gap = subtract((mean[i], 0.0), (best, 0.0))
        # Square roots have no simple relations among them, as the means themselves may have.
        nudge = _NUDGE * math.sqrt(least * (i + 1.618033988749895))
        put(moments, count + 1, i, subtract((gap[0] * inverse, gap[1] * inverse), (nudge, 0.0)))
        scale[i] = max(abs(entry(moments, i, i)[0]), least, 1e-250)
        twins |= least < _NEAR_TWINS * scale[i]
    if not _is_well_conditioned(moments, count, scale, work):
        given = moments.cells, work.cells, scale, moments.width, count, 1 if twins else 0
        if not call_by_name("make_definite", given):
            return math.nan
    for i in range(count):
        put(moments, count, i, entry(moments, i, i))
    return 1 / inverse


MOST_SETS = 1 << 16
_MOST_PANELS = 48
_MOST_STORED = 640_000  # panels: enough for 16 strategies, however closely they tie
_LEAST_LEAD = REACH / 4.0 ** (_MOST_PANELS - 1)
_FRESH_EVERY = 4  # panels. Three 16th powers make a rounding error 4e-13.
_POINTS, _WEIGHTS, _ONWARD = map(np.array, (tables.POINTS, tables.WEIGHTS, tables.ONWARD))


class _Curves(NamedTuple):
    """The function q of each set.

    A set's q is stored in the panels from `start` to `stop`, and equals its `limit` beyond those.
    """

    start: Wholes
    stop: Wholes
    limit: Wholes  # 0 or 1
    at_one: Reals


class _Terms(NamedTuple):
    """The terms of one set's integrand, as they stand at some panel."""

    lead: Reals  # times the panel's scale
    panel: Wholes  # where the larger set's q is stored
    stop: Wholes
    limit: Wholes
    bell: Reals  # packs


@inlined
def _list_terms(
    sets: Sets, at: int, count: int, curves: _Curves, terms: _Terms
) -> tuple[int, float]:
    """List the terms of a set's integrand, and return how many it has, and its least lead."""
    mask = sets.mask[at]
    listed = 0
    least = math.inf
    others = (1 << count) - 1 ^ mask
    while others:
        j = trailing_zeros(others)
        lead = sets.leads[at * sets.width + j]
        larger = find(sets, mask | 1 << j)
        least = min(least, lead)
        others = others ^ 1 << j
        if larger >= 0 and lead < REACH:
            start, stop, limit = curves.start[larger], curves.stop[larger], curves.limit[larger]
            if limit or start < stop:
                terms.lead[listed] = math.copysign(max(abs(lead), _LEAST_LEAD), lead)
                terms.panel[listed], terms.stop[listed], terms.limit[listed] = start, stop, limit
                listed += 1
    return listed if least > -REACH else 0, least


@inlined
def _fill_flows(terms: _Terms, listed: int, stored: Reals, flows: Reals) -> int:
    """Compute the integrand in log u, Sum_j u b phi(u b) q(u), by panels.

    Returns the number of panels.
    """
    points = load(_POINTS, 0, NODES)
    panel = 0
    while listed:
        if panel % _FRESH_EVERY == 0:
            for i in range(listed):
                store(terms.bell, i * NODES, bell(points * terms.lead[i]))
        flow = points * 0.0
        kept = 0
        for i in range(listed):
            lead, at, stop, limit = terms.lead[i], terms.panel[i], terms.stop[i], terms.limit[i]
            density = load(terms.bell, i * NODES, NODES)
            if panel % _FRESH_EVERY:
                for _ in range(4):
                    density = density * density
            chance = load(stored, NODES * at if at < stop else 0, NODES)
            flow = multiply_add(density * lead, chance, flow)
            # Written in any case, and kept by counting: a branch here could not be predicted.
            store(terms.bell, kept * NODES, density)
            terms.lead[kept], terms.panel[kept] = 4 * lead, at + 1
            terms.stop[kept], terms.limit[kept] = stop, limit
            kept += (abs(lead) < REACH / 4) & (limit | (at + 1 < stop))
        store(flows, panel * NODES, flow * points)
        panel = panel + 1
        listed = kept
    return panel


@inlined
def _integrate(flows: Reals, panels: int, level: float, stored: Reals, start: int) -> float:
    """Integrate from the far end inward, and return q(1).

    Unless `start` is -1, store q at the nodes.
    """
    for panel in range(panels - 1, -1, -1):
        first = panel * NODES
        if start >= 0:
            even = odd = load(_POINTS, 0, NODES) * 0.0  # two chains, for the latency
            for node in range(0, NODES, 2):
                even = multiply_add(load(_ONWARD, node * NODES, NODES), flows[first + node], even)
                weights = load(_ONWARD, (node + 1) * NODES, NODES)
                odd = multiply_add(weights, flows[first + node + 1], odd)
            store(stored, start * NODES + first, level - (even + odd))
        level -= total(load(_WEIGHTS, 0, NODES) * load(flows, first, NODES))
    return level


@helper
def _solve(sets: Sets, count: int, best: int, curves: _Curves, room: int, arena: Arena) -> bool:
    """Fill in the curves, for the largest sets first. Returns False if the panels lack `room`.

    The `best` strategy alone is left at 0: it has whatever the others do not.
    """
    places = wholes(arena, count), wholes(arena, count), wholes(arena, count)
    terms = _Terms(reals(arena, count), *places, reals(arena, count * NODES))
    flows = reals(arena, _MOST_PANELS * NODES)
    current, of_larger = reals(arena, room * NODES), reals(arena, room * NODES)
    for depth in range(count - 1, -1, -1):
        store(current, 0, load(_POINTS, 0, NODES) * 0.0 + 1.0)  # panel 0 serves wherever q is 1
        at = sets.first[depth]
        used = 1
        while at >= 0:
            listed = 0
            least = -1.0
            if sets.mask[at] != 1 << best:
                listed, least = _list_terms(sets, at, count, curves, terms)
            panels = _fill_flows(terms, listed, of_larger, flows)
            limit = math.copysign(1, least) > 0
            if used + panels > room:
                return False
            curves.start[at] = used
            curves.stop[at] = used + panels
            curves.limit[at] = limit
            curves.at_one[at] = _integrate(
                flows, panels, 1.0 * limit, current, used if depth else -1
            )
            at = sets.next[at]
            used = used + panels
        current, of_larger = of_larger, current
    return True


@helper
def _evpi(
    moments: Table,
    count: int,
    best: int,
    sets: Sets,
    curves: _Curves,
    unit: float,
    densities: Reals,
) -> float:
    """Compute Sum_i (mu_i - max mu) q_i(1) + Sum_{i<j} s_ij phi(b_ij) q_ij(1).

    s is a pair's spread. If wanted, `densities` gets each phi(b_ij) q_ij(1) / s_ij.
    """
    value = 0.0
    for i in range(count):
        single = find(sets, 1 << i)
        gap = entry(moments, count + 1, i)[0] - entry(moments, count + 1, best)[0]
        value += gap * max(curves.at_one[single], 0.0)
        for j in range(i + 1, count):
            pair = find(sets, 1 << i | 1 << j)
            if pair >= 0:
                shared = entry(moments, i, j)
                lead = sets.leads[single * sets.width + j]
                parts = (
                    subtract(entry(moments, i, i), shared),
                    subtract(shared, entry(moments, j, j)),
                )
                variance = subtract(parts[0], parts[1])[0]
                spread = math.sqrt(variance / (2 * math.pi))
                term = spread * math.exp(-0.5 * lead * lead) * curves.at_one[pair]
                value += term
                if is_wanted(densities):
                    densities[i * count + j] = max(term, 0.0) / variance / unit
    return max(value, 0.0)


def by_ties(
    mean: Reals, cov: Reals, size: int, options: int, value: Reals, shares: Reals, arena: Arena
) -> int:
    """Solve a problem by the recursion, or decline it if too many sets can tie.

    Memory for sets that are out of reach is reserved, but never touched.
    """
    if size > MOST_CONTENDERS:
        return DECLINED
    most = min(1 << size, MOST_SETS)
    room = min(most * _MOST_PANELS, _MOST_STORED)
    words = 4 * most + (2 * room + _MOST_PANELS) * NODES + (5 + NODES) * size
    if not reserve(arena, words + words_for_sets(size, most)):
        return FAILED
    moments = new_table(size, arena)
    sets = new_sets(size, most, arena)
    unit = generic_moments(mean, cov, size, moments, new_table(size, arena), reals(arena, size))
    if math.isnan(unit):
        return FAILED
    best = 0
    for i in range(size):
        best = i if entry(moments, size + 1, i)[0] > entry(moments, size + 1, best)[0] else best
    curves = _Curves(
        wholes(arena, most), wholes(arena, most), wholes(arena, most), reals(arena, most)
    )
    if not (
        find_sets(moments, size, sets, arena) and _solve(sets, size, best, curves, room, arena)
    ):
        return DECLINED

    densities = value if is_wanted(shares) else shares  # null, but for a gradient
    gain = _evpi(moments, size, best, sets, curves, unit, densities)
    rest = 1.0
    if not math.isfinite(gain):
        return DECLINED
    if not is_wanted(shares):
        value[0] = unit * gain
    else:
        for i in range(size):
            shares[i] = max(curves.at_one[find(sets, 1 << i)], 0.0)
            rest -= shares[i]
        shares[best] = max(rest, 0.0)
    return DONE
