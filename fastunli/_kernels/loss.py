"""Compute the loss integrals.

With three strategies there are two paths. The corner series is the quicker, but its error is
absolute. On the rays, the EVPI is a sum of positive terms, so a tiny one keeps its digits.
"""

import math
from collections.abc import Callable

from .._jit.lanes import (
    Fork,
    Lanes,
    Mask,
    Number,
    abreast,
    binary_exponent,
    maximum,
    minimum,
    multiply_add,
    power_of_two,
    stage,
    where,
)
from .._jit.precision import active
from .normal import density, distance, tail
from .series import arcsine, at_corner, loss_series, past_diagonal
from .triangle import Sides, Triangle, sides, swap, triangle
from .wedge import Corner, Integral, Wedge, completed, corners, far_loss


def _line_loss(h: Lanes, lift: Lanes) -> Lanes:
    """Compute L(|h|) 2^lift, the loss of a whole line."""
    h = distance(h)
    h, line = stage(h, density(h).value(lift), width=32)
    beyond = tail(h)
    return line * (beyond.loss / beyond.divisor)


def evpi1d(mu: Lanes, sigma: Lanes) -> Lanes:
    lift = maximum(binary_exponent(sigma), 0)
    # 0/0 comes out as REACH, which is right: there is no loss.
    return stage(sigma * power_of_two(-lift) * _line_loss(mu / sigma, lift), width=32)[0]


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


def _by_series(mu1: Lanes, mu2: Lanes, form: Sides, beside: Lanes | None) -> tuple[Mask, Lanes]:
    a, b, theta, rho, q, unit = form.a, form.b, form.theta, form.rho, form.q, form.unit
    mean_a, mean_b = (mu * unit for mu in swap(form.swapped, mu1, mu2))
    gap = mean_a - mean_b
    cos_a, sin_a = form.cos_a, form.ratio * q
    area = a * b * q
    inverse = 1 / area
    h_a = mean_a * (b * q) * inverse
    c_a = multiply_add(rho * b, mean_a, -(mean_b * a)) * inverse
    c_b = -multiply_add(rho, c_a, q * h_a)
    c_ab = multiply_add(-cos_a, c_a, sin_a * h_a)
    square = multiply_add(h_a, h_a, c_a * c_a)
    a, b, theta, rho, q, power, mean_a, mean_b, cos_a, sin_a, c_a, c_b, c_ab, square = stage(
        a, b, theta, rho, q, form.power, mean_a, mean_b, cos_a, sin_a, c_a, c_b, c_ab, square, width=4)
    gap = mean_a - mean_b
    on_a, on_b, on_ab = c_a > 0, c_b > 0, c_ab > 0
    b_on = where(on_b, b, 0)
    lines = (
        (where(on_a, mean_a, mean_b), where(on_a, a, b_on)),
        (where(on_ab, gap, mean_b), where(on_ab, theta, where(on_a, b_on, 0))),
    )
    least = maximum(*(multiply_add(abs(g), -0.38, s) for g, s in lines))
    if beside is not None:
        least = multiply_add(beside * power_of_two(-power), 1 / 0.01416, least)
    large = least > a * (1.5e-3 / 0.01416)
    far = (maximum(maximum(c_a, c_b), c_ab) > 9.5) & (minimum(b, theta) > 2.0**-10)
    applies = (large | far) & (square < math.inf) & (power < active().bias - 1)

    turn_a = past_diagonal(sin_a, cos_a) + where(on_a ^ on_ab, math.pi / 4, -3 * math.pi / 4)
    turn_0 = arcsine(rho, q) + where(on_a ^ on_b, -math.pi / 2, math.pi / 2)
    (turn,) = stage(multiply_add(turn_a, gap, turn_0 * mean_b), width=8)
    factor, sums = loss_series(square, [abs(c_a), abs(c_b), abs(c_ab)])
    total = factor * turn
    for on, s, x in zip((on_a, on_b, on_ab), (a, b, theta), sums):
        total = multiply_add(where(on, -s, s), x, total)
    (total,) = stage(total, width=8)
    lift = maximum(power, 0)
    (total,) = stage(at_corner(square, total) * power_of_two(lift), width=16)
    for g, s in lines:
        (total,) = stage(multiply_add(s, _line_loss(g / s, lift), total), width=16)
    return applies, total * power_of_two(power - lift)


def evpi2d(mu1: Lanes, mu2: Lanes, sigma1: Lanes, sigma2: Lanes, rho: Lanes) -> Fork:
    form = sides(sigma1, sigma2, rho)
    return Fork(*_by_series(mu1, mu2, form, None), _by_rays(triangle(mu1, mu2, form), 0))


def unli2d(mu1: Lanes, mu2: Lanes, sigma1: Lanes, sigma2: Lanes, rho: Lanes) -> Fork:
    form, best = sides(sigma1, sigma2, rho), maximum(maximum(mu1, mu2), 0)
    applies, evpi = _by_series(mu1, mu2, form, best)
    return Fork(applies, best + maximum(evpi, 0), best + _by_rays(triangle(mu1, mu2, form), best))
