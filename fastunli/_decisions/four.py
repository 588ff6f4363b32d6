"""Four strategies, by one integral for each pair.

Multiply the means by t, and let f(t) be the density of a pair tying ahead of the rest. With
I = Int_1^inf f(t) dt, the pair moves |h| I of probability from its leading to its trailing
strategy, and adds s (f(1) - h^2 I) to the EVPI. docs/method.md derives this.
"""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._elementwise.execute import Floats, execute
from . import tetrahedron
from .catalogue import TIE_DENSITY
from .tetrahedron import FIRST, SECOND, Pairs

Flags = NDArray[np.bool_]

_CHUNK = 1024
# f falls by exp(-_DECAY / 2) over the range integrated.
_DECAY = 54
# (longest range in the logarithm, nodes). Past the last, the weight is below 1e-12.
_TIERS = ((2.2, 20), (3.2, 24), (4.3, 32), (6.6, 44), (10.0, 72), (28.0, 144))


@functools.cache
def _rule(count: int) -> tuple[Floats, Floats]:
    """Gauss-Legendre on [0, 1]."""
    nodes, weights = np.polynomial.legendre.leggauss(count)
    return (nodes + 1) / 2, weights / 2


def _tie_density(pairs: Pairs, chosen: Any, t: Floats) -> Floats:
    return execute(TIE_DENSITY, [*(x[chosen] for x in pairs[1:]), t])[0][0]


def _integrals(pairs: Pairs, wanted: Flags) -> Floats:
    """I for each pair that is wanted, and 0 for the others.

    f changes on every scale from 1/reach up, where reach bounds the distance to the point at
    which all four tie. It is smooth in log(t + 1/reach).
    """
    _, h, a, b, slack = pairs
    rho, q2 = np.copysign(1, slack) - slack, abs(slack) * (2 - abs(slack))
    across = abs(a - rho * b) / np.sqrt(np.maximum(q2, 1e-40))
    end = np.sqrt(1 + _DECAY / h**2)
    shift = np.maximum(1 / (abs(h) + abs(b) + across), end * math.exp(-_TIERS[-1][0]))
    spans = np.log1p((end - 1) / (1 + shift))

    result = np.zeros_like(h)
    tiers = np.searchsorted([longest for longest, _ in _TIERS[:-1]], spans)
    for tier in np.unique(tiers[wanted]):
        chosen = wanted & (tiers == tier)
        nodes, weights = _rule(_TIERS[tier][1])
        shifted = np.exp(nodes[:, None] * spans[chosen])
        shifted *= 1 + shift[chosen]
        f = _tie_density(pairs, chosen, shifted - shift[chosen])
        result[chosen] = spans[chosen] * np.einsum("k,kn,kn->n", weights, f, shifted)
    return result


def _evpi(mean: Floats, cov: Floats, uncertain: Flags) -> Floats:
    pairs = tetrahedron.pairs(mean[:, uncertain], cov[..., uncertain])
    integrals = _integrals(pairs, abs(pairs.h) > 1e-16)  # h^2 I is less than |h|
    terms = _tie_density(pairs, ..., np.ones(())) - pairs.h * (pairs.h * integrals)
    result = np.zeros(mean.shape[1])
    result[uncertain] = (pairs.spread * np.maximum(terms, 0)).sum(axis=0)
    return result


def _prob_best(mean: Floats, cov: Floats, uncertain: Flags) -> Floats:
    pairs = tetrahedron.pairs(mean[:, uncertain], cov[..., uncertain])
    unbeaten, moved = np.ones((4, pairs.h.shape[1])), np.zeros((4, pairs.h.shape[1]))
    integrals = _integrals(pairs, pairs.h != 0)
    for first, second, h, integral in zip(FIRST, SECOND, pairs.h, integrals, strict=True):
        unbeaten[first] *= h < 0
        unbeaten[second] *= h > 0
        moved[first] += h * integral
        moved[second] -= h * integral
    result = (mean == mean.max(axis=0)).astype(float)
    result[:, uncertain] = np.maximum(unbeaten + moved, 0)
    identical = (tetrahedron.difference_variances(cov) == 0) & (mean[:, None] == mean)
    result = (identical * result).sum(axis=1) / identical.sum(axis=1)
    return np.asarray((result / result.sum(axis=0)).T)


def _in_chunks(
    solve: Callable[[Floats, Floats, Flags], Floats], mean: Floats, cov: Floats, *each: int
) -> Floats:
    shape = np.broadcast_shapes(mean.shape[:-1], cov.shape[:-2])
    stack = shape or (1,)
    mean, cov = np.broadcast_to(mean, (*stack, 4)), np.broadcast_to(cov, (*stack, 4, 4))
    result = np.full((math.prod(stack), *each), np.nan)
    for start in range(0, len(result), _CHUNK):
        flat = np.arange(start, min(start + _CHUNK, len(result)))
        index = np.unravel_index(flat, stack)
        means, covs = mean[index].T.astype(float), cov[index].T.astype(float)
        known = ~(np.isnan(means).any(axis=0) | np.isnan(covs).any(axis=(0, 1)))
        means, covs = means[:, known], covs[..., known]
        covs = covs / 2 + covs.swapaxes(0, 1) / 2
        uncertain = np.asarray(tetrahedron.difference_variances(covs).any(axis=(0, 1)))
        result[flat[known]] = solve(means, covs, uncertain)
    return result.reshape((*shape, *each))


def evpi(mean: Floats, cov: Floats) -> Floats:
    return _in_chunks(_evpi, mean, cov)


def prob_best(mean: Floats, cov: Floats) -> Floats:
    return _in_chunks(_prob_best, mean, cov, 4)
