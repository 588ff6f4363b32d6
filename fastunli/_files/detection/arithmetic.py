"""Find what a table's numbers give away: which rows and columns were computed from the others."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..._typing import Floats

# With fewer draws than this, numbers agree by chance.
LEAST_DRAWS = 8
SAMPLE = 200
_RARE = 1e-4
_LEAST_WTP = 100
_PERCENTILES = (0, 1, 2.5, 5, 10, 25, 50, 75, 90, 95, 97.5, 99, 100)


def resolution(values: Floats) -> float:
    """Find the last decimal place that these numbers were rounded to, or about 0."""
    for places in range(10):
        scaled = values[:SAMPLE] * 10.0**places
        if (abs(scaled - scaled.round()) <= 1e-7 + 1e-14 * abs(scaled)).all():
            return float(10.0**-places)
    return 0.0


def size(values: Floats) -> float:
    return float(np.sqrt(np.mean(np.square(values))))


def is_difference(column: Floats, first: Floats, second: Floats) -> bool:
    """Say whether a column is first - second, to within the rounding of all three."""
    column, first, second = column[:SAMPLE], first[:SAMPLE], second[:SAMPLE]
    miss = abs(column - (first - second))
    if miss[0] > 1.5 + 1e-4 * (abs(first[0]) + abs(second[0])):
        return False
    slack = 0.51 * sum(map(resolution, (column, first, second))) + 1e-5 * (abs(first) + abs(second))
    return bool((miss <= slack).all() and miss.mean() <= 0.2 * column.std() + 1e-9 * size(first))


def _summaries(rows: Floats) -> Floats:
    """Compute each draw's total, mean, largest and smallest, over the strategies in the rows."""
    return np.array(
        [summary(rows[:, :SAMPLE], axis=0) for summary in (np.sum, np.mean, np.max, np.min)]
    )


def is_summary(column: Floats, rows: Floats) -> bool:
    """Say whether it is one of their `_summaries`, to within rounding."""
    slack = 0.51 * len(rows) * max(map(resolution, (column, *rows))) + 1e-5 * abs(column[:SAMPLE])
    matches = (abs(_summaries(rows) - column[:SAMPLE]) <= slack).all(axis=1)
    return bool(matches.any() and slack.max() < 0.2 * column.std())


def _contrasts(rows: Floats) -> Floats:
    """Return each strategy's own values, then the difference of each pair."""
    pairs = [a - b for a, b in itertools.combinations(rows[:, :SAMPLE], 2)]
    return np.array([*rows[:, :SAMPLE], *pairs])


class Outcomes:
    """Costs and effects with a row for each strategy, from which a column may be computed."""

    def __init__(self, costs: Floats, effects: Floats) -> None:
        self._count, self._costs, self._effects = len(costs), _contrasts(costs), _contrasts(effects)
        self._steps = [max(map(resolution, rows)) for rows in (costs, effects)]

    def _misses(self, column: Floats, expected: Floats, rounding: Floats | float) -> Floats:
        """Score each row of `expected`. The score is below 1 where that row is the column."""
        slack = np.minimum(rounding + resolution(column) + 1e-4 * column.std(), 0.1 * column.std())
        return np.asarray(np.sqrt(np.mean((column - expected) ** 2, axis=1)) / slack)

    def is_difference(self, column: Floats) -> bool:
        return any(
            (self._misses(sign * column[:SAMPLE], rows[self._count :], step) < 1).any()
            for rows, step in zip((self._costs, self._effects), self._steps, strict=True)
            for sign in (1, -1)
        )

    def is_summary(self, column: Floats) -> bool:
        """Say whether it is their total or the like, and not just one strategy's own outcome."""
        own = (rows[: self._count] for rows in (self._costs, self._effects))
        return any(
            is_summary(column[:SAMPLE], rows)
            and not (self._misses(column[:SAMPLE], rows, 0) < 1).any()
            for rows in own
        )

    def is_valued_effect(self, column: Floats) -> bool:
        """Say whether it is a WTP times a strategy's effect, or times one's over another's."""
        own, effects = column[:SAMPLE], self._effects
        prices = effects @ own / np.maximum(np.sum(effects**2, axis=1), 1e-300)
        misses = self._misses(own, prices[:, None] * effects, abs(prices) * self._steps[1])
        return bool(((abs(prices) >= _LEAST_WTP) & (misses < 1)).any())

    def is_net_benefit(self, column: Floats) -> bool:
        """Say whether it is a net benefit at some WTP: in money or health, alone or relative."""
        sides: Any = (
            (self._costs, self._effects, *self._steps),
            (self._effects, self._costs, *self._steps[::-1]),
        )
        for (unit, priced, unit_step, priced_step), sign in itertools.product(sides, (1, -1)):
            own = sign * column[:SAMPLE]
            price = np.sum((own + unit) * priced, axis=1) / np.maximum(
                np.sum(priced**2, axis=1), 1e-300
            )
            matters = price * priced.std(axis=1) > 0.01 * own.std()
            matters &= unit.std(axis=1) > 0.01 * own.std()
            misses = self._misses(
                own, price[:, None] * priced - unit, unit_step + abs(price) * priced_step
            )
            if (matters & (misses < 1)).any():
                return True
        return False

    def is_ratio(self, column: Floats) -> bool:
        """Say whether a column is an ICER, or a cost for each unit of effect."""
        own = column[:SAMPLE]
        slack = self._steps[0] + abs(own) * self._steps[1] + 1e-3 * abs(self._costs)
        fits = abs(own * self._effects - self._costs) <= np.minimum(slack, 0.1 * abs(self._costs))
        varies = self._effects.std(axis=1) > 1e-9 * abs(self._effects).max(axis=1)
        return bool((varies & (fits.mean(axis=1) >= 0.8)).any())


def _chance_of_matching(row: Floats, statistic: Floats, draws: Floats) -> float:
    """Find how likely a draw was to match a statistic as well as this row; 1 if it does not."""
    spread = draws.std(axis=1)
    slack = 0.51 * np.array([resolution(x) for x in row[:, None]]) + 1e-6 * spread
    if (abs(row - statistic) > slack + 1e-9 * abs(statistic)).any():
        return 1.0
    # Each column is evidence only by the spread that the earlier ones leave it.
    sample = draws[:, :SAMPLE] - draws[:, :SAMPLE].mean(axis=1, keepdims=True)
    left = abs(np.diag(np.linalg.qr(sample.T, mode="r"))) / np.sqrt(sample.shape[1])
    slack = np.maximum(slack[: len(left)], 1e-300)
    return float(np.prod(slack / np.maximum(left, slack)))


def is_mean(row: Floats, draws: Floats, tries: int = 1) -> bool:
    """Say whether a row is the mean of the draws.

    `draws` has a row for each of the row's columns. More `tries` need better evidence.
    """
    return _chance_of_matching(row, draws.mean(axis=1), draws) * tries < _RARE


def is_statistic(row: Floats, draws: Floats) -> bool:
    """Say whether a row is the draws' mean, total, spread or some percentile."""
    spread, count = draws.std(axis=1), draws.shape[1]
    deviation = draws.std(axis=1, ddof=1)
    known: Sequence[Floats] = [
        *(draws.mean(axis=1), draws.sum(axis=1), spread, spread**2),
        *(deviation, deviation**2, deviation / np.sqrt(count)),
        *np.percentile(draws, _PERCENTILES, axis=1),
        *np.percentile(draws, _PERCENTILES, axis=1, method="weibull"),
    ]
    return any(_chance_of_matching(row, each, draws) < _RARE for each in known)
