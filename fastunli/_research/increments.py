"""Value decisions from responses, as each strategy's increments over the best one.

A strategy that never wins then has a separate fit, which does not disturb the others. The fits are
linear, so one fit serves every *point*: each WTP value in each scenario that shares the responses.
Results run over the points, with the WTP fastest.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from .._draws.scenario_draws import Draws
from .._draws.tally import standard_error
from .._elementwise.threads import run_in_chunks
from .._kernels import sums
from .._regression import limits
from .._typing import Floats
from .responses import Responses

if TYPE_CHECKING:
    from .._regression.regression import Regression


class Gains:
    """Running totals of the gain that a decision rule predicts, and really earns, at each point."""

    def __init__(
        self, maps: Floats, best: NDArray[np.intp], stretch: NDArray[np.intp], wtp: Floats
    ) -> None:
        others = np.arange(maps.shape[2] - 1)
        rivals = others + (others >= best[:, None])
        costs, effects = maps[:, np.arange(len(best))[:, None], rivals]
        self._mixtures = np.ascontiguousarray(np.stack([-costs, effects], axis=2))
        order = np.argsort(stretch, kind="stable")
        self._starts = np.searchsorted(stretch[order], np.arange(len(best) + 1)).astype(np.int64)
        self._wtp = wtp[order]
        self._places = np.argsort(order)
        self._rivals = rivals[stretch]
        self._totals = np.zeros((len(wtp), 3 + len(others)))
        self._draws = 0

    def add(self, expected: Floats, paid: Floats | None = None) -> None:
        """Add draws: the `expected` responses choose a strategy, and the `paid` ones score it."""
        kinds = [expected] if paid is None else [expected, paid]
        self._draws += expected.shape[1]
        responses = self._mixtures.shape[-1]  # as many as the routine will read
        for some in limits.chunks(expected.shape[1], 2 * responses + len(self._wtp) // 8):
            count = expected[:, some].shape[1]
            # Responses of zero gain nothing, so they can fill the last pack.
            values = np.zeros((len(kinds), responses, count + -count % sums.PACK))
            for row, x in zip(values, kinds, strict=True):
                row[:, :count] = x[:, some]
            self._add(values)

    def _add(self, values: Floats) -> None:
        (stretches, rivals, _, responses), (kinds, _, draws) = self._mixtures.shape, values.shape
        routine = sums.RULES.compiled

        # Holding the values keeps their memory valid for a helper that outlives a second Ctrl-C.
        def work(start: int, stop: int, _held: Any = values) -> int:
            _room, scratch = sums.scratch((1 + 4 * rivals) * sums.SHORT_PITCH)
            by_stretch = (x[start:].ctypes.data for x in (self._starts, self._mixtures))
            shared = (x.ctypes.data for x in (values, self._wtp, self._totals))
            routine.ctypes(
                stop - start, *by_stretch, rivals, responses, draws, kinds, *shared, scratch
            )
            return 0

        each = kinds * rivals * (0.5 + 0.1 * len(self._wtp) / stretches)
        run_in_chunks(work, stretches, draws * each, granule=1)

    def _means(self, columns: int | slice) -> Floats:
        return np.asarray(self._totals[self._places, columns] / self._draws)

    def promised(self) -> Floats:
        return self._means(0)

    def earned(self) -> Floats:
        """Return the mean realised gain, which for a poor rule may be negative."""
        return self._means(1)

    def error(self) -> Floats:
        """Return the standard error of the mean realised gain."""
        return standard_error(self.earned(), self._means(2), self._draws)

    def switches(self) -> Floats:
        """Return how often the rule switches to each strategy, with 0 for the best on average."""
        shares = np.zeros((len(self._rivals), self._rivals.shape[1] + 1))
        np.put_along_axis(shares, self._rivals, self._means(slice(3, None)), axis=1)
        return shares


class Increments:
    """The increments over the `best` strategy, by scenario and WTP, as mixtures of responses.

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
        for members, rivals, sign in ((first, second, 1), (second, first, -1)):
            stretch, pair = np.nonzero(members == self.best[:, None])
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
        """Yield groups of points with the same best strategy, and a matrix for each point.

        The matrix takes the responses to the net benefits over the best strategy.
        """
        for best in np.unique(self.best):
            points = np.flatnonzero(self.best[self.stretch] == best)
            for some in np.split(points, range(at_once, len(points), at_once)):
                costs, effects = self.maps[:, self.stretch[some]]
                yield some, self.wtp[some, None, None] * effects - costs

    def variance_ratio(self, part: Floats, whole: Floats, chances: Floats) -> Floats:
        """Divide the net benefits' variance under `part` by that under `whole`, at each point.

        Each rival counts by its chance of being best.
        """
        ratios = np.zeros(len(self.wtp))
        for points, matrices in self.net_benefits():
            above, below = (np.sum(matrices @ cov * matrices, axis=2) for cov in (part, whole))
            weights = np.where(below > 0, chances[points] + 1e-12, 0)
            total = np.sum(weights * above / np.where(below > 0, below, 1), axis=1)
            ratios[points] = total / np.maximum(weights.sum(axis=1), 1e-300)
        return ratios

    def variance_of_fit(
        self, regression: "Regression", point: int, pair: list[int], rows: Any, row: int
    ) -> float:
        """Estimate the variance of a fitted difference between a `pair` of strategies.

        That is at the draw `rows[row]`, by a sandwich on the residuals of those `rows`.
        """
        costs, effects = self.maps[:, self.stretch[point], pair]
        mixture = np.subtract(*(self.wtp[point] * effects - costs))
        fitted, axes, shares = regression.at(rows)
        leverages = (np.sqrt(shares) * axes[row]) @ axes.T
        terms = mixture @ (leverages * (self.observed(rows) - fitted))
        widening = self.widening(np.ones((len(self.wtp), self.draws.strategies)))[point]
        return float(terms @ terms * len(rows) / self.draws.count * widening**2)

    def widening(self, chances: Floats) -> Floats:
        """Find how many times larger a standard error is, because the rows are not independent."""
        ratios = np.ones(len(self.wtp))
        draws = self.draws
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
    # scipy.interpolate is slow to import.
    from .._regression.regression import Regression, regression_over_sets

    if draws.count < (needed := draws_needed(len(group))):
        names = ", ".join(repr(draws.names[i]) for i in group)
        raise ValueError(
            f"too few draws: a regression on {names} needs at least {needed}, "
            f"but there are {draws.count}"
        )
    categories = [place for place, i in enumerate(group) if i in draws.categories]
    # Substitute `rows` are shrunk as polynomials, which a step cannot be.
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
