"""Every decision has variables, scenarios and values of willingness to pay (WTP)."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, Self, TypeVar

import numpy as np
from numpy.typing import NDArray

from .._inputs import opening
from .._inputs.judging import require_room
from .._typing import Floats
from .._warning import Held
from . import closed_form
from .draws.tally import Lines
from .inputs import Names, numbers
from .scenarios import Along, Places, Scenarios, placed
from .variables import Variables

Result = TypeVar("Result")

# Far above any real value, and low enough that its square cannot overflow a variance.
_LARGEST_WTP = 1e30


class Foundation(ABC):
    """This holds a choice among strategies, with uncertain costs and effects or net benefits.

    Its variables stand in one order: each strategy's cost, each one's effect, then the
    parameters. Net benefits count as effects that cost nothing, at a WTP of 1. The private
    methods take a flat array of WTP values, and their results have the scenario axes in front.
    """

    strategies: Names
    parameters: Names
    _has_costs: bool
    _mean: Floats  # (..., V)
    # Pickles of formats 1 to 3 have neither of these.
    _scenarios = Scenarios()
    _labels: Names = ()

    @abstractmethod
    def _picked(self, scenarios: Scenarios, places: Places) -> Self:
        """Make a decision of the scenarios at these places."""

    def _describe(self, variables: Variables, scenarios: Scenarios) -> None:
        self.strategies, self.parameters, self._has_costs, self._labels = variables
        self._scenarios = scenarios

    @property
    def _variables(self) -> Variables:
        return Variables(self.strategies, self.parameters, self._has_costs, self._labels)

    def __repr__(self) -> str:
        sweep = f"; a sweep of shape {self.shape}" if self.shape else ""
        return f"<{type(self).__name__}: {self._variables}{sweep}>"

    @property
    def shape(self) -> tuple[int, ...]:
        """These are the lengths of the scenario axes. For a single scenario, that is ()."""
        return self._scenarios.shape

    def __getitem__(self, key: Any) -> Self:
        """Pick a scenario, or a smaller sweep, as an array of that shape would be indexed."""
        return self._picked(*self._scenarios.picked(key))

    def sel(self, **labels: Any) -> Self:
        """Pick a scenario, or a smaller sweep, by the coordinates of named scenarios.

        Parameters
        ----------
        **labels
            For each dimension a label, a list or a slice of them, as in xarray's ``sel``. That
            takes ``method="nearest"`` too.

        Returns
        -------
        PSA or NormalModel

        Examples
        --------
        >>> import xarray as xr
        >>> mean = xr.DataArray([[0, 2], [0, -2]], {"price": [10, 14]}, ["price", "variable"])
        >>> print(fu.NormalModel(mean, np.eye(2), net_benefit=True).sel(price=14).best())
        0
        """
        return self._picked(*self._scenarios.selected(labels))

    def __len__(self) -> int:
        if not self.shape:
            raise TypeError("this is a single scenario, not a sweep, so it has no length")
        return self.shape[0]

    def __bool__(self) -> bool:
        return True  # which would otherwise ask for the length

    def _scenario(self, place: int) -> Self:
        return self._picked(Scenarios(), np.array(place)) if self.shape else self

    def _each(self, compute: Callable[[Self], Any], shape: tuple[int, ...], title: str) -> Floats:
        """Compute an array of this shape for one scenario at a time."""
        results = self._scenarios.each(lambda place: compute(self._scenario(place)), title)
        return np.reshape(results, self.shape + shape)

    @property
    def _outcomes(self) -> int:
        return self._variables.outcomes

    def _split(self, variables: Floats) -> Lines:
        return self._variables.split(variables)

    def _wtp(self, wtp: Any) -> tuple[Floats, Along]:
        if self._has_costs and wtp is None:
            raise TypeError("wtp is needed, to turn costs and effects into net benefits")
        if not self._has_costs and wtp is not None:
            raise TypeError("these are net benefits already, so there is no wtp to give")
        given = opening.array("wtp", 1.0 if wtp is None else wtp)
        values = given.numbers().astype(np.float64)
        if values.size and not (largest := abs(values).max()) <= _LARGEST_WTP:
            numbers(given)  # which names the first value that is not finite
            raise ValueError(f"wtp must be at most {_LARGEST_WTP:g}, not {largest:g}")
        require_room(8 * self._mean.size * values.size, f"a result at {values.size:,} WTP values")
        if wtp is None:
            return values.ravel(), Along("wtp", ())
        along = self._scenarios.along(given, values, may_be_own=True)
        return self._scenarios.flat(along), along

    def _at(self, wtp: Floats, compute: Callable[[Self, Floats], Result]) -> Result:
        """Call a private method, also where each scenario has its own row of WTP values.

        It may give an array, or tuples and dicts of them. Scenarios that share a row go together.
        """
        if wtp.ndim == 1 or not wtp.size:
            return compute(self, np.zeros(wtp.shape[-1]) if wtp.ndim > 1 else wtp)
        rows, owners = np.unique(wtp.reshape(-1, wtp.shape[-1]), axis=0, return_inverse=True)
        parts, said = [], []
        for i, row in enumerate(rows):
            places = np.flatnonzero(owners == i)
            with Held() as own:
                part = self._picked(self._scenarios.part(places), places)
                parts.append(compute(part, row))
            said += placed(own, places)
        self._scenarios.warn(said)
        order = np.argsort(np.argsort(owners.ravel(), kind="stable")).reshape(self.shape)
        return _joined(parts, order)  # type: ignore[no-any-return]

    @property
    def _by_strategy(self) -> Along:
        return Along.names("strategy", self.strategies)

    def _expected(self, wtp: Floats) -> Floats:
        return closed_form.expected(self._split(self._mean), wtp)

    def _best(self, wtp: Floats) -> NDArray[np.intp]:
        return np.asarray(self._expected(wtp).argmax(axis=-1))


def _joined(parts: list[Any], order: Places) -> Any:
    """Join the results of some parts of a sweep, and take their scenarios in this order."""
    if isinstance(parts[0], tuple):
        return tuple(_joined(list(own), order) for own in zip(*parts, strict=True))
    if isinstance(parts[0], dict):
        return {name: _joined([part[name] for part in parts], order) for name in parts[0]}
    return np.concatenate(parts)[order]
