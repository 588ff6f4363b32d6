"""Averages over draws for a whole grid of willingness-to-pay values at once.

A draw's net benefit under each strategy is a line in WTP. Walking the upper envelope of
those lines cuts the grid into a few runs with one winner each. A run adds to its first grid
point and subtracts past its last, so that a cumulative sum gives every total, at a cost
that does not grow with the grid.

A batch of draws walks in step, one run each round, so that the comparisons use SIMD.
Indices are cast to unsigned where that spares numba's test for negative ones.
"""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numba import types, uintp

from .._jit.compiler import compile_for_python, helper

_BATCH = 200
# The rows of `state`, which has a column for each draw still walking.
_WTP, _WINNER, _COST, _EFFECT, _TIED, _CROSSING = range(6)


@helper
def _find_winners(lines: Any, state: Any, walking: int) -> None:
    for i in range(walking):
        state[_WINNER, i], state[_COST, i], state[_EFFECT, i] = 0, lines[0, 0, i], lines[0, 1, i]
    for rival in range(1, len(lines)):
        for i in range(walking):
            cost, effect, winner = state[_COST, i], state[_EFFECT, i], state[_WINNER, i]
            other_cost, other_effect = lines[rival, 0, i], lines[rival, 1, i]
            ahead = state[_WTP, i] * (other_effect - effect) > other_cost - cost
            state[_WINNER, i] = rival if ahead else winner
            state[_COST, i] = other_cost if ahead else cost
            state[_EFFECT, i] = other_effect if ahead else effect


@helper
def _find_crossings(lines: Any, state: Any, walking: int) -> None:
    """How many strategies are level with each winner, and the WTP at which that may change."""
    for i in range(walking):
        state[_TIED, i], state[_CROSSING, i] = 0, math.inf
    for rival in range(len(lines)):
        for i in range(walking):
            c, e = lines[rival, 0, i] - state[_COST, i], lines[rival, 1, i] - state[_EFFECT, i]
            level, earliest = state[_WTP, i] * e >= c, state[_CROSSING, i]
            # A hair early: the next round decides a close point by direct comparison.
            crossing = c / e - 1e-15 * abs(c / e)
            earliest = crossing if (e > 0) & (crossing < earliest) else earliest
            state[_CROSSING, i] = -math.inf if level & (e != 0) else earliest
            state[_TIED, i] += 1.0 if level else 0.0


@helper
def _end_of_run(grid: Any, density: float, start: int, crossing: float) -> int:
    """The first grid point past `start` that is at least `crossing`."""
    low, high = start, len(grid) - 1
    if crossing > grid[uintp(high)]:
        return high + 1
    if crossing <= grid[uintp(start)]:
        return start + 1
    estimate = (crossing - grid[0]) * density  # exact on an even grid
    guess = int(estimate) if estimate < high else high - 1
    if grid[uintp(guess)] < crossing <= grid[uintp(guess + 1)]:
        return guess + 1
    while high - low > 1:
        middle = (low + high) >> 1
        low, high = (middle, high) if grid[middle] < crossing else (low, middle)
    return high


@helper
def _share_tie(lines: Any, state: Any, i: int, wins: Any, start: int, stop: int) -> None:
    for rival in range(len(lines)):
        c, e = lines[rival, 0, i] - state[_COST, i], lines[rival, 1, i] - state[_EFFECT, i]
        if state[_WTP, i] * e >= c:
            wins[start, rival] += 1 / state[_TIED, i]
            wins[stop, rival] -= 1 / state[_TIED, i]


@helper
def _add_gain(regrets: Any, start: int, stop: int, e: float, c: float) -> None:
    terms = (1.0, e, c, e * e, e * c, c * c)
    for column in range(6):
        regrets[uintp(start), column] += terms[column]
    for column in range(6):
        regrets[uintp(stop), column] -= terms[column]


def _accumulate(
    costs: Any,
    effects: Any,
    paid_costs: Any,
    paid_effects: Any,
    grid: Any,
    choice: Any,
    choice_ends: Any,
    wins: Any,
    regrets: Any,
    lines: Any,
    state: Any,
    places: Any,
) -> None:
    strategies, draws, size = len(costs), costs.shape[1], len(grid)
    density = (size - 1) / (grid[size - 1] - grid[0])
    for first in range(0, draws, _BATCH):
        walking = min(_BATCH, draws - first)
        for i in range(walking):
            places[0, i], places[1, i], state[_WTP, i] = first + i, 0, grid[0]
        while walking:
            for k in range(strategies):
                for i in range(walking):
                    draw = uintp(places[0, i])
                    lines[k, 0, i], lines[k, 1, i] = costs[k, draw], effects[k, draw]
            _find_winners(lines, state, walking)
            _find_crossings(lines, state, walking)

            kept = 0
            for i in range(walking):
                draw, start, winner = (
                    uintp(places[0, i]),
                    places[1, i],
                    uintp(int(state[_WINNER, i])),
                )
                stop = _end_of_run(grid, density, start, state[_CROSSING, i])
                if state[_TIED, i] == 1:
                    wins[uintp(start), winner] += 1
                    wins[uintp(stop), winner] -= 1
                else:
                    _share_tie(lines, state, i, wins, start, stop)
                while start < stop:
                    end, chosen = min(stop, choice_ends[uintp(start)]), uintp(choice[uintp(start)])
                    if chosen != winner:
                        e = paid_effects[winner, draw] - paid_effects[chosen, draw]
                        c = paid_costs[winner, draw] - paid_costs[chosen, draw]
                        _add_gain(regrets, start, end, e, c)
                    start = end
                places[0, uintp(kept)], places[1, uintp(kept)] = draw, stop
                state[_WTP, uintp(kept)] = grid[uintp(min(stop, size - 1))]
                kept += stop < size
            walking = kept


@functools.cache
def accumulator() -> Callable[..., None]:
    draws = [types.Array(types.float64, 2, "A", readonly=True)] * 4
    grid = types.float64[::1], types.int64[::1], types.int64[::1]
    totals = [types.float64[:, ::1]] * 2
    scratch = types.float64[:, :, ::1], types.float64[:, ::1], types.int64[:, ::1]
    return compile_for_python(_accumulate, "envelope", (*draws, *grid, *totals, *scratch))


def accumulate(
    lines: tuple[Any, Any], paid: tuple[Any, Any], grid: Any, choice: Any, wins: Any, regrets: Any
) -> None:
    """Add draws to `wins` and `regrets`, which have one row more than the increasing `grid`.

    `lines` are costs and effects, with a column for each draw, and pick its winner. The
    `paid` pair values the winner's gain over the `choice` made in advance at each WTP. That
    gain is wtp e - c, and the columns of `regrets` total 1, e, c, e^2, e c and c^2.
    """
    runs = np.cumsum(choice != choice[np.arange(len(choice)) - 1])
    choice_ends = np.searchsorted(runs, runs, side="right").astype(np.int64)
    scratch = np.empty((len(lines[0]), 2, _BATCH)), np.empty((6, _BATCH))
    places = np.empty((2, _BATCH), dtype=np.int64)  # each walker's draw and grid point
    accumulator()(*lines, *paid, grid, choice, choice_ends, wins, regrets, *scratch, places)
