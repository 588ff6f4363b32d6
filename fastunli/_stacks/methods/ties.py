"""Solve any covariance, by a recursion over the sets of strategies that tie.

Strategies *tie* where their net benefits are equal. The idea of differentiating an orthant
probability goes back to Plackett (1954); Koyama and Takemura (2012) also recurse over all subsets.

Multiply the means by t >= 1. Let b(S, j) be the lead of the set S over strategy j, in standard
deviations, given that all of S tie; and q_S(t) the chance that S then beats all the others.
Differentiating in t makes one more strategy tie:

    q_S(t) = [every b(S, j) > 0] - Sum_j Int_t^inf b(S, j) phi(u b(S, j)) q_{S + j}(u) du

`sets.py` finds the sets and their leads. All share one grid, of panels that are each four times as
far out as the last, so that a density on one panel is the 16th power of that on the one before.
"""

import math
from typing import NamedTuple

import numpy as np

from ..._jit.compiler import helper, inlined
from ..._jit.memory import trailing_zeros
from ..._jit.packs import load, multiply_add, store, total
from . import tables
from .extended import Table, entry, subtract
from .gaussian import NODES, bell
from .generic import generic_moments
from .routines import DECLINED, DONE, FAILED
from .sets import MOST_CONTENDERS, Sets, find, find_sets, new_sets, new_table, words_for_sets
from .storage import Arena, Reals, Wholes, is_wanted, reals, reserve, wholes
from .tables import REACH

MOST_SETS, _MOST_PANELS = 1 << 16, 48
_MOST_STORED = 640_000  # panels: enough for 16 strategies, however closely they tie
_LEAST_LEAD = REACH / 4.0 ** (_MOST_PANELS - 1)
_FRESH_EVERY = 4  # panels. Three 16th powers make a rounding error 4e-13.
_POINTS, _WEIGHTS, _ONWARD = map(np.array, (tables.POINTS, tables.WEIGHTS, tables.ONWARD))


class _Curves(NamedTuple):
    """Each set's q.

    It is stored in panels from `start` to `stop`, and beyond is its `limit`.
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
    listed, least, others = 0, math.inf, (1 << count) - 1 ^ mask
    while others:
        j = trailing_zeros(others)
        lead, larger = sets.leads[at * sets.width + j], find(sets, mask | 1 << j)
        least, others = min(least, lead), others ^ 1 << j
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

    Returns how many it takes.
    """
    points, panel = load(_POINTS, 0, NODES), 0
    while listed:
        if panel % _FRESH_EVERY == 0:
            for i in range(listed):
                store(terms.bell, i * NODES, bell(points * terms.lead[i]))
        flow, kept = points * 0.0, 0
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
        panel, listed = panel + 1, kept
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
    own, of_larger = reals(arena, room * NODES), reals(arena, room * NODES)
    for depth in range(count - 1, -1, -1):
        store(own, 0, load(_POINTS, 0, NODES) * 0.0 + 1.0)  # panel 0 serves wherever q is 1
        at, used = sets.first[depth], 1
        while at >= 0:
            listed, least = 0, -1.0
            if sets.mask[at] != 1 << best:
                listed, least = _list_terms(sets, at, count, curves, terms)
            panels = _fill_flows(terms, listed, of_larger, flows)
            limit = math.copysign(1, least) > 0
            if used + panels > room:
                return False
            curves.start[at], curves.stop[at], curves.limit[at] = used, used + panels, limit
            curves.at_one[at] = _integrate(flows, panels, 1.0 * limit, own, used if depth else -1)
            at, used = sets.next[at], used + panels
        own, of_larger = of_larger, own
    return True


@helper
def _evpi(moments: Table, count: int, best: int, sets: Sets, curves: _Curves) -> float:
    """Compute Sum_i (mu_i - max mu) q_i(1) + Sum_{i<j} s_ij phi(b_ij) q_ij(1).

    s is a pair's spread.
    """
    value = 0.0
    for i in range(count):
        single = find(sets, 1 << i)
        gap = entry(moments, count + 1, i)[0] - entry(moments, count + 1, best)[0]
        value += gap * max(curves.at_one[single], 0.0)
        for j in range(i + 1, count):
            pair = find(sets, 1 << i | 1 << j)
            if pair >= 0:
                shared, lead = entry(moments, i, j), sets.leads[single * sets.width + j]
                own = subtract(entry(moments, i, i), shared), subtract(shared, entry(moments, j, j))
                spread = math.sqrt(subtract(own[0], own[1])[0] / (2 * math.pi))
                value += spread * math.exp(-0.5 * lead * lead) * curves.at_one[pair]
    return max(value, 0.0)


def by_ties(
    mean: Reals, cov: Reals, size: int, options: int, value: Reals, shares: Reals, arena: Arena
) -> int:
    """Solve a problem by the recursion.

    It declines if too many sets can tie. What a problem does not reach is never touched.
    """
    if size > MOST_CONTENDERS:
        return DECLINED
    most = min(1 << size, MOST_SETS)
    room = min(most * _MOST_PANELS, _MOST_STORED)
    words = 4 * most + (2 * room + _MOST_PANELS) * NODES + (5 + NODES) * size
    if not reserve(arena, words + words_for_sets(size, most)):
        return FAILED
    moments, sets = new_table(size, arena), new_sets(size, most, arena)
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

    gain, rest = _evpi(moments, size, best, sets, curves), 1.0
    if not math.isfinite(gain):
        return DECLINED
    if is_wanted(value):
        value[0] = unit * gain
    if is_wanted(shares):
        for i in range(size):
            shares[i] = max(curves.at_one[find(sets, 1 << i)], 0.0)
            rest -= shares[i]
        shares[best] = max(rest, 0.0)
    return DONE
