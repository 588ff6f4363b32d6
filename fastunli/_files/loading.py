"""Load a layout. Nothing is guessed here, and a name means nothing but its column."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._inputs.judging import require_room
from .._labels import matching
from .._models.psa import PSA
from .._typing import Floats
from . import numbering
from .formats.cells import key
from .holders import identity
from .layout import Layout, Names, offer_of_by
from .models import psa_of
from .opening import Opener
from .sheet import Sheet

Rows = NDArray[np.intp]
Roles = dict[str, list[int]]


@dataclass
class Reading:
    layout: Layout
    sheets: list[Sheet]
    roles: list[Roles]  # of each sheet's columns
    grids: list[Rows]  # for each sheet, the rows of each draw: shape (draws, 1 or strategies)
    names: list[str]
    outcomes: Floats  # costs, if any, and effects: shape (1 or 2, strategies, draws)
    parameters: dict[str, Any]
    runs: Floats | None = None  # if its "draws" are runs of a patient-level model, their numbers
    lost: Sequence[int] = ()  # the rows of runs that are not whole

    def notes(self) -> list[str]:
        notes = [
            x
            for sheet, own in zip(self.sheets, self.roles, strict=True)
            for x in sheet.describe(own)
        ]
        if self.layout.incremental:
            notes.append("These are increments over a comparator, which stands at zero.")
        if self.layout.better == "lower":
            notes.append("Less is better, so the effects were negated.")
        return notes

    def psa(self) -> PSA:
        return psa_of(list(self.outcomes.swapaxes(1, 2)), self.parameters, self.names, self.runs)


class RepeatedDraw(ValueError):
    """A draw of one strategy that has two rows, as when scenarios are stacked."""


def rows_by_draw(sheet: Sheet, strategy: int, draw: int | None) -> tuple[list[str], Rows]:
    """Return a long table's strategies, and for each draw the row that holds each of them."""
    labels, codes = sheet.categories(strategy)
    if draw is None:  # each strategy's rows are numbered in order
        numbers = np.argsort(np.argsort(codes, kind="stable")) - np.searchsorted(
            np.sort(codes), codes
        )
    elif sheet.count_numbers(draw) == len(codes):
        numbers = np.unique(sheet.lenient(draw), return_inverse=True)[1]
    else:
        numbers = sheet.categories(draw)[1]

    def name(row: Any) -> str:
        return str(numbers[row] + 1) if draw is None else sheet.texts(draw, slice(row, row + 1))[0]

    cells, first, own = np.unique(
        numbers * len(labels) + codes, return_index=True, return_inverse=True
    )
    for row in np.flatnonzero(first[own] != np.arange(len(own)))[:1]:
        place = f"draw {name(row)} of {labels[codes[row]]!r}"
        problem = f"{place} is already in row {sheet.rows[first[own[row]]]}"
        raise RepeatedDraw(*sheet.table.fault(sheet.rows[row], strategy, problem).args)
    require_room(
        8.0 * (numbers.max() + 1) * len(labels),
        f"a row for each of {len(labels):,} strategies in each draw",
    )
    grid = np.full((numbers.max() + 1, len(labels)), -1)
    grid.flat[cells] = first
    are_whole = grid.min(axis=1) >= 0
    if not (are_whole.any() if sheet.has_runs else are_whole.all()):  # a run may have failed
        row = np.argmin(are_whole[numbers])
        counts = ", ".join(
            f"{x} of {y!r}" for x, y in zip(np.bincount(codes)[:10], labels, strict=False)
        )
        missing = labels[grid[numbers[row]].argmin()]
        problem = f"draw {name(row)} has no row for the strategy {missing!r}"
        raise sheet.table.fault(sheet.rows[row], strategy, f"{problem}. The rows are {counts}")
    grid = grid[are_whole]  # whose draws will come in the order of the first strategy's rows
    return labels, grid[np.argsort(grid[:, 0])]


def paired_rows(first: Sheet, own: int | None, other: Sheet, draw: int | None) -> Rows:
    """Find the row in another table for each of the first's, by any `own` and `draw` labels."""
    count, ids = len(first.rows), None if own is None or draw is None else first.serials(own)
    if other.has_runs and ids is not None and draw is not None:
        theirs = other.lenient(draw)
        is_by_draw = (theirs == numbering.of_draws(theirs)).all()
        wanted, order = numbering.of_draws(ids) if is_by_draw else ids, np.argsort(theirs)
        if np.diff(theirs[order]).all():
            found = order[np.searchsorted(theirs[order], wanted).clip(max=len(order) - 1)]
            if (theirs[found] != wanted).any():
                raise ValueError(f"{other.title} lacks some of the draws or runs of {first.title}")
            return np.asarray(found)
    if len(other.rows) != count:
        raise ValueError(
            f"draws are paired by position, but the row counts differ: {first.title} has {count}, "
            f"{other.title} has {len(other.rows)}"
        )
    if ids is None or own is None or draw is None:
        return np.arange(count)
    theirs = other.serials(draw)
    if all((np.diff(x) == 1).all() for x in (ids, theirs)):  # they count the rows, from any start
        return np.arange(count)
    are_numbers = np.isfinite(ids).all() and np.isfinite(theirs).all()
    labels = (
        (ids.tolist(), theirs.tolist()) if are_numbers else (first.texts(own), other.texts(draw))
    )
    if (paired := matching.order_of(*labels)) is None:
        lone = [f"{x:.15g}" if are_numbers else x for x in matching.difference(*labels)[:1]]
        raise ValueError(
            f"{first.title} and {other.title} do not have the same draws"
            f"{''.join(f', such as draw {x}' for x in lone)}, so their rows cannot be paired. Keep "
            "the draws that both have; or if the rows do pair in order, remove the draw numbers "
            "from one"
        )
    return np.arange(count)[paired]


def _paired_grid(
    first: Sheet, own: int | None, labels: list[str], other: Sheet, strategy: int, draw: int | None
) -> Rows:
    """Arrange a second long table as one strategy's rows of the `first`, and its `labels`."""
    theirs, grid = rows_by_draw(other, strategy, draw)
    columns = matching.order_of(*(list(map(identity, x)) for x in (labels, theirs)))
    if columns is None:
        raise ValueError(
            f"{first.title} has the strategies {', '.join(labels)}, but {other.title} has "
            f"{', '.join(theirs)}. Both need the same"
        )
    order = paired_rows(first, own, other.only(grid[:, 0]), draw)
    return grid[order][:, columns]


def _outcome_roles(layout: Layout, sheets: Sequence[Sheet]) -> list[Roles]:
    named = {"Net benefits": layout.nb}
    if not layout.nb:
        named = {"Costs": layout.cost_columns, "Effects": layout.effect_columns}
    count = len(layout.nb or layout.cost_columns or ())
    if not layout.names_its_outcomes or any(len(x or ()) != count for x in named.values()):
        raise ValueError("name one cost column and one effect column for each strategy, or --nb")
    if count > 1 and (
        layout.strategy_column or (layout.per_strategy and count != len(layout.files))
    ):
        raise ValueError("name one column of each kind: here each strategy has rows of its own")
    roles: list[Roles] = [{} for _ in sheets]
    for kind, (role, names) in enumerate(named.items()):
        for i, name in enumerate(
            (names or ()) * (len(layout.files) // count if layout.per_strategy else 1)
        ):
            table = i if layout.per_strategy else kind * layout.is_split
            roles[table].setdefault(role, []).append(sheets[table].table.position(name))
    return roles


def _parameter_columns(layout: Layout, sheets: Sequence[Sheet]) -> list[tuple[int, int]]:
    """Find each parameter's table and column.

    Their own table comes first, but an exact name before that.
    """
    tables = [len(sheets) - 1, 0] if layout.has_parameter_table else [0]
    found = []
    for name in layout.param_columns or ():
        exact = [i for i in tables if name in sheets[i].labels]
        near = [i for i in tables if sheets[i].table.lookup(name) is not None]
        table = (exact or near or tables)[0]
        found += [(table, column) for column in sheets[table].table.span(name)]
    return found


def _values(sheet: Sheet, column: int, grid: Rows) -> Any:
    """Read a parameter's values. A column of words is a category."""
    if sheet.count_numbers(column):
        values = sheet.numbers(column)
    else:
        labels, codes = sheet.categories(column)
        values = np.array(labels)[codes]
    if (values[grid] != values[grid[:, :1]]).any():
        name = sheet.labels[column]
        raise ValueError(f"{sheet.title}: the parameter {name!r} differs between rows of one draw")
    return values[grid[:, 0]]


def _named(layout: Layout, written: list[str], outcomes: Floats) -> tuple[list[str], Floats]:
    """Name the strategies. Increments gain a comparator in front, unless one is all zeros."""
    given = list(layout.strategies or ())
    if layout.strategy_column and given:  # these choose among the table's own
        spelt = [x.casefold() for x in written]
        for name in (x for x in given[bool(layout.incremental) :] if x.casefold() not in spelt):
            raise ValueError(f"there is no strategy {name!r}; the table has {', '.join(written)}")
        outcomes = outcomes[:, [spelt.index(x.casefold()) for x in given if x.casefold() in spelt]]
    if layout.incremental and outcomes.any(axis=(0, 2)).all():
        written = [comparator_name("Comparator", written), *written]
        outcomes = np.concatenate([np.zeros_like(outcomes[:, :1]), outcomes], axis=1)
    if given and len(given) != outcomes.shape[1]:
        count = f"{outcomes.shape[1]} names{', the comparator first' * bool(layout.incremental)}"
        raise ValueError(f"--strategies needs {count}, not {len(given)}")
    if outcomes.shape[1] < 2:
        raise ValueError("there is 1 strategy, and a decision needs at least 2")
    return given or written, outcomes


def _finished_runs(sheet: Sheet, draw: int | None, roles: Roles, is_long: bool) -> Sheet:
    """Keep the rows that have a draw, a replicate and all their outcomes. Each comes once."""
    if draw is None:
        raise ValueError("--replicate needs --draw-column, which numbers the sets of parameters")
    outcomes = [i for x in ("Costs", "Effects", "Net benefits") for i in roles.get(x, ())]
    numbers = np.array([sheet.lenient(i) for i in (draw, *outcomes)])
    if (whole := np.flatnonzero(np.isfinite(numbers).all(axis=0))).size:
        sheet = sheet.only(whole)
    order = np.argsort(sheet.lenient(draw), kind="stable")
    for i in np.flatnonzero(np.diff(sheet.lenient(draw)[order]) == 0)[: not is_long]:
        first, again = order[i : i + 2]
        (name,) = sheet.texts(draw, slice(first, first + 1))
        problem = f"draw {name} is already in row {sheet.rows[first]}"
        advice = f"If a column tells scenarios apart, {offer_of_by()}"
        raise sheet.table.fault(sheet.rows[again], draw, f"{problem}. {advice}")
    return sheet


def stem(path: Path) -> str:
    return Path(path.name.removesuffix(".gz")).stem


def comparator_name(name: str, others: Sequence[str]) -> str:
    while key(name) in map(key, others):
        name += "'"
    return name


def load(layout: Layout, opener: Opener) -> Reading:
    sheets = opener.sheets(layout)
    roles, parameters = _outcome_roles(layout, sheets), _parameter_columns(layout, sheets)
    columns = [[i for each in own.values() for i in each] for own in roles]
    if layout.has_parameter_table:
        columns[-1] = [column for table, column in parameters if table == len(sheets) - 1]
    wanted: Names = tuple(layout.each("draw_column"))
    draws = [x.table.lookup(name) if name else None for x, name in zip(sheets, wanted, strict=True)]
    if any(wanted) and all(x is None for x in draws):
        sheets[0].table.position(max(wanted))
    # A table of parameters has a row for each draw, even beside long tables.
    strategy = [
        x.table.position(layout.strategy_column)
        for x in sheets[: layout.outcome_tables]
        if layout.strategy_column
    ]
    for i, (sheet, own, draw) in enumerate(zip(sheets, roles, draws, strict=True)):
        own |= {"Strategies": strategy[i : i + 1], "Row numbers": [] if draw is None else [draw]}
        # A row that is empty in all of these belongs to some other table.
        if (rows := sheet.filled(*columns[i], *own["Row numbers"])).any():
            sheets[i] = sheet.only(rows)

    every = sheets[0].rows
    if layout.replicate is not None:
        sheets[0] = _finished_runs(sheets[0], draws[0], roles[0], bool(strategy))
        for sheet, own in zip(sheets, roles, strict=True):
            own["Replicates"] = [x for x in [sheet.table.lookup(layout.replicate)] if x is not None]

    main, grid = sheets[0], np.arange(len(sheets[0].rows))[:, None]
    written = [main.labels[i] for i in next(iter(roles[0].values()))]
    if strategy:
        written, grid = rows_by_draw(main, strategy[0], draws[0])
    first, grids = main.only(grid[:, 0]) if sheets[1:] else main, [grid]
    for i, (sheet, draw) in enumerate(zip(sheets[1:], draws[1:], strict=True), 1):
        if strategy[i:]:
            grids.append(_paired_grid(first, draws[0], written, sheet, strategy[i], draw))
        else:
            grids.append(paired_rows(first, draws[0], sheet, draw)[:, None])

    def outcome(role: str) -> list[Floats]:
        tables = zip(sheets, roles, grids, strict=True)
        return [
            x
            for sheet, own, rows in tables
            for i in own.get(role, ())
            for x in sheet.numbers(i)[rows.T]
        ]

    outcomes = np.array(
        [outcome(x) for x in (["Net benefits"] if layout.nb else ["Costs", "Effects"])]
    )
    if layout.better == "lower":
        outcomes[-1] = 0 - outcomes[-1]
    found = {}
    for table, column in parameters:
        roles[table].setdefault("Parameters", []).append(column)
        found[sheets[table].labels[column]] = _values(sheets[table], column, grids[table])
    written = list(map(stem, layout.files)) if layout.per_strategy else written
    reading = Reading(layout, sheets, roles, grids, *_named(layout, written, outcomes), found)
    if main.has_runs and draws[0] is not None:
        reading.runs = main.serials(draws[0])[grid[:, 0]]
        reading.lost = np.setdiff1d(every, main.rows[grid.ravel()], True).tolist()
    reading.notes()  # no column may have two roles
    return reading
