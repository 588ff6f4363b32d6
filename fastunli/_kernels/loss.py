"""Compute the loss integrals.

With three strategies there are two paths. The corner series is the quicker, but its error is
absolute. On the rays, the EVPI is a sum of positive terms, so a tiny one keeps its digits.
"""

from .._jit.lanes import Fork, Lanes, Number, abreast, binary_exponent, maximum, power_of_two, stage
from .normal import density, distance, tail
from .polar import Polar
from .triangle import Triangle, sides, triangle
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


def _by_rays(shape: Triangle, beside: Number) -> Lanes:
    """Compute the EVPI, accurate as a term in its sum with `beside`."""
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
    form, best = sides(sigma1, sigma2, rho), maximum(maximum(mu1, mu2), 0)
    series = Polar(mu1, mu2, form)
    return Fork(
        series.is_accurate(beside=best),
        best + maximum(series.evpi(), 0),
        best + _by_rays(triangle(mu1, mu2, form), best),
    )
