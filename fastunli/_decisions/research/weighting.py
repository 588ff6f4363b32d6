"""Expected outcomes after a trial with a known likelihood, by summing over all its results.

The draws are spread onto a grid, with one axis for each arm, and each arm's results fall into
bins. The sum over draws of P(result | draw) times the fitted outcomes is then one matrix product
for each axis. It has no simulation noise, and its cost does not grow with the trial's size.
"""

import itertools
from collections.abc import Sequence

import numpy as np
from scipy import sparse
from scipy.special import ndtr

from ..._elementwise.execute import Floats
from .increments import Increments
from .likelihoods import Arm

# The grid's points along each axis, by the number of arms: the first that is fine enough.
_POINTS = {1: (512, 2048), 2: (128, 256, 512), 3: (64, 96)}
_LEAST_VARIANCE_KEPT = 0.99
_REACH = 4.2


class Weighting:
    def __init__(
        self, arms: Sequence[Arm], signals: Sequence[Floats], fitted: Floats, points: int
    ) -> None:
        self._arms, self._scores = arms, np.linspace(-_REACH, _REACH, points)
        levels = np.concatenate([[0], ndtr(self._scores[1:-1]), [1]])
        self._quantiles = [np.quantile(signal, levels) for signal in signals]
        self._nodes = [np.unique(x) for x in self._quantiles]
        self._shape, draws = tuple(map(len, self._nodes)), fitted.shape[1]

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
        self._totals = (self._cells.T @ fitted.T).T / draws

    def keeps_the_variance(self, fitted: Floats) -> bool:
        """Whether the grid is fine enough: strongly correlated parameters need more points."""
        mass = np.maximum(self._cells.sum(axis=0), 1e-300) / fitted.shape[1]
        centred = self._totals - fitted.mean(axis=1, keepdims=True) * mass
        kept, whole = np.sum(centred**2 / mass, axis=1), fitted.var(axis=1)
        return bool(np.all(kept >= _LEAST_VARIANCE_KEPT * whole - 1e-24 * fitted[:, 0] ** 2))

    def _chances(self, axis: int, n: float) -> Floats:
        """P(bin | node). The bins follow the quantiles of the result, whatever its noise."""
        arm, nodes, quantiles = self._arms[axis], self._nodes[axis], self._quantiles[axis]
        results = np.sort(n * quantiles + arm.spread(quantiles, n) * self._scores)
        cuts = arm.cuts((results[1:] + results[:-1]) / 2, n)
        gap, spread = cuts - n * nodes[:, None], arm.spread(nodes, n)[:, None]
        below = (gap >= 0).astype(float)
        rows, columns = np.nonzero(abs(gap) <= 8 * spread + 8)
        below[rows, columns] = arm.cdf(cuts[columns], nodes[rows], n)
        return np.asarray(np.maximum(np.diff(below, prepend=0, append=1), 0))

    def evsi(self, increments: Increments, n: float, *, with_se: bool) -> tuple[Floats, Floats]:
        chances = [self._chances(axis, n) for axis in range(len(self._arms))]
        joint = _along_each_axis(self._totals.reshape(-1, *self._shape), chances)
        weighted = joint.reshape(len(joint), -1)
        value = increments.gain([weighted]) * weighted.shape[1]
        se = np.zeros_like(value)
        if with_se:
            # What the rule earns in each draw, over all the results that the draw could give.
            observed, strategies = increments.observed(), np.arange(increments.draws.strategies)
            for place, matrix in increments.net_benefits():
                chosen = (matrix @ weighted).argmax(axis=0) == strategies[:, None]
                rule = chosen.reshape(-1, *joint.shape[1:]).astype(float)
                at_nodes = _along_each_axis(rule, [x.T for x in chances]).reshape(len(rule), -1)
                earned = np.sum((self._cells @ at_nodes.T).T * (matrix @ observed), axis=0)
                se[place] = earned.std(ddof=1) / np.sqrt(len(earned))
        return value, se


def _along_each_axis(tables: Floats, matrices: Sequence[Floats]) -> Floats:
    for matrix in matrices:  # each product moves its axis to the end, so they come full circle
        tables = np.tensordot(tables, matrix, (1, 0))
    return tables


def weighting(arms: Sequence[Arm], signals: Sequence[Floats], fitted: Floats) -> Weighting | None:
    """None if no affordable grid is fine enough."""
    for points in _POINTS.get(len(arms), ()):
        grid = Weighting(arms, signals, fitted, points)
        if grid.keeps_the_variance(fitted):
            return grid
    return None
