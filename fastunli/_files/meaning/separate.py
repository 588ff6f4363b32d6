"""Costs in one table and effects in another, with a column for each strategy."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ..formats.cells import key
from . import arithmetic, names, rows, strategies
from .pairs import Pair, column_options, preferred_version, require_one_version
from .reading import Reading, decide
from .request import Request, log, option
from .sheet import Sheet
from .strategies import Candidate
from .wide import distinct_names, named_pair

_COST_ROLES, _EFFECT_ROLES = (names.COSTS, names.SHORT_COSTS), (*names.EFFECTS, names.SHORT_EFFECTS)
_MOST_APART = 30


def caption(sheet: Sheet) -> str:
    """The name of its sheet, or else of its file."""
    path, _, name = sheet.title.partition(", sheet ")
    return name.strip("'\"") or Path(path).name.partition(".")[0]


def says_costs(text: str) -> bool:
    return bool(re.search(r"(?i)cost(?![\s_-]?effect)", text))


def says_effects(text: str) -> bool:
    return bool(
        re.search(r"(?i)[qd]aly|(?<!cost.)effect|(?<![a-z])(?:eff|lys?)(?![a-z])|life.?year", text)
    )


def says_parameters(text: str) -> bool:
    return bool(re.search("(?i)param|input", text))


def _holds_results(sheet: Sheet) -> bool:
    """Whether it has costs and effects both, or net benefits: a decision by itself."""
    costs, effects = (
        {key(x.stem) for name in sheet.names for role in roles if (x := names.parse(name, role))}
        for roles in (_COST_ROLES, _EFFECT_ROLES)
    )
    return bool(costs & effects) or len(names.net_benefit_guess(sheet.names)) > 1


def _check_roles(spent: Sheet, gained: Sheet) -> None:
    for results, other in ((spent, gained), (gained, spent)):
        if _holds_results(results) and not _holds_results(other):
            raise ValueError(
                f"{results.title} holds whole results, not costs or effects alone. If "
                f"{other.title} holds the parameters, give only {results.title} as FILE, with "
                f"{option('params', other.title.partition(', sheet')[0])}"
            )
    first, second = (" ".join(sheet.names) for sheet in (spent, gained))
    by_columns = says_effects(first) and says_costs(second) and not says_costs(first)
    if by_columns or (says_costs(caption(gained)) and not says_costs(caption(spent))):
        raise ValueError(f"the costs file comes first, then the effects; {gained.title} is second")
    if says_parameters(caption(gained)) and not says_effects(caption(gained) + " " + second):
        raise ValueError(
            f"the second file is the effects, but {gained.title} is named like parameters. "
            "Give parameters with --params, or name its columns with --effect-columns"
        )


def _outcome_columns(
    sheet: Sheet, given: Sequence[str] | None, roles: Sequence[str], draw: str | None
) -> list[int]:
    """Also keeps the draws. Text, side tables and undiscounted twins are left aside."""
    columns = sheet.positions(given)
    if not given:
        counter = sheet.table.lookup(draw) if draw else None
        columns = [i for i in sheet.unused if i != counter and not rows.is_counter(sheet, i)]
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
    rows.find_draws(sheet, columns, draw)
    return columns


def _matched(spent: Sheet, costs: list[int], gained: Sheet, effects: list[int]) -> list[int]:
    """The effects in the order of the costs: by name where the names agree, or else by position."""
    by_name = {key(gained.labels[i]): i for i in effects}
    if any(spent.names) and sorted(by_name) == sorted(key(spent.labels[i]) for i in costs):
        return [by_name[key(spent.labels[i])] for i in costs]
    own = [names.parse_any(spent.labels[i], *_COST_ROLES) for i in costs]
    theirs = [names.parse_any(gained.labels[i], *_EFFECT_ROLES) for i in effects]
    first, second = ([(key(x.stem), key(x.comparator)) for x in side] for side in (own, theirs))
    if len(set(first)) == len(first) and set(first) == set(second) and any(spent.names):
        return [effects[second.index(name)] for name in first]
    named = any(spent.names) and any(gained.names)
    crossed = named and any(x in second and x != y for x, y in zip(first, second, strict=True))
    sizes = [size for i in effects if (size := arithmetic.size(gained.numbers(i)))]
    hinted = says_effects(" ".join([caption(gained), *gained.names])) or first == second
    if crossed or (not hinted and sizes and max(sizes) > _MOST_APART * min(sizes)):
        raise ValueError(
            f"the columns of {gained.title} do not look like the effects of those in "
            f"{spent.title}. If they are, name them in the same order, with --cost-columns and "
            "--effect-columns. If they are parameters, give that file with --params"
        )
    return effects


def paired_rows(first: Sheet, ids: np.ndarray | None, count: int, other: Sheet) -> np.ndarray:
    """For each of `count` draws, its row in another table: by number if both have the same."""
    if len(other.rows) != count:
        raise ValueError(
            f"draws are paired by position, but the row counts differ: {first.title} has {count}, "
            f"{other.title} has {len(other.rows)}"
        )
    if ids is None or other.ids is None or np.array_equal(ids, other.ids):
        return np.arange(count)
    if len(np.unique(ids)) < count or not np.array_equal(np.sort(ids), np.sort(other.ids)):
        return np.arange(count)
    log.info("The rows of %s are in another order, and were matched by number.", other.title)
    return np.argsort(other.ids)[np.argsort(np.argsort(ids))]


def read(spent: Sheet, gained: Sheet, request: Request) -> Reading:
    if request.net_benefits or request.strategy:
        raise ValueError(
            "net benefits and long tables come in one file; give a file of parameters with --params"
        )
    if not request.effects:
        _check_roles(spent, gained)
    costs = _outcome_columns(spent, request.costs, _COST_ROLES, request.draw)
    effects = _outcome_columns(gained, request.effects, _EFFECT_ROLES, request.draw)
    order = paired_rows(spent, spent.ids, len(spent.rows), gained)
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
    effects = effects if request.effects else _matched(spent, costs, gained, effects)

    pairs = [
        named_pair((c, spent.labels[c]), (e, gained.labels[e]))
        for c, e in zip(costs, effects, strict=True)
    ]
    if names.parse_any(caption(spent)).increment and says_costs(caption(spent)):
        pairs = [pair._replace(increment=True) for pair in pairs]
    written = [spent.labels[i] for i in costs]
    short = all(names.has_role(name, names.SHORT_COSTS) and "." in name for name in written)
    pairs = distinct_names(
        pairs, names.as_written(written, names.SHORT_COSTS if short else names.COSTS)
    )
    found = [
        Candidate(x, np.array([spent.numbers(x.columns[0]), gained.numbers(x.effect)[order]]))
        for x in pairs
    ]

    def advice(chosen: Sequence[Pair]) -> str:
        return column_options(spent, chosen, gained)

    if not request.costs:
        found = strategies.choose(spent.title, found, advice, request, inputs=False)
    spent.take("Costs", [x.pair.columns[0] for x in found])
    headings = [gained.labels[i] for i in gained.take("Effects", [x.pair.effect for x in found])]
    if not any(names.has_role(x, *names.EFFECTS) or names.names_a_harm(x) for x in headings):
        headings = [f"{caption(gained)} {heading}" for heading in headings]
    for sheet in (spent, gained):
        sheet.say("Not used", sheet.unused)
    return decide(gained.title, found, headings, request)
