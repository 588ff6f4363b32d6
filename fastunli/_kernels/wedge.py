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
    The near forms cancel by exp(m^2 / 2), so the tail is integrated directly.
"""

from .._jit.lanes import (
    Lanes,
    constant,
    copysign,
    maximum,
    minimum,
    multiply_add,
    patch,
    polynomials,
    sqrt,
    stage,
    where,
)
from . import tables
from .normal import Tail, densities, distance, tail

_LEAST_NORMAL = 2.0**-1022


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
    h2, c2 = h * h, c * c
    # The terms go over a common denominator, because one division costs about ten products.
    numerator, denominator = constant(0), constant(1)
    for node, weight in zip(tables.FAR_NODES, tables.FAR_WEIGHTS, strict=True):
        t2 = c2 + node
        below = h2 + t2 if for_loss else (h2 + t2) * t2
        numerator = multiply_add(numerator, below, sqrt(t2) * (denominator * weight))
        denominator *= below
    return (numerator if for_loss else numerator * h) / denominator


class Wedge:
    """The integrals of one ray, times 2^lift. Those that a kernel does not use cost nothing."""

    def __init__(self, h: Lanes, c: Lanes, lift: Lanes | None = None) -> None:
        self._signed_c, h, c = c, distance(h), distance(c)
        smaller = minimum(h, c)
        slope = smaller / maximum(maximum(h, c), _LEAST_NORMAL)
        h, c, smaller, slope, *tails = stage(h, c, smaller, slope, *tail(h), *tail(c), registers=2)
        self._h, self._c, self._slope = h, c, slope
        self._steep, self._far = c > h, smaller > tables.NEAR_LIMIT
        self._tail_h, self._tail_c = Tail(*tails[:2]), Tail(*tails[2:])

        at_h, at_c = densities(h, c)
        at_h = at_h if lift is None else at_h.lifted(lift)
        self._line, self._corner = stage(at_h.value(), (at_h * at_c).value(), registers=2)

        self._plain, self._shortfall = stage(*near_rule(smaller, slope), registers=4)
        # mass(h, -c) over phi(h) phi(c), by the complementary form.
        self._steep_mass = self._slope * multiply_add(
            self._tail_c.loss, self._plain, -self._shortfall
        )

    def mass(self) -> Lanes:
        from_middle = self._slope * (self._plain - self._shortfall)
        return self._assemble(self._tail_h.mass, from_middle, self._steep_mass, for_loss=False)

    def loss(self) -> Lanes:
        from_end = multiply_add(-self._h, self._steep_mass, self._tail_c.mass)
        return self._assemble(self._tail_h.loss, self._c * self._shortfall, from_end, for_loss=True)

    def flux(self) -> Lanes:
        """phi(h) Phi(c), the density integrated along the ray."""
        beyond = self._corner * self._tail_c.mass
        return where(self._signed_c > 0, self._line - beyond, beyond)

    def _assemble(
        self, whole_line: Lanes, from_middle: Lanes, from_end: Lanes, *, for_loss: bool
    ) -> Lanes:
        """Add up a ray from the stretch between |c| and the line's middle, or its nearer end."""
        matters = self._far & (self._corner > 0)
        from_end = patch(matters, far_rule(self._h, self._c, for_loss=for_loss), from_end)
        ends = self._steep | self._far
        share = where(ends, where(self._signed_c > 0, 1, 0), 0.5)
        stretch = where(ends, -from_end, from_middle) * copysign(self._corner, self._signed_c)
        return stage(multiply_add(self._line * whole_line, share, stretch), registers=1)[0]
