"""Pair an argument, such as weights or willingness to pay, with the axes of a sweep."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from .._arrays import alignment, opening
from .._arrays.array import Array
from . import indexing
from .scenarios import Along, Scenarios


def spanned_axes(scenarios: Scenarios, given: Array) -> tuple[list[int], Array]:
    """Find the scenario axes along which `given` varies, and transpose it to match.

    Names and labels settle the axes. Without those, `given` needs an axis for each scenario axis,
    of length 1 where it is constant; or it is flat, and as long as exactly one of them.
    """
    names = list(scenarios.axes())
    depth = len(scenarios.shape)
    given = alignment.unstacked(given, scenarios.dimensions)
    if scenarios.grid is not None and any(
        alignment.owners(x, scenarios.dimensions) for x in given.labelled
    ):
        spanned, values = indexing.along_grid(scenarios.grid, given, names[-len(given.shape) :])
        return list(map(names.index, spanned)), Array(given.title, values)
    axes = [i for i, n in enumerate(given.shape) if n != 1] or [*range(depth)]
    if len(given.shape) == 1 < depth:
        axes = [i for i, n in enumerate(scenarios.shape) if n == given.shape[0]]
    shape = [scenarios.shape[i] for i in axes if i < depth]
    is_placed = len(given.shape) == depth or (len(given.shape) == len(axes) == 1)
    if not is_placed or [n for n in shape if n != 1] != [n for n in given.shape if n != 1]:
        raise ValueError(
            f"{given.title} has the shape {given.shape}, which does not pick from the "
            f"scenarios {dict(zip(names, scenarios.shape, strict=True))}. Label it; or give it an "
            "axis for each of those, with length 1 where it does not vary"
        )
    if scenarios.grid is not None:  # any labels must match the scenarios' labels
        kept = [x for x, n in zip(given.axes, given.shape, strict=True) if n != 1]
        bare = Array(given.title, given.values.reshape(shape), (*kept,) * (len(kept) == len(axes)))
        _, values = indexing.along_grid(scenarios.grid, bare, [names[i] for i in axes])
        return axes, Array(given.title, values)
    return axes, Array(given.title, given.values.reshape(shape))


def added_axes(
    scenarios: Scenarios, given: Array, values: Any, *, per_scenario: bool = False
) -> Along:
    """Describe the axes that an argument, such as `wtp`, adds to a result.

    With `per_scenario`, an axis of `given` that is a scenario dimension gives each scenario
    separate values. Otherwise such an axis is refused.
    """
    if per_scenario and given.labelled:
        given = alignment.unstacked(replace(given, values=values), scenarios.dimensions)
        values = given.values
    axes = [x for x in given.labelled if per_scenario or x.is_telling]
    claims = [alignment.owners(axis, scenarios.dimensions) for axis in axes]
    if not any(claims):
        return Along(given.title, given.shape, values, given)
    if not per_scenario:
        raise ValueError(
            f"{given.title} runs along the scenarios' dimension {max(claims, key=len)[0]!r}, "
            "but each of its values is tried in every scenario; rename the dimension, or pass "
            "its plain values"
        )
    outer = [i for i, claim in enumerate(claims) if claim]
    given = given.transposed([*outer, *(i for i, claim in enumerate(claims) if not claim)])
    inner = len(claims) - len(outer)
    sweep = opening.array("the sweep", scenarios.grid)
    lined = alignment.lined_up([sweep, given], [0, inner], scenarios.dimensions)[1]
    shape = given.shape[len(outer) :]
    depth = len(scenarios.shape)
    names = tuple(x.dimension for x in lined.axes[:depth] if x.dimension is not None)
    labels = lined.values.reshape(*(scenarios.grid.sizes[x] for x in names), *shape)
    rest = Array(given.title, np.empty(shape), given.axes[len(outer) :], coords=given.coords)
    return Along(given.title, shape, labels, rest, names)


def flat_values(scenarios: Scenarios, along: Along) -> Any:
    """Flatten an argument's values to one last axis, after any scenario axes that it has."""
    size = math.prod(along.shape)
    if not along.scenarios:
        return along.labels.reshape(size)
    shape = [n if x in along.scenarios else 1 for x, n in scenarios.grid.sizes.items()]
    return np.broadcast_to(along.labels.reshape(*shape, size), (*scenarios.shape, size))
