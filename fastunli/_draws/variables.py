"""Define a decision's variables, and put a user's labelled ones in their order."""

from collections.abc import Collection, Hashable
from typing import NamedTuple

import numpy as np

from .._arrays import matching, rule
from .._arrays.array import Array
from .._arrays.axes import only_counts
from .._arrays.parsing import Names, named
from .._typing import Floats


class Variables(NamedTuple):
    """The names of the variables, which stand in one order: costs, effects, then parameters."""

    strategies: Names
    parameters: Names
    has_costs: bool  # if not, net benefits stand in for the effects
    # Input labels that did not become names. They may still fix an order when models are merged.
    labels: Names = ()

    @property
    def outcomes(self) -> int:
        return len(self.strategies) * (2 if self.has_costs else 1)

    def split(self, values: Floats) -> tuple[Floats, Floats]:
        """Take the costs and the effects from an array with the variables along its last axis."""
        count = len(self.strategies)
        end = self.outcomes
        effects = values[..., end - count : end]
        costs = values[..., :count] if self.has_costs else np.broadcast_to(0.0, effects.shape)
        return costs, effects

    def with_strategies(self, chosen: list[int]) -> tuple["Variables", list[int]]:
        """Keep the strategies at these positions. Return the variables' old positions too."""
        starts = range(0, self.outcomes, len(self.strategies))
        rows = [start + i for start in starts for i in chosen]
        rows += range(self.outcomes, self.outcomes + len(self.parameters))
        return self._replace(strategies=tuple(self.strategies[i] for i in chosen), labels=()), rows

    def over_first(self) -> Floats:
        """Make the matrix that takes the outcomes to their increments over the first strategy's."""
        eye = np.eye(len(self.strategies))
        return np.asarray(np.kron(np.eye(1 + self.has_costs), eye[1:] - eye[0]), float)

    def at(self, wtp: float) -> str:
        """Name a WTP value in a message. Net benefits have none."""
        return f" at a WTP of {wtp:,.10g}" if self.has_costs else ""

    def __str__(self) -> str:
        kind = "costs and effects" if self.has_costs else "net benefits"
        return (
            f"{kind} of {', '.join(map(str, self.strategies))}; {len(self.parameters)} parameters"
        )


def variable_order(
    mean: Array,
    cov: Array,
    strategies: Collection[Hashable] | None,
    parameters: Names,
    count: int,
) -> tuple[Collection[Hashable] | None, matching.Places, Names]:
    """Find the order that puts a labelled mean and covariance as costs, effects, parameters.

    Return the names of the `count` strategies, if given; the order; and any labels that no names
    replace.
    """
    order = np.arange(mean.values.shape[-1])
    sides = [("mean", mean.axes[-1].labels), *(("cov", axis.labels) for axis in cov.axes[-2:])]
    explicit = {name: x for name, x in sides if x is not None and not only_counts(x)}
    if not explicit:
        return strategies, order, ()
    source, labels = next(iter(explicit.items()))
    # Labels that name parameters go last. The names must then suit what stands there.
    folded = set(map(matching.folded, parameters))
    order = np.argsort([matching.folded(x) in folded for x in labels], kind="stable")
    last = order[len(order) - len(parameters) :]  # a view
    tail = {source: matching.taken(labels, last)}
    last[:] = last[rule.renamed("parameters", parameters, None, tail)[source]]

    outcomes = order[: len(order) - len(parameters)].reshape(-1, count)  # a view
    titles = ["the costs", "the effects"] if len(outcomes) == 2 else [source]
    given = {title: matching.taken(labels, x) for title, x in zip(titles, outcomes, strict=True)}
    if strategies is None:
        orders = rule.align_outcomes(given)
    else:
        strategies, orders = named("strategies", strategies, count, given)
    for title, places in zip(titles, outcomes, strict=True):
        places[:] = places[orders[title]]
    for name in {"mean", "cov"} - explicit.keys():
        rule.admit_unlabelled("variable", name, {"the names given": None, source: order})
    return strategies, order, tuple(matching.taken(labels, order)) if strategies is None else ()
