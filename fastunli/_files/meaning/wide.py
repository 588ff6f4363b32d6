"""A table with a row for each draw, and columns for each strategy."""

import warnings
from collections.abc import Sequence

from . import names, rows, strategies
from .pairs import Pair, column_options, find_pairs
from .reading import Reading, decide
from .request import Request
from .sheet import Sheet
from .strategies import Candidate


def distinct_names(pairs: Sequence[Pair], written: Sequence[str]) -> list[Pair]:
    """Totals keep their names as written. Increments lose the word that says so, if they can."""
    stems = [pair.name.casefold() for pair in pairs]
    if all(pair.increment for pair in pairs) and len(set(stems)) == len(stems):
        return list(pairs)
    return [pair._replace(name=name) for pair, name in zip(pairs, written, strict=True)]


def named_pair(cost: tuple[int, str] | None, effect: tuple[int, str]) -> Pair:
    """From the position and name of each column."""
    gain = names.parse_any(effect[1], *names.EFFECTS, names.NET_BENEFITS)
    if cost is None:
        return Pair(gain.stem, None, effect[0], gain.increment, gain.comparator)
    spent = names.parse_any(cost[1], names.COSTS)
    increment = spent.increment and (
        gain.increment or names.is_averted(effect[1]) or gain.stem == effect[1]
    )
    return Pair(spent.stem, cost[0], effect[0], increment, spent.comparator)


def _given_pairs(sheet: Sheet, request: Request) -> list[Pair]:
    def columns(given: Sequence[str] | None) -> list[tuple[int, str]]:
        return [(i, sheet.labels[i]) for i in sheet.positions(given)]

    if request.net_benefits:
        benefits = columns(request.net_benefits)
        return distinct_names(
            [named_pair(None, x) for x in benefits], [name for _, name in benefits]
        )
    costs, effects = columns(request.costs), columns(request.effects)
    if len(costs) != len(effects):
        raise ValueError("name one cost column and one effect column for each strategy")
    written = names.as_written([name for _, name in costs], names.COSTS)
    return distinct_names(list(map(named_pair, costs, effects)), written)


def _nothing_found(sheet: Sheet) -> ValueError:
    guess = [sheet.names.index(name) for name in names.net_benefit_guess(sheet.names)]
    benefits = f"as in {sheet.option('nb', guess)}" if guess else "with --nb"
    return ValueError(
        f"{sheet.title}: found no pairs of columns such as A_cost and A_effect. Name them with "
        f"--cost-columns and --effect-columns, or name every strategy's net benefit {benefits} "
        "(and add --incremental if they are over a comparator that has no column, or --better "
        f"lower if the effects are losses). {sheet.table.listing()}"
    )


def _unclaimed(sheet: Sheet, request: Request) -> list[int]:
    """The columns with no role yet, less those that the user calls parameters."""
    declared = {sheet.table.lookup(name) for name in request.params or ()}
    return [i for i in sheet.unused if i not in declared]


def _warn_of_lookalikes(sheet: Sheet, groups: Sequence[Sequence[int]], request: Request) -> None:
    free = [sheet.names[i] for i in _unclaimed(sheet, request)]
    free = [name for name in free if not names.parse_any(name, names.NET_BENEFITS).increment]
    alike = [names.lookalikes([sheet.names[i] for i in group], free) for group in groups]
    if all(alike):
        listed = ", ".join(dict.fromkeys(name for each in alike for name in each))
        warnings.warn(
            f"{sheet.title}: not taken as a strategy, though named like one: {listed}", stacklevel=2
        )


def read(sheet: Sheet, request: Request) -> tuple[Reading, list[int]]:
    """The strategies, and the columns that they came from."""
    pairs = given = _given_pairs(sheet, request)
    if not given:
        pairs = find_pairs(sheet, _unclaimed(sheet, request))
    if not pairs:
        raise _nothing_found(sheet)
    totals = [pair for pair in pairs if not pair.increment]
    needed = totals if len(totals) > 1 and not given else pairs
    sheet.positions([request.draw] if request.draw else None)
    rows.find_draws(sheet, [i for pair in needed for i in pair.columns], request.draw)

    # A flaw in a difference that will not be used must not block the totals.
    sound = [
        x
        for x in pairs
        if x in needed or all(sheet.count_numbers(i) == len(sheet.rows) for i in x.columns)
    ]
    chosen = [Candidate(pair, sheet.matrix(pair.columns)) for pair in sound]
    if not given:
        chosen = strategies.choose(sheet.title, chosen, lambda x: column_options(sheet, x), request)
        written = names.as_written([sheet.labels[x.pair.columns[0]] for x in chosen], names.COSTS)
        chosen = [
            x if x.pair.name or x.pair.increment else x._replace(pair=x.pair._replace(name=name))
            for x, name in zip(chosen, written, strict=True)
        ]

    groups = list(zip(*(x.pair.columns for x in chosen), strict=True))
    sheet.take_outcomes(groups)
    sheet.take(
        "Differences, and so not strategies,",
        [i for x in pairs for i in x.columns if i in sheet.unused],
    )
    if given:
        _warn_of_lookalikes(sheet, groups, request)
    headings = [sheet.labels[i] for i in groups[-1]]
    return decide(sheet.title, chosen, headings, request), [i for x in groups for i in x]
