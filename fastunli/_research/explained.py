"""Measure how much of the variance in net benefit the parameters explain."""

import numpy as np

from .._draws import covariances
from .._typing import Floats
from .increments import Increments, draws_needed

_LINEAR_SAMPLE = 4096
LEAST_SPARE_DRAWS = 20  # beyond one for each parameter, to judge what they explain
# Parameters that explain a smaller share than this get a warning, which ends with the advice.
# A study of the outcomes themselves has the stricter limit, since noise adds to its value in full.
LEAST_EXPLAINED, LEAST_FOR_A_STUDY_OF_OUTCOMES = 0.25, 0.5
NOISE_ADVICE = (
    "If each draw is a mean over simulated patients, their noise counts as uncertainty: run each "
    "draw several times, and use PSA.from_replicates; or in place of the EVPI, report the EVPPI of "
    "all the parameters (psa.evppi(psa.parameters, wtp))"
)

Covariances = tuple[Floats, Floats]  # of the responses: the residual, and the whole


def _by_regression(increments: Increments, group: list[int]) -> Covariances:
    regression = increments.regression(group)
    residual, total = np.zeros((2, len(increments.mean), len(increments.mean)))
    for chunk, fitted in regression.fitted():
        observed = increments.observed(chunk)
        centred, missed = observed - increments.mean[:, None], observed - fitted
        total += centred @ centred.T
        residual += missed @ missed.T
    draws = increments.draws.count
    inflation = np.sqrt((draws - 1) / (draws - 1 - regression.freedom))
    return residual * np.outer(inflation, inflation), total


def _by_lines(increments: Increments, group: list[int]) -> Covariances:
    count = len(group)
    draws = increments.draws
    sample = slice(None, None, max(draws.count // max(_LINEAR_SAMPLE, draws_needed(count)), 1))
    rows = np.vstack([increments.observed(sample), draws.parameters[group, sample]])
    cov = np.cov(rows)
    size = len(increments.mean)
    return covariances.unexplained(cov, size, rows.shape[1]), cov[:size, :size]


def share(
    increments: Increments, group: list[int], chances: Floats, *, linear: bool = False
) -> Floats:
    """Compute the adjusted R-squared of the incremental net benefits, at each WTP."""
    key = (increments.pairs, tuple(group), linear)
    remembered = increments.responses.remembered
    if key not in remembered:
        remembered[key] = (_by_lines if linear else _by_regression)(increments, group)
    residual, total = remembered[key]
    return np.clip(1 - increments.variance_ratio(residual, total, chances), 0, 1)


def share_of_all(increments: Increments, chances: Floats, enough: float) -> Floats:
    """Measure what all the parameters explain.

    Straight lines are tried first, and settle a scenario if they explain `enough` at every WTP.
    """
    everyone = list(range(len(increments.draws.names)))
    draws = increments.draws.count
    if draws < len(everyone) + LEAST_SPARE_DRAWS or increments.draws.gaps:
        return np.ones(len(chances))  # too little is known to tell
    shares = share(increments, everyone, chances, linear=True)
    in_doubt = (shares.reshape(-1, len(increments.grid)) < enough).any(axis=1)
    if in_doubt.any() and draws >= draws_needed(len(everyone)):
        curved = share(increments, everyone, chances)
        return np.where(in_doubt.repeat(len(increments.grid)), curved, shares)
    return shares
