"""Many strategies: problems with known answers, and the other ways to solve them."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import stats
from scipy.special import ndtr, ndtri

import fastunli as fu


def independent(mean: Any, sd: Any) -> tuple[float, Any]:
    """The EVPI and the shares. P(i is best) is the integral of its density times the other CDFs."""
    cuts = np.unique(mean[:, None] + sd[:, None] * np.linspace(-9, 9, 19))
    nodes, weights = np.polynomial.legendre.leggauss(20)
    half = np.diff(cuts)[:, None] / 2
    x, w = (cuts[:-1, None] + half * (1 + nodes)).ravel(), (half * weights).ravel()
    z = (x - mean[:, None]) / sd[:, None]
    wins = [stats.norm.pdf(z[i]) / sd[i] * np.delete(ndtr(z), i, 0).prod(0) for i in range(len(z))]
    return np.sum(wins @ (w * (x - mean.max()))), wins @ w


def problem(size: int, seed: int) -> tuple[Any, Any, float, Any]:
    """The mean and covariance of close contenders, then their true EVPI and shares."""
    rng = np.random.default_rng(seed)
    mean, sd = rng.normal(0, 0.5, size), rng.uniform(0.5, 1, size)
    return mean, np.diag(sd**2), *independent(mean, sd)


def errors(size: int, count: int) -> tuple[float, float]:
    """Our worst, in the EVPI and in a probability."""
    found = [
        (abs(fu.evpi(mean, cov) - value), abs(fu.prob_best(mean, cov) - shares).max())
        for mean, cov, value, shares in (problem(size, seed) for seed in range(count))
    ]
    return tuple(np.max(found, axis=0))


def _orthant(lead: Any, cov: Any) -> float:
    return stats.multivariate_normal(np.zeros(len(lead)), cov, seed=0).cdf(lead)


def scipy_evpi(mean: Any, cov: Any) -> float:
    """The textbook formula: an orthant probability for each strategy, and one for each pair."""
    value, size = 0.0, len(mean)
    for i in range(size):
        contrasts = np.delete(np.eye(size)[i] - np.eye(size), i, axis=0)
        lead, spread = contrasts @ mean, contrasts @ cov @ contrasts.T
        value += (mean[i] - mean.max()) * _orthant(lead, spread)
        for j in range(i, size - 1):
            slope, sd, rest = (
                spread[j] / spread[j, j],
                np.sqrt(spread[j, j]),
                np.arange(size - 1) != j,
            )
            given_tie = (spread - np.outer(slope, spread[j]))[np.ix_(rest, rest)]
            value += (
                sd
                * stats.norm.pdf(lead[j] / sd)
                * _orthant((lead - slope * lead[j])[rest], given_tie)
            )
    return value


def _average(mean: Any, cov: Any, normals: Any) -> float:
    values, vectors = np.linalg.eigh(cov)
    benefits = mean + normals @ (vectors * np.sqrt(values))[:, ::-1].T
    return np.mean(benefits.max(axis=1) - benefits[:, mean.argmax()])


def sobol_evpi(mean: Any, cov: Any, draws: int) -> float:
    points = stats.qmc.Sobol(len(mean), seed=0).random(draws)
    return _average(mean, cov, ndtri(points + 2.0**-31))


def monte_carlo_evpi(mean: Any, cov: Any, draws: int) -> float:
    return _average(mean, cov, np.random.default_rng(0).standard_normal((draws, len(mean))))


METHODS: dict[str, Callable[[Any, Any], float]] = {
    "fastunli": fu.evpi,
    "SciPy's multivariate CDF": scipy_evpi,
    "Sobol, N = 16,384": functools.partial(sobol_evpi, draws=1 << 14),
    "Sobol, N = 1,048,576": functools.partial(sobol_evpi, draws=1 << 20),
    "Monte Carlo, N = 16,384": functools.partial(monte_carlo_evpi, draws=1 << 14),
    "Monte Carlo, N = 1,048,576": functools.partial(monte_carlo_evpi, draws=1 << 20),
}
