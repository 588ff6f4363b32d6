"""Picture three strategies as three *rays*, one for each pair.

In coordinates where the net benefits are independent, a pair's ray is the half-line on which those
two are equal and beat the third. The rays meet at the *corner*, where all three are equal.
"""

from typing import NamedTuple

from .._jit.lanes import (
    Lanes,
    Mask,
    active,
    binary_exponent,
    fused,
    maximum,
    minimum,
    multiply_add,
    power_of_two,
    saturate,
    sqrt,
    stage,
    where,
)
from .normal import divisor

# A mean this many of the larger standard deviation from zero is as good as infinite.
_DISTANT = 2.0**10


class Pair(NamedTuple):
    """Two strategies. Their difference has standard deviation spread * 2^lift."""

    spread: Lanes
    lift: Lanes
    h: Lanes  # the mean of their difference, in standard deviations
    c: Lanes  # given that they tie, their lead over the third, in standard deviations


class Sides(NamedTuple):
    """The triangle of the reference 0, the strategy a with the larger sigma, and the other, b.

    Its sides are the standard deviations of their differences.
    """

    swapped: Mask  # a is strategy 2
    sigma_a: Lanes
    sigma_b: Lanes
    power: Lanes  # of two, in sigma_a: the unit of the next three
    a: Lanes
    b: Lanes
    theta: Lanes  # the side between a and b
    inverse: Lanes  # 1 / theta
    rho: Lanes
    q: Lanes  # sqrt(1 - rho^2)
    # The derivatives of theta in a and in b, which are the cosines of the angles there.
    cos_a: Lanes
    cos_b: Lanes
    ratio: Lanes  # b / theta


class Triangle(NamedTuple):
    """The pairs of the reference 0, the strategy a with the larger sigma, and the other, b."""

    swapped: Mask  # a is strategy 2
    a0: Pair
    b0: Pair
    ab: Pair
    mu_a: Lanes
    mu_b: Lanes
    rho: Lanes
    q: Lanes  # sqrt(1 - rho^2)
    # The derivatives of the ab spread in sigma_a and in sigma_b, and sigma_b over that spread.
    cos_a: Lanes
    cos_b: Lanes
    ratio: Lanes


def complement(rho: Lanes) -> Lanes:
    """Compute sqrt(1 - rho^2), to full relative accuracy."""
    return sqrt((1 - rho) * (1 + rho))


def swap(mask: Mask, first: Lanes, second: Lanes) -> tuple[Lanes, Lanes]:
    return where(mask, second, first), where(mask, first, second)


def _lead(mu_a: Lanes, mu_b: Lanes, sigma_a: Lanes, sigma_b: Lanes, rho: Lanes) -> Lanes:
    """Compute rho mu_a sigma_b - mu_b sigma_a, from exact products: it cancels as |rho| nears 1."""
    left, right = mu_a * sigma_b, mu_b * sigma_a
    left_error, right_error = fused(mu_a, sigma_b, -left), fused(mu_b, sigma_a, -right)
    return fused(rho, left, -right) + multiply_add(rho, left_error, -right_error)


def sides(sigma1: Lanes, sigma2: Lanes, rho: Lanes) -> Sides:
    """Find what follows from the sigmas and rho alone: over many means, only once a block."""
    sigma_a = maximum(sigma2, sigma1)
    sigma_b = minimum(sigma1, sigma2)
    rho = saturate(rho, 1)
    power = binary_exponent(sigma_a)
    unit = power_of_two(-power)
    a, b = sigma_a * unit, sigma_b * unit
    # Every sum on the way to the third side has terms of one sign.
    excess, slack = a - b, (1 - rho) * b
    theta = sqrt(multiply_add(excess, excess, (a + a) * slack))
    inverse = 1 / divisor(theta)
    cos_a, cos_b = (excess + slack) * inverse, multiply_add(1 - rho, a, -excess) * inverse
    kept = stage(
        power, a, b, theta, inverse, rho, complement(rho), cos_a, cos_b, b * inverse, width=4
    )
    return Sides(sigma2 > sigma1, sigma_a, sigma_b, *kept)


def other_leads(h_a: Lanes, c_a: Lanes, form: Sides) -> tuple[Lanes, Lanes]:
    """Compute c for the pairs b0 and ab, from the corner as a0 sees it.

    Each (h, c) is the same point in other axes. Rotating keeps the three consistent.
    """
    across = form.q * h_a
    return -multiply_add(form.rho, c_a, across), multiply_add(-form.cos_a, c_a, form.ratio * across)


def triangle(mu1: Lanes, mu2: Lanes, form: Sides) -> Triangle:
    swapped, sigma_a, sigma_b, power_a, _, _, theta, inverse, rho, q, cos_a, cos_b, ratio = form
    power_b = binary_exponent(sigma_b)

    # Each strategy in its own unit, a power of two, so that no product leaves the range.
    mu_a, mu_b = swap(swapped, mu1, mu2)
    unit_a, unit_b = power_of_two(-power_a), power_of_two(-power_b)
    mean_a = saturate(mu_a * unit_a, _DISTANT)
    mean_b = saturate(mu_b * unit_b, _DISTANT * power_of_two(minimum(power_a - power_b, 20)))
    least = 4.0 ** -active().fraction_bits  # far below the least subnormal, in its unit
    own_a, own_b = maximum(sigma_a * unit_a, least), maximum(sigma_b * unit_b, least)
    h_a, h_b = mean_a / own_a, mean_b / own_b
    c_a = _lead(mean_a, mean_b, own_a, own_b, rho) / divisor(own_a * own_b * q)
    c_a = saturate(c_a, active().largest / 8)

    # Scale down before subtracting and up after, so that neither step overflows in error.
    lift_a, lift_b = maximum(power_a, 0), maximum(power_b, 0)
    down = minimum(unit_a, 1)
    up = maximum(unit_a, 1)
    gap = where(mu_a.equals(mu_b), 0, mu_a * down - mu_b * down) * up
    # One Newton step makes this the quotient. At theta = 0 it is 0, or counts as infinite.
    h_ab = gap * inverse
    h_ab = multiply_add(multiply_add(-h_ab, theta, gap), inverse, h_ab)

    c_b, c_ab = other_leads(h_a, c_a, form)
    pairs = (
        *Pair(sigma_a * down, lift_a, h_a, c_a),
        *Pair(sigma_b * minimum(unit_b, 1), lift_b, h_b, c_b),
        *Pair(theta * power_of_two(power_a - lift_a), lift_a, h_ab, c_ab),
    )
    kept = stage(*pairs, width=4)
    a0, b0, ab = Pair(*kept[:4]), Pair(*kept[4:8]), Pair(*kept[8:])
    return Triangle(swapped, a0, b0, ab, mu_a, mu_b, rho, q, cos_a, cos_b, ratio)
