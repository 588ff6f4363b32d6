"""Define formulas on a mean vector and a covariance matrix of net benefits."""

import functools
import math
import operator
from collections.abc import Sequence
from typing import Any

from .._jit.compiler import helper
from .._jit.lanes import Fork, Lanes, Mask, constant, maximum, saturate, sqrt, stage, where
from .choice import chances_and_fluxes, prob_best2d
from .loss import evpi1d, evpi2d
from .normal import distribution

SOUND, INFINITE, ASYMMETRIC, INDEFINITE = range(4)
# A mean this many of the largest spread behind the best might as well be further.
FAR_BEHIND = 256
# What rounding may do to a covariance: relative to its own variances (single precision, or
# six printed digits), and relative to the largest entry.
ROUNDING_SLACK, SHARED_SLACK = 2e-6, 1e-13


@helper
def covariance_fault(cov: Any, size: int) -> Any:
    """Return one of the codes above for what is wrong with a flat matrix, which is overwritten.

    This runs both on `Lanes` and as compiled code.
    """
    largest = maximum(abs(cov[0]), 2.0**-1000)
    for i in range(1, size * size):
        largest = maximum(abs(cov[i]), largest)
    inverse = 1 / largest
    for i in range(size * size):
        cov[i] = cov[i] * inverse

    asymmetric = indefinite = largest < 0
    for i in range(size):
        slack = ROUNDING_SLACK * abs(cov[i * (size + 1)]) + SHARED_SLACK
        for j in range(i + 1, size):
            skew = cov[i * size + j] - cov[j * size + i]
            other = ROUNDING_SLACK * abs(cov[j * (size + 1)]) + SHARED_SLACK
            asymmetric = asymmetric | (skew * skew > slack * other)
        cov[i * (size + 1)] = cov[i * (size + 1)] + slack

    # Gaussian elimination: the matrix plus its slack is definite if every pivot is positive.
    for i in range(size):
        pivot = cov[i * (size + 1)]
        indefinite = indefinite | (pivot <= 0)
        inverse = 1 / pivot
        for j in range(i + 1, size):
            factor = cov[i * size + j] * inverse
            for k in range(j, size):
                cov[j * size + k] = cov[j * size + k] - factor * cov[i * size + k]

    fault = where(asymmetric, ASYMMETRIC, where(indefinite, INDEFINITE, SOUND))
    return where(largest >= math.inf, INFINITE, fault)


def fault_of_entries(*entries: Lanes) -> Any:
    return covariance_fault(list(entries), math.isqrt(len(entries)))


@helper
def variance_of_difference(first: Any, shared: Any, second: Any) -> Any:
    """Compute Var(X - Y), grouped so that it is exact for strategies that are nearly the same."""
    return maximum((first - shared) + (second - shared), 0.0)


def evpi_of_two(m0: Lanes, m1: Lanes, c00: Lanes, c01: Lanes, c11: Lanes) -> Lanes:
    return evpi1d(m1 - m0, sqrt(variance_of_difference(c00, c01, c11)))


def prob_best_of_two(m0: Lanes, m1: Lanes, c00: Lanes, c01: Lanes, c11: Lanes) -> Sequence[Lanes]:
    sigma = sqrt(variance_of_difference(c00, c01, c11))
    zero = constant(0)
    return prob_best2d(m1 - m0, constant(-math.inf), sigma, zero, zero)[:2]


def _rotate(once: Mask, twice: Mask, values: Sequence[Lanes]) -> list[Lanes]:
    return [where(once, values[i - 2], where(twice, values[i - 1], values[i])) for i in range(3)]


def _facing(c00: Lanes, c01: Lanes, c02: Lanes, c11: Lanes, c12: Lanes, c22: Lanes) -> list[Lanes]:
    """Find, for each of three strategies, the variance of the other two's difference."""
    pairs = (c11, c12, c22), (c00, c02, c22), (c00, c01, c11)
    return [variance_of_difference(*entries) for entries in pairs]


def _increments(*moments: Lanes) -> tuple[list[Lanes], Mask, Mask]:
    """Turn three means and a covariance's upper triangle into the five arguments of `evpi2d`.

    Also return two masks: where the reference is strategy 1, and where it is strategy 2. The
    reference faces the longest side of the triangle. Then rho <= 1/2, and its rounding cannot swamp
    a short side.
    """
    means = moments[:3]
    facing = _facing(*moments[3:])
    one = facing[1] > maximum(facing[0], facing[2])
    two = ~one & (facing[2] > facing[0])
    longest, variance2, variance1 = _rotate(one, two, facing)

    best = functools.reduce(maximum, means)
    floor = where(longest > 0, -FAR_BEHIND * sqrt(longest), -math.inf)
    reference, first, second = _rotate(one, two, [maximum(m - best, floor) for m in means])
    sigma1, sigma2 = sqrt(variance1), sqrt(variance2)
    shared = 0.5 * where(
        variance1 > variance2, variance1 - longest + variance2, variance2 - longest + variance1
    )
    rho = saturate(shared / (sigma1 * sigma2), 1)
    return stage(first - reference, second - reference, sigma1, sigma2, rho, width=4), one, two


def evpi_of_three(*moments: Lanes) -> Fork:
    """Compute the EVPI from three means and the upper triangle of the covariance, by rows."""
    return evpi2d(*_increments(*moments)[0])


def prob_best_of_three(*moments: Lanes) -> Sequence[Lanes]:
    parameters, one, two = _increments(*moments)
    return _rotate(two, one, prob_best2d(*parameters))


def is_valid(mean: Sequence[Lanes], cov: Sequence[Lanes]) -> Any:
    """Flag where the means are finite, and the flat matrix `cov` is a covariance."""
    are_finite = functools.reduce(operator.add, (x - x for x in mean)).equals(0)
    return are_finite & covariance_fault(list(cov), len(mean)).equals(SOUND)


def gradient_of_two(m0: Lanes, m1: Lanes, *cov: Lanes) -> Sequence[Lanes]:
    """Compute two strategies' chances of being best, and the density of their difference at 0.

    That *tie density* is not finite if they are identical, or if the problem is invalid.
    """
    sigma = sqrt(variance_of_difference(cov[0], 0.5 * cov[1] + 0.5 * cov[2], cov[3]))
    *chances, height = distribution((m0 - m1) / sigma)
    return [*chances, where(is_valid([m0, m1], cov), height / sigma, math.nan)]


def gradient_of_three(*moments: Lanes) -> Sequence[Lanes]:
    """Compute three chances of being best, and the tie densities of the pairs 01, 02 and 12."""
    mean, cov = moments[:3], moments[3:]
    upper = [0.5 * cov[3 * i + j] + 0.5 * cov[3 * j + i] for i in range(3) for j in range(i, 3)]
    parameters, one, two = _increments(*mean, *upper)
    chances, fluxes = (_rotate(two, one, x) for x in chances_and_fluxes(*parameters))
    densities = [flux / sqrt(x) for flux, x in zip(fluxes, _facing(*upper), strict=True)]
    densities[0] = where(is_valid(mean, cov), densities[0], math.nan)
    return [*chances, *densities[::-1]]
