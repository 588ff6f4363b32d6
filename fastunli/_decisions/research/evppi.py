"""The EVPPI from draws, and how much of the net benefit the parameters explain."""

from typing import TYPE_CHECKING

import numpy as np

from ..._elementwise.execute import Floats
from .. import moments
from .increments import Gains, Increments, draws_needed

if TYPE_CHECKING:
    from .regression import Regression

_LINEAR_SAMPLE = 4096


def evppi(increments: Increments, regression: "Regression", with_se: bool) -> tuple[Floats, Floats]:
    """The estimate and its standard error.

    To first order, the estimate errs as does the average of the gains that the fitted rule
    really earns in each draw. Their spread gives the standard error.
    """
    expected, earned = Gains(increments), Gains(increments)
    for chunk, fitted in regression.fitted():
        expected.add(fitted)
        if with_se:
            earned.add(fitted, increments.observed(chunk))
    value = expected.mean_and_error()[0]
    return value, earned.mean_and_error()[1] if with_se else np.zeros_like(value)


def _share(increments: Increments, total: Floats, residual: Floats, chances: Floats) -> Floats:
    """From covariances of the responses. Each rival counts by its chance of being best."""
    shares = np.ones(len(increments.wtp))
    for place, matrix in increments.net_benefits():
        whole, left = (np.sum(matrix @ cov * matrix, axis=1) for cov in (total, residual))
        if (varies := whole > 0).any():
            weights = chances[place, varies] + 1e-12
            shares[place] = 1 - weights @ (left[varies] / whole[varies]) / weights.sum()
    return np.clip(shares, 0, 1)


def share_explained(increments: Increments, group: list[int], chances: Floats) -> Floats:
    """The adjusted R-squared of the incremental net benefits, at each WTP."""
    regression = increments.regression(group)
    total, residual = np.zeros((2, len(increments.mean), len(increments.mean)))
    for chunk, fitted in regression.fitted():
        observed = increments.observed(chunk)
        centred, missed = observed - increments.mean[:, None], observed - fitted
        total += centred @ centred.T
        residual += missed @ missed.T
    inflation = np.sqrt((regression.draws - 1) / (regression.draws - 1 - regression.freedom))
    return _share(increments, total, residual * np.outer(inflation, inflation), chances)


def lowest_share(increments: Increments, chances: Floats, enough: float) -> tuple[float, int]:
    """The least that all parameters explain, and at which WTP's position.

    Straight lines are tried first, and settle it if they explain `enough`.
    """
    parameters = increments.draws.parameters
    count, draws = parameters.shape
    sample = slice(None, None, max(draws // max(_LINEAR_SAMPLE, draws_needed(count)), 1))
    cov = np.cov(np.vstack([parameters[:, sample], increments.observed(sample)]))
    size, total = parameters[:, sample].shape[1], cov[count:, count:]
    if size < count + 20:
        return 1.0, 0  # too few draws to tell
    residual = total - moments.explained(cov[count:, :count], cov[:count, :count])
    shares = _share(increments, total, residual * (size - 1) / (size - 1 - count), chances)
    if shares.min() < enough and draws >= draws_needed(count):
        shares = share_explained(increments, list(range(count)), chances)
    return float(shares.min()), int(shares.argmin())
