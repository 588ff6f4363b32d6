"""Fill in all that a layout leaves open, for one choice of tables."""

from ..layout import Layout
from ..loading import load
from ..opening import Opener
from . import long, parameters, separate, wide
from .search import Search


def _with_rows(layout: Layout, searches: list[Search]) -> Layout:
    """Give a layout each table's sheet, header, rows and draw column, as they were found."""
    tables = [x.sheet.table for x in searches]
    names = [table.sheet for table in tables]
    if layout.is_split:
        layout = layout.but(sheet=names[0], effects_sheet=names[1])
    elif len(set(names[: layout.outcome_tables])) == 1:
        layout = layout.but(sheet=names[0])
    return layout.but(
        params_sheet=names[-1] if layout.has_parameter_table else None,
        header_row=tuple(table.header_row for table in tables),
        range=tuple(x.sheet.table.range_of(x.sheet.rows) for x in searches),
        draw_column=tuple(
            "" if x.draw is None else x.sheet.table.reference(x.draw) for x in searches
        ),
    )


def propose(
    given: Layout, opener: Opener, *, is_users: bool
) -> tuple[Layout, list[str], list[str]]:
    """Return the whole layout; notes on what it leaves out; and remarks that deserve a warning."""
    sheets = opener.sheets(given)
    if by_file := separate.one_file_each(given, sheets):
        return propose(by_file, opener, is_users=is_users)
    searches = [Search(given, place, sheet, is_users) for place, sheet in enumerate(sheets)]
    main = searches[0]
    if any(given.draw_column) and all(x.draw is None for x in searches):
        main.sheet.positions([max(given.draw_column)])
    if given.per_strategy:
        layout = separate.by_strategy(searches[: given.outcome_tables])
    elif given.outcome_tables > 1:
        layout = long.detect(main, searches[1]) or separate.by_outcome(main, searches[1])
    else:
        layout = long.detect(main, main) or wide.detect(main)
    if given.has_parameter_table:
        parameters.find_rows(searches[-1])
    layout = _with_rows(layout, searches)
    if given.param_columns is None:
        layout = layout.but(param_columns=parameters.detect(searches, load(layout, opener)))
    notes, remarks = (
        [x for each in searches for x in getattr(each, kind)] for kind in ("notes", "remarks")
    )
    return layout, notes, remarks
