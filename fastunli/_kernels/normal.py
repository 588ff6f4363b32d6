"""The standard normal density and tail, free of underflow and of cancellation."""

import math
from dataclasses import dataclass
from typing import NamedTuple

from .._jit.lanes import Lanes, maximum, minimum, multiply_add, polynomials, power_of_two
from .._jit.precision import active
from . import tables


@dataclass(frozen=True)
class Scaled:
    """fraction * 2^exponent. A density of 1e-400 still counts when it multiplies 1e200.

    The fraction is above 1, so that no value is subnormal: those are slow on some processors.
    """

    fraction: Lanes
    exponent: Lanes

    def __mul__(self, other: "Scaled") -> "Scaled":
        return Scaled(self.fraction * other.fraction, self.exponent + other.exponent)

    def lifted(self, exponent: Lanes) -> "Scaled":
        return Scaled(self.fraction, self.exponent + exponent)

    def value(self) -> Lanes:
        return self.fraction * power_of_two(maximum(self.exponent, -active().bias))


class Tail(NamedTuple):
    """The tail beyond x, as multiples of the density at x, over a common `divisor`."""

    mass: Lanes  # Mills' ratio, Phi(-x) / phi(x)
    loss: Lanes  # L(x) / phi(x) = 1 - x * mass
    divisor: Lanes


def divisor(x: Lanes) -> Lanes:
    """x, or a stand-in for zero.

    A quotient is then 0, or so large that the kernels treat it as infinite: the singular cases
    come out as exact limits, on the same path as the rest.
    """
    return maximum(x, 2**8 * active().least_normal)


def distance(x: Lanes) -> Lanes:
    """|x|, held at the point past which every tail quantity underflows to zero."""
    return minimum(abs(x), tables.REACH)


def densities(*points: Lanes) -> list[Scaled]:
    """phi(x) at each point, for |x| <= REACH, from x^2 = t - k log 4 with |t| <= log 2."""
    rounder = active().rounder
    exponents, reduced = [], []
    for x in points:
        t = x * x
        k = multiply_add(t, -1 / math.log(4), rounder) - rounder
        for part in tables.LOG_4:
            t = multiply_add(k, part, t)
        exponents.append(k - 2)  # the table holds four times the density
        reduced.append(t)
    fractions = polynomials(*((tables.DENSITY, t) for t in reduced))
    return list(map(Scaled, fractions, exponents))


def tails(*points: Lanes) -> list[Tail]:
    """For 0 <= x <= REACH. With r the mean excess, mass = 1/(x + r) and loss = r/(x + r)."""
    parts = tables.EXCESS_NUMERATOR, tables.EXCESS_DENOMINATOR
    values = polynomials(*((part, x) for x in points for part in parts))
    return [
        Tail(denominator, numerator, multiply_add(x, denominator, numerator))
        for x, numerator, denominator in zip(points, values[::2], values[1::2], strict=True)
    ]
