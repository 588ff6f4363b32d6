"""Take a first look inside a zipped workbook, for two things that its reader does not tell.

The reader fills the whole rectangle that a sheet's cells span, so the size must be known
beforehand. And it shows errors, and formulas with no saved value, as empty cells.
"""

import posixpath
import re
import struct
import zipfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import IO
from xml.parsers import expat

from .cells import column_number

UNSAVED = "=(a formula with no saved value; save it in Excel)"
_ERROR = "#ERROR"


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
        self.rows, self.columns = max(self.rows, row + 1), max(self.columns, column + 1)


Attributes = dict[str, str]


def _walk(
    file: IO[bytes],
    start: Callable[[str, Attributes], None],
    end: Callable[[str], None] | None = None,
    text: Callable[[str], None] | None = None,
) -> None:
    def refuse(*_: object) -> None:
        raise ValueError("it declares a document type, which no workbook does")

    parser = expat.ParserCreate()
    parser.StartElementHandler, parser.EndElementHandler = start, end
    parser.CharacterDataHandler, parser.StartDoctypeDeclHandler = text, refuse
    parser.ParseFile(file)


def _local(name: str) -> str:
    return name.rpartition(":")[2]


def _elements(archive: zipfile.ZipFile, member: str, tag: str) -> list[Attributes]:
    found = []

    def start(name: str, attributes: Attributes) -> None:
        if _local(name) == tag:
            found.append({_local(key): value for key, value in attributes.items()})

    _walk(archive.open(member), start)
    return found


class _XlsxSheet:
    def __init__(self) -> None:
        self.survey, self.row, self.column = Survey(), -1, -1
        self.kind, self.formula, self.value = "", False, ""
        self.inside, self.numbers = False, dict[str, int]()
        self.zeros, self.calculated = list[tuple[int, int]](), False  # of its formulas

    def start(self, name: str, attributes: Attributes) -> None:
        name = _local(name)
        if name == "c":
            letters = attributes.get("r", "").rstrip("0123456789")
            if letters not in self.numbers:
                self.numbers[letters] = column_number(letters.upper())
            self.column = self.numbers[letters] if letters else self.column + 1
            self.row = int(attributes["r"][len(letters) :]) - 1 if letters else self.row
            self.kind, self.formula, self.value = attributes.get("t", ""), False, ""
        elif name == "row":
            self.row, self.column = int(attributes.get("r", self.row + 2)) - 1, -1
        self.formula |= name == "f"
        self.inside = name in ("v", "t")

    def text(self, text: str) -> None:
        if self.inside:
            self.value = text

    def end(self, name: str) -> None:
        self.inside = False
        if _local(name) == "c" and (self.value or self.formula or self.kind == "inlineStr"):
            self.survey.include(self.row, self.column)
            # A formula whose saved value is "" is of the kind str.
            if self.kind == "e" or not (self.value or self.kind in ("str", "inlineStr")):
                self.survey.unread[self.row, self.column] = self.value or UNSAVED
            elif self.formula and self.value == "0":
                self.zeros.append((self.row, self.column))
            elif self.formula:
                self.calculated = True


def _records(data: bytes) -> Iterator[tuple[int, bytes]]:
    """Yield the (type, content) records of an .xlsb part.

    Type and size come in groups of 7 bits.
    """
    at = 0
    while at < len(data):
        numbers = []
        for _ in range(2):
            number = shift = 0
            while True:
                number, at = number | (data[at] & 127) << shift, at + 1
                if data[at - 1] < 128:
                    break
                shift += 7
            numbers.append(number)
        yield numbers[0], data[at : at + numbers[1]]
        at += numbers[1]


_ROW, _VALUES, _ERRORS, _SHEET = 0, range(2, 12), (3, 11), 156


def _xlsb_sheet(data: bytes) -> Survey:
    survey, row = Survey(), 0
    for kind, content in _records(data):
        if kind == _ROW:
            (row,) = struct.unpack_from("<I", content)
        elif kind in _VALUES:
            (column,) = struct.unpack_from("<I", content)
            survey.include(row, column)
            if kind in _ERRORS:
                survey.unread[row, column] = _ERROR
    return survey


def _xlsb_names(data: bytes) -> Iterator[tuple[str, str]]:
    for content in (content for kind, content in _records(data) if kind == _SHEET):
        end = 12 + 2 * struct.unpack_from("<I", content, 8)[0]
        length = 2 * struct.unpack_from("<I", content, end)[0]
        name, link = content[end + 4 : end + 4 + length], content[12:end]
        yield name.decode("utf-16-le"), link.decode("utf-16-le")


def excel_sheet(archive: zipfile.ZipFile, name: str) -> Survey:
    """Survey a sheet of an .xlsx, .xlsm or .xlsb workbook."""
    members = {x.replace("\\", "/").lower(): x for x in archive.namelist()}
    book = next(x for x in members if re.fullmatch(r"[^/]+/workbook\.(xml|bin)", x))
    folder, file = posixpath.split(book)
    if binary := book.endswith("bin"):
        links = dict(_xlsb_names(archive.read(members[book])))
    else:
        links = {x["name"]: x["id"] for x in _elements(archive, members[book], "sheet")}
    targets = _elements(archive, members[f"{folder}/_rels/{file}.rels"], "Relationship")
    target = next(x["Target"] for x in targets if x["Id"] == links[name])
    member = members[posixpath.normpath(posixpath.join(folder, target)).lstrip("/").lower()]
    if binary:
        return _xlsb_sheet(archive.read(member))
    sheet = _XlsxSheet()
    _walk(archive.open(member), sheet.start, sheet.end, sheet.text)
    # XlsxWriter saves 0 for every formula, and asks whoever opens the file to calculate them.
    settings = _elements(archive, members[book], "calcPr")
    if not sheet.calculated and any(x.get("fullCalcOnLoad") in ("1", "true") for x in settings):
        sheet.survey.unread |= dict.fromkeys(sheet.zeros, UNSAVED)
    return sheet.survey


def ods_sheets(archive: zipfile.ZipFile) -> dict[str, Survey]:
    """Survey the sheets of an .ods workbook.

    OpenDocument writes a run of like rows or cells once, with a count.
    """
    surveys: dict[str, Survey] = {}
    survey, rows, columns = Survey(), range(0), range(0)

    def start(name: str, given: Attributes) -> None:
        nonlocal survey, rows, columns
        if name == "table:table":
            survey, rows = surveys.setdefault(given.get("table:name", ""), Survey()), range(0)
        elif name == "table:table-row":
            count = int(given.get("table:number-rows-repeated", 1))
            rows, columns = range(rows.stop, rows.stop + count), range(0)
        elif name in ("table:table-cell", "table:covered-table-cell"):
            count = int(given.get("table:number-columns-repeated", 1))
            columns = range(columns.stop, columns.stop + count)
            valued = any(key.startswith("office:") and "value" in key for key in given)
            if valued or "table:formula" in given:
                survey.include(rows.stop - 1, columns.stop - 1)
            if given.get("calcext:value-type") == "error":
                survey.unread[rows.start, columns.start] = _ERROR
            elif "table:formula" in given and not valued:
                survey.unread[rows.start, columns.start] = UNSAVED

    _walk(archive.open("content.xml"), start)
    return surveys
