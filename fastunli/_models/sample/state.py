"""Hold the state of a `PSA`: its draws, and a cache of what the estimators find in them."""

import functools
import itertools
from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..._arrays.parsing import Names
from ..._draws import covariances, moments
from ..._draws.parse_draws import GivenDraws, given_draws
from ..._draws.scenario_draws import Draws
from ..._draws.tables import Store, once_each
from ..._draws.tally import Lines, Tally
from ..._draws.variables import Variables
from ..._regression.repeats import are_common
from ..._replicates import noise_detection
from ..._replicates.noise import Noise
from ..._sweeps.scenarios import Places, Scenarios
from ..._typing import Floats
from ..normal.origins import GaussianMoments, Origin
from ..state import ModelState


@dataclass(frozen=True, eq=False)
class SampleModel(ModelState):
    """The state of a `PSA`."""

    store: Store
    categories: dict[int, Names]
    noise: Noise | None = None  # if the draws were made from replicate runs

    @classmethod
    def _of_columns(
        cls,
        variables: Variables,
        scenarios: Scenarios,
        columns: Sequence[Any],
        categories: dict[int, Names],
    ) -> "SampleModel":
        count, size = len(variables.strategies), variables.outcomes
        outcomes = [columns[start : start + count] for start in range(0, size, count)]
        alike = itertools.groupby(columns[size:], lambda column: once_each(column).shape)
        store = Store.of([*outcomes, *(list(x) for _, x in alike)], scenarios.shape)
        with np.errstate(invalid="ignore", over="ignore"):
            mean = store.by_scenario(moments.row_means(store.data))
        return cls(variables, scenarios, mean, store, categories)

    @classmethod
    def of(cls, given: GivenDraws, columns: Sequence[Any]) -> "SampleModel":
        """Copy a column of draws for each of the `given` variables. A parameter may have gaps."""
        state = cls._of_columns(given.variables, given.scenarios, columns, given.categories)
        store, mean = state.store, state.mean
        if not np.isfinite(mean).all():
            infinities = store.by_scenario(np.isinf(store.data).sum(axis=1))
            has_gap = np.isnan(mean) & (infinities == 0)
            has_gap[..., : given.variables.outcomes] = False
            with given.naming_bad_draws():
                moments.require_finite(np.where(has_gap, 0, mean), store.blocks)
        return state

    @classmethod
    def from_arrays(cls, outcomes: dict[str, Any], params: Any, strategies: Any) -> "SampleModel":
        given = given_draws(outcomes, params, strategies)
        return cls.of(given, [x for table in given.tables for x in table.columns])

    @property
    def count(self) -> int:
        return int(self.store.data.shape[1])

    @property
    def strategies(self) -> int:
        return len(self.variables.strategies)

    @property
    def outcome_blocks(self) -> list[Floats]:
        return self.store.blocks[: 1 + self.variables.has_costs]

    @property
    def parameter_blocks(self) -> list[Floats]:
        return self.store.blocks[1 + self.variables.has_costs :]

    @property
    def lines(self) -> Lines:
        """The draws of the costs and of the effects, with shape (..., K, draws)."""
        *costs, effects = (x.swapaxes(-1, -2) for x in self.outcome_blocks)
        return costs[0] if costs else np.broadcast_to(0.0, effects.shape), effects

    def net_benefit(self, wtp: float) -> Floats:
        costs, effects = self.lines
        return np.asarray(wtp * effects - costs)

    def tally(self, wtp: Floats, *, only_gain: bool = False) -> Tally:
        tally = Tally(wtp, self.variables.split(self.mean), only_gain=only_gain)
        tally.add(self.lines)
        return tally

    def picked(self, scenarios: Scenarios, flat_indices: Places) -> "SampleModel":
        index = np.unravel_index(flat_indices, self.scenarios.shape)
        noise = self.noise
        noise = noise and Noise(noise.removed[index], noise.left[index], noise.freedom)
        store = self.store.picked(flat_indices)
        return SampleModel(
            self.variables, scenarios, self.mean[index], store, self.categories, noise
        )

    @property
    def columns(self) -> list[Floats]:
        """The draws of each variable, with shape (..., draws)."""
        return [x[..., i] for x in self.store.blocks for i in range(x.shape[-1])]

    def with_strategies(self, chosen: list[int]) -> "SampleModel":
        variables, rows = self.variables.with_strategies(chosen)
        columns = self.columns
        state = self._of_columns(
            variables, self.scenarios, [columns[i] for i in rows], self.categories
        )
        outcomes = rows[: variables.outcomes]
        return state._with_noise(self.noise, lambda cov: covariances.among(cov, outcomes))

    def averaged(self, axes: list[int], weights: Floats) -> "SampleModel":
        """Average each draw's outcomes. A parameter that differs becomes one for each scenario."""

        def average(values: Floats) -> Floats:
            return np.tensordot(weights, values, (range(len(axes)), axes))

        size = self.variables.outcomes
        columns = [average(x) for x in self.columns[:size]]
        labels = [list(self.scenarios.axes().values())[i] for i in axes]
        names, categories = list[Hashable](), dict[int, Names]()
        for i, (name, draws) in enumerate(
            zip(self.variables.parameters, self.columns[size:], strict=True)
        ):
            draws = np.moveaxis(draws, axes, range(len(axes)))
            indices = list(np.ndindex(weights.shape))
            is_shared = all(np.array_equal(draws[x], draws[indices[0]], True) for x in indices)
            for index in indices[:1] if is_shared else indices:
                if i in self.categories:
                    categories[len(names)] = self.categories[i]
                where = ", ".join(str(x[j]) for x, j in zip(labels, index, strict=True))
                names.append(name if is_shared else f"{name}[{where}]")
                columns.append(draws[index])
        variables = self.variables._replace(parameters=tuple(names), labels=())
        state = self._of_columns(variables, self.scenarios.without(axes), columns, categories)
        # The scenarios' runs may share seeds, so take the most noise that an average can have.
        return state._with_noise(self.noise, average)

    def _with_noise(self, noise: Noise | None, change: Callable[[Floats], Floats]) -> "SampleModel":
        return replace(
            self, noise=noise and Noise(change(noise.removed), change(noise.left), noise.freedom)
        )

    def batches(self, draws: Places) -> "SampleModel":
        """Make a sweep of the outcomes alone, with a new axis: a batch for each row of `draws`."""
        store = self.store.batches(len(self.outcome_blocks), draws)
        mean = store.by_scenario(moments.row_means(store.data))
        return SampleModel(
            self.variables._replace(parameters=()), Scenarios(store.shape), mean, store, {}
        )

    def moments_of(self, blocks: list[Floats], variables: Variables) -> moments.Moments:
        if self.count < 2:
            raise ValueError("a covariance needs at least 2 draws, but there is 1")
        covariances.require_room_for(self.scenarios.shape, variables, self.count)
        mean = self.mean[..., : variables.outcomes + len(variables.parameters)]
        if has_gaps := np.isnan(mean).any():
            blocks = [np.nan_to_num(once_each(x)) for x in blocks]
        try:
            found = moments.moments_of_shared(blocks, self.scenarios.shape)
        except moments.BadDraw as bad:
            where = f", in {self.scenarios.name_at(bad.scenario)}" if self.scenarios.shape else ""
            raise ValueError(
                f"values as large as {abs(bad.value):.0e} overflow their variance{where}"
            ) from None
        if has_gaps:
            found.scatter[np.isnan(covariances.outer(0 * mean))] = np.nan
        # With the same means to the bit, the normal model settles a tie as the PSA does.
        return found.rounded_to(mean)

    @functools.cached_property
    def normal_outcomes(self) -> GaussianMoments:
        variables = self.variables._replace(parameters=())
        found = self.moments_of(self.outcome_blocks, variables)
        return GaussianMoments(variables, self.scenarios, found.mean, found.cov, Origin())

    @functools.cached_property
    def draws(self) -> Draws:
        """The draws of a single scenario."""
        size, names = self.variables.outcomes, self.variables.parameters
        outcomes, parameters = np.split(self.store.data, [size])
        if gaps := frozenset(np.flatnonzero(np.isnan(self.mean[size:])).tolist()):
            parameters = np.where(np.isnan(self.mean[size:, None]), 0, parameters)
        return Draws(
            outcomes, self.mean[:size], self.strategies, parameters, names, self.categories, gaps
        )

    def by_shared_parameters(self) -> Iterator[tuple[list[int], Callable[[int], Draws]]]:
        """Yield each group of scenarios that have identical draws of the parameters.

        A group comes as its flat indices, and a function from a flat index to the `Draws`.
        """
        if not self.scenarios.shape:
            yield [0], lambda _: self.draws
            return
        size = self.variables.outcomes
        means = self.flattened(self.mean)
        for flat_indices in self.store.alike(slice(size, None), means[:, size:]):
            first = self.scenario(flat_indices[0]).draws

            def draws(flat_index: int, first: Draws = first) -> Draws:
                rows = self.store.rows_of(flat_index, slice(size))
                return first.with_outcomes(rows, means[flat_index, :size])

            yield flat_indices, (lambda _, x=first: x) if len(flat_indices) == 1 else draws  # type: ignore[misc]

    @functools.cached_property
    def dependence(self) -> dict[int, tuple[str, bool]]:
        """By flat index: any warning of serial dependence, and whether parameter sets recur."""
        each = (
            (x, draws(x))
            for flat_indices, draws in self.by_shared_parameters()
            for x in flat_indices
        )
        return {flat_index: (draws.caveat, bool(draws.samples)) for flat_index, draws in each}

    @functools.cached_property
    def run_refusals(self) -> dict[int, str]:
        """By flat index: the text of a refusal, if the rows seem to be runs and not draws."""
        suspects = np.full(self.scenarios.shape, bool(self.variables.parameters))
        for block in self.parameter_blocks:
            for column in (once_each(block[..., i]) for i in range(block.shape[-1])):
                suspects &= are_common(column) if suspects.any() else False
        each = ((x, self.scenario(x).draws) for x in np.flatnonzero(suspects).tolist())
        return {i: text for i, draws in each if (text := noise_detection.of_repeats(draws))}
