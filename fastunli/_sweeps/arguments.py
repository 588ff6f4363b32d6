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
    """Return the axes that an argument has a value for each scenario of, and it in their order.

    Names and labels settle them. Otherwise it has one axis for each, of length 1 to leave that
    out; or it is flat, and as long as just one.
    """
    names, depth = list(scenarios.axes()), len(scenarios.shape)
    given = alignment.unstacked(given, scenarios.dimensions)
    if scenarios.grid is not None and any(
        alignment.owners(x, scenarios.dimensions) for x in given.labelled
    ):
        own, values = indexing.along_grid(scenarios.grid, given, names[-len(given.shape) :])
        return list(map(names.index, own)), Array(given.title, values)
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
    if scenarios.grid is not None:  # any labels must match those that they pair with
        kept = [x for x, n in zip(given.axes, given.shape, strict=True) if n != 1]
        bare = Array(given.title, given.values.reshape(shape), (*kept,) * (len(kept) == len(axes)))
        _, values = indexing.along_grid(scenarios.grid, bare, [names[i] for i in axes])
        return axes, Array(given.title, values)
    return axes, Array(given.title, given.values.reshape(shape))


def added_axes(
    scenarios: Scenarios, given: Array, values: Any, *, may_be_own: bool = False
) -> Along:
    """Describe the axes that an argument adds to a result.

    If it `may_be_own`, those that are the scenarios' give each scenario its own values.
    """
    if may_be_own and given.labelled:
        given = alignment.unstacked(replace(given, values=values), scenarios.dimensions)
        values = given.values
    axes = [x for x in given.labelled if may_be_own or x.is_telling]
    claims = [alignment.owners(axis, scenarios.dimensions) for axis in axes]
    if not any(claims):
        return Along(given.title, given.shape, values, given)
    if not may_be_own:
        raise ValueError(
            f"{given.title} runs along the scenarios' dimension {max(claims, key=len)[0]!r}, "
            "but each of its values is tried in every scenario; rename the dimension, or pass "
            "its plain values"
        )
    outer = [i for i, own in enumerate(claims) if own]
    given = given.transposed([*outer, *(i for i, own in enumerate(claims) if not own)])
    inner, sweep = len(claims) - len(outer), opening.array("the sweep", scenarios.grid)
    lined = alignment.lined_up([sweep, given], [0, inner], scenarios.dimensions)[1]
    shape, depth = given.shape[len(outer) :], len(scenarios.shape)
    names = tuple(x.dimension for x in lined.axes[:depth] if x.dimension is not None)
    labels = lined.values.reshape(*(scenarios.grid.sizes[x] for x in names), *shape)
    rest = Array(given.title, np.empty(shape), given.axes[len(outer) :], coords=given.coords)
    return Along(given.title, shape, labels, rest, names)


def flat_values(scenarios: Scenarios, along: Along) -> Any:
    """Give the labels along one last axis, behind the scenarios' if they are their own."""
    size = math.prod(along.shape)
    if not along.scenarios:
        return along.labels.reshape(size)
    shape = [n if x in along.scenarios else 1 for x, n in scenarios.grid.sizes.items()]
    return np.broadcast_to(along.labels.reshape(*shape, size), (*scenarios.shape, size))
