"""Averages over draws for a whole grid of willingness-to-pay values at once.

A draw's net benefit under each strategy is a line in WTP. Walking the upper envelope of
those lines cuts the grid into a few runs with one winner each. A run adds to its first grid
point and subtracts past its last, so that a cumulative sum gives every total, at a cost
that does not grow with the grid.
"""

import functools
import math
from collections.abc import Callable
from typing import Any

from numba import types

from .._jit.compiler import compile_for_python, helper


@helper
def _first_at_least(grid: Any, value: float, density: float) -> int:
    """np.searchsorted for grid[0] < value <= grid[-1], with a first guess for even grids."""
    low, high = 0, len(grid) - 1
    estimate = (value - grid[0]) * density
    guess = int(estimate) if estimate < high else high - 1
    if grid[guess] < value <= grid[guess + 1]:
        return guess + 1
    while high - low > 1:
        middle = (low + high) >> 1
        low, high = (middle, high) if grid[middle] < value else (low, middle)
    return high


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
) -> None:
    """Add draws (columns) to `wins` and `regrets`, which have one row more than `grid`.

    `costs` and `effects` pick each draw's winner. The `paid_` pair values its gain over the
    `choice` made in advance, which stays the same from i until `choice_ends[i]`.
    That gain is wtp e - c, and the columns of `regrets` total 1, e, c, e^2, e c and c^2.
    """
    strategies, size = costs.shape[0], len(grid)
    density = (size - 1) / (grid[size - 1] - grid[0])
    for draw in range(costs.shape[1]):
        start = 0
        while start < size:
            wtp, winner = grid[start], 0
            cost, effect = costs[0, draw], effects[0, draw]
            for rival in range(1, strategies):
                if wtp * (effects[rival, draw] - effect) > costs[rival, draw] - cost:
                    winner, cost, effect = rival, costs[rival, draw], effects[rival, draw]

            tied, crossing = 0, math.inf
            for rival in range(strategies):
                e, c = effects[rival, draw] - effect, costs[rival, draw] - cost
                level = wtp * e >= c
                tied += level
                overtakes = c / e if e > 0 else math.inf
                crossing = min(crossing, wtp if level & (e != 0) else overtakes)

            # Stop a hair early: the next round decides a close point by direct comparison.
            crossing *= 1 - math.copysign(1e-15, crossing)
            if crossing > grid[size - 1]:
                stop = size
            elif crossing <= wtp:
                stop = start + 1
            else:
                stop = _first_at_least(grid, crossing, density)

            if tied == 1:
                wins[start, winner] += 1
                wins[stop, winner] -= 1
            else:
                for rival in range(strategies):
                    if wtp * (effects[rival, draw] - effect) >= costs[rival, draw] - cost:
                        wins[start, rival] += 1 / tied
                        wins[stop, rival] -= 1 / tied

            while start < stop:
                end, chosen = min(stop, choice_ends[start]), choice[start]
                if chosen != winner:
                    e = paid_effects[winner, draw] - paid_effects[chosen, draw]
                    c = paid_costs[winner, draw] - paid_costs[chosen, draw]
                    terms = (1.0, e, c, e * e, e * c, c * c)
                    for column in range(6):
                        regrets[start, column] += terms[column]
                        regrets[end, column] -= terms[column]
                start = end


@functools.cache
def accumulate() -> Callable[..., None]:
    """The compiled `_accumulate`."""
    draws = types.Array(types.float64, 2, "A", readonly=True)
    totals, indices = types.float64[:, ::1], types.int64[::1]
    arguments = (*[draws] * 4, types.float64[::1], indices, indices, totals, totals)
    return compile_for_python(_accumulate, "envelope", arguments)
