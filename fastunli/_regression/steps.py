"""Find a step in a parameter, as a refund makes that depends on an outcome. Splines would blur it.

Every place between two draws is tried at once, by cumulative sums: this is the score test for a
change point, on what the parameter's splines leave of the step.
"""

from collections.abc import Iterator

import numpy as np

from .._typing import Floats
from .bases import Basis

_SAMPLE, _BINS = 1 << 15, 512
_LEAST_DRAWS, _LEAST_SHARE = 10, 0.005  # on each side
# A step must explain this share of the variance, and pass the largest chance score by so much.
NEGLIGIBLE, _MARGIN = 1e-4, 12


def sample_of(draws: int) -> slice:
    return slice(None, None, -(-draws // _SAMPLE))


def likeliest(
    basis: Basis, values: Floats, residuals: Floats, totals: Floats, rivals: int
) -> Iterator[tuple[int, float, float]]:
    """Yield each response that has a step beyond chance, with its score and the last value below.

    `totals` are the responses' sums of squares, and `rivals` counts the parameters scanned.
    """
    order = np.argsort(values)
    ranked, residuals, count = values[order], residuals[:, order], len(values)
    least, needed = max(_LEAST_DRAWS, _LEAST_SHARE * count), 2 * np.log(count * rivals) + _MARGIN
    # Sums over bins of neighbours show most of a step's score, at a fraction of the cost.
    starts = np.linspace(0, count, min(count, _BINS), endpoint=False).astype(np.intp)
    width = count / len(starts)
    means = np.add.reduceat(np.vstack([ranked, residuals]), starts, axis=1) / np.diff(
        starts, append=count
    )
    scores, _ = _scan(basis, means[0], means[1:], totals / width / 2, least / width - 1)
    if (suspects := np.flatnonzero(scores > needed / 2)).size:
        scores, edges = _scan(basis, ranked, residuals[suspects], totals[suspects], least)
        yield from (x for x in zip(suspects.tolist(), scores, edges, strict=True) if x[1] > needed)


def _scan(
    basis: Basis, ranked: Floats, residuals: Floats, totals: Floats, least: float
) -> tuple[Floats, Floats]:
    """Find the score and the place of each response's likeliest step."""
    count, below = len(ranked), np.arange(1, len(ranked))
    smooth = np.vstack([np.ones(count), basis.rows(ranked, basis.score or basis.smooth)])
    squares, axes = np.linalg.eigh(smooth @ smooth.T)
    kept = squares > 1e-9 * squares[-1]
    smooth = (axes[:, kept] / np.sqrt(squares[kept])).T @ smooth  # orthonormal
    # For the step after each draw: its part in each smooth function, and the size of the rest.
    parts = np.cumsum(smooth, axis=1)[:, :-1]
    sizes = below - np.einsum("ij,ij->j", parts, parts)
    is_inside = np.minimum(below, count - below) >= least
    sizes[~(is_inside & (np.diff(ranked) > 0) & (sizes > 1e-6))] = np.inf

    rest = residuals - (residuals @ smooth.T) @ smooth
    sums = np.cumsum(rest[:, :-1], axis=1)
    last = (sums**2 / sizes).argmax(axis=1)
    total, size = sums[range(len(last)), last], sizes[last]
    # The noise may be larger just there, so each draw's own residual stands for its variance.
    steps = (np.arange(count) <= last[:, None]) - parts[:, last].T @ smooth
    left = (rest - (total / size)[:, None] * steps) ** 2
    variance = np.maximum(np.sum(steps**2 * left, axis=1), size * (left.mean(axis=1) + 1e-300))
    with np.errstate(over="ignore"):
        scores = np.where(total**2 / size > NEGLIGIBLE * totals, total**2 / variance, 0)
    return scores, ranked[last]
