"""`evpi` and `prob_best` inside users' `@njit` code."""

from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
from numba import types
from numba.core.errors import TypingError
from numba.extending import overload, register_jitable

from .._jit.broadcast import call_by_name
from .._kernels.routines import DONE, MOST_STRATEGIES

Function = TypeVar("Function", bound=Callable[..., Any])


# These end up in users' caches, by name and argument types: give a changed one a new name.
@register_jitable
def _run_dense(mean: Any, cov: Any, count: int, values: int, shares: int) -> None:
    size = mean.shape[-1]
    if not 0 < size <= MOST_STRATEGIES or cov.shape[-1] != size or cov.shape[-2] != size:
        raise ValueError("mean must have shape (..., K) and cov (..., K, K), with K from 1 to 500")
    given = np.int64(mean.ctypes.data), size, np.int64(cov.ctypes.data), size * size, size, count
    arguments = (*given, np.int64(1), values, shares)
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


def _evpi_of_one(mean: Any, cov: Any) -> Any:
    result = np.empty(1)
    _run_dense(_dense(mean), _dense(cov), np.int64(1), np.int64(result.ctypes.data), np.int64(0))
    return result[0]


def _evpi_of_stack(mean: Any, cov: Any) -> Any:
    means, covs, shape = _stacks(mean, cov)
    result = np.empty(shape)
    _run_dense(means, covs, result.size, np.int64(result.ctypes.data), np.int64(0))
    return result


def _shares_of_one(mean: Any, cov: Any) -> Any:
    result = np.empty(len(mean))
    _run_dense(_dense(mean), _dense(cov), np.int64(1), np.int64(0), np.int64(result.ctypes.data))
    return result


def _shares_of_stack(mean: Any, cov: Any) -> Any:
    means, covs, _ = _stacks(mean, cov)
    result, count = np.empty(means.shape), means.size // max(means.shape[-1], 1)
    _run_dense(means, covs, count, np.int64(0), np.int64(result.ctypes.data))
    return result


_IMPLEMENTATIONS = {
    "evpi": (_evpi_of_one, _evpi_of_stack),
    "prob_best": (_shares_of_one, _shares_of_stack),
}


def compilable(function: Function) -> Function:
    """Let compiled code call it. There, a problem that is invalid or too large gives NaN."""
    one, stack = _IMPLEMENTATIONS[function.__name__]

    def typer(mean: Any, cov: Any) -> Any:
        for name, kind, axes in (("mean", mean, 1), ("cov", cov, 2)):
            real = isinstance(getattr(kind, "dtype", None), types.Float | types.Integer)
            if not (isinstance(kind, types.Array) and real and kind.ndim >= axes):
                raise TypingError(f"{name} must be a real array of {axes} or more axes, not {kind}")
        return one if (mean.ndim, cov.ndim) == (1, 2) else stack

    overload(function, strict=False)(typer)
    return function
