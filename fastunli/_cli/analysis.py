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
from .._research.sample_size import StudySize, discounted_population
from .._typing import Floats
from .options import DESIGN_OPTIONS
from .report import Columns, Section, intervals, is_workbook, money, present

# More WTP values than this would slow the normality check without changing its verdict.
_CHECKED_POINTS = 500
_RANKS_PLOTTED = 15
_SHORT_LIST = 10  # of WTP values, at each of which research is valued
_SIZES_SHOWN = 16  # of a search, besides the best and the two ends of those nearly best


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
    """State each scenario's EVPI for the population: at the WTP values of --at, or at its peak."""
    wtp = arguments.wtp
    if arguments.at is not None:
        wtp = arguments.at
        evpi = np.reshape(model.evpi(wtp), (len(evpi), -1))
    is_curve = arguments.at is None and evpi.shape[1] > 1
    remarks = []
    for flat_index, values in enumerate(population * evpi):
        points = [values.argmax()] if is_curve else range(len(values))
        amounts = ", and ".join(
            money(values[i]) + at(None if wtp is None else wtp[i]) for i in points
        )
        verb = "peaks at" if is_curve else "is"
        remarks.append((flat_index, f"For {population:,.0f} people the EVPI {verb} {amounts}."))
    return remarks


def _evppi(model: Decision, wtp: Any, group: list[str], population: float | None) -> Section:
    pars = _parameters(model, group)
    name = " + ".join(pars)
    if group == ["all"] and pars[0] not in model.parameters:
        pars = list(model.parameters)
    columns = model.rank_parameters(wtp, groups={name: pars} if pars else None)
    plots = {}
    if not pars or np.size(wtp) > 1:
        plots["evppi"] = functools.partial(drawing.ranking, columns, _RANKS_PLOTTED)
    if population is not None:
        columns["population_evppi"] = population * columns["evppi"]
    return Section("EVPPI", columns, [], plots, wtp=wtp)


def _explained(model: Decision, wtp: Any) -> list[tuple[int, str]]:
    """State the share of variance that the parameters explain, at the WTP where it is least."""
    count = len(model.parameters)
    if not isinstance(model, PSA) or not count or model.draws < draws_needed(count):
        return []
    they = f"All {count} parameters together explain" if count > 1 else "The parameter explains"
    remarks = []
    for flat_index, shares in enumerate(np.reshape(model.share_explained(wtp), (-1, np.size(wtp)))):
        where = at(None if wtp is None else wtp[shares.argmin()])
        text = f"{they} {shares.min():.1%} of the variance in incremental net benefit{where}."
        remarks.append((flat_index, text))
    return remarks


def _designs(model: Decision, arguments: argparse.Namespace) -> list[Any]:
    """Make one design of each kind. --sizes has an entry for each arm, in the order written."""
    kinds = np.array([kind for kind, pars in arguments.design for _ in pars])
    pars = _parameters(model, [x for _, pars in arguments.design for x in pars])
    sizes = arguments.sizes or [1]
    if len(sizes) not in (1, len(pars)):
        raise ValueError(f"--sizes has {len(sizes)} entries, for {len(pars)} parameters")
    made = []
    for kind in dict.fromkeys(kinds):
        arms = np.flatnonzero(kinds == kind)
        given = {x: getattr(arguments, x) for x in DESIGN_OPTIONS if DESIGN_OPTIONS[x] == kind}
        options = {name: value for name, value in given.items() if value is not None}
        options["sizes"] = np.broadcast_to(sizes, len(pars))[arms]
        made.append(getattr(designs, kind)(*(pars[i] for i in arms), **options))
    return made


def _study(model: Decision, arguments: argparse.Namespace) -> tuple[dict[str, Any], str]:
    """Return the arguments that describe the study to `evsi`, and a name for the study."""
    n0 = arguments.n0
    if arguments.design:
        name = " + ".join(f"{kind}:{','.join(pars)}" for kind, pars in arguments.design)
        return {"design": _designs(model, arguments)}, name
    if isinstance(n0, dict):
        name = "n0:" + ",".join(f"{name}={size:g}" for name, size in n0.items())
        return {"n0": dict(zip(_parameters(model, list(n0)), n0.values(), strict=True))}, name
    return {"n0": n0}, "another trial" if n0 is None else f"n0:{n0:g}"


def _evsi(model: Decision, wtp: Any, arguments: argparse.Namespace) -> Section:
    n = arguments.evsi
    question, name = _study(model, arguments)
    people = functools.partial(_population, arguments)
    costs: dict[str, Any] = {
        x: getattr(arguments, x) or 0 for x in ("fixed_cost", "cost_per_observation")
    }
    columns = {}
    remarks = []
    plots: dict[str, Callable[..., Any]] = {}
    shown: Any = True
    if n.size:
        with_se = "design" in question
        found = model.evsi(wtp, np.append(n, np.inf), **question, return_se=with_se)
        values = found[0] if with_se else found
        columns = {"evsi": values[..., :-1]} | ({"se": found[1][..., :-1]} if with_se else {})
        plots["evsi"] = functools.partial(drawing.evsi, n, values, wtp)
    if any(costs.values()) or arguments.recruitment:
        study = model.study_size(wtp, n if n.size else None, **question, population=people, **costs)
        remarks = _best_sizes(study, wtp, "None of these sizes" if n.size else "No size")
        if not n.size:
            n = study.n
            # Where nobody is left to gain, the search says nothing of one person's EVSI.
            shown = _telling_sizes(study) & ((people(n) > 0) | (n == 0))
            columns = {"evsi": study.evsi / np.maximum(people(n), 1e-300)}
        columns |= {"population_evsi": study.evsi, "cost": study.cost, "enbs": study.enbs}
        plots["enbs"] = functools.partial(drawing.enbs, study.table())
    elif arguments.population is not None:
        columns["population_evsi"] = people(n) * columns["evsi"]
    shape = columns["evsi"].shape
    rows = np.flatnonzero(np.broadcast_to(shown, shape))
    labels = {"wtp": np.nan if wtp is None else wtp[:, None], "n": n}
    columns = {k: np.broadcast_to(x, shape).ravel()[rows] for k, x in (labels | columns).items()}
    scenarios = state_of(model).scenarios
    printed = scenarios.table(columns, rows // (np.size(wtp) * len(n)))
    columns = printed | {"design": [name] * len(rows)}
    return Section(f"EVSI of {name}", columns, remarks, plots, [printed], wtp)


def _telling_sizes(study: StudySize) -> Any:
    """Flag the sizes of a search that a table shows, in the shape of `study.enbs`."""
    best = np.asarray(study.best_n)[..., None]
    low, high = (np.asarray(x)[..., None] for x in study.near_best())
    spread = np.linspace(0, len(study.n) - 1, _SIZES_SHOWN).round()
    return np.isin(np.arange(len(study.n)), spread) | (study.n == np.stack([best, low, high])).any(
        0
    )


def _best_sizes(study: StudySize, wtp: Any, none: str) -> list[tuple[int, str]]:
    """State each best size. `none` is the subject of the sentence that says that no size pays."""
    remarks = []
    results = map(np.ravel, (study.best_n, study.best_enbs, *study.near_best()))
    for i, (size, gain, low, high) in enumerate(zip(*results, strict=True)):
        flat_index, point = divmod(i, np.size(wtp))
        text = f"no study. {none} repays its cost."
        if size:
            text = f"n = {size:,.12g}, with a net benefit of {money(gain)}."
        if low < high:
            text += f" Sizes from {low:,.12g} to {high:,.12g} are within 5% of that."
        where = at(wtp[point]) if np.size(wtp) > 1 else ""
        remarks.append((flat_index, f"Best size{where}: {text}"))
    return remarks


def _population(arguments: argparse.Namespace, n: Any = None) -> Any:
    """Count the people affected; or those who come after a study of size `n` has reported."""
    if arguments.years is None:
        return arguments.population
    after = 0 if n is None else (arguments.follow_up or 0) + n / (arguments.recruitment or math.inf)
    return discounted_population(
        arguments.population, arguments.years, arguments.discount or 0, after=after
    )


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
    """Compute the tables on which strategy to choose, with or without that of the `increments`.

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


def of_research(model: Decision, arguments: argparse.Namespace, wtp: Any) -> dict[str, Section]:
    fits = arguments.evppi is not None or arguments.design or isinstance(arguments.n0, dict)
    explained = _explained(model, wtp) if fits else []
    sections = {}
    if arguments.evppi is not None:
        sections["evppi"] = _evppi(model, wtp, arguments.evppi, _population(arguments))
    if arguments.evsi is not None:
        token = PROGRESS.set(functools.partial(with_progress_bar, title="EVSI", unit="size"))
        try:
            sections["evsi"] = _evsi(model, wtp, arguments)
        finally:
            PROGRESS.reset(token)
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
    sections = of_choice(
        model, arguments, reference, source, increments=wants_increments(arguments)
    )
    sections |= of_research(model, arguments, research_wtp(arguments, sections))
    require_draws(model, sections)
    present(sections, arguments, len(model.strategies))
