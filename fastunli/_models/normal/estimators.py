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
from ..one_way import Profile
from .origins import GaussianMoments

# With more strategies the solver may sample and warn, so scenarios are solved one at a time.
_MOST_ALWAYS_EXACT = 16
_FARTHEST = 3  # standard deviations of a parameter, within which its thresholds are sought
_REACH = NormalDist().inv_cdf(0.975)  # of the central 95%, in standard deviations

# Computes a value from the means and the covariance of the outcomes and any studied parameters. If
# there are parameters, the covariance includes the noise of replicates.
Value = Callable[[Floats, Floats], Floats]


def _outcome_cov(state: GaussianMoments) -> Floats:
    return state.known_cov[..., : state.variables.outcomes, : state.variables.outcomes]


def _values(
    state: GaussianMoments, mean: Floats, resolved: Floats, wtp: Floats, shares: Any = (1,)
) -> Floats:
    """Compute the value of learning the part `resolved` of the outcomes' covariance.

    The result has a last axis, with a value for `resolved` times each of `shares`.
    """
    return closed_form.values(state.split(mean), resolved, wtp, shares)


def _explained(state: GaussianMoments, cov: Floats, error: Any = 0) -> Floats:
    """Find the outcomes' covariance that is resolved by observing the parameters with `error`."""
    return covariances.explained_beyond_chance(
        cov, state.variables.outcomes, state.origin.draws, error
    )


def _at_most_the_evpi(state: GaussianMoments, wtp: Floats, values: Floats) -> Floats:
    """Cap values of shape (..., WTP, any) at the EVPI, which parameters may pass by chance."""
    if not state.origin.is_denoised:
        return values
    return np.minimum(values, _values(state, state.mean, _outcome_cov(state), wtp))


def _estimated(
    state: GaussianMoments, group: list[int], value: Value, with_se: bool
) -> list[Floats]:
    """Compute `value`, and with `with_se` its standard error by the parametric bootstrap."""
    rows = [*range(state.variables.outcomes), *(state.variables.outcomes + i for i in group)]
    cov = covariances.among(state.origin.spread(state), rows) if group else _outcome_cov(state)
    estimate = value(state.mean, cov)
    if not with_se:
        return [estimate]
    count = 0
    total = 0.0 * estimate
    squares = 0.0 * estimate
    for mean, cov in state.origin.resampled(state, rows):
        change = value(mean, cov) - estimate
        count, total, squares = count + 1, total + change, squares + change**2
    variance = (squares - total**2 / count) / (count - 1) if count else total
    return [estimate, np.sqrt(np.maximum(variance, 0))]


def _estimates(
    state: GaussianMoments, group: list[int], value: Value, with_se: bool, shape: tuple[int, ...]
) -> tuple[Floats, Floats]:
    """Return `value` and its standard error, each with this `shape` for every scenario."""
    if len(state.variables.strategies) > _MOST_ALWAYS_EXACT:
        shape = (1 + with_se, *shape)
        found = loops.stacked(
            state.scenarios,
            lambda i: _estimated(state.scenario(i), group, value, with_se),
            shape,
            "Scenarios",
        )
        results = list(np.moveaxis(found, len(state.scenarios.shape), 0))
    else:
        results = _estimated(state, group, value, with_se)
    return results[0], results[1] if with_se else results[0]


def check(state: GaussianMoments, wtp: Floats, groups: Sequence[list[int]] = ()) -> tuple[()]:
    """Refuse a question that the moments cannot answer, and give the warnings of their origin."""
    state.require_draws(2)
    for i in (i for group in groups for i in group):
        if np.isnan(state.mean[..., state.variables.outcomes + i]).any():
            refuse_gap(state.variables.parameters[i])
    loops.warn(state.scenarios, state.origin.caveats(state, wtp, list(groups)))
    return ()


def _mean_variance(state: GaussianMoments, crossing: Crossing, wtp: float) -> Floats:
    """Find each scenario's sampling variance of the mean difference that crosses zero."""
    cov = state.origin.of_means(state)[..., : state.variables.outcomes, : state.variables.outcomes]
    size = len(state.variables.strategies)
    grid = np.array([wtp])
    return closed_form.variances_over(crossing.before, size, cov, grid)[..., 0, crossing.after]


def variance_at(
    state: GaussianMoments, crossing: Crossing, flat_indices: Places, values: Floats, wtp: float
) -> float:
    near = comparisons.neighbourhood(crossing, len(values))
    part = state.picked(Scenarios(flat_indices[near].shape), flat_indices[near])
    return comparisons.variance_between(crossing, values, _mean_variance(part, crossing, wtp), near)


def variance_toward(
    state: GaussianMoments, other: GaussianMoments, crossing: Crossing, wtp: float
) -> float:
    ends = np.array([_mean_variance(x, crossing, wtp) for x in (state, other)])
    return float((np.sqrt(ends) @ [1 - crossing.share, crossing.share]) ** 2)


def evpi_and_error(
    state: GaussianMoments, wtp: Floats, with_se: bool = True
) -> tuple[Floats, Floats]:
    def value(mean: Floats, cov: Floats) -> Floats:
        return _values(state, mean, cov, wtp)[..., 0]

    check(state, wtp)
    return _estimates(state, [], value, with_se, wtp.shape)


def evpi(state: GaussianMoments, wtp: Floats) -> Floats:
    return evpi_and_error(state, wtp, with_se=False)[0]


def _chances(state: GaussianMoments, wtp: Floats) -> Floats:
    def chances(mean: Floats, cov: Floats) -> Floats:
        return closed_form.chances(state.split(mean), cov, wtp)

    return _estimates(state, [], chances, False, (len(wtp), len(state.variables.strategies)))[0]


def ceac(state: GaussianMoments, wtp: Floats) -> Floats:
    check(state, wtp)
    return _chances(state, wtp)


def summary(
    state: GaussianMoments, wtp: Floats, with_normal: bool
) -> tuple[dict[str, Floats], Floats]:
    if not with_normal:
        return {}, ceac(state, wtp)
    value, se = evpi_and_error(state, wtp, state.origin.is_denoised)
    errors = {"evpi_normal_se": se} if state.origin.is_denoised else {}
    return {"evpi_normal": value, **errors}, _chances(state, wtp)


def evppi(state: GaussianMoments, wtp: Floats, groups: list[list[int]], with_se: bool) -> Floats:
    def value(mean: Floats, cov: Floats) -> Floats:
        return _values(state, mean, _explained(state, cov), wtp)[..., 0]

    check(state, wtp, groups)
    results = [_estimates(state, group, value, with_se, wtp.shape) for group in groups]
    values, errors = np.moveaxis(np.array(results), (1, 0), (0, -1))
    return np.stack([_at_most_the_evpi(state, wtp, values), errors], -2).swapaxes(-1, -3)


def evsi(
    state: GaussianMoments, wtp: Floats, n: Floats, study: Study, with_se: bool
) -> tuple[Floats, Floats]:
    designs, n0, group = study
    fixed = state.origin.observation
    if designs:
        group, fixed = _observed_by(state, designs)
    elif n0 is None and fixed is None:
        raise TypeError("evsi needs n0 or a design, unless the model is of a trial")

    def value(mean: Floats, cov: Floats) -> Floats:
        if n0 is not None and n0.min() == n0.max():
            # The study then resolves one share of all that perfect information would.
            limit = cov if group is None else _explained(state, cov)
            return _values(state, mean, limit, wtp, covariances.learned_share(n, n0.min()))
        size = state.variables.outcomes
        observation: Any = (
            fixed if n0 is None else covariances.observation(cov[..., size:, size:], n0)
        )
        values = np.zeros((*mean.shape[:-1], len(wtp), len(n)))
        for i in np.flatnonzero(n):
            error = observation / n[i]
            if group is None:
                resolved = covariances.explained(cov, cov + error)
            else:
                resolved = _explained(state, cov, error)
            values[..., [i]] = _values(state, mean, resolved, wtp)
        return values

    check(state, wtp, [group or []])
    if n0 is not None and group:
        rows = [state.variables.outcomes + i for i in group]
        names = [state.variables.parameters[i] for i in group]
        moments = state.mean[..., rows], covariances.among(state.cov, rows)
        prior_sizes.refuse_arms(names, *moments, n0, state.origin.draws or np.inf)
    values, errors = _estimates(state, group or [], value, with_se, (len(wtp), len(n)))
    return _at_most_the_evpi(state, wtp, values), errors


def check_sizes(state: GaussianMoments, n: Floats, study: Study) -> None:
    """Accept every size, since a normal model has no rare events."""


def _observed_by(state: GaussianMoments, designs: Sequence[Design]) -> tuple[list[int], Floats]:
    """Return the parameters that some designs observe, and the covariance of one observation."""
    from scipy.linalg import block_diag  # slow to import

    known = [x for x in designs if isinstance(x, KnownDesign)]
    arms = [arm for x in known for arm in x.arms]
    if len(known) < len(designs) or not all(isinstance(x, Normal) and not x.log for x in arms):
        raise ValueError(
            "a NormalModel takes only designs.normal, without log; "
            "for any other design, call evsi on the PSA itself"
        )
    group = positions([arm.parameter for arm in arms], state.variables.parameters)
    return group, block_diag(*(x.error for x in known))


def profile(state: GaussianMoments, wtp: Floats, parameter: int) -> Profile:
    """Regress one scenario's net benefits on a parameter, by straight lines."""
    check(state, wtp, [[parameter]])
    rows = [*range(state.variables.outcomes), state.variables.outcomes + parameter]
    mean, cov = state.mean[rows], covariances.among(state.origin.spread(state), rows)
    spread = np.sqrt(cov[-1, -1])

    def given(values: Floats, mean: Floats, cov: Floats) -> Floats:
        slopes = cov[-1] / cov[-1, -1] if spread else 0 * mean
        outcomes = mean + np.outer(values - mean[-1], slopes)
        return closed_form.expected(state.split(outcomes), wtp).swapaxes(0, 1)

    def variance(crossing: Crossing) -> float:
        value = np.array([crossing.value])
        fits = (given(value, *x)[crossing.line][0] for x in state.origin.resampled(state, rows))
        gaps = [x[crossing.after] - x[crossing.before] for x in fits]
        return float(np.var(gaps, ddof=1)) if gaps else 0.0

    values, interval = mean[-1] + spread * np.outer([_FARTHEST, _REACH], [-1, 1])
    return Profile(values, given(values, mean, cov), interval, variance)


def gains_over(state: GaussianMoments, wtp: Floats, comparator: int) -> Floats:
    from scipy.special import ndtr  # slow to import

    check(state, wtp)
    mean = closed_form.expected(state.means, wtp)
    mean = mean - mean[..., [comparator]]
    spread = np.sqrt(
        closed_form.variances_over(comparator, mean.shape[-1], _outcome_cov(state), wtp)
    )
    with np.errstate(divide="ignore", invalid="ignore"):
        chance = np.where(spread > 0, ndtr(mean / spread), mean > 0)
    return np.stack([mean - _REACH * spread, mean + _REACH * spread, chance], axis=-3)


def intervals(state: GaussianMoments) -> Floats:
    reach = _REACH * np.sqrt(covariances.variances(_outcome_cov(state)))
    return state.mean[..., : state.variables.outcomes] + np.multiply.outer([-1, 1], reach)


def clouds(state: GaussianMoments, reference: int) -> tuple[Floats, bool]:
    rows = np.array(state.split(np.eye(len(state.mean)))).swapaxes(1, 2)
    contrasts = (rows - rows[:, [reference]]).swapaxes(0, 1)
    angles = np.linspace(0, 2 * np.pi, 121)
    circle = np.sqrt(-2 * np.log(0.05)) * np.array([np.cos(angles), np.sin(angles)])
    outlines = [
        (x @ state.mean)[:, None] + covariances.factor(x @ state.known_cov @ x.T) @ circle
        for x in contrasts
    ]
    return np.swapaxes(outlines, 0, 1), True
