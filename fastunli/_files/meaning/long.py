"""A table with a row for each strategy in each draw."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from ..formats.cells import key
from . import names, rows, strategies
from .pairs import Pair, preferred_version
from .reading import Reading, decide
from .request import Request, log
from .sheet import Sheet
from .strategies import Candidate


def _bare_column(sheet: Sheet, roles: Sequence[str], what: str) -> list[int]:
    """The one column named for a role alone. Totals come before increments."""
    for increment in (False, True):
        for role in roles:
            parsed = ((i, names.parse(name, role)) for i, name in enumerate(sheet.names))
            if found := [
                (i, x) for i, x in parsed if x and not x.stem and x.increment == increment
            ]:
                return [preferred_version(sheet, found, what)]
    return []


def outcome_columns(sheet: Sheet, request: Request) -> list[int]:
    """The cost and effect, or the net benefit, if the table is long; nothing if it is wide."""
    if not request.strategy and not any(key(name) in names.STRATEGIES for name in sheet.names):
        return []
    chosen = [sheet.positions(request.net_benefits)]
    if not request.net_benefits:
        costs = sheet.positions(request.costs) or _bare_column(sheet, [names.COSTS], "cost")
        effects = sheet.positions(request.effects) or _bare_column(sheet, names.EFFECTS, "effect")
        chosen = (
            [costs, effects]
            if costs and effects
            else [_bare_column(sheet, [names.NET_BENEFITS], "net benefit")]
        )
    if all(len(columns) == 1 for columns in chosen):
        return [columns[0] for columns in chosen]
    if request.strategy:
        raise ValueError(
            f"{sheet.title}: a long table needs one cost and one effect column, or one of net "
            f"benefit. Name them with --cost-columns and --effect-columns, or --nb. "
            f"{sheet.table.listing()}"
        )
    return []


def _rows_by_draw(
    sheet: Sheet, strategy: int, draw: int | None
) -> tuple[list[str], list[list[int]]]:
    """The strategies, and for each draw the row that holds each of them."""
    spellings: dict[str, str] = {}
    labels = [spellings.setdefault(x.casefold(), x) for x in sheet.categories(strategy)]
    rows: dict[str, dict[str, int]] = {label: {} for label in labels}
    draws = None if draw is None else sheet.categories(draw)
    for row, label in enumerate(labels):
        name = str(len(rows[label]) + 1) if draws is None else draws[row]
        if (earlier := rows[label].setdefault(name, row)) != row:
            problem = f"draw {name} of {label!r} is already in row {sheet.rows[earlier]}"
            raise sheet.table.fault(sheet.rows[row], strategy, problem)
    everything = {name: row for found in rows.values() for name, row in found.items()}
    for label, found in rows.items():
        for name in (name for name in everything if name not in found):
            counts = ", ".join(f"{len(x)} of {each!r}" for each, x in list(rows.items())[:10])
            problem = f"draw {name} has no row for the strategy {label!r}. The rows are {counts}"
            raise sheet.table.fault(sheet.rows[everything[name]], strategy, problem)
    return list(rows), [[found[name] for found in rows.values()] for name in everything]


def _draw_column(
    sheet: Sheet, outcomes: Sequence[int], strategy: int, request: Request
) -> int | None:
    """Take the counters, keep the draws, and return the counter that the strategies share."""
    if request.draw:
        counters = shared = sheet.positions([request.draw])
    else:
        counters = [i for i in sheet.unused if rows.is_counter(sheet, i, repeated=True)]
        filled = {i: [x for x in sheet.texts(i) if x] for i in counters}
        shared = [i for i in counters if len(set(filled[i])) < len(filled[i])]
    if len(shared) > 1:
        listed = " or ".join(sheet.option("draw-column", [i]) for i in shared)
        raise ValueError(f"{sheet.title}: several columns could number the draws; give {listed}")
    rows.keep_draws(sheet, outcomes, shared or counters, strategy)
    sheet.take("Row numbers", [i for i in counters if i not in shared])
    sheet.take("Draws", shared)
    if not shared:
        log.info("No column numbers the draws, so each strategy's rows are paired in order.")
    return shared[0] if shared else None


def _without_differences(found: list[Candidate]) -> list[Candidate]:
    """Rows labelled Difference or the like, where they are one."""
    totals = [x for x in found if not names.parse_any(x.pair.name).increment]
    dropped = [
        x.pair.name
        for x in found
        if names.parse_any(x.pair.name).increment and strategies.is_difference_of(x, totals)
    ]
    if dropped:
        log.info("Differences, and so not strategies: %s", ", ".join(dropped))
    return [x for x in found if x.pair.name not in dropped]


def read(sheet: Sheet, outcomes: list[int], request: Request) -> tuple[Reading, NDArray[np.intp]]:
    """The strategies, and for each draw the rows that hold them."""
    named = (
        sheet.positions([request.strategy])
        if request.strategy
        else [sheet.table.find(*names.STRATEGIES) or 0]
    )
    (strategy,) = sheet.take("Strategies", named)
    sheet.take_outcomes([[index] for index in outcomes])
    labels, places = _rows_by_draw(
        sheet, strategy, _draw_column(sheet, outcomes, strategy, request)
    )
    grid, values = np.array(places), sheet.matrix(outcomes)

    headings = [sheet.labels[i] for i in outcomes]
    increment = names.parse_any(headings[0], names.COSTS, names.NET_BENEFITS).increment
    found = []
    for label, own in zip(labels, grid.T, strict=True):
        parsed = names.parse_any(label)
        pair = Pair(
            label, None, outcomes[-1], increment or bool(parsed.comparator), parsed.comparator
        )
        found.append(Candidate(pair, values[:, own]))
    found = _without_differences(found)
    return decide(sheet.title, found, headings[-1:] * len(found), request), grid
