"""Estimate from the draws of a PSA: by averages, and for research by regression."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np

from ..._draws import closed_form
from ..._draws.scenario_draws import Draws
from ..._draws.tally import Tally
from ..._optional import with_progress_bar
from ..._regression.limits import IN_CACHE, chunks
from ..._research import explained, prior_sizes, responses
from ..._research.increments import Increments, regress
from ..._research.studies import Study
from ..._research.valuation import Valuation
from ..._stacks.methods.routines import MOST_STRATEGIES
from ..._sweeps import loops
from ..._sweeps.scenarios import Places
from ..._typing import Floats
from ..comparisons import Crossing
from ..normal import estimators
from ..one_way import Profile
from . import standard_errors
from .standard_errors import check as check
from .standard_errors import increments_of
from .state import SampleModel

_PLOTTED_POINTS = 6000
_PROFILE_POINTS = 2048
_EXTREME_DRAWS = 10  # at each end of a parameter's range, where a spline has little to go on
# The faster routine finds only the EVPI, so it is one more to compile. With fewer draws than this,
# times strategies and scenarios, the routine that finds everything takes under 0.3 ms.
_WORTH_COMPILING = 1 << 15


def _gain(state: SampleModel, wtp: Floats, tally: Tally | None = None) -> Floats:
    """Find the sample EVPI, with the same bits whether or not a `tally` is passed."""
    if state.scenarios.size * state.count * state.strategies >= _WORTH_COMPILING:
        return state.tally(wtp, only_gain=True).gain()
    return (tally or state.tally(wtp)).gain()


def evpi(state: SampleModel, wtp: Floats) -> Floats:
    standard_errors.vet_noise(state, wtp)
    return _gain(state, wtp)


def ceac(state: SampleModel, wtp: Floats) -> Floats:
    standard_errors.vet_noise(state, wtp)
    return state.tally(wtp).shares()


def _tallied(state: SampleModel, wtp: Floats) -> tuple[Floats, Floats, Floats]:
    """Find the EVPI, its standard error, and each strategy's chance of being best."""
    standard_errors.vet_noise(state, wtp)
    shares = (tally := state.tally(wtp)).shares()
    value = _gain(state, wtp, tally)
    of_draws = tally.error() * standard_errors.widening(state, wtp, shares)
    return (
        value,
        np.hypot(of_draws, standard_errors.of_denoising(state, wtp, value, shares)),
        shares,
    )


def evpi_and_error(state: SampleModel, wtp: Floats) -> tuple[Floats, Floats]:
    return _tallied(state, wtp)[:2]


def summary(state: SampleModel, wtp: Floats, with_normal: bool) -> tuple[dict[str, Floats], Floats]:
    sample, se, shares = _tallied(state, wtp)
    values = {"evpi_sample": sample, "evpi_sample_se": se}
    if with_normal:
        values["evpi_normal"] = np.nan * sample
        if state.strategies <= MOST_STRATEGIES and state.count > 1:
            values["evpi_normal"] = estimators.evpi(state.normal_outcomes, wtp)
    return values, shares


def gains_over(state: SampleModel, wtp: Floats, comparator: int) -> Floats:
    standard_errors.vet_noise(state, wtp)
    costs, effects = state.lines
    result = np.empty((*state.scenarios.shape, 3, len(wtp), state.strategies))
    below, share = np.divmod(np.array([0.025, 0.975]) * (state.count - 1), 1)
    ranks = np.minimum(np.add.outer([0, 1], below.astype(np.intp)), state.count - 1)
    for index in with_progress_bar(
        list(np.ndindex(state.scenarios.shape)), "Increments", "scenario"
    ):
        cost, effect = (x[index] - x[index][comparator] for x in (costs, effects))
        for some in chunks(len(wtp), cost.size, least=1, room=2 * IN_CACHE):
            gains = wtp[some, None, None] * effect - cost
            result[index][2, some] = np.count_nonzero(gains > 0, axis=-1) / state.count
            gains.sort()  # faster in NumPy than selecting two quantiles
            low, high = np.moveaxis(gains[..., ranks], (-2, -1), (0, 1))
            result[index][:2, some] = low + (high - low) * share[:, None, None]
    return result


def intervals(state: SampleModel) -> Floats:
    columns = (x[..., i] for x in state.outcome_blocks for i in range(x.shape[-1]))
    return np.stack([np.quantile(x, [0.025, 0.975], -1) for x in columns], -1)


def clouds(state: SampleModel, reference: int) -> tuple[Floats, bool]:
    step = -(-state.count * state.strategies // _PLOTTED_POINTS)
    draws = np.array([x[:, ::step] for x in state.lines])
    return draws - draws[:, [reference]], False


def _fitted_increments(
    state: SampleModel, wtp: Floats, group: list[int], rows: Any
) -> tuple[Floats, list[Any]]:
    """Regress each strategy's net benefit over the best strategy's on the parameters in `group`.

    Return the fitted values at `rows`, with shape (WTP, rows, K). Also return a triple for each
    WTP: the `Increments`, the position of that WTP in them, and their `Regression`.
    """
    state.draws.require_whole(group)
    result = np.zeros((len(wtp), len(rows), state.strategies))
    fits: list[Any] = [None] * len(wtp)
    if state.strategies < 2:
        return result, fits
    for some, increments in increments_of(state.draws, wtp, state.best(wtp)):
        regression = increments.regression(group)
        values = regression.all_fitted()[:, rows]
        for points, matrices in increments.net_benefits():
            result[some[points]] = (matrices @ values).swapaxes(1, 2)
        for point, i in enumerate(some):
            fits[i] = increments, point, regression
    return result, fits


def profile(state: SampleModel, wtp: Floats, parameter: int) -> Profile:
    """Regress one scenario's net benefits on a parameter, as its EVPPI does."""
    standard_errors.check(state, wtp)
    draws = state.draws.parameters[parameter]
    categories = state.categories.get(parameter)
    spare = 0 if categories else min(_EXTREME_DRAWS, state.count // 200)
    ranks = np.linspace(spare, state.count - 1 - spare, min(state.count, _PROFILE_POINTS))
    sample = np.argsort(draws)[ranks.round().astype(np.intp)]
    values, first = np.unique(draws if categories else draws[sample], return_index=True)
    expected, fits = _fitted_increments(
        state, wtp, [parameter], first if categories else sample[first]
    )

    def variance(crossing: Crossing) -> float:
        increments, point, regression = fits[crossing.line[0]]
        pair = [crossing.after, crossing.before]
        row = first[crossing.left]
        of_fit = increments.variance_of_fit(regression, point, pair, sample, row)
        return float(of_fit + _noise_error(state, crossing, wtp[crossing.line]) ** 2)

    return Profile(values, expected, np.quantile(draws, [0.025, 0.975]), variance, categories)


def fitted(state: SampleModel, flat: Floats, group: list[int]) -> Floats:
    result, _ = _fitted_increments(state, flat, group, np.arange(state.count))
    best = state.best(flat)
    # The increments are over the best strategy, whose net benefit needs one more fit.
    for point, (value, i) in enumerate(zip(flat, best, strict=True)):
        benefit = state.net_benefit(value)[[i]]
        level = regress(state.draws, group, lambda x, y=benefit: y[:, x], benefit.mean(axis=1))  # type: ignore[misc]
        result[point] += level.all_fitted().T
    return result


def share_explained(state: SampleModel, wtp: Floats, group: list[int]) -> Floats:
    state.draws.require_whole(group)
    shares = np.ones(len(wtp))
    chances = state.tally(wtp).shares()
    for some, increments in increments_of(state.draws, wtp, state.best(wtp)):
        if increments.pairs:
            shares[some] = explained.share(increments, group, chances[some])
    return shares


def singly(
    state: SampleModel,
    wtp: Floats,
    estimator: Callable[..., Floats],
    group: list[int],
    shape: tuple[int, ...],
) -> Any:
    """Apply a single-scenario `estimator` to every scenario. Each WTP value gives `shape`."""
    return loops.stacked(
        state.scenarios,
        lambda x: estimator(state.scenario(x), wtp, group),
        wtp.shape + shape,
        "Fit",
    )


def _valued(
    state: SampleModel,
    wtp: Floats,
    value: Callable[[Valuation], Floats],
    shape: tuple[int, ...],
    title: str,
) -> Floats:
    """Value research in every scenario, with one fit for scenarios that can share it.

    `value` returns `shape` for each pair of scenario and WTP. The result has the shape (..., WTP,
    *shape).
    """
    result = np.zeros((state.scenarios.size, len(wtp), *shape))
    count = state.strategies
    if count < 2 or not result.shape[0] * len(wtp):
        return result.reshape(*state.scenarios.shape, *result.shape[1:])
    standard_errors.check(state, wtp)
    tally = state.tally(wtp)
    best, evpi, chances = map(state.flattened, (state.best(wtp), tally.gain(), tally.shares()))

    noise = state.flattened(standard_errors.noise_in_means(state, wtp))

    def batches() -> Iterator[tuple[list[int], Any]]:
        for group, draws in state.by_shared_parameters():
            found: Any = [([x], None) for x in group]
            if state.variables.parameters and len(group) > 1:
                pairs = responses.pairs_with(best[group], count)
                found = responses.batches(((x, draws(x)) for x in group), pairs)
            for flat_indices, shared in found:
                if shared:
                    yield (
                        flat_indices,
                        [(np.arange(len(wtp)), Increments(shared, wtp, best[flat_indices]))],
                    )
                else:
                    yield (
                        flat_indices,
                        increments_of(draws(flat_indices[0]), wtp, best[flat_indices[0]]),
                    )

    def compute(flat_indices: list[int], parts: Iterable[tuple[Places, Increments]]) -> None:
        for some, increments in parts:
            points = np.array(flat_indices)[:, None], some
            by_rival = (x[points].reshape(-1, count) for x in (chances, noise))
            valuation = Valuation(
                increments, evpi[points].ravel(), *by_rival, at=state.variables.at
            )
            result[points] = value(valuation).reshape(len(flat_indices), len(some), *shape)

    loops.in_batches(state.scenarios, batches(), compute, title)
    return result.reshape(*state.scenarios.shape, *result.shape[1:])


def evppi(state: SampleModel, wtp: Floats, groups: list[list[int]], with_se: bool) -> Floats:
    def value(valuation: Valuation) -> Floats:
        return np.moveaxis(valuation.evppi(groups, with_se=with_se), -1, 0)

    return np.moveaxis(_valued(state, wtp, value, (len(groups), 2), "EVPPI"), -3, -1)


def evsi(
    state: SampleModel, wtp: Floats, n: Floats, study: Study, with_se: bool
) -> tuple[Floats, Floats]:
    def value(valuation: Valuation) -> Floats:
        return np.stack(valuation.evsi(n, study, with_se=with_se), 1)

    is_of_outcomes = not study.designs and study.group is None
    if is_of_outcomes:
        standard_errors.vet_noise(state, wtp)
    values, se = np.moveaxis(_valued(state, wtp, value, (2, len(n)), "EVSI"), -2, 0)
    if is_of_outcomes and with_se and state.noise:  # this EVSI has the same relative error
        evpi = (tally := state.tally(wtp)).gain()
        relative = standard_errors.of_denoising(state, wtp, evpi, tally.shares()) / np.maximum(
            evpi, 1e-300
        )
        se = np.hypot(se, values * relative[..., None])
    return values, se


def check_sizes(state: SampleModel, n: Floats, study: Study) -> None:
    """Refuse sizes at which a study that n0 describes would see too few events."""
    group, n0 = study.group, study.n0
    if n0 is None or not group or state.strategies < 2:
        return

    def check(flat_indices: list[int], draws_of: Callable[[int], Draws]) -> None:
        draws = draws_of(flat_indices[0])
        if draws.categories.keys().isdisjoint(group):
            names = [draws.names[i] for i in group]
            prior_sizes.refuse_rare_events(names, draws.parameters[group], n0, n)

    loops.in_batches(state.scenarios, state.by_shared_parameters(), check, "EVSI")


def variance_at(
    state: SampleModel, crossing: Crossing, flat_indices: Places, values: Floats, wtp: float
) -> float:
    low, high = (state.scenario(x) for x in flat_indices[crossing.left :][:2])
    return variance_toward(low, high, crossing, wtp)


def variance_toward(
    state: SampleModel, other: SampleModel, crossing: Crossing, wtp: float
) -> float:
    """Find the variance of the mean difference at a crossing, by interpolating each draw."""
    ends = ((state, 1 - crossing.share), (other, crossing.share))
    pair = [crossing.after, crossing.before]
    low, high = (share * np.subtract(*x.net_benefit(wtp)[pair]) for x, share in ends)
    # The noise of two scenarios may share its seeds, so take the worst correlation.
    of_noise = sum(share * _noise_error(x, crossing, wtp) for x, share in ends)
    if len(low) == len(high):
        return _variance_of_mean(state, low + high) + of_noise**2
    of_draws = _variance_of_mean(state, low) ** 0.5 + _variance_of_mean(other, high) ** 0.5
    return float(of_draws**2 + of_noise**2)


def _noise_error(state: SampleModel, crossing: Crossing, wtp: float) -> float:
    if state.noise is None:
        return 0.0
    variances = closed_form.variances_over(
        crossing.before, state.strategies, state.noise.removed, np.array([wtp])
    )
    return float(np.sqrt(variances[0, crossing.after] / state.count))


def _variance_of_mean(state: SampleModel, values: Floats) -> float:
    if state.count < 2:
        return np.nan
    dependent = state.draws.long_run_covariances((values - values.mean())[None])
    return float(max([values.var(ddof=1), *(x.item() for x in dependent)]) / state.count)
