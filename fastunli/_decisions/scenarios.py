"""Pick, name and loop over the scenarios of a sweep, and label its results.

A single decision is the sweep with no scenario axes, whose shape is (). A scenario's *place* is
its position when the scenarios are counted in C order.
"""

import math
import sys
from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from .._elementwise.validation import subscript
from .._inputs import indexing, lining, opening
from .._inputs.array import Array
from .._labels.axes import dimensions
from .._progress import with_progress_bar
from .._warning import FastunliWarning, Held, warn

Places = NDArray[np.intp]
Result = TypeVar("Result")


class Along(NamedTuple):
    """These are axes that a result has after those of the scenarios, such as the WTP values."""

    name: str
    shape: tuple[int, ...]
    labels: Any = None  # an array of that shape
    given: Array | None = None  # the argument that they came from, which may name them

    @classmethod
    def names(cls, name: str, labels: Sequence[Hashable]) -> "Along":
        return cls(name, (len(labels),), np.fromiter(labels, object, len(labels)))

    def dimensions(self) -> tuple[Hashable, ...]:
        numbered = tuple(f"{self.name}_{i}" for i in range(len(self.shape)))
        own = self.given and dimensions(self.given.labelled)
        return own or ((self.name,) if len(numbered) == 1 else numbered)

    def coordinates(self) -> dict[Hashable, Any]:
        if self.labels is None:
            return {}
        own = dict[Hashable, Any]()
        if self.given and dimensions(self.given.labelled):
            own |= self.given.coords or {}
        elif self.given:  # the labels of pandas, or the keys of a mapping
            for dim, axis in zip(self.dimensions(), self.given.axes, strict=True):
                if axis.labels is not None and axis.is_telling:
                    name = axis.name or f"{dim}_label"
                    own[name] = dim, Along.names(self.name, axis.labels).labels
        return own | {self.name: (self.dimensions(), self.labels)}


def grouped(
    said: Iterable[tuple[int, Result]], kind: Callable[[Result], Hashable]
) -> list[dict[int, Result]]:
    """Gather what was said of some places. Each kind has the first that each of its places said."""
    kinds: dict[Hashable, dict[int, Result]] = {}
    for place, item in said:
        kinds.setdefault(kind(item), {}).setdefault(place, item)
    return list(kinds.values())


@dataclass(frozen=True, eq=False)
class Scenarios:
    """This holds a sweep's shape, and any names of its axes.

    A pickled `PSA` or `NormalModel` names this class and its fields.
    """

    shape: tuple[int, ...] = ()
    grid: Any = None  # if the axes have names, a DataArray of the places

    def __getstate__(self) -> dict[str, Any]:
        return {k: x for k, x in vars(self).items() if k not in ("places", "dimensions")}

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @cached_property
    def places(self) -> Places:
        return np.arange(self.size).reshape(self.shape)

    def picked(self, key: Any) -> tuple["Scenarios", Places]:
        """Index the scenarios as NumPy or xarray would. Returns them, and their old places."""
        if not self.shape:
            raise TypeError("this is a single scenario, not a sweep, so it cannot be indexed")
        keys = key if isinstance(key, tuple) else (key,)
        if any(isinstance(x, str) for x in keys):
            raise IndexError(f"scenarios are picked by position, as in {self.example()}")
        grid = indexing.picked(self.places if self.grid is None else self.grid, key)
        if self.grid is None:
            return Scenarios(grid.shape), grid
        renumbered = grid.copy(data=np.arange(grid.size).reshape(grid.shape))
        return Scenarios(grid.shape, renumbered if grid.ndim else None), grid.to_numpy()

    @cached_property
    def dimensions(self) -> lining.Dimensions:
        """The scenario axes that have names."""
        if self.grid is None:
            return {}
        return lining.dimensions_of([opening.array("the sweep", self.grid)], [0])

    def along(self, given: Array, values: Any) -> Along:
        """Describe the axes that an argument adds to a result. None may be that of a scenario."""
        for name in (x for axis in given.labelled for x in lining.owners(axis, self.dimensions)):
            raise ValueError(
                f"{given.title} runs along the scenarios' dimension {name!r}, but each of its "
                "values is tried in every scenario; rename the dimension, or pass its plain values"
            )
        return Along(given.title, given.shape, values, given)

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

    def name(self, place: int) -> str:
        """Name a scenario by its index, and by its coordinates if it has any."""
        index = np.unravel_index(place, self.shape)
        if self.grid is None:
            return f"scenario {subscript(index)}"
        labels = (f"{dim}={x[i]}" for (dim, x), i in zip(self.axes().items(), index, strict=True))
        return f"scenario {subscript(index)} ({', '.join(labels)})"

    def name_at(self, index: tuple[int, ...]) -> str:
        return self.name(self.places[index])

    def result(self, values: Any, *inner: Along) -> Any:
        """Give values their public shape, and their labels if the scenarios have names."""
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

    def table(self, columns: dict[str, Any]) -> dict[str, Any]:
        """Put a column for each scenario axis before a table with as many rows for each."""
        if not self.shape:
            return columns
        self.require_free(columns)
        rows = len(next(iter(columns.values())))
        places = np.arange(self.size).repeat(rows // max(self.size, 1))
        index = np.unravel_index(places, self.shape)
        leading = {name: x[i] for (name, x), i in zip(self.axes().items(), index, strict=True)}
        return leading | columns  # type: ignore[return-value]

    def require_free(self, names: Iterable[Hashable]) -> None:
        for name in (x for x in names if self.grid is not None and x in self.grid.dims):
            raise ValueError(
                f"the scenarios have a dimension named {name!r}, and this result needs that name "
                "for its own; rename the dimension"
            )

    def each(self, compute: Callable[[int], Result], title: str) -> list[Result]:
        """Call a function of the place for every scenario. Its warnings come once for them all."""
        if not self.shape:
            return [compute(0)]
        results, said = [], list[tuple[int, FastunliWarning]]()
        for place in with_progress_bar(range(self.size), title, "scenario"):
            try:
                with Held() as own:
                    results.append(compute(place))
            except ValueError as error:
                raise ValueError(f"in {self.name(place)}: {error}") from error
            said += [(place, warning) for warning in own]
        self.warn(said)
        return results

    def warn(self, said: Iterable[tuple[int, FastunliWarning]]) -> None:
        """Warn once for each class and subject, in the words of the first place concerned."""
        for group in grouped(said, lambda warning: (type(warning).__name__, warning.subject)):
            first = group[min(group)]
            text = f"{first}. {self.extent(group)}" if self.shape else str(first)
            warning = type(first)(text, first.subject)
            warning.scenarios = np.zeros(self.shape, bool)
            warning.scenarios.flat[list(group)] = True
            warn(warning)

    def extent(self, places: Iterable[int]) -> str:
        """Say how many scenarios a message concerns, and which is the first."""
        places = list(places)
        return (
            f"This concerns {len(places):,} of {self.size:,} scenarios, and the first is "
            f"{self.name(min(places))}"
        )
