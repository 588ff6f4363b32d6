"""Compute the probability that each strategy is best, and the gradient of the loss integral."""

import math

from .._jit.lanes import Lanes, Mask, Number, abreast, maximum, minimum, where
from .bvn import central_radius
from .normal import PEAK_DENSITY
from .triangle import Triangle, sides, swap, triangle
from .wedge import Corner, Integral, Wedge, completed, corners, far_mass


def _central(shape: Triangle) -> Mask:
    return maximum(abs(shape.a0.h), abs(shape.a0.c)) < central_radius()


def _ray(h: Lanes, c: Lanes, *corner: Lanes) -> tuple[Lanes, ...]:
    wedge = Wedge(h, c, Corner(*corner))
    return (*wedge.mass(), wedge.flux())


def _shadows(shape: Triangle) -> tuple[list[Lanes], list[Lanes]]:
    """For each pair, find the probability of the wedge behind its ray, and the ray's *flux*.

    The flux is the density integrated along the ray.
    """
    central = _central(shape)
    radius = central_radius()
    # The direction (h, c) = (1, 0) of the first pair, in the axes of each.
    directions: tuple[tuple[Number, Number], ...] = (
        (1, 0),
        (shape.rho, -shape.q),
        (shape.cos_a, shape.ratio * shape.q),
    )
    ends = [
        (where(central, radius * h, pair.h), where(central, radius * c, pair.c))
        for pair, (h, c) in zip((shape.a0, shape.b0, shape.ab), directions, strict=True)
    ]
    (corner,) = corners(shape.a0.h, shape.a0.c, None)
    rays = abreast(_ray, *((*end, *corner) for end in ends))
    masses = completed([Integral(*ray[:-1]) for ray in rays], far_mass, None)
    return masses, [ray[-1] for ray in rays]


def _twins(shape: Triangle) -> Mask:
    """Flag where a and b are *twins*: the same strategy, with no variance between them."""
    return shape.cos_a.equals(0) & shape.mu_a.equals(shape.mu_b)


def _share(tied: Mask, first: Lanes, second: Lanes) -> tuple[Lanes, Lanes]:
    half = 0.5 * (first + second)
    return where(tied, half, first), where(tied, half, second)


def _probabilities(shape: Triangle, masses: list[Lanes]) -> tuple[Lanes, ...]:
    """Compute each strategy's chance of being best.

    The best mean starts with everything; each pair's shadow passes to its trailing side.
    """
    central = _central(shape)
    mu_a, mu_b = where(central, 2, shape.mu_a), where(central, shape.rho, shape.mu_b)
    a_leads, b_leads, a_over_b = mu_a > 0, mu_b > 0, mu_a > mu_b
    a_to_0, b_to_0, a_to_b = (
        where(leads, 1, -1) * mass
        for leads, mass in zip((a_leads, b_leads, a_over_b), masses, strict=True)
    )
    p_0 = where(a_leads | b_leads, 0, 1) + (a_to_0 + b_to_0)
    p_a = where(a_leads & a_over_b, 1, 0) - (a_to_0 + a_to_b)
    p_b = where(b_leads & ~a_over_b, 1, 0) - (b_to_0 - a_to_b)

    # Only the total of identical strategies means anything, and they share it.
    a_is_0 = shape.a0.spread.equals(0) & shape.mu_a.equals(0)
    b_is_0 = shape.b0.spread.equals(0) & shape.mu_b.equals(0)
    p_0, p_a = _share(a_is_0, p_0, p_a)
    p_0, p_b = _share(b_is_0, p_0, p_b)
    p_a, p_b = _share(_twins(shape), p_a, p_b)
    return tuple(
        where(a_is_0 & b_is_0, 1 / 3, minimum(maximum(p, 0), 1))
        for p in (p_0, *swap(shape.swapped, p_a, p_b))
    )


def prob_best2d(
    mu1: Lanes, mu2: Lanes, sigma1: Lanes, sigma2: Lanes, rho: Lanes
) -> tuple[Lanes, ...]:
    shape = triangle(mu1, mu2, sides(sigma1, sigma2, rho))
    return _probabilities(shape, _shadows(shape)[0])


def chances_and_fluxes(
    mu1: Lanes, mu2: Lanes, sigma1: Lanes, sigma2: Lanes, rho: Lanes
) -> tuple[tuple[Lanes, ...], list[Lanes]]:
    """Return each strategy's chance of being best, and the flux of the pair that excludes it."""
    shape = triangle(mu1, mu2, sides(sigma1, sigma2, rho))
    masses, (a0, b0, ab) = _shadows(shape)
    return _probabilities(shape, masses), [ab, *swap(shape.swapped, b0, a0)]


def _derivatives(
    mu1: Lanes, mu2: Lanes, sigma1: Lanes, sigma2: Lanes, rho: Lanes
) -> tuple[Lanes, ...]:
    """Return the reference's chance, and then the five derivatives of the loss integral.

    The derivative in a pair's spread is its flux; the chain rule gives the rest.
    """
    shape = triangle(mu1, mu2, sides(sigma1, sigma2, rho))
    masses, (a0, b0, ab) = _shadows(shape)
    p_0, by_mu1, by_mu2 = _probabilities(shape, masses)

    # With no uncertainty at all, a first trace of it counts only where there is a tie.
    largest = maximum(sigma1, sigma2)
    certain = largest.equals(0)
    by_sigma1, by_sigma2 = (
        where(certain, where(mu.equals(maximum(rival, 0)), PEAK_DENSITY, 0), slope)
        for mu, rival, slope in zip(
            (mu1, mu2),
            (mu2, mu1),
            swap(shape.swapped, a0 + ab * shape.cos_a, b0 + ab * shape.cos_b),
            strict=True,
        )
    )
    # Twins part like sqrt(1 - rho).
    vertical = _twins(shape) & ~certain & (mu1 > -math.inf)
    by_rho = where(vertical, -math.inf, -(ab * shape.ratio) * largest)
    return p_0, by_mu1, by_mu2, by_sigma1, by_sigma2, by_rho


def unli2d_grad(
    mu1: Lanes, mu2: Lanes, sigma1: Lanes, sigma2: Lanes, rho: Lanes
) -> tuple[Lanes, ...]:
    return _derivatives(mu1, mu2, sigma1, sigma2, rho)[1:]


def evpi2d_grad(
    mu1: Lanes, mu2: Lanes, sigma1: Lanes, sigma2: Lanes, rho: Lanes
) -> tuple[Lanes, ...]:
    """Differentiate the EVPI. In the best mean, the others' chances keep what p - 1 would lose."""
    p_0, p_1, p_2, *others = _derivatives(mu1, mu2, sigma1, sigma2, rho)
    second_is_best = mu2 > maximum(mu1, 0)
    first_is_best = (mu1 > 0) & ~second_is_best
    by_mu1 = where(first_is_best, 0 - (p_0 + p_2), p_1)
    by_mu2 = where(second_is_best, 0 - (p_0 + p_1), p_2)
    return by_mu1, by_mu2, *others
