"""Compute the normal EVPI over scenarios and WTP values, from the moments of costs and effects.

At a willingness to pay (WTP) w, the net benefits w e - c have a mean that is linear in w and a
covariance that is quadratic. Both are evaluated for a few scenarios at a time, so that they are
still in the cache when the kernel reads them.
"""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from .._elementwise.threads import run_in_chunks, single_threaded
from .._stacks.quadratic import covariances_at
from .._stacks.solve import solve
from .._typing import Floats
from .tally import Lines

_ENTRIES = 1 << 16  # of covariances, in one chunk of scenarios


def expected(means: Lines, wtp: Floats) -> Floats:
    """Compute the expected net benefits over the first strategy's, with shape (..., WTP, K)."""
    # WTP runs fastest in memory, and the strategies slowest, which suits NumPy and the kernels.
    costs, effects = ((x - x[..., :1]).transpose(-1, *range(x.ndim - 1)) for x in means)
    benefits = np.multiply(effects[..., None], wtp, order="C")
    benefits -= costs[..., None]
    return benefits.transpose(*range(1, benefits.ndim), 0)


def _coefficients(cov: Floats, size: int) -> Floats:
    """Split the outcomes' covariances into the terms in w², -w and 1: shape (3, K, K, ...)."""
    cov = cov.reshape(-1, *cov.shape[-2:]).transpose(1, 2, 0)
    terms = np.zeros((3, size, size, cov.shape[-1]))
    terms[0] = cov[-size:, -size:]
    if len(cov) > size:
        terms[1], terms[2] = cov[:size, size:] + cov[size:, :size], cov[:size, :size]
    return terms


def _at_each(terms: Floats, wtp: Floats) -> Floats:
    """Evaluate the terms at each WTP by Horner's rule, which keeps equal strategies equal."""
    total: Floats = np.multiply(terms[0], wtp, order="C")
    total -= terms[1]
    total *= wtp
    total += terms[2]
    return total


def _stacked(terms: Floats, wtp: Floats) -> Floats:
    """Stack the covariances by scenario and WTP, in the layout that their solver reads fastest."""
    size = terms.shape[1]
    if size > 3:
        return covariances_at(terms.transpose(3, 0, 1, 2), wtp).reshape(-1, size, size)
    return _at_each(terms[..., None], wtp).reshape(size, size, -1).transpose(2, 0, 1)


def variances_over(comparators: ArrayLike, size: int, cov: Floats, wtp: Floats) -> Floats:
    """Find the variance of each net benefit over a comparator's, with shape (..., WTP, K).

    The `comparators` broadcast to shape (..., WTP).
    """
    terms = _coefficients(cov, size)
    shape = (*cov.shape[:-2], len(wtp))
    places = np.arange(terms.shape[-1])[:, None]
    each = np.arange(size)
    base = np.broadcast_to(comparators, shape).reshape(len(places), len(wtp))
    diagonal, shared = terms[:, each, each, :, None], terms[:, :, base, places]
    variances = _at_each(
        (diagonal - shared) - (shared - terms[:, base, base, places][:, None]), wtp
    )
    return np.maximum(variances, 0).transpose(1, 2, 0).reshape(*shape, size)


def values(means: Lines, cov: Floats, wtp: Floats, shares: Sequence[float] | Floats) -> Floats:
    """Compute the EVPI if the covariance were `cov` times each of `shares`: (..., WTP, shares)."""
    return _solved(means, cov, wtp, shares)


def chances(means: Lines, cov: Floats, wtp: Floats) -> Floats:
    """Compute each strategy's chance of being best, with shape (..., WTP, K)."""
    return _solved(means, cov, wtp, None)


def _solved(
    means: Lines, cov: Floats, wtp: Floats, shares: Sequence[float] | Floats | None
) -> Floats:
    *shape, size = means[0].shape
    count = math.prod(shape)
    width = size if shares is None else len(shares)
    costs, effects = (x.reshape(count, size) for x in means)
    terms = _coefficients(cov, size)
    # Shares are solved one at a time, so each gets contiguous memory.
    result = np.zeros((width, count, len(wtp))).transpose(1, 2, 0)
    pieces = min(math.ceil(count * len(wtp) * size**2 / _ENTRIES), count)

    def work(start: int, stop: int) -> int:
        for piece in range(start, stop):
            chunk = slice(piece * count // pieces, (piece + 1) * count // pieces)
            mean = expected((costs[chunk], effects[chunk]), wtp).reshape(-1, size)
            spread = _stacked(terms[..., chunk], wtp)
            if shares is None:
                found = solve(mean, spread, shares=True, check=False)
                result[chunk] = found.reshape(-1, len(wtp), size)
                continue
            for i, share in enumerate(shares):
                if share:
                    resolved = spread if share == 1 else share * spread
                    found = solve(mean, resolved, shares=False, check=False)
                    result[chunk, :, i] = found.reshape(-1, len(wtp))
        return 0

    def work_alone(start: int, stop: int) -> int:
        with single_threaded():
            return work(start, stop)

    # With more strategies, or one piece, `solve` has enough to share among threads itself.
    if size <= 4 and pieces > 1:
        run_in_chunks(work_alone, pieces, 20 * result.size / pieces, granule=1)
    else:
        work(0, pieces)
    return result.reshape(*shape, len(wtp), width)
