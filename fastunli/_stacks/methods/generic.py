"""Prepare moments that the recursion over ties can rely on.

The recursion reaches one tie by many routes, and they must agree about every near tie, or
their errors do not cancel. So the geometry is kept to 32 digits, and is made generic by
changes far above that rounding and far below the accuracy that we promise.
"""

import math

from ..._jit.broadcast import call_by_name
from ..._jit.compiler import helper
from .contenders import pair_variance
from .extended import Table, entry, multiply, put, reciprocal, subtract
from .routines import DONE
from .storage import Reals

# Each strategy gets this much independent variance, relative to its own,
_JITTER = 2.0**-71
# and its mean moves by about this much, relative to its least spread against another.
_NUDGE = 2.0**-44
# A residual below each of these in turn is tried as rounding, not variance. The first is that
# of our own arithmetic. It is for near twins, whose whole difference may lie in the last bits.
_NOISE = (2.0**-80, 2.0**-47, 2.0**-38, 2.0**-28, 2.0**-17)
_NEAR_TWINS = 2.0**-24
_WELL_CONDITIONED = 2.0**-20


@helper
def _is_well_conditioned(moments: Table, count: int, scale: Reals, work: Table) -> bool:
    """Say whether a matrix is far from singular.

    Plain elimination settles this for nearly every matrix of full rank.

    An entry of `work` holds a remainder, and that over its pivot.
    """
    for i in range(count):
        for j in range(i + 1):
            rest = entry(moments, i, j)[0]
            for k in range(j):
                rest -= entry(work, i, k)[0] * entry(work, j, k)[1]
            put(work, i, j, (rest, rest / entry(work, j, j)[0] if j < i else 1.0))
        if not entry(work, i, i)[0] > _WELL_CONDITIONED * scale[i]:
            return False
    return True


@helper
def _residual(moments: Table, count: int, scale: Reals, noise: float, work: Table) -> bool:
    """Eliminate into `work` while a pivot is above the noise. Returns if only noise is left."""
    for at in range(2 * count * moments.width):
        work.cells[at] = moments.cells[at]
    for _ in range(count):
        best, largest = 0, -math.inf
        for i in range(count):
            share = entry(work, i, i)[0] / scale[i]
            if share > largest:
                best, largest = i, share
        if largest <= noise:
            break
        inverse = reciprocal(entry(work, best, best))
        for i in range(count):
            ratio = multiply(entry(work, i, best), inverse)
            for j in range(count if i != best else 0):
                put(work, i, j, subtract(entry(work, i, j), multiply(ratio, entry(work, best, j))))
        for j in range(count):
            put(work, best, j, (0.0, 0.0))
            put(work, j, best, (0.0, 0.0))
    for i in range(count):
        for j in range(count):
            if abs(entry(work, i, j)[0]) > 4 * noise * math.sqrt(scale[i]) * math.sqrt(scale[j]):
                return False
    return True


def make_definite(
    cells: Reals, scratch: Reals, scale: Reals, width: int, count: int, twins: int
) -> int:
    """Take a table's rounding noise out, and put the jitter in. Few problems need this routine."""
    moments, work = Table(cells, width), Table(scratch, width)
    for noise in _NOISE:
        if (twins or noise > _NOISE[0]) and _residual(moments, count, scale, noise, work):
            break
    for i in range(count):
        for j in range(count):
            put(moments, i, j, subtract(entry(moments, i, j), entry(work, i, j)))
        put(moments, i, i, subtract(entry(moments, i, i), (-_JITTER * scale[i], 0.0)))
    return DONE


@helper
def generic_moments(
    mean: Reals, cov: Reals, count: int, moments: Table, work: Table, scale: Reals
) -> float:
    """Fill `moments`, and return its unit, which is a power of two; or NaN on failure.

    Its rows are those of the covariance, then the variances, then the means less the best.
    """
    best, largest, twins = -math.inf, 0.0, False
    for i in range(count):
        best, scale[i] = max(best, mean[i]), math.inf
        largest = max(largest, abs(cov[i * (count + 1)]))
        for j in range(i):
            variance = pair_variance(cov, count, i, j)
            scale[i], scale[j] = min(scale[i], variance), min(scale[j], variance)
            largest = max(largest, variance)
    # Multiplying by this is exact. Ordinary sizes need none, which saves the time.
    inverse = 1.0 if 1e-30 < largest < 1e30 else math.ldexp(1.0, -(math.frexp(largest)[1] // 2))

    for i in range(count):
        for j in range(count):
            put(moments, i, j, (cov[i * count + j] * inverse * inverse, 0.0))
        least = scale[i] * inverse * inverse
        gap = subtract((mean[i], 0.0), (best, 0.0))
        # Square roots have no simple relations among them, as the means themselves may have.
        nudge = _NUDGE * math.sqrt(least * (i + 1.618033988749895))
        put(moments, count + 1, i, subtract((gap[0] * inverse, gap[1] * inverse), (nudge, 0.0)))
        scale[i] = max(abs(entry(moments, i, i)[0]), least, 1e-250)
        twins |= least < _NEAR_TWINS * scale[i]
    if not _is_well_conditioned(moments, count, scale, work):
        given = moments.cells, work.cells, scale, moments.width, count, 1 if twins else 0
        if not call_by_name("make_definite", given):
            return math.nan
    for i in range(count):
        put(moments, count, i, entry(moments, i, i))
    return 1 / inverse
