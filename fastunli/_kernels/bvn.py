"""Compute the bivariate normal CDF by a method in the style of Genz (2004).

Two things are Genz's, after Drezner and Wesolowsky: the CDF as an integral over the correlation,
and a complementary form of that integral where the correlation is high. We depart from him in three
ways, which keep the relative accuracy of a tiny probability.

First, the integral is split in two. In coordinates where X and Y are independent, each edge of the
quadrant is a *ray* from its corner. Seen from the origin, a ray hides a *wedge* of the plane, its
*shadow*. The CDF is a signed sum of the two wedges' probabilities. Second, `wedge.py` integrates
each wedge by a recurrence, in place of his Gauss-Legendre nodes with an exponential at each. Third,
where the two wedges would cancel, the thin quadrant is integrated directly.

A probability that is not small has no need of that, and takes the quicker series of `series.py`.
"""

import math

from .._jit.lanes import (
    DOUBLE,
    Fork,
    Lanes,
    abreast,
    active,
    constant,
    copysign,
    fused,
    maximum,
    minimum,
    multiply_add,
    patch,
    saturate,
    sqrt,
    stage,
    sum_of_ratios,
    where,
)
from . import tables
from .normal import density, distance, divisor, joint_density, squared_distance, tail
from .series import arcsine, at_corner, mass_series, whole_line
from .triangle import complement
from .wedge import Corner, Integral, Wedge, completed, corners, far_mass

# The two shadows may cancel by this factor before the wedge is integrated directly.
_CANCELLATION = 16
# Above this, absolute accuracy is relative accuracy enough, and the wedge need not be thin.
_SMALL = 2.0**-10


def central_radius() -> float:
    """Return the distance within which a corner has the probabilities of the origin itself.

    There the slope c/h is 0/0, so the limit is taken along a fixed direction.
    """
    return 4.0 ** -active().fraction_bits


def _held(limit: Lanes) -> Lanes:
    """Clip a limit of integration at twice the reach, past which the CDF no longer changes."""
    return saturate(limit, 2 * tables.REACH)


def _thin_wedge(h: Lanes, k: Lanes, rho: Lanes, inverse: Lanes) -> Lanes:
    """Compute the CDF for rho near -1, as an integral over the angle of the narrow wedge.

    A ray from the corner, on a line at distance d and with c of it before the line's middle,
    carries phi(d) L(-c). That varies little across the wedge whenever the shadows cancel.
    `inverse` is 1 / sqrt(1 - rho^2).
    """
    secant = sqrt(2 / (1 - rho))
    tan_half = (1 + rho) * inverse
    cot_half = (1 - rho) * inverse
    # The corner along the bisector (times tan_half, so finite at rho = -1) and across it.
    depth, offset = 0.5 * (h + k) * secant, 0.5 * (h - k) * secant

    slopes = {abs(x): abs(x) * tan_half for x in tables.THIN_NODES if x}
    cosines = {x: 1 / sqrt(multiply_add(slope, slope, 1)) for x, slope in slopes.items()}
    weights, insides, lines = [], [], []
    for x, weight in zip(tables.THIN_NODES, tables.THIN_WEIGHTS, strict=True):
        cos = cosines.get(abs(x), constant(1))
        weights.append(weight * (cos * cos))
        insides.append(multiply_add(offset, x * (tan_half * tan_half), depth) * cos)
        lines.append(distance(multiply_add(-depth, x, offset) * cos))
    # phi(d) phi(c) is the density at the corner, so the middle ray's serves for all.
    corner = joint_density(squared_distance(depth * cot_half, offset)).value() * tan_half

    before = constant(0)
    beyond = []
    for weight, inside, line in zip(weights, insides, lines, strict=True):
        before = multiply_add(weight * density(line).value(), maximum(inside, 0), before)
        ray = tail(distance(inside * cot_half))
        beyond.append((weight * ray.loss, ray.divisor))
    return multiply_add(corner, sum_of_ratios(beyond), before)


def _shadow(h: Lanes, c: Lanes, *corner: Lanes) -> Integral:
    return Wedge(h, c, Corner(*corner)).mass()


def _by_wedges(h: Lanes, k: Lanes, rho: Lanes, spread: Lanes) -> Lanes:
    h, k = _held(maximum(h, k)), _held(minimum(h, k))  # in order, so that the two round alike
    central = maximum(abs(h), abs(k)) < central_radius()
    limits = (where(central, central_radius(), limit) for limit in (h, k))
    x, y, inverse = stage(*limits, 1 / divisor(spread), width=32)
    ends = (x, fused(-rho, x, y) * inverse), (y, fused(-rho, y, x) * inverse)

    (corner,) = corners(*ends[0], None)
    rays = [Integral(*ray) for ray in abreast(_shadow, *((*end, *corner) for end in ends))]
    whole = where((x > 0) & (y > 0), 1, 0)
    first, second = completed(rays, far_mass, whole)
    probability = whole + (where(x > 0, -first, first) + where(y > 0, -second, second))
    thin = (_CANCELLATION * probability < first + second) & (probability < _SMALL)
    (probability,) = stage(patch(thin, _thin_wedge(h, k, rho, inverse), probability), width=16)
    return minimum(maximum(probability, 0), 1)


def _step(x: Lanes) -> Lanes:
    """Give 1 or 0 by the sign bit, as `copysign` reads it."""
    return 0.5 + copysign(constant(0.5), x)


def _by_series(
    limits: list[Lanes], leads: list[Lanes], square: Lanes, rho: Lanes, spread: Lanes
) -> Lanes:
    """Compute the CDF as whole half-planes, and a series for what the corner changes.

    An edge counts as its whole line if its ray passes that line's middle. The higher limit's does
    so only if the lower one's does, and that limit is then positive.
    """
    (low, high), (c_low, c_high) = limits, leads
    (angle,) = stage(arcsine(rho, spread), width=32)
    factor, sums = mass_series(square, [abs(c) for c in leads])
    factor, *sums = stage(factor, *sums, width=4)
    total = factor * (angle + copysign(constant(math.pi / 2), c_low * c_high))
    for limit, c, part in zip(limits, leads, sums, strict=True):
        total = multiply_add(-limit, copysign(part, c), total)  # each sum is negative
    (total,) = stage(at_corner(square, total), width=32)
    # Phi(low) - Phi(-high), of which the whole part comes last, so as to round once.
    (total,) = stage(multiply_add(-_step(c_high), whole_line(high)[0], total), width=32)
    total = multiply_add(-copysign(_step(c_low), low), whole_line(low)[0], total)
    return stage(minimum(total + _step(c_low) * _step(low), 1), width=32)[0]


def _large_within(rho: Lanes) -> Lanes:
    """Give the squared distance within which a quadrant holds a probability above 7e-4.

    The bound is the lesser of two straight lines in rho, which run just inside that contour. It is
    0 near rho = -1, where even a close quadrant may hold nothing, and at 1, where there is no
    corner.
    """
    bound = minimum(multiply_add(rho, 2, 7), multiply_add(rho, 11, 14))
    return where((rho > -0.99) & (rho < 1), bound, 0)


def bvn_cdf(h: Lanes, k: Lanes, rho: Lanes) -> Fork | Lanes:
    rho = saturate(rho, 1)
    if (
        active() is not DOUBLE
    ):  # the wedges are so cheap in singles that a choice of paths costs more
        return _by_wedges(h, k, *stage(rho, complement(rho), width=16))
    rho, spread, bound = stage(rho, complement(rho), _large_within(rho), width=16)
    low = minimum(h, k)
    high = maximum(h, k)
    c_low = fused(-rho, low, high) / spread
    c_high = minimum(multiply_add(-rho, c_low, spread * low), c_low)
    square = multiply_add(low, low, c_low * c_low)
    low, high, c_low, c_high, square = stage(low, high, c_low, c_high, square, width=8)

    depth, inset = minimum(low, 0), minimum(c_low, 0)  # the quadrant's nearest point
    is_large = multiply_add(depth, depth, inset * inset) < bound
    return Fork(
        # The wedges have exact values at the origin, such as 1/4, and at infinite limits.
        is_large & (square > 0) & (square < math.inf),
        _by_series([low, high], [c_low, c_high], square, rho, spread),
        _by_wedges(h, k, rho, spread),
    )


def bvn_cdf_grad(h: Lanes, k: Lanes, rho: Lanes) -> tuple[Lanes, Lanes, Lanes]:
    """Differentiate the CDF in h, k and rho.

    Along the edge X = h the slope is phi(h) Phi(c), where c is k in standard deviations of Y
    given X. The slope in rho is the density at the corner (Plackett, 1954), and that same
    exponential gives phi(h) phi(c) for both edges.
    """
    rho = saturate(rho, 1)
    rho, spread = stage(rho, complement(rho), width=16)
    is_singular = spread.equals(0)
    inverse = 1 / divisor(spread)
    is_on_ridge = is_singular & k.equals(rho * h) & (abs(h) < math.inf)
    h, k = _held(h), _held(k)
    leads = []
    for gap in (fused(-rho, h, k), fused(-rho, k, h)):
        leads.append(where(is_singular & (abs(gap) > 0), copysign(inverse, gap), gap * inverse))
    # Either edge gives the corner's distance. Their mean keeps h and k interchangeable.
    square = 0.5 * (squared_distance(h, leads[0]) + squared_distance(k, leads[1]))
    corner, *leads = stage(joint_density(square).value(), *leads, width=32)

    slopes = []
    for limit, lead in zip((h, k), leads, strict=True):
        beyond = tail(distance(lead))
        lesser = corner * (beyond.mass / beyond.divisor)
        slope = where(lead > 0, density(distance(limit)).value() - lesser, lesser)
        slopes += stage(maximum(slope, 0), width=32)
    return (
        slopes[0],
        slopes[1],
        where(is_singular, where(is_on_ridge, math.inf, 0), corner * inverse),
    )
