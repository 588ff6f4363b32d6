"""Solve strategies that are lines in one normal Z: given slopes, or a covariance of rank one.

The upper envelope of the lines gives each its interval of Z. The EVPI is a sum over the corners of
that envelope, each a choice between two strategies. That is the knowledge gradient. All its terms
are positive, so a small one keeps its digits.
"""

import math

from numba import types

from ..._jit.broadcast import call_by_name
from ..._jit.compiler import helper, inlined
from ..._jit.memory import stack
from ..._jit.packs import squared
from .contenders import best_of, pair_variance
from .gaussian import chance_below, loss, normal_density
from .routines import CHECK, DECLINED, DONE, FAILED, OF_LINES
from .storage import Arena, Reals, Wholes, is_wanted, reals, reserve, wholes


@inlined
def _half_apart(values: Reals, i: int, j: int) -> float:
    return 0.5 * values[i] - 0.5 * values[j]  # which cannot overflow


@inlined
def _crossing(mean: Reals, slopes: Reals, i: int, j: int) -> float:
    """Find the Z at which two lines meet: infinite for parallels, and NaN for twins."""
    return _half_apart(mean, i, j) / (_half_apart(slopes, j, i) + 0.0)  # never -0


@inlined
def _candidates(mean: Reals, slopes: Reals, size: int, order: Wholes) -> int:
    """List in `order` the lines that could be highest, and return their count.

    A line is left out if it lies wholly below three: the best at Z = 0, and the two outermost.
    """
    low = high = best = best_of(mean, size)
    for i in range(size):
        if mean[i] > -math.inf:
            low = i if slopes[i] < slopes[low] else low
            high = i if slopes[i] > slopes[high] else high
    left, right = _crossing(mean, slopes, best, low), _crossing(mean, slopes, best, high)
    count = 0
    for i in range(size):
        z = _crossing(mean, slopes, best, i)
        order[count] = i
        count += (mean[i] > -math.inf) & ~((z < left) | (z > right))
    return count


@inlined
def _sort(slopes: Reals, count: int, order: Wholes, spare: Wholes) -> None:
    """Sort the line numbers in `order` by their slopes, merging runs that double in length."""
    length = 1
    while length < count:
        for start in range(0, count, 2 * length):
            left = start
            right = middle = min(start + length, count)
            end = min(middle + length, count)
            for at in range(start, end):
                if right == end or (left < middle and slopes[order[left]] <= slopes[order[right]]):
                    spare[at] = order[left]
                    left += 1
                else:
                    spare[at] = order[right]
                    right += 1
        for at in range(count):
            order[at] = spare[at]
        length *= 2


@inlined
def _envelope(
    mean: Reals, slopes: Reals, count: int, order: Wholes, highest: Wholes, starts: Reals
) -> int:
    """List the lines that are ever `highest`, each with the Z at which it takes the lead."""
    kept = 0
    for k in range(count):
        line = order[k]
        start = -math.inf
        while kept:
            start = _crossing(mean, slopes, highest[kept - 1], line)
            if start > starts[kept - 1]:
                break
            kept = kept - 1
            start = -math.inf
        if start < math.inf:
            highest[kept], starts[kept] = line, start
            kept += 1
    starts[kept] = math.inf
    return kept


@helper
def _chance_between(low: float, high: float) -> float:
    """Compute P(low < Z < high), from the nearer tail."""
    if low > 0:
        low, high = -high, -low
    return max(chance_below(high) - chance_below(low), 0.0)


def by_lines(
    mean: Reals, slopes: Reals, size: int, options: int, value: Reals, shares: Reals, arena: Arena
) -> int:
    """Solve valid lines. A mean may be -inf, but not all."""
    if not reserve(arena, 3 * size + 1):
        return FAILED
    order = wholes(arena, size)
    highest = wholes(arena, size)
    starts = reals(arena, size + 1)
    count = _candidates(mean, slopes, size, order)
    _sort(slopes, count, order, highest)
    kept = _envelope(mean, slopes, count, order, highest, starts)
    if not is_wanted(shares):
        gain = 0.0
        for k in range(1, kept):
            left, right = highest[k - 1], highest[k]
            gain += loss(-abs(_half_apart(mean, right, left)), _half_apart(slopes, right, left))
        value[0] = 2 * gain
        return DONE

    for i in range(size):
        shares[i] = 0
    end = 0
    for k in range(kept):
        # A line shares its chance with its twins, which lie among those of the same slope.
        line = highest[k]
        first = end
        twins = 0
        while end < count and slopes[order[end]] <= slopes[line]:
            is_twin = slopes[order[end]] == slopes[line] and mean[order[end]] == mean[line]
            shares[order[end]] = is_twin
            twins += is_twin
            end += 1
        chance = _chance_between(starts[k], starts[k + 1]) / twins
        if is_wanted(value) and not options & OF_LINES and twins > 1:
            return DECLINED  # among the contenders, one stands for its twins
        for at in range(first, end):
            if is_wanted(value) and options & OF_LINES:  # E[Z; this line is best]
                moment = normal_density(starts[k]) - normal_density(starts[k + 1])
                value[order[at]] = shares[order[at]] * moment / twins
            shares[order[at]] *= chance
    if is_wanted(value) and not options & OF_LINES:
        for k in range(1, kept):
            left, right = highest[k - 1], highest[k]
            value[left * size + right] = normal_density(starts[k]) / (slopes[right] - slopes[left])
    return DONE


_ROUNDING = 2.0**-48  # of the entries, which is all that may be left unexplained
_UNDERFLOW = 2.0**-1070


@inlined
def _spans_a_plane(cov: Reals, size: int) -> bool:
    """Say whether the first three strategies plainly span a plane, which rules out rank one."""
    first, second = pair_variance(cov, size, 0, 1), pair_variance(cov, size, 0, 2)
    shared = 0.5 * (first + second - pair_variance(cov, size, 1, 2))
    return bool(first * second - shared * shared > 1e-9 * squared(cov[0] + first + second))


@inlined
def _explains(slopes: Reals, cov: Reals, size: int) -> bool:
    """Say whether the slopes give the variance of every difference, from either triangle."""
    for i in range(size):
        first = cov[i * (size + 1)]
        for j in range(size):
            shared, second = cov[i * size + j], cov[j * (size + 1)]
            missed = (first - shared) + (second - shared) - squared(slopes[i] - slopes[j])
            if not abs(missed) <= _ROUNDING * first + _ROUNDING * second + _UNDERFLOW:
                return False
    return True


@inlined
def _is_semidefinite(slopes: Reals, cov: Reals, size: int, base: int, far: int) -> bool:
    """Say whether the base strategy is itself a multiple of Z, plus something independent of Z."""
    variance = cov[base * (size + 1)]
    slope = (cov[base * size + far] - variance) / slopes[far]
    is_sound: bool = squared(slope) <= (1 + _ROUNDING) * variance + _UNDERFLOW
    for i in range(size):
        missed = cov[base * size + i] - variance - slope * slopes[i]
        is_sound &= abs(missed) <= _ROUNDING * cov[i * (size + 1)] + _UNDERFLOW
    return is_sound


def as_lines(
    mean: Reals, cov: Reals, size: int, options: int, value: Reals, shares: Reals, arena: Arena
) -> int:
    """Solve a covariance of rank one, or decline any other.

    Slopes are over the strategy with the least variance, whose entries have the least rounding.
    """
    if _spans_a_plane(cov, size):
        return DECLINED
    base = far = 0
    for i in range(size):
        base = i if cov[i * (size + 1)] < cov[base * (size + 1)] else base
        if not math.isfinite(mean[i]):
            return DECLINED
    longest = 0.0
    for i in range(size):
        variance = pair_variance(cov, size, base, i)
        if variance > longest:
            far, longest = i, variance
    slopes = stack(size, types.float64)
    spread = math.sqrt(longest)
    offset = cov[far * size + base] - cov[base * (size + 1)]
    for i in range(size):
        slopes[i] = ((cov[far * size + i] - cov[base * size + i]) - offset) / spread
    if not _explains(slopes, cov, size):
        return DECLINED
    if options & CHECK and not _is_semidefinite(slopes, cov, size, base, far):
        return DECLINED
    return int(call_by_name("by_lines", (mean, slopes, size, options, value, shares, arena)))
