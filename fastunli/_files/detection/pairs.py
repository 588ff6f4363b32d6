"""Match cost columns with effect columns, by their names."""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..formats.cells import key
from ..layout import Layout
from ..sheet import Sheet
from . import arithmetic, names
from .doubt import Doubt
from .names import Parsed
from .search import Search

_Owner = tuple[str, bool, str]  # a stem's key; whether it is an increment; and over what
_Side = dict[_Owner, list[tuple[int, Parsed]]]


class Pair(NamedTuple):
    """A candidate for a strategy. A table of net benefits has no `cost`."""

    name: str
    cost: int | None
    effect: int
    increment: bool = False
    comparator: str = ""
    written: str = ""  # its name, should a word such as "diff" prove to be part of that

    @property
    def columns(self) -> list[int]:
        return [self.effect] if self.cost is None else [self.cost, self.effect]


def with_pairs(layout: Layout, pairs: Sequence[Pair], spent: Sheet, gained: Sheet) -> Layout:
    costs = spent.references([x.cost for x in pairs if x.cost is not None])
    effects = gained.references([x.effect for x in pairs])
    return (
        layout.but(cost_columns=costs, effect_columns=effects) if costs else layout.but(nb=effects)
    )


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
    """Pair QALYs gained, or DALYs averted, with an incremental cost."""
    moved: _Side = {}
    for owner, found in effects.items():
        increment = (owner[0], True, owner[2])
        gained = all(names.is_averted(sheet.names[i]) for i, _ in found)
        lone = owner not in costs and increment in costs and increment not in effects
        moved[increment if gained and lone else owner] = found
    return moved


def preferred_version(sheet: Sheet, found: Sequence[tuple[int, Parsed]], role: str) -> int:
    """Choose among the columns for one thing: the only one, or the discounted one of two."""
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
            raise Doubt(
                f"{sheet.title}: both {sheet.labels[index]!r} and {sheet.labels[rival]!r} could be "
                f"the {role}{whose}. {_ADVICE}. {sheet.table.listing()}"
            )
    return index


def require_one_version(sheet: Sheet, versions: Sequence[Sequence[tuple[int, Parsed]]]) -> None:
    """Insist that all strategies come discounted, or none: Tablet_disc alone may be a strategy."""
    kinds = [{parsed.discounted for _, parsed in found} for found in versions]
    if any(kind != kinds[0] for kind in kinds) and any(len(x) > 1 or False in x for x in kinds):
        listed = ", ".join(sheet.labels[i] for found in versions for i, _ in found)
        raise Doubt(
            f"{sheet.title}: only some strategies are discounted, among {listed}. {_ADVICE}"
        )


def _is_of_their_size(sheet: Sheet, index: int, others: Sequence[int]) -> bool:
    own, *sizes = (arithmetic.size(np.nan_to_num(sheet.lenient(i))) for i in (index, *others))
    return min(sizes) / 2 <= own <= 2 * max(sizes)


def _partners(search: Search, index: int, stem: str, taken: Sequence[int]) -> dict[str, int]:
    """Find the other columns whose names hold this stem, by what is left of each name."""
    keys = {i: key(search.sheet.names[i]) for i in search.unclaimed if i not in (index, *taken)}
    fitting = {
        i: x for i, x in keys.items() if len(stem) > 2 and stem in (x[: len(stem)], x[-len(stem) :])
    }
    return {x.replace(stem, ""): i for i, x in fitting.items()}


def _refuse_strays(search: Search, sides: Sequence[_Side], pairs: Sequence[Pair]) -> None:
    """Refuse a column with no partner: it may be a strategy's whose other column is misspelt."""
    sheet, paired = search.sheet, [owner for owner in sides[0] if owner in sides[1]]
    styles = {side[owner][0][1].style for side in sides for owner in paired if owner[0]}
    has_totals = sum(not owner[1] for owner in paired) > 1
    kept = [pair for pair in pairs if not (pair.increment and has_totals)]
    taken = [i for pair in pairs for i in pair.columns]
    strays, mended = [], dict[tuple[int, int], Pair]()
    for place, side in enumerate(sides):
        own, others = ([pair.columns[k] for pair in kept] for k in (place, 1 - place))
        for owner, ((index, parsed), *_) in side.items():
            if owner in paired or parsed.style not in styles or not parsed.stem:
                continue
            if (parsed.increment and has_totals) or names.names_a_result(sheet.names[index]):
                continue
            named = list(_partners(search, index, owner[0], taken).values())
            if not (named or parsed.increment or _is_of_their_size(sheet, index, own)):
                continue
            strays.append((index, place))
            # Its partner has its name, or lies where those of the other strategies do.
            for partner in (*named, index + others[-1] - own[-1]):
                if partner in set(search.unclaimed) - set(taken) and _is_of_their_size(
                    sheet, partner, others
                ):
                    columns = (partner, index) if place else (index, partner)
                    mended.setdefault(columns, Pair(parsed.stem, *columns))
                    break
    for index, place in strays[:1]:
        role, other = ("effect", "cost") if place else ("cost", "effect")
        raise Doubt(
            f"{sheet.title}: the column {sheet.labels[index]!r} looks like the {role} of a "
            f"strategy, but no {other} column matches it",
            with_pairs(
                search.given,
                sorted([*kept, *mended.values()], key=lambda x: x.cost or 0),
                sheet,
                sheet,
            ),
        )


def _refuse_unknown_effects(search: Search) -> None:
    """Raise a doubt if each strategy has a cost, and a column of some name that we do not know."""
    sheet = search.sheet
    costs = {k[0]: x[0][0] for k, x in _side(sheet, search.unclaimed, names.COSTS).items() if k[0]}
    found = {i: _partners(search, i, stem, list(costs.values())) for stem, i in costs.items()}
    kinds = Counter(kind for partners in found.values() for kind in partners)
    choices = [
        [Pair("", cost, partners[kind]) for cost, partners in found.items() if kind in partners]
        for kind, count in kinds.items()
        if count == max(*kinds.values(), 2)
    ]
    if choices:
        doubt = f"{sheet.title}: found the costs, but cannot tell the effects by name. {_ADVICE}"
        raise Doubt(doubt, *(with_pairs(search.given, x, sheet, sheet) for x in choices))


def _without_side_tables(sheet: Sheet, columns: Sequence[int], roles: Sequence[str]) -> list[int]:
    """List the columns with these roles, but for any in a short table of its own."""
    named = [i for i in columns if names.has_role(sheet.names[i], *roles)]
    counts = {i: int(sheet.filled(i).sum()) for i in named}
    longest = max(counts.values(), default=0)
    main = {sheet.blocks[i] for i in named if 2 * counts[i] > longest}
    return [i for i in named if sheet.blocks[i] in main]


def _pair_by(search: Search, cost_role: str, effect_role: str) -> list[Pair]:
    sheet = search.sheet
    columns = _without_side_tables(sheet, search.unclaimed, (cost_role, effect_role))
    costs = _side(sheet, columns, cost_role)
    effects = _as_increments(sheet, costs, _side(sheet, columns, effect_role))
    owners = [owner for owner in costs if owner in effects]
    pairs = []
    for owner in owners:
        cost = preferred_version(sheet, costs[owner], "cost")
        effect, parsed = preferred_version(sheet, effects[owner], "effect"), costs[owner][0][1]
        written = names.as_written([sheet.labels[cost]], cost_role)[0]
        has_own_word = len(costs[owner]) == 1 and parsed.discounted is not None
        is_name = not parsed.increment and (
            not parsed.stem or (has_own_word and written != sheet.labels[cost])
        )
        name = written if is_name else parsed.stem
        pairs.append(Pair(name, cost, effect, parsed.increment, parsed.comparator, written))
    if pairs:
        for side in (costs, effects):
            require_one_version(
                sheet, [side[x] for x in owners if not x[1]] or [side[x] for x in owners]
            )
        _refuse_strays(search, (costs, effects), pairs)
    named = [costs[owner][0][1] for owner in owners if owner[0] and not owner[1]]
    if len({parsed.style[0] for parsed in named}) > 1:
        listed = ", ".join(sheet.labels[pair.columns[0]] for pair in pairs)
        raise Doubt(
            f"{sheet.title}: cannot tell strategies from parameters among {listed}. {_ADVICE}"
        )
    return pairs


def find_pairs(search: Search) -> list[Pair]:
    """Pair the columns by the first kind of effect that gives a decision."""
    roles = [(names.COSTS, role) for role in names.EFFECTS] + [
        (names.SHORT_COSTS, names.SHORT_EFFECTS)
    ]
    lone: list[Pair] = []
    for cost_role, effect_role in roles:
        pairs = _pair_by(search, cost_role, effect_role)
        if len(pairs) > 1 or any(pair.increment for pair in pairs):
            return pairs
        lone = lone or pairs
    if not lone:
        _refuse_unknown_effects(search)
    return lone
