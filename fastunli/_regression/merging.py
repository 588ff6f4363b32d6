"""Regress on parameters that repeat in sets, so that each set counts once, however many its rows.

This is the split into strata that is usual for clustered data (Mundlak, 1978). What is constant
within a set is fitted to the sets' means, and what varies within the sets is fitted to the
deviations from those means.
"""

from collections.abc import Callable, Collection, Iterator, Sequence
from typing import Any

import numpy as np

from .._typing import Floats
from . import limits
from .regression import Regression
from .repeats import Block


class _Merged(Regression):
    """A regression that is fitted to the sets' means, and read at every draw."""

    def __init__(
        self,
        block: Block,
        parameters: Sequence[Floats],
        means: Floats,
        mean: Floats,
        categories: Collection[int],
        steps: bool,
    ) -> None:
        each = [x[block.first] for x in parameters]
        super().__init__(each, lambda x: means[:, x], means.mean(axis=1), categories, steps=steps)
        self._block, self._overall = block, mean

    def at(self, rows: Any) -> tuple[Floats, Floats, Floats]:
        return self.all_fitted()[:, rows], *super().at(self._block.sets[rows])[1:]

    def fitted(self, shares: Floats | None = None) -> Iterator[tuple[slice, Floats]]:
        sets, sizes = self._block.sets, self._block.sizes
        values = np.hstack([values for _, values in super().fitted(shares)])
        values += (self._overall - values @ sizes / len(sets))[:, None]
        for chunk in limits.chunks(len(sets), len(values) + 1):
            yield chunk, values[:, sets[chunk]]


def regression_over_sets(
    block: Block,
    parameters: Sequence[Floats],
    responses: Callable[[slice], Floats],
    mean: Floats,
    categories: Collection[int],
    *,
    whole: bool,
    steps: bool,
) -> Regression:
    """Fit the responses, allowing for a block of parameters that repeat.

    `whole` says that all of the block's parameters are among these.
    """
    inside = [i for i, x in enumerate(parameters) if block.is_constant(x)]
    mixed = len(inside) < len(parameters)
    if not inside or (mixed and whole):
        return Regression(parameters, responses, mean, categories, measured=inside, steps=steps)
    observed = responses(slice(None))
    means, own = block.means(observed), [k for k, i in enumerate(inside) if i in categories]
    between = _Merged(block, [parameters[i] for i in inside], means, mean, own, steps)
    if not mixed:
        return between

    # Trade the mean of a row's fellows for the fit. That removes the noise which they share,
    # and leaves the row's own part whole.
    sizes = block.sizes[block.sets]
    own_part = (observed - means[:, block.sets]) * (sizes / np.maximum(sizes - 1, 1))
    cleaned = np.where(sizes > 1, between.all_fitted() + own_part, observed)
    cleaned += (mean - cleaned.mean(axis=1))[:, None]
    return Regression(
        parameters, lambda x: cleaned[:, x], mean, categories, measured=inside, steps=steps
    )
