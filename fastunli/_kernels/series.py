"""Integrate along all the rays of a corner at once, by a series in polar coordinates.

A ray lies on a line at distance h from the origin, and ends at the coordinate c along it. Rays that
meet at one corner share r^2 = h^2 + c^2, and with it the density D at that corner. With u = |c|
and h = r sin(t), a ray's integrals beyond its end are

    loss = D (a_1 h t + Sum_k a_k u^k),    mass = D (a_0 t + h Sum_(k > 0) a_k u^(k - 1)).

The a_k depend on r alone, so one recurrence serves every ray, and the angles t add up to angles
between the rays. DiDonato, Jarnagin and Hageman (1980) integrate probabilities in this way;
docs/method.md has the derivation. The error is absolute, so a small result needs `wedge.py`.
"""

import math
from collections.abc import Sequence

from .._jit.lanes import (
    Lanes,
    constant,
    copysign,
    maximum,
    minimum,
    multiply_add,
    polynomials,
    where,
)
from . import tables
from .normal import density, distance, joint_density


def _sums(
    steps: Sequence[float],
    weights: Sequence[float],
    square: Lanes,
    ends: Sequence[Lanes],
    lowest: int,
) -> tuple[list[Lanes], list[Lanes]]:
    """Return the a_k, and for each end u the sum of a_k u^(k - lowest), from k = `lowest` on.

    a_k = weight_k b_k, where b_k = r^2 b_(k + 2) + step_k. Horner's rule takes each as it comes.
    """
    recurring: list[Lanes] = []
    coefficients: list[Lanes] = []
    sums: list[Lanes] = []
    for k in reversed(range(len(steps))):
        has_source = k + 2 < len(steps)
        term = multiply_add(square, recurring[-2], steps[k]) if has_source else constant(steps[k])
        recurring.append(term)
        coefficients.append(term * weights[k])
        if not sums:
            sums = coefficients * len(ends)
        elif k >= lowest:
            sums = [multiply_add(x, u, coefficients[-1]) for x, u in zip(sums, ends, strict=True)]
    return coefficients[::-1], sums


def loss_series(square: Lanes, ends: Sequence[Lanes]) -> tuple[Lanes, list[Lanes]]:
    """Return the factor of h t, and each ray's sum.

    A sum is right but for a multiple of u, which cancels over the three rays of a triangle.
    """
    coefficients, sums = _sums(tables.LOSS_STEPS, tables.LOSS_WEIGHTS, square, ends, 0)
    return coefficients[1], sums


def mass_series(square: Lanes, ends: Sequence[Lanes]) -> tuple[Lanes, list[Lanes]]:
    """Return the factor of t, and each ray's factor of h."""
    coefficients, sums = _sums(tables.MASS_STEPS, tables.MASS_WEIGHTS, square, ends, 1)
    return coefficients[0], sums


def at_corner(square: Lanes, series: Lanes) -> Lanes:
    """Multiply a series by the corner's density. Beyond its reach, that is below the last bit."""
    return where(square < tables.SERIES_REACH**2, joint_density(square).value() * series, 0)


def line_mass(x: Lanes) -> Lanes:
    """Compute Phi(-|x|), the mass of a whole line. An absolute error allows a shorter ratio."""
    h = distance(x)
    above, below = polynomials((tables.MILLS_NUMERATOR, h), (tables.MILLS_DENOMINATOR, h))
    return density(h).value() * multiply_add(-h, above / below, math.sqrt(math.pi / 2))


def past_diagonal(sine: Lanes, cosine: Lanes) -> Lanes:
    """Compute an acute angle less pi/4.

    Folded about the diagonal and turned back by pi/8, it lies within pi/8 of zero.
    """
    eighth = math.pi / 8
    lesser, greater = minimum(sine, cosine), maximum(sine, cosine)
    x = multiply_add(greater, math.sin(eighth), lesser * -math.cos(eighth))
    square = x * x
    arcsine = multiply_add(x * square, polynomials((tables.ARCSINE, square))[0], x)
    return copysign(eighth + arcsine, sine - cosine)


def arcsine(sine: Lanes, cosine: Lanes) -> Lanes:
    """Compute an angle between -pi/2 and pi/2, to an absolute error of a few last bits."""
    return copysign(math.pi / 4 + past_diagonal(abs(sine), cosine), sine)
