"""Compute the loss integrals, in one dimension and in two.

With three strategies there are two paths. On the rays of `triangle.py`, the EVPI is a sum of
positive terms, so a tiny one keeps its digits. The corner series is quicker, but its error is
absolute: up to 2e-15 of the larger sigma.

In the series, a ray that passes the middle of its line, with c > 0, counts as that whole line, less
what lies beyond its end. Since Sum s c = 0 over the three pairs, at most two rays do. So the EVPI
is the loss of two whole lines, and one series for all three ends.
"""

import math
from typing import NamedTuple

from .._jit.lanes import (
    Fork,
    Lanes,
    Mask,
    Number,
    abreast,
    binary_exponent,
    copysign,
    has_plus_sign,
    maximum,
    multiply_add,
    power_of_two,
    stage,
    where,
)
from .normal import density, distance, tail
from .series import arcsine, at_corner, loss_series, whole_line
from .triangle import Sides, Triangle, other_leads, sides, swap, triangle
from .wedge import Corner, Integral, Wedge, completed, corners, far_loss

# A ray with c > 0 has at least half of its line's loss. L is convex, so that lies above its tangent
# at h = 2.3: L(h) / 2 >= _TANGENT (1 - _SLOPE h).
_TANGENT, _SLOPE = 0.01416, 0.379
# Above this share of the larger sigma, the series has 12 digits in doubles, and 4 in singles.
_LARGE = 2.5e-3


class _Line(NamedTuple):
    """A pair of strategies whose ray counts as a whole line. A spread of 0 stands for no pair."""

    gap: Lanes
    spread: Lanes


class Polar:
    """The three rays as seen from their corner, in the unit of the triangle's sides."""

    def __init__(self, mu1: Lanes, mu2: Lanes, form: Sides) -> None:
        self.form = form
        self.unit = power_of_two(-form.power)
        mean_a, mean_b = (mu * self.unit for mu in swap(form.swapped, mu1, mu2))
        a = form.a
        b = form.b
        height = form.b * form.q
        inverse = 1 / (a * height)
        h_a = mean_a * height * inverse
        c_a = multiply_add(form.rho * b, mean_a, -(mean_b * a)) * inverse
        square = multiply_add(h_a, h_a, c_a * c_a)
        gap = mean_a - mean_b
        leads = (c_a, *other_leads(h_a, c_a, form))

        # The pairs a0 and ab each have a place, and b0 takes the first that is left.
        on_a, on_b, on_ab = map(has_plus_sign, leads)
        spread_b = where(on_b, b, 0)
        first = where(on_a, mean_a, mean_b), where(on_a, a, spread_b)
        second = where(on_ab, gap, mean_b), where(on_ab, form.theta, where(on_a, spread_b, 0))
        self.gap, self.mean_b, self.square, *kept = stage(
            gap, mean_b, square, *leads, *first, *second, width=8
        )
        self.leads = kept[:3]
        self.lines = (_Line(*kept[3:5]), _Line(*kept[5:]))

    def is_accurate(self, beside: Lanes | None = None) -> Mask:
        """Flag where the series' error is small against the EVPI plus `beside`."""
        least = maximum(*(multiply_add(abs(x.gap), -_SLOPE, x.spread) for x in self.lines))
        if beside is not None:
            least = multiply_add(beside * self.unit, 1 / _TANGENT, least)
        # A flat triangle or an infinite mean has no corner.
        return (least > self.form.a * (_LARGE / _TANGENT)) & (self.square < math.inf)

    def evpi(self) -> Lanes:
        (total,) = stage(at_corner(self.square, self._ends()), width=32)
        wholes = abreast(lambda gap, spread: whole_line(gap / spread), *self.lines)
        for (_, loss), line in zip(wholes, self.lines, strict=True):
            (total,) = stage(multiply_add(line.spread, loss, total), width=32)
        return total * power_of_two(self.form.power)

    def _ends(self) -> Lanes:
        """Sum the losses beyond the three ends, with their signs and spreads, over phi(r)."""
        form = self.form
        sines = (form.ratio * form.q, form.cos_a), (form.rho, form.q)
        (at_a,), (at_0,) = abreast(lambda sine, cosine: [arcsine(sine, cosine)], *sines)
        at_a, at_0 = stage(at_a, at_0, width=32)
        factor, sums = loss_series(self.square, [abs(c) for c in self.leads])
        factor, *sums = stage(factor, *sums, width=4)

        # The terms s h t add up to the means times the triangle's own angles, give or take pi.
        on_a, on_b, on_ab = map(has_plus_sign, self.leads)
        at_a += where(on_a ^ on_ab, 0, -math.pi)
        at_0 += where(on_a ^ on_b, -math.pi / 2, math.pi / 2)
        total = factor * multiply_add(at_a, self.gap, at_0 * self.mean_b)
        for c, spread, part in zip(self.leads, (form.a, form.b, form.theta), sums, strict=True):
            total = multiply_add(-copysign(spread, c), part, total)
        return total


def evpi1d(mu: Lanes, sigma: Lanes) -> Lanes:
    h = distance(mu / sigma)  # 0/0 comes out as REACH, which is right: there is no loss
    lift = maximum(binary_exponent(sigma), 0)
    h, spread, line = stage(h, sigma * power_of_two(-lift), density(h).value(lift), width=32)
    beyond = tail(h)
    return stage(spread * (line * (beyond.loss / beyond.divisor)), width=32)[0]


def unli1d(mu: Lanes, sigma: Lanes) -> Lanes:
    return maximum(mu, 0) + evpi1d(mu, sigma)


def _ray_loss(spread: Lanes, lift: Lanes, h: Lanes, c: Lanes, *corner: Lanes) -> Integral:
    return Wedge(h, c, Corner(*corner), lift).loss(spread)


def _by_rays(shape: Triangle, beside: Number) -> Lanes:
    """Compute the EVPI as a sum over the three rays, to the last bit of the EVPI plus `beside`."""
    of_a, of_b = corners(shape.a0.h, shape.a0.c, shape.a0.lift, shape.b0.lift)
    cases = (*shape.a0, *of_a), (*shape.b0, *of_b), (*shape.ab, *of_a)
    rays = [Integral(*ray) for ray in abreast(_ray_loss, *cases)]
    a0, b0, ab = completed(rays, far_loss, beside)
    # Only the rounding of a term at the edge of underflow could make the sum negative.
    return maximum(a0 + b0 + ab, 0)


def evpi2d(mu1: Lanes, mu2: Lanes, sigma1: Lanes, sigma2: Lanes, rho: Lanes) -> Fork:
    form = sides(sigma1, sigma2, rho)
    series = Polar(mu1, mu2, form)
    return Fork(series.is_accurate(), series.evpi(), _by_rays(triangle(mu1, mu2, form), 0))


def unli2d(mu1: Lanes, mu2: Lanes, sigma1: Lanes, sigma2: Lanes, rho: Lanes) -> Fork:
    form = sides(sigma1, sigma2, rho)
    best = maximum(maximum(mu1, mu2), 0)
    series = Polar(mu1, mu2, form)
    return Fork(
        series.is_accurate(beside=best),
        best + maximum(series.evpi(), 0),
        best + _by_rays(triangle(mu1, mu2, form), best),
    )
