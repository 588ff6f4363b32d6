"""Make `evpi`, `prob_best` and `evpi_grad` work inside users' `@njit` code.

The functions compiled from here end up in users' caches, where numba tells them apart by name and
argument types. So give a changed one a new name.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numba import types
from numba.core.errors import TypingError
from numba.extending import overload, register_jitable

from .._elementwise.overloads import is_absent
from .._jit.compiler import Function
from .._jit.internals import NO_RUNTIME
from .._jit.memory import address_of, call, stack
from .._jit.routine import one_of
from .methods import routines
from .methods.routines import CHECK, DONE, MOST_STRATEGIES, OF_ARMS, OF_LINES

ONE_SPREAD = "give either cov, or for independent strategies sd, or for lines slopes; and only one"
# The routines by index. A covariance takes the first, or for more than three strategies the second.
_address = one_of([routines.FEW, routines.MANY, routines.ARMS, routines.LINES])
_address_of_gradients = one_of([routines.GRADIENTS])
_COV, _SD, _SLOPES = 0, 2, 3
_SHAPES = (
    "mean, sd and slopes must have shape (..., K), and cov (..., K, K). K must be at least 1, and "
    "but for slopes at most 500"
)


_without_runtime = register_jitable(fastmath=False, **NO_RUNTIME)


@register_jitable
def _dense(array: Any) -> Any:
    return np.ascontiguousarray(np.asarray(array, np.float64))


@_without_runtime
def _run_dense(
    routine: int, kind: int, means: Any, spreads: Any, options: int, values: int, shares: int
) -> None:
    size = means.shape[-1]
    each = size * size if kind == _COV else size
    count = means.size // max(size, 1)
    is_in_range = size > 0 and (size <= MOST_STRATEGIES or kind == _SLOPES)
    if not is_in_range or spreads.shape[-1] != size or spreads.size != count * each:
        raise ValueError(_SHAPES)
    given = np.int64(means.ctypes.data), size, np.int64(spreads.ctypes.data), each, size, count
    status = call(routine, (*given, np.int64(options), np.int64(values), np.int64(shares)))
    # Naming the arrays here keeps numba from freeing them before the call.
    if not status & DONE and means.size + spreads.size:
        raise MemoryError("there is not enough memory for so many strategies")


@_without_runtime
def _solve_dense(kind: int, means: Any, spreads: Any, values: int, shares: int) -> None:
    routine = _address(kind + (kind == _COV and means.shape[-1] > 3))
    _run_dense(routine, kind, means, spreads, CHECK, values, shares)


@_without_runtime
def _evpi_of_dense(kind: int, mean: Any, spread: Any) -> Any:
    result = stack(1, types.float64)
    _solve_dense(kind, mean, spread, address_of(result), np.int64(0))
    return result[0]


@register_jitable
def _broadcast_vectors(mean: Any, spread: Any) -> Any:
    shape = np.broadcast_shapes(mean.shape, spread.shape)
    if shape[-1] != mean.shape[-1]:
        raise ValueError(_SHAPES)
    return _dense(np.broadcast_to(mean, shape)), _dense(np.broadcast_to(spread, shape))


def _with_one_cov(mean: Any, cov: Any, sd: Any, slopes: Any) -> Any:
    return _COV, (_dense(mean), _dense(cov))


def _with_covs(mean: Any, cov: Any, sd: Any, slopes: Any) -> Any:
    means, covs = np.asarray(mean), np.asarray(cov)
    shape = np.broadcast_shapes((1, *means.shape[:-1]), (1, *covs.shape[:-2]))[1:]
    dense_means = _dense(np.broadcast_to(means, shape + means.shape[-1:]))
    return _COV, (dense_means, _dense(np.broadcast_to(covs, shape + covs.shape[-2:])))


def _with_sd(mean: Any, cov: Any, sd: Any, slopes: Any) -> Any:
    return _SD, _broadcast_vectors(np.asarray(mean), np.asarray(sd))


def _with_slopes(mean: Any, cov: Any, sd: Any, slopes: Any) -> Any:
    return _SLOPES, _broadcast_vectors(np.asarray(mean), np.asarray(slopes))


def _axes(name: str, kind: Any, least: int) -> int:
    """Count the axes of an array, or of nested tuples and lists."""
    axes = 0
    items = [kind]
    while all(isinstance(x, types.BaseTuple | types.List) for x in items) and items:
        items = [y for x in items for y in (x if isinstance(x, types.BaseTuple) else [x.dtype])]
        axes += 1
    if isinstance(kind, types.Array):
        axes = kind.ndim
        items = [kind.dtype]
    if axes < least or not all(isinstance(x, types.Float | types.Integer) for x in items):
        raise TypingError(f"{name} must be a real array of {least} or more axes, not {kind}")
    return int(axes)


def _is_stack(mean: Any, cov: Any, sd: Any, slopes: Any) -> bool:
    spreads = {"cov": cov, "sd": sd, "slopes": slopes}
    names = [name for name, kind in spreads.items() if not is_absent(kind)]
    if len(names) != 1:
        raise TypingError(ONE_SPREAD)
    if names == ["cov"]:
        is_stack = _axes("cov", cov, 2) > 2
    else:
        is_stack = _axes(names[0], spreads[names[0]], 0) > 1
    return _axes("mean", mean, 1) > 1 or is_stack


def _problems(mean: Any, cov: Any, sd: Any, slopes: Any) -> Any:
    """Return the kind of spread, then dense means and spreads with the same leading axes."""


@overload(_problems, strict=False)
def _problems_by_type(mean: Any, cov: Any, sd: Any, slopes: Any) -> Callable[..., Any]:
    if is_absent(cov):
        return _with_slopes if is_absent(sd) else _with_sd
    return _with_covs if _is_stack(mean, cov, sd, slopes) else _with_one_cov


def _evpi_of_one(mean: Any, cov: Any = None, sd: Any = None, slopes: Any = None) -> Any:
    kind, (means, spreads) = _problems(mean, cov, sd, slopes)
    return _evpi_of_dense(kind, means, spreads)


def _evpi_as_given(mean: Any, cov: Any = None, sd: Any = None, slopes: Any = None) -> Any:
    return _evpi_of_dense(_COV, mean, cov)


def _evpi_of_stack(mean: Any, cov: Any = None, sd: Any = None, slopes: Any = None) -> Any:
    kind, (means, spreads) = _problems(mean, cov, sd, slopes)
    result = np.empty(means.shape[:-1])
    _solve_dense(kind, means, spreads, np.int64(result.ctypes.data), np.int64(0))
    return result


def _shares(mean: Any, cov: Any = None, sd: Any = None, slopes: Any = None) -> Any:
    kind, (means, spreads) = _problems(mean, cov, sd, slopes)
    result = np.empty(means.shape)
    _solve_dense(kind, means, spreads, np.int64(0), np.int64(result.ctypes.data))
    return result


def _gradient(mean: Any, cov: Any = None, sd: Any = None, slopes: Any = None) -> Any:
    kind, (means, spreads) = _problems(mean, cov, sd, slopes)
    size = means.shape[-1]
    each = size * size if kind == _COV else size
    result = np.empty((means.size // max(size, 1), size + each))
    options = CHECK | OF_ARMS * (kind == _SD) | OF_LINES * (kind == _SLOPES)
    _run_dense(_address_of_gradients(0), kind, means, spreads, options, 0, result.ctypes.data)
    by_mean, by_spread = result[:, :size].copy(), result[:, size:].copy()
    return by_mean.reshape(means.shape), by_spread.reshape(spreads.shape)


def _is_dense(kind: Any) -> bool:
    return isinstance(kind, types.Array) and (kind.dtype, kind.layout) == (types.float64, "C")


def _implementation(name: str, mean: Any, cov: Any, sd: Any, slopes: Any) -> Callable[..., Any]:
    is_stack = _is_stack(mean, cov, sd, slopes)
    if name == "prob_best":
        return _shares
    if name == "evpi_grad":
        return _gradient
    if is_stack:
        return _evpi_of_stack
    return _evpi_as_given if _is_dense(mean) and _is_dense(cov) else _evpi_of_one


def compilable(function: Function) -> Function:
    """Let compiled code call a function. There, a problem that is invalid gives NaN."""

    def allocating(mean: Any, cov: Any = None, sd: Any = None, slopes: Any = None) -> Any:
        chosen = _implementation(function.__name__, mean, cov, sd, slopes)
        return None if chosen is _evpi_as_given else chosen

    def borrowing(mean: Any, cov: Any = None, sd: Any = None, slopes: Any = None) -> Any:
        chosen = _implementation(function.__name__, mean, cov, sd, slopes)
        return chosen if chosen is _evpi_as_given else None

    overload(function, strict=False)(allocating)
    # Counting references to the arrays would cost half as much as the closed form for three.
    overload(function, strict=False, jit_options=NO_RUNTIME)(borrowing)
    return function
