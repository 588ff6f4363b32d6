"""Penalised spline regression of a PSA's outcomes on a group of its parameters.

One smoother serves every cost and effect. The fitted net benefit is then linear in WTP, so
one fit covers a whole sweep, and it does not depend on the order of the strategies.
"""

import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.interpolate import BSpline
from scipy.special import ndtr

from .._elementwise.execute import Floats
from . import moments

_MOST_KNOTS = 15
_LARGEST_INTERACTING_GROUP = 6
_INTERACTING_FUNCTIONS = 5
_BASIS_SAMPLE = 20_000


def draws_needed(parameters: int) -> int:
    return 20 + 10 * parameters


def _basis(values: Floats, knots: int) -> BSpline:
    """Cubic splines, orthonormal on the draws: degrees 1, 2 and 3, then ever more wiggly ones."""
    ordered = np.sort(values)
    picks = np.linspace(0, len(ordered) - 1, min(len(ordered), _BASIS_SAMPLE))
    sample = ordered[picks.round().astype(np.intp)]
    inner = np.unique(sample)
    if len(inner) > knots + 2:
        # Quantiles at even normal scores, which reach further into the tails than even ones.
        inner = np.unique(np.quantile(sample, ndtr(np.linspace(-2.7, 2.7, knots + 2)[1:-1])))
    low, high = sample[0], sample[-1]
    sequence = np.concatenate([[low] * 4, inner[(inner > low) & (inner < high)], [high] * 4])

    design = BSpline.design_matrix(sample, sequence, 3).toarray() / np.sqrt(len(sample))
    left, singular, right = np.linalg.svd(design, full_matrices=False)
    kept = singular > 1e-7 * singular[0]
    centred = (sample - sample.mean()) / (high - low)
    powers = left[:, kept].T @ np.vander(centred, 4, increasing=True)
    functions = (right[kept].T / singular[kept]) @ np.linalg.qr(powers, mode="complete")[0]
    bends = np.diff(functions[:, 4:], 2, axis=0)
    functions[:, 4:] = functions[:, 4:] @ np.linalg.eigh(bends.T @ bends)[1]
    return BSpline(sequence, functions[:, 1:], 3)


class Regression:
    """E[outcomes | parameters]. Both are given as rows of draws, and neither is copied."""

    def __init__(self, parameters: list[Floats], outcomes: Floats, mean: Floats) -> None:
        self._outcomes, self._mean, self._parameters = outcomes, mean, parameters
        draws = outcomes.shape[1]
        varying = [i for i, row in enumerate(parameters) if row.min() < row.max()]
        knots = min(_MOST_KNOTS, draws // (10 * len(parameters)))
        self._bases = {i: _basis(parameters[i], knots) for i in varying}
        small = len(varying) <= _LARGEST_INTERACTING_GROUP
        self._pairs = list(itertools.combinations(varying, 2)) if small else []

        # For each column of the design: the order of its factor in each parameter (0 for
        # none), and which columns share a smoothing weight with it.
        counts = {i: basis.c.shape[1] for i, basis in self._bases.items()}
        columns = [{i: order} for i in varying for order in range(1, counts[i] + 1)]
        for i, j in self._pairs:
            ranges = (range(1, min(counts[k], _INTERACTING_FUNCTIONS) + 1) for k in (i, j))
            columns += [{i: a, j: b} for a, b in itertools.product(*ranges)]
        self._orders = np.zeros((len(columns), len(parameters)))
        terms: dict[tuple[tuple[int, ...], bool], list[int]] = {}
        for position, column in enumerate(columns):
            self._orders[position, list(column)] = list(column.values())
            terms.setdefault((tuple(column), max(column.values()) > 1), []).append(position)
        self._terms = list(terms.values())
        self._centre, self._coefficients = (
            np.zeros(len(columns)),
            np.zeros((len(columns), len(mean))),
        )

    def _designs(self) -> Iterator[tuple[slice, Floats]]:
        for chunk in moments.chunks(self._outcomes.shape[1], len(self._orders) + len(self._mean)):
            own = {i: basis(self._parameters[i][chunk]) for i, basis in self._bases.items()}
            few = {i: values[:, :_INTERACTING_FUNCTIONS] for i, values in own.items()}
            count = self._outcomes[:, chunk].shape[1]
            products = [
                (few[i][:, :, None] * few[j][:, None, :]).reshape(count, -1) for i, j in self._pairs
            ]
            yield chunk, np.hstack([np.empty((count, 0)), *own.values(), *products])

    def fit(self, contrasts: NDArray[Any]) -> None:
        """Choose the smoothing for the `contrasts` of the outcomes, the part that decides."""
        size, draws = len(self._orders), self._outcomes.shape[1]
        gram, cross, total = (
            np.zeros((size, size)),
            np.zeros((size, len(self._mean))),
            np.zeros(size),
        )
        spread = np.zeros((len(contrasts), len(contrasts)))
        for chunk, design in self._designs():
            centred = self._outcomes[:, chunk] - self._mean[:, None]
            differences = contrasts @ centred
            gram += design.T @ design
            cross += design.T @ centred.T
            total += design.sum(axis=0)
            spread += differences @ differences.T
        self._centre = total / draws
        gram -= np.outer(total, self._centre)
        whitened = cross @ (moments.whitener(spread) @ contrasts).T
        if whitened.size:
            # A cubic smoothing spline penalises the function of order k by about k^4.
            roughness = np.maximum(self._orders, 1).prod(axis=1) ** 4
            penalty = _smoothing(gram, whitened, roughness, self._terms, draws)
            self._coefficients[:] = np.linalg.solve(gram + np.diag(penalty), cross)

    def predictions(self, shares: Floats) -> Iterator[tuple[int, slice, Floats]]:
        """Yield (study, draws, expected outcomes after that study).

        A row of `shares` is how much of each parameter's variance a study resolves. By
        Mehler's formula, a polynomial of degree k in a normal parameter keeps share^(k/2).
        """
        degrees = np.minimum(self._orders, 4)
        for chunk, design in self._designs():
            design -= self._centre
            for study, share in enumerate(shares):
                kept = (share ** (degrees / 2)).prod(axis=1)
                yield study, chunk, self._mean[:, None] + (self._coefficients.T * kept) @ design.T


def _smoothing(
    gram: Floats, cross: Floats, roughness: Floats, terms: list[list[int]], draws: int
) -> Floats:
    """Each column's ridge penalty, by the Fellner-Schall iteration for restricted likelihood.

    The responses have unit sums of squares. Straight lines are penalised too, so that an
    unrelated parameter drops out altogether.
    """
    responses = cross.shape[1]
    weights, previous = np.ones(len(gram)), np.zeros(len(gram))
    for _ in range(100):
        penalty = weights * roughness
        inverse = np.linalg.inv(gram + np.diag(penalty))
        coefficients = inverse @ cross
        freedom = np.maximum(1 - np.diag(inverse) * penalty, 0)
        if abs(freedom - previous).sum() < 1e-3 * len(terms):
            break
        previous = freedom
        residual = responses - np.sum(coefficients * (2 * cross - gram @ coefficients))
        noise = max(residual, 0) / max(draws - 1 - freedom.sum(), 1)
        wiggle = roughness * np.sum(coefficients**2, axis=1)
        for term in terms:
            if freedom[term].any() and wiggle[term].any():
                weight = noise * freedom[term].sum() / wiggle[term].sum()
                weights[term] = np.clip(weight, 1e-10 * draws, 1e8 * draws)
    return np.asarray(penalty)
