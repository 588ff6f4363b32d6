"""Compute the standard normal density and tail, free of underflow and of cancellation."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from .._jit.lanes import (
    Lanes,
    active,
    constant,
    from_field,
    maximum,
    minimum,
    multiply_add,
    polynomials,
    where,
)
from . import tables

PEAK_DENSITY = 1 / math.sqrt(2 * math.pi)


class Density(NamedTuple):
    """A fraction times a power of two.

    A density of 1e-400 still counts when it multiplies 1e200.

    The fraction is above 1, so that no value is subnormal: those are slow on some processors.
    """

    fraction: Lanes
    field: Lanes  # the exponent, as `from_field` takes it

    def value(self, lift: Lanes | None = None) -> Lanes:
        """Return the density, times 2^lift."""
        field = self.field if lift is None else self.field + lift
        return self.fraction * from_field(maximum(field, active().rounder))


class Tail(NamedTuple):
    """The tail beyond x, as multiples of the density at x, over a common `divisor`."""

    mass: Lanes  # Mills' ratio, Phi(-x) / phi(x)
    loss: Lanes  # L(x) / phi(x) = 1 - x * mass
    divisor: Lanes


def divisor(x: Lanes) -> Lanes:
    """Return x, or a stand-in for zero.

    A quotient is then 0, or so large that the kernels treat it as infinite: the singular cases
    come out as exact limits, on the same path as the rest.
    """
    return maximum(x, 2**8 * active().least_normal)


def distance(x: Lanes) -> Lanes:
    """Return |x|, held at the point past which every tail quantity underflows to zero."""
    return minimum(abs(x), tables.REACH)


def squared_distance(x: Lanes, y: Lanes) -> Lanes:
    """Return x^2 + y^2, held where every tail quantity underflows to zero."""
    return minimum(multiply_add(x, x, y * y), tables.REACH**2)


def _bell(square: Lanes, quarters: int, log_4: Sequence[float]) -> Density:
    """Compute exp(-square/2) / sqrt(2 pi) / 4^(quarters - 1).

    It reduces square to t - k log 4, with |t| <= log 2.
    """
    origin = active().rounder + active().bias - 2 * quarters  # the table holds 4 times the density
    field = multiply_add(square, -1 / math.log(4), origin)
    t = square
    k = field - origin
    for part in log_4:
        t = multiply_add(k, part, t)
    return Density(polynomials((tables.DENSITY, t))[0], field)


def density(x: Lanes) -> Density:
    """Compute phi(x), for |x| <= REACH."""
    return _bell(x * x, 1, tables.LOG_4)


def inner_density(square: Lanes) -> Lanes:
    """Compute phi(x) from x^2, to an absolute error, where it is far from underflow."""
    fraction, field = _bell(square, 1, [sum(tables.LOG_4)])
    return fraction * from_field(field)


def joint_density(square: Lanes) -> Density:
    """Compute phi(x) phi(y), from x^2 + y^2 <= REACH^2."""
    fraction, field = _bell(square, 2, tables.LOG_4)
    return Density(fraction * (4 * PEAK_DENSITY), field)


def tail(x: Lanes) -> Tail:
    """Compute the normal tail for 0 <= x <= REACH.

    With r the mean excess, mass = 1/(x + r) and loss = r/(x + r).
    """
    numerator, denominator = polynomials(
        (tables.EXCESS_NUMERATOR, x), (tables.EXCESS_DENOMINATOR, x)
    )
    return Tail(denominator, numerator, multiply_add(x, denominator, numerator))


def distribution(z: Lanes, lift: int = 0) -> tuple[Lanes, Lanes, Lanes]:
    """Compute Phi(z), Phi(-z) and phi(z), times 2^lift."""
    height = density(distance(z)).value(constant(lift))
    ratios = tail(distance(z))
    beyond = height * (ratios.mass / ratios.divisor)
    rest = 2.0**lift - beyond
    return where(z < 0, beyond, rest), where(z < 0, rest, beyond), height
