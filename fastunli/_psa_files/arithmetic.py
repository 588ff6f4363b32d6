"""Tell from a table's numbers which rows and columns were computed from the others."""

import itertools
from typing import Any

import numpy as np

from .._typing import Floats

# With fewer draws than this, numbers agree by chance.
LEAST_DRAWS = 8
SAMPLE = 200
_RARE = 1e-4
LEAST_WTP = 100


def resolution(values: Floats) -> float:
    """Find the decimal place that `values` were rounded to, such as 0.01; or 0 if unrounded."""
    for places in range(10):
        scaled = values[:SAMPLE] * 10.0**places
        if (abs(scaled - scaled.round()) <= 1e-7 + 1e-14 * abs(scaled)).all():
            return float(10.0**-places)
    return 0.0


def size(values: Floats) -> float:
    return float(np.sqrt(np.mean(np.square(values))))


def rank_scores(series: Floats) -> Floats:
    """Rank the series that vary, and scale the ranks to mean 0 and variance 1."""
    series = series[np.ptp(series, axis=1) > 1e-9 * abs(series).max(axis=1)]
    ranks = np.zeros_like(series)
    for row, values in zip(ranks, series, strict=True):  # scipy.stats takes a second to import
        _, places, counts = np.unique(values, return_inverse=True, return_counts=True)
        row[:] = (np.cumsum(counts) - counts / 2)[places] - len(values) / 2
    return np.asarray(ranks / ranks.std(axis=1, keepdims=True))


def is_difference(column: Floats, first: Floats, second: Floats) -> bool:
    """Say whether a column is first - second, to within the rounding of all three."""
    column, first, second = column[:SAMPLE], first[:SAMPLE], second[:SAMPLE]
    miss = abs(column - (first - second))
    if miss[0] > 1.5 + 1e-4 * (abs(first[0]) + abs(second[0])):
        return False
    slack = 0.51 * sum(map(resolution, (column, first, second))) + 1e-5 * (abs(first) + abs(second))
    return bool((miss <= slack).all() and miss.mean() <= 0.2 * column.std() + 1e-9 * size(first))


def is_summary(column: Floats, rows: Floats) -> bool:
    """Say whether a column is the total, mean, largest or smallest of the rows, within rounding."""
    column, rows = column[:SAMPLE], rows[:, :SAMPLE]
    summaries = [summary(rows, axis=0) for summary in (np.sum, np.mean, np.max, np.min)]
    slack = 0.51 * len(rows) * max(map(resolution, (column, *rows))) + 1e-5 * abs(column)
    return bool(
        (abs(summaries - column) <= slack).all(axis=1).any() and slack.max() < 0.2 * column.std()
    )


def _contrasts(rows: Floats) -> Floats:
    """Return each strategy's values, then the difference of each pair of strategies."""
    pairs = [a - b for a, b in itertools.combinations(rows[:, :SAMPLE], 2)]
    return np.array([*rows[:, :SAMPLE], *pairs])


def _slopes(column: Floats, rows: Floats) -> Floats:
    """Regress a column on each row, through the origin."""
    return np.asarray(np.sum(column * rows, axis=1) / np.maximum(np.sum(rows**2, axis=1), 1e-300))


def _fits(column: Floats, expected: Floats, rounding: Floats | float) -> Any:
    """Flag the rows of `expected` that equal `column`, to within `rounding`."""
    slack = np.minimum(rounding + resolution(column) + 1e-4 * column.std(), 0.1 * column.std())
    return np.mean((column - expected) ** 2, axis=1) < slack**2


class Outcomes:
    """Tests of whether a column was computed from the outcomes, on its first `SAMPLE` draws."""

    def __init__(self, outcomes: Floats) -> None:
        costs, effects = outcomes if len(outcomes) == 2 else (0 * outcomes[0], outcomes[0])
        self._count = len(costs)
        self._sides = [(_contrasts(x), max(map(resolution, x))) for x in (costs, effects)]

    def is_difference(self, column: Floats) -> bool:
        return any(
            _fits(sign * column, rows[self._count :], step).any()
            for rows, step in self._sides
            for sign in (1, -1)
        )

    def is_summary(self, column: Floats) -> bool:
        """Say whether a column is the strategies' total or mean, and not one strategy's outcome."""
        by_strategy = (rows[: self._count] for rows, _ in self._sides)
        return any(
            is_summary(column, rows) and not _fits(column, rows, 0).any() for rows in by_strategy
        )

    def is_multiple(self, column: Floats, least: float) -> bool:
        """Say whether `column` is at least `least` times an effect, or an increment of one."""
        effects, step = self._sides[1]
        slopes = _slopes(column, effects)
        fits = _fits(column, slopes[:, None] * effects, abs(slopes) * step)
        return bool((fits & (abs(slopes) >= least)).any())

    def is_net_benefit(self, column: Floats) -> bool:
        """Say whether a column is a net benefit at some WTP, in money or in health."""
        for (unit, unit_step), (priced, step) in itertools.permutations(self._sides):
            for signed in (column, -column):
                price = _slopes(signed + unit, priced)
                spread = np.minimum(price * priced.std(axis=1), unit.std(axis=1))
                fits = _fits(signed, price[:, None] * priced - unit, unit_step + abs(price) * step)
                if (fits & (spread > 0.01 * signed.std())).any():
                    return True
        return False

    def is_ratio(self, column: Floats) -> bool:
        """Say whether a column is an ICER, or a cost for each unit of effect."""
        (costs, cost_step), (effects, step) = self._sides
        slack = np.minimum(cost_step + abs(column) * step + 1e-3 * abs(costs), 0.1 * abs(costs))
        fits = abs(column * effects - costs) <= slack
        varies = effects.std(axis=1) > 1e-9 * abs(effects).max(axis=1)
        return bool((varies & (fits.mean(axis=1) >= 0.8)).any())


def sums_up(row: Floats, draws: Floats, tries: int = 1) -> bool:
    """Say whether a row is the mean or the total of the draws, more nearly than chance allows.

    `draws` has shape (columns, draws). More `tries` need better evidence.
    """
    slack = 0.51 * np.array(list(map(resolution, row[:, None]))) + 1e-6 * draws.std(axis=1)
    if np.allclose(row, draws.sum(axis=1), 1e-4, 0):
        return len(draws.T) > 2 and bool(row.any())
    if not (abs(row - draws.mean(axis=1)) <= slack + 1e-9 * abs(row)).all():
        return False
    # Each column is evidence only by the spread that the earlier ones leave it.
    sample = draws[:, :SAMPLE] - draws[:, :SAMPLE].mean(axis=1, keepdims=True)
    left = abs(np.diag(np.linalg.qr(sample.T, mode="r"))) / np.sqrt(sample.shape[1])
    slack = np.maximum(slack[: len(left)], 1e-300)
    return bool(np.prod(slack / np.maximum(left, slack)) * tries < _RARE)
