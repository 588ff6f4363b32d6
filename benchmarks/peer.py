"""The fastest other implementation known to us: Owen's T, unrolled and fused by `jax.jit`.

It needs the `jax` extra. Like the SciPy baseline, it has no special cases, and its accuracy is
absolute. It runs on one thread, in the precision of its arguments.
"""

import functools
import importlib.util
import math
import os
from collections.abc import Callable
from typing import Any

import numpy as np

from . import baselines

INSTALLED = importlib.util.find_spec("jax") is not None

# The fewest Gauss-Legendre nodes that reach the rounding error, by the size of a number.
_NODES = {8: 10, 4: 5}
# XLA cuts `unli2d` into some 15 loops. In batches, what passes between them stays in the cache.
_BATCH = 20_000


@functools.cache
def library() -> Any:
    """Import JAX, with settings that only count before it first computes."""
    os.environ["PJRT_NPROC"] = "1"
    os.environ["XLA_FLAGS"] = "--xla_cpu_prefer_vector_width=512"
    import jax

    jax.config.update("jax_platforms", "cpu")
    jax.config.update("jax_enable_x64", True)
    return jax


def _density(x: Any) -> Any:
    return library().numpy.exp(-0.5 * x * x) / math.sqrt(2 * math.pi)


def _tail(x: Any) -> Any:
    return 0.5 * library().lax.erfc(x * math.sqrt(0.5))


def _wedge(h: Any, c: Any) -> tuple[Any, Any]:
    """Phi(-h) / 2 + T(h, c/h) for h >= 0, and Phi(c)."""
    xp, count = library().numpy, _NODES[h.dtype.itemsize]
    short, long = xp.minimum(h, abs(c)), xp.maximum(h, abs(c))
    slope, above, below = short / long, 0, 1
    # The integrand is even, so half of a symmetric rule serves. One division adds up its terms.
    nodes, weights = np.polynomial.legendre.leggauss(2 * count)
    for square, weight in zip((nodes[:count] ** 2).tolist(), weights.tolist(), strict=False):
        secant2 = 1 + slope * slope * square
        height = weight / (2 * math.pi) * xp.exp(-0.5 * long * long * secant2)
        above, below = above * secant2 + height * below, below * secant2
    owen, beyond_h, beyond_c = slope * above / below, _tail(h), _tail(abs(c))
    owen = xp.where(h < abs(c), (0.5 - beyond_c) * beyond_h + 0.5 * beyond_c - owen, owen)
    return 0.5 * beyond_h + xp.copysign(owen, c), xp.where(c < 0, beyond_c, 1 - beyond_c)


def _evpi2d(*parameters: Any) -> Any:
    total = 0
    for spread, h, c in baselines.pairs(*parameters, sqrt=library().numpy.sqrt):
        mass, covered = _wedge(abs(h), c)
        total += spread * (_density(h) * covered - abs(h) * mass)
    return total


def _unli2d(mu1: Any, mu2: Any, *spreads: Any) -> Any:
    return library().numpy.maximum(mu1, mu2).clip(0) + _evpi2d(mu1, mu2, *spreads)


def _bvn_cdf(h: Any, k: Any, rho: Any) -> Any:
    xp = library().numpy
    total, inverse = (h > 0) & (k > 0), 1 / xp.sqrt((1 - rho) * (1 + rho))
    for x, y in (h, k), (k, h):
        mass, _ = _wedge(abs(x), (y - rho * x) * inverse)
        total += xp.where(x > 0, -mass, mass)
    return total


def _unli1d(mu: Any, sigma: Any) -> Any:
    z = mu / sigma
    return mu * _tail(-z) + sigma * _density(z)


FORMULAS = {"unli2d": _unli2d, "evpi2d": _evpi2d, "bvn_cdf": _bvn_cdf, "unli1d": _unli1d}


@functools.cache
def function(name: str, batch: int = _BATCH) -> Callable[..., Any]:
    """The peer of one of our functions. Its result is a view of JAX's, complete and not copied."""
    jax, formula = library(), FORMULAS[name]
    compiled = jax.jit(lambda sets: jax.lax.map(lambda x: formula(*x), sets, batch_size=batch))
    return lambda *sets: np.asarray(compiled(sets))


def unli2d(*sets: Any) -> Any:
    return function("unli2d")(*sets)


@functools.cache
def evpi_of_four(batch: int = _BATCH) -> Callable[..., Any]:
    """The peer of `evpi`, on the arguments of `baselines.scipy_evpi_of_four`, in whole batches.

    Each term is compiled apart. As one program, they take XLA some four times as long.
    """
    jax = library()
    functions = jax.numpy, lambda x: _tail(-x)

    @jax.jit
    def terms(start: int, moments: Any) -> Any:
        part = (jax.lax.dynamic_slice(x, [start], [batch]) for x in moments)
        return baselines.terms_of_four(*functions, *part)

    add_bivariate = jax.jit(lambda total, weight, *x: total + weight * _bvn_cdf(*x))
    add_integral = jax.jit(
        lambda total, weight, *x: total + weight * baselines.plackett(*functions, *x)
    )

    def solve(*moments: Any) -> Any:
        totals = []
        for start in range(0, len(moments[0]), batch):
            total, bivariate, integrals = terms(start, moments)
            for row in bivariate:
                total = add_bivariate(total, *row)
            for row in integrals:
                total = add_integral(total, *row)
            totals.append(np.asarray(total))
        return np.concatenate(totals)

    return solve


def held(*arrays: Any) -> tuple[Any, ...]:
    """The arrays in JAX's own memory, so that no timing counts a copy."""
    return tuple(map(library().numpy.asarray, arrays))
