"""List the scenarios that are stacked in a file, by the columns that name them."""

import logging
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._sweeps.loops import grouped
from .._sweeps.scenarios import Scenarios
from . import names, rows
from .advice import fault
from .detection import tables
from .holders import Rows, identity
from .layout import Conditions, Layout
from .opening import Opener
from .sheet import Sheet

_MOST_NAMED = 6
_log = logging.getLogger("fastunli")


@dataclass(frozen=True, eq=False)
class Stacked(Scenarios):
    """A row of scenarios, each named by the values that its rows have in some columns."""

    conditions: Sequence[Conditions] = ()
    scales: dict[str, dict[str, float]] = field(default_factory=dict)  # of columns of numbers

    def name(self, place: int) -> str:
        return ", ".join(map("=".join, self.conditions[place]))

    def texts(self) -> dict[str, list[str]]:
        each = zip(*self.conditions, strict=True)
        return {pairs[0][0]: [value for _, value in pairs] for pairs in each}

    def coordinates(self) -> dict[str, list[Any]]:
        """Give each scenario's label in each column: as a number, if all the column's are."""
        return {
            column: [self.scales[column][x] for x in own] if column in self.scales else own
            for column, own in self.texts().items()
        }

    def columns(self) -> dict[Any, Any]:
        """Give the labels for a table, where such as 10% and $500 keep their spelling."""
        shown: dict[Any, Any] = self.coordinates()
        for column, own in self.texts().items():
            try:
                list(map(float, own))
            except ValueError:
                shown[column] = own
        return shown

    def gathered(self, said: Iterable[tuple[int, str]]) -> list[str]:
        """Give each text once, after the scenarios that it is about, unless it is about all."""
        return [
            ("" if len(own) == self.size else f"For {self.listed(sorted(own))}: ") + own[min(own)]
            for own in grouped(said, str)
        ]

    def listed(self, places: Sequence[int]) -> str:
        more = len(places) - _MOST_NAMED
        return "; ".join(map(self.name, places[:_MOST_NAMED])) + f" and {more:,} more" * (more > 0)


def scenarios(layout: Layout, by: Sequence[str], opener: Opener) -> Stacked:
    """List the values that the columns `by` take together, in the order of the file."""
    table, sheet = tables.longest(layout, opener, by)
    if len(set(sheet.positions(by))) < len(by):
        raise ValueError(f"the scenarios are named by {', '.join(by)}, and two of those are one")
    found = list(_within(table, sheet, (), by, opener))
    scales = {x: _scale(layout, sheet, x, {own[i][1] for own in found}) for i, x in enumerate(by)}
    return Stacked((len(found),), None, found, {k: x for k, x in scales.items() if x})


def _within(
    layout: Layout, whole: Sheet, chosen: Conditions, by: Sequence[str], opener: Opener
) -> Iterator[Conditions]:
    if not by:
        yield chosen
        return
    index = whole.table.position(by[0])
    spelling = {identity(x): x for x in whole.holders(index).numbers}
    for label in _labels(opener.sheets(narrowed(layout, chosen))[0], index):
        own = (*chosen, (by[0], spelling[identity(label)]))
        yield from _within(layout, whole, own, by[1:], opener)


def narrowed(layout: Layout, chosen: Conditions) -> Layout:
    """Narrow a layout to one scenario. Its conditions come last, so those before are met once."""
    return layout.but(only=(*layout.only, *chosen))


def _labels(sheet: Sheet, index: int) -> list[str]:
    """List the scenarios that a column names. Every row is in one, or is a summary."""
    holders = sheet.holders(index)
    members = {text: holders.of(text) for text in holders.numbers}
    sizes = np.array([[len(x), len(x) / (1 + np.sum(np.diff(x) > 1))] for x in members.values()])
    # Summaries are a few rows in all, or a few after each block of draws.
    are_few = ((sizes <= rows.EDGE) & (4 * sizes < sizes.max(axis=0))).any(axis=1)
    labels = []
    for (text, own), is_few in zip(members.items(), are_few, strict=True):
        is_summary = is_few and names.is_summary_label(text)
        if is_summary and not _are_numbered(sheet, own):
            _log.info("Rows of %s labelled %r are summaries, and were left out.", sheet.title, text)
            continue
        problem = ""
        if not text:
            problem = "the cell is empty, so the row is in no scenario. Fill it in"
        elif len(own) == 1:
            problem = f"no other row has {text!r}, so it is no scenario. Check the --by column"
        elif is_summary:
            problem = f"the rows labelled {text!r} seem to be summaries. Remove them"
        if problem:
            advice = f"{problem}, or give the rows of the draws with --range"
            raise sheet.table.fault(sheet.rows[own[0]], index, advice)
        labels.append(text)
    return labels


def _are_numbered(sheet: Sheet, own: Rows) -> bool:
    counters = (i for i in sheet.columns if names.is_counter_name(sheet.names[i]))
    return any((sheet.lenient(i)[own] > 0).all() for i in counters)


def _scale(layout: Layout, sheet: Sheet, column: str, labels: set[str]) -> dict[str, float]:
    """Read labels such as prices as numbers. Codes such as 007 are none, nor are 1.1 and 1.10."""
    every = sheet.holders(sheet.table.position(column)).numbers
    numbers = {text: x for text, x in every.items() if text in labels}
    if not all(abs(x) < 1e15 and not re.match(r"0\d|.*_", k) for k, x in numbers.items()):
        return {}
    spelling = dict[float, str]()
    for text, number in numbers.items():
        if (first := spelling.setdefault(number, text)) != text:
            said = f"{first!r} and {text!r} are equal as numbers. If they are one, spell them alike"
            fault(layout, "spelling", f"{sheet.title}: the scenarios {said}")
            return {}
    are_whole = all(re.fullmatch(r"[-+]?\d+", text) for text in numbers)
    return {text: int(text) for text in numbers} if are_whole else numbers
