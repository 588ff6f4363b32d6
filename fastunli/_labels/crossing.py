"""Apply the rule for labels to the scenario axes of a sweep.

DataArrays name those axes. Dimensions with different names are crossed, as xarray does, and
those with one name are aligned by their coordinates. The results of a sweep keep these labels,
so coordinates that differ are refused, where elsewhere they would pair by position.
"""

import math
import sys
from collections.abc import Hashable, Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from . import rule
from .arrays import all_axes
from .axes import axes_of, is_labelled, is_named_array


class Crossed(NamedTuple):
    values: dict[str, Any]  # each DataArray with scenarios now has all of their dimensions
    grid: Any  # a DataArray that numbers the scenarios in C order; None if none has a name


def named_dimensions(value: Any) -> tuple[Hashable, ...]:
    """Return a DataArray's dimensions, unless xarray made all their names up."""
    is_named = is_named_array(value) and any(x.dimension is not None for x in axes_of(value))
    return tuple(value.dims) if is_named else ()


def any_named(values: Iterable[Any]) -> bool:
    """Say whether any is a DataArray, or a list or a mapping of them."""
    for value in values if "xarray" in sys.modules else ():
        if isinstance(value, Mapping) and any_named(value.values()):
            return True
        is_list = isinstance(value, list | tuple) and is_labelled(value)
        if is_named_array(value) or (is_list and any_named(value)):
            return True
    return False


def crossed(given: Mapping[str, Any], inner: Mapping[str, int]) -> Crossed:
    """Line up the leading axes of inputs, each of which has so many `inner` axes at its end."""
    outer = {k: own for k, x in given.items() if (own := _outer_dimensions(k, x, inner[k]))}
    if not outer:
        return Crossed(dict(given), None)
    dims, values = tuple(dict.fromkeys(x for own in outer.values() for x in own)), dict(given)
    for name, value in given.items():
        own = named_dimensions(value)
        for dim in set(own[len(own) - inner[name] :]).intersection(dims):
            raise ValueError(
                f"{name} has the dimensions {own}, in which {dim!r} does not stand for scenarios "
                "as it does in the other inputs; transpose it, or give it the dimension it lacks"
            )

    xarray, is_reordered = sys.modules["xarray"], False
    for name in outer:
        values[name] = xarray.DataArray(values[name])  # it may be a Variable
    sizes, coords = {}, dict[Hashable, Any]()
    for dim in dims:
        along = {name: values[name] for name, own in outer.items() if dim in own}
        sizes[dim] = next(iter(along.values())).sizes[dim]
        for name, order in _orders(dim, along).items():
            if not isinstance(order, slice) and (order != np.arange(len(order))).any():
                values[name], is_reordered = values[name].isel({dim: order}), True
    for name, own in outer.items():
        value, lacking = values[name], [x for x in dims if x not in own]
        is_reordered |= list(own) != [x for x in dims if x in own]
        coords = {k: x for k, x in value.coords.items() if x.dims and {*x.dims} <= {*own}} | coords
        values[name] = value.expand_dims(lacking).transpose(*dims, ...)

    shape = tuple(sizes.values())
    for name in (x for x in given if x not in outer):
        _admit_unnamed(name, given[name], inner[name], sizes, is_reordered)
    numbered = np.arange(math.prod(shape)).reshape(shape)
    return Crossed(values, xarray.DataArray(numbered, _indexed(coords), dims))


def _outer_dimensions(name: str, value: Any, inner: int) -> tuple[Hashable, ...]:
    if isinstance(value, list | tuple):
        axes = all_axes(name, value)
        for axis in (x for x in axes[: max(len(axes) - inner, 0)] if x.dimension is not None):
            raise TypeError(
                f"{name} is a list, which would lose the labels of {axis.dimension!r}; join its "
                "items with xarray.concat"
            )
    own = named_dimensions(value)
    return own[: max(len(own) - inner, 0)]


def _orders(dim: Hashable, along: Mapping[str, Any]) -> dict[str, rule.Order]:
    labels = {name: x.indexes.get(dim) for name, x in along.items()}
    if len({x.sizes[dim] for x in along.values()}) > 1:
        listed = ", ".join(f"{name} has {x.sizes[dim]}" for name, x in along.items())
        raise ValueError(f"the numbers of scenarios along {dim!r} differ: {listed}")
    known = [name for name in labels if labels[name] is not None]
    for name in (x for x in known[1:] if not rule.are_the_same(labels[known[0]], labels[x])):
        raise ValueError(
            f"{known[0]} and {name} have different coordinates along {dim!r}; select the same "
            "scenarios in both, as xarray.align does"
        )
    return rule.align(str(dim), labels)


def _indexed(coords: Mapping[Hashable, Any]) -> Any:
    """Gather coordinates, so that the levels of a MultiIndex stay together."""
    variables = {name: x.variable for name, x in coords.items()}
    indexes = {name: x.xindexes[name] for name, x in coords.items() if name in x.xindexes}
    return sys.modules["xarray"].Coordinates(variables, indexes)


def _admit_unnamed(
    name: str, value: Any, inner: int, sizes: Mapping[Hashable, int], is_reordered: bool
) -> None:
    """Check an input whose scenario axes have no names.

    An input without names pairs from the right, if the others leave no doubt of their order.
    """
    own = np.shape(value)
    own, shape = own[: max(len(own) - inner, 0)], tuple(sizes.values())
    pairs = zip(own[::-1], shape[::-1], strict=False)
    if len(own) > len(shape) or any(length not in (1, wanted) for length, wanted in pairs):
        raise ValueError(
            f"{name} has scenario axes of shape {own}, which do not fit the named scenarios "
            f"{dict(sizes)}; make it a DataArray, with a name for each axis"
        )
    if is_reordered and math.prod(own) > 1:
        raise TypeError(
            f"the DataArrays have their scenarios in different orders, and {name} has no labels "
            "to say which order it follows; make it a DataArray, or put the others in one order"
        )
