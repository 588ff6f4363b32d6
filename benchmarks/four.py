"""Four strategies: problems by regime, and a search for those that the series finds hardest."""

import itertools
from collections.abc import Callable
from typing import Any

import numpy as np

import fastunli as fu
from fastunli._elementwise.execute import execute
from fastunli._stacks.methods import routines

REGIMES = {
    "typical": "six normal factors; means N(0, 1.5²)",
    "apart": "means N(0, 8²)",
    "ties": "means of 0 or 1, so that two, three or four tie exactly",
    "corner": "the means at the point where all tie, or within 1e-9 to 1 of it",
    "flat": "two factors, and others that are 1e-7 to 1 times as large",
    "factorial": "the fourth is the second and the third together: exactly singular",
    "border": "a face about as thin as the series takes, in a shape from below; often flat too",
    "needle": "one factor, and others that are 1e-5 to 0.1 times as large",
    "twins": "two strategies differ by that little",
    "pairs": "so do the other two",
    "cluster": "three differ by that little",
    "collinear": "one is that near to a mixture of two others",
}
COLUMNS = [f"m{i}" for i in range(4)] + [f"c{i}{j}" for i in range(4) for j in range(i, 4)]
_THIN = list(REGIMES)[-5:]
_GRID = 2.0**-22  # of the loadings, so that their covariance is exact


def _thinned(shape: str, loadings: Any, small: Any, rng: np.random.Generator) -> Any:
    thin = loadings.copy()
    if shape == "needle":
        thin[:, :, 1:] *= small[..., None]
    elif shape == "cluster":
        thin[:, 1:] *= small[..., None]
    else:
        share = rng.uniform(-0.5, 1.5, small.shape) * (shape == "collinear")
        thin[:, 3] = share * thin[:, 1] + (1 - share) * thin[:, 2] + small * thin[:, 3]
    if shape == "pairs":
        thin[:, 1] = thin[:, 0] + small * thin[:, 1]
    return thin


def _loadings(regime: str, count: int, rng: np.random.Generator) -> Any:
    loadings = rng.normal(size=(count, 4, 6))
    if regime in _THIN:
        return _thinned(regime, loadings, 10 ** rng.uniform(-5, -1, (count, 1)), rng)
    if regime == "border":
        loadings[:, :, 2:] *= rng.choice([0, 1e-6, 1e-3, 1], (count, 1, 1))
        small = 10 ** rng.uniform(-2.3, -1.5, (count, 1))
        shapes = np.array([_thinned(shape, loadings, small, rng) for shape in _THIN])
        return shapes[rng.integers(len(_THIN), size=count), np.arange(count)]
    if regime == "flat":
        loadings[:, :, 2:] *= 10 ** rng.uniform(-7, 0, (count, 1, 1))
    if regime == "factorial":
        loadings = np.round(loadings / _GRID) * _GRID
        loadings[:, 3] = loadings[:, 1] + loadings[:, 2] - loadings[:, 0]
    return loadings


def _covariance(loadings: Any) -> Any:
    rounded = np.round(loadings / _GRID) * _GRID
    return rounded @ rounded.swapaxes(1, 2)


def _factors(regime: str, count: int, rng: np.random.Generator) -> tuple[Any, Any]:
    """The loadings, and the means as a last factor."""
    loadings = _loadings(regime, count, rng)
    if regime in ("typical", "apart"):
        return loadings, rng.normal(0, 8 if regime == "apart" else 1.5, (count, 4))
    if regime == "ties":
        return loadings, rng.integers(2, size=(count, 4)) * 1.0
    # Means that the factors can make up bring the corner near, however thin the shape is.
    distance = rng.choice([0, 1e-9, 0.3, 1, 2] if regime != "corner" else [0, 1e-9, 1e-4, 1], count)
    offsets = rng.normal(size=(count, 6)) * distance[:, None]
    return loadings, np.einsum("nij,nj->ni", loadings, offsets)


def problems(regime: str, count: int, seed: int = 0) -> tuple[Any, Any]:
    """Means and covariances, with the strategies in random orders."""
    rng = np.random.default_rng([seed, list(REGIMES).index(regime)])
    loadings, mean = _factors(regime, count, rng)
    rows = np.arange(count)[:, None], rng.permuted(np.tile(np.arange(4), (count, 1)), axis=1)
    return mean[rows], _covariance(loadings[rows])


def columns(mean: Any, cov: Any) -> list[Any]:
    """The means and the upper triangle, each in an array of its own, as the peers take them."""
    return [x.copy() for x in (*mean.T, *cov[:, *np.triu_indices(4)].T)]


def moments(columns: Any) -> tuple[Any, Any]:
    cov, (rows, places) = np.empty((len(columns[0]), 4, 4)), np.triu_indices(4)
    cov[:, rows, places] = cov[:, places, rows] = np.transpose(columns[4:])
    return np.transpose(columns[:4]).copy(), cov


def takes_the_series(mean: Any, cov: Any) -> Any:
    (value,), _ = execute(routines.EVPI[4], [*mean.T, *cov.reshape(-1, 16).T])
    return ~np.isnan(value)


def _results(mean: Any, cov: Any) -> Any:
    """The EVPI over the largest standard deviation, then the chances."""
    return np.c_[fu.evpi(mean, cov) / np.sqrt(cov.max(axis=(1, 2))), fu.prob_best(mean, cov)]


def errors(mean: Any, cov: Any, reference: Callable[..., Any]) -> Any:
    """For each problem, the error of the EVPI over the largest spread, and of the worst chance."""
    exact = np.array([reference(*x) for x in zip(mean.tolist(), cov.tolist(), strict=True)], float)
    exact[:, 0] /= np.sqrt(cov.max(axis=(1, 2)))
    missed = abs(_results(mean, cov) - exact)
    return np.c_[missed[:, 0], missed[:, 1:].max(axis=1)]


def _disagreement(loadings: Any, mean: Any) -> Any:
    """How much the series' results vary with the order of the strategies, which rounding causes."""
    cov, found = _covariance(loadings), []
    kept = takes_the_series(mean, cov)
    for order in map(list, itertools.islice(itertools.permutations(range(4)), 0, None, 7)):
        results = _results(mean[kept][:, order], cov[kept][:, order][:, :, order])
        found.append(results[:, [0, *(1 + np.argsort(order))]])
    disagreement = np.zeros(len(mean))
    disagreement[kept] = np.ptp(found, axis=0).max(axis=1)
    return disagreement


def hardest(regime: str, count: int, starts: int = 100_000, steps: int = 20) -> tuple[Any, Any]:
    """Climb from random problems to those on which the series disagrees most with itself.

    Steps multiply the loadings and the means, so what is exactly flat or tied stays so.
    """
    rng = np.random.default_rng(list(REGIMES).index(regime))
    loadings, mean = _factors(regime, starts, rng)
    for _ in range(steps):
        best = np.argsort(-_disagreement(loadings, mean))[: starts // 100]
        parents = np.r_[best, best.repeat(19)]
        size = 10 ** rng.uniform(-6, -1, (len(parents), 1))
        size[: len(best)] = 0
        loadings = loadings[parents] * (1 + size[..., None] * rng.normal(size=(len(parents), 4, 6)))
        mean = mean[parents] * (1 + size * rng.normal(size=size.shape))
    best = np.argsort(-_disagreement(loadings, mean))[:count]
    return mean[best], _covariance(loadings[best])
