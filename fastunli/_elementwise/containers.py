"""xarray, Dask, pandas and masked arrays. Each library does its own aligning.

An adapter unwraps one kind of container, makes the call on what was inside, and wraps the
results. A library is looked for in `sys.modules` only: if the user has not imported it, no
argument can be one of its containers.
"""

import functools
import sys
from collections.abc import Callable
from typing import Any

import numpy as np

from . import frames
from .inner import Inner, Operands, in_task, plain_outputs, refuse_outputs, unpacked
from .validation import common_shape, real_array, require_unitless

Adapter = Callable[[Inner, Operands, Operands | None], list[Any]]


def _xarray(inner: Inner, arguments: Operands, outputs: Operands | None) -> Any:
    xarray, count = sys.modules["xarray"], inner.formula.outputs
    plain_outputs(outputs)
    join = xarray.get_options()["arithmetic_join"]

    def on_data(*data: Any) -> Any:
        if len(data) > inner.formula.inputs and np.ndim(data[-1]) and join != "inner":
            data = (*data[:-1], data[-1] == 1)  # aligning may have filled `where` with NaN
        return unpacked(inner.rearranged()(data, outputs))

    options = {"join": join, "dataset_join": join, "dask": "allowed"}
    results = xarray.apply_ufunc(on_data, *arguments, output_core_dims=[()] * count, **options)
    return [results] if count == 1 else list(results)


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


# Outermost first: xarray may hold Dask arrays, which may hold masked arrays.
_ADAPTERS: tuple[tuple[str, tuple[str, ...], Adapter], ...] = (
    ("xarray", ("DataArray", "Dataset", "Variable"), _xarray),
    ("dask.dataframe", ("Series", "DataFrame"), frames.on_dask),
    ("dask.array", ("Array",), _dask_array),
    ("pandas", ("Series", "DataFrame", "Index"), frames.on_pandas),
    ("numpy.ma", ("MaskedArray",), _masked),
)


def adapter_for(operands: Operands) -> Adapter | None:
    for library, names, adapter in _ADAPTERS:
        # A library that another thread is still importing may lack its classes as yet.
        kinds = tuple(getattr(sys.modules.get(library), name, ()) for name in names)
        if any(isinstance(operand, kinds) for operand in operands):
            return adapter
    return None
