"""Compute the loss integrals.

With three strategies there are two paths. The corner series is the quicker, but its error is
absolute. On the rays, the EVPI is a sum of positive terms, so a tiny one keeps its digits.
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

# A ray that passes its line's middle has half that line's loss, which lies above its tangent at
# h = 2.3: L(h) / 2 >= _TANGENT (1 - _SLOPE h).
_TANGENT, _SLOPE = 0.01416, 0.379
# Above this share of the larger sigma, the series has 12 digits in doubles, and 4 in singles.
_LARGE = 2.5e-3


def evpi1d(mu: Lanes, sigma: Lanes) -> Lanes:
    lift = maximum(binary_exponent(sigma), 0)
    h = distance(mu / sigma)  # 0/0 comes out as REACH, which is right: there is no loss
    h, line = stage(h, density(h).value(lift), width=32)
    beyond = tail(h)
    return stage(sigma * power_of_two(-lift) * (line * (beyond.loss / beyond.divisor)), width=32)[0]


def unli1d(mu: Lanes, sigma: Lanes) -> Lanes:
    return maximum(mu, 0) + evpi1d(mu, sigma)


def _ray_loss(spread: Lanes, lift: Lanes, h: Lanes, c: Lanes, *corner: Lanes) -> Integral:
    return Wedge(h, c, Corner(*corner), lift).loss(spread)


def _by_rays(shape: Triangle, beside: Number) -> Lanes:
    """Compute the EVPI, accurate as a term in its sum with `beside`."""
    of_a, of_b = corners(shape.a0.h, shape.a0.c, shape.a0.lift, shape.b0.lift)
    cases = (*shape.a0, *of_a), (*shape.b0, *of_b), (*shape.ab, *of_a)
    rays = [Integral(*ray) for ray in abreast(_ray_loss, *cases)]
    a0, b0, ab = completed(rays, far_loss, beside)
    # Only the rounding of a term at the edge of underflow could make the sum negative.
    return maximum(a0 + b0 + ab, 0)


class _Line(NamedTuple):
    """A pair whose ray passes the middle of its line. Where there is none, the spread is 0."""

    gap: Lanes
    spread: Lanes


class _Polar(NamedTuple):
    """The rays as seen from their corner, in the unit of the triangle's sides."""

    mean_a: Lanes
    mean_b: Lanes
    square: Lanes  # of the corner's distance
    leads: list[Lanes]  # c, for the pairs a0, b0 and ab
    lines: tuple[_Line, _Line]


def _polar(mu1: Lanes, mu2: Lanes, form: Sides) -> _Polar:
    a, b, unit = form.a, form.b, power_of_two(-form.power)
    mean_a, mean_b = (mu * unit for mu in swap(form.swapped, mu1, mu2))
    height = b * form.q
    inverse = 1 / (a * height)
    h_a = mean_a * height * inverse
    c_a = multiply_add(form.rho * b, mean_a, -(mean_b * a)) * inverse
    mean_a, mean_b, square, *leads = stage(
        mean_a,
        mean_b,
        multiply_add(h_a, h_a, c_a * c_a),
        c_a,
        *other_leads(h_a, c_a, form),
        width=8,
    )
    on_a, on_b, on_ab = map(has_plus_sign, leads)
    spread_b = where(on_b, b, 0)
    lines = stage(
        *_Line(where(on_a, mean_a, mean_b), where(on_a, a, spread_b)),
        *_Line(
            where(on_ab, mean_a - mean_b, mean_b),
            where(on_ab, form.theta, where(on_a, spread_b, 0)),
        ),
        width=8,
    )
    return _Polar(mean_a, mean_b, square, leads, (_Line(*lines[:2]), _Line(*lines[2:])))


def _series_serves(form: Sides, rays: _Polar, beside: Lanes | None) -> Mask:
    """Flag where the series' absolute error is a small relative one, in its sum with `beside`."""
    least = maximum(*(multiply_add(abs(x.gap), -_SLOPE, x.spread) for x in rays.lines))
    if beside is not None:
        least = multiply_add(beside * power_of_two(-form.power), 1 / _TANGENT, least)
    # A flat triangle or an infinite mean has no corner.
    return (least > form.a * (_LARGE / _TANGENT)) & (rays.square < math.inf)


def _by_series(form: Sides, rays: _Polar) -> Lanes:
    """Compute the EVPI as the loss of two whole lines, and a series for what the corner changes."""
    angles = abreast(
        lambda *sides: [arcsine(*sides)], (form.ratio * form.q, form.cos_a), (form.rho, form.q)
    )
    at_a, at_0 = stage(*(x for (x,) in angles), width=32)
    factor, sums = loss_series(rays.square, [abs(c) for c in rays.leads])
    factor, *sums = stage(factor, *sums, width=4)

    # The rays' terms s h t add up to the triangle's angles at a and at 0, give or take pi.
    on_a, on_b, on_ab = map(has_plus_sign, rays.leads)
    at_a += where(on_a ^ on_ab, 0, -math.pi)
    at_0 += where(on_a ^ on_b, -math.pi / 2, math.pi / 2)
    total = factor * multiply_add(at_a, rays.mean_a - rays.mean_b, at_0 * rays.mean_b)
    for c, spread, own in zip(rays.leads, (form.a, form.b, form.theta), sums, strict=True):
        total = multiply_add(-copysign(spread, c), own, total)
    (total,) = stage(at_corner(rays.square, total), width=32)
    lines = abreast(lambda gap, spread: whole_line(gap / spread), *rays.lines)
    for (_, loss), line in zip(lines, rays.lines, strict=True):
        (total,) = stage(multiply_add(line.spread, loss, total), width=32)
    return total * power_of_two(form.power)


def evpi2d(mu1: Lanes, mu2: Lanes, sigma1: Lanes, sigma2: Lanes, rho: Lanes) -> Fork:
    form = sides(sigma1, sigma2, rho)
    rays = _polar(mu1, mu2, form)
    return Fork(
        _series_serves(form, rays, None),
        _by_series(form, rays),
        _by_rays(triangle(mu1, mu2, form), 0),
    )


def unli2d(mu1: Lanes, mu2: Lanes, sigma1: Lanes, sigma2: Lanes, rho: Lanes) -> Fork:
    form, best = sides(sigma1, sigma2, rho), maximum(maximum(mu1, mu2), 0)
    rays = _polar(mu1, mu2, form)
    return Fork(
        _series_serves(form, rays, best),
        best + maximum(_by_series(form, rays), 0),
        best + _by_rays(triangle(mu1, mu2, form), best),
    )
