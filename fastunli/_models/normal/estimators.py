"""Estimate from the moments of a normal model: in closed form, with errors by the bootstrap."""

from collections.abc import Callable, Sequence
from statistics import NormalDist
from typing import Any

import numpy as np

from ..._arrays.parsing import positions
from ..._draws import closed_form, covariances
from ..._draws.scenario_draws import refuse_gap
from ..._research import prior_sizes
from ..._research.studies import Design, KnownDesign, Normal, Study
from ..._sweeps import loops
from ..._sweeps.scenarios import Places, Scenarios
from ..._typing import Floats
from .. import comparisons
from ..comparisons import Crossing
from .origins import GaussianMoments

# With more strategies than this, the solver may sample and warn, which it does for a whole call.
_MOST_ALWAYS_EXACT = 16
_REACH = NormalDist().inv_cdf(0.975)  # of the central 95%, in standard deviations

# A function of means that begin with those of the outcomes, and of the covariance of the
# outcomes and any parameters that are studied. Beside parameters, the outcomes keep any noise.
Value = Callable[[Floats, Floats], Floats]


def _outcome_cov(fit: GaussianMoments) -> Floats:
    return fit.known_cov[..., : fit.variables.outcomes, : fit.variables.outcomes]


def _values(
    fit: GaussianMoments, mean: Floats, resolved: Floats, wtp: Floats, shares: Any = (1,)
) -> Floats:
    """Value information that resolves these shares of a covariance of the outcomes."""
    return closed_form.values(fit.split(mean), resolved, wtp, shares)


def _explained(fit: GaussianMoments, cov: Floats, error: Any = 0) -> Floats:
    """Find what observing the parameters in `cov`, with an `error`, resolves of the outcomes."""
    return covariances.explained_beyond_chance(cov, fit.variables.outcomes, fit.origin.draws, error)


def _at_most_the_evpi(fit: GaussianMoments, wtp: Floats, values: Floats) -> Floats:
    """Cap values of shape (..., WTP, any). By chance, parameters may explain some of the noise."""
    if not fit.origin.is_denoised:
        return values
    return np.minimum(values, _values(fit, fit.mean, _outcome_cov(fit), wtp))


def _estimated(fit: GaussianMoments, group: list[int], value: Value, with_se: bool) -> list[Floats]:
    """Compute a value, and if asked its standard error by the parametric bootstrap."""
    rows = [*range(fit.variables.outcomes), *(fit.variables.outcomes + i for i in group)]
    cov = covariances.among(fit.origin.spread(fit), rows) if group else _outcome_cov(fit)
    estimate = value(fit.mean, cov)
    if not with_se:
        return [estimate]
    count, total, squares = 0, 0.0 * estimate, 0.0 * estimate
    for mean, cov in fit.origin.resampled(fit, rows):
        change = value(mean, cov) - estimate
        count, total, squares = count + 1, total + change, squares + change**2
    variance = (squares - total**2 / count) / (count - 1) if count else total
    return [estimate, np.sqrt(np.maximum(variance, 0))]


def _estimates(
    fit: GaussianMoments, group: list[int], value: Value, with_se: bool, shape: tuple[int, ...]
) -> tuple[Floats, Floats]:
    """Return values of this shape for each scenario, and if asked their standard errors."""
    if len(fit.variables.strategies) > _MOST_ALWAYS_EXACT:
        shape = (1 + with_se, *shape)
        found = loops.stacked(
            fit.scenarios,
            lambda i: _estimated(fit.scenario(i), group, value, with_se),
            shape,
            "Scenarios",
        )
        results = list(np.moveaxis(found, len(fit.scenarios.shape), 0))
    else:
        results = _estimated(fit, group, value, with_se)
    return results[0], results[1] if with_se else results[0]


def check(fit: GaussianMoments, wtp: Floats, groups: Sequence[list[int]] = ()) -> tuple[()]:
    """Refuse a question that the moments cannot answer, and give the warnings of their origin."""
    fit.require_draws(2)
    for i in (i for group in groups for i in group):
        if np.isnan(fit.mean[..., fit.variables.outcomes + i]).any():
            refuse_gap(fit.variables.parameters[i])
    loops.warn(fit.scenarios, fit.origin.caveats(fit, wtp, list(groups)))
    return ()


def _mean_variance(fit: GaussianMoments, crossing: Crossing, wtp: float) -> Floats:
    """Find each scenario's sampling variance of the mean difference that crosses zero."""
    cov = fit.origin.of_means(fit)[..., : fit.variables.outcomes, : fit.variables.outcomes]
    size, grid = len(fit.variables.strategies), np.array([wtp])
    return closed_form.variances_over(crossing.before, size, cov, grid)[..., 0, crossing.after]


def variance_at(
    fit: GaussianMoments, crossing: Crossing, places: Places, values: Floats, wtp: float
) -> float:
    near = comparisons.neighbourhood(crossing, len(values))
    part = fit.picked(Scenarios(places[near].shape), places[near])
    return comparisons.variance_between(crossing, values, _mean_variance(part, crossing, wtp), near)


def variance_toward(
    fit: GaussianMoments, other: GaussianMoments, crossing: Crossing, wtp: float
) -> float:
    ends = np.array([_mean_variance(x, crossing, wtp) for x in (fit, other)])
    return float((np.sqrt(ends) @ [1 - crossing.share, crossing.share]) ** 2)


def evpi_and_error(
    fit: GaussianMoments, wtp: Floats, with_se: bool = True
) -> tuple[Floats, Floats]:
    def value(mean: Floats, cov: Floats) -> Floats:
        return _values(fit, mean, cov, wtp)[..., 0]

    check(fit, wtp)
    return _estimates(fit, [], value, with_se, wtp.shape)


def evpi(fit: GaussianMoments, wtp: Floats) -> Floats:
    return evpi_and_error(fit, wtp, with_se=False)[0]


def _chances(fit: GaussianMoments, wtp: Floats) -> Floats:
    def chances(mean: Floats, cov: Floats) -> Floats:
        return closed_form.chances(fit.split(mean), cov, wtp)

    return _estimates(fit, [], chances, False, (len(wtp), len(fit.variables.strategies)))[0]


def ceac(fit: GaussianMoments, wtp: Floats) -> Floats:
    check(fit, wtp)
    return _chances(fit, wtp)


def summary(
    fit: GaussianMoments, wtp: Floats, with_normal: bool
) -> tuple[dict[str, Floats], Floats]:
    if not with_normal:
        return {}, ceac(fit, wtp)
    value, se = evpi_and_error(fit, wtp, fit.origin.is_denoised)
    errors = {"evpi_normal_se": se} if fit.origin.is_denoised else {}
    return {"evpi_normal": value, **errors}, _chances(fit, wtp)


def evppi(fit: GaussianMoments, wtp: Floats, groups: list[list[int]], with_se: bool) -> Floats:
    def value(mean: Floats, cov: Floats) -> Floats:
        return _values(fit, mean, _explained(fit, cov), wtp)[..., 0]

    check(fit, wtp, groups)
    results = [_estimates(fit, group, value, with_se, wtp.shape) for group in groups]
    values, errors = np.moveaxis(np.array(results), (1, 0), (0, -1))
    return np.stack([_at_most_the_evpi(fit, wtp, values), errors], -2).swapaxes(-1, -3)


def evsi(
    fit: GaussianMoments, wtp: Floats, n: Floats, study: Study, with_se: bool
) -> tuple[Floats, Floats]:
    design, n0, group = study
    fixed = fit.origin.observation
    if design is not None:
        group, fixed = _observed_by(fit, design)
    elif n0 is None and fixed is None:
        raise TypeError("evsi needs n0 or a design, unless the model is of a trial")

    def value(mean: Floats, cov: Floats) -> Floats:
        if n0 is not None and n0.min() == n0.max():
            # The study then resolves one share of all that perfect information would.
            limit = cov if group is None else _explained(fit, cov)
            return _values(fit, mean, limit, wtp, covariances.learned_share(n, n0.min()))
        size = fit.variables.outcomes
        observation: Any = (
            fixed if n0 is None else covariances.observation(cov[..., size:, size:], n0)
        )
        values = np.zeros((*mean.shape[:-1], len(wtp), len(n)))
        for i in np.flatnonzero(n):
            error = observation / n[i]
            if group is None:
                resolved = covariances.explained(cov, cov + error)
            else:
                resolved = _explained(fit, cov, error)
            values[..., [i]] = _values(fit, mean, resolved, wtp)
        return values

    check(fit, wtp, [group or []])
    if n0 is not None and group:
        rows = [fit.variables.outcomes + i for i in group]
        names = [fit.variables.parameters[i] for i in group]
        moments = fit.mean[..., rows], covariances.among(fit.cov, rows)
        prior_sizes.refuse_arms(names, *moments, n0, fit.origin.draws or np.inf)
    values, errors = _estimates(fit, group or [], value, with_se, (len(wtp), len(n)))
    return _at_most_the_evpi(fit, wtp, values), errors


def _observed_by(fit: GaussianMoments, design: Design) -> tuple[list[int], Floats]:
    """Return the parameters that a design observes, and the covariance of one observation."""
    given = design.arms if isinstance(design, KnownDesign) else ()
    arms = [arm for arm in given if isinstance(arm, Normal) and not arm.log]
    if not arms:
        raise ValueError(
            "a NormalModel takes only designs.normal, without log; "
            "for any other design, call evsi on the PSA itself"
        )
    group = positions([arm.parameter for arm in arms], fit.variables.parameters)
    return group, np.diag([arm.sd**2 / arm.size for arm in arms])


def gains_over(fit: GaussianMoments, wtp: Floats, comparator: int) -> Floats:
    from scipy.special import ndtr  # slow to import

    check(fit, wtp)
    mean = closed_form.expected(fit.means, wtp)
    mean = mean - mean[..., [comparator]]
    spread = np.sqrt(closed_form.variances_over(comparator, mean.shape[-1], _outcome_cov(fit), wtp))
    with np.errstate(divide="ignore", invalid="ignore"):
        chance = np.where(spread > 0, ndtr(mean / spread), mean > 0)
    return np.stack([mean - _REACH * spread, mean + _REACH * spread, chance], axis=-3)


def intervals(fit: GaussianMoments) -> Floats:
    reach = _REACH * np.sqrt(covariances.variances(_outcome_cov(fit)))
    return fit.mean[..., : fit.variables.outcomes] + np.multiply.outer([-1, 1], reach)


def clouds(fit: GaussianMoments, reference: int) -> tuple[Floats, bool]:
    rows = np.array(fit.split(np.eye(len(fit.mean)))).swapaxes(1, 2)
    contrasts = (rows - rows[:, [reference]]).swapaxes(0, 1)
    angles = np.linspace(0, 2 * np.pi, 121)
    circle = np.sqrt(-2 * np.log(0.05)) * np.array([np.cos(angles), np.sin(angles)])
    outlines = [
        (x @ fit.mean)[:, None] + covariances.factor(x @ fit.known_cov @ x.T) @ circle
        for x in contrasts
    ]
    return np.swapaxes(outlines, 0, 1), True
