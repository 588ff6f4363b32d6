"""Detect a table with a row for each draw, by matching its cost and effect columns by name."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._io.cells import key
from ..._io.sheet import Sheet
from .. import arithmetic, names
from ..layout import Doubt, Layout
from ..names import Parsed

Versions = list[tuple[int, Parsed]]  # the columns for one thing, such as discounted and not
Side = dict[tuple[str, bool, str], Versions]  # by strategy, whether an increment, and comparator

_ADVICE = "Name the columns with --cost-columns and --effect-columns"


class Pair(NamedTuple):
    """What the column names say about a candidate strategy."""

    name: str
    increment: bool
    comparator: str
    written: str  # the name as written, in case "diff" or the like is part of it
    measure: str  # the effect's heading, less the strategy's name


def free_columns(layout: Layout, sheet: Sheet) -> list[int]:
    """List the columns to which the layout gives no role, other than as outcomes."""
    named = [layout.replicate, layout.strategy_column, *(layout.param_columns or ())]
    named += dict(layout.only)
    if len(layout.draw_column) == 1:
        named += layout.draw_column
    taken = set(map(sheet.table.lookup, named))
    # A scenario may lack some strategies.
    return [
        i for i in sheet.columns if i not in taken and (not layout.only or sheet.filled(i).any())
    ]


def by_owner(found: dict[int, Parsed | None]) -> Side:
    side: Side = {}
    for index, x in found.items():
        if x:
            side.setdefault((key(x.stem), x.increment, key(x.comparator)), []).append((index, x))
    return side


def _size(sheet: Sheet, index: int) -> float:
    return arithmetic.size(np.nan_to_num(sheet.lenient(index)))


def preferred_version(sheet: Sheet, found: Versions, role: str) -> int:
    """Choose among the columns for one outcome: the only one, or the discounted one of two."""
    (index, parsed), *rivals = sorted(
        found, key=lambda x: [True, None, False].index(x[1].discounted)
    )
    for rival, other in rivals:
        if np.array_equal(sheet.lenient(index), sheet.lenient(rival), equal_nan=True):
            continue
        # Discounting cannot make a total larger.
        is_larger = not parsed.increment and _size(sheet, index) > _size(sheet, rival)
        if other.discounted == parsed.discounted or is_larger:
            whose = f" of {parsed.stem!r}" if parsed.stem else ""
            raise Doubt(
                f"{sheet.title}: both {sheet.labels[index]!r} and {sheet.labels[rival]!r} could be "
                f"the {role}{whose}. {_ADVICE}. {sheet.table.listing()}"
            )
    return index


def require_one_version(sheet: Sheet, versions: Sequence[Versions]) -> None:
    """Refuse a mix of discounted and plain columns, as Tablet_disc alone may be a strategy."""
    kinds = {frozenset(parsed.discounted for _, parsed in found) for found in versions}
    if len(kinds) > 1 and any(len(x) > 1 or False in x for x in kinds):
        listed = ", ".join(sheet.labels[i] for found in versions for i, _ in found)
        raise Doubt(
            f"{sheet.title}: only some strategies are discounted, among {listed}. {_ADVICE}"
        )


def _refuse_strays(sheet: Sheet, free: Sequence[int], side: Side, other: Side, role: str) -> None:
    """Refuse a cost or an effect with no partner, since the partner may be misspelt."""
    paired = [owner for owner in side if owner in other]
    styles = {side[owner][0][1].style for owner in paired if owner[0]}
    totals = [owner for owner in paired if not owner[1]]
    sizes = [_size(sheet, side[owner][0][0]) for owner in (totals if totals[1:] else paired)]
    taken = {i for owner in paired for i, _ in side[owner] + other[owner]}
    for (stem, increment, _), ((index, parsed), *_) in side.items():
        if index in taken or parsed.style not in styles or not stem or (increment and totals[1:]):
            continue
        rest = (key(sheet.names[i]) for i in free if i != index and i not in taken)
        has_namesake = len(stem) > 2 and any(x.startswith(stem) or x.endswith(stem) for x in rest)
        is_alike = min(sizes) / 2 <= _size(sheet, index) <= 2 * max(sizes)
        if (has_namesake or increment or is_alike) and not names.names_a_result(sheet.names[index]):
            raise Doubt(
                f"{sheet.title}: the column {sheet.labels[index]!r} looks like the {role} of a "
                f"strategy, but no other column matches it. {_ADVICE}. {sheet.table.listing()}"
            )


def _pair_by(sheet: Sheet, free: Sequence[int], *roles: str) -> dict[tuple[int, int], Pair]:
    counts = {i: sheet.filled(i).sum() for i in free if names.has_role(sheet.names[i], *roles)}
    # Columns in a short, separate table hold summaries.
    main = {sheet.blocks[i] for i, count in counts.items() if 2 * count > max(counts.values())}
    costs, effects = (
        by_owner({i: names.parse(sheet.names[i], role) for i in counts if sheet.blocks[i] in main})
        for role in roles
    )
    for owner in [x for x in effects if x not in costs]:
        # QALYs gained, or DALYs averted, go with an incremental cost.
        increment = owner[0], True, owner[2]
        is_gain = all(names.is_averted(sheet.names[i]) for i, _ in effects[owner])
        if is_gain and increment in costs and increment not in effects:
            effects[increment] = effects.pop(owner)
    if not (owners := [owner for owner in costs if owner in effects]):
        return {}
    pairs = {}
    for owner in owners:
        cost = preferred_version(sheet, costs[owner], "cost")
        effect = preferred_version(sheet, effects[owner], "effect")
        parsed = costs[owner][0][1]
        (written,) = names.as_written([sheet.labels[cost]], roles[0])
        is_marked = len(costs[owner]) == 1 and parsed.discounted is not None
        is_name = not parsed.stem or (is_marked and written != sheet.labels[cost])
        name = written if is_name and not parsed.increment else parsed.stem
        measure = names.measure(sheet.labels[effect], parsed.stem)
        pairs[cost, effect] = Pair(name, parsed.increment, parsed.comparator, written, measure)
    totals = [owner for owner in owners if not owner[1]]
    for side, other, role in (costs, effects, "cost"), (effects, costs, "effect"):
        require_one_version(sheet, [side[x] for x in totals or owners])
        _refuse_strays(sheet, free, side, other, role)
    if len({costs[owner][0][1].style[0] for owner in totals if owner[0]}) > 1:
        listed = ", ".join(sheet.labels[cost] for cost, _ in pairs)
        raise Doubt(
            f"{sheet.title}: cannot tell strategies from parameters among {listed}. {_ADVICE}"
        )
    return pairs


def find_pairs(given: Layout, sheet: Sheet) -> dict[tuple[int, int], Pair]:
    """Pair each strategy's cost and effect, trying QALYs, DALYs and life years in turn."""
    kinds = [(names.COSTS, x) for x in names.EFFECTS] + [(names.SHORT_COSTS, names.SHORT_EFFECTS)]
    lone: dict[tuple[int, int], Pair] = {}
    for roles in kinds:
        pairs = _pair_by(sheet, free_columns(given, sheet), *roles)
        if len(pairs) > 1 or any(pair.increment for pair in pairs.values()):
            return pairs
        lone = lone or pairs
    return lone


_MOST_COLUMNS = 1000  # searched for in a transposed table


def named_pairs(
    costs: Sequence[str], effects: Sequence[str], role: str = names.COSTS
) -> list[Pair]:
    """Describe strategies by the headings of their columns. Net benefits have no `costs`."""
    written = names.as_written(costs, role) or effects
    pairs = []
    for cost, effect, name in zip(costs or effects, effects, written, strict=False):
        parsed = gain = names.parse_any(effect, *names.EFFECTS, names.NET_BENEFITS)
        if costs:
            parsed = names.parse_any(cost, names.COSTS)
        is_gain = gain.increment or names.is_averted(effect) or gain.stem == effect
        measure = names.measure(effect, parsed.stem) if costs or gain.stem != effect else effect
        pairs.append(
            Pair(parsed.stem, parsed.increment and is_gain, parsed.comparator, name, measure)
        )
    # Totals keep their names as written. Increments lose the word that says so, if they can.
    if all(x.increment for x in pairs) and len({x.name.casefold() for x in pairs}) == len(pairs):
        return pairs
    return [x._replace(name=x.written) for x in pairs]


def _nothing_found(given: Layout, sheet: Sheet) -> Doubt:
    if any(names.has_outcomes(sheet.texts(i, slice(_MOST_COLUMNS))) for i in sheet.columns[:2]):
        return Doubt(
            f"{sheet.title} has its costs and effects in rows, and each draw must be a row. "
            "To transpose it: in Excel, use Paste Special with Transpose; in R, write.csv(t(x)); "
            "in pandas, x.T.to_csv(...)"
        )
    guess = tuple(names.net_benefit_guess(sheet.names))
    return Doubt(
        f"{sheet.title}: found no pairs of columns such as A_cost and A_effect. Name them with "
        "--cost-columns and --effect-columns, or name every strategy's net benefit with --nb "
        "(and add --incremental if they are over a comparator that has no column, or --better "
        f"lower if the effects are losses). {sheet.table.listing()}",
        *[given.with_outcomes(guess)] * bool(guess),
    )


def detect(given: Layout, sheet: Sheet) -> tuple[Layout, list[Pair]]:
    if any(given.outcomes):
        *costs, effects = ([sheet.labels[i] for i in sheet.positions(x)] for x in given.outcomes)
        return given, named_pairs(costs[0] if costs else [], effects)
    if not (found := find_pairs(given, sheet)):
        raise _nothing_found(given, sheet)
    totals = [columns for columns, pair in found.items() if not pair.increment]
    if len(totals) > 1:  # a flaw in an unused increment must not block the totals
        least = min(map(sheet.count_numbers, totals[0]))
        found = {
            k: x
            for k, x in found.items()
            if k in totals or min(map(sheet.count_numbers, k)) >= least
        }
    return given.with_outcomes(*map(sheet.references, zip(*found, strict=True))), list(
        found.values()
    )
