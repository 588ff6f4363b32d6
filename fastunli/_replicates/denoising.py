"""Average each draw's runs, and remove the noise of simulated patients, keeping any skew.

The means are fitted on the parameters. What the fit leaves is shrunk, until only the variance is
left that the noise cannot account for. Both steps work along the axes that make a covariance and
the noise diagonal together, so neither depends on units, or on the order of the strategies.
"""

from typing import Any, NamedTuple

import numpy as np

from .._draws import covariances, moments
from .._draws.parse_draws import GivenDraws
from .._draws.scenario_draws import Draws
from .._research.increments import draws_needed, regress
from .._typing import Floats
from . import noise, seed_checks
from .noise import Rows, Runs


class Averaged(NamedTuple):
    """The draws, each with the mean outcomes of its runs."""

    outcomes: list[Any]  # blocks, with a row for each draw
    parameters: list[Any]
    runs: Rows  # the number of runs of each draw
    noise: Floats  # the covariance of the noise in the means
    freedom: float  # the degrees of freedom of `noise`


def averaged(given: GivenDraws, numbers: Rows | None = None) -> Averaged:
    """Average each draw's runs. If the runs are rows, `numbers` may give each row's run number."""
    outcomes = [block for table in given.tables[:-1] for block in table.blocks]
    if given.codes is None:
        runs = Runs.along_axis(given.draws, max(x.shape[-3] for x in outcomes))
    else:
        runs = Runs.of_rows(given.codes, numbers)
    if (most := runs.sizes.max()) < 2:
        raise ValueError(
            f"each draw has {most} replicate, and it takes at least 2 to tell the noise from the "
            "uncertainty; split each draw's patients into several runs"
        )
    with given.naming_bad_draws(), np.errstate(over="ignore", invalid="ignore"):
        moments.moments_of(outcomes)  # raises for a run that is not finite
        parameters = runs.parameters(given)
        analysis = noise.analysed(outcomes, runs, given.scenarios.shape)
    seed_checks.refuse_misuse(given, runs, analysis, parameters)
    within = analysis.within * np.mean(1 / runs.sizes)
    return Averaged(analysis.means, parameters, runs.sizes, within, noise.freedom(runs))


_SIGNAL_Z = 2  # standard errors by which a residual signal must exceed zero


def denoised_outcomes(
    draws: Draws, noise: Floats, runs: Rows, freedom: float
) -> tuple[Floats, Floats]:
    """Return one scenario's denoised outcomes, and the covariance of the noise left in them."""
    centred = draws.outcomes - draws.mean[:, None]
    axes = _noisy_axes(_covariance(centred), noise)
    variates = axes.weights @ centred
    left = np.zeros_like(noise)
    signals = axes.signals
    if group := _predictors(draws, variates):
        regression = regress(draws, group, lambda x: variates[:, x], np.zeros(len(variates)))
        missed, spent = variates - regression.all_fitted(), regression.freedom / (draws.count - 1)
        left = covariances.squared(axes.loadings * np.sqrt(axes.noises * spent))
        # Back among the outcomes, the rounding errors of one with no noise would pass for signal.
        inner = _noisy_axes(_covariance(missed / np.sqrt(1 - spent)[:, None]), np.diag(axes.noises))
        axes = inner._replace(loadings=_combined(axes.loadings, inner.loadings))
        variates = inner.weights @ missed
        by_chance = _SIGNAL_Z * axes.noises * np.sqrt(2 / draws.count + 2 / freedom)
        signals = axes.signals * (axes.signals > by_chance)

    noises = axes.noises
    # A draw with fewer runs has more noise, and shrinks more.
    shrunk = variates / np.sqrt(signals[:, None] + noises[:, None] / (runs * np.mean(1 / runs)))
    shrunk -= shrunk.mean(axis=1, keepdims=True)
    shrunk *= np.sqrt(signals / np.maximum(shrunk.var(axis=1, ddof=1), 1e-300))[:, None]
    left += covariances.squared(axes.loadings * np.sqrt(signals * noises / (signals + noises)))
    return draws.outcomes - _combined(axes.loadings, variates - shrunk), left


def _covariance(centred: Floats) -> Floats:
    return moments.moments_of([centred.T]).cov


def _combined(loadings: Floats, variates: Floats) -> Floats:
    """Multiply `loadings` by `variates` row by row, so identical strategies stay identical."""
    return np.asarray(np.einsum("ij,jk->ik", loadings, variates))


def _noisy_axes(total: Floats, noise: Floats) -> covariances.NoiseAxes:
    """Find the axes that diagonalise `total` and `noise`, and keep those with any noise."""
    axes = covariances.noise_axes(total, noise)
    noisy = axes.noises > 0
    parts = axes.weights[noisy], axes.loadings[:, noisy], axes.signals[noisy], axes.noises[noisy]
    return covariances.NoiseAxes(*parts, axes.is_clipped)


def _predictors(draws: Draws, variates: Floats) -> list[int]:
    """Choose the parameters to fit on: all that vary, if the draws are enough for so many.

    Otherwise only effects beyond chance count, since the best of many would fit the noise.
    """
    group = np.flatnonzero(np.ptp(draws.parameters, axis=1)) if len(variates) else np.arange(0)
    if group.size and draws.count < draws_needed(len(group)):
        correlations = np.corrcoef(variates, draws.parameters[group])[
            : len(variates), len(variates) :
        ]
        scores = draws.count * np.nan_to_num(correlations**2).max(axis=0)
        ranked = [i for i in np.argsort(-scores) if scores[i] > 2 * np.log(correlations.size)]
        group = group[[x for i, x in enumerate(ranked) if draws.count >= draws_needed(i + 1)]]
    return sorted(group.tolist())
