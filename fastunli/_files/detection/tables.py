"""Find which worksheets, and which tables on them, could hold the draws."""

import contextlib

from ..formats.table import Table
from ..layout import Layout
from ..opening import Opener, places
from . import names

LEAST_DRAWS = 10  # a shorter table is one of inputs or of summaries


def length(layout: Layout, opener: Opener) -> int:
    """Count the rows of a layout's first table, if it can be read."""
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


def _with_parameters(layout: Layout, sheets: list[str], opener: Opener) -> Layout:
    """Add the sheet that is named for parameters, if one is as long as the draws."""

    named = [
        x
        for x in sheets
        if names.says_parameters(x) and x not in (layout.sheet, layout.effects_sheet)
    ]
    alone = layout.but(header_row=(), range=())
    fitting = [
        x
        for x in named
        if LEAST_DRAWS <= length(alone.but(sheet=x), opener) == length(layout, opener)
    ]
    return (
        layout
        if layout.has_parameter_table or len(fitting) != 1
        else layout.but(params_sheet=fitting[0])
    )


def to_try(given: Layout, opener: Opener) -> list[Layout]:
    book = opener.book(given.files[0])
    if book and given.sheet is None and len(set(given.files)) == 1:
        if given.effects_sheet is not None:
            raise ValueError("--effects-sheet needs --sheet, for the costs")
        if len(sheets := book.sheets_with_tables()) > 1:
            given = given.but(files=given.files[:1])
            found = [x for sheet in sheets for x in _headers(given.but(sheet=sheet), opener)]
            costs, effects = (
                [x for x in sheets if says(x)] for says in (names.says_costs, names.says_effects)
            )
            if (
                len(costs) == len(effects) == 1
                and costs != effects
                and not (given.nb or given.strategy_column)
            ):
                found.append(given.but(sheet=costs[0], effects_sheet=effects[0]))
            if not found and given.names_its_outcomes:
                found = [given.but(sheet=sheet) for sheet in sheets]
            if not found:
                advice = "If the effects are on a sheet of their own, add --effects-sheet"
                raise ValueError(f"{book.choose_among(sheets)}. {advice}")
            return [_with_parameters(x, sheets, opener) for x in found]
    return (_headers(given, opener) if given.outcome_tables == 1 else []) or [given]
