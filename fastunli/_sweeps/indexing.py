"""Index the scenarios of a sweep. A key's labels and mask count as any argument's do."""

import sys
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .._arrays import alignment, opening
from .._arrays.array import Array
from .._arrays.axes import Axis, dimensions
from .._arrays.checks import counted

_BASIC = int, np.integer, slice, type(None), type(...)


def picked(grid: Any, key: Any) -> Any:
    """Index an array or a DataArray of the scenarios. A labelled mask picks by its labels."""
    if isinstance(grid, np.ndarray):
        if isinstance(key, Mapping):
            raise IndexError("these scenarios have no names, so they are picked by position")
        parts = _opened(dict(enumerate(key if isinstance(key, tuple) else [key]))).values()
        return np.asarray(grid[tuple(x.values if isinstance(x, Array) else x for x in parts)])

    is_alone = not isinstance(key, tuple | Mapping) or (isinstance(key, tuple) and len(key) == 1)
    index = {}
    for name, part in _opened(key if isinstance(key, Mapping) else _named(grid.dims, key)).items():
        if not isinstance(part, Array):
            index[name] = part
        elif part.values.dtype.kind == "b":
            try:
                spanned, mask = along_grid(grid, part, grid.dims[grid.get_axis_num(name) :])
            except ValueError as error:
                raise IndexError(str(error)) from None
            if spanned != [name] and not is_alone:
                raise IndexError(f"the index for {name!r} is a mask over {spanned}")
            if len(spanned) > 1:
                return grid.stack(scenario=spanned).transpose("scenario", ...)[mask.ravel()]
            index[spanned[0]] = mask
        elif names := dimensions(part.labelled):  # which xarray gives to the result
            index[name] = sys.modules["xarray"].DataArray(part.values, part.coords, names)
        else:
            index[name] = part.values
    return grid[index]


def _opened(key: Mapping[Any, Any]) -> dict[Any, Any]:
    """Convert each part of a key that is array-like to an `Array`."""
    parts = {place: counted("an index", x) for place, x in key.items()}
    titles = {place: repr(place) for place, x in parts.items() if not isinstance(x, _BASIC)}
    opened = opening.arrays({title: parts[place] for place, title in titles.items()})
    for place, title in titles.items():
        parts[place] = array = replace(opened[title], title="the index")
        if not array.unmasked().size and array.values.dtype.kind == "f":  # from an empty list
            parts[place] = replace(array, values=array.values.astype(np.intp))
    return parts


def _named(names: tuple[Hashable, ...], key: Any) -> dict[Hashable, Any]:
    """Find the dimension that each part of a key stands for."""
    parts = list(key) if isinstance(key, tuple) else [key]
    gap = next((i for i, x in enumerate(parts) if x is ...), None)
    if gap is not None:
        parts[gap : gap + 1] = [slice(None)] * (len(names) - len(parts) + 1)
    if len(parts) > len(names):
        raise IndexError(f"there are too many indices for the scenarios' dimensions {names}")
    return dict(zip(names, parts, strict=False))


def along_grid(
    grid: Any, array: Array, by_position: Sequence[Hashable]
) -> tuple[list[Hashable], Any]:
    """Return the dimensions of `grid` that `array` runs along, and the values in that order.

    Axes with no matching name or labels stand for the dimensions in `by_position`.
    """
    sweep = opening.array("the sweep", grid)
    title = array.title
    axes = []
    known = alignment.dimensions_of([sweep], [0])
    array = alignment.unstacked(array, known)
    if not 0 < len(array.axes) <= len(by_position):
        raise ValueError(f"{title} has the shape {array.shape}, for the scenarios {grid.dims}")
    for axis, name in zip(array.axes, by_position, strict=False):
        claims = alignment.owners(axis, known)
        if len(claims) > len(array.axes):
            alignment.refuse_ambiguity(title, claims)
        if claims:
            name = name if name in claims else claims[0]
        elif axis.name is not None:
            raise ValueError(f"{title} is labelled by {axis.name!r}, which is not in {grid.dims}")
        axes.append(Axis(axis.labels, name, name))
    _, lined = alignment.lined_up([sweep, array.with_axes(axes)], [0, 0], known)
    spanned = [name for name in grid.dims if any(axis.name == name for axis in axes)]
    return spanned, lined.values.reshape([grid.sizes[name] for name in spanned])
