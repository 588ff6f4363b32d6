"""Detect a table with a row for each draw, and columns for each strategy."""

from collections.abc import Sequence

from ..layout import Layout
from . import names, rows, strategies
from .decision import decide
from .doubt import Doubt
from .pairs import Pair, find_pairs, with_pairs
from .search import Search
from .strategies import Strategy

_MOST_COLUMNS = 1000  # that a table on its side is searched for


def distinct_names(pairs: Sequence[Pair], written: Sequence[str]) -> list[Pair]:
    """Give the strategies distinct names.

    Totals keep their names as written. Increments lose the word that says so, if they can.
    """
    stems = [pair.name.casefold() for pair in pairs]
    if all(pair.increment for pair in pairs) and len(set(stems)) == len(stems):
        return list(pairs)
    return [pair._replace(name=name) for pair, name in zip(pairs, written, strict=True)]


def named_pair(cost: tuple[int, str] | None, effect: tuple[int, str]) -> Pair:
    """Make a pair from the position and the name of each column."""
    gain = names.parse_any(effect[1], *names.EFFECTS, names.NET_BENEFITS)
    if cost is None:
        return Pair(gain.stem, None, effect[0], gain.increment, gain.comparator)
    spent = names.parse_any(cost[1], names.COSTS)
    increment = spent.increment and (
        gain.increment or names.is_averted(effect[1]) or gain.stem == effect[1]
    )
    return Pair(spent.stem, cost[0], effect[0], increment, spent.comparator)


def _given_pairs(search: Search) -> list[Pair]:
    sheet, given = search.sheet, search.given
    benefits, costs, effects = (
        [(i, sheet.labels[i]) for i in sheet.positions(x)]
        for x in (given.nb, given.cost_columns, given.effect_columns)
    )
    if benefits:
        return distinct_names([named_pair(None, x) for x in benefits], [x for _, x in benefits])
    if len(costs) != len(effects):
        raise ValueError("name one cost column and one effect column for each strategy")
    written = names.as_written([name for _, name in costs], names.COSTS)
    return distinct_names(list(map(named_pair, costs, effects)), written)


def _nothing_found(search: Search) -> Doubt:
    sheet = search.sheet
    if any(names.has_outcomes(sheet.texts(i, slice(_MOST_COLUMNS))) for i in sheet.columns[:2]):
        return Doubt(
            f"{sheet.title} has its costs and effects in rows, and each draw must be a row. "
            "To transpose it: in Excel, use Paste Special with Transpose; in R, write.csv(t(x)); "
            "in pandas, x.T.to_csv(...)"
        )
    guess = [sheet.names.index(name) for name in names.net_benefit_guess(sheet.names)]
    return Doubt(
        f"{sheet.title}: found no pairs of columns such as A_cost and A_effect. Name them with "
        "--cost-columns and --effect-columns, or name every strategy's net benefit with --nb "
        "(and add --incremental if they are over a comparator that has no column, or --better "
        f"lower if the effects are losses). {sheet.table.listing()}",
        *[search.given.but(nb=sheet.references(guess))] * bool(guess),
    )


def _remark_on_lookalikes(search: Search, chosen: Sequence[Strategy]) -> None:
    sheet = search.sheet
    free = [sheet.names[i] for i in search.unclaimed]
    free = [name for name in free if not names.parse_any(name, names.NET_BENEFITS).increment]
    groups = zip(*(x.pair.columns for x in chosen), strict=True)
    alike = [names.lookalikes([sheet.names[i] for i in group], free) for group in groups]
    if all(alike):
        listed = ", ".join(dict.fromkeys(name for each in alike for name in each))
        search.remarks.append(
            f"{sheet.title}: not taken as a strategy, though named like one: {listed}"
        )


def detect(search: Search) -> Layout:
    named = _given_pairs(search)
    if not (pairs := named or find_pairs(search)):
        raise _nothing_found(search)
    totals = [pair for pair in pairs if not pair.increment]
    needed = totals if len(totals) > 1 and not named else pairs
    rows.find_draws(search, [i for pair in needed for i in pair.columns])

    # A flaw in a difference that will not be used must not block the totals.
    sheet = search.sheet
    chosen = [
        Strategy(x, sheet.matrix(x.columns))
        for x in pairs
        if x in needed or all(sheet.count_numbers(i) == len(sheet.rows) for i in x.columns)
    ]
    if not named:
        chosen = strategies.choose(
            search, chosen, lambda x: with_pairs(search.given, x, sheet, sheet)
        )
    search.taken.update(i for x in chosen for i in x.pair.columns)
    others = [i for x in pairs for i in x.columns if i not in search.taken]
    search.set_aside("Differences, and so not strategies", others)
    if named:
        _remark_on_lookalikes(search, chosen)
    layout = with_pairs(search.given, [x.pair for x in chosen], sheet, sheet)
    return decide(search, layout, chosen, [sheet.labels[x.pair.effect] for x in chosen])
