"""Value a study that is described only by prior sample sizes, n0, or refuse that description.

The method is the Gaussian approximation of Jalal and Alarid-Escudero (2018). A study of n
observations shrinks each parameter's draws toward their mean, until n / (n + n0) of the variance is
left, and a regression turns the shrunken draws into outcomes. We depart from the paper twice.
Correlated parameters are first turned into combinations that are learned independently. And each
component of the regression shrinks by its degree, as a Hermite polynomial would, so that curvature
is averaged over and not merely evaluated at the shrunken value.

An n0 takes a study's estimates to be as skewed, and as correlated, as the parameters. Counts of
events need not be, so those are refused. A parameter is taken to come from counts if its n0 is what
counting would give.
"""

from collections.abc import Hashable, Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse.csgraph import connected_components

from .._draws import covariances
from .._regression import limits
from .._typing import Floats
from .increments import Increments

_LEEWAY = 1.25  # the factor by which a counted parameter's n0 may be out
_LEAST_CORRELATION = 0.2
_MOST_SKEW_MISSED = 0.25
_ADVICE = "Describe the study by design=, with designs.binary or designs.counts"


def _are_counted(mean: Floats, variance: Floats, n0: Floats) -> Any:
    """Flag the parameters whose variance fits a proportion, or a rate, from n0 observations."""
    found = np.zeros(mean.shape, bool)
    for expected in (mean * (1 - mean) / (n0 + 1), mean / n0):
        found |= (expected < _LEEWAY * variance) & (variance < _LEEWAY * expected)
    return found


def refuse_arms(
    names: Sequence[Hashable], mean: Floats, cov: Floats, n0: Floats, draws: float
) -> None:
    """Refuse two counted parameters that rise together, as the risks in a trial's arms do."""
    variances = covariances.variances(cov)
    least = max(_LEAST_CORRELATION, _CORRELATION_Z / np.sqrt(draws))
    are_linked = np.triu(cov > least * np.sqrt(covariances.outer(variances)), 1)
    are_counted = _are_counted(mean, variances, n0)
    pairs = np.argwhere(are_linked & are_counted[..., None] & are_counted[..., None, :])
    if len(pairs):
        *_, i, j = pairs[0]
        raise ValueError(
            f"{names[i]!r} and {names[j]!r} seem to be the risks or rates of two arms, and are "
            "correlated. n0 would take the arms' results to be as correlated, and they are not. "
            + _ADVICE
        )


def refuse_rare_events(names: Sequence[Hashable], rows: Floats, n0: Floats, n: Floats) -> None:
    """Refuse a study that would see too few events for the normal approximation.

    `rows` has the draws of each parameter. If the prior rests on a events, and the study resolves a
    share s of its variance, the approximation misses a skew of (1 - √s)² / √(a s). The limit is on
    that skew times √s.
    """
    mean = rows.mean(axis=1)
    smallest = n[n > 0].min(initial=np.inf)
    chance = np.where(rows.max(axis=1) <= 1, np.minimum(mean, 1 - mean), mean)
    are_counted = _are_counted(mean, rows.var(axis=1), n0) & (rows.min(axis=1) >= 0)
    for i in np.flatnonzero(are_counted).tolist():
        share = covariances.learned_share(smallest, n0[i])
        if (1 - np.sqrt(share)) ** 2 > _MOST_SKEW_MISSED * np.sqrt(n0[i] * chance[i]):
            raise ValueError(
                f"{names[i]!r} seems to be the risk of a rare event, of which a study of n = "
                f"{smallest:g} expects {smallest * chance[i]:.2g}. n0 cannot describe so few. "
                + _ADVICE
            )


# A sample correlation below this many standard errors is taken for chance.
_CORRELATION_Z = 4


def _independent(rows: Floats, n0: Floats) -> tuple[list[Floats], Floats]:
    """Find combinations of the parameters that are learned independently, and the n0 of each.

    They make both the prior covariance and that of one observation diagonal. Uncorrelated
    parameters stay as they are, which suits the regression best.
    """
    cov = np.atleast_2d(np.cov(rows))
    spread = np.sqrt(np.diag(cov))
    linked = abs(cov) > _CORRELATION_Z / np.sqrt(rows.shape[1]) * np.outer(spread, spread)
    count, labels = connected_components(linked)
    coordinates, sizes = list[Floats](), list[float]()
    for members in (np.flatnonzero(labels == label) for label in range(count)):
        if len(members) == 1:
            coordinates.append(rows[members[0]])
            sizes.append(n0[members[0]])
            continue
        prior = cov[np.ix_(members, members)]
        unit = np.exp(np.log(n0[members]).mean())
        whiten = covariances.whitener(prior + covariances.observation(prior, n0[members] / unit))
        known, axes = np.linalg.eigh(whiten @ prior @ whiten.T)
        kept = known > 1e-9
        coordinates += list(axes[:, kept].T @ whiten @ rows[members])
        sizes += list(unit * np.maximum(1 / known[kept] - 1, 1e-12))
    return coordinates, np.array(sizes)


class Shrinking:
    """The EVSI by n0, for a study of the parameters in `group`, or with None of the outcomes."""

    def __init__(self, increments: Increments, n0: Floats, group: list[int] | None) -> None:
        self._increments, self._n0, self._regression = increments, n0, None
        if group is not None:
            rows, self._n0 = _independent(increments.draws.parameters[group], n0)
            self._regression = increments.regression(group, rows)

    def _expected(self, shares: Floats) -> Iterator[tuple[slice, Floats]]:
        if self._regression is not None:
            return self._regression.fitted(shares)
        increments = self._increments
        mean = self._increments.mean[:, None]
        chunks = limits.chunks(increments.draws.count, len(mean) + 1)
        return ((x, mean + np.sqrt(shares) * (increments.observed(x) - mean)) for x in chunks)

    @cached_property
    def _residual(self) -> Floats:
        fitted = np.hstack([x for _, x in self._expected(np.ones_like(self._n0))])
        return self._increments.observed() - fitted

    @cached_property
    def _observed_cov(self) -> Floats:
        return np.atleast_2d(np.cov(self._increments.observed()))

    def evsi(self, n: float, *, with_se: bool) -> tuple[Floats, Floats]:
        increments = self._increments
        shares = covariances.learned_share(n, self._n0)
        if not with_se:
            value = increments.gain(x for _, x in self._expected(shares))
            return value, np.zeros_like(value)

        # A draw moves the fitted curve by the root of the share, and the mean in full. So take
        # the gain that its shrunken outcomes earn, and restore the linear part of that variance.
        expected = np.hstack([x for _, x in self._expected(shares)])
        shrunken = expected + np.sqrt(shares.mean()) * self._residual
        gains = increments.gains()
        gains.add(expected, shrunken)
        variance = gains.error() ** 2
        chances = gains.switches()
        lost = (self._observed_cov - np.cov(shrunken)) / increments.draws.count
        for points, matrices in increments.net_benefits():
            slopes = np.einsum("wk,wkr->wr", chances[points], matrices)
            variance[points] += np.maximum(np.sum(slopes @ lost * slopes, axis=1), 0)
        return gains.promised(), np.sqrt(variance)
