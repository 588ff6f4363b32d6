"""Read a table of draws, of any library, into arrays, without copying what need not be copied."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._elementwise.validation import real_array
from ..._labels import rule
from ..._labels.arrays import labels_of
from ..._labels.axes import Labels, classes, column_names, is_named_array, loaded
from ..inputs import Names, distinct, rectangular
from .categories import encoded


class Table(NamedTuple):
    """This holds columns of one length.

    In a sweep, each has its scenario axes in front of its rows.
    """

    title: str
    names: Names | None
    blocks: list[Any]  # runs of columns, each of shape (..., rows, columns); of NumPy or of Dask
    categories: dict[int, Names]  # the labels that these columns' codes stand for
    column_labels: Labels | None  # the names, or a DataArray's coordinates
    row_labels: dict[str, Labels | None]  # the table's; or in a mapping, each column's

    @property
    def width(self) -> int:
        return sum(block.shape[-1] for block in self.blocks)

    @property
    def columns(self) -> list[Any]:
        return [block[..., i] for block in self.blocks for i in range(block.shape[-1])]

    def label(self, column: int) -> str:
        return repr(column if self.names is None else self.names[column])

    def row_key(self, column: int) -> str:
        """Say where `row_labels` has those of a column."""
        return self.title if self.title in self.row_labels else list(self.row_labels)[column]

    def named_by_labels(self) -> "Table":
        if self.names is not None or self.column_labels is None:
            return self
        return self._replace(names=distinct(f"the columns of {self.title}", self.column_labels))

    def with_columns_in(self, order: rule.Order) -> "Table":
        """Reorder a table that has no categories."""
        if isinstance(order, slice):
            return self
        names, labels = (rule.taken(x, order) for x in (self.names, self.column_labels))
        blocks = [x[..., None] for x in rule.taken(self.columns, order)]
        return self._replace(names=names and tuple(names), blocks=blocks, column_labels=labels)


def column(title: str, values: Any) -> NDArray[Any]:
    """Return an array of numbers, in which whatever marks a missing value has become NaN."""
    values = loaded(values)
    if np.ma.isMaskedArray(values):
        return np.where(np.ma.getmaskarray(values), np.nan, real_array(title, values.data))
    if hasattr(values, "isna") and values.isna().any():
        values = np.where(values.isna(), np.nan, values.to_numpy(dtype=object))
    elif (array := rectangular(title, values)).dtype.kind == "O":
        values = np.where(np.equal(array, None), np.nan, array)  # type: ignore[call-overload]
    return real_array(title, values)


def is_lazy(array: Any) -> bool:
    return isinstance(array, classes("dask.array", "Array"))


def _lazy_numbers(value: Any) -> Any:
    """Return the Dask array of numbers that this is or holds, or else None."""
    array = value.data if is_named_array(value) and value.chunks else value
    if not is_lazy(array) or array.dtype.kind not in "biuf":
        return None
    return array.copy().compute_chunk_sizes() if np.isnan(array.size) else array


def once_each(array: Any) -> Any:
    """Cut to length 1 each axis, but for the last, along which it is only broadcast."""
    steps = array.strides[:-1] if isinstance(array, np.ndarray) else ()
    return array[tuple(slice(None if x else 1) for x in steps)] if 0 in steps else array


def table(
    title: str, value: Any, *, parameters: bool = False, lazy: bool = False, runs: bool = False
) -> Table:
    """Read a table of any library, a mapping of names to columns, or an array.

    `parameters` may also be a single column, and may hold categories. Dask arrays stay
    uncomputed if `lazy`. With `runs`, an axis of replicate runs follows that of the rows.
    """
    value = loaded(value)
    names: Names | None = None
    labels = None
    if isinstance(value, Mapping):
        names, raw = tuple(value), list(map(loaded, value.values()))
        keys = (f"{title}[{name!r}]" for name in names)
        rows = {key: labels_of(key, x, -1 - runs) for key, x in zip(keys, raw, strict=True)}
    elif (given := column_names(value)) is not None:
        names, rows = distinct(f"the columns of {title}", given), {title: labels_of(title, value)}
        raw = [value[name] for name in names]
    else:
        array = _lazy_numbers(value) if lazy else None
        if array is None:
            array = value if np.ma.isMaskedArray(value) else rectangular(title, value)
        if array.ndim < 2 - parameters and not runs:
            raise ValueError(
                f"{title} must be 2-D, with a row for each draw; got shape {array.shape}"
            )
        rows = {title: labels_of(title, value, max(array.ndim - 2 - runs, 0))}
        labels = labels_of(title, value, max(array.ndim - 1, 1))
        if array.ndim == 1:
            name = None if is_lazy(value) else getattr(value, "name", None)
            names, raw = (None if name is None else (name,)), [value]
        elif array.dtype.kind in "biuf" and not np.ma.isMaskedArray(array):
            return Table(title, None, [array], {}, labels, rows)
        else:
            raw = [array[..., i] for i in range(array.shape[-1])]

    result = Table(title, names, [], {}, names or labels, rows)
    for i, values in enumerate(raw):
        heading = f"column {result.label(i)} of {title}"
        numbers = _lazy_numbers(values) if lazy else None
        if numbers is None:
            categories, codes = (
                encoded(heading, once_each(values)) if parameters else (None, values)
            )
            if categories:
                result.categories[i] = categories
            if (numbers := column(heading, codes)).ndim > 1:
                numbers = np.broadcast_to(numbers, np.shape(values))
        result.blocks.append(numbers[..., None])
        shape, first = numbers.shape, result.blocks[0].shape[:-1]
        _require_column(heading, *((shape[:-1], first[:-1]) if runs else (shape, first)))
    return result


def _require_column(heading: str, shape: tuple[int, ...], first: tuple[int, ...]) -> None:
    if not shape or shape[-1:] != first[-1:]:
        rows = f"the {first[-1]} rows of the first" if first else "a row for each draw"
        raise ValueError(f"{heading} has shape {shape}; each column must have {rows}")
    if len(shape) > 1 and shape[-1] == 1 < shape[-2]:
        raise ValueError(
            f"{heading} has shape {shape}, which would be a sweep with one draw in each "
            "scenario; a column's draws run along its last axis, so flatten it"
        )


def paired_rows(tables: Sequence[Table]) -> int:
    """Count the rows, which every table must have as many of."""
    counts = {each.title: int(each.blocks[0].shape[-2]) for each in tables if each.width}
    if len(set(counts.values())) > 1:
        shown = ", ".join(f"{title} has {count}" for title, count in counts.items())
        raise ValueError(f"draws are paired by row, but the row counts differ: {shown}")
    labels = {name: rows for each in tables for name, rows in each.row_labels.items()}
    rule.keep_positions("row", labels, "draws are paired by position")
    return next(iter(counts.values()))
