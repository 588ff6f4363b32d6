"""Detect a table with a row for each strategy in each draw; or with one for each patient."""

import functools
from collections.abc import Sequence

import numpy as np

from ..audit import LEAST_ROWS, pairings, togetherness
from ..layout import Layout, offer_of_by
from ..loading import RepeatedDraw, Rows, rows_by_draw
from ..sheet import Sheet
from . import names, rows, strategies
from .decision import decide
from .doubt import Doubt, Refusal
from .pairs import Pair, preferred_version
from .search import Search
from .strategies import Strategy


def _bare_column(sheet: Sheet, roles: Sequence[str], what: str, incremental: bool) -> list[int]:
    """Find the one column named for a role alone. Totals come first, unless `incremental`."""
    kinds = [([""], False), ([""], True), (names.INCREMENT_LETTERS, False)]
    for stems, increment in kinds[incremental:] + kinds[:incremental]:
        for role in roles:
            parsed = ((i, names.parse(name, role)) for i, name in enumerate(sheet.names))
            found = [
                (i, x) for i, x in parsed if x and x.stem in stems and x.increment == increment
            ]
            if found:
                return [preferred_version(sheet, found, what)]
    return []


def bare_outcomes(sheet: Sheet, given: Layout) -> list[int]:
    """Find the one cost and one effect, or the one net benefit, if there are just those."""
    bare = functools.partial(_bare_column, sheet, incremental=bool(given.incremental))
    chosen = [sheet.positions(given.nb)]
    if not given.nb:
        costs = sheet.positions(given.cost_columns) or bare([names.COSTS], "cost")
        effects = sheet.positions(given.effect_columns) or bare(names.EFFECTS, "effect")
        chosen = (
            [costs, effects] if costs and effects else [bare([names.NET_BENEFITS], "net benefit")]
        )
    return [x[0] for x in chosen] if all(len(x) == 1 for x in chosen) else []


def with_outcomes(layout: Layout, *columns: tuple[str, ...]) -> Layout:
    """Give a layout the columns of costs and of effects, or those of net benefit."""
    if len(columns) == 1:
        return layout.but(nb=columns[0], cost_columns=None, effect_columns=None)
    return layout.but(cost_columns=columns[0], effect_columns=columns[1])


def _strategy_column(search: Search, outcomes: list[int]) -> int | None:
    sheet, given = search.sheet, search.given
    if given.strategy_column:
        return sheet.table.position(given.strategy_column)
    named = [i for i in search.unclaimed if names.names_the_strategy(sheet.names[i])]
    # Of a name and a number for the same strategies, the name.
    splits = {
        tuple(dict(zip(texts[::-1], range(len(texts)), strict=True)).values()): i
        for i in sorted(named, key=sheet.is_numeric, reverse=True)
        if (texts := sheet.texts(i))
    }
    if len(splits) == 1 or given.incremental or (given.names_its_outcomes and not named):
        return next(iter(splits.values()), None)
    parsed = names.parse_any(sheet.names[outcomes[0]], names.COSTS, names.NET_BENEFITS)
    could_be_wide = (
        parsed.increment
        or parsed.stem
        or any(
            (x := names.parse(name, names.COSTS))
            and x.stem
            and i not in outcomes
            and not x.style[0]
            for i, name in enumerate(sheet.names)
        )
    )
    groups = [] if could_be_wide else [i for i in search.unclaimed if sheet.groups(i, equal=False)]
    if not (choices := list(splits.values()) or groups):
        return None
    _refuse_patients(search, outcomes, choices[0], by_name_only=True)
    doubt = f"{sheet.title}: cannot tell which column names the strategies; give --strategy-column"
    raise Doubt(doubt, *(given.but(strategy_column=x) for x in sheet.references(choices)))


def _refuse_patients(
    search: Search, outcomes: list[int], arm: int, *, by_name_only: bool = False
) -> None:
    """Refuse rows that are patients.

    Draws come once for each strategy, in step. Patients come in any order and number.
    """
    sheet = search.sheet
    if len(outcomes) < 2 or len(sheet.rows) < 2 * LEAST_ROWS:
        return
    if not any(names.names_a_patient(sheet.names[i]) for i in search.unclaimed):
        if by_name_only:
            return
        codes = sheet.categories(arm)[1]
        sizes = np.bincount(codes)
        if not np.ptp(sizes):
            grid = rows_by_draw(sheet, arm, None)[1]
            regular = len(np.unique(np.diff(grid, axis=0))) == 1
            is_numbered = any(sheet.names[i] and rows.is_counter(sheet, i) for i in sheet.columns)
            together = togetherness(sheet.matrix(outcomes), grid) > 3 / np.sqrt(len(grid))
            if together or (regular and not is_numbered) or any(pairings(sheet, grid)):
                return
    words = [
        "trial",
        str(sheet.table.path),
        *(["--sheet", sheet.table.sheet] if sheet.table.sheet else []),
    ]
    for option, column in zip(
        ("--arm", "--cost", "--effect"), sheet.references([arm, *outcomes]), strict=True
    ):
        words += [option, column]
    raise Refusal(
        f"{sheet.title}: these rows look like patients, not draws. If they are draws, give "
        "--draw-column, or if no column numbers them, --strategy-column",
        [("For the analysis of a trial, which --adjust can improve", words)],
    )


def _find_draws(search: Search, outcomes: list[int], strategy: int) -> None:
    """Keep the draws, and find the counter that the strategies share."""
    sheet, given = search.sheet, search.given
    counters = shared = [] if search.draw is None else [search.draw]
    if not shared:
        counters = [i for i in search.free if rows.is_counter(sheet, i, repeated=True)]
        filled = {i: tuple(x for x in sheet.texts(i) if x) for i in counters}
        shared = list({x: i for i, x in filled.items() if len(set(x)) < len(x)}.values())
    if len(shared) > 1:
        doubt = f"{sheet.title}: several columns could number the draws; give --draw-column"
        raise Doubt(doubt, *(given.but(draw_column=(x,)) for x in sheet.references(shared)))
    rows.keep_draws(search, outcomes, shared or counters, strategy)
    search.taken.update(counters)
    search.draw = shared[0] if shared else None
    if not shared:
        search.notes.append(
            "No column numbers the draws, so each strategy's rows are paired in order."
        )


def _grid(search: Search, strategy: int) -> tuple[list[str], np.ndarray]:
    sheet, given = search.sheet, search.given
    try:
        return rows_by_draw(sheet, strategy, search.draw)
    except RepeatedDraw as fault:
        groups = {
            sheet.table.reference(i): x[0]
            for i in search.free
            if (x := sheet.groups(i, equal=False))
        }
        alternatives = (
            given.but(only=(*given.only, (k, x))) for k, own in groups.items() for x in own
        )
        offer = offer_of_by(*list(groups)[:1])
        advice = (
            f"If {' or '.join(groups) or 'a column'} tells scenarios or subgroups apart, {offer}"
        )
        raise Doubt(f"{fault}. {advice}", *alternatives) from None


def _doubt_absent_comparator(search: Search, outcomes: list[int], grid: Rows) -> None:
    """Raise a doubt if the comparator has no rows.

    Increments beside the totals must be over a strategy that has rows, or it would be lost.
    """
    sheet, given = search.sheet, search.given
    if given.names_its_outcomes or given.incremental is not None:
        return
    beside = bare_outcomes(sheet, given.but(incremental=True))
    if len(beside) != len(outcomes) or set(beside) & set(outcomes):
        return
    # Increments with gaps are usually those of a table in which the comparator has none.
    if all(sheet.count_numbers(i) == len(sheet.rows) for i in beside):
        totals, increments = (
            [Strategy(Pair("", None, x[-1]), sheet.matrix(x)[:, rows]) for rows in grid.T]
            for x in (outcomes, beside)
        )
        if strategies.lack_their_comparator(search, totals, increments):
            raise Doubt(f"{sheet.title}: {strategies.UNEXPLAINED}", given.but(incremental=True))


def detect(search: Search) -> Layout | None:
    """Propose the layout of a long table; or return None, if the table is wide."""
    sheet, given = search.sheet, search.given
    is_named = given.strategy_column or any(map(names.names_the_strategy, sheet.names))
    try:
        outcomes = bare_outcomes(sheet, given)
    except ValueError:
        if is_named:
            raise
        return None
    if not outcomes and given.strategy_column:
        raise ValueError(
            f"{sheet.title}: a long table needs one cost and one effect column, or one of net "
            f"benefit. Name them with --cost-columns and --effect-columns, or --nb. "
            f"{sheet.table.listing()}"
        )
    if not outcomes or (strategy := _strategy_column(search, outcomes)) is None:
        return None
    search.taken.update([strategy, *outcomes])
    _find_draws(search, outcomes, strategy)
    if search.draw is None and not (given.strategy_column and search.is_users):
        _refuse_patients(search, outcomes, strategy)
    (labels, grid), sheet = _grid(search, strategy), search.sheet
    _doubt_absent_comparator(search, outcomes, grid)

    values, headings = sheet.matrix(outcomes), [sheet.labels[i] for i in outcomes]
    heading = names.parse_any(headings[0], names.COSTS, names.NET_BENEFITS)
    found = []
    for label, own in zip(labels, grid.T, strict=True):
        comparator = names.parse_any(label).comparator
        pair = Pair(label, None, outcomes[-1], heading.increment or bool(comparator), comparator)
        found.append(Strategy(pair, values[:, own]))
    if heading.stem in names.INCREMENT_LETTERS:
        found = strategies.as_increments(search, found)
    # Rows labelled Difference or the like are left out, where they are one.
    totals = [x for x in found if not names.parse_any(x.pair.name).increment]
    kept = [
        x
        for x in found
        if any(x is y for y in totals) or not strategies.is_difference_of(x, totals)
    ]
    if len(kept) < len(found):
        search.notes.append("Rows of differences were left out, as they are not strategies.")
    layout = with_outcomes(given, *((x,) for x in sheet.references(outcomes)))
    layout = layout.but(strategy_column=sheet.table.reference(strategy))
    return decide(search, layout, kept, headings[-1:] * len(kept))
