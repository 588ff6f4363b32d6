"""The standard normal density and tail, free of underflow and of cancellation."""

import math
from dataclasses import dataclass
from typing import NamedTuple

from .._jit.lanes import ROUNDER, Lanes, minimum, multiply_add, polynomials, power_of_two
from . import tables


@dataclass(frozen=True)
class Scaled:
    """fraction * 2^exponent. A density of 1e-400 still counts when it multiplies 1e200."""

    fraction: Lanes
    exponent: Lanes

    def __mul__(self, other: "Scaled") -> "Scaled":
        return Scaled(self.fraction * other.fraction, self.exponent + other.exponent)

    def lifted(self, exponent: Lanes) -> "Scaled":
        return Scaled(self.fraction, self.exponent + exponent)

    def value(self) -> Lanes:
        return self.fraction * power_of_two(self.exponent)


class Tail(NamedTuple):
    """The tail beyond x, as multiples of the density at x."""

    mass: Lanes  # Mills' ratio, Phi(-x) / phi(x)
    loss: Lanes  # L(x) / phi(x) = 1 - x * mass


def distance(x: Lanes) -> Lanes:
    """|x|, held at the point past which every tail quantity is zero in double precision."""
    return minimum(abs(x), tables.REACH)


def densities(*points: Lanes) -> list[Scaled]:
    """phi(x) at each point, for |x| <= REACH, from x^2 = t - k log 4 with |t| <= log 2."""
    head, rest = tables.LOG_4
    exponents, reduced = [], []
    for x in points:
        square = x * x
        exponent = multiply_add(square, -1 / math.log(4), ROUNDER) - ROUNDER
        exponents.append(exponent)
        reduced.append(multiply_add(exponent, rest, multiply_add(exponent, head, square)))
    fractions = polynomials(*((tables.DENSITY, t) for t in reduced))
    return list(map(Scaled, fractions, exponents))


def tail(x: Lanes) -> Tail:
    """For 0 <= x <= REACH. With r the mean excess, mass = 1/(x + r) and loss = r/(x + r)."""
    numerator, denominator = polynomials(
        (tables.EXCESS_NUMERATOR, x), (tables.EXCESS_DENOMINATOR, x)
    )
    total = multiply_add(x, denominator, numerator)
    return Tail(denominator / total, numerator / total)
