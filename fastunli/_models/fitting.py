"""Value research by regression on a PSA's draws."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np

from .._typing import Floats
from . import errors
from .errors import increments_of
from .kept import Kept
from .research import explained, responses
from .research.increments import Increments, regress
from .research.valuation import Valuation
from .scenarios import Places
from .study import Study


def fitted(kept: Kept, group: list[int], flat: Floats) -> Floats:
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


def share_explained(kept: Kept, group: list[int], wtp: Floats) -> Floats:
    kept.draws.require_whole(group)
    shares, chances = np.ones(len(wtp)), kept.tally(wtp).shares()
    for some, increments in increments_of(kept.draws, wtp, kept.best(wtp)):
        if increments.pairs:
            shares[some] = explained.share(increments, group, chances[some])
    return shares


def _valued(
    kept: Kept,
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
    errors.vet_order(kept)
    tally = kept.tally(wtp)
    best, evpi, chances = map(kept.by_place, (kept.best(wtp), tally.gain(), tally.shares()))

    noise = kept.by_place(errors.noise_in_means(kept, wtp))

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

    kept.scenarios.in_batches(batches(), compute, title)
    return result.reshape(*kept.scenarios.shape, *result.shape[1:])


def evppi(kept: Kept, groups: list[list[int]], wtp: Floats, with_se: bool) -> Floats:
    def value(valuation: Valuation) -> Floats:
        return np.moveaxis(valuation.evppi(groups, with_se=with_se), -1, 0)

    return np.moveaxis(_valued(kept, wtp, value, (len(groups), 2), "EVPPI"), -3, -1)


def evsi(kept: Kept, wtp: Floats, n: Floats, study: Study, with_se: bool) -> tuple[Floats, Floats]:
    def value(valuation: Valuation) -> Floats:
        return np.stack(valuation.evsi(n, study, with_se=with_se), 1)

    is_of_outcomes = study.design is None and study.group is None
    if is_of_outcomes:
        errors.vet_noise(kept, wtp)
    values, se = np.moveaxis(_valued(kept, wtp, value, (2, len(n)), "EVSI"), -2, 0)
    if is_of_outcomes and with_se and kept.noise:  # it shares in the EVPI's error
        evpi = (tally := kept.tally(wtp)).gain()
        relative = errors.of_denoising(kept, wtp, evpi, tally.shares()) / np.maximum(evpi, 1e-300)
        se = np.hypot(se, values * relative[..., None])
    return values, se
