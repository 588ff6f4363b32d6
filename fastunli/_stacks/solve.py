"""Serve a call from Python: check the stacks, run a kernel on threads, and word the faults."""

import contextlib
import contextvars
import ctypes
import functools
import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numba import types

from .._arrays import alignment, opening
from .._arrays.checks import common_shape, index_in_input, subscript
from .._elementwise.execute import execute
from .._elementwise.threads import run_in_chunks
from .._jit.compiler import compile_for_python
from .._jit.memory import call
from .._jit.routine import Routine
from .._kernels.stacks import SOUND
from .._typing import Floats
from .._warning import AccuracyWarning, warn
from .methods import formulas, routines
from .methods.routines import (
    CHECK,
    DECLINED,
    DONE,
    ERROR,
    INVALID,
    MOST_STRATEGIES,
    ONLY_QUICK,
    STOP_WORD,
    WORTH_SIMD,
)

MENDING = (
    "If that is only rounding, compute it in doubles and with solve, not inv; or mend it with "
    "w, v = np.linalg.eigh((cov + cov.T) / 2); cov = v * w.clip(0) @ v.T"
)


def _refuse(name: str, values: Any, bad: Any, fault: str) -> None:
    if bad.any():
        index = np.argwhere(bad)[0]
        raise ValueError(f"{name}{subscript(index)} {fault.format(values[tuple(index)])}")


def _of_means(mean: Any) -> None:
    _refuse("mean", mean, mean == np.inf, "is infinite; only -inf may be, to switch a strategy off")
    _refuse("mean", mean, (mean == -np.inf).all(axis=-1), "is all -inf, so no strategy is left")


def refuse_arms(mean: Any, sd: Any) -> None:
    """Raise the error for invalid arms, or return if the only fault is a NaN, which gives NaN."""
    _of_means(mean)
    _refuse("sd", sd, (sd < 0) | np.isinf(sd), "is {}, but must be finite and not negative")


def refuse_lines(mean: Any, slopes: Any) -> None:
    """Raise the error for invalid lines, or return if the only fault is a NaN, which gives NaN."""
    _of_means(mean)
    _refuse("slopes", slopes, np.isinf(slopes), "is {}, but must be finite")


def refuse_moments(mean: Any, cov: Any, unsolved: Any) -> None:
    """Raise the error for invalid moments, unless each `unsolved` problem holds a NaN."""
    _of_means(mean)
    known = ~np.isnan(mean).any(axis=-1) & ~np.isnan(cov).any(axis=(-2, -1))
    if (unsolved & known).any():
        index = np.argwhere(unsolved & known)[0]
        position = index_in_input(index, cov.shape[:-2])
        name = f"cov{subscript(position)}"
        matrix = cov[position].astype(float)
        if np.isinf(matrix).any():
            raise ValueError(f"{name} has an infinite entry")
        matrix /= abs(matrix).max()
        skew = abs(matrix - matrix.T).max()
        least = np.linalg.eigvalsh(matrix + matrix.T)[0] / 2
        fault = "symmetric" if skew > -least else "positive semidefinite"
        size = f"by {max(skew, -least):.1e} of its largest entry"
        raise ValueError(f"{name} is not {fault}, {size}. {MENDING}")


# So many standard errors cover the worst of many probabilities, each estimated from 16 samples.
_COVERAGE = 5
_DOUBLE = np.dtype(np.float64)
_NEVER = ctypes.c_int64(0)
_ROUGHNESS = contextvars.ContextVar("roughness", default=0)


@contextlib.contextmanager
def roughly() -> Iterator[None]:
    """Let sampling be ten times less accurate, with no warning."""
    token = _ROUGHNESS.set(routines.ROUGH)
    try:
        yield
    finally:
        _ROUGHNESS.reset(token)


def _run(
    routine: int,
    means: Any,
    spreads: Any,
    size: int,
    each: int,
    options: int,
    result: Any,
    shares: int,
) -> Any:
    """Call a routine for stacks.

    The arrays are flat, and a spread has `each` entries. One mean or spread serves them all.
    """
    count = len(result) // (size if shares else 1)
    target = np.int64(result.ctypes.data)
    mean_step, spread_step = size * (len(means) > size), each * (len(spreads) > each)
    given = np.int64(means.ctypes.data), mean_step, np.int64(spreads.ctypes.data), spread_step
    return call(routine, (*given, size, count, options, target * (1 - shares), target * shares))


@functools.cache
def runner() -> Callable[..., int]:
    given = types.Array(types.float64, 1, "C", readonly=True)
    whole = types.int64
    arguments = (whole, given, given, whole, whole, whole, types.float64[::1], whole)
    return compile_for_python(_run, "run_strategies", arguments)


def _axes(routine: Routine) -> int:
    """Count the axes of one problem's spread."""
    return 1 if routine is routines.ARMS or routine is routines.LINES else 2


def _status(
    routine: Routine,
    means: Floats,
    spreads: Floats,
    size: int,
    options: int,
    result: Floats,
    shares: bool,
    stop: ctypes.c_int64 = _NEVER,
) -> int:
    """Run a routine on flat arrays. Another thread may end its sampling by setting `stop`."""
    each = size ** _axes(routine)
    address = routine.load()
    watched = options + ctypes.addressof(stop) * STOP_WORD
    # After a signal whose handler raises nothing, the work is begun again; and at last, to its end.
    for given in (watched, watched, options):
        status = runner()(address, means, spreads, size, each, given, result, shares)
        if status or stop.value:
            return status
    raise MemoryError(f"there is not enough memory for {size} strategies")


def _size(mean: Floats) -> int:
    size = mean.shape[-1] if mean.ndim else 0
    if size > MOST_STRATEGIES:
        raise ValueError(
            f"the normal formulas cover at most {MOST_STRATEGIES} strategies, not "
            f"{size}; fastunli.PSA averages over draws, for any number"
        )
    return int(size)


def _dense(array: Any) -> Floats:
    return np.ascontiguousarray(array, _DOUBLE).ravel()


def _part(array: Any, axes: int, shape: tuple[int, ...], start: int, stop: int) -> Floats:
    """Return problems `start` to `stop` of a stack, dense and flat. Each takes the last `axes`."""
    inner = array.shape[array.ndim - axes :]
    if array.size == math.prod(inner):
        return _dense(array)
    if array.shape[:-axes] == shape and (len(shape) == 1 or array.flags.c_contiguous):
        return _dense(array.reshape(-1, *inner)[start:stop])
    return _dense(
        np.broadcast_to(array, shape + inner)[np.unravel_index(np.arange(start, stop), shape)]
    )


def nanoseconds(size: int) -> float:
    """Estimate the cost of one problem with a dense covariance, where every strategy contends."""
    return 20 * size * (1 << min(size, 16)) if size > 4 else 100


def _one_by_one(
    routine: Routine, mean: Any, spread: Any, options: int, result: Floats, shares: bool
) -> int:
    """Solve a stack by a routine. Return the flags of all its problems, and the largest error."""
    size = mean.shape[-1]
    axes = _axes(routine)
    shape = result.shape[: result.ndim - shares]
    rows = result.reshape(math.prod(shape), -1)

    def attempt(options: int, cost: float) -> int:
        statuses = [DONE]
        stop = ctypes.c_int64(0)

        def abort() -> None:
            stop.value = 1

        def work(first: int, end: int) -> int:
            if not stop.value:
                given = _part(mean, 1, shape, first, end), _part(spread, axes, shape, first, end)
                output = rows[first:end].ravel()
                statuses.append(
                    status := _status(routine, *given, size, options, output, shares, stop)
                )
                if status == DECLINED:
                    abort()
                return status & INVALID
            return 0

        invalid = run_in_chunks(work, len(rows), cost, granule=1, abort=abort)
        return DECLINED if DECLINED in statuses else max(statuses) | INVALID * invalid

    # Ctrl-C is heard between chunks, and a dense problem costs far more than arms or lines do.
    # So the long chunks that suit those are given up at the first dense problem.
    if routine is routines.LINES or (routine is routines.ARMS and size <= 4):
        return attempt(options, 20.0 * size)
    if routine is routines.ARMS:
        return attempt(options, 200.0 * size)
    if size > 4 and (status := attempt(options | ONLY_QUICK, size * (200.0 + size))) != DECLINED:
        return status
    return attempt(options, nanoseconds(size))


def _in_simd(mean: Any, cov: Any, options: int, result: Floats, shares: bool) -> int:
    size = mean.shape[-1]
    upper = [cov[..., i, j] for i in range(size) for j in range(i, size)]
    columns = [result[..., i] for i in range(size)] if shares else [result]
    formula = (formulas.SHARES if shares else formulas.EVPI)[size]
    execute(formula, [*(mean[..., i] for i in range(size)), *upper], columns)
    if not options & CHECK:
        return DONE
    entries = [cov[..., i, j] for i in range(size) for j in range(size)]
    doubtful = execute(formulas.FAULTS[size], entries)[0][0] != SOUND
    if not doubtful.any() and np.isfinite(mean).all():
        return DONE
    doubtful = doubtful | ~np.isfinite(mean).all(axis=-1)
    means = np.broadcast_to(mean, (*doubtful.shape, size))[doubtful]
    covs = np.broadcast_to(cov, (*doubtful.shape, size, size))[doubtful]
    status = _one_by_one(routines.FEW, means, covs, options, redone := result[doubtful], shares)
    result[doubtful] = redone
    return status


def _solve(routine: Routine, mean: Any, spread: Any, options: int, shares: bool) -> tuple[Any, int]:
    size = mean.shape[-1]
    axes = _axes(routine)
    if mean.ndim == 1 and spread.ndim == axes:
        result = np.empty(size if shares else 1)
        status = _status(routine, _dense(mean), _dense(spread), size, options, result, shares)
        return result if shares else result[0], status
    stacks = {"the stack of means": mean.shape[:-1], "of spreads": spread.shape[:-axes]}
    shape = common_shape(stacks)
    result = np.empty((*shape, size) if shares else shape)
    if routine is routines.FEW and size > 1 and math.prod(shape) >= WORTH_SIMD:
        return result, _in_simd(mean, spread, options, result, shares)
    status = _one_by_one(routine, mean, spread, options, result, shares) if result.size else DONE
    return result, status


def _are_doubles(mean: Any, spread: Any) -> bool:
    return type(mean) is type(spread) is np.ndarray and mean.dtype is spread.dtype is _DOUBLE


def _opened(
    solver: Callable[..., Any], align: Callable[..., Any], shares: bool, **given: Any
) -> Any:
    """Call a solver on the numbers in any containers, and keep the labels of DataArrays."""
    mean, spread = opening.arrays(given).values()
    if not (mean.labelled or spread.labelled):
        return solver(mean.numbers(), spread.numbers(), shares)
    mean, spread, grid = align(mean, spread)
    result = solver(mean.numbers(), spread.numbers(), shares)
    return alignment.labelled_result(result, mean, spread, grid, by_strategy=shares)


def solve(mean: Any, cov: Any, *, shares: bool, check: bool = True) -> Any:
    """Compute the EVPI, or the `shares`. Moments that we computed ourselves need no `check`."""
    if _are_doubles(mean, cov):
        return _of_covariance(mean, cov, shares, check)
    return _opened(_of_covariance, alignment.with_covariance, shares, mean=mean, cov=cov)


def solve_arms(mean: Any, sd: Any, *, shares: bool) -> Any:
    if _are_doubles(mean, sd):
        return _of_arms(mean, sd, shares)
    return _opened(_of_arms, alignment.with_each, shares, mean=mean, sd=sd)


def solve_lines(mean: Any, slopes: Any, *, shares: bool) -> Any:
    if _are_doubles(mean, slopes):
        return _of_lines(mean, slopes, shares)
    return _opened(_of_lines, alignment.with_each, shares, mean=mean, slopes=slopes)


def _of_covariance(mean: Any, cov: Any, shares: bool, check: bool = True) -> Any:
    if not (size := _size(mean)) or cov.shape[-2:] != (size, size):
        raise ValueError(
            f"mean must have shape (..., K) and cov (..., K, K), not {mean.shape} and {cov.shape}"
        )
    routine = routines.FEW if size <= 3 else routines.MANY
    rough = _ROUGHNESS.get()
    result, status = _solve(routine, mean, cov, CHECK * check | rough, shares)
    if status & INVALID:
        refuse_moments(mean, cov, np.isnan(result[..., 0] if shares else result))
    if status >= ERROR and not rough:
        error = 1e-9 * (status // ERROR) * (1 if shares else np.sqrt(np.nanmax(cov)))
        text = (
            "too many strategies are in contention to solve the normal model exactly, so they were "
            f"sampled. The error in {'a normal probability' if shares else 'the normal EVPI'} "
            "should be under "
            f"{_COVERAGE * error:.1e}, which is {_COVERAGE} standard errors of {error:.1e} at most"
        )
        warn(AccuracyWarning(text, "the sampled strategies"))
    return result


def _require_each(mean: Any, name: str, given: Any) -> None:
    """Check that an argument has a number for each strategy, or one for all."""
    if not (mean.ndim and mean.shape[-1]) or given.shape[-1:] not in ((), (1,), mean.shape[-1:]):
        raise ValueError(
            f"mean and {name} must have shape (..., K), not {mean.shape} and {given.shape}"
        )


def _solve_each(routine: Routine, mean: Any, given: Any, shares: bool) -> tuple[Any, int]:
    if given.shape[-1:] != mean.shape[-1:]:
        given = np.broadcast_to(given, given.shape[:-1] + mean.shape[-1:])
    return _solve(routine, mean, given, 0, shares)


def _of_arms(mean: Any, sd: Any, shares: bool) -> Any:
    _require_each(mean, "sd", sd)
    _size(mean)
    result, status = _solve_each(routines.ARMS, mean, sd, shares)
    if status & INVALID:
        refuse_arms(mean, sd)
    return result


def _of_lines(mean: Any, slopes: Any, shares: bool) -> Any:
    _require_each(mean, "slopes", slopes)
    result, status = _solve_each(routines.LINES, mean, slopes, shares)
    if status & INVALID:
        refuse_lines(mean, slopes)
    return result
