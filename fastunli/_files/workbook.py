"""One sheet of an Excel workbook."""

import contextlib
import itertools
import logging
import warnings
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import openpyxl
import pyarrow as pa

from . import table
from .table import HEADER_SEARCH_ROWS, Batch, Options, Table

MAX_UNPACKED_BYTES = 1_000_000_000
MAX_CELLS = 25_000_000
_log = logging.getLogger("fastunli")


@contextlib.contextmanager
def _explained(path: Path) -> Iterator[None]:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions that we do not read
            yield
    except Exception as error:  # damage surfaces as any of a dozen zip, XML and lookup errors
        raise ValueError(f"{path} cannot be read as an .xlsx workbook: {error}") from None


def _rows(sheet: Any) -> Iterator[tuple[Any, ...]]:
    """Rows without their trailing empty cells."""
    sheet.reset_dimensions()  # the recorded size is often wrong
    for row in sheet.iter_rows(values_only=True):
        end = len(row)
        while end and row[end - 1] is None:
            end -= 1
        yield tuple(row[:end])


def _choose_sheet(path: Path, sheets: list[Any], options: Options) -> Any:
    listed = ", ".join(repr(sheet.title) for sheet in sheets)
    if options.sheet is not None:
        for sheet in sheets:
            if table.key(sheet.title) == table.key(options.sheet):
                return sheet
        raise ValueError(f"{path} has no sheet {options.sheet!r}. Its sheets are: {listed}")
    if not sheets:
        raise ValueError(f"{path} has no worksheets")
    with _explained(path):
        starts = [list(itertools.islice(_rows(sheet), HEADER_SEARCH_ROWS)) for sheet in sheets]
    tables = [
        s for s, rows in zip(sheets, starts, strict=True) if table.find_header(rows) is not None
    ]
    if len(tables) > 1:
        raise ValueError(f"{path} has tables on several sheets; choose with --sheet from {listed}")
    chosen = (tables or sheets)[0]
    if len(sheets) > 1:
        _log.info("%s: read the sheet %r.", path, chosen.title)
    return chosen


def _column(cells: list[Any]) -> tuple[Any, Any]:
    """An Arrow array; and where numbers are mixed with other things, the numbers apart."""
    with contextlib.suppress(pa.ArrowException, OverflowError):
        if len({type(cell) for cell in cells} - {type(None), int}) <= 1:
            return pa.array(cells), None
    numbers = np.array([cell if type(cell) in (int, float) else np.nan for cell in cells], float)
    return pa.array(["" if cell is None else str(cell) for cell in cells]), numbers


def read(path: Path, options: Options) -> Table:
    with _explained(path), zipfile.ZipFile(path) as archive:
        unpacked = sum(member.file_size for member in archive.infolist())
    if unpacked > MAX_UNPACKED_BYTES:
        raise ValueError(
            f"{path} unpacks to {unpacked:,} bytes; the limit is {MAX_UNPACKED_BYTES:,}. "
            "Save the table as CSV, which has no limit"
        )
    rows, width = [], 0
    with path.open("rb") as file:
        with _explained(path):
            book = openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)
        sheet = _choose_sheet(path, book.worksheets, options)
        with _explained(path):
            for number, row in enumerate(_rows(sheet), start=1):
                if row or number <= HEADER_SEARCH_ROWS:
                    rows.append((number, row))
                width = max(width, len(row))
                if number > table.MAX_SHEET_ROWS or len(rows) * width > MAX_CELLS:
                    raise ValueError(f"its table passes the limit of {MAX_CELLS:,} cells")

    title = str(path)
    header = table.choose_header(title, [row for _, row in rows[:HEADER_SEARCH_ROWS]], options)
    cells = [[*row, *[None] * (width - len(row))] for _, row in rows[header:]]
    names, data = table.header_names(title, cells[0], header + 1), cells[1:]
    columns = [_column([row[i] for row in data]) for i in range(width)]
    typed = {i: numbers for i, (_, numbers) in enumerate(columns) if numbers is not None}
    numbers = np.array([number for number, _ in rows[header + 1 :]], dtype=np.int64)
    batch = Batch([array for array, _ in columns], numbers, 1.0, typed)
    return table.tidied(Table(title, names, iter([batch])), data)
