"""Integrate along all the rays of a corner at once, by a series in polar coordinates.

A ray lies on a line at distance h from the origin, and ends at the coordinate c along it. Rays that
meet at one corner share r^2 = h^2 + c^2, and so the density phi(r). With u = |c| and h = r sin(t),
a ray's integrals beyond its end are

    loss = phi(r) (a_1 h t + Sum_k a_k u^k)
    mass = phi(r) (a_0 t + h Sum_(k > 0) a_k u^(k - 1)).

The a_k depend on r alone, so one recurrence serves every ray, and the angles t add up to angles
between the rays. DiDonato, Jarnagin and Hageman (1980) integrate probabilities in this way;
docs/method.md has the derivation. The error is absolute, so a small result needs `wedge.py`.
"""

import math
from collections.abc import Sequence

from .._jit.lanes import (
    Lanes,
    Number,
    constant,
    copysign,
    maximum,
    minimum,
    multiply_add,
    packed,
    polynomials,
    unpacked,
    where,
)
from . import tables
from .normal import inner_density


def _sums(
    steps: Sequence[Number],
    weights: Sequence[float],
    square: Lanes,
    ends: Sequence[Lanes],
    lowest: int,
) -> tuple[list[Lanes], list[Lanes]]:
    """Return the a_k, and for each end u the sum of a_k u^(k - lowest), from k = `lowest` on.

    a_k = weight_k b_k, where b_k = r^2 b_(k + 2) + step_k. Horner's rule takes each as it comes,
    so that none has to be stored.
    """
    recurring = [step if isinstance(step, Lanes) else constant(step) for step in steps]
    coefficients = [recurring[-1] * weights[len(steps) - 1]]
    bases = packed(ends)
    sums = coefficients * len(bases)
    for k in reversed(range(len(steps) - 1)):
        if k + 2 < len(steps):
            recurring[k] = multiply_add(square, recurring[k + 2], steps[k])
        coefficients.insert(0, recurring[k] * weights[k])
        if k >= lowest:
            sums = [multiply_add(x, u, coefficients[0]) for x, u in zip(sums, bases, strict=True)]
    return coefficients, unpacked(sums, len(ends))


def loss_series(square: Lanes, ends: Sequence[Lanes]) -> tuple[Lanes, list[Lanes]]:
    """Sum the series for the loss: return a_1, and Sum a_k u^k for each u in `ends`.

    A sum is right but for a multiple of u, which cancels over the three rays of a triangle.
    """
    coefficients, sums = _sums(tables.LOSS_STEPS, tables.LOSS_WEIGHTS, square, ends, 0)
    return coefficients[1], sums


def arc_series(
    steps: Sequence[Number], square: Lanes, ends: Sequence[Lanes]
) -> tuple[Lanes, list[Lanes]]:
    """Integrate the polynomial in u = r cos(t), whose coefficients are `steps`, over t.

    Return a_0, which multiplies t; and for each u in `ends`, the sum that multiplies h.
    """
    coefficients, sums = _sums(steps, tables.MASS_WEIGHTS, square, ends, 1)
    return coefficients[0], sums


def mass_series(square: Lanes, ends: Sequence[Lanes]) -> tuple[Lanes, list[Lanes]]:
    """Sum the series for the mass: return a_0, and Sum a_k u^(k - 1) for each u in `ends`."""
    return arc_series(tables.MASS_STEPS, square, ends)


def solid_loss_series(square: Lanes) -> tuple[Lanes, list[Lanes]]:
    """Begin the series for the loss at a corner of four strategies, with r^2 = `square`.

    Return the coefficient of a cell's solid angle times its mean, and the `steps` of `arc_series`.
    """
    constant_term, factor, *rest = _sums(
        tables.SOLID_LOSS_STEPS, tables.SOLID_LOSS_WEIGHTS, square, [], 0
    )[0]
    return factor, [constant_term, constant(0), *rest]


def solid_mass_series(square: Lanes) -> tuple[Lanes, list[Lanes]]:
    """Begin the series for a probability at a corner of four strategies, with r^2 = `square`.

    Return the coefficient of a cell's solid angle, and the `steps` of `arc_series`.
    """
    factor, *steps = _sums(tables.SOLID_MASS_STEPS, tables.SOLID_MASS_WEIGHTS, square, [], 0)[0]
    return factor, steps


def at_corner(square: Lanes, series: Lanes) -> Lanes:
    """Multiply a series by phi(r). Beyond its reach, that is below the last bit."""
    return where(square < tables.SERIES_REACH**2, inner_density(square) * series, 0)


def whole_line(x: Lanes) -> tuple[Lanes, Lanes]:
    """Compute the mass Phi(-|x|) and the loss L(|x|) of a whole line.

    An absolute error allows a shorter ratio than that of `normal.tail`.
    """
    h = minimum(abs(x), tables.SERIES_REACH + 1)  # where nothing is left; so is 0/0
    above, below = polynomials((tables.MILLS_NUMERATOR, h), (tables.MILLS_DENOMINATOR, h))
    mills = multiply_add(-h, above / below, math.sqrt(math.pi / 2))
    height = inner_density(h * h)
    return height * mills, height * multiply_add(-h, mills, 1)


def arcsine(sine: Lanes, cosine: Lanes) -> Lanes:
    """Compute an angle between -pi/2 and pi/2, to an absolute error of a few last bits.

    Folded about the diagonal and turned back by pi/8, it lies within pi/8 of zero.
    """
    eighth = math.pi / 8
    size = abs(sine)
    lesser = minimum(size, cosine)
    greater = maximum(size, cosine)
    x = multiply_add(greater, math.sin(eighth), lesser * -math.cos(eighth))
    square = x * x
    turned = multiply_add(x * square, polynomials((tables.ARCSINE, square))[0], x)
    return copysign(2 * eighth + copysign(eighth + turned, size - cosine), sine)
