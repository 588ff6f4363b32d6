"""Fill in all that a layout leaves open, for one choice of tables."""

from collections.abc import Sequence

import numpy as np

from ..._arrays import matching
from ..._io.cells import key
from ..._io.sheet import Sheet
from .. import names as direction
from .. import rows
from ..layout import Doubt, Layout
from ..loading import Part, arranged, comparator_name, load, order_named, parts_of, without_absent
from ..opening import Opener
from . import long, parameters, separate, strategies, wide
from .strategies import Strategy
from .wide import Pair, free_columns


def _counter(layout: Layout, part: Part) -> str:
    """Name the column that numbers a table's draws, if it has one."""
    sheet = part.sheet
    is_long = bool(layout.strategy_column and part.outcomes)
    if part.draw is not None:
        return sheet.table.reference(part.draw)
    columns = part.outcomes or rows.full_columns(sheet)
    found = [
        i
        for i in free_columns(layout, sheet)
        if i not in part.outcomes
        and rows.is_counter(sheet, i, repeated=is_long)
        # The counter of a side table says nothing about these rows.
        and abs(sheet.filled(i).sum() - sheet.count_numbers(columns[0])) <= 2 * rows.EDGE
        and sheet.blocks[i] <= sheet.blocks[max(columns)]
    ]
    if not is_long:
        numbers = (i for i in found if np.isfinite(sheet.serials(i)).any())
        return next(map(sheet.table.reference, numbers), "")
    filled = {tuple(filter(None, sheet.texts(i))): i for i in found}
    shared = sheet.references([i for x, i in filled.items() if len(set(x)) < len(x)])
    if len(shared) > 1:
        doubt = f"{sheet.title}: several columns could number the draws; give --draw-column"
        raise Doubt(doubt, *(layout.but(draw_column=(x,)) for x in shared))
    return "".join(shared)


def _with_tables(layout: Layout, sheets: Sequence[Sheet]) -> Layout:
    """Record in a layout the sheet, header row and draw column that were found for each table."""
    names = [x.table.sheet for x in sheets]
    count = len(layout.outcome_tables)
    if layout.is_split:
        layout = layout.but(sheet=names[0], effects_sheet=names[1])
    elif len(set(names[:count])) == 1:
        layout = layout.but(sheet=names[0])
    return layout.but(
        params_sheet=names[-1] if layout.has_parameter_table else None,
        header_row=tuple(x.table.header_row for x in sheets),
        draw_column=tuple(_counter(layout, x) for x in parts_of(layout, sheets)),
    )


def _decided(layout: Layout, title: str, chosen: list[Strategy]) -> Layout:
    """Record in a layout the strategies' names, whether they are increments, and `better`."""
    marks = {x.pair.increment for x in chosen}
    incremental = all(marks) if layout.incremental is None else layout.incremental
    comparators = {key(x.pair.comparator) for x in chosen}
    if layout.incremental is None and len(marks) + len(comparators) > 2:
        raise Doubt(
            f"{title}: by their names, these are neither all totals nor all increments over one "
            "comparator. If they are, give --no-incremental or --incremental"
        )
    if len(chosen) < 2 and not incremental:
        raise Doubt(
            f"{title}: found 1 strategy, and a decision needs at least 2. If its numbers are "
            "increments over a comparator, give --incremental; if each strategy has a file, give "
            "them all, with --per-strategy; if each has rows, give --strategy-column"
        )

    names = [x.pair.name or "Intervention" for x in chosen]
    layout = layout.but(incremental=incremental)
    given = (layout.strategies or ())[-len(names) :]
    if len(given) == len(names) and not (layout.strategy_column or layout.owners):
        layout = layout.keeping(np.arange(len(names))[order_named(given, names)])
    if incremental and all(x.values.any() for x in chosen):
        if layout.strategies and matching.are_related(layout.strategies[:1], names):
            raise ValueError(
                f"{title} has increments, so --strategies starts with their comparator"
            )
        names.insert(0, comparator_name(chosen[0].pair.comparator or "Comparator", names))
    means = np.array([x.values[-1].mean() for x in chosen])
    better = direction.better(layout, title, [x.pair.measure for x in chosen], means)
    return layout.but(strategies=layout.strategies or tuple(names), better=better)


def _candidates(given: Layout, sheets: Sequence[Sheet]) -> tuple[Layout, list[Pair]]:
    """Find the columns that may be outcomes, and record them in the layout.

    Also return what the names say of each strategy. That list is empty for a long table.
    """
    if given.owners:
        return separate.by_strategy(given, sheets)
    spent, gained = sheets[0], sheets[given.is_split]
    if (layout := long.detect(given, spent, gained)).strategy_column:
        return layout, []
    return (
        separate.by_outcome(given, spent, gained) if given.is_split else wide.detect(given, spent)
    )


def propose(given: Layout, opener: Opener) -> tuple[Layout, list[str]]:
    """Return the whole layout, and any note on its parameters."""
    opener = opener.skipping_gaps()
    sheets = opener.sheets(given)
    given = separate.one_file_each(without_absent(given, sheets[0]), sheets)
    layout, pairs = _candidates(given, sheets)
    layout = _with_tables(layout, sheets)
    reading = arranged(layout, opener)
    title = sheets[0].title
    found = [
        Strategy(pair, reading.outcomes[:, place], place)
        for place, pair in enumerate(pairs or long.pairs(reading))
    ]

    def naming(some: Sequence[Strategy]) -> Layout:
        if len(some) == len(found):
            return layout
        if layout.strategy_column:
            return layout.but(strategies=tuple(reading.names[x.place] for x in some))
        return layout.keeping(x.place for x in some)

    is_chosen = given.strategies if layout.strategy_column else given.owners or given.outcomes[0]
    chosen = found if is_chosen else strategies.choose(given, title, found, naming)
    if layout.strategy_column:
        chosen = long.checked(given, reading, chosen)
    whole = _decided(naming(chosen).but(strategies=given.strategies), title, chosen)
    if layout.strategy_column and whole.strategies == tuple(reading.names):
        whole = whole.but(strategies=given.strategies)  # a strategy that is added later is read too
    if given.param_columns is not None:
        return whole, []
    columns, notes = parameters.detect(given, load(whole, opener), reading.parts[0].outcomes)
    return whole.but(param_columns=columns), notes
