"""The efficient frontier of mean costs and effects."""

from typing import Any

import numpy as np

from .._elementwise.execute import Floats
from .inputs import Names

# Means that differ by less than this share of their size differ by rounding.
_ROUNDING = 1e-13


def _snapped(values: Floats) -> Floats:
    """With those that tie to within rounding made equal."""
    ranked = np.sort(values)
    starts = ranked[np.append(True, np.diff(ranked) > _ROUNDING * abs(ranked[1:]))]
    return np.asarray(starts[np.searchsorted(starts, values, side="right") - 1])


def _is_above(first: Floats, middle: Floats, last: Floats) -> bool:
    """Whether a mix of two (cost, effect) points gives the middle one's effect for less."""
    share = (middle[1] - first[1]) / (last[1] - first[1])
    slope = (last[0] - first[0]) / (last[1] - first[1])
    rounding = _ROUNDING * (abs(middle[0]) + slope * abs(middle[1]))
    return bool(middle[0] - first[0] > share * (last[0] - first[0]) + rounding)


def icers(strategies: Names, costs: Floats, effects: Floats) -> dict[str, Any]:
    snapped = np.column_stack([_snapped(costs), -_snapped(effects)])
    points, owner = np.unique(snapped, axis=0, return_inverse=True)  # cheapest, then best, first
    points, owner = points * [1, -1], owner.ravel()
    status, frontier = ["efficient"] * len(points), list[int]()
    for i, point in enumerate(points):
        if frontier and point[1] <= points[frontier[-1], 1]:
            status[i] = "dominated"
            continue
        while len(frontier) > 1 and _is_above(points[frontier[-2]], points[frontier[-1]], point):
            status[frontier.pop()] = "extendedly dominated"
        frontier.append(i)

    increments = np.full(points.shape, np.nan)
    increments[frontier[1:]] = np.diff(points[frontier], axis=0)
    order = np.argsort(owner, kind="stable")
    more_cost, more_effect = increments[owner[order]].T
    return {
        "strategy": [strategies[i] for i in order],
        "cost": costs[order],
        "effect": effects[order],
        "incremental_cost": more_cost,
        "incremental_effect": more_effect,
        "icer": more_cost / more_effect,
        "status": [status[i] for i in owner[order]],
    }
