"""Run the closed forms: on one problem of up to three strategies, or over a stack of up to four.

A block of problems is copied to a row for each moment, as the SIMD code needs. A short stack takes
the scalar code, which gives the same bits and compiles sooner.
"""

import math

from numba import types

from ..._jit.compiler import inlined
from ..._jit.memory import address_of, call, pointer, stack
from ..._jit.walks import MOST_OPERANDS, padded
from .routines import CHECK, DONE, FAILED, GRADIENT, OF_ARMS, WORTH_SIMD, formula_address
from .storage import Reals, Stack, is_wanted, problem_of
from .validity import unusable, usable


@inlined
def _by_closed_form(
    mean: Reals, cov: Reals, size: int, value: Reals, shares: Reals, moments: Reals
) -> None:
    result = value if is_wanted(value) else shares
    if size == 1:
        result[0] = 0 if is_wanted(value) else 1
        return
    at = size
    for i in range(size):
        moments[i] = mean[i]
        for j in range(i, size):
            moments[at] = cov[i * size + j]
            at += 1
    call(formula_address(size, is_wanted(shares), False), (moments, result))


def few(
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
    mended, scratch = stack(9, types.float64), stack(9, types.float64)
    for i in range(count):
        mean, cov, value, output = problem_of(problems, i)
        sound = usable(mean, cov, size, options & CHECK, mended, scratch)
        if address_of(sound):
            _by_closed_form(mean, sound, size, value, output, scratch)
        else:
            found = unusable(mean, cov, size, options, value, output, 2)
            if found == FAILED:
                return FAILED
            status |= found
    return status


_WORTH_SIMD_OF_FOUR = 32
# Problems in a block. Fewer strategies have fewer rows, and their shortcuts need long blocks.
_BLOCK_OF_FOUR, _BLOCK_OF_FEW = 64, 192
_LINE = 8  # doubles in a cache line. A spare one keeps rows out of each other's cache sets
_CELLS = 12 * (_BLOCK_OF_FEW + _LINE)
# Within these bounds, variances and differences of means neither overflow nor underflow.
_LEAST_SD, _LARGEST_SD, _LARGEST_MEAN = 1e-100, 1e100, 1e300


@inlined
def _copy_moments(mean: Reals, cov: Reals, size: int, column: Reals, pitch: int) -> None:
    for i in range(size):
        column[i * pitch] = mean[i]
    for i in range(size * size):
        column[(size + i) * pitch] = cov[i]


@inlined
def _copy_arms(
    mean: Reals, sd: Reals, size: int, is_whole: bool, column: Reals, pitch: int
) -> None:
    """Copy the means, and the diagonal of a whole covariance or else of its upper triangle."""
    diagonal = size
    for i in range(size):
        is_ordinary = (sd[i] == 0) | ((sd[i] >= _LEAST_SD) & (sd[i] <= _LARGEST_SD))
        is_ordinary &= abs(mean[i]) <= _LARGEST_MEAN
        column[i * pitch] = mean[i] if is_ordinary else math.nan
        column[diagonal * pitch] = sd[i] * sd[i]
        diagonal += size + 1 if is_whole else size - i


def in_blocks(
    means: int,
    mean_step: int,
    spreads: int,
    spread_step: int,
    size: int,
    count: int,
    options: int,
    values: int,
    shares: int,
) -> int:
    """Apply the closed form to each problem; `is_solved` says where that was enough."""
    problems = Stack(means, mean_step, spreads, spread_step, size, values, shares)
    kind = 2 if options & GRADIENT else 1 if shares else 0
    is_whole = size == 4 or kind == 2
    inputs = size * (size + 1) if is_whole else size * (size + 3) // 2
    outputs = (1, size, size * (size + 1) // 2)[kind]
    results = pointer(values | shares, types.float64)
    is_simd = count >= (_WORTH_SIMD_OF_FOUR if size == 4 else WORTH_SIMD)
    length = pitch = 1
    if is_simd:
        length = _BLOCK_OF_FOUR if is_whole else _BLOCK_OF_FEW
        pitch = length + _LINE

    cells, rows = stack(_CELLS, types.float64), stack(MOST_OPERANDS, types.int64)
    upcoming = stack(2 * MOST_OPERANDS, types.int64)
    for at in range(inputs * pitch if options & OF_ARMS else 0):
        cells[at] = 0
    for row in range(inputs + outputs if is_simd else 0):
        rows[row] = address_of(cells) + 8 * row * pitch
        upcoming[2 * row], upcoming[2 * row + 1] = rows[row], 0

    routine = formula_address(size, kind, is_simd)
    for start in range(0, count, length):
        taken = min(length, count - start)
        whole = padded(taken, 8) if is_simd else 1
        for i in range(whole):  # the last problem fills any spare places
            mean, spread, _, _ = problem_of(problems, start + min(i, taken - 1))
            column = pointer(address_of(cells) + 8 * i, types.float64)
            if options & OF_ARMS:
                _copy_arms(mean, spread, size, is_whole, column, pitch)
            elif size == 4:  # a constant, so that the loops unroll
                _copy_moments(mean, spread, 4, column, pitch)
            else:
                _copy_moments(mean, spread, size, column, pitch)
        if is_simd:
            call(routine, (rows, upcoming, whole, 0))
        else:
            call(routine, (cells, address_of(cells) + 8 * inputs))
        for i in range(taken):
            for k in range(outputs):
                results[(start + i) * outputs + k] = cells[(inputs + k) * pitch + i]
    return DONE
