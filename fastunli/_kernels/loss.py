"""Compute the loss integrals.

Each EVPI is a sum of positive terms, so a tiny one keeps its digits.
"""

from .._jit.lanes import Lanes, Number, abreast, binary_exponent, maximum, power_of_two, stage
from .normal import density, distance, tail
from .triangle import Triangle, triangle
from .wedge import Corner, Integral, Wedge, completed, corners, far_loss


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


def _evpi(shape: Triangle, beside: Number) -> Lanes:
    """Compute the EVPI, accurate as a term in its sum with `beside`."""
    of_a, of_b = corners(shape.a0.h, shape.a0.c, shape.a0.lift, shape.b0.lift)
    cases = (*shape.a0, *of_a), (*shape.b0, *of_b), (*shape.ab, *of_a)
    rays = [Integral(*ray) for ray in abreast(_ray_loss, *cases)]
    a0, b0, ab = completed(rays, far_loss, beside)
    # Only the rounding of a term at the edge of underflow could make the sum negative.
    return maximum(a0 + b0 + ab, 0)


def evpi2d(mu1: Lanes, mu2: Lanes, sigma1: Lanes, sigma2: Lanes, rho: Lanes) -> Lanes:
    return _evpi(triangle(mu1, mu2, sigma1, sigma2, rho), 0)


def unli2d(mu1: Lanes, mu2: Lanes, sigma1: Lanes, sigma2: Lanes, rho: Lanes) -> Lanes:
    best = maximum(maximum(mu1, mu2), 0)
    return best + _evpi(triangle(mu1, mu2, sigma1, sigma2, rho), best)
