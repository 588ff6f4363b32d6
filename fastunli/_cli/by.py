"""Analyse a stacked file for ``fastunli psa --by``: sweep by sweep, into one report."""

from __future__ import annotations

import argparse
import functools
import math
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from .._models import comparisons
from .._models.decision import estimators_of, state_of
from .._models.psa import PSA
from .._models.sample import normality
from .._optional import require
from .._plotting import sweeps
from .._psa_files.layout import Layout, Others
from .._sweeps import loops
from .._sweeps.scenarios import Places, Scenarios, taken
from .._typing import Floats
from . import analysis, report, research
from .report import Columns, Section
from .streams import in_options

if TYPE_CHECKING:  # these need the cli extra
    from .._psa_files.scenarios import Stack

Parts = list[tuple[list[int], Any]]  # flat indices of scenarios, and their sweep


def _under_labels(labels: Columns, flat_indices: Places, table: Columns) -> Columns:
    if shared := labels.keys() & table.keys():
        name = shared.pop()
        raise ValueError(
            f"the results have a column {name!r} of their own; give --by that column's letter, "
            "or rename it"
        )
    return {name: taken(x, flat_indices) for name, x in labels.items()} | table


def _joined(stack: Stack, parts: Sequence[list[int]], tables: Sequence[Columns]) -> Columns:
    """Join the tables of `parts` in the file's order, with NaN for a strategy that a part lacks."""
    flat_indices = np.concatenate(
        [np.take(x, y["scenario"]) for x, y in zip(parts, tables, strict=True)]
    )
    order = np.argsort(flat_indices, kind="stable")
    joined = Columns()
    for name in dict.fromkeys(name for table in tables for name in table if name != "scenario"):
        pieces = [x.get(name, np.full(len(x["scenario"]), math.nan)) for x in tables]
        whole = (
            [x for y in pieces for x in y]
            if isinstance(pieces[0], list)
            else np.concatenate(pieces)
        )
        joined[name] = taken(whole, order)
    return _under_labels(stack.scenarios.columns(), flat_indices[order], joined)


def _section(stack: Stack, parts: Sequence[list[int]], each: Sequence[Section]) -> Section:
    tables = [x.columns for x in each]
    pairs = list(zip(parts, each, strict=True))
    printed = [
        _joined(stack, parts, x) for x in zip(*(section.printed for section in each), strict=True)
    ]
    remarks = stack.scenarios.gathered(
        sorted((x[i], text) for x, y in pairs for i, text in y.remarks)
    )
    if checks := {x[i]: check for x, y in pairs for i, check in enumerate(y.normality)}:
        remarks.insert(
            0,
            in_options(
                normality.worst_message([checks[i] for i in sorted(checks)], stack.scenarios)
            ),
        )
    columns = _joined(stack, parts, tables)
    return Section(each[0].heading, columns, [(0, x) for x in remarks], {}, printed, each[0].wtp)


def _expected(stack: Stack, parts: Parts, wtp: Any) -> Floats:
    """Gather expected net benefits, of shape (scenarios, WTP, K). A missing strategy has -inf."""
    expected = np.full((stack.scenarios.size, np.size(wtp), len(stack.strategies)), -np.inf)
    for flat_indices, part in parts:
        columns = [stack.strategies.index(str(x)) for x in part.strategies]
        state = state_of(part)
        flat = state.read_wtp(wtp)[0]
        expected[np.ix_(flat_indices, range(len(flat)), columns)] = comparisons.without_rounding(
            state.expected(flat), state.means, flat
        )
    return expected


def _thresholds(stack: Stack, parts: Parts, wtp: Any) -> Section:
    """Find thresholds along the last column of numbers, for each combination of the others."""
    if not stack.scenarios.scales:
        raise ValueError("--table thresholds needs a --by column of numbers, such as prices")
    labels = stack.scenarios.columns()
    *_, column = stack.scenarios.scales
    values = np.array(stack.scenarios.coordinates()[column])
    expected = _expected(stack, parts, wtp)
    owners = {
        flat_index: (part, i)
        for flat_indices, part in parts
        for i, flat_index in enumerate(flat_indices)
    }
    lines: dict[Any, list[int]] = {}
    for flat_index, conditions in enumerate(stack.scenarios.conditions):
        lines.setdefault(tuple(x for x in conditions if x[0] != column), []).append(flat_index)

    def along(line: list[int]) -> Columns:
        def variance(crossing: Any, flat_indices: Places, _: Floats, wtp: float) -> float:
            pair = (owners[line[i]] for i in flat_indices[crossing.left :][:2])
            low, high = (state_of(part[i]) for part, i in pair)
            return float(estimators_of(low).variance_toward(low, high, crossing, wtp))

        first = owners[line[0]][0]
        for flat_index in line:
            if owners[flat_index][0].strategies != first.strategies:
                both = " and ".join(map(stack.scenarios.name, (line[0], flat_index)))
                raise ValueError(
                    f"thresholds need the same strategies throughout, but {both} differ"
                )
        means = expected[line][..., np.isfinite(expected[line[0], 0])]
        row = Scenarios((len(line),))
        flat = state_of(first).read_wtp(wtp)[0]
        _, table = comparisons.threshold_table(
            row, 0, values[line].astype(float), flat, means, first.strategies, variance
        )
        table["wtp"] *= math.nan if wtp is None else 1
        return table | {"flat_index": np.full(len(table["wtp"]), line[0])}

    tables = list(map(along, lines.values()))
    table = {name: np.concatenate([x[name] for x in tables]) for name in tables[0]}
    table |= {name: table[name].tolist() for name in ("before", "after")}
    del labels[column]
    columns = _under_labels(labels, table.pop("flat_index"), table)
    remarks = [] if table["before"] else [(0, "The best strategy does not change in this range.")]
    return Section(f"Thresholds of {column}", columns, remarks, {})


def _plots(stack: Stack, parts: Parts, wtp: Any, summary: Columns) -> dict[str, Callable[..., Any]]:
    """Prepare maps of the EVPI and of the best strategy, each a function of matplotlib's axes.

    Two --by columns at one WTP give the two sides. Otherwise the scenarios are set against the WTP.
    """
    wtp, order = (None, [0]) if wtp is None else np.unique(wtp, return_index=True)
    expected = _expected(stack, parts, wtp)
    evpi = analysis.evpi_in(summary, stack.scenarios.size)[:, order]
    coords, flat_indices = stack.grid()
    if len(coords) == 2 and len(order) == 1 and (flat_indices >= 0).all():
        axes = list(coords.items())
        expected = expected[flat_indices, 0]
        evpi = evpi[flat_indices, 0]
    elif len(coords) == 1:
        axes = list(coords.items())
    else:
        names = [", ".join(x for _, x in conditions) for conditions in stack.scenarios.conditions]
        axes = [(", ".join(coords), names)]
    sweep = sweeps.Sweep.of(axes, wtp, stack.strategies, expected)
    return {
        "evpi": functools.partial(sweeps.evpi, sweep, evpi),
        "best": functools.partial(sweeps.best, sweep),
    }


def _reference(stack: Stack, arguments: argparse.Namespace) -> Any:
    """Choose one comparator for all the scenarios: by default, the first that they all have."""
    common = [x for x in stack.strategies if all(x in scenario.names for scenario in stack.each)]
    default = common[0] if common else None
    reference = analysis.reference_among(stack.strategies, arguments.comparator or default)
    if arguments.table == "incremental" and reference not in common:
        lacking = [i for i, scenario in enumerate(stack.each) if reference not in scenario.names]
        raise ValueError(
            f"the comparator {reference!r} is not in {stack.scenarios.listed(lacking)}"
        )
    return reference


def run(
    layout: Layout, arguments: argparse.Namespace, others: Others, check: Callable[[PSA], None]
) -> None:
    """Analyse all the scenarios, and present the joined results.

    `others` are the options that are not about the layout. `check` validates the options against
    each part.
    """
    require("cli", "Reading files")
    from .._psa_files.scenarios import read_stack

    stack = read_stack(layout, arguments.by, others)
    arguments.comparator = stack.layout.comparator
    parts = stack.parts()
    reference = _reference(stack, arguments)
    for _, part in parts:
        check(part)
    if arguments.plot and arguments.wtp is None and state_of(parts[0][1]).variables.has_costs:
        raise ValueError("with --by, --plot draws the EVPI and the best strategy, and needs --wtp")
    draws = [x.draws for _, x in parts]
    counts = " to ".join(f"{x:,}" for x in sorted({min(draws), max(draws)}))
    source = f"{len(stack.each):,} scenarios of {counts} draws"
    in_batches = functools.partial(loops.in_batches, stack.scenarios)

    def joined(compute: Callable[[PSA], dict[str, Section]], title: str) -> dict[str, Section]:
        results = in_batches(parts, lambda _, x: compute(x), title)
        flat_indices = [x for x, _ in parts]
        return {
            name: _section(stack, flat_indices, [x[name] for x in results]) for name in results[0]
        }

    is_shared = all(reference in x.names for x in stack.each)
    increments = is_shared and analysis.wants_increments(arguments)
    sections = joined(
        lambda x: analysis.of_choice(x, arguments, reference, source, increments=increments),
        "Scenarios",
    )
    if arguments.table == "thresholds":
        sections["thresholds"] = _thresholds(stack, parts, arguments.wtp)
    if arguments.evppi is not None or arguments.evsi is not None:
        wtp = analysis.research_wtp(arguments, sections)
        sections |= joined(lambda x: research.sections(x, arguments, wtp), "Research")
    in_batches(parts, lambda _, x: analysis.require_draws(x, sections), "Scenarios")
    if arguments.plot:
        plots = _plots(stack, parts, arguments.wtp, sections["summary"].columns)
        sections["summary"] = sections["summary"]._replace(plots=plots)
    report.present(sections, arguments, strategies=len(stack.strategies))
