"""Detect a table of costs and one of effects, or a table for each strategy."""

import re
from collections.abc import Sequence

import numpy as np

from ..._arrays import matching
from ..._io.cells import key
from ..._io.sheet import Sheet
from .. import names, rows
from ..layout import OUTCOMES, Doubt, Layout
from ..names import says_costs, says_effects
from . import long, wide
from .wide import Pair

_COST_ROLES, _EFFECT_ROLES = (names.COSTS, names.SHORT_COSTS), (*names.EFFECTS, names.SHORT_EFFECTS)


def _caption(sheet: Sheet) -> str:
    return names.caption(sheet.table.caption)


def _holds_results(sheet: Sheet) -> bool:
    """Say whether a table has both costs and effects, or else several net benefits."""
    costs, effects = (
        {key(x.stem) for name in sheet.names for role in roles if (x := names.parse(name, role))}
        for roles in (_COST_ROLES, _EFFECT_ROLES)
    )
    return bool(costs & effects) or len(names.net_benefit_guess(sheet.names)) > 1


def one_file_each(given: Layout, sheets: Sequence[Sheet]) -> Layout:
    """Set `per_strategy` if every file has both costs and effects."""
    if given.per_strategy or len(set(given.files)) < 2 or all(given.outcomes):
        return given
    if not all(map(_holds_results, sheets[: len(given.files)])):
        return given
    if given.params and _holds_results(sheets[-1]):
        given = given.but(files=(*given.files, given.params), params=None)
    return given.but(per_strategy=True)


def _first_kind(sheet: Sheet, roles: Sequence[str]) -> list[int]:
    kinds = ([i for i in sheet.columns if names.parse(sheet.names[i], role)] for role in roles)
    return next(filter(None, kinds), [])


def strategy_outcomes(given: Layout, spent: Sheet, gained: Sheet) -> list[int]:
    """Find the cost and the effect in one strategy's table. Of several costs, take the total."""
    if found := long.bare_outcomes(given, spent, gained):
        return found
    costs, effects = _first_kind(spent, _COST_ROLES), _first_kind(gained, _EFFECT_ROLES)
    costs = [i for i in costs if "total" in names.words(spent.names[i])] or costs
    return costs + effects if len(costs) == len(effects) == 1 else []


def by_strategy(given: Layout, sheets: Sequence[Sheet]) -> tuple[Layout, list[Pair]]:
    count = len(given.owners)
    found = []
    columns = list[list[str]]()
    for place, name in enumerate(given.owners):
        spent, gained = sheets[place], sheets[place + count * bool(given.effects_sheet)]
        named = {k: x[place % len(x) :][:1] for k in OUTCOMES if (x := getattr(given, k))}
        outcomes = strategy_outcomes(given.but(**named), spent, gained)
        columns.append(
            [x.table.reference(i) for x, i in zip((spent, gained), outcomes, strict=False)]
        )
        if not outcomes or len(outcomes) != len(columns[0]):
            raise ValueError(
                f"with a table for each strategy, {spent.title} needs one cost and one effect "
                "column. Name them with --cost-columns and --effect-columns, or --nb. "
                f"{spent.table.listing()}"
            )
        heading = names.parse_any(columns[-1][0], names.COSTS, names.NET_BENEFITS)
        found.append(Pair(name, heading.increment, "", name, columns[-1][-1]))
    kinds = (x[:1] if len(set(x)) == 1 else x for x in zip(*columns, strict=True))
    return given.with_outcomes(*kinds), found


def _check_roles(given: Layout, spent: Sheet, gained: Sheet) -> None:
    results, other = (x.table for x in sorted((spent, gained), key=_holds_results, reverse=True))
    if _holds_results(spent) != _holds_results(gained):
        alone = given.but(files=(results.path,), sheet=results.sheet, effects_sheet=None)
        raise Doubt(
            f"{results.title} holds whole results, not costs or effects alone. If {other.title} "
            "holds the parameters, give it with --params",
            alone.but(params=other.path, params_sheet=other.sheet),
        )
    first, second = (" ".join([_caption(x), *x.names]) for x in (spent, gained))
    if says_costs(second) and not says_costs(first):
        raise Doubt(
            f"the costs file comes first, then the effects; {gained.title} is second",
            given.but(
                files=given.files[::-1], sheet=gained.table.sheet, effects_sheet=spent.table.sheet
            ),
        )
    if names.says_parameters(_caption(gained)) and not says_effects(second):
        raise Doubt(
            f"the second file is the effects, but {gained.title} is named like parameters. "
            "Give parameters with --params, or name its columns with --effect-columns"
        )


def _outcome_columns(given: Layout, sheet: Sheet, roles: Sequence[str]) -> dict[int, str]:
    """Map each column of outcomes to its strategy, skipping side tables and undiscounted twins."""
    free = [i for i in wide.free_columns(given, sheet) if not rows.is_counter(sheet, i)]
    columns = [i for i in free if sheet.count_numbers(i) or names.has_role(sheet.names[i], *roles)]
    if not columns:
        raise ValueError(f"{sheet.title} has no column of numbers. {sheet.table.listing()}")
    # A grid of willingness to pay beside the draws may be the longer table.
    usual = sheet.filled(columns[0]).sum()
    main = {sheet.blocks[i] for i in columns if abs(sheet.filled(i).sum() - usual) <= usual / 10}
    columns = [
        i for i in columns if sheet.blocks[i] in main and not names.names_a_result(sheet.names[i])
    ]
    if any(sheet.names) and (unnamed := [i for i in columns if not sheet.names[i]]):
        raise sheet.table.fault(sheet.rows[0], unnamed[0], "numbers with no header")
    side = wide.by_owner(
        {i: names.parse_any(sheet.names[i] or sheet.labels[i], *roles) for i in columns}
    )
    wide.require_one_version(sheet, list(side.values()))
    return {wide.preferred_version(sheet, x, "outcome"): k[0] + k[2] for k, x in side.items()}


def by_outcome(given: Layout, spent: Sheet, gained: Sheet) -> tuple[Layout, list[Pair]]:
    if not given.effect_columns:
        _check_roles(given, spent, gained)
    cost_owners, effect_owners = (
        dict.fromkeys(sheet.positions(named), "") or _outcome_columns(given, sheet, roles)
        for sheet, named, roles in zip(
            (spent, gained), given.outcomes, (_COST_ROLES, _EFFECT_ROLES), strict=True
        )
    )
    costs, effects = list(cost_owners), list(effect_owners)
    if len(costs) != len(effects):
        raise ValueError(
            f"each strategy needs a cost and an effect, but {spent.title} has {len(costs)} columns "
            f"({', '.join(spent.references(costs))}) and {gained.title} has {len(effects)} "
            f"({', '.join(gained.references(effects))}). Name them with --cost-columns and "
            "--effect-columns, or give a file of parameters with --params"
        )
    if all(map(np.array_equal, map(spent.lenient, costs), map(gained.lenient, effects))):
        raise ValueError(
            f"the costs and the effects are the same numbers, from {gained.title}. If they are on "
            "two sheets of one workbook, name those with --sheet and --effects-sheet"
        )
    owners = list(cost_owners.values()), list(effect_owners.values())
    if any(spent.names) and any(gained.names) and matching.disagree(*owners):
        if (order := matching.order_of(*owners)) is None:
            raise ValueError(
                f"the columns of {gained.title} do not look like the effects of those in "
                f"{spent.title}. If they are, name them in the same order, with --cost-columns and "
                "--effect-columns. If they are parameters, give that file with --params"
            )
        effects = matching.taken(effects, order)
    written = [spent.labels[i] for i in costs]
    role = names.SHORT_COSTS if all(re.match(r"(?i)c\.", x) for x in written) else names.COSTS
    found = wide.named_pairs(written, [gained.labels[i] for i in effects], role)
    if names.parse_any(_caption(spent)).increment and says_costs(_caption(spent)):
        found = [x._replace(increment=True) for x in found]
    if not any(
        names.has_role(x.measure, *names.EFFECTS) or names.names_a_harm(x.measure) for x in found
    ):
        found = [x._replace(measure=_caption(gained)) for x in found]
    return given.with_outcomes(spent.references(costs), gained.references(effects)), found
