"""Load a layout. No column is guessed here, and only rows that are no draws are left out."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._arrays import matching, rule
from .._io.cells import key
from .._io.sheet import Rows, Sheet, identity
from .._typing import Floats
from .._warning import InputWarning
from . import rows
from .layout import Layout, fault, offer_of_by
from .opening import Opener
from .pairing import paired_rows, pairing_column, rows_by_draw

_COHORT = ".n_indiv"  # heemod's outcomes are totals over so many people


@dataclass
class Part:
    """One of the tables that a PSA is read from, with the roles of its columns."""

    sheet: Sheet  # cut to the rows of the draws
    draw: int | None  # the column that numbers the draws
    roles: dict[str, list[int]]  # the other columns, by role
    outcomes: list[int] = field(default_factory=list)
    grid: Rows = field(init=False)  # the rows of each draw: shape (draws, 1 or strategies)

    def values(self, column: int) -> Floats:
        """Read a column of outcomes, per person, with shape (1 or strategies, draws)."""
        values = self.sheet.numbers(column)
        if _COHORT in self.sheet.names:
            self.roles["People in each total"] = self.sheet.positions([_COHORT])
            values = values / self.sheet.numbers(self.sheet.names.index(_COHORT))
        return values[self.grid.T]


@dataclass
class Reading:
    layout: Layout
    parts: list[Part]
    names: list[str]
    outcomes: Floats  # costs, if any, and effects: shape (1 or 2, strategies, draws)
    numbers: Floats  # of the draws, or NaN; with `replicate`, those of the runs
    notes: list[str]
    parameters: dict[str, Any] = field(default_factory=dict)
    warnings: list[InputWarning] = field(default_factory=list)


def parts_of(layout: Layout, sheets: Sequence[Sheet]) -> list[Part]:
    """Make a `Part` of each sheet, with the columns that the layout names in that sheet."""
    costs = layout.outcomes[0]
    effects = layout.outcomes[-1]
    owners = len(layout.owners)
    if not costs or len(costs) != len(effects):
        raise ValueError("name one cost column and one effect column for each strategy, or --nb")
    if len(costs) > 1 and (layout.strategy_column or owners not in (0, len(costs))):
        raise ValueError("name one column of each kind: here each strategy has rows of its own")
    draws = layout.each("draw_column")
    parts = [Part(x, x.table.lookup(name), {}) for x, name in zip(sheets, draws, strict=True)]
    if any(draws) and all(x.draw is None for x in parts):
        sheets[0].table.position(max(draws))
    of_effects = len(layout.outcome_tables) - max(owners, 1)
    roles = {"Net benefits": 0} if layout.nb else {"Costs": 0, "Effects": of_effects}
    for (role, start), names in zip(roles.items(), layout.outcomes, strict=True):
        for i, name in enumerate(names * max(owners // len(names), 1)):
            part = parts[start + i * bool(owners)]
            part.outcomes.append(part.sheet.table.position(name))
            part.roles.setdefault(role, []).append(part.outcomes[-1])
    if not (layout.nb or owners):  # the same names in another order are matched
        spent, gained = parts[0].roles["Costs"], parts[of_effects].roles["Effects"]
        headings = (
            [sheets[0].names[i] for i in spent],
            [sheets[of_effects].names[i] for i in gained],
        )
        if matching.disagree(*headings) and (order := matching.order_of(*headings)) is not None:
            gained[:] = matching.taken(gained, order)
    return parts


def _finished_runs(layout: Layout, part: Part) -> Sheet:
    """Keep the rows that have a draw, a replicate and every outcome. Refuse a repeated run."""
    if (draw := part.draw) is None:
        raise ValueError("--replicate needs --draw-column, which numbers the sets of parameters")
    whole: Any = np.isfinite([part.sheet.lenient(i) for i in (draw, *part.outcomes)]).all(axis=0)
    sheet = part.sheet.only(whole) if whole.any() else part.sheet
    order = np.argsort(sheet.lenient(draw), kind="stable")
    repeats = np.flatnonzero(np.diff(sheet.lenient(draw)[order]) == 0)
    if repeats.size and not layout.strategy_column:
        first, again = order[repeats[0] :][:2]
        problem = f"draw {sheet.text(draw, first)} is already in row {sheet.rows[first]}"
        advice = f"If a column tells scenarios apart, {offer_of_by()}"
        raise sheet.table.fault(sheet.rows[again], draw, f"{problem}. {advice}")
    return sheet


def _arrange(layout: Layout, parts: Sequence[Part]) -> list[str]:
    """Set each part's `grid` to its row numbers, with one row of the grid for each draw.

    Return the strategies' names, as the first table writes them.
    """
    main = parts[0]
    written = list(layout.owners) or [main.sheet.labels[i] for i in next(iter(main.roles.values()))]
    for part in parts:
        sheet = part.sheet
        part.grid = np.arange(len(part.sheet.rows))[:, None]
        if layout.strategy_column and part.outcomes:
            (strategy,) = part.roles["Strategies"] = sheet.positions([layout.strategy_column])
            if part.draw is None:
                part.draw = pairing_column(layout, sheet, strategy, part.outcomes)
            others = [x.sheet for x in parts]
            labels, grid = rows_by_draw(layout, sheet, others, strategy, part.draw)
            written = labels if part is main else written
            order = matching.order_of(*([*map(identity, x)] for x in (written, labels)))
            if order is None:
                raise ValueError(
                    f"{main.sheet.title} has the strategies {', '.join(written)}, but "
                    f"{sheet.title} has {', '.join(labels)}. Both need the same"
                )
            part.grid = grid[:, order]
        if part is not main:
            first, other = (x.sheet.only(np.sort(x.grid[:, 0])) for x in (main, part))
            grid = part.grid[np.argsort(part.grid[:, 0])]
            part.grid = grid[paired_rows(layout, first, main.draw, other, part.draw)]
    return written


def arranged(layout: Layout, opener: Opener) -> Reading:
    """Read the outcomes in the file's order, before any strategy is renamed or left out."""
    parts = parts_of(layout, opener.sheets(layout))
    notes = list[str]()
    for place, part in enumerate(parts):
        columns = part.outcomes or rows.full_columns(part.sheet)
        part.sheet, said = rows.keep_draws(layout, place, part.sheet, columns, part.draw)
        notes += said
    main = parts[0]
    every = parts[0].sheet.rows
    if layout.replicate is not None:
        main.sheet = _finished_runs(layout, main)
        main.roles["Replicates"] = main.sheet.positions([layout.replicate])
    written = _arrange(layout, parts)
    if main.grid.size < len(every):
        lost = np.setdiff1d(every, main.sheet.rows[main.grid])
        text = (
            f"{len(lost):,} rows, from row {lost[0]}, are of runs that lack a number or an outcome"
        )
        reason = "If runs fail at extreme outcomes, the rest understate the uncertainty"
        fault(layout, "failed-runs", f"{main.sheet.title}: {text}. {reason}")
        notes.append(f"{text}, and were left out.")
    outcomes = [
        np.vstack([x.values(i) for x in parts for i in x.roles.get(role, ())])
        for role in (["Net benefits"] if layout.nb else ["Costs", "Effects"])
    ]
    numbers = main.sheet.serials(main.draw)[main.grid[:, 0]]
    return Reading(layout, parts, written, np.array(outcomes), numbers, notes)


def comparator_name(name: str, others: Sequence[str]) -> str:
    while key(name) in map(key, others):
        name += "'"
    return name


def order_named(given: Sequence[str], written: Sequence[str]) -> matching.Order:
    """Say how to put strategies in the order of the names `given`, by the rule for labels."""
    if matching.order_of(given, written) is None and matching.resemble_elsewhere(given, written):
        raise ValueError(f"--strategies must be in the order of {', '.join(written)}")
    return rule.renamed("--strategies", given, None, {"the file": written})["the file"]


def _name_strategies(reading: Reading) -> None:
    """Choose, order or rename the strategies. Increments gain a comparator of zeros in front."""
    layout, written, outcomes = reading.layout, reading.names, reading.outcomes
    given = list(layout.strategies or ())
    if layout.strategy_column and given:  # in a long table, the names choose strategies
        places = {x.casefold(): i for i, x in enumerate(written)}
        if unknown := [x for x in given[bool(layout.incremental) :] if x.casefold() not in places]:
            raise ValueError(
                f"there is no strategy {unknown[0]!r}; the table has {', '.join(written)}"
            )
        kept = [places.pop(x.casefold()) for x in given if x.casefold() in places]
        reading.notes += [f"The rows of {written[i]!r} were left out." for i in places.values()]
        written = [written[i] for i in kept]
        outcomes = outcomes[:, kept]
    added = int(bool(layout.incremental) and outcomes.any(axis=(0, 2)).all())
    if len(written) + added < 2:
        raise ValueError("there is 1 strategy, and a decision needs at least 2")
    given = given or [comparator_name("Comparator", written)] * added + written
    if len(given) != len(written) + added:
        count = f"{len(written) + added} names{', the comparator first' * added}"
        raise ValueError(f"--strategies needs {count}, not {len(given)}")
    outcomes = outcomes[:, order_named(given[added:], written)]
    reading.names = given
    reading.outcomes = np.pad(outcomes, [(0, 0), (added, 0), (0, 0)])


def _read_parameter(reading: Reading, part: Part, column: int) -> None:
    """Read one parameter, as numbers or as categories. A bad cell becomes a gap."""
    sheet = part.sheet
    name = part.sheet.labels[column]
    values: Any = np.where(np.isfinite(sheet.lenient(column)), sheet.lenient(column), np.nan)
    try:
        if sheet.is_numeric(column) or sheet.count_numbers(column):
            sheet.numbers(column)
        else:
            labels, codes = sheet.categories(column)
            values = np.array(labels)[codes]
    except ValueError as flaw:
        reading.warnings.append(InputWarning(f"{flaw}, so research on it is refused", name))
    values = values[part.grid]
    if ((values != values[:, :1]) & (values == values)).any():
        raise ValueError(f"{sheet.title}: the parameter {name!r} differs between rows of one draw")
    part.roles.setdefault("Parameters", []).append(column)
    reading.parameters[name] = values[:, 0]


def without_absent(layout: Layout, sheet: Sheet) -> Layout:
    """Drop the strategies whose named columns are empty in the chosen scenario of a wide table."""
    costs = layout.outcomes[0]
    if not layout.only or len(costs) < 3 or layout.owners:
        return layout
    kept = [i for i, column in enumerate(sheet.positions(costs)) if sheet.filled(column).any()]
    if layout.strategies and (names := layout.strategies[-len(costs) :]):
        order = np.argsort(np.arange(len(costs))[order_named(names, costs)])
        lost = {names[order[i]] for i in range(len(costs)) if i not in kept}
        layout = layout.but(strategies=tuple(x for x in layout.strategies if x not in lost))
    return layout.keeping(kept) if kept else layout


def load(layout: Layout, opener: Opener) -> Reading:
    reading = arranged(without_absent(layout, opener.sheets(layout)[0]), opener)
    _name_strategies(reading)
    if layout.incremental:
        reading.notes.append("These are increments over a comparator, which stands at zero.")
    if layout.better == "lower":
        reading.outcomes[-1] = 0 - reading.outcomes[-1]
        reading.notes.append("Less is better, so the effects were negated.")
    # An exact name wins. Otherwise the table of parameters comes first.
    parts = reading.parts[-1:] * layout.has_parameter_table + reading.parts[:1]
    for name in layout.param_columns or ():
        part = min(
            parts, key=lambda x: (name not in x.sheet.labels, x.sheet.table.lookup(name) is None)
        )
        for column in part.sheet.table.span(name):
            _read_parameter(reading, part, column)
    for part in reversed(reading.parts):
        if part.draw is not None and part.draw not in part.roles.get("Parameters", ()):
            part.roles["Row numbers"] = [part.draw]
        reading.notes[:0] = part.sheet.describe(part.roles)
    return reading
