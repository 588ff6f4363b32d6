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
from .._arrays.array import Array
from .._arrays.axes import dimensions
from .._arrays.checks import common_shape, index_in_input, subscript
from .._elementwise.execute import execute
from .._elementwise.threads import run_in_chunks
from .._jit.compiler import compile_for_python
from .._jit.memory import call
from .._jit.routine import Routine
from .._kernels.stacks import SOUND
from .._typing import Floats
from .._warning import AccuracyWarning, warn
from .methods import routines
from .methods.routines import (
    CHECK,
    DECLINED,
    DONE,
    ERROR,
    INVALID,
    MOST_STRATEGIES,
    OF_ARMS,
    OF_LINES,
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


def _refuse_invalid(mean: Any, spread: Any, kind: str, unsolved: Any) -> None:
    """Raise the error for an invalid problem, unless each `unsolved` one holds a NaN."""
    _refuse("mean", mean, mean == np.inf, "is infinite; only -inf may be, to switch a strategy off")
    _refuse("mean", mean, (mean == -np.inf).all(axis=-1), "is all -inf, so no strategy is left")
    if kind == "sd":
        are_bad = (spread < 0) | np.isinf(spread)
        _refuse("sd", spread, are_bad, "is {}, but must be finite and not negative")
    elif kind == "slopes":
        _refuse("slopes", spread, np.isinf(spread), "is {}, but must be finite")
    else:
        _refuse_covariance(mean, spread, unsolved)


def _refuse_covariance(mean: Any, cov: Any, unsolved: Any) -> None:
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
_KINDS = {
    "cov": (routines.MANY, 0),
    "sd": (routines.ARMS, OF_ARMS),
    "slopes": (routines.LINES, OF_LINES),
}
_DOUBLE = np.dtype(np.float64)
_NEVER = ctypes.c_int64(0)
_ROUGHNESS = contextvars.ContextVar("roughness", default=0)


@contextlib.contextmanager
def roughly() -> Iterator[None]:
    """Within this block, sample the normal EVPI ten times less accurately, with no warning."""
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
    count: int,
    shares: int,
) -> Any:
    """Call a routine for stacks.

    The arrays are flat, and a spread has `each` entries. One mean or spread serves them all.
    """
    target = np.int64(result.ctypes.data)
    mean_step, spread_step = size * (len(means) > size), each * (len(spreads) > each)
    given = np.int64(means.ctypes.data), mean_step, np.int64(spreads.ctypes.data), spread_step
    return call(routine, (*given, size, count, options, target * (1 - shares), target * shares))


@functools.cache
def runner() -> Callable[..., int]:
    given = types.Array(types.float64, 1, "C", readonly=True)
    whole = types.int64
    arguments = (whole, given, given, whole, whole, whole, types.float64[::1], whole, whole)
    return compile_for_python(_run, "run_strategies", arguments)


def _axes(options: int) -> int:
    """Count the axes of one problem's spread: 2 for a covariance, and 1 for `sd` or `slopes`."""
    return 1 if options & (OF_ARMS | OF_LINES) else 2


def _width(routine: Routine, size: int, options: int, shares: bool) -> int:
    """Count the results of one problem."""
    if routine is routines.GRADIENTS:
        return int(size + size ** _axes(options))
    return size if shares else 1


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
    each = size ** _axes(options)
    count = len(result) // _width(routine, size, options, shares)
    address = routine.load()
    watched = options + ctypes.addressof(stop) * STOP_WORD
    # After a signal whose handler raises nothing, the work is begun again; and at last, to its end.
    for given in (watched, watched, options):
        status = runner()(address, means, spreads, size, each, given, result, count, shares)
        if status or stop.value:
            return status
    raise MemoryError(f"there is not enough memory for {size} strategies")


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
    axes = _axes(options)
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
    if options & OF_LINES or (options & OF_ARMS and size <= 4):
        return attempt(options, 20.0 * size)
    if options & OF_ARMS:
        return attempt(options, 200.0 * size)
    if size > 4 and (status := attempt(options | ONLY_QUICK, size * (200.0 + size))) != DECLINED:
        return status
    return attempt(options, nanoseconds(size))


def _in_simd(mean: Any, cov: Any, options: int, result: Floats, shares: bool) -> int:
    size = mean.shape[-1]
    upper = [cov[..., i, j] for i in range(size) for j in range(i, size)]
    columns = [result[..., i] for i in range(size)] if shares else [result]
    formula = (routines.SHARES if shares else routines.EVPI)[size]
    execute(formula, [*(mean[..., i] for i in range(size)), *upper], columns)
    if not options & CHECK:
        return DONE
    entries = [cov[..., i, j] for i in range(size) for j in range(size)]
    doubtful = execute(routines.FAULTS[size], entries)[0][0] != SOUND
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
    axes = _axes(options)
    width = _width(routine, size, options, shares)
    if mean.ndim == 1 and spread.ndim == axes:
        result = np.empty(width)
        status = _status(routine, _dense(mean), _dense(spread), size, options, result, shares)
        return result if shares else result[0], status
    stacks = {"the stack of means": mean.shape[:-1], "of spreads": spread.shape[:-axes]}
    shape = common_shape(stacks)
    result = np.empty((*shape, width) if shares else shape)
    if routine is routines.FEW and size > 1 and math.prod(shape) >= WORTH_SIMD:
        return result, _in_simd(mean, spread, options, result, shares)
    status = _one_by_one(routine, mean, spread, options, result, shares) if result.size else DONE
    return result, status


def _are_doubles(mean: Any, spread: Any) -> bool:
    return type(mean) is type(spread) is np.ndarray and mean.dtype is spread.dtype is _DOUBLE


def _opened(mean: Any, spread: Any, kind: str) -> tuple[Array, Array, Any]:
    """Open and align any containers. Return the grid of their leading axes too, or None."""
    mean, spread = opening.arrays({"mean": mean, kind: spread}).values()
    if not (mean.labelled or spread.labelled):
        return mean, spread, None
    return (alignment.with_covariance if kind == "cov" else alignment.with_each)(mean, spread)


def require_shapes(mean: tuple[int, ...], spread: tuple[int, ...], kind: str) -> None:
    """Refuse the shapes of a mean and a spread that do not describe the same K strategies."""
    size = mean[-1] if mean else 0
    if size > MOST_STRATEGIES and kind != "slopes":
        raise ValueError(
            f"the normal formulas cover at most {MOST_STRATEGIES} strategies, not "
            f"{size}; fastunli.PSA averages over draws, for any number"
        )
    if kind == "cov" and (not size or spread[-2:] != (size, size)):
        raise ValueError(
            f"mean must have shape (..., K) and cov (..., K, K), not {mean} and {spread}"
        )
    if not size or spread[-1:] not in ((), (1,), (size,)):
        raise ValueError(f"mean and {kind} must have shape (..., K), not {mean} and {spread}")


def _shaped(mean: Any, spread: Any, kind: str) -> Any:
    """Check the shapes, and give each strategy a number if `spread` has one for all."""
    require_shapes(mean.shape, spread.shape, kind)
    if spread.shape[-1:] == mean.shape[-1:]:
        return spread
    return np.broadcast_to(spread, spread.shape[:-1] + mean.shape[-1:])


def solve(mean: Any, spread: Any, kind: str = "cov", *, shares: bool, check: bool = True) -> Any:
    """Compute the EVPI, or the `shares`, from any containers, and keep the labels of DataArrays.

    `kind` names the spread: "cov", "sd" or "slopes". Moments that we computed need no `check`.
    """
    if _are_doubles(mean, spread):
        return of_arrays(mean, spread, kind, shares, check)
    mean, spread, grid = _opened(mean, spread, kind)
    result = of_arrays(mean.numbers(), spread.numbers(), kind, shares, check)
    return alignment.labelled_result(result, mean, spread, grid, by_strategy=shares)


def of_arrays(
    mean: Any, spread: Any, kind: str, shares: bool, check: bool = True, *, strict: bool = True
) -> Any:
    """Compute the EVPI or the `shares`. An invalid problem raises if `strict`, or else is NaN."""
    routine, options = _KINDS[kind]
    given = _shaped(mean, spread, kind)
    if kind == "cov" and mean.shape[-1] <= 3:
        routine = routines.FEW
    rough = _ROUGHNESS.get()
    result, status = _solve(routine, mean, given, options | CHECK * check | rough, shares)
    if status & INVALID and strict:
        _refuse_invalid(mean, spread, kind, np.isnan(result[..., 0] if shares else result))
    if status >= ERROR and not rough:
        error = 1e-9 * (status // ERROR) * (1 if shares else np.sqrt(np.nanmax(spread)))
        text = (
            "too many strategies are in contention to solve the normal model exactly, so they were "
            f"sampled. The error in {'a normal probability' if shares else 'the normal EVPI'} "
            "should be under "
            f"{_COVERAGE * error:.1e}, which is {_COVERAGE} standard errors of {error:.1e} at most"
        )
        warn(AccuracyWarning(text, "the sampled strategies"))
    return result


def gradient(mean: Any, spread: Any, kind: str) -> tuple[Any, Any]:
    """Differentiate the EVPI in the means and in the spread, and keep the labels of DataArrays."""
    if _are_doubles(mean, spread):
        return gradient_of_arrays(mean, spread, kind)
    mean, spread, grid = _opened(mean, spread, kind)
    by_mean, by_spread = gradient_of_arrays(mean.numbers(), spread.numbers(), kind)
    by_mean = alignment.labelled_result(by_mean, mean, spread, grid, by_strategy=True)
    if isinstance(by_mean, np.ndarray):
        return by_mean, by_spread
    if kind != "cov":
        return by_mean, by_mean.copy(data=by_spread)
    *names, strategy = by_mean.dims
    sides = dimensions(spread.axes[-2:]) or (strategy, f"other_{strategy}")
    return by_mean, alignment.labelled(by_spread, [*names, *sides], [mean, spread])


def gradient_of_arrays(
    mean: Any, spread: Any, kind: str, *, strict: bool = True
) -> tuple[Any, Any]:
    """Differentiate the EVPI. An invalid problem raises if `strict`, or else is NaN."""
    given = _shaped(mean, spread, kind)
    result, status = _solve(routines.GRADIENTS, mean, given, _KINDS[kind][1] | CHECK, True)
    if status >= ERROR:
        raise ValueError(
            "too many correlated strategies are in contention to differentiate the EVPI, which "
            "would have to be sampled. Up to 16 are always exact, as are independent ones and a "
            "covariance of rank one. prob_best can still sample the derivatives in the means"
        )
    if status & INVALID and strict:
        _refuse_invalid(mean, spread, kind, np.isnan(result[..., 0]))
    size = mean.shape[-1]
    by_mean, by_spread = result[..., :size], result[..., size:]
    return by_mean, by_spread.reshape(*by_mean.shape, size) if kind == "cov" else by_spread
