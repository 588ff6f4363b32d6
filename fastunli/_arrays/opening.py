"""Convert all the arguments of a call to plain arrays and columns, in one go.

This is called opening them. Lazy arguments are computed together, since two runs of a simulation
need not give the same numbers.
"""

import importlib.util
import sys
from collections.abc import Callable, Container, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .array import Array, Categories, Columns, is_lazy, stacked
from .axes import Axis, axes_of, classes, column_names, is_frame, is_named_array
from .axis_roles import require_room
from .checks import require_plain

_BARE = frozenset({float, int, bool, str, type(None), np.float64, np.int64, np.ndarray, range})


def tables(given: Mapping[str, Any], *, lazy: bool = False) -> dict[str, Array | Columns]:
    """Convert each argument to an `Array`, or to `Columns` if it is a table or a mapping.

    With `lazy`, numeric Dask arrays stay uncomputed, unless another kind of lazy input is present.
    """
    return {title: _table(title, x) for title, x in _computed(given, lazy).items()}


def arrays(given: Mapping[str, Any]) -> dict[str, Array]:
    """Convert each argument to an `Array`. The columns of a table lie along a last axis."""
    return {title: _array(title, x) for title, x in _computed(given, False).items()}


def array(title: str, value: Any) -> Array:
    return arrays({title: value})[title]


def optional(given: Mapping[str, Any], only: Container[str] | None = None) -> list[Any]:
    """Convert each argument to an `Array`, but leave None as it is.

    If `only` is given, just the arguments that it names may be None.
    """
    found = arrays({k: x for k, x in given.items() if x is not None or k not in (only or given)})
    return [found.get(title) for title in given]


def _is_bare(value: Any) -> bool:
    """Say quickly whether `value` is plain numbers or text, in an array or in nested lists."""
    if type(value) is list or type(value) is tuple:
        return _BARE.issuperset(map(type, value)) or all(map(_is_bare, value))
    return type(value) in _BARE


def _is_nested(value: Any) -> bool:
    """Say whether `value` is a list of containers, whose masks and labels NumPy would drop."""
    if not isinstance(value, Sequence) or isinstance(value, str | bytes):
        return False
    kinds = (kind for kind in set(map(type, value)) if not issubclass(kind, np.generic | str))
    return any(hasattr(kind, "__len__") or hasattr(kind, "__array__") for kind in kinds)


def _computed(given: Mapping[str, Any], lazy: bool) -> Mapping[str, Any]:
    """Compute all lazy values together, however deep they lie in mappings, lists or DataArrays."""
    if not ("dask" in sys.modules or "polars" in sys.modules) or all(map(_is_bare, given.values())):
        return given
    found = list[Any]()

    def noted(part: Any) -> Any:
        found.append(part)
        return part

    given = {title: _with_lazy_parts(x, noted) for title, x in given.items()}
    if not found or (lazy and all(is_lazy(x) and x.dtype.kind in "biuf" for x in found)):
        return given
    require_room(np.nansum([x.nbytes for x in found if is_lazy(x)]), "computing the Dask arrays")
    queries = [x for x in found if not _is_of_dask(x)]
    by_polars = iter(_collected(queries))
    by_dask = iter(_run_once([x for x in found if _is_of_dask(x)]))
    results = (next(by_dask if _is_of_dask(x) else by_polars) for x in found)
    return {title: _with_lazy_parts(x, lambda _: next(results)) for title, x in given.items()}


def _collected(queries: list[Any]) -> Sequence[Any]:
    """Run lazy Polars queries, and refuse several if a second run gives other tables.

    Polars may run a shared step once for each query, so random draws would not pair.
    """
    if not queries:
        return ()
    collect_all = sys.modules["polars"].collect_all
    found: Sequence[Any] = collect_all(queries)
    again = collect_all(queries) if len(queries) > 1 else found
    if not all(x is y or x.equals(y) for x, y in zip(found, again, strict=True)):
        raise ValueError(
            "these LazyFrames give other rows each time that they run, so they may not come from "
            "one run. Call collect() once, and select each argument from that table"
        )
    return found


def _run_once(collections: list[Any]) -> Sequence[Any]:
    """Compute Dask's collections so that a task that several need runs once."""
    if not collections:
        return ()
    dask = sys.modules["dask"]
    are_tables = [is_frame(x, "dask.dataframe") for x in collections]
    if len(collections) == 1 or all(map(is_lazy, collections)):
        return dask.compute(*collections)  # type: ignore[no-any-return]
    # Dask would optimise each kind apart, and fuse a copy of what they share into each.
    pairs = list(zip(collections, are_tables, strict=True))
    parts = [x.to_delayed(optimize_graph=False) if is_table else x for x, is_table in pairs]
    found = zip(dask.compute(*parts, optimize_graph=False), are_tables, strict=True)
    return [dask.dataframe.dispatch.concat(x) if is_table else x for x, is_table in found]


def _is_of_dask(value: Any) -> bool:
    return type(value).__module__.startswith("dask") and hasattr(value, "__dask_graph__")


def _with_lazy_parts(value: Any, change: Callable[[Any], Any]) -> Any:
    if _is_bare(value):
        return value
    if _is_of_dask(value) or isinstance(value, classes("polars", "LazyFrame")):
        return change(value)
    if is_named_array(value):
        return value.copy(deep=False, data=change(value.data)) if value.chunks else value
    if isinstance(value, Mapping):
        return {key: _with_lazy_parts(x, change) for key, x in value.items()}
    return [_with_lazy_parts(x, change) for x in value] if _is_nested(value) else value


def _table(title: str, value: Any) -> Array | Columns:
    if _is_bare(value):
        return _array(title, value)
    if isinstance(value, Mapping):
        return Columns(title, list(value), [_array(f"{title}[{k!r}]", value[k]) for k in value])
    if isinstance(value, classes("pandas", "MultiIndex")):
        value = value.to_frame(index=False)
    if isinstance(value, classes("pyarrow", "Table", "RecordBatch")):
        # Arrow keeps a pandas index as columns, which would pass for data.
        index = (value.schema.pandas_metadata or {}).get("index_columns", [])
        if not (index and importlib.util.find_spec("pandas")):
            kept = [i for i, name in enumerate(value.column_names) if name not in index]
            names = [value.column_names[i] for i in kept]
            return Columns(title, names, [_array(title, value.column(i)) for i in kept], True)
        value = value.to_pandas()
    if (labels := column_names(value)) is None:
        return _array(title, value)
    columns = (x for _, x in value.items()) if is_frame(value) else (value[x] for x in labels)
    return Columns(title, labels, [_array(title, x) for x in columns], True)


def _array(title: str, value: Any) -> Array:
    if isinstance(value, Array):
        return value
    if type(value) is np.ndarray or is_lazy(value):
        return Array(title, value)
    if _is_bare(value):
        return Array(title, _values(title, value))
    if is_named_array(value):
        axes = tuple(axes_of(value))
        coords = getattr(value, "coords", None)
        inner = _array(title, value.data)
        return replace(inner, labelled=axes, name=getattr(value, "name", None), coords=coords)
    if np.ma.isMaskedArray(value):
        inner = _array(title, value.data)
        mask = np.ma.getmask(value)
        if mask.dtype.kind != "b" or not mask.any():
            return inner
        gap = np.nan if inner.values.dtype.kind in "biuf" else None
        return replace(inner, values=np.where(mask, gap, inner.values), is_masked=True)
    if _is_nested(value):
        return stacked(title, [_array(f"{title}[{i}]", x) for i, x in enumerate(value)], Axis())
    if isinstance(value, Mapping) or not (is_frame(value) or column_names(value) is None):
        table = _table(title, value)
        return table.joined() if isinstance(table, Columns) else table
    require_plain(title, value)
    values = _values(title, value)
    name = getattr(value, "name", None) if values.ndim == 1 else None
    return Array(title, values, tuple(axes_of(value)), name, None, _declared(value))


def _values(title: str, value: Any) -> Any:
    if hasattr(value, "to_pylist") and _is_arrow_dictionary(value):
        return np.array(value.to_pylist(), object)
    try:
        values = np.asarray(value)
    except ValueError:
        raise ValueError(f"the rows of {title} are not all of one length") from None
    if hasattr(value, "isna") and values.dtype.kind not in "biuf":
        return np.where(value.isna(), None, np.asarray(value, object))  # type: ignore[call-overload]
    # Beside any text in a list, NumPy would turn numbers into text too.
    is_text = values.dtype.kind == "U" and isinstance(value, Sequence)
    return np.array(value, object) if is_text else values


def _is_arrow_dictionary(value: Any) -> bool:
    kind = getattr(getattr(value, "dtype", None), "pyarrow_dtype", None)
    if kind is None and type(value).__module__.startswith("pyarrow"):
        kind = getattr(value, "type", None)
    return hasattr(type(kind), "index_type")


def _declared(value: Any) -> Sequence[Any] | None:
    """Return a column's declared categories: empty if unordered, and None if not categorical."""
    if isinstance(dtype := getattr(value, "dtype", None), classes("pandas", "CategoricalDtype")):
        return list(dtype.categories)
    return () if isinstance(value, Categories) or _is_arrow_dictionary(value) else None
