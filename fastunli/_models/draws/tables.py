"""Hold a table of draws as blocks of numbers, without copying what need not be copied."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..._inputs.array import Array, Columns, with_gaps
from ..._labels import matching, rule
from ..._labels.axes import Axis, Labels
from ..inputs import Names, distinct
from .categories import encoded


class Table(NamedTuple):
    """Columns of one length. In a sweep, each has its scenario axes in front of its rows."""

    title: str
    names: Names | None
    blocks: list[Any]  # runs of columns, each of shape (..., rows, columns); of NumPy or of Dask
    categories: dict[int, Names]  # the labels that these columns' codes stand for
    column_labels: Labels | None  # the names, or a DataArray's coordinates
    rows: dict[str, Axis]  # the table's; or in a mapping, each column's

    @property
    def width(self) -> int:
        return sum([block.shape[-1] for block in self.blocks])

    @property
    def columns(self) -> list[Any]:
        return [block[..., i] for block in self.blocks for i in range(block.shape[-1])]

    def label(self, column: int) -> str:
        return repr(column if self.names is None else self.names[column])

    def row_key(self, column: int) -> str:
        """Say where `rows` has those of a column."""
        return self.title if self.title in self.rows else list(self.rows)[column]

    def named_by_labels(self) -> "Table":
        if self.names is not None or self.column_labels is None:
            return self
        return self._replace(names=distinct(f"the columns of {self.title}", self.column_labels))

    def with_columns_in(self, order: matching.Order) -> "Table":
        """Reorder a table that has no categories."""
        if isinstance(order, slice):
            return self
        names, labels = (matching.taken(x, order) for x in (self.names, self.column_labels))
        blocks = [x[..., None] for x in matching.taken(self.columns, order)]
        return self._replace(names=names and tuple(names), blocks=blocks, column_labels=labels)

    def with_rows_in(self, orders: Mapping[str, matching.Order]) -> "Table":
        """Reorder the rows, given an order for each key of `rows`."""
        if all(isinstance(orders[key], slice) for key in self.rows):
            return self
        blocks = []
        for i, column in enumerate(self.columns):
            moved = once_each(column)[..., orders[self.row_key(i)]]
            blocks.append(np.broadcast_to(moved, column.shape)[..., None])
        return self._replace(blocks=blocks)


def once_each(array: Any) -> Any:
    """Cut to length 1 each axis, but for the last, along which it is only broadcast."""
    steps = array.strides[:-1] if isinstance(array, np.ndarray) else ()
    return array[tuple(slice(None if x else 1) for x in steps)] if 0 in steps else array


def table(value: Array | Columns, *, parameters: bool = False, runs: bool = False) -> Table:
    """Make a table of an opened argument, whose axes are in order.

    `parameters` may also be a single column, and may hold categories. With `runs`, an axis of
    replicate runs follows that of the rows.
    """
    title = value.title
    if isinstance(value, Array) and parameters and value.values.ndim == 1:
        value = Columns(title, None if value.name is None else [value.name], [value])
    if isinstance(value, Columns):
        names = None if value.names is None else distinct(f"the columns of {title}", value.names)
        columns, labels = value.arrays, value.names
        rows = {x.title: x.axes[-1 - runs] for x in columns if x.values.ndim > runs}
    else:
        if value.values.ndim < 2:
            raise ValueError(
                f"{title} must be 2-D, with a row for each draw; got shape {value.shape}"
            )
        names, labels, rows = None, value.labels(-1), {title: value.axes[-2 - runs]}
        if value.values.dtype.kind in "biuf":
            return Table(title, None, [value.values], {}, labels, rows)
        columns = [Array(title, x) for x in np.moveaxis(value.values, -1, 0)]

    result = Table(title, names, [], {}, labels, rows)
    for i, column in enumerate(columns):
        heading, values = f"column {result.label(i)} of {title}", once_each(column.values)
        if parameters:
            categories, values = encoded(heading, values, column.categories is not None)
            if categories:
                result.categories[i] = categories
        values = with_gaps(heading, values)
        if values.shape != column.shape and isinstance(values, np.ndarray):
            values = np.broadcast_to(values, column.shape)
        result.blocks.append(values[..., None])
        shape, first = values.shape, result.blocks[0].shape[:-1]
        _require_column(heading, *((shape[:-1], first[:-1]) if runs else (shape, first)))
    return result


def _require_column(heading: str, shape: tuple[int, ...], first: tuple[int, ...]) -> None:
    if not shape or abs(shape[-1] - first[-1]) > 0:  # a length that Dask does not know is NaN
        rows = f"the {first[-1]} rows of the first" if first else "a row for each draw"
        raise ValueError(f"{heading} has shape {shape}; each column must have {rows}")
    if len(shape) > 1 and shape[-1] == 1 < shape[-2]:
        raise ValueError(
            f"{heading} has shape {shape}, which would be a sweep with one draw in each "
            "scenario; a column's draws run along its last axis, so flatten it"
        )


def paired(tables: Sequence[Table]) -> list[Table]:
    """Put the rows of all the tables in one order. Each must have as many."""
    counts = {each.title: each.blocks[0].shape[-2] for each in tables if each.width}
    if max(counts.values()) > min(counts.values()):
        shown = ", ".join(f"{title} has {count}" for title, count in counts.items())
        raise ValueError(f"draws are paired by row, but the row counts differ: {shown}")
    labels = {title: axis.labels for each in tables for title, axis in each.rows.items()}
    if all(x is None for x in labels.values()):
        return list(tables)
    orders = rule.align_rows(labels)
    return [x.with_rows_in(orders) for x in tables]
