"""Choose a method for each problem of a stack. `routines.py` gives the signatures."""

import math

from numba import types

from ..._jit.broadcast import call_by_name
from ..._jit.compiler import helper, inlined
from ..._jit.memory import address_of, pointer, stack
from ..._jit.packs import squared
from .absent import unusable
from .contenders import find_contenders, share_out
from .routines import CHECK, DECLINED, DONE, ERROR, FAILED, ONLY_INDEPENDENT
from .storage import (
    ARENA_WORDS,
    Arena,
    Reals,
    Stack,
    close_arena,
    is_wanted,
    open_arena,
    problem_of,
    reals,
    reserve,
    wholes,
)
from .validity import is_semidefinite, usable

_MOST_TESTED_EARLY = 24  # strategies


@inlined
def _by_closed_form(mean: Reals, cov: Reals, size: int, value: Reals, shares: Reals) -> int:
    """Solve up to three strategies as a stack of one, unchecked."""
    return int(call_by_name("few_strategies", (mean, 0, cov, 0, size, 1, 0, value, shares)))


@helper
def _choose(
    mean: Reals, cov: Reals, size: int, options: int, value: Reals, shares: Reals, arena: Arena
) -> int:
    """Solve a problem of distinct contenders.

    Each method is dearer and more general than the one before.
    """
    if size <= 3:
        return _by_closed_form(mean, cov, size, value, shares)
    problem = mean, cov, size, options & ~CHECK, value, shares, arena
    status = call_by_name("as_independent", problem)
    if status == DECLINED:
        status = call_by_name("as_lines", problem)
    if status == DECLINED:
        status = call_by_name("by_ties", problem)
    if status == DECLINED:
        status = call_by_name("by_lattice", problem)
    return int(status)


@helper
def _made_semidefinite(cov: Reals, size: int, scratch: Reals, arena: Arena) -> bool:
    """Mend a covariance if it needs it. The closed forms see to that themselves."""
    if size <= 3 or is_semidefinite(cov, size, scratch):
        return True
    return bool(call_by_name("make_semidefinite", (cov, size, arena)))


def among_contenders(
    mean: Reals, cov: Reals, size: int, options: int, value: Reals, shares: Reals, arenas: Arena
) -> int:
    """Check a problem, cut it down to the strategies that can win, and solve that.

    It takes two arenas: one for the methods, then its own.
    """
    own = pointer(address_of(arenas) + 8 * ARENA_WORDS, types.int64)
    if not reserve(own, 2 * size * size + 4 * size):
        return FAILED
    sound, kept_cov = reals(own, size * size), reals(own, size * size)
    kept_mean, found = reals(own, size), reals(own, size)
    owner, kept = wholes(own, size), wholes(own, size)
    if not usable(mean, cov, size, options & CHECK, sound, kept_cov):
        return unusable(mean, cov, size, options, value, shares, 2)
    # A rounded matrix is mended before it rules a strategy out. For a large one that is not the
    # user's own, the test would cost more than all else, and waits until only contenders are left.
    is_early = options & CHECK != 0 or size <= _MOST_TESTED_EARLY
    if is_early and not _made_semidefinite(sound, size, kept_cov, arenas):
        return FAILED
    count = find_contenders(mean, sound, size, owner, kept)
    for i in range(count):
        kept_mean[i] = mean[kept[i]]
        for j in range(count):
            both = sound[kept[i] * size + kept[j]], sound[kept[j] * size + kept[i]]
            kept_cov[i * count + j] = 0.5 * both[0] + 0.5 * both[1]
    if not is_early and not _made_semidefinite(kept_cov, count, sound, arenas):
        return FAILED
    target = found if is_wanted(shares) else shares
    status = _choose(kept_mean, kept_cov, count, options, value, target, arenas)
    if status & DONE and is_wanted(shares):
        share_out(owner, size, kept, count, found, shares)
    return int(status)


@inlined
def _merged(status: int, other: int) -> int:
    """Combine the flags of both, with the larger error; unless the `other` was not solved."""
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
    problems, status = Stack(means, mean_step, covs, cov_step, size, values, shares), DONE
    arenas = stack(2 * ARENA_WORDS, types.int64)
    second = pointer(address_of(arenas) + 8 * ARENA_WORDS, types.int64)
    open_arena(arenas)
    open_arena(second)
    for i in range(count):
        mean, cov, value, own = problem_of(problems, i)
        # Independent arms are known before any work of order K^3.
        found = call_by_name("as_independent", (mean, cov, size, options, value, own, arenas))
        if found == DECLINED and not options & ONLY_INDEPENDENT:
            found = call_by_name("among_contenders", (mean, cov, size, options, value, own, arenas))
        status = _merged(status, found)
        if not status & DONE:
            break
    close_arena(arenas)
    close_arena(second)
    return status


@helper
def _few_arms(mean: Reals, sd: Reals, size: int, value: Reals, shares: Reals) -> int:
    """Solve up to three independent arms.

    The closed forms keep the digits of a tiny EVPI. A power of two keeps squares in range.
    """
    largest, best = 2.0**-1000, -math.inf
    for i in range(size):
        largest, best = max(largest, sd[i]), max(best, mean[i])
    unit = math.ldexp(0.5, math.frexp(largest)[1])
    scaled, cov = stack(3, types.float64), stack(9, types.float64)
    for i in range(size):
        scaled[i] = max((mean[i] - best) / unit, -1e300)
        for j in range(size):
            cov[i * size + j] = squared(sd[i] / unit) if i == j else 0.0
    status = _by_closed_form(scaled, cov, size, value, shares)
    if is_wanted(value):
        value[0] *= unit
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
    problems, status = Stack(means, mean_step, sds, sd_step, size, values, shares), DONE
    arena = stack(ARENA_WORDS, types.int64)
    open_arena(arena)
    for i in range(count):
        (mean, sd, value, own), valid = problem_of(problems, i), True
        for k in range(size):
            valid &= math.isfinite(mean[k]) and 0 <= sd[k] < math.inf
        if not valid:
            found = unusable(mean, sd, size, options, value, own, 1)
        elif size <= 3:
            found = _few_arms(mean, sd, size, value, own)
        else:
            found = call_by_name("by_integral", (mean, sd, size, options, value, own, arena))
        status = _merged(status, found)
        if not status & DONE:
            break
    close_arena(arena)
    return status
