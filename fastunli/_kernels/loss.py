"""The loss integrals. Each EVPI is a sum of positive terms, so a tiny one keeps its digits."""

from .._jit.lanes import Lanes, Number, abreast, binary_exponent, maximum, power_of_two, stage
from .normal import densities, distance, tails
from .triangle import Triangle, triangle
from .wedge import Integral, Wedge, completed


def evpi1d(mu: Lanes, sigma: Lanes) -> Lanes:
    h = distance(mu / sigma)  # 0/0 comes out as REACH, which is right: there is no loss
    lift = maximum(binary_exponent(sigma), 0)
    density = densities(h)[0].lifted(lift).value()
    h, spread, density = stage(h, sigma * power_of_two(-lift), density, registers=4)
    (tail,) = tails(h)
    return stage(spread * (density * (tail.loss / tail.divisor)), registers=4)[0]


def unli1d(mu: Lanes, sigma: Lanes) -> Lanes:
    return maximum(mu, 0) + evpi1d(mu, sigma)


def _ray_loss(spread: Lanes, lift: Lanes, h: Lanes, c: Lanes) -> Integral:
    return Wedge(h, c, lift).loss(spread)


def _evpi(shape: Triangle, beside: Number) -> Lanes:
    """The EVPI, accurate as a term in its sum with `beside`."""
    rays = [Integral(*ray) for ray in abreast(_ray_loss, shape.a0, shape.b0, shape.ab)]
    a0, b0, ab = completed(rays, beside, for_loss=True)
    # Only the rounding of a term at the edge of underflow could make the sum negative.
    return maximum(a0 + b0 + ab, 0)


def evpi2d(mu1: Lanes, mu2: Lanes, sigma1: Lanes, sigma2: Lanes, rho: Lanes) -> Lanes:
    return _evpi(triangle(mu1, mu2, sigma1, sigma2, rho), 0)


def unli2d(mu1: Lanes, mu2: Lanes, sigma1: Lanes, sigma2: Lanes, rho: Lanes) -> Lanes:
    best = maximum(maximum(mu1, mu2), 0)
    return best + _evpi(triangle(mu1, mu2, sigma1, sigma2, rho), best)
