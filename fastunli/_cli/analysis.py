"""Report on which strategy to choose, for ``fastunli psa`` and ``trial``, and then on research."""

import argparse
import functools
import math
from collections.abc import Callable, Collection, Sequence
from typing import Any

import numpy as np

from .. import plot
from .._models.decision import Decision, estimators_of, state_of
from .._models.psa import PSA
from .._models.sample import normality
from .._models.sample.state import SampleModel
from .._plotting import drawing
from .._plotting.drawing import at
from .._typing import Floats
from . import options, research
from .report import Columns, Section, intervals, is_workbook, money, present

# More WTP values than this would slow the normality check without changing its verdict.
_CHECKED_POINTS = 500
_SHORT_LIST = 10  # of WTP values, at each of which research is valued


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
    population = options.population(arguments)
    normal = not vars(arguments).get("no_normal")
    columns = model.summary(wtp, normal=normal)
    remarks = []
    checks = []
    if isinstance(state := state_of(model), SampleModel) and normal:
        step = 1 if wtp is None else math.ceil(len(wtp) / _CHECKED_POINTS)
        flat, along = state_of(model).read_wtp(None if wtp is None else np.unique(wtp)[::step])
        checks = normality.checks(state, flat, along.shape)
    if population is not None:
        evpi = evpi_in(columns, state.scenarios.size)
        columns["population_evpi"] = population * evpi.ravel()
        remarks = _population_remarks(model, arguments, population, evpi)
    is_rejected = any(x.consistent is False for x in checks)
    plots: dict[str, Callable[..., Any]] = {
        "evpi": functools.partial(drawing.evpi, columns, normal=not is_rejected),
        "ceac": functools.partial(plot.ceac, model, wtp),
        "loss": functools.partial(plot.expected_loss, model, wtp),
    }
    return Section(heading, columns, remarks, plots, normality=checks)


def _population_remarks(
    model: Decision, arguments: argparse.Namespace, population: float, evpi: Floats
) -> list[tuple[int, str]]:
    """State each scenario's EVPI for the population, at --at, at a short list, or at its peak."""
    wtp = arguments.wtp
    if arguments.at is not None:
        wtp = arguments.at
        evpi = np.reshape(model.evpi(wtp), (len(evpi), -1))
    is_curve = arguments.at is None and evpi.shape[1] > _SHORT_LIST
    remarks = []
    for flat_index, values in enumerate(population * evpi):
        points = [values.argmax()] if is_curve else range(len(values))
        amounts = ", and ".join(
            money(values[i]) + at(None if wtp is None else wtp[i]) for i in points
        )
        verb = "peaks at" if is_curve else "is"
        remarks.append((flat_index, f"For {population:,.0f} people the EVPI {verb} {amounts}."))
    return remarks


def _peak(wtp: Floats, summary: Columns) -> Floats:
    """Return, in an array, the WTP at which the EVPI peaks when summed over any scenarios."""
    evpi = evpi_in(summary, len(summary["wtp"]) // len(wtp))
    return wtp[[evpi.sum(axis=0).argmax()]]


def research_wtp(arguments: argparse.Namespace, sections: dict[str, Section]) -> Any:
    """Choose where research is valued: at --at, at a short list of --wtp, or else at the peak."""
    if arguments.at is not None:
        return arguments.at
    if np.size(arguments.wtp) <= _SHORT_LIST:
        return arguments.wtp
    return _peak(arguments.wtp, sections["summary"].columns)


def of_choice(
    model: Decision, arguments: argparse.Namespace, reference: Any, source: str, *, increments: bool
) -> dict[str, Section]:
    """Compute the ICERs and the summary; with `increments`, also the gains over `reference`.

    `source` is the summary's heading, which says what the model was made from.
    """
    wtp = arguments.wtp
    has_costs = state_of(model).variables.has_costs
    sections = {}
    if wtp is not None or not has_costs:
        sections["summary"] = _summary(model, arguments, source)
    if has_costs:
        slopes = arguments.at
        if slopes is None and wtp is not None:
            slopes = _peak(wtp, sections["summary"].columns)
        slope = None if slopes is None else slopes[0]
        sections = {"icers": _icers(model, slope, reference)} | sections
    elif arguments.comparator is not None and not increments:
        raise ValueError(
            "--comparator is for the plane of costs and effects, and these are net benefits"
        )
    if increments and "summary" in sections:
        columns = model.incremental(wtp, reference)
        sections["incremental"] = Section(f"Increments over {reference}", columns, [], {})
    return sections


def wants_increments(arguments: argparse.Namespace) -> bool:
    return bool(arguments.table == "incremental" or is_workbook(arguments.output))


def require_draws(model: Decision, sections: Collection[str]) -> None:
    if isinstance(model, PSA) and model.draws == 1 and list(sections) != ["icers"]:
        raise ValueError(
            "there is one draw, which is a point estimate and shows no uncertainty. A PSA has a "
            "row for each of many draws. For the ICERs alone, give --table icers and no --wtp"
        )


def run(model: Decision, arguments: argparse.Namespace, source: str) -> None:
    reference = reference_among(model.strategies, arguments.comparator)
    sections = of_choice(
        model, arguments, reference, source, increments=wants_increments(arguments)
    )
    sections |= research.sections(model, arguments, research_wtp(arguments, sections))
    require_draws(model, sections)
    present(sections, arguments, len(model.strategies))
