"""Open the tables of a layout, cut them to its rows, and number any runs.

A run's number takes the place of its draw's number, so that later code reads runs as it reads
draws.
"""

import copy
import functools
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from .._io.cells import cell_text
from .._io.header import SEARCH_ROWS
from .._io.sheet import Sheet
from .._io.source import open_book, open_table
from .._io.table import Book, Options, Table
from .._typing import Floats
from .layout import Conditions, Layout

_RUNS = 1 << 26  # the most labels that the replicates may have
_LIKELY = r"(?i)cost|eff|[qd]aly|psa|param|input|result|out|(?<![a-z])[ceq](?![a-z])"


class Numbering:
    """Codes for the labels of draws and of replicates, which all the tables of a file share."""

    def __init__(self) -> None:
        self._draws, self._runs = dict[str | float, int](), dict[str | float, int]()

    def of(self, sheet: Sheet, draw: int, run: int | None) -> Sheet:
        """Replace a sheet's draw column by codes that combine the columns `draw` and `run`."""
        numbers = _RUNS * _codes(sheet, draw, self._draws)
        texts = sheet.cells(draw)
        if run is not None:
            numbers += _codes(sheet, run, self._runs)
            both = (x.cast(pa.string()) for x in (texts, sheet.cells(run)))
            texts = pc.binary_join_element_wise(*both, ", run ", null_handling="replace")
        return sheet.with_runs(draw, texts, numbers)


def _codes(sheet: Sheet, index: int, known: dict[str | float, int]) -> Floats:
    """Code a column's labels from 1. A gap is NaN, and so is a word among numbers."""
    if sheet.is_numeric(index):
        distinct, inverse = np.unique(sheet.lenient(index), return_inverse=True)
        labels = [x if x == x else "" for x in distinct.tolist()]
    else:
        coded = sheet.cells(index).dictionary_encode(null_encoding="encode")
        labels = [cell_text(x).casefold() for x in coded.dictionary.to_pylist()]
        inverse = coded.indices
    codes = [np.nan if x == "" else known.setdefault(x, len(known) + 1) for x in labels]
    return np.array(codes, float)[np.asarray(inverse)]


def of_draws(numbers: Floats) -> Floats:
    """Reduce the codes of runs to the codes of their draws."""
    return numbers - numbers % _RUNS


def split(numbers: Floats) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """Split the codes of runs into a draw and a replicate, each counted from 0."""
    draws, runs = (np.unique(x, return_inverse=True)[1] for x in np.divmod(numbers, _RUNS))
    return draws, runs


def places(layout: Layout) -> list[tuple[Path, Options]]:
    """Return the file of each table, and how to read it."""
    tables = layout.outcome_tables
    if layout.has_parameter_table:
        sheet = layout.params_sheet or (layout.sheet if layout.files[1:] else None)
        tables.append((layout.params or layout.files[0], sheet))
    common = functools.partial(Options.parse, encoding=layout.encoding, decimal=layout.decimal)
    each = zip(tables, layout.each("header_row"), layout.each("range"), strict=True)
    return [(path, common(sheet=sheet, header_row=row, range=x)) for (path, sheet), row, x in each]


class Opener:
    def __init__(self) -> None:
        self._books, self._sheets = dict[Path, Book | None](), dict[tuple[Path, Options], Sheet]()
        # The scenarios of one group are read in turn, so a small cache keeps the group's rows.
        self._only = functools.lru_cache(64)(_only)
        self._numbered = functools.lru_cache(8)(Numbering().of)
        self._skips_gaps = False

    def skipping_gaps(self) -> "Opener":
        """Copy the opener, to skip rows with gaps. Those are failed runs, which upset detection."""
        other = copy.copy(self)
        other._skips_gaps = True
        return other

    def book(self, path: Path) -> Book | None:
        if path not in self._books:
            book = self._books[path] = open_book(path)
            if book:
                book.likely = _LIKELY
        return self._books[path]

    def table(self, path: Path, options: Options) -> Table:
        if (path, options) in self._sheets:
            return self._sheets[path, options].table
        book = self.book(path)
        return open_table(path, options) if book is None else book.table(options)

    def sheet(self, path: Path, options: Options, only: Conditions = ()) -> Sheet:
        """Open one table, and keep the rows that meet the conditions.

        Conditions on a column that the table lacks are passed over.
        """
        area, header = options.area, options.header_row
        if area and area.has_all_columns and header is not None and header <= SEARCH_ROWS:
            whole = self.sheet(path, options._replace(area=None), only)
            if not (inside := (whole.rows > area.top) & (whole.rows <= area.bottom)).any():
                where = "".join(f" whose {column} is {value!r}" for column, value in only)
                raise ValueError(f"{whole.title} has nothing in that --range{where}")
            return whole.only(inside)
        if (path, options) not in self._sheets:
            sheet = self._sheets[path, options] = Sheet(self.table(path, options), options.decimal)
            found = options._replace(sheet=sheet.table.sheet, header_row=sheet.table.header_row)
            self._sheets[path, found] = sheet
        return functools.reduce(self._only, only, self._sheets[path, options])

    def sheets(self, layout: Layout) -> list[Sheet]:
        for path, name in (
            (layout.files[-1], layout.effects_sheet),
            (layout.params, layout.params_sheet),
        ):
            if name is not None and self.book(path := path or layout.files[0]) is None:
                raise ValueError(f"{path} is not a workbook, so it has no sheet {name!r}")
        first, *_ = sheets = [self.sheet(*table, layout.only) for table in places(layout)]
        for column, _ in layout.only:
            if all(x.table.lookup(column) is None for x in sheets[: 1 + layout.is_split]):
                first.table.position(column)
        if layout.replicate is None or not any(layout.draw_column):
            return sheets
        if len(set(first.positions([layout.each("draw_column")[0], layout.replicate]))) < 2:
            raise ValueError("--replicate numbers the runs of a draw, and is not the --draw-column")
        for i, (sheet, name) in enumerate(zip(sheets, layout.each("draw_column"), strict=True)):
            if (draw := sheet.table.lookup(name)) is not None:
                sheet.parse()
                sheets[i] = self._numbered(sheet, draw, sheet.table.lookup(layout.replicate))
        return list(map(_without_gaps, sheets)) if self._skips_gaps else sheets


def _without_gaps(sheet: Sheet) -> Sheet:
    known = [np.isfinite(sheet.lenient(i)) for i in sheet.columns]
    whole = np.all([x for x in known if x.mean() > 0.5] or [sheet.rows > 0], axis=0)
    return sheet.only(whole) if whole.any() else sheet


def _only(sheet: Sheet, condition: tuple[str, str]) -> Sheet:
    column, value = condition
    if (index := sheet.table.lookup(column)) is None:
        return sheet
    if not (rows := sheet.holders(index).of(value)).size:
        listed = ", ".join(list(sheet.holders(index).numbers)[:20])
        raise ValueError(f"{sheet.title} has no row whose {column} is {value!r}. It has: {listed}")
    return sheet.only(rows)
