"""Solve a covariance of rank one, apart from what all share.

Each strategy is a line in one normal Z.

The upper envelope of the lines gives each its interval of Z. The EVPI is a sum over the corners of
that envelope, each a choice between two strategies. That is the knowledge gradient.
"""

import math

from numba import types

from ..._jit.broadcast import call_by_name
from ..._jit.compiler import helper
from ..._jit.memory import stack
from .contenders import pair_variance
from .gaussian import chance_below, loss
from .routines import DECLINED, DONE, FAILED
from .storage import Arena, Reals, Wholes, is_wanted, reals, reserve, wholes

_ROUNDING = 2.0**-48  # of the entries, which is all that may be left unexplained


def as_lines(
    mean: Reals, cov: Reals, size: int, options: int, value: Reals, shares: Reals, arena: Arena
) -> int:
    """Solve a covariance of rank one, or decline any other.

    Slopes are over the first strategy, which has the least variance. They must explain all.
    """
    slopes = stack(size, types.float64)
    far = 1
    for i in range(2, size):
        far = i if pair_variance(cov, size, 0, i) > pair_variance(cov, size, 0, far) else far
    spread = math.sqrt(pair_variance(cov, size, 0, far))
    for i in range(size):
        slopes[i] = ((cov[i * size + far] - cov[i]) - (cov[far] - cov[0])) / spread
        for j in range(i):
            apart, entries = slopes[i] - slopes[j], cov[i * (size + 1)] + cov[j * (size + 1)]
            missed = abs(pair_variance(cov, size, i, j) - apart * apart)
            if not missed <= _ROUNDING * entries or (apart == 0 and mean[i] == mean[j]):
                return DECLINED
    return int(call_by_name("by_lines", (mean, slopes, size, options, value, shares, arena)))


@helper
def _sort(slopes: Reals, size: int, order: Wholes) -> None:
    for i in range(size):
        place = i
        while place and slopes[order[place - 1]] > slopes[i]:
            order[place], place = order[place - 1], place - 1
        order[place] = i


@helper
def _envelope(mean: Reals, slopes: Reals, size: int, order: Wholes, starts: Reals) -> int:
    """Keep in `order` the lines that are ever highest, each with the Z from which it is."""
    count = 0
    for k in range(size):
        line, start = order[k], -math.inf
        while count:
            last = order[count - 1]
            # Infinite if they are parallel.
            start = (mean[last] - mean[line]) / (slopes[line] - slopes[last])
            if start > starts[count - 1]:
                break
            count, start = count - 1, -math.inf
        if start < math.inf:
            order[count], starts[count], count = line, start, count + 1
    starts[count] = math.inf
    return count


def by_lines(
    mean: Reals, slopes: Reals, size: int, options: int, value: Reals, shares: Reals, arena: Arena
) -> int:
    if not reserve(arena, 2 * size + 1):
        return FAILED
    order, starts = wholes(arena, size), reals(arena, size + 1)
    _sort(slopes, size, order)
    count = _envelope(mean, slopes, size, order, starts)
    if is_wanted(value):
        value[0] = 0
        for k in range(1, count):
            left, right = order[k - 1], order[k]
            value[0] += loss(-abs(mean[right] - mean[left]), slopes[right] - slopes[left])
    if is_wanted(shares):
        for i in range(size):
            shares[i] = 0
        for k in range(count):
            shares[order[k]] = chance_below(starts[k + 1]) - chance_below(starts[k])
    return DONE
