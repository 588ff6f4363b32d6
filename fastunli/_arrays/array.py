"""An argument as plain data: its values, and a name and labels for each axis that has them."""

from __future__ import annotations

import sys
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from . import matching, rule
from .axes import Axis, Labels, classes, dimensions
from .checks import real_array


class Categories(np.ndarray[Any, Any]):
    """An array of category labels that look like numbers, such as a factor's 1, 2 and 3."""


def is_lazy(values: Any) -> bool:
    return type(values) is not np.ndarray and isinstance(values, classes("dask.array", "Array"))


@dataclass(slots=True)
class Array:
    """An argument as a plain array with labels. A missing number is NaN; a missing label, None."""

    title: str  # the name of the argument in messages
    values: Any  # a NumPy array, or a Dask array that stays lazy
    labelled: tuple[Axis, ...] = ()  # empty if no axis has a name or labels
    name: Hashable | None = None  # of a Series or a DataArray
    coords: Any = None  # of a DataArray
    categories: Sequence[Any] | None = None  # in their declared order, if categorical
    is_masked: bool = False

    @property
    def shape(self) -> tuple[int, ...]:
        return self.values.shape  # type: ignore[no-any-return]

    @property
    def axes(self) -> tuple[Axis, ...]:
        return self.labelled or (Axis(),) * self.values.ndim

    def labels(self, axis: int = 0) -> Labels | None:
        depth = len(self.labelled)
        return self.labelled[axis].labels if -depth <= axis < depth else None

    def unmasked(self) -> Any:
        """Return the values, or raise TypeError if any were masked."""
        if self.is_masked:
            raise TypeError(f"{self.title} has masked values; fill them, or leave them out")
        return self.values

    def numbers(self) -> NDArray[Any]:
        return real_array(self.title, self.unmasked())

    def with_axes(self, axes: Sequence[Axis]) -> Array:
        return replace(self, labelled=tuple(axes))

    def taken(self, axis: int, order: matching.Order) -> Array:
        """Reorder the values and the labels along an axis."""
        if isinstance(order, slice) or np.array_equal(order, np.arange(self.shape[axis])):
            return self
        axes = list(self.axes)
        coords = self.coords
        axes[axis] = axes[axis]._replace(labels=matching.taken(axes[axis].labels, order))
        if coords is not None and axes[axis].dimension in coords.dims:
            coords = coords.to_dataset().isel({axes[axis].dimension: order}).coords
        index = (*[slice(None)] * (axis % len(axes)), order)
        return replace(self, values=self.values[index], labelled=tuple(axes), coords=coords)

    def transposed(self, leading: Sequence[int] | matching.Order) -> Array:
        """Permute the leading axes as `leading` lists them."""
        if isinstance(leading, slice):
            return self
        order = [*map(int, leading), *range(len(leading), self.values.ndim)]
        if order == sorted(order):
            return self
        axes = tuple(self.axes[i] for i in order)
        return replace(self, values=self.values.transpose(order), labelled=axes)


@dataclass(slots=True)
class Columns:
    """A table or a mapping as plain columns, which may differ in type and are not copied."""

    title: str
    names: Labels | None
    arrays: list[Array]
    is_table: bool = False  # if so, the columns share their rows

    def joined(self) -> Array:
        """Put the columns side by side, along a last axis."""
        whole = stacked(self.title, self.arrays, Axis.of(self.names))
        return whole.transposed([*range(1, whole.values.ndim), 0])


def stacked(title: str, items: Sequence[Array], axis: Axis) -> Array:
    """Stack arrays along a new first axis, matching dimensions by name. Labels must agree."""
    if len({x.values.ndim for x in items}) == 1:
        names = {x.title: named for x in items if (named := dimensions(x.axes))}
        orders = rule.align("dimension", names)
        items = [x.transposed(orders.get(x.title, matching.AS_GIVEN)) for x in items]
    if len({x.shape for x in items}) > 1:
        raise ValueError(f"the rows of {title} are not all of one length")
    labelled = [x for x in items if x.labelled]
    for i in range(len(labelled[0].labelled) if labelled else 0):
        what = rule.axis_name(i - len(labelled[0].labelled), len(labelled[0].labelled))
        rule.require_agreement(what, {x.title: x.labels(i) for x in labelled})
    values = [x.values for x in items]
    if any(map(is_lazy, values)):
        whole = sys.modules["dask.array"].stack(values)
    else:
        are_numbers = all(x.dtype.kind in "biuf" for x in values)
        whole = np.array(values, None if are_numbers else object)
    axes = (axis, *(labelled or items)[0].axes) if items else (axis,)
    is_labelled = bool(labelled) or axis.labels is not None
    return Array(title, whole, axes * is_labelled, is_masked=any(x.is_masked for x in items))


def with_gaps(title: str, values: Any) -> Any:
    """Convert `values` to numbers, with NaN for each missing value."""
    if values.dtype.kind == "O":
        values = np.where(is_missing(values), np.nan, values)
    return values if values.dtype.kind in "biuf" else real_array(title, values)


def is_missing(values: NDArray[Any]) -> NDArray[np.bool_]:
    if values.dtype.kind != "O":
        return np.asarray(values != values)
    absent = getattr(sys.modules.get("pandas"), "NA", None)
    blank = (x is None or x is absent or (np.isscalar(x) and x != x) for x in values.flat)
    return np.fromiter(blank, bool, values.size).reshape(values.shape)
