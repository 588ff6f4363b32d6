"""The path of a call from Python: check the stacks, run a kernel on threads, word the faults."""

import contextlib
import contextvars
import functools
import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numba import types

from .._elementwise.execute import Floats, execute
from .._elementwise.threads import run_in_chunks
from .._elementwise.validation import common_shape, real_array
from .._jit.compiler import compile_for_python
from .._jit.memory import call
from .._jit.routine import Routine
from .._kernels.stacks import SOUND
from .._labels.arrays import arms, moments
from .._labels.axes import is_labelled
from .._strategies import closed, routines
from .._strategies.routines import CHECK, DONE, ERROR, INTERRUPTIBLE, INVALID, MOST_STRATEGIES
from .._warning import warn
from . import faults

# From this many problems on, the closed forms repay the set-up of their SIMD loops.
_WORTH_SIMD = 400
_DOUBLE = np.dtype(np.float64)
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
    """The arrays are flat, and a spread has `each` entries. One mean or spread serves them all."""
    count, target = len(result) // (size if shares else 1), np.int64(result.ctypes.data)
    mean_step, spread_step = size * (len(means) > size), each * (len(spreads) > each)
    given = np.int64(means.ctypes.data), mean_step, np.int64(spreads.ctypes.data), spread_step
    return call(routine, (*given, size, count, options, target * (1 - shares), target * shares))


@functools.cache
def runner() -> Callable[..., int]:
    given, whole = types.Array(types.float64, 1, "C", readonly=True), types.int64
    arguments = (whole, given, given, whole, whole, whole, types.float64[::1], whole)
    return compile_for_python(_run, "run_strategies", arguments)


def _status(
    routine: Routine,
    means: Floats,
    spreads: Floats,
    size: int,
    options: int,
    result: Floats,
    shares: bool,
) -> int:
    each, address = size if routine is routines.ARMS else size * size, routine.load()
    # After a signal whose handler raises nothing, the work is done again, to its end.
    status = runner()(address, means, spreads, size, each, options | INTERRUPTIBLE, result, shares)
    status = status or runner()(address, means, spreads, size, each, options, result, shares)
    if not status:
        raise MemoryError(f"there is not enough memory for {size} strategies")
    return status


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
    """Those problems' entries, dense and flat. A problem takes up the last `axes`."""
    own = array.shape[array.ndim - axes :]
    if array.size == math.prod(own):
        return _dense(array)
    if array.shape[:-axes] == shape and (len(shape) == 1 or array.flags.c_contiguous):
        return _dense(array.reshape(-1, *own)[start:stop])
    return _dense(
        np.broadcast_to(array, shape + own)[np.unravel_index(np.arange(start, stop), shape)]
    )


def nanoseconds(size: int) -> float:
    """A rough cost of one problem, with a dense covariance, in which every strategy contends."""
    return 20 * size * (1 << min(size, 16)) if size > 3 else 100


def _looks_independent(cov: Any) -> bool:
    return bool(cov[1, 2] == cov[2, 3] == cov[1, -1])


def _one_by_one(
    routine: Routine, mean: Any, spread: Any, options: int, result: Floats, shares: bool
) -> int:
    """Returns the flags of all, and the largest error."""
    size, axes = mean.shape[-1], 1 if routine is routines.ARMS else 2
    shape = result.shape[: result.ndim - shares]
    rows, statuses = result.reshape(math.prod(shape), -1), [DONE]

    def work(start: int, stop: int) -> int:
        given = _part(mean, 1, shape, start, stop), _part(spread, axes, shape, start, stop)
        statuses.append(_status(routine, *given, size, options, rows[start:stop].ravel(), shares))
        return statuses[-1] & INVALID

    # A dense problem costs far more than one of independent arms. The first is taken as typical.
    cost = 200.0 * size
    if axes == 2 and not (size > 3 and _looks_independent(spread[(0,) * (spread.ndim - 2)])):
        cost = nanoseconds(size)
    invalid = run_in_chunks(work, len(rows), cost, granule=1)
    return max(statuses) | INVALID * invalid


def _in_simd(mean: Any, cov: Any, options: int, result: Floats, shares: bool) -> int:
    size = mean.shape[-1]
    upper = [cov[..., i, j] for i in range(size) for j in range(i, size)]
    columns = [result[..., i] for i in range(size)] if shares else [result]
    formula = (closed.SHARES if shares else closed.EVPI)[size]
    execute(formula, [*(mean[..., i] for i in range(size)), *upper], columns)
    if not options & CHECK:
        return DONE
    entries = [cov[..., i, j] for i in range(size) for j in range(size)]
    doubtful = execute(closed.FAULTS[size], entries)[0][0] != SOUND
    if not doubtful.any() and np.isfinite(mean).all():
        return DONE
    doubtful = doubtful | ~np.isfinite(mean).all(axis=-1)
    means = np.broadcast_to(mean, (*doubtful.shape, size))[doubtful]
    covs = np.broadcast_to(cov, (*doubtful.shape, size, size))[doubtful]
    status = _one_by_one(routines.FEW, means, covs, options, own := result[doubtful], shares)
    result[doubtful] = own
    return status


def _solve(routine: Routine, mean: Any, spread: Any, options: int, shares: bool) -> tuple[Any, int]:
    size, axes = mean.shape[-1], 1 if routine is routines.ARMS else 2
    if mean.ndim == 1 and spread.ndim == axes:
        result = np.empty(size if shares else 1)
        status = _status(routine, _dense(mean), _dense(spread), size, options, result, shares)
        return result if shares else result[0], status
    stacks = {"the stack of means": mean.shape[:-1], "of spreads": spread.shape[:-axes]}
    shape = common_shape(stacks)
    result = np.empty((*shape, size) if shares else shape)
    if routine is routines.FEW and size > 1 and math.prod(shape) >= _WORTH_SIMD:
        return result, _in_simd(mean, spread, options, result, shares)
    return result, _one_by_one(
        routine, mean, spread, options, result, shares
    ) if result.size else DONE


def solve(mean: Any, cov: Any, *, shares: bool, check: bool = True) -> Any:
    """The EVPI, or the `shares`. Moments that we computed ourselves need no `check`."""
    if type(mean) is type(cov) is np.ndarray and mean.dtype is cov.dtype is _DOUBLE:
        pass
    elif is_labelled(mean) or is_labelled(cov):
        mean, cov = (x.values for x in moments(mean, cov, real_array))
    else:
        mean, cov = real_array("mean", mean), real_array("cov", cov)
    if not (size := _size(mean)) or cov.shape[-2:] != (size, size):
        raise ValueError(
            f"mean must have shape (..., K) and cov (..., K, K), not {mean.shape} and {cov.shape}"
        )
    routine, rough = routines.FEW if size <= 3 else routines.MANY, _ROUGHNESS.get()
    result, status = _solve(routine, mean, cov, CHECK * check | rough, shares)
    if status & INVALID:
        faults.of_moments(mean, cov, np.isnan(result[..., 0] if shares else result))
    if status >= ERROR and not rough:
        error = 1e-9 * (status // ERROR) * (1 if shares else np.sqrt(np.nanmax(cov)))
        warn(
            "too many strategies are in contention to solve exactly, so they were sampled. The "
            f"estimated error (one standard error) is {error:.1e} at most, in "
            f"{'a probability' if shares else 'the EVPI'}"
        )
    return result


def solve_arms(mean: Any, sd: Any, *, shares: bool) -> Any:
    if is_labelled(mean) or is_labelled(sd):
        mean, sd = arms(mean, sd, real_array)
    else:
        mean, sd = real_array("mean", mean), real_array("sd", sd)
    if not (size := _size(mean)) or sd.shape[-1:] not in ((), (1,), (size,)):
        raise ValueError(f"mean and sd must have shape (..., K), not {mean.shape} and {sd.shape}")
    each = sd if sd.shape[-1:] == (size,) else np.broadcast_to(sd, (*sd.shape[:-1], size))
    result, status = _solve(routines.ARMS, mean, each, 0, shares)
    if status & INVALID:
        faults.of_arms(mean, sd)
    return result
