"""Build the functions of one parameter that a regression may use, and products of them."""

from collections.abc import Sequence

import numpy as np
from scipy.interpolate import BSpline
from scipy.special import ndtr, ndtri

from .._typing import Floats

Factor = tuple[int, int]  # a parameter, and one of its functions
Column = tuple[Factor, ...]  # their product, in the order of the parameters

_SAMPLE, _SCORE_POINTS = 20_000, 2000


class Basis:
    """A basis of `smooth` cubic splines, and then an indicator for each of `levels`.

    The splines are orthonormal on the draws: degrees 1, 2 and 3, then ever more wiggly ones.
    Where the draws are far from normal, a last one follows their normal scores. It is for
    products, since a model may be simple in the logarithm or the logit of a parameter.
    A category has no splines, and a parameter with many distinct values has no levels.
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
        self.score: int | None = None  # the position of that last spline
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
