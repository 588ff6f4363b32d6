"""Judge whether a problem can be solved, mend its covariance, and drop absent strategies.

Only differences between strategies matter. Rounding errors are in proportion to the entries, so
where the strategies share most of their variance, those errors can rival the variance of a
difference. The shared part therefore goes first. The negative eigenvalues of what is left are then
raised to zero (Higham, 1988), which takes variance from no difference.
"""

import math
from typing import Any

import numpy as np
from llvmlite import binding
from numba import types
from numba.extending import get_cython_function_address

from ..._jit.broadcast import call_by_name
from ..._jit.compiler import helper, inlined
from ..._jit.memory import address_of, call, call_python, pointer, stack
from ..._kernels.stacks import SOUND, covariance_fault, variance_of_difference
from .routines import DONE, FAILED, INVALID, fault_address
from .storage import (
    ARENA_WORDS,
    Arena,
    Reals,
    close_arena,
    give_nan,
    is_wanted,
    open_arena,
    reals,
    reserve,
    wholes,
)

# LAPACK's symmetric eigenproblem. This module is imported before its routine is compiled or loaded.
binding.add_symbol(
    "fastunli_dsyev", get_cython_function_address("scipy.linalg.cython_lapack", "dsyev")
)
_WITH_VECTORS = ord("V")
_LOWER = ord("L")
_WORK = 40


@helper
def _first_twin(cov: Reals, size: int, i: int) -> int:
    """Find the first strategy with the same row as i. Twins must stay identical, to share a tie."""
    for j in range(i):
        k = 0
        while k < size and cov[i * size + k] == cov[j * size + k]:
            k += 1
        if k == size:
            return j
    return i


def make_semidefinite(cov: Reals, size: int, arena: Arena) -> int:
    """Overwrite `cov` with a covariance of the strategies less the first."""
    if not reserve(arena, size * size + (_WORK + 3) * size):
        return FAILED
    axes, average = reals(arena, size * size), reals(arena, size)
    values = reals(arena, size)
    work = reals(arena, _WORK * size)
    overall = 0.0
    twins = wholes(arena, size)
    for i in range(size):
        average[i] = 0
        twins[i] = _first_twin(cov, size, i)
        for j in range(size):
            # Minus half the variance of a difference, which holds all that matters.
            above = cov[i * size + j] - cov[i * (size + 1)]
            below = cov[j * size + i] - cov[j * (size + 1)]
            axes[i * size + j] = 0.5 * (above + below)
            average[i] += axes[i * size + j] / size
        overall += average[i] / size
    # Measured from their average, no strategy is favoured.
    for i in range(size):
        for j in range(size):
            axes[i * size + j] += overall - average[i] - average[j]

    # Fortran takes every argument by its address.
    cells = stack(5, types.int64)
    cells[0], cells[1], cells[2], cells[3], cells[4] = _WITH_VECTORS, _LOWER, size, _WORK * size, 0
    at = address_of(cells)
    matrix = at + 16, address_of(axes), at + 16
    call_python(
        "fastunli_dsyev",
        (at, at + 8, *matrix, address_of(values), address_of(work), at + 24, at + 32),
    )
    for at in range(size * size):
        cov[at] = 0
    for k in range(size):
        root = math.sqrt(max(values[k], 0.0))
        for i in range(size):
            work[i] = root * (axes[k * size + twins[i]] - axes[k * size])
        for i in range(size):
            for j in range(size):
                cov[i * size + j] += work[i] * work[j]
    return FAILED if cells[4] else DONE


# What cancellation, as in a Gaussian process's posterior, may do to a covariance of doubles or
# of singles. It is relative to half the largest variance of a difference.
DOUBLE_SLACK, SINGLE_SLACK = 5e-7, 5e-4
_DOUBLE_ROUNDING = 2.0**-42  # of each variance
_STEPS = 9  # each mends four times as much as the one before


def is_sound(cov: Reals, size: int, scratch: Reals) -> bool:
    for i in range(size * size):
        scratch[i] = cov[i]
    return bool(covariance_fault(scratch, size) == SOUND)


@inlined
def _are_finite(values: Reals, count: int) -> bool:
    are_finite = True
    for i in range(count):
        are_finite &= math.isfinite(values[i])
    return are_finite


@inlined
def usable(mean: Reals, cov: Reals, size: int, check: int, mended: Reals, scratch: Reals) -> Any:
    """Return the covariance to use, which is `cov` or `mended`; or null for an invalid problem."""
    null = pointer(0, cov)
    if not _are_finite(mean, size):
        return null
    if check and size <= 4:  # whose unrolled test is the quickest, and fails all that is not finite
        call(fault_address(size), (cov, scratch))
        if scratch[0] == SOUND:
            return cov
    if not _are_finite(cov, size * size):
        return null
    if not check or call_by_name("is_sound", (cov, size, scratch)):
        return cov
    return mended if call_by_name("mend", (cov, size, mended, scratch)) else null


@helper
def is_semidefinite(cov: Reals, size: int, root: Reals) -> bool:
    """Say whether `cov` is semidefinite but for the rounding of doubles, by Cholesky's method."""
    for i in range(size):
        for j in range(i + 1):
            rest = 0.5 * cov[i * size + j] + 0.5 * cov[j * size + i]
            for k in range(j):
                rest -= root[i * size + k] * root[j * size + k]
            if j < i:
                root[i * size + j] = rest * root[j * (size + 1)]
                continue
            pivot = rest + _DOUBLE_ROUNDING * cov[i * (size + 1)] + 1e-300
            if not pivot > 0:
                return False
            root[i * (size + 1)] = 1 / math.sqrt(pivot)
    return True


@helper
def were_singles(cov: Reals, size: int) -> bool:
    """Say whether singles hold every entry, and some entry needs most of their digits."""
    long = False
    for i in range(size * size):
        if np.float32(cov[i]) != cov[i]:
            return False
        long |= math.frexp(cov[i])[0] * 2.0**20 % 1 != 0
    return long


def mend(cov: Reals, size: int, sound: Reals, scratch: Reals) -> int:
    """Symmetrise `cov` into `sound`, and add the least variance that makes it valid, or fail."""
    spread = skew = 0.0
    for i in range(size):
        for j in range(size):
            above, below = cov[i * size + j], cov[j * size + i]
            sound[i * size + j] = shared = 0.5 * above + 0.5 * below
            apart = variance_of_difference(cov[i * (size + 1)], shared, cov[j * (size + 1)])
            spread, skew = max(spread, 0.5 * apart), max(skew, 0.5 * abs(above - below))
    most = spread * (SINGLE_SLACK if were_singles(cov, size) else DOUBLE_SLACK)
    for step in range(_STEPS + 1 if skew <= most else 0):
        for i in range(size):
            sound[i * (size + 1)] = cov[i * (size + 1)] + most * 0.25 ** (_STEPS - step)
        if call_by_name("is_sound", (sound, size, scratch)):
            return 1
    return 0


@helper
def unusable(
    mean: Reals, spread: Reals, size: int, options: int, value: Reals, shares: Reals, axes: int
) -> int:
    """Handle a problem that failed its check: drop any means of -inf, or else give NaN."""
    give_nan(value, shares, size)
    for i in range(size):
        if mean[i] == -math.inf:
            problem = mean, spread, size, options, value, shares, axes
            return int(call_by_name("without_absent", problem))
    return DONE | INVALID


def without_absent(
    mean: Reals, spread: Reals, size: int, options: int, value: Reals, shares: Reals, axes: int
) -> int:
    """Solve a problem without the strategies whose mean is -inf. All spreads must be finite."""
    count = 0
    entries = size * size if axes == 2 else size
    valid = True
    for i in range(size):
        count += mean[i] != -math.inf
        valid &= spread[i * (size + 1) if axes == 2 else i] >= 0 or mean[i] != -math.inf
    for i in range(entries):
        valid &= math.isfinite(spread[i])
    if not (count and valid):
        return DONE | INVALID
    arena = stack(ARENA_WORDS, types.int64)
    open_arena(arena)
    if not reserve(arena, entries + 3 * size):
        return FAILED
    kept = wholes(arena, size)
    means = reals(arena, size)
    found = reals(arena, size)
    spreads = reals(arena, entries)
    count = 0
    for i in range(size):
        kept[count] = i
        means[count] = mean[i]
        count += mean[i] != -math.inf
    for i in range(count):
        if axes == 1:
            spreads[i] = spread[kept[i]]
            continue
        for j in range(count):
            spreads[i * count + j] = spread[kept[i] * size + kept[j]]

    targets = address_of(value), address_of(found) if is_wanted(shares) else 0
    problem = (address_of(means), 0, address_of(spreads), 0, count, 1, options, *targets)
    if axes == 1:
        status = call_by_name("arms", problem)
    elif count <= 3:
        status = call_by_name("few_strategies", problem)
    else:
        status = call_by_name("many_strategies", problem)
    if is_wanted(shares) and not status & INVALID:
        for i in range(size):
            shares[i] = 0
        for i in range(count):
            shares[kept[i]] = found[i]
    close_arena(arena)
    return int(status)
