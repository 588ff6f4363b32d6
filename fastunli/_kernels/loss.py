"""The loss integrals. Each EVPI is a sum of positive terms, so a tiny one keeps its digits."""

from .._jit.lanes import Lanes, binary_exponent, maximum, power_of_two, stage
from .normal import densities, distance, tail
from .triangle import triangle
from .wedge import Wedge


def evpi1d(mu: Lanes, sigma: Lanes) -> Lanes:
    h = distance(mu / sigma)  # 0/0 comes out as REACH, which is right: there is no loss
    lift = maximum(binary_exponent(sigma), 0)
    h, lift, spread = stage(h, lift, sigma * power_of_two(-lift), registers=1)
    (density,) = densities(h)
    return stage(spread * (density.lifted(lift).value() * tail(h).loss), registers=4)[0]


def unli1d(mu: Lanes, sigma: Lanes) -> Lanes:
    return maximum(mu, 0) + evpi1d(mu, sigma)


def evpi2d(mu1: Lanes, mu2: Lanes, sigma1: Lanes, sigma2: Lanes, rho: Lanes) -> Lanes:
    shape = triangle(mu1, mu2, sigma1, sigma2, rho)
    a0, b0, ab = (
        pair.spread * Wedge(pair.h, pair.c, pair.lift).loss()
        for pair in (shape.a0, shape.b0, shape.ab)
    )
    # Only the rounding of a subnormal term could make the sum negative.
    return maximum(a0 + b0 + ab, 0)


def unli2d(mu1: Lanes, mu2: Lanes, sigma1: Lanes, sigma2: Lanes, rho: Lanes) -> Lanes:
    return maximum(maximum(mu1, mu2), 0) + evpi2d(mu1, mu2, sigma1, sigma2, rho)
