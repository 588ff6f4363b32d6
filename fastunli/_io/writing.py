"""Write tables in each format, with text that stays text in a spreadsheet."""

import contextlib
import datetime
import itertools
import math
import re
import tempfile
import zipfile
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv
import pyarrow.parquet
import xlsxwriter

from .cells import MAX_COLUMNS, MAX_SHEET_ROWS, decoded, is_text
from .targets import FORMULA_START, SIGNATURE, SIGNED_NUMBER, defused_text, replacing

_LONGEST_TEXT = 32_767  # in UTF-16 units; XlsxWriter would cut a longer text short
_NUMBER_WIDTH, _TEXT_WIDTH = 13, 22  # in characters; a default column cuts headings and names
_MARKUP = re.compile(r"(?s)^<r>.*</r>$|(?:_x[0-9A-Fa-f]{4}){2}_")  # not escaped by XlsxWriter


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
    """Write a cell as a number or a date; or as text, if a workbook has no such value."""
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


Write = Callable[[Any], None]  # takes an Arrow record batch


@contextlib.contextmanager
def _workbook(scratch: Path) -> Iterator[Callable[[str, Any], Write]]:
    """Yield a function that adds a sheet, given its name and schema, and returns its writer."""
    options = {
        "constant_memory": True,
        "default_date_format": "yyyy-mm-dd hh:mm",
        "use_zip64": True,
    }
    with contextlib.ExitStack() as stack:
        folder = stack.enter_context(tempfile.TemporaryDirectory())
        file = stack.enter_context(scratch.open("w+b"))
        book = xlsxwriter.Workbook(file, options | {"tmpdir": folder})

        def add_sheet(name: str, schema: Any) -> Write:
            sheet = book.add_worksheet(name)
            stack.callback(sheet.row_data_fh.close)  # which a failure would leave open
            sheet.freeze_panes(1, 0)
            for column, field in enumerate(schema):
                least = _NUMBER_WIDTH if pa.types.is_floating(field.type) else _TEXT_WIDTH
                sheet.set_column(column, column, max(len(field.name) + 2, least))
            numbers = itertools.count()

            def write(rows: Any) -> None:
                for row, number in zip(rows, numbers, strict=False):
                    require_room(number, len(row))
                    for column, cell in enumerate(row):
                        _write(sheet, number, column, cell)

            write([schema.names])
            return lambda batch: write(zip(*(decoded(x).to_pylist() for x in batch), strict=True))

        yield add_sheet
        book.close()
        with zipfile.ZipFile(file, "a") as archive:
            archive.comment = SIGNATURE


@contextlib.contextmanager
def _one_sheet(scratch: Path, schema: Any) -> Iterator[Write]:
    with _workbook(scratch) as add_sheet:
        yield add_sheet("fastunli", schema)


def write_sheets(path: Path, tables: Mapping[str, Any]) -> None:
    """Write a workbook with a sheet for each of these record batches."""
    with replacing(path) as scratch, _workbook(scratch) as add_sheet:
        for name, batch in tables.items():
            add_sheet(name, batch.schema)(batch)


def _defused(column: Any) -> Any:
    """Apply `defused_text` to a whole column."""
    column = decoded(column)
    if not is_text(column):
        return column
    number = pc.match_substring_regex(column, SIGNED_NUMBER)
    return pc.if_else(number, column, pc.replace_substring_regex(column, FORMULA_START, r"'\1"))


@contextlib.contextmanager
def _delimited(scratch: Path, schema: Any, delimiter: str) -> Iterator[Write]:
    names = list(map(defused_text, schema.names))
    with scratch.open("wb") as file:

        def write(batch: Any) -> None:
            safe = pa.record_batch(list(map(_defused, batch.columns)), names=names)
            options = pyarrow.csv.WriteOptions(include_header=not file.tell(), delimiter=delimiter)
            pyarrow.csv.write_csv(safe, file, options)

        yield write


@contextlib.contextmanager
def _parquet(scratch: Path, schema: Any) -> Iterator[Write]:
    # Doubles rarely repeat, so trying a dictionary on them would only cost time.
    others = [field.name for field in schema if not pa.types.is_floating(field.type)]
    with pyarrow.parquet.ParquetWriter(scratch, schema, use_dictionary=others) as writer:
        yield writer.write_batch


@contextlib.contextmanager
def table_writer(path: Path, schema: Any) -> Iterator[Write]:
    """Yield a function that appends record batches to a table, in the format of its suffix."""
    suffix = path.suffix.lower()
    with replacing(path) as scratch:
        if suffix in (".csv", ".tsv"):
            writer = _delimited(scratch, schema, "," if suffix == ".csv" else "\t")
        else:
            writer = (_one_sheet if suffix == ".xlsx" else _parquet)(scratch, schema)
        try:
            with writer as write:
                yield write
        except (pa.ArrowInvalid, pa.ArrowNotImplementedError, pa.ArrowTypeError) as error:
            raise ValueError(f"{path} was not written: {error}") from None
