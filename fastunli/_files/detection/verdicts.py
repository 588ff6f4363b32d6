"""Tell a column that judges each draw's outcomes from an input that has two values.

Rules such as "is cost-effective" or "dominates" cut the plane of two strategies' increments along
lines through its origin. An input may part the draws as cleanly, but with a gap between them,
whereas a verdict cuts through the thick of them.
"""

import itertools

import numpy as np
from numpy.typing import NDArray

from ..._models import covariances
from ..._typing import Floats

_MOST_MISPLACED = 0.02  # of the draws, by the rounding of their outcomes
_MOST_CUTS, _THICK = 4, 1.5


def is_verdict(flags: NDArray[np.bool_], outcomes: Floats) -> bool:
    """Say whether flags follow from outcomes of shape (1 or 2, strategies, draws)."""
    for first, second in itertools.combinations(outcomes.swapaxes(0, 1), 2):
        increments = second - first
        whitened = covariances.whitener(increments @ increments.T) @ increments
        angles = [np.arctan2(*whitened)] if len(whitened) == 2 else []
        if any(_cuts_through(flags, x) for x in (*angles, *increments)):
            return True
    return False


def _cuts_through(flags: NDArray[np.bool_], values: Floats) -> bool:
    order, reach = np.argsort(values), max(len(values) // 20, min(len(values) // 8, 10), 1)
    # Each flag gives way to the majority of its neighbours.
    totals = np.cumsum(np.pad(flags[order], (reach + 1, reach), mode="edge"))
    smooth = totals[2 * reach + 1 :] - totals[: -2 * reach - 1] > reach
    cuts, misplaced = np.flatnonzero(np.diff(smooth)), np.mean(smooth != flags[order])
    if not 0 < len(cuts) <= _MOST_CUTS or misplaced > _MOST_MISPLACED:
        return False
    spans = values[order[2 * reach :]] - values[order[: -2 * reach]]
    return bool(spans[np.clip(cuts - reach, 0, len(spans) - 1)].min() < _THICK * np.median(spans))
