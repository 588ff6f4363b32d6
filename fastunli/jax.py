"""Our functions for JAX, under `jit`, `vmap`, and forward and reverse mode. Needs the jax extra.

Arguments broadcast, and results have their type and device. An invalid element gives NaN. The
kernels run on the main processor, in doubles.
"""

import functools
from typing import Any

import numpy as np

from . import _derivatives
from ._derivatives import Arrays, Function, Library, Operation
from ._elementwise.threads import floating_point_mode, in_mode
from ._optional import require
from ._stacks.functions import one_spread

require("jax", "fastunli.jax")

import jax
import jax.numpy as jnp
from jax import Array
from jax.custom_derivatives import SymbolicZero
from jax.experimental.buffer_callback import buffer_callback
from jax.typing import ArrayLike as Real

__all__ = ["bvn_cdf", "evpi", "evpi1d", "evpi2d", "unli1d", "unli2d"]

# XLA flushes subnormal numbers to zero, which would also reach code that compiles in a callback.
_MODE = floating_point_mode()


@functools.partial(jax.jit, static_argnums=0)
def _call_back(operation: Operation, *arguments: Array) -> Any:
    dtype = arguments[0].dtype
    results = [jax.ShapeDtypeStruct(shape, dtype) for shape in operation.shapes(arguments)]

    def compute(*arrays: Any) -> Arrays:
        with in_mode(_MODE):
            found = operation.compute([np.asarray(x) for x in arrays])
            return [np.asarray(x, dtype) for x in found]

    def fill(_: Any, outputs: Arrays, *arrays: Any) -> None:
        for output, found in zip(outputs, compute(*arrays), strict=True):
            np.asarray(output)[...] = found

    def by_copies(*arrays: Array) -> Any:
        return jax.pure_callback(compute, results, *arrays, vmap_method="broadcast_all")

    # On the main processor we can work in XLA's buffers, which is some 30 times as quick to call.
    in_place = buffer_callback(fill, results, vmap_method="broadcast_all")
    return jax.lax.platform_dependent(*arguments, cpu=in_place, default=by_copies)


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _run(operation: Operation, arguments: Arrays) -> Any:
    return _call_back(operation, *arguments)


@functools.partial(_run.defjvp, symbolic_zeros=True)
def _push(operation: Operation, primals: Arrays, tangents: Arrays) -> Any:
    direction = [None if isinstance(x, SymbolicZero) else x for x in tangents[0]]
    return _run(operation, *primals), list(operation.push(_JAX, primals[0], direction))


_JAX = Library(jnp, jax.lax.erfc, jax.vjp, _run)


def _apply(function: Function, *arguments: Any) -> Array:
    arrays = [jnp.asarray(x) for x in arguments]
    dtype = jnp.result_type(float, *arrays)
    if not jnp.issubdtype(dtype, jnp.floating):
        raise TypeError(f"the arguments must be real numbers, not {dtype}")
    working = jnp.promote_types(dtype, jnp.float32)  # NumPy lacks the half precisions
    result: Array = _JAX.apply(function, [x.astype(working) for x in arrays]).astype(dtype)
    return result


def unli1d(mu: Real, sigma: Real) -> Array:
    """Compute E[max(Y, 0)], as `fastunli.unli1d` does, with derivatives of every order.

    Parameters
    ----------
    mu, sigma : array_like
        The mean and the standard deviation of Y.

    Examples
    --------
    >>> import jax, fastunli.jax as fj
    >>> print(f"{jax.grad(fj.unli1d)(0.5, 1.0):.4f}")
    0.6915
    """
    return _apply(_derivatives.UNLI1D, mu, sigma)


def evpi1d(mu: Real, sigma: Real) -> Array:
    """Compute `fastunli.evpi1d`, with derivatives of every order; at mu = 0, from the left.

    Parameters
    ----------
    mu, sigma : array_like
        The mean and the standard deviation of Y.

    Examples
    --------
    >>> import jax, fastunli.jax as fj
    >>> print(f"{jax.grad(fj.evpi1d)(0.5, 1.0):.4f}")
    -0.3085
    """
    return _apply(_derivatives.EVPI1D, mu, sigma)


def unli2d(mu1: Real, mu2: Real, sigma1: Real, sigma2: Real, rho: Real) -> Array:
    """Compute E[max(Y1, Y2, 0)], as `fastunli.unli2d` does, with derivatives of every order.

    Parameters
    ----------
    mu1, mu2, sigma1, sigma2, rho : array_like
        The means, the standard deviations and the correlation of Y1 and Y2.

    Examples
    --------
    >>> import jax, fastunli.jax as fj
    >>> print(f"{jax.grad(fj.unli2d)(0.0, 0.0, 1.0, 1.0, 0.0):.4f}")
    0.3750
    """
    return _apply(_derivatives.UNLI2D, mu1, mu2, sigma1, sigma2, rho)


def evpi2d(mu1: Real, mu2: Real, sigma1: Real, sigma2: Real, rho: Real) -> Array:
    """Compute `fastunli.evpi2d`, with derivatives of every order; at ties, as `evpi2d_grad`.

    Parameters
    ----------
    mu1, mu2, sigma1, sigma2, rho : array_like
        The means, the standard deviations and the correlation of Y1 and Y2.

    Examples
    --------
    >>> import jax, fastunli.jax as fj
    >>> print(f"{jax.grad(fj.evpi2d)(1.0, 0.0, 1.0, 1.0, 0.0):.4f}")
    -0.2903
    """
    return _apply(_derivatives.EVPI2D, mu1, mu2, sigma1, sigma2, rho)


def bvn_cdf(h: Real, k: Real, rho: Real) -> Array:
    """Compute the bivariate normal CDF, as `fastunli.bvn_cdf` does, with every derivative.

    Parameters
    ----------
    h, k, rho : array_like
        The upper limits, which may be infinite, and the correlation.

    Examples
    --------
    >>> import jax, fastunli.jax as fj
    >>> print(f"{jax.grad(fj.bvn_cdf)(0.0, 0.0, 0.0):.4f}")
    0.1995
    """
    return _apply(_derivatives.BVN_CDF, h, k, rho)


def evpi(
    mean: Real, cov: Real | None = None, *, sd: Real | None = None, slopes: Real | None = None
) -> Array:
    """Compute `fastunli.evpi`, with the first derivatives of `fastunli.evpi_grad`.

    With a fixed `cov`, the Hessian in the means is there too. Other higher derivatives raise.

    Parameters
    ----------
    mean : array_like, shape (..., K)
        Expected net benefits. A mean of -inf switches its strategy off.
    cov, sd, slopes : array_like
        One of: a covariance, of shape (..., K, K); or for each strategy, a standard deviation if
        they are independent, or a slope in one standard normal.

    Examples
    --------
    >>> import jax, fastunli.jax as fj
    >>> print(f"{jax.grad(lambda sd: fj.evpi(np.zeros(4), sd=sd))(2.0):.4f}")
    1.0294
    """
    spread, kind = one_spread(cov, sd, slopes)
    return _apply(_derivatives.EVPI[kind], mean, spread)
