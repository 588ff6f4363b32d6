"""Seeded families of inputs, from the ordinary to the awkward, for benchmarks and tests."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Columns = tuple[NDArray[np.float64], ...]

LOSS_REGIMES = {
    "typical": "means N(0, 2), sigmas U(0.5, 3), rho U(-0.99, 0.99)",
    "wide": "means N(0, 8)",
    "extreme_scale": "typical, times 10^U(-200, 200)",
    "near_singular": "rho within 10^U(-16, -3) of 1 or -1",
    "unequal_sd": "one strategy smaller by 10^U(-12, -2)",
    "tail": "both means 4 to 36 sigmas below zero",
    "clear_winner": "one mean 4 to 36 sigmas ahead",
    "close_race": "two strategies nearly tied, far behind a third, rho near -1 or 1",
    "kink": "sigma1 = rho sigma2",
    "twins": "two strategies equal to within 10^U(-8, -2)",
    "ties": "equal or zero means",
    "degenerate": "a sigma of 0, or rho of 1 or -1",
    "border": "means scaled to within 10^U(-16, -1) of where the series gives way to the rays",
}
CDF_REGIMES = {
    "typical": "limits N(0, 2), rho U(-0.99, 0.99)",
    "near_singular": "rho within 10^U(-16, -3) of 1 or -1",
    "ridge": "near singular, with k close to rho h",
    "thin": "rho near -1 and k near -h, out to 36",
    "tail": "limits U(-30, 4)",
    "origin": "limits of size 10^U(-40, -1), rho anywhere or near -1",
    "border": "limits scaled to within 10^U(-16, -1) of where the series gives way to the wedges",
}


def _magnitudes(rng: np.random.Generator, low: float, high: float, n: int) -> NDArray[np.float64]:
    return 10 ** rng.uniform(low, high, n)


def _loss_border(mu: Any, sigma: Any, rho: Any) -> Any:
    """The factor on the means that takes them to the border of `Polar.is_accurate`."""
    spreads = np.array([*sigma, np.sqrt((sigma**2).sum(axis=0) - 2 * rho * sigma.prod(axis=0))])
    leads = rho * mu / sigma - (mu / sigma)[::-1]
    passing = np.array([*leads, -(sigma * leads).sum(axis=0)]) > 0
    room = spreads - sigma.max(axis=0) * 2.5e-3 / 0.01416
    return np.where(passing, room / (0.379 * abs(np.array([*mu, mu[0] - mu[1]]))), 0.1).max(axis=0)


def _cdf_border(h: Any, k: Any, rho: Any) -> Any:
    """The factor on the limits that takes them to the border of `_large_within`, in bvn.py."""
    low, high = np.minimum(h, k), np.maximum(h, k)
    nearest = low**2 + np.minimum(high - rho * low, 0) ** 2 / (1 - rho**2)
    return np.sqrt(np.minimum(7 + 2 * rho, 14 + 11 * rho) / nearest)


def loss_inputs(regime: str, n: int, seed: int = 0) -> Columns:
    """mu1, mu2, sigma1, sigma2 and rho."""
    rng = np.random.default_rng(seed)
    mu, sigma = rng.normal(0, 2, (2, n)), rng.uniform(0.5, 3, (2, n))
    rho = rng.uniform(-0.99, 0.99, n)
    if regime == "typical":
        return (*mu, *sigma, rho)

    sign, case = rng.choice([-1.0, 1.0], n), rng.integers(0, 4, n)
    match regime:
        case "wide":
            mu *= 4
        case "extreme_scale":
            scale = _magnitudes(rng, -200, 200, n)
            mu, sigma = mu * scale, sigma * scale
        case "near_singular":
            rho = sign * (1 - _magnitudes(rng, -16, -3, n))
        case "unequal_sd":
            scale = _magnitudes(rng, -12, -2, n)
            sigma[1] *= scale
            mu[1] *= np.where(case < 2, scale, 1)
        case "tail":
            mu = -sigma * rng.uniform(4, 36, (2, n))
        case "clear_winner":
            mu[0] = sigma[0] * rng.uniform(4, 36, n)
        case "close_race":
            rho = sign * (1 - _magnitudes(rng, -6, 0, n))
            mu = -sigma * (rng.uniform(2, 36, n) + rng.normal(0, 2, (2, n)) * np.sqrt(1 - abs(rho)))
        case "kink":
            rho = abs(rho)
            sigma[0] = rho * sigma[1]
        case "twins":
            gap = _magnitudes(rng, -8, -2, n)
            mu[1] = mu[0] + gap * rng.normal(size=n)
            sigma[1] = sigma[0] * (1 + gap * rng.uniform(-1, 1, n))
            rho = 1 - gap**2 * rng.uniform(0, 2, n)
        case "ties":
            mu[0] = np.where(case < 2, 0, mu[0])
            mu[1] = np.where(case % 2, mu[0], mu[1])
        case "degenerate":
            sigma[0] = np.where(case == 0, 0, np.where(case == 1, sigma[1], sigma[0]))
            mu[0] = np.where(rng.random(n) < 0.25, mu[1], mu[0])
            rho = np.where(case == 0, rho, sign)
        case "border":
            mu = np.where(case < 2, -abs(mu), mu)  # so that `unli2d` is no more than the EVPI
            mu *= _loss_border(mu, sigma, rho) * (1 + sign * _magnitudes(rng, -16, -1, n))
        case _:
            raise ValueError(f"no regime {regime!r}")
    swapped = rng.random(n) < 0.5
    return (*np.where(swapped, mu[::-1], mu), *np.where(swapped, sigma[::-1], sigma), rho)


def cdf_inputs(regime: str, n: int, seed: int = 0) -> Columns:
    """h, k and rho."""
    rng = np.random.default_rng(seed)
    (h, k), rho = rng.normal(0, 2, (2, n)), rng.uniform(-0.99, 0.99, n)
    sign, slack = rng.choice([-1.0, 1.0], n), _magnitudes(rng, -16, -3, n)
    match regime:
        case "typical":
            return h, k, rho
        case "near_singular":
            return h, k, sign * (1 - slack)
        case "ridge":
            return h, sign * h + k * np.sqrt(slack), sign * (1 - slack)
        case "thin":
            h, slack = h * _magnitudes(rng, -1, 0.8, n), _magnitudes(rng, -8, -0.5, n)
            return h, -h + 3 * k * np.sqrt(slack), slack - 1
        case "tail":
            return (*rng.uniform(-30, 4, (2, n)), rho)
        case "origin":
            scale = _magnitudes(rng, -40, -1, n)
            return h * scale, k * scale, np.where(sign > 0, rho, slack - 1)
        case "border":
            h = -abs(h)
            scale = _cdf_border(h, k, rho) * (1 + sign * _magnitudes(rng, -16, -1, n))
            return h * scale, k * scale, rho
    raise ValueError(f"no regime {regime!r}")
