"""The bivariate normal CDF, as the shadows of the two edges of its quadrant."""

from collections.abc import Callable

from .._jit.lanes import (
    Lanes,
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
    where,
)
from . import tables
from .normal import densities, distance, tail
from .triangle import VANISHING, complement
from .wedge import Wedge

# Nearer the origin than this, a corner has the probabilities of the origin itself. There the
# slope c/h is 0/0, so the limit is taken along a fixed direction.
CENTRAL = 2.0**-100
# A limit this large is infinite, whatever the other limit and the correlation.
_BEYOND = 2 * tables.REACH
# The two shadows may cancel by this factor before the wedge is integrated directly.
_CANCELLATION = 16
# Above this, absolute accuracy is relative accuracy enough, and the wedge need not be thin.
_SMALL = 2.0**-10


def _thin_wedge(h: Lanes, k: Lanes, rho: Lanes) -> Lanes:
    """The CDF for rho near -1, as an integral over the angle of the narrow wedge.

    A ray from the corner, on a line at distance d and with c of it before the line's middle,
    carries phi(d) L(-c). That varies little across the wedge whenever the shadows cancel.
    """
    cos_half = sqrt(0.5 * (1 - rho))
    tan_half = sqrt(0.5 * (1 + rho)) / cos_half
    # The corner along the bisector (times tan_half, so finite at rho = -1) and across it.
    depth, offset = 0.5 * (h + k) / cos_half, 0.5 * (h - k) / cos_half

    def ray(x: float) -> Lanes:
        slope = x * tan_half
        cos2 = 1 / multiply_add(slope, slope, 1)
        cos = sqrt(cos2)
        inside = multiply_add(offset, slope * tan_half, depth) * cos
        c = distance(inside / tan_half)
        line, at_c = densities(distance(multiply_add(-depth, x, offset) * cos), c)
        beyond = (line * at_c).value() * tail(c).loss
        return cos2 * multiply_add(line.value(), maximum(inside, 0), tan_half * beyond)

    first, *others = (
        weight * ray(x) for x, weight in zip(tables.THIN_NODES, tables.THIN_WEIGHTS, strict=True)
    )
    return sum(others, first)


def _shadows(
    h: Lanes, k: Lanes, q: Lanes, residual: Callable[[Lanes, Lanes], Lanes]
) -> tuple[Lanes, Lanes]:
    """The CDF, and the total of the two shadows in it. `residual(x, y)` is y - rho x."""
    central = maximum(abs(h), abs(k)) < CENTRAL
    x, y = where(central, CENTRAL, h), where(central, CENTRAL, k)
    inverse = 1 / maximum(q, VANISHING)
    x, y, c_x, c_y = stage(x, y, residual(x, y) * inverse, residual(y, x) * inverse, registers=2)
    first, second = Wedge(x, c_x).mass(), Wedge(y, c_y).mass()
    signed = where(x > 0, -first, first) + where(y > 0, -second, second)
    return where((x > 0) & (y > 0), 1, 0) + signed, first + second


def bvn_cdf(h: Lanes, k: Lanes, rho: Lanes) -> Lanes:
    h, k, rho = saturate(h, _BEYOND), saturate(k, _BEYOND), saturate(rho, 1)
    probability, total = _shadows(h, k, complement(rho), lambda x, y: fused(-rho, x, y))
    thin = (_CANCELLATION * probability < total) & (probability < _SMALL)
    return minimum(maximum(patch(thin, _thin_wedge(h, k, rho), probability), 0), 1)


def bvn_cdf_by_slack(h: Lanes, k: Lanes, slack: Lanes) -> Lanes:
    """To absolute accuracy, from 1 - |rho| with the sign of rho.

    Near 1, rounding rho itself to a double would move the CDF by up to 1e-9.
    """
    sign, gap = copysign(constant(1), slack), abs(slack)
    h, k, q = saturate(h, _BEYOND), saturate(k, _BEYOND), sqrt(gap * (2 - gap))
    return _shadows(h, k, q, lambda x, y: multiply_add(slack, x, y - sign * x))[0]
