"""Match cost columns with effect columns, by their names."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..formats.cells import key
from . import arithmetic, names
from .names import Parsed
from .sheet import Sheet

_Owner = tuple[str, bool, str]  # a stem's key; whether it is an increment; and over what
_Side = dict[_Owner, list[tuple[int, Parsed]]]


class Pair(NamedTuple):
    """A candidate for a strategy. A table of net benefits has no `cost`."""

    name: str
    cost: int | None
    effect: int
    increment: bool = False
    comparator: str = ""

    @property
    def columns(self) -> list[int]:
        return [self.effect] if self.cost is None else [self.cost, self.effect]


def column_options(sheet: Sheet, pairs: Sequence[Pair], effects: Sheet | None = None) -> str:
    costs = sheet.option("cost-columns", [x.cost for x in pairs if x.cost is not None])
    return f"{costs} {(effects or sheet).option('effect-columns', [x.effect for x in pairs])}"


_ADVICE = "Name the columns with --cost-columns and --effect-columns"


def _side(sheet: Sheet, columns: Sequence[int], role: str) -> _Side:
    found = {i: parsed for i in columns if (parsed := names.parse(sheet.names[i], role))}
    bare = any(not x.stem and x.discounted is None for x in found.values())
    side: _Side = {}
    for index, parsed in found.items():
        if not parsed.stem and parsed.discounted and not parsed.increment and not bare:
            # With nothing to be a version of, Disc_Cost is the cost of a strategy.
            stem = names.as_written([sheet.names[index]], role)[0]
            parsed = parsed._replace(stem=stem, discounted=None) if key(stem) == "disc" else parsed
        owner = key(parsed.stem), parsed.increment, key(parsed.comparator)
        side.setdefault(owner, []).append((index, parsed))
    return side


def _as_increments(sheet: Sheet, costs: _Side, effects: _Side) -> _Side:
    """QALYs gained, or DALYs averted, go with an incremental cost."""
    moved: _Side = {}
    for owner, found in effects.items():
        increment = (owner[0], True, owner[2])
        gained = all(names.is_averted(sheet.names[i]) for i, _ in found)
        lone = owner not in costs and increment in costs and increment not in effects
        moved[increment if gained and lone else owner] = found
    return moved


def preferred_version(sheet: Sheet, found: Sequence[tuple[int, Parsed]], role: str) -> int:
    """Of the columns for one thing, the only one, or the discounted one of two."""
    rank = {True: 0, None: 1, False: 2}
    (index, parsed), *rivals = sorted(found, key=lambda x: rank[x[1].discounted])
    for rival, other in rivals:
        own, theirs = (np.nan_to_num(sheet.lenient(i)) for i in (index, rival))
        if (own == theirs).all():
            continue
        same_kind = other.discounted == parsed.discounted
        # Discounting cannot make a total larger.
        if same_kind or (not parsed.increment and arithmetic.size(own) > arithmetic.size(theirs)):
            whose = f" of {parsed.stem!r}" if parsed.stem else ""
            raise ValueError(
                f"{sheet.title}: both {sheet.labels[index]!r} and {sheet.labels[rival]!r} could be "
                f"the {role}{whose}. {_ADVICE}. {sheet.table.listing()}"
            )
    return index


def require_one_version(sheet: Sheet, versions: Sequence[Sequence[tuple[int, Parsed]]]) -> None:
    """All strategies must come discounted, or none: Tablet_disc alone may be another strategy."""
    kinds = [{parsed.discounted for _, parsed in found} for found in versions]
    if any(kind != kinds[0] for kind in kinds) and any(len(x) > 1 or False in x for x in kinds):
        listed = ", ".join(sheet.labels[i] for found in versions for i, _ in found)
        raise ValueError(
            f"{sheet.title}: only some strategies are discounted, among {listed}. {_ADVICE}"
        )


def _is_like_a_strategy(sheet: Sheet, index: int, taken: Sequence[int], stem: str) -> bool:
    """For a column with no partner: whether that may be misspelt, or it has the others' size."""
    others = (key(name) for i, name in enumerate(sheet.names) if i != index)
    if len(stem) > 2 and any(name.startswith(stem) or name.endswith(stem) for name in others):
        return True
    own, *sizes = (arithmetic.size(np.nan_to_num(sheet.lenient(i))) for i in (index, *taken))
    return min(sizes) / 2 <= own <= 2 * max(sizes)


def _refuse_strays(sheet: Sheet, sides: Sequence[_Side], pairs: Sequence[Pair]) -> None:
    paired = [owner for owner in sides[0] if owner in sides[1]]
    styles = {side[owner][0][1].style for side in sides for owner in paired if owner[0]}
    has_totals = sum(not owner[1] for owner in paired) > 1
    for place, (own, other) in enumerate((("cost", "effect"), ("effect", "cost"))):
        for owner, ((index, parsed), *_) in sides[place].items():
            if owner in paired or parsed.style not in styles or not parsed.stem:
                continue
            if (parsed.increment and has_totals) or names.names_a_result(sheet.names[index]):
                continue
            taken = [pair.columns[place] for pair in pairs]
            if parsed.increment or _is_like_a_strategy(sheet, index, taken, owner[0]):
                totals = [pair for pair in pairs if not (pair.increment and has_totals)]
                raise ValueError(
                    f"{sheet.title}: the column {sheet.labels[index]!r} looks like the {own} of a "
                    f"strategy, but no {other} column matches it. If it is one, name every "
                    f"strategy's columns. If it is not, give {column_options(sheet, totals)}"
                )


def _without_side_tables(sheet: Sheet, columns: Sequence[int], roles: Sequence[str]) -> list[int]:
    """The columns with these roles, but for any in a short table of its own."""
    named = [i for i in columns if names.has_role(sheet.names[i], *roles)]
    counts = {i: int(sheet.filled(i).sum()) for i in named}
    longest = max(counts.values(), default=0)
    main = {sheet.blocks[i] for i in named if 2 * counts[i] > longest}
    return [i for i in named if sheet.blocks[i] in main]


def _pair_by(sheet: Sheet, columns: Sequence[int], cost_role: str, effect_role: str) -> list[Pair]:
    columns = _without_side_tables(sheet, columns, (cost_role, effect_role))
    costs = _side(sheet, columns, cost_role)
    effects = _as_increments(sheet, costs, _side(sheet, columns, effect_role))
    owners = [owner for owner in costs if owner in effects]
    pairs = []
    for owner in owners:
        cost = preferred_version(sheet, costs[owner], "cost")
        effect, parsed = preferred_version(sheet, effects[owner], "effect"), costs[owner][0][1]
        name = parsed.stem
        if len(costs[owner]) == 1 and parsed.discounted is not None and not parsed.increment:
            written = names.as_written([sheet.names[cost]], cost_role)[0]
            name = name if written == sheet.names[cost] else written
        pairs.append(Pair(name, cost, effect, parsed.increment, parsed.comparator))
    if pairs:
        for side in (costs, effects):
            require_one_version(
                sheet, [side[x] for x in owners if not x[1]] or [side[x] for x in owners]
            )
        _refuse_strays(sheet, (costs, effects), pairs)
    named = [costs[owner][0][1] for owner in owners if owner[0] and not owner[1]]
    if len({parsed.style[0] for parsed in named}) > 1:
        listed = ", ".join(sheet.labels[pair.columns[0]] for pair in pairs)
        raise ValueError(
            f"{sheet.title}: cannot tell strategies from parameters among {listed}. {_ADVICE}"
        )
    return pairs


def find_pairs(sheet: Sheet, columns: Sequence[int]) -> list[Pair]:
    """By the first kind of effect that gives a decision."""
    roles = [(names.COSTS, role) for role in names.EFFECTS] + [
        (names.SHORT_COSTS, names.SHORT_EFFECTS)
    ]
    lone: list[Pair] = []
    for cost_role, effect_role in roles:
        pairs = _pair_by(sheet, columns, cost_role, effect_role)
        if len(pairs) > 1 or any(pair.increment for pair in pairs):
            return pairs
        lone = lone or pairs
    return lone
