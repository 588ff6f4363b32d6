"""Find the standard error of a small EVPPI, by a wild bootstrap of its fit.

The first-order error credits the fit with the noise of the few draws in which a rival wins, though
a smooth fit averages far more than those. And where no rival wins, that error is 0.
"""

from typing import TYPE_CHECKING, Any

import numpy as np

from ..._typing import Floats
from .increments import Increments

if TYPE_CHECKING:
    from ..._regression.regression import Regression

_SAMPLE, _RESAMPLES = 2048, 32


def standard_error(increments: Increments, regression: "Regression", points: Any) -> Floats:
    """Find how far other residuals might have moved the value, at some points."""
    count, rng = increments.draws.count, np.random.default_rng(0)
    rows: Any = np.sort(rng.choice(count, min(count, _SAMPLE), replace=False))
    fitted, axes, shares = regression.at(rows)
    residuals = increments.observed(rows) - fitted
    scale = np.sqrt(shares * len(rows) / count)

    def value(change: Floats) -> Floats:
        # Another strategy may now be best on average.
        mean = increments.mean + change.mean(axis=1)
        return increments.gain([fitted + change], points) - increments.gain([mean[:, None]], points)

    gains = increments.gains(points)
    gains.add(fitted, fitted)
    variance = gains.error() ** 2 * len(rows) / count  # from the draws of the parameters
    for signs in rng.choice([-1.0, 1.0], (_RESAMPLES, len(rows))):
        change = ((residuals * signs) @ axes * scale) @ axes.T
        # An interval spans two standard errors, and the value is far from linear over those.
        variance += ((value(2 * change) - gains.promised()) / 2) ** 2 / _RESAMPLES
    return np.sqrt(variance)
