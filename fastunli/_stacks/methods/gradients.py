"""Differentiate the EVPI of each problem of a stack; docs/method.md derives the formulas.

The derivative in a mean is that strategy's chance of being best, less 1 for the best mean. The
derivative in the covariance follows from the *tie densities*: for each pair, the density with which
the two are equal and beat all the others.

A method differentiates when both its `value` and its `shares` are wanted. It then adds each pair's
tie density to either of that pair's entries in the matrix at `value`, which starts at zero. With
OF_ARMS or OF_LINES, `value` is a vector instead, for the derivatives in the spreads.
"""

import math

from numba import types

from ..._jit.broadcast import call_by_name
from ..._jit.compiler import helper, inlined
from ..._jit.memory import address_of, pointer, stack
from .choosing import by_structure, made_semidefinite, merged, take
from .contenders import HOPELESS, best_of, bounds, find_contenders, may_be_small
from .routines import (
    CHECK,
    DECLINED,
    DONE,
    ERROR,
    FAILED,
    GRADIENT,
    INVALID,
    OF_ARMS,
    OF_LINES,
    ONLY_QUICK,
    WORTH_SIMD,
)
from .storage import (
    ARENA_WORDS,
    Arena,
    Reals,
    Stack,
    Wholes,
    close_arena,
    open_arena,
    problem_of,
    reals,
    reserve,
    second_arena,
    wholes,
)
from .validity import usable

_BLOCK = WORTH_SIMD  # problems that go through a closed form at a time; fewer would not use SIMD
_MOST_RESULTS = 10  # of a closed form: four chances and six tie densities


@inlined
def _after(array: Reals, offset: int) -> Reals:
    return pointer(address_of(array) + 8 * offset, types.float64)  # type: ignore[no-any-return]


@helper
def _unpack(found: Reals, sd: Reals, size: int, options: int, value: Reals, shares: Reals) -> bool:
    """Copy the chances and tie densities that a closed form `found`, unless it failed."""
    checksum = 0.0
    for at in range(size * (size + 1) // 2):
        checksum += found[at]
    if not math.isfinite(checksum):
        return False
    at = size
    for i in range(size):
        shares[i] = found[i]
        for j in range(i + 1, size):
            if options & OF_ARMS:
                value[i] += found[at] * sd[i]
                value[j] += found[at] * sd[j]
            else:
                value[i * size + j] = found[at]
            at += 1
    return True


@helper
def _of_distinct(
    mean: Reals, cov: Reals, size: int, options: int, value: Reals, shares: Reals, arena: Arena
) -> int:
    """Differentiate a problem of distinct contenders, trying the cheapest method first."""
    for at in range(size * size):
        value[at] = 0
    if size == 1:
        shares[0] = 1
        return DONE
    if size <= 4:
        found = stack(_MOST_RESULTS, types.float64)
        if call_by_name("in_blocks", (mean, 0, cov, 0, size, 1, GRADIENT, 0, found)) == FAILED:
            return FAILED
        if _unpack(found, cov, size, 0, value, shares):
            return DONE
    problem = mean, cov, size, options & ~CHECK, value, shares, arena
    status = by_structure(*problem)
    if status == DECLINED and not options & ONLY_QUICK:
        status = call_by_name("by_ties", problem)
    return int(status)


@inlined
def _share_out(
    owner: Wholes, size: int, kept: Wholes, count: int, found: Reals, value: Reals, shares: Reals
) -> None:
    """Fill `shares` and `value` for all the strategies, from the contenders' results.

    `found` has the contenders' chances, then their tie densities. Twins share both equally.
    """
    for i in range(size):
        shares[i] = 0
    for i in range(size):  # for now, count each representative's twins
        if owner[i] != HOPELESS:
            shares[owner[i]] += 1
    positions = stack(size, types.int64)
    for k in range(count):
        positions[kept[k]] = k
    for i in range(size):
        for j in range(size):
            if owner[i] != HOPELESS and owner[j] != HOPELESS:
                density = found[count + positions[owner[i]] * count + positions[owner[j]]]
                value[i * size + j] = density / (shares[owner[i]] * shares[owner[j]])
    for i in range(size - 1, -1, -1):  # a representative comes before its twins
        if owner[i] != HOPELESS:
            shares[i] = found[positions[owner[i]]] / shares[owner[i]]


def of_contenders(
    mean: Reals, cov: Reals, size: int, options: int, value: Reals, shares: Reals, arenas: Arena
) -> int:
    """Differentiate any covariance, after cutting it down to its contenders.

    `arenas` holds two blocks of scratch memory: one for the methods, then one for this routine.
    """
    arena = second_arena(arenas)
    if not reserve(arena, 5 * size * size + 4 * size):
        return FAILED
    present, mended = reals(arena, size * size), reals(arena, size * size)
    kept_mean, kept_cov = reals(arena, size), reals(arena, size * size)
    owner, kept = wholes(arena, size), wholes(arena, size)
    scratch = reals(arena, size * size)
    found = reals(arena, size + size * size)
    for i in range(size):
        kept_mean[i] = 0
        for j in range(size):
            entry = cov[i * size + j]
            if min(mean[i], mean[j]) == -math.inf:  # switched off, but it must still be a number
                entry = math.nan if i == j and entry < 0 else 0 * entry
            present[i * size + j] = entry
    sound = usable(kept_mean, present, size, CHECK, mended, scratch)
    if not address_of(sound):
        return DONE | INVALID
    if not made_semidefinite(sound, size, scratch, arenas):
        return FAILED
    # Small derivatives are first tried with the remote contenders, as a small EVPI is.
    small = bounds(mean, sound, size)[0] if may_be_small(mean, sound, size) else 0.0
    while True:
        count = find_contenders(mean, sound, size, small, owner, kept)
        take(mean, sound, size, kept, count, kept_mean, kept_cov)
        allowed = options | ONLY_QUICK if small else options
        densities = _after(found, count)
        status = _of_distinct(kept_mean, kept_cov, count, allowed, densities, found, arenas)
        if status != DECLINED or not small:
            break
        small = 0.0
    if status & DONE:
        _share_out(owner, size, kept, count, found, value, shares)
    return DONE | ERROR if status == DECLINED else int(status)


def of_one(
    mean: Reals, spread: Reals, size: int, options: int, value: Reals, shares: Reals, arenas: Arena
) -> int:
    """Check and differentiate a problem that no closed form has taken."""
    is_valid = mean[best_of(mean, size)] > -math.inf
    for i in range(size):
        is_valid &= mean[i] < math.inf
        if options & (OF_ARMS | OF_LINES):
            is_valid &= math.isfinite(spread[i]) and (spread[i] >= 0 or options & OF_LINES != 0)
    if not is_valid:
        return DONE | INVALID
    problem = mean, spread, size, options, value, shares, arenas
    if options & OF_ARMS:
        return int(call_by_name("by_integral", problem))
    if options & OF_LINES:
        return int(call_by_name("by_lines", problem))
    status = by_structure(*problem)
    if status == DECLINED and not options & ONLY_QUICK:
        status = call_by_name("gradient_of_contenders", problem)
    return int(status)


@inlined
def _finish(mean: Reals, size: int, is_matrix: bool, value: Reals, shares: Reals) -> None:
    """Turn chances into derivatives in the means, and tie densities into those in the entries."""
    # The best mean's derivative is the others' chances, which keep digits that 1 - p would lose.
    best = best_of(mean, size)
    shares[best] = 0
    beaten = 0.0
    for i in range(size):
        beaten += shares[i]
    shares[best] = 0 - beaten
    for i in range(size if is_matrix else 0):
        for j in range(i):
            half = 0.5 * (value[i * size + j] + value[j * size + i])
            value[i * size + j] = value[j * size + i] = 0 - half
            value[i * (size + 1)] += half
            value[j * (size + 1)] += half


def gradients(
    means: int,
    mean_step: int,
    spreads: int,
    spread_step: int,
    size: int,
    count: int,
    options: int,
    values: int,
    results: int,
) -> int:
    """Fill a row of `results` for each problem: the derivatives in the means, then the spread.

    A problem that only sampling could solve gets NaN, and sets ERROR in the status.
    """
    problems = Stack(means, mean_step, spreads, spread_step, size, 0, 0)
    is_matrix = not options & (OF_ARMS | OF_LINES)
    width = size + (size * size if is_matrix else size)
    has_formula = 2 <= size <= 4 and not options & OF_LINES
    found = stack(_BLOCK * _MOST_RESULTS, types.float64)
    arenas = stack(2 * ARENA_WORDS, types.int64)
    second = second_arena(arenas)
    open_arena(arenas)
    open_arena(second)
    status = DONE
    for i in range(count):
        mean, spread, _, _ = problem_of(problems, i)
        if has_formula and i % _BLOCK == 0:
            block = mean, mean_step, spread, spread_step, size, min(_BLOCK, count - i)
            if call_by_name("in_blocks", (*block, options | GRADIENT, 0, found)) == FAILED:
                status = FAILED
                break
        shares = pointer(results + 8 * width * i, types.float64)
        value = _after(shares, size)
        for at in range(width):
            shares[at] = 0
        outcome = DONE
        closed = _after(found, i % _BLOCK * (size * (size + 1) // 2))
        if not (has_formula and _unpack(closed, spread, size, options, value, shares)):
            problem = mean, spread, size, options, value, shares, arenas
            outcome = call_by_name("gradient_of_one", problem)
        if outcome == DONE:
            _finish(mean, size, is_matrix, value, shares)
        else:
            for at in range(width):
                shares[at] = math.nan
        status = merged(status, outcome)
        if not status & DONE:
            break
    close_arena(arenas)
    close_arena(second)
    return status
