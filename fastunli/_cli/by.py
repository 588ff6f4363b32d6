"""Analyse each scenario of a stacked file for ``fastunli psa --by``, and join their tables."""

import argparse
import contextlib
import functools
import logging
import math
import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._decisions.draws import normality
from .._decisions.psa import PSA
from .._decisions.scenarios import Along, Scenarios, grouped
from .._extras import require
from .._files.api import read
from .._files.layout import Conditions, Layout, command
from .._plotting import sweeps
from . import analysis
from .analysis import Section
from .report import Columns

_log = logging.getLogger("fastunli")
_MOST_NAMED = 6


@dataclass(frozen=True, eq=False)
class _Stacked(Scenarios):
    """These are scenarios that are named by the values in their rows."""

    conditions: Sequence[Conditions] = ()

    def label(self, place: int) -> str:
        return ", ".join(value for _, value in self.conditions[place])

    def name(self, place: int) -> str:
        return ", ".join(map("=".join, self.conditions[place]))

    def columns(self) -> dict[str, list[Any]]:
        each = zip(*self.conditions, strict=True)
        return {pairs[0][0]: _typed([value for _, value in pairs]) for pairs in each}

    def gathered(self, texts: Iterable[Iterable[str]]) -> list[str]:
        """Give each text once, after the scenarios that it is about, unless it is about all."""
        said = ((place, text) for place, own in enumerate(texts) for text in own)
        return [
            ("" if len(own) == self.size else f"For {self._listed(list(own))}: ") + own[min(own)]
            for own in grouped(said, str)
        ]

    def _listed(self, places: list[int]) -> str:
        more = len(places) - _MOST_NAMED
        return "; ".join(map(self.name, places[:_MOST_NAMED])) + f" and {more:,} more" * (more > 0)


def _typed(labels: list[str]) -> list[Any]:
    """Turn labels such as prices back into numbers. A code such as 007 stays as it is."""
    if not any(re.match(r"0\d|.*_", x) for x in labels):
        for kind in (int, float):
            with contextlib.suppress(ValueError):
                if all(abs(kind(x)) < 1e15 for x in labels):
                    return list(map(kind, labels))
    return labels


def _joined(scenarios: _Stacked, tables: Sequence[Columns]) -> Columns:
    """Stack tables under the scenarios' columns. A strategy that one lacks has NaN there."""
    rows = [len(next(iter(table.values()))) for table in tables]
    joined: Columns = {
        name: [x for x, count in zip(values, rows, strict=True) for _ in range(count)]
        for name, values in scenarios.columns().items()
    }
    for name in dict.fromkeys(name for table in tables for name in table):
        if name in joined:
            raise ValueError(
                f"the results have a column {name!r} of their own; give --by that column's "
                "letter, or rename it"
            )
        parts = [
            x.get(name, np.full(count, math.nan)) for x, count in zip(tables, rows, strict=True)
        ]
        is_text = isinstance(parts[0], list)
        joined[name] = [x for part in parts for x in part] if is_text else np.concatenate(parts)
    return joined


def _section(scenarios: _Stacked, each: Sequence[Section], heading: str) -> Section:
    tables = [x.columns for x in each]
    if each[0].wtp is not None:  # each scenario's may be its own, where its EVPI peaks
        tables = [
            {"wtp": np.full(len(next(iter(x.columns.values()))), x.wtp)} | x.columns for x in each
        ]
    printed = [_joined(scenarios, x) for x in zip(*(own.printed for own in each), strict=True)]
    remarks = scenarios.gathered(x.remarks for x in each)
    checks = [x.normality for x in each if x.normality]
    check = (
        normality.of_sweep(checks, scenarios, Along("wtp", checks[0].gap.shape)) if checks else None
    )
    return Section(heading, _joined(scenarios, tables), remarks, {}, printed, normality=check)


def _plots(scenarios: _Stacked, summaries: Sequence[Columns]) -> dict[str, Callable[..., Any]]:
    columns = scenarios.columns()
    labels = (
        next(iter(columns.values()))
        if len(columns) == 1
        else list(map(scenarios.label, range(scenarios.size)))
    )
    wtp, order = np.unique(summaries[0]["wtp"], return_index=True)
    names = list(dict.fromkeys(k[2:] for x in summaries for k in x if k.startswith("p_")))
    best = np.array([[names.index(x["best"][i]) for i in order] for x in summaries])
    sweep = sweeps.Sweep(", ".join(columns), labels, wtp, names, best)
    values = np.array([x["evpi_sample"][order] for x in summaries])
    return {
        "evpi": functools.partial(sweeps.evpi, sweep, values),
        "best": functools.partial(sweeps.best, sweep),
    }


def run(
    layout: Layout, arguments: argparse.Namespace, others: list[str], check: Callable[[PSA], None]
) -> None:
    """Analyse each scenario, and present the joined results.

    `others` are the options that say what to do, and `check` tries them on a scenario.
    """
    require("cli", "Reading files")
    from .._files import stacked
    from .._files.opening import Opener

    opener, detect = Opener(), not arguments.no_detect
    found = stacked.scenarios(layout, arguments.by, opener, detect=detect)
    scenarios, notes, layouts, draws = _Stacked((len(found),), None, found), [], [], []

    def analyse(place: int) -> dict[str, Section]:
        own = read(stacked.narrowed(layout, found[place]), opener, detect=detect, others=others)
        psa = own.psa()
        check(psa)
        notes.append(own.notes)
        draws.append(psa.draws)
        layouts.append((own.reading.layout, own.reading.sheets))
        # A scenario's own plots are not drawn, and would keep its draws in memory.
        return {k: x._replace(plots={}) for k, x in analysis.sections(psa, arguments, "").items()}

    results = scenarios.each(analyse, "Scenarios")
    for note in scenarios.gathered(notes):
        _log.info("%s", note)
    if detect and (common := stacked.common_layout(layouts, len(arguments.by), opener)):
        by = [word for column in arguments.by for word in ("--by", column)]
        _log.info("To repeat this reading:\n  %s", command([*common.words(), *by, *others]))
    elif detect:
        _log.info("The scenarios have different layouts. With --only, each prints its own command.")

    counts = " to ".join(f"{x:,}" for x in sorted({min(draws), max(draws)}))
    sections = {}
    for name, first in results[0].items():
        heading = (
            f"{scenarios.size:,} scenarios of {counts} draws"
            if name == "summary"
            else first.heading
        )
        sections[name] = _section(scenarios, [x[name] for x in results], heading)
    if "summary" in sections:
        plots = _plots(scenarios, [x["summary"].columns for x in results])
        sections["summary"] = sections["summary"]._replace(plots=plots)
    elif arguments.plot:
        raise ValueError("with --by, --plot draws the EVPI and the best strategy, and needs --wtp")
    analysis.present(sections, arguments, strategies=0)
