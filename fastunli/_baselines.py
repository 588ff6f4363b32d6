"""Compute the integral by SciPy and by Monte Carlo, each at its best, for the demo.

They take 1-D arrays of regular parameter sets: no zero sigma, |rho| < 1.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.special import ndtr, owens_t

from ._typing import Floats

PAPER_DRAWS = 100_000
ROOT_2_PI = math.sqrt(2 * math.pi)


def pdf(x: Any) -> Any:
    return np.exp(-0.5 * x * x) / ROOT_2_PI


def pairs(mu1: Any, mu2: Any, sigma1: Any, sigma2: Any, rho: Any, sqrt: Any = np.sqrt) -> Any:
    """Return each pair's spread s, gap h and lead c, as docs/method.md defines them."""
    z1 = mu1 / sigma1
    z2 = mu2 / sigma2
    q = sqrt((1 - rho) * (1 + rho))
    theta = sqrt((sigma1 - sigma2) ** 2 + 2 * sigma1 * sigma2 * (1 - rho))
    c1, c2 = (rho * z1 - z2) / q, (rho * z2 - z1) / q
    third = (theta, (mu1 - mu2) / theta, -(sigma1 * c1 + sigma2 * c2) / theta)
    return (sigma1, z1, c1), (sigma2, z2, c2), third


def scipy_evpi2d(*parameters: Floats) -> Any:
    """Sum three terms on `owens_t`: the fastest form that SciPy allows."""
    total = 0
    for s, signed, c in pairs(*parameters):
        h = abs(signed)
        total += s * (pdf(h) * ndtr(c) - h * (0.5 * ndtr(-h) + owens_t(h, c / h)))
    return total


def scipy_unli2d(*parameters: Floats) -> Any:
    return np.maximum(np.maximum(parameters[0], parameters[1]), 0) + scipy_evpi2d(*parameters)


def each(function: Callable[..., float], *columns: Floats) -> Floats:
    return np.array([function(*row) for row in zip(*(x.tolist() for x in columns), strict=True)])


def average(normals: Floats, parameters: tuple[Floats, ...]) -> Any:
    """Average the best net benefit over simulated draws.

    Every set shares the same draws, which spares the baseline most of its cost.
    """
    pair = np.empty_like(normals)

    def one(mu1: float, mu2: float, sigma1: float, sigma2: float, rho: float) -> float:
        np.matmul(
            [[sigma1, 0], [rho * sigma2, math.sqrt(1 - rho * rho) * sigma2]], normals, out=pair
        )
        # max(Y1, Y2, 0) = mu1 + max(Y1 - mu1, Y2 - mu1, -mu1), which saves one pass.
        pair[1] += mu2 - mu1
        np.maximum(pair[0], pair[1], out=pair[0])
        return mu1 + float(np.maximum(pair[0], -mu1, out=pair[0]).mean())

    return each(one, *parameters)


def monte_carlo_unli2d(*parameters: Floats, draws: int = PAPER_DRAWS, seed: int = 0) -> Any:
    return average(np.random.default_rng(seed).standard_normal((2, draws)), parameters)
