"""Let the data choose a regression's columns, by forward selection on its residual.

A candidate is a *parent* times one more function. Parents are the simple functions of each
parameter, the products already chosen, and the products of those parameters on which the
residual's variance depends. The last find an interaction that has no lower-order part.
"""

import itertools
import math
from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import cho_factor, cho_solve

from .._typing import Floats
from .bases import Basis, Column, Factor, products

_SAMPLE = 1 << 15
_INTERACTING_SPLINES, _INTERACTING_LEVELS, _PARENT_FUNCTIONS = 7, 100, 3
_SUSPECTS, _SHORTLIST, _ROUNDS, _MOST_PRODUCTS = 6, 80, 12, 300
# A column that explains less of the variance than this cannot move an EVPPI.
_NEGLIGIBLE = 1e-5
_MOST_INFLATION, _EXPECTED_SCORE, _PLAIN_DEGREES, _LEVEL_SCORE = 3, 4, 4, 3


def _smooth_columns(parameter: int, basis: Basis) -> list[Column]:
    return [((parameter, k),) for k in range(basis.smooth) if k != basis.score]


def _level_columns(parameter: int, basis: Basis) -> list[Column]:
    return [((parameter, basis.smooth + k),) for k in range(len(basis.levels))]


class _Fit:
    """Least squares on a growing set of columns."""

    def __init__(self, response: Floats) -> None:
        self.columns: list[Column] = []
        self._response = self.residual = response - response.mean()
        self.total = float(self.residual @ self.residual)
        self._rows, self._gram = np.empty((0, len(response))), np.empty((0, 0))

    def add(self, columns: list[Column], rows: Floats) -> None:
        if not columns:
            return
        rows = rows - rows.mean(axis=1, keepdims=True)
        cross = self._rows @ rows.T
        self.columns += columns
        self._rows = np.concatenate([self._rows, rows])
        self._gram = np.block([[self._gram, cross], [cross.T, rows @ rows.T]])
        ridge = 1e-9 * (np.diag(self._gram) + len(self.residual))  # columns may be collinear
        self._factor = cho_factor(self._gram + np.diag(ridge))
        self.residual = self.unexplained(self._response)

    def unexplained(self, centred: Floats) -> Floats:
        if not self.columns:
            return centred
        return np.asarray(centred - cho_solve(self._factor, self._rows @ centred.T).T @ self._rows)

    @property
    def noise(self) -> float:
        """The residual variance."""
        freedom = max(len(self.residual) - 1 - len(self.columns), 1)
        return float(self.residual @ self.residual) / freedom

    def passes(self, explained: float, score: float) -> bool:
        """Say whether an `explained` sum of squares matters, and passes `score` times noise."""
        return explained > max(score * self.noise, _NEGLIGIBLE * self.total)


def choose(
    bases: Sequence[Basis],
    parameters: Sequence[Floats],
    responses: Callable[[slice], Floats],
    count: int,
) -> list[list[Column]]:
    """Choose the columns for each of `count` responses, on at most `_SAMPLE` of the draws."""
    basis = bases[0]
    sample = slice(None, None, -(-len(parameters[0]) // _SAMPLE))
    if len(bases) > 1:
        return list(
            map(_Selector(bases, [x[sample] for x in parameters]).choose, responses(sample))
        )

    # A lone parameter gets all its splines, and its levels if they fit better.
    smooth = _smooth_columns(0, basis)
    levels = _level_columns(0, basis)
    if not smooth or not levels:
        return [smooth + levels] * count
    values = parameters[0][sample]
    given = responses(sample)
    codes = basis.codes(values)
    centred = given - given.mean(axis=1, keepdims=True)
    # A few levels lie in the span of the splines, but the penalty might still oversmooth them.
    splines = basis.rows(values, max(min(len(smooth), len(levels) // 2), 1))
    fit = np.linalg.lstsq(splines @ splines.T, splines @ centred.T, rcond=None)[0].T @ splines
    return [
        smooth + levels * _levels_differ(codes, left, whole @ whole)
        for whole, left in zip(centred, centred - fit, strict=True)
    ]


def _levels_differ(codes: NDArray[np.intp], residual: Floats, total: float) -> bool:
    """Say whether residuals cluster by level, beyond chance and by enough to matter.

    Only products of two draws count, so noise that is larger at some levels proves nothing.
    """
    squares = residual**2
    sizes = np.maximum(np.bincount(codes), 1)
    sums, second, fourth = (np.bincount(codes, x) for x in (residual, squares, squares**2))
    alike = np.sum((sums**2 - second) / sizes)
    variance = 2 * np.sum((second**2 - fourth) / sizes**2)
    return bool(alike > max(_LEVEL_SCORE * math.sqrt(max(variance, 0)), _NEGLIGIBLE * total))


def _is_next(column: Column, chosen: set[Column]) -> bool:
    """Say whether every column of one degree lower is chosen, so that `column` is expected."""
    lower = [
        (*column[:place], *([(i, k - 1)] if k else []), *column[place + 1 :])
        for place, (i, k) in enumerate(column)
    ]
    return any(len(x) > 1 for x in lower) and chosen.issuperset(lower)


class _Selector:
    def __init__(self, bases: Sequence[Basis], parameters: Sequence[Floats]) -> None:
        self._bases, self._values = bases, parameters
        self._functions: list[Floats] = []
        self._factors: list[Factor] = []
        for i, (basis, values) in enumerate(zip(bases, self._values, strict=True)):
            interacts = len(basis.levels) <= _INTERACTING_LEVELS
            levels = range(basis.smooth, basis.smooth + interacts * len(basis.levels))
            self._functions.append(np.ascontiguousarray(basis.rows(values, levels.stop)))
            splines = [k for k in range(basis.smooth) if basis.degree(k) <= _INTERACTING_SPLINES]
            self._factors += [(i, k) for k in (*splines, *levels)]
        self._factor_rows = products([(x,) for x in self._factors], self._functions)

    def choose(self, response: Floats) -> list[Column]:
        """Choose the columns for one response.

        Every straight line and category is kept: the penalty decides about those.
        """
        fit = _Fit(response)
        for i, basis in enumerate(self._bases):
            if not basis.smooth:
                self._add_levels(fit, i)
        lines: list[Column] = [((i, 0),) for i, basis in enumerate(self._bases) if basis.smooth]
        fit.add(lines, products(lines, self._functions))
        for _ in range(_ROUNDS):
            before = len(fit.columns)
            self._add_main_effects(fit)
            self._add_products(fit)
            if len(fit.columns) == before:
                break
        return sorted(fit.columns)

    def _add_levels(self, fit: _Fit, i: int) -> None:
        basis = self._bases[i]
        rows = basis.rows(self._values[i], basis.smooth + len(basis.levels))
        fit.add(_level_columns(i, basis), rows[basis.smooth :])

    def _add_main_effects(self, fit: _Fit) -> None:
        draws = len(fit.residual)
        chosen = set(fit.columns)
        for i, basis in enumerate(self._bases):
            if len(fit.columns) > draws / 3:
                return
            bends = self._functions[i][1 : basis.score or basis.smooth]
            if len(bends) and ((i, 1),) not in chosen:
                explained = (bends @ fit.residual) ** 2 / draws
                # A mild test, since the penalty follows.
                if fit.passes(explained[:2].sum(), 4) or fit.passes(explained.max(), 10):
                    fit.add(_smooth_columns(i, basis)[1:], bends)
            untried = len(basis.levels) and ((i, basis.smooth),) not in chosen
            if untried and _levels_differ(basis.codes(self._values[i]), fit.residual, fit.total):
                self._add_levels(fit, i)

    def _parents(self, fit: _Fit) -> list[Column]:
        parents: set[Column] = set()
        for i, k in self._factors:
            basis = self._bases[i]
            is_simple = k < basis.smooth and basis.degree(k) <= _PARENT_FUNCTIONS
            if is_simple or len(basis.levels) in range(1, 13):
                parents.add(((i, k),))
        for column in fit.columns:
            if len(column) > 1:
                parents |= {column, *itertools.combinations(column, len(column) - 1)}
        size = abs(fit.residual) - abs(fit.residual).mean()
        traces = [np.sum((rows[:_PARENT_FUNCTIONS] @ size) ** 2) for rows in self._functions]
        suspects = [(i, 0) for i in sorted(np.argsort(traces)[-_SUSPECTS:].tolist()) if traces[i]]
        for count in range(2, len(suspects) + 1):
            parents.update(itertools.combinations(suspects, count))
        return sorted(parents)

    def _shortlist(self, fit: _Fit) -> tuple[list[Column], int]:
        """Return the candidates most like the residual, and how many were looked at."""
        parents = self._parents(fit)
        squares = self._factor_rows**2
        scores = np.empty((len(parents), len(self._factors)))
        for start in range(0, len(parents), 64):
            rows = products(parents[start : start + 64], self._functions)
            inner = (rows * fit.residual) @ self._factor_rows.T
            scores[start : start + 64] = inner**2 / np.maximum(rows**2 @ squares.T, 1e-9)
        owners = np.array([i for i, _ in self._factors])
        for row, parent in zip(scores, parents, strict=True):
            for i, _ in parent:
                row[owners == i] = 0

        found = dict[Column, None]()
        chosen = set(fit.columns)
        for flat in np.argsort(-scores, axis=None):
            stem, factor = divmod(int(flat), len(self._factors))
            if len(found) == _SHORTLIST or scores[stem, factor] <= 2 * fit.noise:
                break
            column = tuple(sorted((*parents[stem], self._factors[factor])))
            if column not in chosen and (self._is_plain(column) or _is_next(column, chosen)):
                found[column] = None
        return list(found), int(np.count_nonzero(scores))

    def _is_plain(self, column: Column) -> bool:
        """Say whether a column may enter without its lower-order terms.

        In quasi-random draws, wiggly products of several parameters predict the other ones.
        """
        degrees = [self._bases[i].degree(k) for i, k in column if k < self._bases[i].smooth]
        return len(degrees) < 3 or math.prod(degrees) <= _PLAIN_DEGREES

    def _add_products(self, fit: _Fit) -> None:
        taken = sum(len(column) > 1 for column in fit.columns)
        room = min(_MOST_PRODUCTS - taken, len(fit.residual) // 3 - len(fit.columns))
        if room <= 0 or not self._factors or not fit.passes(fit.noise * len(fit.residual), 0):
            return
        columns, looked_at = self._shortlist(fit)
        if not columns:
            return
        rows = products(columns, self._functions)
        candidates = fit.unexplained(rows - rows.mean(axis=1, keepdims=True))
        gram = candidates @ candidates.T
        inner = candidates @ fit.residual
        residual = fit.residual
        floor = 1e-6 * np.sum(rows**2, axis=1)
        picked = list[int]()
        steps = np.eye(len(columns))  # each candidate, less its projection on those picked
        # The largest of that many chance scores is about twice the logarithm of their number.
        chosen = set(fit.columns)
        thresholds = np.array(
            [_EXPECTED_SCORE if _is_next(x, chosen) else 2 * np.log(looked_at) + 1 for x in columns]
        )
        open_ = np.ones(len(columns), bool)
        while len(picked) < room and (open_ := open_ & (np.diag(gram) > floor)).any():
            gains = np.where(open_, inner**2 / np.maximum(np.diag(gram), floor), 0)
            best = int((gains / thresholds).argmax())
            threshold = thresholds[best]
            row = steps[best] @ candidates
            open_[best] = False
            rest = residual - inner[best] / gram[best, best] * row
            noise = rest @ rest / max(len(rest) - len(fit.columns) - len(picked) - 2, 1)
            if gains[best] <= max(threshold * noise, _NEGLIGIBLE * fit.total):
                break
            # The noise may be larger just where this column is, as with any product model.
            # But so is the signal not yet fitted, which is why that counts only up to a point.
            local = min((row**2 @ rest**2) / gram[best, best], _MOST_INFLATION * noise)
            if gains[best] > threshold * local:
                share = gram[best] / gram[best, best]
                inner, steps = inner - share * inner[best], steps - np.outer(share, steps[best])
                gram = gram - np.outer(share, gram[best])
                residual = rest
                picked.append(best)
        fit.add([columns[i] for i in picked], rows[picked])
