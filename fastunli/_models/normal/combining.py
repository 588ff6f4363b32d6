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
    fits: Sequence[GaussianMoments], titles: Sequence[str]
) -> list[GaussianMoments]:
    """Put each model's scenarios in the order of the first that has labels for them."""
    given = [x.scenarios.places if x.scenarios.grid is None else x.scenarios.grid for x in fits]
    opened = list(opening.arrays(dict(zip(titles, given, strict=True))).values())
    lined_up, grid = alignment.crossed(opened, [0] * len(fits))
    places = [x.values for x in lined_up]
    for title, own, shown in zip(titles, places, given, strict=True):
        if own.shape != places[0].shape:
            theirs, first = (dict(getattr(x, "sizes", {})) or x.shape for x in (shown, given[0]))
            raise ValueError(
                f"{title} has the scenarios {theirs} but {titles[0]} has {first}; "
                "they must be the same"
            )
    if grid is None:
        return list(fits)
    return [x.picked(Scenarios(grid.shape, grid), own) for x, own in zip(fits, places, strict=True)]


def _with_names(fits: Sequence[GaussianMoments]) -> list[GaussianMoments]:
    """Name the variables that are only numbered, if another model has their labels as its names.

    Given moments number their strategies, as do models that were stored in formats 4 and 5.
    """
    fits = list(fits)
    for kind in ("strategies", "parameters"):
        names = [getattr(x.variables, kind) for x in fits]
        wanted = next((x for x in names if x != tuple(range(len(x)))), None)
        for i, (fit, own) in enumerate(zip(fits, names, strict=True)):
            labels = fit.variables.labels
            labels = labels[: len(own)] if kind == "strategies" else labels[-len(own) :]
            if own == tuple(range(len(own))) and matching.are_the_same(labels, wanted):
                change: dict[str, Any] = {kind: labels}
                fits[i] = replace(fit, variables=fit.variables._replace(**change))
    return fits


def _require_one_order(first: GaussianMoments, fit: GaussianMoments, titles: Titles) -> None:
    """Refuse two models whose labels were in different orders.

    Numbered strategies pair by position, which the labels that they came with may belie.
    """
    if matching.disagree(first.variables.labels, fit.variables.labels):
        raise ValueError(
            f"{titles[0]} and {titles[1]} were built from labels in different orders, which their "
            "names do not show; give both the same strategies=, or put their inputs in one order"
        )


def pooled(fits: Sequence[GaussianMoments]) -> GaussianMoments:
    """Combine the models of several imputations by Rubin's rules."""
    if len(fits) < 2:
        raise ValueError(f"pooling needs the models of at least 2 imputations, not {len(fits)}")
    fits = _with_names(fits)
    for i, fit in enumerate(fits):
        _require_one_order(fits[0], fit, ("models[0]", f"models[{i}]"))
        if fit.variables[:3] != fits[0].variables[:3]:
            raise ValueError(
                f"models[{i}] has the {fit.variables}, but models[0] has the {fits[0].variables}; "
                "their strategies and parameters must be the same, and in the same order"
            )
        if (draws := fit.origin.draws) in (0, 1):
            raise ValueError(
                f"models[{i}] has {draws or 'no'} draw, and so no covariance to pool; use merge"
            )
    fits = _with_the_same_scenarios(fits, [f"models[{i}]" for i in range(len(fits))])
    mean, cov = by_rubins_rules([(fit.mean, fit.cov) for fit in fits])
    observation = None
    observations = [x.origin.observation for x in fits if x.origin.observation is not None]
    if len(observations) == len(fits):
        # As many new patients tell as much as these did, missing values and all.
        each, variance = (
            np.diag(np.mean(observations, axis=0)),
            np.mean([np.diag(x.cov) for x in fits], axis=0),
        )
        patients = np.divide(each, variance, np.ones_like(each), where=variance > 0)
        observation = covariances.observation(cov, patients)
    return replace(fits[0], mean=mean, cov=cov, origin=Pooled(list(fits), observation))


def merged(fits: Sequence[GaussianMoments]) -> GaussianMoments:
    """Fit a model to all the draws of its parts."""
    if not fits:
        raise ValueError("there are no models to merge")
    places = [i for i, x in enumerate(fits) if x.origin.draws != 0]
    if not places:
        return fits[0]
    fits = _with_names([fits[i] for i in places])
    titles = [f"models[{i}]" for i in places]
    pairs = [(titles[0], x) for x in titles]
    ordered = [_in_order_of(fits[0], *x) for x in zip(fits, pairs, strict=True)]
    fits = _with_the_same_scenarios(ordered, titles)
    samples = [_sample(fits[0], *x) for x in zip(fits, pairs, strict=True)]
    _refuse_copies(fits, samples, titles)
    has_gap = np.isnan([fit.mean for fit in fits]).any(axis=0)
    with np.errstate(over="ignore", invalid="ignore"):
        whole = joined(
            [
                Moments(own.draws, fit.mean, own.residue, own.spread(fit) * (own.draws - 1))
                for fit, own in zip(fits, samples, strict=True)
            ]
        )
    if not np.isfinite(covariances.variances(whole.scatter))[~has_gap].all():
        raise ValueError("the means of these models are so far apart that their variance overflows")
    cov, origin = samples[0].merged(samples, whole)
    return replace(fits[0], mean=whole.mean, cov=cov, origin=origin)


def _sample(first: GaussianMoments, fit: GaussianMoments, titles: Titles) -> Sample:
    sample = fit.origin.to_merge(titles[1])
    if fit.origin.is_denoised != first.origin.is_denoised:
        raise ValueError(
            f"only one of {titles[0]} and {titles[1]} came from from_replicates, so the other's "
            "noise is not known; make every part in the same way"
        )
    return sample


def _in_order_of(first: GaussianMoments, fit: GaussianMoments, titles: Titles) -> GaussianMoments:
    """Put the strategies and the parameters of `fit` in the order of the first model's."""
    wanted, own = first.variables, fit.variables
    if own[:3] == wanted[:3]:
        _require_one_order(first, fit, titles)
        return fit
    if own.has_costs != wanted.has_costs:
        raise ValueError(f"{titles[1]} has the {own}, but {titles[0]} has the {wanted}")
    orders = []
    for kind in ("strategies", "parameters"):
        ours, theirs = getattr(wanted, kind), getattr(own, kind)
        if not matching.are_the_same(ours, theirs):
            raise ValueError(
                f"{titles[1]} has the {kind} {theirs}, but {titles[0]} has {ours}; they must have "
                "the same names"
            )
        orders.append(np.arange(len(ours))[rule.align(kind, {"first": ours, "own": theirs})["own"]])
    outcomes = np.add.outer(np.arange(0, own.outcomes, len(own.strategies)), orders[0]).ravel()
    rows = [*outcomes.tolist(), *(own.outcomes + orders[1]).tolist()]
    origin = _sample(first, fit, titles).reordered(rows, orders[1].tolist())
    return GaussianMoments(
        wanted, fit.scenarios, fit.mean[..., rows], covariances.among(fit.cov, rows), origin
    )


def _refuse_copies(
    fits: Sequence[GaussianMoments], samples: Sequence[Sample], titles: Sequence[str]
) -> None:
    """Refuse two parts with the same draws or the same parameter sets, which would count twice."""
    size, seen = fits[0].variables.outcomes, dict[Any, str]()
    for fit, sample, title in zip(fits, samples, titles, strict=True):
        cov = sample.spread(fit)
        whole = _fingerprint(sample.draws, fit.mean, cov, sample.draws >= _LEAST_TO_TELL_A_COPY)
        sets = _fingerprint(sample.draws, fit.mean[..., size:], cov[..., size:, size:], False)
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
    """Round moments so that the draws' order is lost; or give None, if chance could match them.

    A few draws of a discrete model may agree, and so may balanced designs. Their totals are round.
    """
    spreads = np.sqrt(covariances.variances(cov))
    totals = draws * mean[((spreads > 0) | (draws == 1)) & ~np.isnan(mean)]
    are_round = [abs(float(f"{x:.5g}") - x) <= 1e-9 * abs(x) + 1e-12 for x in totals[:100].tolist()]
    if not totals.size or (all(are_round) and not may_be_round):
        return None
    digits, powers = np.frexp(np.concatenate([mean, spreads], axis=-1))
    correlations = cov / np.maximum(covariances.outer(spreads), 1e-300)
    return draws, *((x + 0.0).tobytes() for x in (digits.round(10), powers, correlations.round(5)))
