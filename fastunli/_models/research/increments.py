"""Value decisions from responses, as each strategy's increments over the best one.

A strategy that never wins then has a fit of its own, and leaves the others alone. The fits are
linear, so that one serves every *point*: each WTP value in each scenario that shares the responses.
Results run over the points, with the WTP fastest.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from ..._typing import Floats
from ..draws.examined import Draws
from .gains import Gains
from .responses import Responses

if TYPE_CHECKING:
    from ..._regression.regression import Regression


class Increments:
    """Responses, with the `best` strategy at each point, which has shape (scenarios, WTP).

    A *stretch* is all the points of one scenario at which the same strategy is best.
    """

    def __init__(self, responses: Responses, wtp: Floats, best: NDArray[np.intp]) -> None:
        self.responses, self.draws = responses, responses.draws
        self.pairs, self.mean = responses.pairs, responses.mean
        self.grid, self.wtp, count = wtp, np.tile(wtp, len(best)), self.draws.strategies
        codes = (count * np.arange(len(best))[:, None] + best).ravel()
        stretches, self.stretch = np.unique(codes, return_inverse=True)
        scenarios, self.best = np.divmod(stretches, count)

        # For each stretch, the matrices from responses to all costs and effects over the best's.
        first, second = np.array(self.pairs, np.intp).reshape(-1, 2).T
        self.maps: Floats = np.zeros((2, len(stretches), count, len(self.mean)))
        for own, rivals, sign in ((first, second, 1), (second, first, -1)):
            stretch, pair = np.nonzero(own == self.best[:, None])
            self.maps[:, stretch, rivals[pair]] = (
                sign * responses.mixtures[:, scenarios[stretch], pair]
            )

    def observed(self, chunk: slice = slice(None)) -> Floats:
        return self.responses.observed(chunk)

    def regression(
        self, group: Sequence[int], rows: Sequence[Floats] | None = None
    ) -> "Regression":
        """Regress the responses on the parameters of `group`, or on `rows` that stand for them."""
        return regress(self.draws, group, self.observed, self.mean, rows)

    def gains(self, points: Any = slice(None)) -> Gains:
        return Gains(self.maps, self.best, self.stretch[points], self.wtp[points])

    def gain(self, chunks: Iterable[Floats], points: Any = slice(None)) -> Floats:
        """Find the mean gain at each point from deciding on these expected responses."""
        gains = self.gains(points)
        for expected in chunks:
            gains.add(expected)
        return gains.promised()

    def net_benefits(self, at_once: int = 256) -> Iterator[tuple[NDArray[np.intp], Floats]]:
        """Yield some points with the same best strategy, and the matrix for each of those.

        It takes responses to net benefits over the best.
        """
        for best in np.unique(self.best):
            points = np.flatnonzero(self.best[self.stretch] == best)
            for some in np.split(points, range(at_once, len(points), at_once)):
                costs, effects = self.maps[:, self.stretch[some]]
                yield some, self.wtp[some, None, None] * effects - costs

    def variance_ratio(self, part: Floats, whole: Floats, chances: Floats) -> Floats:
        """Divide one variance of the net benefits by another, given covariances of the responses.

        Each rival counts by its chance of being best.
        """
        ratios = np.zeros(len(self.wtp))
        for places, matrices in self.net_benefits():
            above, below = (np.sum(matrices @ cov * matrices, axis=2) for cov in (part, whole))
            weights = np.where(below > 0, chances[places] + 1e-12, 0)
            total = np.sum(weights * above / np.where(below > 0, below, 1), axis=1)
            ratios[places] = total / np.maximum(weights.sum(axis=1), 1e-300)
        return ratios

    def widening(self, chances: Floats) -> Floats:
        """Find how many times larger a standard error is, because the rows are not independent."""
        ratios, draws = np.ones(len(self.wtp)), self.draws
        if self.pairs and (draws.samples or draws.inflation > 1):
            centred = self.observed() - self.mean[:, None]
            whole = centred @ centred.T / (draws.count - 1)
            for cov in draws.long_run_covariances(centred):
                ratios = np.maximum(ratios, self.variance_ratio(cov, whole, chances))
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
    # Rows that stand for parameters will be shrunk as polynomials are, which a step cannot be.
    rows, steps = ([draws.parameters[i] for i in group], True) if rows is None else (rows, False)
    for block in draws.blocks:
        if block.indexes.isdisjoint(group) and not block.members.isdisjoint(group):
            whole = block.members.issubset(group)
            return regression_over_sets(
                block, rows, responses, mean, categories, whole=whole, steps=steps
            )
    return Regression(rows, responses, mean, categories, steps=steps)


def draws_needed(parameters: int) -> int:
    return 20 + 10 * parameters
