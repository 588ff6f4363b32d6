"""Gather the evidence on whether a PSA's normal EVPI agrees with its sample EVPI."""

import numpy as np

from .._progress import with_progress_bar
from .._stacks.methods.routines import MOST_STRATEGIES
from .._stacks.solve import roughly
from .._typing import Floats
from . import errors, normal_values
from .draws import normality
from .kept import Kept
from .replicates import hidden
from .replicates.precision import Rivals


def checks(kept: Kept, wtp: Floats, shape: tuple[int, ...]) -> list[normality.NormalityCheck]:
    """Judge each scenario. The verdicts show the values of `wtp` in `shape`."""
    reason = ""
    if kept.strategies > MOST_STRATEGIES:
        reason = f"the normal EVPI covers at most {MOST_STRATEGIES} strategies"
    elif kept.count < normality.LEAST_DRAWS:
        reason = f"that takes at least {normality.LEAST_DRAWS} draws"
    if reason or not kept.scenarios.size:
        return [normality.unjudged(reason, shape)] * kept.scenarios.size
    evidence = kept.by_place(kept.apply(_evidence, wtp))
    rows = kept.by_place(np.broadcast_to(wtp, (*kept.scenarios.shape, wtp.shape[-1])))
    return [
        normality.judge(
            x.reshape(shape) if kept.variables.has_costs else None, *y.reshape(5, *shape)
        )
        for x, y in zip(rows, evidence, strict=True)
    ]


def _evidence(kept: Kept, wtp: Floats) -> Floats:
    """Find the five arguments of `normality.judge`, with shape (..., 5, WTP)."""
    judged = normality.affordable(wtp, kept.strategies)
    grid, batches = wtp[judged], normality.batches(kept.count, kept.store.data.size)
    with roughly():  # its error is far below that of a batch
        parts = map(kept.batches, with_progress_bar(batches, "Normality", "batch"))
        gaps = np.concatenate([_gap(x, grid) for x in parts], axis=-2)
        model, tally = kept.normal_outcomes, kept.tally(grid)
        normal, chances = (
            normal_values.evpi(model, grid),
            np.minimum(normal_values.ceac(model, grid), tally.shares()),
        )
    gap_se = gaps.std(axis=-2, ddof=1) / np.sqrt(normality.BATCHES)
    gap_se *= errors.widening(kept, grid, tally.shares())
    wrong = 1 - np.take_along_axis(chances, kept.best(grid)[..., None], -1)[..., 0]
    found = np.full((*kept.scenarios.shape, 5, wtp.size), np.nan)
    columns = normal, tally.gain(), gap_se, kept.count * wrong, _unexplained(kept, grid)
    found[..., judged] = np.stack(columns, -2)
    return found


def _unexplained(kept: Kept, wtp: Floats) -> Floats:
    """Find the share of the variance that the parameters leave, where there are any."""
    size = kept.variables.outcomes
    whole, rest = np.zeros((2, kept.scenarios.size, size, size))
    for places, draws in kept.examined() if kept.variables.parameters else ():
        for place in places:
            whole[place], rest[place] = hidden.unexplained(draws(place)) or (0, 0)
    whole, rest = (x.reshape(*kept.scenarios.shape, size, size) for x in (whole, rest))
    if kept.noise:
        whole, rest = kept.normal_outcomes.cov, kept.noise.left
    whole, rest = Rivals.of(kept.means, whole, rest, wtp).weighed()
    return np.asarray(np.minimum(rest / np.maximum(whole, 1e-300), 1))


def _gap(kept: Kept, wtp: Floats) -> Floats:
    return normal_values.evpi(kept.normal_outcomes, wtp) - kept.tally(wtp).gain()
