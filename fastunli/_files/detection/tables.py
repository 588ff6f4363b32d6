"""Find which worksheets, and which tables on them, could hold the draws."""

import contextlib

from ..formats.table import Table, lineage, parent_of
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


def with_parameters(layout: Layout, opener: Opener, *, loose: bool = True) -> Layout:
    """Add a sheet as long as the draws: the one named for parameters, or of `loose` vectors."""
    book, alone = opener.book(layout.files[0]), layout.but(header_row=(), range=())
    if book is None or layout.sheet is None or layout.has_parameter_table:
        return layout
    named = [x for x in book.sheets if names.says_parameters(names.caption(x))]
    for sheets in (named, book.vectors_beside(layout.sheet) * loose):
        sheets = [x for x in sheets if x not in (layout.sheet, layout.effects_sheet)]
        rows = {x: length(alone.but(sheet=x), opener) for x in sheets}
        fitting = [x for x in sheets if LEAST_DRAWS <= rows[x] == length(layout, opener)]
        fitting = [x for x in fitting if parent_of(x) == parent_of(layout.sheet)] or fitting
        if len(fitting) == 1:
            return layout.but(params_sheet=fitting[0])
    return layout


def to_try(given: Layout, opener: Opener) -> list[Layout]:
    book = opener.book(given.files[0]) if len(set(given.files)) == 1 else None
    if book and given.sheet is None and given.effects_sheet is not None:
        raise ValueError("--effects-sheet needs --sheet, for the costs")
    if not book or len(sheets := book.sheets_with_tables(given.sheet)) == 1:
        return (_headers(given, opener) if given.outcome_tables == 1 else []) or [given]
    given = given.but(files=given.files[:1])
    found = [x for sheet in sheets for x in _headers(given.but(sheet=sheet), opener)]
    families = dict[tuple[str, ...], dict[str, str]]()
    for sheet in () if given.nb else sheets:
        families.setdefault(parent_of(sheet), {})[sheet] = lineage(sheet)[-1]
    for own in families.values():
        costs, effects = (
            [x for x in own if f(own[x])] for f in (names.says_costs, names.says_effects)
        )
        if len(costs) == len(effects) == 1 and costs != effects:
            found.append(given.but(sheet=costs[0], effects_sheet=effects[0]))
    if not found and given.names_its_outcomes:
        found = [given.but(sheet=sheet) for sheet in sheets]
    if not found:
        advice = "If the effects are in a table of their own, add --effects-sheet"
        raise ValueError(f"{book.choose_among(sheets)}\n{advice}")
    return [with_parameters(x, opener) for x in found]
