"""Read the sheets of a workbook: .xlsx, .xlsm, .xlsb, .xls or .ods.

calamine reads the cells, after a survey of our own for two reasons. calamine fills the whole
rectangle that a sheet's cells span, so one far cell would pass the limit on memory. And it shows a
formula with no saved value as an empty cell, or as 0.
"""

import contextlib
import datetime
import io
import posixpath
import re
import struct
import zipfile
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO, Any
from xml.etree import ElementTree

import numpy as np
import pyarrow as pa
from python_calamine import CalamineWorkbook, CellError, SheetTypeEnum

from . import header
from .cells import Area, column_number
from .table import (
    Batch,
    Book,
    Options,
    Table,
    spelt_alike,
    title_of,
    unnamed_and_empty,
    without_empty_rows,
)
from .targets import quoted

UNSAVED = "=(a formula with no saved value; save it in Excel)"
_ROW, _VALUES, _SHEET = 0, range(2, 12), 156  # types of record in an .xlsb


@dataclass
class Survey:
    rows: int = 0
    columns: int = 0
    filled: int = 0
    unread: dict[tuple[int, int], str] = field(default_factory=dict)  # by row and column, from 0

    @property
    def span(self) -> int:
        return self.rows * self.columns

    def include(self, row: int, column: int) -> None:
        self.filled += 1
        self.rows = max(self.rows, row + 1)
        self.columns = max(self.columns, column + 1)


def _elements(file: IO[bytes], *tags: str) -> Iterator[tuple[ElementTree.Element, dict[str, str]]]:
    """Yield the elements with these tags, each with its attributes by their local names."""
    for _, element in ElementTree.iterparse(file):
        if element.tag.rpartition("}")[2] in tags:
            yield element, {k.rpartition("}")[2]: x for k, x in element.items()}
            element.clear()


def _xlsx_sheet(file: IO[bytes], asks_to_calculate: bool) -> Survey:
    survey = Survey()
    row = -1
    saved = dict[tuple[int, int], str | None]()
    for cells, attributes in _elements(file, "row"):
        row = int(attributes.get("r", row + 2)) - 1
        column = -1
        for cell in cells:
            column += 1
            if address := re.match(r"(\D+)(\d+)", cell.get("r", "")):
                row = int(address[2]) - 1
                column = column_number(address[1].upper())
            if parts := {x.tag[-1]: x.text for x in cell}:
                survey.include(row, column)
            if "f" in parts:  # a formula whose saved value is "" is of the kind str
                saved[row, column] = parts.get("v") or ("" if cell.get("t") == "str" else None)
    # XlsxWriter saves 0 for every formula, and asks whoever opens the file to calculate them.
    are_unsaved = asks_to_calculate and set(saved.values()) <= {"0", None}
    survey.unread = {cell: UNSAVED for cell, x in saved.items() if x is None or are_unsaved}
    return survey


def _records(file: IO[bytes]) -> Iterator[tuple[int, bytes]]:
    """Yield the type and content of each record. Type and size come in groups of 7 bits."""

    def number() -> int:
        (byte,) = file.read(1) or b"\0"
        return byte if byte < 128 else byte - 128 + 128 * number()

    while file.peek(1):  # type: ignore[attr-defined]
        yield number(), file.read(number())


def _xlsb_sheet(file: IO[bytes]) -> Survey:
    survey = Survey()
    row = 0
    for kind, content in _records(file):
        if kind == _ROW:
            (row,) = struct.unpack_from("<I", content)
        elif kind in _VALUES:
            survey.include(row, *struct.unpack_from("<I", content))
    return survey


def excel_sheet(archive: zipfile.ZipFile, place: int) -> Survey:
    """Survey the sheet at this position in an .xlsx, .xlsm or .xlsb workbook."""
    members = {x.replace("\\", "/").lower(): x for x in archive.namelist()}
    book = next(x for x in members if re.fullmatch(r"[^/]+/workbook\.(xml|bin)", x))
    folder, name = posixpath.split(book)

    def part(path: str) -> IO[bytes]:
        return archive.open(members[posixpath.normpath(posixpath.join(folder, path)).lstrip("/")])

    links = _elements(part(f"_rels/{name}.rels"), "Relationship")
    targets = {x["Id"]: x["Target"].lower() for _, x in links}
    if name.endswith("bin"):
        record = [x for kind, x in _records(part(name)) if kind == _SHEET][place]
        return _xlsb_sheet(part(targets[record[12:][: 2 * record[8]].decode("utf-16-le")]))
    sheets = [x["id"] for _, x in _elements(part(name), "sheet")]
    asks = re.search(rb"fullCalcOnLoad=.[1t]", part(name).read())
    return _xlsx_sheet(part(targets[sheets[place]]), bool(asks))


def ods_sheets(archive: zipfile.ZipFile) -> dict[str, Survey]:
    """Survey every sheet. OpenDocument writes a run of like rows or cells once, with a count."""
    surveys = dict[str, Survey]()
    survey = Survey()
    row = 0
    column = 0
    last = 0
    tags = "table", "table-row", "table-cell", "covered-table-cell"
    for element, given in _elements(archive.open("content.xml"), *tags):
        if element.tag.endswith("table"):
            surveys[given["name"]] = survey
            survey = Survey()
            row = 0
        elif element.tag.endswith("row"):
            row += int(given.get("number-rows-repeated", 1))
            if last:
                survey.rows = row
            column = last = 0
        else:
            if given.get("value-type") == "error":  # which calamine shows as empty
                survey.unread[row, column] = "#ERROR"
            elif "formula" in given and "value-type" not in given:
                survey.unread[row, column] = UNSAVED
            column += int(given.get("number-columns-repeated", 1))
            if re.search("value|formula", " ".join(given)):
                survey.include(row, (last := column) - 1)
    return surveys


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
    """Convert cells to an Arrow array. If numbers are mixed with text, return those apart too."""
    kinds = set(map(type, cells)) - {type(None)}
    if len(kinds) <= 1 or kinds == {int, float}:
        return pa.array(cells), None
    numbers = np.array([cell if type(cell) in (int, float) else np.nan for cell in cells], float)
    return pa.array(["" if cell is None else str(cell) for cell in cells]), numbers


class Workbook(Book):
    def __init__(self, path: Path) -> None:
        self.path = path
        self._grids = dict[str, tuple[list[list[Any]], list[Area]]]()
        self._surveys = dict[str, Survey]()
        self._is_ods = False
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
                    self._surveys = ods_sheets(self._archive)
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

    def _survey(self, name: str) -> Survey:
        if self._archive and name not in self._surveys:
            with self._explained():
                place = self._book.sheet_names.index(name)
                self._surveys[name] = excel_sheet(self._archive, place)
        return self._surveys.get(name, Survey())

    def _grid(self, name: str) -> tuple[list[list[Any]], list[Area]]:
        """Read a sheet's rows, and its merged cells."""
        if name not in self._grids:
            # Empty cells cost memory and no bytes, so the limit is on those of all sheets read.
            seen = self._survey(name)
            earlier = map(self._survey, self._grids)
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
        sheet = name if len(self.sheets) > 1 else None
        area = options.area
        rows, merged = self._grid(name)
        top, left, bottom, right = area or Area()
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

        places = range(left, left + len(names))
        empty = unnamed_and_empty(names, data)
        return Table(self.path, names, batches(), None, places, empty, sheet, area, named, later)
