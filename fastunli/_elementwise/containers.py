"""Choose the library that aligns a call's containers, and adapt Dask arrays and masked arrays.

An adapter unwraps one kind of container, makes the call on what was inside, and wraps the results.
"""

import functools
import sys
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .._checks import common_shape, real_array, require_unitless
from .._labels.arrays import require_agreement
from .._labels.axes import classes, is_labelled
from . import dimensions, frames
from .inner import Inner, Operands, in_task, plain_outputs, refuse_outputs, unpacked

Adapter = Callable[[Inner, Operands, Operands | None], list[Any]]


def _dask_array(inner: Inner, arguments: Operands, outputs: Operands | None) -> Any:
    dask, formula = sys.modules["dask.array"], inner.formula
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
    (dimensions.on_xarray, _XARRAY, [_XARRAY, _PANDAS]),
    (frames.on_dask, _DASK_FRAMES, [_DASK_FRAMES, _PANDAS]),
    (_dask_array, ("dask.array", "Array"), []),
    (frames.on_pandas, _PANDAS, [_PANDAS]),
    (_masked, ("numpy.ma", "MaskedArray"), []),
)


def adapter_for(names: Sequence[str], arguments: Operands, outputs: Operands) -> Adapter | None:
    """Choose the adapter for a call's outermost kind of container.

    Labels that it would lose must agree already, since their arrays will pair by position.
    """
    chosen, aligned = None, []
    for adapter, kind, kinds in _ADAPTERS:
        own = classes(*kind)
        if any(isinstance(operand, own) for operand in (*arguments, *outputs)):
            chosen, aligned = adapter, [classes(*each) for each in kinds]
            break
    if any(is_labelled(x) and not isinstance(x, tuple(aligned)) for x in arguments):
        require_agreement(dict(zip(names, arguments, strict=False)))
    return chosen
