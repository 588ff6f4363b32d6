"""The quadrature core, shared by the bivariate normal CDF and the loss integral.

Both are sums over rays in the plane of two independent standard normals. A ray lies on a
line at distance h from the origin, and covers that line up to the coordinate c:

    mass(h, c) = (1/2 pi) Int_{-inf}^{c}   h / (h^2 + t^2) exp(-(h^2 + t^2)/2) dt
    loss(h, c) = (1/2 pi) Int_{-inf}^{c} t^2 / (h^2 + t^2) exp(-(h^2 + t^2)/2) dt

`mass` is the probability of the wedge in the ray's shadow. It is Genz's integral over the
correlation, with one limit at zero. `loss` is the G of docs/method.md.

Let m be the smaller of h and |c|, and a <= 1 its ratio to the larger. Two rules cover all:

near, m <= NEAR_LIMIT
    Genz's integral over the slope a, in its complementary form when |c| > h. The Gaussian
    factor is integrated exactly, by a recurrence, so there is no exponential at any node.
far, m > NEAR_LIMIT
    The near forms cancel by exp(m^2 / 2), so the tail is integrated directly. That costs
    more, and is left out where it cannot reach the last bit of the sum that it belongs to.
"""

import functools
import operator
from collections.abc import Sequence
from typing import NamedTuple

from .._jit.lanes import (
    Lanes,
    Number,
    constant,
    copysign,
    inverse_root,
    maximum,
    minimum,
    multiply_add,
    patch,
    polynomials,
    saturate,
    stage,
    sum_of_ratios,
    where,
)
from .._jit.precision import active
from . import tables
from .normal import densities, distance, tails


def near_rule(m: Lanes, a: Lanes) -> tuple[Lanes, Lanes]:
    """Integrals over [0, 1] of exp(m^2 (1 - u^2) / 2) times 1, and times y/(1 + y), y = (a u)^2.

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


def far_rule(h: Lanes, c: Lanes, *, for_loss: bool) -> Lanes:
    """mass(h, -c) or loss(h, -c) over phi(h) phi(c), by Gauss-Laguerre in w = t^2 - c^2."""
    h2, c2, terms = h * h, c * c, []
    for node, weight in zip(tables.FAR_NODES, tables.FAR_WEIGHTS, strict=True):
        t2 = c2 + node
        terms.append((inverse_root(t2) * (t2 * weight if for_loss else weight), h2 + t2))
    return sum_of_ratios(terms) if for_loss else h * sum_of_ratios(terms)


class Integral(NamedTuple):
    """One ray's mass or loss, less `far_weight` times the far rule at (h, c)."""

    near: Lanes
    far_weight: Lanes
    h: Lanes
    c: Lanes


def completed(
    integrals: Sequence[Integral], beside: Number | None, *, for_loss: bool
) -> list[Lanes]:
    """The integrals' whole values.

    If they only serve in a sum, with a further term `beside`, far tails too small to change it
    are left out. A far rule is below 1/4, so what is lost is under 1/16 of the last bit.
    """
    total: Number = 0
    if beside is not None:
        total = maximum(functools.reduce(operator.add, [x.near for x in integrals]) + beside, 0)
    margin = 2.0 ** (active().fraction_bits + 3)
    rules = [
        patch(
            abs(x.far_weight) * margin > total, far_rule(x.h, x.c, for_loss=for_loss), constant(0)
        )
        for x in integrals
    ]
    return [
        multiply_add(-x.far_weight, rule, x.near)
        for x, rule in zip(integrals, stage(*rules, registers=2), strict=True)
    ]


class Wedge:
    """The integrals of one ray, times 2^lift. Those that a kernel does not use cost nothing."""

    def __init__(self, h: Lanes, c: Lanes, lift: Lanes | None = None) -> None:
        h, c = distance(h), saturate(c, tables.REACH)
        slope = minimum(h, abs(c)) / maximum(maximum(h, abs(c)), active().least_normal)
        at_h, at_c = densities(h, c)
        at_h = at_h if lift is None else at_h.lifted(lift)
        h, self._signed_c, self._slope, self._line, self._corner = stage(
            h, c, slope, at_h.value(), (at_h * at_c).value(), registers=2
        )
        self._h, self._c = h, c = h, abs(self._signed_c)
        self._steep, self._far = c > h, minimum(h, c) > tables.NEAR_LIMIT
        self._tail_h, self._tail_c = tails(h, c)
        self._plain, self._shortfall = stage(*near_rule(minimum(h, c), self._slope), registers=4)

    def mass(self) -> Integral:
        slope, tail_c = self._slope, self._tail_c
        from_middle = slope * (self._plain - self._shortfall)
        from_end = slope * multiply_add(tail_c.loss / tail_c.divisor, self._plain, -self._shortfall)
        return self._assemble(self._tail_h.mass, from_middle, from_end)

    def loss(self, spread: Lanes) -> Integral:
        """Times `spread`. Beyond |c|, the loss is Mills' ratio at c less h times the mass."""
        lean, tail_c = self._h * self._slope, self._tail_c
        rest = multiply_add(-(lean * self._plain), tail_c.loss, tail_c.mass) / tail_c.divisor
        from_end = multiply_add(lean, self._shortfall, rest)
        return self._assemble(self._tail_h.loss, self._c * self._shortfall, from_end, spread)

    def flux(self) -> Lanes:
        """phi(h) Phi(c), the density integrated along the ray."""
        beyond = self._corner * (self._tail_c.mass / self._tail_c.divisor)
        return stage(where(self._signed_c > 0, self._line - beyond, beyond), registers=2)[0]

    def _assemble(
        self, whole_line: Lanes, from_middle: Lanes, from_end: Lanes, factor: Lanes | None = None
    ) -> Integral:
        """Add up a ray from the stretch between |c| and the line's middle, or its nearer end."""
        share = where(
            self._steep | self._far, where(self._signed_c > 0, self._line, 0), 0.5 * self._line
        )
        stretch = where(self._far, 0, where(self._steep, -from_end, from_middle))
        corner = copysign(self._corner, self._signed_c)
        near = multiply_add(corner, stretch, share * (whole_line / self._tail_h.divisor))
        parts = near, where(self._far, corner, 0)
        near, far_weight = stage(*(x if factor is None else x * factor for x in parts), registers=2)
        return Integral(near, far_weight, self._h, self._c)
