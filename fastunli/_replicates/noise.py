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
    """The runs of all the draws, in order of their draws."""

    sizes: Rows  # how many each draw has
    numbers: Rows  # which run of its draw each is
    order: Rows | None  # each one's row; None if they lie along an axis in front of the draws
    are_numbered: bool = True  # if not, the order of the rows gave the `numbers`

    @classmethod
    def along_axis(cls, draws: int, runs: int) -> "Runs":
        return cls(np.full(draws, runs), np.tile(np.arange(runs), draws), None)

    @classmethod
    def of_rows(cls, codes: Rows, numbers: Rows | None = None) -> "Runs":
        """Group rows by the code of their draw. Unless given `numbers`, a draw's count up."""
        order, sizes = np.argsort(codes, kind="stable"), np.bincount(codes)
        counted = np.arange(len(codes)) - (np.cumsum(sizes) - sizes).repeat(sizes)
        return cls(
            sizes, counted if numbers is None else numbers[order], order, numbers is not None
        )

    @property
    def starts(self) -> Rows:
        return np.cumsum(self.sizes) - self.sizes

    def pieces(self, width: int) -> Iterator[tuple[slice, slice]]:
        """Slice the draws and their runs, so that `width` values for each run stay in the cache."""
        edges = np.append(0, np.cumsum(self.sizes))
        each = width * -(-edges[-1] // len(self.sizes))
        for draws in chunks(len(self.sizes), each, least=16, room=IN_CACHE):
            yield draws, slice(edges[draws.start], edges[min(draws.stop, len(self.sizes))])

    def taken(self, block: Any, draws: slice, runs: slice) -> Floats:
        """Copy a piece of a block, with a row for each run."""
        if self.order is not None:
            return np.asarray(block[..., self.order[runs], :], float)
        own = block[..., draws, :].swapaxes(-2, -3)
        own = np.broadcast_to(own, (*own.shape[:-2], self.sizes[0], own.shape[-1]))
        return np.asarray(own, float).reshape(
            *own.shape[:-3], runs.stop - runs.start, own.shape[-1]
        )

    def parameters(self, given: GivenDraws) -> list[Any]:
        """Give the blocks of parameters a row for each draw. All its runs must agree."""
        table = given.tables[-1]
        if self.order is None:
            return [x[..., 0, :, :] for x in table.blocks if x.shape[-1]]
        first = self.order[self.starts]
        differ, twin = dict[str, int](), np.empty_like(self.order)
        twin[self.order] = first.repeat(self.sizes)
        for i, column in enumerate(table.columns):
            own = column.reshape(-1, len(twin))
            agree = np.isclose(own, own[:, twin], rtol=0, atol=0, equal_nan=True).all(axis=0)
            if (rows := np.flatnonzero(~agree)).size:
                differ[table.label(i)] = int(rows[0])
        for row in list(differ.values())[:1]:
            raise ValueError(
                f"the runs of a draw must share its parameters, but rows {twin[row]} and {row} "
                f"(counting from 0) are of one draw, and those differ in {', '.join(differ)}. "
                "Leave out what numbers the runs or holds their seeds; and check that draw is the "
                "number of the parameter set, and not that of the run"
            )
        return [x[..., first, :] for x in table.blocks if x.shape[-1]]


class Noise(NamedTuple):
    """The noise that was taken from a `PSA`'s outcomes. The arrays have the scenario axes first."""

    removed: Floats  # its covariance, in a draw's mean over its runs
    left: Floats  # the covariance of what still stands in for signal
    freedom: float  # the degrees of freedom of the first


class Analysis(NamedTuple):
    """What the runs of the outcomes come to. Each array has the scenario axes in front."""

    means: list[Floats]  # blocks, with a row for each draw
    within: Floats  # W
    by_number: Floats  # the total deviation from their draws' means, of the runs of each number
    marks: Floats  # for each run, a number that only its copies share


def analysed(blocks: Sequence[Any], runs: Runs, shape: tuple[int, ...]) -> Analysis:
    size, draws, count = sum(x.shape[-1] for x in blocks), len(runs.sizes), len(runs.numbers)
    within, by_number = (np.zeros((*shape, x, size)) for x in (size, runs.numbers.max() + 1))
    means, marks = list[list[Floats]](), np.zeros((*shape, count))
    for some, rows in runs.pieces(max(math.prod(shape), 1) * size):
        sizes, numbers, deviations = runs.sizes[some], runs.numbers[rows], []
        starts = np.cumsum(sizes) - sizes
        means.append([])
        for own in (runs.taken(x, some, rows) for x in blocks):
            # Measured from the first run, the mean of runs that have no noise is exact.
            first = own[..., starts, :]
            shifts = own - first.repeat(sizes, axis=-2)
            offsets = np.add.reduceat(shifts, starts, axis=-2) / sizes[:, None]
            means[-1].append(first + offsets)
            shifts -= offsets.repeat(sizes, axis=-2)
            deviations.append(np.broadcast_to(shifts, shape + shifts.shape[-2:]))
            for i in range(own.shape[-1]):
                marks[..., rows] += own[..., i] * math.sqrt(2 + i + len(deviations) / 3)
        within += moments_of(deviations).scatter
        order = np.argsort(numbers, kind="stable")
        present, edges = np.unique(numbers[order], return_index=True)
        totals = [np.add.reduceat(x[..., order, :], edges, axis=-2) for x in deviations]
        by_number[..., present, :] += np.concatenate(totals, axis=-1)
    joined = [np.concatenate(x, axis=-2) for x in zip(*means, strict=True)]
    return Analysis(joined, within / (count - draws), by_number, marks)


def freedom(runs: Runs) -> float:
    """Find the degrees of freedom of the noise.

    Means of unequal numbers of runs make B less precise, and by just as much as this takes off.
    """
    shares, draws = 1 / runs.sizes, len(runs.sizes)
    return float(1 / (1 / (len(runs.numbers) - draws) + shares.var() / shares.mean() ** 2 / draws))


def removed(between: Floats, noise: Floats) -> Floats:
    """Subtract the outcomes' noise from the covariance of the outcomes and the parameters.

    The parameters have no say in what is left. Where they would explain more than all of it, by
    chance, their canonical correlations with the outcomes are cut to 1.
    """
    size, cov = noise.shape[-1], between.copy()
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
