"""Group the runs of a patient-level model by draw, and find their noise by analysis of variance.

Each run's outcome is a mean over simulated patients, so its variance is that of the parameters
plus noise. Let B be the covariance of the draws' means, W the pooled covariance within draws, and R
the harmonic mean of their numbers of runs. The parameters' part is B - W/R (O'Hagan, Stevenson and
Madan, 2007).
"""

import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._draws import covariances
from .._draws.moments import moments_of
from .._draws.parse_draws import GivenDraws
from .._regression.limits import IN_CACHE, chunks
from .._typing import Floats

Rows = NDArray[np.intp]


class Runs(NamedTuple):
    """An index of all the runs, sorted by draw."""

    sizes: Rows  # the number of runs of each draw
    numbers: Rows  # each run's number within its draw
    order: Rows | None  # each run's row; None if the runs lie along an axis
    are_numbered: bool = True  # if not, the order of the rows gave the `numbers`

    @classmethod
    def along_axis(cls, draws: int, runs: int) -> "Runs":
        return cls(np.full(draws, runs), np.tile(np.arange(runs), draws), None)

    @classmethod
    def of_rows(cls, codes: Rows, numbers: Rows | None = None) -> "Runs":
        """Group rows by their draw's code. Without `numbers`, a draw's runs count up by row."""
        order = np.argsort(codes, kind="stable")
        sizes = np.bincount(codes)
        counted = np.arange(len(codes)) - (np.cumsum(sizes) - sizes).repeat(sizes)
        return cls(
            sizes, counted if numbers is None else numbers[order], order, numbers is not None
        )

    @property
    def starts(self) -> Rows:
        return np.cumsum(self.sizes) - self.sizes

    def pieces(self, width: int) -> Iterator[tuple[slice, slice]]:
        """Yield slices of draws and of their runs that fit the cache, at `width` values a run."""
        edges = np.append(0, np.cumsum(self.sizes))
        each = width * -(-edges[-1] // len(self.sizes))
        for draws in chunks(len(self.sizes), each, least=16, room=IN_CACHE):
            yield draws, slice(edges[draws.start], edges[min(draws.stop, len(self.sizes))])

    def taken(self, block: Any, draws: slice, runs: slice) -> Floats:
        """Copy these `draws` and `runs` from a block of outcomes, with a row for each run."""
        if self.order is not None:
            return np.asarray(block[..., self.order[runs], :], float)
        piece = block[..., draws, :].swapaxes(-2, -3)
        piece = np.broadcast_to(piece, (*piece.shape[:-2], self.sizes[0], piece.shape[-1]))
        return np.asarray(piece, float).reshape(
            *piece.shape[:-3], runs.stop - runs.start, piece.shape[-1]
        )

    def parameters(self, given: GivenDraws) -> list[Any]:
        """Keep one row of parameters for each draw, and refuse a draw whose runs disagree."""
        table = given.tables[-1]
        if self.order is None:
            return [x[..., 0, :, :] for x in table.blocks if x.shape[-1]]
        first = self.order[self.starts]
        differ = dict[str, int]()
        twin = np.empty_like(self.order)
        twin[self.order] = first.repeat(self.sizes)
        for i, column in enumerate(table.columns):
            values = column.reshape(-1, len(twin))
            agree = np.isclose(values, values[:, twin], rtol=0, atol=0, equal_nan=True).all(axis=0)
            if (rows := np.flatnonzero(~agree)).size:
                differ[table.label(i)] = int(rows[0])
        if differ:
            row = next(iter(differ.values()))
            raise ValueError(
                f"the runs of a draw must share its parameters, but rows {twin[row]} and {row} "
                f"(counting from 0) are of one draw, and those differ in {', '.join(differ)}. "
                "Leave out what numbers the runs or holds their seeds; and check that draw is the "
                "number of the parameter set, and not that of the run"
            )
        return [x[..., first, :] for x in table.blocks if x.shape[-1]]


class Noise(NamedTuple):
    """The noise that was taken from a `PSA`'s outcomes. The arrays have the scenario axes first."""

    removed: Floats  # the covariance of the noise in a draw's mean
    left: Floats  # the covariance of the noise that remains
    freedom: float  # the degrees of freedom of `removed`


class Analysis(NamedTuple):
    """The analysis of variance of the runs. Each array has the scenario axes in front."""

    means: list[Floats]  # blocks, with a row for each draw
    within: Floats  # the pooled covariance within draws
    by_number: Floats  # by run number, the total deviation from the draws' means
    marks: Floats  # for each run, a checksum that only its copies share


def analysed(blocks: Sequence[Any], runs: Runs, shape: tuple[int, ...]) -> Analysis:
    size = sum(x.shape[-1] for x in blocks)
    draws = len(runs.sizes)
    count = len(runs.numbers)
    within, by_number = (np.zeros((*shape, x, size)) for x in (size, runs.numbers.max() + 1))
    means = list[list[Floats]]()
    marks = np.zeros((*shape, count))
    for some, rows in runs.pieces(max(math.prod(shape), 1) * size):
        sizes = runs.sizes[some]
        numbers = runs.numbers[rows]
        deviations = []
        starts = np.cumsum(sizes) - sizes
        means.append([])
        for piece in (runs.taken(x, some, rows) for x in blocks):
            # Measured from the first run, the mean of runs that have no noise is exact.
            first = piece[..., starts, :]
            shifts = piece - first.repeat(sizes, axis=-2)
            offsets = np.add.reduceat(shifts, starts, axis=-2) / sizes[:, None]
            means[-1].append(first + offsets)
            shifts -= offsets.repeat(sizes, axis=-2)
            deviations.append(np.broadcast_to(shifts, shape + shifts.shape[-2:]))
            for i in range(piece.shape[-1]):
                marks[..., rows] += piece[..., i] * math.sqrt(2 + i + len(deviations) / 3)
        within += moments_of(deviations).scatter
        order = np.argsort(numbers, kind="stable")
        present, edges = np.unique(numbers[order], return_index=True)
        totals = [np.add.reduceat(x[..., order, :], edges, axis=-2) for x in deviations]
        by_number[..., present, :] += np.concatenate(totals, axis=-1)
    joined = [np.concatenate(x, axis=-2) for x in zip(*means, strict=True)]
    return Analysis(joined, within / (count - draws), by_number, marks)


def freedom(runs: Runs) -> float:
    """Find the degrees of freedom of the noise.

    Unequal numbers of runs make the covariance of the draws' means less precise. The second term
    lowers the degrees of freedom by just enough to allow for that.
    """
    shares = 1 / runs.sizes
    draws = len(runs.sizes)
    return float(1 / (1 / (len(runs.numbers) - draws) + shares.var() / shares.mean() ** 2 / draws))


def removed(between: Floats, noise: Floats) -> Floats:
    """Subtract the outcomes' noise from the covariance of the outcomes and the parameters.

    The parameters do not affect the outcomes' covariance. If by chance they would explain more than
    all of it, their canonical correlations with the outcomes are cut to 1.
    """
    size = noise.shape[-1]
    cov = between.copy()
    cov[..., :size, :size] = signal = covariances.less_noise(between[..., :size, :size], noise)
    if size == cov.shape[-1]:
        return cov
    known = np.nan_to_num(between)  # a parameter with a gap has NaN
    cross, prior = known[..., :size, size:], known[..., size:, size:]
    left, right = covariances.whitener(signal), covariances.whitener(prior)
    u, correlations, vt = np.linalg.svd(left @ cross @ right.swapaxes(-1, -2), full_matrices=False)
    whitened = u * np.minimum(correlations, 1)[..., None, :] @ vt
    change = signal @ left.swapaxes(-1, -2) @ whitened @ right @ prior - cross
    rounding = 1e-10 * covariances.outer(np.sqrt(covariances.variances(known)))[..., :size, size:]
    cov[..., :size, size:] += change * (abs(change) > rounding)
    cov[..., size:, :size] = cov[..., :size, size:].swapaxes(-1, -2)
    return cov
