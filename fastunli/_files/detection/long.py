"""Detect a table with a row for each strategy in each draw; or with one for each patient."""

import functools
from collections.abc import Sequence

import numpy as np

from ..audit import LEAST_ROWS, pairings, togetherness
from ..holders import identity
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


def bare_outcomes(spent: Sheet, gained: Sheet, given: Layout) -> list[int]:
    """Find the one cost and one effect, or the one net benefit, if there are just those."""
    bare = functools.partial(_bare_column, incremental=bool(given.incremental))
    chosen = [spent.positions(given.nb)]
    if not given.nb:
        costs = spent.positions(given.cost_columns) or bare(spent, [names.COSTS], "cost")
        effects = gained.positions(given.effect_columns) or bare(gained, names.EFFECTS, "effect")
        is_pair = (costs and effects) or given.is_split
        chosen = [costs, effects] if is_pair else [bare(spent, [names.NET_BENEFITS], "net benefit")]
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
    # Beside other costs, a column that splits the rows unevenly is likelier to be a parameter.
    equal = sum(names.has_role(x, names.COSTS) for x in sheet.names) > 1
    could_be = [] if parsed.increment or parsed.stem else search.unclaimed
    groups = [i for i in could_be if sheet.groups(i, equal=equal)]
    if not (choices := list(splits.values()) or groups):
        return None
    _refuse_patients(search, outcomes, choices[0], by_name_only=True)
    doubt = f"{sheet.title}: cannot tell which column names the strategies; give --strategy-column"
    raise Doubt(doubt, *(given.but(strategy_column=x) for x in sheet.references(choices)))


def _refuse_patients(
    search: Search, outcomes: list[int], arm: int, *, by_name_only: bool = False
) -> None:
    """Refuse patients, who come in any order and number. Draws come in step."""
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
    given, table = search.given, sheet.table
    where = Layout(given.files, sheet=table.sheet, encoding=given.encoding, decimal=given.decimal)
    where = where.but(header_row=given.header_row[:1], range=given.range[:1])
    columns = zip(("--arm", "--cost", "--effect"), sheet.references([arm, *outcomes]), strict=True)
    words = ["trial", *where.words()[1:-1], *(x for pair in columns for x in pair)]
    raise Refusal(
        f"{sheet.title}: these rows look like patients, not draws. If they are draws, give "
        "--draw-column, or if no column numbers them, --strategy-column",
        [("For all its rows as a trial, whose analysis --adjust can improve", words)],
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


def _arranged(search: Search, outcomes: list[int], name: str, other: Sheet) -> dict[str, Rows]:
    """Keep the draws, and find each strategy's rows. The `other` table may be this one."""
    given, strategy = search.given, search.sheet.table.position(name)
    search.taken.update([strategy, *outcomes])
    _find_draws(search, outcomes, strategy)
    if search.draw is None and not (given.strategy_column and search.is_users):
        _refuse_patients(search, outcomes, strategy)
    try:
        labels, grid = rows_by_draw(sheet := search.sheet, strategy, search.draw)
        return dict(zip(labels, grid.T, strict=True))
    except RepeatedDraw as fault:
        groups = {}
        for i, found in ((i, x) for i in search.free if (x := sheet.groups(i, equal=False))):
            # Costs and effects may each have discount rates of their own.
            twin = other.table.lookup(name := sheet.table.reference(i))
            is_shared = twin is None or set(found[0]) == set(other.holders(twin).numbers)
            groups[name if is_shared else sheet.table.qualified(name)] = found[0]
        alternatives = (
            given.but(only=(*given.only, (k, x))) for k, own in groups.items() for x in own
        )
        offer = "choose one with --only" if search.place else offer_of_by(*list(groups)[:1])
        advice = (
            f"If {' or '.join(groups) or 'a column'} tells scenarios or subgroups apart, {offer}"
        )
        raise Doubt(f"{fault}. {advice}", *alternatives) from None


def _doubt_absent_comparator(search: Search, outcomes: list[int], held: dict[str, Rows]) -> None:
    """Doubt increments that are over a strategy with no rows, which would be lost."""
    sheet, given = search.sheet, search.given
    if given.names_its_outcomes or given.incremental is not None:
        return
    beside = bare_outcomes(sheet, sheet, given.but(incremental=True))
    if len(beside) != len(outcomes) or set(beside) & set(outcomes):
        return
    # Increments with gaps are usually those of a table in which the comparator has none.
    if all(sheet.count_numbers(i) == len(sheet.rows) for i in beside):
        totals, increments = (
            [Strategy(Pair("", None, x[-1]), sheet.matrix(x)[:, rows]) for rows in held.values()]
            for x in (outcomes, beside)
        )
        if strategies.lack_their_comparator(search, totals, increments):
            raise Doubt(f"{sheet.title}: {strategies.UNEXPLAINED}", given.but(incremental=True))


def detect(first: Search, search: Search) -> Layout | None:
    """Propose the layout of long tables of costs and of effects, which may be one; or else None."""
    sheet, given = first.sheet, search.given
    is_named = given.strategy_column or any(map(names.names_the_strategy, sheet.names))
    try:
        outcomes = bare_outcomes(sheet, search.sheet, given)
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
    own = outcomes[:1] if given.is_split else outcomes
    if not outcomes or (strategy := _strategy_column(first, own)) is None:
        return None
    name, columns = sheet.table.reference(strategy), sheet.references(own)
    held = _arranged(first, own, name, search.sheet)
    if given.is_split:
        own, columns = outcomes[1:], columns + search.sheet.references(outcomes[1:])
        theirs = {identity(k): x for k, x in _arranged(search, own, name, sheet).items()}
        # The first table names the strategies. Loading refuses any that the second lacks.
        held = {x: theirs.get(identity(x), next(iter(theirs.values()))) for x in held}
    else:
        _doubt_absent_comparator(search, own, held)

    values, found = search.sheet.matrix(own), []
    heading = names.parse_any(sheet.labels[outcomes[0]], names.COSTS, names.NET_BENEFITS)
    for label, its in held.items():
        comparator = names.parse_any(label).comparator
        pair = Pair(label, None, own[-1], heading.increment or bool(comparator), comparator)
        found.append(Strategy(pair, values[:, its]))
    if heading.stem in names.INCREMENT_LETTERS:
        found = strategies.as_increments(search, found)
    # Rows labelled Difference or the like are left out, where they are one.
    totals = [x for x in found if not names.parse_any(x.pair.name).increment]
    plain = {x.pair for x in totals}
    kept = [x for x in found if x.pair in plain or not strategies.is_difference_of(x, totals)]
    layout = with_outcomes(given, *((x,) for x in columns)).but(strategy_column=name)
    if not (given.strategies or given.is_split or any(x.pair.increment for x in kept)):
        kept = strategies.without_unnamed_differences(
            sheet.title, kept, lambda pairs: layout.but(strategies=tuple(x.name for x in pairs))
        )
    if len(kept) < len(found):
        search.notes.append("Rows of differences were left out, as they are not strategies.")
    return decide(search, layout, kept, [search.sheet.labels[own[-1]]] * len(kept))
