"""Compare expected net benefits: along the efficient frontier, and across a sweep's scenarios.

Across a sweep, expected net benefits are interpolated linearly between neighbouring scenarios,
which is exact for a price. The thresholds are the corners of the upper envelope, so none lies
beyond the scenarios.
"""

import itertools
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._arrays.array import Array
from .._arrays.parsing import Names, numbers
from .._sweeps.arguments import spanned_axes
from .._sweeps.scenarios import Places, Scenarios
from .._typing import Floats

# Means that differ by less than this share of their size differ by rounding.
_ROUNDING = 1e-13


def _snapped(values: Floats) -> Floats:
    """Replace each run of values that differ only by rounding with the least of them."""
    ranked = np.sort(values)
    starts = ranked[np.append(True, np.diff(ranked) > _ROUNDING * abs(ranked[1:]))]
    return np.asarray(starts[np.searchsorted(starts, values, side="right") - 1])


def _is_above(first: Floats, middle: Floats, last: Floats) -> bool:
    """Say whether a mix of the first and last (cost, effect) points dominates the middle one."""
    share = (middle[1] - first[1]) / (last[1] - first[1])
    slope = (last[0] - first[0]) / (last[1] - first[1])
    rounding = _ROUNDING * (abs(middle[0]) + slope * abs(middle[1]))
    return bool(middle[0] - first[0] > share * (last[0] - first[0]) + rounding)


def _ranked(costs: Floats, effects: Floats) -> tuple[NDArray[np.intp], Floats, list[str]]:
    """Order the strategies by cost. Return that order, their increments, and their status."""
    snapped = np.column_stack([_snapped(costs), -_snapped(effects)])
    points, owner = np.unique(snapped, axis=0, return_inverse=True)  # cheapest, then best, first
    points = points * [1, -1]
    owner = owner.ravel()
    status = ["efficient"] * len(points)
    frontier = list[int]()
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
    return order, increments[owner[order]], [status[i] for i in owner[order]]


def icers(strategies: Names, costs: Floats, effects: Floats) -> dict[str, Any]:
    """Tabulate the ICERs from mean costs and effects of shape (..., K), scenario by scenario."""
    costs, effects = (x.reshape(-1, len(strategies)) for x in (costs, effects))
    ranks = list(map(_ranked, costs, effects))
    order = np.array([x[0] for x in ranks], np.intp).reshape(costs.shape)
    more_cost, more_effect = np.reshape([x[1] for x in ranks], (-1, 2)).T
    return {
        "strategy": [strategies[i] for i in order.flat],
        "cost": np.take_along_axis(costs, order, 1).ravel(),
        "effect": np.take_along_axis(effects, order, 1).ravel(),
        "incremental_cost": more_cost,
        "incremental_effect": more_effect,
        "icer": more_cost / more_effect,
        "status": [status for x in ranks for status in x[2]],
    }


class Crossing(NamedTuple):
    """A change of the best strategy, between two neighbouring scenarios."""

    line: tuple[int, ...]  # the index along all other axes, with the WTP last
    left: int  # the position of the lower neighbour
    share: float  # of the way to the higher neighbour
    value: float
    before: int
    after: int
    slope: float  # of the gain of `after` over `before`, against `value`


def without_rounding(expected: Floats, means: tuple[Floats, Floats], wtp: Floats) -> Floats:
    """Make `expected` net benefits equal where they differ only by rounding.

    `means` has the mean costs and effects, whose size sets the rounding.
    """
    costs, effects = (abs(x).max(axis=-1, keepdims=True) for x in means)
    rounding = _ROUNDING * (costs + abs(wtp) * effects)[..., None]
    order = expected.argsort(axis=-1)
    rising = np.take_along_axis(expected, order, -1)
    is_apart = np.diff(rising, prepend=-np.inf) > rounding
    levels = np.maximum.accumulate(np.where(is_apart, rising, -np.inf), axis=-1)
    return np.take_along_axis(levels, order.argsort(axis=-1), -1)


def crossings(values: Floats, expected: Floats) -> Iterator[Crossing]:
    """Yield each change of the best strategy along rising `values`, from shape (..., values, K)."""
    best = expected.argmax(axis=-1)
    # A strategy that is best at both ends of an interval is best throughout it.
    changes = np.argwhere(best[..., 1:] != best[..., :-1]).tolist()
    for line, on_line in itertools.groupby(changes, lambda index: tuple(index[:-1])):
        found = [x for *_, left in on_line for x in _between(line, left, values, expected[line])]
        # A strategy that only touches the envelope is never better than the others.
        for _, group in itertools.groupby(found, lambda x: x.value):
            first, *others = group
            if (after := (others or [first])[-1].after) != first.before:
                ends = expected[line][first.left : first.left + 2]
                slope = _slope(ends, first.before, after, values[first.left :])
                yield first._replace(after=after, slope=slope or first.slope)


def _slope(ends: Floats, before: int, after: int, values: Floats) -> float:
    return float(np.diff(ends[:, after] - ends[:, before])[0] / (values[1] - values[0]))


def _between(
    line: tuple[int, ...], left: int, values: Floats, expected: Floats
) -> Iterator[Crossing]:
    ends, (low, high) = expected[left : left + 2], values[left : left + 2]
    current, last = ends.argmax(axis=1).tolist()
    share = 0.0
    while current != last:
        behind, ahead = ends - ends[:, [current]]
        rivals = np.flatnonzero((ahead > 0) | (np.arange(len(ahead)) == last))
        rises = ahead[rivals] - behind[rivals]
        shares = np.divide(-behind[rivals], rises, np.ones(len(rivals)), where=rises > 0)
        first = np.lexsort([-rises, shares])[0]  # of those that overtake together, the steepest
        after = int(rivals[first])
        share = min(max(float(shares[first]), share), 1)
        value = (1 - share) * low + share * high
        slope = _slope(ends, current, after, values[left:])
        yield Crossing(line, left, share, value, current, after, slope)
        current = after


def variance_between(crossing: Crossing, values: Floats, variances: Floats, at: slice) -> float:
    """Interpolate the variance of a difference, from scenarios whose correlation is not known.

    The variance is quadratic in a price, so the three scenarios `at` settle it, within the range
    that a correlation of -1 or 1 would give. With two scenarios, the top of that range is taken.
    """
    spreads = np.sqrt(variances)[crossing.left - at.start :][:2]
    first, second = spreads * [1 - crossing.share, crossing.share]
    if len(variances) < 3:
        return float((first + second) ** 2)
    parabola = np.polynomial.Polynomial.fit(values[at], variances, 2)
    return float(np.clip(parabola(crossing.value), (first - second) ** 2, (first + second) ** 2))


def neighbourhood(crossing: Crossing, count: int) -> slice:
    """Pick the two neighbours of a crossing, and the next scenario on its nearer side."""
    start = max(min(crossing.left - (crossing.share < 0.5), count - 3), 0)
    return slice(start, start + 3)


# Gives the variance of the mean difference at a crossing, from the flat indices and the values of
# the scenarios along its line, and the WTP.
Variance = Callable[[Crossing, Places, Floats, float], float]


def threshold_axis(scenarios: Scenarios, given: Array | None) -> tuple[int, Floats]:
    """Find the axis along which thresholds are sought, and the scenarios' values along it."""
    labels = scenarios.axes()
    if given is None:
        numeric = [i for i, x in enumerate(labels.values()) if x.dtype.kind in "iuf"]
        if len(labels) > 1 and len(numeric) != 1:
            raise ValueError(
                f"thresholds lie along one of the scenario axes {tuple(labels)}; pass its name or "
                "its values as scenarios="
            )
        axis = (numeric or [0])[0]
    elif given.shape:
        (axis, *others), given = spanned_axes(scenarios, given)
        if others:
            raise ValueError("scenarios must have one value for each step along one axis")
    else:
        (axis,) = scenarios.positions(given.unmasked().item())
    name, coordinates = list(labels.items())[axis]
    if (given is None or not given.shape) and coordinates.dtype.kind not in "iuf":
        raise TypeError(f"the labels of {name!r} are not numbers; pass some as scenarios=")
    values = numbers(
        given if given and given.shape else Array(str(name), coordinates)
    ).values.ravel()
    if len(np.unique(values)) < len(values):
        raise ValueError(f"two scenarios have the same value along {name!r}, so none lies between")
    return axis, values


def threshold_table(
    scenarios: Scenarios,
    axis: int,
    values: Floats,
    wtp: Floats,
    expected: Floats,
    strategies: Names,
    variance: Variance,
) -> tuple[Places, dict[str, Any]]:
    """Tabulate where the best strategy changes along `axis`, whose scenarios have `values`.

    Return each row's flat index among the other scenario axes, and then the table.
    """
    order = np.argsort(values)
    wtp = _shared(scenarios, wtp, [axis])
    values, flat_indices = values[order], np.moveaxis(scenarios.flat_indices, axis, -1)[..., order]
    found = list(crossings(values, np.moveaxis(expected, axis, -2)[..., order, :]))
    variances = [variance(x, flat_indices[x.line[:-1]], values, wtp[x.line]) for x in found]
    others = scenarios.without([axis]).flat_indices
    with np.errstate(divide="ignore", invalid="ignore"):
        errors = np.sqrt(variances) / np.abs([x.slope for x in found])
    return np.array([others[x.line[:-1]] for x in found], np.intp), {
        "wtp": np.array([wtp[x.line] for x in found], float),
        "value": np.array([x.value for x in found], float),
        "se": errors,
        "before": [strategies[x.before] for x in found],
        "after": [strategies[x.after] for x in found],
    }


def normalised(scenarios: Scenarios, given: Array) -> tuple[list[int], Floats]:
    """Return the axes that weights run along, and the weights in that order, with a sum of 1."""
    axes, given = spanned_axes(scenarios, numbers(given, least=0))
    if not (largest := given.values.max(initial=0)):
        raise ValueError("weights must not all be zero")
    weights = given.values / largest  # so that their sum cannot overflow
    return axes, weights / weights.sum()


def weighted_table(
    scenarios: Scenarios,
    axes: list[int],
    weights: Floats,
    wtp: Floats,
    expected: Floats,
    evpi: Floats,
    strategies: Names,
) -> dict[str, Any]:
    """Tabulate the best single strategy for all scenarios, and the parts of the overall EVPI."""
    regrets = expected.max(axis=-1, keepdims=True) - expected
    regrets, within = (np.tensordot(weights, x, (range(len(axes)), axes)) for x in (regrets, evpi))
    apart = regrets.min(axis=-1)
    return {
        "wtp": _shared(scenarios, wtp, axes).ravel(),
        "best": [strategies[i] for i in regrets.argmin(axis=-1).flat],
        "value_of_scenario": apart.ravel(),
        "evpi_within": within.ravel(),
        "evpi": (apart + within).ravel(),
    }


def _shared(scenarios: Scenarios, wtp: Floats, axes: Sequence[int]) -> Floats:
    """Drop `axes` from the scenarios' WTP values, and refuse values that vary along those axes."""
    wtp = np.broadcast_to(wtp, (*scenarios.shape, wtp.shape[-1]))
    highest = wtp.max(tuple(axes), initial=-np.inf)
    if wtp.size and (wtp.min(tuple(axes)) != highest).any():
        names = [list(scenarios.axes())[i] for i in axes]
        raise ValueError(f"the scenarios along {names} are compared, so they need the same wtp")
    return np.asarray(highest)
