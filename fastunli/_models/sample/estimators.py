"""Estimate from the draws of a PSA: by averages, and for research by regression."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np

from ..._draws import closed_form
from ..._draws.tally import Tally
from ..._optional import with_progress_bar
from ..._regression.limits import IN_CACHE, chunks
from ..._research import explained, responses
from ..._research.increments import Increments, regress
from ..._research.studies import Study
from ..._research.valuation import Valuation
from ..._stacks.methods.routines import MOST_STRATEGIES
from ..._sweeps import loops
from ..._sweeps.scenarios import Places
from ..._typing import Floats
from ..comparisons import Crossing
from ..normal import estimators
from . import standard_errors
from .standard_errors import check as check
from .standard_errors import increments_of
from .state import SampleModel

_PLOTTED_POINTS = 6000
# The faster routine finds only the EVPI, so it is one more to compile. With fewer draws than this,
# times strategies and scenarios, the routine that finds everything takes under 0.3 ms.
_WORTH_ITS_OWN_ROUTINE = 1 << 15


def _gain(kept: SampleModel, wtp: Floats, tally: Tally | None = None) -> Floats:
    """Find the sample EVPI. Its bits do not depend on whether there is a `tally` already."""
    if kept.scenarios.size * kept.count * kept.strategies >= _WORTH_ITS_OWN_ROUTINE:
        return kept.tally(wtp, only_gain=True).gain()
    return (tally or kept.tally(wtp)).gain()


def evpi(kept: SampleModel, wtp: Floats) -> Floats:
    standard_errors.vet_noise(kept, wtp)
    return _gain(kept, wtp)


def ceac(kept: SampleModel, wtp: Floats) -> Floats:
    standard_errors.vet_noise(kept, wtp)
    return kept.tally(wtp).shares()


def _tallied(kept: SampleModel, wtp: Floats) -> tuple[Floats, Floats, Floats]:
    """Find the EVPI, its standard error, and each strategy's chance of being best."""
    standard_errors.vet_noise(kept, wtp)
    shares = (tally := kept.tally(wtp)).shares()
    value, of_draws = (
        _gain(kept, wtp, tally),
        tally.error() * standard_errors.widening(kept, wtp, shares),
    )
    return value, np.hypot(of_draws, standard_errors.of_denoising(kept, wtp, value, shares)), shares


def evpi_and_error(kept: SampleModel, wtp: Floats) -> tuple[Floats, Floats]:
    return _tallied(kept, wtp)[:2]


def summary(kept: SampleModel, wtp: Floats, with_normal: bool) -> tuple[dict[str, Floats], Floats]:
    sample, se, shares = _tallied(kept, wtp)
    values = {"evpi_sample": sample, "evpi_sample_se": se}
    if with_normal:
        values["evpi_normal"] = np.nan * sample
        if kept.strategies <= MOST_STRATEGIES and kept.count > 1:
            values["evpi_normal"] = estimators.evpi(kept.normal_outcomes, wtp)
    return values, shares


def gains_over(kept: SampleModel, wtp: Floats, comparator: int) -> Floats:
    standard_errors.vet_noise(kept, wtp)
    costs, effects = kept.lines
    result = np.empty((*kept.scenarios.shape, 3, len(wtp), kept.strategies))
    below, share = np.divmod(np.array([0.025, 0.975]) * (kept.count - 1), 1)
    ranks = np.minimum(np.add.outer([0, 1], below.astype(np.intp)), kept.count - 1)
    for index in with_progress_bar(
        list(np.ndindex(kept.scenarios.shape)), "Increments", "scenario"
    ):
        cost, effect = (x[index] - x[index][comparator] for x in (costs, effects))
        for some in chunks(len(wtp), cost.size, least=1, room=2 * IN_CACHE):
            gains = wtp[some, None, None] * effect - cost
            result[index][2, some] = np.count_nonzero(gains > 0, axis=-1) / kept.count
            gains.sort()  # which NumPy does sooner than it selects two quantiles
            low, high = np.moveaxis(gains[..., ranks], (-2, -1), (0, 1))
            result[index][:2, some] = low + (high - low) * share[:, None, None]
    return result


def intervals(kept: SampleModel) -> Floats:
    columns = (x[..., i] for x in kept.outcome_blocks for i in range(x.shape[-1]))
    return np.stack([np.quantile(x, [0.025, 0.975], -1) for x in columns], -1)


def clouds(kept: SampleModel, reference: int) -> tuple[Floats, bool]:
    step = -(-kept.count * kept.strategies // _PLOTTED_POINTS)
    draws = np.array([x[:, ::step] for x in kept.lines])
    return draws - draws[:, [reference]], False


def fitted(kept: SampleModel, flat: Floats, group: list[int]) -> Floats:
    kept.draws.require_whole(group)
    best, result = kept.best(flat), np.zeros((len(flat), kept.count, kept.strategies))
    for some, increments in increments_of(kept.draws, flat, best) if kept.strategies > 1 else ():
        values = increments.regression(group).all_fitted()
        for places, matrices in increments.net_benefits():
            result[some[places]] = (matrices @ values).swapaxes(1, 2)
    # The increments are over the best strategy, whose own level needs one more fit.
    for place, (value, i) in enumerate(zip(flat, best, strict=True)):
        own = kept.net_benefit(value)[[i]]
        level = regress(kept.draws, group, lambda x, y=own: y[:, x], own.mean(axis=1))  # type: ignore[misc]
        result[place] += level.all_fitted().T
    return result


def share_explained(kept: SampleModel, wtp: Floats, group: list[int]) -> Floats:
    kept.draws.require_whole(group)
    shares, chances = np.ones(len(wtp)), kept.tally(wtp).shares()
    for some, increments in increments_of(kept.draws, wtp, kept.best(wtp)):
        if increments.pairs:
            shares[some] = explained.share(increments, group, chances[some])
    return shares


def singly(
    kept: SampleModel,
    wtp: Floats,
    estimator: Callable[..., Floats],
    group: list[int],
    shape: tuple[int, ...],
) -> Any:
    """Apply an estimator of one scenario to each. At each WTP value, its result has `shape`."""
    return loops.stacked(
        kept.scenarios, lambda x: estimator(kept.scenario(x), wtp, group), wtp.shape + shape, "Fit"
    )


def _valued(
    kept: SampleModel,
    wtp: Floats,
    value: Callable[[Valuation], Floats],
    shape: tuple[int, ...],
    title: str,
) -> Floats:
    """Value research in every scenario, with one fit for those that can share it.

    `value` gives this shape for each point, and so does the result, after the WTP's axis.
    """
    result, count = np.zeros((kept.scenarios.size, len(wtp), *shape)), kept.strategies
    if count < 2 or not result.shape[0] * len(wtp):
        return result.reshape(*kept.scenarios.shape, *result.shape[1:])
    standard_errors.check(kept, wtp)
    tally = kept.tally(wtp)
    best, evpi, chances = map(kept.by_place, (kept.best(wtp), tally.gain(), tally.shares()))

    noise = kept.by_place(standard_errors.noise_in_means(kept, wtp))

    def batches() -> Iterator[tuple[list[int], Any]]:
        for group, draws in kept.examined():
            found: Any = [([x], None) for x in group]
            if kept.variables.parameters and len(group) > 1:
                pairs = responses.pairs_with(best[group], count)
                found = responses.batches(((x, draws(x)) for x in group), pairs)
            for places, shared in found:
                if shared:
                    yield places, [(np.arange(len(wtp)), Increments(shared, wtp, best[places]))]
                else:
                    yield places, increments_of(draws(places[0]), wtp, best[places[0]])

    def compute(places: list[int], parts: Iterable[tuple[Places, Increments]]) -> None:
        for some, increments in parts:
            points = np.array(places)[:, None], some
            by_rival = (x[points].reshape(-1, count) for x in (chances, noise))
            valuation = Valuation(increments, evpi[points].ravel(), *by_rival, at=kept.variables.at)
            result[points] = value(valuation).reshape(len(places), len(some), *shape)

    loops.in_batches(kept.scenarios, batches(), compute, title)
    return result.reshape(*kept.scenarios.shape, *result.shape[1:])


def evppi(kept: SampleModel, wtp: Floats, groups: list[list[int]], with_se: bool) -> Floats:
    def value(valuation: Valuation) -> Floats:
        return np.moveaxis(valuation.evppi(groups, with_se=with_se), -1, 0)

    return np.moveaxis(_valued(kept, wtp, value, (len(groups), 2), "EVPPI"), -3, -1)


def evsi(
    kept: SampleModel, wtp: Floats, n: Floats, study: Study, with_se: bool
) -> tuple[Floats, Floats]:
    def value(valuation: Valuation) -> Floats:
        return np.stack(valuation.evsi(n, study, with_se=with_se), 1)

    is_of_outcomes = study.design is None and study.group is None
    if is_of_outcomes:
        standard_errors.vet_noise(kept, wtp)
    values, se = np.moveaxis(_valued(kept, wtp, value, (2, len(n)), "EVSI"), -2, 0)
    if is_of_outcomes and with_se and kept.noise:  # it shares in the EVPI's error
        evpi = (tally := kept.tally(wtp)).gain()
        relative = standard_errors.of_denoising(kept, wtp, evpi, tally.shares()) / np.maximum(
            evpi, 1e-300
        )
        se = np.hypot(se, values * relative[..., None])
    return values, se


def variance_at(
    kept: SampleModel, crossing: Crossing, places: Places, values: Floats, wtp: float
) -> float:
    low, high = (kept.scenario(x) for x in places[crossing.left :][:2])
    return variance_toward(low, high, crossing, wtp)


def variance_toward(kept: SampleModel, other: SampleModel, crossing: Crossing, wtp: float) -> float:
    """Interpolate each draw, which allows for whatever the two scenarios have in common."""
    ends, pair = (
        ((kept, 1 - crossing.share), (other, crossing.share)),
        [crossing.after, crossing.before],
    )
    low, high = (share * np.subtract(*x.net_benefit(wtp)[pair]) for x, share in ends)
    # What cannot be paired may yet share its seeds, so take the worst correlation.
    of_noise = sum(share * _noise_error(x, crossing, wtp) for x, share in ends)
    if len(low) == len(high):
        return _variance_of_mean(kept, low + high) + of_noise**2
    of_draws = _variance_of_mean(kept, low) ** 0.5 + _variance_of_mean(other, high) ** 0.5
    return float(of_draws**2 + of_noise**2)


def _noise_error(kept: SampleModel, crossing: Crossing, wtp: float) -> float:
    if kept.noise is None:
        return 0.0
    variances = closed_form.variances_over(
        crossing.before, kept.strategies, kept.noise.removed, np.array([wtp])
    )
    return float(np.sqrt(variances[0, crossing.after] / kept.count))


def _variance_of_mean(kept: SampleModel, values: Floats) -> float:
    if kept.count < 2:
        return np.nan
    dependent = kept.draws.long_run_covariances((values - values.mean())[None])
    return float(max([values.var(ddof=1), *(x.item() for x in dependent)]) / kept.count)
