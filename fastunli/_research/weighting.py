"""Find the expected outcomes after a study of known likelihood, by summing over its results.

The draws are spread onto a grid, with one axis for each arm, and each arm's results fall into
bins. The sum over draws of P(result | draw) times the fitted outcomes is then one matrix product
for each axis. It has no simulation noise, and its cost does not grow with the trial's size.
"""

import functools
import itertools
from collections.abc import Callable, Sequence

import numpy as np
from scipy import sparse
from scipy.special import ndtr

from .._typing import Floats
from .increments import Increments
from .studies import Arm

# The grid's points along each axis, by the number of arms: the first that is fine enough.
_POINTS = {1: (512, 2048), 2: (128, 256, 512), 3: (64, 96)}
# A standard error needs fewer digits, and a pass over the grid for each WTP.
_COARSE_POINTS = {1: 128, 2: 32, 3: 12}
_LEAST_VARIANCE_KEPT = 0.99
_REACH = 4.2
_AT_ONCE = 1 << 15  # results times points, in a standard error


class _Grid:
    def __init__(
        self, arms: Sequence[Arm], signals: Sequence[Floats], fitted: Floats, points: int
    ) -> None:
        self._arms = arms
        self._scores = np.linspace(-_REACH, _REACH, points)
        levels = np.concatenate([[0], ndtr(self._scores[1:-1]), [1]])
        self._quantiles = [np.quantile(signal, levels) for signal in signals]
        self._nodes = [np.unique(x) for x in self._quantiles]
        self._shape = tuple(map(len, self._nodes))
        draws = fitted.shape[1]

        # Each draw is shared among the corners of its cell, which interpolates the likelihood.
        sides = []
        for signal, nodes in zip(signals, self._nodes, strict=True):
            below, above = np.divmod(np.interp(signal, nodes, np.arange(len(nodes))), 1)
            sides.append([(below, 1 - above), (np.minimum(below + 1, len(nodes) - 1), above)])
        corners = [list(zip(*corner, strict=True)) for corner in itertools.product(*sides)]
        cells = [np.ravel_multi_index(np.array(x, np.intp), self._shape) for x, _ in corners]
        shares = [np.prod(x, axis=0) for _, x in corners]
        starts = np.arange(draws + 1) * len(corners)
        self._cells = sparse.csr_array(
            (np.ravel(shares, "F"), np.ravel(cells, "F"), starts), (draws, np.prod(self._shape))
        )
        self._totals = self.totals(fitted)

    def totals(self, rows: Floats) -> Floats:
        """Average each of `rows` at every grid node, splitting each draw among nearby nodes."""
        return np.asarray((self._cells.T @ rows.T).T / rows.shape[1])

    def keeps_the_variance(self, fitted: Floats) -> bool:
        """Say whether the grid is fine enough: strongly correlated parameters need more points."""
        mass = np.maximum(self._cells.sum(axis=0), 1e-300) / fitted.shape[1]
        centred = self._totals - fitted.mean(axis=1, keepdims=True) * mass
        kept = np.sum(centred**2 / mass, axis=1)
        whole = fitted.var(axis=1)
        return bool(np.all(kept >= _LEAST_VARIANCE_KEPT * whole - 1e-24 * fitted[:, 0] ** 2))

    def _chances(self, axis: int, n: float) -> Floats:
        """Compute P(bin | node).

        The bins follow the quantiles of the result, whatever its noise.
        """
        arm, nodes, quantiles = self._arms[axis], self._nodes[axis], self._quantiles[axis]
        if not (n := arm.observations(n)):
            return np.ones((len(nodes), 1))
        results = np.sort(n * quantiles + arm.spread(quantiles, n) * self._scores)
        cuts = arm.cuts((results[1:] + results[:-1]) / 2, n)
        gap = cuts - n * nodes[:, None]
        spread = arm.spread(nodes, n)[:, None]
        below = (gap >= 0).astype(float)
        rows, columns = np.nonzero(abs(gap) <= 8 * spread + 8)
        below[rows, columns] = arm.cdf(cuts[columns], nodes[rows], n)
        return np.asarray(np.maximum(np.diff(below, prepend=0, append=1), 0))

    def weighted(self, n: float) -> tuple[Floats, list[Floats]]:
        """Compute P(result) E[responses | result], and each arm's P(bin | node).

        The first has shape (responses, results).
        """
        chances = [self._chances(axis, n) for axis in range(len(self._arms))]
        joint = _along_each_axis(self._totals.reshape(-1, *self._shape), chances)
        return joint.reshape(len(joint), -1), chances


class Weighting:
    def __init__(self, increments: Increments, grid: _Grid, coarse: Callable[[], _Grid]) -> None:
        self._increments = increments
        self._grid = grid
        self._coarse = functools.cache(coarse)
        self._products = functools.cache(self._products_at_nodes)

    def evsi(self, n: float, *, with_se: bool) -> tuple[Floats, Floats]:
        weighted, _ = self._grid.weighted(n)
        value = self._increments.gain([weighted]) * weighted.shape[1]
        return value, self._standard_error(n) if with_se else np.zeros_like(value)

    def _products_at_nodes(self, first: tuple[int, ...], second: tuple[int, ...]) -> Floats:
        """Compute `totals` of the product of each response in `first` with each in `second`."""
        pairs = itertools.product(first, second)
        return self._coarse().totals(
            np.array([self._observed[i] * self._observed[j] for i, j in pairs])
        )

    @functools.cached_property
    def _observed(self) -> Floats:
        return self._increments.observed()

    @functools.cached_property
    def _observed_at_nodes(self) -> Floats:
        return self._coarse().totals(self._observed)

    def _standard_error(self, n: float) -> Floats:
        """Find the standard error of what the rule earns in each draw, over all its results."""
        increments = self._increments
        weighted, chances = self._coarse().weighted(n)
        variance = np.zeros(len(increments.wtp))
        bins = [x.shape[1] for x in chances]
        for points, matrices in increments.net_benefits(max(_AT_ONCE // weighted.shape[1], 32)):
            benefits = matrices @ weighted
            top = benefits.max(axis=1)
            used = [tuple(np.flatnonzero(x).tolist()) for x in abs(matrices).sum(axis=0)]
            open_ = top > 0
            mean = np.zeros(len(points))
            taken = dict[int, Floats]()
            for k in range(increments.draws.strategies):
                if not (chosen := open_ & (benefits[:, k] == top)).any():
                    continue
                open_ &= ~chosen
                rule = chosen.reshape(-1, *bins).astype(float)
                taken[k] = _along_each_axis(rule, [x.T for x in chances]).reshape(len(rule), -1)
                mean += np.sum(taken[k] @ self._observed_at_nodes.T * matrices[:, k], axis=1)
                for j in taken:
                    square = (taken[j] * taken[k]) @ self._products(used[j], used[k]).T
                    first, second = (matrices[:, i].take(used[i], axis=1) for i in (j, k))
                    weights = first[:, :, None] * second[:, None]
                    terms = square * weights.reshape(square.shape)
                    variance[points] += (1 + (j != k)) * terms.sum(axis=1)
            variance[points] -= mean**2
        return np.sqrt(np.maximum(variance, 0) / (increments.draws.count - 1))


def _along_each_axis(tables: Floats, matrices: Sequence[Floats]) -> Floats:
    for matrix in matrices:  # each product moves its axis to the end, so they come full circle
        tables = np.tensordot(tables, matrix, (1, 0))
    return tables


def weighting(
    increments: Increments, arms: Sequence[Arm], signals: Sequence[Floats], fitted: Floats
) -> Weighting | None:
    """Build the estimator on a grid; or return None, if no affordable grid is fine enough."""
    with_points = functools.partial(_Grid, arms, signals, fitted)
    for points in _POINTS.get(len(arms), ()):
        grid = with_points(points)
        if grid.keeps_the_variance(fitted):
            return Weighting(increments, grid, lambda: with_points(_COARSE_POINTS[len(arms)]))
    return None
