"""Detect a table with a row for each strategy in each draw."""

from collections.abc import Sequence

from ..._io.sheet import Sheet
from .. import names
from ..layout import Doubt, Layout
from ..loading import Reading
from . import strategies
from .strategies import Strategy
from .wide import Pair, free_columns, preferred_version


def _bare_column(sheet: Sheet, roles: Sequence[str], what: str, given: Layout) -> list[int]:
    """Find the one column whose name is a bare role, such as "cost". Totals are preferred."""
    kinds = [([""], False), ([""], True), (names.INCREMENT_LETTERS, False)]
    for stems, increment in kinds[bool(given.incremental) :] + kinds:
        for role in roles:
            parsed = ((i, names.parse(name, role)) for i, name in enumerate(sheet.names))
            if found := [
                (i, x) for i, x in parsed if x and x.stem in stems and x.increment == increment
            ]:
                return [preferred_version(sheet, found, what)]
    return []


def bare_outcomes(given: Layout, spent: Sheet, gained: Sheet) -> list[int]:
    """Find the single cost and effect columns, or the single net benefit; else an empty list."""
    chosen = [spent.positions(given.nb)]
    if not given.nb:
        chosen = [
            spent.positions(given.cost_columns)
            or _bare_column(spent, [names.COSTS], "cost", given),
            gained.positions(given.effect_columns)
            or _bare_column(gained, names.EFFECTS, "effect", given),
        ]
        if not all(chosen) and spent is gained:
            chosen = [_bare_column(spent, [names.NET_BENEFITS], "net benefit", given)]
    return [x[0] for x in chosen] if all(len(x) == 1 for x in chosen) else []


def _strategy_column(given: Layout, sheet: Sheet, cost: int) -> str | None:
    free = free_columns(given, sheet)
    named = [i for i in free if names.names_the_strategy(sheet.names[i])]
    # If a name and a number both identify the strategy, take the name.
    splits = {
        tuple(sheet.cells(i).dictionary_encode().indices.to_pylist()): i
        for i in sorted(named, key=sheet.is_numeric, reverse=True)
    }
    choices = sheet.references(list(splits.values()))
    if len(choices) == 1 or given.incremental or (all(given.outcomes) and not named):
        return next(iter(choices), None)
    parsed = names.parse_any(sheet.names[cost], names.COSTS, names.NET_BENEFITS)
    if not (choices or parsed.increment or parsed.stem):
        # Beside other costs, a column that splits the rows unevenly is likelier to be a parameter.
        equal = sum(names.has_role(x, names.COSTS) for x in sheet.names) > 1
        choices = sheet.references([i for i in free if sheet.groups(i, equal=equal)])
    if not choices:
        return None
    doubt = f"{sheet.title}: cannot tell which column names the strategies; give --strategy-column"
    raise Doubt(doubt, *(given.but(strategy_column=x) for x in choices))


def detect(given: Layout, spent: Sheet, gained: Sheet) -> Layout:
    """Fill in the columns of a long table. `spent` has the costs, and `gained` the effects."""
    try:
        outcomes = bare_outcomes(given, spent, gained)
    except ValueError:
        if given.strategy_column or any(map(names.names_the_strategy, spent.names)):
            raise
        return given
    if not outcomes and given.strategy_column:
        raise ValueError(
            f"{spent.title}: a long table needs one cost and one effect column, or one of net "
            f"benefit. Name them with --cost-columns and --effect-columns, or --nb. "
            f"{spent.table.listing()}"
        )
    if not outcomes:
        return given
    columns = (x.references([i]) for x, i in zip((spent, gained), outcomes, strict=False))
    strategy = given.strategy_column or _strategy_column(given, spent, outcomes[0])
    return given.with_outcomes(*columns).but(strategy_column=strategy)


def pairs(reading: Reading) -> list[Pair]:
    """Describe each strategy of a long table, by its label and the headings of the outcomes."""
    cost, effect = (reading.layout.outcomes[i][0] for i in (0, -1))
    heading = names.parse_any(cost, names.COSTS, names.NET_BENEFITS)
    found = []
    for label in reading.names:
        parsed = names.parse_any(label)
        found.append(
            Pair(label, heading.increment or parsed.increment, parsed.comparator, label, effect)
        )
    return found


def checked(given: Layout, reading: Reading, chosen: list[Strategy]) -> list[Strategy]:
    """Mark the strategies that are increments, as in dCost; doubt those with no comparator."""
    part, cost = reading.parts[0], reading.layout.outcomes[0][0]
    sheet = part.sheet
    if names.parse_any(cost, names.COSTS, names.NET_BENEFITS).stem in names.INCREMENT_LETTERS:
        return strategies.as_increments(given, sheet.title, chosen)
    if all(given.outcomes) or given.incremental is not None or given.is_split:
        return chosen
    beside = bare_outcomes(given.but(incremental=True), sheet, sheet)
    # Increments with gaps are usually those of a table in which the comparator has none.
    beside = [
        i for i in beside if i not in part.outcomes and sheet.count_numbers(i) == len(sheet.rows)
    ]
    if len(beside) == len(part.outcomes):
        values = sheet.matrix(beside)[:, part.grid]
        increments = [x._replace(values=values[..., x.place]) for x in chosen]
        if strategies.lack_their_comparator(chosen, increments):
            raise Doubt(f"{sheet.title}: {strategies.UNEXPLAINED}", given.but(incremental=True))
    return chosen
