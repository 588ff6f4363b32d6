"""Refuse prior sample sizes, n0, where they cannot describe the study.

An n0 takes the estimates to be as skewed, and as correlated, as the parameters. Counts of events
need not be. A parameter is known to be counted if its n0 is what counting would give it.
"""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

from ..._typing import Floats
from .. import covariances

_LEEWAY = 1.25  # the factor by which a counted parameter's n0 may be out
_LEAST_CORRELATION, _CHANCE = 0.2, 4
_MOST_SKEW_MISSED = 0.25
_ADVICE = "Describe the study by design=, with designs.binary or designs.counts"


def _are_counted(mean: Floats, variance: Floats, n0: Floats) -> Any:
    """Say which parameters have the variance of a proportion or of a rate, in n0 observations."""
    found = np.zeros(mean.shape, bool)
    for expected in (mean * (1 - mean) / (n0 + 1), mean / n0):
        found |= (expected < _LEEWAY * variance) & (variance < _LEEWAY * expected)
    return found


def refuse_arms(
    names: Sequence[Hashable], mean: Floats, cov: Floats, n0: Floats, draws: float
) -> None:
    """Refuse two counted parameters that rise together, as the risks in a trial's arms do."""
    variances = covariances.variances(cov)
    least = max(_LEAST_CORRELATION, _CHANCE / np.sqrt(draws))
    are_linked = np.triu(cov > least * np.sqrt(covariances.outer(variances)), 1)
    are_counted = _are_counted(mean, variances, n0)
    for *_, i, j in np.argwhere(are_linked & are_counted[..., None] & are_counted[..., None, :]):
        raise ValueError(
            f"{names[i]!r} and {names[j]!r} seem to be the risks or rates of two arms, and are "
            "correlated. n0 would take the arms' results to be as correlated, and they are not. "
            + _ADVICE
        )


def refuse_rare_events(names: Sequence[Hashable], rows: Floats, n0: Floats, n: Floats) -> None:
    """Refuse a study that would see too few events, of a parameter whose draws are in `rows`.

    With a events behind the prior, and a share s of its variance resolved, the skew that n0 misses
    times the root of s is (1 - √s)² / √a.
    """
    mean, smallest = rows.mean(axis=1), n[n > 0].min(initial=np.inf)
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
