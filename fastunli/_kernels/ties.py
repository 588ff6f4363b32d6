"""Any number of normal strategies, by a recursion over the sets of them that tie.

Multiply the means by t >= 1. Let b(S, j) be the lead of the set S over strategy j, in standard
deviations, given that all of S tie; and q_S(t) the chance that S then beats all the others.
Differentiating in t makes one more strategy tie:

    q_S(t) = [every b(S, j) > 0] - Sum_j Int_t^inf b(S, j) phi(u b(S, j)) q_{S + j}(u) du

A set is a bit mask. All share one grid, of panels that are each four times as far out as the
last, so that a density on one panel is the 16th power of that on the one before.
"""

import math
from typing import Any

import numpy as np
from numba import uintp

from .._jit.compiler import inlined
from .._jit.lanes import Lanes
from .._jit.memory import trailing_zeros
from .._jit.packs import load, multiply_add, on_packs, root, store, total
from . import tables_ties
from .contenders import entry
from .extended import multiply, reciprocal, subtract
from .normal import densities
from .tables_ties import REACH

MOST_CONTENDERS, MOST_SETS, MOST_PANELS = 62, 1 << 16, 48
LANES, NODES = 8, 16
# A tie this far from the mean, in squared standard deviations, has no weight; nor has any
# larger set's. That is what makes a low rank cheap: larger sets cannot tie.
_REMOTE = 70.0
_LEAST_LEAD = REACH / 4.0 ** (MOST_PANELS - 1)
_FRESH_EVERY = 4  # panels. Three 16th powers make a rounding error 4e-13.

_POINTS, _WEIGHTS, _ONWARD = map(
    np.array, (tables_ties.POINTS, tables_ties.WEIGHTS, tables_ties.ONWARD)
)
_ROOT_2_PI = math.sqrt(2 * math.pi)
# The columns of `sets`. A set's q is stored from `_START` to `_STOP`, then is its `_LIMIT`, 0 or 1.
_MASK, _NEXT, _SLOT, _START, _STOP, _LIMIT = range(6)
SET_COLUMNS = 6


@on_packs
def _bell(x: Lanes) -> Lanes:
    """exp(-x^2 / 2)."""
    return densities(x)[0].value() * _ROOT_2_PI


@inlined
def _row(table: Any, row: int, at: int) -> Any:
    first = 2 * row * table.shape[2] + at
    return load(table, first, LANES), load(table, first + table.shape[2], LANES)


@inlined
def _set_row(table: Any, row: int, at: int, value: Any) -> None:
    first = 2 * row * table.shape[2] + at
    store(table, first, value[0])
    store(table, first + table.shape[2], value[1])


@inlined
def _start_from(moments: Any, count: int, base: int, state: Any) -> None:
    """The moments of each strategy's lag behind `base`, in the layout of `generic_moments`."""
    own, level = entry(moments, base, base), entry(moments, count + 1, base)
    for at in range(0, count, LANES):
        shared = _row(moments, base, at)
        common = subtract(shared, own)
        _set_row(state, count, at, subtract(subtract(_row(moments, count, at), shared), common))
        _set_row(state, count + 1, at, subtract(level, _row(moments, count + 1, at)))
        for row in range(base + 1, count):
            apart = subtract(_row(moments, row, at), entry(moments, base, row))
            _set_row(state, row, at, subtract(apart, common))


@inlined
def _given_tie(before: Any, count: int, joining: int, later: int, after: Any) -> None:
    """Condition on one more tie. Only the rows in the mask `later` can be needed again."""
    inverse = reciprocal(entry(before, count, joining))
    for at in range(0, count, LANES):
        shared = _row(before, joining, at)
        slope = multiply(shared, inverse)
        _set_row(after, count, at, subtract(_row(before, count, at), multiply(slope, shared)))
        lead = multiply(slope, entry(before, count + 1, joining))
        _set_row(after, count + 1, at, subtract(_row(before, count + 1, at), lead))
        for row in range(joining + 1, count):
            if later >> row & 1:
                explained = multiply(slope, entry(before, joining, row))
                _set_row(after, row, at, subtract(_row(before, row, at), explained))


@inlined
def _slot(lookup: Any, sets: Any, mask: int) -> int:
    """Where a set is, or would go, in a hash table that holds positions plus one."""
    wrap = len(lookup) - 1
    slot = (mask + (mask >> 17) * 0x2545F4914F6CDD1D // 65536) & wrap
    while lookup[uintp(slot)] and sets[uintp(lookup[uintp(slot)] - 1), _MASK] != mask:
        slot = (slot + 1) & wrap
    return slot


@inlined
def _find(space: Any, mask: int) -> Any:
    """A set's position, or -1 if it is out of reach."""
    return space.lookup[uintp(_slot(space.lookup, space.sets, mask))] - 1


@inlined
def _find_sets(moments: Any, count: int, space: Any) -> int:
    """Record each set within reach, with its leads. Returns how many, or -1 if too many.

    Sets grow depth first, in increasing order of members. `heads` chains those of each size.
    """
    sets, leads, states, path, distances = (
        space.sets,
        space.leads,
        space.states,
        space.path,
        space.distances,
    )
    found, width = 0, leads.shape[1]
    for base in range(count):
        _start_from(moments, count, base, states[0])
        depth, mask, allowed, distances[0] = 0, 1 << base, (1 << count) - (2 << base), 0.0
        while depth >= 0:
            if found == len(sets):
                return -1
            state, slot = states[depth], _slot(space.lookup, sets, mask)
            sets[found, _MASK], sets[found, _NEXT], sets[found, _SLOT] = (
                mask,
                space.heads[depth],
                slot,
            )
            space.heads[depth], space.lookup[slot], space.used[0] = found, found + 1, found + 1
            for at in range(0, count, LANES):
                store(
                    leads,
                    found * width + at,
                    _row(state, count + 1, at)[0] / root(_row(state, count, at)[0]),
                )
            untried = allowed
            while untried:  # on the squares, so as not to wait for the roots
                j = uintp(trailing_zeros(untried))
                near = (
                    state[count + 1, 0, j] ** 2 < (_REMOTE - distances[depth]) * state[count, 0, j]
                )
                allowed, untried = (
                    allowed ^ (untried & -untried) * (not near),
                    untried & untried - 1,
                )
            path[depth, 0], path[depth, 1], found = found, allowed, found + 1

            while depth >= 0 and not path[depth, 1]:
                depth -= 1
            if depth >= 0:
                parent, joining = path[depth, 0], trailing_zeros(path[depth, 1])
                path[depth, 1] = allowed = path[depth, 1] ^ 1 << joining
                if depth + 2 < count:  # the set of all has nobody left to lead
                    _given_tie(states[depth], count, joining, allowed, states[depth + 1])
                distances[depth + 1] = distances[depth] + leads[parent, joining] ** 2
                depth, mask = depth + 1, sets[parent, _MASK] | 1 << joining
    return found


@inlined
def _list_steps(at: int, count: int, space: Any) -> Any:
    """List the larger sets that a set's integrand needs. Returns how many, and its least lead.

    These loops count by adding a truth value, since a branch here could not be predicted.
    """
    sets, steps, leads, mask = space.sets, space.steps, space.step_leads, space.sets[at, _MASK]
    listed, least, others = 0, math.inf, (1 << count) - 1 ^ mask
    while others:
        j = uintp(trailing_zeros(others))
        lead, child = space.leads[uintp(at), j], _find(space, mask | others & -others)
        least, others, row = min(least, lead), others & others - 1, uintp(max(child, 0))
        leads[uintp(listed)] = math.copysign(max(abs(lead), _LEAST_LEAD), lead)
        steps[uintp(listed), 0], steps[uintp(listed), 1] = sets[row, _START], sets[row, _STOP]
        steps[uintp(listed), 2] = sets[row, _LIMIT]
        listed += (
            (child >= 0)
            & (lead < REACH)
            & (sets[row, _LIMIT] | (sets[row, _START] < sets[row, _STOP]))
        )
    return listed * (least > -REACH), least


@inlined
def _fill_flows(listed: int, values: Any, space: Any) -> int:
    """The integrand in log u, Sum_j u b phi(u b) q(u), by panels. Returns how many it takes."""
    steps, leads, bells, points = (
        space.steps,
        space.step_leads,
        space.bells,
        load(_POINTS, 0, NODES),
    )
    panel = 0
    while listed:
        if panel % _FRESH_EVERY == 0:
            for i in range(listed):
                store(bells, i * NODES, _bell(points * leads[i]))
        flow, kept = points * 0.0, 0
        for i in range(listed):
            lead, at, stop, limit = leads[i], steps[i, 0], steps[i, 1], steps[i, 2]
            bell = load(bells, i * NODES, NODES)
            if panel % _FRESH_EVERY:
                for _ in range(4):
                    bell = bell * bell
            flow = multiply_add(bell * lead, load(values, NODES * at * (at < stop), NODES), flow)
            store(bells, kept * NODES, bell)
            place = uintp(kept)
            leads[place], steps[place, 0], steps[place, 1], steps[place, 2] = (
                4 * lead,
                at + 1,
                stop,
                limit,
            )
            kept += (abs(lead) < REACH / 4) & (limit | (at + 1 < stop))
        store(space.flows, panel * NODES, flow * points)
        panel, listed = panel + 1, kept
    return panel


@inlined
def _integrate(flows: Any, panels: int, level: float, values: Any, start: int) -> float:
    """From the far end inward. Returns q(1), and unless `start` is -1 stores q at the nodes."""
    for panel in range(panels - 1, -1, -1):
        first = panel * NODES
        if start >= 0:
            even, odd = (
                load(_ONWARD, 0, NODES) * flows[first],
                load(_ONWARD, NODES, NODES) * flows[first + 1],
            )
            for node in range(2, NODES, 2):
                even = multiply_add(load(_ONWARD, node * NODES, NODES), flows[first + node], even)
                odd = multiply_add(
                    load(_ONWARD, (node + 1) * NODES, NODES), flows[first + node + 1], odd
                )
            store(values, start * NODES + first, level - (even + odd))
        level -= total(load(_WEIGHTS, 0, NODES) * load(flows, first, NODES))
    return level


@inlined
def _solve_sets(count: int, best: int, space: Any) -> bool:
    """Fill `chances` with each set's q(1), largest sets first. Returns False if out of room.

    The `best` strategy alone is left at 0: it has whatever the others do not.
    """
    sets, room = space.sets, space.values.shape[1] // NODES
    for depth in range(count - 1, -1, -1):
        below, own = space.values[(depth + 1) % 2], space.values[depth % 2]
        store(own, 0, load(_POINTS, 0, NODES) * 0.0 + 1.0)  # panel 0 serves wherever q is 1
        at, used = space.heads[depth], 1
        while at >= 0:
            listed, least = (
                _list_steps(at, count, space) if sets[at, _MASK] != 1 << best else (0, -1.0)
            )
            panels, limit = _fill_flows(listed, below, space), math.copysign(1, least) > 0
            if used + panels > room:
                return False
            sets[at, _START], sets[at, _STOP], sets[at, _LIMIT] = used, used + panels, limit
            space.chances[at] = _integrate(
                space.flows, panels, 1.0 * limit, own, used if depth else -1
            )
            at, used = sets[at, _NEXT], used + panels
    return True


@inlined
def recurse(moments: Any, count: int, space: Any, shares: Any) -> float:
    """The EVPI in the unit of `moments`, and each contender's share; or NaN if too many can tie.

    EVPI = Sum_i (mu_i - max mu) q_i(1) + Sum_{i<j} s_ij phi(b_ij) q_ij(1), with s a pair's spread.
    """
    sets, lookup = space.sets, space.lookup
    for at in range(space.used[0]):
        lookup[sets[at, _SLOT]] = 0
    for depth in range(count):
        space.heads[depth] = -1
    best = 0
    for i in range(count):
        best = i if moments[count + 1, 0, i] > moments[count + 1, 0, best] else best
    if _find_sets(moments, count, space) < 0 or not _solve_sets(count, best, space):
        return math.nan

    value, rest = 0.0, 1.0
    for i in range(count):
        single = _find(space, 1 << i)
        shares[i] = max(space.chances[single], 0.0)
        value += (moments[count + 1, 0, i] - moments[count + 1, 0, best]) * shares[i]
        rest -= shares[i]
        for at in range(0, count * (i + 1 < count), LANES):
            store(
                space.flows, at, _bell(load(space.leads, single * space.leads.shape[1] + at, LANES))
            )
        for j in range(i + 1, count):
            pair = _find(space, 1 << i | 1 << j)
            if pair >= 0:
                shared = entry(moments, i, j)
                variance = subtract(
                    subtract(entry(moments, i, i), shared), subtract(shared, entry(moments, j, j))
                )
                value += math.sqrt(variance[0]) * space.flows[j] / _ROOT_2_PI * space.chances[pair]
    shares[best] = max(rest, 0.0)
    return max(value, 0.0)
