"""Define what a regression is asked to predict: each strategy's increments over the best one.

A strategy that never wins then has a fit of its own, and leaves the others alone. The fits are
linear in WTP, so that one serves all the WTP values at which the same strategy is best.

A pair's two responses are its effect, and the part of its cost that is uncorrelated with that.
Costs that follow effects cancel in the net benefit, and the errors of separate fits would not.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from ..._typing import Floats
from ..draws.examined import Draws
from ..draws.tally import Lines, Tally

if TYPE_CHECKING:
    from ..._regression.regression import Regression

_SAMPLE = 1 << 15


class Increments:
    """This holds the pairs of strategies that matter at some WTP values, given the
    `best` at each.
    """

    def __init__(self, draws: Draws, wtp: Floats, best: NDArray[np.intp]) -> None:
        self.draws, self.wtp, count = draws, wtp, draws.strategies
        self.places = {int(x): np.flatnonzero(best == x) for x in np.unique(best)}
        self.pairs = tuple(
            sorted({(min(i, j), max(i, j)) for i in self.places for j in range(count) if i != j})
        )
        first, second = np.array(self.pairs, np.intp).reshape(-1, 2).T
        offsets = np.arange(0, len(draws.outcomes), count)[:, None]
        self._first, self._second = (offsets + first).ravel(), (offsets + second).ravel()
        self._prices = self._fitted_prices() if len(offsets) == 2 else np.empty((0, 1))
        self.mean = self._responses(draws.mean[:, None])[:, 0]

        # For each best strategy, the matrices from responses to all costs and effects over its own.
        eye, self.maps = np.eye(count), dict[int, Lines]()
        for i in self.places:
            over = eye[:, second] * (first == i) - eye[:, first] * (second == i)
            self.maps[i] = (0 * over, over)
            if len(offsets) == 2:
                self.maps[i] = np.hstack([over, over * self._prices.T]), np.hstack([0 * over, over])

    def _fitted_prices(self) -> Floats:
        """Find each pair's slope of cost on effect, as a column."""
        sample = self.draws.outcomes[:, :: -(-self.draws.count // _SAMPLE)]
        increments = sample[self._second] - sample[self._first]
        costs, effects = np.split(increments - increments.mean(axis=1, keepdims=True), 2)
        variance = np.mean(effects**2, axis=1)
        rounding = 1e-9 * abs(sample[self._second[len(costs) :]]).max(axis=1, initial=0)
        variance[variance <= rounding**2] = np.inf
        return np.asarray(np.mean(costs * effects, axis=1) / variance)[:, None]

    def _responses(self, outcomes: Floats) -> Floats:
        responses, priced = outcomes[self._second] - outcomes[self._first], len(self._prices)
        responses[:priced] -= self._prices * responses[priced : 2 * priced]
        return np.asarray(responses)

    def observed(self, chunk: slice = slice(None)) -> Floats:
        return self._responses(self.draws.outcomes[:, chunk])

    def regression(
        self, group: Sequence[int], rows: Sequence[Floats] | None = None
    ) -> "Regression":
        """Regress the increments on the parameters of `group`, or on `rows` that stand for them."""
        return regress(self.draws, group, self.observed, self.mean, rows)

    def lines(self, best: int, responses: Floats) -> Lines:
        costs, effects = self.maps[best]
        return costs @ responses, effects @ responses

    def gain(self, chunks: Iterable[Floats]) -> Floats:
        """Find the mean gain at each WTP from deciding on these expected responses,
        draw by draw.
        """
        gains = Gains(self)
        for expected in chunks:
            gains.add(expected)
        return np.maximum(gains.mean_and_error()[0], 0)

    def net_benefits(self, at_once: int = 256) -> Iterator[tuple[int, NDArray[np.intp], Floats]]:
        """Yield a best strategy, some of its WTP positions, and the matrix for each of those.

        It takes responses to net benefits over the best.
        """
        for best, places in self.places.items():
            costs, effects = self.maps[best]
            for some in np.split(places, range(at_once, len(places), at_once)):
                yield best, some, self.wtp[some, None, None] * effects - costs

    def variance_ratio(self, part: Floats, whole: Floats, chances: Floats) -> Floats:
        """Divide one variance of the net benefits by another, given covariances of the responses.

        Each rival counts by its chance of being best.
        """
        ratios = np.zeros(len(self.wtp))
        for _, places, matrices in self.net_benefits():
            above, below = (np.sum(matrices @ cov * matrices, axis=2) for cov in (part, whole))
            weights = np.where(below > 0, chances[places] + 1e-12, 0)
            total = np.sum(weights * above / np.where(below > 0, below, 1), axis=1)
            ratios[places] = total / np.maximum(weights.sum(axis=1), 1e-300)
        return ratios

    def widening(self, chances: Floats) -> Floats:
        """Find how many times larger a standard error is, because parameter sets repeat."""
        ratios = np.ones(len(self.wtp))
        for block in self.draws.samples if self.pairs else ():
            centred, sets = self.observed() - self.mean[:, None], len(block.first)
            totals, draws = block.means(centred) * block.sizes, self.draws.count
            between = totals @ totals.T * sets / (sets - 1)
            whole = centred @ centred.T * draws / (draws - 1)
            ratios = np.maximum(ratios, self.variance_ratio(between, whole, chances))
        return np.sqrt(ratios)


def regress(
    draws: Draws,
    group: Sequence[int],
    responses: Callable[[slice], Floats],
    mean: Floats,
    rows: Sequence[Floats] | None = None,
) -> "Regression":
    from ..._regression.merging import regression_over_sets  # scipy.interpolate is slow to import
    from ..._regression.regression import Regression

    if draws.count < (needed := draws_needed(len(group))):
        names = ", ".join(repr(draws.names[i]) for i in group)
        raise ValueError(
            f"too few draws: a regression on {names} needs at least {needed}, "
            f"but there are {draws.count}"
        )
    categories = [place for place, i in enumerate(group) if i in draws.categories]
    rows = [draws.parameters[i] for i in group] if rows is None else rows
    for block in draws.blocks:
        if block.indexes.isdisjoint(group) and not block.members.isdisjoint(group):
            whole = block.members.issubset(group)
            return regression_over_sets(block, rows, responses, mean, categories, whole=whole)
    return Regression(rows, responses, mean, categories)


class Gains:
    """This keeps running totals of what deciding draw by draw gains over the best strategy."""

    def __init__(self, increments: Increments) -> None:
        self._increments, count = increments, increments.draws.strategies
        self._tallies = {
            # These means make `best` the choice at every WTP, since it alone costs nothing.
            best: Tally(increments.wtp[places], (1.0 - np.eye(count)[best], np.zeros(count)))
            for best, places in increments.places.items()
        }

    def add(self, expected: Floats, paid: Floats | None = None) -> None:
        """Count some draws.

        The `expected` responses decide; `paid`, if given, values the decision.
        """
        lines = self._increments.lines
        for best, tally in self._tallies.items():
            tally.add(lines(best, expected), None if paid is None else lines(best, paid))

    def chances(self) -> Floats:
        """Say how often each strategy is chosen, at each WTP."""
        result = np.zeros((len(self._increments.wtp), self._increments.draws.strategies))
        for best, tally in self._tallies.items():
            result[self._increments.places[best]] = tally.shares()
        return result

    def mean_and_error(self) -> tuple[Floats, Floats]:
        result = np.zeros((2, len(self._increments.wtp)))
        for best, tally in self._tallies.items():
            result[:, self._increments.places[best]] = tally.signed_gain(), tally.error()
        return result[0], result[1]


def draws_needed(parameters: int) -> int:
    return 20 + 10 * parameters
