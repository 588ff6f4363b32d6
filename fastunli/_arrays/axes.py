"""Read the labels that each kind of container carries.

A library is looked for in `sys.modules` only: if the user has not imported it, no argument can
be one of its containers.
"""

import re
import sys
from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np

Labels: TypeAlias = Any  # a pandas Index, or a sequence of names
_PLAIN = (float, int, np.ndarray, np.generic)
_NUMBERS = frozenset({float, int, np.float64})


class Axis(NamedTuple):
    labels: Labels | None = None
    dimension: Hashable | None = None  # xarray's name for the axis
    name: Hashable | None = None  # the dimension, or else the name of a pandas index

    @classmethod
    def of(cls, labels: Labels | None) -> "Axis":
        return cls(labels, None, getattr(labels, "name", None))

    @property
    def is_telling(self) -> bool:
        """Whether the axis has a name, or labels that are more than a default index."""
        return self.name is not None or not (self.labels is None or is_default(self.labels))


def classes(library: str, *names: str) -> tuple[Any, ...]:
    """Look up a library's classes, for `isinstance`.

    A library that another thread is importing may lack them as yet.
    """
    module = sys.modules.get(library)
    return tuple([getattr(module, name, ()) for name in names]) if module else ()


def is_index(labels: Labels) -> bool:
    return isinstance(labels, classes("pandas", "Index"))


def is_named(labels: Labels) -> bool:
    """Say whether labels are an Index with a name for each level."""
    return None not in getattr(labels, "names", [None])


def only_counts(labels: Labels) -> bool:
    """Say whether labels run 0, 1, 2 or 1, 2, 3, as the positions themselves do."""
    start = next(iter(labels), None)
    if type(start) is bool or not isinstance(start, int | np.integer) or start not in (0, 1):
        return False
    counting = range(start, start + len(labels))
    if is_index(labels):
        return bool(labels.equals(sys.modules["pandas"].RangeIndex(counting)))
    return isinstance(labels, range) or list(labels) == list(counting)


def is_default(labels: Labels) -> bool:
    """Say whether labels are pandas' default index: 0, 1, 2, unnamed. A dict's keys are not."""
    is_made_up = isinstance(labels, range) or (is_index(labels) and labels.name is None)
    return is_made_up and only_counts(labels) and labels[0] == 0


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


def _unnamed(index: Labels | None) -> Labels | None:
    return index if index is None or index.nlevels > 1 else index.rename(None)


def axes_of(value: Any) -> list[Axis]:
    """List the axes of a labelled container. A container without labels gives an empty list."""
    if isinstance(value, _PLAIN):
        return []
    if is_named_array(value):
        indexes = getattr(value, "indexes", {})
        # xarray makes up dim_0, dim_1 and so on. Alone, they say nothing of what an axis is.
        if all(re.fullmatch(r"dim_\d+", str(x)) for x in value.dims):
            return [Axis(_unnamed(indexes.get(x))) for x in value.dims]
        return [Axis(indexes.get(x), x, x) for x in value.dims]
    if is_frame(value):
        return [Axis.of(index) for index in value.axes]
    names = column_names(value)
    columns = [] if names is None else [Axis(names)]
    if is_frame(value, "dask.dataframe"):
        return [Axis(value.index.compute()), *columns]
    return [Axis(), *columns] if columns else []


def dimensions(axes: Sequence[Axis]) -> tuple[Hashable, ...] | None:
    """Return xarray's names for some axes, if all have one."""
    names = tuple(axis.dimension for axis in axes)
    return names if names and None not in names else None
