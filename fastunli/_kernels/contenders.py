"""From K strategies to those that can matter, with moments that the recursion can rely on.

The recursion reaches one tie by many routes, and they must agree about every near tie, or
their errors do not cancel. So the geometry is kept to 32 digits, and is made generic by
changes far above that rounding and far below the accuracy that we promise.
"""

import math
from typing import Any

from .._jit.compiler import inlined
from .extended import multiply, reciprocal, subtract
from .stacks import variance_of_difference
from .tables_ties import REACH

HOPELESS = -1
# Each strategy gets this much independent variance, relative to its own,
_JITTER = 2.0**-71
# and its mean moves by about this much, relative to its least spread against another.
_NUDGE = 2.0**-44
# A residual below each of these in turn is tried as rounding, not variance. The first is that
# of our own arithmetic. It is for near twins, whose whole difference may lie in the last bits.
_NOISE = (2.0**-80, 2.0**-47, 2.0**-38, 2.0**-28, 2.0**-17)
_NEAR_TWINS = 2.0**-24
_WELL_CONDITIONED = 2.0**-20


@inlined
def pair_variance(cov: Any, size: int, i: int, j: int) -> Any:
    shared = 0.5 * cov[i * size + j] + 0.5 * cov[j * size + i]
    return variance_of_difference(cov[i * size + i], shared, cov[j * size + j])


@inlined
def find_contenders(mean: Any, cov: Any, size: int, owner: Any, kept: Any) -> int:
    """List in `kept`, by increasing variance, one of each group of identical strategies.

    One that trails another by REACH standard deviations is left out. `owner` gets each
    strategy's representative, or HOPELESS. Returns how many were kept.
    """
    for i in range(size):
        owner[i] = i
    for j in range(size):
        for i in range(j):
            gap, variance = mean[i] - mean[j], pair_variance(cov, size, i, j)
            if abs(gap) > REACH * math.sqrt(variance):
                owner[j if gap > 0 else i] = HOPELESS
            elif variance == 0 and owner[j] == j:
                owner[j] = i
    count = 0
    for i in range(size):
        if owner[i] != HOPELESS:
            owner[i] = owner[owner[i]]
        if owner[i] == i:
            place, count = count, count + 1
            while place and cov[kept[place - 1] * (size + 1)] > cov[i * (size + 1)]:
                kept[place], place = kept[place - 1], place - 1
            kept[place] = i
    return count


@inlined
def entry(table: Any, row: int, column: int) -> Any:
    """Of a table of extended numbers, with shape (rows, 2, columns)."""
    return table[row, 0, column], table[row, 1, column]


@inlined
def _put(table: Any, row: int, column: int, value: Any) -> None:
    table[row, 0, column], table[row, 1, column] = value


@inlined
def _is_well_conditioned(moments: Any, count: int, scale: Any, work: Any) -> bool:
    """Plain elimination settles this for nearly every matrix of full rank."""
    for i in range(count):
        for j in range(i + 1):
            rest = moments[i, 0, j]
            for k in range(j):
                rest -= work[i, 0, k] * work[j, 1, k]
            work[i, 0, j], work[i, 1, j] = rest, rest / work[j, 0, j] if j < i else 1.0
        if not work[i, 0, i] > _WELL_CONDITIONED * scale[i]:
            return False
    return True


@inlined
def _residual(moments: Any, count: int, scale: Any, noise: float, work: Any) -> bool:
    """Eliminate into `work` while a pivot is above the noise. Returns if only noise is left."""
    for i in range(count):
        for j in range(count):
            _put(work, i, j, entry(moments, i, j))
    for _ in range(count):
        best = 0
        for i in range(count):
            best = i if work[i, 0, i] / scale[i] > work[best, 0, best] / scale[best] else best
        if work[best, 0, best] <= noise * scale[best]:
            break
        inverse = reciprocal(entry(work, best, best))
        for i in range(count):
            if i != best:
                ratio = multiply(entry(work, i, best), inverse)
                for j in range(count):
                    _put(
                        work,
                        i,
                        j,
                        subtract(entry(work, i, j), multiply(ratio, entry(work, best, j))),
                    )
        for j in range(count):
            work[best, 0, j] = work[best, 1, j] = work[j, 0, best] = work[j, 1, best] = 0
    for i in range(count):
        for j in range(count):
            if abs(work[i, 0, j]) > 4 * noise * math.sqrt(scale[i]) * math.sqrt(scale[j]):
                return False
    return True


@inlined
def _make_definite(moments: Any, count: int, scale: Any, twins: bool, work: Any) -> None:
    if _is_well_conditioned(moments, count, scale, work):
        return
    for noise in _NOISE:
        if (twins or noise > _NOISE[0]) and _residual(moments, count, scale, noise, work):
            break
    for i in range(count):
        for j in range(count):
            _put(moments, i, j, subtract(entry(moments, i, j), entry(work, i, j)))
        _put(moments, i, i, subtract(entry(moments, i, i), (-_JITTER * scale[i], 0.0)))


@inlined
def generic_moments(
    mean: Any, cov: Any, size: int, kept: Any, count: int, moments: Any, work: Any, scale: Any
) -> Any:
    """Fill `moments`, and return its unit, which is a power of two.

    Its rows are those of the covariance, then the variances, then the means less the best.
    """
    best, largest, twins = -math.inf, 0.0, False
    for i in range(count):
        best, scale[i] = max(best, mean[kept[i]]), math.inf
        largest = max(largest, abs(cov[kept[i] * (size + 1)]))
        for j in range(i):
            variance = pair_variance(cov, size, kept[i], kept[j])
            scale[i], scale[j] = min(scale[i], variance), min(scale[j], variance)
            largest = max(largest, variance)
    # Multiplying by this is exact. Ordinary sizes need none, which saves the time.
    inverse = 1.0 if 1e-30 < largest < 1e30 else math.ldexp(1.0, -(math.frexp(largest)[1] // 2))

    for i in range(count):
        for j in range(count):
            both = 0.5 * cov[kept[i] * size + kept[j]] + 0.5 * cov[kept[j] * size + kept[i]]
            _put(moments, i, j, (both * inverse * inverse, 0.0))
        least = scale[i] * inverse * inverse
        gap = subtract((mean[kept[i]], 0.0), (best, 0.0))
        # Square roots have no simple relations among them, as the means themselves may have.
        nudge = _NUDGE * math.sqrt(least * (i + 1.618033988749895))
        _put(moments, count + 1, i, subtract((gap[0] * inverse, gap[1] * inverse), (nudge, 0.0)))
        scale[i] = max(abs(moments[i, 0, i]), least, 1e-250)
        twins |= least < _NEAR_TWINS * scale[i]
    _make_definite(moments, count, scale, twins, work)
    for i in range(count):
        _put(moments, count, i, entry(moments, i, i))
    return 1 / inverse
