"""Integrate along a ray, for both the bivariate normal CDF and the loss integral.

A *ray* is a half-line, and its *wedge* is the part of the plane that it hides from the origin. The
wedge's probability is Owen's (1956) T function plus half a normal tail. Genz (2004) integrates it
by Gauss-Legendre nodes; the two rules below are our own.

The CDF and the loss integral are both sums over rays in the plane of two independent standard
normals. A ray lies on a line at distance h from the origin, and covers it up to the coordinate c:

    mass(h, c) = (1/2 pi) Int_{-inf}^{c}   h / (h^2 + t^2) exp(-(h^2 + t^2)/2) dt
    loss(h, c) = (1/2 pi) Int_{-inf}^{c} t^2 / (h^2 + t^2) exp(-(h^2 + t^2)/2) dt

`mass` is the probability of the wedge in the ray's shadow. It is Genz's integral over the
correlation, with one limit at zero. `loss` is the G of docs/method.md.

Let m be the smaller of h and |c|, and a <= 1 its ratio to the larger. Two rules cover all:

near, m <= NEAR_LIMIT
    Genz's integral over the slope a, in its complementary form on a *steep* ray, with |c| > h.
    The Gaussian factor is integrated exactly, by a recurrence, so there is no exponential at any
    node. That recurrence also gives Phi(m), so only the larger of h and |c| needs its normal tail.
far, m > NEAR_LIMIT
    The near forms cancel by exp(m^2 / 2), so the tail is integrated directly. That costs
    more, and is left out where it cannot reach the last bit of the sum that it belongs to.

A steep ray with c > 0 is most of its line, whose Phi(-h) the near rule gives only by subtraction
from 1/2. Such a ray is therefore far from STEEP_LIMIT on.
"""

import functools
import operator
from collections.abc import Callable, Sequence
from typing import NamedTuple

from .._jit.lanes import (
    Lanes,
    Number,
    active,
    copysign,
    inverse_root,
    maximum,
    minimum,
    multiply_add,
    patch,
    polynomials,
    power_of_two,
    stage,
    sum_of_ratios,
    where,
)
from . import tables
from .normal import density, distance, joint_density, squared_distance, tail

# Beyond this c, a ray is its whole line to the last bit: phi(9) = 1e-18. It counts as far, which
# then costs nothing, so that a singular limit equals the one-dimensional result exactly.
_WHOLE_LINE = 9.0


def near_rule(m: Lanes, a: Lanes) -> tuple[Lanes, Lanes]:
    """Integrate exp(m^2 (1 - u^2) / 2) over [0, 1], times 1 and times y/(1 + y); y = (a u)^2.

    y/(1 + y) is replaced by a polynomial. The moments it calls for obey
    N[k] = m^2 N[k + 1] + 1/(2k + 1)!!, which run downward adds only positive terms.
    """
    m2, a2 = m * m, a * a
    (moment,) = polynomials((tables.MOMENT_SEED, m2))
    shortfall = moment * tables.MOMENT_WEIGHTS[-1]
    for weight, step in zip(tables.MOMENT_WEIGHTS[-2::-1], tables.MOMENT_STEPS[:0:-1], strict=True):
        moment = multiply_add(moment, m2, step)
        shortfall = multiply_add(shortfall, a2, moment * weight)
    return multiply_add(moment, m2, tables.MOMENT_STEPS[0]), shortfall * a2


def _far_rule(h: Lanes, c: Lanes, power: int) -> Lanes:
    """Integrate t^power over h^2 + t^2 along the tail, by Gauss-Laguerre in w = t^2 - c^2."""
    h2 = h * h
    c2 = c * c
    terms = []
    for node, weight in zip(tables.FAR_NODES, tables.FAR_WEIGHTS, strict=True):
        t2 = c2 + node
        terms.append((inverse_root(t2) * (t2 * weight if power else weight), h2 + t2))
    return sum_of_ratios(terms)


def far_mass(h: Lanes, c: Lanes) -> Lanes:
    """Compute mass(h, -c) over phi(h) phi(c)."""
    return h * _far_rule(h, c, 0)


def far_loss(h: Lanes, c: Lanes) -> Lanes:
    return _far_rule(h, c, 2)


class Integral(NamedTuple):
    """One ray's mass or loss, less `far_weight` times the far rule at (h, c)."""

    near: Lanes
    far_weight: Lanes
    h: Lanes
    c: Lanes


def completed(
    integrals: Sequence[Integral], rule: Callable[[Lanes, Lanes], Lanes], beside: Number | None
) -> list[Lanes]:
    """Return the integrals' values, without the far tails that are too small to change them.

    If they only serve in a sum, with a further term `beside`, it is the sum that counts. A far
    rule is below 1/3, so what is lost is under 1/12 of the last bit.
    """
    totals = [x.near for x in integrals]
    if beside is not None:
        totals = [functools.reduce(operator.add, totals) + beside] * len(totals)
    last_bit = 2.0 ** -(active().fraction_bits + 3)
    values = [
        patch(
            abs(x.far_weight) > maximum(total * last_bit, 0),
            multiply_add(-x.far_weight, rule(x.h, x.c), x.near),
            x.near,
        )
        for x, total in zip(integrals, totals, strict=True)
    ]
    return stage(*values, width=16)


class Corner(NamedTuple):
    """The point where the rays meet. They share h^2 + c^2, so one exponential serves."""

    square: Lanes
    density: Lanes  # phi(h) phi(c), times 2^lift


def corners(h: Lanes, c: Lanes, *lifts: Lanes | None) -> list[Corner]:
    """Find the corner from any one ray, for each lift."""
    square = squared_distance(h, c)
    square, *values = stage(square, *map(joint_density(square).value, lifts), width=16)
    return [Corner(square, value) for value in values]


class Wedge:
    """The integrals of one ray, times 2^lift.

    Those that a kernel does not use cost nothing.

    A ray is a share of its whole line, and the stretch from c to that line's middle or end.
    The one normal tail is taken at |c| on a steep ray, and otherwise at h.
    """

    def __init__(self, h: Lanes, c: Lanes, corner: Corner, lift: Lanes | None = None) -> None:
        signed_c = c
        h = distance(h)
        c = distance(c)
        self._h = h
        self._c = c
        self._holds_middle = signed_c > 0
        m = minimum(h, c)
        self._line, self._slope = stage(
            density(h).value(lift), m / maximum(maximum(h, c), active().least_normal), width=16
        )
        self._plain, self._shortfall = stage(*near_rule(m, self._slope), width=32)

        # Rounding sets the rays' ends a little apart, which the near forms would magnify.
        further = multiply_add(c, c, h * h - corner.square)
        at_end = multiply_add(-0.5 * further, corner.density, corner.density)
        self._at_end = copysign(at_end, signed_c)

        limit = where(signed_c > h, tables.STEEP_LIMIT, tables.NEAR_LIMIT)
        self._far = (m > limit) | (signed_c > _WHOLE_LINE)
        self._steep = (c > h) & ~self._far
        self._tail = tail(where(self._steep, c, h))
        # Phi(-h). On a steep ray, the plain integral is (Phi(h) - 1/2) / (h phi(h)).
        half = 0.5 if lift is None else power_of_two(lift - 1)
        self._steep_mass = multiply_add(-self._line, h * self._plain, half)

    def mass(self) -> Integral:
        steep, beyond = self._steep, self._tail
        ratio = where(steep, beyond.loss, beyond.mass) / beyond.divisor
        to_end = multiply_add(-ratio, self._plain, self._shortfall)
        stretch = self._slope * where(steep, to_end, self._plain - self._shortfall)
        return self._assemble(where(steep, self._steep_mass, self._line * ratio), stretch)

    def loss(self, spread: Lanes) -> Integral:
        """Return the ray's loss, times `spread`.

        Beyond |c|, the loss is Mills' ratio at c less h times the mass.
        """
        steep = self._steep
        beyond = self._tail
        lean = self._h * self._slope
        rest = multiply_add(-(lean * self._plain), beyond.loss, beyond.mass)
        ratio = where(steep, rest, beyond.loss) / beyond.divisor
        to_end = multiply_add(-lean, self._shortfall, -ratio)
        stretch = where(steep, to_end, self._c * self._shortfall)
        steep_loss = multiply_add(-self._h, self._steep_mass, self._line)
        return self._assemble(where(steep, steep_loss, self._line * ratio), stretch, spread)

    def flux(self) -> Lanes:
        """Compute phi(h) Phi(c), the density integrated along the ray."""
        ratios = tail(self._c)
        beyond = abs(self._at_end) * (ratios.mass / ratios.divisor)
        return stage(where(self._holds_middle, self._line - beyond, beyond), width=16)[0]

    def _assemble(self, whole_line: Lanes, stretch: Lanes, factor: Lanes | None = None) -> Integral:
        share = where(self._far | (self._c > self._h), where(self._holds_middle, 1, 0), 0.5)
        near = multiply_add(where(self._far, 0, self._at_end), stretch, share * whole_line)
        parts = near, where(self._far, self._at_end, 0)
        near, far_weight = stage(*(x if factor is None else x * factor for x in parts), width=16)
        return Integral(near, far_weight, self._h, self._c)
