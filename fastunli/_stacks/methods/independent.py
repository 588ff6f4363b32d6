"""Solve independent arms, by one integral over the value of their maximum.

With F and f an arm's distribution and density, and b the arm with the best mean:

    P(i is best) = Int f_i Prod_{j != i} F_j dx        EVPI = Int F_b (1 - Prod_{j != b} F_j) dx

The integral starts where the maximum has no chance of being lower. An arm is *live* until its F
is 1, so from there on, the live arms only get fewer and the panels wider. How far out that is
depends on the size of the EVPI, so that a small one keeps its digits.
"""

import math
from typing import NamedTuple

import numpy as np
from numba import types

from ..._jit.broadcast import call_by_name
from ..._jit.compiler import helper, inlined
from ..._jit.memory import stack
from ..._jit.packs import Vector, load, multiply_add, squared, store, total
from ..._kernels.stacks import SHARED_SLACK
from .contenders import best_of
from .gaussian import LIFT, NODES, chance_below, lifted_tails, loss, normal_density
from .routines import CHECK, DECLINED, DONE, FAILED, OF_ARMS
from .storage import Arena, Reals, Wholes, is_wanted, reals, reserve, wholes

_REACH = 7.6  # in standard deviations; the tail beyond holds 1.5e-14
_SEPARATE = 80.0  # in remoteness: by so much, hundreds of rivals add under 1e-11 to the nearest
_FARTHEST = 54.0  # beyond which a tail times any double is zero
# -log Phi(z) >= 0.29 (1.5 - z)^2 for z < 1.5, so where those squares sum to 10.6^2, Prod F < 1e-14.
# That root is 1.4 times the reach, and grows with it.
_KNEE, _ROOT_BY_REACH = 1.5, 1.4
_WIDTH = 4.0  # of a panel, over the width of the sharpest feature at its start
_MOST_DECAY = 30.0  # of a tail's logarithm over a panel, which the nodes integrate to 2e-11
_UP, _DOWN = 2.0**LIFT, 2.0**-LIFT
_TOLERANCE = 1e-12  # of each pair's variance, for a covariance to count as independent

_POINTS, _WEIGHTS = np.polynomial.legendre.leggauss(NODES)
_POINTS, _WEIGHTS = (_POINTS + 1) / 2, _WEIGHTS / 2


class _Live(NamedTuple):
    """The arms that can still be the maximum, in a unit near the largest spread.

    The last three fields hold one pack for each arm.
    """

    arm: Wholes
    mean: Reals
    sharpness: Reals  # 1 / sd
    cdf: Reals  # packs, at a panel's nodes
    density: Reals  # packs: f, times the F of the earlier arms
    mass: Reals  # packs, by `arm`: the terms of its chance


@inlined
def _nearest_rival(
    mean: Reals, sd: Reals, size: int, best: int, inverse: float
) -> tuple[int, float, float]:
    """Find the rival to which the best arm loses most, its remoteness, and that of the next.

    The loss s L(h) falls as exp(-x / 2), with the *remoteness* x = h^2 - log s^2.
    """
    nearest, least, second = best, math.inf, math.inf
    for i in range(size):
        variance = squared(sd[i] * inverse) + squared(sd[best] * inverse)
        square = squared((mean[i] - mean[best]) * inverse) / variance
        if i != best and square < min(second, least + _SEPARATE):
            remoteness = square + max(-math.log(variance), 0.0)
            second = min(second, max(least, remoteness))
            if remoteness < least:
                nearest, least = i, remoteness
    return nearest, least, second


@inlined
def _lowest_maximum(live: _Live, count: int, start: float, reach: float) -> float:
    """Find where the integral over the maximum starts.

    Newton's steps on a convex, falling function never pass its root.
    """
    root = _ROOT_BY_REACH * reach
    for _ in range(3):
        squares = slope = 0.0
        for k in range(count):
            short = max(_KNEE - (start - live.mean[k]) * live.sharpness[k], 0.0)
            squares, slope = squares + squared(short), slope + short * live.sharpness[k]
        if not squares > squared(root):
            break
        start += (squares - root * math.sqrt(squares)) / slope
    return start


@inlined
def _next_panel(
    live: _Live, count: int, best: int, start: float, reach: float
) -> tuple[int, float]:
    """Drop the arms that are past. Returns how many are left, and the panel's width.

    The logarithm of an integrand curves as that of one density does, plus all those of the F. Once
    the best arm is past, what is left of a small EVPI is a tail, which falls more than it curves.
    """
    kept, has_best = 0, False
    sharpest = others = steepest = 0.0
    for k in range(count):
        z = (start - live.mean[k]) * live.sharpness[k]
        square = squared(live.sharpness[k])
        if z < (_REACH if live.arm[k] == best else reach):
            has_best |= live.arm[k] == best
            steepest = max(steepest, z * live.sharpness[k])
            fading = 1 + 0.2 * squared(max(z, 0.0))
            sharpest = max(sharpest, square)
            others = others + square / (fading * squared(fading))
            live.arm[kept], live.mean[kept] = live.arm[k], live.mean[k]
            live.sharpness[kept] = live.sharpness[k]
            kept += 1
    width = _WIDTH / math.sqrt(sharpest + others)
    if not has_best and width * steepest > _MOST_DECAY:
        width = _MOST_DECAY / steepest
    return kept, max(width, 1e-15 * abs(start))


@inlined
def _integrate(
    live: _Live, count: int, best: int, start: float, width: float, with_mass: bool
) -> Vector:
    """Integrate over one panel, and return each node's term of the EVPI, times 2^(2 LIFT).

    With `with_mass`, add to each arm's chance in `live.mass` instead.
    """
    offsets, weights = load(_POINTS, 0, NODES) * width, load(_WEIGHTS, 0, NODES) * width
    beaten = offsets * 0.0  # 1 - Prod F, lifted, as a sum of positive terms
    below = rivals = beaten + 1.0
    of_best = beaten + _UP
    for k in range(count):
        # The difference comes first, since a narrow arm may lie far from the origin.
        z = (offsets + (start - live.mean[k])) * live.sharpness[k]
        lower, upper, density = lifted_tails(z)
        if with_mass:
            store(live.cdf, k * NODES, lower * _DOWN)
            store(live.density, k * NODES, below * (density * (_DOWN * live.sharpness[k])))
            below = below * (lower * _DOWN)
        elif live.arm[k] == best:
            of_best = lower
        else:
            beaten = multiply_add(upper, rivals, beaten)
            rivals = rivals * (lower * _DOWN)
    above = weights
    for k in range(count - 1 if with_mass else -1, -1, -1):
        at = live.arm[k] * NODES
        density = load(live.density, k * NODES, NODES)
        store(live.mass, at, multiply_add(density, above, load(live.mass, at, NODES)))
        above = above * load(live.cdf, k * NODES, NODES)
    return weights * of_best * beaten


@helper
def _add_ties(
    live: _Live,
    count: int,
    width: float,
    sd: Reals,
    size: int,
    options: int,
    inverse: float,
    value: Reals,
) -> None:
    """Add a panel's terms of the tie densities, Int (f_i / F_i) (f_j / F_j) Prod F dx."""
    below = load(_POINTS, 0, NODES) * 0.0 + 1.0
    for k in range(count):  # `density` becomes f / F
        below = below * load(live.cdf, k * NODES, NODES)
        ratio = load(live.density, k * NODES, NODES) / (below + 1e-300)
        store(live.density, k * NODES, ratio)
    weights = below * (load(_WEIGHTS, 0, NODES) * width)
    if not options & OF_ARMS:
        for k in range(count):
            term = weights * load(live.density, k * NODES, NODES)
            row = live.arm[k] * size
            for other in range(k):
                density = total(term * load(live.density, other * NODES, NODES))
                value[row + live.arm[other]] += density * inverse
        return
    # An arm's derivative is its sd times all its tie densities: with earlier arms, then later.
    for step in (1, -1):
        others = weights * 0.0
        for turn in range(count):
            k = turn if step > 0 else count - 1 - turn
            ratio = load(live.density, k * NODES, NODES)
            value[live.arm[k]] += sd[live.arm[k]] * inverse * total(weights * ratio * others)
            others = others + ratio


@helper
def _add_ties_with_floor(
    live: _Live, count: int, floor: int, size: int, options: int, inverse: float, value: Reals
) -> float:
    """Add the tie densities of the certain arm `floor`, at the origin, and return its chance."""
    chance = 1.0
    for k in range(count):
        chance *= chance_below(-live.mean[k] * live.sharpness[k])
    for k in range(count if chance else 0):
        z = -live.mean[k] * live.sharpness[k]
        flux = normal_density(z) * (chance / chance_below(z))
        if options & OF_ARMS:
            value[live.arm[k]] += flux
        else:
            value[floor * size + live.arm[k]] += flux * live.sharpness[k] * inverse
    return chance


def by_integral(
    mean: Reals, sd: Reals, size: int, options: int, value: Reals, shares: Reals, arena: Arena
) -> int:
    """Solve independent arms by one integral. The spreads are standard deviations."""
    if not reserve(arena, 3 * size * (1 + NODES)):
        return FAILED
    packs = reals(arena, size * NODES), reals(arena, size * NODES), reals(arena, size * NODES)
    live = _Live(wholes(arena, size), reals(arena, size), reals(arena, size), *packs)
    best = best_of(mean, size)
    unit = 2.0**-1000
    for i in range(size):
        unit = max(unit, sd[i])
    power = math.frexp(unit)[1] - 1
    inverse = math.ldexp(1.0, -power)
    reach = _REACH
    if is_wanted(value):
        rival, least, second = _nearest_rival(mean, sd, size, best, inverse)
        if not is_wanted(shares) and (least > squared(_FARTHEST) or second >= least + _SEPARATE):
            spread = math.hypot(sd[rival], sd[best]) if rival != best else 0.0
            value[0] = loss(mean[rival] - mean[best], spread)
            return DONE
        # Beyond this, no tail adds 1e-12 of the loss to that rival.
        reach = min(math.sqrt(squared(_REACH) + least), _FARTHEST)
    # Every narrow arm that can win lies near the `floor` arm's mean, so that is the origin.
    floor = 0
    for i in range(size):
        floor = i if mean[i] - mean[floor] > reach * (sd[i] - sd[floor]) else floor
    start = -reach * (sd[floor] * inverse)
    count = 0
    certain = 0
    for i in range(size):
        store(live.mass, i * NODES, load(_POINTS, 0, NODES) * 0.0)
        if sd[i] * inverse > 2.0**-500:
            live.arm[count] = i
            live.mean[count] = (mean[i] - mean[floor]) * inverse
            live.sharpness[count], count = 1 / (sd[i] * inverse), count + 1
        elif mean[i] == mean[floor] and sd[floor] * inverse <= 2.0**-500:
            certain += 1

    is_gradient = is_wanted(value) and is_wanted(shares)
    rest = 0.0  # the chance that the arms with no spread share
    if is_gradient and certain:
        if certain > 1 and not options & OF_ARMS:
            return DECLINED  # among the contenders, one stands for its twins
        rest = _add_ties_with_floor(live, count, floor, size, options, inverse, value)
    start = _lowest_maximum(live, count, start, reach)
    lag = start - (mean[best] - mean[floor]) * inverse
    gain = loss(lag * (_UP * _UP), sd[best] * inverse * (_UP * _UP))
    while True:
        count, width = _next_panel(live, count, best, start, reach)
        if not count or (not is_wanted(shares) and count == 1 and live.arm[0] == best):
            break
        width = (start + width) - start  # so that the panels meet exactly
        gain += total(_integrate(live, count, best, start, width, is_wanted(shares)))
        if is_gradient:
            _add_ties(live, count, width, sd, size, options, inverse, value)
        start += width

    if not is_wanted(shares):
        value[0] = math.ldexp(gain, power - 2 * LIFT)
        return DONE
    whole = 0.0
    for i in range(size):
        shares[i] = total(load(live.mass, i * NODES, NODES))
        whole += shares[i]
    if certain and not is_gradient:
        rest = max(1 - whole, 0.0)
    for i in range(size):
        is_certain = certain and mean[i] == mean[floor] and sd[i] * inverse <= 2.0**-500
        shares[i] = (rest / certain if is_certain else shares[i]) / (whole + rest)
    return DONE


@helper
def _is_semidefinite(cov: Reals, size: int, variances: Reals) -> bool:
    """Say whether diag(variances) + a 1' + 1 a' is semidefinite.

    At most one eigenvalue can be negative, so the determinant tells.
    """
    slack = 2.0**-1000
    for i in range(size):
        slack = max(slack, SHARED_SLACK * abs(cov[i * (size + 1)]))
    weight = centre = scatter = 0.0
    for i in range(size):  # the weighted mean and scatter of a, in units of the slack
        each = slack / (variances[i] + slack)
        part = (cov[i * (size + 1)] - variances[i]) / (2 * slack)
        step, weight = part - centre, weight + each
        centre += step * each / weight
        scatter += step * each * (part - centre)
    return 1 / weight + 2 * centre >= scatter


def as_independent(
    mean: Reals, cov: Reals, size: int, options: int, value: Reals, shares: Reals, arena: Arena
) -> int:
    """Solve a covariance as independent arms, or decline it.

    Only differences matter, so arms count as independent if Var(Y_i - Y_j) = v_i + v_j for some v.
    """
    variances = stack(size, types.float64)
    for i in range(size):
        j, k = i - 1 if i else size - 1, i + 1 if i + 1 < size else 0
        # The covariance of strategy i's differences from any two others.
        variances[i] = (cov[i * size + i] - cov[i * size + j]) - (
            cov[i * size + k] - cov[j * size + k]
        )
        if not (math.isfinite(variances[i]) and math.isfinite(mean[i])):
            return DECLINED
        variances[i] = max(variances[i], 0.0)
        for j in range(i):
            expected = variances[i] + variances[j]
            first = cov[i * size + i]
            second = cov[j * size + j]
            for shared in (cov[i * size + j], cov[j * size + i]):
                found = (first - shared) + (second - shared)
                if not abs(found - expected) <= _TOLERANCE * expected:
                    return DECLINED
    if options & CHECK and not _is_semidefinite(cov, size, variances):
        return DECLINED
    for i in range(size):
        variances[i] = math.sqrt(variances[i])
    return int(call_by_name("by_integral", (mean, variances, size, options, value, shares, arena)))
