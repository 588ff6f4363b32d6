"""Refuse misused seeds: runs that are copies, and runs whose noise repeats in every draw."""

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._draws import covariances, moments, serial
from .._draws.parse_draws import GivenDraws
from .._draws.serial import REFUSAL_Z
from .._typing import Floats
from .noise import Analysis, Runs

_LEAST_DRAWS, _COMPARED = 10, 64
_MOST_UNEXPLAINED, _SELDOM = 0.05, 1e-3
# After sorting R runs, their ranks leave at least about 0.7 / R of the variance unexplained.
_LEFT_BY_NO_SORT = 0.3

_COPIES = (
    "some runs of each draw are exact copies of others, as if the seed was reset for each. Copies "
    "show no noise, so it cannot be removed. Give each run of each draw its own seed. If the model "
    "has no noise, make a PSA of one run of each draw"
)
_SHARED = (
    "the runs differ in the same way in every draw, as if run r always had the seed r. The chance "
    "errors of those few cohorts then shift all the draws alike, and cannot be removed. Give each "
    "run of each draw its own seed. If the runs are scenarios or subgroups, make a sweep of them"
)
_SWAPPED = (
    "there are only {:,} draws, of up to {:,} runs, and the runs differ in the same way in every "
    "draw. The draws and the runs seem to be swapped: the outcomes need the shape (draws, "
    "replicates, strategies), or else `draw` must number the parameter sets. If they are not "
    "swapped, give each run of each draw its own seed"
)


def refuse_misuse(given: GivenDraws, runs: Runs, analysis: Analysis, inputs: Sequence[Any]) -> None:
    """Refuse any scenario with misused seeds. `inputs` has a row of parameters for each draw."""
    draws = len(runs.sizes)
    most = int(runs.sizes.max())
    scenarios = given.scenarios
    over_first = given.variables.over_first()
    unexplained = _left_by_run_numbers(runs, analysis, over_first)

    def of_scenario(blocks: Sequence[Any], index: tuple[int, ...]) -> list[Any]:
        return [np.broadcast_to(x, scenarios.shape + x.shape[-2:])[index] for x in blocks]

    @functools.cache
    def has_run_numbers() -> bool:
        """Say whether the order of a draw's rows can be trusted to give the run numbers."""
        outcomes = [block for table in given.tables[:-1] for block in table.blocks]
        each = (np.hstack(of_scenario(outcomes, x)) for x in np.ndindex(scenarios.shape))
        return runs.are_numbered or not any(_may_be_sorted(runs, x) for x in each)

    for index in np.ndindex(scenarios.shape):
        where = f"in {scenarios.name_at(index)}: " * bool(index)
        marks = analysis.marks[index]
        if _repeat_throughout(runs, marks) or (_repeat_in_place(runs, marks) and has_run_numbers()):
            blocks = map(np.nan_to_num, of_scenario([*analysis.means, *inputs], index))
            if not _is_explained(moments.moments_of(list(blocks)).cov, draws, over_first):
                raise ValueError(where + _COPIES)
        left = unexplained[index]
        if left < _LEFT_BY_NO_SORT / most or (left < 1 and has_run_numbers()):
            raise ValueError(where + (_SWAPPED.format(draws, most) if most > draws else _SHARED))


def _may_be_sorted(runs: Runs, outcomes: Floats) -> bool:
    """Say whether the order of a draw's rows may come from their outcomes, and not from a loop."""
    assert runs.order is not None
    is_later = runs.numbers[1:] > 0
    # A loop over draws keeps each one's rows together. A loop over runs starts with all the draws.
    are_together = np.mean(np.diff(runs.order)[is_later] == 1) > 0.9
    come_in_turns = np.mean(runs.order[runs.starts] < len(runs.sizes)) > 0.9
    if not (are_together or come_in_turns):
        return True
    return serial.rising_share(np.diff(outcomes[runs.order], axis=0)[is_later].T) > 0


def _left_by_run_numbers(runs: Runs, analysis: Analysis, over_first: Floats) -> Floats:
    """Find the least share of an increment's noise that the run's number leaves unexplained.

    The share is 1 unless the number's effect passes the F test of a two-way analysis of variance.
    """
    counts = np.bincount(runs.numbers[runs.sizes.repeat(runs.sizes) > 1])
    spare, above = len(runs.numbers) - len(runs.sizes), np.count_nonzero(counts) - 1
    if (below := spare - above) < _LEAST_DRAWS or not above:
        return np.ones(analysis.marks.shape[:-1])
    totals = analysis.by_number[..., : len(counts), :] @ over_first.T
    between = np.sum(totals**2 / np.maximum(counts, 1)[:, None], axis=-2)
    whole = spare * covariances.of_increments(analysis.within, over_first)
    # Strategies that share all their noise leave only its rounding in their increments.
    is_real = whole > spare * covariances.rounding_of_increments(analysis.within, over_first)
    rest = np.maximum(whole - between, 1e-12 * whole) + ~is_real
    # Paulson's approximation makes the cube root of F normal.
    root = np.cbrt(between / above / (rest / below))
    a = 2 / (9 * above)
    b = 2 / (9 * below)
    scores = ((1 - b) * root - (1 - a)) / np.sqrt(a + b * root**2)
    shares = np.divide(rest, whole, np.ones_like(rest), where=is_real & (scores > REFUSAL_Z))
    return np.asarray(shares.min(axis=-1, initial=1))


def _repeat_throughout(runs: Runs, marks: Floats) -> bool:
    """Say whether the counts of identical runs share a factor, as in a file that was read twice.

    `marks` has a number for each run, which is equal for runs with equal outcomes.
    """
    if np.count_nonzero(runs.sizes > 1) < _LEAST_DRAWS:
        return False
    return bool(np.gcd.reduce(np.unique(marks, return_counts=True)[1]) > 1)


def _repeat_in_place(runs: Runs, marks: Floats) -> bool:
    """Say whether two run numbers have equal outcomes in every draw, beyond chance ties."""
    if np.count_nonzero(runs.sizes > 1) < _LEAST_DRAWS:
        return False
    longest = np.argsort(-runs.sizes, kind="stable")[:_COMPARED]
    starts = runs.starts
    longest = longest[runs.sizes[longest] >= runs.sizes[longest[_LEAST_DRAWS - 1]]]
    sample = marks[starts[longest, None] + np.arange(runs.sizes[longest[-1]])]
    if np.diff(np.sort(sample)).all():
        return False
    distinct, kinds = np.unique(sample, axis=1, return_inverse=True)
    # A draw with u distinct values among R runs ties a pair with a chance of at most 1 - (u-1)/R.
    count = distinct.shape[1]
    by_chance = count**2 * np.prod(1 - np.count_nonzero(np.diff(np.sort(distinct)), axis=1) / count)
    pair = np.flatnonzero(kinds.ravel() == np.bincount(kinds.ravel()).argmax())[:2]
    if len(pair) < 2 or (count > 1 and by_chance >= _SELDOM):
        return False
    both = starts[runs.sizes > pair[1]]
    return bool((marks[both + pair[0]] == marks[both + pair[1]]).all())


def _is_explained(cov: Floats, draws: int, over_first: Floats) -> bool:
    """Say whether the parameters show that there is next to no noise to remove."""
    size = over_first.shape[1]
    whole = rest = cov[:size, :size]
    if size < len(cov) < draws:
        rest = covariances.unexplained(cov, size, draws)
    left, total = (covariances.of_increments(x, over_first) for x in (rest, whole))
    return bool((left <= _MOST_UNEXPLAINED * total).all())
