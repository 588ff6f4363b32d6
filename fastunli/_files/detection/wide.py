"""Detect a table with a row for each draw, and columns for each strategy."""

from collections.abc import Sequence

from .. import names
from ..advice import Doubt
from ..layout import Layout
from ..sheet import Sheet
from .pairs import Pair, find_pairs

_MOST_COLUMNS = 1000  # that a table on its side is searched for


def named_pairs(
    costs: Sequence[str], effects: Sequence[str], role: str = names.COSTS
) -> list[Pair]:
    """Describe strategies by the headings of their columns. Net benefits have no `costs`."""
    written = names.as_written(costs, role) or effects
    pairs = []
    for cost, effect, name in zip(costs or effects, effects, written, strict=False):
        own = gain = names.parse_any(effect, *names.EFFECTS, names.NET_BENEFITS)
        if costs:
            own = names.parse_any(cost, names.COSTS)
        is_gain = gain.increment or names.is_averted(effect) or gain.stem == effect
        measure = names.measure(effect, own.stem) if costs or gain.stem != effect else effect
        pairs.append(Pair(own.stem, own.increment and is_gain, own.comparator, name, measure))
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
    if len(totals) > 1:  # a flaw in a difference that will not be used must not block them
        least = min(map(sheet.count_numbers, totals[0]))
        found = {
            k: x
            for k, x in found.items()
            if k in totals or min(map(sheet.count_numbers, k)) >= least
        }
    return given.with_outcomes(*map(sheet.references, zip(*found, strict=True))), list(
        found.values()
    )
