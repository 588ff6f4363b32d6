"""Which files and worksheets hold the costs, the effects and the parameters."""

import contextlib
from pathlib import Path
from typing import NamedTuple

from ..formats.source import is_workbook, open_table
from ..formats.table import Options
from ..formats.workbook import Workbook
from . import names
from .request import log
from .separate import says_costs, says_effects, says_parameters
from .sheet import Sheet

_LEAST_DRAWS = 10  # a shorter table is one of inputs or of summaries


class Place(NamedTuple):
    path: Path | None
    sheet: str | None


class Sources(NamedTuple):
    main: Sheet
    effects: Sheet | None
    params: Sheet | None


class _Opener:
    """Reads each workbook once."""

    def __init__(self) -> None:
        self._books: dict[Path, Workbook] = {}

    def book(self, path: Path) -> Workbook | None:
        if path not in self._books and is_workbook(path):
            self._books[path] = Workbook(path)
        return self._books.get(path)

    def sheet(self, path: Path, options: Options) -> Sheet:
        book = self.book(path)
        table = open_table(path, options) if book is None else book.table(options)
        return Sheet(table, options.decimal, ranged=options.area is not None)


def _long_tables(
    book: Workbook, sheets: list[str], options: Options
) -> dict[str, tuple[list[str], int]]:
    """The column names and the number of rows of each sheet that could hold draws."""
    found = {}
    for name in sheets:
        with contextlib.suppress(ValueError):
            table = book.table(options._replace(sheet=name))
            if (count := sum(len(batch.rows) for batch in table.batches)) >= _LEAST_DRAWS:
                found[name] = table.names, count
    return found


def _has_outcomes(columns: list[str]) -> bool:
    return all(
        any(names.has_role(x, *roles) for x in columns) for roles in ([names.COSTS], names.EFFECTS)
    )


def find_sheets(book: Workbook, options: Options) -> tuple[str | None, str | None, str | None]:
    """The sheet of the draws, or those of the costs and the effects; and that of the parameters."""
    sheets = book.sheets_with_tables()
    if len(sheets) == 1:
        return None, None, None
    tables = _long_tables(book, sheets, options)
    whole = [name for name, (columns, _) in tables.items() if _has_outcomes(columns)]
    costs, effects = ([x for x in sheets if says(x)] for says in (says_costs, says_effects))
    if len(whole) == 1 and not (costs and effects):
        main, second = whole[0], None
    elif not whole and len(costs) == len(effects) == 1 and costs != effects:
        main, second = costs[0], effects[0]
    else:
        raise ValueError(
            f"{book.choose_among(sheets)}. If the effects are on a sheet of their own, "
            "add --effects-sheet"
        )
    draws = tables.get(main, ((), 0))[1]
    inputs = [
        x for x, (_, count) in tables.items() if says_parameters(x) and count == draws and x != main
    ]
    chosen = main, second, inputs[0] if len(inputs) == 1 else None
    others = ", ".join(repr(name) for name in book.sheets if name not in chosen) or "none"
    log.info(
        "%s: read %s. Sheets not used: %s.",
        book.path,
        ", ".join(repr(x) for x in chosen if x),
        others,
    )
    return chosen


def open_sources(path: Path, effects: Place, params: Place, options: Options) -> Sources:
    opener = _Opener()
    book, alone = opener.book(path), effects.path is None or effects.path == path
    for place in (effects, params):
        if place.sheet is not None and opener.book(place.path or path) is None:
            raise ValueError(
                f"{place.path or path} is not a workbook, so it has no sheet {place.sheet!r}"
            )
    if book is not None and alone and options.sheet is None:
        if effects.sheet is not None:
            raise ValueError("--effects-sheet needs --sheet, for the costs")
        main, second, third = find_sheets(book, options)
        options, effects = options._replace(sheet=main), effects._replace(sheet=second)
        params = params if any(params) else Place(None, third)

    first = opener.sheet(path, options)
    gained = inputs = None
    if any(effects):
        gained = opener.sheet(
            effects.path or path, options._replace(sheet=effects.sheet or options.sheet)
        )
    if any(params):
        # Three files are laid out alike. Otherwise the range and the header are the results' own.
        own = options if effects.path else Options(None, options.encoding, options.decimal)
        inputs = opener.sheet(
            params.path or path, own._replace(sheet=params.sheet or own.sheet, area=None)
        )
    return Sources(first, gained, inputs)
