"""xarray, Dask, pandas and masked arrays, treated as a NumPy ufunc treats them.

Each adapter unwraps one kind of container, calls `inner` on what was inside, and wraps the
results. A library is looked for in `sys.modules` only: if the user has not imported it, no
argument can be one of its containers.
"""

import functools
import sys
from collections.abc import Callable
from typing import Any

import numpy as np

from .._jit.formula import Formula
from .threads import single_threaded
from .validation import common_shape, real_array, require_ndarray

Operands = tuple[Any, ...]
Inner = Callable[[Operands, Operands | None], list[Any]]
Adapter = Callable[[Formula, Inner, Operands, Operands | None], list[Any]]


def unpacked(results: list[Any]) -> Any:
    """What a caller gets: the only result, or a tuple of several."""
    return results[0] if len(results) == 1 else tuple(results)


def _task(inner: Inner, *blocks: Any) -> Any:
    with single_threaded():
        return unpacked(inner(blocks, None))


def _partition_task(inner: Inner, output: int, *partitions: Any) -> Any:
    with single_threaded():
        return inner(partitions, None)[output]


def _listed(results: Any) -> list[Any]:
    return list(results) if isinstance(results, tuple) else [results]


def _refuse_outputs(outputs: Operands | None, library: str) -> None:
    if outputs is not None:
        raise TypeError(f"out= cannot be used with {library} objects; assign the result instead")


def _plain_outputs(outputs: Operands | None) -> None:
    for output in outputs or ():
        require_ndarray(output)


def _xarray(formula: Formula, inner: Inner, arguments: Operands, outputs: Operands | None) -> Any:
    xarray = sys.modules["xarray"]
    _plain_outputs(outputs)
    join = xarray.get_options()["arithmetic_join"]
    return _listed(
        xarray.apply_ufunc(
            lambda *data: unpacked(inner(data, outputs)),
            *arguments,
            output_core_dims=[()] * formula.outputs,
            join=join,
            dataset_join=join,
            dask="allowed",
        )
    )


def _dask_array(
    formula: Formula, inner: Inner, arguments: Operands, outputs: Operands | None
) -> Any:
    dask = sys.modules["dask.array"]
    _refuse_outputs(outputs, "Dask")
    arrays = {}
    for name, argument in zip(formula.domains, arguments, strict=True):
        # The type is checked now, on a sample; values can only be checked when computed.
        if isinstance(argument, dask.Array):
            real_array(name, np.zeros(0, argument.dtype))
        elif not isinstance(argument, np.ndarray):
            argument = real_array(name, argument)
        arrays[name] = dask.asanyarray(argument)
    if not any(np.isnan(array.size) for array in arrays.values()):
        common_shape({name: array.shape for name, array in arrays.items()})

    ndim = max(array.ndim for array in arrays.values())
    axes = tuple(range(ndim))
    indexed = [part for array in arrays.values() for part in (array, axes[ndim - array.ndim :])]
    meta = np.empty((0,) * ndim)
    task = functools.partial(_task, inner)
    blocks = dask.blockwise(task, axes, *indexed, meta=meta, token=formula.name)
    if formula.outputs == 1:
        return [blocks]
    return [blocks.map_blocks(tuple.__getitem__, i, meta=meta) for i in range(formula.outputs)]


def _dask_frame(
    formula: Formula, inner: Inner, arguments: Operands, outputs: Operands | None
) -> Any:
    _refuse_outputs(outputs, "Dask")
    empty = inner(tuple(getattr(argument, "_meta", argument) for argument in arguments), None)
    return [
        sys.modules["dask.dataframe"].map_partitions(
            functools.partial(_partition_task, inner, i), *arguments, meta=meta
        )
        for i, meta in enumerate(empty)
    ]


def _pandas(formula: Formula, inner: Inner, arguments: Operands, outputs: Operands | None) -> Any:
    pandas = sys.modules["pandas"]
    _plain_outputs(outputs)
    kinds = (pandas.Series, pandas.DataFrame)
    labelled = [x for x in arguments if isinstance(x, kinds)]
    labelled = labelled or [x for x in arguments if isinstance(x, pandas.Index)]
    if len({x.ndim for x in labelled}) > 1:
        raise TypeError(
            "a Series and a DataFrame cannot be mixed, because the Series could mean rows or "
            "columns; pass series.to_numpy() in the shape you intend"
        )

    first = labelled[0]
    axes = list(first.axes) if isinstance(first, kinds) else []
    for other in labelled[1:] if axes else ():
        axes = [a if a.equals(b) else a.union(b) for a, b in zip(axes, other.axes, strict=True)]
    labels = dict(zip(("index", "columns"), axes, strict=False))

    def values(x: Any) -> Any:
        if isinstance(x, kinds):
            x = x.reindex(**{k: v for k, v in labels.items() if not v.equals(getattr(x, k))})
        elif not isinstance(x, pandas.Index):
            return x
        dtypes = list(x.dtypes) if x.ndim == 2 else [x.dtype]
        if all(d.kind in "biuf" for d in dtypes) and not all(
            isinstance(d, np.dtype) for d in dtypes
        ):
            return x.to_numpy(dtype=np.float64, na_value=np.nan)
        return x.to_numpy()

    results = inner(tuple(map(values, arguments)), outputs)
    if first.ndim == 2:
        return [pandas.DataFrame(result, **labels, copy=False) for result in results]
    name = first.name if all(x.name == first.name for x in labelled) else None
    wrap = pandas.Series if axes else pandas.Index
    return [wrap(result, **labels, name=name, copy=False) for result in results]


def _masked(formula: Formula, inner: Inner, arguments: Operands, outputs: Operands | None) -> Any:
    _plain_outputs(outputs)

    def values(name: str, x: Any) -> Any:
        if not np.ma.isMaskedArray(x):
            return x
        data = real_array(name, x.data)
        # What lies under a mask is often a filler such as -999, and must not be refused.
        return np.where(x.mask, np.nan, data) if np.ma.is_masked(x) else data

    targets = None if outputs is None else tuple(map(np.asarray, outputs))
    results = inner(tuple(map(values, formula.domains, arguments)), targets)
    mask = np.zeros(np.shape(results[0]), dtype=bool)
    for argument in arguments:
        mask |= np.ma.getmask(argument)
    if outputs is None:
        return [np.ma.masked_array(result, mask.copy())[()] for result in results]
    for output in filter(np.ma.isMaskedArray, outputs):
        output.mask = mask
    return list(outputs)


# Outermost first: xarray may hold Dask arrays, which may hold masked arrays.
_ADAPTERS: tuple[tuple[str, tuple[str, ...], Adapter], ...] = (
    ("xarray", ("DataArray", "Dataset", "Variable"), _xarray),
    ("dask.dataframe", ("Series", "DataFrame"), _dask_frame),
    ("dask.array", ("Array",), _dask_array),
    ("pandas", ("Series", "DataFrame", "Index"), _pandas),
    ("numpy.ma", ("MaskedArray",), _masked),
)


def adapter_for(operands: Operands) -> Adapter | None:
    for library, names, adapter in _ADAPTERS:
        # A library that another thread is still importing may lack its classes as yet.
        kinds = tuple(getattr(sys.modules.get(library), name, ()) for name in names)
        if any(isinstance(operand, kinds) for operand in operands):
            return adapter
    return None
