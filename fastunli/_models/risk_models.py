"""Value the validation of a clinical risk model.

The method is that of Sadatsafavi, Lee, Wynants, Vickers and Gustafson.
"""

from __future__ import annotations

from typing import Any, overload

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import opening, rule
from .._arrays.array import with_gaps
from .._arrays.checks import subscript
from .._stacks.solve import solve
from .._typing import Floats, Several


def _require(name: str, values: Floats, good: Any, wanted: str) -> None:
    if not good.all():
        index = tuple(np.argwhere(~good)[0])
        raise ValueError(
            f"{name} must be {wanted}, but {name}{subscript(index)} is {values[index]}"
        )


@overload
def validation_evpi(outcome: ArrayLike, risk: ArrayLike, threshold: float) -> float: ...
@overload
def validation_evpi(outcome: ArrayLike, risk: ArrayLike, threshold: Several) -> Floats: ...
@overload
def validation_evpi(outcome: ArrayLike, risk: ArrayLike, threshold: ArrayLike) -> Any: ...
def validation_evpi(outcome: ArrayLike, risk: ArrayLike, threshold: ArrayLike) -> Any:
    """Compute the EVPI of a risk model's validation, for one patient.

    The choice is among treating nobody, treating those whose risk is above the threshold, and
    treating everybody. Their net benefits in the validation sample are taken to be normal,
    which needs a fair number of events.

    Parameters
    ----------
    outcome : array_like, shape (patients,)
        1 for an event, and 0 for none.
    risk : array_like, shape (patients,)
        The model's predictions, from 0 to 1.
    threshold : array_like
        The risks at which treatment is just worth it: at least 0, and below 1.

    Returns
    -------
    float or ndarray, shape threshold.shape
        In true positives for each patient.

    References
    ----------
    M. Sadatsafavi, T. Y. Lee, L. Wynants, A. Vickers and P. Gustafson, on the EVPI of a model's
    validation. doi:10.1177/0272989X231178317.

    Examples
    --------
    >>> outcome = np.repeat([1, 0, 1, 0], [41, 310, 2, 147])
    >>> risk = np.repeat([0.1, 0.1, 0.01, 0.01], [41, 310, 2, 147])
    >>> print(f"{fu.validation_evpi(outcome, risk, 0.02):.6f}")
    0.000412
    """
    given = {"outcome": outcome, "risk": risk, "threshold": threshold}
    *patients, thresholds = opening.arrays(given).values()
    events, risks = (with_gaps(x.title, x.values).astype(np.float64) for x in patients)
    limits = thresholds.numbers().astype(np.float64)
    if events.ndim != 1 or events.shape != risks.shape or not events.size:
        raise ValueError(
            "outcome and risk each need one value for each patient, but their shapes are "
            f"{events.shape} and {risks.shape}"
        )
    _require("outcome", events, (events == 0) | (events == 1), "0 or 1")
    _require("risk", risks, (risks >= 0) & (risks <= 1), "from 0 to 1")
    _require("threshold", limits, (limits >= 0) & (limits < 1), "at least 0 and below 1")
    risks = risks[rule.align_rows({x.title: x.labels() for x in patients})["risk"]]

    # Events and non-events above and below each threshold: the four kinds of patient.
    groups = [np.sort(risks[events == value]) for value in (1, 0)]
    below = np.array([np.searchsorted(group, limits, side="right") for group in groups])
    above = np.array([len(group) - count for group, count in zip(groups, below, strict=True)])
    gains = np.array([np.ones_like(limits), -limits / (1 - limits)])

    def moments(counts: Any) -> tuple[Floats, Floats]:
        """Find the mean gain from treating the patients in `counts`, and the variance of that mean.

        Each term of the variance is positive, so nothing cancels.
        """
        shares = counts / events.size
        mean = np.sum(shares * gains, axis=0)
        untreated = 1 - counts.sum(axis=0) / events.size
        variance = np.sum(shares * (gains - mean) ** 2, axis=0) + untreated * mean**2
        return mean, variance / events.size

    # Compared with the model, treating nobody loses the patients above the threshold, and treating
    # everybody adds those below.
    (lost, lost_variance), (added, added_variance) = moments(above), moments(below)
    shared = lost * added / events.size
    zero = np.zeros_like(lost)
    mean = np.stack([zero, -lost, added], axis=-1)
    entries = [zero, zero, zero, zero, lost_variance, shared, zero, shared, added_variance]
    return solve(
        mean, np.stack(entries, axis=-1).reshape(*limits.shape, 3, 3), shares=False, check=False
    )
