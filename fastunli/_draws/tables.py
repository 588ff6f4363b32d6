"""Hold draws as blocks: `Table` views the user's arrays, and `Store` is a compact copy."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._arrays import matching, rule
from .._arrays.array import Array, Columns, with_gaps
from .._arrays.axes import Axis, Labels
from .._arrays.axis_roles import require_room
from .._arrays.parsing import Names, distinct
from .._typing import Floats
from .categories import encoded


class Table(NamedTuple):
    """Columns of one length. In a sweep, each has its scenario axes in front of its rows."""

    title: str
    names: Names | None
    blocks: list[Any]  # runs of columns, each of shape (..., rows, columns); of NumPy or of Dask
    categories: dict[int, Names]  # the labels that these columns' codes stand for
    column_labels: Labels | None  # the names, or a DataArray's coordinates
    rows: dict[str, Axis]  # the row axis, by title: one for a table, or one for each column

    @property
    def width(self) -> int:
        return sum([block.shape[-1] for block in self.blocks])

    @property
    def columns(self) -> list[Any]:
        return [block[..., i] for block in self.blocks for i in range(block.shape[-1])]

    def label(self, column: int) -> str:
        return repr(column if self.names is None else self.names[column])

    def row_key(self, column: int) -> str:
        """Return the title of the input that gave a column: the whole table, or that column."""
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
    """Shrink to length 1 each leading axis along which `array` is only broadcast."""
    steps = array.strides[:-1] if isinstance(array, np.ndarray) else ()
    return array[tuple(slice(None if x else 1) for x in steps)] if 0 in steps else array


def table(value: Array | Columns, *, parameters: bool = False, runs: bool = False) -> Table:
    """Make a `Table` of an argument with the shape (..., rows, columns).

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
        names = None
        labels = value.labels(-1)
        rows = {title: value.axes[-2 - runs]}
        if value.values.dtype.kind in "biuf":
            return Table(title, None, [value.values], {}, labels, rows)
        columns = [Array(title, x) for x in np.moveaxis(value.values, -1, 0)]

    result = Table(title, names, [], {}, labels, rows)
    for i, column in enumerate(columns):
        heading = f"column {result.label(i)} of {title}"
        values = once_each(column.values)
        if parameters:
            categories, values = encoded(heading, values, column.categories is not None)
            if categories:
                result.categories[i] = categories
        values = with_gaps(heading, values)
        if values.shape != column.shape and isinstance(values, np.ndarray):
            values = np.broadcast_to(values, column.shape)
        result.blocks.append(values[..., None])
        shape = values.shape
        first = result.blocks[0].shape[:-1]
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
    """Put the rows of all the tables in one order, and refuse unequal row counts."""
    counts = {each.title: each.blocks[0].shape[-2] for each in tables if each.width}
    if max(counts.values()) > min(counts.values()):
        shown = ", ".join(f"{title} has {count}" for title, count in counts.items())
        raise ValueError(f"draws are paired by row, but the row counts differ: {shown}")
    labels = {title: axis.labels for each in tables for title, axis in each.rows.items()}
    if all(x is None for x in labels.values()):
        return list(tables)
    orders = rule.align_rows(labels)
    return [x.with_rows_in(orders) for x in tables]


@dataclass(frozen=True, eq=False)
class Store:
    """The draws of all the scenarios.

    Each row of `data` holds the draws of one variable, in one scenario or shared by many.

    The variables come in groups, such as the costs. A group's rows have the shape (variables,
    ...), with length 1 along each scenario axis that shares them.
    """

    data: Floats
    groups: tuple[tuple[int, ...], ...]
    shape: tuple[int, ...]  # of the sweep

    @classmethod
    def of(cls, groups: Iterable[Sequence[NDArray[Any]]], shape: tuple[int, ...]) -> "Store":
        """Copy groups of variables, each of which broadcasts to `shape` + (draws,)."""
        groups = [list(map(once_each, group)) for group in groups]
        shapes = tuple((len(x), *_varying_shape(x, len(shape))) for x in groups)
        rows = sum(map(math.prod, shapes))
        draws = groups[0][0].shape[-1]
        require_room(8 * rows * draws, "a copy of these draws")
        data = np.empty((rows, draws))
        store = cls(data, shapes, shape)
        for part, group in zip(store._by_group(data), groups, strict=True):
            for row, variable in zip(part, group, strict=True):
                row[...] = variable
        return store

    def _by_group(self, rows: NDArray[Any]) -> list[NDArray[Any]]:
        """Split an array with an entry for each row of `data` into the groups of variables."""
        parts = []
        start = 0
        for shape in self.groups:
            parts.append(rows[start : (start := start + math.prod(shape))])
            parts[-1] = parts[-1].reshape(shape + rows.shape[1:])
        return parts

    def _spread(self, rows: NDArray[Any]) -> list[NDArray[Any]]:
        """Turn a value for each row of `data` into an array (..., variables) for each group."""
        parts = [x.transpose(*range(1, x.ndim), 0) for x in self._by_group(rows)]
        shapes = [self.shape + x.shape[len(self.shape) :] for x in parts]
        return [
            x if x.shape == y else np.broadcast_to(x, y) for x, y in zip(parts, shapes, strict=True)
        ]

    @cached_property
    def blocks(self) -> list[Floats]:
        """Each group, as a read-only view of shape (..., draws, variables)."""
        view = self.data.view()
        view.flags.writeable = False
        return self._spread(view)

    def by_scenario(self, values: NDArray[Any]) -> NDArray[Any]:
        """Turn a value for each row into an array of shape (..., V)."""
        return np.concatenate(self._spread(values), axis=-1) if self.shape else values

    @cached_property
    def _rows(self) -> NDArray[np.intp]:
        rows = self.by_scenario(np.arange(len(self.data)))
        return rows.reshape(-1, rows.shape[-1])

    def rows_of(self, flat_index: int, variables: slice) -> Floats:
        """Copy the draws of `variables` in one scenario."""
        return self.data[self._rows[flat_index, variables]]

    def alike(self, variables: slice, means: Floats) -> list[list[int]]:
        """List groups of flat indices, whose scenarios have identical draws of `variables`.

        `means` has each scenario's means of those variables, which rule most pairs out cheaply.
        """
        groups: dict[bytes, list[list[int]]] = {}
        for flat_index, (rows, mean) in enumerate(
            zip(self._rows[:, variables], means, strict=True)
        ):
            for group in (candidates := groups.setdefault(mean.tobytes(), [])):
                theirs = self._rows[group[0], variables]
                if (rows == theirs).all() or np.array_equal(self.data[rows], self.data[theirs]):
                    group.append(flat_index)
                    break
            else:
                candidates.append([flat_index])
        return sorted(group for bucket in groups.values() for group in bucket)

    def batches(self, groups: int, draws: NDArray[np.intp]) -> "Store":
        """Copy the first `groups`, with a new scenario axis: a batch for each row of `draws`."""
        rows = sum(map(math.prod, self.groups[:groups]))
        data = self.data[:rows].take(draws, axis=1).reshape(-1, draws.shape[1])
        shapes = tuple((*x, len(draws)) for x in self.groups[:groups])
        return Store(data, shapes, (*self.shape, len(draws)))

    def picked(self, flat_indices: NDArray[np.intp]) -> "Store":
        """Copy the scenarios at `flat_indices`. Variables that they shared stay shared."""
        rows = np.moveaxis(self._rows[flat_indices], -1, 0)
        kept = []
        for group in np.split(rows, np.cumsum([shape[0] for shape in self.groups[:-1]], dtype=int)):
            for axis in range(1, group.ndim):
                first = group[(*[slice(None)] * axis, slice(1))]
                group = first if (group == first).all() else group
            kept.append(group)
        data = self.data[np.concatenate([group.ravel() for group in kept])]
        return Store(data, tuple(group.shape for group in kept), flat_indices.shape)


def _varying_shape(group: Sequence[NDArray[Any]], axes: int) -> tuple[int, ...]:
    """Find the scenario axes along which any variable of a group varies."""
    shapes = {(1,) * axes, *(variable.shape[:-1] for variable in group)}
    return np.broadcast_shapes(*shapes) if len(shapes) > 1 else shapes.pop()
