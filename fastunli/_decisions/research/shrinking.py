"""Expected outcomes after a study that is described only by prior sample sizes, n0."""

from collections.abc import Iterator

import numpy as np
from scipy.sparse.csgraph import connected_components

from ..._elementwise.execute import Floats
from .. import moments
from .increments import Increments

# A sample correlation below this many standard errors is taken for chance.
_CHANCE = 4


def _independent(rows: Floats, n0: Floats) -> tuple[list[Floats], Floats]:
    """Combinations of the parameters that are learned independently, and the n0 of each.

    They make both the prior covariance and that of one observation diagonal. Uncorrelated
    parameters stay as they are, which suits the regression best.
    """
    cov = np.atleast_2d(np.cov(rows))
    spread = np.sqrt(np.diag(cov))
    linked = abs(cov) > _CHANCE / np.sqrt(rows.shape[1]) * np.outer(spread, spread)
    count, labels = connected_components(linked)
    coordinates, sizes = list[Floats](), list[float]()
    for members in (np.flatnonzero(labels == label) for label in range(count)):
        if len(members) == 1:
            coordinates.append(rows[members[0]])
            sizes.append(n0[members[0]])
            continue
        prior, unit = cov[np.ix_(members, members)], np.exp(np.log(n0[members]).mean())
        whiten = moments.whitener(prior + moments.observation(prior, n0[members] / unit))
        known, axes = np.linalg.eigh(whiten @ prior @ whiten.T)
        kept = known > 1e-9
        coordinates += list(axes[:, kept].T @ whiten @ rows[members])
        sizes += list(unit * np.maximum(1 / known[kept] - 1, 1e-12))
    return coordinates, np.array(sizes)


class Shrinking:
    """For a study of the parameters of `group`, or with None, of the outcomes themselves."""

    def __init__(self, increments: Increments, n0: Floats, group: list[int] | None) -> None:
        self._increments, self._n0, self._regression = increments, n0, None
        if group is not None:
            rows, self._n0 = _independent(increments.draws.parameters[group], n0)
            self._regression = increments.regression(group, rows)

    def _expected(self, shares: Floats) -> Iterator[Floats]:
        if self._regression is not None:
            return (fitted for _, fitted in self._regression.fitted(shares))
        increments, mean = self._increments, self._increments.mean[:, None]
        chunks = moments.chunks(increments.draws.outcomes.shape[1], len(mean) + 1)
        return (mean + np.sqrt(shares) * (increments.observed(x) - mean) for x in chunks)

    def evsi(self, n: float, *, with_se: bool) -> tuple[Floats, Floats]:
        increments, shares = self._increments, moments.learned_share(n, self._n0)
        value = increments.gain(self._expected(shares))
        se = np.zeros_like(value)
        if with_se:
            observed, expected = increments.observed(), np.hstack(list(self._expected(shares)))
            residual = observed - np.hstack(list(self._expected(np.ones_like(shares))))
            strategies = np.arange(increments.draws.strategies)[:, None]
            # A draw moves the mean in full, and the fitted curve by the root of the share.
            steer = expected + np.sqrt(shares.mean()) * residual
            for place, matrix in increments.net_benefits():
                chosen = (matrix @ expected).argmax(axis=0) == strategies
                chance = chosen.mean(axis=1, keepdims=True)
                effect = (chosen - chance) * (matrix @ steer) + chance * (matrix @ observed)
                se[place] = effect.sum(axis=0).std(ddof=1) / np.sqrt(observed.shape[1])
        return value, se
