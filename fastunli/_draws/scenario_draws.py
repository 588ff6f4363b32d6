"""Hold one scenario's draws for the estimators, and cache how its rows depend on each other."""

from collections.abc import Hashable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NoReturn

import numpy as np

from .._arrays.parsing import Names
from .._regression import repeats
from .._typing import Floats
from . import serial
from .categories import refuse_misspelling


def refuse_gap(name: Hashable) -> NoReturn:
    raise ValueError(
        f"the parameter {name!r} is missing in some draws, so research that needs it cannot be "
        "valued; fill its gaps, or leave it out"
    )


@dataclass(frozen=True, eq=False)
class Draws:
    """One scenario's draws, with a row for each cost, each effect and each parameter."""

    outcomes: Floats
    mean: Floats  # of the outcomes
    strategies: int
    parameters: Floats
    names: Names
    categories: dict[int, Names]  # the labels that these parameters' codes stand for
    gaps: frozenset[int] = frozenset()  # parameters with missing values, whose rows are all zero
    remembered: dict[Any, Any] = field(default_factory=dict)  # a cache of regressions

    @property
    def count(self) -> int:
        return int(self.outcomes.shape[1])

    def require_whole(self, group: Iterable[int]) -> None:
        """Refuse to study a parameter that has a gap, or a category that is spelt in two ways."""
        for i in group:
            if i in self.gaps:
                refuse_gap(self.names[i])
            if i in self.categories:
                title = f"the parameter {self.names[i]!r}"
                refuse_misspelling(title, self.categories[i], self.parameters[i])

    def with_outcomes(self, outcomes: Floats, mean: Floats) -> "Draws":
        """Make another scenario with the same parameters, reusing their repeated blocks."""
        other = replace(self, outcomes=outcomes, mean=mean, remembered={})
        vars(other)["blocks"] = self.blocks
        return other

    @cached_property
    def blocks(self) -> list[repeats.Block]:
        """The groups of parameters whose values recur together, with the fewest distinct first."""
        found = repeats.blocks(self.parameters, self.categories)
        return sorted(found, key=lambda block: len(block.first))

    @cached_property
    def samples(self) -> list[repeats.Block]:
        """The `blocks` with no categorical parameter, which resample a finite set of draws."""
        return [x for x in self.blocks if x.indexes.isdisjoint(self.categories)]

    @property
    def caveat(self) -> str:
        """The text of the warning that rows are serially dependent; empty if they are not."""
        return serial.caveat(self.count, self.inflation) if self.inflation > 1 else ""

    @cached_property
    def inflation(self) -> float:
        """The number of rows that are worth one independent draw, under serial dependence.

        Rows that merely repeat one parameter set in a run give 1.
        """
        starts: Any = range(self.count)
        if self.samples:
            starts = np.flatnonzero(np.diff(self.samples[0].sets, prepend=-1))
        if len(starts) < serial.LEAST_ROWS:
            return 1
        runs = serial.sample_runs(len(starts))
        rows = runs if isinstance(starts, range) else starts[runs]
        series = self.outcomes.take(rows, axis=1).reshape(-1, self.strategies, *runs.shape)
        increments = series[:, 1:] - series[:, :1]
        # An increment that is constant holds only the rounding errors of its two outcomes.
        varies = np.ptp(increments, axis=(2, 3)) > 1e-12 * abs(series[:, 1:, 0]).max(axis=2)
        series = np.concatenate([*series, increments[varies]])
        found = serial.dependence(series, lambda: self.parameters.take(rows, axis=1))
        if found == 1 or serial.were_sorted(series, self.parameters.take(rows, axis=1)):
            return 1
        return found * self.count / len(starts)

    def long_run_covariances(self, centred: Floats) -> Iterator[Floats]:
        """Estimate N times the covariance of the series' means, for each kind of dependence."""
        for block in self.samples:  # in which each set of parameters counts once
            totals = block.means(centred) * block.sizes
            sets = len(block.first)
            yield totals @ totals.T * sets / (sets - 1) / self.count
        if self.inflation > 1:
            yield serial.long_run_covariance(centred, self.inflation)
