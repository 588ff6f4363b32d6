"""Take a first look inside a zipped workbook, for two things that calamine does not tell.

It fills the whole rectangle that a sheet's cells span, so one far cell would pass the limit on
memory. And it shows a formula with no saved value as an empty cell, or as 0.
"""

import posixpath
import re
import struct
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import IO
from xml.etree import ElementTree

from .cells import column_number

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
    survey, row, saved = Survey(), -1, dict[tuple[int, int], str | None]()
    for cells, attributes in _elements(file, "row"):
        row, column = int(attributes.get("r", row + 2)) - 1, -1
        for cell in cells:
            column += 1
            if address := re.match(r"(\D+)(\d+)", cell.get("r", "")):
                row, column = int(address[2]) - 1, column_number(address[1].upper())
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
    survey, row = Survey(), 0
    for kind, content in _records(file):
        if kind == _ROW:
            (row,) = struct.unpack_from("<I", content)
        elif kind in _VALUES:
            survey.include(row, *struct.unpack_from("<I", content))
    return survey


def excel_sheet(archive: zipfile.ZipFile, place: int) -> Survey:
    """Survey a sheet of an .xlsx, .xlsm or .xlsb workbook, by its place among them all."""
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
    surveys, survey, row, column, last = dict[str, Survey](), Survey(), 0, 0, 0
    tags = "table", "table-row", "table-cell", "covered-table-cell"
    for element, given in _elements(archive.open("content.xml"), *tags):
        if element.tag.endswith("table"):
            surveys[given["name"]], survey, row = survey, Survey(), 0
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
