"""What a regression is asked to predict: each strategy's increments over the best one.

A strategy that never wins then has a fit of its own, and leaves the others alone. The fits are
linear in WTP, so that one serves all the WTP values at which the same strategy is best.
"""

from collections.abc import Iterable, Iterator, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._elementwise.execute import Floats
from ..inputs import Names
from ..tally import Lines, Tally

if TYPE_CHECKING:
    from .regression import Regression


class Draws(NamedTuple):
    """A PSA's variables as rows: costs, if any, then effects; and its parameters."""

    outcomes: Floats
    mean: Floats  # of the outcomes
    strategies: int
    parameters: Floats
    names: Names
    categories: dict[int, Names]  # the labels that these parameters' codes stand for


class Increments:
    """The pairs of strategies that matter at some WTP values, given the `best` at each."""

    def __init__(self, draws: Draws, wtp: Floats, best: NDArray[np.intp]) -> None:
        self.draws, self.wtp, count = draws, wtp, draws.strategies
        self.places = {int(x): np.flatnonzero(best == x) for x in np.unique(best)}
        pairs = sorted(
            {(min(i, j), max(i, j)) for i in self.places for j in range(count) if i != j}
        )
        first, second = np.array(pairs, np.intp).reshape(-1, 2).T
        offsets = np.arange(0, len(draws.outcomes), count)[:, None]
        self._first, self._second = (offsets + first).ravel(), (offsets + second).ravel()
        self.mean = draws.mean[self._second] - draws.mean[self._first]

        # For each best strategy, the matrix from responses to all costs and effects over its own.
        eye, parts = np.eye(count), np.eye(2)[:, 2 - len(offsets) :]
        self._maps = {
            i: np.kron(parts, eye[:, second] * (first == i) - eye[:, first] * (second == i))
            for i in self.places
        }

    def observed(self, chunk: slice = slice(None)) -> Floats:
        outcomes = self.draws.outcomes[:, chunk]
        return np.asarray(outcomes[self._second] - outcomes[self._first])

    def regression(
        self, group: Sequence[int], rows: Sequence[Floats] | None = None
    ) -> "Regression":
        """On the parameters of `group`, or on `rows` that stand for them."""
        from .regression import Regression  # scipy.interpolate is slow to import

        count, needed = self.draws.outcomes.shape[1], draws_needed(len(group))
        if count < needed:
            names = ", ".join(repr(self.draws.names[i]) for i in group)
            raise ValueError(
                f"too few draws: a regression on {names} needs at least {needed}, "
                f"but there are {count}"
            )
        categories = [place for place, i in enumerate(group) if i in self.draws.categories]
        rows = [self.draws.parameters[i] for i in group] if rows is None else rows
        return Regression(rows, self.observed, self.mean, categories)

    def lines(self, best: int, responses: Floats) -> Lines:
        both = self._maps[best] @ responses
        return both[: self.draws.strategies], both[self.draws.strategies :]

    def gain(self, chunks: Iterable[Floats]) -> Floats:
        """At each WTP, the mean gain from deciding on these expected responses, draw by draw."""
        gains = Gains(self)
        for expected in chunks:
            gains.add(expected)
        return gains.mean_and_error()[0]

    def net_benefits(self) -> Iterator[tuple[int, Floats]]:
        """Each WTP's position, and the matrix from responses to net benefits over the best."""
        count = self.draws.strategies
        for best, places in self.places.items():
            costs, effects = self._maps[best][:count], self._maps[best][count:]
            for place in places:
                yield int(place), self.wtp[place] * effects - costs


class Gains:
    """Running totals of what deciding draw by draw gains over the best strategy."""

    def __init__(self, increments: Increments) -> None:
        self._increments, count = increments, increments.draws.strategies
        self._tallies = {
            best: Tally(increments.wtp[places], np.full(len(places), best), count)
            for best, places in increments.places.items()
        }

    def add(self, expected: Floats, paid: Floats | None = None) -> None:
        """The `expected` responses decide; `paid`, if given, values the decision."""
        lines = self._increments.lines
        for best, tally in self._tallies.items():
            tally.add(lines(best, expected), None if paid is None else lines(best, paid))

    def mean_and_error(self) -> tuple[Floats, Floats]:
        result = np.zeros((2, len(self._increments.wtp)))
        for best, tally in self._tallies.items():
            result[:, self._increments.places[best]] = tally.gain()
        return result[0], result[1]


def draws_needed(parameters: int) -> int:
    return 20 + 10 * parameters
