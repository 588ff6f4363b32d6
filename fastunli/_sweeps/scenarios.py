"""Pick and name the scenarios of a sweep, and label its results.

A single decision is the sweep with no scenario axes, whose shape is (). A scenario's flat index is
its position when the scenarios are counted in C order.
"""

import math
import sys
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._arrays import alignment, opening
from .._arrays.array import Array
from .._arrays.axes import dimensions
from .._arrays.checks import subscript
from .._arrays.parsing import position
from . import indexing

Places = NDArray[np.intp]


class Along(NamedTuple):
    """Axes that a result has after those of the scenarios, such as the WTP values."""

    name: str
    shape: tuple[int, ...]
    labels: Any = None  # an array of that shape
    given: Array | None = None  # the argument behind these axes, which may name them
    # If the labels vary by scenario, the scenario dimensions in front of `labels`.
    scenarios: tuple[Hashable, ...] = ()

    @classmethod
    def names(cls, name: str, labels: Sequence[Hashable]) -> "Along":
        return cls(name, (len(labels),), np.fromiter(labels, object, len(labels)))

    def dimensions(self) -> tuple[Hashable, ...]:
        numbered = tuple(f"{self.name}_{i}" for i in range(len(self.shape)))
        given = self.given and dimensions(self.given.labelled)
        return given or ((self.name,) if len(numbered) == 1 else numbered)

    def coordinates(self) -> dict[Hashable, Any]:
        if self.labels is None:
            return {}
        found = dict[Hashable, Any]()
        if self.given and dimensions(self.given.labelled):
            coords = self.given.coords or {}
            found |= {k: x for k, x in coords.items() if {*x.dims} <= {*self.dimensions()}}
        elif self.given:  # the labels of pandas, or the keys of a mapping
            for dim, axis in zip(self.dimensions(), self.given.axes, strict=True):
                if axis.labels is not None and axis.is_telling:
                    name = axis.name or f"{dim}_label"
                    found[name] = dim, Along.names(self.name, axis.labels).labels
        return found | {self.name: (self.scenarios + self.dimensions(), self.labels)}


def taken(column: Any, rows: Places) -> Any:
    return [column[i] for i in rows] if isinstance(column, list) else column[rows]


@dataclass(frozen=True, eq=False)
class Scenarios:
    """The shape of a sweep, and the names and coordinates of its axes, if it has any."""

    shape: tuple[int, ...] = ()
    grid: Any = None  # if the axes have names, a DataArray of the flat indices

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @cached_property
    def flat_indices(self) -> Places:
        return np.arange(self.size).reshape(self.shape)

    def picked(self, key: Any) -> tuple["Scenarios", Places]:
        """Index as NumPy or xarray would. Return the chosen scenarios and their flat indices."""
        if not self.shape:
            raise TypeError("this is a single scenario, not a sweep, so it cannot be indexed")
        keys = key if isinstance(key, tuple) else (key,)
        if any(isinstance(x, str) for x in keys):
            raise IndexError(f"scenarios are picked by position, as in {self.example()}")
        return self._of(indexing.picked(self.flat_indices if self.grid is None else self.grid, key))

    def selected(self, labels: Mapping[str, Any]) -> tuple["Scenarios", Places]:
        """Pick scenarios by their coordinates, as xarray's `sel` does."""
        if self.grid is None:
            raise TypeError(
                "these scenarios have no labels; build them from DataArrays, or pick by position"
            )
        try:
            return self._of(self.grid.sel(**labels))
        except KeyError:
            known = "; ".join(f"{k} has {x[:12].tolist()}" for k, x in self.axes().items())
            raise KeyError(f"there is no scenario with {dict(labels)}: {known}") from None

    def without(self, axes: Sequence[int]) -> "Scenarios":
        """Describe the scenarios that remain when `axes` are summed over."""
        shape = tuple(n for i, n in enumerate(self.shape) if i not in axes)
        if self.grid is None:
            return Scenarios(shape)
        return self._of(self.grid.sum([self.grid.dims[i] for i in axes]))[0]

    @staticmethod
    def _of(grid: Any) -> tuple["Scenarios", Places]:
        """Describe the scenarios in a part of a grid, and return their old flat indices too."""
        if isinstance(grid, np.ndarray):
            return Scenarios(grid.shape), grid
        renumbered = grid.copy(data=np.arange(grid.size).reshape(grid.shape))
        return Scenarios(grid.shape, renumbered if grid.ndim else None), grid.to_numpy()

    def part(self, flat_indices: Any) -> "Part":
        return Part((len(flat_indices),), None, self, flat_indices)

    def positions(self, axes: Any) -> list[int]:
        """Find the positions of `axes`: one scenario axis or a list, by name or by position."""
        if not (names := tuple(self.axes())):
            raise ValueError("this is a single scenario, not a sweep, so it has no scenario axis")
        listed = axes if isinstance(axes, list | tuple) else [axes]
        listed = [x + len(names) if isinstance(x, int) and x < 0 else x for x in listed]
        return sorted({position(x, names, "scenario axis") for x in listed})

    @cached_property
    def dimensions(self) -> alignment.Dimensions:
        """The scenario axes that have names."""
        if self.grid is None:
            return {}
        return alignment.dimensions_of([opening.array("the sweep", self.grid)], [0])

    def example(self) -> str:
        return f"sweep{subscript([0] * len(self.shape))}"

    def require_single(self, what: str) -> None:
        if self.shape:
            raise ValueError(
                f"{what} is for one scenario, and this is a sweep of shape {self.shape}; pick one "
                f"by its position, as in {self.example()}"
            )

    def axes(self) -> dict[Hashable, NDArray[Any]]:
        """Return the name of each scenario axis, and its coordinates or else its positions."""
        if self.grid is not None:
            return {dim: self.grid[dim].to_numpy() for dim in self.grid.dims}
        names = Along("scenario", self.shape).dimensions()
        return {name: np.arange(length) for name, length in zip(names, self.shape, strict=True)}

    def name(self, flat_index: int) -> str:
        """Name a scenario by its index, and by its coordinates if it has any."""
        index = np.unravel_index(flat_index, self.shape)
        if self.grid is None:
            return f"scenario {subscript(index)}"
        labels = (f"{dim}={x[i]}" for (dim, x), i in zip(self.axes().items(), index, strict=True))
        return f"scenario {subscript(index)} ({', '.join(labels)})"

    def name_at(self, index: tuple[int, ...]) -> str:
        return self.name(self.flat_indices[index])

    def result(self, values: Any, *inner: Along) -> Any:
        """Reshape `values` to the scenario axes and then `inner`, with labels in a named sweep."""
        values = np.asarray(values).reshape(sum((x.shape for x in inner), self.shape))
        if self.grid is None:
            return values[()]
        dims = [dim for x in inner for dim in x.dimensions()]
        coords = {name: labels for x in inner for name, labels in x.coordinates().items()}
        self.require_free([*dims, *coords])
        labelled = sys.modules["xarray"].DataArray(
            values, self.grid.coords, (*self.grid.dims, *dims)
        )
        return labelled.assign_coords(coords)

    def table(self, columns: dict[str, Any], flat_indices: Places | None = None) -> dict[str, Any]:
        """Put a column for each scenario axis in front of a table.

        `flat_indices` gives each row's scenario. By default, each scenario in turn has equally many
        rows.
        """
        if not self.shape:
            return columns
        self.require_free(columns)
        if flat_indices is None:
            rows = len(next(iter(columns.values())))
            flat_indices = np.arange(self.size).repeat(rows // max(self.size, 1))
        return {name: taken(x, flat_indices) for name, x in self.columns().items()} | columns

    def columns(self) -> dict[Any, Any]:
        """Tabulate the scenarios in C order, with a column of labels for each axis."""
        index = np.indices(self.shape).reshape(len(self.shape), self.size)
        return {name: x[i] for (name, x), i in zip(self.axes().items(), index, strict=True)}

    def require_free(self, names: Iterable[Hashable]) -> None:
        for name in names:
            if self.grid is not None and name in self.grid.dims:
                raise ValueError(
                    f"the scenarios have a dimension named {name!r}, and this result needs that "
                    "name for its own; rename the dimension"
                )

    def told(self, text: str, flat_indices: Iterable[int]) -> str:
        return f"{text}. {self.extent(flat_indices)}" if self.shape else text

    def extent(self, flat_indices: Iterable[int]) -> str:
        """Say how many scenarios a message concerns, and which is the first."""
        flat_indices = list(flat_indices)
        return (
            f"This concerns {len(flat_indices):,} of {self.size:,} scenarios, and the first is "
            f"{self.name(min(flat_indices))}"
        )


@dataclass(frozen=True, eq=False)
class Part(Scenarios):
    """Some of a sweep's scenarios, along one axis. Messages give their names in the whole sweep."""

    whole: Scenarios = field(default_factory=Scenarios)
    within: Any = None  # the flat indices in the whole sweep

    def name(self, flat_index: int) -> str:
        return self.whole.name(self.within[flat_index])

    def told(self, text: str, flat_indices: Iterable[int]) -> str:
        return text  # the whole sweep adds the number of scenarios concerned
