"""Find parameters that repeat together, as after calibration, in a chain, or in replicates.

The value of one such parameter then reveals the others, but only because the sets are few. A real
study of that parameter would not, so a regression must count each set once.
"""

from collections.abc import Collection, Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._typing import Floats
from .limits import FEW_CATEGORIES, most_categories

Rows = NDArray[np.intp]

_SAMPLE = 1 << 16
_PAIRS = 512
_MOST_DISTINCT = 0.9
_PROBES = np.arange(1, 13) * 0.618034 % 1  # shares of the rows, in no rhythm with any pattern


class Block(NamedTuple):
    """Parameters that repeat together, and the distinct sets of values that they take."""

    members: frozenset[int]
    indexes: frozenset[int]  # members that only number the sets
    sets: Rows  # the set of each draw
    first: Rows  # a draw of each set
    sizes: Rows

    def is_constant(self, values: Floats) -> bool:
        """Say whether `values` are constant within each set, up to rounding."""
        return bool(abs(values - values[self.first][self.sets]).max() <= 1e-12 * abs(values).max())

    def means(self, rows: Floats) -> Floats:
        return np.array([np.bincount(self.sets, row) for row in rows]) / self.sizes


def _thinned(rows: Rows) -> Rows:
    return rows[:: -(-len(rows) // _PAIRS)]


def _companions(parameters: Floats, i: int) -> list[int] | None:
    """List the parameters that repeat when parameter i does, yet are no smooth function of it.

    Return None if the ties come from rounding. With no other parameter to go by, values on a
    regular grid count as rounded.
    """
    ranked = np.sort(parameters[i])
    tied = ranked[1:] == ranked[:-1]
    if not FEW_CATEGORIES < len(ranked) - tied.sum() <= _MOST_DISTINCT * len(ranked):
        return None
    # Shuffled, so that the pairs of tied rows owe nothing to the order of the draws.
    rng = np.random.default_rng(0)
    order = rng.permutation(len(ranked))
    order = order[np.argsort(parameters[i, order], kind="stable")]

    def share_equal(first: Rows, second: Rows) -> Floats:
        return np.asarray(np.mean(parameters[:, first] == parameters[:, second], axis=1))

    ties, steps = (_thinned(np.flatnonzero(x)) for x in (tied, ~tied))
    together = share_equal(order[ties], order[ties + 1])
    anyhow = share_equal(*rng.integers(len(order), size=(2, _PAIRS)))
    by_chance = np.maximum(anyhow, share_equal(order[steps], order[steps + 1]))
    moves = np.sign(np.diff(parameters[:, order[np.flatnonzero(~tied)[:_PAIRS]]]))
    zigzags = np.mean(moves[:, 1:] * moves[:, :-1] < 0, axis=1) > 0.2
    found = np.flatnonzero(zigzags & (together > 0.1 + 2 * by_chance)).tolist()
    is_alone = (together == 1).all() and not _is_whole(ranked) and not _is_on_grid(ranked)
    return found if found or is_alone else None


def _is_whole(values: Floats) -> bool:
    return bool((values == values.round()).all())


def _is_on_grid(values: Floats) -> bool:
    """Say whether most gaps between distinct values are equal to some other gap."""
    gaps = np.sort(np.diff(np.unique(values)))
    return bool(len(gaps) > 1 and np.mean(np.diff(gaps) <= 1e-7 * gaps[1:]) >= 0.5)


def _block(parameters: Floats, seeds: list[int], categories: Collection[int]) -> Block:
    sets = np.zeros(parameters.shape[1], np.intp)
    for i in seeds:
        codes = np.unique(parameters[i], return_inverse=True)[1]
        _, first, sets = np.unique(sets * len(sets) + codes, return_index=True, return_inverse=True)
    each = parameters[:, first]
    members = [i for i, x in enumerate(parameters) if np.ptp(x) and (x == each[i, sets]).all()]

    def is_index(i: int) -> bool:
        count = len(np.unique(each[i]))
        if i in categories:
            return count > most_categories(len(first))
        return count == len(first) and _is_whole(each[i]) and _is_on_grid(each[i])

    indexes = frozenset(filter(is_index, members))
    return Block(frozenset(members), indexes, sets, first, np.bincount(sets))


def are_common(rows: Floats) -> NDArray[np.bool_]:
    """Say quickly whether many values of each row repeat. If half do, 1 in 4,000 is missed."""
    probes = rows[..., (_PROBES * rows.shape[-1]).astype(np.intp)]
    ties = sum(np.count_nonzero(rows == probes[..., [i]], axis=-1) for i in range(len(_PROBES)))
    return np.asarray(ties > len(_PROBES))


def _companions_in_sample(parameters: Floats, i: int) -> list[int] | None:
    """Call `_companions` on the first rows, then on the lowest, as a set's rows may lie apart."""
    found = _companions(parameters[:, :_SAMPLE], i)
    values = parameters[i]
    if found is None and len(values) > _SAMPLE and are_common(values):
        lowest = np.argpartition(values, _SAMPLE)[:_SAMPLE]
        return _companions(parameters[:, lowest], i)
    return found


def blocks(parameters: Floats, categories: Collection[int]) -> Iterator[Block]:
    seen = set(categories)
    for i in range(len(parameters)):
        if i not in seen and (companions := _companions_in_sample(parameters, i)) is not None:
            block = _block(parameters, [i, *companions], categories)
            seen |= block.members
            if len(block.first) <= _MOST_DISTINCT * len(block.sets):
                yield block
