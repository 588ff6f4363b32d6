"""Estimate the expected outcomes after any study, by regression on its simulated summaries.

The method is that of Strong, Oakley, Brennan and Breeze (2015). Here each draw is simulated
many times, and the responses are the fitted outcomes, so that neither adds much noise.
"""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from .._arrays import matching, opening
from .._arrays.array import with_gaps
from .._draws.scenario_draws import Draws, refuse_gap
from .._typing import Floats
from .increments import Increments
from .studies import Design

_STUDIES = 1 << 17
_MOST_REPEATS = 256
_PROBE_SIZE, _PROBES, _PROBE_Z = 10, 8, 5


class _Parameters(dict[Any, Any]):
    """The parameters' draws by name, which records the names that a design reads."""

    def __init__(self, draws: Draws, order: Any = slice(None)) -> None:
        super().__init__(dict.fromkeys(draws.names))
        self.draws = draws
        self.read = set[int]()
        self._order = order

    def __getitem__(self, name: Any) -> Any:
        if name not in self:
            known = ", ".join(map(str, self))
            raise _UnknownParameter(f"the design asks for {name!r}, but the parameters are {known}")
        self.read.add(position := self.draws.names.index(name))
        if position in self.draws.gaps:
            refuse_gap(name)
        values = self.draws.parameters[position, self._order]
        labels = self.draws.categories.get(position)
        return values.copy() if labels is None else np.array(labels)[values.astype(np.intp)]

    # Every other way to the values must go through __getitem__ too.
    def __iter__(self) -> Iterator[Any]:
        return iter(self.draws.names)

    def copy(self) -> dict[Any, Any]:
        return {name: self[name] for name in self}

    get, items, values = Mapping.get, Mapping.items, Mapping.values  # type: ignore[assignment]


class _UnknownParameter(KeyError, ValueError):
    __str__ = ValueError.__str__


def _summaries(design: Design, params: _Parameters, n: float, rng: np.random.Generator) -> Floats:
    """Simulate one study for each draw, and return a row for each of its summaries."""
    draws = params.draws
    count = draws.count
    size = int(n) if n == int(n) else n
    result = design(params, size, rng)
    names = ", ".join(repr(draws.names[i]) for i in sorted(params.read)) or "no parameter"
    title = f"the design, which reads {names},"
    returned = opening.array(f"what {title} returns", result)
    summaries: Floats = with_gaps(returned.title, returned.values).astype(np.float64)
    if summaries.shape[:1] != (count,) or summaries.ndim > 2 or not summaries.size:
        raise ValueError(
            f"{title} must return shape ({count},) or ({count}, m), with a row for each draw; "
            f"at n = {size} it returned shape {summaries.shape}"
        )
    rows = returned.labels()
    if matching.are_the_same(range(count), rows) and matching.disagree(range(count), rows):
        raise ValueError(f"{title} returns its rows in another order; keep that of the draws")
    summaries = summaries.reshape(count, -1)
    if not (finite := np.isfinite(summaries)).all():
        row, place = np.argwhere(~finite)[0]
        given = (f"{draws.names[i]} = {params[draws.names[i]][row]}" for i in sorted(params.read))
        raise ValueError(
            f"{title} returned {summaries[row, place]} at n = {size} for row {row} (counting from "
            f"0), where {', '.join(given) or 'nothing was read'}; summaries must be finite"
        )
    return summaries.T


def _keeps_hidden_draws(design: Design, draws: Draws, n: float) -> bool:
    """Say whether a design keeps draws outside `params`, which shuffling `params` reveals."""
    from scipy.stats import rankdata

    rng = np.random.default_rng(0)

    def average() -> Floats:
        shuffled = (_Parameters(draws, rng.permutation(draws.count)) for _ in range(_PROBES))
        total = sum(rankdata(_summaries(design, x, n, rng), axis=1) for x in shuffled)
        return np.asarray(total - _PROBES * (draws.count + 1) / 2)

    try:
        first, second = average(), average()
    except ValueError:
        return True  # the design worked until the rows were shuffled
    scale = np.sqrt(np.mean(first**2, axis=1) * np.mean(second**2, axis=1) * draws.count)
    return bool((np.sum(first * second, axis=1) > _PROBE_Z * scale).any())


def parameters_studied(
    design: Design, draws: Draws, sizes: Floats, given: list[int] | None
) -> list[int]:
    """List the parameters that a design reads, and any that are `given`."""
    params = _Parameters(draws)
    sizes = sizes if sizes.size else np.array([_PROBE_SIZE])
    for n in sizes:
        _summaries(design, params, n, np.random.default_rng(0))
    if given is None and _keeps_hidden_draws(design, draws, sizes.max()):
        raise ValueError(
            "the design's results depend on draws that it does not take from params, and their "
            "value cannot be found. Make all that it observes parameters of the PSA. Then read "
            "them from params, or name them in pars=; and take its random numbers from rng"
        )
    return [*params.read, *(given or ())] or list(range(len(draws.names)))


def evsi(
    designs: list[Design], increments: Increments, fitted: Floats, n: float, *, with_se: bool
) -> tuple[Floats, Floats]:
    from .._regression.regression import Regression

    count = fitted.shape[1]
    params = _Parameters(increments.draws)
    repeats = min(-(-_STUDIES // count), _MOST_REPEATS)
    # Every size has the same random numbers, which smooths the curve.
    generators = map(np.random.default_rng, np.random.SeedSequence(0).spawn(repeats))
    summaries = np.hstack(
        [np.vstack([_summaries(x, params, n, rng) for x in designs]) for rng in generators]
    )
    # Shuffled, because the regression chooses its columns on every so many rows.
    order = np.random.default_rng(0).permutation(count * repeats)
    source = order % count
    regression = Regression(
        list(summaries[:, order]), lambda chunk: fitted[:, source[chunk]], increments.mean
    )
    expected = regression.all_fitted()
    value = increments.gain([expected])
    se = np.zeros(len(increments.wtp))
    if with_se:
        se = _standard_error(increments, expected[:, np.argsort(order)].reshape(-1, repeats, count))
    return value, se


def _standard_error(increments: Increments, expected: Floats) -> Floats:
    """Find the standard error of what the decision rule earns in each draw, over its repeats.

    `expected` has shape (responses, repeats, draws).
    """
    repeats, count = expected.shape[1:]
    se = np.zeros(len(increments.wtp))
    observed = increments.observed()
    for stretch, best in enumerate(increments.best):
        places = np.flatnonzero(increments.stretch == stretch)
        places = places[np.argsort(increments.wtp[places])]
        grid, maps = increments.wtp[places], increments.maps[:, stretch]
        lines, (costs, effects) = maps @ expected.reshape(-1, repeats * count), maps @ observed
        cost, effect = np.zeros((2, count))
        for place, wtp, (study, old, new) in zip(
            places, grid, _switches(lines, grid, best), strict=True
        ):
            draw = study % count
            np.add.at(cost, draw, costs[new, draw] - costs[old, draw])
            np.add.at(effect, draw, effects[new, draw] - effects[old, draw])
            se[place] = (wtp * effect - cost).std(ddof=1) / (repeats * np.sqrt(count))
    return se


def _switches(lines: Floats, grid: Floats, best: int) -> Iterator[tuple[Any, Any, Any]]:
    """Yield, for each WTP of a rising grid, the studies whose winner changes, with old and new.

    A line that wins at both ends of an interval wins throughout, so bisection finds them all.
    """

    def winners(point: int, studies: Any) -> Any:
        return (grid[point] * lines[1][:, studies] - lines[0][:, studies]).argmax(axis=0)

    def within(low: int, high: int, studies: Any, old: Any, new: Any) -> Iterator[Any]:
        studies, old, new = (x[old != new] for x in (studies, old, new))
        if high - low == 1:
            yield studies, old, new
        elif high > low:
            between = winners(middle := (low + high) // 2, studies)
            yield from within(low, middle, studies, old, between)
            yield from within(middle, high, studies, between, new)

    everyone = np.arange(lines[0].shape[1])
    first, last = winners(0, slice(None)), winners(-1, slice(None))
    yield everyone, np.full_like(first, best), first
    yield from within(0, len(grid) - 1, everyone, first, last)
