"""Let xarray align its containers, and broadcast them by the names of their dimensions."""

import sys
from typing import Any

import numpy as np

from .._labels import rule
from .._labels.axes import is_frame, is_named_array
from .inner import Inner, Operands, plain_outputs, running_along, unlabelled_shapes, unpacked


def on_xarray(inner: Inner, arguments: Operands, outputs: Operands | None) -> Any:
    xarray, count = sys.modules["xarray"], inner.formula.outputs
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
    """Check the arguments that have no labels.

    Plain arrays pair from the right with all the dimensions, in the order of their first use.
    """
    dimensions = list(dict.fromkeys(x for each in labelled.values() for x in each.dims))
    # Each variable of a Dataset has dimensions of its own, so there any one may meet an array.
    certain = all(map(is_named_array, labelled.values()))
    for axis, dimension in enumerate(dimensions, -len(dimensions)):
        along = {name: x for name, x in labelled.items() if dimension in x.dims}
        indexed = {name: x for name, x in along.items() if dimension in getattr(x, "indexes", ())}
        plain = running_along(axis, shapes) if certain else [x for x in shapes if shapes[x]]
        unlabelled = [*(name for name in along if name not in indexed), *plain]
        if unlabelled and len(indexed) > 1:
            indexes = [x[dimension] for x in indexed.values()]
            joined = sys.modules["xarray"].align(*indexes, join=join)[0].indexes[dimension]
            own = {name: x.indexes[dimension] for name, x in indexed.items()}
            places = {
                name: x.get_indexer(joined) for name, x in own.items() if not x.equals(joined)
            }
            rule.admit_unlabelled(repr(dimension), unlabelled[0], dict.fromkeys(own) | places)

    for name, x in labelled.items() if certain else ():
        fitting = [
            key for key, shape in shapes.items() if shape and x.shape[-len(shape) :] == shape
        ]
        order = np.argsort([dimensions.index(each) for each in x.dims])
        for key in fitting:
            rule.admit_unlabelled("dimension", key, dict.fromkeys(labelled) | {name: order})
