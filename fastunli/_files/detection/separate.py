"""Detect a table of costs and one of effects, or a table for each strategy."""

from collections.abc import Sequence

import numpy as np

from ..formats.cells import key
from ..layout import Layout
from ..loading import paired_rows, stem
from ..sheet import Sheet
from . import long, names, rows, strategies
from .decision import decide
from .doubt import Doubt
from .names import says_costs, says_effects
from .pairs import Pair, find_pairs, preferred_version, require_one_version, with_pairs
from .search import Search
from .strategies import Strategy
from .wide import distinct_names, named_pair

_COST_ROLES, _EFFECT_ROLES = (names.COSTS, names.SHORT_COSTS), (*names.EFFECTS, names.SHORT_EFFECTS)


def _caption(sheet: Sheet) -> str:
    return names.caption(sheet.table.caption)


def _holds_results(sheet: Sheet) -> bool:
    """Say whether a table is a decision by itself, with costs and effects both, or net benefits."""
    costs, effects = (
        {key(x.stem) for name in sheet.names for role in roles if (x := names.parse(name, role))}
        for roles in (_COST_ROLES, _EFFECT_ROLES)
    )
    return bool(costs & effects) or len(names.net_benefit_guess(sheet.names)) > 1


def one_file_each(given: Layout, sheets: Sequence[Sheet]) -> Layout | None:
    """Recognise a file for each strategy: each has costs and effects both, and so may a third."""
    if given.per_strategy or len(set(given.files)) < 2 or given.names_its_outcomes:
        return None
    if not all(map(_holds_results, sheets[: len(given.files)])):
        return None
    if given.params and _holds_results(sheets[-1]):
        return given.but(per_strategy=True, files=(*given.files, given.params), params=None)
    return given.but(per_strategy=True)


def by_strategy(searches: Sequence[Search]) -> Layout:
    given, found, headings, columns = searches[0].given, [], [], list[tuple[str, ...]]()
    for search in searches:
        own = {
            name: x[search.place if len(x) == len(searches) else 0 :][:1]
            for name in ("cost_columns", "effect_columns", "nb")
            if (x := getattr(given, name))
        }
        outcomes = long.bare_outcomes(search.sheet, search.sheet, given.but(**own))
        if not outcomes and len(pairs := find_pairs(search)) == 1:
            outcomes = pairs[0].columns
        if not outcomes or any(len(x) != len(outcomes) for x in columns):
            raise ValueError(
                f"with a file for each strategy, {search.sheet.title} needs one cost and one "
                "effect column. Name them with --cost-columns and --effect-columns, or --nb. "
                f"{search.sheet.table.listing()}"
            )
        rows.find_draws(search, outcomes)
        sheet = search.sheet
        increment = names.parse_any(
            sheet.labels[outcomes[0]], names.COSTS, names.NET_BENEFITS
        ).increment
        paired_rows(searches[0].sheet, None, sheet, None)
        found.append(
            Strategy(Pair(stem(sheet.table.path), None, 0, increment), sheet.matrix(outcomes))
        )
        columns.append(sheet.references(outcomes))
        headings.append(sheet.labels[outcomes[-1]])
    kinds = (x[:1] if len(set(x)) == 1 else x for x in zip(*columns, strict=True))
    return decide(searches[0], long.with_outcomes(given, *kinds), found, headings)


def _check_roles(given: Layout, spent: Sheet, gained: Sheet) -> None:
    for results, other in ((spent, gained), (gained, spent)):
        if _holds_results(results) and not _holds_results(other):
            as_inputs = {"params": other.table.path, "params_sheet": other.table.sheet}
            raise Doubt(
                f"{results.title} holds whole results, not costs or effects alone. If "
                f"{other.title} holds the parameters, give it with --params",
                given.but(
                    files=(results.table.path,),
                    sheet=results.table.sheet,
                    effects_sheet=None,
                    **as_inputs,
                ),
            )
    first, second = (" ".join(sheet.names) for sheet in (spent, gained))
    by_columns = says_effects(first) and says_costs(second) and not says_costs(first)
    if by_columns or (says_costs(_caption(gained)) and not says_costs(_caption(spent))):
        sheets = {"sheet": gained.table.sheet, "effects_sheet": spent.table.sheet}
        raise Doubt(
            f"the costs file comes first, then the effects; {gained.title} is second",
            given.but(files=given.files[::-1], **sheets),
        )
    if names.says_parameters(_caption(gained)) and not says_effects(f"{_caption(gained)} {second}"):
        raise Doubt(
            f"the second file is the effects, but {gained.title} is named like parameters. "
            "Give parameters with --params, or name its columns with --effect-columns"
        )


def _outcome_columns(
    search: Search, given: Sequence[str] | None, roles: Sequence[str]
) -> list[int]:
    """Find the outcomes, less text, side tables and undiscounted twins; and keep the draws."""
    sheet = search.sheet
    columns = sheet.positions(given)
    if not given:
        columns = [i for i in search.free if not rows.is_counter(sheet, i)]
        columns = [
            i for i in columns if sheet.count_numbers(i) or names.has_role(sheet.names[i], *roles)
        ]
        if not columns:
            raise ValueError(f"{sheet.title} has no column of numbers. {sheet.table.listing()}")
        usual = sheet.filled(columns[0]).sum()
        main = {
            sheet.blocks[i] for i in columns if abs(sheet.filled(i).sum() - usual) <= usual / 10
        }
        columns = [
            i
            for i in columns
            if sheet.blocks[i] in main and not names.names_a_result(sheet.names[i])
        ]
        for index in columns:
            if not sheet.names[index] and any(sheet.names):
                raise sheet.table.fault(sheet.rows[0], index, "numbers with no header")
        versions: dict[tuple[str, bool, str], list[tuple[int, names.Parsed]]] = {}
        for index in columns:
            parsed = names.parse_any(sheet.names[index] or sheet.labels[index], *roles)
            versions.setdefault((key(parsed.stem), parsed.increment, parsed.comparator), []).append(
                (index, parsed)
            )
        require_one_version(sheet, list(versions.values()))
        columns = [preferred_version(sheet, found, "outcome") for found in versions.values()]
    rows.find_draws(search, columns)
    return columns


def _matched(spent: Sheet, costs: list[int], gained: Sheet, effects: list[int]) -> list[int]:
    """Put the effects in the order of the costs: by name if those agree, or else by position."""
    by_name = {key(gained.labels[i]): i for i in effects}
    if any(spent.names) and sorted(by_name) == sorted(key(spent.labels[i]) for i in costs):
        return [by_name[key(spent.labels[i])] for i in costs]
    own = [names.parse_any(spent.labels[i], *_COST_ROLES) for i in costs]
    theirs = [names.parse_any(gained.labels[i], *_EFFECT_ROLES) for i in effects]
    first, second = ([(key(x.stem), key(x.comparator)) for x in side] for side in (own, theirs))
    if len(set(first)) == len(first) and set(first) == set(second) and any(spent.names):
        return [effects[second.index(name)] for name in first]
    named = any(spent.names) and any(gained.names)
    if named and any(x in second and x != y for x, y in zip(first, second, strict=True)):
        raise ValueError(
            f"the columns of {gained.title} do not look like the effects of those in "
            f"{spent.title}. If they are, name them in the same order, with --cost-columns and "
            "--effect-columns. If they are parameters, give that file with --params"
        )
    return effects


def by_outcome(first: Search, second: Search) -> Layout:
    given = first.given
    if not given.effect_columns:
        _check_roles(given, first.sheet, second.sheet)
    costs = _outcome_columns(first, given.cost_columns, _COST_ROLES)
    effects = _outcome_columns(second, given.effect_columns, _EFFECT_ROLES)
    spent, gained = first.sheet, second.sheet
    order = paired_rows(spent, first.draw, gained, second.draw)
    if len(costs) != len(effects):
        listed = [
            ", ".join(sheet.labels[i] for i in x)
            for sheet, x in ((spent, costs), (gained, effects))
        ]
        raise ValueError(
            f"each strategy needs a cost and an effect, but {spent.title} has {len(costs)} columns "
            f"({listed[0]}) and {gained.title} has {len(effects)} ({listed[1]}). Name them with "
            "--cost-columns and --effect-columns, or give a file of parameters with --params"
        )
    if np.array_equal(spent.matrix(costs), gained.matrix(effects)):
        raise ValueError(
            f"the costs and the effects are the same numbers, from {gained.title}. If they are on "
            "two sheets of one workbook, name those with --sheet and --effects-sheet"
        )
    effects = effects if given.effect_columns else _matched(spent, costs, gained, effects)

    pairs = [
        named_pair((c, spent.labels[c]), (e, gained.labels[e]))
        for c, e in zip(costs, effects, strict=True)
    ]
    if names.parse_any(_caption(spent)).increment and says_costs(_caption(spent)):
        pairs = [pair._replace(increment=True) for pair in pairs]
    written = [spent.labels[i] for i in costs]
    short = all(names.has_role(name, names.SHORT_COSTS) and "." in name for name in written)
    pairs = distinct_names(
        pairs, names.as_written(written, names.SHORT_COSTS if short else names.COSTS)
    )
    found = [
        Strategy(x, np.array([spent.numbers(x.columns[0]), gained.numbers(x.effect)[order]]))
        for x in pairs
    ]
    if not given.cost_columns:
        found = strategies.choose(first, found, lambda x: with_pairs(given, x, spent, gained))
    headings = [gained.labels[x.pair.effect] for x in found]
    measures = [
        names.measure(heading, x.pair.name) for heading, x in zip(headings, found, strict=True)
    ]
    if not any(names.has_role(x, *names.EFFECTS) or names.names_a_harm(x) for x in measures):
        headings = [f"{heading} {_caption(gained)}" for heading in headings]
    return decide(
        second, with_pairs(given, [x.pair for x in found], spent, gained), found, headings
    )
