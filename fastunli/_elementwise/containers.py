"""Choose the library that aligns a call's containers; adapt xarray, Dask and masked arrays.

An adapter unwraps one kind of container, makes the call on what was inside, and wraps the results.
"""

import functools
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from .._arrays import rule
from .._arrays.axes import Axis, axes_of, classes, dimensions, is_frame, is_labelled, is_named_array
from .._arrays.checks import common_shape, real_array, require_unitless
from . import frames
from .operands import (
    Inner,
    Operands,
    in_task,
    plain_outputs,
    refuse_outputs,
    running_along,
    unlabelled_shapes,
    unpacked,
)


def _all_axes(name: str, value: Any) -> list[Axis]:
    """List the axes of a container, or of a list of labelled items stacked as they stand."""
    if not (isinstance(value, list | tuple) and is_labelled(value)):
        return axes_of(value)
    items = {f"{name}[{i}]": _all_axes(f"{name}[{i}]", item) for i, item in enumerate(value)}
    _require_agreement(items)
    return [Axis(), *next(filter(None, items.values()))]


def _along_each_axis(axes: Mapping[str, list[Axis]]) -> Iterator[tuple[str, rule.Given]]:
    depth = max(map(len, axes.values()), default=0)
    for axis in range(-depth, 0):
        along = {name: found[axis].labels for name, found in axes.items() if len(found) >= -axis}
        yield rule.axis_name(axis, depth), along


def _require_agreement(axes: Mapping[str, list[Axis]]) -> None:
    rule.require_agreement("dimension", {name: dimensions(found) for name, found in axes.items()})
    for what, along in _along_each_axis(axes):
        rule.require_agreement(what, along)


def require_agreement(given: Mapping[str, Any]) -> None:
    """Refuse labels that disagree, among inputs whose axes will pair from the right."""
    axes = {name: _all_axes(name, value) for name, value in given.items()}
    _require_agreement(axes)
    frames = [name for name, x in given.items() if is_frame(x) or is_frame(x, "dask.dataframe")]
    for what, along in _along_each_axis({name: axes[name] for name in frames}):
        rule.require_equality(what, along)


def on_xarray(inner: Inner, arguments: Operands, outputs: Operands | None) -> Any:
    xarray = sys.modules["xarray"]
    count = inner.formula.outputs
    plain_outputs(outputs)
    join = xarray.get_options()["arithmetic_join"]
    kinds = xarray.DataArray, xarray.Dataset, xarray.Variable
    labelled = {i: x for i, x in enumerate(arguments) if isinstance(x, kinds)}
    _refuse_pandas(
        inner, arguments, [x for x in labelled.values() if isinstance(x, xarray.Dataset)]
    )
    if len(labelled) > 1:
        shapes = unlabelled_shapes(inner, arguments, outputs, labelled)
        _admit_unlabelled({inner.names[i]: x for i, x in labelled.items()}, shapes, join)

    def on_data(*data: Any) -> Any:
        if len(data) > inner.formula.inputs and np.ndim(data[-1]) and join != "inner":
            data = (*data[:-1], data[-1] == 1)  # aligning may have filled `where` with NaN
        return unpacked(inner.rearranged()(data, outputs))

    options = {"join": join, "dataset_join": join, "dask": "allowed"}
    results = xarray.apply_ufunc(on_data, *arguments, output_core_dims=[()] * count, **options)
    return [results] if count == 1 else list(results)


def _refuse_pandas(inner: Inner, arguments: Operands, datasets: list[Any]) -> None:
    """Refuse a pandas object beside a DataArray.

    xarray takes it as a mapping, which suits only the variables of a Dataset.
    """
    for name, x in zip(inner.names, arguments, strict=False):
        if is_frame(x) and not (x.ndim == 1 and any(y.keys() & x.index for y in datasets)):
            raise TypeError(
                f"{name} is a pandas {type(x).__name__}, which xarray cannot align with its own "
                f"containers; pass xarray.DataArray({name}, dims=...), naming its dimensions"
            )


def _admit_unlabelled(
    labelled: dict[str, Any], shapes: dict[str, tuple[Any, ...]], join: str
) -> None:
    """Refuse an argument without labels, if xarray's `join` would reorder the `labelled` ones.

    Plain arrays pair from the right with all the dimensions, in the order of their first use.
    """
    dimensions = list(dict.fromkeys(x for each in labelled.values() for x in each.dims))
    # The variables of a Dataset differ in their dimensions, so any dimension may meet an array.
    certain = all(map(is_named_array, labelled.values()))
    for axis, dimension in enumerate(dimensions, -len(dimensions)):
        along = {name: x for name, x in labelled.items() if dimension in x.dims}
        indexed = {name: x for name, x in along.items() if dimension in getattr(x, "indexes", ())}
        plain = running_along(axis, shapes) if certain else [x for x in shapes if shapes[x]]
        unlabelled = [*(name for name in along if name not in indexed), *plain]
        if unlabelled and len(indexed) > 1:
            indexes = [x[dimension] for x in indexed.values()]
            joined = sys.modules["xarray"].align(*indexes, join=join)[0].indexes[dimension]
            found = {name: x.indexes[dimension] for name, x in indexed.items()}
            places = {
                name: x.get_indexer(joined) for name, x in found.items() if not x.equals(joined)
            }
            rule.admit_unlabelled(repr(dimension), unlabelled[0], dict.fromkeys(found) | places)

    if certain:
        for name, x in labelled.items():
            fitting = [
                key for key, shape in shapes.items() if shape and x.shape[-len(shape) :] == shape
            ]
            order = np.argsort([dimensions.index(each) for each in x.dims])
            for key in fitting:
                rule.admit_unlabelled("dimension", key, dict.fromkeys(labelled) | {name: order})


Adapter = Callable[[Inner, Operands, Operands | None], list[Any]]


def _dask_array(inner: Inner, arguments: Operands, outputs: Operands | None) -> Any:
    dask = sys.modules["dask.array"]
    formula = inner.formula
    refuse_outputs(outputs, "Dask")
    arrays = {}
    for name, argument in zip(inner.names, arguments, strict=False):
        if np.ma.isMaskedArray(argument):
            require_unitless(name, argument)
        elif not isinstance(argument, dask.Array):
            argument = real_array(name, argument)
        arrays[name] = dask.asanyarray(argument)
    if not any(np.isnan(array.size) for array in arrays.values()):
        common_shape({name: array.shape for name, array in arrays.items()})
    # Types are checked now, on a sample; values can only be checked when computed.
    inner(tuple(np.zeros(0, array.dtype) for array in arrays.values()))

    ndim = max(array.ndim for array in arrays.values())
    axes = tuple(range(ndim))
    indexed = [part for array in arrays.values() for part in (array, axes[ndim - array.ndim :])]
    meta = np.empty((0,) * ndim, formula.precision.dtype)
    if any(np.ma.isMaskedArray(array._meta) for array in arrays.values()):
        meta = np.ma.masked_array(meta)
    blocks = dask.blockwise(
        functools.partial(_block_task, inner), axes, *indexed, meta=meta, token=formula.name
    )
    if formula.outputs == 1:
        return [blocks]
    return [blocks.map_blocks(tuple.__getitem__, i, meta=meta) for i in range(formula.outputs)]


def _block_task(inner: Inner, *blocks: Any) -> Any:
    return unpacked(in_task(inner, blocks))


def _masked(inner: Inner, arguments: Operands, outputs: Operands | None) -> Any:
    plain_outputs(outputs)
    count = inner.formula.inputs

    def values(name: str, x: Any) -> Any:
        if not np.ma.isMaskedArray(x):
            return x
        require_unitless(name, x)
        data = real_array(name, x.data)
        # What lies under a mask is often a filler such as -999, and must not be refused.
        blank = False if name == "where" else np.nan
        return np.where(x.mask, blank, data) if np.ma.is_masked(x) else data

    plain = tuple(map(values, inner.names, arguments))
    results = inner(plain, None if outputs is None else tuple(map(np.asarray, outputs)))
    mask = np.zeros(np.shape(results[0]), dtype=bool)
    for argument in arguments:
        mask |= np.ma.getmask(argument)
    if outputs is None:
        return [np.ma.masked_array(result, mask.copy())[()] for result in results]
    written = plain[count] if plain[count:] else True
    for output in filter(np.ma.isMaskedArray, outputs):
        output.mask = np.where(written, mask, np.ma.getmaskarray(output))
    return list(outputs)


_XARRAY = ("xarray", "DataArray", "Dataset", "Variable")
_DASK_FRAMES = ("dask.dataframe", "Series", "DataFrame")
_PANDAS = ("pandas", "Series", "DataFrame", "Index")
# Outermost first: xarray may hold Dask arrays, which may hold masked arrays. Each row has the
# containers that call for an adapter, and those whose labels it aligns.
_ADAPTERS: tuple[tuple[Adapter, tuple[str, ...], list[tuple[str, ...]]], ...] = (
    (on_xarray, _XARRAY, [_XARRAY, _PANDAS]),
    (frames.on_dask, _DASK_FRAMES, [_DASK_FRAMES, _PANDAS]),
    (_dask_array, ("dask.array", "Array"), []),
    (frames.on_pandas, _PANDAS, [_PANDAS]),
    (_masked, ("numpy.ma", "MaskedArray"), []),
)


def adapter_for(names: Sequence[str], arguments: Operands, outputs: Operands) -> Adapter | None:
    """Choose the adapter for a call's outermost kind of container.

    Labels that the adapter would lose must agree already, since their arrays will pair by position.
    """
    chosen = None
    aligned = []
    for adapter, kind, kinds in _ADAPTERS:
        found = classes(*kind)
        if any(isinstance(operand, found) for operand in (*arguments, *outputs)):
            chosen = adapter
            aligned = [classes(*each) for each in kinds]
            break
    if any(is_labelled(x) and not isinstance(x, tuple(aligned)) for x in arguments):
        require_agreement(dict(zip(names, arguments, strict=False)))
    return chosen
