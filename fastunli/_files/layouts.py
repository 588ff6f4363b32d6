"""Build a PSA from a wide table, a long table, or separate files."""

import logging
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from .._decisions.psa import PSA
from .._elementwise.execute import Floats
from . import roles
from .sheet import Sheet
from .table import Options, key

_log = logging.getLogger("fastunli")


class Columns(NamedTuple):
    """Columns named by the user. None leaves a role to be detected."""

    costs: Sequence[str] | None = None
    effects: Sequence[str] | None = None
    net_benefits: Sequence[str] | None = None
    params: Sequence[str] | None = None
    strategy: str | None = None
    draw: str | None = None


def _say(sheet: Sheet, role: str, indices: Sequence[int]) -> None:
    if indices:
        names = ", ".join(sheet.names[i] or f"(unnamed column {i + 1})" for i in indices)
        _log.info("%s in %s: %s", role, Path(sheet.title).name, names)


def _take(sheet: Sheet, role: str, names: Sequence[str]) -> list[int]:
    indices = [sheet.take(sheet.table.position(name)) for name in names]
    _say(sheet, role, indices)
    return indices


def _rest(sheet: Sheet) -> list[int]:
    """The columns with no role yet, which must have names."""
    _say(sheet, "Row numbers", sheet.take_row_numbers())
    for index in sheet.unused:
        if not sheet.names[index] and sheet.is_numeric(index):
            raise sheet.table.fault(sheet.rows[0], index, "numbers with no header")
    return list(sheet.unused)


def _take_parameters(sheet: Sheet, named: Sequence[str] | None) -> dict[str, Floats]:
    if named is None:
        named = [sheet.names[i] for i in _rest(sheet) if sheet.is_numeric(i)]
    parameters = {sheet.names[i]: sheet.numbers(i) for i in _take(sheet, "Parameters", named)}
    _say(sheet, "Not used", sheet.unused)
    return parameters


def _build(
    title: str, outcomes: Sequence[Floats], names: Sequence[str], parameters: dict[str, Floats]
) -> PSA:
    if len(names) < 2:
        raise ValueError(f"{title}: found {len(names)} strategy, and a decision needs at least 2")
    if len(outcomes) == 1:
        return PSA.from_net_benefit(outcomes[0], parameters, names)
    return PSA(outcomes[0], outcomes[1], parameters, names)


def _matrix(sheet: Sheet, indices: Sequence[int]) -> Floats:
    return np.array([sheet.numbers(i) for i in indices]).T


def read_one(path: Path, columns: Columns, options: Options) -> PSA:
    if columns.net_benefits and (columns.costs or columns.effects):
        raise ValueError("name either net benefit columns, or cost and effect columns, not both")
    if len(columns.costs or ()) != len(columns.effects or ()):
        raise ValueError("name one cost column and one effect column for each strategy")
    sheet = Sheet(path, options)
    outcomes = _long_outcomes(sheet, columns)
    return _read_long(sheet, columns, outcomes) if outcomes else _read_wide(sheet, columns)


def _read_wide(sheet: Sheet, columns: Columns) -> PSA:
    if columns.draw:
        _take(sheet, "Row numbers", [columns.draw])
    declared = {sheet.table.position(name) for name in columns.params or ()}
    if columns.net_benefits:
        groups = [_take(sheet, "Net benefits", columns.net_benefits)]
    else:
        costs, effects = columns.costs, columns.effects
        if not costs or not effects:
            free = [sheet.names[i] for i in sheet.unused if i not in declared]
            costs, effects = roles.pair_up(sheet.title, free)
        if not costs:
            guess = ",".join(roles.net_benefit_guess(sheet.names)) or "A,B,C"
            raise ValueError(
                f"{sheet.title}: found no pairs of columns such as A_cost and A_effect. Name them "
                f"with --cost-columns and --effect-columns; or, for net benefits, name every "
                f"strategy's column, as in --nb {guess}. {sheet.table.listing()}"
            )
        groups = [_take(sheet, "Costs", costs), _take(sheet, "Effects", effects)]

    taken = [[sheet.names[i] for i in group] for group in groups]
    free = [sheet.names[i] for i in sheet.unused if i not in declared]
    alike = [roles.lookalikes(names, free) for names in taken]
    if all(alike):
        warnings.warn(
            f"{sheet.title}: not taken as a strategy, though named like one: "
            + ", ".join(dict.fromkeys(name for names in alike for name in names)),
            stacklevel=4,
        )
    names = taken[0] if len(groups) == 1 else roles.stems(taken[0], roles.COSTS)
    outcomes = [_matrix(sheet, group) for group in groups]
    return _build(sheet.title, outcomes, names, _take_parameters(sheet, columns.params))


def _long_outcomes(sheet: Sheet, columns: Columns) -> dict[str, str]:
    """The column for each kind of outcome if the table is long, and nothing if it is wide."""
    if not columns.strategy and not any(key(name) in roles.STRATEGIES for name in sheet.names):
        return {}

    def named(words: Sequence[str]) -> list[str]:
        return [name for name in sheet.names if key(roles.without_unit(name)) in words]

    both = {
        "Costs": columns.costs or named(roles.COSTS),
        "Effects": columns.effects or named(roles.EFFECTS),
    }
    net = {"Net benefits": columns.net_benefits or named(roles.NET_BENEFITS)}
    chosen = both if all(both.values()) and not columns.net_benefits else net
    if all(len(names) == 1 for names in chosen.values()):
        return {role: names[0] for role, names in chosen.items()}
    if columns.strategy or (chosen is both and not columns.costs):
        raise ValueError(
            f"{sheet.title}: a long table needs one cost and one effect column, or one of net "
            f"benefit. Name them with --cost-columns and --effect-columns, or --nb. "
            f"{sheet.table.listing()}"
        )
    return {}


def _long_rows(sheet: Sheet, strategy: int, draw: int | None) -> tuple[list[str], list[list[int]]]:
    """The strategies, and for each draw the row that holds each of them."""
    spellings: dict[str, str] = {}
    labels = [spellings.setdefault(x.casefold(), x) for x in sheet.labels(strategy)]
    rows: dict[str, dict[str, int]] = {label: {} for label in labels}
    draws = None if draw is None else sheet.labels(draw)
    for row, label in enumerate(labels):
        name = str(len(rows[label]) + 1) if draws is None else draws[row]
        if (earlier := rows[label].setdefault(name, row)) != row:
            problem = f"draw {name} of {label!r} is already in row {sheet.rows[earlier]}"
            raise sheet.table.fault(sheet.rows[row], strategy, problem)
    everything = {name: row for found in rows.values() for name, row in found.items()}
    for label, found in rows.items():
        for name in (name for name in everything if name not in found):
            counts = ", ".join(f"{len(x)} of {each!r}" for each, x in list(rows.items())[:10])
            problem = f"draw {name} has no row for the strategy {label!r}. The rows are {counts}"
            raise sheet.table.fault(sheet.rows[everything[name]], strategy, problem)
    return list(rows), [[found[name] for found in rows.values()] for name in everything]


def _read_long(sheet: Sheet, columns: Columns, outcomes: dict[str, str]) -> PSA:
    label = columns.strategy or sheet.names[sheet.table.find(*roles.STRATEGIES) or 0]
    (strategy,) = _take(sheet, "Strategies", [label])
    values = [sheet.numbers(_take(sheet, role, [name])[0]) for role, name in outcomes.items()]
    if columns.draw:
        numbering = [sheet.take(sheet.table.position(columns.draw))]
    else:
        found = sheet.take_row_numbers(repeated=True)
        numbering = [i for i in found if len(set(sheet.labels(i))) < len(sheet.rows)]
        _say(sheet, "Row numbers", [i for i in found if i not in numbering])
    if len(numbering) > 1:
        listed = " or ".join(repr(sheet.names[i]) for i in numbering)
        raise ValueError(f"{sheet.title}: {listed} could number the draws; use --draw-column")
    _say(sheet, "Draws", numbering)
    if not numbering:
        _log.info("No column numbers the draws, so each strategy's rows are paired in order.")
    names, rows = _long_rows(sheet, strategy, numbering[0] if numbering else None)
    grid = np.array(rows)

    def shared(index: int) -> bool:
        each = sheet.numbers(index)[grid]
        return bool((each == each[:, :1]).all())

    wanted = columns.params
    if wanted is None:
        wanted = [sheet.names[i] for i in _rest(sheet) if sheet.is_numeric(i) and shared(i)]
    for name in (name for name in wanted if not shared(sheet.table.position(name))):
        raise ValueError(f"{sheet.title}: the parameter {name!r} differs between rows of one draw")
    parameters = {name: x[grid[:, 0]] for name, x in _take_parameters(sheet, wanted).items()}
    return _build(sheet.title, [x[grid] for x in values], names, parameters)


def read_separate(paths: Sequence[Path], columns: Columns, options: Options) -> PSA:
    """From files of costs, effects and perhaps parameters."""
    if columns.net_benefits or columns.strategy:
        raise ValueError("net benefits and long tables come in one file, not in separate files")
    if "cost" in paths[1].stem.lower() and "cost" not in paths[0].stem.lower():
        raise ValueError(f"the costs file comes first, then the effects; {paths[1]} is second")
    sheets = [Sheet(path, options) for path in paths]
    if len({len(sheet.rows) for sheet in sheets}) > 1:
        listed = ", ".join(f"{sheet.title} has {len(sheet.rows)}" for sheet in sheets)
        raise ValueError(f"draws are paired by position, but the row counts differ: {listed}")
    for sheet in sheets:
        if columns.draw and sheet.table.find(columns.draw) is not None:
            _take(sheet, "Row numbers", [columns.draw])

    spent, gained = sheets[:2]
    costs = columns.costs or [spent.names[i] for i in _rest(spent)]
    effects = columns.effects or [gained.names[i] for i in _rest(gained)]
    if len(costs) != len(effects):
        raise ValueError(
            f"each strategy needs a cost and an effect, but {spent.title} has {len(costs)} "
            f"columns ({', '.join(costs)}) and {gained.title} has {len(effects)} "
            f"({', '.join(effects)})"
        )
    names, others = (
        roles.stems(costs, roles.COSTS),
        [*map(key, roles.stems(effects, roles.EFFECTS))],
    )
    if not columns.effects and sorted(map(key, names)) == sorted(set(others)):
        effects = [effects[others.index(key(name))] for name in names]
    outcomes = [
        _matrix(spent, _take(spent, "Costs", costs)),
        _matrix(gained, _take(gained, "Effects", effects)),
    ]
    for sheet in (spent, gained):
        _say(sheet, "Not used", sheet.unused)
    parameters = _take_parameters(sheets[2], columns.params) if len(sheets) > 2 else {}
    return _build(spent.title, outcomes, names, parameters)
