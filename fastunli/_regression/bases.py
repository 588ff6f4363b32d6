"""Build the functions of parameters that a regression may use: splines, products and steps.

A step is found by the score test for a change point, on the part of the step that the parameter's
splines cannot fit. Cumulative sums try every gap between two draws at once.
"""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy.interpolate import BSpline
from scipy.special import ndtr, ndtri

from .._typing import Floats

Factor = tuple[int, int]  # a parameter, and one of its functions
Column = tuple[Factor, ...]  # their product, in the order of the parameters

_SAMPLE, _SCORE_POINTS = 20_000, 2000


class Basis:
    """A basis of `smooth` cubic splines, and then an indicator for each of `levels`.

    The splines are orthonormal on the draws: degrees 1, 2 and 3, then ever more wiggly ones. Where
    the draws are far from normal, a last one follows their normal scores. That one is for products,
    since a model may be simple in the logarithm or the logit of a parameter. A category has no
    splines, and a parameter with many distinct values has no levels.
    """

    def __init__(
        self, values: Floats, knots: int, most_levels: int, *, ordered: bool, alone: bool
    ) -> None:
        ranked = np.sort(values)
        distinct = ranked[np.append(True, ranked[1:] != ranked[:-1])]
        few = (2 if ordered else 1) < len(distinct) <= most_levels
        self.levels = distinct if few else distinct[:0]
        self._splines = _splines(ranked, knots) if ordered and len(distinct) > 1 else None
        self.smooth: int = 0 if self._splines is None else self._splines.c.shape[1]
        self.score: int | None = None  # the position of the normal score's spline
        if (
            not alone
            and self._splines is not None
            and (score := _normal_score(self._splines, ranked)) is not None
        ):
            self._splines = BSpline(self._splines.t, np.column_stack([self._splines.c, score]), 3)
            self.score, self.smooth = self.smooth, self.smooth + 1

    def degree(self, k: int) -> int:
        """Return the degree of the polynomial that function k is most like."""
        return 1 if k == self.score else k + 1

    def codes(self, values: Floats) -> np.ndarray:
        return np.searchsorted(self.levels, values)

    def rows(self, values: Floats, count: int) -> Floats:
        """Evaluate the first `count` functions."""
        splines = np.empty((0, len(values)))
        if self._splines is not None:
            knots, coefficients, _ = self._splines.tck
            wanted = np.ascontiguousarray(coefficients[:, : max(count, 1)])
            splines = BSpline.construct_fast(knots, wanted, 3)(values).T
        if count <= self.smooth:
            return splines
        indicators = self.codes(values) == np.arange(count - self.smooth)[:, None]
        return np.vstack([splines, np.sqrt(len(self.levels)) * indicators])


def _splines(ranked: Floats, knots: int) -> BSpline:
    picks = np.linspace(0, len(ranked) - 1, min(len(ranked), _SAMPLE))
    sample = ranked[picks.round().astype(np.intp)]
    inner = np.unique(sample)
    if len(inner) > knots + 2:
        # Quantiles at even normal scores, which reach further into the tails than even ones.
        inner = np.unique(np.quantile(sample, ndtr(np.linspace(-2.7, 2.7, knots + 2)[1:-1])))
    low, high = sample[0], sample[-1]
    sequence = np.concatenate([[low] * 4, inner[(inner > low) & (inner < high)], [high] * 4])

    design = BSpline(sequence, np.eye(len(sequence) - 4), 3)(sample) / np.sqrt(len(sample))
    squares, vectors = np.linalg.eigh(design.T @ design)
    kept = squares > 1e-11 * squares[-1]
    orthonormal = vectors[:, kept] / np.sqrt(squares[kept])
    centred = (sample - sample.mean()) / (high - low)
    powers = orthonormal.T @ (design.T @ np.vander(centred, 4, increasing=True))
    functions = orthonormal @ np.linalg.qr(powers, mode="complete")[0]
    bends = np.diff(functions[:, 4:], 2, axis=0)
    functions[:, 4:] = functions[:, 4:] @ np.linalg.eigh(bends.T @ bends)[1]
    return BSpline(sequence, functions[:, 1:], 3)


def _normal_score(splines: BSpline, ranked: Floats) -> Floats | None:
    """Fit the splines to the parameter's normal score, unless a line is nearly the same."""
    shares = (np.arange(_SCORE_POINTS) + 0.5) / _SCORE_POINTS
    values = splines(ranked[(shares * len(ranked)).astype(np.intp)])
    with_constant = np.column_stack([values, np.ones(_SCORE_POINTS)])
    weights = np.linalg.lstsq(with_constant, ndtri(shares), rcond=1e-6)[0][:-1]
    return np.asarray(splines.c @ weights) if weights[0] ** 2 < 0.98 * weights @ weights else None


def products(columns: Sequence[Column], functions: Sequence[Floats]) -> Floats:
    """Compute a row for each column, from each parameter's `Basis.rows`."""
    if list(columns) == [((0, k),) for k in range(len(functions[0]))]:
        return functions[0]
    functions = [np.ascontiguousarray(rows) for rows in functions]
    result = np.empty((len(columns), functions[0].shape[1]))
    for row, ((parameter, k), *others) in zip(result, columns, strict=True):
        row[:] = functions[parameter][k]
        for parameter, k in others:
            row *= functions[parameter][k]
    return result


_STEP_SAMPLE = 1 << 15
_BINS = 512
_LEAST_DRAWS, _LEAST_SHARE = 10, 0.005  # on each side
# A step must explain this share of the variance, and pass the largest chance score by so much.
NEGLIGIBLE, _MARGIN = 1e-4, 12


def sample_of(draws: int) -> slice:
    return slice(None, None, -(-draws // _STEP_SAMPLE))


def likeliest_steps(
    basis: Basis, values: Floats, residuals: Floats, totals: Floats, rivals: int
) -> Iterator[tuple[int, float, float]]:
    """Yield each response that has a step: its position, its score, and the last value below.

    `totals` are the responses' sums of squares, and `rivals` counts the parameters scanned.
    """
    order = np.argsort(values)
    ranked = values[order]
    residuals = residuals[:, order]
    count = len(values)
    least = max(_LEAST_DRAWS, _LEAST_SHARE * count)
    needed = 2 * np.log(count * rivals) + _MARGIN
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
    """Find the score and the position of each response's likeliest step."""
    count = len(ranked)
    below = np.arange(1, len(ranked))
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
    # The noise may be larger near the step, so each draw's squared residual is its variance.
    steps = (np.arange(count) <= last[:, None]) - parts[:, last].T @ smooth
    left = (rest - (total / size)[:, None] * steps) ** 2
    variance = np.maximum(np.sum(steps**2 * left, axis=1), size * (left.mean(axis=1) + 1e-300))
    with np.errstate(over="ignore"):
        scores = np.where(total**2 / size > NEGLIGIBLE * totals, total**2 / variance, 0)
    return scores, ranked[last]
