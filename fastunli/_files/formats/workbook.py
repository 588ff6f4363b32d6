"""Read the sheets of a workbook: .xlsx, .xlsm, .xlsb, .xls or .ods."""

import contextlib
import datetime
import io
import zipfile
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
from python_calamine import CalamineWorkbook, CellError, SheetTypeEnum

from ..writing.targets import quoted
from . import header, survey
from .book import Book, spelt_alike
from .cells import Area
from .table import Batch, Options, Table, title_of, unnamed_and_empty, without_empty_rows

MAX_UNPACKED_BYTES = 1_000_000_000
MAX_CELLS = 25_000_000
_SPARSE = 100_000  # cells spanned for each one filled: such a sheet holds notes and a stray cell
_PASSWORD = ". If it has a password, save it without one"


def _plain(cell: Any) -> Any:
    """Give a whole number as an integer, a date as its midnight, and an error as its text."""
    if type(cell) is float:
        return int(cell) if cell.is_integer() and abs(cell) < 2**53 else cell
    if type(cell) is datetime.date:
        return datetime.datetime.combine(cell, datetime.time())
    if type(cell) is CellError:
        return cell.value
    return None if cell == "" else cell


def _column(cells: Sequence[Any]) -> tuple[Any, Any]:
    """Return an Arrow array; and where numbers are mixed with other things, the numbers apart."""
    kinds = set(map(type, cells)) - {type(None)}
    if len(kinds) <= 1 or kinds == {int, float}:
        return pa.array(cells), None
    numbers = np.array([cell if type(cell) in (int, float) else np.nan for cell in cells], float)
    return pa.array(["" if cell is None else str(cell) for cell in cells]), numbers


class Workbook(Book):
    def __init__(self, path: Path) -> None:
        self.path, self._grids = path, dict[str, tuple[list[list[Any]], list[Area]]]()
        self._surveys, self._is_ods = dict[str, survey.Survey](), False
        self._require_size(path.stat().st_size)
        content = path.read_bytes()
        with self._explained():
            self._archive = zipfile.ZipFile(io.BytesIO(content)) if content[:2] == b"PK" else None
        if self._archive:
            self._require_size(sum(member.file_size for member in self._archive.infolist()))
            members = self._archive.namelist()
            if not any(name.lower().endswith((".xml", ".rels")) for name in members):
                raise ValueError(
                    f"{path} is a zip archive of {', '.join(members[:5])}. Unpack it, with "
                    f"{quoted('unzip', str(path))}, and give the file inside"
                )
            self._is_ods = "content.xml" in members
            if self._is_ods:  # whose sheets are all read at once
                with self._explained(_PASSWORD):
                    self._surveys = survey.ods_sheets(self._archive)
                self._require_cells(sum(x.span for x in self._surveys.values()))
        with self._explained(_PASSWORD):
            self._book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        self.sheets = [
            x.name for x in self._book.sheets_metadata if x.typ == SheetTypeEnum.WorkSheet
        ]
        if not self.sheets:
            raise ValueError(f"{path} has no worksheets")

    @contextlib.contextmanager
    def _explained(self, advice: str = "") -> Iterator[None]:
        try:
            yield
        except (KeyboardInterrupt, SystemExit, MemoryError):
            raise
        except BaseException as error:  # damage surfaces as zip, XML or lookup errors, or a panic
            raise ValueError(
                f"{self.path} cannot be read as an .xlsx, .xlsb, .xls or .ods workbook: {error}"
                + advice
            ) from None

    def _require_size(self, size: int) -> None:
        if size > MAX_UNPACKED_BYTES:
            raise ValueError(
                f"{self.path} unpacks to {size:,} bytes; the limit is {MAX_UNPACKED_BYTES:,}. "
                "Save the table as CSV, which has no limit"
            )

    def _require_cells(self, count: int) -> None:
        if count > MAX_CELLS:
            raise ValueError(
                f"{self.path} spans {count:,} cells, which passes the limit of {MAX_CELLS:,} "
                "cells. Name the table's --sheet, copy it to a new workbook, or save it as CSV"
            )

    def _survey(self, name: str) -> survey.Survey:
        if self._archive and name not in self._surveys:
            with self._explained():
                place = self._book.sheet_names.index(name)
                self._surveys[name] = survey.excel_sheet(self._archive, place)
        return self._surveys.get(name, survey.Survey())

    def _grid(self, name: str) -> tuple[list[list[Any]], list[Area]]:
        """Read a sheet's rows, and its merged cells."""
        if name not in self._grids:
            # Empty cells cost memory and no bytes, so the limit is on those of all sheets read.
            seen, earlier = self._survey(name), map(self._survey, self._grids)
            self._require_cells(seen.span + sum(x.span - x.filled for x in earlier))
            with self._explained():
                sheet = self._book.get_sheet_by_name(name, load_merged_cells=not self._is_ods)
                rows = sheet.to_python(skip_empty_area=False, preserve_errors=True)
                # calamine has no merged cells for .ods, where a heading carries on to its right.
                corners = [] if self._is_ods else sheet.merged_cell_ranges
            cells = np.array([list(map(_plain, row)) for row in rows], object, ndmin=2)
            more = np.subtract((seen.rows, seen.columns), cells.shape).clip(0)
            cells = np.pad(cells, np.outer(more, [0, 1]), "empty")
            for cell, text in seen.unread.items():
                cells[cell] = text
            merged = [Area(*start, end[0] + 1, end[1] + 1) for start, end in corners]
            self._grids[name] = cells.tolist(), merged
        return self._grids[name]

    def sheets_with_tables(self, wanted: str | None = None) -> list[str]:
        """List the sheets with a header over numbers; or failing that, those with numbers."""
        if wanted is not None:
            if not (found := spelt_alike(wanted, self.sheets)[:1]):
                listed = ", ".join(map(repr, self.sheets))
                raise ValueError(f"{self.path} has no sheet {wanted!r}. Its sheets are: {listed}")
            return found
        if len(self.sheets) == 1:
            return self.sheets
        dense = [x for x in self.sheets if (seen := self._survey(x)).span <= _SPARSE * seen.filled]
        for find in (header.find_header, header.first_numbers):
            found = [x for x in dense if find(self._grid(x)[0][: header.SEARCH_ROWS]) is not None]
            if found:
                return found
        return self.sheets[:1]

    def choose_among(self, names: list[str]) -> ValueError:
        options = " or ".join(quoted("--sheet", name) for name in names)
        return ValueError(f"{self.path} has tables on several sheets; choose with {options}")

    def _table(self, name: str, options: Options) -> Table:
        sheet, area = name if len(self.sheets) > 1 else None, options.area
        (rows, merged), (top, left, bottom, right) = self._grid(name), area or Area()
        names, start, named, later = header.read_header(
            title_of(self.path, sheet),
            rows[: top + header.SEARCH_ROWS],
            options.header_row,
            area,
            merged,
        )
        data = [row[left:right] for row in rows[start:bottom]]

        def batches() -> Iterator[Batch]:
            columns = list(map(_column, zip(*data, strict=True)))
            typed = {i: numbers for i, (_, numbers) in enumerate(columns) if numbers is not None}
            numbers = start + 1 + np.arange(len(data))
            yield from without_empty_rows(Batch([x for x, _ in columns], numbers, 1.0, typed))

        places, empty = range(left, left + len(names)), unnamed_and_empty(names, data)
        return Table(self.path, names, batches(), None, places, empty, sheet, area, named, later)
