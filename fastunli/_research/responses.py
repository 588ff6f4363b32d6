"""Choose what a regression is asked to predict: few series, which give every increment needed.

A pair of strategies has its effect, and the part of its cost that is uncorrelated with that. Costs
that follow effects cancel in the net benefit, and the errors of separate fits would not.

Scenarios that share their parameters often add little to that: a price adds one direction, the
amount bought. They then share an uncorrelated basis of all their increments, and so one fit.
"""

from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._draws.scenario_draws import Draws
from .._typing import Floats

Pairs = tuple[tuple[int, int], ...]

_SAMPLE = 1 << 15
# With more directions for a pair, each would be too faint a mixture to be fitted well.
_MOST_DIRECTIONS = 6
# What is left out of a scenario's increments, in standard errors of their mean.
_LEFT_OUT = 0.02
_MOST_BASIS, _MOST_MIXTURES, _MOST_SCENARIOS = 1 << 25, 1 << 21, 512  # the first two, in numbers


class Responses(NamedTuple):
    """The series to regress, of which the increments of several scenarios are linear mixtures."""

    draws: Draws  # of the first scenario; all share its parameters
    pairs: Pairs
    observed: Callable[[slice], Floats]  # gives a row for each response, on some of the draws
    mean: Floats
    mixtures: Floats  # to the costs and the effects, with shape (2, scenarios, pairs, responses)
    remembered: dict[Any, Any]  # a cache of regressions


def pairs_with(best: NDArray[np.intp], count: int) -> Pairs:
    """List the pairs of strategies that include a strategy in `best`."""
    found = {
        (min(i, j), max(i, j)) for i in np.unique(best).tolist() for j in range(count) if i != j
    }
    return tuple(sorted(found))


def _increments(outcomes: Floats, pairs: Pairs, strategies: int) -> Floats:
    """Subtract within each pair. The result has shape (2 or 1, pairs, draws), with effects last."""
    first, second = np.array(pairs, np.intp).reshape(-1, 2).T
    by_kind = outcomes.reshape(-1, strategies, outcomes.shape[-1])
    return np.asarray(by_kind[:, second] - by_kind[:, first])


def _sizes(outcomes: Floats, pairs: Pairs, strategies: int) -> Floats:
    """Return the magnitude of the outcomes behind each increment, which sets its rounding."""
    sizes = abs(outcomes).max(axis=1).reshape(-1, strategies)
    return np.asarray(sizes[:, [second for _, second in pairs]])


def _prices(centred: Floats, sizes: Floats) -> Floats:
    """Regress each pair's incremental cost on its incremental effect, and return the slopes."""
    costs, effects = centred[0], centred[-1]
    variance = np.mean(effects**2, axis=1)
    variance[variance <= (1e-9 * sizes[-1]) ** 2] = np.inf
    return np.asarray(np.mean(costs * effects, axis=1) / variance)[:, None]


def alone(draws: Draws, pairs: Pairs) -> Responses:
    """Make the responses of a single scenario, which are computed a chunk at a time."""
    sample = draws.outcomes[:, :: -(-draws.count // _SAMPLE)]
    increments = _increments(sample, pairs, draws.strategies)
    centred = increments - increments.mean(axis=2, keepdims=True)
    eye = np.eye(len(pairs))
    has_costs = len(increments) == 2
    prices = _prices(centred, _sizes(sample, pairs, draws.strategies))

    def responses(outcomes: Floats) -> Floats:
        rows = _increments(outcomes, pairs, draws.strategies)
        if has_costs:
            rows[0] -= prices * rows[1]
        return rows.reshape(-1, rows.shape[-1])

    mixtures = np.block([[eye, eye * prices], [0 * eye, eye]]) if has_costs else np.r_[0 * eye, eye]
    return Responses(
        draws,
        pairs,
        lambda chunk: responses(draws.outcomes[:, chunk]),
        responses(draws.mean[:, None])[:, 0],
        mixtures.reshape(2, 1, len(pairs), mixtures.shape[1]),
        draws.remembered,
    )


class _Span:
    """An orthonormal basis for each pair, which grows by Gram and Schmidt's method.

    Each increment is judged relative to its spread, so that no scenario swamps another.
    """

    def __init__(self, first: Draws, pairs: Pairs) -> None:
        self._first, self._pairs = first, pairs
        self._basis = np.zeros((len(pairs), _MOST_DIRECTIONS, first.count))
        self._used = np.zeros(len(pairs), np.intp)
        self._members: list[tuple[Floats, Floats]] = []  # each scenario's means and coordinates

    def admit(self, draws: Draws) -> bool:
        """Extend the basis to span one more scenario; or return False if it would be too large."""
        means = _increments(draws.mean[:, None], self._pairs, draws.strategies)
        rows = _increments(draws.outcomes, self._pairs, draws.strategies) - means
        sizes = _sizes(draws.outcomes[:, :64], self._pairs, draws.strategies)
        prices = _prices(rows, sizes) if len(rows) == 2 else 0
        rows[:-1] -= prices * rows[-1]
        used = self._used.copy()
        coordinates = np.zeros((2, len(self._pairs), _MOST_DIRECTIONS))
        for row, size, weights in zip(rows[::-1], sizes[::-1], coordinates[::-1], strict=False):
            basis = self._basis[:, : used.max()]
            weights[:, : used.max()] = (basis @ row[..., None])[..., 0] / draws.count
            variance = np.einsum("ij,ij->i", row, row) / draws.count
            allowed = variance * _LEFT_OUT**2 / draws.count + (1e-12 * size) ** 2
            for pair in np.flatnonzero(variance - np.sum(weights**2, axis=1) > allowed):
                if used[pair] == _MOST_DIRECTIONS:
                    return False
                rest = row[pair] - weights[pair] @ self._basis[pair]
                weights[pair, used[pair]] = spread = np.sqrt(np.mean(rest**2))
                self._basis[pair, used[pair]] = rest / spread
                used[pair] += 1
        coordinates[0] += prices * coordinates[1]
        self._used = used
        self._members.append((np.r_[0 * means[: 2 - len(means)], means][..., 0], coordinates))
        return True

    def shared(self) -> Responses | None:
        """Return the basis and a constant as responses; or None, if sharing would save nothing."""
        if len(self._members) < max(self._used.max(), 2):
            return None
        owners, places = np.nonzero(np.arange(_MOST_DIRECTIONS) < self._used[:, None])
        rows = np.vstack([self._basis[owners, places], np.ones(self._first.count)])
        means, coordinates = (np.stack(x, 1) for x in zip(*self._members, strict=True))
        mixtures = np.zeros((*means.shape, len(rows)))
        mixtures[..., owners, np.arange(len(owners))] = coordinates[..., owners, places]
        mixtures[..., -1] = means
        mean = np.append(np.zeros(len(owners)), 1)
        return Responses(self._first, self._pairs, lambda x: rows[:, x], mean, mixtures, {})


def batches(
    scenarios: Iterable[tuple[int, Draws]], pairs: Pairs
) -> Iterator[tuple[list[int], Responses | None]]:
    """Split scenarios that have the same parameters into batches that one regression can serve.

    Yield each batch's flat indices and its `Responses`. A scenario that shares no fit has None.
    """
    most = min(_MOST_MIXTURES // (_MOST_DIRECTIONS * len(pairs) ** 2 + 1), _MOST_SCENARIOS)
    span = None
    flat_indices = list[int]()

    def closed() -> Iterator[tuple[list[int], Responses | None]]:
        shared = span.shared() if span else None
        yield from [(flat_indices, shared)] if shared else (([x], None) for x in flat_indices)

    for flat_index, draws in scenarios:
        if not (most > 1 and 0 < len(pairs) * _MOST_DIRECTIONS * draws.count <= _MOST_BASIS):
            yield [flat_index], None
        elif span and len(flat_indices) < most and span.admit(draws):
            flat_indices.append(flat_index)
        else:
            yield from closed()
            span = _Span(draws, pairs)
            flat_indices = [flat_index]
            span.admit(draws)
    yield from closed()
