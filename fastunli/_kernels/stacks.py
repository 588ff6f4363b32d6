"""Formulas on a mean vector and a covariance matrix of net benefits."""

import functools
import itertools
import math
import operator
from collections.abc import Sequence

from .._jit.lanes import Lanes, Mask, constant, maximum, saturate, sqrt, stage, where
from .bvn import bvn_cdf_by_slack
from .choice import prob_best2d
from .loss import evpi1d, evpi2d
from .normal import densities, distance

SOUND, INFINITE, ASYMMETRIC, INDEFINITE = range(4)
# A mean this many of the largest spread behind the best might as well be further.
HOPELESS = 256
# What rounding may do to a covariance: relative to its own variances (single precision, or
# six printed digits), and relative to the largest entry.
ROUNDING_SLACK, _SHARED_SLACK = 2e-6, 1e-13


def _any(masks: Sequence[Mask]) -> Mask:
    return functools.reduce(operator.or_, masks)


def covariance_fault(*entries: Lanes) -> Lanes:
    """What is wrong with the matrix whose rows these are, as one of the codes above."""
    size = math.isqrt(len(entries))
    largest = functools.reduce(maximum, map(abs, entries), constant(2.0**-1000))
    inverse = 1 / largest
    cov = [[x * inverse for x in entries[i * size : (i + 1) * size]] for i in range(size)]
    slack = [ROUNDING_SLACK * abs(cov[i][i]) + _SHARED_SLACK for i in range(size)]

    asymmetric = [largest < 0]
    for i, j in itertools.combinations(range(size), 2):
        skew = cov[i][j] - cov[j][i]
        asymmetric.append(skew * skew > slack[i] * slack[j])

    # Gaussian elimination: the matrix plus its slack is definite if every pivot is positive.
    indefinite = []
    for i in range(size):
        pivot = cov[i][i] + slack[i]
        indefinite.append(pivot <= 0)
        for j in range(i + 1, size):
            factor = cov[i][j] / pivot
            for k in range(j, size):
                cov[j][k] -= factor * cov[i][k]

    fault = where(_any(asymmetric), ASYMMETRIC, where(_any(indefinite), INDEFINITE, SOUND))
    return where(largest.equals(math.inf), INFINITE, fault)


def _variance_of_difference(first: Lanes, shared: Lanes, second: Lanes) -> Lanes:
    """Grouped so that it is exact for strategies that are nearly the same."""
    return maximum((first - shared) + (second - shared), 0)


def evpi_of_two(m0: Lanes, m1: Lanes, c00: Lanes, c01: Lanes, c11: Lanes) -> Lanes:
    return evpi1d(m1 - m0, sqrt(_variance_of_difference(c00, c01, c11)))


def prob_best_of_two(m0: Lanes, m1: Lanes, c00: Lanes, c01: Lanes, c11: Lanes) -> Sequence[Lanes]:
    sigma, zero = sqrt(_variance_of_difference(c00, c01, c11)), constant(0)
    return prob_best2d(m1 - m0, constant(-math.inf), sigma, zero, zero)[:2]


def _rotate(once: Mask, twice: Mask, values: Sequence[Lanes]) -> list[Lanes]:
    return [where(once, values[i - 2], where(twice, values[i - 1], values[i])) for i in range(3)]


def _increments(*moments: Lanes) -> tuple[list[Lanes], Mask, Mask]:
    """The five parameters, and whether the reference is strategy 1 or 2.

    The reference faces the longest side of the triangle. Then rho <= 1/2, and its rounding
    cannot swamp a short side.
    """
    *means, c00, c01, c02, c11, c12, c22 = moments
    facing = [
        _variance_of_difference(*entries)
        for entries in ((c11, c12, c22), (c00, c02, c22), (c00, c01, c11))
    ]
    one = facing[1] > maximum(facing[0], facing[2])
    two = ~one & (facing[2] > facing[0])
    longest, variance2, variance1 = _rotate(one, two, facing)

    best = functools.reduce(maximum, means)
    floor = where(longest > 0, -HOPELESS * sqrt(longest), -math.inf)
    reference, first, second = _rotate(one, two, [maximum(m - best, floor) for m in means])
    sigma1, sigma2 = sqrt(variance1), sqrt(variance2)
    shared = 0.5 * where(
        variance1 > variance2, variance1 - longest + variance2, variance2 - longest + variance1
    )
    rho = saturate(shared / (sigma1 * sigma2), 1)
    return stage(first - reference, second - reference, sigma1, sigma2, rho, registers=1), one, two


def evpi_of_three(*moments: Lanes) -> Lanes:
    """From three means and the upper triangle of the covariance, by rows."""
    return evpi2d(*_increments(*moments)[0])


def prob_best_of_three(*moments: Lanes) -> Sequence[Lanes]:
    parameters, one, two = _increments(*moments)
    return _rotate(two, one, prob_best2d(*parameters))


def tie_density(h: Lanes, a: Lanes, b: Lanes, slack: Lanes, t: Lanes) -> Lanes:
    """For four strategies: the density of a pair tying ahead of the rest, with means times t."""
    (density,) = stage(densities(distance(h * t))[0].value(), registers=4)
    return density * bvn_cdf_by_slack(a * t, b * t, slack)
