"""Measure how much rows follow one another, as those of a Markov chain do."""

from collections.abc import Callable

import numpy as np

from .._typing import Floats
from . import covariances

ORDER = "the order of the rows"  # the subject of the warning
LEAST_ROWS = 40
_RUNS, _LONGEST_RUN = 32, 1024
# A normal deviate that chance passes once in a million tries. Tests that may refuse data use it.
REFUSAL_Z = 4.75
_LEAST_INFLATION, _QUASI_RANDOM = 1.5, 0.25
_MOST_STEPS = 1000


def sample_runs(rows: int) -> np.ndarray:
    """Pick runs of consecutive rows, one for each row of the result, spread over the whole table.

    Their length is a power of two, within which Sobol points are balanced.
    """
    length = min(1 << max((rows // _RUNS).bit_length() - 1, 2), _LONGEST_RUN)
    starts = np.unique(np.linspace(0, rows // length - 1, 2 * _RUNS).round().astype(np.intp))
    return np.asarray(length * starts[:, None] + np.arange(length))


def _standardised(series: Floats) -> Floats:
    """Scale each series to mean 0 and variance 1. A series that is constant becomes all 0."""
    centred = series - series.mean(axis=(1, 2), keepdims=True)
    spread = np.sqrt(np.einsum("ijk,ijk->i", centred, centred) / np.prod(series.shape[1:]))
    spread[spread <= 1e-12 * abs(series[:, 0, 0])] = np.inf
    centred /= spread[:, None, None]
    return np.asarray(centred)


def _inflation(standardised: Floats) -> Floats:
    return np.asarray(standardised.shape[2] * standardised.mean(axis=2).var(axis=1, ddof=1))


def dependence(series: Floats, inputs: Callable[[], Floats]) -> float:
    """Estimate the largest factor by which serial dependence inflates the variance of a mean.

    `series` has shape (series, runs, length). The result is 1 if the rows could be independent, or
    are more even than that.

    The means of runs must vary more than chance allows. Less will do if neighbours are
    correlated too. Products of quasi-random `inputs` can do both; but then the inputs
    themselves, or some other series, are far more even than chance allows.
    """
    runs, length = series.shape[1:]
    series = _standardised(series)
    inflation = _inflation(series)
    pairs = runs * (length - 1)
    lag = np.einsum("ijk,ijk->i", series[..., 1:], series[..., :-1]) / pairs
    # The cube root of a ratio of variances is close to normal (Wilson and Hilferty).
    excess = (np.cbrt(inflation) - 1) / np.sqrt(2 / (9 * (runs - 1)))
    beyond_chance = (lag * np.sqrt(pairs) > REFUSAL_Z) | (excess > REFUSAL_Z)
    found = np.flatnonzero(beyond_chance & (inflation > _LEAST_INFLATION))
    if not found.size:
        return 1
    of_inputs = _inflation(_standardised(inputs()))
    typical = np.median(of_inputs[of_inputs > 0]) if of_inputs.any() else 1
    if min(typical / 2, inflation[inflation > 0].min()) < _QUASI_RANDOM:
        return 1
    # Short runs miss part of a long memory. For a first-order chain, the lag tells it all.
    inflation = np.maximum(inflation, (1 + lag) / np.maximum(1 - lag, 1 / pairs))
    return float(inflation[found].max())


def were_sorted(series: Floats, parameters: Floats) -> bool:
    """Say whether the rows were sorted by a parameter, or by a mixture of the `series`.

    Both have shape (any, runs, length). A parameter of whole numbers may count a chain's steps.
    """
    steps = np.diff(parameters.reshape(len(parameters), series[0].size))
    are_monotone = (steps >= 0).all(axis=1) | (steps <= 0).all(axis=1)
    if (are_monotone & steps.any(axis=1) & (parameters % 1).any(axis=(1, 2))).any():
        return True
    if series[0].size < 3 * len(series) + 30:  # some mixture would rise by chance
        return False
    return rising_share(np.diff(series).reshape(len(series), -1)) > 0.5


def rising_share(steps: Floats) -> float:
    """Find a mixture of series that never falls, and return the share of `steps` where it rises."""
    from scipy.optimize import linprog  # slow to import

    steps = steps[:, :: -(-steps.shape[1] // _MOST_STEPS)]
    steps = (covariances.whitener(steps @ steps.T / steps.shape[1]) @ steps).T
    best = linprog(-steps.sum(axis=0), -steps, np.zeros(len(steps)), bounds=(-1, 1))
    return float(np.mean(steps @ best.x > 1e-6)) if best.success else 0


def long_run_covariance(centred: Floats, inflation: float) -> Floats:
    """Estimate N times the covariance of the means of some series, by overlapping batch means.

    Batches of b rows miss a part that falls as 1/b, so two lengths can take that out.
    """
    count = centred.shape[1]
    sums = np.cumsum(centred, axis=1)

    def by_batches(length: int) -> Floats:
        totals = (sums[:, length:] - sums[:, :-length])[:, :: -(-length // 8)]
        return np.asarray(totals @ totals.T / totals.shape[1] / (length * (1 - length / count)))

    half = int(min(2 * inflation, count / 6))
    return 2 * by_batches(2 * half) - by_batches(half)


def caveat(draws: int, inflation: float) -> str:
    return (
        "the draws are not independent: each row is like those before it, as in a Markov chain. "
        f"The {draws:,} rows are worth about {max(draws / inflation, 1):,.0f} independent draws, "
        "and standard errors allow for that; for smaller ones, run the chain longer. If the rows "
        "were only sorted or grouped, or are Halton draws, shuffle them"
    )
