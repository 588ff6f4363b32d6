"""Estimate arm means, adjusted for covariates by least squares, and their covariance.

The covariance is the sandwich with Bell and McCaffrey's correction (CR2). With no clusters that is
HC2, and with no covariates either, each arm's sample covariance over its size.

The arms and any categories are fitted first. The numeric covariates are then fitted to the
residuals, which gives the same result as one regression on all (Frisch, Waugh and Lovell).
Indicator columns would take memory in proportion to patients times categories, so they are held as
codes: their cross-products are only counts.
"""

import itertools
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, NoReturn

import numpy as np
from numpy.typing import NDArray

from .._draws import covariances, moments
from .._typing import Codes, Floats


class Indicators:
    """The matrix Z, with a column for each category of some factors and a row for each patient."""

    def __init__(self, columns: Codes, width: int) -> None:
        """Hold the matrix as codes: for each factor, the column of each patient's 1."""
        self.columns, self.width = columns, width

    @classmethod
    def of(cls, factors: Sequence[Codes]) -> "Indicators":
        """Build the matrix from `factors`, each with a code from 0 up for each patient."""
        starts = np.cumsum([0, *(codes.max() + 1 for codes in factors)])
        return cls(np.array(factors) + starts[:-1, None], int(starts[-1]))

    def among(self, rows: Codes) -> tuple["Indicators", Codes]:
        """Keep the patients in `rows`, and the columns that they use. Return those columns too."""
        kept, columns = np.unique(self.columns[:, rows], return_inverse=True)
        return Indicators(columns.reshape(-1, len(rows)), len(kept)), kept

    def times(self, coefficients: Floats) -> Floats:
        return np.sum([coefficients[codes] for codes in self.columns], axis=0)  # type: ignore[no-any-return]

    def totals(self, values: Floats) -> Floats:
        """Compute Z' times some columns of values."""
        sums = np.zeros((values.shape[1], self.width))
        for total, column in zip(sums, values.T, strict=True):
            for codes in self.columns:
                total += np.bincount(codes, column, self.width)
        return sums.T

    def counts(self) -> Floats:
        """Compute Z'Z, which counts the patients in each pair of categories."""
        pairs = (x * self.width + y for x in self.columns for y in self.columns)
        total = sum(np.bincount(cells, minlength=self.width**2) for cells in pairs)
        return np.reshape(total, (self.width, self.width)).astype(np.float64)

    @cached_property
    def _whitener(self) -> Floats:
        return covariances.whitener(self.counts())

    @property
    def rank(self) -> int:
        return int(self._whitener.any(axis=1).sum())

    @cached_property
    def inverse(self) -> Floats:
        """A generalised inverse of Z'Z."""
        return self._whitener.T @ self._whitener

    def residuals(self, values: Floats) -> Floats:
        for _ in range(2):  # once more, for what rounding left
            values = values - self.times(self.inverse @ self.totals(values))
        return values

    def leverages(self) -> Floats:
        """Compute the diagonal of the projection on the columns."""
        return np.asarray(sum(self.inverse[x, y] for x in self.columns for y in self.columns))


# Of a unit vector, a remainder shorter than this is rounding.
_COLLINEAR = 1e-7
# Between these degrees of freedom, Student's widening fades out. At the second, a normal 95%
# interval covers 92%.
_FEW, _ENOUGH = 6, 9


def _refuse_collinear(name: str, is_first: bool) -> NoReturn:
    given = "" if is_first else ", given the covariates before it and any categories,"
    raise ValueError(
        f"the covariate {name}{given} is collinear with the arms, so its effect cannot be told "
        "from theirs; leave it out. If whole sites were randomised, the site is the cluster, and "
        "no covariate"
    )


def _categories(arm: Codes, factors: Mapping[str, Codes]) -> tuple[Indicators, Indicators]:
    """Return two sets of indicators: of the `factors` and a constant, and of those and `arm`."""
    taken: list[Codes] = []
    alone, joint = Indicators.of([0 * arm]), Indicators.of([arm])
    for name, codes in factors.items():
        taken.append(codes)
        alone, joint = Indicators.of(taken), Indicators.of([arm, *taken])
        if joint.rank < alone.rank + arm.max():
            _refuse_collinear(name, len(taken) == 1)
    return alone, joint


def _remainder(column: Floats, categories: Indicators, basis: Floats) -> Floats | None:
    """Orthogonalise a unit `column` against `categories` and `basis`; None if nothing is left."""
    column = categories.residuals(column)
    for _ in range(2):  # once more, for what rounding left
        column = column - basis @ (basis.T @ column)
    length = np.linalg.norm(column)
    return column / length if length > _COLLINEAR else None


def _numeric_bases(
    numeric: Mapping[str, Floats], alone: Indicators, joint: Indicators, is_first: bool
) -> tuple[Floats, Floats]:
    """Find orthonormal bases of what the covariates add to each set of indicators.

    A covariate that only repeats the others adds nothing.
    """
    overall = within = np.empty((joint.columns.shape[1], 0))
    for name, values in numeric.items():
        centred = (values - values.mean())[:, None]
        if (new := _remainder(centred / np.linalg.norm(centred), alone, overall)) is not None:
            if (beside_arms := _remainder(new, joint, within)) is None:
                _refuse_collinear(name, is_first and not overall.size)
            overall, within = np.hstack([overall, new]), np.hstack([within, beside_arms])
    return overall, within


def _corrected_alone(
    residuals: Floats, contrasts: Floats, joint: Indicators, within: Floats
) -> tuple[Floats, float]:
    """Apply HC2: divide each residual by the square root of 1 less its leverage.

    Also returns the squared size of the `contrasts` where the fit leaves no residual.
    """
    free = 1 - joint.leverages() - np.sum(within**2, axis=1)
    exact = free < _COLLINEAR
    return residuals / np.sqrt(np.where(exact, np.inf, free))[:, None], np.sum(
        contrasts[exact] ** 2
    )


def _corrected_in_cluster(
    residuals: Floats, contrasts: Floats, joint: Indicators, within: Floats, rows: Codes
) -> tuple[Floats, float]:
    """Multiply a cluster's residuals by (I - H)^(-1/2), where H is its block of the projection.

    With X for the cluster's rows of the design, H = X R R' X'. That has the nonzero eigenvalues of
    the small matrix R' X' X R. Also returns the squared size of the `contrasts` where the fit
    leaves no residual.
    """
    local, kept = joint.among(rows)
    numeric = within[rows]
    root = np.eye(local.width + numeric.shape[1])
    width = local.width
    root[:width, :width] = covariances.factor(joint.inverse[np.ix_(kept, kept)])

    def totals(values: Floats) -> Floats:
        return np.vstack([local.totals(values), numeric.T @ values])

    mixed = totals(numeric)
    products = np.hstack([np.vstack([local.counts(), mixed[:width].T]), mixed])
    leverages, axes = np.linalg.eigh(root.T @ products @ root)
    exact = 1 - leverages < _COLLINEAR
    axes = root @ axes
    free = np.sqrt(np.where(exact, 1, 1 - leverages))
    # This is (1 / free - 1) / leverage, in a form that holds at a leverage of zero.
    stretch = np.where(exact, -1, 1 / (free * (1 + free)))
    change = (axes * stretch) @ (axes.T @ totals(residuals[rows]))
    corrected = residuals[rows] + local.times(change[:width]) + numeric @ change[width:]
    return corrected, np.sum((axes[:, exact].T @ totals(contrasts[rows])) ** 2)


def _widening(weights: Floats, arm: Codes, clusters: Codes) -> float:
    """Find the factor for standard errors that rest on few clusters, from Student's t.

    Each difference between two arms has Satterthwaite's degrees of freedom, and the fewest count.
    """
    from scipy.special import ndtri, stdtrit  # slow to import

    freedom = np.inf
    for i, j in itertools.combinations(range(weights.shape[1]), 2):
        parts = np.bincount(clusters, (weights[:, i] - weights[:, j]) ** 2)
        is_first = np.bincount(clusters, arm == i) > 0
        if is_first[clusters[arm == j]].any():
            groups = [parts]
        else:
            groups = [parts[is_first], parts[~is_first]]
        # Each group of clusters spends one degree on its mean.
        degrees = [max(x.sum() ** 2 / (x @ x) - 1, 1) for x in groups]
        doubt = sum(x.sum() ** 2 / y for x, y in zip(groups, degrees, strict=True))
        freedom = min(freedom, parts.sum() ** 2 / doubt)
    if freedom >= _ENOUGH:
        return 1
    student = stdtrit(freedom, 0.975) / ndtri(0.975)
    return float(np.interp(freedom, [_FEW, _ENOUGH], [student, 1]))


def adjusted_means(
    outcomes: Floats, arm: Codes, covariates: Mapping[str, NDArray[Any]], clusters: Codes | None
) -> tuple[Floats, Floats]:
    """Find each outcome's mean in each arm, at the covariates' overall means; and their covariance.

    An outcome is a row. A covariate is numeric if it has floats, and otherwise has codes.
    """
    if constant := [name for name, values in covariates.items() if not np.ptp(values)]:
        name = constant[0]
        raise ValueError(
            f"the covariate {name} is the same for every patient, and so collinear with the arms; "
            "leave it out"
        )
    factors = {name: x for name, x in covariates.items() if x.dtype.kind != "f"}
    alone, joint = _categories(arm, factors)
    numeric = {name: x for name, x in covariates.items() if name not in factors}
    overall, within = _numeric_bases(numeric, alone, joint, is_first=not factors)

    # An arm's adjusted mean is the fit for a patient of that arm who is average in all else.
    arms, average = arm.max() + 1, joint.totals(np.ones((len(arm), 1))) / len(arm)
    targets = np.vstack([np.eye(arms), np.repeat(average[arms:], arms, axis=1)])
    weights = joint.times(joint.inverse @ targets)  # of each patient, in each adjusted mean
    weights -= within @ np.linalg.solve(overall.T @ within, overall.T @ weights)

    raw = np.array([moments.row_means(outcomes[:, arm == each]) for each in range(arms)])
    centred = outcomes.T - raw[arm]
    residuals = joint.residuals(centred)
    residuals -= within @ (within.T @ residuals)
    contrasts = weights - weights[:, :1]
    if clusters is None:
        residuals, unseen = _corrected_alone(residuals, contrasts, joint, within)
    else:
        unseen = 0.0
        for rows in np.split(np.argsort(clusters), np.cumsum(np.bincount(clusters))[:-1]):
            residuals[rows], part = _corrected_in_cluster(residuals, contrasts, joint, within, rows)
            unseen += part
    if unseen > 1e-6 * np.sum(contrasts**2):
        raise ValueError(
            f"there are too few {'patients' if clusters is None else 'clusters'} for the "
            f"covariates {', '.join(covariates)}: they leave nothing to estimate the arms' "
            "variance from. Adjust for fewer"
        )
    scores = (residuals[:, :, None] * weights[:, None, :]).reshape(len(arm), -1).T
    if clusters is not None:
        scores = np.array([np.bincount(clusters, row) for row in scores])
    mean = raw + weights.T @ centred if covariates else raw
    widening = 1 if clusters is None else _widening(weights, arm, clusters)
    return mean.T.ravel(), widening**2 * (scores @ scores.T)
