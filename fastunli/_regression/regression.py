"""Regress several responses on a group of parameters, by penalised splines.

The penalties are tuned by the iteration of Fellner and Schall (Wood and Fasiolo, 2017). Estimating
the EVPPI by such a fit follows Strong, Oakley and Brennan (2014). Each response has separate
columns and penalties, so its fit does not depend on the other responses. The draws are read in
chunks, and never copied whole.

Where sets of parameters repeat, the draws are split into the strata that are usual for clustered
data (Mundlak, 1978). What is constant within a set is fitted to the sets' means, and what varies
within sets is fitted to the deviations from those means.
"""

from collections.abc import Callable, Collection, Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._typing import Floats
from . import limits
from .bases import NEGLIGIBLE, Basis, Column, likeliest_steps, products, sample_of
from .limits import FEW_CATEGORIES, most_categories
from .repeats import Block
from .selection import choose


def smoothed(
    gram: Floats, cross: Floats, roughness: Floats, terms: NDArray[np.intp], draws: int
) -> tuple[Floats, Floats]:
    """Find each column's coefficient and degrees of freedom, for each response in `cross`.

    The responses have unit sums of squares, and are penalised separately. A column's penalty is its
    `roughness` times the weight of its term. Straight lines are penalised too, so that an unrelated
    parameter drops out altogether.
    """
    members = np.eye(terms.max() + 1)[terms]
    weights = np.ones((len(cross), members.shape[1]))
    coefficients, freedom = np.zeros_like(cross), np.zeros_like(cross)
    moving = np.arange(len(cross))
    eye = np.eye(len(gram))
    for _ in range(100):
        penalty = weights[moving][:, terms] * roughness
        given = cross[moving]
        inverse = np.linalg.inv(gram + penalty[:, :, None] * eye)
        fitted = (inverse @ given[:, :, None])[..., 0]
        used = np.maximum(1 - np.diagonal(inverse, axis1=1, axis2=2) * penalty, 0)
        change = abs(used - freedom[moving]).sum(axis=1)
        coefficients[moving], freedom[moving] = fitted, used

        residual = 1 - np.sum(fitted * (2 * given - fitted @ gram), axis=1)
        noise = np.maximum(residual, 0) / np.maximum(draws - 1 - used.sum(axis=1), 1)
        wiggle = np.maximum((roughness * fitted**2) @ members, 1e-200)
        spent = np.maximum(used @ members, 1e-100)
        weights[moving] = (noise[:, None] * spent / wiggle).clip(1e-10 * draws, 1e8 * draws)
        moving = moving[change > 2e-3 * members.shape[1]]
        if not moving.size:
            break
    return coefficients, freedom


_MOST_KNOTS = 15
_HIGHEST_DEGREE = 4
_MOST_STEPS = 30
_KEPT_ENTRIES = 1 << 22


class Regression:
    """An estimate of E[responses | parameters].

    `responses(draws)` gives a row for each response, on a slice of the draws.

    The parameters at the positions `categories` hold codes that have no order. Those at
    `measured` get no more than a few levels, however often their values repeat. With `steps`, a
    response may jump at some values of a parameter.
    """

    def __init__(
        self,
        parameters: Sequence[Floats],
        responses: Callable[[slice], Floats],
        mean: Floats,
        categories: Collection[int] = (),
        *,
        measured: Collection[int] = (),
        steps: bool = False,
    ) -> None:
        self._parameters = parameters
        self._mean = mean
        self.draws = len(parameters[0])
        knots = min(_MOST_KNOTS, self.draws // (10 * min(len(parameters), 4)))

        def most_levels(i: int) -> int:
            if i in categories:
                return self.draws
            return FEW_CATEGORIES if i in measured else most_categories(self.draws)

        self._bases = [
            Basis(x, knots, most_levels(i), ordered=i not in categories, alone=len(parameters) == 1)
            for i, x in enumerate(parameters)
        ]
        chosen = choose(self._bases, parameters, responses, len(mean))
        self._columns = sorted({column for columns in chosen for column in columns})
        self._kept: list[tuple[slice, Floats]] = []
        self._steps: list[tuple[int, float]] = []  # a parameter, and the last value below its step
        self._fit(responses, chosen)
        if steps:
            self._add_steps(responses, chosen)

    def _add_steps(self, responses: Callable[[slice], Floats], chosen: list[list[Column]]) -> None:
        """Give each response its likeliest step, and fit again, until none has another.

        The column of step j is ((-1, j),), and follows all the others.
        """
        sample = sample_of(self.draws)
        given = [x[sample] for x in self._parameters]
        plain = [i for i, x in enumerate(self._bases) if x.smooth and not len(x.levels)]
        observed = responses(sample)
        totals = observed.var(axis=1) * observed.shape[1]
        for _ in range(_MOST_STEPS if plain else 0):
            residuals = observed - self._fitted_at(sample)
            found = dict[int, tuple[float, ...]]()
            # A response that is constant, or fitted almost exactly, has no step to find.
            open_ = np.flatnonzero(np.sum(residuals**2, axis=1) > NEGLIGIBLE * totals)
            if open_.size:
                for i in plain:
                    inputs = self._bases[i], given[i], residuals[open_], totals[open_]
                    for row, *best in likeliest_steps(*inputs, len(plain)):
                        found[open_[row]] = max(found.get(open_[row], ()), (*best, i))
            if not found:
                return
            for response, (_, edge, owner) in found.items():
                if (step := (int(owner), edge)) not in self._steps:
                    self._columns.append(((-1, len(self._steps)),))
                    self._steps.append(step)
                chosen[response] = sorted({*chosen[response], ((-1, self._steps.index(step)),)})
            self._kept = []
            self._fit(responses, chosen)

    def _fitted_at(self, sample: slice) -> Floats:
        parts = Regression.fitted(self)  # at the fitted rows, even in a subclass
        return np.hstack([x[:, -chunk.start % sample.step :: sample.step] for chunk, x in parts])

    def _design(self, rows: Any) -> Floats:
        counts = [0] * len(self._bases)
        smooth = self._columns[: -len(self._steps) or None]
        for i, k in (factor for column in smooth for factor in column):
            counts[i] = max(counts[i], k + 1)
        pieces = zip(self._bases, self._parameters, counts, strict=True)
        design = products(smooth, [basis.rows(x[rows], count) for basis, x, count in pieces])
        steps = [self._parameters[i][rows] > edge for i, edge in self._steps]
        return np.vstack([design, *steps]) if steps else design

    def _designs(self) -> Iterator[tuple[slice, Floats]]:
        if self._kept:
            yield from self._kept
            return
        made = []
        for chunk in limits.chunks(self.draws, len(self._columns) + len(self._mean) + 1):
            design = self._design(chunk)
            if self.draws * len(self._columns) <= _KEPT_ENTRIES:
                made.append((chunk, design))
            yield chunk, design
        self._kept = made

    def _fit(self, responses: Callable[[slice], Floats], chosen: list[list[Column]]) -> None:
        size, count = len(self._columns), len(self._mean)
        gram, cross = np.zeros((size, size)), np.zeros((count, size))
        total, squares = np.zeros(size), np.zeros(count)
        for chunk, design in self._designs():
            centred = responses(chunk) - self._mean[:, None]
            gram += design @ design.T
            cross += centred @ design.T
            total += design.sum(axis=1)
            squares += np.einsum("ij,ij->i", centred, centred)
        self._centre = total / self.draws
        gram -= np.outer(total, self._centre)

        self._coefficients, self._shares = np.zeros((2, count, size))
        place = {column: i for i, column in enumerate(self._columns)}
        alike: dict[tuple[tuple[int, str, float], ...], list[int]] = {}
        for response in np.flatnonzero(squares):
            scores = self.draws * cross[response] ** 2 / np.maximum(np.diag(gram), 1e-9)
            faint = scores < 2 * np.log(len(self._bases)) * squares[response]
            model = tuple((place[x], *self._penalty(x, faint[place[x]])) for x in chosen[response])
            alike.setdefault(model, []).append(int(response))
        for model, rows in alike.items():
            if not model:
                continue
            used, names, roughness = zip(*model, strict=True)
            scale = np.sqrt(squares[rows])[:, None]
            terms = np.unique(names, return_inverse=True)[1]
            fitted, self._shares[np.ix_(rows, used)] = smoothed(
                gram[np.ix_(used, used)],
                cross[np.ix_(rows, used)] / scale,
                np.array(roughness),
                terms,
                self.draws,
            )
            self._coefficients[np.ix_(rows, used)] = fitted * scale

    @property
    def freedom(self) -> Floats:
        """The degrees of freedom that each response's fit has spent."""
        return np.asarray(self._shares.sum(axis=1))

    def at(self, rows: Any) -> tuple[Floats, Floats, Floats]:
        """Describe the fit at the draws `rows`, for estimating its variance.

        Return the fitted values; an orthonormal basis of the design matrix, with a constant column
        first; and the degrees of freedom that each response spends on each column. Straight lines
        and categories keep one degree among them, since a penalty that removes a faint effect does
        not show that there is none.
        """
        design = self._design(rows)
        fitted = self._mean[:, None] + self._coefficients @ (design - self._centre[:, None])
        are_plain = np.array(
            [
                len(x) == 1 and x[0][0] >= 0 and (x[0][1] == 0 or not self._bases[x[0][0]].smooth)
                for x in self._columns
            ]
        )
        shares = np.maximum(self._shares, are_plain / max(are_plain.sum(), 1))
        axes = np.linalg.qr(np.vstack([np.ones(design.shape[1]), design]).T)[0]
        return fitted, axes, np.column_stack([np.ones(len(shares)), shares])[:, : axes.shape[1]]

    def _penalty(self, column: Column, faint: bool) -> tuple[str, float]:
        """Return the name of the term that a column is penalised with, and its roughness there.

        Lines that are as `faint` as chance would make them are judged together. One by one, a
        third of many unrelated parameters would get through.
        """
        (i, k), *others = column
        if i < 0:
            return str(column), 1
        if others or (not k and self._bases[i].smooth):
            return "faint lines" if faint and not others else str(column), 1
        if k >= self._bases[i].smooth:
            return f"levels of {i}", 1
        # A cubic smoothing spline penalises the function of order k by about k^4.
        return f"bends of {i}", (k + 1.0) ** 4

    def fitted(self, shares: Floats | None = None) -> Iterator[tuple[slice, Floats]]:
        """Yield the expected responses, a chunk of draws at a time.

        With `shares`, those after a study that resolves so much of each parameter's variance:
        by Mehler's formula, a polynomial of degree k in a normal parameter keeps share^(k/2).
        """
        coefficients = self._coefficients
        if shares is not None:
            coefficients = coefficients * [
                np.prod(
                    [
                        shares[i] ** (min(self._bases[i].degree(k), _HIGHEST_DEGREE) / 2)
                        for i, k in column
                    ]
                )
                for column in self._columns
            ]
        level = self._mean - coefficients @ self._centre
        for chunk, design in self._designs():
            yield chunk, level[:, None] + coefficients @ design

    def all_fitted(self) -> Floats:
        return np.hstack([values for _, values in self.fitted()])


class _Merged(Regression):
    """A regression that is fitted to the means of repeated sets, and evaluated at every draw."""

    def __init__(
        self,
        block: Block,
        parameters: Sequence[Floats],
        means: Floats,
        mean: Floats,
        categories: Collection[int],
        steps: bool,
    ) -> None:
        each = [x[block.first] for x in parameters]
        super().__init__(each, lambda x: means[:, x], means.mean(axis=1), categories, steps=steps)
        self._block, self._overall = block, mean

    def at(self, rows: Any) -> tuple[Floats, Floats, Floats]:
        return self.all_fitted()[:, rows], *super().at(self._block.sets[rows])[1:]

    def fitted(self, shares: Floats | None = None) -> Iterator[tuple[slice, Floats]]:
        sets, sizes = self._block.sets, self._block.sizes
        values = np.hstack([values for _, values in super().fitted(shares)])
        values += (self._overall - values @ sizes / len(sets))[:, None]
        for chunk in limits.chunks(len(sets), len(values) + 1):
            yield chunk, values[:, sets[chunk]]


def regression_over_sets(
    block: Block,
    parameters: Sequence[Floats],
    responses: Callable[[slice], Floats],
    mean: Floats,
    categories: Collection[int],
    *,
    whole: bool,
    steps: bool,
) -> Regression:
    """Fit the responses, allowing for a `block` of parameters that repeat together.

    `whole` says that `parameters` include all of the block's.
    """
    inside = [i for i, x in enumerate(parameters) if block.is_constant(x)]
    mixed = len(inside) < len(parameters)
    if not inside or (mixed and whole):
        return Regression(parameters, responses, mean, categories, measured=inside, steps=steps)
    observed = responses(slice(None))
    means = block.means(observed)
    categorical = [k for k, i in enumerate(inside) if i in categories]
    between = _Merged(block, [parameters[i] for i in inside], means, mean, categorical, steps)
    if not mixed:
        return between

    # Replace the mean of the other rows of a set by the fit. That removes the noise that the set
    # shares, and keeps each row's deviation whole.
    sizes = block.sizes[block.sets]
    deviations = (observed - means[:, block.sets]) * (sizes / np.maximum(sizes - 1, 1))
    cleaned = np.where(sizes > 1, between.all_fitted() + deviations, observed)
    cleaned += (mean - cleaned.mean(axis=1))[:, None]
    return Regression(
        parameters, lambda x: cleaned[:, x], mean, categories, measured=inside, steps=steps
    )
