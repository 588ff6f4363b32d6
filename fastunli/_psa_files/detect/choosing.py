"""Find the tables that could hold the draws, and read the one that passes the audit."""

import contextlib
import re
from collections.abc import Iterator, Sequence

import numpy as np

from ..._io.sheet import Sheet
from ..._io.table import Table, lineage, parent_of
from .. import names
from ..audit import audit
from ..layout import Doubt, Layout, Offer
from ..loading import Reading, load
from ..opening import Opener, places
from .proposal import propose
from .separate import strategy_outcomes

LEAST_DRAWS = 10  # a shorter table is one of inputs or of summaries


def length(layout: Layout, opener: Opener) -> int:
    """Count the rows of a layout's first table; 0 if that cannot be read."""
    try:
        return len(opener.sheet(*places(layout)[0]).rows)
    except ValueError:
        return 0


def _headers(given: Layout, opener: Opener) -> list[Layout]:
    """Find the headers on the sheet that name costs and effects."""
    path, options = places(given)[0]
    found: list[tuple[Table, Layout]] = []
    with contextlib.suppress(ValueError):
        first = opener.table(path, options)
        found += [(first, given)] * names.has_outcomes(first.names)
        for row in first.later_headers:
            table = opener.table(path, options._replace(header_row=row))
            if not names.has_outcomes(table.names):
                continue
            if found and row - (found[-1][0].header_row or 0) <= LEAST_DRAWS:
                found.pop()  # a box of summaries
            if not found or found[-1][0].names != table.names:  # or else one table, in pages
                found.append((table, given.but(header_row=(row,))))
    return [layout for _, layout in found]


def with_parameters(layout: Layout, opener: Opener, *, loose: bool = True) -> Layout:
    """Add a sheet of parameters to `layout`, if just one fits and has a row for each draw.

    A sheet fits if its name says parameters; or, with `loose`, if it is made of an R list's
    vectors.
    """
    book = opener.book(layout.files[0])
    _, sheet = layout.outcome_tables[0]
    if book is None or sheet is None or layout.has_parameter_table:
        return layout
    named = [x for x in book.sheets if names.says_parameters(names.caption(x))]
    for sheets in (named, book.vectors_beside(sheet) * loose):
        sheets = [x for x in sheets if (book.path, x) not in layout.outcome_tables]
        rows = {x: length(Layout(layout.files, sheet=x), opener) for x in sheets}
        fitting = [x for x in sheets if LEAST_DRAWS <= rows[x] == length(layout, opener)]
        fitting = [x for x in fitting if parent_of(x) == parent_of(sheet)] or fitting
        if len(fitting) == 1:
            return layout.but(params_sheet=fitting[0])
    return layout


def _holds_one_strategy(layout: Layout, opener: Opener) -> bool:
    """Say whether a table has one strategy's totals, and no rows or columns for another."""
    with contextlib.suppress(ValueError):
        sheet = opener.sheets(layout)[0]
        cost, effect = strategy_outcomes(layout, sheet, sheet)
        values = sheet.lenient(effect)
        is_increment = 4 * np.nanstd(values) > abs(np.nanmean(values))  # a total varies less
        is_increment |= names.parse_any(sheet.names[cost]).increment
        is_wide = sum(names.has_role(x, names.QALYS) for x in sheet.names) > 1
        is_long = any(sheet.groups(i, equal=True) for i in sheet.columns)
        return len(sheet.rows) >= LEAST_DRAWS and not (is_increment or is_wide or is_long)
    return False


def to_try(given: Layout, opener: Opener) -> list[Layout]:
    book = opener.book(given.files[0]) if len(set(given.files)) == 1 else None
    if book and given.sheet is None and given.effects_sheet is not None:
        raise ValueError("--effects-sheet needs --sheet, for the costs")
    if given.no_detect or given.strategy_sheets:
        return [given]
    if not book or len(sheets := book.sheets_with_tables(given.sheet)) == 1:
        return (_headers(given, opener) if len(given.outcome_tables) == 1 else []) or [given]
    given = given.but(files=given.files[:1], per_strategy=False)
    found = [x for sheet in sheets for x in _headers(given.but(sheet=sheet), opener)]
    arms = [x for x in found if _holds_one_strategy(x, opener)]
    if len(arms) > 1 and not (given.incremental or given.strategy_column):
        found = [x for x in found if x not in arms]
        found.append(given.but(sheet=None, strategy_sheets=tuple(str(x.sheet) for x in arms)))
    if not given.nb:
        for parent in dict.fromkeys(map(parent_of, sheets)):
            siblings = {x: lineage(x)[-1] for x in sheets if parent_of(x) == parent}
            # Among the parts of a total, such as cost.drugs, the total has the bare name.
            costs, effects = (
                [x for x in siblings if re.fullmatch(role, siblings[x], re.IGNORECASE)]
                or [x for x in siblings if says(siblings[x])]
                for role, says in (
                    (names.COSTS, names.says_costs),
                    (names.QALYS, names.says_effects),
                )
            )
            if len(costs) == len(effects) == 1 and costs != effects:
                found.append(given.but(sheet=costs[0], effects_sheet=effects[0]))
    if not found and all(given.outcomes):
        found = [given.but(sheet=sheet) for sheet in sheets]
    if not found:
        raise ValueError(
            f"{book.choose_among(sheets)}\nIf the effects are in a table of their own, add "
            "--effects-sheet. If each strategy has a table, list them with --strategy-sheets"
        )
    return [with_parameters(x, opener) for x in found]


def longest(given: Layout, opener: Opener, columns: Sequence[str] = ()) -> tuple[Layout, Sheet]:
    """Find the longest table that could hold the draws, and has these columns."""
    layouts = sorted(to_try(given, opener), key=lambda x: -length(x, opener))
    for layout in layouts:
        with contextlib.suppress(ValueError):
            (sheet := opener.sheets(layout)[0]).positions(columns)
            return layout, sheet
    return layouts[0], opener.sheets(layouts[0])[0]


_MOST_DOUBTS, _MOST_TRIED, _MOST_SHOWN = 3, 12, 4


def _audited(given: Layout, opener: Opener) -> Reading:
    layout, notes = (given, []) if given.no_detect else propose(given, opener)
    reading = load(layout, opener)
    reading.notes += notes
    audit(reading, given)
    return reading


def _offer(reading: Reading) -> Offer:
    layout = reading.layout
    rows = "runs" if reading.layout.replicate else "draws"
    title = f"For {len(reading.numbers):,} {rows} of {', '.join(reading.names)}"
    title += f", in {layout.sheet}" * bool(layout.sheet) + ", as net benefits" * bool(layout.nb)
    title += "".join(f", where {column} is {value}" for column, value in layout.only)
    title += ", as increments" * bool(layout.incremental)
    title += ", with less effect being better" * (layout.better == "lower")
    return title, layout.but(no_detect=True).words()


def _offers(error: ValueError, opener: Opener, depth: int = _MOST_DOUBTS) -> Iterator[Offer]:
    """Yield the commands that settle a doubt, each tried first so that none fails the audit."""
    if isinstance(error, Doubt):
        yield from error.offers
        for alternative in error.alternatives[: _MOST_TRIED if depth else 0]:
            try:
                yield _offer(_audited(alternative, opener))
            except ValueError as further:
                yield from _offers(further, opener, depth - 1)


def choose(given: Layout, opener: Opener) -> Reading:
    layouts = to_try(given, opener)
    lengths = {x: length(x, opener) for x in layouts}
    tried: list[tuple[tuple[bool, bool], Reading | ValueError, list[Offer]]] = []
    for layout in sorted(layouts, key=lambda x: -lengths[x]):
        found: Reading | ValueError
        try:
            found = _audited(layout, opener)
            rows = len(found.numbers)
            offers = [_offer(found)]
        except ValueError as error:
            found = error
            rows = lengths[layout]
            offers = list(_offers(error, opener))
        # A short table is one of summaries. A long one with a bad cell may still be the draws.
        is_flawed = type(found) is ValueError and 2 * rows >= max(lengths.values())
        tried.append(((rows >= LEAST_DRAWS, bool(offers) or is_flawed), found, offers))
    best = [x for x in tried if x[0] == max(rank for rank, _, _ in tried)]
    errors = [x for _, x, _ in best if isinstance(x, ValueError)]
    offers = list(
        {tuple(sorted(x[1])): x for _, _, found_offers in best for x in found_offers}.values()
    )
    if isinstance(found := best[0][1], Reading) and len(offers) == 1 and not errors:
        return found
    text = str(errors[0]) if errors else f"{given.files[0]} has several sheets or tables of draws"
    if len(offers) > _MOST_SHOWN:
        text += f". These are the first {_MOST_SHOWN} of the readings that could be right"
    raise Doubt(text, offers=offers[:_MOST_SHOWN])
