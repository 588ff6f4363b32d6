"""Make `evpi` and `prob_best` work inside users' `@njit` code."""

from typing import Any

import numpy as np
from numba import types
from numba.core.errors import TypingError
from numba.extending import overload, register_jitable

from .._elementwise.overloads import is_absent
from .._jit.broadcast import call_by_name
from .._jit.compiler import Function
from .methods.routines import CHECK, DONE, MOST_STRATEGIES


# These end up in users' caches, by name and argument types: give a changed one a new name.
@register_jitable
def _run_dense(mean: Any, cov: Any, count: int, values: int, shares: int) -> None:
    size = mean.shape[-1]
    if not 0 < size <= MOST_STRATEGIES or cov.shape[-1] != size or cov.shape[-2] != size:
        raise ValueError("mean must have shape (..., K) and cov (..., K, K), with K from 1 to 500")
    given = np.int64(mean.ctypes.data), size, np.int64(cov.ctypes.data), size * size, size, count
    arguments = (*given, np.int64(CHECK), values, shares)
    if size <= 3:
        status = call_by_name("few_strategies", arguments)
    else:
        status = call_by_name("many_strategies", arguments)
    # Naming the arrays here keeps numba from freeing them before the call.
    if not status & DONE and mean.size + cov.size:
        raise MemoryError("there is not enough memory for so many strategies")


@register_jitable
def _dense(array: Any) -> Any:
    return np.ascontiguousarray(np.asarray(array, np.float64))


@register_jitable
def _stacks(mean: Any, cov: Any) -> Any:
    shape = np.broadcast_shapes((1, *mean.shape[:-1]), (1, *cov.shape[:-2]))[1:]
    means = _dense(np.broadcast_to(mean, shape + mean.shape[-1:]))
    return means, _dense(np.broadcast_to(cov, shape + cov.shape[-2:])), shape


def _evpi_of_one(mean: Any, cov: Any = None, sd: Any = None) -> Any:
    result = np.empty(1)
    _run_dense(_dense(mean), _dense(cov), np.int64(1), np.int64(result.ctypes.data), np.int64(0))
    return result[0]


def _evpi_of_stack(mean: Any, cov: Any = None, sd: Any = None) -> Any:
    means, covs, shape = _stacks(mean, cov)
    result = np.empty(shape)
    _run_dense(means, covs, result.size, np.int64(result.ctypes.data), np.int64(0))
    return result


def _shares_of_one(mean: Any, cov: Any = None, sd: Any = None) -> Any:
    result = np.empty(len(mean))
    _run_dense(_dense(mean), _dense(cov), np.int64(1), np.int64(0), np.int64(result.ctypes.data))
    return result


def _shares_of_stack(mean: Any, cov: Any = None, sd: Any = None) -> Any:
    means, covs, _ = _stacks(mean, cov)
    result, count = np.empty(means.shape), means.size // max(means.shape[-1], 1)
    _run_dense(means, covs, count, np.int64(0), np.int64(result.ctypes.data))
    return result


@register_jitable
def _run_arms(mean: Any, sd: Any, shares: bool) -> Any:
    """Solve a stack of independent arms. The result has a last axis, of length 1 for the EVPI."""
    shape = np.broadcast_shapes(mean.shape, sd.shape)
    size = shape[-1]
    if not 0 < size <= MOST_STRATEGIES or size != mean.shape[-1]:
        raise ValueError("mean and sd must have shape (..., K), with K from 1 to 500")
    means, sds = _dense(np.broadcast_to(mean, shape)), _dense(np.broadcast_to(sd, shape))
    width = size if shares else 1
    result = np.empty((*shape[:-1], width))
    target = np.int64(result.ctypes.data)
    given = np.int64(means.ctypes.data), size, np.int64(sds.ctypes.data), size
    targets = target * (not shares), target * shares
    status = call_by_name("arms", (*given, size, means.size // size, np.int64(0), *targets))
    if not status & DONE and means.size + sds.size:
        raise MemoryError("there is not enough memory for so many strategies")
    return result


def _evpi_of_arms(mean: Any, cov: Any = None, sd: Any = None) -> Any:
    return _run_arms(mean, np.asarray(sd), False)[0]


def _evpi_of_stacked_arms(mean: Any, cov: Any = None, sd: Any = None) -> Any:
    result = _run_arms(mean, np.asarray(sd), False)
    return result.reshape(result.shape[:-1])


def _shares_of_arms(mean: Any, cov: Any = None, sd: Any = None) -> Any:
    return _run_arms(mean, np.asarray(sd), True)


# By the spread that is given: for one problem, and for a stack.
_IMPLEMENTATIONS = {
    "evpi": {"cov": (_evpi_of_one, _evpi_of_stack), "sd": (_evpi_of_arms, _evpi_of_stacked_arms)},
    "prob_best": {
        "cov": (_shares_of_one, _shares_of_stack),
        "sd": (_shares_of_arms, _shares_of_arms),
    },
}


def _axes(name: str, kind: Any, least: int) -> int:
    is_array = isinstance(kind, types.Array)
    axes, items = (kind.ndim, kind.dtype) if is_array else (0, kind)
    if axes < least or not isinstance(items, types.Float | types.Integer):
        raise TypingError(f"{name} must be a real array of {least} or more axes, not {kind}")
    return int(axes)


def compilable(function: Function) -> Function:
    """Let compiled code call it. There, a problem that is invalid gives NaN."""

    def typer(mean: Any, cov: Any = None, sd: Any = None) -> Any:
        if is_absent(cov) == is_absent(sd):
            raise TypingError("give either cov, or for independent strategies sd, and not both")
        stacked = _axes("sd", sd, 0) > 1 if is_absent(cov) else _axes("cov", cov, 2) > 2
        stacked |= _axes("mean", mean, 1) > 1
        return _IMPLEMENTATIONS[function.__name__]["sd" if is_absent(cov) else "cov"][stacked]

    overload(function, strict=False)(typer)
    return function
