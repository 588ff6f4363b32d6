"""Write one sheet of an .xlsx, with XlsxWriter."""

import contextlib
import datetime
import math
import re
import tempfile
import zipfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import xlsxwriter

from ..formats.cells import MAX_COLUMNS, MAX_SHEET_ROWS, decoded
from .targets import SIGNATURE

_LONGEST_TEXT = 32_767  # in UTF-16 units; XlsxWriter would cut a longer text short
_MARKUP = re.compile(r"(?s)^<r>.*</r>$|(?:_x[0-9A-Fa-f]{4}){2}_")  # which it would not escape


class _Exact(float):
    """A number that keeps its 17th digit, which XlsxWriter's format would round away."""

    def __format__(self, _: str) -> str:
        return float.__repr__(self)


def require_room(rows: int, columns: int) -> None:
    """Refuse more data than a sheet can hold under a header."""
    if rows >= MAX_SHEET_ROWS or columns > MAX_COLUMNS:
        raise ValueError(
            f"a sheet holds at most {MAX_SHEET_ROWS:,} rows and {MAX_COLUMNS:,} columns; write CSV "
            "or Parquet"
        )


def _write(sheet: Any, row: int, column: int, cell: Any) -> None:
    """Write a cell as what it is, or as text if a workbook has no such value."""
    if cell is None or cell != cell:
        return
    if type(cell) is float and math.isfinite(cell):
        sheet.write_number(row, column, _Exact(cell))
    elif isinstance(cell, int) and abs(cell) < 1e15:
        sheet.write(row, column, cell)
    elif (
        isinstance(cell, datetime.date)
        and 1900 < cell.year < 9999
        and not getattr(cell, "tzinfo", None)
    ):
        sheet.write_datetime(row, column, cell)
    else:
        text = str(cell)
        if len(text.encode("utf-16-le")) > 2 * _LONGEST_TEXT or _MARKUP.search(text):
            raise ValueError(f"a workbook cannot hold the text {text[:40]!r}; write CSV or Parquet")
        sheet.write_string(row, column, text)


@contextlib.contextmanager
def writer(scratch: Path, schema: Any) -> Iterator[Callable[[Any], None]]:
    options = {
        "constant_memory": True,
        "default_date_format": "yyyy-mm-dd hh:mm",
        "use_zip64": True,
    }
    with tempfile.TemporaryDirectory() as folder, scratch.open("w+b") as file:
        book = xlsxwriter.Workbook(file, options | {"tmpdir": folder})
        sheet, done = book.add_worksheet("fastunli"), 0

        def write(rows: Any) -> None:
            nonlocal done
            for row in rows:
                require_room(done, len(row))
                for column, cell in enumerate(row):
                    _write(sheet, done, column, cell)
                done += 1

        with contextlib.closing(sheet.row_data_fh):  # which a failure would leave open
            write([schema.names])
            yield lambda batch: write(zip(*(decoded(x).to_pylist() for x in batch), strict=True))
            book.close()
        with zipfile.ZipFile(file, "a") as archive:
            archive.comment = SIGNATURE
