"""Combine normal models: merge batches of draws, and pool imputations."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..._arrays import alignment, matching, opening, rule
from ..._draws import covariances
from ..._draws.moments import Moments, joined
from ..._sweeps.scenarios import Scenarios
from ..._typing import Floats
from .origins import GaussianMoments, Pooled, Sample, by_rubins_rules

Titles = tuple[str, str]  # of the first model, and of another

_LEAST_TO_TELL_A_COPY = 20  # draws of round numbers


def _with_the_same_scenarios(
    states: Sequence[GaussianMoments], titles: Sequence[str]
) -> list[GaussianMoments]:
    """Reorder each model's scenarios to match the first model whose scenarios are labelled."""
    given = [
        x.scenarios.flat_indices if x.scenarios.grid is None else x.scenarios.grid for x in states
    ]
    opened = list(opening.arrays(dict(zip(titles, given, strict=True))).values())
    lined_up, grid = alignment.crossed(opened, [0] * len(states))
    flat_indices = [x.values for x in lined_up]
    for title, indices, shown in zip(titles, flat_indices, given, strict=True):
        if indices.shape != flat_indices[0].shape:
            theirs, first = (dict(getattr(x, "sizes", {})) or x.shape for x in (shown, given[0]))
            raise ValueError(
                f"{title} has the scenarios {theirs} but {titles[0]} has {first}; "
                "they must be the same"
            )
    if grid is None:
        return list(states)
    return [
        x.picked(Scenarios(grid.shape, grid), indices)
        for x, indices in zip(states, flat_indices, strict=True)
    ]


def _with_names(states: Sequence[GaussianMoments]) -> list[GaussianMoments]:
    """Give numbered variables their input labels, if another model has those labels as names.

    Given moments number their strategies, as do models that were stored in formats 4 and 5.
    """
    states = list(states)
    for kind in ("strategies", "parameters"):
        names = [getattr(x.variables, kind) for x in states]
        wanted = next((x for x in names if x != tuple(range(len(x)))), None)
        for i, (state, current) in enumerate(zip(states, names, strict=True)):
            labels = state.variables.labels
            labels = labels[: len(current)] if kind == "strategies" else labels[-len(current) :]
            if current == tuple(range(len(current))) and matching.are_the_same(labels, wanted):
                change: dict[str, Any] = {kind: labels}
                states[i] = replace(state, variables=state.variables._replace(**change))
    return states


def _require_one_order(first: GaussianMoments, state: GaussianMoments, titles: Titles) -> None:
    """Refuse two models whose labels were in different orders.

    Numbered strategies pair by position, which would be wrong if their input labels disagree.
    """
    if matching.disagree(first.variables.labels, state.variables.labels):
        raise ValueError(
            f"{titles[0]} and {titles[1]} were built from labels in different orders, which their "
            "names do not show; give both the same strategies=, or put their inputs in one order"
        )


def pooled(states: Sequence[GaussianMoments]) -> GaussianMoments:
    """Combine the models of several imputations by Rubin's rules."""
    if len(states) < 2:
        raise ValueError(f"pooling needs the models of at least 2 imputations, not {len(states)}")
    states = _with_names(states)
    for i, state in enumerate(states):
        _require_one_order(states[0], state, ("models[0]", f"models[{i}]"))
        if state.variables[:3] != states[0].variables[:3]:
            raise ValueError(
                f"models[{i}] has the {state.variables}, but models[0] has the "
                f"{states[0].variables}; their strategies and parameters must be the same, and in "
                "the same order"
            )
        if (draws := state.origin.draws) in (0, 1):
            raise ValueError(
                f"models[{i}] has {draws or 'no'} draw, and so no covariance to pool; use merge"
            )
    states = _with_the_same_scenarios(states, [f"models[{i}]" for i in range(len(states))])
    mean, cov = by_rubins_rules([(state.mean, state.cov) for state in states])
    observation = None
    observations = [x.origin.observation for x in states if x.origin.observation is not None]
    if len(observations) == len(states):
        # A new trial of the same size is worth as much as the pooled one, missing values and all.
        each = np.diag(np.mean(observations, axis=0))
        variance = np.mean([np.diag(x.cov) for x in states], axis=0)
        patients = np.divide(each, variance, np.ones_like(each), where=variance > 0)
        observation = covariances.observation(cov, patients)
    return replace(states[0], mean=mean, cov=cov, origin=Pooled(list(states), observation))


def merged(states: Sequence[GaussianMoments]) -> GaussianMoments:
    """Combine models of batches of draws into the model of all the draws."""
    if not states:
        raise ValueError("there are no models to merge")
    positions = [i for i, x in enumerate(states) if x.origin.draws != 0]
    if not positions:
        return states[0]
    states = _with_names([states[i] for i in positions])
    titles = [f"models[{i}]" for i in positions]
    pairs = [(titles[0], x) for x in titles]
    ordered = [_in_order_of(states[0], *x) for x in zip(states, pairs, strict=True)]
    states = _with_the_same_scenarios(ordered, titles)
    samples = [_sample(states[0], *x) for x in zip(states, pairs, strict=True)]
    _refuse_copies(states, samples, titles)
    has_gap = np.isnan([state.mean for state in states]).any(axis=0)
    with np.errstate(over="ignore", invalid="ignore"):
        whole = joined(
            [
                Moments(
                    sample.draws,
                    state.mean,
                    sample.residue,
                    sample.spread(state) * (sample.draws - 1),
                )
                for state, sample in zip(states, samples, strict=True)
            ]
        )
    if not np.isfinite(covariances.variances(whole.scatter))[~has_gap].all():
        raise ValueError("the means of these models are so far apart that their variance overflows")
    cov, origin = samples[0].merged(samples, whole)
    return replace(states[0], mean=whole.mean, cov=cov, origin=origin)


def _sample(first: GaussianMoments, state: GaussianMoments, titles: Titles) -> Sample:
    sample = state.origin.to_merge(titles[1])
    if state.origin.is_denoised != first.origin.is_denoised:
        raise ValueError(
            f"only one of {titles[0]} and {titles[1]} came from from_replicates, so the other's "
            "noise is not known; make every part in the same way"
        )
    return sample


def _in_order_of(first: GaussianMoments, state: GaussianMoments, titles: Titles) -> GaussianMoments:
    """Put the strategies and the parameters of `state` in the order of those of `first`."""
    wanted, found = first.variables, state.variables
    if found[:3] == wanted[:3]:
        _require_one_order(first, state, titles)
        return state
    if found.has_costs != wanted.has_costs:
        raise ValueError(f"{titles[1]} has the {found}, but {titles[0]} has the {wanted}")
    orders = []
    for kind in ("strategies", "parameters"):
        ours, theirs = getattr(wanted, kind), getattr(found, kind)
        if not matching.are_the_same(ours, theirs):
            raise ValueError(
                f"{titles[1]} has the {kind} {theirs}, but {titles[0]} has {ours}; they must have "
                "the same names"
            )
        orders.append(
            np.arange(len(ours))[rule.align(kind, {"first": ours, "other": theirs})["other"]]
        )
    outcomes = np.add.outer(np.arange(0, found.outcomes, len(found.strategies)), orders[0]).ravel()
    rows = [*outcomes.tolist(), *(found.outcomes + orders[1]).tolist()]
    origin = _sample(first, state, titles).reordered(rows, orders[1].tolist())
    return GaussianMoments(
        wanted, state.scenarios, state.mean[..., rows], covariances.among(state.cov, rows), origin
    )


def _refuse_copies(
    states: Sequence[GaussianMoments], samples: Sequence[Sample], titles: Sequence[str]
) -> None:
    """Refuse two parts with the same draws or the same parameter sets, which would count twice."""
    size = states[0].variables.outcomes
    seen = dict[Any, str]()
    for state, sample, title in zip(states, samples, titles, strict=True):
        cov = sample.spread(state)
        whole = _fingerprint(sample.draws, state.mean, cov, sample.draws >= _LEAST_TO_TELL_A_COPY)
        sets = _fingerprint(sample.draws, state.mean[..., size:], cov[..., size:, size:], False)
        if whole and (earlier := seen.setdefault(whole, title)) != title:
            raise ValueError(
                f"{earlier} and {title} have the same moments, as if they had the same draws, "
                "which would count twice; give each batch its own seed. If the model has only a "
                "few possible outcomes, make the batches larger"
            )
        if sets and (earlier := seen.setdefault(sets, title)) != title:
            raise ValueError(
                f"{earlier} and {title} ran the same parameter sets, which would count as new "
                "draws. Give each batch its own sets; or "
                "pass all the runs of a set together, to from_replicates with draw="
            )


def _fingerprint(draws: int, mean: Floats, cov: Floats, may_be_round: bool) -> Any:
    """Make a key that is equal for two samples with the same draws, in any order.

    Return None where two samples could match by chance, as a few draws of a discrete model or two
    balanced designs can. The totals of those are round numbers.
    """
    spreads = np.sqrt(covariances.variances(cov))
    totals = draws * mean[((spreads > 0) | (draws == 1)) & ~np.isnan(mean)]
    are_round = [abs(float(f"{x:.5g}") - x) <= 1e-9 * abs(x) + 1e-12 for x in totals[:100].tolist()]
    if not totals.size or (all(are_round) and not may_be_round):
        return None
    digits, powers = np.frexp(np.concatenate([mean, spreads], axis=-1))
    correlations = cov / np.maximum(covariances.outer(spreads), 1e-300)
    return draws, *((x + 0.0).tobytes() for x in (digits.round(10), powers, correlations.round(5)))
