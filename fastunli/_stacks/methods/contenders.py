"""Cut K strategies down to the *contenders*: those that have any real chance of being best.

Strategies that are identical are *twins*. One of them stands for all, and they share its chance.
"""

import math

from ..._jit.compiler import helper, inlined
from ..._jit.packs import squared
from ..._kernels.stacks import variance_of_difference
from .gaussian import loss
from .storage import Reals, Wholes
from .tables import REACH

HOPELESS = -1
# With h^2 above this plus 2 log(s / x), and h above REACH, the loss s L(h) is under 1e-12 of x.
_NEGLIGIBLE = 46.0


@inlined
def pair_variance(cov: Reals, size: int, i: int, j: int) -> float:
    shared = 0.5 * cov[i * size + j] + 0.5 * cov[j * size + i]
    return float(variance_of_difference(cov[i * size + i], shared, cov[j * size + j]))


@inlined
def best_of(mean: Reals, size: int) -> int:
    best = 0
    for i in range(size):
        best = i if mean[i] > mean[best] else best
    return best


@inlined
def may_be_small(mean: Reals, cov: Reals, size: int) -> bool:
    """Say whether the EVPI may be so small that strategies beyond REACH touch its first 9 digits.

    A rival within 2.5 standard deviations, and a tenth of the widest spread, rules that out.
    """
    best = best_of(mean, size)
    widest = 0.0
    widest_near = 0.0
    for i in range(size):
        variance = pair_variance(cov, size, best, i)
        is_near = squared(mean[best] - mean[i]) < 6.25 * variance
        widest, widest_near = max(widest, variance), max(widest_near, variance * is_near)
    return widest_near < 0.01 * widest


@helper
def bounds(mean: Reals, cov: Reals, size: int) -> tuple[float, float]:
    """Bound the EVPI by the largest and the sum of the best strategy's losses to each rival."""
    best = best_of(mean, size)
    least = 0.0
    most = 0.0
    for i in range(size):
        to_rival = loss(mean[i] - mean[best], math.sqrt(pair_variance(cov, size, best, i)))
        least = max(least, to_rival)
        most = most + to_rival
    return least, most


@inlined
def _is_decided(gap: float, spread: float, least: float) -> bool:
    if not gap > REACH * spread:
        return False
    return not least or squared(gap / spread) > _NEGLIGIBLE + 2 * (
        math.log(spread) - math.log(least)
    )


@helper
def find_contenders(
    mean: Reals, cov: Reals, size: int, least: float, owner: Wholes, kept: Wholes
) -> int:
    """List in `kept`, by increasing variance, one of each group of identical strategies.

    A strategy that trails another by REACH standard deviations is left out, unless it could change
    the 12th digit of an EVPI of `least`; pass 0 if no digits are wanted. `owner` gets each
    strategy's representative, or HOPELESS. Returns how many were kept.
    """
    for i in range(size):
        owner[i] = i
    for j in range(size):
        for i in range(j):
            gap = mean[i] - mean[j]
            variance = pair_variance(cov, size, i, j)
            if _is_decided(abs(gap), math.sqrt(variance), least):
                owner[j if gap > 0 else i] = HOPELESS
            elif variance == 0 and owner[j] == j:
                owner[j] = i
    count = 0
    for i in range(size):
        if owner[i] != HOPELESS:
            owner[i] = owner[owner[i]]
        if owner[i] == i:
            place = count
            count = count + 1
            while place and cov[kept[place - 1] * (size + 1)] > cov[i * (size + 1)]:
                kept[place] = kept[place - 1]
                place = place - 1
            kept[place] = i
    return count


@helper
def share_out(
    owner: Wholes, size: int, kept: Wholes, count: int, found: Reals, shares: Reals
) -> None:
    """Fill `shares`, dividing each chance in `found` equally among that contender's twins."""
    whole = 0.0
    for k in range(count):
        whole += found[k]
    for i in range(size):
        shares[i] = 0
    for k in range(count):
        twins = 0
        for i in range(size):
            twins += owner[i] == kept[k]
        for i in range(size):
            if owner[i] == kept[k]:
                shares[i] = found[k] / (whole * twins)
