"""A PSA keeps its draws, and finds most of its results as averages over them."""

import itertools
from collections.abc import Hashable
from typing import Any, Self

import numpy as np

from .._inputs.array import Categories
from .._progress import with_progress_bar
from .._regression.limits import chunks
from .._typing import Floats
from . import inputs
from .decision import Decision
from .draws import categories, moments
from .draws.given import GivenDraws
from .draws.store import Store
from .draws.tables import once_each
from .draws.tally import Lines, Tally
from .scenarios import Along, Places, Scenarios

_PLOTTED_POINTS = 6000


class Averages(Decision):
    """This is the part of a `PSA` that needs no regression and no normal model."""

    draws: int
    _store: Store
    _categories: dict[int, inputs.Names] = {}  # pickles of format 1 have none

    def _load(self, given: GivenDraws) -> None:
        *outcomes, parameters = (table.columns for table in given.tables)
        alike = itertools.groupby(parameters, lambda column: once_each(column).shape)
        self._describe(given.variables, given.scenarios)
        self.draws, self._categories = given.draws, given.categories
        self._store = Store.of([*outcomes, *(list(x) for _, x in alike)], self.shape)
        with np.errstate(invalid="ignore", over="ignore"):
            self._mean = self._store.by_scenario(moments.row_means(self._data))
        if not np.isfinite(self._mean).all():
            with given.naming_bad_draws():
                moments.require_finite(self._mean, self._store.blocks)

    def _holding(self, scenarios: Scenarios, store: Store, mean: Floats) -> Self:
        """Make a PSA of the same variables, from draws that have been checked."""
        psa = self.__new__(type(self))
        psa._describe(self._variables, scenarios)
        psa.draws, psa._categories = store.data.shape[1], self._categories
        psa._store, psa._mean = store, mean
        return psa

    def _picked(self, scenarios: Scenarios, places: Places) -> Self:
        mean = self._mean[np.unravel_index(places, self.shape)]
        return self._holding(scenarios, self._store.picked(places), mean)

    @property
    def _data(self) -> Floats:
        """This is the draws of a single scenario, with a row for each variable."""
        return self._store.data

    @property
    def _lines(self) -> Lines:
        """These are the draws of the costs and of the effects, with shape (..., K, draws)."""
        effects = self._store.blocks[self._has_costs]
        costs = self._store.blocks[0] if self._has_costs else np.broadcast_to(0.0, effects.shape)
        return costs.swapaxes(-1, -2), effects.swapaxes(-1, -2)

    def _by_draw(self, values: Any, *inner: Along) -> Any:
        return self._scenarios.result(values, Along("draw", (self.draws,)), *inner)

    @property
    def costs(self) -> Any:
        """These are the draws of each strategy's cost, read-only, with shape (..., draws, K)."""
        if not self._has_costs:
            raise AttributeError("these are net benefits, which have no costs; they are `effects`")
        return self._by_draw(self._store.blocks[0], self._by_strategy)

    @property
    def effects(self) -> Any:
        """These are the draws of each strategy's effect or net benefit, as `costs` has them."""
        return self._by_draw(self._store.blocks[self._has_costs], self._by_strategy)

    @property
    def params(self) -> dict[Hashable, Any]:
        """These are the draws of each parameter by its name, read-only, with shape (..., draws)."""
        blocks, columns = self._store.blocks[1 + self._has_costs :], {}
        for i, values in enumerate(x[..., j] for x in blocks for j in range(x.shape[-1])):
            if i in self._categories:
                labels = categories.decoded(self._categories[i], once_each(values))
                values = np.broadcast_to(labels, values.shape, subok=True)
            # A DataArray would forget that these numbers are categories.
            is_marked = isinstance(values, Categories)
            columns[self.parameters[i]] = values if is_marked else self._by_draw(values)
        return columns

    def _tally(self, wtp: Floats, *, only_gain: bool = False) -> Tally:
        tally = Tally(wtp, self._split(self._mean), only_gain=only_gain)
        tally.add(self._lines)
        return tally

    def _evpi(self, wtp: Floats) -> Floats:
        # One scenario seldom has the draws to repay compiling the second, faster routine.
        return self._tally(wtp, only_gain=bool(self.shape)).gain()

    def _ceac(self, wtp: Floats) -> Floats:
        return self._tally(wtp).shares()

    def _gains_over(self, comparator: int, wtp: Floats) -> Floats:
        costs, effects = self._lines
        result = np.empty((*self.shape, 3, len(wtp), len(self.strategies)))
        below, share = np.divmod(np.array([0.025, 0.975]) * (self.draws - 1), 1)
        ranks = np.minimum(np.add.outer([0, 1], below.astype(np.intp)), self.draws - 1)
        for index in with_progress_bar(list(np.ndindex(self.shape)), "Increments", "scenario"):
            cost, effect = (x[index] - x[index][comparator] for x in (costs, effects))
            for some in chunks(len(wtp), 16 * cost.size, least=1):
                gains = wtp[some, None, None] * effect - cost
                result[index][2, some] = np.count_nonzero(gains > 0, axis=-1) / self.draws
                gains.sort()  # which NumPy does sooner than it selects two quantiles
                low, high = np.moveaxis(gains[..., ranks], (-2, -1), (0, 1))
                result[index][:2, some] = low + (high - low) * share[:, None, None]
        return result

    def _intervals(self) -> Floats:
        columns = [x[..., i] for x in self._store.blocks for i in range(x.shape[-1])]
        return np.stack([np.quantile(x, [0.025, 0.975], -1) for x in columns[: self._outcomes]], -1)

    def _clouds(self, reference: int) -> tuple[Floats, bool]:
        step = -(-self.draws * len(self.strategies) // _PLOTTED_POINTS)
        draws = np.array([x[:, ::step] for x in self._lines])
        return draws - draws[:, [reference]], False
