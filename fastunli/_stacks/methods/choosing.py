"""Choose a method for each problem of a stack. `routines.py` gives the signatures."""

import math

from numba import types

from ..._jit.broadcast import call_by_name
from ..._jit.compiler import helper, inlined
from ..._jit.memory import address_of, stack
from .contenders import bounds, find_contenders, may_be_small, share_out
from .routines import CHECK, DECLINED, DONE, ERROR, FAILED, INVALID, OF_ARMS, ONLY_QUICK
from .storage import (
    ARENA_WORDS,
    Arena,
    Reals,
    Stack,
    Wholes,
    close_arena,
    give_nan,
    is_solved,
    is_wanted,
    open_arena,
    problem_of,
    reals,
    reserve,
    second_arena,
    wholes,
)
from .validity import is_semidefinite, unusable, usable

_MOST_TESTED_EARLY = 24  # strategies
_TIGHT = 1 + 1e-13


@inlined
def by_structure(
    mean: Reals, cov: Reals, size: int, options: int, value: Reals, shares: Reals, arena: Arena
) -> int:
    """Solve four or more strategies that are independent arms or of rank one; decline the rest."""
    if size < 4:
        return DECLINED
    problem = mean, cov, size, options, value, shares, arena
    status = call_by_name("as_independent", problem)
    return int(call_by_name("as_lines", problem) if status == DECLINED else status)


@inlined
def _choose(
    mean: Reals, cov: Reals, size: int, options: int, value: Reals, shares: Reals, arena: Arena
) -> int:
    """Solve a problem of distinct contenders, trying the cheapest method first."""
    if size <= 3:
        return int(call_by_name("few_strategies", (mean, 0, cov, 0, size, 1, 0, value, shares)))
    if size == 4:
        call_by_name("in_blocks", (mean, 0, cov, 0, size, 1, 0, value, shares))
        if is_solved(value, shares):
            return DONE
    problem = mean, cov, size, options & ~CHECK, value, shares, arena
    status = by_structure(*problem)
    if status == DECLINED and size == 4 and is_wanted(value) and value[0] < 0:
        value[0] = -value[0]  # the series has as many digits as the recursion would
        return DONE
    if status == DECLINED and not options & ONLY_QUICK:
        status = call_by_name("by_ties", problem)
        if status == DECLINED:
            status = call_by_name("by_lattice", problem)
    return int(status)


@helper
def made_semidefinite(cov: Reals, size: int, scratch: Reals, arena: Arena) -> bool:
    """Make `cov` semidefinite, if needed. The closed forms for up to three do that themselves."""
    if size <= 3 or is_semidefinite(cov, size, scratch):
        return True
    return bool(call_by_name("make_semidefinite", (cov, size, arena)))


@inlined
def take(
    mean: Reals, cov: Reals, size: int, kept: Wholes, count: int, kept_mean: Reals, kept_cov: Reals
) -> None:
    for i in range(count):
        kept_mean[i] = mean[kept[i]]
        for j in range(count):
            both = cov[kept[i] * size + kept[j]], cov[kept[j] * size + kept[i]]
            kept_cov[i * count + j] = 0.5 * both[0] + 0.5 * both[1]


def among_contenders(
    mean: Reals, cov: Reals, size: int, options: int, value: Reals, shares: Reals, arenas: Arena
) -> int:
    """Solve one problem, after cutting it down to the strategies that could be best.

    `arenas` holds two blocks of scratch memory: one for the methods, then one for this routine.
    """
    arena = second_arena(arenas)
    if not reserve(arena, 3 * size * size + 4 * size):
        return FAILED
    sound, kept_cov = reals(arena, size * size), reals(arena, size * size)
    scratch = reals(arena, size * size)
    kept_mean, found = reals(arena, size), reals(arena, size)
    owner, kept = wholes(arena, size), wholes(arena, size)
    given = usable(mean, cov, size, options & CHECK, sound, scratch)
    if not address_of(given):
        return unusable(mean, cov, size, options, value, shares, 2)
    for at in range(size * size):  # a copy, which may be mended further
        sound[at] = given[at]
    # A rounded matrix is mended before it rules a strategy out. For a large matrix that we computed
    # ourselves, the test would cost more than all else, and waits until only contenders are left.
    is_early = options & CHECK != 0 or size <= _MOST_TESTED_EARLY
    if is_early and not made_semidefinite(sound, size, scratch, arenas):
        return FAILED

    # A small EVPI is first tried with its remote contenders, by the methods that can use them.
    least, most = 0.0, math.inf
    if is_wanted(value) and may_be_small(mean, sound, size):
        least, most = bounds(mean, sound, size)
        if most <= _TIGHT * least:  # only one rival counts
            value[0] = least
            return DONE
    small = least
    target = found if is_wanted(shares) else shares
    while True:
        count = find_contenders(mean, sound, size, small, owner, kept)
        take(mean, sound, size, kept, count, kept_mean, kept_cov)
        if not is_early and not made_semidefinite(kept_cov, count, scratch, arenas):
            return FAILED
        allowed = options | ONLY_QUICK if small else options
        status = _choose(kept_mean, kept_cov, count, allowed, value, target, arenas)
        if status != DECLINED or not small:
            break
        small = 0.0

    if status & DONE and is_wanted(shares):
        share_out(owner, size, kept, count, found, shares)
    elif status & DONE:
        if count > 4 and not least:  # the closed forms keep to the bounds by themselves
            least, most = bounds(mean, sound, size)
        value[0] = min(max(value[0], least), most)
    return int(status)


@inlined
def merged(status: int, other: int) -> int:
    """Combine two statuses: the flags of both, and the larger error.

    If `other` is FAILED or DECLINED, return that alone.
    """
    return max(status, other) & -ERROR | (status | other) % ERROR if other & DONE else other


def many(
    means: int,
    mean_step: int,
    covs: int,
    cov_step: int,
    size: int,
    count: int,
    options: int,
    values: int,
    shares: int,
) -> int:
    problems = Stack(means, mean_step, covs, cov_step, size, values, shares)
    status = DONE
    arenas = stack(2 * ARENA_WORDS, types.int64)
    second = second_arena(arenas)
    open_arena(arenas)
    open_arena(second)
    if size == 4:
        call_by_name("in_blocks", (means, mean_step, covs, cov_step, 4, count, 0, values, shares))
    for i in range(count):
        mean, cov, value, chances = problem_of(problems, i)
        if size == 4 and is_solved(value, chances):
            continue
        # Independent arms and rank one are known before any work of order K^3.
        problem = mean, cov, size, options, value, chances, arenas
        found = by_structure(*problem)
        if found == DECLINED and not options & ONLY_QUICK:
            found = call_by_name("among_contenders", problem)
        status = merged(status, found)
        if not status & DONE:
            break
    close_arena(arenas)
    close_arena(second)
    return status


def arms(
    means: int,
    mean_step: int,
    sds: int,
    sd_step: int,
    size: int,
    count: int,
    options: int,
    values: int,
    shares: int,
) -> int:
    problems = Stack(means, mean_step, sds, sd_step, size, values, shares)
    status = DONE
    arena = stack(ARENA_WORDS, types.int64)
    open_arena(arena)
    has_formula = 2 <= size <= 4
    if has_formula:
        given = means, mean_step, sds, sd_step, size, count
        call_by_name("in_blocks", (*given, OF_ARMS, values, shares))
    for i in range(count):
        mean, sd, value, chances = problem_of(problems, i)
        if has_formula and is_solved(value, chances):
            continue
        is_valid = True
        for k in range(size):
            is_valid &= math.isfinite(mean[k]) and 0 <= sd[k] < math.inf
        if is_valid:
            found = call_by_name("by_integral", (mean, sd, size, options, value, chances, arena))
        else:
            found = unusable(mean, sd, size, options, value, chances, 1)
        status = merged(status, found)
        if not status & DONE:
            break
    close_arena(arena)
    return status


def lines(
    means: int,
    mean_step: int,
    slopes: int,
    slope_step: int,
    size: int,
    count: int,
    options: int,
    values: int,
    shares: int,
) -> int:
    problems = Stack(means, mean_step, slopes, slope_step, size, values, shares)
    status = DONE
    arena = stack(ARENA_WORDS, types.int64)
    open_arena(arena)
    for i in range(count):
        mean, slope, value, chances = problem_of(problems, i)
        is_valid, is_any_left = True, False
        for k in range(size):
            is_valid &= (mean[k] < math.inf) & math.isfinite(slope[k])
            is_any_left |= mean[k] > -math.inf
        if is_valid and is_any_left:
            found = call_by_name("by_lines", (mean, slope, size, options, value, chances, arena))
        else:
            give_nan(value, chances, size)
            found = DONE | INVALID
        status = merged(status, found)
        if not status & DONE:
            break
    close_arena(arena)
    return status
