"""Measure the skew of incremental net benefit beneath the noise, with the help of the parameters.

Let L be the straight-line fit of an increment y on the parameters. To first order in what L misses,
the third moment of y without its noise is E[L² (3y - 2L)]. Being linear in y, it has no bias
from the noise.
"""

import itertools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..._typing import Floats
from .. import covariances
from ..draws.moments import Moments
from ..variables import Variables

_LEAST_DRAWS_EACH, _MOST_NUMBERS, _LEAST_SAMPLE = 10, 1 << 22, 2000


class Skew(NamedTuple):
    """Third moments of each strategy's net benefit over each other's, as cubics in the WTP.

    A pickled `NormalModel` names this class and its fields.
    """

    draws: int
    terms: Floats  # shape (..., 4, K, K), with the highest power first

    def over(self, best: Any, wtp: Floats) -> Floats:
        """Evaluate those over the `best` at each WTP, with shape (..., WTP, K)."""
        total: Any = 0
        for term in np.moveaxis(self.terms, -3, 0):
            total = total * wtp[:, None] + np.take_along_axis(term, best[..., None], -2)
        return np.asarray(total)


def joined(parts: Sequence[Skew | None]) -> Skew | None:
    known = [x for x in parts if x is not None]
    draws = sum(x.draws for x in known)
    return Skew(draws, np.sum([x.draws / draws * x.terms for x in known], 0)) if known else None


def measured(blocks: Sequence[Any], moments: Moments, variables: Variables) -> Skew | None:
    """Measure it from the draws' means and their parameters, unless those are too few."""
    size, count, cov = variables.outcomes, len(variables.parameters), moments.cov
    if not count or moments.draws < _LEAST_DRAWS_EACH * (count + 2):
        return None
    shape, most = cov.shape[:-2], max(_MOST_NUMBERS // max(moments.mean.size, 1), _LEAST_SAMPLE)
    sample = [x[..., :: -(-moments.draws // most), :] for x in blocks]
    whiten, terms = covariances.whitener(cov[..., size:, size:]), []
    slopes = whiten.swapaxes(-1, -2) @ whiten @ cov[..., size:, :size]
    for index in np.ndindex(shape):
        own = [np.broadcast_to(x, shape + x.shape[-2:])[index] for x in sample]
        centred = np.hstack(own) - moments.mean[index]
        lines = centred[:, size:] @ slopes[index]
        terms.append(
            _cubic(variables.split(lines), variables.split(3 * centred[:, :size] - 2 * lines))
        )
    strategies = len(variables.strategies)
    return Skew(sample[0].shape[-2], np.reshape(terms, (*shape, 4, strategies, strategies)))


def _cubic(lines: tuple[Floats, Floats], others: tuple[Floats, Floats]) -> Floats:
    """Expand E[L² z] in the WTP, given the costs and the effects of L and of z."""
    fits, rests = ([x[:, :1] - x, y - y[:, :1]] for x, y in (lines, others))
    terms = np.zeros((4, *2 * fits[0].shape[1:]))
    for i, j, k in itertools.product((0, 1), repeat=3):
        a, b, c = fits[i], fits[j], rests[k]
        # The product of three differences between two strategies has these four terms each way.
        half = np.sum(a * b * c, axis=0) - a.T @ (b * c) - b.T @ (a * c) - c.T @ (a * b)
        terms[3 - i - j - k] += (half - half.T) / len(a)
    return terms
