"""Recognise a column that could be a verdict on each draw's outcomes.

Rules such as "is cost-effective" or "dominates" cut the plane of two strategies' increments along
lines through its origin. An input may part the draws as cleanly, so this is a doubt, and no proof.
"""

import itertools

import numpy as np

from ..._models import covariances
from ..._typing import Floats

_MOST_CUTS, _LEAST_ON_A_SIDE = 4, 8
_ROUNDED = 0.02  # the share of the rarer kind that rounding may put on the wrong side


def is_verdict(values: Floats, outcomes: Floats) -> bool:
    """Say whether the commonest value follows from outcomes of shape (1 or 2, strategies, draws).

    That holds for a loss too, which is 0 wherever a strategy wins.
    """
    distinct, counts = np.unique(values, return_counts=True)
    flags = values == distinct[counts.argmax()]
    if (rarer := np.bincount(flags, minlength=2).min()) < _LEAST_ON_A_SIDE:
        return False
    for first, second in itertools.combinations(outcomes.swapaxes(0, 1), 2):
        increments = second - first
        whitened = covariances.whitener(increments @ increments.T) @ increments
        angles = np.arctan2(whitened[0], whitened[1] if len(whitened) == 2 else 1)
        cuts = np.count_nonzero(np.diff(flags[np.argsort(angles)]))
        if cuts <= _MOST_CUTS + 2 * _ROUNDED * rarer:
            return True
    return False
