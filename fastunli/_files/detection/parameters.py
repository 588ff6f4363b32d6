"""Find which of the remaining columns are parameters: inputs to the model, one number a draw."""

import re
from collections.abc import Sequence

import numpy as np

from ..._typing import Floats
from ..formats.cells import key
from ..loading import Reading, Rows
from . import arithmetic, names, rows
from .doubt import Doubt
from .search import Search

# The prefixes by which modellers mark a cost, a utility, a probability or a rate as an input.
_INPUT = re.compile(r"(?:[cupr]|cost|price|util|utility)(?:[_.]|[A-Z][a-z])")


def is_named_outcome(name: str, strategies: Sequence[str]) -> bool:
    """Say whether a name is of a net benefit, an increment, or an outcome such as life years."""
    if names.names_a_result(name) or names.names_the_winner(name):
        return True
    owners, bare = set(map(key, strategies)), rows.without_summary_word(name)
    for role in (names.COSTS, *names.EFFECTS, names.NET_BENEFITS):
        if bare != name and (parsed := names.parse(bare, role)) and key(parsed.stem) in owners:
            return True  # such as the standard deviation of a strategy's costs
        if parsed := names.parse(name, role):
            plain_cost = role == names.COSTS and not parsed.increment and parsed.discounted is None
            owned = key(parsed.stem) in owners and not plain_cost
            if owned or (not parsed.stem and (parsed.increment or role != names.COSTS)):
                return True
    return False


def is_computed(name: str, values: Floats, outcomes: arithmetic.Outcomes) -> bool:
    """Say whether a column was computed from the outcomes.

    An input may equal one outcome, as the cost of surgery does, so that is no sign.
    """
    if len(values) < arithmetic.LEAST_DRAWS:
        return False
    if not values[: arithmetic.SAMPLE].std():
        return not np.ptp(values) and not _INPUT.match(name)  # a setting, such as the threshold
    if outcomes.is_net_benefit(values) or outcomes.is_ratio(values):
        return True
    tests = outcomes.is_difference, outcomes.is_summary, outcomes.is_valued_effect
    return not _INPUT.match(name) and any(test(values) for test in tests)


def _totals_behind(columns: dict[int, Floats], increments: Floats) -> list[int]:
    """Find pairs of columns whose difference is one of the increments."""
    indices, firsts, found = list(columns), np.array([x[0] for x in columns.values()]), set[int]()
    for increment in (x for x in increments if len(x) >= arithmetic.LEAST_DRAWS and x.std()):
        near = abs(firsts[:, None] - firsts - increment[0]) <= 1.5 + 1e-3 * abs(firsts)
        for pair in np.take(indices, np.argwhere(near)[:10_000]).tolist() if indices else ():
            first, second = (columns[i] for i in pair)
            if arithmetic.is_difference(increment, first, second):
                found.update(pair)
    return sorted(found)


def _doubt_lost_strategies(search: Search, columns: Sequence[int], totals: list[list[int]]) -> None:
    """Doubt increments, if more strategies have totals than those that they are between."""
    words, kinds = {i: set(names.words(search.sheet.names[i])) for i in columns}, []
    for own in totals:
        shared, every = (f(*(words[i] for i in own)) for f in (set.intersection, set.union))
        alike = (i for i in columns if i in own or (shared and words[i] & every == shared))
        kinds.append({frozenset(words[i] - shared): i for i in alike})
    if len(owners := [x for x in kinds[0] if x in kinds[-1]]) > len(totals[0]):
        costs, effects = (search.sheet.references([x[k] for k in owners]) for x in kinds)
        raise Doubt(
            f"{search.sheet.title}: the increments leave out some strategies whose totals stand "
            "beside them. Name the totals, with --cost-columns and --effect-columns",
            search.given.but(cost_columns=costs, effect_columns=effects, incremental=False),
        )


def _side_table_blocks(search: Search, own: Sequence[int]) -> set[int]:
    """Find runs of columns set apart from the draws, that end early or begin with a grid."""
    sheet, found = search.sheet, set()
    for block in {sheet.blocks[i] for i in search.free} - {sheet.blocks[i] for i in own}:
        columns = [i for i in search.free if sheet.blocks[i] == block]
        steps = np.diff(sheet.lenient(columns[0]))
        is_grid = len(steps) >= arithmetic.LEAST_DRAWS and steps[0] and np.allclose(steps, steps[0])
        if is_grid or not any(sheet.filled(i).all() for i in columns):
            found.add(block)
    return found


def _in_table(search: Search, reading: Reading, grid: Rows) -> dict[int, Floats]:
    """Take every other column of numbers. One with a flaw must not block the rest."""
    sheet, roles = search.sheet, reading.roles[search.place]
    outcomes = [i for x in ("Costs", "Effects", "Net benefits") for i in roles.get(x, ())]
    varying = [
        i for i in search.free if np.ptp(np.nan_to_num(sheet.lenient(i))[grid], axis=1).any()
    ]
    search.set_aside("Not the same throughout a draw, and so not parameters", varying)
    *costs, effects = reading.outcomes
    known = arithmetic.Outcomes(costs[0] if costs else np.zeros_like(effects), effects)
    aside, found, computed = _side_table_blocks(search, outcomes), {}, []
    for index in search.free:
        name = sheet.names[index]
        if is_named_outcome(name, reading.names):
            computed.append(index)
        elif (
            sheet.blocks[index] not in aside and sheet.is_numeric(index) and (name or not outcomes)
        ):
            try:
                found[index] = sheet.numbers(index)[grid[:, 0]]
            except ValueError as flaw:
                search.remarks.append(f"{flaw}, so it is not taken as a parameter")
    computed += [i for i, values in found.items() if is_computed(sheet.names[i], values, known)]
    if reading.layout.incremental:
        plain = {
            i: x for i, x in found.items() if i not in computed and not _INPUT.match(sheet.names[i])
        }
        totals = [_totals_behind(plain, x) for x in reading.outcomes]
        if costs and all(totals) and not search.given.names_its_outcomes:
            _doubt_lost_strategies(search, list(plain), totals)
        computed += {i for own in totals for i in own}
    search.set_aside("Results or constants, and so not parameters", sorted(computed))
    return {i: values for i, values in found.items() if i not in computed}


def find_rows(search: Search) -> None:
    """Keep the draws in a table of parameters."""
    sheet = search.sheet
    numeric = [i for i in search.free if sheet.is_numeric(i) and not rows.is_counter(sheet, i)]
    usual = np.median([sheet.count_numbers(i) for i in numeric] or [0])
    named = [i for i in search.free if i not in search.unclaimed]
    columns = named or [i for i in numeric if sheet.count_numbers(i) == usual] or numeric
    if not columns:
        raise ValueError(f"{sheet.title} has no column of numbers. {sheet.table.listing()}")
    rows.find_draws(search, columns)


def detect(searches: Sequence[Search], reading: Reading) -> tuple[str, ...]:
    """Name the parameters: those beside the outcomes, then those in a table of their own."""
    layout, found = reading.layout, dict[str, Floats]()
    places = [0] * (layout.outcome_tables == 1) + [len(searches) - 1] * layout.has_parameter_table
    for search in (searches[place] for place in places):
        own = _in_table(search, reading, reading.grids[search.place])
        for name, values in ((search.sheet.labels[i], x) for i, x in own.items()):
            if not np.allclose(found.setdefault(name, values), values, rtol=1e-3):
                titles = f"{searches[0].sheet.title} and {search.sheet.title}"
                raise ValueError(f"the parameter {name!r} differs between {titles}")
        if (
            len(found) == len(own) > 8
            and search.place == places[-1]
            and max(own) - min(own) < len(own)
        ):
            return (":".join(map(search.sheet.table.letter, (min(own), max(own)))),)
    return tuple(found)
