"""Read the labels that each kind of container carries.

A library is looked for in `sys.modules` only: if the user has not imported it, no argument can
be one of its containers.
"""

import importlib.util
import re
import sys
from collections.abc import Hashable
from typing import Any, NamedTuple, TypeAlias

import numpy as np

Labels: TypeAlias = Any  # a pandas Index, or a sequence of names
_PLAIN = (float, int, np.ndarray, np.generic)
_NUMBERS = frozenset({float, int, np.float64})


class Axis(NamedTuple):
    labels: Labels | None = None
    dimension: Hashable | None = None  # xarray's name for it


def classes(library: str, *names: str) -> tuple[Any, ...]:
    """Look up a library's classes, for `isinstance`.

    A library that another thread is importing may lack them as yet.
    """
    module = sys.modules.get(library)
    return tuple([getattr(module, name, ()) for name in names]) if module else ()


def is_frame(value: Any, library: str = "pandas") -> bool:
    return isinstance(value, classes(library, "Series", "DataFrame"))


def is_named_array(value: Any) -> bool:
    is_plain = isinstance(value, _PLAIN)
    return not is_plain and isinstance(value, classes("xarray", "DataArray", "Variable"))


def column_names(value: Any) -> Labels | None:
    """Return the column names of a table of pandas, Dask, Arrow, Polars or the like."""
    if is_named_array(value) or getattr(value, "ndim", 2) != 2 or isinstance(value, np.ndarray):
        return None
    if isinstance(value, classes("pyarrow", "Table", "RecordBatch")):
        return value.column_names
    return getattr(value, "columns", None)


def is_labelled(value: Any) -> bool:
    if isinstance(value, _PLAIN):
        return False
    if isinstance(value, list | tuple):
        return not _NUMBERS.issuperset(map(type, value)) and any(map(is_labelled, value))
    is_table = column_names(value) is not None
    return is_table or is_named_array(value) or is_frame(value) or is_frame(value, "dask.dataframe")


def axes_of(value: Any) -> list[Axis]:
    """Describe each of a container's axes; or none, if it has no labels."""
    if isinstance(value, _PLAIN):
        return []
    if is_named_array(value):
        indexes = getattr(value, "indexes", {})
        # xarray makes up dim_0, dim_1 and so on, which say nothing of what an axis is.
        return [
            Axis(indexes.get(x), None if re.fullmatch(r"dim_\d+", str(x)) else x)
            for x in value.dims
        ]
    if is_frame(value):
        return [Axis(index) for index in value.axes]
    names = column_names(value)
    columns = [] if names is None else [Axis(names)]
    if is_frame(value, "dask.dataframe"):
        return [Axis(value.index.compute()), *columns]
    return [Axis(), *columns] if columns else []


def loaded(value: Any) -> Any:
    """Bring a table that will be read whole into memory, with its row labels apart from its
    columns.
    """
    if isinstance(value, _PLAIN):
        return value
    if is_frame(value, "dask.dataframe"):
        return value.compute()
    if isinstance(value, classes("pyarrow", "Table", "RecordBatch")):
        # Arrow keeps a pandas index as columns, which would pass for data.
        index = (value.schema.pandas_metadata or {}).get("index_columns", [])
        if index and importlib.util.find_spec("pandas"):
            return value.to_pandas()
        return value.select([i for i, name in enumerate(value.column_names) if name not in index])
    return value
