"""Pair the axes of opened arguments that broadcast: by name, then by labels, then by position.

Dimensions with different names are crossed, as xarray does. Those with one name are aligned by
their labels. Results keep these labels, so labels that differ are refused.
"""

import itertools
import math
import sys
from collections.abc import Collection, Hashable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple, NoReturn

import numpy as np

from . import matching, rule
from .array import Array
from .axes import Axis
from .axis_roles import STRATEGY, require_room, with_last


class Dimension(NamedTuple):
    """An xarray dimension, with the title of the first argument that labels it."""

    owner: str
    length: int
    axis: Axis


Dimensions = dict[Hashable, Dimension]


def dimensions_of(arrays: Sequence[Array], inner: Sequence[int]) -> Dimensions:
    """Collect the arrays' named dimensions, skipping the last `inner[i]` axes of array i."""
    found: Dimensions = {}
    for array, count in zip(arrays, inner, strict=True):
        for axis, length in zip(_outer(array.labelled, count), array.shape, strict=False):
            if (name := axis.dimension) is not None:
                earlier = found.get(name)
                if not earlier or (earlier.axis.labels is None and earlier.length == length):
                    found[name] = Dimension(array.title, length, axis)
    return found


def _outer(axes: Sequence[Any], inner: int) -> Sequence[Any]:
    return axes[: max(len(axes) - inner, 0)]


def owners(axis: Axis, dimensions: Dimensions) -> list[Hashable]:
    """List the `dimensions` that match an axis by name or, failing that, by labels."""
    if axis.dimension is not None or axis.name in dimensions:
        return [axis.name] if axis.name in dimensions else []
    if axis.labels is None:
        return []
    labels = {name: x.axis.labels for name, x in dimensions.items()}
    same = [name for name, known in labels.items() if matching.are_the_same(axis.labels, known)]
    if same or not isinstance(next(iter(axis.labels), None), str):  # numbers may meet by chance
        return same
    return [name for name, known in labels.items() if matching.are_related(axis.labels, known)]


def unstacked(array: Array, dimensions: Dimensions) -> Array:
    """Split each MultiIndex into an axis for each level, if some level is one of the dimensions."""
    for i, axis in reversed(list(enumerate(array.labelled))):
        labels = axis.labels
        if labels is None or not isinstance(next(iter(labels), None), tuple):
            continue
        columns = list(zip(*labels, strict=False))
        names = labels.names if getattr(labels, "nlevels", 1) > 1 else [None] * len(columns)
        distinct = [list(dict.fromkeys(column)) for column in columns]
        levels = [Axis(x, None, name) for x, name in zip(distinct, names, strict=True)]
        if owners(axis, dimensions) or not any(owners(x, dimensions) for x in levels):
            continue
        order = matching.order_of(list(itertools.product(*distinct)), labels)
        if order is None:
            raise ValueError(f"{array.title} needs one value for each combination of its levels")
        shape = *array.shape[:i], *map(len, distinct), *array.shape[i + 1 :]
        values = array.taken(i, order).values.reshape(shape)
        axes = *array.labelled[:i], *levels, *array.labelled[i + 1 :]
        array = replace(array, values=values, labelled=axes, coords=None)
    return array


def lined_up(arrays: Sequence[Array], inner: Sequence[int], dimensions: Dimensions) -> list[Array]:
    """Transpose and reorder `arrays`, so that their leading axes broadcast label for label.

    The last `inner[i]` axes of array i stay as they are. Just before those come the `dimensions`.
    """
    placed = [_placed(x, count, dimensions) for x, count in zip(arrays, inner, strict=True)]
    depths = [max(x.values.ndim - count, 0) for x, count in zip(placed, inner, strict=True)]
    names = list(dimensions)
    for back in range(-max(depths, default=0), 0):
        along = {i: depth + back for i, depth in enumerate(depths) if depth + back >= 0}
        along = {i: axis for i, axis in along.items() if placed[i].shape[axis] != 1}
        what = rule.axis_name(back, max(depths))
        if -back <= len(names):
            what = repr(names[back])
            for i, axis in along.items():
                _require_unnamed(placed[i].title, placed[i].axes[axis], names[back])
        placed = aligned(what, placed, along)
    return placed


def aligned(what: str, arrays: Sequence[Array], axes: Mapping[int, int]) -> list[Array]:
    """Reorder arrays so that their labels match along one axis, which errors call `what`.

    `axes` maps each array's position in `arrays` to the position of that axis in the array.
    """
    if len({arrays[i].shape[axis] for i, axis in axes.items()}) > 1:
        return list(arrays)  # they broadcast, or the caller refuses them
    orders = rule.align(what, {arrays[i].title: arrays[i].labels(x) for i, x in axes.items()})
    return [x.taken(axes[i], orders[x.title]) if i in axes else x for i, x in enumerate(arrays)]


def _placed(array: Array, inner: int, dimensions: Dimensions) -> Array:
    """Transpose the axes that match `dimensions` into that order, and leave the others."""
    names, axes = list(dimensions), list(array.axes)
    outer = _outer(array.shape, inner)
    places = dict[int, int]()
    for i, length in enumerate(outer if array.labelled else ()):
        back = i - len(outer)
        claims = owners(axes[i], dimensions)
        if 1 < len(claims) <= len(outer):
            claims = [x for x in claims if names.index(x) - len(names) == back] or claims
        if len(claims) > 1:
            refuse_ambiguity(array.title, claims)
        for name in claims:
            _require_the_same(array.title, length, axes[i], dimensions[name])
            places[i] = names.index(name) - len(names)
            axes[i] = axes[i]._replace(dimension=name)
    if not places:
        return array
    places |= {i: i - len(outer) for i, n in enumerate(outer) if i not in places and n != 1}
    if len(set(places.values())) < len(places):
        raise ValueError(
            f"two axes of {array.title} would stand for the same one of {names}; make it a "
            "DataArray, with a name for each axis"
        )
    sources = {place: i for i, place in places.items()}
    wanted = [sources.get(x) for x in range(min(-len(names), *sources), 0)]
    kept = [*(i for i in wanted if i is not None), *range(len(outer), len(axes))]
    spare = [i for i in range(len(outer)) if i not in places]
    index = (*[0] * len(spare), *(None if i is None else slice(None) for i in wanted))
    labelled = (*(Axis() if i is None else axes[i] for i in wanted), *axes[len(outer) :])
    return replace(array, values=array.values.transpose(spare + kept)[index], labelled=labelled)


def refuse_ambiguity(title: str, dimensions: Sequence[Hashable]) -> NoReturn:
    listed = " and ".join(map(repr, dimensions))
    raise ValueError(f"{title} has the labels of both {listed}; name its axis")


def _require_the_same(title: str, length: int, axis: Axis, known: Dimension) -> None:
    name, labels = known.axis.dimension, known.axis.labels
    if length != known.length:
        raise ValueError(
            f"the numbers of scenarios along {name!r} differ: {known.owner} has {known.length}, "
            f"{title} has {length}"
        )
    explicit = rule.labelled({known.owner: labels, title: axis.labels})
    if len(explicit) > 1 and not matching.are_the_same(labels, axis.labels):
        raise ValueError(
            f"{known.owner} and {title} have different labels along {name!r}; select the "
            "same scenarios in both, or pass plain values to pair them by position"
        )


def _require_unnamed(title: str, axis: Axis, dimension: Hashable) -> None:
    """Refuse to pair an axis with a dimension by position, against the axis's name."""
    if axis.dimension is None and axis.name is not None:
        raise ValueError(
            f"{title} runs along {axis.name!r}, but would pair with {dimension!r} by position. If "
            f"that is meant, label it as {dimension!r} is, or pass its plain values; if not, give "
            "it the name of the dimension that it runs along"
        )


def labelled(values: Any, dimensions: Collection[Hashable], arrays: Sequence[Array]) -> Any:
    """Wrap `values` in a DataArray, with the coordinates that `arrays` have on `dimensions`."""
    variables, indexes = dict[Hashable, Any](), dict[Hashable, Any]()
    for array in reversed(arrays):
        if (coords := array.coords) is None:
            continue
        shared = {k: x.variable for k, x in coords.items() if x.dims and {*x.dims} <= {*dimensions}}
        # The levels of a MultiIndex must stay together with it.
        variables |= shared
        indexes |= {k: x for k, x in coords.xindexes.items() if k in shared}
    xarray = sys.modules["xarray"]
    return xarray.DataArray(values, xarray.Coordinates(variables, indexes), list(dimensions))


def relabelled(values: Any, dimensions: Dimensions, arrays: Sequence[Array]) -> Any:
    """Label a result like the aligned `arrays`, unless they have only default indexes."""
    telling = dict[int, Axis]()
    for array in reversed(arrays):
        pairs = zip(range(-array.values.ndim, 0), array.labelled, strict=False)
        telling |= {i: x for i, x in pairs if x.is_telling and array.shape[i] == values.shape[i]}
    axes = [telling.get(i, Axis()) for i in range(-values.ndim, 0)]
    if not telling:
        return values
    if not dimensions and values.ndim <= 2 and "pandas" in sys.modules:
        pandas = sys.modules["pandas"]
        return (pandas.Series, pandas.DataFrame)[values.ndim - 1](values, *(x.labels for x in axes))
    if "xarray" not in sys.modules:
        raise TypeError("the result could not keep its labels; pass DataArrays, or plain values")
    others = axes[: len(axes) - len(dimensions)]
    names = [*(x.name or f"dim_{i}" for i, x in enumerate(others)), *dimensions]
    result = labelled(values, names, arrays)
    lacking = {k: x.labels for k, x in zip(names, axes, strict=True) if k not in result.coords}
    return result.assign_coords({k: list(x) for k, x in lacking.items() if x is not None})


def crossed(arrays: Sequence[Array], inner: Sequence[int]) -> tuple[Sequence[Array], Any]:
    """Align the scenario axes of arrays: all but the last `inner[i]` axes of array i.

    Return the arrays and the grid, a DataArray that numbers the scenarios in C order. The grid is
    None if no axis has a name.
    """
    if not any(any(_outer(x.labelled, count)) for x, count in zip(arrays, inner, strict=True)):
        return arrays, None
    dimensions = dimensions_of(arrays, inner)
    if not dimensions:
        return lined_up(arrays, inner, dimensions), None
    sizes = {name: x.length for name, x in dimensions.items()}
    for array, count in zip(arrays, inner, strict=True):
        _require_named_scenarios(array, len(_outer(array.shape, count)), dimensions)
    require_one_order(arrays, inner, dimensions)
    require_room(8 * math.prod(sizes.values()), f"crossing the scenarios {sizes}")
    arrays = lined_up(arrays, inner, dimensions)
    numbered = np.arange(math.prod(sizes.values())).reshape(*sizes.values())
    return arrays, labelled(numbered, dimensions, arrays)


def require_one_order(arrays: Sequence[Array], inner: Sequence[int], known: Dimensions) -> None:
    """Refuse an unlabelled array if the labelled arrays order their scenarios differently."""
    outer = [_outer(x.axes, count) for x, count in zip(arrays, inner, strict=True)]
    for array, axes in zip(arrays, outer, strict=True):
        is_bare = math.prod(array.shape[: len(axes)]) > 1 and not any(
            owners(x, known) for x in axes
        )
        if is_bare and any(_is_out_of_order(others, known) for others in outer):
            raise TypeError(
                f"the other inputs have their scenarios in different orders, and {array.title} has "
                "no labels to say which order it follows; make it a DataArray, or put the others "
                "in one order"
            )


def _is_out_of_order(axes: Sequence[Axis], dimensions: Dimensions) -> bool:
    named = {name: x.labels for x in axes for name in owners(x, dimensions)[:1]}
    if list(named) != [name for name in dimensions if name in named]:
        return True
    return any(
        matching.disagree(dimensions[name].axis.labels, labels) for name, labels in named.items()
    )


def _require_named_scenarios(array: Array, depth: int, dimensions: Dimensions) -> None:
    """Refuse an array whose first `depth` axes do not fit the scenarios' `dimensions`."""
    names = tuple(axis.name for axis in array.axes)
    axes = array.axes[:depth]
    for name in names[depth:]:
        if name in dimensions:
            raise ValueError(
                f"{array.title} has the dimensions {names}, in which {name!r} does not stand for "
                "scenarios as it does in the other inputs; transpose it, or give it the dimension "
                "it lacks"
            )
    axis_names = [axis.dimension for axis in axes]
    for name in axis_names:
        if name is not None and None in axis_names:
            raise TypeError(
                f"{array.title} is a list, which has no name for its own axis beside {name!r}; "
                "join its items with xarray.concat"
            )
    shape = array.shape[:depth]
    sizes = {name: x.length for name, x in dimensions.items()}
    pairs = zip(axes[::-1], shape[::-1], list(sizes.values())[::-1], strict=False)
    if depth > len(sizes) or any(
        n not in (1, m) and not owners(x, dimensions) for x, n, m in pairs
    ):
        raise ValueError(
            f"{array.title} has scenario axes of shape {shape}, which do not fit the named "
            f"scenarios {sizes}; make it a DataArray, with a name for each axis"
        )


def with_covariance(mean: Array, cov: Array) -> tuple[Array, Array, Any]:
    """Put covariances of shape (..., K, K) in the order of means of shape (..., K).

    Also return the grid of the leading axes, as `crossed` does.
    """
    mean = with_last(mean, [STRATEGY])
    if STRATEGY in (axis.dimension for axis in cov.axes[:-2]):
        raise ValueError("the last two dimensions of cov must be the strategies; transpose it")
    (mean, cov), grid = crossed([mean, cov], [1, 2])
    if not mean.shape or cov.shape[-2:] != 2 * mean.shape[-1:]:
        return mean, cov, grid  # the caller refuses the shapes
    _require_strategy_axis(mean, cov)
    # A covariance's rows and columns are the same variables, so either's labels serve for both.
    sides = rule.labelled({"rows": cov.labels(-2), "columns": cov.labels(-1)})
    either = next(iter(sides.values()), cov.labels(-1))
    given = {f"the {side} of cov": sides.get(side, either) for side in ("rows", "columns")}
    orders = rule.align("variable", {"mean": mean.labels(-1), **given})
    rows, columns = (orders[title] for title in given)
    return mean, cov.taken(-2, rows).taken(-1, columns), grid


def with_each(mean: Array, given: Array) -> tuple[Array, Array, Any]:
    """Put one number for each strategy, such as `sd`, in the order of the strategies of `mean`.

    Return both arrays, and the grid of their leading axes as `crossed` does.
    """
    mean = with_last(mean, [STRATEGY])
    given = _with_strategies_last(given, mean)
    (mean, given), grid = crossed([mean, given], [1, 1])
    if mean.shape[-1:] == given.shape[-1:] != ():
        _require_strategy_axis(mean, given)
        mean, given = aligned("strategy", [mean, given], {0: -1, 1: -1})
    return mean, given, grid


def _with_strategies_last(given: Array, mean: Array) -> Array:
    """Move the strategy dimension of `given` to the end, or add one if `given` has none."""
    names = [axis.dimension for axis in given.axes]
    *scenarios, strategy = [None, *(axis.dimension for axis in mean.axes)]
    if strategy is None or not names or None in names:
        return with_last(given, [STRATEGY])
    if strategy in names:
        return with_last(given, [strategy])
    if set(names) <= set(scenarios):
        return replace(given, values=given.values[..., None], labelled=(*given.axes, Axis()))
    if not matching.are_the_same(mean.labels(-1), given.labels(-1)):
        raise ValueError(
            f"mean has its strategies along {strategy!r}, which {given.title} lacks; rename the "
            f"dimension of {given.title}, or broadcast it against mean"
        )
    return given


def _require_strategy_axis(mean: Array, spread: Array) -> None:
    """Refuse a spread whose last axis has the labels of a leading axis of `mean`."""
    last = spread.axes[-1]
    if not last.is_telling or matching.are_related(last.labels, mean.labels(-1)):
        return
    if any(matching.are_the_same(last.labels, axis.labels) for axis in mean.axes[:-1]):
        raise ValueError(
            f"{spread.title} has the labels of another axis of mean than the one that it pairs "
            "with; transpose one of them, or give both the same axes"
        )


def labelled_result(
    result: Any, mean: Array, spread: Array, grid: Any, *, by_strategy: bool
) -> Any:
    """Give a result the dimensions and coordinates of lined-up DataArrays, if there were any."""
    names: list[Hashable] = [] if grid is None else list(grid.dims)
    strategy = mean.axes[-1].dimension
    if by_strategy and (names or (strategy is not None and result.ndim == 1)):
        names.append(strategy or STRATEGY)
    return labelled(result, names, [mean, spread]) if names else result
