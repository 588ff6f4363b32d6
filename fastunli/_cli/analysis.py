"""Compute what ``fastunli psa`` or ``trial`` was asked for, as the sections of a report."""

import argparse
import functools
import math
from collections.abc import Callable, Collection, Sequence
from typing import Any

import numpy as np

from .. import designs, plot
from .._models.decision import Decision, estimators_of, state_of
from .._models.psa import PSA
from .._models.sample import normality
from .._models.sample.state import SampleModel
from .._optional import with_progress_bar
from .._plotting import drawing
from .._plotting.drawing import at
from .._research.evsi_methods import PROGRESS
from .._research.increments import draws_needed
from .._research.sample_size import StudySize, discounted_population, edge_caveats, study_cost
from .output import Section, present
from .report import Columns, intervals, money

# More WTP values than this would slow the normality check without changing its verdict.
_CHECKED_POINTS = 500
_RANKS_PLOTTED = 15


def _parameters(model: Decision, names: list[str]) -> list[Any]:
    """Return the named parameters, as the file spells them."""
    if not model.parameters:
        raise ValueError(
            "EVPPI and EVSI of parameters need parameter columns, and none were read. Name them "
            "with --param-columns, or give their file with --params"
        )
    spelling = {str(name).casefold(): name for name in model.parameters}
    return [x if x in model.parameters else spelling.get(x.casefold(), x) for x in names]


def reference_among(strategies: Sequence[Any], comparator: str | None) -> Any:
    spelling = {str(name).casefold(): name for name in strategies[::-1]}
    reference = strategies[0] if comparator is None else spelling.get(comparator.casefold())
    if reference is None:
        listed = ", ".join(map(str, strategies))
        raise ValueError(
            f"there is no strategy {comparator!r} to compare with; choose from {listed}. "
            "fastunli psa takes other names for them, with --strategies"
        )
    return reference


def _icers(model: Decision, wtp: Any, reference: Any) -> Section:
    state = state_of(model)
    columns = model.icers()
    count = len(model.strategies)
    order = np.reshape([model.strategies.index(x) for x in columns["strategy"]], (-1, count))
    means = {"strategy": columns["strategy"]}
    for name, limits in zip(
        ("cost", "effect"), state.split(estimators_of(state).intervals(state)), strict=True
    ):
        limits = np.take_along_axis(limits.reshape(2, *order.shape), order[None], -1)
        means[name] = columns[name]
        means[f"{name}_interval"] = intervals(columns[name], limits.reshape(2, -1).T)
    increments = {name: x for name, x in columns.items() if name not in ("cost", "effect")}
    plots = {"plane": functools.partial(plot.plane, model, wtp, reference=reference)}
    heading = "Mean costs and effects; then increments over the last efficient strategy"
    return Section(
        heading, columns, [], plots, [state_of(model).scenarios.table(means), increments]
    )


def evpi_in(summary: Columns, scenarios: int) -> Any:
    values = summary["evpi_sample" if "evpi_sample" in summary else "evpi_normal"]
    return values.reshape(scenarios, -1)


def _summary(model: Decision, arguments: argparse.Namespace, heading: str) -> Section:
    wtp = arguments.wtp
    population = _population(arguments)
    normal = not vars(arguments).get("no_normal")
    columns = model.summary(wtp, normal=normal)
    remarks = []
    checks = []
    if isinstance(state := state_of(model), SampleModel) and normal:
        step = 1 if wtp is None else math.ceil(len(wtp) / _CHECKED_POINTS)
        flat, along = state_of(model).read_wtp(None if wtp is None else np.unique(wtp)[::step])
        checks = normality.checks(state, flat, along.shape)
    if population is not None:
        for flat_index, values in enumerate(evpi_in(columns, state_of(model).scenarios.size)):
            total = population * values.max()
            peak = at(None if wtp is None else wtp[values.argmax()])
            verb = "peaks at" if len(values) > 1 else "is"
            text = f"For {population:,.0f} people the EVPI {verb} {money(total, total)}{peak}."
            remarks.append((flat_index, text))
    plots: dict[str, Callable[..., Any]] = {
        "evpi": functools.partial(drawing.evpi, columns),
        "ceac": functools.partial(plot.ceac, model, wtp),
        "loss": functools.partial(plot.expected_loss, model, wtp),
    }
    return Section(heading, columns, remarks, plots, normality=checks)


def _evppi(
    model: Decision, wtp: float | None, group: list[str], population: float | None
) -> Section:
    pars = _parameters(model, group)
    is_all = group == ["all"]
    if is_all and pars[0] not in model.parameters:
        pars = list(model.parameters)
    plots: dict[str, Callable[..., Any]] = {}
    if pars:
        value, se = map(np.ravel, model.evppi(pars, wtp, return_se=True))
        columns: dict[str, Any] = {
            "parameter": ["all" if is_all else " + ".join(pars)] * len(value),
            "evppi": value,
            "se": se,
        }
        columns = state_of(model).scenarios.table(columns)
    else:
        columns = model.rank_parameters(wtp)
        plots["evppi"] = functools.partial(drawing.ranking, columns, wtp, _RANKS_PLOTTED)
    if population is not None:
        columns["population_evppi"] = population * columns["evppi"]
    return Section("EVPPI", columns, [], plots, wtp=wtp)


def _explained(model: Decision, wtp: float | None) -> list[tuple[int, str]]:
    count = len(model.parameters)
    if not isinstance(model, PSA) or not count or model.draws < draws_needed(count):
        return []
    they = f"All {count} parameters together explain" if count > 1 else "The parameter explains"
    return [
        (flat_index, f"{they} {share:.1%} of the variance in incremental net benefit{at(wtp)}.")
        for flat_index, share in enumerate(np.ravel(model.share_explained(wtp)))
    ]


def _design(model: Decision, arguments: argparse.Namespace) -> Any:
    kind, pars = arguments.design
    given = {name: getattr(arguments, name) for name in ("sd", "log", "exposure", "sizes")}
    options = {name: value for name, value in given.items() if value is not None}
    return getattr(designs, kind)(*_parameters(model, pars), **options)


def _evsi(
    model: Decision, wtp: float | None, arguments: argparse.Namespace, population: float | None
) -> Section:
    n, n0 = arguments.evsi, arguments.n0
    if isinstance(n0, dict):
        n0 = dict(zip(_parameters(model, list(n0)), n0.values(), strict=True))
    design = None if arguments.design is None else _design(model, arguments)
    token = PROGRESS.set(functools.partial(with_progress_bar, title="EVSI", unit="size"))
    try:
        found = model.evsi(wtp, np.append(n, np.inf), n0, design=design, return_se=bool(design))
    finally:
        PROGRESS.reset(token)
    values, se = found if design else (found, None)
    columns = {"n": n, "evsi": values[..., :-1]}
    remarks = []
    if se is not None:
        columns["se"] = se[..., :-1]
    plots: dict[str, Callable[..., Any]] = {"evsi": functools.partial(drawing.evsi, n, values, wtp)}
    costs = arguments.fixed_cost or 0, arguments.cost_per_observation or 0
    if population is not None:
        columns["population_evsi"] = population * values[..., :-1]
    if population is not None and any(costs):
        cost = study_cost(n, *costs)
        columns |= {"cost": cost, "enbs": columns["population_evsi"] - cost}
        for flat_index, worth in enumerate(population * np.atleast_2d(values)):
            study = StudySize(n, cost, worth[:-1], np.array(wtp, float))
            remarks.append((flat_index, _best_size(study, worth[-1])))
        plots["enbs"] = functools.partial(plot.enbs, study)
    columns = {k: np.broadcast_to(x, (*model.shape, len(n))).ravel() for k, x in columns.items()}
    return Section("EVSI", state_of(model).scenarios.table(columns), remarks, plots, wtp=wtp)


def _best_size(study: StudySize, ceiling: float) -> str:
    text = "Best size: no study. None of these sizes repays its cost."
    if study.best_n:
        worth = money(gain := float(study.best_enbs), gain)
        text = f"Best size: n = {study.best_n:,.12g}, with a net benefit of {worth}."
    return text + "".join(f" But {x}." for x, _ in list(edge_caveats(study, ceiling))[:1])


def _population(arguments: argparse.Namespace) -> Any:
    if arguments.years is None:
        return arguments.population
    return discounted_population(arguments.population, arguments.years, arguments.discount or 0)


def of_choice(
    model: Decision, arguments: argparse.Namespace, reference: Any, source: str
) -> tuple[dict[str, Section], list[Any]]:
    """Compute the tables on which strategy to choose, and each scenario's WTP for research.

    `source` is the summary's heading, which says what the model was made from.
    """
    wtp = arguments.wtp
    sections = {}
    focus = [arguments.at] * state_of(model).scenarios.size
    if wtp is not None or not state_of(model).variables.has_costs:
        sections["summary"] = _summary(model, arguments, source)
    if arguments.at is None and wtp is not None:
        focus = wtp[
            evpi_in(sections["summary"].columns, state_of(model).scenarios.size).argmax(axis=1)
        ].tolist()
    if state_of(model).variables.has_costs:
        sections = {"icers": _icers(model, focus[0], reference)} | sections
    elif arguments.comparator is not None and arguments.table != "incremental":
        raise ValueError(
            "--comparator is for the plane of costs and effects, and these are net benefits"
        )
    if arguments.table == "incremental":
        columns = model.incremental(wtp, reference)
        sections["incremental"] = Section(f"Increments over {reference}", columns, [], {})
    return sections, focus


def of_research(
    model: Decision, arguments: argparse.Namespace, wtp: float | None
) -> dict[str, Section]:
    fits = arguments.evppi is not None or arguments.design or isinstance(arguments.n0, dict)
    explained = _explained(model, wtp) if fits else []
    sections = {}
    if arguments.evppi is not None:
        sections["evppi"] = _evppi(model, wtp, arguments.evppi, _population(arguments))
    if arguments.evsi is not None:
        sections["evsi"] = _evsi(model, wtp, arguments, _population(arguments))
    if sections:
        next(iter(sections.values())).remarks.extend(explained)
    return sections


def require_draws(model: Decision, sections: Collection[str]) -> None:
    if isinstance(model, PSA) and model.draws == 1 and list(sections) != ["icers"]:
        raise ValueError(
            "there is one draw, which is a point estimate and shows no uncertainty. A PSA has a "
            "row for each of many draws. For the ICERs alone, give --table icers and no --wtp"
        )


def run(model: Decision, arguments: argparse.Namespace, source: str) -> None:
    reference = reference_among(model.strategies, arguments.comparator)
    sections, (focus,) = of_choice(model, arguments, reference, source)
    sections |= of_research(model, arguments, focus)
    require_draws(model, sections)
    present(sections, arguments, len(model.strategies))
