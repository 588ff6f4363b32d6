"""Compute the sections of a report that value research: the EVPPI, the EVSI and a study's size."""

import argparse
import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from .. import designs
from .._models.decision import Decision, state_of
from .._models.psa import PSA
from .._optional import with_progress_bar
from .._plotting import drawing
from .._plotting.drawing import at
from .._research.evsi_methods import PROGRESS
from .._research.increments import draws_needed
from .._research.sample_size import StudySize
from .._typing import Floats
from .options import DESIGN_OPTIONS, population
from .report import Columns, Section, money

_RANKS_PLOTTED = 15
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


def _evppi(model: Decision, wtp: Any, group: list[str], people: float | None) -> Section:
    pars = _parameters(model, group)
    name = " + ".join(pars)
    if group == ["all"] and pars[0] not in model.parameters:
        pars = list(model.parameters)
    columns = model.rank_parameters(wtp, groups={name: pars} if pars else None)
    plots = {}
    if not pars or np.size(wtp) > 1:
        plots["evppi"] = functools.partial(drawing.ranking, columns, _RANKS_PLOTTED)
    if people is not None:
        columns["population_evppi"] = people * columns["evppi"]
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
    """Value the sizes given, or else those of a search; and weigh them against any costs."""
    n = arguments.evsi
    question, name = _study(model, arguments)
    people = functools.partial(population, arguments)
    costs: dict[str, Any] = {
        x: getattr(arguments, x) or 0 for x in ("fixed_cost", "cost_per_observation")
    }
    columns = {}
    remarks = []
    plots: dict[str, Callable[..., Any]] = {}
    is_shown: Any = True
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
            is_shown = _telling_sizes(study) & ((people(n) > 0) | (n == 0))
            columns = {"evsi": study.evsi / np.maximum(people(n), 1e-300)}
        columns |= {"population_evsi": study.evsi, "cost": study.cost, "enbs": study.enbs}
        plots["enbs"] = functools.partial(drawing.enbs, study.table())
    elif arguments.population is not None:
        columns["population_evsi"] = people(n) * columns["evsi"]
    printed = _long_table(model, wtp, n, columns, is_shown)
    saved = printed | {"design": [name] * len(printed["n"])}
    return Section(f"EVSI of {name}", saved, remarks, plots, [printed], wtp)


def _long_table(model: Decision, wtp: Any, n: Floats, values: Columns, is_shown: Any) -> Columns:
    """Flatten `values` of shape (scenarios, WTP, n) into the rows that `is_shown` flags."""
    shape = values["evsi"].shape
    rows = np.flatnonzero(np.broadcast_to(is_shown, shape))
    labels = {"wtp": np.nan if wtp is None else wtp[:, None], "n": n}
    columns = {k: np.broadcast_to(x, shape).ravel()[rows] for k, x in (labels | values).items()}
    return state_of(model).scenarios.table(columns, rows // (np.size(wtp) * len(n)))


def _telling_sizes(study: StudySize) -> Any:
    """Flag the sizes of a search that a table shows, in the shape of `study.enbs`."""
    notable = np.stack([study.best_n, *study.near_best()])
    is_notable = (study.n == notable[..., None]).any(axis=0)
    spread = np.linspace(0, len(study.n) - 1, _SIZES_SHOWN).round()
    return is_notable | np.isin(np.arange(len(study.n)), spread)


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


def sections(model: Decision, arguments: argparse.Namespace, wtp: Any) -> dict[str, Section]:
    """Value, at each `wtp`, the parameters and the study that the options ask about."""
    fits = arguments.evppi is not None or arguments.design or isinstance(arguments.n0, dict)
    explained = _explained(model, wtp) if fits else []
    found = {}
    if arguments.evppi is not None:
        found["evppi"] = _evppi(model, wtp, arguments.evppi, population(arguments))
    if arguments.evsi is not None:
        token = PROGRESS.set(functools.partial(with_progress_bar, title="EVSI", unit="size"))
        try:
            found["evsi"] = _evsi(model, wtp, arguments)
        finally:
            PROGRESS.reset(token)
    if found:
        next(iter(found.values())).remarks.extend(explained)
    return found
