"""Combine normal models: merge batches of draws, and pool imputations."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .._inputs import lining, opening
from .._labels import rule
from .._warning import DrawsWarning, warn_of_all
from . import covariances
from .draws import noise, sampling
from .draws.moments import Moments, joined
from .origins import Fit, Pooled, Replicates, Sample, by_rubins_rules
from .scenarios import Scenarios

_LEAST_TO_TELL_A_COPY = 20  # draws


def _with_the_same_scenarios(fits: Sequence[Fit]) -> list[Fit]:
    """Put each model's scenarios in the order of the first that has labels for them."""
    titles = [f"models[{i}]" for i in range(len(fits))]
    given = [x.scenarios.places if x.scenarios.grid is None else x.scenarios.grid for x in fits]
    opened = list(opening.arrays(dict(zip(titles, given, strict=True))).values())
    lined_up, grid = lining.crossed(opened, [0] * len(fits))
    places = [x.values for x in lined_up]
    for title, own, shown in zip(titles, places, given, strict=True):
        if own.shape != places[0].shape:
            sizes = (dict(getattr(x, "sizes", {})) or x.shape for x in (shown, given[0]))
            raise ValueError(
                "{} has the scenarios {} but models[0] has {}; they must be the same".format(
                    title, *sizes
                )
            )
    if grid is None:
        return list(fits)
    return [x.picked(Scenarios(grid.shape, grid), own) for x, own in zip(fits, places, strict=True)]


def _with_names(fits: Sequence[Fit]) -> list[Fit]:
    """Name the variables that are only numbered, if another model has their labels as its names.

    A single `PSA` numbers the columns of a DataArray, where `from_draws` names them.
    """
    fits = list(fits)
    for kind in ("strategies", "parameters"):
        names = [getattr(x.variables, kind) for x in fits]
        wanted = next((x for x in names if x != tuple(range(len(x)))), None)
        for i, (fit, own) in enumerate(zip(fits, names, strict=True)):
            labels = fit.variables.labels
            labels = labels[: len(own)] if kind == "strategies" else labels[-len(own) :]
            if own == tuple(range(len(own))) and rule.are_the_same(labels, wanted):
                change: dict[str, Any] = {kind: labels}
                fits[i] = fit._replace(variables=fit.variables._replace(**change))
    return fits


def _require_one_order(first: Fit, fit: Fit, i: int) -> None:
    """Refuse two models whose labels were in different orders.

    Numbered strategies pair by position, which the labels that they came with may belie.
    """
    if rule.disagree(first.variables.labels, fit.variables.labels):
        raise ValueError(
            f"models[0] and models[{i}] were built from labels in different orders, which their "
            "names do not show; give both the same strategies=, or put their inputs in one order"
        )


def pooled(fits: Sequence[Fit]) -> Fit:
    """Combine the models of several imputations by Rubin's rules."""
    if len(fits) < 2:
        raise ValueError(f"pooling needs the models of at least 2 imputations, not {len(fits)}")
    fits = _with_names(fits)
    for i, fit in enumerate(fits):
        _require_one_order(fits[0], fit, i)
        if fit.variables[:3] != fits[0].variables[:3]:
            raise ValueError(
                f"models[{i}] has the {fit.variables}, but models[0] has the {fits[0].variables}; "
                "their strategies and parameters must be the same, and in the same order"
            )
        if fit.origin.draws == 1:
            raise ValueError(f"models[{i}] has 1 draw, and so no covariance to pool; use merge")
    fits = _with_the_same_scenarios(fits)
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
    return fits[0]._replace(mean=mean, cov=cov, origin=Pooled(list(fits), observation))


def merged(fits: Sequence[Fit]) -> Fit:
    """Fit a model to all the draws of its parts."""
    if not fits:
        raise ValueError("there are no models to merge")
    fits = _with_names(fits)
    fits = _with_the_same_scenarios([_in_order_of(fits[0], x, i) for i, x in enumerate(fits)])
    samples = [_sample(fits[0], x, i) for i, x in enumerate(fits)]
    _warn_of_copies(fits)
    runs = [x for x in samples if isinstance(x, Replicates)]
    covs = [x.between for x in runs] or [x.cov for x in fits]
    with np.errstate(over="ignore", invalid="ignore"):
        whole = joined(
            [
                Moments(own.draws, fit.mean, own.residue, cov * (own.draws - 1))
                for fit, own, cov in zip(fits, samples, covs, strict=True)
            ]
        )
    if not np.isfinite(whole.scatter).all():
        raise ValueError("the means of these models are so far apart that their variance overflows")
    sources = map(sampling.together, zip(*(x.sources() for x in samples), strict=True))
    origin = Sample(whole.draws, whole.residue, [*sources])
    if not runs:
        return fits[0]._replace(mean=whole.mean, cov=whole.cov, origin=origin)
    # Each part's noise counts by its draws, whatever its numbers of runs and of patients.
    within = np.sum([x.draws / whole.draws * x.noise for x in runs], axis=0)
    freedom = whole.draws**2 / sum(x.draws**2 / x.freedom for x in runs)  # Satterthwaite's
    origin = Replicates(origin.draws, origin.residue, origin.described, whole.cov, within, freedom)
    return fits[0]._replace(mean=whole.mean, cov=noise.removed(whole.cov, within), origin=origin)


def _sample(first: Fit, fit: Fit, i: int) -> Sample:
    if not isinstance(fit.origin, Sample):
        raise ValueError(
            f"models[{i}] was not fitted to draws, so it has none to merge. To combine the models "
            "of several imputed data sets, use NormalModel.pool"
        )
    if fit.origin.is_denoised != first.origin.is_denoised:
        raise ValueError(
            f"only one of models[0] and models[{i}] came from from_replicates, so the other's "
            "noise is not known; make every part in the same way"
        )
    return fit.origin


def _in_order_of(first: Fit, fit: Fit, i: int) -> Fit:
    """Put the strategies and the parameters of `fit` in the order of the first model's."""
    wanted, own = first.variables, fit.variables
    if own[:3] == wanted[:3]:
        _require_one_order(first, fit, i)
        return fit
    if own.has_costs != wanted.has_costs:
        raise ValueError(f"models[{i}] has the {own}, but models[0] has the {wanted}")
    orders = []
    for kind in ("strategies", "parameters"):
        ours, theirs = getattr(wanted, kind), getattr(own, kind)
        if not rule.are_the_same(ours, theirs):
            raise ValueError(
                f"models[{i}] has the {kind} {theirs}, but models[0] has {ours}; they must have "
                "the same names"
            )
        orders.append(np.arange(len(ours))[rule.align(kind, {"first": ours, "own": theirs})["own"]])
    outcomes = np.add.outer(np.arange(0, own.outcomes, len(own.strategies)), orders[0]).ravel()
    rows, origin = [*outcomes, *(own.outcomes + orders[1])], _sample(first, fit, i)
    described = [x.reordered(orders[1].tolist()) for x in origin.sources()]
    origin = replace(origin, residue=origin.residue[..., rows], described=[*described])
    if isinstance(origin, Replicates):
        between, within = (
            covariances.among(origin.between, rows),
            covariances.among(origin.noise, [*outcomes]),
        )
        origin = replace(origin, between=between, noise=within)
    return Fit(wanted, fit.scenarios, fit.mean[..., rows], covariances.among(fit.cov, rows), origin)


def _warn_of_copies(fits: Sequence[Fit]) -> None:
    """Warn if two parts are copies.

    Workers that share a seed give the same draws, which would count as new evidence.
    """
    seen: dict[bytes, int] = {}
    for i, fit in enumerate(fits):
        # A few draws of a discrete model may well agree by chance.
        if (fit.origin.draws or 0) >= _LEAST_TO_TELL_A_COPY and fit.cov.any():
            key = fit.mean.tobytes() + covariances.variances(fit.cov).tobytes()
            if (earlier := seen.setdefault(key, i)) != i:
                text = (
                    f"models[{earlier}] and models[{i}] have the same moments, as if they had the "
                    "same draws, which then count twice; give each batch its own seed"
                )
                warn_of_all([DrawsWarning(text, "the copied models")], fit.scenarios.shape)
                return
