"""Define what the state of every model has: its variables, its scenarios and their means."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self, TypeVar

import numpy as np

from .._arrays import opening
from .._arrays.axis_roles import require_room
from .._arrays.parsing import numbers
from .._draws import closed_form
from .._draws.variables import Variables
from .._sweeps import loops
from .._sweeps.arguments import added_axes, flat_values
from .._sweeps.loops import placed
from .._sweeps.scenarios import Along, Places, Scenarios
from .._typing import Floats
from .._warning import collect_warnings

Result = TypeVar("Result")

# Far above any real value, and low enough that its square cannot overflow a variance.
_LARGEST_WTP = 1e30


@dataclass(frozen=True, eq=False)
class ModelState(ABC):
    """Everything that a model holds. Estimators are functions of a state and of WTP values."""

    variables: Variables
    scenarios: Scenarios
    mean: Floats  # shape (..., V)

    @abstractmethod
    def picked(self, scenarios: Scenarios, flat_indices: Places) -> Self:
        """Return the state of the scenarios at `flat_indices`, which `scenarios` describes."""

    @abstractmethod
    def with_strategies(self, chosen: list[int]) -> Self:
        """Return the state of a choice among the strategies at these positions."""

    @abstractmethod
    def averaged(self, axes: list[int], weights: Floats) -> Self:
        """Average the outcomes over some scenario axes, by `weights` that sum to 1."""

    def scenario(self, flat_index: int) -> Self:
        return self.picked(Scenarios(), np.array(flat_index)) if self.scenarios.shape else self

    def flattened(self, values: Any) -> Any:
        """Flatten the scenario axes at the front of `values` into one."""
        return values.reshape(self.scenarios.size, *values.shape[len(self.scenarios.shape) :])

    def split(self, values: Floats) -> tuple[Floats, Floats]:
        return self.variables.split(values)

    @property
    def means(self) -> tuple[Floats, Floats]:
        """The mean costs and the mean effects, each with shape (..., K)."""
        return self.split(self.mean)

    def expected(self, wtp: Floats) -> Floats:
        """Compute the expected net benefits over the first strategy's: shape (..., WTP, K)."""
        return closed_form.expected(self.means, wtp)

    def best(self, wtp: Floats) -> Places:
        return np.asarray(self.expected(wtp).argmax(axis=-1))

    def read_wtp(self, wtp: Any) -> tuple[Floats, Along]:
        """Check a user's `wtp`. Return the values, flattened, and the axes that they add."""
        if self.variables.has_costs and wtp is None:
            raise TypeError("wtp is needed, to turn costs and effects into net benefits")
        if not self.variables.has_costs and wtp is not None:
            raise TypeError("these are net benefits already, so there is no wtp to give")
        given = opening.array("wtp", 1.0 if wtp is None else wtp)
        values = given.numbers().astype(np.float64)
        if values.size and not (largest := abs(values).max()) <= _LARGEST_WTP:
            numbers(given)  # which names the first value that is not finite
            raise ValueError(f"wtp must be at most {_LARGEST_WTP:g}, not {largest:g}")
        if wtp is None:
            return values.ravel(), Along("wtp", ())
        along = added_axes(self.scenarios, given, values, per_scenario=True)
        count = math.prod(along.shape)  # for each scenario
        size = 8 * self.scenarios.size * self.variables.outcomes * count
        require_room(size, f"a result at {count:,} WTP values")
        return flat_values(self.scenarios, along), along

    def apply(self, estimator: Callable[..., Result], wtp: Floats, *arguments: Any) -> Result:
        """Call ``estimator(state, wtp, *arguments)``, also if `wtp` has a row for each scenario.

        Scenarios with the same row of `wtp` are computed together. The result is an array, or
        tuples and dicts of arrays.
        """
        if wtp.ndim == 1 or not wtp.size:
            return estimator(self, np.zeros(wtp.shape[-1]) if wtp.ndim > 1 else wtp, *arguments)
        rows, owners = np.unique(wtp.reshape(-1, wtp.shape[-1]), axis=0, return_inverse=True)
        parts, said = [], []
        for i, row in enumerate(rows):
            flat_indices = np.flatnonzero(owners == i)
            with collect_warnings() as caught:
                part = self.picked(self.scenarios.part(flat_indices), flat_indices)
                parts.append(estimator(part, row, *arguments))
            said += placed(caught, flat_indices)
        loops.warn(self.scenarios, said)
        order = np.argsort(np.argsort(owners.ravel(), kind="stable")).reshape(self.scenarios.shape)
        return _joined(parts, order)  # type: ignore[no-any-return]


def _joined(parts: list[Any], order: Places) -> Any:
    """Concatenate the results of parts of a sweep, and put their scenarios in `order`."""
    if isinstance(parts[0], tuple):
        return tuple(_joined(list(field), order) for field in zip(*parts, strict=True))
    if isinstance(parts[0], dict):
        return {name: _joined([part[name] for part in parts], order) for name in parts[0]}
    return np.concatenate(parts)[order]
